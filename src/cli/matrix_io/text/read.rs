//! Reads a text table's labels and values, and describes what it did.

use std::ops::Range;

use anyhow::{Error, Result, anyhow, ensure};

use super::super::ReadOptions;
use super::super::number::{Collector, NumberError, TOO_VAST};
use super::super::wording::excerpt;
use super::cell::{Cell, CellKind, Mark, Notation, kind};
use super::records::Records;
use super::sample::Sample;
use super::{dialect, header, index};
use crate::cli::matrix_io::Reading;
use crate::display::counted;
use crate::quantize::{Array, Labels};

/// Where the parts of a table are.
struct Layout {
    /// The empty columns on the left.
    margin: usize,
    /// Where the table ends in a record. Only empty cells may follow.
    end: usize,
    /// The cells of a record that hold values.
    columns: Range<usize>,
    /// The cell of a record that holds its label.
    label: Option<usize>,
    col_labels: Option<Vec<String>>,
    corner: Option<String>,
    titles: usize,
    commented_header: bool,
}

pub fn read(text: &str, options: &ReadOptions) -> Result<(Array<'static>, Reading)> {
    dialect::check_octave(text)?;
    let mut notes = Vec::new();
    let (layout, mut records) =
        Layout::find(dialect::records(text, options)?, options, &mut notes)?;
    let columns = layout.columns.clone();
    let mark = dialect::decimal_mark(records.clone(), columns.clone(), options.decimal)?;

    let mut notation = Notation::new(mark);
    let (mut cells, mut labels, mut numbers) = (Vec::new(), Vec::new(), Collector::default());
    let (mut rows, mut spare_columns) = (0, usize::MAX);
    while let Some(line) = records.next_into(&mut cells) {
        layout.check_width(&cells, line, records.delimiter)?;
        spare_columns = spare_columns.min(cells.len() - layout.end);
        labels.extend(layout.label.map(|at| cells[at].label()));
        for (at, cell) in columns.clone().zip(&cells[columns.clone()]) {
            match notation.parse(cell.text) {
                Ok(number) => numbers.push(number),
                Err(fault) => return Err(layout.refusal(fault, cell.text, line, at, rows == 0)),
            }
        }
        rows += 1;
    }
    let cols = columns.len();
    let values = (numbers.finish())
        .map_err(|at| anyhow!("row {}, column {}: {TOO_VAST}", at / cols + 1, at % cols + 1))?;

    if labels.last().is_some_and(|label| is_total(label)) {
        notes.push("the last row looks like totals and is read as data".into());
    }
    let empty_columns = layout.margin + spare_columns;
    let mut reading = Reading::of(layout.form(records.delimiter, &notation));
    let caveats = layout.omissions(&records, empty_columns).into_iter().chain(notes);
    caveats.for_each(|caveat| reading.caveat(caveat));
    if layout.label.is_some_and(|label| label >= columns.end) {
        reading.remark("the row labels are in the last column");
    }
    let labels = layout.label.map(|_| labels);
    let labels = Labels { rows: labels, cols: layout.col_labels, corner: layout.corner };
    Ok((Array { rows, cols, values, labels }, reading))
}

fn is_total(label: &str) -> bool {
    (["total", "totals", "grand total", "sum"].iter()).any(|word| label.eq_ignore_ascii_case(word))
}

