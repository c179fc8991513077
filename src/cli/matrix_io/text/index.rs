//! Decides which column of a text table, if any, labels its rows.

use anyhow::{Result, bail, ensure};

use super::super::labels::{is_identifier, is_unnamed};
use super::super::wording::excerpt;
use super::cell::CellKind;
use super::header::Top;
use super::sample::{Row, Sample, counts_from};

/// Values seldom count up through this many rows by chance.
const LONG_COUNT: usize = 8;

/// Whether the labels are in the last column: it is named and holds text throughout.
pub(super) fn has_labels_last(sample: &Sample, top: &Top) -> bool {
    let (body, last) = (&sample.rows[top.first..], top.width - 1);
    let name = top.names.as_ref().and_then(|names| names.get(last));
    last > 0
        && name.is_some_and(|name| body.len() > 1 || is_identifier(name.text))
        && (body.iter())
            .all(|row| row.kind(last) == CellKind::Word && row.kind(0) == CellKind::Number)
}

/// The number of columns before the values. The last of them holds the row labels; there are two
/// when pandas or R has put row numbers before a column of names.
pub(super) fn label_columns(
    sample: &Sample,
    top: &Top,
    given: Option<bool>,
    notes: &mut Vec<String>,
) -> Result<usize> {
    let body = &sample.rows[top.first..];
    let names = top.names.as_deref();
    let is_short = names.is_some_and(|names| names.len() < top.width);
    let name = |at: usize| match at.checked_sub(usize::from(is_short)) {
        Some(at) => names.map(|names| names[at].text),
        None => Some(""),
    };
    let column = |at: usize| Column { sample, body, at, name: name(at) };
    let first = column(0);

    match given {
        Some(false) if is_short => bail!(
            "the header is one name short, as if the first column held row labels; name that \
             column, or leave out --no-row-labels"
        ),
        Some(false) => return Ok(0),
        Some(true) => ensure!(
            top.width > 1,
            "the only column cannot be the row labels; leave out --row-labels, or name the \
             character between cells with --delimiter"
        ),
        None if top.width == 1 => return Ok(0),
        None if first.is_text() => {}
        None if is_short => check_short_header(&first, top.width)?,
        None if first.name.is_some_and(is_unnamed) => ensure!(
            !body.iter().all(|row| row.is_real(0)),
            "column 1 has no name and may be row labels or data; say which with --row-labels or \
             --no-row-labels"
        ),
        None => {
            ensure!(
                !first.may_be_index(top.width),
                "column {} may be row labels or data, since it seems to number the rows; say \
                 which with --row-labels or --no-row-labels",
                first.title()
            );
            if body.len() > 2 && matches!(first.counts_from(), Some(0 | 1)) {
                notes.push("the first column counts up and is read as data".into());
            }
            return Ok(0);
        }
    }

    if top.width > 2 && first.name.is_some_and(is_unnamed) && first.is_integral() {
        let second = column(1);
        if second.is_text() || second.name == Some("Unnamed: 0") {
            notes.push("skipped the row numbers before the labels".into());
            return Ok(2);
        }
        ensure!(
            given.is_some() || !second.is_named_index(),
            "column {} seems to number the rows a second time; remove it or the first column, or \
             pass --row-labels to read it as data",
            second.title()
        );
    }
    Ok(1)
}

/// R leaves the name of the row labels out, but a short line of text may also be a title, or the
/// name of a single column with decimal commas.
fn check_short_header(first: &Column, width: usize) -> Result<()> {
    let row = &first.body[0];
    ensure!(
        width > 2 || row.start.delimiter != b',',
        "line {} may be a row label and a value, two values under a title, or one value with a \
         decimal comma; say which with --row-labels, --no-row-labels or --decimal ,",
        row.line
    );
    let start = first.counts_from();
    ensure!(
        start == Some(0) || (start == Some(1) && first.body.len() > 1),
        "the text above line {} is one name short, so column 1 may be row labels or data; say \
         which with --row-labels or --no-row-labels",
        row.line
    );
    Ok(())
}

struct Column<'s, 't> {
    sample: &'s Sample<'t>,
    body: &'s [Row<'t>],
    at: usize,
    name: Option<&'t str>,
}

impl Column<'_, '_> {
    fn title(&self) -> String {
        self.name.map_or((self.at + 1).to_string(), excerpt)
    }

    /// A few words among numbers are flaws in a column of values.
    fn is_text(&self) -> bool {
        let (mut texts, mut numbers) = (0, 0);
        for row in self.body {
            if self.sample.is_text(row, self.at) {
                texts += 1;
            } else if row.kind(self.at) != CellKind::Empty {
                numbers += 1;
            }
        }
        texts > numbers
    }

    fn is_integral(&self) -> bool {
        self.body.iter().all(|row| row.integer(self.at).is_some())
    }

    fn counts_from(&self) -> Option<i64> {
        counts_from(self.body.iter().map(|row| row.integer(self.at)))
    }

    /// Whether the name is like `id` and the values are integers that mostly differ.
    fn is_named_index(&self) -> bool {
        if !self.name.is_some_and(is_identifier) || !self.is_integral() {
            return false;
        }
        let mut values: Vec<&str> = self.body.iter().map(|row| row.text(self.at)).collect();
        values.sort_unstable();
        values.dedup();
        2 * values.len() > self.body.len()
    }

    fn may_be_index(&self, width: usize) -> bool {
        let rows = self.body.len();
        let beside_reals = || (self.body.iter()).all(|row| (1..width).all(|at| row.is_real(at)));
        self.is_named_index()
            || match self.counts_from() {
                Some(_) if rows >= LONG_COUNT && self.name.is_some() => true,
                Some(0 | 1) if rows >= LONG_COUNT => true,
                Some(0) => rows >= 2 && self.name.is_none() && beside_reals(),
                Some(1) => rows >= 3 && self.name.is_none() && beside_reals(),
                _ => false,
            }
    }
}
