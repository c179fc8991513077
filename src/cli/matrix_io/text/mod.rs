//! Tables as text: CSV, TSV and columns aligned with spaces.
//!
//! Names that a flag or the picked matrix gives settle the layout, and failing those the first
//! rows do. The whole text is then read strictly by it, so a row that does
//! not fit is an error, and whatever is passed over is counted in the description.

mod cell;
mod dialect;
mod doubts;
mod encoding;
mod header;
mod index;
mod layout;
mod named_header;
mod read;
mod records;
mod refusal;
mod sample;
mod word_vectors;
mod write;

pub(super) use encoding::decode;
pub use encoding::from_utf16;
pub(super) use read::read;
pub(super) use records::{lines, split_list};
pub(super) use write::{write, write_top};
