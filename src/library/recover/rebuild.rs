//! Reading the matrices, or any server's shard, off shards that are known to be right.

use std::io::Write;

use super::part::{PartShards, SoundRun};
use super::{Recovery, RecoveryError};
use crate::field::Matrix;
use crate::kernel::{Kernel, pieces};
use crate::library::{Item, Library, LibraryError, Part};
use crate::quantize::{Decoded, Labels, Numbers};
use crate::reed_solomon::Interpolator;
use crate::secret::Pad;
use crate::wire::{CHUNK, FrameWriter};
use crate::{Progress, Result, parallel};

/// Elements that are rebuilt at a time.
const STRIPE: usize = 16 * CHUNK;

impl Recovery<'_> {
    /// The matrix with this index, from 0: exact if it held integers, and else within a bound.
    pub fn restore(&self, index: usize) -> Result<Decoded> {
        match self.item(index)? {
            Item::Matrix(matrix) => Ok(matrix),
            Item::Record(_) => Err(LibraryError::HoldsRecords.into()),
        }
    }

    /// The matrix or the record with this index, from 0. A cluster of an index comes as its rounded
    /// vectors, with a column for each.
    pub fn item(&self, index: usize) -> Result<Item> {
        let entry = self.library().entry(index)?;
        let library = self.library();
        let stored = self.stored_matrix(index)?;
        if let Some(layout) = library.index.as_deref()
            && let Some(space) = layout.space.as_ref().filter(|space| space.holds_residuals)
        {
            return Ok(Item::Matrix(Decoded {
                numbers: Numbers::Integer(space.restore(index, &stored, layout.unit).into()),
                shape: (space.width, stored.cols),
                labels: Labels::default(),
                error_bound: 0.0,
                is_doubtful: false,
            }));
        }
        Ok(library.item(entry, &stored))
    }

    /// Writes the shard of a server, from 1, byte for byte as it was stored. If its elements turn
    /// out not to have the manifest's digest, it is left cut short.
    pub fn repair(&self, server: usize, mut out: impl Write) -> Result<()> {
        for part in &self.parts {
            shard(&part.library, part.sound_runs()?, server, &mut out, self.progress)?;
        }
        Ok(())
    }

    /// A matrix in the field as it was encoded, without its padding.
    pub(in crate::library) fn stored_matrix(&self, index: usize) -> Result<Matrix> {
        self.own_part().stored_matrix(index)
    }

    /// The same for a part of an index, which must have it.
    pub(crate) fn matrix_of_part(&self, part: Part, index: usize) -> Result<Matrix> {
        let shards = self.parts.iter().find(|shards| shards.library.part_name() == Some(part));
        shards.expect("the index has this part").stored_matrix(index)
    }
}

impl PartShards<'_> {
    fn stored_matrix(&self, index: usize) -> Result<Matrix> {
        let library = &self.library;
        let pad = library.pad(index)?;
        let runs = self.sound_runs()?;
        let grid = library.code.grid(library.side);
        let (height, width) = library.block_shape();
        let exponents: Vec<usize> = grid.blocks().map(|(_, exponent)| exponent).collect();
        let mut blocks = Matrix::zeros(library.k() * height, width)?;
        let mut outs: Vec<&mut [u64]> = blocks.data.chunks_mut(height * width).collect();
        let weights = |interpolator: &Interpolator| interpolator.coefficient_weights(&exponents);
        combine(library.code.kernel, runs, weights, index * height * width, &mut outs);

        let (rows, cols) = library.stored_shape(&library.matrices[index]);
        let blocks = blocks.view();
        let mut matrix = Matrix::zeros(rows, cols)?;
        for (row, out) in matrix.data.chunks_mut(cols).enumerate() {
            for (block, out) in (row / height * grid.cols..).zip(out.chunks_mut(width)) {
                out.copy_from_slice(&blocks.row(block * height + row % height)[..out.len()]);
            }
        }
        if let Some(pad) = pad {
            let pad = pad.into_matrix()?;
            for (row, entries) in matrix.data.chunks_mut(cols).enumerate() {
                Pad::take_off(library.code.field(), entries, pad.view().row(row));
            }
        }
        Ok(matrix)
    }
}

/// Writes a server's shard, but for its end if its elements lack the manifest's digest.
pub(super) fn shard(
    library: &Library,
    runs: &[SoundRun],
    server: usize,
    out: impl Write,
    progress: &dyn Progress,
) -> Result<()> {
    let annex = library.to_annex();
    let code = &library.code;
    let head = library.shard_head(server, annex.len())?;
    let point = code.points[server - 1];
    let len = head.elements;
    let mut writer = FrameWriter::begin(out, &head)?.with_digest();
    let mut buffer = vec![0; STRIPE.min(len)];
    progress.stage("repairing", len);
    for range in pieces(len, STRIPE) {
        let stripe = &mut buffer[..range.len()];
        let weights = |interpolator: &Interpolator| vec![interpolator.value_weights(point)];
        combine(code.kernel, runs, weights, range.start, &mut [stripe]);
        writer.write(stripe)?;
        progress.advance(stripe.len());
    }
    if writer.digest() != library.digests[server - 1] {
        return Err(RecoveryError::WrongDigest { server }.into());
    }
    writer.finish(&annex)?;
    Ok(())
}

/// Fills each of `outs` with the shards' elements from `start` on, combined by its row of `weights`.
fn combine(
    kernel: Kernel,
    runs: &[SoundRun],
    weights: impl Fn(&Interpolator) -> Vec<Vec<u64>>,
    start: usize,
    outs: &mut [&mut [u64]],
) {
    let end = start + outs[0].len();
    let first = runs.partition_point(|run| run.range.end <= start);
    for run in runs[first..].iter().take_while(|run| run.range.start < end) {
        let range = run.range.start.max(start)..run.range.end.min(end);
        let points = run.shards.iter().map(|shard| shard.point).collect();
        let all_weights = weights(&Interpolator::new(kernel.field, points));
        for (weights, out) in all_weights.iter().zip(&mut *outs) {
            let stripes = out[range.start - start..range.end - start].chunks_mut(CHUNK);
            parallel::each(stripes.enumerate(), |(index, out)| {
                let at = range.start + index * CHUNK;
                let inputs: Vec<_> =
                    run.shards.iter().map(|shard| shard.values.slice(at..at + out.len())).collect();
                kernel.combine_stored(weights, &inputs, out);
            });
        }
    }
}
