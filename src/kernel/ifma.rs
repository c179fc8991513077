//! Kernels for AVX-512 IFMA, which adds the low or high 52 bits of a 52×52-bit product to a lane.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_slice, pod_read_unaligned};

use super::cache::{Hint, Streams};
use super::driver::{LANES, Micro, ROWS, Tile};
use crate::field::{Field, Word};

/// The widest prime for which the sum of two residues is still a 52-bit factor.
const NARROW_BITS: u32 = 51;
/// Inputs that `combine_add` sums between reductions.
const GROUP: usize = 16;
/// Vectors across a tile.
const VECTORS: usize = 2;

/// Proof that this CPU has AVX-512 F, DQ and IFMA.
#[derive(Clone, Copy, Debug)]
pub struct Ifma(());

impl Ifma {
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512ifma");
        found.then_some(Self(()))
    }

    /// Combines a prefix of `out`, and returns its length.
    pub fn combine_add<W: Word>(
        self,
        field: Field,
        weights: &[u64],
        inputs: &[&[W]],
        out: &mut [u64],
    ) -> usize {
        if field.bits() > NARROW_BITS {
            return 0;
        }
        for (weights, inputs) in weights.chunks(GROUP).zip(Streams::groups(inputs, GROUP)) {
            // SAFETY: `self` proves the features.
            unsafe {
                let done = combine_runs::<4, { 4 * LANES }, W>(field, weights, inputs, out, 0);
                combine_runs::<1, LANES, W>(field, weights, inputs, out, done);
            }
        }
        out.len() / LANES * LANES
    }
}

/// One of the vectors in a run of words, widened.
#[inline]
#[target_feature(enable = "avx512f")]
fn load<W: Word>(words: &[W], vector: usize) -> __m512i {
    let bytes: &[u8] = cast_slice(&words[vector * LANES..][..LANES]);
    match size_of::<W>() {
        1 => _mm512_cvtepu8_epi64(_mm_cvtsi64_si128(pod_read_unaligned(bytes))),
        2 => _mm512_cvtepu16_epi64(pod_read_unaligned(bytes)),
        4 => _mm512_cvtepu32_epi64(pod_read_unaligned(bytes)),
        _ => pod_read_unaligned(bytes),
    }
}

#[inline(always)]
fn store(words: &mut [u64], vector: usize, value: __m512i) {
    words[vector * LANES..][..LANES].copy_from_slice(&cast::<__m512i, [u64; LANES]>(value));
}

/// Eight sums, each worth `low` + `high`·2⁵². A lane holds 4096 halves of products.
#[derive(Clone, Copy)]
struct Sums {
    low: __m512i,
    high: __m512i,
}

