//! Finds a text table's header by names that it is known to have, however it is written.

use privmul::names::{Found, find_all, is_intercept};

use super::super::number::boolean;
use super::super::{Partner, ReadOptions};
use super::cell::{Cell, CellKind, kind};
use super::dialect::DELIMITERS;
use super::header::Top;
use super::records::{Records, after_lines, lines};
use super::sample::Sample;

const MOST_LINES: usize = 64;

/// Names that the header should have.
pub(super) struct Expected {
    /// Those that flags give. One is enough to know the header by.
    flagged: Vec<String>,
    /// The rows of each matrix that the table may multiply. It takes most of one of them.
    features: Vec<Vec<String>>,
}

impl Expected {
    pub fn new(options: &ReadOptions) -> Self {
        let mut features = Vec::new();
        if let Some(names) = &options.library_names {
            features.extend(names.iter().cloned());
        } else if let Some(rows) = options.partner.as_ref().and_then(Partner::rows) {
            features.push(rows.to_vec());
        }
        if options.transpose {
            features.clear();
        }
        for names in &mut features {
            names.retain(|name| !is_intercept(name));
        }
        Self { flagged: options.selection.names(), features }
    }

    pub fn has_flags(&self) -> bool {
        !self.flagged.is_empty()
    }

    /// How many of the names a line has; 0 if they are too few to know it by.
    pub fn score(&self, cells: &[Cell]) -> usize {
        let labels: Vec<_> = cells.iter().map(|cell| cell.label()).collect();
        let count = |names: &[String]| {
            find_all(names, &labels).into_iter().filter(|found| *found != Found::Missing).count()
        };
        let count_if_most = |names: &Vec<String>| {
            let found = count(names);
            if 2 * found > names.len() { found } else { 0 }
        };
        // Only a flag can make a header of a line that could be a row.
        let may_be_row = cells
            .iter()
            .any(|cell| kind(cell.text) == CellKind::Number || boolean(cell.text).is_some());
        if may_be_row {
            return count(&self.flagged);
        }
        count(&self.flagged) + self.features.iter().map(count_if_most).max().unwrap_or(0)
    }

    pub fn best_score(&self) -> usize {
        self.flagged.len() + self.features.iter().map(Vec::len).max().unwrap_or(0)
    }
}

/// The line that has the most of the names, and above which no row of values stands.
pub(super) fn find<'t>(
    start: &Records<'t>,
    expected: &Expected,
    options: &ReadOptions,
) -> Option<(usize, Sample<'t>, Top<'t>)> {
    let mut best = None::<(usize, Sample, Top)>;
    let mut titles = 0;
    for (index, line) in lines(start.rest).take(MOST_LINES).enumerate() {
        let below = Records::new(
            after_lines(start.rest, index + 1),
            start.delimiter,
            start.next_line + index + 1,
        );
        for names in ways_to_split(line) {
            let score = expected.score(&names);
            if score > 0
                && best.as_ref().is_none_or(|(most, ..)| score >= *most)
                && let Some((sample, width)) =
                    rows_under(&below, &names, !is_comment(line), options)
            {
                let top = Top { first: 0, width, names: Some(names), titles, commented: false };
                best = Some((score, sample, top));
            }
        }
        if has_values(line, start.delimiter) {
            break;
        }
        titles += usize::from(line.contains(char::is_alphanumeric));
    }
    best
}

/// The lists of names that a line could be. A header in a comment need not have the delimiter of
/// the rows: `numpy.savetxt` writes whatever it is given.
pub(super) fn ways_to_split(line: &str) -> Vec<Vec<Cell<'_>>> {
    let mut texts = vec![line];
    if is_comment(line) {
        let unmarked = line.trim_start_matches(['#', '%', ' ', '\t']);
        texts.extend([unmarked].into_iter().chain(unmarked.split_once(": ").map(|(_, rest)| rest)));
    }
    let mut ways = Vec::new();
    for text in texts {
        let occurs = |byte: &&u8| **byte == b' ' || text.as_bytes().contains(byte);
        for &delimiter in DELIMITERS.iter().filter(occurs) {
            ways.push(Vec::new());
            Records::new(text, delimiter, 0).split(ways.last_mut().expect("just pushed"));
        }
        ways.push(Cell::aligned(text));
    }
    ways
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(['#', '%'])
}

/// A detail such as `Rows,569` is not yet a row of values.
fn has_values(line: &str, delimiter: u8) -> bool {
    let mut cells = Vec::new();
    Records::new(line, delimiter, 0).split(&mut cells);
    let numbers = cells.iter().filter(|cell| kind(cell.text) == CellKind::Number).count();
    !is_comment(line) && (numbers > 1 || numbers == cells.len())
}

/// The rows and their width, under a delimiter that gives them a cell for each name. R's header
/// `may_be_short` of a name for the row labels.
fn rows_under<'t>(
    below: &Records<'t>,
    names: &[Cell],
    may_be_short: bool,
    options: &ReadOptions,
) -> Option<(Sample<'t>, usize)> {
    let others = DELIMITERS.into_iter().filter(|_| options.delimiter.is_none());
    let mut cells = Vec::new();
    [below.delimiter].into_iter().chain(others).find_map(|delimiter| {
        let records = Records { delimiter, width_with_text: Some(names.len()), ..below.clone() };
        records.clone().next_into(&mut cells)?;
        let extent = cells.iter().rposition(|cell| !cell.text.is_empty())? + 1;
        let width = extent.max(names.len());
        let fits = width <= cells.len() && width <= names.len() + usize::from(may_be_short);
        let has_value =
            cells.iter().any(|cell| matches!(kind(cell.text), CellKind::Number | CellKind::Broken));
        (fits && has_value).then(|| (Sample::take_whole(records), width))
    })
}
