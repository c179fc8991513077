//! Users' matrix files: CSV and its kin, `.npy`, `.npz`, safetensors and Matrix Market.
//!
//! A matrix may be secret, so nothing here implements `Debug` over values, and a message quotes a
//! cell only when it is not a number.

mod array;
mod document;
mod foreign;
mod labels;
mod mtx;
mod npy;
mod npz;
mod number;
mod output;
mod safetensors;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod transpose;
mod wording;

use std::borrow::Cow;
use std::fmt;

pub use document::Document;
pub use output::{Format, write};
pub use source::Source;

use crate::{Array, Labels, Values};

/// A matrix with the labels that came with it.
#[derive(Clone)]
pub struct Table<'a> {
    /// The number of rows.
    pub rows: usize,
    /// The number of columns, not counting the row labels.
    pub cols: usize,
    /// `rows × cols` entries.
    pub values: Values<'a>,
    /// One label a row.
    pub row_labels: Option<Vec<String>>,
    /// One label a column.
    pub col_labels: Option<Vec<String>>,
    /// The header cell above the row labels.
    pub corner: Option<String>,
}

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
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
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
    /// Whether something was passed over or is in doubt.
    pub has_caveats: bool,
}

impl Reading {
    fn of(format: impl Into<String>) -> Self {
        Self { shape: String::new(), remarks: vec![format.into()], has_caveats: false }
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
        self.remarks.join("; ")
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.shape, self.manner())
    }
}

impl<'a> From<Array<'a>> for Table<'a> {
    fn from(Array { shape: (rows, cols), values, labels }: Array<'a>) -> Self {
        let Labels { rows: row_labels, cols: col_labels, corner } = labels;
        Self { rows, cols, values, row_labels, col_labels, corner }
    }
}

impl<'a> From<Table<'a>> for Array<'a> {
    /// The readers have refused all that [`Array::new`] would.
    fn from(table: Table<'a>) -> Self {
        // Labels come back in outputs, so a line break or an escape code in one becomes a space.
        let clean = |label: String| label.replace(char::is_control, " ");
        let all = |labels: Vec<String>| labels.into_iter().map(clean).collect();
        let (rows, cols) = (table.row_labels.map(all), table.col_labels.map(all));
        let labels = Labels { rows, cols, corner: table.corner.map(clean) };
        Self { shape: (table.rows, table.cols), values: table.values, labels }
    }
}

impl Values<'_> {
    fn detached(self) -> Values<'static> {
        match self {
            Values::Single(values) => Values::Single(values.into_owned().into()),
            Values::Real(values) => Values::Real(values.into_owned().into()),
            Values::Integer(values) => Values::Integer(values.into_owned().into()),
            Values::Wide(values) => Values::Wide(values.into_owned().into()),
        }
    }

    /// Holds integers in 64 bits if all of them fit.
    fn narrowest(values: Vec<i128>) -> Values<'static> {
        match values.iter().map(|&value| i64::try_from(value)).collect() {
            Ok(narrow) => Values::Integer(Cow::Owned(narrow)),
            Err(_) => values.into(),
        }
    }
}

impl<'a> Table<'a> {
    fn unlabelled(rows: usize, cols: usize, values: Values<'a>) -> Self {
        Table { rows, cols, values, row_labels: None, col_labels: None, corner: None }
    }
}
