//! Counts and lists as messages put them.

use std::fmt::Display;

/// "1 server", "2 servers", "2 matrices".
pub fn counted(count: usize, noun: &str) -> String {
    match (count, noun) {
        (1, _) => format!("1 {noun}"),
        (_, "matrix") => format!("{count} matrices"),
        (_, "query") => format!("{count} queries"),
        _ => format!("{count} {noun}s"),
    }
}

/// The items, with `separator` between them.
pub fn joined(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    let texts: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    texts.join(separator)
}

/// The first few items, and how many more there are.
pub fn some_of(items: impl ExactSizeIterator<Item = impl Display>) -> String {
    const SHOWN: usize = 8;
    let more = items.len().saturating_sub(SHOWN);
    let shown = joined(items.take(SHOWN), ", ");
    if more > 0 { format!("{shown} and {more} more") } else { shown }
}

/// "server 3", "servers 3, 5".
pub fn servers(numbers: &[usize]) -> String {
    let noun = if numbers.len() == 1 { "server" } else { "servers" };
    format!("{noun} {}", joined(numbers, ", "))
}
