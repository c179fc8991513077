//! Reed–Solomon codes: weights that evaluate and interpolate, and the location of errors.
//!
//! Everything here works on single field elements. The weights are applied to long vectors by
//! the `combine` kernel.

mod agree;
mod linear;
mod locate;
mod storage;

pub use agree::{Codeword, Evaluations};
pub use linear::Solution;
pub use locate::Locator;
pub use storage::{Code, CodeError, Grid, Side};

use crate::field::Field;

/// The most servers of one library.
pub const MAX_SERVERS: usize = 4096;

/// xᵉ for a non-zero x and any sign of e.
pub fn power(field: Field, x: u64, exponent: i64) -> u64 {
    let base = if exponent < 0 { field.inv(x) } else { x };
    field.pow(base, exponent.unsigned_abs())
}

/// The elements of a field, modulo the prime of one of its parts.
fn residues(part: Field, elements: &[u64]) -> Vec<u64> {
    elements.iter().map(|element| element % part.modulus()).collect()
}

/// Lagrange interpolation through distinct points.
pub struct Interpolator {
    field: Field,
    points: Vec<u64>,
    /// 1/∏(αᵢ − αⱼ) over j ≠ i.
    barycentric: Vec<u64>,
}

impl Interpolator {
    pub fn new(field: Field, points: Vec<u64>) -> Self {
        let weight = |&point: &u64| {
            let others = points.iter().filter(|&&other| other != point);
            let differences = others.map(|&other| field.sub(point, other));
            field.inv(differences.fold(1, |product, difference| field.mul(product, difference)))
        };
        let barycentric = points.iter().map(weight).collect();
        Self { field, points, barycentric }
    }

    /// The weights that turn the values at the points into the value at `x`.
    pub fn value_weights(&self, x: u64) -> Vec<u64> {
        let field = self.field;
        let mut weights = self.barycentric.clone();

        // Weight i takes the factor x − αⱼ for all j before it, then for all j after it.
        let mut before = 1;
        for (weight, &point) in weights.iter_mut().zip(&self.points) {
            *weight = field.mul(*weight, before);
            before = field.mul(before, field.sub(x, point));
        }
        let mut after = 1;
        for (weight, &point) in weights.iter_mut().zip(&self.points).rev() {
            *weight = field.mul(*weight, after);
            after = field.mul(after, field.sub(x, point));
        }
        weights
    }

    /// Makes weights apply to values that must first be multiplied by a power of their points.
    pub fn lift(&self, weights: &mut [u64], exponent: usize) {
        for (weight, &point) in weights.iter_mut().zip(&self.points) {
            *weight = self.field.mul(*weight, self.field.pow(point, exponent as u64));
        }
    }

    /// For each exponent, the weights that turn the values into that coefficient: a row of the
    /// inverse Vandermonde matrix.
    pub fn coefficient_weights(&self, exponents: &[usize]) -> Vec<Vec<u64>> {
        let field = self.field;
        let count = self.points.len();
        let vanishing = self.vanishing_polynomial();

        let mut rows = vec![Vec::with_capacity(count); exponents.len()];
        let mut quotient = vec![0; count + 1];
        for (&point, &weight) in self.points.iter().zip(&self.barycentric) {
            // A point's Lagrange polynomial is its weight times the vanishing one over x − α.
            for index in (0..count).rev() {
                quotient[index] =
                    field.add(vanishing[index + 1], field.mul(point, quotient[index + 1]));
            }
            for (row, &exponent) in rows.iter_mut().zip(exponents) {
                row.push(field.mul(weight, quotient[exponent]));
            }
        }
        rows
    }

    /// The coefficients of ∏(x − αᵢ), the lowest first.
    fn vanishing_polynomial(&self) -> Vec<u64> {
        let field = self.field;
        let mut product = vec![1];
        for &point in &self.points {
            // Multiply by x, and take off α times what it was.
            product.insert(0, 0);
            for index in 0..product.len() - 1 {
                product[index] = field.sub(product[index], field.mul(point, product[index + 1]));
            }
        }
        product
    }
}

#[cfg(test)]
mod tests {
    use super::locate::locate_errors;
    use super::*;
    use crate::field::{DEFAULT_PRIME, Seed};

    fn evaluate(field: Field, coefficients: &[u64], x: u64) -> u64 {
        coefficients.iter().rev().fold(0, |sum, &c| field.add(field.mul(sum, x), c))
    }

    #[test]
    fn weights_give_back_coefficients_and_values() {
        let mut random = Seed::insecure(1).stream(0);
        let field = Field::new(DEFAULT_PRIME).unwrap();
        for count in 1..12 {
            let coefficients = random.matrix(field, 1, count).data.to_vec();
            let points = random.matrix(field, 1, count).data.to_vec();
            let values: Vec<_> =
                points.iter().map(|&x| evaluate(field, &coefficients, x)).collect();
            let interpolator = Interpolator::new(field, points.clone());
            let rows = interpolator.coefficient_weights(&(0..count).collect::<Vec<_>>());
            let found: Vec<_> = rows.iter().map(|row| field.dot(row, &values)).collect();
            assert_eq!(found, coefficients);
            for x in [0, 77, points[0]] {
                let value = field.dot(&interpolator.value_weights(x), &values);
                assert_eq!(value, evaluate(field, &coefficients, x));
            }
        }
    }

    #[test]
    fn errors_are_located_up_to_half_the_redundancy() {
        let mut random = Seed::insecure(2).stream(0);
        for round in 0..3000 {
            let field = Field::new([7, 13, DEFAULT_PRIME][round % 3]).unwrap();
            let count = random.within(1..=12.min(field.modulus() as usize - 1));
            let dimension = random.within(1..=count);
            let coefficients = random.matrix(field, 1, dimension).data.to_vec();
            let points: Vec<u64> = (1..=count as u64).collect();
            let mut values: Vec<_> =
                points.iter().map(|&x| evaluate(field, &coefficients, x)).collect();

            let mut wrong: Vec<usize> = (0..count).collect();
            random.shuffle(&mut wrong);
            wrong.truncate(random.within(0..=(count - dimension) / 2));
            wrong.sort();
            for &index in &wrong {
                values[index] = field.add(values[index], random.within(1..=6) as u64);
            }
            assert_eq!(locate_errors(field, &points, &values, dimension), Some(wrong));
        }
    }

    #[test]
    fn one_spare_value_detects_but_does_not_locate() {
        let field = Field::new(7).unwrap();
        assert_eq!(locate_errors(field, &[1, 2, 3], &[1, 2, 4], 2), None);
    }
}
