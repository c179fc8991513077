//! Users' matrix files: CSV and its kin, `.npy`, `.npz`, safetensors, Matrix Market, and the
//! formats of word and search vectors.
//!
//! A matrix may be secret, so nothing here implements `Debug` over values, and a message quotes a
//! cell only when it is not a number.

mod arguments;
mod array;
mod bin;
mod document;
mod foreign;
mod gzip;
mod labels;
mod mtx;
mod npy;
mod npz;
mod number;
mod output;
mod partner;
mod record;
mod safetensors;
mod selection;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod values;
mod vecs;
mod wording;

use std::collections::BTreeSet;
use std::fmt;

pub use document::Document;
pub use gzip::{expanded, is_gzip};
#[cfg(any(test, fuzzing))]
pub use output::write;
pub use output::{Format, write_item, write_top};
pub use partner::Partner;
pub use record::Record;
pub use selection::Selection;
pub use source::{NamedMatrix, Source};
pub use text::from_utf16;

use crate::display::some_of;

/// What a 1-D array becomes. Transposing does not affect it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub enum Vector {
    /// A matrix of one row.
    #[default]
    Row,
    /// A matrix of one column.
    Column,
}

/// What the user has said about a file. `None` leaves the matter to the file's content.
#[derive(Clone, Default)]
pub struct ReadOptions {
    /// The lines at the top of a text that are passed over unread.
    pub skip_lines: usize,
    /// Whether the first row holds column labels.
    pub header: Option<bool>,
    /// Whether the first column holds row labels.
    pub row_labels: Option<bool>,
    /// The character between cells; `b' '` stands for any run of white space.
    pub delimiter: Option<u8>,
    /// The decimal mark, `b'.'` or `b','`.
    pub decimal: Option<u8>,
    /// Whether to swap rows and columns after reading.
    pub transpose: bool,
    /// What a 1-D array becomes.
    pub vector: Vector,
    /// The file's columns that are wanted, before any transposing.
    pub selection: Selection,
    /// The matrix that this one will multiply.
    pub partner: Option<Partner>,
    /// If the partner is a secret pick: the row names of every matrix that it could have been.
    /// These then find the header, since servers see how many rows lie below it.
    pub library_names: Option<BTreeSet<Vec<String>>>,
    /// Whether the rows are vectors to index, in which a first column of distinct integers beside
    /// reals can only be their ids.
    pub are_embeddings: bool,
}

/// One array of an archive.
pub struct Member {
    /// Its name in the archive, without `.npy`.
    pub name: String,
    /// Its number of axes.
    pub dimensions: usize,
}

/// How a file was read.
pub struct Reading {
    /// The shape, and whether it was transposed.
    shape: String,
    /// The format, and then anything notable.
    remarks: Vec<String>,
    /// The columns that a flag or the partner left out.
    left_out: Vec<String>,
    /// Whether something was passed over or is in doubt.
    pub has_caveats: bool,
}

impl Reading {
    fn of(format: impl Into<String>) -> Self {
        let remarks = vec![format.into()];
        Self { shape: String::new(), remarks, left_out: Vec::new(), has_caveats: false }
    }

    fn remark(&mut self, text: impl Into<String>) {
        self.remarks.push(text.into());
    }

    fn caveat(&mut self, text: impl Into<String>) {
        self.remark(text);
        self.has_caveats = true;
    }

    /// All but the shape, which files that were saved alike have in common.
    pub fn manner(&self) -> String {
        let mut remarks = self.remarks.clone();
        if !self.left_out.is_empty() {
            remarks.insert(1, format!("left out {}", some_of(self.left_out.iter())));
        }
        remarks.join("; ")
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.shape, self.manner())
    }
}
