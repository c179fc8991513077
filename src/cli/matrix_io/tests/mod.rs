//! Tests through the module's interface, and the helpers that they share.

mod binary;
mod fixtures;
mod mtx;
mod text;
mod writing;

use privmul::{Array, Values};

use super::ReadOptions;
use super::document::Document;
use super::values::for_any_type;

/// Reads the first matrix of a file. A refusal comes with all of its causes.
fn read<'a>(bytes: &'a [u8], options: &ReadOptions) -> Result<(Array<'a>, String), String> {
    Document::open(bytes)
        .and_then(|mut document| document.read(0, options))
        .map(|(table, reading)| (table, reading.to_string()))
        .map_err(|error| format!("{error:#}"))
}

#[track_caller]
fn table(bytes: &[u8]) -> Array<'_> {
    read(bytes, &ReadOptions::default()).unwrap().0
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, expected: &str) {
    let shown = String::from_utf8_lossy(bytes.as_ref());
    match read(bytes.as_ref(), &ReadOptions::default()) {
        Ok((_, how)) => panic!("{shown:?} was read as {how}"),
        Err(message) => assert!(message.contains(expected), "{shown:?}: {message}"),
    }
}

/// A table on one line, as `corner[columns](rows) 1 2/3 4`. Reals show a point and integers none.
fn outline(table: &Array) -> String {
    fn spell<T: std::fmt::Debug>(values: &[T]) -> Vec<String> {
        values.iter().map(|value| format!("{value:?}")).collect()
    }
    let cells = for_any_type!(table.values(), values => spell(values));
    assert_eq!(cells.len(), table.rows() * table.cols());
    let mut labels = table.labels().corner.clone().unwrap_or_default();
    if let Some(names) = &table.labels().cols {
        labels += &format!("[{}]", names.join("|"));
    }
    if let Some(names) = &table.labels().rows {
        labels += &format!("({})", names.join("|"));
    }
    let rows: Vec<String> = cells.chunks(table.cols()).map(|row| row.join(" ")).collect();
    format!("{labels} {}", rows.join("/")).trim().to_owned()
}
