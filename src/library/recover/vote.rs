//! Which library a set of shards belongs to, when no manifest is given.

use std::collections::{BTreeMap, BTreeSet};

use super::RecoveryError;
use crate::library::manifest::Library;
use crate::wire::{Frame, Id};

/// The manifest that the most servers hold a true copy of. A file has one vote, however many
/// servers' shards it claims to hold.
pub fn agreed_library(shards: &[&Frame]) -> Result<Library, RecoveryError> {
    let mut groups: BTreeMap<Id, Vec<&Frame>> = BTreeMap::new();
    for (frame, header) in shards.iter().filter_map(|frame| Some((frame, frame.shard()?))) {
        groups.entry(header.library).or_default().push(frame);
    }
    let candidate = |(id, frames): (Id, Vec<&Frame>)| {
        let mut copies =
            frames.iter().filter_map(|frame| frame.annex().and_then(Library::from_annex).ok());
        let servers: BTreeSet<usize> =
            frames.iter().filter_map(|frame| Some(frame.shard()?.server)).collect();
        let files: BTreeSet<&String> = frames.iter().map(|frame| &frame.input).collect();
        let (votes, library) = (servers.len().min(files.len()), copies.find(|copy| copy.id == id)?);
        Some((votes, library, frames[0].input.clone()))
    };
    let mut candidates: Vec<_> = groups.into_iter().filter_map(candidate).collect();
    // An index's pages are part of it, and no rival.
    let parts = BTreeSet::from_iter(
        candidates.iter().filter_map(|(_, library, _)| Some(library.pages()?.id)),
    );
    candidates.retain(|(_, library, _)| !parts.contains(&library.id));
    candidates.sort_by_key(|(votes, ..)| *votes);
    match (candidates.pop(), candidates.pop()) {
        (Some((votes, _, a)), Some((rival, _, b))) if votes == rival => {
            Err(RecoveryError::Tie { inputs: [a, b], votes })
        }
        (Some((_, library, _)), _) => Ok(library),
        _ => Err(RecoveryError::NoManifest),
    }
}
