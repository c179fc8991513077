//! Settles where a text table's parts are: its header, its row labels and its columns of values.

use anyhow::{Result, bail, ensure};
use privmul::names::{self, are_names, find_all, is_intercept};

use super::super::ReadOptions;
use super::super::labels::is_unnamed;
use super::super::selection::{NOTHING_LEFT, Selected, title, titles};
use super::cell::CellKind;
use super::header::{self, Top};
use super::index::{self, Column};
use super::named_header::{self, Expected};
use super::records::Records;
use super::sample::{Row, Sample};

/// Places in it count the cells of a record, with the margin.
pub(super) struct Layout<'t> {
    pub sample: Sample<'t>,
    pub top: Top<'t>,
    /// A name for each cell of the table, which is empty where the header gives none. Only empty
    /// cells may follow.
    pub names: Vec<String>,
    /// The cells that hold values.
    pub columns: Vec<usize>,
    /// The cell that holds a row's label.
    pub label: Option<usize>,
    /// The cells that a flag or the picked matrix leaves out.
    left_out: Vec<usize>,
    /// Whether names chose the columns of values, so that nothing about them was guessed.
    pub is_named: bool,
    /// What was passed over or is in doubt.
    pub notes: Vec<String>,
}

impl<'t> Layout<'t> {
    pub fn find(start: Records<'t>, options: &ReadOptions) -> Result<Self> {
        let mut notes = Vec::new();
        let (sample, top) = find_header(start, options, &mut notes)?;
        check_short_header(&sample, &top)?;
        // Names are matched from the right, since the leftmost may be missing.
        let given = top.names.as_deref().unwrap_or_default();
        let mut names = vec![String::new(); sample.margin + top.width - given.len()];
        names.extend(given.iter().map(|cell| cell.label()));
        let mut layout = Self {
            sample,
            top,
            names,
            columns: Vec::new(),
            label: None,
            left_out: Vec::new(),
            is_named: false,
            notes,
        };
        layout.choose_columns(options)?;
        Ok(layout)
    }

    /// The sampled rows of values.
    pub fn body(&self) -> &[Row<'t>] {
        &self.sample.rows[self.top.first..]
    }

