//! Matching A's columns to B's rows by name.

mod numbering;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use super::Entry;
use crate::display::{counted, some_of};
use crate::quantize::Labels;
use crate::reed_solomon::Side;
pub use numbering::are_names;

/// Why a left factor's columns do not meet the picked matrix's rows.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum MatchError {
    #[error("it has {}, and the picked matrix has {}", counted(*cols, "column"), counted(*rows, "row"))]
    Width { cols: usize, rows: usize },
    #[error("{}", mismatch(missing, extra))]
    Names { missing: Vec<String>, extra: Vec<String> },
    #[error("a name is repeated, so its columns cannot be matched to the picked matrix's rows")]
    RepeatedName,
    #[error("its columns are stored in another order than the picked matrix's rows")]
    StoredOrder,
}

fn mismatch(missing: &[String], extra: &[String]) -> String {
    let [lacks, has] =
        [missing, extra].map(|names| some_of(names.iter().map(|name| format!("{name:?}"))));
    match (missing, extra) {
        (_, []) => format!("it has no column {lacks}, which the picked matrix has as a row"),
        ([], _) => format!("its column {has} is no row of the picked matrix"),
        _ => {
            format!("it has no column {lacks}, and its column {has} is no row of the picked matrix")
        }
    }
}

/// The labels of the inner dimension, unless they are mere numbering.
pub fn names(labels: &Labels, side: Side) -> Option<&[String]> {
    labels.inner(side).filter(|labels| are_names(labels))
}

/// A library matrix's inner names in the order in which it is stored.
pub fn stored_names(entry: &Entry, side: Side) -> Option<Vec<String>> {
    let names = names(&entry.labels, side)?;
    Some(entry.order.as_ref().map_or_else(
        || names.to_vec(),
        |order| order.iter().map(|&at| names[at].clone()).collect(),
    ))
}

/// A name less what programs change in passing: its case, R's dots for spaces, and the `# ` that
/// makes a header look like a comment.
fn loose(name: &str) -> String {
    name.trim_start_matches("# ").replace(['\u{a0}', '.', '_'], " ").to_lowercase()
}

/// For each of B's `rows`, the index of that name among A's `columns`; `None` if already in order.
/// Names are compared exactly, and only if that fails, loosely.
pub fn order(rows: &[String], columns: &[String]) -> Result<Option<Vec<usize>>, MatchError> {
    if rows == columns {
        return Ok(None);
    }
    order_by(str::to_owned, rows, columns).or_else(|_| order_by(loose, rows, columns))
}

fn order_by(
    key: fn(&str) -> String,
    rows: &[String],
    columns: &[String],
) -> Result<Option<Vec<usize>>, MatchError> {
    let [of_rows, of_columns] = [rows, columns].map(|names| {
        names.iter().map(|name| key(name)).zip(0..).collect::<HashMap<String, usize>>()
    });
    let absent = |names: &[String], from: &HashMap<String, usize>| -> Vec<String> {
        names.iter().filter(|name| !from.contains_key(&key(name))).cloned().collect()
    };
    let (missing, extra) = (absent(rows, &of_columns), absent(columns, &of_rows));
    if !missing.is_empty() || !extra.is_empty() {
        return Err(MatchError::Names { missing, extra });
    } else if of_rows.len() < rows.len() || of_columns.len() < columns.len() {
        return Err(MatchError::RepeatedName);
    }
    let order: Vec<usize> = rows.iter().map(|name| of_columns[&key(name)]).collect();
    Ok((!order.is_sorted()).then_some(order))
}

/// The first order in which each set of names was seen. Storing every matrix in that order lets
/// two stored matrices meet by name, and lets one balance serve them all.
#[derive(Default)]
pub struct Conventions(HashMap<Vec<String>, Vec<String>>);

impl Conventions {
    pub fn order_for(&mut self, names: &[String]) -> Option<Vec<usize>> {
        let mut set: Vec<String> = names.iter().map(|name| loose(name)).collect();
        set.sort_unstable();
        order(self.0.entry(set).or_insert_with(|| names.to_vec()), names).ok().flatten()
    }
}
