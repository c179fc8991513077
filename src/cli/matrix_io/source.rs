//! From a MATRIX argument (a file, `-`, a folder or `FILE:NAME`) to named matrices.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};

use super::{Document, Member, ReadOptions, Reading};
use crate::Array;
use crate::cli::Console;
use crate::cli::fs::{self, Bytes, Input};
use crate::display::{counted, some_of};

/// The files that a folder is searched for.
const EXTENSIONS: [&str; 7] = ["csv", "tsv", "txt", "npy", "npz", "safetensors", "mtx"];

/// A file of one matrix or several, which can be read again and again.
pub struct Source {
    pub path: PathBuf,
    pattern: Option<String>,
    /// The content of a pipe, which gives it only once.
    held: OnceLock<Bytes>,
    /// The size and time of a file at its first reading.
    stamp: OnceLock<(u64, Option<SystemTime>)>,
}

/// One matrix as its file gave it.
pub struct NamedMatrix<'a> {
    pub name: String,
    /// What messages call it.
    pub origin: String,
    pub reading: Reading,
    pub array: Array<'a>,
}

impl Source {
    /// A path that exists is taken as it is; any other is cut at a colon that follows a file.
    pub fn new(argument: &Path) -> Self {
        let bytes = argument.as_os_str().as_bytes();
        let cut = |at: usize| {
            (Path::new(OsStr::from_bytes(&bytes[..at])), String::from_utf8_lossy(&bytes[at + 1..]))
        };
        let mut cuts = memchr::memrchr_iter(b':', bytes).filter(|_| !argument.exists()).map(cut);
        let found = cuts.find(|(file, _)| file.exists() || fs::is_standard(file));
        let (path, pattern) =
            found.map_or((argument, None), |(file, pattern)| (file, Some(pattern.into_owned())));
        Self { path: path.into(), pattern, held: OnceLock::new(), stamp: OnceLock::new() }
    }

    /// The sources of `store`'s arguments; a folder gives its matrix files, sorted by name.
    pub fn all(arguments: &[PathBuf], console: &Console) -> Result<Vec<Self>> {
        let mut sources = Vec::new();
        for argument in arguments {
            if !argument.is_dir() {
                sources.push(Self::new(argument));
                continue;
            }
            let known = |path: &PathBuf| {
                path.extension().is_some_and(|found| {
                    EXTENSIONS.iter().any(|known| found.eq_ignore_ascii_case(known))
                })
            };
            let (wanted, others): (Vec<_>, Vec<_>) =
                fs::list(argument)?.into_iter().partition(known);
            let (folder, extensions) = (argument.display(), EXTENSIONS.join(", ."));
            ensure!(
                !wanted.is_empty(),
                "{folder} holds no file that ends in .{extensions}; name the files themselves"
            );
            if !others.is_empty() {
                console.note(&format!(
                    "not taken for matrices: {}",
                    some_of(others.iter().map(|path| path.display()))
                ));
            }
            sources.extend(wanted.iter().map(|path| Self::new(path)));
        }
        Ok(sources)
    }

    /// Calls `each` with the matrices, holding one at a time.
    pub fn read(
        &self,
        options: &ReadOptions,
        each: impl FnMut(NamedMatrix) -> Result<()>,
    ) -> Result<()> {
        self.read_up_to(usize::MAX, options, each)
    }

    /// As [`Source::read`], where exactly one matrix is wanted.
    pub fn read_one<T>(
        &self,
        options: &ReadOptions,
        mut each: impl FnMut(NamedMatrix) -> Result<T>,
    ) -> Result<T> {
        let mut made = None;
        self.read_up_to(1, options, |matrix| each(matrix).map(|one| made = Some(one)))?;
        Ok(made.expect("one matrix was read"))
    }

