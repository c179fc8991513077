//! One pass over a shard, for the slots of one query or of several.

use std::ops::Range;

use super::fold::pieces_of;
use super::slice::Region;
use super::{Blocks, Fold, ServeError};
use crate::field::{Buffer, Elements, Matrix, View};
use crate::kernel::{Kernel, WHOLE_WORDS_FROM, Workspace};
use crate::reed_solomon::Side;
use crate::strategy::{QuerySpec, Role};
use crate::{Result, parallel};

/// The folded right factors are made in slabs of rows, which together have between these numbers of
/// elements. A slab as deep as the left factor is tall keeps the product at full speed.
pub const SLAB_ELEMENTS: [usize; 2] = [1 << 18, 1 << 24];
const SHALLOWEST_SLAB: usize = 512;
/// Below `WHOLE_WORDS_FROM` rows, a product gains more from a slab that stays in the cache.
const SHALLOWEST_CACHED_SLAB: usize = 16;
/// Clients choose the number of slots, so they must not multiply the memory that a pass takes. At
/// most this many are folded together.
pub const SLOTS_AT_ONCE: usize = 256;
/// The slabs of several slots, on all threads together, may have this many elements, or else as many
/// as their answers.
const SHARED_SLAB_ELEMENTS: usize = 1 << 21;

/// Left factors with fewer rows than this are too short to share between threads.
const THIN_ROWS: usize = 16;
/// With up to this many rows in all, they may multiply the blocks before those are folded. That reads
/// the shard in order, and has no folds to write.
const MOST_ROWS_MULTIPLIED_FIRST: usize = 31;
/// The most elements in a slot's slab of 2-byte words, which stays in L2 while the shard streams past.
const NARROW_SLAB: usize = 1 << 14;
/// Narrower blocks are multiplied too slowly to be multiplied before they are folded.
const WIDE_BLOCK: usize = 256;

/// How a query uses the blocks of a shard. Queries with the same method can share a pass.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Method {
    operation: Operation,
    /// The bands of columns that a block is folded in.
    bands: usize,
    /// A slot takes every `stride`-th block.
    stride: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    /// The fold is the answer, as in a fetch or a lookup.
    Fold,
    /// A left factor multiplies the fold.
    MultiplyFold,
    /// Each block is multiplied by a share of its own.
    MultiplyEach,
}

impl Method {
    pub fn of(spec: &QuerySpec) -> Self {
        let parts = spec.parts();
        let last = &parts[parts.len() - 1];
        let operation = if last.role == Role::Shares {
            Operation::MultiplyEach
        } else if parts.len() == 1 {
            Operation::Fold
        } else {
            Operation::MultiplyFold
        };
        let bands = if last.role == Role::Selectors { last.dimensions[1] } else { 1 };
        Self { operation, bands, stride: spec.slots.stride }
    }

    pub fn has_left_factors(self) -> bool {
        self.operation != Operation::Fold
    }
}

/// Matrices of one shape, one below the other.
#[derive(Clone, Copy)]
pub struct Stack<'a> {
    pub rows: usize,
    pub cols: usize,
    pub elements: &'a [u64],
}

impl<'a> Stack<'a> {
    fn get(self, index: usize) -> View<'a> {
        let len = self.rows * self.cols;
        View::new(self.rows, self.cols, &self.elements[index * len..][..len])
    }
}

/// One answer that a pass works out.
struct Slot<'a> {
    /// The index of its left factor in the pass.
    left: usize,
    selectors: &'a [u64],
    answer: &'a mut [u64],
}

/// The answers that are to be worked out together.
pub struct Pass<'a> {
    work: Work<'a>,
    /// For each subset of the blocks, the slots that choose among it.
    subsets: Vec<Vec<Slot<'a>>>,
}

/// What all the slots of a pass have in common.
struct Work<'a> {
    kernel: Kernel,
    blocks: Blocks<'a>,
    /// What is being read of them.
    region: Region,
    method: Method,
    /// Each is one left factor, or else one slot's shares for all the blocks of its subset.
    lefts: Vec<Stack<'a>>,
    slot_count: usize,
}

impl<'a> Pass<'a> {
    pub fn new(kernel: Kernel, blocks: Blocks<'a>, method: Method) -> Self {
        let region = Region { blocks: 0..0, rows: 0..0 };
        let work = Work { kernel, blocks, region, method, lefts: Vec::new(), slot_count: 0 };
        Self { work, subsets: (0..method.stride).map(|_| Vec::new()).collect() }
    }

