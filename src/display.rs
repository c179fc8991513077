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

pub fn joined(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// The first few items, and how many more there are.
pub fn some_of(items: impl ExactSizeIterator<Item = impl Display>) -> String {
    const SHOWN: usize = 8;
    let more = items.len().saturating_sub(SHOWN);
    joined(items.take(SHOWN), ", ")
        + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

/// "server 3", "servers 3, 5".
pub fn servers(numbers: &[usize]) -> String {
    format!("server{} {}", if numbers.len() == 1 { "" } else { "s" }, joined(numbers, ", "))
}
