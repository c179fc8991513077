//! Sizes, bounds, prose and tables for a terminal.

use privmul::Library;

use crate::display::joined;

/// What messages call the things that a library holds.
pub fn noun(library: &Library) -> &'static str {
    if library.holds_records() { "record" } else { "matrix" }
}

/// Three significant digits and a decimal prefix: "1.25 G". Without a prefix it ends in a space.
pub fn prefixed(value: f64) -> String {
    let prefixes = ["", "k", "M", "G", "T", "P", "E", "Z", "Y"];
    let step = (0..prefixes.len() - 1)
        .find(|&step| value < 999.5 * 1000f64.powi(step as i32))
        .unwrap_or(prefixes.len() - 1);
    let scaled = value / 1000f64.powi(step as i32);
    let decimals =
        if step == 0 { 0 } else { [9.995, 99.95].iter().filter(|&&limit| scaled < limit).count() };
    format!("{scaled:.decimals$} {}", prefixes[step])
}

pub fn bytes(count: f64) -> String {
    prefixed(count) + "B"
}

/// An upper bound in two digits, rounded up so that it still holds.
pub fn bound(value: f64) -> String {
    let nearest = format!("{value:.1e}");
    if nearest.parse().is_ok_and(|shown: f64| shown >= value) {
        nearest
    } else {
        format!("{:.1e}", value * 1.05)
    }
}

/// Text from elsewhere with its control codes spelled out, safe for a terminal. Line breaks stay.
pub fn printable(text: &str) -> String {
    let text = without_logins(text);
    let steers = |c: char| {
        (c.is_control() && c != '\n')
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    text.chars()
        .map(|c| if steers(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// Prose in lines of at most 80 characters, where its words allow.
pub fn wrapped(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < 80 => {
                *line += &format!(" {word}");
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join("\n")
}

/// An indented table with its columns lined up.
pub fn aligned(rows: &[Vec<String>]) -> String {
    let width = |col: usize| rows.iter().map(|row| row[col].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("  {cell}{}", " ".repeat(width - cell.chars().count())));
        cells.collect::<String>().trim_end().to_owned()
    };
    joined(rows.iter().map(line), "\n")
}

/// The text without the `user:password@` of any URL in it, as of one that was given in the wrong place.
pub fn without_logins(text: &str) -> String {
    let mut clean = String::new();
    for word in text.split_inclusive(char::is_whitespace) {
        let login =
            word.split_once("://").and_then(|(start, rest)| Some((start, rest.rsplit_once('@')?)));
        match login {
            Some((start, (login, place))) if login.contains(':') => {
                clean += &format!("{start}://{place}")
            }
            _ => clean += word,
        }
    }
    clean
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_three_digits() {
        let sizes = [8.0, 999.0, 1000.0, 99_960.0, 999_600.0, 12_340_000_000.0].map(bytes);
        assert_eq!(sizes, ["8 B", "999 B", "1.00 kB", "100 kB", "1.00 MB", "12.3 GB"]);
    }

    #[test]
    fn a_printed_bound_is_never_below_the_true_one() {
        for step in 1000..10_000 {
            let value = f64::from(step) * 1e-9;
            let shown: f64 = bound(value).parse().unwrap();
            assert!(value <= shown && shown < 1.11 * value, "{value}");
        }
    }

    #[test]
    fn control_codes_are_spelled_out() {
        assert_eq!(printable("a\x1b[2J\u{9b}\r\nb"), "a\\u{1b}[2J\\u{9b}\\r\nb");
    }
}
