//! Matching A's columns to B's rows: by name where the names decide, and otherwise by position.

mod error;
mod numbering;
mod spelling;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};

use super::Entry;
use crate::quantize::{Array, Entries, Labels};
use crate::reed_solomon::Side;
pub use error::MatchError;
pub use numbering::are_names;
use numbering::default_stem;
pub use spelling::{Found, find_all, is_intercept};
use spelling::{as_in_r, loose};

/// For each of B's rows, in the order of its file, the column of A that meets it. `None` stands for
/// the ones that an intercept gets.
pub type Columns = Vec<Option<usize>>;

/// The columns that B's `rows` name, or `None` if these labels leave the matter to position.
pub fn by_name(rows: &[String], columns: &[String]) -> Result<Option<Columns>, MatchError> {
    if rows == columns {
        return Ok(Some((0..rows.len()).map(Some).collect()));
    }
    let found = find_all(rows, columns);
    if !names_decide(rows, columns, &found) {
        return Ok(None);
    } else if let Some(at) = found.iter().position(|&one| one == Found::Ambiguous) {
        return Err(MatchError::RepeatedName { name: rows[at].clone() });
    }
    let chosen: Columns = found.into_iter().map(Found::place).collect();
    let missing = missing_rows(rows, &chosen);
    let only_an_intercept = matches!(&missing[..], [name] if is_intercept(name)) && rows.len() > 1;
    // Labels that merely count cannot say which columns are left out.
    let may_leave_out = are_names(rows) || are_names(columns);
    if (missing.is_empty() || only_an_intercept) && (may_leave_out || rows.len() == columns.len()) {
        return Ok(Some(chosen));
    }
    Err(mismatch(rows, columns, &chosen))
}

/// Names decide between two sets of chosen names. Labels that count up, as `V1,V2,V3` do, are
/// matched by name only to labels of their own kind.
fn names_decide(rows: &[String], columns: &[String], found: &[Found]) -> bool {
    let is_same_set = rows.len() == columns.len() && found.iter().all(|one| one.place().is_some());
    let [of_rows, of_columns] =
        [rows, columns].map(|all| all.first().and_then(|first| default_stem(first)));
    let are_numbered_as = |labels: &[String], stem: Option<&str>| {
        let mut features = labels.iter().filter(|label| !is_intercept(label));
        // Plain numbers may be years or identifiers, unless the two sides share some.
        let is_related = stem != Some("") || found.iter().any(|one| *one != Found::Missing);
        stem.is_some() && is_related && features.all(|label| default_stem(label) == stem)
    };
    match (are_names(rows), are_names(columns)) {
        (true, true) => true,
        (true, false) => is_same_set || are_numbered_as(rows, of_columns),
        (false, true) => {
            let is_there =
                |one: &Found| one.place().is_some_and(|at| default_stem(&columns[at]) == of_rows);
            is_same_set
                || found.iter().all(is_there) && of_rows.is_some()
                || are_numbered_as(columns, of_rows)
        }
        (false, false) => rows.len() != columns.len() && of_rows.is_some() && of_rows == of_columns,
    }
}

fn missing_rows(rows: &[String], chosen: &Columns) -> Vec<String> {
    rows.iter().zip(chosen).filter(|(_, at)| at.is_none()).map(|(row, _)| row.clone()).collect()
}

/// The indices of the columns that meet no row.
pub fn left_out(chosen: &Columns, cols: usize) -> Vec<usize> {
    let used: HashSet<usize> = chosen.iter().flatten().copied().collect();
    (0..cols).filter(|at| !used.contains(at)).collect()
}

