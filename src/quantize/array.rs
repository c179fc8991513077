//! A user's matrix of numbers, before it enters the field or after it has left.

use std::borrow::Cow;
use std::cmp::Ordering;

use bytemuck::Pod;

use crate::field::Buffer;

use super::find::{find_in_rows, is_inexact};
use super::number::Number;
use super::{Entries, Labels, Numbers, Packed};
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
    /// Numbers of another type or layout. Only an array that was made of such has them.
    Packed(Packed<'a>),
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

impl<'a> From<Packed<'a>> for Values<'a> {
    /// The entries are not copied.
    fn from(packed: Packed<'a>) -> Self {
        packed.in_place()
    }
}

/// Evaluates one expression on the entries of [`Values`], whatever their type, and another on those
/// that are packed.
macro_rules! for_any_type {
    ($values:expr, $entries:ident => $expression:expr, $packed:ident => $otherwise:expr $(,)?) => {
        match $values {
            $crate::Values::Single($entries) => $expression,
            $crate::Values::Real($entries) => $expression,
            $crate::Values::Integer($entries) => $expression,
            $crate::Values::Wide($entries) => $expression,
            $crate::Values::Packed($packed) => $otherwise,
        }
    };
}
pub(crate) use for_any_type;

impl Values<'_> {
    fn into_owned(self) -> Values<'static> {
        for_any_type!(
            self,
            entries => entries.into_owned().into(),
            packed => packed.unpacked().into_owned(),
        )
    }

    /// The chosen columns of rows that have `cols` entries each. `None` gives a column of ones.
    fn gathered(&self, cols: usize, chosen: &[Option<usize>]) -> Values<'static> {
        fn gather<T: Number>(entries: &[T], cols: usize, chosen: &[Option<usize>]) -> Vec<T> {
            let mut gathered = Vec::with_capacity(entries.len() / cols * chosen.len());
            for row in entries.chunks_exact(cols) {
                gathered.extend(chosen.iter().map(|at| at.map_or(T::of_signed(1), |at| row[at])));
            }
            gathered
        }
        for_any_type!(
            self,
            entries => gather(entries, cols, chosen).into(),
            packed => packed.unpacked().gathered(cols, chosen),
        )
    }

    /// The columns of the `count` largest entries in one of the rows, which have `cols` entries each.
    fn largest_in_row(&self, cols: usize, row: usize, count: usize) -> Vec<usize> {
        for_any_type!(
            self,
            entries => largest(&entries[row * cols..][..cols], count),
            packed => packed.row(row).unpacked().largest_in_row(cols, 0, count),
        )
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
    /// A matrix from a vector or a slice of its entries, row by row, or from [`Packed`] ones. None of
    /// those is copied.
    pub fn new(rows: usize, cols: usize, values: impl Into<Values<'a>>) -> Result<Self> {
        let values = values.into();
        let has_that_shape = for_any_type!(
            &values,
            entries => !entries.is_empty() && rows.checked_mul(cols) == Some(entries.len()),
            packed => packed.shape() == (rows, cols),
        );
        if !has_that_shape {
            return Err(ArrayError::Shape.into());
        }
        let array = Self { rows, cols, values, labels: Labels::default() };
        if let Some((row, col)) = array.find_real(|value| !value.is_finite()) {
            return Err(ArrayError::NotFinite { row: row + 1, col: col + 1 }.into());
        }
        Ok(array)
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
        let values = self.values.into_owned();
        Array { rows: self.rows, cols: self.cols, values, labels: self.labels }
    }

    /// A copy with these columns, from 0, in this order. `None` gives a column of ones, with a blank
    /// label.
    pub fn select_columns(&self, chosen: &[Option<usize>]) -> Result<Array<'static>> {
        if chosen.is_empty() || chosen.iter().flatten().any(|&col| col >= self.cols) {
            return Err(ArrayError::Shape.into());
        }
        let values = self.values.gathered(self.cols, chosen);
        let labels_of = |all: &Vec<String>| {
            chosen.iter().map(|at| at.map(|at| all[at].clone()).unwrap_or_default()).collect()
        };
        let labels =
            Labels { cols: self.labels.cols.as_ref().map(labels_of), ..self.labels.clone() };
        Ok(Array { rows: self.rows, cols: chosen.len(), values, labels })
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
        self.values.largest_in_row(self.cols, row, count)
    }

    pub(crate) fn is_integer(&self) -> bool {
        self.require_integers().is_ok()
    }

    pub(crate) fn require_integers(&self) -> Result<(), ArrayError> {
        let Some((row, col)) = self.find_real(is_inexact) else { return Ok(()) };
        Err(ArrayError::NotInteger { row: row + 1, col: col + 1 })
    }

    pub(crate) fn is_all_ones(&self, col: usize) -> bool {
        let column = self.columns(Some(vec![Some(col)]));
        find_in_rows(&column, |entry| entry != 1.0).is_none()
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
