//! How a left factor's columns are matched to a library matrix's rows.
//!
//! [`Request::own`](crate::Request::own) does this by itself. A reader of files can use these to
//! find a table's header, to skip the columns that are not wanted, and to say what it did.

pub use crate::library::names::{
    Columns, Found, are_names, as_permutation, by_name, find_all, is_intercept, left_out,
};

use crate::library::Entry;
use crate::library::names::MatchError;
use crate::search::Index;
use crate::{Array, Labels, Library};

/// The matrix that a left factor's columns must meet.
#[derive(Clone)]
pub struct Partner(Entry);

impl Partner {
    /// The library's matrix with this index, from 0.
    pub fn of_pick(library: &Library, pick: usize) -> Option<Self> {
        library.matrices.get(pick).cloned().map(Self)
    }

    /// A matrix with a row for each entry of the index's vectors.
    pub fn of_index(index: &Index) -> Self {
        Self(index.partner())
    }

    /// One that stands for all of these: the first if their rows are alike, and otherwise one with
    /// every name that any of them has. There is none if only some have names.
    pub fn for_all(partners: &[Self]) -> Option<Self> {
        let first = partners.first()?;
        let is_like_first =
            |other: &Self| other.0.rows == first.0.rows && other.row_labels() == first.row_labels();
        if partners.iter().all(is_like_first) {
            return Some(first.clone());
        }

        let mut all: Vec<String> = Vec::new();
        for partner in partners {
            let names = partner.row_labels().filter(|labels| are_names(labels))?;
            let has_intercept = all.iter().any(|name| is_intercept(name));
            for (name, found) in names.iter().zip(find_all(names, &all)) {
                let is_second_intercept = has_intercept && is_intercept(name);
                if found == Found::Missing && !is_second_intercept {
                    all.push(name.clone());
                }
            }
        }
        let rows = all.len();
        let labels = Labels { rows: Some(all), ..Labels::default() };
        Some(Self(Entry { rows, labels, ..first.0.clone() }))
    }

    /// The labels of its rows, if it has any.
    pub fn row_labels(&self) -> Option<&[String]> {
        self.0.labels.rows.as_deref()
    }

    /// The columns of a left factor that meet its rows; `None` if they meet by position, as they are.
    pub fn columns_of(&self, left: &Array) -> Result<Option<Columns>, MatchError> {
        self.0.columns_of(left)
    }

    /// Whether these of a left factor's `cols` columns are just put in another order, by row labels that
    /// only count. pandas numbers the rows of any table that has no index, whichever columns they are for.
    pub fn is_reordered_by_numbers(&self, chosen: &Columns, cols: usize) -> bool {
        let rows = self.row_labels().unwrap_or_default();
        let only_count = !are_names(rows) && rows.iter().all(|row| row.parse::<usize>().is_ok());
        only_count && as_permutation(chosen, cols).is_some_and(|order| !order.is_sorted())
    }

    /// What speaks against matching a left factor to it by position, if anything does.
    pub fn doubt_about_position(&self, left: &Array) -> Option<MatchError> {
        self.0.doubt_about_position(left)
    }
}
