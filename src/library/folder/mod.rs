//! Writing a library's folder whole or not at all.
//!
//! The new files are written in a hidden folder inside the target. Once they are on the disk, the old
//! library's files are moved out and the new ones in. The manifest leaves first and arrives last, so a
//! folder that has a manifest always has the shards that it describes.

mod error;
pub mod files;
mod staging;
mod target;

pub use error::FolderError;
pub use staging::StagedLibrary;
pub use target::{FolderHooks, LibraryFolder};
