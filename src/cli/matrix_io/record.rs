//! Files that are stored as they are, byte for byte.

use std::cell::LazyCell;
use std::collections::HashSet;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::arguments::split_name;
use crate::cli::Console;
use crate::cli::fs::{self, Bytes, Input, OrExplain};
use crate::display::some_of;

pub struct Record {
    pub name: String,
    path: PathBuf,
    /// The content of a pipe, which gives it only once.
    held: Option<Bytes>,
}

impl Record {
    /// A record for each file, and for each file in a folder but the hidden ones. It is named as the
    /// file is, unless the argument is `NAME=FILE`.
    pub fn all(arguments: &[PathBuf], console: &Console) -> Result<Vec<Self>> {
        let given: Vec<(Option<String>, &Path)> =
            arguments.iter().map(|argument| split_name(argument)).collect();
        // Only a folder needs them.
        let named_paths = LazyCell::new(|| {
            given.iter().filter_map(|(_, path)| path.canonicalize().ok()).collect()
        });
        let mut records = Vec::new();
        for (name, path) in &given {
            if path.is_dir() && name.is_none() {
                for file in files_in(path, &named_paths, console)? {
                    records.push(Self::new(None, &file)?);
                }
            } else {
                records.push(Self::new(name.clone(), path)?);
            }
        }
        Ok(records)
    }

    fn new(name: Option<String>, path: &Path) -> Result<Self> {
        let own = path.file_name().filter(|_| !fs::is_standard(path));
        let name =
            name.unwrap_or_else(|| own.map_or("stdin".into(), |own| own.display().to_string()));
        let has_length = !fs::is_standard(path)
            && !path.starts_with("/dev/fd")
            && path.metadata().is_ok_and(|found| states_its_length(&found));
        Ok(Self {
            name,
            path: path.into(),
            held: (!has_length).then(|| Input::read(path)).transpose()?,
        })
    }

    /// What messages call it.
    pub fn origin(&self) -> String {
        fs::name_of(&self.path)
    }

    pub fn len(&self) -> Result<usize> {
        let of_file = || {
            self.path.metadata().map(|found| found.len() as usize).or_explain("read", &self.path)
        };
        Ok(self.held.as_ref().map_or_else(of_file, |bytes| Ok(bytes.len()))?)
    }

    pub fn read(&self, each: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        match &self.held {
            Some(bytes) => each(bytes),
            None => each(&Input::read(&self.path)?),
        }
    }
}

/// A file under /proc says that it is empty, and one under /sys that it fills a page. Neither takes
/// any room on a disk.
fn states_its_length(file: &Metadata) -> bool {
    const LARGEST_PAGE: u64 = 1 << 16;
    file.is_file() && (file.blocks() > 0 || file.len() > LARGEST_PAGE)
}

/// The files of a folder that are stored. `named_paths` are all the arguments, without links.
fn files_in(
    folder: &Path,
    named_paths: &HashSet<PathBuf>,
    console: &Console,
) -> Result<Vec<PathBuf>> {
    let is_named = |path: &Path| path.canonicalize().is_ok_and(|real| named_paths.contains(&real));
    let (entries, mut hidden) = fs::list_with_hidden(folder)?;
    ensure!(!entries.is_empty(), "{} holds no file; name the files themselves", folder.display());
    let (subfolders, files): (Vec<_>, Vec<_>) = entries.into_iter().partition(|path| path.is_dir());
    for subfolder in subfolders {
        ensure!(
            is_named(&subfolder),
            "{} is a folder within a folder; name it too, or only the files",
            subfolder.display()
        );
    }

    hidden.retain(|path| !is_named(path));
    if !hidden.is_empty() {
        let hidden = some_of(hidden.iter().map(|path| path.display()));
        console
            .warn(&format!("hidden files are left out: {hidden}; name any that should be stored"));
    }
    Ok(files)
}
