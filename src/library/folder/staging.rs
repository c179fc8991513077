//! Replacing one set of files in a folder by another, so that the two are never mixed.

use std::fmt;
use std::fs::{self, File, TryLockError};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::files::{self, Appender};
use super::{FolderError, LibraryFolder};
use crate::cancel::Cancelled;
use crate::library::{LibraryError, MANIFEST_FILE, shard_file};
use crate::{Library, Result, parallel};

/// The hidden folder inside the target, where the new files are written first.
const STAGE: &str = ".privmul-staging";
/// The folder inside the stage that the old files are moved to.
const OLD: &str = "old";

/// A library that is being written to a [`LibraryFolder`], out of sight.
///
/// Dropping it without [`StagedLibrary::commit`] leaves the folder as it was.
pub struct StagedLibrary<'a> {
    shards: Vec<StagedFile>,
    stage: Stage<'a>,
}

impl<'a> StagedLibrary<'a> {
    pub(super) fn new(folder: LibraryFolder<'a>, servers: usize) -> Result<Self, FolderError> {
        let stage = Stage::new(folder)?;
        let shards = (1..=servers)
            .map(|server| stage.create(&shard_file(server), servers))
            .collect::<Result<_, _>>()?;
        Ok(Self { shards, stage })
    }

    /// The outputs for the shards, in the order of the servers. They do not all hold a descriptor,
    /// so there may be any number of them.
    pub fn shards(&mut self) -> Vec<impl Write + Seek + Send> {
        self.shards.iter_mut().collect()
    }

    /// Adds the manifest of the library whose shards were written, syncs all to the disk, and puts it
    /// in the place of the old library. It gives the size of a shard's file, in bytes.
    pub fn commit(mut self, library: &Library) -> Result<u64> {
        let servers = library.servers();
        if self.shards.len() != servers {
            return Err(LibraryError::OutputCount { outputs: self.shards.len(), servers }.into());
        }
        let shard_bytes = self.shards[0].stream_position()?;

        // All are written before any is synced, so that the disk can take them in one go.
        let progress = self.stage.folder.progress;
        progress.stage("syncing", servers);
        parallel::try_each(self.shards.iter_mut(), |shard| -> Result<(), FolderError> {
            shard.finish()?;
            progress.advance(1);
            Ok(())
        })?;

        Cancelled::check(progress)?;

        let mut manifest = self.stage.create(MANIFEST_FILE, 1)?;
        manifest.file.write_all(&library.to_json()).map_err(cannot_write(&manifest.target))?;
        manifest.finish()?;

        let old = self.stage.folder.files_to_replace()?;
        let mut new: Vec<String> = (1..=servers).map(shard_file).collect();
        new.push(MANIFEST_FILE.to_owned());
        self.stage.swap(&old, &new)?;
        Ok(shard_bytes)
    }
}

impl fmt::Debug for StagedLibrary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StagedLibrary").field("folder", &self.stage.folder).finish_non_exhaustive()
    }
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> FolderError {
    |cause| FolderError::Write { path: path.to_owned(), cause }
}

/// A new file in the stage.
struct StagedFile {
    file: Appender,
    /// The path that it will have, and that errors call it by.
    target: PathBuf,
}

impl StagedFile {
    fn finish(&mut self) -> Result<(), FolderError> {
        self.file.finish(Some(&self.target), true).map_err(cannot_write(&self.target))
    }
}

impl Write for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|cause| cannot_write(&self.target)(cause).into_io())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for StagedFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

/// The hidden folder, which is removed when this is dropped, and the lock on the folder around it.
struct Stage<'a> {
    folder: LibraryFolder<'a>,
    path: PathBuf,
    /// Whether the folder around it was made for it.
    is_folder_new: bool,
    /// Whether it holds old files that could not be put back, and so must stay.
    is_kept: bool,
    _lock: File,
}

impl<'a> Stage<'a> {
    fn new(folder: LibraryFolder<'a>) -> Result<Self, FolderError> {
        let is_folder_new = !folder.path.exists();
        let lock = create_and_lock(&folder.path)?;

        // With the lock held, a stage can only be what a killed process left.
        let path = folder.path.join(STAGE);
        for leftovers in [path.clone(), path.join(OLD)] {
            for file in files::list(&leftovers).unwrap_or_default() {
                folder.check_replaceable(file)?;
            }
        }

        // From here on, dropping it cleans up.
        folder.hooks.add_temporary(&path);
        let stage = Self { folder, path, is_folder_new, is_kept: false, _lock: lock };
        let made = stage.uninterrupted(|| {
            if stage.path.exists() {
                fs::remove_dir_all(&stage.path)?;
            }
            fs::create_dir_all(stage.path.join(OLD))
        });
        made.map_err(cannot_write(&stage.folder.path))?;
        Ok(stage)
    }

