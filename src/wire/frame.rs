//! A whole frame: its elements, used where they lie, and the checks on them.

use std::io::{self, Write};
use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use super::head::seal;
use super::{
    FormatError, FrameReader, Head, Header, Id, QueryHeader, ResponseHeader, ShardHeader,
    write_frame,
};
use crate::field::{Elements, for_any_width};
use crate::kernel::{Kernel, pieces};
use crate::{Error, parallel};

/// Elements under one checksum: at most 32 KiB, which stays in L1 or L2 between its check and its use.
pub const CHUNK: usize = 4096;

/// Bytes that messages can lie in with no copy, such as a `Vec<u8>` or a mapped file.
pub trait SharedBuffer: AsRef<[u8]> + Send + Sync + RefUnwindSafe + 'static {}
impl<T: AsRef<[u8]> + Send + Sync + RefUnwindSafe + 'static> SharedBuffer for T {}

pub(super) type SharedBytes = Arc<dyn SharedBuffer>;

/// A frame whose head is checked. Its elements are not, until one of the `check` methods says so.
/// A clone shares the bytes.
#[derive(Clone)]
pub struct Frame {
    /// What messages call the input that it came from.
    pub input: String,
    pub head: Head,
    /// What follows the head is this range of these bytes. It is aligned for words.
    pub(super) body: (SharedBytes, Range<usize>),
    memo: Arc<Memo>,
}

/// What is worked out about a frame at most once.
#[derive(Default)]
struct Memo {
    /// Narrow elements as 64-bit words.
    widened: OnceLock<Vec<u64>>,
    /// A bit for each chunk that has passed its checks, and the number of those.
    passed: OnceLock<Vec<AtomicU64>>,
    passed_count: AtomicUsize,
    has_failed: AtomicBool,
    /// Whether it has passed [`Frame::check`].
    is_sound: AtomicBool,
}

impl Frame {
    pub(super) fn new(input: String, head: Head, body: (SharedBytes, Range<usize>)) -> Self {
        Self { input, head, body, memo: Arc::default() }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &(*self.body.0).as_ref()[self.body.1.clone()]
    }

