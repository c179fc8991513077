//! The one blocking driver: Strassen's products, cache blocks and threads around a micro-kernel.
//!
//! For each product and each slab of the inner dimension, the right factor is packed into panels
//! that all threads share. Each task then packs a block of the left factor's rows, which stays in
//! L2, and sweeps the panels across it tile by tile.

use std::ops::Range;
use std::sync::Mutex;

use rayon::prelude::*;

use super::Kernel;
use super::strassen::{self, Term};
use crate::field::{Buffer, Field, OutOfMemory, View};

/// Every tile has this many rows.
pub const ROWS: usize = 4;
/// No tile has more columns than this.
pub const MAX_COLS: usize = 16;
/// A packed depth is a multiple of this, and a packed line has this many spare words.
pub const LANES: usize = 8;

/// Words of the left factor that one task packs.
const BLOCK_WORDS: usize = 1 << 16;
/// Words of the right factor that are packed at a time.
const SLAB_WORDS: usize = 1 << 20;
/// Panels that one task packs: enough to read the source in long runs.
const PANELS_A_TASK: usize = 32;
/// Products with fewer multiply-adds stay on one thread.
const PARALLEL_FROM: usize = 1 << 22;

/// A tile of the product; a micro-kernel fills the first `COLS` entries of each row.
pub type Tile = [[u64; MAX_COLS]; ROWS];

/// The innermost product: `ROWS` packed lines of A by one packed panel of B.
///
/// A line is `planes` runs of `depth + LANES` words. A panel is `planes` runs of `depth + 1` rows
/// of `COLS` words. The driver puts residues at the start of the first run; the rest is the
/// micro-kernel's to fill.
pub trait Micro: Sync {
    const COLS: usize;
    /// The greatest depth of one call, which the overflow arguments rest on.
    const DEPTH: usize;
    /// Strassen's halving stops before a side falls below this.
    const LEAF: usize;
    /// Each level makes packing half as dear again, so only a slow kernel gains from many.
    const LEVELS: u32;

    fn planes(&self) -> usize {
        1
    }
    fn prepare_line(&self, _line: &mut [u64], _depth: usize) {}
    fn prepare_panel(&self, _panel: &mut [u64], _depth: usize) {}
    fn tile(&self, lines: &[u64], panel: &[u64], depth: usize, tile: &mut Tile);
}

pub struct Job<'a> {
    pub kernel: Kernel,
    pub a: View<'a>,
    pub b: View<'a>,
    pub levels: Option<u32>,
}

/// A sum of equal-sized blocks; `true` marks one that is subtracted.
type Sum<'a> = Vec<(View<'a>, bool)>;

/// One task's rows: the same range in every band of rows that Strassen cuts the output into.
struct Task<'a> {
    rows: Range<usize>,
    bands: Vec<&'a mut [u64]>,
}

/// What the tasks of one step share: a slab of the right factor, and where its product goes.
struct Step<'a, M> {
    kernel: Kernel,
    micro: &'a M,
    depth: usize,
    cols: Range<usize>,
    places: &'a [Term],
    leaf_cols: usize,
    out_cols: usize,
}

