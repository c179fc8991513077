//! `wide`: one share for every library matrix, of which only the picked one's holds A.
//!
//! With C = max(S, T), share v is Σ Z_{v,t}·x^(t−1) + [v = θ]·Σ A_{l,k}·x^(a+(l−1)K+k−1), where
//! a = C + K − r. A server
//! responds with the sum of each share times its stored block. It is not in the paper, but at
//! C = 1 it has the costs that the paper's Table II lists for Li and Hollanti's strategy.

use super::{
    Degrees, ExponentRun, PaperTerms, Part, Problem, QuerySpec, Role, Rules, Scheme, SchemeError,
    Setting, Walkthrough,
};
use crate::field::Field;
use crate::reed_solomon::Interpolator;

pub struct Wide;

/// The exponent at which each band of A's rows starts.
fn starts(scheme: &Scheme) -> impl Iterator<Item = usize> {
    let setting = scheme.setting;
    (setting.joint_level() + setting.k - setting.inner_bands()..)
        .step_by(setting.k)
        .take(scheme.split[0])
}

/// The coefficient that holds each block of the product.
fn wanted(scheme: &Scheme) -> Vec<usize> {
    starts(scheme)
        .flat_map(|start| scheme.setting.meeting_exponents().map(move |at| start + at))
        .collect()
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
        scheme.check_fixed(scheme.split[1] == 1, "Lx1")
    }

    fn best_degrees(&self, _: Setting, _: [usize; 2]) -> Option<Degrees> {
        None
    }

    fn parts(&self, spec: &QuerySpec) -> Vec<Part> {
        let (Scheme { setting, .. }, (rows, cols)) = (&spec.scheme, spec.share_shape());
        let (level, dimensions) =
            (setting.joint_level() as i64, vec![spec.subset_len(), rows, cols]);
        let secret = starts(&spec.scheme)
            .flat_map(|start| (start as i64..).take(setting.inner_bands()))
            .collect();
        vec![Part::new(Role::Shares, dimensions, secret, 0..level)]
    }

    fn threshold(&self, Scheme { setting, split, .. }: &Scheme) -> usize {
        split[0] * setting.k + setting.k + setting.joint_level() - 1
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

    fn paper_cost(&self, terms: &PaperTerms) -> [f64; 3] {
        [terms.shards, terms.matrices * terms.shares, terms.matrices * terms.product]
    }

    fn walkthrough(&self, scheme: &Scheme) -> Walkthrough {
        let (level, k) = (scheme.setting.joint_level(), scheme.setting.k);
        let band =
            |(band, start)| ExponentRun::new(Some(band), start, scheme.setting.inner_bands());
        let bands = starts(scheme).enumerate().map(band);
        let shares = bands.chain([ExponentRun::new(None, 0, level)]).collect();
        Walkthrough {
            runs: [shares, vec![ExponentRun::new(Some(0), 0, k)]],
            wanted: wanted(scheme),
            polynomials: "A server's response is the sum of each share times its stored \
                polynomial. The rows are the shares' exponents and the columns the stored ones'.",
            server_work: "It responds with the sum of each share times the stored block that it \
                is for.",
        }
    }
}
