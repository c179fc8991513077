//! The arithmetic of a response, and checking such a response cheaply.

use std::ops::Range;

use super::pass::{Method, Pass, SLAB_ELEMENTS, SLOTS_AT_ONCE, Stack};
use super::{Blocks, Fold};
use crate::Result;
use crate::field::{Matrix, Random, View};
use crate::kernel::{Kernel, pieces};
use crate::reed_solomon::Side;
use crate::strategy::{Part, QuerySpec};

/// Each strip of a folded left factor folds the right-hand shard again, so it has at least these rows.
const SHALLOWEST_STRIP: usize = 64;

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

/// The responses to queries that have one method and no left-hand shard, from one pass over `blocks`.
pub fn respond_together(
    kernel: Kernel,
    blocks: Blocks,
    queries: &[(&QuerySpec, &[u64])],
) -> Result<Vec<Matrix>> {
    let mut responses = Vec::new();
    for (spec, _) in queries {
        let (rows, cols) = spec.response_shape();
        responses.push(Matrix::zeros(spec.slot_count() * rows, cols)?);
    }

    let (first_spec, _) = queries[0];
    let method = Method::of(first_spec);
    let mut pass = Pass::new(kernel, blocks, method);
    for (&(spec, query), response) in queries.iter().zip(&mut responses) {
        let (rows, cols) = spec.share_shape();
        let (_, elements) = spec.cut(query)[0];
        let shares = method.has_left_factors().then_some(Stack { rows, cols, elements });
        pass.add(spec, query, shares, &mut response.data);
    }
    pass.run()?;
    Ok(responses)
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
        let (_, first_values) = spec.cut(self.query)[0];
        let (StoredBlocks::Shards { right, .. } | StoredBlocks::Table(right)) = self.stored;

        // A fetch or a lookup has only selectors, and the fold is the answer.
        if !Method::of(spec).has_left_factors() {
            let answers = respond_together(self.kernel, right, &[(spec, self.query)])?.remove(0);
            return match probe {
                Some(probe) => self.probed(probe, &answers.data, spec.response_shape()),
                None => Ok(answers),
            };
        }

        // The left factors are the query's shares, or else folds of the left-hand shard.
        let folded = self.folded_left()?;
        let (rows, cols) = spec.share_shape();
        let elements = folded.as_ref().map_or(first_values, |folded| &folded.data);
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
        let (StoredBlocks::Shards { right, .. } | StoredBlocks::Table(right)) = self.stored;
        let (_, cols) = spec.response_shape();
        let mut answers = Matrix::zeros(spec.slot_count() * lefts.rows, cols)?;
        let mut pass = Pass::new(self.kernel, right, Method::of(spec));
        pass.add(spec, self.query, Some(lefts), &mut answers.data);
        pass.run()?;
        Ok(answers)
    }

    fn fold<'a>(&self, blocks: Blocks<'a>, side: Side, part: &Part, weights: Vec<u64>) -> Fold<'a> {
        let bands = part.dimensions[1];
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
}
