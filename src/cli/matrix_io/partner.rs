//! The library matrix that a left factor is read for, whose row names choose its columns.

use anyhow::Result;

use super::Reading;
use crate::cli::render::with_remedy;
use crate::library::Entry;
use crate::library::names::{self, MatchError, are_names};
use crate::{Array, Error};

#[derive(Clone)]
pub struct Partner {
    pub entry: Entry,
    /// Whether names that do not match are an error. In a left-hand library they are not, since a
    /// query may yet match them by position.
    pub must_match: bool,
}

impl Partner {
    /// Its row labels, if it has one for every row.
    pub(super) fn rows(&self) -> Option<&[String]> {
        self.entry.labels.rows.as_deref().filter(|rows| rows.iter().all(|row| !row.is_empty()))
    }

    /// Gives a mismatch as an error, or else as no match.
    pub(super) fn judge<T>(&self, found: Result<Option<T>, MatchError>) -> Result<Option<T>> {
        Ok(found
            .or_else(|error| if self.must_match { Err(Error::from(error)) } else { Ok(None) })?)
    }

    /// Leaves out the columns that it does not name, gives its intercept ones, and says so.
    pub(super) fn fit<'a>(&self, array: Array<'a>, reading: &mut Reading) -> Result<Array<'a>> {
        let (labels, rows) = (&array.labels, self.entry.labels.rows.as_deref().unwrap_or_default());
        let found = self.entry.columns_of(&array);
        let is_settled = found.is_ok();
        let Some(chosen) = self.judge(found)? else {
            if let Some(doubt) = self.entry.doubt_about_position(&array).filter(|_| is_settled) {
                reading.caveat(format!("matched by position, but {}", with_remedy(&doubt.into())));
            } else if are_names(rows) && is_settled {
                reading.remark("matched by position");
            }
            return Ok(array);
        };
        if names::as_permutation(&chosen, array.cols).is_some() {
            return Ok(array);
        }
        let left_out = names::left_out(&chosen, array.cols).into_iter();
        reading.left_out.extend(left_out.filter_map(|at| Some(labels.cols.as_ref()?[at].clone())));
        if let Some((name, _)) = rows.iter().zip(&chosen).find(|(_, at)| at.is_none()) {
            let is_named = |columns| matches!(names::by_name(rows, columns), Ok(Some(_)));
            // As many numbered columns as rows may have been meant by position.
            let is_certain = |columns: &[String]| are_names(columns) || columns.len() != rows.len();
            match labels.cols.as_deref().filter(|it| is_named(it)).map(is_certain) {
                Some(false) => reading.caveat(format!("added ones for {name}")),
                Some(true) => reading.remark(format!("added ones for {name}")),
                None => reading
                    .caveat(format!("added ones for {name}, and matched the rest by position")),
            }
        }
        let mut fitted = array.with_columns(&chosen);
        fitted.labels.cols = Some(rows.to_vec());
        Ok(fitted)
    }
}
