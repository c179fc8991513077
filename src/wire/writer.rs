//! Writing a frame as its elements become known.

use std::io::{self, Write};

use super::head::seal;
use super::{CHUNK, Head};

pub struct FrameWriter<W> {
    out: W,
    expected: usize,
    written: usize,
    chunk: crc32fast::Hasher,
    checksums: Vec<u8>,
}

impl<W: Write> FrameWriter<W> {
    pub fn begin(mut out: W, head: &Head) -> io::Result<Self> {
        out.write_all(&head.to_bytes())?;
        let (chunk, checksums) = (crc32fast::Hasher::new(), Vec::new());
        Ok(Self { out, expected: head.elements, written: 0, chunk, checksums })
    }

    pub fn write(&mut self, elements: &[u64]) -> io::Result<()> {
        // In pieces, so that the copy finds in cache what the checksum has just read.
        for piece in elements.chunks(32 * CHUNK) {
            let mut rest = piece;
            while !rest.is_empty() {
                let (part, later) = rest.split_at(rest.len().min(CHUNK - self.written % CHUNK));
                self.chunk.update(bytemuck::cast_slice(part));
                (self.written, rest) = (self.written + part.len(), later);
                if self.written.is_multiple_of(CHUNK) || self.written == self.expected {
                    self.checksums.extend(std::mem::take(&mut self.chunk).finalize().to_le_bytes());
                }
            }
            self.out.write_all(bytemuck::cast_slice(piece))?;
        }
        Ok(())
    }

    pub fn finish(mut self, annex: &[u8]) -> io::Result<W> {
        assert_eq!(self.written, self.expected, "a frame must get the elements that it declares");
        let end = seal(8 * self.written + self.checksums.len(), annex);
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
    writer.finish(annex).map(|_| ())
}