fn mismatch(rows: &[String], columns: &[String], chosen: &Columns) -> MatchError {
    let mut missing = missing_rows(rows, chosen);
    let is_numbered = rows.iter().chain(columns).all(|name| default_stem(name).is_some());
    // By position, an intercept would meet whichever column is in its place.
    let are_unrelated = missing.len() == rows.len()
        && rows.len() == columns.len()
        && !is_numbered
        && !rows.iter().any(|row| is_intercept(row));
    // An intercept is not what is lacking, as long as something else is.
    if missing.iter().any(|name| !is_intercept(name)) {
        missing.retain(|name| !is_intercept(name));
    }
    let extra = left_out(chosen, columns.len()).into_iter().map(|at| columns[at].clone()).collect();
    MatchError::Names { missing, extra, are_unrelated }
}

/// The order that the columns are taken in, if each is taken once and nothing is added.
pub fn as_permutation(chosen: &Columns, cols: usize) -> Option<Vec<usize>> {
    chosen.iter().copied().collect::<Option<Vec<usize>>>().filter(|order| order.len() == cols)
}

impl Entry {
    /// The columns of the client's own matrix that meet this one's rows; `None` if they meet by
    /// position, as they are.
    pub(crate) fn columns_of(&self, left: &Array) -> Result<Option<Columns>, MatchError> {
        let labels = left.labels();
        let (_, cols) = left.shape();
        let rows = self.labels.rows.as_deref().unwrap_or_default();
        let intercepts: Vec<_> = (0..rows.len()).filter(|&at| is_intercept(&rows[at])).collect();
        // Where A's columns have no names, only its values can show that it has the ones already.
        if let ([intercept], false) =
            (&intercepts[..], labels.cols.as_deref().is_some_and(are_names))
        {
            let features = [&rows[..*intercept], &rows[intercept + 1..]].concat();
            if cols == self.rows && !are_names(&features) && left.is_all_ones(*intercept) {
                return Ok(None);
            }
            let has_ones = || (0..cols).any(|col| left.is_all_ones(col));
            if cols + 1 == self.rows && self.named_columns(labels)?.is_none() && !has_ones() {
                let mut chosen: Columns = (0..cols).map(Some).collect();
                chosen.insert(*intercept, None);
                return Ok(Some(chosen));
            }
        }
        let chosen = self.named_columns(labels)?;
        if chosen.is_none() {
            self.require_width(labels, left.shape())?;
        }
        Ok(chosen)
    }

    /// The same for a stored left factor, which can only be put in another order.
    pub(crate) fn stored_columns_of(&self, left: &Entry) -> Result<Option<Vec<usize>>, MatchError> {
        let (Some(rows), Some(columns)) = (&self.labels.rows, &left.labels.cols) else {
            return self.require_width(&left.labels, (left.rows, left.cols)).map(|()| None);
        };
        let Some(chosen) = self.named_columns(&left.labels)? else {
            return self.require_width(&left.labels, (left.rows, left.cols)).map(|()| None);
        };
        match as_permutation(&chosen, left.cols) {
            // Columns that are only numbered may hold the intercept's ones under another number.
            None if !are_names(columns) && left.cols == self.rows && chosen.contains(&None) => {
                Ok(None)
            }
            None => Err(mismatch(rows, columns, &chosen)),
            order => Ok(order),
        }
    }

    fn named_columns(&self, left: &Labels) -> Result<Option<Columns>, MatchError> {
        let (Some(rows), Some(columns)) = (&self.labels.rows, &left.cols) else { return Ok(None) };
        by_name(rows, columns).map_err(|error| self.transposition(left).unwrap_or(error))
    }

    pub(crate) fn require_width(
        &self,
        left: &Labels,
        (rows, cols): (usize, usize),
    ) -> Result<(), MatchError> {
        let error = MatchError::Width { cols, rows: self.rows, fits_transposed: rows == self.rows };
        if cols == self.rows { Ok(()) } else { Err(self.transposition(left).unwrap_or(error)) }
    }

