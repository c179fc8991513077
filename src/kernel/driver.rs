//! The product on whole 64-bit words: Strassen's products, cache blocks and threads around a micro-kernel.
//!
//! Tasks write disjoint rectangles of the output, the same in each of Strassen's blocks, so they
//! need no locks. For each product and each span of the inner dimension, a task keeps a packed
//! block of the right factor in L2, and passes strips of `ROWS` rows of the left factor across it.
//!
//! Arithmetic leaves the memory system idle, so it hides the traffic: while a strip is multiplied,
//! its places in the output, the next strip and a slice of the next block are fetched.

use std::ops::Range;

use super::cache::{self, Hint, aligned};
use super::strassen::{self, BlockProduct, Term};
use super::{Kernel, ShouldStop, pieces};
use crate::field::{Buffer, Field, OutOfMemory, View};
use crate::parallel;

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

/// A product a·b.
pub struct Job<'a> {
    pub kernel: Kernel,
    pub a: View<'a>,
    pub b: View<'a>,
    /// The levels of Strassen's halving, unless the shape is to decide them.
    pub levels: Option<u32>,
    /// Once it holds, the rest of the product is left out.
    pub should_stop: ShouldStop<'a>,
}

/// A rectangle within each of Strassen's blocks.
struct Task<'a> {
    rows: Range<usize>,
    cols: Range<usize>,
    /// By block, row by row, the output there; short or empty where it is padding.
    out: Vec<Vec<&'a mut [u64]>>,
}

/// A sum of equal-sized blocks.
struct Sum<'a> {
    terms: Vec<SignedBlock<'a>>,
}

struct SignedBlock<'a> {
    block: View<'a>,
    negative: bool,
}

