//! Which library a set of shards belongs to, when no manifest is given.

use std::collections::{BTreeMap, BTreeSet};

use crate::display::counted;
use crate::library::manifest::Manifest;
use crate::progress::CommandError;
use crate::server::Named;
use crate::wire::Id;

/// The manifest that the most servers hold a true copy of. A file has one vote, however many
/// servers' shards it claims to hold.
pub fn agreed_manifest(shards: &[&Named]) -> Result<Manifest, CommandError> {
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
            Err(CommandError::Contradiction(format!(
                "{a} and {b} are of different libraries, with {} each; give one library's shards, \
                 or its manifest with --library",
                counted(votes, "file")
            )))
        }
        (Some((_, manifest, _)), _) => Ok(manifest),
        _ => Err(CommandError::TooFew(
            "no shard holds a sound copy of the manifest; give more shards, or the manifest with \
             --library"
                .into(),
        )),
    }
}
