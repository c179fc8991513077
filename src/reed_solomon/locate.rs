//! Finding the wrong values among the evaluations of one polynomial.

use std::collections::BTreeSet;

use super::Interpolator;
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
        let [points, values] =
            [points, values].map(|all| Vec::from_iter(all.iter().map(|it| it % part.modulus())));
        wrong.extend(locate_modulo_prime(part, &points, &values, dimension)?);
    }
    (2 * wrong.len() <= points.len() - dimension).then(|| Vec::from_iter(wrong))
}

fn locate_modulo_prime(
    field: Field,
    points: &[u64],
    values: &[u64],
    dimension: usize,
) -> Option<Vec<usize>> {
    // The syndromes Σ wᵢyᵢαᵢʲ vanish on codewords, so they are power sums of the wrong points.
    let weights = Interpolator::new(field, points.to_vec()).barycentric;
    let mut terms: Vec<u64> = weights.iter().zip(values).map(|(&w, &y)| field.mul(w, y)).collect();
    let mut syndromes = Vec::new();
    for _ in dimension..points.len() {
        syndromes.push(terms.iter().fold(0, |sum, &term| field.add(sum, term)));
        for (term, &point) in terms.iter_mut().zip(points) {
            *term = field.mul(*term, point);
        }
    }
    let recurrence = shortest_recurrence(field, &syndromes);
    let at = |x: u64| recurrence.iter().fold(0, |sum, &c| field.add(field.mul(sum, x), c));
    let wrong: Vec<usize> = (0..points.len()).filter(|&index| at(points[index]) == 0).collect();
    let degree = recurrence.len() - 1;
    (wrong.len() == degree && 2 * degree <= syndromes.len()).then_some(wrong)
}

/// Berlekamp–Massey: the shortest c with c₀ = 1 and Σ cᵢ·sₙ₋ᵢ = 0 throughout the sequence.
fn shortest_recurrence(field: Field, sequence: &[u64]) -> Vec<u64> {
    let mut current = vec![1];
    // The recurrence before the last growth, how far it missed, and how long ago that was.
    let (mut previous, mut previous_miss, mut age) = (vec![1], 1, 1);
    for n in 0..sequence.len() {
        let recent = sequence[..=n].iter().rev();
        let miss =
            current.iter().zip(recent).fold(0, |sum, (&c, &s)| field.add(sum, field.mul(c, s)));
        if miss == 0 {
            age += 1;
            continue;
        }
        let factor = field.mul(miss, field.inv(previous_miss));
        let mut next = current.clone();
        next.resize(current.len().max(previous.len() + age), 0);
        for (c, &old) in next[age..].iter_mut().zip(&previous) {
            *c = field.sub(*c, field.mul(factor, old));
        }
        if next.len() > current.len() {
            (previous, previous_miss, age) = (current, miss, 0);
        }
        (current, age) = (next, age + 1);
    }
    current
}
