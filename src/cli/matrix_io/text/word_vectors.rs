//! The text files of word2vec and GloVe: on each line a word and its numbers, with single spaces
//! between them. word2vec starts with a line of the two counts.
//!
//! A word may be `#`, `,` or `"`, so the rules for other tables would lose or miscut its row.

use anyhow::{Result, ensure};
use privmul::{Array, Labels};

use super::super::labels::printable;
use super::super::number::{self, Collector};
use super::super::{ReadOptions, Reading};
use super::cell::{CellKind, kind};
use super::records::lines;
use crate::display::counted;

/// `None` if the text is of another kind.
pub(super) fn read(text: &str, options: &ReadOptions) -> Result<Option<(Array<'static>, Reading)>> {
    let is_overruled = options.header == Some(true)
        || options.row_labels == Some(false)
        || options.decimal == Some(b',')
        || options.delimiter.is_some_and(|delimiter| delimiter != b' ');
    let mut rows =
        lines(text).map(|line| line.trim_end_matches(' ')).filter(|line| !line.is_empty());
    let Some(first) = rows.clone().next().filter(|_| !is_overruled) else { return Ok(None) };
    let counts =
        first.split_once(' ').and_then(|(words, width)| words.parse().ok().zip(width.parse().ok()));
    let width = match counts {
        Some((_, width)) => rows.next().map_or(0, |_| width),
        None => first.split(' ').count() - 1,
    };
    let words: Vec<_> =
        rows.clone().take(64).map(|line| line.split(' ').next().unwrap_or_default()).collect();
    let has_words =
        2 * words.iter().filter(|word| kind(word) == CellKind::Word).count() > words.len();
    let is_likely = match counts {
        // With one number a word, the counts look like any other row.
        Some(_) => width > 1 || has_words,
        // A first row of integers may be a header, and R puts its labels in quotes.
        None => {
            has_words
                && first.split(' ').skip(1).any(|cell| cell.contains('.'))
                && !is_quoted(words[0])
        }
    };
    if width == 0 || !is_likely {
        return Ok(None);
    }
    let Some(array) = parse(rows.clone(), width) else {
        let whole_rows = rows.clone().count().saturating_sub(1);
        let is_cut = counts.is_some()
            && has_words
            && !text.ends_with(['\n', '\r'])
            && (whole_rows == 0 || parse(rows.take(whole_rows), width).is_some());
        ensure!(!is_cut, "the word2vec file ends within a vector; copy it again");
        return Ok(None);
    };
    let Some((declared, _)): Option<(usize, _)> = counts else {
        return Ok(Some((
            array,
            Reading::of("space-separated text with row labels and no header"),
        )));
    };
    if !has_words {
        // Graphs have numbers for words, but this may also be a table whose first row is short.
        let mut reading = Reading::of("word2vec text");
        reading
            .caveat("the first line is taken for its counts, and the first column for its words");
        return Ok((declared == array.rows()).then_some((array, reading)));
    }
    ensure!(
        declared == array.rows(),
        "the first line declares {}, as in word2vec, but {} follow; copy the file again, or give \
         --skip-lines 1 if it was cut on purpose",
        counted(declared, "word"),
        array.rows()
    );
    Ok(Some((array, Reading::of("word2vec text"))))
}

fn is_quoted(word: &str) -> bool {
    word.len() > 1 && word.starts_with('"')
}

fn parse<'t>(lines: impl Iterator<Item = &'t str>, width: usize) -> Option<Array<'static>> {
    let mut words = Vec::new();
    let mut numbers = Collector::default();
    for line in lines {
        // GloVe has a few words with spaces in them, such as `. . .`.
        let (end, _) = line.rmatch_indices(' ').nth(width - 1)?;
        let word = &line[..end];
        let is_flawed =
            |(_, last)| number::parse(last).is_ok() || word.starts_with(['#', '%', ' ', '"']);
        if word.is_empty() || word.contains('\t') || word.rsplit_once(' ').is_some_and(is_flawed) {
            return None;
        }
        words.push(word.to_owned());
        for cell in line[end + 1..].split(' ') {
            numbers.push(number::parse(cell).ok()?);
        }
    }
    let array = Array::new(words.len(), width, numbers.finish().ok()?).ok()?;
    array.with_labels(printable(Labels { rows: Some(words), ..Labels::default() })).ok()
}
