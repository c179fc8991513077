//! Finds where a text table's values start, and which row above them, if any, is its header.

use std::ops::Range;

use anyhow::{Result, bail, ensure};

use super::super::ReadOptions;
use super::super::labels::is_identifier;
use super::cell::{Cell, CellKind, kind};
use super::records::Records;
use super::sample::{Row, Sample, counts_from};
use crate::display::counted;

pub(super) struct Top<'t> {
    /// The index in the sample of the first row of values.
    pub first: usize,
    /// The cells in a row, labels included.
    pub width: usize,
    /// `width` names, or one fewer if the row labels have none.
    pub names: Option<Vec<Cell<'t>>>,
    /// The rows above the table.
    pub titles: usize,
    /// Whether the header was written as a comment.
    pub commented: bool,
}

pub(super) fn find<'t>(
    sample: &Sample<'t>,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Top<'t>> {
    let rows = &sample.rows;
    let first = first_values(sample)?;
    let row = &rows[first];
    let body = &rows[first..];
    let widest = body.iter().map(Row::extent).max().unwrap_or(0);
    let mut top = Top {
        first,
        width: widest.clamp(1, row.cells.len()),
        names: None,
        titles: first,
        commented: false,
    };

    if let Some(above) = rows[..first].last()
        && let Some(names) = names_in(above, row, top.width, options)?
    {
        top.width = top.width.max(names.len());
        if options.header == Some(false) {
            // The row is then one of values, and reading it shows why it cannot be.
            top.first -= 1;
        } else {
            top.names = Some(names);
        }
        top.titles -= 1;
        check_titles(&rows[..first], top.width)?;
        return Ok(top);
    }

    if let Some(above) = rows[..first].last() {
        check_titles(&rows[..first], top.width)?;
        ensure!(
            row.follows_blank
                || above.cells.len() < top.width
                || above.filled() > 1
                || !sample.is_text(row, 0),
            "line {} has a label and no values; fill its empty cells, or start it with # if it is \
             a title",
            above.line
        );
    }
    if options.header != Some(false) {
        top.names = commented_names(row, top.width, options.header.is_some());
        top.commented = top.names.is_some();
    }
    let is_header = match options.header {
        _ if top.commented => false,
        Some(given) => given,
        None => is_numeric_header(sample, body, top.width, notes)?,
    };
    if is_header {
        ensure!(body.len() > 1, "no rows of values follow the header");
        let is_short = row.cells.len() + 1 == body[1].cells.len();
        top.names = Some(row.cells[..top.width].to_vec());
        top.width += usize::from(is_short);
        top.first += 1;
    }
    Ok(top)
}

/// Of the lines of text that run down to the values, only the last may be as full as a row.
/// Otherwise a row of flawed values would turn the header into a title and vanish with it.
fn check_titles(text: &[Row], width: usize) -> Result<()> {
    // A header may lack its corner, but in a narrow table so short a line is more likely a title.
    let full = if width > 3 { width - 1 } else { width };
    let is_prose = |row: &Row| row.start.delimiter == b' ' && row.filled() > width;
    for pair in text.windows(2).rev().take_while(|pair| !pair[1].follows_blank) {
        if pair[0].filled() < full || is_prose(&pair[0]) {
            continue;
        }
        let [upper, lower] = [pair[0].line, pair[1].line];
        let are_all_names = (1..width).all(|at| pair[1].kind(at) == CellKind::Word);
        let remedy =
            if are_all_names && (pair[1].kind(0) == CellKind::Empty || pair[0].repeats_a_name()) {
                format!("if both are headers, keep the second with --skip-lines {}", lower - 1)
            } else {
                "correct it, or start the line that does not belong with #".into()
            };
        bail!(
            "line {upper} looks like a header, but line {lower} has text or empty cells in place \
             of numbers; {remedy}"
        );
    }
    Ok(())
}

