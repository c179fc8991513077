//! The library matrix that a left factor is read for, whose row names choose its columns.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use privmul::errors::MatchError;
use privmul::names::{self, Columns, are_names};
use privmul::{Array, Error, Labels, Library};

use super::{NamedMatrix, Reading};
use crate::cli::render::with_remedy;

#[derive(Clone)]
pub struct Partner {
    pub matrix: names::Partner,
    /// Whether names that do not match are an error. In a left-hand library they are not, since a
    /// query may yet match them by position.
    pub must_match: bool,
}

impl Partner {
    /// One whose names must be matched.
    pub fn new(matrix: names::Partner) -> Self {
        Self { matrix, must_match: true }
    }

    /// Where none stands for all the picks: adds how the matrix meets each to its description.
    pub fn describe_each(picked: &[names::Partner], matrix: &mut NamedMatrix) -> Result<()> {
        for pick in picked {
            let context = format!("{} ({})", matrix.origin, matrix.reading);
            Self::new(pick.clone()).choose(&matrix.array, &mut matrix.reading).context(context)?;
        }
        matrix.reading.remarks.dedup();
        Ok(())
    }

    /// Each list of row labels that some matrix of a library has.
    pub fn names_in(library: &Library) -> BTreeSet<Vec<String>> {
        let all = (0..).map_while(|index| library.labels(index));
        let complete =
            all.filter_map(|labels| labels.rows.as_ref()).filter(|rows| are_complete(rows));
        let distinct: BTreeSet<&Vec<String>> = complete.collect();
        distinct.into_iter().cloned().collect()
    }

    /// Its row labels, if it has one for every row.
    pub(super) fn rows(&self) -> Option<&[String]> {
        self.matrix.row_labels().filter(|rows| are_complete(rows))
    }

    /// Gives a mismatch as an error, or else as no match.
    pub(super) fn judge<T>(&self, found: Result<Option<T>, MatchError>) -> Result<Option<T>> {
        match found {
            Ok(found) => Ok(found),
            Err(error) if self.must_match => Err(Error::from(error).into()),
            Err(_) => Ok(None),
        }
    }

    /// Leaves out the columns that it does not name, gives its intercept ones, and says so.
    pub(super) fn fit<'a>(&self, array: Array<'a>, reading: &mut Reading) -> Result<Array<'a>> {
        let Some(chosen) = self.choose(&array, reading)? else { return Ok(array) };
        let cols = self.matrix.row_labels().map(<[String]>::to_vec);
        let labels = Labels { cols, ..array.labels().clone() };
        Ok(array.select_columns(&chosen)?.with_labels(labels)?)
    }

    /// The columns that meet its rows, unless those are just the matrix's own.
    fn choose(&self, array: &Array, reading: &mut Reading) -> Result<Option<Columns>> {
        let rows = self.matrix.row_labels().unwrap_or_default();
        let found = self.matrix.columns_of(array);
        if let Ok(None) = found {
            self.tell_of_position(array, reading);
        }
        let Some(chosen) = self.judge(found)? else { return Ok(None) };

        if names::as_permutation(&chosen, array.cols()).is_some() {
            if self.matrix.is_reordered_by_numbers(&chosen, array.cols()) {
                reading.caveat(
                    "the columns are put in the order of their numbers; if the pick's row numbers \
                     are only positions, query with --by-position",
                );
            }
            return Ok(None);
        }

        let columns = array.labels().cols.as_deref();
        if let Some(columns) = columns {
            let left_out = names::left_out(&chosen, array.cols());
            reading.left_out.extend(left_out.into_iter().map(|at| columns[at].clone()));
        }
        if let Some((intercept, _)) = rows.iter().zip(&chosen).find(|(_, at)| at.is_none()) {
            tell_of_ones(intercept, rows, columns, reading);
        }
        Ok(Some(chosen))
    }

    fn tell_of_position(&self, array: &Array, reading: &mut Reading) {
        if let Some(doubt) = self.matrix.doubt_about_position(array) {
            reading.caveat(format!("matched by position, but {}", with_remedy(&doubt.into())));
        } else if self.matrix.row_labels().is_some_and(are_names) {
            reading.remark("matched by position");
        }
    }
}

fn are_complete(labels: &[String]) -> bool {
    labels.iter().all(|label| !label.is_empty())
}

/// Says that a column of ones was added, and how certain it is that the others meet their rows.
fn tell_of_ones(
    intercept: &str,
    rows: &[String],
    columns: Option<&[String]>,
    reading: &mut Reading,
) {
    let added = format!("added ones for {intercept}");
    match columns.filter(|columns| matches!(names::by_name(rows, columns), Ok(Some(_)))) {
        Some(columns) if are_names(columns) || columns.len() != rows.len() => reading.remark(added),
        // As many numbered columns as rows may have been meant by position.
        Some(_) => reading.caveat(added),
        None => reading.caveat(format!("{added}, and matched the rest by position")),
    }
}
