//! Matrices on their way in and out.

use numpy::PyArray1;
use privmul::names::{self, Partner};
use privmul::{Array, Item, Labels, Values};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::fault::{Class, Fault, Result};
use crate::memory::Memory;
use crate::watch::{Concern, Watch};

/// `privmul._tables.Table`
#[derive(FromPyObject)]
pub struct Table<'py> {
    values: Numbers<'py>,
    row_labels: Option<Vec<String>>,
    column_labels: Option<Vec<String>>,
    text_columns: Vec<usize>,
}

#[derive(FromPyObject)]
enum Numbers<'py> {
    InPlace(Memory<'py>),
    /// The numbers of rows and columns, and the entries row by row.
    Wide(usize, usize, Vec<i128>),
}

/// A table that is lent to another thread. Its numbers are not yet checked.
pub struct Lent<'a> {
    shape: (usize, usize),
    values: Values<'a>,
    labels: Labels,
    /// The columns of a frame that hold no numbers. They have zeros here.
    text_columns: &'a [usize],
}

impl Table<'_> {
    pub fn lend(&self) -> PyResult<Lent<'_>> {
        let (shape, values) = match &self.values {
            Numbers::InPlace(memory) => {
                let packed = memory.lend()?;
                (packed.shape(), packed.into())
            }
            Numbers::Wide(rows, cols, entries) => ((*rows, *cols), entries[..].into()),
        };
        let labels = Labels {
            rows: self.row_labels.clone(),
            cols: self.column_labels.clone(),
            corner: None,
        };
        Ok(Lent { shape, values, labels, text_columns: &self.text_columns })
    }
}

impl<'a> Lent<'a> {
    /// All of it must be numbers.
    pub fn whole(&self) -> Result<Array<'a>> {
        if let Some(&col) = self.text_columns.first() {
            return Err(self.text_fault(col));
        }
        self.with_values(self.values.clone())
    }

    /// As a left factor that meets these by name. A column that none of them names may hold anything.
    pub fn left_factor(&self, partners: &[Partner], watch: &Watch) -> Result<Array<'a>> {
        let (array, unusable) = match self.whole() {
            Ok(array) => (array, Vec::new()),
            Err(_) if self.labels.cols.is_some() && !partners.is_empty() => self.with_zeros()?,
            Err(fault) => return Err(fault),
        };
        for partner in partners {
            let chosen = partner.columns_of(&array)?;
            let is_used = |col: usize| chosen.as_ref().is_none_or(|all| all.contains(&Some(col)));
            if let Some((_, fault)) = unusable.iter().find(|(col, _)| is_used(*col)) {
                return Err(Fault::new(fault.class, &fault.message));
            }
            warn_of_position(partner, &array, chosen.as_ref(), watch);
        }
        Ok(array)
    }

    fn with_values(&self, values: Values<'a>) -> Result<Array<'a>> {
        let (rows, cols) = self.shape;
        Ok(Array::new(rows, cols, values)?.with_labels(self.labels.clone())?)
    }

    /// With zeros for whatever is no finite number, and the fault of each column that had such.
    fn with_zeros(&self) -> Result<(Array<'a>, Vec<(usize, Fault)>)> {
        let mut faults: Vec<(usize, Fault)> =
            self.text_columns.iter().map(|&col| (col, self.text_fault(col))).collect();
        let values = match &self.values {
            Values::Packed(packed) => &packed.unpacked(),
            row_by_row => row_by_row,
        };
        let mut reals: Vec<f64> = match values {
            Values::Single(entries) => entries.iter().copied().map(f64::from).collect(),
            Values::Real(entries) => entries.to_vec(),
            integers => return Ok((self.with_values(integers.clone())?, faults)),
        };
        let (_, cols) = self.shape;
        let mut is_faulty = vec![false; cols];
        for (at, entry) in reals.iter_mut().enumerate().filter(|(_, entry)| !entry.is_finite()) {
            *entry = 0.0;
            let col = at % cols;
            if !std::mem::replace(&mut is_faulty[col], true) {
                let message = format!(
                    "its column {:?} has no finite number in row {}; replace it, or drop that row",
                    self.label(col),
                    at / cols
                );
                faults.push((col, Fault::new(Class::NotFinite, message)));
            }
        }
        Ok((self.with_values(reals.into())?, faults))
    }

    fn label(&self, col: usize) -> String {
        self.labels.cols.as_ref().map_or_else(|| col.to_string(), |labels| labels[col].clone())
    }

    fn text_fault(&self, col: usize) -> Fault {
        let label = self.label(col);
        let remedy = "drop it, or make it the frame's index";
        Fault::new(Class::Input, format!("its column {label:?} does not hold numbers; {remedy}"))
    }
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
