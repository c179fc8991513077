//! Labels that only number their rows or columns.

/// What R, pandas, Polars, Spark, Julia, MATLAB and spreadsheets put before a position.
const STEMS: [&str; 9] = ["", "v", "x", "c", "var", "col", "column", "row", "unnamed"];

/// Whether labels identify their rows or columns, as opposed to merely numbering them.
///
/// Only numbers in their natural order are defaults: `x2, x1` says which is which.
pub fn are_names(labels: &[String]) -> bool {
    if labels.iter().all(|label| label.trim().is_empty()) {
        return false;
    }
    let Some((stem, start)) = numbered(&labels[0]) else {
        return true;
    };
    // R calls the columns V2, V3… when V1 has become the row labels.
    let latest_start = if stem.eq_ignore_ascii_case("v") { 2 } else { 1 };
    let is_default = start <= latest_start
        && default_stem(&labels[0]).is_some()
        && (labels.iter().zip(start..)).all(|(label, at)| numbered(label) == Some((stem, at)));
    !is_default
}

/// The word before the number, if the label is one that a program would make up.
pub fn default_stem(label: &str) -> Option<&'static str> {
    let (stem, _) = numbered(label)?;
    STEMS.into_iter().find(|known| stem.eq_ignore_ascii_case(known))
}

/// Splits a label such as `Unnamed: 3` or `[,3]` into its word and its number.
fn numbered(label: &str) -> Option<(&str, usize)> {
    let label = label.trim().trim_end_matches([']', ',']);
    let stem = label.trim_end_matches(|c: char| c.is_ascii_digit());
    let number = label[stem.len()..].parse().ok()?;
    Some((stem.trim_matches([' ', '_', '.', ':', '[', ',']), number))
}