    /// A cursor at the first row of values.
    pub fn records(&self) -> Records<'t> {
        // This decides which lines are rows, so it must not depend on the columns that are wanted.
        let mut plain =
            self.body().iter().filter(|row| !row.text(0).starts_with(['#', '%'])).peekable();
        let has_text = plain.peek().is_none() || plain.any(Row::has_text);
        let width_with_text = has_text.then_some(self.names.len());
        Records { width_with_text, ..self.body()[0].start.clone() }
    }

    pub fn column(&self, at: usize) -> Column<'_, 't> {
        let name = self.top.names.as_ref().map(|_| self.names[at].as_str());
        Column { sample: &self.sample, body: self.body(), at: at - self.sample.margin, name }
    }

    /// What messages and flags call a column.
    pub fn title(&self, at: usize) -> String {
        title(at, &self.names)
    }

    pub fn left_out(&self) -> Vec<String> {
        titles(self.left_out.iter().copied(), &self.names)
    }

    pub fn names_of(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().map(|&at| self.names[at].clone()).collect()
    }

    fn choose_columns(&mut self, options: &ReadOptions) -> Result<()> {
        let Selected { id, values, dropped } = options.selection.resolve(&self.names)?;
        let all = self.sample.margin..self.names.len();
        let mut open: Vec<_> = all.clone().filter(|at| !dropped.contains(at)).collect();
        ensure!(!open.is_empty(), NOTHING_LEFT);
        let partner =
            options.partner.as_ref().filter(|_| !options.transpose && self.top.names.is_some());
        let rows = partner.and_then(|partner| partner.rows());
        let claimed = values.clone().or_else(|| self.claimed_by(rows?, &open));

        let mut row_numbers = None;
        if id.is_some() {
            self.label = id;
            // The index that pandas or R wrote is then neither labels nor values.
            let first = self.column(open[0]);
            if first.name.is_some_and(is_unnamed) && !first.is_real() {
                open.remove(0);
            }
        } else {
            (self.label, row_numbers) =
                index::find_labels(self, &open, claimed.as_deref(), options)?;
            self.notes
                .extend(row_numbers.map(|_| "skipped the row numbers before the labels".into()));
        }
        let is_other = |at: &usize| ![self.label, row_numbers].contains(&Some(*at));
        self.is_named = values.is_some();
        self.columns = values.unwrap_or_else(|| open.into_iter().filter(is_other).collect());
        ensure!(!self.columns.is_empty(), NOTHING_LEFT);

        if let (Some(partner), Some(rows), Some(_)) = (partner, rows, claimed) {
            let names = self.names_of(&self.columns);
            // Columns that are only numbered may have the intercept's ones among them.
            if (are_names(&names) || names.len() != rows.len())
                && let Some(chosen) = partner.judge(names::by_name(rows, &names))?
            {
                self.columns = chosen.into_iter().flatten().map(|at| self.columns[at]).collect();
                self.columns.sort_unstable();
                self.is_named = true;
            }
        }
        let mut is_value = vec![false; self.names.len()];
        for &at in &self.columns {
            is_value[at] = true;
        }
        self.left_out = all.filter(|at| !is_value[*at] && is_other(at)).collect();
        Ok(())
    }

    /// The columns that the picked matrix's rows name, unless it names too few to go by.
    fn claimed_by(&self, rows: &[String], open: &[usize]) -> Option<Vec<usize>> {
        let found = find_all(rows, &self.names_of(open));
        let features = rows.iter().filter(|name| !is_intercept(name)).count();
        let places: Vec<_> = found.into_iter().filter_map(|one| Some(open[one.place()?])).collect();
        let enough = if are_names(rows) { features / 2 + 1 } else { features.max(1) };
        (places.len() >= enough).then_some(places)
    }
}

/// A header that is one name short leaves the first column to the row labels. But the extra cell may
/// as well be half of some text that has the delimiter in it.
fn check_short_header(sample: &Sample, top: &Top) -> Result<()> {
    let is_loose = |row: &Row| {
        let is_word = |at: usize| row.kind(at) == CellKind::Word && !row.cells[at].quoted;
        row.start.delimiter != b'\t' && (1..row.cells.len()).any(is_word)
    };
    let body = &sample.rows[top.first..];
    let is_short = top.names.as_ref().is_some_and(|names| names.len() < top.width);
    if is_short && body.iter().all(is_loose) {
        bail!(
            "line {} has one cell more than the header has names; put quotes around text that has \
             spaces or commas in it, or give the first column a name",
            body[0].line
        );
    }
    Ok(())
}

/// The header that the first rows suggest, unless another line has more of the expected names.
fn find_header<'t>(
    start: Records<'t>,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<(Sample<'t>, Top<'t>)> {
    let sample = Sample::take(start.clone());
    let expected = Expected::new(options);
    let guess = header::find(&sample, options, notes);
    let names = guess.as_ref().ok().and_then(|top| top.names.as_deref());
    let score =
        names.filter(|_| expected.best_score() > 0).map_or(0, |names| expected.score(names));
    // A table that can be read without the library's names must have the same rows with them.
    let settled = guess.as_ref().ok().map(|top| &sample.rows[top.first..]);
    let settled = settled.filter(|body| !expected.has_flags() && !body.iter().any(Row::has_text));
    if score < expected.best_score()
        && options.header != Some(false)
        && let Some((better, sample, top)) = named_header::find(&start, &expected, options)
        && better > score
        && settled.is_none_or(|body| body[0].line == sample.rows[0].line)
    {
        notes.clear();
        return Ok((sample, top));
    }
    Ok((sample, guess?))
}
