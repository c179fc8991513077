//! Reads a text table's labels and values, and describes what it did.

use anyhow::{Result, anyhow, ensure};
use privmul::{Array, Labels};

use super::super::labels::printable;
use super::super::number::{Collector, TOO_VAST};
use super::super::{ReadOptions, Reading};
use super::cell::{Cell, Mark, Notation};
use super::layout::Layout;
use super::records::{Records, after_lines};
use super::{dialect, doubts, refusal, word_vectors};
use crate::display::counted;

pub fn read(text: &str, options: &ReadOptions) -> Result<(Array<'static>, Reading)> {
    let rest = after_lines(text, options.skip_lines);
    let skipped = options.skip_lines;
    ensure!(skipped == 0 || !rest.is_empty(), "--skip-lines {skipped} leaves nothing; skip fewer");
    let (table, mut reading) = match word_vectors::read(rest, options)? {
        Some((table, reading)) => options.selection.apply(table, reading)?,
        None => read_table(rest, options)?,
    };
    if table.labels().rows.as_ref().and_then(|all| all.last()).is_some_and(|label| is_total(label))
    {
        reading.caveat("the last row looks like totals and is read as data");
    }
    Ok((table, reading))
}

fn read_table(text: &str, options: &ReadOptions) -> Result<(Array<'static>, Reading)> {
    dialect::check_octave(text)?;
    let layout = Layout::find(dialect::records(text, options)?, options)?;
    let mut records = layout.records();
    let columns = &layout.columns[..];
    let mark = dialect::decimal_mark(records.clone(), columns, options.decimal)?;

    let mut notation = Notation::new(mark);
    let mut cells = Vec::new();
    let mut labels = Vec::new();
    let mut numbers = Collector::default();
    let mut rows = 0;
    let mut spare_columns = usize::MAX;
    while let Some(line) = records.next_into(&mut cells) {
        check_width(&layout, &cells, line)?;
        spare_columns = spare_columns.min(cells.len() - layout.names.len());
        labels.extend(layout.label.map(|at| cells[at].label()));
        for &at in columns {
            match notation.parse(cells[at].text) {
                Ok(number) => numbers.push(number),
                Err(fault) => {
                    return Err(refusal::bad_cell(&layout, fault, cells[at].text, line, at));
                }
            }
        }
        rows += 1;
    }
    let cols = columns.len();
    let values = (numbers.finish())
        .map_err(|at| anyhow!("row {}, column {}: {TOO_VAST}", at / cols + 1, at % cols + 1))?;

    let mut reading = Reading::of(form(&layout, records.delimiter, &notation));
    reading.left_out = layout.left_out();
    let omissions = omissions(&layout, &records, layout.sample.margin + spare_columns);
    // A hit is known by its row's number, and meets its record by it.
    let gap = records.skipped.first_gap.filter(|_| options.are_embeddings);
    let gap = gap.map(|line| format!("line {line} is blank, and later rows count without it"));
    let notes = omissions.into_iter().chain(gap).chain(layout.notes.clone());
    let caveats = notes.chain(doubts::doubts(&layout, options));
    for caveat in caveats {
        reading.caveat(caveat);
    }
    if layout.label == Some(layout.names.len() - 1) && options.selection.id.is_none() {
        reading.remark("the row labels are in the last column");
    }
    let labels = Labels {
        rows: layout.label.map(|_| labels),
        cols: layout.top.names.as_ref().map(|_| layout.names_of(columns)),
        corner: layout.label.map(|at| layout.names[at].clone()).filter(|name| !name.is_empty()),
    };
    Ok((Array::new(rows, cols, values)?.with_labels(printable(labels))?, reading))
}

fn is_total(label: &str) -> bool {
    (["total", "totals", "grand total", "sum"].iter()).any(|word| label.eq_ignore_ascii_case(word))
}

fn check_width(layout: &Layout, cells: &[Cell], line: usize) -> Result<()> {
    let is_filled = |cell: &Cell| !cell.text.is_empty();
    if cells.get(layout.names.len()..).is_none_or(|spare| spare.iter().any(is_filled)) {
        return Err(refusal::wrong_width(layout, cells, line));
    }
    ensure!(
        !cells[..layout.sample.margin].iter().any(is_filled),
        "line {line} has a value in a column that is empty above; fill or remove the column"
    );
    Ok(())
}

fn form(layout: &Layout, delimiter: u8, notation: &Notation) -> String {
    let name = match delimiter {
        b',' => "CSV",
        b'\t' => "TSV",
        b' ' => "space-separated text",
        b';' => "semicolon-separated text",
        other => &format!("text separated by {:?}", char::from(other)),
    };
    let labels = match (&layout.top.names, layout.label) {
        (Some(_), Some(_)) => "a header and row labels",
        (Some(_), None) => "a header and no row labels",
        (None, Some(_)) => "row labels and no header",
        (None, None) => "no header or row labels",
    };
    let mut form = format!("{name} with {labels}");
    if notation.mark == Mark::Comma {
        form += "; decimal commas";
    }
    if notation.grouped {
        form += "; thousands separators";
    }
    form
}

fn omissions(layout: &Layout, records: &Records, empty_columns: usize) -> Option<String> {
    let comments = records.skipped.comments.saturating_sub(layout.top.commented.into());
    let counts = [
        (layout.top.titles, "title line"),
        (comments, "comment line"),
        (records.skipped.blanks, "blank row"),
        (empty_columns, "empty column"),
    ];
    let listed: Vec<String> = (counts.into_iter().filter(|&(count, _)| count > 0))
        .map(|(count, noun)| counted(count, noun))
        .collect();
    (!listed.is_empty()).then(|| format!("skipped {}", listed.join(", ")))
}
