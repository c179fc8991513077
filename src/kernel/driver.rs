//! The product on whole 64-bit words: Strassen's products, cache blocks and threads around a micro-kernel.
//!
//! Tasks write disjoint rectangles of the output, the same in each of Strassen's blocks, so they
//! need no locks. For each product and each span of the inner dimension, a task keeps a packed
//! block of the right factor in L2, and passes strips of `ROWS` rows of the left factor across it.
//!
//! Arithmetic leaves the memory system idle, so it hides the traffic: while a strip is multiplied,
//! its places in the output, the next strip and a slice of the next block are fetched.

use std::ops::Range;

use crate::parallel;

use super::cache::{self, Hint, aligned};
use super::strassen::{self, BlockProduct, Term};
use super::{Kernel, pieces};
use crate::field::{Buffer, Field, OutOfMemory, View};

/// Every tile has this many rows.
pub const ROWS: usize = 4;
/// No tile has more columns than this.
pub const MAX_COLS: usize = 16;
/// Words in a cache line. A packed depth is a multiple of it, and a packed line has as many spare.
pub const LANES: usize = 8;

/// Products with fewer multiply-adds stay on one thread.
const PARALLEL_FROM: usize = 1 << 22;
/// A block is made no deeper than leaves it this wide, or packing the left factor would dominate.
const BLOCK_COLS: usize = 256;
/// Rows of one task: enough that packing the right factor costs little.
const TASK_ROWS: usize = 2048;

/// A tile of the product; a micro-kernel fills the first `COLS` entries of each row.
pub type Tile = [[u64; MAX_COLS]; ROWS];

/// The innermost product: `ROWS` packed lines of A by one packed panel of B.
///
/// A line has `depth + LANES` words, and a panel `depth + 1` rows of `COLS` words. The driver puts
/// residues at the start; the rest is the micro-kernel's to fill.
pub trait Micro: Sync {
    const COLS: usize;
    /// The greatest depth of one call, which the overflow arguments rest on.
    const DEPTH: usize;
    /// Strassen's halving stops before a side falls below this, or after `LEVELS` levels. Each
    /// saves an eighth of the arithmetic, and makes packing half as dear again.
    const LEAF: usize;
    const LEVELS: u32;

    fn prepare_line(&self, _line: &mut [u64], _depth: usize) {}
    fn prepare_panel(&self, _panel: &mut [u64], _depth: usize) {}
    /// It should fetch the `hints` a few at a time as it goes.
    fn tile(&self, lines: &[u64], panel: &[u64], depth: usize, hints: &[Hint], tile: &mut Tile);
}

pub struct Job<'a> {
    pub kernel: Kernel,
    pub a: View<'a>,
    pub b: View<'a>,
    pub levels: Option<u32>,
}

/// A rectangle within each of Strassen's blocks.
struct Task<'a> {
    rows: Range<usize>,
    cols: Range<usize>,
    /// By block, row by row, the output there; short or empty where it is padding.
    out: Vec<Vec<&'a mut [u64]>>,
}

/// A sum of equal-sized blocks; `true` marks one that is subtracted.
struct Sum<'a>(Vec<(View<'a>, bool)>);

/// One span of one product, within a task's rectangle.
struct Step<'a> {
    left: Sum<'a>,
    right: Sum<'a>,
    depth: usize,
    places: &'a [Term],
}

/// What all tasks share.
struct Blocking<'a, M> {
    job: &'a Job<'a>,
    micro: &'a M,
    products: Vec<BlockProduct>,
    /// Strassen's blocks along each side, and the rows, depth and columns of each.
    side: usize,
    leaf: [usize; 3],
    depth: usize,
}

