//! Reading bands or any server's shard off shards that are known to be right.

use std::ops::Range;

use rayon::prelude::*;

use crate::kernel::pieces;
use crate::reed_solomon::{Code, Evaluations, Interpolator};
use crate::wire::{CHUNK, Digest};

/// Elements that are rebuilt at a time.
const STRIPE: usize = 16 * CHUNK;

/// For each run of elements, K shards that are right there.
pub struct Recovery<'a> {
    pub code: Code,
    pub runs: Vec<(Range<usize>, Vec<Evaluations<'a>>)>,
}

impl Recovery<'_> {
    /// Fills each of `outs` with elements from `start` on, combined with its row of `weights`.
    pub fn read(
        &self,
        weights: impl Fn(&Interpolator) -> Vec<Vec<u64>>,
        start: usize,
        outs: &mut [&mut [u64]],
    ) {
        let (end, first) =
            (start + outs[0].len(), self.runs.partition_point(|(run, _)| run.end <= start));
        for (run, words) in self.runs[first..].iter().take_while(|(run, _)| run.start < end) {
            let range = run.start.max(start)..run.end.min(end);
            let interpolator = Interpolator::new(
                self.code.kernel.field,
                words.iter().map(|word| word.point).collect(),
            );
            for (weights, out) in weights(&interpolator).iter().zip(&mut *outs) {
                let stripes =
                    out[range.start - start..range.end - start].par_chunks_mut(CHUNK).enumerate();
                stripes.for_each(|(index, out)| {
                    let inputs: Vec<&[u64]> = words
                        .iter()
                        .map(|word| &word.values[range.start + index * CHUNK..][..out.len()])
                        .collect();
                    self.code.kernel.combine(weights, &inputs, out);
                });
            }
        }
    }

    /// Passes the elements of a server's shard to `sink` in order, and returns their digest.
    pub fn shard<E>(
        &self,
        server: usize,
        mut sink: impl FnMut(&[u64]) -> Result<(), E>,
    ) -> Result<Digest, E> {
        let (point, len) =
            (self.code.points[server - 1], self.runs.last().map_or(0, |(run, _)| run.end));
        let (mut digest, mut buffer) = (blake3::Hasher::new(), vec![0; STRIPE.min(len)]);
        for range in pieces(len, STRIPE) {
            let stripe = &mut buffer[..range.len()];
            self.read(
                |interpolator| vec![interpolator.value_weights(point)],
                range.start,
                &mut [stripe],
            );
            digest.update(bytemuck::cast_slice(stripe));
            sink(stripe)?;
        }
        Ok(digest.finalize().into())
    }
}