    /// Which of the two factors has its names along the wrong side, if one has.
    fn transposition(&self, left: &Labels) -> Option<MatchError> {
        let fit = |wanted: &Option<Vec<String>>, given: &Option<Vec<String>>| {
            let (Some(wanted), Some(given)) = (wanted, given) else { return false };
            // One name alone may well be a target's.
            (wanted.len() > 1 || given.len() == 1)
                && are_names(wanted)
                && matches!(by_name(wanted, given), Ok(Some(_)))
        };
        if fit(&self.labels.rows, &left.rows) {
            Some(MatchError::LeftIsTransposed)
        } else {
            fit(&self.labels.cols, &left.cols).then_some(MatchError::PickIsTransposed)
        }
    }

    /// What speaks against a match by position.
    pub(crate) fn doubt_about_position(&self, left: &Array) -> Option<MatchError> {
        let rows = self.labels.rows.as_deref().unwrap_or_default();
        let lacks_ones = || {
            let at = rows
                .iter()
                .position(|name| is_intercept(name))
                .filter(|&at| !left.is_all_ones(at))?;
            Some(MatchError::NoOnes { name: rows[at].clone() })
        };
        let of_names = match &left.labels().cols {
            Some(columns) => doubt_about_names(rows, columns),
            None => has_names_in_first_row(rows, left).then_some(MatchError::NamesInFirstRow),
        };
        of_names.or_else(|| self.transposition(left.labels())).or_else(lacks_ones)
    }
}

/// For as many rows as columns, which are matched by position.
fn doubt_about_names(rows: &[String], columns: &[String]) -> Option<MatchError> {
    let places: HashMap<String, usize> = rows.iter().map(|row| loose(row)).zip(0..).collect();
    let pairs = || rows.iter().zip(columns).filter(|(row, column)| loose(row) != loose(column));
    let is_shuffled = |all: &[String]| {
        let mut features = all.iter().filter(|name| !is_intercept(name)).cloned().peekable();
        let stem =
            features.peek().and_then(|name| default_stem(name)).filter(|stem| !stem.is_empty());
        let features: Vec<_> = features.collect();
        stem.is_some()
            && features.iter().all(|name| default_stem(name) == stem)
            && are_names(&features)
    };
    if let Some((_, name)) = pairs().find(|(_, name)| places.contains_key(&loose(name))) {
        Some(MatchError::Misplaced { name: name.clone() })
    } else if let Some((_, name)) =
        pairs().find(|(row, _)| !is_intercept(row)).filter(|_| pairs().count() < rows.len())
    {
        Some(MatchError::Unmatched { name: name.clone() })
    } else {
        (!rows.is_empty() && (is_shuffled(rows) || is_shuffled(columns)))
            .then_some(MatchError::Shuffled)
    }
}

/// Names such as years may have been read as a row of values.
fn has_names_in_first_row(rows: &[String], left: &Array) -> bool {
    let Ok(mut names) = rows.iter().map(|name| name.parse()).collect::<Result<Vec<f64>, _>>()
    else {
        return false;
    };
    let mut first = vec![0.0; left.cols];
    left.entries(Side::Left, None).reals(0, &mut first);
    for all in [&mut names, &mut first] {
        all.sort_by(f64::total_cmp);
    }
    names == first && are_names(rows)
}

/// The first order in which each set of labels was seen. Storing every matrix in that order lets
/// two stored matrices meet by name, and lets one balance serve them all.
#[derive(Default)]
pub struct Conventions(HashMap<Vec<String>, Vec<String>>);

impl Conventions {
    /// Takes the order of a matrix that is stored already.
    pub fn adopt(&mut self, entry: &Entry, side: Side) {
        if let Some(labels) = entry.labels.inner(side) {
            self.order_for(&entry.in_stored_order(labels));
        }
    }
    /// The index among these labels of each place in that order; `None` if they are in it.
    pub fn order_for(&mut self, labels: &[String]) -> Option<Vec<usize>> {
        let mut set: Vec<String> =
            labels.iter().map(|name| as_in_r(name.trim_start_matches("# "))).collect();
        set.sort_unstable();
        let chosen =
            by_name(self.0.entry(set).or_insert_with(|| labels.to_vec()), labels).ok()??;
        as_permutation(&chosen, labels.len()).filter(|order| !order.is_sorted())
    }
}
