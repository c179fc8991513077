//! Splits text into records and cells, by RFC 4180 and the liberties that people take with it.
//!
//! The `csv` crate does not fit: the layout of a table depends on which cells were quoted, cells
//! may be parted by runs of spaces or padded outside their quotes, and blank lines are counted.

use super::cell::{Cell, CellKind, is_hashes, kind};

/// The lines of a text, whichever of LF, CRLF and CR ends them.
pub fn lines(mut text: &str) -> impl Iterator<Item = &str> + Clone {
    std::iter::from_fn(move || {
        (!text.is_empty()).then(|| {
            let end = line_end(text);
            let line = &text[..end];
            text = after_break(&text[end..]);
            line
        })
    })
}

/// What follows the first `count` lines.
pub(super) fn after_lines(mut text: &str, count: usize) -> &str {
    for _ in 0..count.min(text.len()) {
        text = after_break(&text[line_end(text)..]);
    }
    text
}

/// The names in a flag's list, which is written as a line of CSV.
pub fn split_list(list: &str) -> Vec<String> {
    let mut cells = Vec::new();
    Records::new(list, b',', 0).split(&mut cells);
    cells.into_iter().map(Cell::label).collect()
}

fn line_end(text: &str) -> usize {
    memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len())
}

fn after_break(text: &str) -> &str {
    let text = text.strip_prefix('\r').unwrap_or(text);
    text.strip_prefix('\n').unwrap_or(text)
}

/// Lines that were passed over.
#[derive(Clone, Copy, Default)]
pub(super) struct Skipped {
    pub comments: usize,
    pub blanks: usize,
    /// The line of the first blank row that has a row below it.
    pub first_gap: Option<usize>,
}

/// A cursor that yields the records that hold something.
#[derive(Clone)]
pub(super) struct Records<'t> {
    pub rest: &'t str,
    /// ASCII. A space stands for any run of spaces and tabs.
    pub delimiter: u8,
    pub skipped: Skipped,
    /// The comment line just above the latest record.
    pub comment: Option<&'t str>,
    pub next_line: usize,
    /// The cells in a row, where rows may hold text, which then does not tell a comment from them.
    pub width_with_text: Option<usize>,
}

impl<'t> Records<'t> {
    pub fn new(text: &'t str, delimiter: u8, first_line: usize) -> Self {
        let skipped = Default::default();
        let width_with_text = None;
        Records {
            rest: text,
            delimiter,
            skipped,
            comment: None,
            next_line: first_line,
            width_with_text,
        }
    }

    /// Fills `cells` with the next record, which has at least one, and gives its line number.
    pub fn next_into(&mut self, cells: &mut Vec<Cell<'t>>) -> Option<usize> {
        self.comment = None;
        // Empty lines at the very end are not worth a mention.
        let mut empty_lines = 0;
        let mut first_blank = None;
        while !self.rest.is_empty() {
            let line = self.next_line;
            if self.skip_comment(cells) {
                continue;
            }
            self.split(cells);
            // A lone `""` is how a missing value is written in a table of one column.
            if matches!(cells[..], [Cell { text: "", quoted: false }]) {
                empty_lines += 1;
            } else if cells.len() > 1 && cells.iter().all(|cell| cell.text.is_empty()) {
                self.skipped.blanks += 1;
            } else {
                self.skipped.blanks += empty_lines;
                self.skipped.first_gap = self.skipped.first_gap.or(first_blank);
                return Some(line);
            }
            first_blank.get_or_insert(line);
            self.comment = None;
        }
        None
    }

