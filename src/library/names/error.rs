//! Why two factors do not meet.

use crate::display::{counted, some_of};

/// Why a left factor's columns do not meet the picked matrix's rows.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum MatchError {
    /// `fits_transposed` says that the left factor has as many rows as the picked matrix.
    #[error("it has {}, and the picked matrix has {}", counted(*cols, "column"), counted(*rows, "row"))]
    Width { cols: usize, rows: usize, fits_transposed: bool },
    /// `are_unrelated` says that the two sides have as many names, and none of them alike.
    #[error("{}", mismatch(missing, extra))]
    Names { missing: Vec<String>, extra: Vec<String>, are_unrelated: bool },
    #[error("the name {name:?} fits more than one of its columns, or of the picked matrix's rows")]
    RepeatedName { name: String },
    #[error("its column {name:?} is in another place than the picked matrix's row of that name")]
    Misplaced { name: String },
    #[error("its column {name:?} is no row of the picked matrix, though others are")]
    Unmatched { name: String },
    #[error("the numbers in one side's names do not count up")]
    Shuffled,
    #[error("the column that meets the picked matrix's {name} is not all ones")]
    NoOnes { name: String },
    #[error("its first row has the names of the picked matrix's rows")]
    NamesInFirstRow,
    #[error("its rows, and not its columns, have the names of the picked matrix's rows")]
    LeftIsTransposed,
    #[error("its columns have the names of the picked matrix's columns, and not of its rows")]
    PickIsTransposed,
    #[error("its columns are stored in another order than the picked matrix's rows")]
    StoredOrder,
}

fn mismatch(missing: &[String], extra: &[String]) -> String {
    let [lacks, has] =
        [missing, extra].map(|names| some_of(names.iter().map(|name| format!("{name:?}"))));
    match (missing, extra) {
        (_, []) => format!("it has no column {lacks}, which the picked matrix has as a row"),
        ([], _) => format!("its column {has} is no row of the picked matrix"),
        _ => {
            format!("it has no column {lacks}, and its column {has} is no row of the picked matrix")
        }
    }
}