impl Job<'_> {
    /// `out` += a·b.
    pub fn run<M: Micro>(&self, micro: &M, out: &mut [u64]) -> Result<(), OutOfMemory> {
        let Self { a, b, .. } = *self;
        let shortest = a.rows.min(a.cols).min(b.cols);
        let levels = self.levels.unwrap_or((shortest / M::LEAF).max(1).ilog2().min(M::LEVELS));
        let side = 1 << levels;
        let leaf @ [rows, inner, cols] = [(a.rows, ROWS), (a.cols, LANES), (b.cols, M::COLS)]
            .map(|(len, unit)| len.div_ceil(side).next_multiple_of(unit));
        let block = block_words();
        let depth = even_piece(inner, inner.div_ceil(M::DEPTH.min(block / BLOCK_COLS)), LANES);
        let plan =
            Blocking { job: self, micro, products: strassen::products(levels), side, leaf, depth };

        let small = out.len().saturating_mul(a.cols) < PARALLEL_FROM;
        let threads = if small { 1 } else { rayon::current_num_threads() };
        let across = cols.div_ceil(block / depth.max(M::DEPTH / 4));
        // More pieces, first across and then down, until the threads have equal shares.
        let across = if across > threads { across.next_multiple_of(threads) } else { across };
        let down = rows.div_ceil(TASK_ROWS).next_multiple_of(threads.div_ceil(across));
        let (height, width) = (even_piece(rows, down, ROWS), even_piece(cols, across, M::COLS));

        let mut tasks = plan.tasks(out, b.cols, (height, width));
        let work = |blocks: &mut Option<Buffer>, task: &mut Task| {
            let len = 2 * width / M::COLS * plan.panel_len(depth);
            let kept = blocks.take().map_or_else(|| Buffer::zeros(len), Ok)?;
            let blocks = blocks.insert(kept);
            self.kernel.vectorised(
                #[inline(always)]
                || plan.work(task, blocks),
            );
            Ok(())
        };
        let group = if threads == 1 { tasks.len() } else { 1 };
        parallel::try_with_scratch(tasks.chunks_mut(group), |blocks, tasks| {
            tasks.iter_mut().try_for_each(|task| work(blocks, task))
        })
    }
}

impl<M: Micro> Blocking<'_, M> {
    fn line_len(&self, depth: usize) -> usize {
        depth + LANES
    }

    fn panel_len(&self, depth: usize) -> usize {
        (depth + 1) * M::COLS
    }

    /// Deals the output, whose rows are `stride` long, out to tasks of the given size.
    fn tasks<'o>(
        &self,
        out: &'o mut [u64],
        stride: usize,
        (height, width): (usize, usize),
    ) -> Vec<Task<'o>> {
        let [rows, _, cols] = self.leaf;
        let task = |rows: &Range<usize>, cols| Task {
            rows: rows.clone(),
            cols,
            out: (0..self.side.pow(2)).map(|_| Vec::new()).collect(),
        };
        let mut tasks: Vec<Task> = pieces(rows, height)
            .flat_map(|rows| pieces(cols, width).map(move |cols| task(&rows, cols)))
            .collect();
        for (index, row) in out.chunks_mut(stride).enumerate() {
            let first = index % rows / height * cols.div_ceil(width);
            for (block, part) in (index / rows * self.side..).zip(row.chunks_mut(cols)) {
                tasks[first..]
                    .iter_mut()
                    .zip(part.chunks_mut(width))
                    .for_each(|(task, piece)| task.out[block].push(piece));
            }
        }
        tasks
    }

    fn steps(&self, rows: Range<usize>, cols: Range<usize>) -> impl Iterator<Item = Step<'_>> {
        let [height, inner, width] = self.leaf;
        let spans = self
            .products
            .iter()
            .flat_map(move |product| pieces(inner, self.depth).map(move |span| (product, span)));
        spans.map(move |(product, span)| Step {
            left: Sum::new(self.job.a, &product.a, (height, inner), &rows, &span),
            right: Sum::new(self.job.b, &product.b, (inner, width), &span, &cols),
            depth: span.len(),
            places: &product.c,
        })
    }

    #[inline(always)]
    fn work(&self, task: &mut Task, blocks: &mut [u64]) {
        let (field, width) = (self.job.kernel.field, task.cols.len());
        let (mut block, mut next_block) = blocks.split_at_mut(blocks.len() / 2);
        let (mut lines, mut strip, mut hints) = (Vec::new(), Vec::new(), Vec::new());
        let lines = aligned(&mut lines, ROWS * self.line_len(self.depth));
        let (strip, mut tile) = (aligned(&mut strip, ROWS * width), [[0; MAX_COLS]; ROWS]);
        let mut steps = self.steps(task.rows.clone(), task.cols.clone()).peekable();
        if let Some(first) = steps.peek() {
            self.pack_right(first, 0..first.depth, &mut strip[..width], block);
        }
        while let Some(step) = steps.next() {
            let (next, panel_len) = (steps.peek(), self.panel_len(step.depth));
            let (lines, panels) = (
                &mut lines[..ROWS * self.line_len(step.depth)],
                &mut block[..width / M::COLS * panel_len],
            );
            for panel in panels.chunks_mut(panel_len) {
                self.micro.prepare_panel(panel, step.depth);
            }
            for rows in pieces(task.rows.len(), ROWS) {
                for (index, line) in rows.clone().zip(lines.chunks_mut(self.line_len(step.depth))) {
                    step.left.row(field, index, &mut line[..step.depth]);
                    self.micro.prepare_line(line, step.depth);
                }
                // Each strip packs its share of the next block.
                let share = |row: usize| next.map_or(0, |next| next.depth * row / task.rows.len());
                let slice = share(rows.start)..share(rows.end);

                hints.clear();
                self.places(task, &step, &rows, |out, _, _| hints.extend(cache::hints(out)));
                step.left.hint(rows.end..rows.end + ROWS, &mut hints);
                next.iter().for_each(|next| next.right.hint(slice.clone(), &mut hints));
                let mut hints = hints.chunks(hints.len().div_ceil(width / M::COLS).max(1));

                for (col, panel) in (0..).step_by(M::COLS).zip(panels.chunks(panel_len)) {
                    self.micro.tile(
                        lines,
                        panel,
                        step.depth,
                        hints.next().unwrap_or(&[]),
                        &mut tile,
                    );
                    for (index, row) in tile.iter().enumerate() {
                        strip[index * width + col..][..M::COLS].copy_from_slice(&row[..M::COLS]);
                    }
                }
                self.places(
                    task,
                    &step,
                    &rows,
                    #[inline(always)]
                    |out, index, negative| {
                        add_signed(field, out, &strip[index * width..], negative)
                    },
                );
                if let Some(next) = next {
                    self.pack_right(next, slice, &mut strip[..width], next_block);
                }
            }
            std::mem::swap(&mut block, &mut next_block);
        }
    }

    /// Packs some rows of a step's right factor into panels, by way of `row`.
    #[inline(always)]
    fn pack_right(&self, step: &Step, rows: Range<usize>, row: &mut [u64], block: &mut [u64]) {
        for index in rows {
            step.right.row(self.job.kernel.field, index, row);
            for (panel, piece) in
                block.chunks_mut(self.panel_len(step.depth)).zip(row.chunks_exact(M::COLS))
            {
                panel[index * M::COLS..][..M::COLS].copy_from_slice(piece);
            }
        }
    }

    /// Calls `each` with every piece of output that a strip goes to, the strip's row for it, and
    /// whether that is subtracted.
    #[inline(always)]
    fn places(
        &self,
        task: &mut Task,
        step: &Step,
        rows: &Range<usize>,
        mut each: impl FnMut(&mut [u64], usize, bool),
    ) {
        for place in step.places {
            let out = task.out[place.at.0 * self.side + place.at.1].iter_mut();
            for (index, out) in out.skip(rows.start).take(ROWS).enumerate() {
                each(out, index, place.negative);
            }
        }
    }
}

