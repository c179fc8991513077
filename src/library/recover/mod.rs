//! Sorting sound shards from damaged and forged ones, and reading the library off what is left.
//!
//! Every shard carries the manifest, whose id covers a digest of every shard. So the library that
//! most shards name is taken as the true one, and its digests judge each shard's elements.

mod examine;
mod recovery;
mod vote;

use examine::examine;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rayon::prelude::*;

pub use recovery::Recovery;
pub use vote::agreed_manifest;

use super::manifest::Manifest;
use crate::display::counted;
use crate::kernel::pieces;
use crate::progress::{CommandError, Watcher};
use crate::reed_solomon::{Code, Evaluations, find_wrong};
use crate::server::Named;
use crate::wire::CHUNK;
use examine::{CheckedShard, Defect, Standing};

pub struct ShardSet<'a> {
    pub manifest: Manifest,
    pub code: Code,
    pub defects: Vec<Defect>,
    /// Best first.
    pieces: Vec<CheckedShard<'a>>,
}

impl<'a> ShardSet<'a> {
    /// Checks every byte of every shard against a checked manifest.
    pub fn new(manifest: Manifest, shards: &[&'a Named], watcher: &dyn Watcher) -> Self {
        let (code, annex) = (manifest.code.clone(), manifest.to_annex());
        watcher.stage("checking", shards.iter().map(|frame| frame.body.head.chunks()).sum());
        let examined: Vec<_> =
            shards.par_iter().map(|frame| examine(frame, &manifest, &annex, watcher)).collect();
        let (mut pieces, mut defects) = (Vec::new(), Vec::new());
        for (frame, (piece, problems)) in shards.iter().zip(examined) {
            pieces.extend(piece);
            defects.extend(problems.into_iter().map(|problem| Defect::new(frame, problem)));
        }
        defects.dedup_by(|a, b| (&a.file, &a.problem) == (&b.file, &b.problem));
        pieces.sort_by_key(|piece| (piece.standing, piece.server));
        Self { manifest, code, defects, pieces }
    }

    /// How many servers' shards have the manifest's digest.
    pub fn sound(&self) -> usize {
        self.candidates(Standing::Sound, 0).len()
    }

    /// The servers of which no shard is at hand.
    pub fn absent(&self) -> Vec<usize> {
        let present: BTreeSet<usize> = self.pieces.iter().map(|piece| piece.server).collect();
        (1..=self.manifest.code.servers()).filter(|server| !present.contains(server)).collect()
    }

    /// One shard a server that is no worse than `worst`, and whose `chunk` passes its checks.
    fn candidates(&self, worst: Standing, chunk: usize) -> Vec<&CheckedShard<'a>> {
        let mut seen = BTreeSet::new();
        let usable = |piece: &&CheckedShard| {
            piece.standing <= worst && piece.bad_chunks.binary_search(&chunk).is_err()
        };
        self.pieces.iter().filter(usable).filter(|piece| seen.insert(piece.server)).collect()
    }

    fn word(&self, piece: &CheckedShard<'a>, range: Range<usize>) -> Evaluations<'a> {
        Evaluations {
            point: self.code.points[piece.server - 1],
            values: &piece.frame.body.elements()[range],
        }
    }

    /// The indices of those `candidates` that leave the codeword of the others within `range`.
    fn outliers(
        &self,
        candidates: &[&CheckedShard<'a>],
        range: Range<usize>,
    ) -> Option<Vec<usize>> {
        let words: Vec<Evaluations> =
            candidates.iter().map(|piece| self.word(piece, range.clone())).collect();
        find_wrong(
            self.code.kernel,
            &words,
            self.code.k,
            0,
            words.len().checked_sub(self.code.k)? / 2,
        )
    }

    /// Finds K right shards for every chunk. Shards that it finds wrong join the defects.
    pub fn recover(&mut self, watcher: &dyn Watcher) -> Result<Recovery<'a>, CommandError> {
        let (k, (rows, cols)) = (self.code.k, self.manifest.block_shape());
        let (len, whole) = (self.manifest.matrices.len() * rows * cols, self.sound() >= k);
        let (mut runs, mut blamed): (Vec<(Range<usize>, Vec<Evaluations>)>, _) =
            (Vec::new(), BTreeMap::new());
        watcher.stage("comparing", len);
        for (chunk, range) in pieces(len, if whole { len } else { CHUNK }).enumerate() {
            // With K sound shards the others have no say. Short of that, even a forged shard is
            // right in most places; only if it cannot be corrected is it left out.
            let tiers: &[Standing] =
                if whole { &[Standing::Sound] } else { &[Standing::Forged, Standing::Damaged] };
            let attempt = |&worst: &Standing| {
                let candidates = self.candidates(worst, chunk);
                let wrong = self.outliers(&candidates, range.clone())?;
                (whole || wrong.iter().all(|&index| candidates[index].standing != Standing::Sound))
                    .then_some((candidates, wrong))
            };
            let Some((mut candidates, wrong)) = tiers.iter().find_map(attempt) else {
                return Err(self.failure(chunk, whole));
            };
            for piece in wrong
                .iter()
                .rev()
                .map(|&index| candidates.remove(index))
                .filter(|piece| piece.standing != Standing::Forged)
            {
                blamed.insert(
                    piece.server,
                    Defect::new(
                        piece.frame,
                        "forged: it is off the codeword that the other shards form".into(),
                    ),
                );
            }
            let words: Vec<Evaluations> =
                candidates[..k].iter().map(|piece| self.word(piece, 0..len)).collect();
            watcher.advance(range.len());
            match runs.last_mut() {
                Some((run, last))
                    if last.iter().zip(&words).all(|(a, b)| std::ptr::eq(a.values, b.values)) =>
                {
                    run.end = range.end
                }
                _ => runs.push((range, words)),
            }
        }
        self.defects.extend(blamed.into_values());
        let recovery = Recovery { code: self.code.clone(), runs };
        // K digests fix the whole codeword.
        let confirmed = |server: usize| {
            recovery.shard(server, |_| Ok::<(), ()>(())) == Ok(self.manifest.digests[server - 1])
        };
        if whole || (1..=k).into_par_iter().all(confirmed) {
            Ok(recovery)
        } else {
            Err(self.failure(0, true))
        }
    }

    fn failure(&self, chunk: usize, contradiction: bool) -> CommandError {
        let (k, count) = (self.code.k, self.candidates(Standing::Forged, chunk).len());
        if contradiction || count >= k {
            return CommandError::Contradiction(format!(
                "the shards contradict each other or the manifest beyond repair; give more \
                 shards: any {k} sound ones are enough"
            ));
        }
        let place = if count < self.pieces.len() {
            format!(" for chunk {}", chunk + 1)
        } else {
            String::new()
        };
        CommandError::TooFew(format!(
            "{}{place}, but {k} are needed; give {} more",
            counted(count, "usable shard"),
            k - count
        ))
    }
}
