//! Matrices on their way in and out.

use std::collections::BTreeSet;

use numpy::PyArray1;
use privmul::names::{self, Partner};
use privmul::{Array, Item, Labels, Values};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::fault::{Class, Fault, Result};
use crate::frame::Frame;
use crate::memory::Memory;
use crate::watch::{Concern, Watch};

/// `privmul._tables.Table`
#[derive(FromPyObject)]
pub struct Table<'py> {
    shape: (usize, usize),
    values: Layout<'py>,
    row_labels: Option<Vec<String>>,
    column_labels: Option<Vec<String>>,
}

#[derive(FromPyObject)]
enum Layout<'py> {
    Matrix(Numbers<'py>),
    /// `privmul._tables.Columns`
    Frame {
        columns: Vec<Option<Numbers<'py>>>,
    },
}

#[derive(FromPyObject)]
enum Numbers<'py> {
    InPlace(Memory<'py>),
    /// Python's own integers, row by row.
    Wide(Vec<i128>),
}

/// A table that is lent to another thread. Its numbers are not yet checked.
pub struct Lent<'a> {
    shape: (usize, usize),
    content: Content<'a>,
    labels: Labels,
}

enum Content<'a> {
    Matrix(Values<'a>),
    Frame(Frame<'a>),
}

impl Numbers<'_> {
    fn lend(&self) -> PyResult<Values<'_>> {
        Ok(match self {
            Self::InPlace(memory) => memory.lend()?.into(),
            Self::Wide(entries) => entries[..].into(),
        })
    }
}

impl Table<'_> {
    pub fn lend(&self) -> PyResult<Lent<'_>> {
        let content = match &self.values {
            Layout::Matrix(numbers) => Content::Matrix(numbers.lend()?),
            Layout::Frame { columns } => {
                let lent =
                    columns.iter().map(|column| column.as_ref().map(Numbers::lend).transpose());
                Content::Frame(Frame {
                    rows: self.shape.0,
                    labels: self.column_labels.as_deref().unwrap_or_default(),
                    columns: lent.collect::<PyResult<_>>()?,
                })
            }
        };
        let labels = Labels {
            rows: self.row_labels.clone(),
            cols: self.column_labels.clone(),
            corner: None,
        };
        Ok(Lent { shape: self.shape, content, labels })
    }
}

impl<'a> Lent<'a> {
    /// All of it must be numbers.
    pub fn whole(&self) -> Result<Array<'a>> {
        self.array_for(&[])
    }

    /// As a left factor that meets these by name. A column that none of them names may hold anything.
    pub fn left_factor(&self, partners: &[Partner], watch: &Watch) -> Result<Array<'a>> {
        let array = self.array_for(partners)?;
        for partner in partners {
            let chosen = partner.columns_of(&array)?;
            warn_of_position(partner, &array, chosen.as_ref(), watch);
        }
        Ok(array)
    }

    fn array_for(&self, partners: &[Partner]) -> Result<Array<'a>> {
        let values = match &self.content {
            Content::Matrix(values) => values.clone(),
            Content::Frame(frame) => frame.joined(&used_columns(frame.labels, partners))?,
        };
        let (rows, cols) = self.shape;
        Ok(Array::new(rows, cols, values)?.with_labels(self.labels.clone())?)
    }
}

/// Those that some partner names; or all, if there is no partner or one may be matched by position.
fn used_columns(labels: &[String], partners: &[Partner]) -> Vec<usize> {
    let all = || (0..labels.len()).collect();
    if partners.is_empty() {
        return all();
    }
    let mut used = BTreeSet::new();
    for partner in partners {
        let Some(rows) = partner.row_labels() else { return all() };
        // Numbered columns are matched by position if one has the ones for an intercept.
        if rows.len() == labels.len() && !names::are_names(labels) {
            return all();
        }
        match names::by_name(rows, labels) {
            Ok(Some(chosen)) => used.extend(chosen.into_iter().flatten()),
            Ok(None) => return all(),
            // That is reported when the columns are matched.
            Err(_) => {}
        }
    }
    used.into_iter().collect()
}

/// Warns where columns meet rows by position, and something speaks against that.
fn warn_of_position(
    partner: &Partner,
    array: &Array,
    chosen: Option<&names::Columns>,
    watch: &Watch,
) {
    let Some(chosen) = chosen else {
        if let Some(doubt) = partner.doubt_about_position(array) {
            let doubt = Fault::from(doubt).message;
            watch.warn(Concern::Input, format!("the columns are matched by position, but {doubt}"));
        }
        return;
    };
    if partner.is_reordered_by_numbers(chosen, array.cols()) {
        let remedy = "if the pick's row numbers are only positions, pass by_position=True";
        watch.warn(
            Concern::Input,
            format!("the columns are put in the order of their numbers; {remedy}"),
        );
    }
    let has_names = array.labels().cols.as_deref().is_some_and(names::are_names);
    if chosen.contains(&None) && !has_names {
        let message = "ones are added for the intercept, and the columns are matched by position";
        watch.warn(Concern::Input, message);
    }
}

/// A record's bytes, or else a matrix as its entries, shape, row labels and column labels.
pub fn item_to_python(py: Python, item: &Item) -> PyResult<Py<PyAny>> {
    let matrix = match item {
        Item::Record(bytes) => return PyBytes::new(py, bytes).into_py_any(py),
        Item::Matrix(matrix) => matrix.array(),
        _ => return Err(Fault::new(Class::Internal, "the item is of an unknown kind").into()),
    };
    let entries = match matrix.values() {
        Values::Real(entries) => PyArray1::from_slice(py, entries).into_py_any(py)?,
        Values::Integer(entries) => PyArray1::from_slice(py, entries).into_py_any(py)?,
        Values::Wide(entries) => entries.to_vec().into_py_any(py)?,
        _ => matrix.to_rows().concat().into_py_any(py)?,
    };
    let Labels { rows, cols, .. } = matrix.labels();
    (entries, matrix.shape(), rows, cols).into_py_any(py)
}
