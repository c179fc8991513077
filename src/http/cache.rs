//! Manifests that have been fetched, each in a file that is named by its id.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crate::field::Seed;
use crate::{Id, Library, Message};

/// `$XDG_CACHE_HOME/privmul`, or else `~/.cache/privmul`.
pub fn usual_folder() -> Option<PathBuf> {
    let given = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from);
    let in_home = || Some(std::env::home_dir()?.join(".cache"));
    Some(given.filter(|path| path.is_absolute()).or_else(in_home)?.join("privmul"))
}

/// The manifest with this id, if it is there and sound.
pub fn load(folder: &Path, id: Id) -> Option<Library> {
    let bytes = fs::read(folder.join(format!("{id}.json"))).ok()?;
    Library::from_bytes(&bytes).ok().filter(|library| library.id() == id)
}

/// The file appears whole or not at all, also where several clients write it at once.
pub fn keep(folder: &Path, library: &Library) -> io::Result<()> {
    // Which libraries a user asks is nobody else's business.
    DirBuilder::new().mode(0o700).recursive(true).create(folder)?;

    let random: [u8; 8] = Seed::fresh().map_err(io::Error::other)?.stream(0).bytes();
    let temporary = folder.join(format!(".{}.tmp", hex::encode(random)));
    let kept = fs::write(&temporary, library.to_bytes())
        .and_then(|()| fs::rename(&temporary, folder.join(format!("{}.json", library.id()))));
    if kept.is_err() {
        // It may not have been made at all.
        let _ = fs::remove_file(&temporary);
    }
    kept
}
