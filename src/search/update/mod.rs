//! An index's next version, from the shards of this one and the changes.
//!
//! What stays keeps its row and its rounded numbers. `merging` settles the entries, and `placing` their
//! clusters.

mod merging;
mod placing;
mod wear;

use std::io::{Seek, Write};

pub use wear::Wear;

use super::build::{memory_for, shards_in_each};
use super::entries::{KeyTable, Shelf};
use super::filters::Column;
use super::write::Contents;
use super::{Corpus, DocumentFault, Indexed, SearchError, Texts};
use crate::library::{IndexLayout, UpdateError};
use crate::reed_solomon::Code;
use crate::secret::VersionKeys;
use crate::{ErrorKind, Progress, Recovery, Result, Shard};

/// Changes to an index.
///
/// The new documents, with their vectors if the index has any, are one [`Corpus`]. Its ids are its own,
/// or else in the field that the index's came from. The old rows and records are held in memory.
pub struct IndexUpdate<'a> {
    old: &'a Recovery<'a>,
    layout: &'a IndexLayout,
    code: Code,
    removed: Vec<String>,
    new: Option<Corpus<'a>>,
    replacing: usize,
}

impl<'a> IndexUpdate<'a> {
    /// Starts from the shards of an index, as yet with no change. One of format version 2 is refused.
    pub fn new(old: &'a Recovery<'a>) -> Result<Self> {
        old.check()?;
        old.library().require_unlocked()?;
        let layout = old.library().index.as_deref().ok_or(SearchError::NoIndex)?;
        if layout.pages.is_some() {
            return Err(UpdateError::IsIndex.into());
        }
        Ok(Self {
            old,
            layout,
            code: old.library().code.clone(),
            removed: Vec::new(),
            new: None,
            replacing: 0,
        })
    }

    /// Raises the number of servers. The new ones get the least unused points.
    pub fn with_servers(mut self, servers: usize) -> Result<Self> {
        if servers < self.code.servers() {
            return Err(UpdateError::FewerServers { servers: self.code.servers() }.into());
        }
        self.code = self.code.extended(servers)?;
        Ok(self)
    }

    /// Leaves out the entries with these ids. Their rows are never used again.
    #[must_use]
    pub fn removing(mut self, ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.removed.extend(ids.into_iter().map(Into::into));
        self
    }

    /// The first `replacing` rows of `corpus` take the rows of the entries with the same ids. The
    /// others are added, after the last row that was ever used.
    #[must_use]
    pub fn with_documents(self, corpus: Corpus<'a>, replacing: usize) -> Self {
        Self { new: Some(corpus), replacing, ..self }
    }

    /// Makes it in memory, and gives each server's shards.
    pub fn in_memory(&self) -> Result<(Indexed, Vec<Vec<Shard>>)> {
        let (indexed, files) = self.write(memory_for(&self.code), &())?;
        Ok((indexed, shards_in_each(files)?))
    }

    /// Makes it in a folder, whole or not at all. It also gives the size of a server's file, in bytes.
    #[cfg(unix)]
    pub fn in_folder(&self, folder: &crate::LibraryFolder) -> Result<(Indexed, u64)> {
        folder.check()?;
        let mut staged = folder.stage(self.code.servers())?;
        let (indexed, _) = self.write(staged.shards(), folder.progress)?;
        let shard_bytes = staged.commit(indexed.index.library())?;
        Ok((indexed, shard_bytes))
    }

    /// Makes it. `outputs` get the servers' files, in order. An error counts documents as `corpus` does.
    pub fn write<W: Write + Seek + Send>(
        &self,
        outputs: Vec<W>,
        progress: &dyn Progress,
    ) -> Result<(Indexed, Vec<W>)> {
        progress.stage("reading", 0);
        let merged = self.merge(progress)?;
        let kept = merged.kept.len();
        let entries = &self.layout.entries;
        let shelf = Shelf {
            count: merged.rows.len(),
            rows: Some(&merged.rows),
            ids: entries.keys.map(|_| &merged.ids as &dyn Texts),
            records: entries.has_records.then_some(&merged.records),
        };
        let of_new = |error| counted_from(error, kept);
        shelf.check().map_err(of_new)?;
        let version = self.old.library().owner_key().map(VersionKeys::fresh).transpose()?;
        let keys = shelf.ids.map(|ids| KeyTable::new(ids, version.as_ref()));
        let keys = keys.transpose().map_err(of_new)?;
        let fields: Vec<String> =
            self.layout.filters.iter().map(|filter| filter.field.clone()).collect();
        let columns = Column::read_all(&fields, &merged.records).map_err(of_new)?;

        let mut layout = self.layout.clone();
        layout.entries.next_row = merged.next_row;
        layout.entries.changes = layout.entries.changes.saturating_add(merged.changes);
        let mut sources = Vec::new();
        let mut members = Vec::new();
        if let Some(space) = &mut layout.space {
            (sources, members) = self.place(space, &merged, progress)?.into_iter().unzip();
        }
        let space = layout.space.clone();
        let round = |index: usize| {
            self.round(space.as_ref().expect("only vectors have clusters"), index, &sources[index])
        };

        let contents = Contents {
            code: self.code.clone(),
            version,
            layout,
            shelf,
            keys,
            columns,
            members: &members,
            round: &round,
        };
        let (index, long_records, outputs) = contents.write(outputs, progress)?;
        Ok((Indexed { index, recall: None, long_records }, outputs))
    }
}

/// An error about an entry on the shelf, with its documents counted from the first new one.
fn counted_from(error: SearchError, first_new: usize) -> ErrorKind {
    let SearchError::Document { index, mut fault } = error else { return error.into() };
    match &mut fault {
        DocumentFault::RepeatedId { first, .. } => *first = first.saturating_sub(first_new),
        DocumentFault::MixedTypes { first, .. } => {
            *first = first.and_then(|first| first.checked_sub(first_new))
        }
        _ => {}
    }
    match index.checked_sub(first_new) {
        Some(index) => fault.at(index).into(),
        None => crate::wire::malformed(format!("a stored document is unsound: {fault}")).into(),
    }
}