impl<'a> Sum<'a> {
    fn new(
        matrix: View<'a>,
        terms: &[Term],
        leaf: (usize, usize),
        rows: &Range<usize>,
        cols: &Range<usize>,
    ) -> Self {
        let part = |term: &Term| matrix.block(term.at, leaf).window(rows.clone(), cols.clone());
        Self(terms.iter().map(|term| (part(term), term.negative)).collect())
    }

    /// The first term of a sum is never subtracted.
    #[inline(always)]
    fn row(&self, field: Field, index: usize, out: &mut [u64]) {
        let first = self.0[0].0.row(index);
        out[..first.len()].copy_from_slice(first);
        out[first.len()..].fill(0);
        for (block, negative) in &self.0[1..] {
            add_signed(field, out, block.row(index), *negative);
        }
    }

    #[inline(always)]
    fn hint(&self, rows: Range<usize>, hints: &mut Vec<Hint>) {
        for (block, _) in &self.0 {
            rows.clone().for_each(|index| hints.extend(cache::hints(block.row(index))));
        }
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

/// The size, a multiple of `unit`, that cuts `len` into at most `count` even pieces.
fn even_piece(len: usize, count: usize, unit: usize) -> usize {
    len.div_ceil(count.max(1)).max(1).next_multiple_of(unit)
}

/// Words in a packed block of the right factor: half of an L2 of 1 or 2 MiB.
fn block_words() -> usize {
    #[cfg(target_arch = "x86_64")]
    {
        // Asked once, since a virtual machine traps the instruction. The top half is L2 in KiB.
        static LARGE_L2: std::sync::LazyLock<bool> =
            std::sync::LazyLock::new(|| std::arch::x86_64::__cpuid(0x8000_0006).ecx >> 16 >= 2048);
        if *LARGE_L2 {
            return 1 << 17;
        }
    }
    1 << 16
}