    /// Adds the slots of a query that has the pass's method. `lefts` are all its left factors, if it
    /// has any. `answers` must be zero, and gets each slot's answer, one below the other.
    pub fn add(
        &mut self,
        spec: &QuerySpec,
        query: &'a [u64],
        lefts: Option<Stack<'a>>,
        answers: &'a mut [u64],
    ) {
        let parts = spec.cut(query);
        let (first, _) = &parts[0];
        let (last, selectors) = &parts[parts.len() - 1];
        let has_own_shares = self.work.method.operation == Operation::MultiplyEach;

        let first_left = self.work.lefts.len();
        if let Some(all) = lefts {
            let instances = all.elements.chunks(all.elements.len() / first.instances);
            self.work.lefts.extend(instances.map(|elements| Stack { elements, ..all }));
        }

        let answers = answers.chunks_mut(answers.len() / spec.slot_count());
        for (slot, (answer, selectors)) in answers.zip(selectors.chunks(last.len())).enumerate() {
            let instance = if has_own_shares { slot } else { spec.left_instance(slot) };
            let selection = slot / spec.scheme.rounds();
            let subset = &mut self.subsets[selection % spec.slots.stride];
            subset.push(Slot { left: first_left + instance, selectors, answer });
        }
        self.work.slot_count += spec.slot_count();
    }

    /// Works out every answer.
    pub fn run(self) -> Result<()> {
        let Self { mut work, mut subsets } = self;
        for region in work.blocks.regions() {
            work.region = region;
            work.add_region(&mut subsets)?;
        }
        Ok(())
    }
}

impl<'a> Work<'a> {
    /// Adds what the region gives to every answer.
    fn add_region(&self, subsets: &mut [Vec<Slot<'a>>]) -> Result<()> {
        if self.pays_to_multiply_first(&subsets[0]) {
            return self.fold_products(&mut subsets[0]);
        }
        let subsets = subsets.iter_mut().enumerate();
        let with_blocks = subsets.filter(|(subset, _)| !self.places(*subset).is_empty());
        parallel::try_with_scratch(with_blocks, |slabs, (subset, slots)| {
            if self.method.operation == Operation::MultiplyEach {
                return self.multiply_each(subset, slots);
            }
            for slots in slots.chunks_mut(SLOTS_AT_ONCE) {
                let fold = self.fold(subset, slots);
                if self.method.operation == Operation::Fold {
                    self.fill_with_fold(&fold, slots)?;
                } else if self.is_narrow(slots) {
                    self.multiply_by_narrow_fold(&fold, slots)?;
                } else {
                    self.multiply_by_fold(&fold, slots, slabs)?;
                }
            }
            Ok(())
        })
    }

    /// The places in a subset of those of its blocks that are in the region.
    fn places(&self, subset: usize) -> Range<usize> {
        let before = |block: usize| block.saturating_sub(subset).div_ceil(self.method.stride);
        before(self.region.blocks.start)..before(self.region.blocks.end)
    }

    /// No other region has these rows of the answers.
    fn fill_with_fold(&self, fold: &Fold, slots: &mut [Slot]) -> Result<()> {
        let (_, cols) = fold.shape();
        let range = self.region.rows.start * cols..self.region.rows.end * cols;
        fold.fill(range.start, slots.iter_mut().map(|slot| &mut slot.answer[range.clone()]))
    }

    /// A tall product takes long and reads nothing of the shard, so it checks an empty range meanwhile.
    /// That fails only once the work is no longer wanted.
    fn multiply_add(&self, left: View, right: View, answer: &mut [u64]) -> Result<()> {
        let should_stop = || (self.blocks.check)(0..0).is_err();
        let has_finished = self.kernel.multiply_add_until(left, right, answer, &should_stop)?;
        if has_finished { Ok(()) } else { Err(ServeError::Cancelled.into()) }
    }

    fn rows_of(&self, slot: &Slot) -> usize {
        self.lefts[slot.left].rows
    }

    fn fold(&self, subset: usize, slots: &[Slot]) -> Fold<'a> {
        let places = self.places(subset);
        let terms = places.start * self.method.bands..places.end * self.method.bands;
        let selectors: Vec<&[u64]> =
            slots.iter().map(|slot| &slot.selectors[terms.clone()]).collect();
        Fold {
            kernel: self.kernel,
            blocks: self.blocks,
            side: Side::Right,
            bands: self.method.bands,
            first: subset + places.start * self.method.stride,
            step: self.method.stride,
            weights: Matrix::new(slots.len(), selectors[0].len(), selectors.concat()),
        }
    }

