//! JSON Lines: one object a line, also gzipped.

use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::bufread::MultiGzDecoder;

use super::DocumentList;
use super::lines::BYTE_ORDER_MARK;
use crate::cli::fs::{self, Input};
use crate::cli::matrix_io::{from_utf16, is_gzip};

/// It bounds the memory that a file without line ends can take.
const LONGEST_LINE: usize = 1 << 30;

pub fn has_json_lines_name(path: &Path) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    name.ends_with(".jsonl") || name.ends_with(".ndjson")
}

impl DocumentList {
    /// Adds the documents of a file, which is read a line at a time. Blank lines are passed over.
    pub fn read_json_lines(&mut self, path: &Path) -> Result<()> {
        let name = fs::name_of(path);
        let cannot_read = || format!("cannot read {name}, which may be cut short or damaged");
        let mut input = as_utf8(Input::buffered(path)?).with_context(cannot_read)?;
        let before = self.count();
        self.start_file(&name);
        let mut line = Vec::new();
        for number in 1.. {
            line.clear();
            let mut limited = input.by_ref().take(LONGEST_LINE as u64);
            if limited.read_until(b'\n', &mut line).with_context(cannot_read)? == 0 {
                break;
            }
            ensure!(
                line.len() < LONGEST_LINE,
                "{name}, line {number}: it is longer than 1 GiB; write one object on each line"
            );
            // Files that were joined have a mark at the start of each.
            let json = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&line).trim_ascii();
            if !json.is_empty() {
                self.push(json, number)?;
            }
        }
        ensure!(self.count() > before, "{name} has no documents; write one object on each line");
        Ok(())
    }
}

fn as_utf8(mut input: Box<dyn BufRead>) -> Result<Box<dyn BufRead>> {
    if is_gzip(input.fill_buf()?) {
        input = Box::new(BufReader::new(MultiGzDecoder::new(input)));
    }
    // UTF-16 has a zero beside the first brace, which follows any byte order mark.
    if input.fill_buf()?.iter().take(4).any(|&byte| byte == 0) {
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes)?;
        return Ok(Box::new(Cursor::new(from_utf16(&bytes).map_or(bytes, String::into_bytes))));
    }
    Ok(input)
}
