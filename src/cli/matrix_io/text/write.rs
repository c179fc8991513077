//! Writes CSV and TSV that read back as the same table with no flags.

use std::borrow::Cow;
use std::io::{self, Write};

use privmul::Array;

use super::super::number::Printer;
use super::cell::{CellKind, kind, needs_guard};

pub fn write(table: &Array, delimiter: u8, out: &mut dyn Write) -> io::Result<()> {
    let end = |col: usize| if col + 1 == table.cols() { b'\n' } else { delimiter };
    let mut printer = Printer::new(out);
    if let Some(names) = &table.labels().cols {
        if table.labels().rows.is_some() {
            let corner = table.labels().corner.as_deref().map(spell).unwrap_or_default();
            printer.text(&corner, delimiter)?;
        }
        for (col, name) in names.iter().enumerate() {
            printer.text(&spell(name), end(col))?;
        }
    }
    for row in 0..table.rows() {
        if let Some(labels) = &table.labels().rows {
            printer.text(&spell(&labels[row]), delimiter)?;
        }
        for col in 0..table.cols() {
            printer.value(table.values(), row * table.cols() + col, end(col))?;
        }
    }
    printer.finish()
}

pub fn write_top(
    table: &Array,
    count: usize,
    delimiter: u8,
    out: &mut dyn Write,
) -> io::Result<()> {
    fn name(labels: &Option<Vec<String>>, at: usize) -> Cow<'_, str> {
        let Some(labels) = labels else { return (at + 1).to_string().into() };
        // Here a label has a column of its own, and cannot be taken for a value.
        let label = labels[at].as_str();
        let is_plain_number = label.parse::<f64>().is_ok() && !needs_guard(label);
        if is_plain_number { label.into() } else { spell(label) }
    }
    let mut printer = Printer::new(out);
    for word in &["row", "rank", "column"] {
        printer.text(word, delimiter)?;
    }
    printer.text("value", b'\n')?;
    for row in 0..table.rows() {
        for (index, col) in table.largest_in_row(row, count).into_iter().enumerate() {
            printer.text(&name(&table.labels().rows, row), delimiter)?;
            printer.text(&(index + 1).to_string(), delimiter)?;
            printer.text(&name(&table.labels().cols, col), delimiter)?;
            printer.value(table.values(), row * table.cols() + col, b'\n')?;
        }
    }
    printer.finish()
}

/// Quotes a label that could pass for a number, a comment, several cells or a `sep=` line.
fn spell(label: &str) -> Cow<'_, str> {
    let is_plain = label.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        && !label.contains(|c: char| c.is_control() || ",;|\"=".contains(c))
        && kind(label.trim_end()) == CellKind::Word;
    if is_plain {
        return label.into();
    }
    let guard = if needs_guard(label) { "'" } else { "" };
    format!("\"{guard}{}\"", label.replace('"', "\"\"")).into()
}
