//! `lean`: the fewest servers. It is not in the paper, and rests on Shamir's sharing.
//!
//! The paper reads one coefficient of one polynomial. `lean` reads the stored polynomial at J public
//! points, the *anchors*, in one slot each. Slot j's polynomials are in y = x − β_j, with their
//! secrets at y⁰, so its responses give H_j at the anchor. The wanted coefficients are weighted sums
//! of those: w_{j,e} is the coefficient of x^e in the Lagrange polynomial of β_j.

use super::{
    Degrees, ExponentRun, PaperTerms, Part, Problem, QuerySpec, Role, Rules, Scheme, SchemeError,
    Setting, Walkthrough,
};
use crate::field::Field;
use crate::reed_solomon::{Grid, Interpolator, Side};

pub struct Lean;

/// The most weights that decoding may take. They grow with K³ where every block is wanted.
const MOST_WEIGHTS: usize = 1 << 27;

/// For each exponent e, the weight w_{j,e} of each anchor.
fn anchor_weights(
    field: Field,
    anchors: &[u64],
    exponents: impl Iterator<Item = usize>,
) -> Vec<Vec<u64>> {
    Interpolator::new(field, anchors.to_vec()).coefficient_weights(&Vec::from_iter(exponents))
}

fn stored_exponents(setting: Setting) -> impl Iterator<Item = usize> {
    Grid::new(Side::Right, setting.k, setting.column_bands).blocks().map(|(_, exponent)| exponent)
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
    [left, setting.k - 1 + setting.privacy]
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
        let Scheme { strategy, setting: setting @ Setting { problem, column_bands, .. }, .. } =
            *scheme;
        scheme.check_fixed(scheme.split == [1, 1], "1x1")?;
        let blocks: usize = scheme.product_grid().iter().product();
        if mixes(setting) && column_bands > 1 {
            Err(SchemeError::ColumnBands { strategy, problem, column_bands })
        } else if blocks * self.anchor_count(setting) * self.threshold(scheme) > MOST_WEIGHTS {
            Err(SchemeError::TooManyBlocks { strategy, blocks })
        } else {
            Ok(())
        }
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
        let part = |role, dimensions: [usize; 2], level: usize| {
            Part::new(role, dimensions.into(), vec![0], 1..level as i64 + 1)
        };
        let left = match setting.problem {
            Problem::Own => Some((Role::Share, spec.share_shape().into())),
            Problem::Stored => Some((Role::LeftSelectors, [spec.shape.left_matrices, 1])),
            Problem::Fetch => None,
        };
        let left = left.map(|(role, dimensions)| part(role, dimensions, setting.secrecy));
        left.into_iter()
            .chain([part(Role::Selectors, [spec.subset_len(), 1], setting.privacy)])
            .collect()
    }

    /// A′_j = Σ_k w_{j,K−k}·A_k.
    fn mixing_weights(
        &self,
        setting: Setting,
        field: Field,
        anchors: &[u64],
    ) -> Option<Vec<Vec<u64>>> {
        let by_band =
            mixes(setting).then(|| anchor_weights(field, anchors, stored_exponents(setting)))?;
        Some(
            (0..anchors.len())
                .map(|slot| by_band.iter().map(|weights| weights[slot]).collect())
                .collect(),
        )
    }

    fn threshold(&self, scheme: &Scheme) -> usize {
        degrees(scheme.setting).iter().sum::<usize>() + 1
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
        let (setting, responses) = (scheme.setting, Interpolator::new(field, points.to_vec()));
        let by_block = match setting.problem {
            Problem::Own if mixes(setting) => vec![vec![1; anchors.len()]],
            Problem::Stored => anchor_weights(field, anchors, [setting.k - 1].into_iter()),
            Problem::Own | Problem::Fetch => {
                anchor_weights(field, anchors, stored_exponents(setting))
            }
        };
        let at_anchors =
            Vec::from_iter(anchors.iter().map(|&anchor| responses.value_weights(anchor)));
        let of_block = |by_slot: Vec<u64>| {
            let slots = by_slot.into_iter().zip(&at_anchors);
            slots
                .flat_map(|(by, weights)| weights.iter().map(move |&it| field.mul(by, it)))
                .collect()
        };
        by_block.into_iter().map(of_block).collect()
    }

    /// Each slot costs what an unsplit `compact` query does.
    fn paper_cost(&self, terms: &PaperTerms) -> [f64; 3] {
        [terms.shards, terms.shares, terms.shards + terms.product]
    }

    fn walkthrough(&self, scheme: &Scheme) -> Walkthrough {
        let runs = |degree: usize| {
            let rest = (degree > 0).then(|| ExponentRun::new(None, 1, degree));
            [ExponentRun::new(Some(0), 0, 1)].into_iter().chain(rest).collect()
        };
        Walkthrough {
            runs: degrees(scheme.setting).map(runs),
            wanted: vec![0],
            polynomials: "In each slot, a server's response is the value of a product of two \
                polynomials in y: the left factor, and the selectors times the stored polynomials. \
                The rows are the first one's exponents and the columns the second's.",
            server_work: match scheme.setting.problem {
                Problem::Own => {
                    "For each slot it folds its shard by the selectors, and responds with the share times that."
                }
                Problem::Stored => {
                    "For each slot it folds both shards by their selectors, and responds with the product."
                }
                Problem::Fetch => {
                    "For each slot it folds its shard by the selectors, and responds with that."
                }
            },
        }
    }
}
