//! Which library a set of shards belongs to, when no manifest is given.

use std::collections::{BTreeMap, BTreeSet};

use super::RecoveryError;
use crate::library::manifest::Library;
use crate::wire::{Frame, Id};

/// A library that some shards hold a true manifest of.
struct Candidate {
    library: Library,
    votes: usize,
    /// The first file that names it.
    input: String,
}

impl Candidate {
    /// A file has one vote, however many servers' shards it claims to hold.
    fn new(id: Id, frames: &[&Frame]) -> Option<Self> {
        let mut copies =
            frames.iter().filter_map(|frame| frame.annex().and_then(Library::from_annex).ok());
        let library = copies.find(|copy| copy.id == id)?;
        let servers: BTreeSet<usize> = frames.iter().filter_map(|frame| frame.server()).collect();
        let files: BTreeSet<&String> = frames.iter().map(|frame| &frame.input).collect();
        let votes = servers.len().min(files.len());
        Some(Self { library, votes, input: frames[0].input.clone() })
    }
}

/// The manifest that the most servers hold a true copy of.
pub fn agreed_library(frames: &[&Frame]) -> Result<Library, RecoveryError> {
    let mut groups: BTreeMap<Id, Vec<&Frame>> = BTreeMap::new();
    for frame in frames {
        if let Some(shard) = frame.shard() {
            groups.entry(shard.library).or_default().push(frame);
        }
    }
    let mut candidates: Vec<Candidate> =
        groups.iter().filter_map(|(&id, frames)| Candidate::new(id, frames)).collect();

    // A part of another candidate is no rival to it.
    let parts = candidates.iter().flat_map(|candidate| candidate.library.earlier_parts.iter());
    let part_ids: BTreeSet<Id> = parts.map(Library::id).collect();
    candidates.retain(|candidate| !part_ids.contains(&candidate.library.id));

    // Nor is a part whose index is not there, unless nothing else is.
    let is_orphan = |candidate: &Candidate| {
        candidate.library.is_earlier_part() && candidate.library.part.is_some()
    };
    if !candidates.iter().all(is_orphan) {
        candidates.retain(|candidate| !is_orphan(candidate));
    } else if let Some(first) =
        candidates.iter().filter_map(|candidate| candidate.library.part).min()
    {
        candidates.retain(|candidate| candidate.library.part == Some(first));
    }

    candidates.sort_by_key(|candidate| candidate.votes);
    let winner = candidates.pop().ok_or(RecoveryError::NoManifest)?;
    match candidates.pop() {
        Some(rival) if rival.votes == winner.votes => {
            Err(RecoveryError::Tie { inputs: [winner.input, rival.input], votes: winner.votes })
        }
        _ => Ok(winner.library),
    }
}