/// One span of one product, within a task's rectangle.
struct Step<'a> {
    left: Sum<'a>,
    right: Sum<'a>,
    depth: usize,
    /// The blocks of the output that the product is added to.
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
        let block_words = block_words();

        // Cut the product into Strassen's blocks, and their inner dimension into spans.
        let shortest = a.rows.min(a.cols).min(b.cols);
        let levels = self.levels.unwrap_or((shortest / M::LEAF).max(1).ilog2().min(M::LEVELS));
        let side = 1 << levels;
        let rows = a.rows.div_ceil(side).next_multiple_of(ROWS);
        let inner = a.cols.div_ceil(side).next_multiple_of(LANES);
        let cols = b.cols.div_ceil(side).next_multiple_of(M::COLS);
        let deepest = M::DEPTH.min(block_words / BLOCK_COLS);
        let depth = even_piece(inner, inner.div_ceil(deepest), LANES);
        let plan = Blocking {
            job: self,
            micro,
            products: strassen::products(levels),
            side,
            leaf: [rows, inner, cols],
            depth,
        };

        // Cut each block of the output into tasks.
        let is_small = out.len().saturating_mul(a.cols) < PARALLEL_FROM;
        let threads = if is_small { 1 } else { parallel::threads() };
        let widest = block_words / depth.max(M::DEPTH / 4);
        let across = cols.div_ceil(widest);
        // More pieces, first across and then down, until the threads have equal shares.
        let across = if across > threads { across.next_multiple_of(threads) } else { across };
        let down = rows.div_ceil(TASK_ROWS).next_multiple_of(threads.div_ceil(across));
        let height = even_piece(rows, down, ROWS);
        let width = even_piece(cols, across, M::COLS);
        let mut tasks = plan.tasks(out, b.cols, (height, width));

        // Each thread keeps room for two packed blocks: the one in use, and the next.
        let blocks_len = 2 * width / M::COLS * plan.panel_len(depth);
        let work = |kept: &mut Option<Buffer>, task: &mut Task| {
            let blocks = Buffer::at_least(kept, blocks_len)?;
            self.kernel.vectorised(
                #[inline(always)]
                || plan.work(task, blocks),
            );
            Ok(())
        };
        // As one group, all the tasks stay on the calling thread.
        let group = if threads == 1 { tasks.len() } else { 1 };
        parallel::try_with_scratch(tasks.chunks_mut(group), |kept, tasks| {
            for task in tasks {
                work(kept, task)?;
            }
            Ok(())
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
        let mut tasks = Vec::new();
        for task_rows in pieces(rows, height) {
            for task_cols in pieces(cols, width) {
                let out = (0..self.side.pow(2)).map(|_| Vec::new()).collect();
                tasks.push(Task { rows: task_rows.clone(), cols: task_cols, out });
            }
        }

        for (index, row) in out.chunks_mut(stride).enumerate() {
            let first_task = index % rows / height * cols.div_ceil(width);
            let first_block = index / rows * self.side;
            for (block, part) in (first_block..).zip(row.chunks_mut(cols)) {
                for (task, piece) in tasks[first_task..].iter_mut().zip(part.chunks_mut(width)) {
                    task.out[block].push(piece);
                }
            }
        }
        tasks
    }

    /// Every span of every product, for the task with these rows and columns.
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

    /// Does one task. `blocks` is room for two packed blocks of the right factor.
    #[inline(always)]
    fn work(&self, task: &mut Task, blocks: &mut [u64]) {
        let field = self.job.kernel.field;
        let width = task.cols.len();
        let (mut block, mut next_block) = blocks.split_at_mut(blocks.len() / 2);
        let mut lines = Vec::new();
        let mut strip = Vec::new();
        let mut hints = Vec::new();
        let lines = aligned(&mut lines, ROWS * self.line_len(self.depth));
        let strip = aligned(&mut strip, ROWS * width);
        let mut tile = [[0; MAX_COLS]; ROWS];

        let mut steps = self.steps(task.rows.clone(), task.cols.clone()).peekable();
        if let Some(first) = steps.peek() {
            self.pack_right(first, 0..first.depth, &mut strip[..width], block);
        }
        while let Some(step) = steps.next() {
            if (self.job.should_stop)() {
                return;
            }
            let next = steps.peek();
            let panel_len = self.panel_len(step.depth);
            let lines = &mut lines[..ROWS * self.line_len(step.depth)];
            let panels = &mut block[..width / M::COLS * panel_len];
            for panel in panels.chunks_mut(panel_len) {
                self.micro.prepare_panel(panel, step.depth);
            }

            for rows in pieces(task.rows.len(), ROWS) {
                // Pack a strip of the left factor.
                for (index, line) in rows.clone().zip(lines.chunks_mut(self.line_len(step.depth))) {
                    step.left.row(field, index, &mut line[..step.depth]);
                    self.micro.prepare_line(line, step.depth);
                }

                // Each strip packs its share of the next block.
                let share = |row: usize| next.map_or(0, |next| next.depth * row / task.rows.len());
                let slice = share(rows.start)..share(rows.end);

                // List what is needed after the arithmetic, and share it out among the tiles.
                hints.clear();
                self.places(task, &step, &rows, |out, _, _| hints.extend(cache::hints(out)));
                step.left.hint(rows.end..rows.end + ROWS, &mut hints);
                if let Some(next) = next {
                    next.right.hint(slice.clone(), &mut hints);
                }
                let hints_per_tile = hints.len().div_ceil(width / M::COLS).max(1);
                let mut hints = hints.chunks(hints_per_tile);

                // Multiply the strip by each panel, and add the result to its places.
                for (col, panel) in (0..).step_by(M::COLS).zip(panels.chunks(panel_len)) {
                    let tile_hints = hints.next().unwrap_or(&[]);
                    self.micro.tile(lines, panel, step.depth, tile_hints, &mut tile);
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
            let panels = block.chunks_mut(self.panel_len(step.depth));
            for (panel, piece) in panels.zip(row.chunks_exact(M::COLS)) {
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
            let (row, col) = place.at;
            let out = task.out[row * self.side + col].iter_mut();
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
        let signed_block = |term: &Term| SignedBlock {
            block: matrix.block(term.at, leaf).window(rows.clone(), cols.clone()),
            negative: term.negative,
        };
        Self { terms: terms.iter().map(signed_block).collect() }
    }

    /// Writes one row of the sum to `out`, padded with zeros. The first term is never subtracted.
    #[inline(always)]
    fn row(&self, field: Field, index: usize, out: &mut [u64]) {
        let first = self.terms[0].block.row(index);
        out[..first.len()].copy_from_slice(first);
        out[first.len()..].fill(0);
        for term in &self.terms[1..] {
            add_signed(field, out, term.block.row(index), term.negative);
        }
    }

    /// Adds hints for these rows of every term.
    #[inline(always)]
    fn hint(&self, rows: Range<usize>, hints: &mut Vec<Hint>) {
        for term in &self.terms {
            for index in rows.clone() {
                hints.extend(cache::hints(term.block.row(index)));
            }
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