    /// Whether the two share their bytes, and what is known of them.
    pub fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.memo, &other.memo)
    }

    pub fn write_to(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(&self.head.to_bytes())?;
        out.write_all(self.bytes())
    }

    /// A copy with other elements, and the checksums for them.
    pub fn with_elements(&self, elements: &[u64]) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        write_frame(&mut bytes, &self.head, elements, self.annex()?)?;
        let copy = FrameReader::in_place(&self.input, bytes).frame()?;
        Ok(copy.expect("a frame was written"))
    }

    /// The server that the frame belongs to, unless it is a ticket.
    pub fn server(&self) -> Option<usize> {
        match &self.head.header {
            Header::Shard(shard) => Some(shard.server),
            Header::Query(query) => Some(query.server),
            Header::Response(response) => Some(response.server),
            Header::Table(table) => Some(table.server),
            Header::Ticket => None,
        }
    }

    /// The id of a query or a response.
    pub fn id(&self) -> Option<Id> {
        match &self.head.header {
            Header::Query(query) => Some(query.id),
            Header::Response(response) => Some(response.id),
            _ => None,
        }
    }

    pub fn shard(&self) -> Option<&ShardHeader> {
        if let Header::Shard(header) = &self.head.header { Some(header) } else { None }
    }

    pub fn query(&self) -> Option<&QueryHeader> {
        if let Header::Query(header) = &self.head.header { Some(header) } else { None }
    }

    pub fn response(&self) -> Option<&ResponseHeader> {
        if let Header::Response(header) = &self.head.header { Some(header) } else { None }
    }

    /// An error that names this frame's input.
    pub fn error(&self, cause: impl Into<Error>) -> Error {
        cause.into().about(&self.input)
    }

    /// The elements as they lie in the frame.
    pub fn stored(&self) -> Elements<'_> {
        Elements::from_bytes(&self.bytes()[..self.head.element_bytes()], self.head.width)
    }

    /// The elements as 64-bit words. Narrow ones are copied, so this is not for shards.
    pub fn elements(&self) -> &[u64] {
        if let Elements::Whole(words) = self.stored() {
            return words;
        }
        self.memo.widened.get_or_init(|| {
            let mut words = Vec::new();
            self.stored().widened(&mut words);
            words
        })
    }

    /// Whether each of these elements is in the field.
    pub fn holds(&self, elements: Elements) -> bool {
        for_any_width!(elements, words => Kernel::new(self.head.field).holds(words))
    }

    /// The manifest of a shard or the content of a ticket, checked.
    pub fn annex(&self) -> Result<&[u8], FormatError> {
        let start = self.head.annex_start();
        let (annex, end) = self.bytes()[start..].split_at(self.head.annex_len);
        if end == seal(start, annex) { Ok(annex) } else { Err(FormatError::AnnexChecksum) }
    }

    /// Checks a chunk's checksum, and that it holds only elements of the field.
    pub fn check_chunk(&self, index: usize) -> Result<(), FormatError> {
        let range = index * CHUNK..self.head.elements.min((index + 1) * CHUNK);
        let chunk = self.stored().slice(range);
        let checksum = &self.bytes()[self.head.element_bytes() + 4 * index..][..4];
        if crc32fast::hash(chunk.bytes()).to_le_bytes() != checksum {
            let chunks = self.head.chunks();
            return Err(FormatError::ChunkChecksum { chunk: index + 1, chunks });
        }
        if self.holds(chunk) {
            return Ok(());
        }
        let prime = self.head.field.modulus();
        let sound = (0..chunk.len()).take_while(|&at| chunk.get(at) < prime).count();
        Err(FormatError::Element { position: index * CHUNK + sound + 1, prime })
    }

    /// Checks every byte, on all threads, unless it has passed this before.
    pub fn check(&self) -> Result<(), FormatError> {
        if self.memo.is_sound.load(Relaxed) {
            return Ok(());
        }
        parallel::try_each(pieces(self.head.chunks(), 16), |group| {
            for index in group {
                self.check_chunk(index)?;
            }
            Ok(())
        })?;
        self.annex()?;
        self.memo.is_sound.store(true, Relaxed);
        Ok(())
    }

    /// Checks every byte, with no help from other threads.
    pub fn check_on_this_thread(&self) -> Result<(), FormatError> {
        self.check_once(0..self.head.elements)?;
        self.annex().map(drop)
    }

    /// Checks the chunks under a range of elements, unless they have passed before. It lets a
    /// reader check each chunk just before it first uses it.
    pub fn check_once(&self, range: Range<usize>) -> Result<(), FormatError> {
        if self.is_checked() {
            return Ok(());
        }
        let zeros = || (0..self.head.chunks().div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        let passed = self.memo.passed.get_or_init(zeros);
        for index in range.start / CHUNK..range.end.div_ceil(CHUNK) {
            let word = &passed[index / 64];
            let bit = 1 << (index % 64);
            if word.load(Relaxed) & bit == 0 {
                self.check_chunk(index)
                    .inspect_err(|_| self.memo.has_failed.store(true, Relaxed))?;
                let is_new = word.fetch_or(bit, Relaxed) & bit == 0;
                self.memo.passed_count.fetch_add(is_new.into(), Relaxed);
            }
        }
        Ok(())
    }

    /// Whether some chunk has failed [`Frame::check_once`].
    pub fn is_damaged(&self) -> bool {
        self.memo.has_failed.load(Relaxed)
    }

    /// Whether every chunk has passed [`Frame::check_once`].
    pub fn is_checked(&self) -> bool {
        self.memo.passed_count.load(Relaxed) == self.head.chunks()
    }
}