fn first_values(sample: &Sample) -> Result<usize> {
    let rows = &sample.rows;
    let Some(first) = (rows.iter().position(|row| !sample.is_wordy(row)))
        .or_else(|| rows.iter().position(|row| row.has(CellKind::Number)))
    else {
        match rows.last() {
            None => bail!("the file holds no values"),
            Some(last) => bail!(
                "no row of numbers was found up to line {}; if there is one, name the character \
                 between its cells with --delimiter",
                last.line
            ),
        }
    };
    // Details such as `Rows,569` may stand above a header that is wider than they are.
    let is_detail = |row: &Row| row.kind(0) == CellKind::Word && row.filled() <= 2;
    let after = rows.iter().take_while(|row| is_detail(row)).count();
    if let [header, values, ..] = &rows[after..]
        && after > first
        && header.filled() > 2
        && sample.is_wordy(header)
        && !sample.is_wordy(values)
    {
        return Ok(after + 1);
    }
    Ok(first)
}

/// The names in the text just above the values, or `None` if that is a title.
fn names_in<'t>(
    above: &Row<'t>,
    values: &Row,
    width: usize,
    options: &ReadOptions,
) -> Result<Option<Vec<Cell<'t>>>> {
    let count = above.cells.len();
    let extent = above.extent();
    let spaced = above.start.delimiter == b' ';
    let aligned = spaced.then(|| aligned_names(above, width)).flatten();
    // A header that leaves the space above the first column blank has no name for that column.
    if aligned.is_some() && above.source().starts_with("  ") && !values.source().starts_with(' ') {
        return Ok(aligned);
    }
    let is_padded_title = width > 1 && extent == 1 && count >= width;
    if count >= width && extent <= values.cells.len() && !is_padded_title {
        return Ok(Some(above.cells[..extent.max(width)].to_vec()));
    }
    let may_be_title = extent == 1 || spaced || values.follows_blank;
    let declined = options.header == Some(false) || options.row_labels == Some(false);
    if extent + 1 == width && !is_padded_title && !(may_be_title && declined) {
        let is_title = values.follows_blank && extent == 1;
        return Ok((!is_title).then(|| above.cells[..extent].to_vec()));
    }
    if aligned.is_some() && extent > 1 {
        return Ok(aligned);
    }
    ensure!(
        extent == 1 || values.follows_blank || (may_be_title && declined),
        "line {} has {}, but line {} has {}; correct the header, or start the line with # if it \
         is a title",
        above.line,
        counted(extent, "name"),
        values.line,
        counted(width, "value")
    );
    Ok(None)
}

fn aligned_names<'t>(row: &Row<'t>, width: usize) -> Option<Vec<Cell<'t>>> {
    let line = Some(row.source()).filter(|line| line.contains("  ") && !line.contains('"'))?;
    let names = Cell::aligned(line);
    (width - 1..=width).contains(&names.len()).then_some(names)
}

/// `numpy.savetxt` writes its header as a comment. Unless a header is `promised`, prose is told
/// from it by its spaces.
pub(super) fn commented_names<'t>(
    row: &Row<'t>,
    width: usize,
    promised: bool,
) -> Option<Vec<Cell<'t>>> {
    let delimiter = row.start.delimiter;
    let comment = row.comment?;
    let line = comment.strip_prefix("# ").unwrap_or(comment);
    let mut names = Vec::new();
    Records::new(line, delimiter, 0).split(&mut names);
    let is_name = |(at, cell): (usize, &Cell)| match kind(cell.text) {
        CellKind::Word => kind(cell.text.trim_start_matches(['#', '%', ' '])) != CellKind::Number,
        other => at == 0 && other == CellKind::Empty,
    };
    let is_prose = delimiter == b' ' || line.contains(", ") || line.contains("; ");
    (names.len() == width
        && (promised || (width > 1 && !is_prose))
        && names.iter().enumerate().all(is_name))
    .then_some(names)
}

