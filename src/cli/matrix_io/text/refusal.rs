//! Why a row of a text table cannot be read. A flag is offered only where the file bears it out:
//! one that merely makes the error go away would drop a row or a column from the product.

use anyhow::{Error, anyhow};

use super::super::labels::may_be_identifier;
use super::super::number::NumberError;
use super::super::wording::{as_argument, excerpt};
use super::cell::{Cell, CellKind, is_hashes, kind};
use super::layout::Layout;
use crate::display::counted;

#[cold]
pub(super) fn wrong_width(layout: &Layout, cells: &[Cell], line: usize) -> Error {
    let end = layout.names.len();
    let row = &layout.body()[0];
    let start =
        layout.label.filter(|&at| at < layout.columns[0]).map_or(layout.sample.margin, |at| at + 1);
    let extent = cells.iter().rposition(|cell| !cell.text.is_empty()).map_or(0, |last| last + 1);
    let hint = match row.start.delimiter {
        _ if may_be_short_header(layout) => &format!(
            ", or give --header --row-labels if line {} is a header with no name for the row labels",
            row.line
        ),
        b',' if extent.min(end) - start.min(extent) <= 1 => {
            ", or pass --decimal , if the commas are decimal marks"
        }
        b' ' if layout.label.is_some() => ", and quote labels that have spaces",
        _ => "",
    };
    anyhow!(
        "line {line} has {}, not {}; give every row the same number{hint}",
        counted(extent.saturating_sub(start), "value"),
        end - start
    )
}

/// R's header of numbers: integers, one fewer than every row below, which starts with its own.
fn may_be_short_header(layout: &Layout) -> bool {
    let [row, below @ ..] = layout.body() else { return false };
    let mut labels = std::collections::HashSet::new();
    layout.top.names.is_none()
        && below.len() > 1
        && (0..row.cells.len()).all(|at| row.integer(at).is_some())
        && below.iter().all(|lower| {
            let has_one_more = lower.cells.len() == row.cells.len() + 1;
            has_one_more && !lower.is_real(0) && labels.insert(lower.text(0))
        })
}

#[cold]
pub(super) fn bad_cell(
    layout: &Layout,
    fault: NumberError,
    text: &str,
    line: usize,
    at: usize,
) -> Error {
    let column = match &layout.names[at] {
        name if kind(name) == CellKind::Word => excerpt(name),
        _ => (at + 1).to_string(),
    };
    let place = format!("line {line}, column {column}");
    if fault == NumberError::Overflow {
        return anyhow!("{place}: {}", fault.explain(text));
    }
    let is_word = kind(text) == CellKind::Word
        && !text.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
    let own = layout.column(at);
    let is_first = line == layout.body()[0].line;
    let remedy = match kind(text) {
        CellKind::Number => {
            return anyhow!(
                "{place}: the number does not have the decimal mark of the table; use one mark \
                 throughout, and name it with --decimal"
            );
        }
        _ if is_hashes(text) => "widen the column in the spreadsheet, and save it again",
        _ if is_word && is_first && may_be_header(layout, own.at) => {
            "if the row is a header, give --header"
        }
        _ if layout.is_named => "put a plain number there, or remove the row",
        _ if is_word && own.is_text() => {
            let texts = layout.columns.iter().filter(|&&at| layout.column(at).is_text());
            let texts = as_argument(&texts.map(|&at| layout.title(at)).collect::<Vec<_>>());
            &format!(
                "leave out text that is no feature with --drop {texts}, and write any other as numbers"
            )
        }
        _ if is_word && layout.label.is_none() && own.name.is_some_and(may_be_identifier) => {
            &format!(
                "if the column identifies the rows, give --id-column {}",
                as_argument(&[layout.title(at)])
            )
        }
        _ if is_first && layout.top.names.is_none() => {
            "the row is not taken for a header, so put a plain number there"
        }
        _ => "put a plain number there, or remove the row",
    };
    anyhow!("{place}: {}; {remedy}", fault.explain(text))
}

/// Whether the first row, which has a word at this place, could be names: a corner or years.
fn may_be_header(layout: &Layout, word: usize) -> bool {
    let row = &layout.body()[0];
    let width = layout.top.width;
    let numbers =
        || (0..width).filter(|&at| row.kind(at) != CellKind::Word).map(|at| row.integer(at));
    layout.top.names.is_none()
        && layout.body().len() > 1
        && numbers()
            .all(|number| number.is_some_and(|year| word == 0 || (1900..=2100).contains(&year)))
        && numbers().is_sorted_by(|a, b| a < b)
        && layout.body()[1].kind(word) != CellKind::Word
}