    fn uninterrupted(&self, mut step: impl FnMut() -> io::Result<()>) -> io::Result<()> {
        // This stands if the hooks fail to call the step.
        let mut outcome = Err(io::ErrorKind::Interrupted.into());
        self.folder.hooks.uninterrupted(&mut || outcome = step());
        outcome
    }

    /// Creates one of `set_size` new files that are written side by side.
    fn create(&self, name: &str, set_size: usize) -> Result<StagedFile, FolderError> {
        let path = self.path.join(name);
        let target = self.folder.path.join(name);
        let file = File::create_new(&path).map_err(cannot_write(&target))?;
        Ok(StagedFile { file: Appender::new(file, path, set_size), target })
    }

    /// Moves `old` out of the folder and then `new` into it, each in order. Whichever file marks
    /// a complete set goes first in `old` and last in `new`. A failure puts everything back, or
    /// says where the rest is.
    fn swap(&mut self, old: &[String], new: &[String]) -> Result<(), FolderError> {
        let folder = self.folder.path.clone();
        for name in old.iter().chain(new) {
            self.folder.check_replaceable(folder.join(name))?;
        }

        let old_files = self.path.join(OLD);
        let leaving = old.iter().map(|name| (folder.join(name), old_files.join(name)));
        let arriving = new.iter().map(|name| (self.path.join(name), folder.join(name)));
        let moves: Vec<(PathBuf, PathBuf)> = leaving.chain(arriving).collect();

        let mut is_undone = true;
        let moved = self.uninterrupted(|| {
            for (done, (from, to)) in moves.iter().enumerate() {
                if let Err(error) = fs::rename(from, to) {
                    is_undone = undo(&moves[..done]);
                    return Err(error);
                }
            }
            files::sync_folder(&folder);
            Ok(())
        });

        match moved {
            Ok(()) => Ok(()),
            Err(cause) if is_undone => Err(FolderError::Write { path: folder, cause }),
            Err(cause) => {
                self.is_kept = true;
                Err(FolderError::NotUndone { folder, cause, old_files })
            }
        }
    }
}

impl Drop for Stage<'_> {
    fn drop(&mut self) {
        if !self.is_kept {
            let _ = self.uninterrupted(|| fs::remove_dir_all(&self.path));
        }
        self.folder.hooks.forget_temporary(&self.path);
        if self.is_folder_new {
            // This fails harmlessly where the folder now holds something.
            let _ = fs::remove_dir(&self.folder.path);
        }
    }
}

/// Makes a folder if need be, and keeps other writers out of it for as long as the result is open.
fn create_and_lock(folder: &Path) -> Result<File, FolderError> {
    fs::create_dir_all(folder).map_err(cannot_write(folder))?;
    let lock = File::open(folder).map_err(cannot_write(folder))?;
    // A file system without locks still works; it only goes unguarded.
    if let Err(TryLockError::WouldBlock) = lock.try_lock() {
        return Err(FolderError::Busy { folder: folder.to_owned() });
    }
    Ok(lock)
}

/// Moves files back, the last one first, and says whether all of them went.
fn undo(moves: &[(PathBuf, PathBuf)]) -> bool {
    let mut is_undone = true;
    for (from, to) in moves.iter().rev() {
        is_undone &= fs::rename(to, from).is_ok();
    }
    is_undone
}

#[test]
fn a_failure_halfway_puts_every_old_file_back() {
    let folder = tempfile::tempdir().unwrap();
    let old = ["a", "b"].map(String::from);
    for name in &old {
        fs::write(folder.path().join(name), name).unwrap();
    }

    let mut stage = Stage::new(LibraryFolder::new(folder.path())).unwrap();
    stage.create("a", 2).unwrap().write_all(b"new").unwrap();
    assert!(stage.swap(&old, &["a", "never written"].map(String::from)).is_err());
    drop(stage);

    let paths = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut contents: Vec<String> = paths.map(|path| fs::read_to_string(path).unwrap()).collect();
    contents.sort();
    assert_eq!(contents, old);
}
