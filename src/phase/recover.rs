//! Sorting sound shards from damaged and forged ones, and reading the library off what is left.
//!
//! Every shard carries the manifest, whose id covers a digest of every shard. So the library that
//! most shards name is taken as the true one, and its digests judge each shard's elements.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;
use serde::Serialize;

use super::stock::Named;
use super::words::{counted, some_of};
use super::{Failure, Watcher};
use crate::artifact::{CHUNK, Digest, Id, Manifest, shard_number};
use crate::code::Interpolator;
use crate::kernel::pieces;
use crate::scheme::{Code, Word, find_wrong};

/// Elements that are rebuilt at a time.
pub const STRIPE: usize = 16 * CHUNK;

/// Something wrong with a file.
#[derive(Clone, Serialize)]
pub struct Defect {
    pub file: String,
    pub server: Option<usize>,
    pub problem: String,
}

/// From best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    /// Its elements have the manifest's digest.
    Sound,
    /// Some chunks fail their checksums, so the digest says nothing of the others.
    Damaged,
    /// Valid checksums over other elements than were stored.
    Forged,
}

struct Piece<'a> {
    frame: &'a Named,
    server: usize,
    standing: Standing,
    /// Sorted.
    bad_chunks: Vec<usize>,
}

pub struct Survey<'a> {
    pub manifest: Manifest,
    pub code: Code,
    pub defects: Vec<Defect>,
    /// Best first.
    pieces: Vec<Piece<'a>>,
}

/// For each run of elements, K shards that are right there.
pub struct Recovery<'a> {
    code: Code,
    runs: Vec<(Range<usize>, Vec<Word<'a>>)>,
}

/// A file that is named for a server is that server's, whatever it holds.
fn defect(frame: &Named, problem: String) -> Defect {
    let server = named_server(frame).or(frame.shard().map(|shard| shard.server));
    Defect { file: frame.name.clone(), server, problem }
}

fn named_server(frame: &Named) -> Option<usize> {
    shard_number(Path::new(&frame.name).file_name()?.to_str()?)
}

/// The manifest that the most servers hold a true copy of. A file has one vote, however many
/// servers' shards it claims to hold.
pub fn agreed_manifest(shards: &[&Named]) -> Result<Manifest, Failure> {
    let mut groups: BTreeMap<Id, Vec<&Named>> = BTreeMap::new();
    for (frame, header) in shards.iter().filter_map(|frame| Some((frame, frame.shard()?))) {
        groups.entry(header.library).or_default().push(frame);
    }
    let candidate = |(id, frames): (Id, Vec<&Named>)| {
        let mut copies = frames
            .iter()
            .filter_map(|frame| frame.body.annex().and_then(Manifest::from_annex).ok());
        let servers: BTreeSet<usize> =
            frames.iter().filter_map(|frame| Some(frame.shard()?.server)).collect();
        let files: BTreeSet<&String> = frames.iter().map(|frame| &frame.name).collect();
        Some((
            servers.len().min(files.len()),
            copies.find(|manifest| manifest.id == id)?,
            frames[0].name.clone(),
        ))
    };
    let mut candidates: Vec<_> = groups.into_iter().filter_map(candidate).collect();
    candidates.sort_by_key(|(votes, ..)| *votes);
    match (candidates.pop(), candidates.pop()) {
        (Some((votes, _, a)), Some((rival, _, b))) if votes == rival => {
            Err(Failure::Contradiction(format!(
                "{a} and {b} are of different libraries, with {} each; give one library's shards, \
                 or its manifest with --library",
                counted(votes, "file")
            )))
        }
        (Some((_, manifest, _)), _) => Ok(manifest),
        _ => Err(Failure::TooFew(
            "no shard holds a sound copy of the manifest; give more shards, or the manifest with \
             --library"
                .into(),
        )),
    }
}

