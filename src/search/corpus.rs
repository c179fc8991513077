//! What an index is made from: vectors, ids, and records or documents.

use super::Vectors;

/// Strings of bytes that are read one at a time, so that they may lie in a mapped file.
pub trait Texts: Sync {
    /// How many there are.
    fn count(&self) -> usize;

    /// The one with this index, from 0.
    fn text(&self, index: usize) -> &[u8];
}

impl<T: AsRef<[u8]> + Sync> Texts for &[T] {
    fn count(&self) -> usize {
        self.len()
    }

    fn text(&self, index: usize) -> &[u8] {
        self[index].as_ref()
    }
}

impl<T: AsRef<[u8]> + Sync> Texts for Vec<T> {
    fn count(&self) -> usize {
        self.len()
    }

    fn text(&self, index: usize) -> &[u8] {
        self[index].as_ref()
    }
}

/// Strings of bytes, end to end.
#[derive(Default)]
pub(super) struct TextList {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl TextList {
    pub fn push(&mut self, text: &[u8]) {
        self.bytes.extend(text);
        self.ends.push(self.bytes.len());
    }
}

impl Texts for TextList {
    fn count(&self) -> usize {
        self.ends.len()
    }

    fn text(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.bytes[start..self.ends[index]]
    }
}

/// What is to be indexed. Whatever it has of vectors, ids and records goes together row by row.
///
/// Without vectors it needs ids, and makes a private key-value store.
#[derive(Clone, Copy, Default)]
pub struct Corpus<'a> {
    pub(super) vectors: Option<&'a dyn Vectors>,
    pub(super) ids: Option<&'a dyn Texts>,
    pub(super) records: Option<&'a dyn Texts>,
    pub(super) has_documents: bool,
}

impl<'a> Corpus<'a> {
    /// With these vectors, which are read where they lie.
    #[must_use]
    pub fn vectors(self, vectors: &'a dyn Vectors) -> Self {
        Self { vectors: Some(vectors), ..self }
    }

    /// With an id for each row, as UTF-8. No two may be the same.
    #[must_use]
    pub fn ids(self, ids: &'a dyn Texts) -> Self {
        Self { ids: Some(ids), ..self }
    }

    /// With a record of any bytes for each row.
    #[must_use]
    pub fn records(self, records: &'a dyn Texts) -> Self {
        Self { records: Some(records), has_documents: false, ..self }
    }

    /// With a JSON object for each row, as its record. Its fields can give the id, and be filtered on.
    #[must_use]
    pub fn documents(self, documents: &'a dyn Texts) -> Self {
        Self { records: Some(documents), has_documents: true, ..self }
    }
}
