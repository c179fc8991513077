//! The bytes of all that privmul stores and sends, as `docs/formats.md` gives them.
//!
//! Every file but a manifest is a *frame*: a head, field elements with their checksums, and an
//! annex. Each format version has a file of its own structs, and only those are ever serialised.
//! So the program's types can change without changing a stored byte or a library's id.

pub mod codec;
pub mod convert;
mod frame;
mod head;
mod headers;
mod id;
pub mod json;
mod reader;
pub mod v1;
mod writer;

pub use convert::Convert;
pub use frame::{CHUNK, Frame};
pub use head::{Head, MAGIC};
pub use headers::{
    Header, MaskSource, QueryHeader, ResponseHeader, ShardHeader, TableHeader, check_form,
};
pub use id::{Digest, Hex, Id};
pub use reader::FrameReader;
pub use v1::VERSION;
pub use writer::{FrameWriter, write_frame};

use crate::field::Field;
use crate::quantize::Labels;
use crate::reed_solomon::Code;

#[cfg(any(target_endian = "big", not(target_pointer_width = "64")))]
compile_error!("shards are used in place, which needs a little-endian 64-bit machine");

/// The most bytes in a frame's header.
pub const MAX_HEADER_BYTES: usize = 1 << 17;
/// The most bytes in a manifest or a ticket.
pub const MAX_ANNEX_BYTES: usize = 1 << 30;
/// The most rows or columns of a matrix.
pub const MAX_DIMENSION: usize = 1 << 32;
/// The most matrices in a library.
pub const MAX_MATRICES: usize = 1 << 24;
/// The most field elements in a frame.
pub const MAX_ELEMENTS: usize = 1 << 44;

/// Why bytes are not a usable artifact. The caller adds the file's name.
#[derive(Debug, thiserror::Error)]
pub enum FormatError {
    #[error(
        "this is not a privmul shard, query, response or ticket; check the file's name and what \
         wrote it"
    )]
    Foreign,
    #[error(
        "format version {0} is unknown to this privmul, which reads version {VERSION}; upgrade \
         privmul, or get a new copy if the file is damaged"
    )]
    Version(u64),
    #[error("cut short: {0} of {1} bytes arrived; get a whole copy")]
    Cut(usize, usize),
    #[error("damaged: {0} fails its checksum; {NEW_COPY}")]
    Checksum(String),
    #[error("element {0} is not below the prime {1}, so it is outside the field; {NEW_COPY}")]
    Element(usize, u64),
    #[error("{what} is {found}, above the limit of {limit}; {remedy}")]
    Limit { what: &'static str, found: u128, limit: u128, remedy: &'static str },
    #[error("malformed: {0}; {NEW_COPY}")]
    Malformed(String),
    #[error("not a sound manifest: {0}; `privmul restore` rebuilds it from the shards")]
    Manifest(String),
    #[error(
        "this is a shard or another binary artifact, not a manifest; name library.json or its \
         folder"
    )]
    NotManifest,
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

const NEW_COPY: &str = "get a new copy (`privmul repair` rebuilds a shard)";

/// Refuses a size above one of the format's limits.
pub fn within(what: &'static str, found: usize, limit: usize) -> Result<(), FormatError> {
    let remedy = "split the work into smaller parts, or get a new copy if the file is damaged";
    if found > limit {
        Err(FormatError::Limit { what, found: found as u128, limit: limit as u128, remedy })
    } else {
        Ok(())
    }
}

pub fn require(holds: bool, otherwise: &str) -> Result<(), FormatError> {
    if holds { Ok(()) } else { Err(FormatError::Malformed(otherwise.to_owned())) }
}

pub fn malformed(error: impl std::fmt::Display) -> FormatError {
    FormatError::Malformed(error.to_string())
}

/// Refuses `count` matrices of this shape if they are empty or too large for one frame.
pub fn check_sizes(count: usize, rows: usize, cols: usize) -> Result<usize, FormatError> {
    require(count > 0 && rows > 0 && cols > 0, "a count or a dimension is zero")?;
    within("a dimension", rows.max(cols), MAX_DIMENSION)?;
    let elements = count.saturating_mul(rows).saturating_mul(cols);
    within("the number of elements", elements, MAX_ELEMENTS)?;
    Ok(elements)
}

impl FormatError {
    /// The message without its remedy, for reports that give their own.
    pub fn cause(&self) -> String {
        let message = self.to_string();
        message.rsplit_once("; ").map_or(message.as_str(), |(cause, _)| cause).to_owned()
    }
}

/// The code that a manifest or a ticket declares.
pub fn check_code(prime: u64, points: Vec<u64>, k: usize) -> Result<Code, FormatError> {
    Code::new(Field::new(prime).map_err(malformed)?, points, k).map_err(malformed)
}

pub fn check_labels(labels: &Labels, rows: usize, cols: usize) -> Result<(), FormatError> {
    require(labels.suit(rows, cols), "the labels do not match the shape, or hold a control code")
}

/// Whether a file starts as a manifest does, and so is no frame.
pub fn is_json(bytes: &[u8]) -> bool {
    bytes.trim_ascii_start().starts_with(b"{")
}
