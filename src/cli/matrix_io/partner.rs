//! The library matrix that a left factor is read for, whose row names choose its columns.

use anyhow::{Context, Result};

use super::{NamedMatrix, Reading};
use crate::cli::render::with_remedy;
use crate::library::Entry;
use crate::library::names::{self, Columns, Found, MatchError, are_names, find_all, is_intercept};
use crate::{Array, Error, Labels};

#[derive(Clone)]
pub struct Partner {
    pub entry: Entry,
    /// Whether names that do not match are an error. In a left-hand library they are not, since a
    /// query may yet match them by position.
    pub must_match: bool,
}

impl Partner {
    /// One that stands for all these picks: the first if they are alike, and otherwise one with every
    /// name that any of them has. There is none if only some have names.
    pub fn for_all(picked: &[&Entry]) -> Option<Self> {
        let mut entry = (*picked.first()?).clone();
        if picked.iter().any(|it| (it.rows, &it.labels.rows) != (entry.rows, &entry.labels.rows)) {
            let mut all: Vec<String> = Vec::new();
            for other in picked {
                let rows = other.labels.rows.as_ref().filter(|rows| are_names(rows))?;
                let has_intercept = all.iter().any(|name| is_intercept(name));
                let new = rows
                    .iter()
                    .zip(find_all(rows, &all))
                    .filter(|(_, found)| *found == Found::Missing);
                all.extend(
                    new.map(|it| it.0.clone())
                        .filter(|name| !(has_intercept && is_intercept(name))),
                );
            }
            (entry.rows, entry.labels) =
                (all.len(), Labels { rows: Some(all), ..Labels::default() });
        }
        Some(Self { entry, must_match: true })
    }

    /// Where none stands for all the picks: adds how the matrix meets each to its description.
    pub fn describe_each(picked: &[&Entry], matrix: &mut NamedMatrix) -> Result<()> {
        for entry in picked.iter().copied().cloned() {
            let context = format!("{} ({})", matrix.origin, matrix.reading);
            Self { entry, must_match: true }
                .choose(&matrix.array, &mut matrix.reading)
                .context(context)?;
        }
        matrix.reading.remarks.dedup();
        Ok(())
    }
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
        let Some(chosen) = self.choose(&array, reading)? else { return Ok(array) };
        let mut fitted = array.with_columns(&chosen);
        fitted.labels.cols = self.entry.labels.rows.clone();
        Ok(fitted)
    }

    /// The columns that meet its rows, unless those are just the matrix's own.
    fn choose(&self, array: &Array, reading: &mut Reading) -> Result<Option<Columns>> {
        let (labels, rows) = (&array.labels, self.entry.labels.rows.as_deref().unwrap_or_default());
        let found = self.entry.columns_of(array);
        let is_settled = found.is_ok();
        let Some(chosen) = self.judge(found)? else {
            if let Some(doubt) = self.entry.doubt_about_position(array).filter(|_| is_settled) {
                reading.caveat(format!("matched by position, but {}", with_remedy(&doubt.into())));
            } else if are_names(rows) && is_settled {
                reading.remark("matched by position");
            }
            return Ok(None);
        };
        if let Some(order) = names::as_permutation(&chosen, array.cols) {
            // pandas numbers the rows of any table that has no index, whichever columns they are for.
            let only_count = !are_names(rows) && rows.iter().all(|it| it.parse::<usize>().is_ok());
            if only_count && !order.is_sorted() {
                reading.caveat(
                    "the columns are put in the order of their numbers; if the pick's row numbers \
                     are only positions, query with --by-position",
                );
            }
            return Ok(None);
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
        Ok(Some(chosen))
    }
}
