//! The bytes of an index's records, addresses and keys, as `docs/formats.md` gives them.

use blake3::Hasher;

use super::spans::{Grid, copy_overlap};
use super::{DocumentFault, SearchError, Texts};
use crate::library::index::{Entries, Keys, LONGEST_ID};
use crate::secret::{DerivedKey, VersionKeys};

/// An entry starts with its row's number from 1, the length of its id, and that of its record.
pub const HEAD_BYTES: usize = 4 + 2 + 4;
pub const ADDRESS_BYTES: usize = 6;
/// A key is a fingerprint and an address.
const KEY_BYTES: usize = 4 + ADDRESS_BYTES;
pub const BUCKET_BYTES: usize = 480;
const BUCKET_KEYS: usize = BUCKET_BYTES / KEY_BYTES;
/// With this many keys in a bucket on average, few salts make one overflow.
const USUAL_LOAD: usize = 22;

/// A row with its id and record, or as much of the record as was read.
pub struct Entry<'a> {
    /// Its row, from 0.
    pub row: usize,
    pub id: &'a [u8],
    pub record: &'a [u8],
    pub is_truncated: bool,
}

/// A little-endian number.
fn number(bytes: &[u8]) -> usize {
    bytes.iter().rev().fold(0, |high, &byte| high << 8 | usize::from(byte))
}

impl<'a> Entry<'a> {
    /// Reads the one at the start of `bytes`, which have its head at least. Any bytes give some
    /// entry: were this to fail, a hostile publisher could learn which was read.
    pub fn read(bytes: &'a [u8], known: &Entries, max_bytes: usize) -> Self {
        let (head, rest) = bytes.split_at(HEAD_BYTES);
        let (id, rest) = rest.split_at(number(&head[4..6]).min(known.longest_id).min(rest.len()));
        let len = number(&head[6..]);
        let record = &rest[..len.min(max_bytes).min(rest.len())];
        let row = number(&head[..4]).clamp(1, known.next_row) - 1;
        Self { row, id, record, is_truncated: record.len() < len }
    }

    /// Each entry among all the bytes of the records, with its position.
    pub fn all_in(bytes: &'a [u8], grid: Grid, known: &Entries) -> Vec<(usize, Self)> {
        let mut entries = Vec::new();
        let mut position = 0;
        while position + HEAD_BYTES <= bytes.len() {
            let is_padding = grid.place_after(position, HEAD_BYTES) != position
                || number(&bytes[position..position + 4]) == 0;
            if is_padding {
                position = (position + 1).next_multiple_of(grid.matrix_bytes());
                continue;
            }
            let entry = Self::read(&bytes[position..], known, usize::MAX);
            let len = HEAD_BYTES + entry.id.len() + entry.record.len();
            entries.push((position, entry));
            position += len;
        }
        entries
    }
}

pub fn read_address(bytes: &[u8]) -> usize {
    number(&bytes[..ADDRESS_BYTES])
}

pub fn address_bytes(position: usize) -> [u8; ADDRESS_BYTES] {
    *position.to_le_bytes().first_chunk().expect("a word is longer")
}

/// The entries that are to be written.
#[derive(Clone, Copy)]
pub struct Shelf<'a> {
    pub count: usize,
    /// Each one's row, unless that is its index.
    pub rows: Option<&'a [u32]>,
    pub ids: Option<&'a dyn Texts>,
    pub records: Option<&'a dyn Texts>,
}

impl Shelf<'_> {
    pub fn id(&self, index: usize) -> &[u8] {
        self.ids.map_or(&[], |ids| ids.text(index))
    }

    pub fn record(&self, index: usize) -> &[u8] {
        self.records.map_or(&[], |records| records.text(index))
    }

    pub fn entry_len(&self, index: usize) -> usize {
        HEAD_BYTES + self.id(index).len() + self.record(index).len()
    }

    /// Refuses an id or a record that an entry cannot hold.
    pub fn check(&self) -> Result<(), SearchError> {
        for index in 0..self.count {
            let id = self.id(index);
            let is_sound = (1..=LONGEST_ID).contains(&id.len()) && str::from_utf8(id).is_ok();
            if self.ids.is_some() && !is_sound {
                return Err(DocumentFault::IdText.at(index));
            } else if self.record(index).len() > u32::MAX as usize {
                return Err(DocumentFault::TooLong.at(index));
            }
        }
        Ok(())
    }

    /// Where each entry starts, and where the last ends.
    pub fn positions(&self, grid: Grid) -> (Vec<usize>, usize) {
        let mut positions = Vec::with_capacity(self.count);
        let mut end = 0;
        for index in 0..self.count {
            let len = self.entry_len(index);
            let position = grid.place_after(end, len);
            positions.push(position);
            end = position + len;
        }
        (positions, end)
    }

    /// Puts the records' bytes from `start` on into a buffer.
    pub fn fill(&self, positions: &[usize], start: usize, buffer: &mut [u8]) {
        let first = positions.partition_point(|&position| position <= start).saturating_sub(1);
        let end = start + buffer.len();
        for index in (first..self.count).take_while(|&index| positions[index] < end) {
            let row = self.rows.map_or(index as u32, |rows| rows[index]);
            let id = self.id(index);
            let record = self.record(index);
            let pieces = [
                &(row + 1).to_le_bytes()[..],
                &(id.len() as u16).to_le_bytes(),
                &(record.len() as u32).to_le_bytes(),
                id,
                record,
            ];
            let mut position = positions[index];
            for piece in pieces {
                copy_overlap(buffer, start, position, piece);
                position += piece.len();
            }
        }
    }
}

