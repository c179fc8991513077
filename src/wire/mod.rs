//! The bytes of all that privmul stores and sends, as `docs/formats.md` gives them.
//!
//! Every file but a manifest is a *frame*: a head, field elements with their checksums, and an
//! annex. Each format version has a file of its own structs, and only those are ever serialised.
//! So the program's types can change without changing a stored byte or a library's id.

pub mod codec;
mod convert;
mod error;
mod frame;
pub mod framing;
mod head;
mod headers;
mod id;
pub mod json;
mod manifest;
mod message;
mod reader;
pub mod v1;
pub mod v2;
pub mod v3;
pub mod versions;
mod writer;

pub use error::{FormatError, malformed, require, within};
pub use frame::{CHUNK, Frame, SharedBuffer};
pub use head::{Head, MAGIC};
pub use headers::{
    FrameKind, Header, MaskSource, QueryHeader, ResponseHeader, ShardHeader, TableHeader,
    check_spec,
};
pub use id::{Digest, Id};
pub use manifest::Manifest;
pub use message::{LookupTable, Message, Query, Response, Shard, ShardFile, UNNAMED};
pub use reader::FrameReader;
pub use v3 as latest;
pub use writer::{FrameWriter, write_frame};

use crate::field::Field;
use crate::quantize::Labels;
use crate::reed_solomon::Code;
use frame::SharedBytes;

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
/// The most slots in a query.
pub const MAX_SLOTS: usize = 1 << 16;
/// The most field elements in a frame.
pub const MAX_ELEMENTS: usize = 1 << 44;

/// Refuses `count` matrices of this shape if they are empty or too large for one frame.
pub fn check_sizes(count: usize, rows: usize, cols: usize) -> Result<usize, FormatError> {
    require(count > 0 && rows > 0 && cols > 0, "a count or a dimension is zero")?;
    within("a dimension", rows.max(cols), MAX_DIMENSION)?;
    let elements = count.saturating_mul(rows).saturating_mul(cols);
    within("the number of elements", elements, MAX_ELEMENTS)?;
    Ok(elements)
}

/// The code that a manifest or a ticket declares.
pub fn check_code(
    field: v2::Arithmetic,
    points: Vec<u64>,
    k: usize,
    column_bands: usize,
) -> Result<Code, FormatError> {
    let field = Field::of_primes(&field.primes, field.element_bytes).map_err(malformed)?;
    Code::new(field, points, k)
        .and_then(|code| code.with_column_bands(column_bands))
        .map_err(malformed)
}

pub fn check_labels(labels: &Labels, rows: usize, cols: usize) -> Result<(), FormatError> {
    require(labels.suit(rows, cols), "the labels do not match the shape, or hold a control code")
}

/// Whether a file starts as a manifest does, and so is no frame.
pub fn is_json(bytes: &[u8]) -> bool {
    bytes.trim_ascii_start().starts_with(b"{")
}
