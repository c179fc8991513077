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

pub use document::Document;
pub use labels::are_names;
pub use output::{Format, write};
pub use source::{NamedMatrix, Source, table_of};

/// The entries of a matrix, row by row. All are finite.
#[derive(Clone)]
pub enum Values<'a> {
    /// Reals that were stored in 32 bits or fewer.
    Single(Cow<'a, [f32]>),
    /// Reals.
    Real(Cow<'a, [f64]>),
    /// Integers.
    Integer(Cow<'a, [i64]>),
    /// Integers, of which some may lie beyond `i64`.
    Wide(Vec<i128>),
}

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

/// Whether a description from [`Document::read`] tells of something passed over or in doubt.
pub fn has_caveats(description: &str) -> bool {
    description.contains("; skipped ") || description.contains(" read as data")
}

impl Values<'_> {
    fn len(&self) -> usize {
        match self {
            Values::Single(values) => values.len(),
            Values::Real(values) => values.len(),
            Values::Integer(values) => values.len(),
            Values::Wide(values) => values.len(),
        }
    }

    fn detached(self) -> Values<'static> {
        match self {
            Values::Single(values) => Values::Single(values.into_owned().into()),
            Values::Real(values) => Values::Real(values.into_owned().into()),
            Values::Integer(values) => Values::Integer(values.into_owned().into()),
            Values::Wide(values) => Values::Wide(values),
        }
    }

    /// Holds integers in 64 bits if all of them fit.
    fn narrowest(values: Vec<i128>) -> Values<'static> {
        match values.iter().map(|&value| i64::try_from(value)).collect() {
            Ok(narrow) => Values::Integer(Cow::Owned(narrow)),
            Err(_) => Values::Wide(values),
        }
    }
}

impl<'a> Table<'a> {
    fn unlabelled(rows: usize, cols: usize, values: Values<'a>) -> Self {
        Table { rows, cols, values, row_labels: None, col_labels: None, corner: None }
    }
}