impl Job<'_> {
    /// `out` += a·b.
    pub fn run<M: Micro>(&self, micro: &M, out: &mut [u64]) -> Result<(), OutOfMemory> {
        let Self { kernel, a, b, .. } = *self;
        let shortest = a.rows.min(a.cols).min(b.cols);
        let levels = self.levels.unwrap_or((shortest / M::LEAF).max(1).ilog2().min(M::LEVELS));
        let leaf = |len: usize, unit: usize| len.div_ceil(1 << levels).next_multiple_of(unit);
        let (rows, inner, cols) = (leaf(a.rows, ROWS), leaf(a.cols, LANES), leaf(b.cols, M::COLS));

        let small = out.len().saturating_mul(a.cols) < PARALLEL_FROM;
        let threads = if small { 1 } else { rayon::current_num_threads() };
        let depth = even_piece(inner, M::DEPTH, 1, LANES);
        let (line, panel) = (line_len(micro, depth), panel_len(micro, depth));
        let task_rows = even_piece(rows, BLOCK_WORDS / line, threads, ROWS);
        let slab_cols = even_piece(cols, SLAB_WORDS / panel * M::COLS, 1, M::COLS);

        let mut slab = Buffer::zeros(slab_cols / M::COLS * panel)?;
        let blocks = (0..threads).map(|_| Buffer::zeros(task_rows * line).map(Mutex::new));
        let blocks = blocks.collect::<Result<Vec<_>, _>>()?;
        let mut tasks: Vec<Task> =
            pieces(rows, task_rows).map(|rows| Task { rows, bands: Vec::new() }).collect();
        for band in out.chunks_mut(rows * b.cols) {
            for (task, part) in tasks.iter_mut().zip(band.chunks_mut(task_rows * b.cols)) {
                task.bands.push(part);
            }
        }

        for product in strassen::products(levels) {
            for (slab_cols, span) in grid(pieces(cols, slab_cols), pieces(inner, depth)) {
                let right = sum(b, &product.b, (inner, cols), &span, &slab_cols);
                let step = Step {
                    kernel,
                    micro,
                    depth: span.len(),
                    cols: slab_cols,
                    places: &product.c,
                    leaf_cols: cols,
                    out_cols: b.cols,
                };
                let panels = step.pack_right(&right, &mut slab, threads);
                let work = |task: &mut Task| {
                    let left = sum(a, &product.a, (rows, inner), &task.rows, &span);
                    let thread = rayon::current_thread_index().unwrap_or(0);
                    let mut block = blocks[thread % threads].lock().expect("no task panics");
                    step.sweep(step.pack_left(&left, task.rows.len(), &mut block), panels, task);
                };
                match threads {
                    1 => tasks.iter_mut().for_each(work),
                    _ => tasks.par_iter_mut().with_max_len(1).for_each(work),
                }
            }
        }
        Ok(())
    }
}

impl<M: Micro> Step<'_, M> {
    fn pack_right<'s>(&self, right: &Sum, slab: &'s mut [u64], threads: usize) -> &'s [u64] {
        let panel = panel_len(self.micro, self.depth);
        let count = self.cols.len() / M::COLS;
        let group = even_piece(count, PANELS_A_TASK, threads, 1);
        let pack = |(index, panels): (usize, &mut [u64])| {
            let mut row = [0; PANELS_A_TASK * MAX_COLS];
            let row = &mut row[..panels.len() / panel * M::COLS];
            self.kernel.vectorised(
                #[inline(always)]
                || {
                    for k in 0..self.depth {
                        sum_row(self.kernel.field, right, k, index * group * M::COLS, row);
                        for (panel, piece) in
                            panels.chunks_mut(panel).zip(row.chunks_exact(M::COLS))
                        {
                            panel[k * M::COLS..][..M::COLS].copy_from_slice(piece);
                        }
                    }
                },
            );
            for panel in panels.chunks_mut(panel) {
                self.micro.prepare_panel(panel, self.depth);
            }
        };
        let slab = &mut slab[..count * panel];
        match threads {
            1 => slab.chunks_mut(group * panel).enumerate().for_each(pack),
            _ => slab.par_chunks_mut(group * panel).enumerate().for_each(pack),
        }
        slab
    }

    fn pack_left<'s>(&self, left: &Sum, rows: usize, block: &'s mut [u64]) -> &'s [u64] {
        let line = line_len(self.micro, self.depth);
        let block = &mut block[..rows * line];
        self.kernel.vectorised(
            #[inline(always)]
            || {
                for (index, line) in block.chunks_mut(line).enumerate() {
                    sum_row(self.kernel.field, left, index, 0, &mut line[..self.depth]);
                    self.micro.prepare_line(line, self.depth);
                }
            },
        );
        block
    }

    /// Multiplies the packed block by every panel, and adds each tile to its places.
    fn sweep(&self, block: &[u64], panels: &[u64], task: &mut Task) {
        let (field, depth) = (self.kernel.field, self.depth);
        let panels = panels.chunks(panel_len(self.micro, depth));
        let mut tile = [[0; MAX_COLS]; ROWS];
        self.kernel.vectorised(
            #[inline(always)]
            || {
                for (col, panel) in self.cols.clone().step_by(M::COLS).zip(panels) {
                    let lines = block.chunks(ROWS * line_len(self.micro, depth));
                    for (row, lines) in (0..).step_by(ROWS).zip(lines) {
                        self.visit(
                            task,
                            (row, col),
                            #[inline(always)]
                            |out, _, _| prefetch(out),
                        );
                        self.micro.tile(lines, panel, depth, &mut tile);
                        self.visit(
                            task,
                            (row, col),
                            #[inline(always)]
                            |out, index, negative| match out.get_mut(..M::COLS) {
                                Some(whole) => add_signed(field, whole, &tile[index], negative),
                                None => add_signed(field, out, &tile[index], negative),
                            },
                        );
                    }
                }
            },
        );
    }

    /// Calls `each` with every piece of an output row that a tile goes to, the tile's row for it,
    /// and whether it is subtracted. Padding is left out.
    #[inline(always)]
    fn visit(
        &self,
        task: &mut Task,
        (row, col): (usize, usize),
        each: impl Fn(&mut [u64], usize, bool),
    ) {
        for place in self.places {
            let start = place.at.1 * self.leaf_cols + col;
            let width = self.out_cols.saturating_sub(start).min(M::COLS);
            let Some(band) = task.bands.get_mut(place.at.0) else { continue };
            for index in 0..ROWS {
                let start = (row + index) * self.out_cols + start;
                if let Some(out) = band.get_mut(start..start + width) {
                    each(out, index, place.negative);
                }
            }
        }
    }
}

