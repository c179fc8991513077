//! A frame whose columns are held apart, since they differ in type or have gaps.
//!
//! Only the columns that are used are joined. The others must have no say in whether the matrix is one
//! of exact integers, and may hold anything.

use privmul::errors::ArrayError;
use privmul::search::Vectors;
use privmul::{Array, ErrorKind, Values};

use crate::fault::{Class, Fault, Result};

/// From this size on, a float may stand for several integers.
const INEXACT_FROM: f64 = (1_u64 << 53) as f64;

pub struct Frame<'a> {
    pub rows: usize,
    pub labels: &'a [String],
    /// There are no values for a column that holds anything but numbers.
    pub columns: Vec<Option<Values<'a>>>,
}

impl Frame<'_> {
    /// Its entries row by row, with zeros in the columns that are not `used`.
    pub fn joined(&self, used: &[usize]) -> Result<Values<'static>> {
        let width = self.columns.len();
        let mut joined = vec![0.0; self.rows * width];
        let mut reals = vec![0.0; self.rows];
        let mut has_rounded_integers = false;
        let mut are_integers = true;
        for &col in used {
            let column = self.column(col)?;
            column.read(0, &mut reals);
            for (entry, &real) in joined[col..].iter_mut().step_by(width).zip(&reals) {
                *entry = real;
            }
            if matches!(column.values(), Values::Integer(_) | Values::Wide(_)) {
                has_rounded_integers |= reals.iter().any(|real| real.abs() >= INEXACT_FROM);
            } else {
                are_integers &= reals.iter().all(|&real| is_exact_integer(real));
            }
        }
        if has_rounded_integers && are_integers {
            drop(joined);
            return self.joined_as_integers(used);
        }
        Ok(joined.into())
    }

    fn joined_as_integers(&self, used: &[usize]) -> Result<Values<'static>> {
        let width = self.columns.len();
        let mut joined = vec![0_i128; self.rows * width];
        for &col in used {
            let column = self.column(col)?;
            let integers: Vec<i128> = match column.values() {
                Values::Integer(entries) => entries.iter().copied().map(i128::from).collect(),
                Values::Wide(entries) => entries.to_vec(),
                _ => column.to_rows()[0].iter().map(|&real| real as i128).collect(),
            };
            for (entry, integer) in joined[col..].iter_mut().step_by(width).zip(integers) {
                *entry = integer;
            }
        }
        Ok(joined.into())
    }

    /// A column as one row, if it has only finite numbers.
    fn column(&self, col: usize) -> Result<Array<'_>> {
        let label = &self.labels[col];
        let values = match &self.columns[col] {
            Some(Values::Packed(packed)) => packed.unpacked(),
            Some(values) => values.clone(),
            None => {
                let remedy = "drop it, or make it the frame's index";
                let message = format!("its column {label:?} does not hold numbers; {remedy}");
                return Err(Fault::new(Class::Input, message));
            }
        };
        Array::new(1, self.rows, values).map_err(|error| match error.kind() {
            ErrorKind::Array(ArrayError::NotFinite { col: place, .. }) => {
                let message = format!(
                    "its column {label:?} has no finite number in row {}; replace it, or drop that row",
                    place - 1
                );
                Fault::new(Class::NotFinite, message)
            }
            _ => error.into(),
        })
    }
}

fn is_exact_integer(real: f64) -> bool {
    real.fract() == 0.0 && real.abs() <= INEXACT_FROM
}