impl Sums {
    #[inline]
    #[target_feature(enable = "avx512f")]
    fn new(start: __m512i) -> Self {
        Self { low: start, high: _mm512_setzero_si512() }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn add(&mut self, a: __m512i, b: __m512i) {
        self.low = _mm512_madd52lo_epu64(self.low, a, b);
        self.high = _mm512_madd52hi_epu64(self.high, a, b);
    }

    /// Each sum mod p, for p < 2⁵¹ and sums of at most 2⁶¹·p.
    ///
    /// Five roundings put the floating-point quotient within 5·2⁻⁵³·2⁶¹ + 1 < 2¹¹ of the true
    /// one. So the remainder is below 2⁶² in size, and arithmetic mod 2⁶⁴ finds it exactly. A
    /// second quotient is then off by barely more than ½, which leaves a value in (−p, p).
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    fn reduce(self, field: Field) -> __m512i {
        let prime = _mm512_set1_epi64(field.modulus() as i64);
        let inverse = _mm512_set1_pd(1.0 / field.modulus() as f64);
        let less_multiple = |wrapped: __m512i, estimate: __m512d| {
            let quotient = _mm512_cvtpd_epi64(_mm512_mul_pd(estimate, inverse));
            _mm512_sub_epi64(wrapped, _mm512_mullo_epi64(quotient, prime))
        };

        let low = _mm512_cvtepu64_pd(self.low);
        let high = _mm512_cvtepu64_pd(self.high);
        let estimate = _mm512_fmadd_pd(high, _mm512_set1_pd((1u64 << 52) as f64), low);
        let wrapped = _mm512_add_epi64(self.low, _mm512_slli_epi64::<52>(self.high));
        let rest = less_multiple(wrapped, estimate);
        let rest = less_multiple(rest, _mm512_cvtepi64_pd(rest));
        _mm512_min_epu64(rest, _mm512_add_epi64(rest, prime))
    }
}

/// Combines whole runs of `COUNT` vectors, which have `RUN` words, and returns where it stopped.
/// A sum is below 17p².
#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
fn combine_runs<const COUNT: usize, const RUN: usize, W: Word>(
    field: Field,
    weights: &[u64],
    inputs: Streams<W>,
    out: &mut [u64],
    mut at: usize,
) -> usize {
    for out in out[at..].chunks_exact_mut(RUN) {
        let mut sums = [Sums::new(_mm512_setzero_si512()); COUNT];
        for (vector, sum) in sums.iter_mut().enumerate() {
            sum.low = load(out, vector);
        }
        for (run, &weight) in inputs.runs::<RUN>(at).zip(weights) {
            let weight = _mm512_set1_epi64(weight as i64);
            for (vector, sum) in sums.iter_mut().enumerate() {
                sum.add(weight, load(run, vector));
            }
        }
        for (vector, sum) in sums.into_iter().enumerate() {
            store(out, vector, sum.reduce(field));
        }
        at += RUN;
    }
    at
}

/// The micro-kernel for p < 2⁵¹, with Winograd's pairing:
/// a₀b₀ + a₁b₁ = (a₀+b₁)(a₁+b₀) − a₀a₁ − b₀b₁.
///
/// That trades half the multiplications for additions. The sums of a₀a₁ and of b₀b₁ belong to a
/// line or a column alone, so they are negated mod p once and kept in the spare words.
///
/// Factors are below 2p < 2⁵². At depth 512 a lane takes 256 products and two residues, so a sum
/// is at most 256·(2p−2)² + 2p < 2⁶¹·p, as `Sums::reduce` requires.
pub struct Paired {
    field: Field,
}

impl Paired {
    pub fn new(_proof: Ifma, field: Field) -> Option<Self> {
        (field.bits() <= NARROW_BITS).then_some(Self { field })
    }

    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    fn correct_line(&self, line: &mut [u64], depth: usize) {
        let mut sums = Sums::new(_mm512_setzero_si512());
        for words in line[..depth].chunks_exact(LANES) {
            let words = load(words, 0);
            sums.add(words, _mm512_shuffle_epi32::<_MM_PERM_BADC>(words));
        }
        // Both lanes of a pair hold its product; count the even ones.
        let total = _mm512_mask_reduce_add_epi64(0x55, sums.reduce(self.field)) as u64;
        line[depth] = self.field.sub(0, self.field.reduce(total.into()));
    }

    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    fn correct_panel(&self, panel: &mut [u64], depth: usize) {
        let (rows, spare) = panel.split_at_mut(depth * Self::COLS);
        let mut sums = [Sums::new(_mm512_setzero_si512()); VECTORS];
        for pair in rows.chunks_exact(2 * Self::COLS) {
            for (vector, sum) in sums.iter_mut().enumerate() {
                sum.add(load(pair, vector), load(pair, VECTORS + vector));
            }
        }
        for (vector, sum) in sums.into_iter().enumerate() {
            store(spare, vector, sum.reduce(self.field));
        }
        for word in spare {
            *word = self.field.sub(0, *word);
        }
    }

