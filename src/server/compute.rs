//! The arithmetic of a response, and checking such a response cheaply.

use std::ops::Range;

use super::{Blocks, Fold};
use crate::field::{Buffer, Elements, Matrix, Random, View};
use crate::kernel::{Kernel, WHOLE_WORDS_FROM, pieces};
use crate::reed_solomon::Side;
use crate::strategy::{Part, QuerySpec, Role};
use crate::{Result, parallel};

/// The folded right factors are made in slabs of rows, which together have between these numbers of
/// elements. A slab as deep as the left factor is tall keeps the product at full speed.
const SLAB_ELEMENTS: [usize; 2] = [1 << 18, 1 << 24];
const SHALLOWEST_SLAB: usize = 512;
/// Below `WHOLE_WORDS_FROM` rows, a product gains more from a slab that stays in the cache.
const SHALLOWEST_CACHED_SLAB: usize = 16;
/// A client chooses the number of slots, so they must not multiply the memory that its query takes.
/// At most this many share a pass over the shard.
const SLOTS_AT_ONCE: usize = 256;
/// The slabs of several slots, on all threads together, may have this many elements, or else as many
/// as their answers.
const SHARED_SLAB_ELEMENTS: usize = 1 << 21;
/// Each strip of a folded left factor folds the right-hand shard again, so it has at least these rows.
const SHALLOWEST_STRIP: usize = 64;

/// Left factors with fewer rows than this are too short to share between threads, and may multiply
/// the blocks before they are folded.
const THIN_ROWS: usize = 16;
/// Narrower blocks are multiplied too slowly to be multiplied before they are folded.
const WIDE_BLOCK: usize = 256;

/// What a server answers from: its shards, or a table of the products of all pairs of their blocks.
/// The shapes must be the ones that the query's spec states.
#[derive(Clone, Copy)]
pub enum StoredBlocks<'a> {
    Shards { right: Blocks<'a>, left: Option<Blocks<'a>> },
    Table(Blocks<'a>),
}

/// One server's work on one query.
pub struct Computation<'a> {
    pub kernel: Kernel,
    pub stored: StoredBlocks<'a>,
    pub spec: &'a QuerySpec,
    pub query: &'a [u64],
}

/// A slot's number, and the place for its answer.
type Answer<'a> = (usize, &'a mut [u64]);

/// Matrices of one shape, one below the other: the left factors of a query.
#[derive(Clone, Copy)]
struct Stack<'a> {
    rows: usize,
    cols: usize,
    elements: &'a [u64],
}

impl<'a> Stack<'a> {
    fn get(self, index: usize) -> View<'a> {
        let len = self.rows * self.cols;
        View::new(self.rows, self.cols, &self.elements[index * len..][..len])
    }

    /// All of them as one matrix.
    fn whole(self) -> View<'a> {
        View::new(self.elements.len() / self.cols, self.cols, self.elements)
    }
}

