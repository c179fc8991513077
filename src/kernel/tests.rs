//! One suite for every kernel that this CPU runs, against the schoolbook product.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::driver::Job;
use super::planes::{DEEPEST, Planes};
use super::small::Small;
use super::*;
use crate::field::tests::edge_fields;
use crate::field::{DEFAULT_PRIME, FAST_PRIMES, Matrix, Random, Seed, View};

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

/// A way to do `out += a·b`.
type Compute<'a> = &'a dyn Fn(Kernel, View, View, &mut [u64]);

/// Checks `out += a·b` in every kernel, on random entries and on all-(p−1) ones.
fn check(
    field: Field,
    random: &mut Random,
    (rows, inner, cols): (usize, usize, usize),
    compute: Compute,
) {
    let a = random.matrix(field, rows, inner);
    let b = random.matrix(field, inner, cols);
    let start = random.matrix(field, rows, cols);
    let product = schoolbook(field, a.view(), b.view());
    check_on(field, &a, &b, &start, &product.data, compute);
    check_constant(field, [field.modulus() - 1; 2], (rows, inner, cols), compute);
}

/// The same where each factor has one value throughout, so that no terms cancel.
fn check_constant(
    field: Field,
    [x, y]: [u64; 2],
    (rows, inner, cols): (usize, usize, usize),
    compute: Compute,
) {
    let filled = |rows, cols, value| Matrix::new(rows, cols, vec![value; rows * cols]);
    let a = filled(rows, inner, x);
    let b = filled(inner, cols, y);
    let start = filled(rows, cols, field.modulus() - 1);

    let modulus = u128::from(field.modulus());
    let term = u128::from(x) * u128::from(y) % modulus;
    let entry = (term * inner as u128 % modulus) as u64;
    check_on(field, &a, &b, &start, &vec![entry; rows * cols], compute);
}

/// Checks that every kernel turns `start` into `start + product`.
fn check_on(
    field: Field,
    a: &Matrix,
    b: &Matrix,
    start: &Matrix,
    product: &[u64],
    compute: Compute,
) {
    let expected: Vec<u64> =
        product.iter().zip(start.data.iter()).map(|(&x, &y)| field.add(x, y)).collect();
    for isa in Isa::available() {
        let mut out = start.data.to_vec();
        compute(Kernel { field, isa }, a.view(), b.view(), &mut out);
        assert!(
            out == expected,
            "{} {:?} {a:?} {b:?} from {}, {}",
            isa.name(),
            field.primes(),
            a.data[0],
            b.data[0]
        );
    }
}

/// Evaluates an expression on a matrix in the narrowest words that hold its field.
macro_rules! narrowed {
    ($kernel:ident, $b:ident => $expression:expr) => {{
        let all = $b.to_rows().concat();
        let mut scratch = Vec::new();
        let width = [2, 4, 8].into_iter().find(|width| $kernel.field.modulus().ilog2() < 8 * width);
        for_any_width!(Elements::narrowed(&all, crate::field::Width::of_bytes(width.unwrap() as usize).unwrap(), &mut scratch), words => {
            let $b = View::new($b.rows, $b.cols, words);
            $expression
        })
    }};
}

fn multiply(kernel: Kernel, a: View, b: View, out: &mut [u64]) {
    kernel.multiply_add(a, b, out).unwrap();
}

fn by_planes(levels: u32) -> impl Fn(Kernel, View, View, &mut [u64]) {
    move |kernel, a, b, out| {
        let mut out: Vec<&mut [u64]> = out.chunks_mut(b.cols).collect();
        let mut workspace = Workspace::default();
        narrowed!(kernel, b => workspace.multiply_add(kernel, a, b, Some(levels), &mut out, NEVER))
            .unwrap();
    }
}

/// Instructions without a product on whole words take the usual way.
fn on_whole_words(levels: u32) -> impl Fn(Kernel, View, View, &mut [u64]) + Sync {
    move |kernel, a, b, out| {
        let job = Job { kernel, a, b, levels: Some(levels), should_stop: NEVER };
        if !job.try_multiply_add(out).unwrap() {
            multiply(kernel, a, b, out);
        }
    }
}

fn combine(kernel: Kernel, a: View, b: View<impl Word>, out: &mut [u64]) {
    let inputs: Vec<_> = (0..b.rows).map(|index| b.row(index)).collect();
    kernel.combine_add(a.row(0), &inputs, out);
}

fn combine_wide(kernel: Kernel, a: View, b: View, out: &mut [u64]) {
    combine(kernel, a, b, out);
}

