//! An artifact as text for people.

use std::io::{self, Write};

use serde_json::Value;

use super::text::printable;
use crate::display::joined;
use crate::field::Elements;
use crate::inspect::Described;
use crate::wire::json::ArrayPlace;

/// This many items of a list are shown, and this many rows and columns of an array.
const SHOWN: usize = 12;
/// So many matrices are always listed.
const LISTED: usize = 100;

/// An artifact's fields one a line, with long lists and arrays cut short.
pub fn show_artifact(artifact: &Described, out: &mut impl Write) -> io::Result<()> {
    match artifact {
        Described::Manifest(manifest) => show_fields(&serde_json::to_value(manifest)?, 0, out),
        Described::Frame { fields, arrays } => {
            show_fields(&serde_json::to_value(fields)?, 0, out)?;
            arrays.0.iter().try_for_each(|array| show_array(array, out))
        }
    }
}

fn show_fields(object: &Value, indent: usize, out: &mut impl Write) -> io::Result<()> {
    for (key, value) in
        object.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null())
    {
        let start = format!("{:indent$}{key}:", "");
        match value {
            Value::Object(fields) if fields.values().all(Value::is_null) => {}
            Value::Object(_) => {
                writeln!(out, "{start}")?;
                show_fields(value, indent + 2, out)?;
            }
            // A library's matrices.
            Value::Array(entries) if entries.first().is_some_and(Value::is_object) => {
                writeln!(out, "{start}")?;
                // Nobody picks an index's clusters, or looks for names in a shard's manifest.
                let is_cut = entries.len() > LISTED && (indent > 0 || object["index"].is_object());
                for (entry, number) in
                    entries.iter().zip(1..=if is_cut { SHOWN } else { usize::MAX })
                {
                    let size = match entry.get("bytes") {
                        Some(bytes) => format!("{bytes} bytes"),
                        None => format!("{}×{}", entry["rows"], entry["cols"]),
                    };
                    let name = entry.get("name").map(|name| brief(name) + " ").unwrap_or_default();
                    writeln!(out, "{:indent$}  {number}. {name}({size})", "")?;
                }
                if is_cut {
                    writeln!(out, "{:indent$}  … {} in all", "", entries.len())?;
                }
            }
            Value::Array(items)
                if items.is_empty() && ["matrices", "records"].contains(&key.as_str()) => {}
            _ => writeln!(out, "{start} {}", brief(value))?,
        }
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

fn show_array((place, elements): &(ArrayPlace, Elements), out: &mut impl Write) -> io::Result<()> {
    let ArrayPlace { slot, key, dimensions } = place;
    let slot = slot.map(|slot| format!("slot {}, ", slot + 1)).unwrap_or_default();
    writeln!(out, "{slot}{key}: {}", joined(dimensions, "×"))?;
    let (rows, cols) = (dimensions[dimensions.len() - 2], dimensions[dimensions.len() - 1]);
    let start_of =
        |row: usize| Vec::from_iter((0..cols.min(SHOWN)).map(|col| elements.get(row * cols + col)));
    let shown = || (0..elements.len() / cols).take(SHOWN).map(start_of);
    let largest = shown().flatten().max();
    let width = largest.map_or(1, |largest| largest.to_string().len());
    let across = SHOWN.min(76 / (width + 1));
    for (index, row) in shown().enumerate() {
        let gap = if index > 0 && index % rows == 0 { "\n" } else { "" };
        let entries = joined(row.iter().take(across).map(|entry| format!("{entry:>width$}")), " ");
        writeln!(out, "{gap}  {entries}{}", if cols > across { " …" } else { "" })?;
    }
    if elements.len() / cols > SHOWN {
        writeln!(out, "  … (--json shows every value)")?;
    }
    Ok(())
}
