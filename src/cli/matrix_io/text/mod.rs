//! Tables as text: CSV, TSV and columns aligned with spaces.
//!
//! The first rows settle the layout. The whole text is then read strictly by it, so a row that does
//! not fit is an error, and whatever is passed over is counted in the description.

mod cell;
mod dialect;
mod encoding;
mod header;
mod index;
mod read;
mod records;
mod sample;
mod write;

pub(super) use encoding::decode;
pub(super) use read::read;
pub(super) use records::lines;
pub(super) use write::write;