fn combine_narrow(kernel: Kernel, a: View, b: View, out: &mut [u64]) {
    narrowed!(kernel, b => combine(kernel, a, b, out));
}

const COMBINES: [Compute; 2] = [&combine_wide, &combine_narrow];

/// A field for each way of making planes: its own, whole or cut into bytes; several; and others.
fn plane_fields() -> Vec<Field> {
    let own: [&[u64]; 9] = [
        &[2],
        &[2, 3, 5],
        &[16381],
        &[16411],
        &[65521],
        &FAST_PRIMES,
        &[2, 40009],
        &[65519, 65521, 3],
        &[7, 65537],
    ];
    let others =
        [65537, (1 << 31) - 1, (1 << 32) - 5, DEFAULT_PRIME, (1 << 61) - 1, (1 << 63) - 25];
    let others = others.into_iter().map(|prime| Field::new(prime).unwrap());
    own.into_iter().map(|primes| Field::of_primes(primes, 8).unwrap()).chain(others).collect()
}

#[test]
fn small_moduli_reduce_exactly_at_their_limits() {
    for modulus in [2, 3, 30, 257, 5807, 8191, 16384, 16385, 40009, 65521, 65535] {
        let small = Small::new(modulus);
        let most = (modulus << 20).min(i32::MAX as u64) as i32;
        for from in [-most, -70_000, most - 140_000] {
            for x in from..=from + 140_000 {
                let expected = x.rem_euclid(modulus as i32);
                assert_eq!(i32::from(small.reduce(x)), expected, "{x} mod {modulus}");
            }
        }
        for from in [0, 1 << 32, 1 << 52, u64::MAX - 70_000] {
            for x in from..=from + 70_000 {
                assert_eq!(u64::from(small.residue(x)), x % modulus);
            }
        }
    }
}

#[test]
fn planes_hold_their_largest_positive_and_negative_sums() {
    for field in plane_fields() {
        // Each plane in turn, and where they are the field's own, all of them at once.
        let planes = Planes::new(field, DEEPEST);
        let halves = planes.moduli().map(|modulus| modulus / 2);
        for up in halves.chain([field.half()]) {
            let down = field.add(up, 1);
            let large_bytes = 0xfeff % field.modulus();
            for values in
                [[up, up], [up, down], [down, down], [up, large_bytes], [down, large_bytes]]
            {
                check_constant(field, values, (1, DEEPEST, 2), &by_planes(0));
                for compute in COMBINES {
                    check_constant(field, values, (1, 33, 32), compute);
                }
            }
        }
    }
}

#[test]
fn words_of_four_bytes_hold_their_largest_sums() {
    let mut random = Seed::insecure(8).stream(0);
    for field in [65537, (1 << 31) - 1, (1 << 32) - 5].map(|prime| Field::new(prime).unwrap()) {
        // The largest weights of either sign, those with the largest limbs, and those that are so once shifted.
        let weights = [
            field.half(),
            field.half() + 1,
            field.residue(-(1 << 10) - (1 << 21)),
            field.residue((1 << 21) - 1025),
        ];
        let unshifted = weights.map(|weight| field.mul(weight, field.inv(1 << 16)));
        for weight in weights.into_iter().chain(unshifted) {
            for word in [0, 0xffff, field.modulus() - 1] {
                check_constant(field, [weight, word], (1, 4096, 17), &combine_narrow);
            }
        }
        check(field, &mut random, (1, 4096, 48), &combine_narrow);
    }
}

#[test]
fn planes_cover_the_largest_exact_sum_at_every_depth() {
    for field in plane_fields() {
        let counts: Vec<usize> =
            (1..=DEEPEST).map(|depth| Planes::new(field, depth).count()).collect();
        // The greatest depth that each number of planes serves.
        let last_depths =
            (1..=DEEPEST).filter(|&depth| counts.get(depth) != Some(&counts[depth - 1]));
        for depth in last_depths {
            for value in [0, 1, field.modulus() - 1] {
                check_constant(field, [value; 2], (1, depth, 9), &by_planes(0));
            }
        }
    }
}

#[test]
fn planes_around_every_tile_block_and_strassen_level() {
    let mut random = Seed::insecure(7).stream(0);
    for field in plane_fields() {
        for shape in [(1, 1, 1), (7, 513, 33), (9, 255, 17), (5, 3, 545), (2, 300, 290)] {
            check(field, &mut random, shape, &by_planes(0));
        }
        for (levels, shape) in
            [(1, (37, 71, 33)), (2, (32, 16, 64)), (3, (67, 9, 20)), (2, (1, 1, 1))]
        {
            check(field, &mut random, shape, &by_planes(levels));
        }
    }
}

