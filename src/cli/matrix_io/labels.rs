//! What a column's name says about whether it holds the rows' labels.

/// Whether a column with this name is likely to identify rows and not to measure them.
pub(super) fn is_identifier(name: &str) -> bool {
    const WORDS: [&str; 20] = [
        "#", "id", "idx", "index", "key", "no", "nr", "row", "rowid", "rowname", "rownames",
        "label", "name", "obs", "case", "patient", "sample", "subject", "record", "feature",
    ];
    let lower = name.to_lowercase();
    WORDS.contains(&lower.trim_end_matches('.'))
        || (lower.strip_suffix("id")).is_some_and(|rest| rest.ends_with([' ', '_', '.', '-']))
        || (name.strip_suffix("ID").or(name.strip_suffix("Id")))
            .is_some_and(|rest| rest.ends_with(char::is_lowercase))
}

/// Whether this is what a header holds above an index: nothing, or the name that pandas or readr
/// gave to that nothing on an earlier reading.
pub(super) fn is_unnamed(name: &str) -> bool {
    matches!(name, "" | "Unnamed: 0" | "...1")
}
