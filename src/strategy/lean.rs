//! `lean`: the fewest servers. It is not in the paper, and rests on Shamir's sharing.
//!
//! The paper reads one coefficient of one polynomial. `lean` reads the stored polynomial at J public
//! points, the *anchors*, in one slot each. Slot j's polynomials are in y = x − β_j, with their
//! secrets at y⁰, so its responses give H_j at the anchor. The wanted coefficients are weighted sums
//! of those: w_{j,e} is the coefficient of x^e in the Lagrange polynomial of β_j.

use super::{
    Degrees, ExponentRun, PaperCost, PaperTerms, Part, Problem, QuerySpec, Role, Rules, Scheme,
    SchemeError, Setting, Walkthrough,
};
use crate::field::Field;
use crate::reed_solomon::{Grid, Interpolator, Side};

pub struct Lean;

/// The most weights that decoding may take. They grow with K³ where every block is wanted.
const MAX_WEIGHTS: usize = 1 << 27;

/// For each exponent e, the weight w_{j,e} of each anchor.
fn anchor_weights(field: Field, anchors: &[u64], exponents: &[usize]) -> Vec<Vec<u64>> {
    Interpolator::new(field, anchors.to_vec()).coefficient_weights(exponents)
}

/// The exponent of each block in the polynomial of a library matrix.
fn stored_exponents(setting: Setting) -> Vec<usize> {
    let grid = Grid::new(Side::Right, setting.k, setting.column_bands);
    grid.blocks().map(|(_, exponent)| exponent).collect()
}

/// Whether the client weighs the bands of its matrix beforehand, so that the slots only add up.
fn mixes(setting: Setting) -> bool {
    setting.problem == Problem::Own && setting.inner_bands() > 1
}

/// The degree in y of the left factor, and of the folded shard.
fn degrees(setting: Setting) -> [usize; 2] {
    let left = match setting.problem {
        Problem::Own => setting.secrecy,
        Problem::Stored => setting.k - 1 + setting.secrecy,
        Problem::Fetch => 0,
    };
    let right = setting.k - 1 + setting.privacy;
    [left, right]
}

/// Polynomials with the secret at y⁰, and `level` masks above it.
fn shamir_part(role: Role, dimensions: Vec<usize>, level: usize) -> Part {
    Part::new(role, dimensions, vec![0], 1..level as i64 + 1)
}

/// The runs of a polynomial in y: its value at the anchor, and then all the rest.
fn runs_up_to(degree: usize) -> Vec<ExponentRun> {
    let mut runs = vec![ExponentRun::of_band(0, 0, 1)];
    if degree > 0 {
        runs.push(ExponentRun::of_mask(1, degree));
    }
    runs
}

