//! A library's manifest on disk, and picks from it as people write them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use privmul::http::ServerUrl;
use privmul::{Error, Library, MANIFEST_FILE, Message, SecretKey, Side, shard_file};

use super::render::noun;
use super::{Console, Input, fs, usage};
use crate::display::some_of;

pub struct LibraryFile {
    /// The manifest's own path, or for one that came from servers, what messages call it.
    pub path: PathBuf,
    pub library: Library,
}

impl LibraryFile {
    /// Opens a manifest, or the one in a folder.
    pub fn open(path: &Path) -> Result<Self> {
        if ServerUrl::is_meant(&path.to_string_lossy()) {
            return usage("a library is named by its folder; give each server's URL with --server");
        }
        let path = if path.is_dir() { path.join(MANIFEST_FILE) } else { path.into() };
        let bytes = Input::read(&path)?;
        let library = Library::from_bytes(&bytes).with_context(|| path.display().to_string())?;
        // The shards beside a manifest belong to it, whether or not the command reads them.
        for server in 1..=library.servers() {
            let shard = path.with_file_name(shard_file(server));
            if shard.exists() {
                fs::claim_input(&shard)?;
            }
        }
        Ok(Self { path, library })
    }

    /// As [`LibraryFile::open`], for a library that must be of one side.
    pub fn open_side(path: &Path, side: Side) -> Result<Self> {
        let file = Self::open(path)?;
        file.blame(file.library.require_side(side))?;
        Ok(file)
    }

    /// Refuses a secret library without its key, and a key without a secret library.
    pub fn unlock(self, key: Option<&SecretKey>) -> Result<Self> {
        let library = self.library.unlock(key).with_context(|| self.path.display().to_string())?;
        Ok(Self { library, ..self })
    }

    /// Puts the manifest's name before an error.
    pub fn blame<T>(&self, outcome: Result<T, impl Into<Error>>) -> Result<T> {
        outcome.map_err(Into::into).with_context(|| self.path.display().to_string())
    }

    /// A file in the manifest's folder.
    pub fn beside(&self, name: &str) -> PathBuf {
        self.path.with_file_name(name)
    }

    /// The index of the matrix with this name, or else with this number from 1. `#3` is always a
    /// number.
    pub fn pick(&self, which: &str, console: &Console) -> Result<usize> {
        let count = self.library.names().len();
        let named = self.library.find(which);
        let number = which.strip_prefix('#').unwrap_or(which).parse::<usize>().ok();
        let numbered =
            number.filter(|number| (1..=count).contains(number)).map(|number| number - 1);
        if named.zip(numbered).is_some_and(|(named, numbered)| named != numbered) {
            console.warn(
                "the pick is one matrix's name and another's number; it is taken as the name, and \
                 '#N' would be the number",
            );
        }
        named.or(numbered).with_context(|| {
            format!(
                "{} has no {} {which:?}; pick a number from 1 to {count}, or one of: {}",
                self.path.display(),
                noun(&self.library),
                some_of(self.library.names())
            )
        })
    }
}
