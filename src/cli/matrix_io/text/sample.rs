//! The first rows of a text table, with each cell's kind: the evidence for its layout.

use super::super::number::boolean;
use super::cell::{Cell, CellKind, kind};
use super::records::{Records, lines};

const MOST_ROWS: usize = 64;

/// Very wide tables are sampled by a few rows only.
const MOST_CELLS: usize = 1 << 16;
const FEWEST_ROWS: usize = 4;

pub(super) struct Row<'t> {
    pub line: usize,
    pub cells: Vec<Cell<'t>>,
    kinds: Vec<CellKind>,
    /// A cursor that yields this row next.
    pub start: Records<'t>,
    /// The comment line just above.
    pub comment: Option<&'t str>,
    pub follows_blank: bool,
}

pub(super) struct Sample<'t> {
    pub rows: Vec<Row<'t>>,
    /// The columns on the left that are empty throughout. They are taken out of `rows`.
    pub margin: usize,
    /// Whether some numbers go without quotes, so that quotes mark a label.
    pub quotes_matter: bool,
}

impl<'t> Sample<'t> {
    /// Takes the rows, less their margin.
    pub fn take(records: Records<'t>) -> Self {
        let mut sample = Self::take_whole(records);
        let is_void = |cell: &&Cell| cell.text.is_empty() && !cell.quoted;
        let indent = |row: &Row| {
            let voids = row.cells.iter().take_while(is_void).count();
            voids.min(row.cells.len() - 1)
        };
        // In a lone row, an empty cell is more likely a missing value.
        if sample.rows.len() > 1 {
            sample.margin = sample.rows.iter().map(indent).min().unwrap_or(0);
        }
        for row in &mut sample.rows {
            row.cells.drain(..sample.margin);
            row.kinds.drain(..sample.margin);
        }
        sample
    }

    pub fn take_whole(mut records: Records<'t>) -> Self {
        let mut rows = Vec::<Row>::new();
        let mut total = 0;
        while rows.len() < MOST_ROWS && (rows.len() < FEWEST_ROWS || total < MOST_CELLS) {
            let start = records.clone();
            let mut cells = Vec::with_capacity(rows.last().map_or(0, |row| row.cells.len()));
            let Some(line) = records.next_into(&mut cells) else {
                break;
            };
            total += cells.len();
            rows.push(Row {
                line,
                kinds: cells.iter().map(|cell| kind(cell.text)).collect(),
                cells,
                comment: records.comment,
                follows_blank: records.skipped.blanks > start.skipped.blanks,
                start,
            });
        }
        Sample { quotes_matter: rows.iter().any(Row::has_bare_number), rows, margin: 0 }
    }

    /// Whether a cell is text, by its content or by quotes that nothing in it called for.
    pub fn is_text(&self, row: &Row, at: usize) -> bool {
        let is_marked =
            |cell: &Cell| cell.quoted && (cell.text.starts_with('\'') || !cell.text.contains(','));
        row.kind(at) == CellKind::Word
            || self.quotes_matter && row.cells.get(at).is_some_and(is_marked)
    }

    /// Whether a row is a title or a header, as opposed to values with perhaps a label or a flaw.
    pub fn is_wordy(&self, row: &Row) -> bool {
        let filled = || (0..row.cells.len()).filter(|&at| row.kind(at) != CellKind::Empty);
        if filled().all(|at| self.is_text(row, at)) {
            return row.filled() > 0 || row.cells.len() > 1;
        }
        let words = filled().filter(|&at| at > 0 && row.kind(at) == CellKind::Word);
        let values = filled().filter(|&at| match row.kind(at) {
            CellKind::Broken => at > 0,
            kind => kind == CellKind::Number,
        });
        words.count() > values.count()
    }
}

impl<'t> Row<'t> {
    pub fn kind(&self, at: usize) -> CellKind {
        self.kinds.get(at).copied().unwrap_or(CellKind::Empty)
    }

    pub fn text(&self, at: usize) -> &'t str {
        self.cells.get(at).map_or("", |cell| cell.text)
    }

    /// The row's first line as the file has it.
    pub fn source(&self) -> &'t str {
        lines(self.start.rest).nth(self.line - self.start.next_line).unwrap_or("")
    }

    pub fn integer(&self, at: usize) -> Option<i64> {
        self.text(at).parse().ok()
    }

    /// Whether a cell is a number written with a fraction or an exponent.
    pub fn is_real(&self, at: usize) -> bool {
        self.kind(at) == CellKind::Number && self.text(at).contains(['.', ',', 'e', 'E'])
    }

    pub fn is_boolean(&self, at: usize) -> bool {
        boolean(self.text(at)).is_some()
    }

    pub fn has(&self, kind: CellKind) -> bool {
        self.kinds.contains(&kind)
    }

    /// Whether it has text beyond what could be its label.
    pub fn has_text(&self) -> bool {
        self.kinds.iter().skip(1).any(|&kind| kind == CellKind::Word)
    }

    /// Whether two neighbours have the same text, as in the upper of two header rows.
    pub fn repeats_a_name(&self) -> bool {
        self.cells.windows(2).any(|pair| pair[0].text == pair[1].text && !pair[0].text.is_empty())
    }

    fn has_bare_number(&self) -> bool {
        (self.cells.iter().zip(&self.kinds))
            .any(|(cell, &kind)| !cell.quoted && kind == CellKind::Number)
    }

    /// The number of cells that hold something.
    pub fn filled(&self) -> usize {
        self.kinds.iter().filter(|&&kind| kind != CellKind::Empty).count()
    }

    /// The number of cells up to the last that holds something.
    pub fn extent(&self) -> usize {
        (self.kinds.iter().rposition(|&kind| kind != CellKind::Empty)).map_or(0, |last| last + 1)
    }
}

/// The first of some integers, if each of the others is one more than the one before.
pub(super) fn counts_from(mut integers: impl Iterator<Item = Option<i64>>) -> Option<i64> {
    let first = integers.next()??;
    (integers.zip(1..))
        .all(|(integer, step)| integer.is_some() && integer == first.checked_add(step))
        .then_some(first)
}
