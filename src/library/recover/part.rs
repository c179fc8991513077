//! The shards of one part of a manifest, and which K of them are right where.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::examine::{CheckedShard, Standing, examine};
use super::{Damage, Defect, RecoveryError, rebuild};
use crate::kernel::pieces;
use crate::reed_solomon::{Codeword, Evaluations};
use crate::wire::{CHUNK, Frame};
use crate::{Library, Progress, parallel};

/// A run of elements, and K shards that are right there.
pub struct SoundRun<'a> {
    pub range: Range<usize>,
    pub shards: Vec<Evaluations<'a>>,
}

impl SoundRun<'_> {
    fn has_same_shards(&self, other: &Self) -> bool {
        let mut pairs = self.shards.iter().zip(&other.shards);
        pairs.all(|(a, b)| std::ptr::eq(a.values.bytes(), b.values.bytes()))
    }
}

pub struct PartShards<'a> {
    pub library: Library,
    /// Best first.
    pub shards: Vec<CheckedShard<'a>>,
    pub defects: Vec<Defect>,
    runs: Result<Vec<SoundRun<'a>>, RecoveryError>,
}

/// Shards that were compared on one range of elements.
struct Comparison<'s, 'a> {
    right: Vec<&'s CheckedShard<'a>>,
    wrong: Vec<&'s CheckedShard<'a>>,
}

impl<'a> PartShards<'a> {
    /// Checks each frame by itself, and then all against each other.
    pub fn new(library: Library, frames: &[&'a Frame], progress: &dyn Progress) -> Self {
        let annex = library.to_annex();
        progress.stage("checking", frames.iter().map(|frame| frame.head.chunks()).sum());
        let examined =
            parallel::map(frames.iter(), |frame| examine(frame, &library, &annex, progress));

        let mut shards = Vec::new();
        let mut defects = Vec::new();
        for (frame, (shard, damages)) in frames.iter().zip(examined) {
            shards.extend(shard);
            defects.extend(damages.into_iter().map(|damage| Defect::new(frame, damage)));
        }
        defects.dedup_by(|a, b| a.input == b.input && a.damage == b.damage);
        shards.sort_by_key(|shard| (shard.standing, shard.server));

        let mut part = Self { library, shards, defects, runs: Ok(Vec::new()) };
        // The caller then throws it away.
        if !progress.is_cancelled() {
            part.runs = part.find_sound_runs(progress);
        }
        part
    }

    /// Runs that cover a shard from end to end, unless the shards do not suffice.
    pub fn sound_runs(&self) -> Result<&[SoundRun<'a>], RecoveryError> {
        self.runs.as_deref().map_err(Clone::clone)
    }

    /// How many servers' shards have the manifest's digest.
    pub fn sound(&self) -> usize {
        self.candidates(Standing::Sound, 0).len()
    }

    /// One shard a server that is no worse than `worst`, and whose `chunk` passes its checks.
    fn candidates(&self, worst: Standing, chunk: usize) -> Vec<&CheckedShard<'a>> {
        let mut seen = BTreeSet::new();
        let is_usable = |shard: &&CheckedShard| {
            shard.standing <= worst && shard.bad_chunks.binary_search(&chunk).is_err()
        };
        self.shards.iter().filter(is_usable).filter(|shard| seen.insert(shard.server)).collect()
    }

    fn evaluations(&self, shards: &[&CheckedShard<'a>], at: Range<usize>) -> Vec<Evaluations<'a>> {
        let of_shard = |shard: &&CheckedShard<'a>| Evaluations {
            point: self.library.code.points[shard.server - 1],
            values: shard.frame.stored().slice(at.clone()),
        };
        shards.iter().map(of_shard).collect()
    }

    /// Finds K right shards for every chunk. Shards that it finds wrong join the defects.
    fn find_sound_runs(
        &mut self,
        progress: &dyn Progress,
    ) -> Result<Vec<SoundRun<'a>>, RecoveryError> {
        let k = self.library.k();
        let (rows, cols) = self.library.block_shape();
        let len = self.library.matrices.len() * rows * cols;
        let has_k_sound = self.sound() >= k;

        let mut runs: Vec<SoundRun> = Vec::new();
        let mut blamed = BTreeMap::new();
        progress.stage("comparing", len);
        for (chunk, range) in pieces(len, if has_k_sound { len } else { CHUNK }).enumerate() {
            // With K sound shards the others have no say. Short of that, even a forged shard is
            // right in most places; only if it cannot be corrected is it left out.
            let comparison = if has_k_sound {
                self.compare(Standing::Sound, chunk, &range)
                    .ok_or(RecoveryError::Contradiction { k })?
            } else {
                self.compare(Standing::Forged, chunk, &range)
                    .or_else(|| self.compare(Standing::Damaged, chunk, &range))
                    .ok_or_else(|| self.failure(chunk))?
            };
            for shard in comparison.wrong {
                if shard.standing != Standing::Forged {
                    blamed.insert(shard.server, Defect::new(shard.frame, Damage::OffCodeword));
                }
            }
            progress.advance(range.len());

            let run = SoundRun { range, shards: self.evaluations(&comparison.right[..k], 0..len) };
            match runs.last_mut() {
                Some(last) if last.has_same_shards(&run) => last.range.end = run.range.end,
                _ => runs.push(run),
            }
        }
        self.defects.extend(blamed.into_values());

        if has_k_sound || self.give_the_digests(&runs) {
            Ok(runs)
        } else {
            Err(RecoveryError::Contradiction { k })
        }
    }

    /// Sorts the shards that are no worse than `worst` into right and wrong, if they can be
    /// corrected. Unsound shards cannot outvote a sound one.
    fn compare(
        &self,
        worst: Standing,
        chunk: usize,
        range: &Range<usize>,
    ) -> Option<Comparison<'_, 'a>> {
        let k = self.library.k();
        let mut right = self.candidates(worst, chunk);
        let correctable = right.len().checked_sub(k)? / 2;
        let codeword = Codeword { kernel: self.library.code.kernel, dimension: k, lift: 0 };
        let indices = codeword.find_wrong(&self.evaluations(&right, range.clone()), correctable)?;

        let wrong: Vec<_> = indices.iter().rev().map(|&index| right.remove(index)).collect();
        let blames_a_sound_one = wrong.iter().any(|shard| shard.standing == Standing::Sound);
        if worst != Standing::Sound && blames_a_sound_one {
            return None;
        }
        Some(Comparison { right, wrong })
    }

    /// Whether the first K shards that these runs give have the manifest's digests, which fix the
    /// whole codeword.
    fn give_the_digests(&self, runs: &[SoundRun]) -> bool {
        let rebuild = |server| rebuild::shard(&self.library, runs, server, std::io::sink(), &());
        parallel::map(1..=self.library.k(), rebuild).iter().all(Result::is_ok)
    }

    /// Why no K right shards were found for a chunk.
    fn failure(&self, chunk: usize) -> RecoveryError {
        let k = self.library.k();
        let usable = self.candidates(Standing::Forged, chunk).len();
        if usable >= k {
            return RecoveryError::Contradiction { k };
        }
        let chunk = (usable < self.shards.len()).then_some(chunk + 1);
        RecoveryError::TooFew { usable, needed: k, chunk }
    }
}
