//! Finding a name again after programs have respelled it.

use std::collections::HashMap;

/// Where a wanted name is among the given ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    /// It is the one with this index.
    At(usize),
    /// Several of the given names fit it, or its one fits several wanted names.
    Ambiguous,
    /// None of them fits it.
    Missing,
}

impl Found {
    /// The index, if there is just one.
    pub fn place(self) -> Option<usize> {
        if let Self::At(place) = self { Some(place) } else { None }
    }
}

/// Finds each wanted name: exactly if it can, else loosely, else as R would have changed one side.
pub fn find_all(wanted: &[impl AsRef<str>], given: &[impl AsRef<str>]) -> Vec<Found> {
    type Key = fn(&str) -> String;
    let rounds: [(Key, Key); 4] =
        [(str::to_owned, str::to_owned), (loose, loose), (as_in_r, loose), (loose, as_in_r)];
    let mut found = vec![Found::Missing; wanted.len()];
    let mut is_taken = vec![false; given.len()];
    for (wanted_key, given_key) in rounds {
        let mut groups: HashMap<String, [Vec<usize>; 2]> = HashMap::new();
        for (at, name) in wanted.iter().enumerate().filter(|(at, _)| found[*at] == Found::Missing) {
            groups.entry(wanted_key(name.as_ref())).or_default()[0].push(at);
        }
        if groups.is_empty() {
            break;
        }
        for (at, name) in given.iter().enumerate().filter(|(at, _)| !is_taken[*at]) {
            groups.entry(given_key(name.as_ref())).and_modify(|group| group[1].push(at));
        }
        for [seekers, places] in groups.into_values() {
            let outcome = match (&seekers[..], &places[..]) {
                (_, []) => Found::Missing,
                ([_], &[place]) => Found::At(place),
                _ => Found::Ambiguous,
            };
            for &at in &seekers {
                found[at] = outcome;
            }
            for &at in &places {
                is_taken[at] = true;
            }
        }
    }
    found
}

/// A name less what programs change in passing: its case, dots or underscores for spaces, the `# `
/// that makes a header look like a comment, and the backquotes of R's coefficients.
pub fn loose(name: &str) -> String {
    let bare = name.trim_start_matches("# ").trim_matches('`');
    bare.replace(|c: char| c.is_control() || "\u{a0}._".contains(c), " ").to_lowercase()
}

/// The loose form of what R's `make.names` gives: `HLA-A` becomes `HLA.A`, `5HT` becomes `X5HT`, and
/// a reserved word gets a dot.
pub fn as_in_r(name: &str) -> String {
    const RESERVED: [&str; 15] = [
        "if", "else", "repeat", "while", "function", "for", "next", "break", "in", "TRUE", "FALSE",
        "NULL", "Inf", "NaN", "NA",
    ];
    let name = name.trim_matches('`');
    let starts_well = match name.strip_prefix('.') {
        Some(rest) => !rest.starts_with(|c: char| c.is_ascii_digit()),
        None => name.starts_with(char::is_alphabetic),
    };
    let prefix = if starts_well { "" } else { "X" };
    let suffix = if RESERVED.contains(&name) { "." } else { "" };
    loose(&[prefix, &name.replace(|c: char| !c.is_alphanumeric(), "."), suffix].concat())
}

/// Whether a model's row of this name is added to every score, and multiplies no feature.
pub fn is_intercept(name: &str) -> bool {
    const WORDS: [&str; 6] =
        ["intercept", "(intercept)", "X.Intercept.", "const", "constant", "bias"];
    WORDS.iter().any(|word| name.trim().eq_ignore_ascii_case(word))
}
