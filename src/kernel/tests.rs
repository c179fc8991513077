//! One suite for every kernel that this CPU runs, against the schoolbook product.

use super::*;
use crate::field::tests::edge_fields;
use crate::field::{DEFAULT_PRIME, Matrix, Random, Seed};

/// The reference: slow and obviously right.
pub fn schoolbook(field: Field, a: View, b: View) -> Matrix {
    let prime = u128::from(field.modulus());
    let entry = |row: usize, col: usize| {
        let term = |k: usize| u128::from(a.row(row)[k]) * u128::from(b.row(k)[col]) % prime;
        ((0..a.cols).map(term).sum::<u128>() % prime) as u64
    };
    let entries = (0..a.rows * b.cols).map(|index| entry(index / b.cols, index % b.cols));
    Matrix::new(a.rows, b.cols, entries.collect())
}

/// Checks `out += a·b` in every kernel, on random entries and on all-(p−1) ones.
fn check(
    field: Field,
    random: &mut Random,
    (rows, inner, cols): (usize, usize, usize),
    compute: impl Fn(Kernel, View, View, &mut [u64]),
) {
    for extreme in [false, true] {
        let [a, b, start] = [(rows, inner), (inner, cols), (rows, cols)].map(|(rows, cols)| {
            let mut matrix = random.matrix(field, rows, cols);
            if extreme {
                matrix.data.fill(field.modulus() - 1);
            }
            matrix
        });
        let product = schoolbook(field, a.view(), b.view());
        let sums = product.data.iter().zip(&*start.data).map(|(&x, &y)| field.add(x, y));
        let expected: Vec<u64> = sums.collect();
        for isa in Isa::available() {
            let mut out = start.data.to_vec();
            compute(Kernel { field, isa }, a.view(), b.view(), &mut out);
            assert!(out == expected, "{isa:?} {field:?} {rows}×{inner}×{cols} extreme={extreme}");
        }
    }
}

fn multiply(kernel: Kernel, a: View, b: View, out: &mut [u64]) {
    kernel.multiply_add(a, b, out).unwrap();
}

fn combine(kernel: Kernel, a: View, b: View, out: &mut [u64]) {
    let inputs: Vec<_> = (0..b.rows).map(|index| b.row(index)).collect();
    kernel.combine_add(a.row(0), &inputs, out);
}

#[test]
fn combine_around_every_group_and_run() {
    let mut random = Seed::insecure(1).stream(0);
    for field in edge_fields() {
        for inputs in [1, 2, 15, 16, 17, 31, 32, 33, 65, 4097] {
            for len in [1, 3, 7, 8, 9, 31, 32, 33, 47] {
                check(field, &mut random, (1, inputs, len), combine);
            }
        }
    }
}

#[test]
fn every_width_of_prime() {
    let mut random = Seed::insecure(2).stream(0);
    for bits in 2..=63 {
        let below = (0..1u64 << bits).rev().find_map(|p| Field::new(p).ok());
        let above = (1u64 << (bits - 1)..).find_map(|p| Field::new(p).ok());
        for field in [below.unwrap(), above.unwrap()] {
            check(field, &mut random, (1, 32, 400), combine);
            check(field, &mut random, (4, 512, 16), multiply);
        }
    }
}

#[test]
fn multiply_around_every_tile_and_depth() {
    let mut random = Seed::insecure(3).stream(0);
    for field in edge_fields() {
        for inner in [1, 7, 8, 9, 255, 256, 257, 511, 512, 513, 4097] {
            for (rows, cols) in [(3, 5), (4, 16), (5, 17), (7, 15), (9, 1)] {
                check(field, &mut random, (rows, inner, cols), multiply);
            }
        }
    }
}

#[test]
fn multiply_across_blocks_slabs_and_threads() {
    let mut random = Seed::insecure(4).stream(0);
    for (prime, threads) in [(DEFAULT_PRIME, 1), (DEFAULT_PRIME, 3), ((1 << 61) - 1, 2)] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        for shape in [(259, 512, 35), (5, 512, 2101)] {
            pool.install(|| check(Field::new(prime).unwrap(), &mut random, shape, multiply));
        }
    }
}

#[test]
fn every_strassen_depth_on_shapes_that_do_not_halve() {
    let mut random = Seed::insecure(5).stream(0);
    for prime in [2, 7, DEFAULT_PRIME, (1 << 63) - 25] {
        for levels in 1..=3 {
            for shape in [(1, 1, 1), (32, 64, 128), (37, 71, 133), (67, 9, 20)] {
                check(Field::new(prime).unwrap(), &mut random, shape, |kernel, a, b, out| {
                    Job { kernel, a, b, levels: Some(levels) }.multiply_add(out).unwrap();
                });
            }
        }
    }
}

#[test]
fn holds_finds_any_word_outside_the_field() {
    for isa in Isa::available() {
        let kernel = Kernel { field: Field::new(7).unwrap(), isa };
        assert!(kernel.holds(&[6_u64; 70]) && kernel.holds(&[6_u16; 70]));
        assert!(!kernel.holds(&[6, 7, 6_u16]) && !kernel.holds(&[0, u32::MAX]));
        for (index, word) in [(0, 7), (33, 1 << 63), (69, u64::MAX), (5, (1 << 63) + 7)] {
            let mut words = [0_u64; 70];
            words[index] = word;
            assert!(!kernel.holds(&words));
        }
    }
}

#[test]
fn strassen_across_spans_and_uneven_tasks() {
    let mut random = Seed::insecure(6).stream(0);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(5).build().unwrap();
    for (levels, shape) in [(1, (21, 1031, 531)), (2, (37, 2057, 131))] {
        let multiply = |kernel: Kernel, a: View, b: View, out: &mut [u64]| {
            pool.install(|| Job { kernel, a, b, levels: Some(levels) }.multiply_add(out)).unwrap();
        };
        check(Field::new(DEFAULT_PRIME).unwrap(), &mut random, shape, multiply);
    }
}