    /// Whether it is less work to multiply every block by all the left factors, and fold the
    /// products. So it is with many picks and few rows.
    fn pays_to_multiply_first(&self, slots: &[Slot]) -> bool {
        let (_, cols) = self.blocks.shape;
        let all_rows: usize = self.lefts.iter().map(|left| left.rows).sum();
        let plain = Method { operation: Operation::MultiplyFold, bands: 1, stride: 1 };
        let is_possible = self.method == plain && cols >= WIDE_BLOCK;
        let has_work_for_all = self.region.blocks.len() >= parallel::threads();
        if !is_possible || !has_work_for_all || all_rows > MOST_ROWS_MULTIPLIED_FIRST {
            return false;
        }

        // The multiply-adds for one column, either way.
        let count = self.region.blocks.len() as f64;
        let inner = self.region.rows.len() as f64;
        let answer_rows = slots.iter().map(|slot| self.rows_of(slot)).sum::<usize>() as f64;
        let multiplying_first = count * (all_rows as f64 * inner + answer_rows);
        let folding_first = inner * (count * slots.len() as f64 + answer_rows);
        multiplying_first <= folding_first
    }

    /// Multiplies a batch of blocks by all the left factors, adds those products to each slot's
    /// answer under its selectors, and goes on to the next batch.
    fn fold_products(&self, slots: &mut [Slot]) -> Result<()> {
        let blocks = self.blocks;
        let (inner, cols) = blocks.shape;
        let mut stacked = Vec::new();
        // Where the product of each left factor lies in that of all.
        let mut places: Vec<Range<usize>> = Vec::new();
        for left in &self.lefts {
            let start = stacked.len() / inner * cols;
            places.push(start..start + left.rows * cols);
            stacked.extend(left.elements);
        }
        let lefts = View::new(stacked.len() / inner, inner, &stacked);

        let product_len = lefts.rows * cols;
        let batch_size =
            SLAB_ELEMENTS[0].div_ceil(product_len).max(parallel::threads()).min(blocks.count());
        let mut products = Buffer::zeros(batch_size * product_len)?;
        for batch in pieces_of(self.region.blocks.clone(), batch_size) {
            let outs = batch.clone().zip(products.chunks_mut(product_len));
            parallel::try_with_scratch(outs, |workspace, (index, product)| {
                product.fill(0);
                blocks.multiply_add(
                    self.kernel,
                    lefts,
                    index,
                    self.region.rows.clone(),
                    product,
                    workspace,
                )
            })?;

            parallel::each(slots.iter_mut(), |slot| {
                let of_batch = products.chunks(product_len).take(batch.len());
                let own: Vec<&[u64]> =
                    of_batch.map(|all| &all[places[slot.left].clone()]).collect();
                self.kernel.combine_add(&slot.selectors[batch.clone()], &own, slot.answer);
            });
        }
        Ok(())
    }

    /// Adds each block of a subset, times the slot's share for its place in the subset.
    fn multiply_each(&self, subset: usize, slots: &mut [Slot]) -> Result<()> {
        let blocks = self.blocks;
        let (_, cols) = blocks.shape;
        let rows = &self.region.rows;
        let members = self.places(subset).map(|place| (place, subset + place * self.method.stride));
        // Where each thread has subsets of its own, thin shares meet narrow words as they lie.
        let is_thin = slots.iter().all(|slot| self.rows_of(slot) < THIN_ROWS);
        if is_thin && blocks.word_bytes() <= 2 && self.method.stride >= parallel::threads() {
            let workspace = &mut Workspace::default();
            for (place, index) in members {
                for slot in slots.iter_mut() {
                    let share = self.lefts[slot.left].get(place);
                    blocks.multiply_add(
                        self.kernel,
                        share,
                        index,
                        rows.clone(),
                        slot.answer,
                        workspace,
                    )?;
                }
            }
            return Ok(());
        }

        // Only narrow elements are copied, and so take memory.
        let depth = match blocks.elements {
            Elements::Whole(_) => SLAB_ELEMENTS[1].div_ceil(cols),
            _ => self.slab_depth(slots, rows.len(), cols),
        };
        let mut scratch = Vec::new();
        for (place, index) in members {
            for span in pieces_of(rows.clone(), depth) {
                let slab = blocks.rows(index, span.clone(), &mut scratch)?;
                for slot in slots.iter_mut() {
                    let share = self.lefts[slot.left].get(place);
                    let left = share.window(0..share.rows, span.clone());
                    self.multiply_add(left, slab, slot.answer)?;
                }
            }
        }
        Ok(())
    }

