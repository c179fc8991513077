//! The entries of an index's next version: those that stay, are replaced and are added.

use std::collections::{HashMap, HashSet};

use super::IndexUpdate;
use crate::library::Part;
use crate::search::corpus::TextList;
use crate::search::documents::ids_in;
use crate::search::entries::Entry;
use crate::search::vectors::longest;
use crate::search::{DocumentFault, SearchError, Texts, spans};
use crate::wire::{require, within};
use crate::{Progress, Result};

/// The entries of the next version: first those that stay, and then the new ones.
#[derive(Default)]
pub struct Merged {
    pub rows: Vec<u32>,
    pub ids: TextList,
    pub records: TextList,
    /// The index of each that stays, by its position among the old records.
    pub kept: HashMap<usize, u32>,
    pub next_row: usize,
    pub changes: usize,
}

impl Merged {
    fn push(&mut self, row: usize, id: &[u8], record: &[u8]) {
        self.rows.push(row as u32);
        self.ids.push(id);
        self.records.push(record);
    }
}

impl IndexUpdate<'_> {
    /// Refuses new documents that are not like the old, and gives their number and any ids.
    fn check_new(&self, progress: &dyn Progress) -> Result<(usize, Option<TextList>)> {
        let Some(corpus) = &self.new else { return Ok((0, None)) };
        let count = corpus.count()?;
        match (&self.layout.space, corpus.vectors) {
            (Some(space), Some(vectors)) if vectors.shape().1 != space.width => {
                return Err(DocumentFault::Width { found: vectors.shape().1, wanted: space.width }
                    .at(0)
                    .into());
            }
            (Some(_), Some(vectors)) => _ = longest(vectors, progress)?,
            (Some(_), None) => return Err(SearchError::NeedsVectors.into()),
            (None, Some(_)) => return Err(SearchError::NoVectors.into()),
            (None, None) => {}
        }

        let entries = &self.layout.entries;
        let documents = corpus.records.filter(|_| corpus.has_documents);
        let needs_field = entries.keys.is_some() && corpus.ids.is_none();
        if documents.is_none() && (entries.has_documents || needs_field) {
            return Err(SearchError::NoDocuments.into());
        }
        let field = needs_field.then(|| entries.id_field_of_updates());
        Ok((
            count,
            documents.map(|documents| ids_in(documents, field, progress)).transpose()?.flatten(),
        ))
    }

    pub(super) fn merge(&self, progress: &dyn Progress) -> Result<Merged> {
        let entries = &self.layout.entries;
        let (new_count, ids_of_documents) = self.check_new(progress)?;
        let corpus = self.new.unwrap_or_default();
        let new_ids = corpus
            .ids
            .or(ids_of_documents.as_ref().map(|ids| ids as &dyn Texts))
            .filter(|_| entries.keys.is_some());
        if entries.keys.is_none() && (self.replacing > 0 || !self.removed.is_empty()) {
            return Err(SearchError::NoIds.into());
        }
        let (bytes, grid) = spans::recover(self.old, Part::Records)?;
        let old = Entry::all_in(&bytes, grid, entries);
        require(old.len() == entries.count, "the index does not match its records")?;

        let rows: HashMap<&[u8], usize> =
            old.iter().map(|(_, entry)| (entry.id, entry.row)).collect();
        if let Some(id) = self.removed.iter().find(|id| !rows.contains_key(id.as_bytes())) {
            return Err(SearchError::NoSuchId { id: id.clone() }.into());
        }
        let removed: HashSet<&[u8]> = self.removed.iter().map(String::as_bytes).collect();
        let mut leaving = removed.clone();
        let mut merged = Merged {
            next_row: entries.next_row,
            changes: removed.len() + new_count,
            ..Merged::default()
        };
        let mut new_rows = Vec::new();
        for index in 0..new_count {
            let id = new_ids.map(|ids| ids.text(index));
            let text = || String::from_utf8_lossy(id.unwrap_or_default()).into_owned();
            let is_removed = id.is_some_and(|id| removed.contains(id));
            match (index < self.replacing, id.and_then(|id| rows.get(id))) {
                (true, _) if is_removed => {
                    return Err(DocumentFault::Removed { id: text() }.at(index).into());
                }
                (true, None) => return Err(DocumentFault::Absent { id: text() }.at(index).into()),
                (false, Some(_)) if !is_removed => {
                    return Err(DocumentFault::Present { id: text() }.at(index).into());
                }
                (true, Some(&row)) => {
                    leaving.extend(id);
                    new_rows.push(row);
                }
                (false, _) => {
                    new_rows.push(merged.next_row);
                    merged.next_row += 1;
                }
            }
        }
        within("the number of rows", merged.next_row, u32::MAX as usize)?;

        for (position, entry) in old.iter().filter(|(_, entry)| !leaving.contains(entry.id)) {
            merged.kept.insert(*position, merged.rows.len() as u32);
            merged.push(entry.row, entry.id, entry.record);
        }
        for (index, row) in new_rows.into_iter().enumerate() {
            let text_in = |texts: Option<&'_ dyn Texts>| {
                texts.map_or(Vec::new(), |texts| texts.text(index).to_vec())
            };
            merged.push(row, &text_in(new_ids), &text_in(corpus.records));
        }
        if merged.rows.is_empty() {
            return Err(SearchError::Empty.into());
        }
        Ok(merged)
    }
}
