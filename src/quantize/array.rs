//! A user's matrix of numbers, before it enters the field or after it has left.

use std::borrow::Cow;
use std::cmp::Ordering;

use bytemuck::Pod;

use crate::field::Buffer;
use crate::parallel;

use super::{Entries, Labels, Numbers};
use crate::Result;
use crate::reed_solomon::Side;

/// The entries of an [`Array`], row by row, borrowed or owned.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub enum Values<'a> {
    /// Reals of 32 bits.
    Single(Cow<'a, [f32]>),
    /// Reals of 64 bits.
    Real(Cow<'a, [f64]>),
    /// Integers.
    Integer(Cow<'a, [i64]>),
    /// Integers, of which some may lie beyond `i64`.
    Wide(Cow<'a, [i128]>),
}

macro_rules! values_from {
    ($($number:ty: $variant:ident),*) => {$(
        impl From<Vec<$number>> for Values<'_> {
            fn from(values: Vec<$number>) -> Self {
                Self::$variant(values.into())
            }
        }

        impl<'a> From<&'a [$number]> for Values<'a> {
            fn from(values: &'a [$number]) -> Self {
                Self::$variant(values.into())
            }
        }
    )*};
}
values_from!(f32: Single, f64: Real, i64: Integer, i128: Wide);

/// Evaluates one expression on the entries of [`Values`], whatever their type.
macro_rules! for_any_type {
    ($values:expr, $entries:ident => $expression:expr) => {
        match $values {
            Values::Single($entries) => $expression,
            Values::Real($entries) => $expression,
            Values::Integer($entries) => $expression,
            Values::Wide($entries) => $expression,
        }
    };
}
pub(crate) use for_any_type;

impl Values<'_> {
    /// The index and value of the first real for which `test` holds, found on all threads.
    pub(crate) fn find_real(&self, test: impl Fn(f64) -> bool + Sync) -> Option<(usize, f64)> {
        fn find<T: Copy + Into<f64> + Sync, F>(values: &[T], test: F) -> Option<(usize, f64)>
        where
            F: Fn(f64) -> bool + Sync,
        {
            const BLOCK: usize = 1 << 14;
            // No early exit within a block, so that the loop vectorises.
            let has_one = |block: &[T]| block.iter().fold(false, |any, &x| any | test(x.into()));
            let search = |(index, block)| if has_one(block) { Err(index) } else { Ok(()) };
            let start =
                BLOCK * parallel::try_each(values.chunks(BLOCK).enumerate(), search).err()?;
            (start..values.len()).map(|at| (at, values[at].into())).find(|&(_, x)| test(x))
        }
        match self {
            Self::Single(values) => find(values, test),
            Self::Real(values) => find(values, test),
            Self::Integer(_) | Self::Wide(_) => None,
        }
    }
}

/// Why numbers do not make a usable matrix. Rows and columns count from 1.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum ArrayError {
    #[error("a matrix is empty, or its rows differ in length")]
    Shape,
    #[error("the labels do not match the shape, or hold a control code")]
    Labels,
    #[error("row {row}, column {col} is not a finite number")]
    NotFinite { row: usize, col: usize },
    #[error(
        "row {row}, column {col} is not an exact integer, and a modular library works on residues"
    )]
    NotInteger { row: usize, col: usize },
    #[error("the query fetches, so it gives items and no product")]
    NoProduct,
    #[error("the product holds reals or wide integers, and not the 64-bit integers asked for")]
    OtherNumbers,
    #[error("some of the matrix's entries would lie outside its bytes")]
    OutsideBytes,
}

/// A matrix of finite numbers, with labels if it has any.
///
/// It counts as an integer matrix when every entry is a whole number, whatever their type.
#[derive(Clone)]
pub struct Array<'a> {
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) values: Values<'a>,
    pub(crate) labels: Labels,
}

impl<'a> Array<'a> {
    /// A matrix from a vector or a slice of its entries, row by row. A slice is not copied.
    pub fn new(rows: usize, cols: usize, values: impl Into<Values<'a>>) -> Result<Self> {
        let values = values.into();
        let len = for_any_type!(&values, values => values.len());
        if len == 0 || rows.checked_mul(cols) != Some(len) {
            return Err(ArrayError::Shape.into());
        } else if let Some((at, _)) = values.find_real(|value| !value.is_finite()) {
            return Err(ArrayError::NotFinite { row: at / cols + 1, col: at % cols + 1 }.into());
        }
        Ok(Self { rows, cols, values, labels: Labels::default() })
    }

