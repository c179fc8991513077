//! The later rounds of a search, and those of a lookup: from a vector's place or an id to its entry.
//!
//! Whatever is read, the same rounds follow, with the same sizes.

use super::asking::{Ask, Asking};
use super::entries::{ADDRESS_BYTES, BUCKET_BYTES, Entry, HEAD_BYTES, Hashing, Key, read_address};
use super::spans::{Span, SpanReader};
use super::{Document, Index, SearchError, pages};
use crate::library::Part;
use crate::plan::Round;
use crate::{Error, Result};

/// What an index holds for one row.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// Its row among those that were indexed, from 0.
    pub index: usize,
    /// Its id, if the index has ids.
    pub id: Option<String>,
    /// Its record, if the index has records or documents.
    pub record: Option<Vec<u8>>,
    /// Whether the record is longer than what was read of it.
    pub is_truncated: bool,
    /// Whether the record is a whole JSON object, from an index of documents.
    pub is_document: bool,
}

pub struct Reading<'a> {
    index: &'a Index,
    asking: &'a Asking,
    max_bytes: usize,
}

impl<'a> Reading<'a> {
    pub fn new(index: &'a Index, asking: &'a Asking, max_bytes: Option<usize>) -> Self {
        let entries = &index.layout().entries;
        Self {
            index,
            asking,
            max_bytes: max_bytes.unwrap_or(entries.max_bytes).min(entries.longest_record),
        }
    }

    /// The bytes that are read of each entry.
    pub fn entry_bytes(&self) -> usize {
        match &self.index.layout().pages {
            Some(pages) => pages.bytes,
            None => HEAD_BYTES + self.index.layout().entries.longest_id + self.max_bytes,
        }
    }

    fn reader(&self, part: Part) -> Result<SpanReader<'a>> {
        let span = match part {
            Part::Keys => Span::Aligned(BUCKET_BYTES),
            Part::Addresses => Span::Aligned(ADDRESS_BYTES),
            _ => Span::Unaligned(self.entry_bytes()),
        };
        SpanReader::new(
            self.index.library().find_part(part).ok_or(SearchError::NoIds)?,
            span,
            self.asking,
        )
    }

    /// The queries that read so many entries, whose positions are in `first`: the keys or the addresses.
    pub fn rounds(&self, first: Part, count: usize) -> Result<Vec<Round>> {
        if let Some(reader) =
            pages::PageReader::of(self.index, self.asking).filter(|_| first != Part::Keys)
        {
            return reader.rounds(count);
        }
        Ok([self.reader(first)?.rounds(count)?, self.reader(Part::Records)?.rounds(count)?]
            .concat())
    }

    /// How many of those one pass over each part can read.
    pub fn at_once(&self, first: Part) -> Result<usize> {
        if let Some(reader) =
            pages::PageReader::of(self.index, self.asking).filter(|_| first != Part::Keys)
        {
            return reader.at_once();
        }
        Ok(self.reader(first)?.spans_at_once()?.min(self.reader(Part::Records)?.spans_at_once()?))
    }

    /// The entries of the vectors at these places.
    pub fn of_places<E: From<Error>>(
        &self,
        places: &[usize],
        ask: Ask<E>,
    ) -> Result<Vec<Found>, E> {
        if let Some(reader) = pages::PageReader::of(self.index, self.asking) {
            let found = |(row, record): (usize, Vec<u8>)| {
                let kept = &record[..record.len().min(self.max_bytes)];
                let row = row.min(self.index.layout().entries.next_row - 1);
                self.found(&Entry {
                    row,
                    id: &[],
                    record: kept,
                    is_truncated: kept.len() < record.len(),
                })
            };
            return Ok(reader.read(places, ask)?.into_iter().map(found).collect());
        }
        let positions: Vec<usize> = places.iter().map(|place| place * ADDRESS_BYTES).collect();
        let addresses = self.reader(Part::Addresses)?.read(&positions, ask)?;
        let addresses: Vec<usize> = addresses.iter().map(|bytes| read_address(bytes)).collect();
        self.at_addresses(&addresses, ask)
    }

    /// The entry with each of these ids, if there is one. A miss reads a dummy.
    pub fn of_ids<E: From<Error>>(
        &self,
        ids: &[&str],
        ask: Ask<E>,
    ) -> Result<Vec<Option<Found>>, E> {
        let known =
            self.index.layout().entries.keys.ok_or_else(|| Error::from(SearchError::NoIds))?;
        let hashing = Hashing::new(known, self.index.library().keys.as_ref());
        let keys: Vec<Key> = ids.iter().map(|id| hashing.key_of(id.as_bytes())).collect();
        let positions: Vec<usize> = keys.iter().map(|key| key.position()).collect();
        let buckets = self.reader(Part::Keys)?.read(&positions, ask)?;
        let addresses: Vec<usize> =
            keys.iter().zip(buckets).map(|(key, bucket)| key.address_in(&bucket)).collect();

        // The entry has the id itself, which settles a false match.
        let is_own = |(found, &id): (Found, &&str)| {
            Some(found).filter(|found| found.id.as_deref() == Some(id))
        };
        Ok(self.at_addresses(&addresses, ask)?.into_iter().zip(ids).map(is_own).collect())
    }

    fn at_addresses<E: From<Error>>(
        &self,
        addresses: &[usize],
        ask: Ask<E>,
    ) -> Result<Vec<Found>, E> {
        let known = &self.index.layout().entries;
        let spans = self.reader(Part::Records)?.read(addresses, ask)?;
        Ok(spans
            .iter()
            .map(|bytes| self.found(&Entry::read(bytes, known, self.max_bytes)))
            .collect())
    }

    fn found(&self, entry: &Entry) -> Found {
        let known = &self.index.layout().entries;
        Found {
            index: entry.row,
            id: known.keys.map(|_| String::from_utf8_lossy(entry.id).into_owned()),
            record: known.has_records.then(|| entry.record.to_vec()),
            is_truncated: entry.is_truncated,
            is_document: known.has_documents
                && !entry.is_truncated
                && Document::parse(entry.record).is_ok(),
        }
    }
}
