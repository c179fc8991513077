//! `lookup`: the paper's baseline for two libraries, from its Section V-B.
//!
//! Each server multiplies every pair of its blocks beforehand. A query has one selector for each
//! pair, and the response is the sum of the products, each weighted by its selector.

use super::{
    Degrees, ExponentRun, PaperCost, PaperTerms, Part, Problem, QuerySpec, Role, Rules, Scheme,
    SchemeError, Setting, Walkthrough,
};
use crate::field::Field;
use crate::reed_solomon::Interpolator;

pub struct Lookup;

impl Rules for Lookup {
    fn summary(&self) -> &'static str {
        "Retrieval from tables made by `precompute`; for two libraries only"
    }

    fn supports(&self, problem: Problem) -> bool {
        problem == Problem::Stored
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
        scheme.check_fixed(scheme.split == [1, 1], "1x1")
    }

    fn best_degrees(&self, _: Setting, _: [usize; 2]) -> Option<Degrees> {
        None
    }

    /// Equation (53): only the picked pair's selector has the term x^(−K).
    fn parts(&self, spec: &QuerySpec) -> Vec<Part> {
        let setting = spec.scheme.setting;
        let dimensions = vec![spec.shape.left_matrices, spec.shape.matrices];
        let secret = vec![-(setting.k as i64)];
        let masks = 0..setting.joint_level() as i64;
        vec![Part::new(Role::PairSelectors, dimensions, secret, masks)]
    }

    fn threshold(&self, scheme: &Scheme) -> usize {
        3 * scheme.setting.k + scheme.setting.joint_level() - 2
    }

    /// Multiplying by x^K clears the selector's negative power.
    fn lift(&self, scheme: &Scheme) -> usize {
        scheme.setting.k
    }

    /// Once equation (54) is lifted, the product is its coefficient of x^(K−1).
    fn decoding_weights(
        &self,
        scheme: &Scheme,
        field: Field,
        points: &[u64],
        _: &[u64],
    ) -> Vec<Vec<u64>> {
        let interpolator = Interpolator::new(field, points.to_vec());
        let mut weights = interpolator.coefficient_weights(&[scheme.setting.k - 1]);
        interpolator.lift(&mut weights[0], self.lift(scheme));
        weights
    }

    /// The paper's Table III.
    fn paper_cost(&self, terms: &PaperTerms) -> PaperCost {
        PaperCost { storage: terms.table, upload: 0.0, serve: terms.table }
    }

    fn walkthrough(&self, scheme: &Scheme) -> Walkthrough {
        let k = scheme.setting.k;
        let blocks = ExponentRun::of_band(0, 0, k);
        let mask = ExponentRun::of_mask(k, k + scheme.setting.joint_level() - 1);
        Walkthrough {
            runs: [vec![blocks, mask], vec![blocks]],
            wanted: vec![k - 1],
            polynomials: "A response times its point to the power K is a sum of products. The \
                rows are the exponents of a selector times a left-hand polynomial, raised by K, \
                and the columns those of a right-hand one.",
            server_work: "It responds with the sum of its products, each weighted by its selector.",
        }
    }
}
