//! The files that a server answers from, kept up with the disk for as long as it runs.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use memmap2::Mmap;

use super::index_parts::IndexPart;
use super::team::Leader;
use super::{Holdings, Portion, Slice, SliceError, Team};
use crate::library::folder::{FolderError, files};
use crate::wire::{FormatError, Frame, FrameKind, FrameReader};
use crate::{Error, ErrorKind, Result, ShardFile};

type Opener = Box<dyn Fn(&Path) -> io::Result<FrameReader<'static>> + Send + Sync>;

/// Shards and tables on disk: some files, and in some folders all that is named `*.shard` or
/// `*.table`. A new version of a library is rolled out by renaming its shard into such a folder.
pub struct ShardFolder {
    /// Files and folders, as they were named.
    paths: Vec<PathBuf>,
    opener: Opener,
    held: BTreeMap<PathBuf, HeldFile>,
    /// What a named file held at first. It is served on if another file takes the name.
    replaced: BTreeMap<PathBuf, HeldFile>,
    portion: Portion,
}

/// A file or folder that a [`ShardFolder`] cannot serve from.
#[derive(Debug)]
#[non_exhaustive]
pub struct FileProblem {
    /// Why not. It names the file.
    pub error: Error,
    /// Whether the file was named by itself, and has changed since it was first opened.
    pub has_changed: bool,
    /// Whether it was named by itself, and is something else of privmul's, such as a query.
    is_misnamed: bool,
}

pub(super) struct HeldFile {
    stamp: Option<Stamp>,
    /// None if it could not be read.
    pub frames: Vec<Frame>,
    index_parts: Vec<IndexPart>,
    /// Whether another file has taken its name.
    #[cfg_attr(not(feature = "http"), expect(dead_code, reason = "only the catalog asks"))]
    pub is_replaced: bool,
    /// Whether another machine of the server had no sound copy at the last refresh.
    is_lacking_elsewhere: bool,
    /// What its manifests say, once that has been asked.
    #[cfg(all(feature = "http", unix))]
    pub libraries: std::sync::OnceLock<Vec<super::catalog::HeldLibrary>>,
}

impl HeldFile {
    fn new(stamp: Option<Stamp>, frames: Vec<Frame>) -> Self {
        Self {
            stamp,
            index_parts: IndexPart::all_in(&frames),
            frames,
            is_replaced: false,
            is_lacking_elsewhere: false,
            #[cfg(all(feature = "http", unix))]
            libraries: std::sync::OnceLock::new(),
        }
    }

    /// When it was last written, in seconds and nanoseconds.
    #[cfg(all(feature = "http", unix))]
    pub fn modified(&self) -> Option<(i64, i64)> {
        self.stamp.map(|Stamp { times: [seconds, nanoseconds, ..], .. }| (seconds, nanoseconds))
    }
}

/// While this stays the same, so do a file's bytes, and the chunks that passed their checks.
#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    inode: (u64, u64),
    len: u64,
    times: [i64; 4],
}

impl Stamp {
    /// Only a regular file has one.
    fn of(path: &Path) -> Option<Self> {
        let found = path.metadata().ok().filter(|found| found.is_file())?;
        let times = [found.mtime(), found.mtime_nsec(), found.ctime(), found.ctime_nsec()];
        Some(Self { inode: (found.dev(), found.ino()), len: found.len(), times })
    }
}

impl ShardFolder {
    /// Maps the files into memory. One that cannot be read is passed over if another can, and
    /// `warn` hears of it.
    ///
    /// Replace a file only by renaming another over it: if one is cut short while it is mapped, the
    /// system ends the process.
    pub fn open(paths: &[PathBuf], warn: impl FnMut(FileProblem)) -> Result<Self> {
        Self::open_with(paths, map_file, warn)
    }

    /// As [`ShardFolder::open`], for a program that opens files in its own way.
    pub fn open_with(
        paths: &[PathBuf],
        opener: impl Fn(&Path) -> io::Result<FrameReader<'static>> + Send + Sync + 'static,
        mut warn: impl FnMut(FileProblem),
    ) -> Result<Self> {
        let mut folder = Self {
            paths: paths.to_vec(),
            opener: Box::new(opener),
            held: BTreeMap::new(),
            replaced: BTreeMap::new(),
            portion: Portion::Whole,
        };
        let mut problems = folder.refresh();
        let fatal = folder.take_fatal_error(&mut problems);
        for problem in problems {
            warn(problem);
        }
        match fatal {
            Some(error) => Err(error),
            None => Ok(folder),
        }
    }

    /// As [`Server::with_slice`](crate::Server::with_slice), for all that it holds now and later.
    #[must_use]
    pub fn with_slice(self, slice: Slice) -> Self {
        Self { portion: Portion::Slice(slice), ..self }
    }

    /// Makes this the first of a server's machines. It answers from the first slice, and adds the team's
    /// answers into whole responses. It serves a file only while every machine has a sound copy.
    pub fn leading(self, team: impl Team + 'static) -> Result<Self> {
        let leader = Leader::new(Box::new(team))?;
        Ok(Self { portion: Portion::Leading(leader.into()), ..self })
    }

    /// Asks any other machines what they hold now.
    #[cfg(feature = "http")]
    pub(crate) fn call_roll(&self) {
        if let Some(leader) = self.portion.leader() {
            leader.call_roll();
        }
    }

    fn is_held_by_all(&self, file: &HeldFile) -> bool {
        self.portion.leader().is_none_or(|leader| leader.lacking(&file.frames).is_empty())
    }

