//! The library's [`Values`], as the readers and writers need them.

use privmul::Values;

/// What is said if the library gains a type of entry that this module has not been taught.
pub(super) const UNKNOWN_TYPE: &str = "the command and its library know the same types of entry";

/// Evaluates one expression on the entries of [`Values`], whatever their type.
macro_rules! for_any_type {
    ($values:expr, $entries:ident => $expression:expr) => {
        match $values {
            Values::Single($entries) => $expression,
            Values::Real($entries) => $expression,
            Values::Integer($entries) => $expression,
            Values::Wide($entries) => $expression,
            _ => unreachable!("{}", $crate::cli::matrix_io::values::UNKNOWN_TYPE),
        }
    };
}
pub(super) use for_any_type;

/// Holds integers in 64 bits if all of them fit.
pub(super) fn narrowest(values: Vec<i128>) -> Values<'static> {
    let narrow: Result<Vec<i64>, _> = values.iter().map(|&value| value.try_into()).collect();
    match narrow {
        Ok(narrow) => narrow.into(),
        Err(_) => values.into(),
    }
}

/// The entry with this index, as the nearest float.
#[allow(clippy::unnecessary_cast, reason = "the entries are of any type")]
pub(super) fn real_at(values: &Values, index: usize) -> f64 {
    for_any_type!(values, entries => entries[index] as f64)
}
