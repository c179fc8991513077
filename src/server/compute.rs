//! The arithmetic of a response, and checking such a response cheaply.

use super::{Blocks, Fold};
use crate::field::{Buffer, Matrix, Random, View};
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

impl Computation<'_> {
    /// Each slot's answer, one below the other: its left factor times its folded shard, as in the
    /// paper's equation (25), or whatever else the query's parts call for.
    pub fn respond(&self) -> Result<Matrix> {
        self.product(None)
    }

    /// Freivalds' check: an honest answer C = A·B has R·C = (R·A)·B for a thin random R. It costs
    /// one pass over the shards, and passes a wrong response with a chance below 2⁻⁴⁰.
    pub fn vouches_for(&self, response: &[u64], random: &mut Random) -> Result<bool> {
        let (field, shape) = (self.kernel.field, self.spec.response_shape());
        let mut probe = Matrix::zeros(field.checks_for_certainty(1.0), shape.0)?;
        random.fill(field, &mut probe.data);
        Ok(*self.product(Some(probe.view()))?.data
            == *self.probed(probe.view(), response, shape)?.data)
    }

    /// Each slot's folded shard, whole, where a left factor multiplies that.
    pub fn folded_right(&self) -> Result<Option<Matrix>> {
        let (StoredBlocks::Shards { right, .. }, [_, (part, selectors)]) =
            (self.stored, &self.spec.cut(self.query)[..])
        else {
            return Ok(None);
        };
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
        let (spec, parts) = (self.spec, self.spec.cut(self.query));
        let ((first, shares), (last, selectors)) = (&parts[0], &parts[parts.len() - 1]);
        let (StoredBlocks::Shards { right, .. } | StoredBlocks::Table(right)) = self.stored;
        if parts.len() == 1 && first.role != Role::Shares {
            let answers = self.folded_whole(right, Side::Right, last, selectors)?;
            let probed =
                probe.map(|probe| self.probed(probe, &answers.data, spec.response_shape()));
            return probed.unwrap_or(Ok(answers));
        }
        let folded = self.folded_left()?;
        let lefts = folded.as_ref().map_or(*shares, |folded| &folded.data);
        let probed =
            probe.map(|probe| self.probed(probe, lefts, spec.share_shape())).transpose()?;
        let (lefts, (rows, inner)) =
            (probed.as_ref().map_or(lefts, |it| &it.data), spec.share_shape());
        let (rows, cols) = (probe.map_or(rows, |probe| probe.rows), spec.response_shape().1);
        let left =
            |index: usize| View::new(rows, inner, &lefts[index * rows * inner..][..rows * inner]);

        let mut out = Matrix::zeros(spec.slot_count() * rows, cols)?;
        let lefts = View::new(lefts.len() / inner, inner, lefts);
        if first.role != Role::Shares && self.pays_to_multiply_first(right, lefts.rows, rows) {
            return self.fold_products(right, lefts, selectors, &mut out).map(|()| out);
        }
        // Slots that choose among the same matrices are answered together.
        let mut subsets = Vec::from_iter((0..spec.slots.stride).map(|_| Vec::new()));
        for answer @ (slot, _) in out.data.chunks_mut(rows * cols).enumerate() {
            subsets[slot / spec.scheme.rounds() % spec.slots.stride].push(answer);
        }
        parallel::try_with_scratch(subsets.iter_mut().enumerate(), |slab, (start, answers)| {
            if first.role == Role::Shares {
                return self.multiply_each(
                    right,
                    start,
                    |slot, at| left(slot * first.copies() + at),
                    answers,
                );
            }
            let of_slot = |(slot, _): &Answer| &selectors[slot * last.len()..][..last.len()];
            let weights = Vec::from_iter(answers.iter().map(of_slot)).concat();
            let fold = Fold {
                first: start,
                step: spec.slots.stride,
                ..self.fold(right, Side::Right, last, weights)
            };
            self.multiply_by_fold(&fold, |slot| left(spec.left_instance(slot)), answers, slab)
        })?;
        Ok(out)
    }

    /// Whether it is less work to multiply every block by all the left factors, which have `all_rows`
    /// together, and fold the products. So it is with many picks and few rows.
    fn pays_to_multiply_first(&self, blocks: Blocks, all_rows: usize, rows: usize) -> bool {
        let (spec, (inner, cols)) = (self.spec, blocks.shape);
        let [count, slots, inner, all_rows, rows] =
            [blocks.count(), spec.slot_count(), inner, all_rows, rows].map(|it| it as f64);
        let is_possible = spec.slots.stride == 1 && spec.scheme.split[1] == 1 && cols >= WIDE_BLOCK;
        let has_work_for_all = blocks.count() >= rayon::current_num_threads();
        is_possible
            && has_work_for_all
            && all_rows < THIN_ROWS as f64
            && count * (all_rows * inner + slots * rows) <= slots * inner * (count + rows)
    }

    fn fold_products(
        &self,
        blocks: Blocks,
        lefts: View,
        selectors: &[u64],
        out: &mut Matrix,
    ) -> Result<()> {
        let (len, each) = (lefts.rows * out.cols, out.data.len() / self.spec.slot_count());
        let batch =
            SLAB_ELEMENTS[0].div_ceil(len).max(rayon::current_num_threads()).min(blocks.count());
        let mut products = Buffer::zeros(batch * len)?;
        for some in pieces(blocks.count(), batch) {
            parallel::try_with_scratch(
                some.clone().zip(products.chunks_mut(len)),
                |workspace, (index, product)| {
                    product.fill(0);
                    blocks.multiply_add(self.kernel, lefts, index, product, workspace)
                },
            )?;
            let slots = out.data.chunks_mut(each).zip(selectors.chunks(blocks.count()));
            parallel::each(slots.enumerate(), |(slot, (out, weights))| {
                let own = products
                    .chunks(len)
                    .map(|all| &all[self.spec.left_instance(slot) * each..][..each]);
                self.kernel.combine_add(
                    &weights[some.clone()],
                    &Vec::from_iter(own.take(some.len())),
                    out,
                );
            });
        }
        Ok(())
    }

    /// Adds each block of a subset, times the slot's share for its place in the subset.
    fn multiply_each<'l>(
        &self,
        blocks: Blocks,
        start: usize,
        share: impl Fn(usize, usize) -> View<'l>,
        answers: &mut [Answer],
    ) -> Result<()> {
        let ((inner, cols), mut scratch) = (blocks.shape, Vec::new());
        for (at, index) in (start..blocks.count()).step_by(self.spec.slots.stride).enumerate() {
            for span in pieces(inner, SLAB_ELEMENTS[1].div_ceil(cols)) {
                let slab = blocks.rows(index, span.clone(), &mut scratch)?;
                for (slot, out) in answers.iter_mut() {
                    let share = share(*slot, at);
                    self.kernel.multiply_add(
                        share.window(0..share.rows, span.clone()),
                        slab,
                        out,
                    )?;
                }
            }
        }
        Ok(())
    }

    fn multiply_by_fold<'l>(
        &self,
        fold: &Fold,
        left: impl Fn(usize) -> View<'l> + Sync,
        answers: &mut [Answer],
        slabs: &mut Option<Buffer>,
    ) -> Result<()> {
        let ((inner, cols), rows) = (fold.shape(), left(0).rows);
        let [least, most] = SLAB_ELEMENTS.map(|elements| elements.div_ceil(cols * answers.len()));
        let depth = if rows < WHOLE_WORDS_FROM {
            least.max(SHALLOWEST_CACHED_SLAB).min(most)
        } else {
            rows.max(SHALLOWEST_SLAB).clamp(least, most)
        };
        let depth = inner.div_ceil(inner.div_ceil(depth));
        let kept = slabs.take().map_or_else(|| Buffer::zeros(answers.len() * depth * cols), Ok)?;
        let slabs = slabs.insert(kept);
        for span in pieces(inner, depth) {
            fold.fill(span.start * cols, slabs.chunks_mut(span.len() * cols).take(answers.len()))?;
            let multiply = |((slot, out), slab): (&mut Answer, &[u64])| {
                self.kernel.multiply_add(
                    left(*slot).window(0..rows, span.clone()),
                    View::new(span.len(), cols, slab),
                    out,
                )
            };
            let mut slots = answers.iter_mut().zip(slabs.chunks(span.len() * cols));
            // A tall product takes all the threads by itself.
            if rows < THIN_ROWS {
                parallel::try_each(slots, multiply)
            } else {
                slots.try_for_each(multiply)
            }?;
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
        let fold = self.fold(blocks, side, part, selectors.to_vec());
        let (rows, cols) = fold.shape();
        let mut sums = Matrix::zeros(part.instances * rows, cols)?;
        fold.fill(0, sums.data.chunks_mut(rows * cols))?;
        Ok(sums)
    }

    /// `probe` times each of these matrices, one below the other.
    fn probed(
        &self,
        probe: View,
        matrices: &[u64],
        (rows, cols): (usize, usize),
    ) -> Result<Matrix> {
        let mut all = Matrix::zeros(matrices.len() / (rows * cols) * probe.rows, cols)?;
        for (matrix, out) in
            matrices.chunks(rows * cols).zip(all.data.chunks_mut(probe.rows * cols))
        {
            self.kernel.multiply_add(probe, View::new(rows, cols, matrix), out)?;
        }
        Ok(all)
    }
}