impl Rules for Lean {
    fn summary(&self) -> &'static str {
        "Few servers (K + 2 for your own matrix at --collude 1), for about K times the work and \
         traffic of each"
    }

    fn supports(&self, _: Problem) -> bool {
        true
    }

    fn is_planned_by_default(&self) -> bool {
        false
    }

    fn check(&self, scheme: &Scheme) -> Result<(), SchemeError> {
        let Scheme { strategy, setting, .. } = *scheme;
        let Setting { problem, column_bands, .. } = setting;

        scheme.check_fixed(scheme.split == [1, 1], "1x1")?;
        if mixes(setting) && column_bands > 1 {
            return Err(SchemeError::ColumnBands { strategy, problem, column_bands });
        }

        let [down, across] = scheme.product_grid();
        let blocks = down * across;
        let weights = blocks * self.anchor_count(setting) * self.threshold(scheme);
        if weights > MAX_WEIGHTS {
            return Err(SchemeError::TooManyBlocks { strategy, blocks });
        }
        Ok(())
    }

    fn best_degrees(&self, _: Setting, _: [usize; 2]) -> Option<Degrees> {
        None
    }

    /// The product of two stored polynomials has 2K − 1 coefficients.
    fn anchor_count(&self, setting: Setting) -> usize {
        if setting.problem == Problem::Stored { 2 * setting.k - 1 } else { setting.k }
    }

    fn parts(&self, spec: &QuerySpec) -> Vec<Part> {
        let setting = spec.scheme.setting;
        let mut parts = Vec::with_capacity(2);
        match setting.problem {
            Problem::Own => {
                let (rows, cols) = spec.share_shape();
                parts.push(shamir_part(Role::Share, vec![rows, cols], setting.secrecy));
            }
            Problem::Stored => {
                let dimensions = vec![spec.shape.left_matrices, 1];
                parts.push(shamir_part(Role::LeftSelectors, dimensions, setting.secrecy));
            }
            Problem::Fetch => {}
        }
        parts.push(shamir_part(Role::Selectors, vec![spec.subset_len(), 1], setting.privacy));
        parts
    }

    /// A′_j = Σ_k w_{j,K−k}·A_k.
    fn mixing_weights(
        &self,
        setting: Setting,
        field: Field,
        anchors: &[u64],
    ) -> Option<Vec<Vec<u64>>> {
        if !mixes(setting) {
            return None;
        }
        let by_band = anchor_weights(field, anchors, &stored_exponents(setting));
        let by_slot = (0..anchors.len())
            .map(|slot| by_band.iter().map(|weights| weights[slot]).collect())
            .collect();
        Some(by_slot)
    }

    fn threshold(&self, scheme: &Scheme) -> usize {
        let [left, right] = degrees(scheme.setting);
        left + right + 1
    }

    fn lift(&self, _: &Scheme) -> usize {
        0
    }

    fn decoding_weights(
        &self,
        scheme: &Scheme,
        field: Field,
        points: &[u64],
        anchors: &[u64],
    ) -> Vec<Vec<u64>> {
        let setting = scheme.setting;

        // A slot's value at its anchor is a weighted sum of the responses.
        let interpolator = Interpolator::new(field, points.to_vec());
        let response_weights_by_slot: Vec<Vec<u64>> =
            anchors.iter().map(|&anchor| interpolator.value_weights(anchor)).collect();

        // A block of the product is a weighted sum of those values.
        let slot_weights_by_block = if mixes(setting) {
            vec![vec![1; anchors.len()]]
        } else if setting.problem == Problem::Stored {
            anchor_weights(field, anchors, &[setting.k - 1])
        } else {
            anchor_weights(field, anchors, &stored_exponents(setting))
        };

        // Both steps together are one weighted sum.
        let mut weights_by_block = Vec::with_capacity(slot_weights_by_block.len());
        for slot_weights in slot_weights_by_block {
            let mut weights = Vec::with_capacity(anchors.len() * points.len());
            for (&slot_weight, response_weights) in
                slot_weights.iter().zip(&response_weights_by_slot)
            {
                weights
                    .extend(response_weights.iter().map(|&weight| field.mul(slot_weight, weight)));
            }
            weights_by_block.push(weights);
        }
        weights_by_block
    }

    /// Each slot costs what an unsplit `compact` query does.
    fn paper_cost(&self, terms: &PaperTerms) -> PaperCost {
        PaperCost {
            storage: terms.shards,
            upload: terms.shares,
            serve: terms.shards + terms.product,
        }
    }

    fn walkthrough(&self, scheme: &Scheme) -> Walkthrough {
        Walkthrough {
            runs: degrees(scheme.setting).map(runs_up_to),
            wanted: vec![0],
            polynomials: "In each slot, a server's response is the value of a product of two \
                polynomials in y: the left factor, and the selectors times the stored polynomials. \
                The rows are the first one's exponents and the columns the second's.",
            server_work: match scheme.setting.problem {
                Problem::Own => {
                    "For each slot it folds its shard by the selectors, and responds with the \
                     share times that."
                }
                Problem::Stored => {
                    "For each slot it folds both shards by their selectors, and responds with \
                     the product."
                }
                Problem::Fetch => {
                    "For each slot it folds its shard by the selectors, and responds with that."
                }
            },
        }
    }
}
