//! Sorting sound shards from damaged and forged ones, and reading the library off what is left.
//!
//! Every shard carries the manifest, whose id covers a digest of every shard. So the library that
//! most shards name is taken as the true one, and its digests judge each shard's elements.

mod examine;
mod rebuild;
mod vote;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::parallel;

pub use examine::{Damage, Defect};

use super::Library;
use crate::display::counted;
use crate::kernel::pieces;
use crate::reed_solomon::{Codeword, Evaluations};
use crate::wire::{CHUNK, Frame, Shard};
use crate::{Progress, Result};
use examine::{CheckedShard, Standing, examine};
use vote::agreed_library;

/// Why shards do not suffice to rebuild their library.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum RecoveryError {
    #[error("no shard holds a sound copy of the manifest")]
    NoManifest,
    #[error("{} are of different libraries, with {} each", inputs.join(" and "), counted(*votes, "file"))]
    Tie { inputs: [String; 2], votes: usize },
    /// `chunk`, from 1, is given where other chunks have more usable shards.
    #[error(
        "{}{}, but {needed} are needed",
        counted(*usable, "usable shard"),
        chunk.map_or(String::new(), |chunk| format!(" for chunk {chunk}"))
    )]
    TooFew { usable: usize, needed: usize, chunk: Option<usize> },
    #[error("the shards contradict each other or the manifest beyond repair")]
    Contradiction { k: usize },
    #[error("the manifest's digest of shard {server} is not that of the other shards' codeword")]
    WrongDigest { server: usize },
}

impl RecoveryError {
    /// Whether the shards disagree, as opposed to being too few.
    pub fn is_contradiction(&self) -> bool {
        !matches!(self, Self::NoManifest | Self::TooFew { .. })
    }
}

/// A run of elements, and K shards that are right there.
type SoundRun<'a> = (Range<usize>, Vec<Evaluations<'a>>);

/// Some shards of one library, checked byte by byte, from which to restore it or repair a shard.
pub struct Recovery<'a> {
    library: Library,
    defects: Vec<Defect>,
    /// Best first.
    shards: Vec<CheckedShard<'a>>,
    runs: Result<Vec<SoundRun<'a>>, RecoveryError>,
    /// For an index, the other part of its shards.
    pages: Option<Box<Recovery<'a>>>,
    progress: &'a dyn Progress,
}

impl<'a> Recovery<'a> {
    /// Checks the shards against `library`, or else against the manifest that most of them hold.
    /// This succeeds also where they turn out not to suffice, so that their defects can be read.
    pub fn new(
        shards: &'a [Shard],
        library: Option<Library>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let frames: Vec<&Frame> = shards.iter().map(|shard| &shard.0).collect();
        Ok(Self::from_frames(&frames, library, progress)?)
    }