    fn read_up_to(
        &self,
        most: usize,
        options: &ReadOptions,
        mut each: impl FnMut(NamedMatrix) -> Result<()>,
    ) -> Result<()> {
        let file = fs::name_of(&self.path);
        let fresh = self.open()?;
        let bytes = fresh.as_ref().or(self.held.get()).expect("either read now or held");
        let mut document = Document::open(bytes).with_context(|| file.clone())?;
        let chosen = match document.members() {
            Some(members) => self.choose(members).with_context(|| file.clone())?,
            None => {
                ensure!(
                    self.pattern.is_none(),
                    "{file} holds one matrix, not named arrays; drop what follows the colon"
                );
                let stem = self.path.file_stem().filter(|_| !fs::is_standard(&self.path));
                vec![(
                    None,
                    stem.map_or("stdin".into(), |stem| stem.to_string_lossy().into_owned()),
                )]
            }
        };
        let names = || some_of(chosen.iter().map(|(_, name)| name));
        ensure!(
            chosen.len() <= most,
            "{file} holds several matrices; give {file}:NAME with one of: {}",
            names()
        );
        let mut left_out = document
            .members()
            .filter(|_| self.pattern.is_none())
            .map_or(0, |all| all.len() - chosen.len());
        for (member, name) in chosen {
            let origin = member.map_or(file.clone(), |_| format!("{file}:{name}"));
            let (table, mut reading) =
                document.read(member.unwrap_or(0), options).with_context(|| origin.clone())?;
            if left_out > 0 {
                let arrays = counted(std::mem::take(&mut left_out), "array");
                reading.caveat(format!("skipped {arrays} of other than two dimensions"));
            }
            each(NamedMatrix { name, origin, reading, array: table.into() })?;
        }
        Ok(())
    }

    /// The content, unless it is held.
    fn open(&self) -> Result<Option<Bytes>> {
        if self.held.get().is_some() {
            return Ok(None);
        }
        let bytes = Input::read(&self.path)?;
        match self.path.metadata() {
            Ok(found)
                if found.is_file()
                    && !fs::is_standard(&self.path)
                    && !self.path.starts_with("/dev/fd") =>
            {
                let stamp = (found.len(), found.modified().ok());
                let same = *self.stamp.get_or_init(|| stamp) == stamp;
                ensure!(
                    same,
                    "{} changed while it was being read; run the command again",
                    self.path.display()
                );
                Ok(Some(bytes))
            }
            _ => Ok(self.held.set(bytes).err()),
        }
    }

    /// The members that the pattern names. Without one, the matrices; or all, if there are none.
    fn choose(&self, members: &[Member]) -> Result<Vec<(Option<usize>, String)>> {
        let any = |test: &dyn Fn(&Member) -> bool| members.iter().any(test);
        let wanted: Box<dyn Fn(&Member) -> bool> = match &self.pattern {
            Some(name) if any(&|member| member.name == *name) => {
                Box::new(move |member| member.name == *name)
            }
            Some(pattern) => {
                let glob = glob::Pattern::new(pattern).with_context(|| {
                    format!("{pattern:?} is neither an array's name nor a glob")
                })?;
                Box::new(move |member| glob.matches(&member.name))
            }
            None if any(&|member| member.dimensions == 2) => {
                Box::new(|member| member.dimensions == 2)
            }
            None => Box::new(|_| true),
        };
        let chosen = members.iter().enumerate().filter(|(_, member)| wanted(member));
        let chosen: Vec<_> =
            chosen.map(|(index, member)| (Some(index), member.name.clone())).collect();
        let (pattern, names) = (
            self.pattern.as_deref().unwrap_or("*"),
            some_of(members.iter().map(|member| &member.name)),
        );
        ensure!(!chosen.is_empty(), "no array matches {pattern:?}; name one of: {names}");
        Ok(chosen)
    }
}

impl NamedMatrix<'_> {
    /// Says how the file was read. What was skipped or is in doubt is said even under `--quiet`.
    pub fn tell(&self, console: &Console) {
        let line = format!("{}: {}", self.origin, self.reading);
        if self.reading.has_caveats { console.warn(&line) } else { console.note(&line) }
    }
}
