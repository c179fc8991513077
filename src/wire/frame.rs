//! What follows a head: elements, used where they lie, and the checks on them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::head::seal;
use super::{FormatError, Head};
use crate::cli::fs::Bytes;
use crate::kernel::Kernel;

/// Elements under one checksum: 32 KiB, which stays in L1 or L2 between its check and its use.
pub const CHUNK: usize = 4096;

pub enum Storage {
    /// A range of a file, aligned for words.
    InPlace(Arc<Bytes>, Range<usize>),
    Copied(Vec<u64>),
}

/// A whole frame. Its elements are not checked until one of the `check` methods says so.
pub struct Frame {
    pub head: Head,
    pub storage: Storage,
}

impl Frame {
    pub fn bytes(&self) -> &[u8] {
        match &self.storage {
            Storage::InPlace(bytes, range) => &bytes[range.clone()],
            Storage::Copied(words) => bytemuck::cast_slice(words),
        }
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
        if end == seal(start, annex) {
            Ok(annex)
        } else {
            Err(FormatError::Checksum("the end of the frame".to_owned()))
        }
    }

    /// Checks a chunk's checksum, and that it holds only elements of the field.
    pub fn check_chunk(&self, index: usize) -> Result<(), FormatError> {
        let (chunk, field) = (self.chunk(index), self.head.field);
        let stored = &self.bytes()[8 * self.head.elements + 4 * index..][..4];
        if crc32fast::hash(bytemuck::cast_slice(chunk)).to_le_bytes() != stored {
            return Err(FormatError::Checksum(format!(
                "chunk {} of {}",
                index + 1,
                self.head.chunks()
            )));
        } else if Kernel::new(field).holds(chunk) {
            return Ok(());
        }
        let sound = chunk.iter().take_while(|&&word| word < field.prime()).count();
        Err(FormatError::Element(index * CHUNK + sound + 1, field.prime()))
    }

    /// Checks every byte, on all threads.
    pub fn check(&self) -> Result<(), FormatError> {
        let chunks = (0..self.head.chunks()).into_par_iter().with_min_len(16);
        chunks.find_map_first(|index| self.check_chunk(index).err()).map_or(Ok(()), Err)?;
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
