//! `wide`: one share for every library matrix, of which only the picked one's holds A.
//!
//! With C = max(S, T), share v is Σ Z_{v,t}·x^(t−1) + [v = θ]·Σ A_{l,k}·x^(a+(l−1)K+k−1), where
//! a = C + K − r. A server responds with the sum of each share times its stored block. It is not in
//! the paper, but at C = 1 it has the costs that the paper's Table II lists for Li and Hollanti's
//! strategy.

use super::{
    Degrees, ExponentRun, PaperCost, PaperTerms, Part, Problem, QuerySpec, Role, Rules, Scheme,
    SchemeError, Setting, Walkthrough,
};
use crate::field::Field;
use crate::reed_solomon::Interpolator;

pub struct Wide;

/// The exponent at which each band of A's rows starts.
fn band_starts(scheme: &Scheme) -> impl Iterator<Item = usize> {
    let Scheme { setting, split: [row_bands, _], .. } = *scheme;
    let first = setting.joint_level() + setting.k - setting.inner_bands();
    (first..).step_by(setting.k).take(row_bands)
}

/// The coefficient that holds each block of the product.
fn wanted(scheme: &Scheme) -> Vec<usize> {
    let mut wanted = Vec::new();
    for start in band_starts(scheme) {
        wanted.extend(scheme.setting.meeting_exponents().map(|meeting| start + meeting));
    }
    wanted
}

impl Rules for Wide {
    fn summary(&self) -> &'static str {
        "Fewer servers, but one share for every library matrix; for your own matrix only"
    }

    fn supports(&self, problem: Problem) -> bool {
        problem == Problem::Own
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
        let [_, col_bands] = scheme.split;
        scheme.check_fixed(col_bands == 1, "Lx1")
    }

    fn best_degrees(&self, _: Setting, _: [usize; 2]) -> Option<Degrees> {
        None
    }

    fn parts(&self, spec: &QuerySpec) -> Vec<Part> {
        let setting = spec.scheme.setting;
        let (rows, cols) = spec.share_shape();
        let dimensions = vec![spec.subset_len(), rows, cols];
        let secret = band_starts(&spec.scheme)
            .flat_map(|start| (start as i64..).take(setting.inner_bands()))
            .collect();
        let masks = 0..setting.joint_level() as i64;
        vec![Part::new(Role::Shares, dimensions, secret, masks)]
    }

    fn threshold(&self, scheme: &Scheme) -> usize {
        let Scheme { setting, split: [row_bands, _], .. } = *scheme;
        row_bands * setting.k + setting.k + setting.joint_level() - 1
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
        Interpolator::new(field, points.to_vec()).coefficient_weights(&wanted(scheme))
    }

    fn paper_cost(&self, terms: &PaperTerms) -> PaperCost {
        PaperCost {
            storage: terms.shards,
            upload: terms.matrices * terms.shares,
            serve: terms.matrices * terms.product,
        }
    }

    fn walkthrough(&self, scheme: &Scheme) -> Walkthrough {
        let setting = scheme.setting;
        let mut share_runs: Vec<ExponentRun> = band_starts(scheme)
            .enumerate()
            .map(|(band, start)| ExponentRun::of_band(band, start, setting.inner_bands()))
            .collect();
        share_runs.push(ExponentRun::of_mask(0, setting.joint_level()));
        let stored_runs = vec![ExponentRun::of_band(0, 0, setting.k)];

        Walkthrough {
            runs: [share_runs, stored_runs],
            wanted: wanted(scheme),
            polynomials: "A server's response is the sum of each share times its stored \
                polynomial. The rows are the shares' exponents and the columns the stored ones'.",
            server_work: "It responds with the sum of each share times the stored block that it \
                is for.",
        }
    }
}
