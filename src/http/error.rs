//! Why a URL cannot be served or used.

use std::io;

use crate::Id;
use crate::display::{counted, some_of};
use crate::library::folder::files::in_plain_words;

/// Why a URL cannot be served or used, or why its servers gave no library. No password is in it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum HttpError {
    #[error("cannot listen on {address}: {}", in_plain_words(cause))]
    Listen { address: String, cause: io::Error },
    #[error("it is not a server's URL: {0}")]
    BadUrl(&'static str),
    #[error("{url} is not encrypted, and whoever reads the links sees every share")]
    PlainHttp { url: String },
    #[error("servers {first} and {second} are both {url}, which would get two shares")]
    RepeatedUrl { url: String, first: usize, second: usize },
    #[error("no certificate to trust was found: {0}")]
    NoRoots(String),
    #[error("{variable} is not the URL of a proxy")]
    BadProxy { variable: &'static str },
    #[error(
        "the library must be listed by {needed} servers, so that no liar chooses it, and only {} a URL",
        if *urls == 1 { "1 has".to_owned() } else { format!("{urls} have") }
    )]
    TooFewUrls { urls: usize, needed: usize },
    /// `accounts` has what each server said, or why it said nothing.
    #[error(
        "no version of a library{} is listed by {}, as it must be so that no liar chooses it",
        name.as_ref().map(|name| format!(" named {name:?}")).unwrap_or_default(),
        counted(*needed, "server")
    )]
    NoAgreement { name: Option<String>, needed: usize, accounts: Vec<(usize, String)> },
    /// `names` has those that more than t servers give.
    #[error(
        "the servers offer several libraries: {}",
        if names.is_empty() { "their folders' names differ".to_owned() } else { some_of(names.iter()) }
    )]
    SeveralLibraries { names: Vec<String> },
    #[error("no server gave the manifest of library {library}")]
    NoManifest { library: Id, accounts: Vec<(usize, String)> },
}

impl HttpError {
    /// For each server that was asked, by its number, what it said or why it said nothing.
    pub fn accounts(&self) -> &[(usize, String)] {
        match self {
            Self::NoAgreement { accounts, .. } | Self::NoManifest { accounts, .. } => accounts,
            _ => &[],
        }
    }
}
