//! A whole frame: its elements, used where they lie, and the checks on them.

use std::io::{self, Write};
use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::head::seal;
use super::{FormatError, Head, Header, QueryHeader, ResponseHeader, ShardHeader};
use crate::kernel::{Kernel, pieces};
use crate::{Error, parallel};

/// Elements under one checksum: 32 KiB, which stays in L1 or L2 between its check and its use.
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
}

impl Frame {
    pub(super) fn bytes(&self) -> &[u8] {
        &(*self.body.0).as_ref()[self.body.1.clone()]
    }

    pub fn write_to(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(&self.head.to_bytes())?;
        out.write_all(self.bytes())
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

    pub fn elements(&self) -> &[u64] {
        bytemuck::cast_slice(&self.bytes()[..8 * self.head.elements])
    }

    pub fn chunk(&self, index: usize) -> &[u64] {
        &self.elements()[index * CHUNK..self.head.elements.min((index + 1) * CHUNK)]
    }

    /// The manifest of a shard or the content of a ticket, checked.
    pub fn annex(&self) -> Result<&[u8], FormatError> {
        let start = self.head.annex_start();
        let (annex, end) = self.bytes()[start..].split_at(self.head.annex_len);
        if end == seal(start, annex) { Ok(annex) } else { Err(FormatError::AnnexChecksum) }
    }

    /// Checks a chunk's checksum, and that it holds only elements of the field.
    pub fn check_chunk(&self, index: usize) -> Result<(), FormatError> {
        let (chunk, field) = (self.chunk(index), self.head.field);
        let stored = &self.bytes()[8 * self.head.elements + 4 * index..][..4];
        if crc32fast::hash(bytemuck::cast_slice(chunk)).to_le_bytes() != stored {
            let chunks = self.head.chunks();
            return Err(FormatError::ChunkChecksum { chunk: index + 1, chunks });
        } else if Kernel::new(field).holds(chunk) {
            return Ok(());
        }
        let sound = chunk.iter().take_while(|&&word| word < field.modulus()).count();
        Err(FormatError::Element { position: index * CHUNK + sound + 1, prime: field.modulus() })
    }

    /// Checks every byte, on all threads.
    pub fn check(&self) -> Result<(), FormatError> {
        let check = |mut some: Range<usize>| some.try_for_each(|index| self.check_chunk(index));
        parallel::try_each(pieces(self.head.chunks(), 16), check)?;
        self.annex().map(|_| ())
    }

    /// A function that checks the chunks under any range of elements, each only once, and returns
    /// how many were new. It lets a reader check each chunk just before it uses it.
    pub fn checker(&self) -> impl Fn(Range<usize>) -> Result<usize, FormatError> + Sync {
        let passed: Vec<AtomicU64> =
            (0..self.head.chunks().div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        move |range| {
            let mut new = 0;
            for index in range.start / CHUNK..range.end.div_ceil(CHUNK) {
                let (word, bit) = (&passed[index / 64], 1 << (index % 64));
                if word.load(Ordering::Relaxed) & bit == 0 {
                    self.check_chunk(index)?;
                    new += usize::from(word.fetch_or(bit, Ordering::Relaxed) & bit == 0);
                }
            }
            Ok(new)
        }
    }
}
