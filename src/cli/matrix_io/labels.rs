//! What a column's name says about whether it holds the rows' labels.

use privmul::Labels;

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

/// The same with less certainty: enough for a warning, but not to refuse a file.
pub(super) fn may_be_identifier(name: &str) -> bool {
    const ENDINGS: [&str; 15] = [
        "no",
        "nr",
        "code",
        "key",
        "index",
        "zip",
        "mrn",
        "seqn",
        "participant",
        "entrez",
        "gene",
        "accession",
        "isbn",
        "sku",
        "fips",
    ];
    const WORDS_IN_ID: [&str; 12] = [
        "acid", "grid", "lipid", "liquid", "fluid", "solid", "valid", "paid", "humid", "hybrid",
        "oid", "mid",
    ];
    let lower = name.to_lowercase();
    let last = lower.trim_end_matches('.').rsplit([' ', '_', '.', '-']).next().unwrap_or_default();
    // A `label` among the values is a target more often than not.
    is_identifier(name) && lower != "label"
        || ENDINGS.contains(&last) && (last != "index" || lower == last)
        || last.ends_with("id") && !WORDS_IN_ID.iter().any(|word| last.ends_with(word))
}

/// Whether this is what a header holds above an index: nothing, or the name that pandas or readr
/// gave to that nothing on an earlier reading.
pub(super) fn is_unnamed(name: &str) -> bool {
    matches!(name, "" | "Unnamed: 0" | "...1")
}

/// Labels come back in outputs, so a line break or an escape code in one becomes a space.
pub(super) fn printable(mut labels: Labels) -> Labels {
    let lists = labels.rows.iter_mut().chain(&mut labels.cols);
    for label in lists.flatten().chain(&mut labels.corner) {
        *label = label.replace(char::is_control, " ");
    }
    labels
}