    pub(crate) fn from_frames(
        frames: &[&'a Frame],
        library: Option<Library>,
        progress: &'a dyn Progress,
    ) -> Result<Self, RecoveryError> {
        let library = library.map_or_else(|| agreed_library(frames), Ok)?;
        let Some(pages) = library.pages() else {
            return Ok(Self::of_one(frames, library, progress));
        };
        let is_of_pages =
            |frame: &&Frame| frame.shard().is_some_and(|shard| shard.library == pages.id);
        let parts @ [of_pages, of_clusters] =
            &<[Vec<&Frame>; 2]>::from(frames.iter().copied().partition(is_of_pages));
        let (mut whole, mut pages) =
            (Self::of_one(of_clusters, library, progress), Self::of_one(of_pages, pages, progress));
        let inputs =
            parts.each_ref().map(|part| BTreeSet::from_iter(part.iter().map(|frame| &frame.input)));
        let known =
            [&whole, &pages].into_iter().flat_map(|part| &part.shards).map(|shard| shard.frame);
        let halves = known.filter(|frame| !inputs.iter().all(|part| part.contains(&frame.input)));
        let halves = Vec::from_iter(halves.map(|frame| Defect::new(frame, Damage::MissingPart)));
        whole.defects.extend(halves.into_iter().chain(pages.defects.drain(..)));
        Ok(Self { pages: Some(pages.into()), ..whole })
    }

    fn of_one(frames: &[&'a Frame], library: Library, progress: &'a dyn Progress) -> Self {
        let annex = library.to_annex();
        progress.stage("checking", frames.iter().map(|frame| frame.head.chunks()).sum());
        let examined = parallel::map(frames.iter(), |it| examine(it, &library, &annex, progress));
        let (mut shards, mut defects) = (Vec::new(), Vec::new());
        for (frame, (shard, damages)) in frames.iter().zip(examined) {
            shards.extend(shard);
            defects.extend(damages.into_iter().map(|damage| Defect::new(frame, damage)));
        }
        defects.dedup_by(|a, b| (&a.input, &a.damage) == (&b.input, &b.damage));
        shards.sort_by_key(|shard| (shard.standing, shard.server));
        let mut recovery =
            Self { library, defects, shards, runs: Ok(Vec::new()), pages: None, progress };
        recovery.runs = recovery.find_sound_runs();
        recovery
    }

    /// The library that the shards belong to.
    pub fn library(&self) -> &Library {
        &self.library
    }

    /// All that is wrong with the shards.
    pub fn defects(&self) -> &[Defect] {
        &self.defects
    }

    /// Refuses shards that do not suffice.
    pub fn check(&self) -> Result<(), RecoveryError> {
        self.runs.as_ref().map_err(Clone::clone)?;
        self.pages.iter().try_for_each(|pages| pages.check())
    }

    /// How many servers' shards have the manifest's digest.
    pub(crate) fn sound(&self) -> usize {
        let own = self.candidates(Standing::Sound, 0).len();
        self.pages.as_ref().map_or(own, |pages| own.min(pages.sound()))
    }

    /// The servers of which no shard is at hand.
    pub(crate) fn absent(&self) -> Vec<usize> {
        let present: BTreeSet<usize> = self.shards.iter().map(|shard| shard.server).collect();
        (1..=self.library.code.servers()).filter(|server| !present.contains(server)).collect()
    }

    /// One shard a server that is no worse than `worst`, and whose `chunk` passes its checks.
    fn candidates(&self, worst: Standing, chunk: usize) -> Vec<&CheckedShard<'a>> {
        let mut seen = BTreeSet::new();
        let usable = |shard: &&CheckedShard| {
            shard.standing <= worst && shard.bad_chunks.binary_search(&chunk).is_err()
        };
        self.shards.iter().filter(usable).filter(|shard| seen.insert(shard.server)).collect()
    }

    fn evaluations(&self, shards: &[&CheckedShard<'a>], at: Range<usize>) -> Vec<Evaluations<'a>> {
        let of_shard = |shard: &&CheckedShard<'a>| Evaluations {
            point: self.library.code.points[shard.server - 1],
            values: shard.frame.stored().slice(at.clone()),
        };
        shards.iter().map(of_shard).collect()
    }

    /// Finds K right shards for every chunk. Shards that it finds wrong join the defects.
    fn find_sound_runs(&mut self) -> Result<Vec<SoundRun<'a>>, RecoveryError> {
        let (k, (rows, cols)) = (self.library.code.k, self.library.block_shape());
        let (len, whole) = (self.library.matrices.len() * rows * cols, self.sound() >= k);
        let (mut runs, mut blamed): (Vec<SoundRun>, _) = (Vec::new(), BTreeMap::new());
        self.progress.stage("comparing", len);
        for (chunk, range) in pieces(len, if whole { len } else { CHUNK }).enumerate() {
            // With K sound shards the others have no say. Short of that, even a forged shard is
            // right in most places; only if it cannot be corrected is it left out.
            let tiers: &[Standing] =
                if whole { &[Standing::Sound] } else { &[Standing::Forged, Standing::Damaged] };
            let attempt = |&worst: &Standing| {
                let candidates = self.candidates(worst, chunk);
                let codeword = Codeword { kernel: self.library.code.kernel, dimension: k, lift: 0 };
                let correctable = candidates.len().checked_sub(k)? / 2;
                let wrong = codeword
                    .find_wrong(&self.evaluations(&candidates, range.clone()), correctable)?;
                (whole || wrong.iter().all(|&index| candidates[index].standing != Standing::Sound))
                    .then_some((candidates, wrong))
            };
            let Some((mut candidates, wrong)) = tiers.iter().find_map(attempt) else {
                return Err(self.failure(chunk, whole));
            };
            let removed = wrong.iter().rev().map(|&index| candidates.remove(index));
            for shard in removed.filter(|shard| shard.standing != Standing::Forged) {
                blamed.insert(shard.server, Defect::new(shard.frame, Damage::OffCodeword));
            }
            let right = self.evaluations(&candidates[..k], 0..len);
            self.progress.advance(range.len());
            let is_same = |(a, b): (&Evaluations, &Evaluations)| {
                std::ptr::eq(a.values.bytes(), b.values.bytes())
            };
            match runs.last_mut() {
                Some((run, last)) if last.iter().zip(&right).all(is_same) => run.end = range.end,
                _ => runs.push((range, right)),
            }
        }
        self.defects.extend(blamed.into_values());
        // K digests fix the whole codeword.
        let confirmed = |server: usize| {
            rebuild::shard(&self.library, &runs, server, std::io::sink(), &()).is_ok()
        };
        let is_confirmed = whole || !parallel::map(1..=k, confirmed).contains(&false);
        if is_confirmed { Ok(runs) } else { Err(RecoveryError::Contradiction { k }) }
    }

    fn failure(&self, chunk: usize, contradiction: bool) -> RecoveryError {
        let (k, usable) = (self.library.k(), self.candidates(Standing::Forged, chunk).len());
        if contradiction || usable >= k {
            return RecoveryError::Contradiction { k };
        }
        let chunk = (usable < self.shards.len()).then_some(chunk + 1);
        RecoveryError::TooFew { usable, needed: k, chunk }
    }
}