impl Layout {
    /// Also gives a cursor at the first row of values.
    fn find<'t>(
        records: Records<'t>,
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<(Self, Records<'t>)> {
        let sample = Sample::take(records);
        let top = header::find(&sample, options, notes)?;
        let lead = index::label_columns(&sample, &top, options.row_labels, notes)?;
        let margin = sample.margin;
        let end = margin + top.width;
        let (columns, label) = match lead {
            0 if options.row_labels.is_none() && index::has_labels_last(&sample, &top) => {
                (margin..end - 1, Some(end - 1))
            }
            0 => (margin..end, None),
            _ => (margin + lead..end, Some(margin + lead - 1)),
        };
        // Names are matched from the right, since the leftmost may be missing.
        let name = |at: usize| {
            let names = top.names.as_ref()?;
            Some(names[names.len().checked_sub(end - at)?].label())
        };
        let layout = Layout {
            margin,
            end,
            col_labels: columns.clone().map(name).collect(),
            corner: label.and_then(name).filter(|corner| !corner.is_empty()),
            columns,
            label,
            titles: top.titles,
            commented_header: top.commented,
        };
        Ok((layout, sample.rows[top.first].start.clone()))
    }

    fn check_width(&self, cells: &[Cell], line: usize, delimiter: u8) -> Result<()> {
        let (start, end) = (self.columns.start, self.end);
        let is_filled = |cell: &Cell| !cell.text.is_empty();
        if cells.len() >= end && !cells[end..].iter().any(is_filled) {
            ensure!(
                !cells[..self.margin].iter().any(is_filled),
                "line {line} has a value in a column that is empty above; fill or remove the \
                 column"
            );
            return Ok(());
        }
        let extent = cells.iter().rposition(is_filled).map_or(0, |last| last + 1);
        let hint = match delimiter {
            b',' if extent.min(end) - start.min(extent) <= 1 => {
                ", or pass --decimal , if the commas are decimal marks"
            }
            b' ' if self.label.is_some() => ", and quote labels that have spaces",
            _ => "",
        };
        Err(anyhow!(
            "line {line} has {}, not {}; give every row the same number{hint}",
            counted(extent.saturating_sub(start), "value"),
            end - start
        ))
    }

    #[cold]
    fn refusal(
        &self,
        fault: NumberError,
        text: &str,
        line: usize,
        at: usize,
        is_first: bool,
    ) -> Error {
        let name = (self.col_labels.as_ref()).map(|names| &names[at - self.columns.start]);
        let column = match name {
            Some(name) if kind(name) == CellKind::Word => excerpt(name),
            _ => (at + 1).to_string(),
        };
        let place = format!("line {line}, column {column}");
        if fault == NumberError::Overflow {
            return anyhow!("{place}: {}", fault.explain(text));
        }
        let remedy = match kind(text) {
            CellKind::Number => {
                return anyhow!(
                    "{place}: the number does not have the decimal mark of the table; use one \
                     mark throughout, and name it with --decimal"
                );
            }
            _ if is_first && name.is_none() => {
                "the row is not taken for a header unless you pass --header"
            }
            _ if ["true", "false"].contains(&text.to_lowercase().as_str()) => {
                "write the column as 0 and 1"
            }
            CellKind::Word if at == self.margin => "pass --row-labels if the column holds labels",
            CellKind::Word if is_first => "put a number there, or remove the column if it is text",
            _ => "put a plain number there, or remove the row",
        };
        anyhow!("{place}: {}; {remedy}", fault.explain(text))
    }

    fn form(&self, delimiter: u8, notation: &Notation) -> String {
        let name = match delimiter {
            b',' => "CSV",
            b'\t' => "TSV",
            b' ' => "space-separated text",
            b';' => "semicolon-separated text",
            other => &format!("text separated by {:?}", char::from(other)),
        };
        let labels = match (&self.col_labels, self.label) {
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

    fn omissions(&self, records: &Records, empty_columns: usize) -> Option<String> {
        let comments = records.skipped.comments - usize::from(self.commented_header);
        let counts = [
            (self.titles, "title line"),
            (comments, "comment line"),
            (records.skipped.blanks, "blank row"),
            (empty_columns, "empty column"),
        ];
        let listed: Vec<String> = (counts.into_iter().filter(|&(count, _)| count > 0))
            .map(|(count, noun)| counted(count, noun))
            .collect();
        (!listed.is_empty()).then(|| format!("skipped {}", listed.join(", ")))
    }
}
