//! Works out a text table's delimiter and decimal mark.

use anyhow::{Result, bail, ensure};

use super::super::ReadOptions;
use super::super::number::boolean;
use super::super::wording::excerpt;
use super::cell::{Cell, CellKind, Mark, Notation, kind};
use super::records::{Records, lines};

/// In order of precedence: `a;1,5` has a semicolon between two cells, not a comma.
pub(super) const DELIMITERS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];

/// Gives a cursor at the start of the table, past any `sep=` line.
pub(super) fn records<'t>(text: &'t str, options: &ReadOptions) -> Result<Records<'t>> {
    let first = lines(text).next().unwrap_or("");
    let declared = match first.trim_start_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, rest @ ..]
            if rest.iter().all(|byte| b"\" ,;\t".contains(byte)) =>
        {
            Some(*delimiter)
        }
        _ => None,
    };
    let first_line = options.skip_lines + 1;
    let mut start = Records::new(text, b',', first_line);
    if declared.is_some() {
        start = Records::new(&text[first.len()..], b',', first_line);
        start.split(&mut Vec::new());
    }
    start.delimiter = match options.delimiter.or(declared) {
        Some(delimiter) => delimiter,
        None => sniff(&start, options.decimal),
    };
    ensure!(
        start.delimiter.is_ascii() && !b"\"\r\n".contains(&start.delimiter),
        "a delimiter must be an ASCII character other than a quote or a line end; choose one with \
         --delimiter"
    );
    Ok(start)
}

/// Picks the first delimiter under which the top of the file leads into rows of numbers.
fn sniff(start: &Records, decimal: Option<u8>) -> u8 {
    const ENOUGH_ROWS: usize = 8;
    const MOST_RECORDS: usize = 64;
    const MOST_CELLS: usize = 16;
    let text = start.rest;
    let occurs = |byte: u8| memchr::memchr(byte, text.as_bytes()).is_some();
    // Commas can part cells with decimal commas only if those are quoted.
    let commas_are_marks =
        decimal == Some(b',') && !text.contains("\",\"") && !text.contains(",\"");
    let fallback = if commas_are_marks { b';' } else { b',' };
    let candidates = (DELIMITERS.into_iter())
        .filter(|&byte| byte == fallback || (byte != b',' && occurs(byte)))
        .collect::<Vec<u8>>();
    if let [only] = candidates[..] {
        return only;
    }

    let mut best = fallback;
    let mut best_score = (0, 0);
    let mut cells = Vec::new();
    for delimiter in candidates {
        let mut records = start.clone();
        records.delimiter = delimiter;
        let mut rows = 0;
        let mut numbers = 0;
        let mut is_row = false;
        let mut any_miscut = false;
        for _ in 0..MOST_RECORDS {
            if rows == ENOUGH_ROWS || records.next_into(&mut cells).is_none() {
                break;
            }
            // `1,2;` is more likely a row in MATLAB's notation than a lone decimal comma.
            let is_lone = cells.len() == 1
                || (cells[0].text.contains(',')
                    && cells[1..].iter().all(|cell| cell.text.is_empty()));
            if is_lone && delimiter != fallback {
                any_miscut |= is_miscut(&cells[0]);
                is_row = false;
                continue;
            }
            let leading = &cells[..cells.len().min(MOST_CELLS)];
            let kinds = || leading.iter().map(|cell| kind(cell.text));
            let booleans = leading.iter().filter_map(|cell| boolean(cell.text)).count();
            let found = kinds().filter(|&kind| kind == CellKind::Number).count() + booleans;
            any_miscut |= leading.iter().any(is_miscut);
            is_row = found > 0 && kinds().skip(1).all(|kind| kind != CellKind::Word);
            rows += usize::from(is_row);
            numbers += found;
        }
        if is_row && !any_miscut {
            return delimiter;
        }
        // The table is flawed, and the best delimiter is the one that places the error well.
        let splits_names = delimiter == b' ' && occurs(fallback);
        let score = (rows, if splits_names { 0 } else { numbers });
        if score > best_score {
            best = delimiter;
            best_score = score;
        }
    }
    best
}

/// Whether a cell hints at the wrong delimiter: it has a loose quote, or is several numbers, as
/// when `1 2,5` is split at the comma.
fn is_miscut(cell: &Cell) -> bool {
    let text = cell.text;
    !cell.quoted
        && (text.contains('"') || text.contains([' ', '\t']) && kind(text) == CellKind::Broken)
}

/// Finds the decimal mark from the first value that can be read in only one way.
pub(super) fn decimal_mark(
    mut records: Records,
    columns: &[usize],
    given: Option<u8>,
) -> Result<Mark> {
    match given {
        Some(b'.') => return Ok(Mark::Point),
        Some(b',') => return Ok(Mark::Comma),
        Some(_) => bail!("--decimal must be a point or a comma"),
        None => {}
    }
    // `1,234` and `1.234` suit both marks. Each is taken for a fraction only where that is the
    // custom: the first between semicolons, the second elsewhere.
    let (usual, unusual, sign) = match records.delimiter {
        b';' => (Mark::Comma, '.', b'.'),
        b',' => (Mark::Point, ',', b'"'),
        _ => (Mark::Point, ',', b','),
    };
    let occurs = |byte: u8| memchr::memchr(byte, records.rest.as_bytes()).is_some();
    if !occurs(sign) && (usual == Mark::Point || !occurs(b',')) {
        return Ok(Mark::Point);
    }

    let mut point = Notation::new(Mark::Point);
    let mut comma = Notation::new(Mark::Comma);
    let mut cells = Vec::new();
    let mut doubtful = None;
    let mut marked = false;
    while let Some(line) = records.next_into(&mut cells) {
        for (at, cell) in columns.iter().filter_map(|&at| Some((at, cells.get(at)?))) {
            if !cell.text.contains(['.', ',']) {
                continue;
            }
            match (point.parse(cell.text), comma.parse(cell.text)) {
                (Ok(_), Err(_)) => return Ok(Mark::Point),
                (Err(_), Ok(_)) => return Ok(Mark::Comma),
                (Ok(_), Ok(_)) if cell.text.contains(unusual) => {
                    doubtful.get_or_insert((line, at + 1));
                }
                (Ok(_), Ok(_)) => marked = true,
                (Err(_), Err(_)) => {}
            }
        }
    }
    if let Some((line, column)) = doubtful {
        bail!(
            "line {line}, column {column}: the '{unusual}' may be a decimal mark or separate \
             thousands; name the decimal mark with --decimal . or --decimal ,"
        );
    }
    Ok(if marked { usual } else { Mark::Point })
}

/// Refuses the files of Octave's `save` whose numbers are not simply one matrix, row by row.
pub(super) fn check_octave(text: &str) -> Result<()> {
    const REMEDY: &str = "save one full matrix with csvwrite or save -ascii";
    const PLAIN: [&str; 4] = ["matrix", "scalar", "bool matrix", "bool"];
    if !text.starts_with('#') || !text.contains("# name: ") {
        return Ok(());
    }
    let types: Vec<&str> = (lines(text).filter_map(|line| line.strip_prefix("# type: "))).collect();
    ensure!(types.len() <= 1, "this Octave file holds {} variables; {REMEDY}", types.len());
    if let Some(name) = types.first() {
        let plain = name.trim_start_matches("global ").trim_start_matches("float ");
        ensure!(
            PLAIN.contains(&plain.trim()) && !text.contains("# ndims: "),
            "this Octave {} is not stored row by row; {REMEDY}",
            excerpt(name)
        );
    }
    Ok(())
}