impl Computation<'_> {
    /// Each slot's answer, one below the other: its left factor times its folded shard, as in the
    /// paper's equation (25), or whatever else the query's parts call for.
    pub fn respond(&self) -> Result<Matrix> {
        if let StoredBlocks::Shards { left: Some(left), .. } = self.stored {
            return self.respond_strip_by_strip(left);
        }
        self.product(None)
    }

    /// The answers for a left-hand shard. Its folds can be far larger than the query and the
    /// response, so they are made and multiplied a strip of rows at a time.
    fn respond_strip_by_strip(&self, left: Blocks) -> Result<Matrix> {
        let (part, selectors) = &self.spec.cut(self.query)[0];
        let (rows, inner) = self.spec.share_shape();
        let (_, cols) = self.spec.response_shape();
        let height = (SLAB_ELEMENTS[1] / (part.instances * inner)).max(SHALLOWEST_STRIP);
        if height >= rows {
            return self.product(None);
        }

        let mut out = Matrix::zeros(self.spec.slot_count() * rows, cols)?;
        for strip in pieces(rows, height) {
            let folded = self.folded_rows(left, Side::Left, part, selectors, strip.clone())?;
            let lefts = Stack { rows: strip.len(), cols: inner, elements: &folded.data };
            let answers = self.multiply(lefts)?;
            let by_slot = answers.data.chunks(strip.len() * cols);
            for (whole, answer) in out.data.chunks_mut(rows * cols).zip(by_slot) {
                whole[strip.start * cols..strip.end * cols].copy_from_slice(answer);
            }
        }
        Ok(out)
    }

    /// Freivalds' check: an honest answer C = A·B has R·C = (R·A)·B for a thin random R. It costs
    /// one pass over the shards, and passes a wrong response with a chance below 2⁻⁴⁰.
    pub fn vouches_for(&self, response: &[u64], random: &mut Random) -> Result<bool> {
        let field = self.kernel.field;
        let shape @ (rows, _) = self.spec.response_shape();
        let mut probe = Matrix::zeros(field.checks_for_certainty(1.0), rows)?;
        random.fill(field, &mut probe.data);
        let expected = self.product(Some(probe.view()))?;
        let found = self.probed(probe.view(), response, shape)?;
        Ok(*expected.data == *found.data)
    }

    /// Each slot's folded shard, whole, where a left factor multiplies that.
    pub fn folded_right(&self) -> Result<Option<Matrix>> {
        let StoredBlocks::Shards { right, .. } = self.stored else { return Ok(None) };
        let [_, (part, selectors)] = &self.spec.cut(self.query)[..] else { return Ok(None) };
        self.folded_whole(right, Side::Right, part, selectors).map(Some)
    }

    /// Each left factor that a left-hand shard folds to.
    pub fn folded_left(&self) -> Result<Option<Matrix>> {
        let StoredBlocks::Shards { left: Some(left), .. } = self.stored else { return Ok(None) };
        let (part, selectors) = &self.spec.cut(self.query)[0];
        self.folded_whole(left, Side::Left, part, selectors).map(Some)
    }

    /// The answers, or `probe` times each of them.
    fn product(&self, probe: Option<View>) -> Result<Matrix> {
        let spec = self.spec;
        let parts = spec.cut(self.query);
        let (first, first_values) = &parts[0];
        let (last, selectors) = &parts[parts.len() - 1];
        let (StoredBlocks::Shards { right, .. } | StoredBlocks::Table(right)) = self.stored;

        // A fetch or a lookup has only selectors, and the fold is the answer.
        if parts.len() == 1 && first.role != Role::Shares {
            let answers = self.folded_whole(right, Side::Right, last, selectors)?;
            return match probe {
                Some(probe) => self.probed(probe, &answers.data, spec.response_shape()),
                None => Ok(answers),
            };
        }

        // The left factors are the query's shares, or else folds of the left-hand shard.
        let folded = self.folded_left()?;
        let (rows, cols) = spec.share_shape();
        let elements = folded.as_ref().map_or(*first_values, |folded| &folded.data);
        let mut lefts = Stack { rows, cols, elements };
        let probed;
        if let Some(probe) = probe {
            probed = self.probed(probe, elements, (rows, cols))?;
            lefts = Stack { rows: probe.rows, cols, elements: &probed.data };
        }
        self.multiply(lefts)
    }

    /// Each slot's answer for these left factors, one below the other.
    fn multiply(&self, lefts: Stack) -> Result<Matrix> {
        let spec = self.spec;
        let parts = spec.cut(self.query);
        let (first, _) = &parts[0];
        let (last, selectors) = &parts[parts.len() - 1];
        let (StoredBlocks::Shards { right, .. } | StoredBlocks::Table(right)) = self.stored;

        let (_, answer_cols) = spec.response_shape();
        let mut out = Matrix::zeros(spec.slot_count() * lefts.rows, answer_cols)?;
        if first.role == Role::Shares {
            self.by_subset(&mut out, |subset, answers, _| {
                let share = |slot, place| lefts.get(slot * first.copies() + place);
                self.multiply_each(right, subset, share, answers)
            })?;
        } else if self.pays_to_multiply_first(right, lefts) {
            self.fold_products(right, lefts.whole(), selectors, &mut out)?;
        } else {
            self.by_subset(&mut out, |subset, answers, slabs| {
                for answers in answers.chunks_mut(SLOTS_AT_ONCE) {
                    let of_slot =
                        |(slot, _): &Answer| &selectors[slot * last.len()..][..last.len()];
                    let weights: Vec<&[u64]> = answers.iter().map(of_slot).collect();
                    let mut fold = self.fold(right, Side::Right, last, weights.concat());
                    fold.first = subset;
                    fold.step = spec.slots.stride;
                    self.multiply_by_fold(&fold, lefts, answers, slabs)?;
                }
                Ok(())
            })?;
        }
        Ok(out)
    }

    /// Hands `work` the slots that choose among the same matrices together, with the number of that
    /// subset, and room that its thread may keep.
    fn by_subset(
        &self,
        out: &mut Matrix,
        work: impl Fn(usize, &mut [Answer], &mut Option<Buffer>) -> Result<()> + Sync,
    ) -> Result<()> {
        let stride = self.spec.slots.stride;
        let answer_len = out.data.len() / self.spec.slot_count();
        let mut subsets: Vec<Vec<Answer>> = (0..stride).map(|_| Vec::new()).collect();
        for (slot, place) in out.data.chunks_mut(answer_len).enumerate() {
            let selection = slot / self.spec.scheme.rounds();
            subsets[selection % stride].push((slot, place));
        }
        parallel::try_with_scratch(subsets.iter_mut().enumerate(), |room, (subset, answers)| {
            work(subset, answers, room)
        })
    }

    /// Whether it is less work to multiply every block by all the left factors, and fold the
    /// products. So it is with many picks and few rows.
    fn pays_to_multiply_first(&self, blocks: Blocks, lefts: Stack) -> bool {
        let (inner, cols) = blocks.shape;
        let [_, col_bands] = self.spec.scheme.split;
        let all_rows = lefts.whole().rows;
        let is_possible = self.spec.slots.stride == 1 && col_bands == 1 && cols >= WIDE_BLOCK;
        let has_work_for_all = blocks.count() >= rayon::current_num_threads();
        if !is_possible || !has_work_for_all || all_rows >= THIN_ROWS {
            return false;
        }

        // The multiply-adds for one column, either way.
        let count = blocks.count() as f64;
        let slots = self.spec.slot_count() as f64;
        let inner = inner as f64;
        let rows = lefts.rows as f64;
        let multiplying_first = count * (all_rows as f64 * inner + slots * rows);
        let folding_first = slots * inner * (count + rows);
        multiplying_first <= folding_first
    }

    /// Multiplies a batch of blocks by all the left factors, adds those products to each slot's
    /// answer under its selectors, and goes on to the next batch.
    fn fold_products(
        &self,
        blocks: Blocks,
        lefts: View,
        selectors: &[u64],
        out: &mut Matrix,
    ) -> Result<()> {
        let product_len = lefts.rows * out.cols;
        let answer_len = out.data.len() / self.spec.slot_count();
        let batch_size = SLAB_ELEMENTS[0]
            .div_ceil(product_len)
            .max(rayon::current_num_threads())
            .min(blocks.count());
        let mut products = Buffer::zeros(batch_size * product_len)?;
        for batch in pieces(blocks.count(), batch_size) {
            let places = batch.clone().zip(products.chunks_mut(product_len));
            parallel::try_with_scratch(places, |workspace, (index, product)| {
                product.fill(0);
                blocks.multiply_add(self.kernel, lefts, index, product, workspace)
            })?;

            let slots = out.data.chunks_mut(answer_len).zip(selectors.chunks(blocks.count()));
            parallel::each(slots.enumerate(), |(slot, (answer, weights))| {
                let start = self.spec.left_instance(slot) * answer_len;
                let of_batch = products.chunks(product_len).take(batch.len());
                let own: Vec<&[u64]> = of_batch.map(|all| &all[start..][..answer_len]).collect();
                self.kernel.combine_add(&weights[batch.clone()], &own, answer);
            });
        }
        Ok(())
    }

    /// Adds each block of a subset, times the slot's share for its place in the subset.
    fn multiply_each<'l>(
        &self,
        blocks: Blocks,
        subset: usize,
        share: impl Fn(usize, usize) -> View<'l>,
        answers: &mut [Answer],
    ) -> Result<()> {
        let (inner, cols) = blocks.shape;
        // Only narrow elements are copied, and so take memory.
        let depth = match blocks.elements {
            Elements::Whole(_) => SLAB_ELEMENTS[1].div_ceil(cols),
            _ => self.slab_depth(share(answers[0].0, 0).rows, inner, cols),
        };
        let mut scratch = Vec::new();
        let members = (subset..blocks.count()).step_by(self.spec.slots.stride);
        for (place, index) in members.enumerate() {
            for span in pieces(inner, depth) {
                let slab = blocks.rows(index, span.clone(), &mut scratch)?;
                for (slot, out) in answers.iter_mut() {
                    let share = share(*slot, place);
                    let left = share.window(0..share.rows, span.clone());
                    self.kernel.multiply_add(left, slab, out)?;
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
        lefts: Stack,
        answers: &mut [Answer],
        slabs: &mut Option<Buffer>,
    ) -> Result<()> {
        let (inner, cols) = fold.shape();
        let depth = self.slab_depth(lefts.rows, inner, cols * answers.len());
        let slabs = Buffer::at_least(slabs, answers.len() * depth * cols)?;
        for span in pieces(inner, depth) {
            let slab_len = span.len() * cols;
            fold.fill(span.start * cols, slabs.chunks_mut(slab_len).take(answers.len()))?;

            let multiply = |((slot, out), slab): (&mut Answer, &[u64])| {
                let left = lefts.get(self.spec.left_instance(*slot));
                let left = left.window(0..lefts.rows, span.clone());
                self.kernel.multiply_add(left, View::new(span.len(), cols, slab), out)
            };
            let slots = answers.iter_mut().zip(slabs.chunks(slab_len));
            if lefts.rows < THIN_ROWS {
                parallel::try_each(slots, multiply)?;
            } else {
                // A tall product takes all the threads by itself.
                for slot in slots {
                    multiply(slot)?;
                }
            }
        }
        Ok(())
    }

    fn fold<'a>(&self, blocks: Blocks<'a>, side: Side, part: &Part, weights: Vec<u64>) -> Fold<'a> {
        let bands = if part.role == Role::PairSelectors { 1 } else { part.dimensions[1] };
        let weights = Matrix::new(weights.len() / part.len(), part.len(), weights);
        Fold { kernel: self.kernel, blocks, side, bands, first: 0, step: 1, weights }
    }

    /// The fold by each instance of a part, one below the other.
    fn folded_whole(
        &self,
        blocks: Blocks,
        side: Side,
        part: &Part,
        selectors: &[u64],
    ) -> Result<Matrix> {
        let (rows, _) = self.fold_shape(blocks, side, part);
        self.folded_rows(blocks, side, part, selectors, 0..rows)
    }

    fn fold_shape(&self, blocks: Blocks, side: Side, part: &Part) -> (usize, usize) {
        self.fold(blocks, side, part, vec![0; part.len()]).shape()
    }

    /// The same rows of each of those folds.
    fn folded_rows(
        &self,
        blocks: Blocks,
        side: Side,
        part: &Part,
        selectors: &[u64],
        rows: Range<usize>,
    ) -> Result<Matrix> {
        let (_, cols) = self.fold_shape(blocks, side, part);
        let sum_len = rows.len() * cols;
        let mut sums = Matrix::zeros(part.instances * rows.len(), cols)?;
        let groups = sums.data.chunks_mut(SLOTS_AT_ONCE * sum_len);
        for (group, weights) in groups.zip(selectors.chunks(SLOTS_AT_ONCE * part.len())) {
            let fold = self.fold(blocks, side, part, weights.to_vec());
            fold.fill(rows.start * cols, group.chunks_mut(sum_len))?;
        }
        Ok(sums)
    }

    /// `probe` times each of these matrices, one below the other.
    fn probed(
        &self,
        probe: View,
        matrices: &[u64],
        (rows, cols): (usize, usize),
    ) -> Result<Matrix> {
        let count = matrices.len() / (rows * cols);
        let mut all = Matrix::zeros(count * probe.rows, cols)?;
        let outs = all.data.chunks_mut(probe.rows * cols);
        for (matrix, out) in matrices.chunks(rows * cols).zip(outs) {
            self.kernel.multiply_add(probe, View::new(rows, cols, matrix), out)?;
        }
        Ok(all)
    }

    /// The rows of a slab, for left factors of `left_rows`×`inner`, where one row of all the slots'
    /// slabs together has `row_len` elements. The slabs come out about equally deep.
    fn slab_depth(&self, left_rows: usize, inner: usize, row_len: usize) -> usize {
        let [least, most] = SLAB_ELEMENTS.map(|elements| elements.div_ceil(row_len));
        let mut wanted = if left_rows < WHOLE_WORDS_FROM {
            least.max(SHALLOWEST_CACHED_SLAB).min(most)
        } else {
            left_rows.max(SHALLOWEST_SLAB).clamp(least, most)
        };
        if self.spec.slot_count() > 1 {
            let subsets_at_once = self.spec.slots.stride.min(rayon::current_num_threads());
            let own_share = SHARED_SLAB_ELEMENTS / subsets_at_once / row_len;
            wanted = wanted.min(own_share.max(left_rows));
        }
        let slabs = inner.div_ceil(wanted);
        inner.div_ceil(slabs)
    }
}