/// An id's place among the keys.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    bucket: u32,
    /// It is never 0, which stands for a free place.
    fingerprint: u32,
}

/// How ids are hashed.
pub struct Hashing {
    keys: Keys,
    /// In a secret index. Without it, servers that read a lookup could test guesses at its id.
    secret: Option<DerivedKey>,
}

impl Hashing {
    pub fn new(keys: Keys, version: Option<&VersionKeys>) -> Self {
        Self { keys, secret: version.map(VersionKeys::for_ids) }
    }

    pub fn key_of(&self, id: &[u8]) -> Key {
        let mut hasher = self.secret.as_deref().map_or_else(Hasher::new, Hasher::new_keyed);
        let hash = hasher.update(&self.keys.salt.to_le_bytes()).update(id).finalize();
        let bytes = hash.as_bytes();
        Key {
            bucket: (number(&bytes[..8]) % self.keys.buckets) as u32,
            fingerprint: (number(&bytes[8..12]) as u32).max(1),
        }
    }
}

impl Key {
    /// Where its bucket starts.
    pub fn position(self) -> usize {
        self.bucket as usize * BUCKET_BYTES
    }

    /// The address beside its fingerprint in a bucket, or else that of the first entry, as a dummy.
    pub fn address_in(self, bucket: &[u8]) -> usize {
        let is_own = |key: &&[u8]| number(&key[..4]) == self.fingerprint as usize;
        bucket
            .chunks_exact(KEY_BYTES)
            .filter(is_own)
            .map(|key| read_address(&key[4..]))
            .max()
            .unwrap_or(0)
    }
}

/// Every id's key, such that no bucket overflows or repeats a fingerprint.
pub struct KeyTable {
    pub keys: Keys,
    /// In order, each with the index of its entry.
    sorted: Vec<(Key, u32)>,
}

impl KeyTable {
    /// Refuses a repeated id.
    pub fn new(ids: &dyn Texts, version: Option<&VersionKeys>) -> Result<Self, SearchError> {
        let mut keys = Keys { salt: 0, buckets: ids.count().div_ceil(USUAL_LOAD) };
        loop {
            let hashing = Hashing::new(keys, version);
            let keyed = |index: usize| (hashing.key_of(ids.text(index)), index as u32);
            let mut sorted: Vec<(Key, u32)> = (0..ids.count()).map(keyed).collect();
            sorted.sort_unstable();

            let id_of = |&(_, index): &(Key, u32)| ids.text(index as usize);
            let clashes = sorted.array_windows().filter(|[a, b]| a.0 == b.0);
            let repeats = clashes.clone().filter(|[a, b]| id_of(a) == id_of(b));
            if let Some([first, second]) = repeats.min_by_key(|[_, (_, index)]| index) {
                let id = String::from_utf8_lossy(id_of(first)).into_owned();
                return Err(
                    DocumentFault::RepeatedId { id, first: first.1 as usize }.at(second.1 as usize)
                );
            }
            let mut buckets = sorted.chunk_by(|a, b| a.0.bucket == b.0.bucket);
            if clashes.count() == 0 && buckets.all(|bucket| bucket.len() <= BUCKET_KEYS) {
                return Ok(Self { keys, sorted });
            }
            keys.salt += 1;
            keys.buckets += keys.buckets.div_ceil(32);
        }
    }

    /// Puts the buckets from `start` on into a buffer. `positions` are those of the entries.
    pub fn fill(&self, positions: &[usize], start: usize, buffer: &mut [u8]) {
        let first = self.sorted.partition_point(|(key, _)| key.position() < start);
        for bucket in self.sorted[first..].chunk_by(|a, b| a.0.bucket == b.0.bucket) {
            let Some(place) =
                buffer.get_mut(bucket[0].0.position() - start..).filter(|rest| !rest.is_empty())
            else {
                break;
            };
            for (&(key, index), out) in bucket.iter().zip(place.chunks_mut(KEY_BYTES)) {
                out[..4].copy_from_slice(&key.fingerprint.to_le_bytes());
                out[4..].copy_from_slice(&address_bytes(positions[index as usize]));
            }
        }
    }
}
