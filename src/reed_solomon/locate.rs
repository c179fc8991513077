//! Finding the wrong values among the evaluations of one polynomial.

use std::collections::BTreeSet;

use super::{Interpolator, residues};
use crate::field::Field;

/// The positions at which `values` differ from a polynomial with `dimension` coefficients, if
/// some polynomial leaves at most ⌊(n − dimension)/2⌋ of them. The points must be non-zero. With
/// several primes that is so for each, and a value that is wrong modulo any of them is wrong.
pub fn locate_errors(
    field: Field,
    points: &[u64],
    values: &[u64],
    dimension: usize,
) -> Option<Vec<usize>> {
    let mut wrong = BTreeSet::new();
    for part in field.parts() {
        let points = residues(part, points);
        let values = residues(part, values);
        wrong.extend(locate_modulo_prime(part, &points, &values, dimension)?);
    }
    if 2 * wrong.len() > points.len() - dimension {
        return None;
    }
    Some(wrong.into_iter().collect())
}

fn locate_modulo_prime(
    field: Field,
    points: &[u64],
    values: &[u64],
    dimension: usize,
) -> Option<Vec<usize>> {
    let locator = Locator::new(field, points, values, dimension);
    let wrong: Vec<usize> =
        (0..points.len()).filter(|&index| locator.at(points[index]) == 0).collect();

    let degree = locator.coefficients.len() - 1;
    if wrong.len() != degree || 2 * degree > locator.syndromes.len() {
        return None;
    }
    Some(wrong)
}

/// The polynomial whose roots are the wrong points, modulo one prime, and the steps to it.
pub struct Locator {
    field: Field,
    /// For each point, uᵢ: one over the product of its differences from the others.
    pub weights: Vec<u64>,
    /// The sums Σ uᵢyᵢαᵢʲ. They vanish on codewords, so they are power sums of the wrong points.
    pub syndromes: Vec<u64>,
    /// From the highest, which is 1.
    pub coefficients: Vec<u64>,
}

impl Locator {
    pub fn new(field: Field, points: &[u64], values: &[u64], dimension: usize) -> Self {
        let weights = Interpolator::new(field, points.to_vec()).barycentric;
        let mut terms: Vec<u64> =
            weights.iter().zip(values).map(|(&u, &y)| field.mul(u, y)).collect();
        let mut syndromes = Vec::new();
        for _ in dimension..points.len() {
            syndromes.push(terms.iter().fold(0, |sum, &term| field.add(sum, term)));
            for (term, &point) in terms.iter_mut().zip(points) {
                *term = field.mul(*term, point);
            }
        }
        let coefficients = shortest_recurrence(field, &syndromes);
        Self { field, weights, syndromes, coefficients }
    }

    pub fn at(&self, x: u64) -> u64 {
        self.coefficients.iter().fold(0, |sum, &c| self.field.add(self.field.mul(sum, x), c))
    }
}

/// Berlekamp–Massey: the shortest c with c₀ = 1 and Σ cᵢ·sₙ₋ᵢ = 0 throughout the sequence.
fn shortest_recurrence(field: Field, sequence: &[u64]) -> Vec<u64> {
    let mut current = vec![1];
    // The recurrence before the last growth, how far it missed, and how long ago that was.
    let mut previous = vec![1];
    let mut previous_discrepancy = 1;
    let mut age = 1;

    for n in 0..sequence.len() {
        let recent = sequence[..=n].iter().rev();
        let discrepancy =
            current.iter().zip(recent).fold(0, |sum, (&c, &s)| field.add(sum, field.mul(c, s)));
        if discrepancy == 0 {
            age += 1;
            continue;
        }

        // A multiple of the previous recurrence, shifted by its age, cancels the discrepancy.
        let factor = field.mul(discrepancy, field.inv(previous_discrepancy));
        let mut next = current.clone();
        next.resize(current.len().max(previous.len() + age), 0);
        for (c, &old) in next[age..].iter_mut().zip(&previous) {
            *c = field.sub(*c, field.mul(factor, old));
        }

        if next.len() > current.len() {
            previous = current;
            previous_discrepancy = discrepancy;
            age = 0;
        }
        current = next;
        age += 1;
    }
    current
}
