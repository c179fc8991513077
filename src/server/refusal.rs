//! Why a server did not answer a query, in terms that its client may be told.

use std::fmt;
use std::time::Duration;

use super::{Limit, ServeError};
use crate::wire::{FormatError, Id};
use crate::{Error, ErrorKind};

/// Why a server did not answer a query.
///
/// It names no file of the server's, so a client may be told all of it. A transport builds one from
/// what its server says. That is only the server's word.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// The query was made for a server with another number.
    OtherServer {
        /// This server's own number, if all that it holds has the same one.
        held: Option<usize>,
    },
    /// The server holds no shard or table at all.
    NothingHeld,
    /// The server lacks its shard of a library, in the shape that the query declares.
    NoShard {
        /// The version of the library that the query needs.
        library: Id,
    },
    /// The query is answered from a table of products, which the server lacks.
    NoTable,
    /// Every copy of a shard or table that the query needs is damaged.
    DamagedShard,
    /// The query demands more than the server allows.
    OverLimit {
        /// What it demands too much of.
        limit: Limit,
        /// How much it demands.
        found: u128,
        /// How much is allowed.
        most: u128,
    },
    /// The server has too much to do, and asks to be tried again.
    Busy {
        /// How long the client should wait first.
        retry_after: Duration,
    },
    /// The input ended within the query, as when a client has its verdict from other servers.
    Cut,
    /// The bytes are not a sound query.
    Malformed,
    /// The work was cancelled.
    Cancelled,
    /// The connection broke, or memory ran out.
    Failed,
    /// The server refused, and its transport cannot tell why.
    Unexplained,
}

impl Refusal {
    /// The `outcome` that a server's log gives for it, such as `no_shard`.
    pub fn outcome(&self) -> &'static str {
        match self {
            Self::OtherServer { .. } => "other_server",
            Self::NothingHeld | Self::NoShard { .. } | Self::NoTable => "no_shard",
            Self::DamagedShard => "damaged_shard",
            Self::OverLimit { .. } => "over_limit",
            Self::Busy { .. } => "busy",
            Self::Cut => "cut",
            Self::Malformed => "malformed",
            Self::Cancelled => "cancelled",
            Self::Failed | Self::Unexplained => "failed",
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OtherServer { held: Some(held) } => {
                write!(f, "the query is for another server: this is server {held}")
            }
            Self::OtherServer { held: None } => f.write_str("the query is for another server"),
            Self::NothingHeld => f.write_str("the server holds no shard"),
            Self::NoShard { library } => {
                write!(f, "the server holds no shard of library {library} that fits the query")
            }
            Self::NoTable => f.write_str("the server holds no table for the query"),
            Self::DamagedShard => f.write_str("the server's shard is damaged"),
            Self::OverLimit { limit, found, most } => {
                write!(f, "{limit} is {found}, above the limit of {most}")
            }
            Self::Busy { retry_after } => {
                write!(f, "the server is busy, and asks to be tried in {} s", retry_after.as_secs())
            }
            Self::Cut => f.write_str("the query was cut short"),
            Self::Malformed => f.write_str("the query is malformed"),
            Self::Cancelled => f.write_str("the query was cancelled"),
            Self::Failed => f.write_str("the server failed while it answered"),
            Self::Unexplained => f.write_str("the server refused the query"),
        }
    }
}

impl fmt::Debug for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Refusal({self})")
    }
}

impl std::error::Error for Refusal {}

/// A query that got no response: the reason for its client, and the error for the server's operator.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{error}")]
#[non_exhaustive]
pub struct Unanswered {
    /// What the client may be told.
    pub refusal: Refusal,
    /// The cause in full, which may name the server's files.
    pub error: Error,
}

impl Unanswered {
    pub(super) fn new(refusal: Refusal, error: impl Into<Error>) -> Self {
        Self { refusal, error: error.into() }
    }

    pub(super) fn cancelled() -> Self {
        Self::new(Refusal::Cancelled, ServeError::Cancelled)
    }

    /// For an error in reading or checking a query.
    pub(super) fn bad_query(error: impl Into<Error>) -> Self {
        let error = error.into();
        let refusal = match error.kind() {
            ErrorKind::Format(FormatError::Cut { .. }) => Refusal::Cut,
            ErrorKind::Format(_) => Refusal::Malformed,
            _ => Refusal::Failed,
        };
        Self { refusal, error }
    }
}

impl From<Unanswered> for Error {
    fn from(unanswered: Unanswered) -> Self {
        unanswered.error
    }
}