    /// Folds a slab of rows for each slot, multiplies it by those columns of the slot's left factor,
    /// and goes on to the next slab.
    fn multiply_by_fold(
        &self,
        fold: &Fold,
        slots: &mut [Slot],
        slabs: &mut Option<Buffer>,
    ) -> Result<()> {
        let (_, cols) = fold.shape();
        let depth = self.slab_depth(slots, self.region.rows.len(), cols * slots.len());
        let are_thin = slots.iter().all(|slot| self.rows_of(slot) < THIN_ROWS);
        let slabs = Buffer::at_least(slabs, slots.len() * depth * cols)?;
        for span in pieces_of(self.region.rows.clone(), depth) {
            let slab_len = span.len() * cols;
            fold.fill(span.start * cols, slabs.chunks_mut(slab_len).take(slots.len()))?;

            let multiply = |(slot, slab): (&mut Slot, &[u64])| {
                let left = self.lefts[slot.left].get(0);
                let left = left.window(0..left.rows, span.clone());
                self.multiply_add(left, View::new(span.len(), cols, slab), slot.answer)
            };
            let products = slots.iter_mut().zip(slabs.chunks(slab_len));
            if are_thin {
                parallel::try_each(products, multiply)?;
            } else {
                // A tall product takes all the threads by itself.
                for product in products {
                    multiply(product)?;
                }
            }
        }
        Ok(())
    }

    /// Whether these slots are a few thin products in a small field, on subsets that are enough for all
    /// the threads. So are a search's.
    fn is_narrow(&self, slots: &[Slot]) -> bool {
        self.kernel.keeps_narrow(slots.len())
            && self.method.bands == 1
            && self.method.stride >= parallel::threads().max(2)
            && self.blocks.shape.1 <= NARROW_SLAB
            && slots.iter().all(|slot| self.rows_of(slot) < THIN_ROWS)
    }

    /// [`Work::multiply_by_fold`] for such slots, on the calling thread, with slabs of 2-byte words.
    fn multiply_by_narrow_fold(&self, fold: &Fold, slots: &mut [Slot]) -> Result<()> {
        let (_, cols) = fold.shape();
        let inner = self.region.rows.len();
        let depth = inner.div_ceil(inner.div_ceil(NARROW_SLAB / cols));
        let mut slabs = vec![0_u16; slots.len() * depth * cols];
        let workspace = &mut Workspace::default();
        for span in pieces_of(self.region.rows.clone(), depth) {
            let mut slabs: Vec<&mut [u16]> =
                slabs.chunks_mut(span.len() * cols).take(slots.len()).collect();
            fold.fill_narrow(span.start * cols, &mut slabs, workspace)?;
            for (slot, slab) in slots.iter_mut().zip(slabs) {
                let left = self.lefts[slot.left].get(0);
                let left = left.window(0..left.rows, span.clone());
                let mut rows: Vec<&mut [u64]> = slot.answer.chunks_mut(cols).collect();
                self.kernel.multiply_rows(
                    left,
                    View::new(span.len(), cols, slab),
                    &mut rows,
                    workspace,
                )?;
            }
        }
        Ok(())
    }

    /// The rows of a slab for these slots, whose left factors have `inner` columns. One row of all
    /// their slabs together has `row_len` elements. The slabs come out about equally deep.
    fn slab_depth(&self, slots: &[Slot], inner: usize, row_len: usize) -> usize {
        let left_rows = slots.iter().map(|slot| self.rows_of(slot)).sum::<usize>() / slots.len();
        let [least, most] = SLAB_ELEMENTS.map(|elements| elements.div_ceil(row_len));
        let mut wanted = if left_rows < WHOLE_WORDS_FROM {
            least.max(SHALLOWEST_CACHED_SLAB).min(most)
        } else {
            left_rows.max(SHALLOWEST_SLAB).clamp(least, most)
        };
        if self.slot_count > 1 {
            let subsets_at_once = self.method.stride.min(parallel::threads());
            let own_share = SHARED_SLAB_ELEMENTS / subsets_at_once / row_len;
            wanted = wanted.min(own_share.max(left_rows));
        }
        let slabs = inner.div_ceil(wanted);
        inner.div_ceil(slabs)
    }
}