    /// A matrix from a list of its rows.
    pub fn from_rows<T: Copy>(rows: &[impl AsRef<[T]>]) -> Result<Self>
    where
        Vec<T>: Into<Values<'a>>,
    {
        let cols = rows.first().map_or(0, |row| row.as_ref().len());
        if rows.iter().any(|row| row.as_ref().len() != cols) {
            return Err(ArrayError::Shape.into());
        }
        let entries: Vec<T> = rows.iter().flat_map(AsRef::as_ref).copied().collect();
        Self::new(rows.len(), cols, entries)
    }

    /// Labels the matrix. Where both factors name the inner dimension, it is matched by name:
    /// columns that the picked matrix does not name are left out, and its intercept gets ones.
    pub fn with_labels(self, labels: Labels) -> Result<Self> {
        let suits = labels.suit(self.rows, self.cols);
        if suits { Ok(Self { labels, ..self }) } else { Err(ArrayError::Labels.into()) }
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The same matrix with entries of its own, which are copied if they were borrowed.
    pub fn into_owned(self) -> Array<'static> {
        let values = for_any_type!(self.values, values => values.into_owned().into());
        Array { rows: self.rows, cols: self.cols, values, labels: self.labels }
    }

    /// A copy with these columns, from 0, in this order. `None` gives a column of ones, with a blank
    /// label.
    pub fn select_columns(&self, chosen: &[Option<usize>]) -> Result<Array<'static>> {
        if chosen.is_empty() || chosen.iter().flatten().any(|&col| col >= self.cols) {
            return Err(ArrayError::Shape.into());
        }
        Ok(self.with_columns(chosen))
    }

    /// The entries, row by row.
    pub fn values(&self) -> &Values<'a> {
        &self.values
    }

    /// The labels of the rows and columns.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// The rows, with each entry as the nearest float.
    pub fn to_rows(&self) -> Vec<Vec<f64>> {
        (0..self.rows).map(|row| self.row_as_reals(row)).collect()
    }

    pub(crate) fn row_as_reals(&self, row: usize) -> Vec<f64> {
        let mut reals = vec![0.0; self.cols];
        self.entries(Side::Left, None).reals(row, &mut reals);
        reals
    }

    /// The columns of a row's `count` largest entries, from the largest. Of equal entries, the
    /// earlier comes first.
    ///
    /// # Panics
    ///
    /// If there is no row with this index, from 0.
    pub fn largest_in_row(&self, row: usize, count: usize) -> Vec<usize> {
        for_any_type!(&self.values, values => largest(&values[row * self.cols..][..self.cols], count))
    }

    pub(crate) fn is_integer(&self) -> bool {
        self.require_integers().is_ok()
    }

    /// A float above 2⁵³ does not count as an integer, since it stands for many.
    pub(crate) fn require_integers(&self) -> Result<(), ArrayError> {
        let inexact =
            |value: f64| value.abs() > (1u64 << 53) as f64 || value as i64 as f64 != value;
        let Some((at, _)) = self.values.find_real(inexact) else { return Ok(()) };
        Err(ArrayError::NotInteger { row: at / self.cols + 1, col: at % self.cols + 1 })
    }

    pub(crate) fn is_all_ones(&self, col: usize) -> bool {
        fn are_ones<T: PartialEq + From<u8>>(values: &[T], step: usize) -> bool {
            values.iter().step_by(step).all(|value| *value == 1.into())
        }
        for_any_type!(&self.values, values => are_ones(&values[col..], self.cols))
    }

    /// As [`Array::select_columns`], for columns that are known to be there.
    pub(crate) fn with_columns(&self, chosen: &[Option<usize>]) -> Array<'static> {
        fn gather<T: Copy + From<u8>>(
            values: &[T],
            cols: usize,
            chosen: &[Option<usize>],
        ) -> Vec<T> {
            let mut gathered = Vec::with_capacity(values.len() / cols * chosen.len());
            for row in values.chunks_exact(cols) {
                gathered.extend(chosen.iter().map(|at| at.map_or(1.into(), |at| row[at])));
            }
            gathered
        }
        let values =
            for_any_type!(&self.values, values => gather(values, self.cols, chosen).into());
        let labels_of = |all: &Vec<String>| {
            chosen.iter().map(|at| at.map(|at| all[at].clone()).unwrap_or_default()).collect()
        };
        let labels =
            Labels { cols: self.labels.cols.as_ref().map(labels_of), ..self.labels.clone() };
        Array { rows: self.rows, cols: chosen.len(), values, labels }
    }
}

