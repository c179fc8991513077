//! What a few evaluations say about a polynomial whose exponents have gaps.

use super::power;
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
            let (unit, points) =
                (field.unit_of(part), Vec::from_iter(points.iter().map(|it| it % part.modulus())));
            let own = Self::modulo_prime(part, &points, exponents);
            let lifted = |row: Vec<u64>| row.into_iter().map(move |weight| field.mul(weight, unit));
            all.checks.extend(own.checks.into_iter().map(|row| lifted(row).collect()));
            for (sum, row) in all.coefficients.iter_mut().zip(own.coefficients) {
                let add = |(sum, row): (Vec<u64>, _)| {
                    lifted(row).zip(sum).map(|(a, b)| field.add(a, b)).collect()
                };
                *sum = sum.take().zip(row).map(add);
            }
        }
        all
    }

    /// Gauss–Jordan elimination on the matrix of powers, with the identity carried beside it.
    fn modulo_prime(field: Field, points: &[u64], exponents: &[i64]) -> Self {
        let unknowns = exponents.len();
        let equation = |(index, &point): (usize, &u64)| {
            let powers = exponents.iter().map(|&exponent| power(field, point, exponent));
            powers.chain((0..points.len()).map(|other| u64::from(other == index))).collect()
        };
        let mut unused: Vec<Vec<u64>> = points.iter().enumerate().map(equation).collect();
        let mut pivots: Vec<(usize, Vec<u64>)> = Vec::new();
        for column in 0..unknowns {
            let Some(found) = unused.iter().position(|row| row[column] != 0) else { continue };
            let mut pivot = unused.swap_remove(found);
            let inverse = field.inv(pivot[column]);
            pivot.iter_mut().for_each(|entry| *entry = field.mul(*entry, inverse));
            for row in unused.iter_mut().chain(pivots.iter_mut().map(|(_, row)| row)) {
                let factor = row[column];
                for (entry, &by) in row.iter_mut().zip(&pivot) {
                    *entry = field.sub(*entry, field.mul(factor, by));
                }
            }
            pivots.push((column, pivot));
        }
        let mut coefficients = vec![None; unknowns];
        for (column, row) in pivots {
            let alone = row[..unknowns].iter().filter(|&&entry| entry != 0).count() == 1;
            coefficients[column] = alone.then(|| row[unknowns..].to_vec());
        }
        Self { checks: unused.iter().map(|row| row[unknowns..].to_vec()).collect(), coefficients }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_points_solve_and_check_two_terms() {
        // 3 + 2x⁴ mod 11 at 1, 2, 3.
        let (field, values) = (Field::new(11).unwrap(), [5, 2, 0]);
        let solution = Solution::new(field, &[1, 2, 3], &[0, 4]);
        let solved = solution.coefficients.iter().flatten().map(|row| field.dot(row, &values));
        assert_eq!(solved.collect::<Vec<_>>(), [3, 2]);
        assert_eq!(field.dot(&solution.checks[0], &values), 0);
        assert_ne!(field.dot(&solution.checks[0], &[5, 2, 1]), 0);
        assert_eq!(Solution::new(field, &[2], &[0, 4]).coefficients, [None, None]);
    }
}
