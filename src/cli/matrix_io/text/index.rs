//! Decides which column of a text table, if any, labels its rows.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};

use super::super::ReadOptions;
use super::super::labels::{is_identifier, is_unnamed};
use super::super::wording::{as_argument, excerpt};
use super::cell::CellKind;
use super::layout::Layout;
use super::sample::{Row, Sample, counts_from};

/// Values seldom count up through this many rows by chance.
const LONG_COUNT: usize = 8;

/// Among the `open` columns, the one with the row labels, and one with row numbers that pandas or R
/// has put before it. Those that are `claimed` are known to hold values, and the others not to.
pub(super) fn find_labels(
    layout: &Layout,
    open: &[usize],
    claimed: Option<&[usize]>,
    options: &ReadOptions,
) -> Result<(Option<usize>, Option<usize>)> {
    let has_ids = || options.are_embeddings && !options.transpose && starts_with_ids(layout, open);
    let given = options.row_labels.or_else(|| has_ids().then_some(true));
    let is_free = |at: usize| claimed.is_none_or(|claimed| !claimed.contains(&at));
    let lead = if given.is_some() || is_free(open[0]) {
        leading_labels(layout, open, claimed.is_some(), given)?
    } else {
        0
    };
    let last = open[open.len() - 1];
    Ok(match lead {
        2 if is_free(open[1]) => (Some(open[1]), Some(open[0])),
        1.. => (Some(open[0]), None),
        0 => (
            Some(last)
                .filter(|&at| given.is_none() && is_free(at) && has_labels_last(layout, open)),
            None,
        ),
    })
}

/// Whether the first column has a different integer in each row, and every other one has reals.
fn starts_with_ids(layout: &Layout, open: &[usize]) -> bool {
    let [first, others @ ..] = open else { return false };
    let first = layout.column(*first);
    let has_reals = |&at: &usize| {
        let column = layout.column(at);
        column.is_all(CellKind::Number) && !column.is_integral()
    };
    first.body.len() > 2
        && first.is_integral()
        && first.distinct() == first.body.len()
        && others.len() > 1
        && others.iter().all(has_reals)
}

/// Whether the labels are in the last column: it is named and holds text throughout.
fn has_labels_last(layout: &Layout, open: &[usize]) -> bool {
    let [first, .., last] = *open else { return false };
    let first = layout.column(first);
    let last = layout.column(last);
    last.name.is_some_and(|name| last.body.len() > 1 || is_identifier(name))
        && last.is_all(CellKind::Word)
        && first.is_all(CellKind::Number)
}

/// The number of columns before the values: the last of them holds the row labels. Where the values
/// `are_known`, a column that may be labels or data is labels.
fn leading_labels(
    layout: &Layout,
    open: &[usize],
    are_known: bool,
    given: Option<bool>,
) -> Result<usize> {
    let first = layout.column(open[0]);
    let is_short = first.at == 0
        && layout.top.names.as_ref().is_some_and(|names| names.len() < layout.top.width);
    let beside_reals = || open[1..].iter().all(|&at| layout.column(at).is_real());

    match given {
        Some(false) if is_short => bail!(
            "the header is one name short, as if the first column held row labels; name that \
             column, or leave out --no-row-labels"
        ),
        Some(false) => return Ok(0),
        Some(true) => ensure!(
            open.len() > 1,
            "the only column cannot be the row labels; leave out --row-labels, or name the \
             character between cells with --delimiter"
        ),
        None if open.len() == 1 => return Ok(0),
        None if first.is_text() => {}
        None if is_short => check_short_header(&first, layout.top.width)?,
        None if first.name.is_some_and(is_unnamed) => ensure!(
            are_known || !first.is_real(),
            "column 1 has no name and may be row labels or data; say which with --row-labels or \
             --no-row-labels"
        ),
        None if !first.may_be_index(beside_reals) => return Ok(0),
        None => ensure!(
            are_known,
            "column {} may be row labels or data, since it seems to number the rows; say which \
             with --row-labels or --no-row-labels, or leave it out with --drop {}",
            excerpt(&layout.title(open[0])),
            as_argument(&[layout.title(open[0])])
        ),
    }

    if open.len() > 2 && first.name.is_some_and(is_unnamed) && first.is_integral() {
        let second = layout.column(open[1]);
        if second.is_text() || second.name == Some("Unnamed: 0") {
            return Ok(2);
        } else if given.is_none() && second.is_named_index() {
            ensure!(
                are_known,
                "column {} seems to number the rows a second time; give --id-column {}, or \
                 --row-labels to read it as data",
                excerpt(&layout.title(open[1])),
                as_argument(&[layout.title(open[1])])
            );
            return Ok(2);
        }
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

/// One column of the sampled rows.
pub(super) struct Column<'s, 't> {
    pub sample: &'s Sample<'t>,
    pub body: &'s [Row<'t>],
    /// Its place in those rows, which have no margin.
    pub at: usize,
    pub name: Option<&'s str>,
}

impl<'t> Column<'_, 't> {
    pub fn texts(&self) -> impl Iterator<Item = &'t str> {
        self.body.iter().map(|row| row.text(self.at))
    }

    /// A few words among numbers are flaws in a column of values.
    pub fn is_text(&self) -> bool {
        let mut texts = 0;
        let mut numbers = 0;
        for row in self.body {
            if self.sample.is_text(row, self.at) {
                texts += 1;
            } else if row.kind(self.at) != CellKind::Empty {
                numbers += 1;
            }
        }
        texts > numbers
    }

    pub fn is_all(&self, kind: CellKind) -> bool {
        self.body.iter().all(|row| row.kind(self.at) == kind)
    }

    pub fn is_integral(&self) -> bool {
        self.body.iter().all(|row| row.integer(self.at).is_some())
    }

    pub fn is_real(&self) -> bool {
        self.body.iter().all(|row| row.is_real(self.at))
    }

    pub fn counts_from(&self) -> Option<i64> {
        counts_from(self.body.iter().map(|row| row.integer(self.at)))
    }

    /// The number of different cells.
    pub fn distinct(&self) -> usize {
        self.texts().collect::<HashSet<_>>().len()
    }

    /// Whether the name is like `id` and the values are integers that mostly differ.
    fn is_named_index(&self) -> bool {
        self.name.is_some_and(is_identifier)
            && self.is_integral()
            && 2 * self.distinct() > self.body.len()
    }

    fn may_be_index(&self, beside_reals: impl Fn() -> bool) -> bool {
        let rows = self.body.len();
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