/// The indices of the `count` largest of some finite values.
pub fn largest<T: PartialOrd>(values: &[T], count: usize) -> Vec<usize> {
    let order = |a: &usize, b: &usize| {
        values[*b].partial_cmp(&values[*a]).unwrap_or(Ordering::Equal).then(a.cmp(b))
    };
    let mut indices: Vec<_> = (0..values.len()).collect();
    if count < indices.len() {
        indices.select_nth_unstable_by(count, order);
        indices.truncate(count);
    }
    indices.sort_unstable_by(order);
    indices
}

/// A product or a restored matrix, as it comes out of the field.
pub struct Decoded {
    pub(crate) numbers: Numbers,
    pub(crate) shape: (usize, usize),
    pub(crate) labels: Labels,
    pub(crate) error_bound: f64,
    /// Whether that bound is large against the values.
    pub(crate) is_doubtful: bool,
}

impl Decoded {
    /// Matrices with the same rows and the same kind of numbers, side by side.
    pub(crate) fn side_by_side(mut parts: Vec<Self>, labels: Labels) -> Result<Self> {
        fn join<'a, T: Pod>(
            parts: &'a [Decoded],
            entries: impl Fn(&'a Numbers) -> &'a [T],
        ) -> Result<Buffer<T>> {
            let rows = parts[0].shape.0;
            let cols = parts.iter().map(|part| part.shape.1).sum::<usize>();
            let mut all = Buffer::zeros(rows * cols)?;
            let mut start = 0;
            for Decoded { numbers, shape: (_, width), .. } in parts {
                let pairs = all.chunks_mut(cols).zip(entries(numbers).chunks(*width));
                for (out, row) in pairs {
                    out[start..][..*width].copy_from_slice(row);
                }
                start += width;
            }
            Ok(all)
        }
        let numbers = match parts[0].numbers {
            _ if parts.len() == 1 => return Ok(Self { labels, ..parts.remove(0) }),
            Numbers::Integer(_) => Numbers::Integer(join(&parts, Numbers::entries)?),
            Numbers::Wide(_) => Numbers::Wide(join(&parts, Numbers::entries)?),
            Numbers::Real(_) => Numbers::Real(join(&parts, Numbers::entries)?),
        };
        let shape = (parts[0].shape.0, parts.iter().map(|part| part.shape.1).sum());
        let error_bound = parts.iter().map(Self::error_bound).fold(0.0, f64::max);
        Ok(Self {
            numbers,
            shape,
            labels,
            error_bound,
            is_doubtful: parts.iter().any(|part| part.is_doubtful),
        })
    }
    /// The numbers, with their labels.
    pub fn array(&self) -> Array<'_> {
        let values = match &self.numbers {
            Numbers::Integer(values) => values[..].into(),
            Numbers::Wide(values) => values[..].into(),
            Numbers::Real(values) => values[..].into(),
        };
        Array { rows: self.shape.0, cols: self.shape.1, values, labels: self.labels.clone() }
    }

    /// The most that rounding can have moved any entry; 0 for integers.
    pub fn error_bound(&self) -> f64 {
        self.error_bound
    }

    /// Whether it holds reals, which are rounded, and not integers or residues, which are exact.
    pub fn is_real(&self) -> bool {
        matches!(self.numbers, Numbers::Real(_))
    }

    /// Whether a product's error bound is above 1% of some column's largest value.
    pub fn is_doubtful(&self) -> bool {
        self.is_doubtful
    }

    /// Drops the labels of its rows and columns.
    pub fn remove_labels(&mut self) {
        self.labels = Labels::default();
    }
}
