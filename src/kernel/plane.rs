//! The product of two matrices modulo one small number: Strassen's recursion around cache blocks.

use super::cache::{aligned, fetch_all};
use super::small::{Small, pair};
use super::{ShouldStop, pieces};
use crate::field::View;

/// Pairs along the inner dimension of a packed block.
const BLOCK_STEPS: usize = 256;
/// Pairs in a packed block of the right factor, which stays in L2.
const BLOCK_PAIRS: usize = 1 << 16;
/// No block is wider than this, so that a strip of sums stays in L1.
const BLOCK_COLS: usize = 512;

/// How many residues ahead a matrix is fetched.
const AHEAD: usize = 1024;

/// Instructions that multiply 16-bit numbers. A value is proof that this CPU has them.
///
/// A *pair* is two signed numbers in 32 bits. A step multiplies two pairs, number by number, and adds
/// both products to a sum.
pub trait Tiles: Copy {
    const ROWS: usize;
    const COLS: usize;
    /// Strassen's halving stops before a side falls below this.
    const LEAF: usize = 256;

    fn rows(self) -> usize {
        Self::ROWS
    }

    /// How often a product whose shortest side is this long is halved.
    fn levels(self, side: usize) -> u32 {
        (side / Self::LEAF).max(1).ilog2()
    }

    /// Runs `work` with these instructions switched on. Mark the closure `#[inline(always)]`.
    fn vectorised<R>(self, work: impl FnOnce() -> R) -> R;

    /// Fills the first columns of `out`, whose rows are `stride` apart, with shrunk sums.
    /// `lines` has `ROWS` runs of a pair for each step, and `panel` has `COLS` pairs for each step.
    fn tile(self, small: Small, lines: &[i32], panel: &[i32], out: &mut [i32], stride: usize);
}

/// Rows of residues that are `stride` apart.
pub struct Rows<'a> {
    pub data: &'a mut [u16],
    pub stride: usize,
}

impl Rows<'_> {
    #[inline(always)]
    fn at(&mut self, (row, col): (usize, usize)) -> Rows<'_> {
        Rows { data: &mut self.data[row * self.stride + col..], stride: self.stride }
    }

    /// Calls `each` with one place in all four quadrants, and that place of `other`.
    #[inline(always)]
    fn each_place(&mut self, isa: impl Tiles, other: View<u16>, each: impl Fn([&mut u16; 4], u16)) {
        let (upper, lower) = self.data.split_at_mut(other.rows * self.stride);
        let rows = upper.chunks_mut(self.stride).zip(lower.chunks_mut(self.stride));
        isa.vectorised(
            #[inline(always)]
            move || {
                for (index, (upper, lower)) in rows.enumerate() {
                    let (c11, c12) = upper.split_at_mut(other.cols);
                    let (c21, c22) = lower.split_at_mut(other.cols);
                    each_in_rows(c11, c12, c21, c22, next_row(other, index), &each);
                }
            },
        );
    }
}

/// As parameters, the rows are known not to overlap, so the loop vectorises.
#[inline(always)]
fn each_in_rows(
    a: &mut [u16],
    b: &mut [u16],
    c: &mut [u16],
    d: &mut [u16],
    other: &[u16],
    each: impl Fn([&mut u16; 4], u16),
) {
    let len = other.len();
    let a = &mut a[..len];
    let b = &mut b[..len];
    let c = &mut c[..len];
    let d = &mut d[..len];
    for at in 0..len {
        each([&mut a[at], &mut b[at], &mut c[at], &mut d[at]], other[at]);
    }
}

/// Replaces each residue in `room` by a function of it and of that place in two matrices.
#[inline(always)]
fn mix<'a>(
    isa: impl Tiles,
    room: &'a mut [u16],
    [p, q]: [View<u16>; 2],
    function: impl Fn(u16, u16, u16) -> u16,
) -> View<'a, u16> {
    let room = &mut room[..p.rows * p.cols];
    let rows = room.chunks_mut(p.cols);
    isa.vectorised(
        #[inline(always)]
        move || {
            for (index, row) in rows.enumerate() {
                let places = row.iter_mut().zip(next_row(p, index)).zip(next_row(q, index));
                for ((out, &p), &q) in places {
                    *out = function(*out, p, q);
                }
            }
        },
    );
    View::new(p.rows, p.cols, room)
}

