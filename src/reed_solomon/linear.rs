//! What a few evaluations say about a polynomial whose exponents have gaps.

use super::{power, residues};
use crate::field::Field;

/// The linear consequences of knowing Σⱼ cⱼ·x^(eⱼ) at some points. Each row of weights has one
/// weight a point.
pub struct Solution {
    /// Rows that give zero exactly when the values lie on such a polynomial.
    pub checks: Vec<Vec<u64>>,
    /// For each exponent, the row that gives its coefficient, if the values determine it.
    pub coefficients: Vec<Option<Vec<u64>>>,
}

impl Solution {
    /// With several primes, a coefficient is determined only if it is modulo each.
    pub fn new(field: Field, points: &[u64], exponents: &[i64]) -> Self {
        let mut all = Self {
            checks: Vec::new(),
            coefficients: vec![Some(vec![0; points.len()]); exponents.len()],
        };
        for part in field.parts() {
            let solution = Self::modulo_prime(part, &residues(part, points), exponents);
            all.add_part(field, field.unit_of(part), solution);
        }
        all
    }

    /// Adds the solution modulo one prime, by the Chinese remainder theorem. `unit` is 1 modulo
    /// that prime, and 0 modulo the others.
    fn add_part(&mut self, field: Field, unit: u64, part: Self) {
        for row in part.checks {
            self.checks.push(row.into_iter().map(|weight| field.mul(weight, unit)).collect());
        }
        for (coefficient, row) in self.coefficients.iter_mut().zip(part.coefficients) {
            let Some(row) = row else {
                *coefficient = None;
                continue;
            };
            if let Some(sums) = coefficient {
                for (sum, weight) in sums.iter_mut().zip(row) {
                    *sum = field.add(field.mul(weight, unit), *sum);
                }
            }
        }
    }

    /// Gauss–Jordan elimination on the matrix of powers, with the identity carried beside it.
    fn modulo_prime(field: Field, points: &[u64], exponents: &[i64]) -> Self {
        let unknowns = exponents.len();
        let equation = |(index, &point): (usize, &u64)| {
            let powers = exponents.iter().map(|&exponent| power(field, point, exponent));
            let identity_row = (0..points.len()).map(|other| u64::from(other == index));
            powers.chain(identity_row).collect()
        };
        let mut unused: Vec<Vec<u64>> = points.iter().enumerate().map(equation).collect();

        // Give each column a pivot if it can have one, and clear that column in all other rows.
        let mut pivots: Vec<(usize, Vec<u64>)> = Vec::new();
        for column in 0..unknowns {
            let Some(found) = unused.iter().position(|row| row[column] != 0) else { continue };
            let mut pivot = unused.swap_remove(found);
            let inverse = field.inv(pivot[column]);
            for entry in &mut pivot {
                *entry = field.mul(*entry, inverse);
            }
            let earlier_pivots = pivots.iter_mut().map(|(_, row)| row);
            for row in unused.iter_mut().chain(earlier_pivots) {
                let factor = row[column];
                for (entry, &pivot_entry) in row.iter_mut().zip(&pivot) {
                    *entry = field.sub(*entry, field.mul(factor, pivot_entry));
                }
            }
            pivots.push((column, pivot));
        }

        // A row with one unknown left gives that coefficient, and a row with none is a check.
        let mut coefficients = vec![None; unknowns];
        for (column, row) in pivots {
            let (powers, weights) = row.split_at(unknowns);
            if powers.iter().filter(|&&entry| entry != 0).count() == 1 {
                coefficients[column] = Some(weights.to_vec());
            }
        }
        let checks = unused.iter().map(|row| row[unknowns..].to_vec()).collect();
        Self { checks, coefficients }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_points_solve_and_check_two_terms() {
        // 3 + 2x⁴ mod 11 at 1, 2, 3.
        let field = Field::new(11).unwrap();
        let values = [5, 2, 0];
        let solution = Solution::new(field, &[1, 2, 3], &[0, 4]);
        let solved = solution.coefficients.iter().flatten().map(|row| field.dot(row, &values));
        assert_eq!(solved.collect::<Vec<_>>(), [3, 2]);
        assert_eq!(field.dot(&solution.checks[0], &values), 0);
        assert_ne!(field.dot(&solution.checks[0], &[5, 2, 1]), 0);
        assert_eq!(Solution::new(field, &[2], &[0, 4]).coefficients, [None, None]);
    }
}
