//! An artifact as text for people.

use std::io::{self, Write};

use privmul::inspect::{Artifact, ElementArray};
use serde_json::Value;

use super::text::printable;
use crate::display::joined;

/// This many items of a list are shown, and this many rows and columns of an array.
const SHOWN: usize = 12;
/// So many matrices are always listed.
const LISTED: usize = 100;

/// An artifact's fields one a line, with long lists and arrays cut short.
pub fn show_artifact(artifact: &Artifact, out: &mut impl Write) -> io::Result<()> {
    show_fields(&artifact.fields(), 0, out)?;
    for array in artifact.arrays() {
        show_array(array, out)?;
    }
    Ok(())
}

fn show_fields(object: &Value, indent: usize, out: &mut impl Write) -> io::Result<()> {
    for (key, value) in object.as_object().into_iter().flatten() {
        let start = format!("{:indent$}{key}:", "");
        match value {
            Value::Null => {}
            Value::Object(fields) if fields.values().all(Value::is_null) => {}
            Value::Object(_) => {
                writeln!(out, "{start}")?;
                show_fields(value, indent + 2, out)?;
            }
            Value::Array(filters) if key == "filters" => {
                for filter in filters {
                    let values = brief(&filter["values"]);
                    writeln!(out, "{:indent$}filter {}: {values}", "", brief(&filter["field"]))?;
                }
            }
            Value::String(_) if object.get("centroids").is_some() && key != "precision" => {
                writeln!(out, "{start} (see --json)")?;
            }
            Value::String(_) if key == "ciphertext" => writeln!(out, "{start} (see --key)")?,
            Value::Array(entries) if entries.first().is_some_and(Value::is_object) => {
                writeln!(out, "{start}")?;
                // Nobody picks an index's clusters, or looks for names in a shard's manifest.
                let may_be_cut = indent > 0 || object["index"].is_object();
                show_entries(entries, may_be_cut, indent, out)?;
            }
            Value::Array(items) if items.is_empty() && (key == "matrices" || key == "records") => {}
            _ => writeln!(out, "{start} {}", brief(value))?,
        }
    }
    Ok(())
}

/// A library's matrices or records, by number, name and size.
fn show_entries(
    entries: &[Value],
    may_be_cut: bool,
    indent: usize,
    out: &mut impl Write,
) -> io::Result<()> {
    let is_cut = may_be_cut && entries.len() > LISTED;
    let shown = if is_cut { &entries[..SHOWN] } else { entries };
    for (entry, number) in shown.iter().zip(1..) {
        let size = match entry.get("bytes") {
            Some(bytes) => format!("{bytes} bytes"),
            None => format!("{}×{}", entry["rows"], entry["cols"]),
        };
        let size =
            entry.get("matrices").map(|count| format!("{count} of ")).unwrap_or_default() + &size;
        let name = entry.get("name").map(|name| brief(name) + " ").unwrap_or_default();
        writeln!(out, "{:indent$}  {number}. {name}({size})", "")?;
    }
    if is_cut {
        writeln!(out, "{:indent$}  … {} in all", "", entries.len())?;
    }
    Ok(())
}

fn brief(value: &Value) -> String {
    let list = |items: &[Value]| joined(items.iter().map(brief), ", ");
    match value {
        Value::String(text) => printable(text),
        Value::Array(items)
            if items.first().and_then(Value::as_str).is_some_and(|text| text.len() == 64) =>
        {
            format!("{} (see --json)", items.len())
        }
        Value::Array(items) if items.len() > SHOWN => {
            format!("[{}, … {} in all]", list(&items[..SHOWN / 2]), items.len())
        }
        Value::Array(items) => format!("[{}]", list(items)),
        _ => value.to_string(),
    }
}

/// The first rows and columns of an array, with a blank line between its matrices.
fn show_array(array: &ElementArray, out: &mut impl Write) -> io::Result<()> {
    let slot = array.slot.map(|slot| format!("slot {}, ", slot + 1)).unwrap_or_default();
    writeln!(out, "{slot}{}: {}", array.key, joined(&array.dimensions, "×"))?;

    let (rows, cols) = array.matrix_shape();
    let all_rows = array.count() / cols;
    let start_of =
        |row: usize| (0..cols.min(SHOWN)).map(|col| array.get(row * cols + col)).collect();
    let shown: Vec<Vec<u64>> = (0..all_rows.min(SHOWN)).map(start_of).collect();
    let width = shown.iter().flatten().max().map_or(1, |largest| largest.to_string().len());
    let across = SHOWN.min(76 / (width + 1));

    for (index, row) in shown.iter().enumerate() {
        let gap = if index > 0 && index % rows == 0 { "\n" } else { "" };
        let entries = joined(row.iter().take(across).map(|entry| format!("{entry:>width$}")), " ");
        let more = if cols > across { " …" } else { "" };
        writeln!(out, "{gap}  {entries}{more}")?;
    }
    if all_rows > SHOWN {
        writeln!(out, "  … (--json shows every value)")?;
    }
    Ok(())
}