/// Whether the first row, which holds numbers, is a header all the same. Fails if it may be either.
fn is_numeric_header(
    sample: &Sample,
    body: &[Row],
    width: usize,
    notes: &mut Vec<String>,
) -> Result<bool> {
    let [row, below @ ..] = body else {
        return Ok(false);
    };
    let Some(next) = below.first() else {
        return Ok(false);
    };
    let has_labels = sample.is_text(next, 0);
    let index_start = counts_from(below.iter().map(|row| row.integer(0)));
    let counts = |from: usize| counts_from((from..width).map(|at| row.integer(at)));

    // A table of counts may have `False` and `True` as the names of its columns.
    let is_name = |at: usize| row.is_boolean(at) && below.iter().all(|row| !row.is_boolean(at));
    if row.kind(0) == CellKind::Empty && (1..width).any(is_name) {
        return Ok(true);
    }
    ensure!(
        !(0..width).any(is_name),
        "line {}: True and False above numbers may be a header or data; say which with --header \
         or --no-header",
        row.line
    );

    // pandas leaves the corner above its index empty; in aligned text the corner is just missing.
    if width > 1 && row.kind(0) == CellKind::Empty {
        let is_indexed =
            matches!(index_start, Some(0 | 1)) && (below.len() > 1 || counts(1) == Some(1));
        return Ok(counts(1) == Some(0) || has_labels || is_indexed);
    }
    if row.cells.len() + 1 == next.cells.len() && next.extent() > width && counts(0) == Some(0) {
        return Ok(has_labels || index_start == Some(0));
    }

    let from = usize::from(width > 1 && has_labels && sample.is_text(row, 0));
    let count = width - from;
    let start = counts(from);
    let what = match start {
        Some(0) => ["0", "0,1", "0,1,2", "0,1,2…"][count.min(4) - 1],
        _ => "numbers",
    };
    ensure!(
        !may_be_a_header(row, below, from..width),
        "line {}: a first row of {what} may be a header or data; say which with --header or \
         --no-header",
        row.line
    );
    if start == Some(0) && count >= 2 {
        notes.push(format!("the first row, {what}, is read as data"));
    }
    Ok(false)
}

/// Whether a first row of numbers is so unlike the rows below that it may name these columns.
fn may_be_a_header(row: &Row, below: &[Row], columns: Range<usize>) -> bool {
    let next = &below[0];
    let from = columns.start;
    let width = columns.end;
    let count = columns.len();
    let cells = || (below.iter()).flat_map(|row| columns.clone().map(move |at| (row, at)));
    let over_reals = || columns.clone().any(|at| below.iter().all(|row| row.is_real(at)));
    let is_year = |row: &Row, at: usize| matches!(row.integer(at), Some(1900..=2100));
    let years = || columns.clone().all(|at| is_year(row, at) && !is_year(next, at));
    let all_real = || cells().all(|(row, at)| row.is_real(at));
    let rises = count >= 2
        && (from + 1..width)
            .all(|at| row.integer(at - 1).is_some() && row.integer(at - 1) < row.integer(at));
    match counts_from(columns.clone().map(|at| row.integer(at))) {
        Some(0) if count >= 3 => {
            let runs_on = next.integer(from) == Some(count as i64)
                && counts_from(columns.clone().map(|at| next.integer(at))).is_some();
            let is_typed =
                count <= 4 && cells().all(|(row, at)| matches!(row.integer(at), Some(-9..=9)));
            !runs_on && !is_typed
        }
        Some(0) => over_reals(),
        Some(1) if from == 1 && count >= 2 && over_reals() => true,
        _ if from == 1 => {
            (below.len() >= 2 && rises && all_real())
                || (is_identifier(row.text(0)) && !is_identifier(next.text(0)))
                || years()
        }
        // Years or wavelengths above measurements.
        _ => {
            rises && (years() || (all_real() && (below.len() >= 3 || row.integer(0) >= Some(100))))
        }
    }
}
