//! Writing a frame as its elements become known.

use std::io::{self, Write};

use super::head::seal;
use super::{CHUNK, Digest, Head};
use crate::field::{Elements, Width};

pub struct FrameWriter<W> {
    out: W,
    expected: usize,
    written: usize,
    chunk: crc32fast::Hasher,
    checksums: Vec<u8>,
    width: Width,
    scratch: Vec<u32>,
    digest: Option<Box<blake3::Hasher>>,
}

impl<W: Write> FrameWriter<W> {
    pub fn begin(mut out: W, head: &Head) -> io::Result<Self> {
        out.write_all(&head.to_bytes())?;
        Ok(Self {
            out,
            expected: head.elements,
            written: 0,
            chunk: crc32fast::Hasher::new(),
            checksums: Vec::new(),
            width: head.width,
            scratch: Vec::new(),
            digest: None,
        })
    }

    /// Also hashes the elements, for [`FrameWriter::digest`].
    pub fn with_digest(self) -> Self {
        Self { digest: Some(Box::default()), ..self }
    }

    pub fn digest(&self) -> Digest {
        self.digest.as_ref().expect("a writer with a digest").finalize().into()
    }

    pub fn write(&mut self, elements: &[u64]) -> io::Result<()> {
        let element_bytes = self.width.bytes();
        // In pieces, so that the copy finds in cache what the checksum has just read.
        for piece in elements.chunks(32 * CHUNK) {
            let bytes = Elements::narrowed(piece, self.width, &mut self.scratch).bytes();
            let mut rest = bytes;
            while !rest.is_empty() {
                let room = element_bytes * (CHUNK - self.written % CHUNK);
                let (part, later) = rest.split_at(rest.len().min(room));
                self.chunk.update(part);
                self.written += part.len() / element_bytes;
                rest = later;
                if self.written.is_multiple_of(CHUNK) || self.written == self.expected {
                    self.checksums.extend(std::mem::take(&mut self.chunk).finalize().to_le_bytes());
                }
            }
            if let Some(digest) = &mut self.digest {
                digest.update(bytes);
            }
            self.out.write_all(bytes)?;
        }
        Ok(())
    }

    pub fn finish(mut self, annex: &[u8]) -> io::Result<W> {
        assert_eq!(self.written, self.expected, "a frame must get the elements that it declares");
        let end = seal(self.width.bytes() * self.written + self.checksums.len(), annex);
        for part in [&self.checksums, annex, &end] {
            self.out.write_all(part)?;
        }
        self.out.flush()?;
        Ok(self.out)
    }
}

pub fn write_frame(out: impl Write, head: &Head, elements: &[u64], annex: &[u8]) -> io::Result<()> {
    let mut writer = FrameWriter::begin(out, head)?;
    writer.write(elements)?;
    writer.finish(annex)?;
    Ok(())
}
