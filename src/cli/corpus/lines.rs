//! A file with a record or an id on each line.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use privmul::search::Texts;

use crate::cli::fs::{self, Bytes, Input};
use crate::cli::matrix_io::{expanded, from_utf16};

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Lines of any bytes, without their ends.
pub struct Lines {
    bytes: Bytes,
    lines: Vec<Range<usize>>,
}

impl Lines {
    /// `expected` is how many there should be, if that is known. Empty lines at the end, and carriage
    /// returns on their own, may be part of the records; they are not if that gives this number.
    pub fn read(path: &Path, expected: Option<usize>) -> Result<Self> {
        let name = || fs::name_of(path);
        let mut bytes = expanded(Input::map(path)?).with_context(name)?;
        if let Some(text) = from_utf16(&bytes) {
            bytes = Bytes::Read(text.into_bytes());
        }
        let mut lines = split(&bytes, b'\n');
        if lines.len() == 1 && expected != Some(1) {
            lines = split(&bytes[..lines[0].end], b'\r');
        }
        while lines.len() > expected.unwrap_or(0) && lines.last().is_some_and(Range::is_empty) {
            lines.pop();
        }
        Ok(Self { bytes, lines })
    }
}

fn split(text: &[u8], line_end: u8) -> Vec<Range<usize>> {
    let mut start = if text.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
    let mut lines = Vec::new();
    for end in memchr::memchr_iter(line_end, text) {
        let has_return = text[start..end].ends_with(b"\r");
        lines.push(start..end - usize::from(has_return));
        start = end + 1;
    }
    if start < text.len() {
        lines.push(start..text.len());
    }
    lines
}

impl Texts for Lines {
    fn count(&self) -> usize {
        self.lines.len()
    }

    fn text(&self, index: usize) -> &[u8] {
        &self.bytes[self.lines[index].clone()]
    }
}
