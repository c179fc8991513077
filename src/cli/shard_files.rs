//! The shards that `restore` and `repair` are given.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::fs::{self, open_frames};
use super::render::describe;
use super::{Console, LibraryFile};
use crate::wire::{FormatError, Frame};
use crate::{Error, ErrorKind, Recovery};

/// Every frame in the files, and in the folders' shards. What cannot be read gets a warning.
pub fn open_shards(paths: &[PathBuf], console: &Console) -> Vec<Frame> {
    let is_shard = |path: &PathBuf| path.extension().is_some_and(|found| found == "shard");
    let expand = |path: &PathBuf| {
        fs::list(path).map_or(vec![path.clone()], |all| all.into_iter().filter(is_shard).collect())
    };
    let pass_over = |path: &Path, error: &anyhow::Error| {
        console.warn(&describe(error));
        // `restore lib/* -o lib` is also given what it wrote there before.
        let kind = error.downcast_ref().map(Error::kind);
        if matches!(kind, Some(ErrorKind::Format(FormatError::Foreign | FormatError::Empty))) {
            fs::release_input(path);
        }
    };
    let read = |path: PathBuf| open_frames(&path).inspect_err(|error| pass_over(&path, error)).ok();
    paths.iter().flat_map(expand).filter_map(read).flatten().collect()
}

/// Names every bad shard, whether or not the rest suffice.
pub fn recover<'a>(
    frames: &'a [Frame],
    library: Option<&Path>,
    console: &'a Console,
) -> Result<Recovery<'a>> {
    let library = library.map(LibraryFile::open).transpose()?.map(|file| file.library);
    let frames: Vec<&Frame> = frames.iter().collect();
    let recovery = Recovery::from_frames(&frames, library, console).map_err(Error::from)?;
    for defect in recovery.defects() {
        console.warn(&format!("{}: {}", defect.input, defect.damage));
    }
    recovery.check().map_err(Error::from)?;
    Ok(recovery)
}