    #[inline(never)]
    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    fn multiply(
        &self,
        lines: &[u64],
        panel: &[u64],
        depth: usize,
        hints: &[Hint],
        tile: &mut Tile,
    ) {
        let (rows, spare) = panel.split_at(depth * Self::COLS);
        let line = |row: usize| lines[row * (depth + LANES)..].split_at(depth);

        // Each sum starts from the corrections of its line and its column.
        let mut sums = [[Sums::new(_mm512_setzero_si512()); VECTORS]; ROWS];
        for (row, sums) in sums.iter_mut().enumerate() {
            let (_, line_spare) = line(row);
            let correction = _mm512_set1_epi64(line_spare[0] as i64);
            for (vector, sum) in sums.iter_mut().enumerate() {
                sum.low = _mm512_add_epi64(correction, load(spare, vector));
            }
        }

        let lines = [line(0).0, line(1).0, line(2).0, line(3).0];
        each_step::<2, { VECTORS * LANES }>(lines, rows, hints, |pairs, [b0, b1]| {
            for (pair, sums) in pairs.into_iter().zip(&mut sums) {
                let a0 = _mm512_set1_epi64(pair[0] as i64);
                let a1 = _mm512_set1_epi64(pair[1] as i64);
                for (vector, sum) in sums.iter_mut().enumerate() {
                    sum.add(
                        _mm512_add_epi64(a0, load(b1, vector)),
                        _mm512_add_epi64(a1, load(b0, vector)),
                    );
                }
            }
        });

        for (out, sums) in tile.iter_mut().zip(sums) {
            for (vector, sum) in sums.into_iter().enumerate() {
                store(out, vector, sum.reduce(self.field));
            }
        }
    }
}

impl Micro for Paired {
    const COLS: usize = VECTORS * LANES;
    const DEPTH: usize = 512;
    const LEAF: usize = 512;
    const LEVELS: u32 = 2;

    fn prepare_line(&self, line: &mut [u64], depth: usize) {
        // SAFETY: `Paired::new` took proof of the features.
        unsafe { self.correct_line(line, depth) }
    }

    fn prepare_panel(&self, panel: &mut [u64], depth: usize) {
        // SAFETY: `Paired::new` took proof of the features.
        unsafe { self.correct_panel(panel, depth) }
    }

    fn tile(&self, lines: &[u64], panel: &[u64], depth: usize, hints: &[Hint], tile: &mut Tile) {
        // SAFETY: `Paired::new` took proof of the features.
        unsafe { self.multiply(lines, panel, depth, hints, tile) }
    }
}

/// The loop of a vector micro-kernel: calls `step` with the next `SPAN` words of each line and as
/// many rows of the panel, while it draws the panel into L1 and the `hints` into L2.
#[inline(always)]
fn each_step<const SPAN: usize, const COLS: usize>(
    lines: [&[u64]; ROWS],
    panel: &[u64],
    hints: &[Hint],
    mut step: impl FnMut([&[u64; SPAN]; ROWS], &[[u64; COLS]; SPAN]),
) {
    /// Rows between two hints. Any denser, and they would hold up the panel on its way from L2.
    const RUN: usize = 4;
    /// How far ahead the panel is fetched, in words.
    const AHEAD: usize = 256;

    let [a, b, c, d] = lines.map(|line| line.as_chunks::<RUN>().0);
    let (panel_rows, _) = panel.as_chunks::<COLS>();
    let (panel_runs, _) = panel_rows.as_chunks::<RUN>();
    let runs = a.iter().zip(b).zip(c).zip(d).zip(panel_runs);
    for (index, ((((a, b), c), d), rows)) in runs.enumerate() {
        if let Some(hint) = hints.get(index) {
            hint.fetch();
        }
        let (spans, _) = rows.as_chunks::<SPAN>();
        for (at, rows) in spans.iter().enumerate() {
            for words in rows.as_flattened().chunks(LANES) {
                // SAFETY: every x86-64 has this instruction, and no address makes it fault.
                unsafe { _mm_prefetch::<_MM_HINT_T0>(words.as_ptr().wrapping_add(AHEAD).cast()) };
            }
            let words = [
                &a.as_chunks().0[at],
                &b.as_chunks().0[at],
                &c.as_chunks().0[at],
                &d.as_chunks().0[at],
            ];
            step(words, rows);
        }
    }
}