fn line_len<M: Micro>(micro: &M, depth: usize) -> usize {
    micro.planes() * (depth + LANES)
}

fn panel_len<M: Micro>(micro: &M, depth: usize) -> usize {
    micro.planes() * (depth + 1) * M::COLS
}

/// The size, a multiple of `unit`, that cuts `len` into even pieces of about `most` or less, as
/// many for each of `threads`.
fn even_piece(len: usize, most: usize, threads: usize, unit: usize) -> usize {
    let count = len.div_ceil(most).max(1).next_multiple_of(threads);
    len.div_ceil(count).max(1).next_multiple_of(unit)
}

fn grid(
    outer: impl Iterator<Item = Range<usize>>,
    inner: impl Iterator<Item = Range<usize>> + Clone,
) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    outer.flat_map(move |first| inner.clone().map(move |second| (first.clone(), second)))
}

/// 0…`len` in pieces of `size`, the last one shorter.
pub fn pieces(len: usize, size: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..len).step_by(size).map(move |start| start..len.min(start + size))
}

fn sum<'a>(
    matrix: View<'a>,
    terms: &[Term],
    leaf: (usize, usize),
    rows: &Range<usize>,
    cols: &Range<usize>,
) -> Sum<'a> {
    let part = |term: &Term| matrix.block(term.at, leaf).window(rows.clone(), cols.clone());
    terms.iter().map(|term| (part(term), term.negative)).collect()
}

/// Row `index` of a sum, from column `start` on.
#[inline(always)]
fn sum_row(field: Field, sum: &Sum, index: usize, start: usize, out: &mut [u64]) {
    out.fill(0);
    for (block, negative) in sum {
        add_signed(field, out, block.row(index).get(start..).unwrap_or(&[]), *negative);
    }
}

#[inline(always)]
fn add_signed(field: Field, out: &mut [u64], values: &[u64], negative: bool) {
    let pairs = out.iter_mut().zip(values);
    if negative {
        for (out, &value) in pairs {
            *out = field.sub(*out, value);
        }
    } else {
        for (out, &value) in pairs {
            *out = field.add(*out, value);
        }
    }
}

/// Starts loading `words` into L2.
#[inline(always)]
fn prefetch(words: &[u64]) {
    #[cfg(target_arch = "x86_64")]
    for word in words.iter().step_by(LANES) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: every x86-64 has this instruction, and it cannot fault.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(word).cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = words;
}
