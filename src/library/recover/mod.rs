//! Sorting sound shards from damaged and forged ones, and reading the library off what is left.
//!
//! Every shard carries the manifest, whose id covers a digest of every shard. So the library that
//! most shards name is taken as the true one, and its digests judge each shard's elements.

mod examine;
mod part;
mod rebuild;
mod vote;

use std::collections::BTreeSet;

pub use examine::{Damage, Defect};

use super::Library;
use crate::cancel::Cancelled;
use crate::display::counted;
use crate::wire::{Frame, Shard, ShardFile};
use crate::{Progress, Result, SecretKey};
use part::PartShards;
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

/// Some shards of one library, checked byte by byte, from which to restore it or repair a shard.
pub struct Recovery<'a> {
    /// For each of the manifest's parts, in the order of a server's file.
    parts: Vec<PartShards<'a>>,
    defects: Vec<Defect>,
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
        Self::unless_cancelled(&frames, library, progress)
    }

    /// The same for all that some files hold. Defects name the files, and whatever is no shard of
    /// the library is one.
    pub fn from_files(
        files: &'a [ShardFile],
        library: Option<Library>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let frames: Vec<&Frame> = files.iter().flat_map(|file| &file.0).collect();
        Self::unless_cancelled(&frames, library, progress)
    }

    fn unless_cancelled(
        frames: &[&'a Frame],
        library: Option<Library>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let recovery = Self::from_frames(frames, library, progress)?;
        Cancelled::check(progress)?;
        Ok(recovery)
    }

    pub(crate) fn from_frames(
        frames: &[&'a Frame],
        library: Option<Library>,
        progress: &'a dyn Progress,
    ) -> Result<Self, RecoveryError> {
        let is_given = library.is_some();
        let library = match library {
            Some(library) => library,
            None => agreed_library(frames)?,
        };

        // A frame that names none of the earlier parts is judged by the last.
        let mut libraries = library.earlier_parts.to_vec();
        libraries.push(library);
        let mut groups = vec![Vec::new(); libraries.len()];
        for &frame in frames {
            let named = frame.shard().map(|shard| shard.library);
            let part = libraries.iter().position(|part| Some(part.id) == named);
            groups[part.unwrap_or(libraries.len() - 1)].push(frame);
        }
        let examine = |(part, group): (Library, &Vec<_>)| PartShards::new(part, group, progress);
        let mut parts: Vec<PartShards> = libraries.into_iter().zip(&groups).map(examine).collect();

        let missing = missing_parts(&parts, &groups);
        let (own, earlier) = parts.split_last_mut().expect("a library is one of its parts");
        let mut defects = std::mem::take(&mut own.defects);
        defects.extend(missing);
        if !is_given && own.library.is_earlier_part() {
            let damage =
                || if own.library.part.is_some() { Damage::MissingPart } else { Damage::OnlyPages };
            defects.extend(own.shards.iter().map(|shard| Defect::new(shard.frame, damage())));
        }
        for part in earlier {
            defects.append(&mut part.defects);
        }
        Ok(Self { parts, defects, progress })
    }

    /// Lets it read a secret library's matrices, for restoring or updating it. Repairing needs no key.
    /// It refuses what [`Library::unlock`] does.
    pub fn unlock<'k>(mut self, key: impl Into<Option<&'k SecretKey>>) -> Result<Self> {
        let library = self.library().clone().unlock(key)?;
        for (shards, part) in self.parts.iter_mut().zip(library.parts()) {
            shards.library = part.clone();
        }
        Ok(self)
    }

    /// The part that holds the library's own matrices.
    fn own_part(&self) -> &PartShards<'a> {
        self.parts.last().expect("a library is one of its parts")
    }

    /// The library that the shards belong to.
    pub fn library(&self) -> &Library {
        &self.own_part().library
    }

    /// All that is wrong with the shards.
    pub fn defects(&self) -> &[Defect] {
        &self.defects
    }

    /// Refuses shards that do not suffice.
    pub fn check(&self) -> Result<(), RecoveryError> {
        for part in self.parts.iter().rev() {
            part.sound_runs()?;
        }
        Ok(())
    }

    /// How many servers' shards have the manifest's digest, in the part that has the fewest.
    pub(crate) fn sound(&self) -> usize {
        self.parts.iter().map(PartShards::sound).min().unwrap_or(0)
    }

    /// The servers of which no shard is at hand.
    pub(crate) fn absent(&self) -> Vec<usize> {
        let shards = &self.own_part().shards;
        let present: BTreeSet<usize> = shards.iter().map(|shard| shard.server).collect();
        (1..=self.library().servers()).filter(|server| !present.contains(server)).collect()
    }
}

/// A defect for each shard whose file lacks some other part. `groups` has each part's frames.
fn missing_parts(parts: &[PartShards], groups: &[Vec<&Frame>]) -> Vec<Defect> {
    let files_by_part: Vec<BTreeSet<&String>> =
        groups.iter().map(|group| group.iter().map(|frame| &frame.input).collect()).collect();
    let mut defects = Vec::new();
    for shard in parts.iter().rev().flat_map(|part| &part.shards) {
        if !files_by_part.iter().all(|files| files.contains(&shard.frame.input)) {
            defects.push(Defect::new(shard.frame, Damage::MissingPart));
        }
    }
    defects
}