    /// A line such as `# of visits,0.5`, `#1,0.5` or `#N/A,1` is a row and not a comment.
    fn skip_comment(&mut self, cells: &mut Vec<Cell<'t>>) -> bool {
        let start = self.rest.trim_start_matches([' ', '\t']);
        if !start.starts_with(['#', '%']) && !start.starts_with("```") {
            return false;
        }
        let end = line_end(self.rest);
        let line = &self.rest[..end];
        Records::new(line, self.delimiter, 0).split(cells);
        let first = cells[0].text;
        let unmarked = first.trim_start_matches(['#', '%', ' ']);
        let others = || cells[1..].iter().map(|cell| kind(cell.text));
        let is_label = kind(unmarked) == CellKind::Word
            || (first.strip_prefix(['#', '%'])).is_some_and(|rank| rank.parse::<u64>().is_ok())
            || (first.is_empty() && self.delimiter == b'\t')
            || (is_hashes(first) && self.delimiter != b' ');
        let is_error_code = first.len() > 1 && first.starts_with('#') && !is_hashes(first);
        let has_values = if self.width_with_text == Some(cells.len()) {
            others().any(|kind| kind == CellKind::Number)
        } else {
            others().all(|kind| kind != CellKind::Word)
                && others().any(|kind| kind != CellKind::Empty)
        };
        if (is_error_code && kind(first) == CellKind::Broken) || (is_label && has_values) {
            return false;
        }
        self.comment = Some(line);
        self.skipped.comments += 1;
        self.rest = after_break(&self.rest[end..]);
        self.next_line += 1;
        true
    }

    /// Takes one record, blank or not.
    pub fn split(&mut self, cells: &mut Vec<Cell<'t>>) {
        cells.clear();
        let text = self.rest;
        let bytes = self.rest.as_bytes();
        let spaced = self.delimiter == b' ';
        let twin = if spaced { b'\t' } else { self.delimiter };
        let mut at = self.skip_padding(0);
        loop {
            let (cell, end) = self.quoted(at).unwrap_or_else(|| {
                let end = at + cell_length(&bytes[at..], self.delimiter, twin);
                let text = trim(&text[at..end]);
                (Cell { text, quoted: false }, end)
            });
            cells.push(cell);
            at = if spaced { self.skip_padding(end) } else { end };
            if matches!(bytes.get(at), None | Some(b'\n' | b'\r')) {
                break;
            }
            if !spaced {
                at = self.skip_padding(at + 1);
            }
        }
        self.rest = after_break(&text[at..]);
        self.next_line += 1;
    }

    #[inline]
    fn skip_padding(&self, from: usize) -> usize {
        let pads = |&&byte: &&u8| byte == b' ' || (byte == b'\t' && self.delimiter != b'\t');
        from + self.rest.as_bytes()[from..].iter().take_while(pads).count()
    }

    /// The quoted cell that starts at `open`, and where it ends. A quote that is not closed at the
    /// end of a cell is an ordinary character, so that a stray one swallows no rows.
    #[inline]
    fn quoted(&mut self, open: usize) -> Option<(Cell<'t>, usize)> {
        let bytes = self.rest.as_bytes();
        if bytes.get(open) != Some(&b'"') {
            return None;
        }
        let mut close = open + 1;
        loop {
            close += memchr::memchr(b'"', &bytes[close..])?;
            if bytes.get(close + 1) != Some(&b'"') {
                break;
            }
            close += 2;
        }
        let end = self.skip_padding(close + 1);
        let is_closed = match bytes.get(end) {
            None | Some(b'\n' | b'\r') => true,
            Some(_) if self.delimiter == b' ' => end > close + 1,
            Some(&next) => next == self.delimiter,
        };
        if !is_closed {
            return None;
        }
        self.next_line += lines(&self.rest[open..=close]).count() - 1;
        let text = trim(&self.rest[open + 1..close]);
        Some((Cell { text, quoted: true }, end))
    }
}

/// The distance to the first line end or delimiter, looking at eight bytes a step. Cells are too
/// short to repay a call to `memchr`.
#[inline]
fn cell_length(bytes: &[u8], delimiter: u8, twin: u8) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let stops = [delimiter, twin, b'\n', b'\r'];
    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        // The lowest flag marks the first byte equal to a stop; borrows disturb only higher ones.
        let flags = stops.iter().fold(0, |flags, &stop| {
            let difference = u64::from_le_bytes(*word) ^ (ONES * u64::from(stop));
            flags | (difference.wrapping_sub(ONES) & !difference & (ONES << 7))
        });
        if flags != 0 {
            return 8 * index + flags.trailing_zeros() as usize / 8;
        }
    }
    8 * words.len() + tail.iter().take_while(|byte| !stops.contains(byte)).count()
}

/// Takes off white space, the NULs of fixed-width exports, DOS's end-of-file mark and stray
/// byte-order marks.
#[inline]
fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] => text,
        _ => text.trim_matches(|c: char| c.is_whitespace() || "\0\x1a\u{feff}".contains(c)),
    }
}
