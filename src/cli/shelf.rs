//! The files that a server answers from, kept up with the disk for as long as it runs.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result, anyhow};

use super::fs::{self, open_frames};
use crate::wire::{Frame, FrameKind};

/// While this stays the same, so do a file's bytes, and the chunks that passed their checks.
#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    inode: (u64, u64),
    len: u64,
    times: [i64; 4],
}

impl Stamp {
    /// Only a regular file with a name has one.
    fn of(path: &Path) -> Option<Self> {
        let found = path.metadata().ok().filter(|it| it.is_file() && !fs::is_standard(path))?;
        let times = [found.mtime(), found.mtime_nsec(), found.ctime(), found.ctime_nsec()];
        Some(Self { inode: (found.dev(), found.ino()), len: found.len(), times })
    }
}

#[derive(Default)]
struct Held {
    stamp: Option<Stamp>,
    frames: Vec<Frame>,
}

pub struct Shelf {
    /// Files and folders, as they were named.
    paths: Vec<PathBuf>,
    held: BTreeMap<PathBuf, Held>,
    /// What a named file held at first. It is served on if another file takes the name.
    replaced: BTreeMap<PathBuf, Vec<Frame>>,
}

impl Shelf {
    /// Opens a server's files. One that cannot be read is passed over if another can, and `warn`
    /// hears of it.
    pub fn open(paths: &[PathBuf], warn: impl Fn(&Error)) -> Result<Self> {
        let mut shelf =
            Self { paths: paths.into(), held: BTreeMap::new(), replaced: BTreeMap::new() };
        let mut errors = shelf.refresh();
        let is_misnamed = |error: &Error| error.downcast_ref::<Misnamed>().is_some();
        let fatal = match errors.iter().position(is_misnamed) {
            Some(index) => Some(errors.remove(index)),
            None if shelf.frames().is_empty() => errors.pop().or_else(|| {
                Some(anyhow!(
                    "{} holds no file named *.shard or *.table; copy one there",
                    paths[0].display()
                ))
            }),
            None => None,
        };
        errors.iter().for_each(warn);
        fatal.map_or(Ok(shelf), Err)
    }

    pub fn frames(&self) -> Vec<Frame> {
        let current = self.held.values().flat_map(|held| &held.frames);
        current.chain(self.replaced.values().flatten()).cloned().collect()
    }

    /// Opens what is new or has changed, and lets go of what has left a folder. It gives the errors
    /// of those files, so each is told once.
    pub fn refresh(&mut self) -> Vec<Error> {
        let (mut before, mut errors) = (std::mem::take(&mut self.held), Vec::new());
        for named in &self.paths {
            let is_folder = named.is_dir();
            let files = match is_folder {
                true => {
                    fs::list(named).map_err(|error| errors.push(error.into())).unwrap_or_default()
                }
                false => vec![named.clone()],
            };
            for path in files.into_iter().filter(|path| !is_folder || is_served(path)) {
                let stamp = Stamp::of(&path);
                let held = match before.remove(&path).or_else(|| self.held.remove(&path)) {
                    Some(held) if held.stamp == stamp || stamp.is_none() => held,
                    old => {
                        let was_replaced = |old: &Held| {
                            !is_folder && old.stamp.map(|it| it.inode) != stamp.map(|it| it.inode)
                        };
                        let has_changed = old.is_some() && !is_folder;
                        let explain = |error: Error| {
                            if has_changed {
                                error.context("a file changed while it was in use")
                            } else {
                                error
                            }
                        };
                        if let Some(old) = old.filter(was_replaced) {
                            self.replaced.entry(path.clone()).or_insert(old.frames);
                        }
                        Held {
                            stamp,
                            frames: open(&path, is_folder)
                                .map_err(|error| errors.push(explain(error)))
                                .unwrap_or_default(),
                        }
                    }
                };
                self.held.insert(path, held);
            }
        }
        errors
    }
}

/// A file that was named as a shard, and is something else of privmul's.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Misnamed(String);

fn is_served(path: &Path) -> bool {
    path.extension().is_some_and(|it| it == "shard" || it == "table") && path.is_file()
}

fn open(path: &Path, is_in_folder: bool) -> Result<Vec<Frame>> {
    let frames = open_frames(path)?;
    for frame in frames.iter().filter(|frame| frame.head.header.kind() != FrameKind::Table) {
        if let Err(error) = frame.head.expect(FrameKind::Shard, &frame.input) {
            let text = super::render::with_remedy(&error.into());
            return Err(if is_in_folder { anyhow!(text) } else { Misnamed(text).into() });
        }
    }
    Ok(frames)
}
