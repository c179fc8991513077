//! The formats that a matrix can be written in.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use clap::ValueEnum;
use privmul::{Array, Item, Library};

use super::{mtx, npy, text};

/// A format for output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// Comma-separated text, with labels
    Csv,
    /// Tab-separated text, with labels
    Tsv,
    /// A NumPy array
    Npy,
    /// A Matrix Market array
    Mtx,
}

impl Format {
    /// The format that a path's extension names, in either case.
    pub fn of_path(path: &Path) -> Option<Format> {
        let extension = path.extension()?;
        (Format::value_variants().iter().copied())
            .find(|format| extension.eq_ignore_ascii_case(format.extension()))
    }

    /// The usual extension, without its dot.
    pub fn extension(self) -> &'static str {
        match self {
            Format::Csv => "csv",
            Format::Tsv => "tsv",
            Format::Npy => "npy",
            Format::Mtx => "mtx",
        }
    }

    /// The name of the file for a library's matrix or record. A record's name has its extension.
    pub fn file_name(self, name: &str, library: &Library) -> String {
        if library.holds_records() {
            name.to_owned()
        } else {
            format!("{name}.{}", self.extension())
        }
    }

    /// The character between cells, for a table of text.
    pub fn delimiter(self) -> Option<u8> {
        match self {
            Format::Csv => Some(b','),
            Format::Tsv => Some(b'\t'),
            Format::Npy | Format::Mtx => None,
        }
    }

    /// Whether the output is unfit for a terminal.
    pub fn is_binary(self) -> bool {
        self == Format::Npy
    }
}

/// Writes a matrix, with its labels in CSV and TSV, and flushes `out`, which needs no buffer.
///
/// A refusal comes before the first byte. An `io::Error` is passed on with no context around it.
pub fn write(table: &Array, format: Format, out: &mut dyn Write) -> Result<()> {
    match format {
        Format::Csv => text::write(table, b',', out)?,
        Format::Tsv => text::write(table, b'\t', out)?,
        Format::Npy => npy::write(table, out)?,
        Format::Mtx => mtx::write(table, out)?,
    }
    Ok(out.flush()?)
}

/// The same for a library's matrix; a record is written as it is.
pub fn write_item(item: &Item, format: Format, out: &mut dyn Write) -> Result<()> {
    match item {
        Item::Matrix(matrix) => write(&matrix.array(), format, out),
        Item::Record(bytes) => Ok(out.write_all(bytes)?),
        _ => unreachable!("a library holds matrices or records"),
    }
}

/// Writes the `count` largest entries of each row, a line for each, and flushes `out`.
pub fn write_top(table: &Array, count: usize, delimiter: u8, out: &mut dyn Write) -> Result<()> {
    text::write_top(table, count, delimiter, out)?;
    Ok(out.flush()?)
}
