//! Replacing one set of files in a folder by another, so that the two are never mixed.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::{Appender, OrExplain, Temporary, check_output, cleanup, list, sync_folder};

const STAGE: &str = ".privmul-staging";

/// A hidden folder inside the target, where the new files are written first.
pub struct Staging {
    folder: PathBuf,
    /// Dropped before the lock is.
    stage: Temporary,
    _lock: File,
    created: bool,
}

impl Staging {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let created = !folder.exists();
        let opened = fs::create_dir_all(folder).and_then(|()| File::open(folder));
        let lock = opened.or_explain("write", folder)?;
        // A file system without locks still works; it only goes unguarded.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            let busy = format!("another store is writing to {}", folder.display());
            return Err(io::Error::other(busy + "; wait for it to end"));
        }
        let path = folder.join(STAGE);
        let mut left_over = [list(&path), list(&path.join("old"))].into_iter().flatten().flatten();
        left_over.try_for_each(|file| check_output(&file))?;
        let made = Temporary::make(|| {
            // With the lock held, a stage can only be what a killed process left.
            if path.exists() {
                fs::remove_dir_all(&path)?;
            }
            fs::create_dir_all(path.join("old"))?;
            Ok(((), path.clone()))
        });
        let ((), stage) = made.or_explain("write", folder)?;
        Ok(Self { folder: folder.into(), stage, _lock: lock, created })
    }

    /// Creates one of `set_size` new files that are written side by side.
    pub fn create(&self, name: &str, set_size: usize) -> io::Result<Appender> {
        let (path, name) = (self.path(name), self.folder.join(name));
        Ok(Appender::new(File::create_new(&path).or_explain("write", &name)?, path, name, set_size))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.stage.path().join(name)
    }

    /// Moves `old` out of the folder and then `new` into it, each in order. Whichever file marks
    /// a complete set goes first in `old` and last in `new`. A failure puts everything back, or
    /// says where the rest is.
    pub fn commit(mut self, old: &[String], new: &[String]) -> io::Result<()> {
        old.iter().chain(new).try_for_each(|name| check_output(&self.folder.join(name)))?;
        let leaving = old.iter().map(|name| (self.folder.join(name), self.path("old").join(name)));
        let arriving = new.iter().map(|name| (self.path(name), self.folder.join(name)));
        let moves: Vec<(PathBuf, PathBuf)> = leaving.chain(arriving).collect();
        let mut is_undone = true;
        let moved = cleanup::uninterrupted(|| {
            for (done, (from, to)) in moves.iter().enumerate() {
                if let Err(error) = fs::rename(from, to) {
                    moves[..done]
                        .iter()
                        .rev()
                        .for_each(|(from, to)| is_undone &= fs::rename(to, from).is_ok());
                    return Err(error);
                }
            }
            sync_folder(&self.folder);
            Ok(())
        });
        let moved = moved.or_explain("write", &self.folder);
        if let (Err(error), false) = (&moved, is_undone) {
            let kept = self.stage.keep().join("old");
            let rescue = format!(
                "old files are left in {}; move them back before the next store",
                kept.display()
            );
            return Err(io::Error::other(format!("{error}; {rescue}")));
        }
        moved
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if self.created {
            // Both fail harmlessly where there is something to keep or nothing to remove.
            let _ = fs::remove_dir_all(self.stage.path());
            let _ = fs::remove_dir(&self.folder);
        }
    }
}

#[test]
fn a_failure_halfway_puts_every_old_file_back() {
    use std::io::Write;
    let folder = tempfile::tempdir().unwrap();
    let names = ["a", "b", "never written"].map(String::from);
    names[..2].iter().for_each(|name| fs::write(folder.path().join(name), name).unwrap());
    let staging = Staging::new(folder.path()).unwrap();
    staging.create("a", 2).unwrap().write_all(b"new").unwrap();
    assert!(staging.commit(&names[..2], &[names[0].clone(), names[2].clone()]).is_err());
    let files = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
    let contents = files.map(|path| fs::read_to_string(path).unwrap());
    assert_eq!(
        std::collections::BTreeSet::from_iter(contents),
        ["a", "b"].map(String::from).into()
    );
}
