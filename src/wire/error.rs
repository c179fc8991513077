//! Why bytes are not what they should be.

use super::FrameKind;

/// Why bytes are not a usable manifest, shard, table, query, response or ticket.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum FormatError {
    #[error("it is empty")]
    Empty,
    #[error("this is not a privmul shard, query, response or ticket")]
    Foreign,
    #[error("format version {0} is unknown to this privmul, for this kind of file")]
    Version(u64),
    #[error("{input} is a {found}, not a {expected}")]
    WrongKind { input: String, found: FrameKind, expected: FrameKind },
    #[error("cut short: {arrived} of {expected} bytes arrived")]
    Cut { arrived: usize, expected: usize },
    #[error("damaged: the header fails its checksum")]
    HeaderChecksum,
    #[error("damaged: chunk {chunk} of {chunks} fails its checksum")]
    ChunkChecksum { chunk: usize, chunks: usize },
    #[error("damaged: the end of the frame fails its checksum")]
    AnnexChecksum,
    #[error("element {position} is not below the prime {prime}, so it is outside the field")]
    Element { position: usize, prime: u64 },
    #[error("{what} is {found}, above the limit of {limit}")]
    TooLarge { what: &'static str, found: usize, limit: usize },
    #[error("malformed: {0}")]
    Malformed(String),
    #[error("not a sound manifest: {0}")]
    Manifest(String),
    #[error("this is not a library's manifest")]
    NotManifest,
}

/// Refuses a size above one of the format's limits.
pub fn within(what: &'static str, found: usize, limit: usize) -> Result<(), FormatError> {
    if found > limit { Err(FormatError::TooLarge { what, found, limit }) } else { Ok(()) }
}

pub fn require(holds: bool, otherwise: &str) -> Result<(), FormatError> {
    if holds { Ok(()) } else { Err(malformed(otherwise)) }
}

pub fn malformed(cause: impl ToString) -> FormatError {
    FormatError::Malformed(cause.to_string())
}