/// Room for packed factors and their sums.
#[derive(Default)]
pub struct Packed {
    lines: Vec<i32>,
    block: Vec<i32>,
    strip: Vec<i32>,
}

/// What the product of one plane needs.
pub struct Plane<'a, T> {
    pub isa: T,
    pub small: Small,
    pub packed: &'a mut Packed,
    pub should_stop: ShouldStop<'a>,
}

/// A product was given up part way.
pub struct Stopped;

/// The residues that [`Plane::multiply`] needs for its sums and products of quadrants.
pub fn spare_len([rows, inner, cols]: [usize; 3], levels: u32) -> usize {
    (1..=levels).map(|level| (rows * inner.max(cols) + inner * cols) >> (2 * level)).sum()
}

impl<T: Tiles> Plane<'_, T> {
    /// `out` = a·b, by Winograd's form of Strassen's products. Each side can be halved `levels` times.
    ///
    /// The order is Boyer, Dumas, Pernet and Zhou's, which keeps most results in `out` itself.
    pub fn multiply(
        &mut self,
        a: View<u16>,
        b: View<u16>,
        mut out: Rows,
        levels: u32,
        spare: &mut [u16],
    ) -> Result<(), Stopped> {
        let Some(levels) = levels.checked_sub(1) else {
            return self.isa.vectorised(
                #[inline(always)]
                || self.blocked(a, b, out),
            );
        };

        let isa = self.isa;
        let small = self.small;
        let rows = a.rows / 2;
        let inner = a.cols / 2;
        let cols = b.cols / 2;
        let corners = [(0, 0), (0, 1), (1, 0), (1, 1)];
        let [a11, a12, a21, a22] = corners.map(|at| a.block(at, (rows, inner)));
        let [b11, b12, b21, b22] = corners.map(|at| b.block(at, (inner, cols)));
        let [c11, c12, c21, c22] = corners.map(|(row, col)| (row * rows, col * cols));

        // x holds each sum s of quadrants of a in turn, and y each sum t of quadrants of b.
        let (x, spare) = spare.split_at_mut(rows * inner.max(cols));
        let (y, spare) = spare.split_at_mut(inner * cols);
        let mut product =
            |a: View<u16>, b: View<u16>, out: Rows| self.multiply(a, b, out, levels, spare);

        // c21 = (a11 − a21)(b22 − b12)
        let s = mix(isa, x, [a11, a21], move |_, p, q| small.sub(p, q));
        let t = mix(isa, y, [b22, b12], move |_, p, q| small.sub(p, q));
        product(s, t, out.at(c21))?;

        // c22 = (a21 + a22)(b12 − b11)
        let s = mix(isa, x, [a21, a22], move |_, p, q| small.add(p, q));
        let t = mix(isa, y, [b12, b11], move |_, p, q| small.sub(p, q));
        product(s, t, out.at(c22))?;

        // c12 = (s − a11)(b22 − t)
        let s = mix(isa, x, [a11; 2], move |s, p, _| small.sub(s, p));
        let t = mix(isa, y, [b22; 2], move |t, p, _| small.sub(p, t));
        product(s, t, out.at(c12))?;

        // c11 = (a12 − s)·b22
        let s = mix(isa, x, [a12; 2], move |s, p, _| small.sub(p, s));
        product(s, b22, out.at(c11))?;

        // a11·b11 goes to x. The five products so far finish c12 and c22.
        product(a11, b11, Rows { data: x, stride: cols })?;
        let first = View::new(rows, cols, &x[..rows * cols]);
        out.each_place(
            isa,
            first,
            #[inline(always)]
            move |[c11, c12, c21, c22], first| {
                let shared = small.add(first, *c12);
                *c21 = small.add(shared, *c21);
                *c12 = small.add(small.add(shared, *c22), *c11);
                *c22 = small.add(*c21, *c22);
            },
        );

        // Taking off a22·(t − b21) finishes c21.
        let t = mix(isa, y, [b21; 2], move |t, p, _| small.sub(t, p));
        product(a22, t, out.at(c11))?;
        out.each_place(
            isa,
            first,
            #[inline(always)]
            move |[c11, _, c21, _], _| *c21 = small.sub(*c21, *c11),
        );

        // c11 = a12·b21 + a11·b11
        product(a12, b21, out.at(c11))?;
        out.each_place(
            isa,
            first,
            #[inline(always)]
            move |[c11, ..], first| *c11 = small.add(*c11, first),
        );
        Ok(())
    }

    /// Keeps a packed block of the right factor in L2, and passes strips of the left one across it.
    #[inline(always)]
    fn blocked(&mut self, a: View<u16>, b: View<u16>, mut out: Rows) -> Result<(), Stopped> {
        let isa = self.isa;
        let small = self.small;
        let inner = a.cols;
        let per_step = if small.cuts_bytes() { 1 } else { 2 };
        let spans = inner.div_ceil(per_step * BLOCK_STEPS).max(1);
        let depth = inner.div_ceil(spans).max(1).next_multiple_of(2);
        let width = BLOCK_COLS.min(BLOCK_PAIRS * per_step / depth).next_multiple_of(T::COLS);

        let Packed { lines, block, strip } = self.packed;
        for cols in pieces(b.cols, width) {
            if (self.should_stop)() {
                return Err(Stopped);
            }
            let width = cols.len().next_multiple_of(T::COLS);
            let strip = aligned(strip, T::ROWS * width);
            for span in pieces(inner, depth) {
                let steps = span.len().div_ceil(per_step);
                let lines = aligned(lines, T::ROWS * steps);
                let block = aligned(block, (steps + 1) * width);
                Self::pack_right(small, b.window(span.clone(), cols.clone()), steps, block);

                // The first span replaces what `out` holds, and the others add to it.
                let kept_bits = if span.start == 0 { 0 } else { u16::MAX };
                let left = a.window(0..a.rows, span);
                for rows in pieces(a.rows, T::ROWS) {
                    for (index, line) in (rows.start..).zip(lines.chunks_mut(steps)) {
                        pack_line(small, left.row(index), line);
                    }

                    // The first tiles each fetch a row of the next strip and one of the output.
                    for (index, panel) in block.chunks((steps + 1) * T::COLS).enumerate() {
                        if index < rows.len() {
                            fetch_all(left.row(rows.end + index));
                            fetch_all(&out.at((rows.start + index, cols.start)).data[..cols.len()]);
                        }
                        let panel = &panel[..steps * T::COLS];
                        isa.tile(small, lines, panel, &mut strip[index * T::COLS..], width);
                    }

                    for (index, sums) in rows.zip(strip.chunks(width)) {
                        let row = &mut out.at((index, cols.start)).data[..cols.len()];
                        for (out, &sum) in row.iter_mut().zip(sums) {
                            *out = small.reduce(sum + i32::from(*out & kept_bits));
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Packs panels of `COLS` columns, each with a row of pairs for each step. A spare row keeps
    /// the panels out of each other's places in the cache.
    #[inline(always)]
    fn pack_right(small: Small, b: View<u16>, steps: usize, block: &mut [i32]) {
        let mut pairs = [0; 2 * BLOCK_COLS];
        for step in 0..steps {
            if small.cuts_bytes() {
                for (out, &x) in pairs.iter_mut().zip(next_row(b, step)) {
                    *out = pair(x & 0xff, x >> 8);
                }
            } else {
                // A last row alone is paired with itself, and meets a zero of the left factor.
                let first = next_row(b, 2 * step);
                let second = next_row(b, (2 * step + 1).min(b.rows - 1));
                for ((out, &x), &y) in pairs.iter_mut().zip(first).zip(second) {
                    *out = pair(small.centred(x), small.centred(y));
                }
            }
            let panels = block.chunks_mut((steps + 1) * T::COLS);
            for (panel, pairs) in panels.zip(pairs.chunks_exact(T::COLS)) {
                panel[step * T::COLS..][..T::COLS].copy_from_slice(pairs);
            }
        }
    }
}

/// A row of a matrix that is read in order. One further on is fetched meanwhile.
#[inline(always)]
fn next_row(matrix: View<'_, u16>, index: usize) -> &[u16] {
    fetch_all(matrix.row(index + AHEAD.div_ceil(matrix.cols)));
    matrix.row(index)
}

/// Packs a row of the left factor as pairs, padded with zeros.
#[inline(always)]
fn pack_line(small: Small, row: &[u16], line: &mut [i32]) {
    if small.cuts_bytes() {
        for (out, &x) in line.iter_mut().zip(row) {
            *out = small.for_bytes(x);
        }
        line[row.len()..].fill(0);
    } else {
        let line: &mut [u16] = bytemuck::cast_slice_mut(line);
        for (out, &x) in line.iter_mut().zip(row) {
            *out = small.centred(x);
        }
        line[row.len()..].fill(0);
    }
}
