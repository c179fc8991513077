//! Reading the rows and records of an index of format version 2, which has them in pages.
//!
//! An entry is the row's index as 4 bytes. With records, the record's length follows as 4 bytes, and
//! then the record. The entries are in the clusters' order, and none crosses into the next page.

use super::asking::{Ask, Asking};
use super::{Index, SearchError};
use crate::client::LeftFactor;
use crate::kernel::pieces;
use crate::library::Part;
use crate::library::index::Pages;
use crate::plan::Round;
use crate::{Error, Item, Library, Result};

const NUMBER: usize = size_of::<u32>();

pub struct PageReader<'a> {
    library: &'a Library,
    pages: &'a Pages,
    has_records: bool,
    asking: &'a Asking,
}

impl<'a> PageReader<'a> {
    /// There is none for an index of a later version.
    pub fn of(index: &'a Index, asking: &'a Asking) -> Option<Self> {
        let layout = index.layout();
        let pages = layout.pages.as_ref()?;
        let library = index.library().find_part(Part::Pages)?;
        Some(Self { library, pages, has_records: layout.entries.has_records, asking })
    }

    fn round(&self, pages: usize) -> Result<Round> {
        Round::new(
            "pages",
            &self.asking.request(self.library, &vec![0; pages]),
            LeftFactor::Nothing,
        )
    }

    /// How many pages one query fetches.
    pub fn at_once(&self) -> Result<usize> {
        Ok(self.round(1)?.copies_in_a_pass(self.library))
    }

    pub fn rounds(&self, count: usize) -> Result<Vec<Round>> {
        pieces(count, self.at_once()?).map(|some| self.round(some.len())).collect()
    }

    /// The row and the record of the vector at each of these places.
    pub fn read<E: From<Error>>(
        &self,
        places: &[usize],
        ask: Ask<E>,
    ) -> Result<Vec<(usize, Vec<u8>)>, E> {
        let starts = &self.pages.starts;
        let mut entries = Vec::new();
        for places in places.chunks(self.at_once()?) {
            let page_of = |&place: &usize| starts.partition_point(|&start| start <= place) - 1;
            let picks: Vec<usize> = places.iter().map(page_of).collect();
            let mut items = ask(self.asking.request(self.library, &picks).fetch()?)?.into_iter();
            for (place, page) in places.iter().zip(picks) {
                let Some(Item::Record(bytes)) = items.next() else {
                    return Err(Error::from(SearchError::OtherItems).into());
                };
                entries.push(entry_on(
                    &bytes,
                    (place - starts[page]).min(self.pages.bytes),
                    self.has_records,
                ));
            }
        }
        Ok(entries)
    }
}

/// The entry at this position on a page. Any bytes give some answer: were a lie to make this fail,
/// the liar could learn which entry was wanted.
fn entry_on(mut page: &[u8], position: usize, has_records: bool) -> (usize, Vec<u8>) {
    let mut row = 0;
    let mut record: &[u8] = &[];
    for _ in 0..=position {
        row = take_number(&mut page);
        if has_records {
            let len = take_number(&mut page);
            record = take(&mut page, len);
        }
    }
    (row, record.to_vec())
}

/// Cuts so many bytes off the front, or as many as there are.
fn take<'a>(bytes: &mut &'a [u8], len: usize) -> &'a [u8] {
    bytes.split_off(..len.min(bytes.len())).unwrap_or_default()
}

/// A number that is cut short counts as 0.
fn take_number(bytes: &mut &[u8]) -> usize {
    take(bytes, NUMBER).first_chunk().map_or(0, |&number| u32::from_le_bytes(number) as usize)
}

#[test]
fn entries_come_back_and_no_bytes_make_reading_fail() {
    let page = b"\x02\0\0\0\x01\0\0\0\xff\x07\0\0\0\0\0\0\0\0\0";
    assert_eq!(
        [0, 1].map(|position| entry_on(page, position, true)),
        [(2, vec![0xff]), (7, vec![])]
    );
    assert_eq!(entry_on(&[0xff; 9], 0, true).1, [0xff]);
    assert_eq!(entry_on(&[0xff; 9], 5, true), (0, vec![]));
}
