//! `compact`: the paper's strategy, from its Sections III (own matrix) and IV (stored matrix).
//!
//! A server gets one share of A, or selectors that fold its left-hand shard into one, and
//! selectors that fold its right-hand shard into one block. It responds with their product.

use super::degrees::bands_and_mask;
use super::{
    Degrees, PaperCost, PaperTerms, Part, Problem, QuerySpec, Role, Rules, Scheme, SchemeError,
    Setting, Walkthrough,
};
use crate::field::Field;
use crate::reed_solomon::Interpolator;

pub struct Compact;

fn degrees_of(scheme: &Scheme) -> &Degrees {
    scheme.degrees.as_ref().expect("a checked compact scheme has exponents")
}

/// Polynomials with `band_len` secret terms from each of `starts` but the last, and `level` masks
/// from the last.
fn masked_part(
    role: Role,
    dimensions: Vec<usize>,
    starts: &[usize],
    band_len: usize,
    level: usize,
) -> Part {
    let (band_starts, mask_start) = bands_and_mask(starts);
    let secret = band_starts.iter().flat_map(|&start| (start as i64..).take(band_len)).collect();
    let masks = mask_start as i64..(mask_start + level) as i64;
    Part::new(role, dimensions, secret, masks)
}

impl Rules for Compact {
    fn summary(&self) -> &'static str {
        "Zhu, Li and Li's strategy: one share and a few selectors a server"
    }

    fn supports(&self, problem: Problem) -> bool {
        problem != Problem::Fetch
    }

    fn is_planned_by_default(&self) -> bool {
        true
    }

    fn anchor_count(&self, _: Setting) -> usize {
        0
    }

    fn mixing_weights(&self, _: Setting, _: Field, _: &[u64]) -> Option<Vec<Vec<u64>>> {
        None
    }

    fn check(&self, scheme: &Scheme) -> Result<(), SchemeError> {
        let degrees = scheme.degrees.as_ref().ok_or(SchemeError::StrayDegrees)?;
        degrees.check(scheme.setting, scheme.split)
    }

    fn best_degrees(&self, setting: Setting, split: [usize; 2]) -> Option<Degrees> {
        Some(Degrees::best(setting, split))
    }

    /// The share of equation (13) or the left selectors of (42), and then the selectors of (18).
    fn parts(&self, spec: &QuerySpec) -> Vec<Part> {
        let Scheme { setting, split: [row_bands, col_bands], .. } = spec.scheme;
        let Degrees { left, right } = degrees_of(&spec.scheme);

        let left_factor = if setting.problem == Problem::Own {
            let (rows, cols) = spec.share_shape();
            masked_part(Role::Share, vec![rows, cols], left, setting.inner_bands(), setting.secrecy)
        } else {
            let dimensions = vec![spec.shape.left_matrices, row_bands];
            masked_part(Role::LeftSelectors, dimensions, left, 1, setting.secrecy)
        };

        let dimensions = vec![spec.subset_len(), col_bands];
        let selectors = masked_part(Role::Selectors, dimensions, right, 1, setting.privacy);
        vec![left_factor, selectors]
    }

    fn threshold(&self, scheme: &Scheme) -> usize {
        degrees_of(scheme).threshold(scheme.setting)
    }

    fn lift(&self, _: &Scheme) -> usize {
        0
    }

    fn decoding_weights(
        &self,
        scheme: &Scheme,
        field: Field,
        points: &[u64],
        _: &[u64],
    ) -> Vec<Vec<u64>> {
        let wanted = degrees_of(scheme).wanted(scheme.setting);
        Interpolator::new(field, points.to_vec()).coefficient_weights(&wanted)
    }

    /// The paper's Theorems 2 and 4.
    fn paper_cost(&self, terms: &PaperTerms) -> PaperCost {
        PaperCost {
            storage: terms.shards,
            upload: terms.shares,
            serve: terms.shards + terms.product,
        }
    }

    fn walkthrough(&self, scheme: &Scheme) -> Walkthrough {
        let degrees = degrees_of(scheme);
        Walkthrough {
            runs: degrees.runs(scheme.setting),
            wanted: degrees.wanted(scheme.setting),
            polynomials: "A server's response is the value of a product of those two polynomials. \
                The rows are the first one's exponents, and the columns the second's.",
            server_work: match scheme.setting.problem {
                Problem::Own => {
                    "It folds its shard into one block, weighting each band of each stored block \
                     by its selector, and responds with its share times that."
                }
                Problem::Stored | Problem::Fetch => {
                    "It folds each shard into one block, weighting each band of each stored block \
                     by its selector, and responds with their product."
                }
            },
        }
    }
}
