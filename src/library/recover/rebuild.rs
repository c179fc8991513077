//! Reading the matrices, or any server's shard, off shards that are known to be right.

use std::io::{self, Write};

use crate::parallel;

use super::{Recovery, RecoveryError, SoundRun};
use crate::Result;
use crate::field::Matrix;
use crate::kernel::{Kernel, pieces};
use crate::quantize::{self, Decoded};
use crate::reed_solomon::{Code, Interpolator, Side};
use crate::wire::{CHUNK, Digest, FrameWriter};

/// Elements that are rebuilt at a time.
const STRIPE: usize = 16 * CHUNK;

impl Recovery<'_> {
    /// The matrix with this index, from 0: exact if it held integers, and else within a bound.
    pub fn restore(&self, index: usize) -> Result<Decoded> {
        let (library, entry) = (&self.library, self.library.entry(index)?);
        let (stored, balance) = (self.stored_matrix(index)?, library.balance_of(&entry.scaling));
        let (quantizer, kind) = (library.quantizer(), (library.numbers, library.side));
        let (mut numbers, error_bound) =
            quantize::restore(quantizer, kind, &entry.scaling, balance, &stored);
        entry.order.iter().for_each(|order| numbers.unorder(library.side, entry.cols, order));
        let (shape, labels) = ((entry.rows, entry.cols), entry.labels.clone());
        Ok(Decoded { numbers, shape, labels, error_bound })
    }

    /// Writes the shard of a server, from 1, byte for byte as it was stored. If its elements turn
    /// out not to have the manifest's digest, it is left cut short.
    pub fn repair(&self, server: usize, out: impl Write) -> Result<()> {
        let (runs, annex) = (self.runs.as_ref().map_err(Clone::clone)?, self.library.to_annex());
        let head = self.library.shard_head(server, annex.len())?;
        let mut writer = FrameWriter::begin(out, &head)?;
        self.progress.stage("repairing", head.elements);
        let write =
            |stripe: &[u64]| writer.write(stripe).inspect(|()| self.progress.advance(stripe.len()));
        if shard(&self.library.code, runs, server, write)? != self.library.digests[server - 1] {
            return Err(RecoveryError::WrongDigest { server }.into());
        }
        Ok(writer.finish(&annex).map(drop)?)
    }

    /// A matrix in the field as it was encoded, without its padding.
    fn stored_matrix(&self, index: usize) -> Result<Matrix> {
        let (library, runs) = (&self.library, self.runs.as_ref().map_err(Clone::clone)?);
        let (side, k, (height, width)) = (library.side, library.k(), library.block_shape());
        let exponents: Vec<usize> = (0..k).map(|band| side.exponent(band, k)).collect();
        let mut bands = Matrix::zeros(k * height, width)?;
        let mut outs: Vec<&mut [u64]> = bands.data.chunks_mut(height * width).collect();
        let weights = |interpolator: &Interpolator| interpolator.coefficient_weights(&exponents);
        combine(library.code.kernel, runs, weights, index * height * width, &mut outs);

        let entry = &library.matrices[index];
        let (rows, cols) = library.stacked((entry.rows, entry.cols));
        let (bands, mut matrix) = (bands.view(), Matrix::zeros(rows, cols)?);
        for (row, out) in matrix.data.chunks_mut(cols).enumerate() {
            // Right-hand bands lie one below the other already; left-hand ones go side by side.
            let step = if side == Side::Left { height } else { 0 };
            for (band, out) in out.chunks_mut(width).enumerate() {
                out.copy_from_slice(&bands.row(band * step + row)[..out.len()]);
            }
        }
        Ok(matrix)
    }
}

/// Passes the elements of a server's shard to `sink` in order, and returns their digest.
pub(super) fn shard(
    code: &Code,
    runs: &[SoundRun],
    server: usize,
    mut sink: impl FnMut(&[u64]) -> io::Result<()>,
) -> io::Result<Digest> {
    let (point, len) = (code.points[server - 1], runs.last().map_or(0, |(run, _)| run.end));
    let (mut digest, mut buffer) = (blake3::Hasher::new(), vec![0; STRIPE.min(len)]);
    for range in pieces(len, STRIPE) {
        let stripe = &mut buffer[..range.len()];
        let weights = |interpolator: &Interpolator| vec![interpolator.value_weights(point)];
        combine(code.kernel, runs, weights, range.start, &mut [stripe]);
        digest.update(bytemuck::cast_slice(stripe));
        sink(stripe)?;
    }
    Ok(digest.finalize().into())
}

/// Fills each of `outs` with the shards' elements from `start` on, combined by its row of `weights`.
fn combine(
    kernel: Kernel,
    runs: &[SoundRun],
    weights: impl Fn(&Interpolator) -> Vec<Vec<u64>>,
    start: usize,
    outs: &mut [&mut [u64]],
) {
    let (end, first) = (start + outs[0].len(), runs.partition_point(|(run, _)| run.end <= start));
    for (run, shards) in runs[first..].iter().take_while(|(run, _)| run.start < end) {
        let range = run.start.max(start)..run.end.min(end);
        let points = shards.iter().map(|shard| shard.point).collect();
        for (weights, out) in
            weights(&Interpolator::new(kernel.field, points)).iter().zip(&mut *outs)
        {
            let stripes = out[range.start - start..range.end - start].chunks_mut(CHUNK);
            parallel::each(stripes.enumerate(), |(index, out)| {
                let at = range.start + index * CHUNK;
                let inputs: Vec<&[u64]> =
                    shards.iter().map(|shard| &shard.values[at..][..out.len()]).collect();
                kernel.combine(weights, &inputs, out);
            });
        }
    }
}