#[test]
fn combine_around_every_group_and_run() {
    let mut random = Seed::insecure(1).stream(0);
    for field in edge_fields().into_iter().chain(plane_fields()) {
        for inputs in [1, 2, 15, 16, 17, 31, 32, 33, 65, 4097] {
            for len in [1, 3, 7, 8, 9, 31, 32, 33, 47] {
                for compute in COMBINES {
                    check(field, &mut random, (1, inputs, len), compute);
                }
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
            for compute in COMBINES {
                check(field, &mut random, (1, 32, 400), compute);
            }
            check(field, &mut random, (4, 512, 16), &on_whole_words(0));
            check(field, &mut random, (4, 512, 16), &by_planes(0));
        }
    }
}

#[test]
fn multiply_around_every_tile_and_depth() {
    let mut random = Seed::insecure(3).stream(0);
    for field in edge_fields() {
        for inner in [1, 7, 8, 9, 255, 256, 257, 511, 512, 513, 4097] {
            for (rows, cols) in [(3, 5), (4, 16), (5, 17), (7, 15), (9, 1)] {
                check(field, &mut random, (rows, inner, cols), &multiply);
            }
        }
    }
}

#[test]
fn multiply_across_blocks_slabs_and_threads() {
    let mut random = Seed::insecure(4).stream(0);
    for (prime, threads) in [(DEFAULT_PRIME, 1), (DEFAULT_PRIME, 3), ((1 << 61) - 1, 2), (65521, 3)]
    {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        for shape in [(259, 512, 35), (5, 512, 2101), (65, 4099, 33), (4100, 33, 33)] {
            pool.install(|| check(Field::new(prime).unwrap(), &mut random, shape, &multiply));
        }
    }
}

#[test]
fn every_strassen_depth_on_shapes_that_do_not_halve() {
    let mut random = Seed::insecure(5).stream(0);
    for prime in [2, 7, DEFAULT_PRIME, (1 << 63) - 25] {
        for levels in 1..=3 {
            for shape in [(1, 1, 1), (32, 64, 128), (37, 71, 133), (67, 9, 20)] {
                check(Field::new(prime).unwrap(), &mut random, shape, &on_whole_words(levels));
            }
        }
    }
}

#[test]
fn holds_finds_any_word_outside_the_field() {
    for isa in Isa::available() {
        let kernel = Kernel { field: Field::new(7).unwrap(), isa };
        assert!(kernel.holds(&[6_u64; 70]));
        assert!(kernel.holds(&[6_u16; 70]));
        assert!(!kernel.holds(&[6, 7, 6_u16]));
        assert!(!kernel.holds(&[0, u32::MAX]));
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
        pool.install(|| {
            check(Field::new(DEFAULT_PRIME).unwrap(), &mut random, shape, &on_whole_words(levels))
        });
    }
}

/// Multiplies by `b` in words of this type, on every instruction set.
fn check_thin<W: Word + TryFrom<u64>>(field: Field, a: View, b: &Matrix) {
    let words: Vec<W> = b.data.iter().filter_map(|&entry| W::try_from(entry).ok()).collect();
    let narrow = View::new(b.rows, b.cols, &words);
    let start = field.modulus() - 1;
    let expected: Vec<u64> =
        schoolbook(field, a, b.view()).data.iter().map(|&entry| field.add(entry, start)).collect();
    for isa in Isa::available() {
        let mut sums = vec![start; a.rows * b.cols];
        let mut rows: Vec<&mut [u64]> = sums.chunks_mut(b.cols).collect();
        let kernel = Kernel { field, isa };
        kernel.multiply_rows(a, narrow, &mut rows, &mut Workspace::default()).unwrap();
        assert!(
            sums == expected,
            "{isa:?}, {}×{}×{} mod {}",
            a.rows,
            a.cols,
            b.cols,
            field.modulus()
        );
    }
}

#[test]
fn thin_products_on_narrow_words_around_every_tile_group_and_depth() {
    let shapes = [
        [1, 1, 32],
        [1, 33, 95],
        [2, 257, 16],
        [3, 16, 4200],
        [4, 9, 17_000],
        [10, 20, 257],
        [4, 129, 33],
        [5, 31, 15],
        [9, 513, 47],
        [31, 17, 300],
        [32, 20, 40],
    ];
    let mut random = Seed::insecure(5).stream(0);
    for modulus in [257, 16411, 65521, (1 << 32) - 5, DEFAULT_PRIME] {
        let field = Field::new(modulus).unwrap();
        for [rows, inner, cols] in shapes {
            let mut a = Matrix::zeros(rows, inner).unwrap();
            let mut b = Matrix::zeros(inner, cols).unwrap();
            // The largest sums of either sign, and then any.
            for weight in [Some(field.half()), Some(field.half() + 1), None] {
                random.fill(field, &mut a.data);
                random.fill(field, &mut b.data);
                if let Some(weight) = weight {
                    a.data.fill(weight);
                    b.data.fill(if modulus == 65521 { 0xfeff } else { 255 });
                }
                if field.bits() <= 16 {
                    check_thin::<u16>(field, a.view(), &b);
                }
                for entry in b.data.iter_mut() {
                    *entry %= 256;
                }
                check_thin::<u8>(field, a.view(), &b);
            }
        }
    }
}

/// A few rows, times words that are as narrow as the field allows.
fn few_rows(kernel: Kernel, a: View, b: View, out: &mut [u64]) {
    let mut out: Vec<&mut [u64]> = out.chunks_mut(b.cols).collect();
    let workspace = &mut Workspace::default();
    narrowed!(kernel, b => kernel.multiply_rows(a, b, &mut out, workspace)).unwrap();
}

/// The least and the greatest prime of each width that floats might take, and moduli that are no primes.
fn float_fields() -> Vec<Field> {
    let mut fields = Vec::new();
    for bits in [17, 31, 32, 33, 49, 50, 51] {
        fields.extend((0..1_u64 << bits).rev().find_map(|prime| Field::new(prime).ok()));
        fields.extend((1_u64 << (bits - 1)..).find_map(|prime| Field::new(prime).ok()));
    }
    let composites: [&[u64]; 3] = [&FAST_PRIMES, &[2, (1 << 31) - 1], &[2, (1 << 49) - 81]];
    fields.extend(composites.map(|primes| Field::of_primes(primes, 8).unwrap()));
    fields
}

#[test]
fn floats_around_every_step_panel_and_block() {
    let mut random = Seed::insecure(9).stream(0);
    for field in float_fields() {
        for shape in [(4, 1, 16), (5, 7, 25), (4, 9, 49), (7, 64, 47), (4, 65, 385), (16, 131, 97)]
        {
            check(field, &mut random, shape, &few_rows);
        }
    }
}

#[test]
fn floats_hold_their_largest_sums() {
    let mut random = Seed::insecure(10).stream(0);
    for field in float_fields() {
        let up = field.half();
        let down = field.half() + 1;
        let largest_limbs = field.residue(-(1 << 31) + (1 << 15));
        for weight in [up, down, largest_limbs] {
            for word in [up, down] {
                check_constant(field, [weight, word], (4, 129, 16), &few_rows);
            }
        }
        // Large products of one sign, of which rounding takes every share, and the same at each step.
        let near_half = random.matrix(field, 64, 2);
        for pair in near_half.data.chunks(2) {
            let values = [pair[0], pair[1]].map(|any| up - any % (up / 64));
            check_constant(field, values, (4, 64, 16), &few_rows);
        }
    }
}

#[test]
fn a_product_that_is_stopped_says_so_and_is_not_finished() {
    let mut random = Seed::insecure(11).stream(0);
    for field in [DEFAULT_PRIME, 65521].map(|prime| Field::new(prime).unwrap()) {
        let a = random.matrix(field, 128, 200);
        let b = random.matrix(field, 200, 600);
        for isa in Isa::available() {
            let kernel = Kernel { field, isa };
            let whole = kernel.multiply(a.view(), b.view()).unwrap();
            let checks = AtomicUsize::new(0);
            let outcome_with_checks = |allowed: usize| {
                checks.store(0, Relaxed);
                let should_stop = || checks.fetch_add(1, Relaxed) >= allowed;
                let mut out = vec![0; whole.data.len()];
                let finished =
                    kernel.multiply_add_until(a.view(), b.view(), &mut out, &should_stop);
                (finished.unwrap(), out == *whole.data)
            };
            assert_eq!(outcome_with_checks(usize::MAX), (true, true), "{isa:?}");
            let all_checks = checks.load(Relaxed);
            assert!(all_checks > 0, "{isa:?}");
            for allowed in [0, all_checks / 2, all_checks - 1] {
                assert_eq!(outcome_with_checks(allowed), (false, false), "{isa:?}");
            }
        }
    }
}