impl<'a> Survey<'a> {
    /// Checks every byte of every shard against a checked manifest.
    pub fn new(manifest: Manifest, shards: &[&'a Named], watcher: &dyn Watcher) -> Self {
        let (code, annex) = (manifest.code().expect("a checked manifest"), manifest.to_annex());
        watcher.stage("checking", shards.iter().map(|frame| frame.body.head.chunks()).sum());
        let examine = |&frame: &&'a Named| {
            let belongs = |header: &&_| {
                frame.body.head.field == code.kernel.field
                    && manifest.shard_header(frame.shard().map_or(0, |shard| shard.server)).as_ref()
                        == Some(*header)
            };
            let Some(header) = frame.shard().filter(belongs) else {
                return (None, vec![format!("it is not a shard of library {}", manifest.id)]);
            };
            let (body, mut digest, mut flaws) = (&frame.body, blake3::Hasher::new(), Vec::new());
            for chunks in pieces(body.head.chunks(), STRIPE / CHUNK) {
                flaws.extend(
                    chunks
                        .clone()
                        .filter_map(|index| Some((index, body.check_chunk(index).err()?))),
                );
                let end = body.head.elements.min(chunks.end * CHUNK);
                digest.update(bytemuck::cast_slice(&body.elements()[chunks.start * CHUNK..end]));
                watcher.advance(chunks.len());
            }
            let mut problems = Vec::new();
            match &flaws[..] {
                [] => {}
                [(_, flaw)] => problems.push(flaw.cause()),
                many => problems.push(format!(
                    "damaged: chunks {} fail their checks",
                    some_of(many.iter().map(|(index, _)| index + 1))
                )),
            }
            let standing = match Digest::from(digest.finalize())
                == manifest.digests[header.server - 1]
            {
                // Only the checksums themselves can have been hit.
                true if flaws.is_empty() || code.kernel.holds(body.elements()) => Standing::Sound,
                _ if flaws.is_empty() => Standing::Forged,
                _ => Standing::Damaged,
            };
            if standing == Standing::Forged {
                problems.push(
                    "forged: its checksums are valid, but its elements do not have the manifest's \
                     digest"
                        .into(),
                );
            }
            if named_server(frame).is_some_and(|named| named != header.server) {
                problems.push(format!("misplaced: it holds server {}'s shard", header.server));
            }
            match body.annex() {
                Ok(copy) if copy == annex => {}
                Ok(_) => problems.push("forged: its copy of the manifest was altered".into()),
                Err(_) => {
                    problems.push("damaged: its copy of the manifest fails its checksum".into())
                }
            }
            let bad_chunks = flaws
                .iter()
                .filter(|_| standing != Standing::Sound)
                .map(|(index, _)| *index)
                .collect();
            (Some(Piece { frame, server: header.server, standing, bad_chunks }), problems)
        };
        let (mut pieces, mut defects) = (Vec::new(), Vec::new());
        for (frame, (piece, problems)) in
            shards.iter().zip(shards.par_iter().map(examine).collect::<Vec<_>>())
        {
            pieces.extend(piece);
            defects.extend(problems.into_iter().map(|problem| defect(frame, problem)));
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
        (1..=self.manifest.servers).filter(|server| !present.contains(server)).collect()
    }

    /// One shard a server that is no worse than `worst`, and whose `chunk` passes its checks.
    fn candidates(&self, worst: Standing, chunk: usize) -> Vec<&Piece<'a>> {
        let mut seen = BTreeSet::new();
        let usable = |piece: &&Piece| {
            piece.standing <= worst && piece.bad_chunks.binary_search(&chunk).is_err()
        };
        self.pieces.iter().filter(usable).filter(|piece| seen.insert(piece.server)).collect()
    }

    fn word(&self, piece: &Piece<'a>, range: Range<usize>) -> Word<'a> {
        Word {
            point: self.code.points[piece.server - 1],
            values: &piece.frame.body.elements()[range],
        }
    }

    /// The indices of those `candidates` that leave the codeword of the others within `range`.
    fn outliers(&self, candidates: &[&Piece<'a>], range: Range<usize>) -> Option<Vec<usize>> {
        let words: Vec<Word> =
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
    pub fn recover(&mut self, watcher: &dyn Watcher) -> Result<Recovery<'a>, Failure> {
        let (k, (rows, cols)) = (self.code.k, self.manifest.block_shape());
        let (len, whole) = (self.manifest.matrices.len() * rows * cols, self.sound() >= k);
        let (mut runs, mut blamed): (Vec<(Range<usize>, Vec<Word>)>, _) =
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
                    defect(
                        piece.frame,
                        "forged: it is off the codeword that the other shards form".into(),
                    ),
                );
            }
            let words: Vec<Word> =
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

    fn failure(&self, chunk: usize, contradiction: bool) -> Failure {
        let (k, count) = (self.code.k, self.candidates(Standing::Forged, chunk).len());
        if contradiction || count >= k {
            return Failure::Contradiction(format!(
                "the shards contradict each other or the manifest beyond repair; give more \
                 shards: any {k} sound ones are enough"
            ));
        }
        let place = if count < self.pieces.len() {
            format!(" for chunk {}", chunk + 1)
        } else {
            String::new()
        };
        Failure::TooFew(format!(
            "{}{place}, but {k} are needed; give {} more",
            counted(count, "usable shard"),
            k - count
        ))
    }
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
