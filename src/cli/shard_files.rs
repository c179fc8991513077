//! The shards that `restore`, `repair`, `update` and `serve-compute` are given.

use std::path::{Path, PathBuf};

use anyhow::Result;
use privmul::errors::FormatError;
use privmul::{Error, ErrorKind, FileProblem, Recovery, ShardFile};

use super::render::with_remedy;
use super::{Console, LibraryFile, fs};

/// The files, and the shards in the folders. What cannot be read gets a warning.
pub fn open_shards(paths: &[PathBuf], console: &Console) -> Vec<ShardFile> {
    let mut files = Vec::new();
    for path in paths.iter().flat_map(|path| shards_at(path)) {
        match fs::frames(&path).map_err(Error::from).and_then(ShardFile::from_reader) {
            Ok(file) => files.push(file),
            Err(error) => pass_over(&path, &error, console),
        }
    }
    files
}

/// The shards in a folder, or else the path itself.
fn shards_at(path: &Path) -> Vec<PathBuf> {
    let Ok(mut entries) = fs::list(path) else { return vec![path.to_owned()] };
    entries.retain(|entry| entry.extension().is_some_and(|extension| extension == "shard"));
    entries
}

fn pass_over(path: &Path, error: &Error, console: &Console) {
    console.warn(&with_remedy(error));
    // `restore lib/* -o lib` is also given what it wrote there before.
    if matches!(error.kind(), ErrorKind::Format(FormatError::Foreign | FormatError::Empty)) {
        fs::release_input(path);
    }
}

/// Warns of a file that a server cannot answer from.
pub fn warn_of_file(problem: &FileProblem, console: &Console) {
    let context = if problem.has_changed { "a file changed while it was in use: " } else { "" };
    console.warn(&format!("{context}{}", with_remedy(&problem.error)));
}

/// Names every bad shard, whether or not the rest suffice.
pub fn recover<'a>(
    files: &'a [ShardFile],
    library: Option<&Path>,
    console: &'a Console,
) -> Result<Recovery<'a>> {
    let library = library.map(LibraryFile::open).transpose()?.map(|file| file.library);
    let recovery = Recovery::from_files(files, library, console)?;
    for defect in recovery.defects() {
        console.warn(&format!("{}: {}", defect.input, defect.damage));
    }
    recovery.check().map_err(Error::from)?;
    Ok(recovery)
}