    /// Tells of each file that other machines lack, unless that has been told since they last all had it.
    fn compare_with_team(&mut self, problems: &mut Vec<FileProblem>) {
        let Some(leader) = self.portion.leader() else { return };
        if !self.held.values().all(|file| self.is_held_by_all(file)) {
            leader.call_roll();
        }
        for (path, file) in &mut self.held {
            let slices = leader.lacking(&file.frames);
            let was_lacking = std::mem::replace(&mut file.is_lacking_elsewhere, !slices.is_empty());
            if file.is_lacking_elsewhere && !was_lacking {
                let error = Error::from(SliceError::NotEverywhere { slices })
                    .about(&path.to_string_lossy());
                problems.push(FileProblem { error, has_changed: false, is_misnamed: false });
            }
        }
    }

    /// What keeps a server from starting: a file that was named by mistake, or having no shard.
    fn take_fatal_error(&self, problems: &mut Vec<FileProblem>) -> Option<Error> {
        if let Some(index) = problems.iter().position(|problem| problem.is_misnamed) {
            return Some(problems.remove(index).error);
        }
        if !self.holdings().is_empty() {
            return None;
        }
        let folder = self.paths.first().cloned().unwrap_or_default();
        let last = problems.pop().map(|problem| problem.error);
        Some(last.unwrap_or_else(|| FolderError::NoShards { folder }.into()))
    }

    /// All that it holds now, for [`Server::with_holdings`](crate::Server::with_holdings).
    pub fn holdings(&self) -> Holdings {
        let frames = self.files().flat_map(|(_, file)| &file.frames);
        let parts = self.files().flat_map(|(_, file)| &file.index_parts);
        Holdings::new(frames.cloned())
            .with_index_parts(parts.copied())
            .with_portion(self.portion.clone())
    }

    pub(super) fn files(&self) -> impl Iterator<Item = (&PathBuf, &HeldFile)> {
        self.held.iter().chain(&self.replaced).filter(|(_, file)| self.is_held_by_all(file))
    }

    /// Opens what is new or has changed, and lets go of what has left a folder. It gives the problems
    /// of the files that it tried to open, so each is told once.
    pub fn refresh(&mut self) -> Vec<FileProblem> {
        let mut before = std::mem::take(&mut self.held);
        let mut problems = Vec::new();
        for named in self.paths.clone() {
            if !named.is_dir() {
                self.refresh_file(named, true, &mut before, &mut problems);
                continue;
            }
            match files::list(&named) {
                Ok(entries) => {
                    for path in entries.into_iter().filter(|path| is_served(path)) {
                        self.refresh_file(path, false, &mut before, &mut problems);
                    }
                }
                Err(cause) => {
                    let error = FolderError::Read { path: named, cause }.into();
                    problems.push(FileProblem { error, has_changed: false, is_misnamed: false });
                }
            }
        }
        self.compare_with_team(&mut problems);
        problems
    }

    /// `is_named` says that the file was named by itself, and not found in a folder. `before` has
    /// what was held when the refresh began.
    fn refresh_file(
        &mut self,
        path: PathBuf,
        is_named: bool,
        before: &mut BTreeMap<PathBuf, HeldFile>,
        problems: &mut Vec<FileProblem>,
    ) {
        let stamp = Stamp::of(&path);
        // The same file may have been named twice.
        let old = before.remove(&path).or_else(|| self.held.remove(&path));
        let has_changed = is_named && old.is_some();
        if let Some(old) = old {
            if stamp.is_none() || stamp == old.stamp {
                self.held.insert(path, old);
                return;
            }
            let inode = |stamp: Option<Stamp>| stamp.map(|stamp| stamp.inode);
            if is_named && inode(old.stamp) != inode(stamp) {
                self.replaced.entry(path.clone()).or_insert(HeldFile { is_replaced: true, ..old });
            }
        }

        let frames = self.read(&path).unwrap_or_else(|error| {
            let is_other_kind =
                matches!(error.kind(), ErrorKind::Format(FormatError::WrongKind { .. }));
            problems.push(FileProblem {
                error,
                has_changed,
                is_misnamed: is_named && is_other_kind,
            });
            Vec::new()
        });
        self.held.insert(path, HeldFile::new(stamp, frames));
    }

    fn read(&self, path: &Path) -> Result<Vec<Frame>> {
        let frames = (self.opener)(path)?.frames()?;
        for frame in &frames {
            if frame.head.header.kind() != FrameKind::Table {
                frame.head.expect(FrameKind::Shard, &frame.input)?;
            }
        }
        Ok(frames)
    }
}

impl fmt::Debug for ShardFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardFolder").field("paths", &self.paths).finish_non_exhaustive()
    }
}

fn is_served(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    (extension == "shard" || extension == "table") && path.is_file()
}

impl ShardFile {
    /// Maps a file into memory. No program may change it in place meanwhile.
    pub fn open(path: &Path) -> Result<Self> {
        Self::from_reader(map_file(path)?)
    }
}

#[allow(unsafe_code)]
fn map_file(path: &Path) -> io::Result<FrameReader<'static>> {
    // SAFETY: the map is read-only, and both callers state the rule that no program changes the file
    // in place.
    let mapped = File::open(path).and_then(|file| unsafe { Mmap::map(&file) });
    match mapped {
        Ok(bytes) => Ok(FrameReader::in_place(&path.to_string_lossy(), bytes)),
        Err(cause) => Err(FolderError::Read { path: path.to_owned(), cause }.into_io()),
    }
}
