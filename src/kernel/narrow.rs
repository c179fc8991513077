//! Combining words of 2 and 4 bytes at their own width, on 16-bit multiply-adds.

use bytemuck::{Zeroable, cast_slice, pod_read_unaligned};

use super::cache::Streams;
use super::lanes::Lanes;
use super::small::{Small, pair};
use crate::field::{Field, Runs, Word};

/// Inputs that are summed in 32-bit lanes at a time.
const GROUP: usize = 16;
/// Words of each input that it takes at a time, and then for what is left. They fill whole vectors.
const LONG_RUN: usize = 64;
const SHORT_RUN: usize = 16;

/// Adds Σ `weights[i]`·`inputs[i]` to a prefix of `out` and returns its length, if the words are narrow
/// and the modulus suits them.
pub fn combine_add<W: Word>(
    isa: impl Lanes,
    field: Field,
    weights: &[u64],
    inputs: &[&[W]],
    out: &mut [u64],
) -> Option<usize> {
    match (W::runs(inputs), field.modulus().ilog2()) {
        (Runs::Quarter(inputs), ..16) => Some(combine_quarters(isa, field, weights, inputs, out)),
        (Runs::Half(inputs), 16..32) if inputs.len() <= 1 << 12 => {
            Some(combine_halves(isa, field, weights, inputs, out))
        }
        _ => None,
    }
}

fn combine_quarters(
    isa: impl Lanes,
    field: Field,
    weights: &[u64],
    inputs: &[&[u16]],
    out: &mut [u64],
) -> usize {
    let small = Small::new(field.modulus());
    isa.vectorised(
        #[inline(always)]
        move || {
            for (weights, inputs) in weights.chunks(GROUP).zip(Streams::groups(inputs, GROUP)) {
                let mut pairs = [0; GROUP];
                for (pair, &weight) in pairs.iter_mut().zip(weights) {
                    *pair = small.for_bytes(weight as u16);
                }
                let done = combine_runs::<_, LONG_RUN>(isa, small, &pairs, inputs, out, 0);
                combine_runs::<_, SHORT_RUN>(isa, small, &pairs, inputs, out, done);
            }
            out.len() / SHORT_RUN * SHORT_RUN
        },
    )
}

/// Combines whole runs from `at` on, and returns where it stopped.
///
/// A word's bytes meet the pair (w, 256w), so sixteen inputs keep a sum below 2¹² times the modulus.
#[inline(always)]
fn combine_runs<L: Lanes, const RUN: usize>(
    isa: L,
    small: Small,
    pairs: &[i32; GROUP],
    inputs: Streams<u16>,
    out: &mut [u64],
    mut at: usize,
) -> usize {
    let (runs, _) = out[at..].as_chunks_mut::<RUN>();
    for out in runs {
        let mut sums = [L::Vector::zeroed(); LONG_RUN / 8];
        for (run, &pair) in inputs.runs::<RUN>(at).zip(pairs) {
            for (sum, words) in sums.iter_mut().zip(run.chunks_exact(L::LANES)) {
                *sum = isa.multiply_add(*sum, isa.splat(pair), isa.bytes(words));
            }
        }
        for (out, &sum) in out.iter_mut().zip(cast_slice::<_, i32>(&sums)) {
            *out = small.reduce(sum + *out as i32).into();
        }
        at += RUN;
    }
    at
}

/// For a modulus from 2¹⁶ to 2³², and at most 2¹² inputs.
///
/// With 2¹⁵ taken off each, a word's halves meet the pair (w, 2¹⁶w), whose numbers are cut into three
/// limbs of at most 2¹⁰ in size. So sixteen inputs keep each sum within 2³⁰. Those are joined in `out`,
/// which stays within 2²⁸ times the modulus of where it started, and is reduced once.
fn combine_halves<L: Lanes>(
    isa: L,
    field: Field,
    weights: &[u64],
    inputs: &[&[u32]],
    out: &mut [u64],
) -> usize {
    const LIMB_BITS: usize = 11;
    /// Adding this raises each limb by 2¹⁰, so that none is negative.
    const LIMB_BIAS: i64 = (1 << 10) * (1 + (1 << LIMB_BITS) + (1 << (2 * LIMB_BITS)));
    /// The low bits of this plus n, as a float, are the integer n.
    const ROUNDER: f64 = (1_u64 << 52) as f64;

    let modulus = field.modulus();
    let (runs, _) = out.as_chunks_mut::<SHORT_RUN>();
    let limb = |weight: u64, index: usize| {
        let raised = field.signed(weight) + LIMB_BIAS;
        let raised_limb = (raised >> (index * LIMB_BITS)) & 0x7ff;
        (raised_limb - (1 << 10)) as u16
    };
    isa.vectorised(
        #[inline(always)]
        move || {
            for (weights, inputs) in weights.chunks(GROUP).zip(Streams::groups(inputs, GROUP)) {
                let mut pairs = [[0; 3]; GROUP];
                for (pairs, &weight) in pairs.iter_mut().zip(weights) {
                    let shifted = field.mul(weight, 1 << 16);
                    *pairs = [0, 1, 2].map(|index| pair(limb(weight, index), limb(shifted, index)));
                }

                for (index, out) in runs.iter_mut().enumerate() {
                    let mut sums = [[L::Vector::zeroed(); SHORT_RUN / 8]; 3];
                    for (run, pairs) in inputs.runs::<SHORT_RUN>(index * SHORT_RUN).zip(&pairs) {
                        for (vector, words) in run.chunks_exact(L::LANES).enumerate() {
                            let words = pod_read_unaligned(cast_slice(words));
                            let halves = isa.xor(words, isa.splat(pair(1 << 15, 1 << 15)));
                            for (sums, &pair) in sums.iter_mut().zip(pairs) {
                                sums[vector] =
                                    isa.multiply_add(sums[vector], isa.splat(pair), halves);
                            }
                        }
                    }

                    // Join the sums of the three limbs.
                    let [low, middle, high] =
                        sums.each_ref().map(|sums| cast_slice::<_, i32>(sums));
                    for (at, out) in out.iter_mut().enumerate() {
                        let upper = i64::from(middle[at]) + (i64::from(high[at]) << LIMB_BITS);
                        *out = out.wrapping_add_signed(i64::from(low[at]) + (upper << LIMB_BITS));
                    }
                }
            }

            // What was taken off the words goes back, with a multiple of the modulus that makes all positive.
            let taken = field.reduce(u128::from(weights.iter().sum::<u64>()) * 0x8000_8000);
            let offset = taken + (modulus << 28);
            let inverse = 1024.0 / modulus as f64;
            for out in runs.as_flattened_mut() {
                let sum = out.wrapping_add(offset);
                let top = f64::from_bits(sum >> 10 | ROUNDER.to_bits()) - ROUNDER;
                let quotient = (top * inverse + ROUNDER).to_bits() as u32;
                let multiple = u64::from(quotient) * u64::from(modulus as u32);
                *out = field.lift(sum.wrapping_sub(multiple) as i64);
            }
            runs.len() * SHORT_RUN
        },
    )
}
