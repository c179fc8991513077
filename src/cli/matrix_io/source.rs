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

/// A function of one matrix.
pub trait Visit<T>: FnMut(NamedMatrix) -> Result<T> {}
impl<T, F: FnMut(NamedMatrix) -> Result<T>> Visit<T> for F {}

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
                let found = path.extension().unwrap_or_default();
                EXTENSIONS.iter().any(|known| found.eq_ignore_ascii_case(known))
            };
            let (wanted, others): (Vec<_>, Vec<_>) =
                fs::list(argument)?.into_iter().partition(known);
            let (folder, extensions) = (argument.display(), EXTENSIONS.join(", ."));
            ensure!(
                !wanted.is_empty(),
                "{folder} holds no file that ends in .{extensions}; name the files themselves"
            );
            if !others.is_empty() {
                let others = some_of(others.iter().map(|path| path.display()));
                console.note(&format!("not taken for matrices: {others}"));
            }
            sources.extend(wanted.iter().map(|path| Self::new(path)));
        }
        Ok(sources)
    }

    /// What `each` makes of the one matrix that is wanted.
    pub fn read_one<T>(&self, options: &ReadOptions, each: impl Visit<T>) -> Result<T> {
        Ok(self.read_up_to(1, options, each)?.remove(0))
    }

    /// What `each` makes of the matrices, which are held one at a time.
    pub fn read<T>(&self, options: &ReadOptions, each: impl Visit<T>) -> Result<Vec<T>> {
        self.read_up_to(usize::MAX, options, each)
    }

    fn read_up_to<T, F>(&self, most: usize, options: &ReadOptions, mut each: F) -> Result<Vec<T>>
    where
        F: FnMut(NamedMatrix) -> Result<T>,
    {
        let (file, mut made) = (fs::name_of(&self.path), Vec::new());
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
                vec![(None, stem.map_or("stdin".into(), |stem| stem.display().to_string()))]
            }
        };
        let (names, several) = (chosen.iter().map(|(_, name)| name), "holds several matrices");
        ensure!(
            names.len() <= most,
            "{file} {several}; give {file}:NAME with one of: {}",
            some_of(names)
        );
        let archive = document.members().filter(|_| self.pattern.is_none());
        let mut left_out = archive.map_or(0, |all| all.len() - chosen.len());
        for (member, name) in chosen {
            let origin = member.map_or(file.clone(), |_| format!("{file}:{name}"));
            let (mut array, mut reading) =
                document.read(member.unwrap_or(0), options).with_context(|| origin.clone())?;
            if left_out > 0 {
                let arrays = counted(std::mem::take(&mut left_out), "array");
                reading.caveat(format!("skipped {arrays} of other than two dimensions"));
            }
            array.labels.make_printable();
            if let Some(partner) = &options.partner {
                let context = format!("{origin} ({reading})");
                array = partner.fit(array, &mut reading).context(context)?;
            }
            made.push(each(NamedMatrix { name, origin, reading, array })?);
        }
        Ok(made)
    }

    /// The content, unless it is held.
    fn open(&self) -> Result<Option<Bytes>> {
        if self.held.get().is_some() {
            return Ok(None);
        }
        let bytes = Input::read(&self.path)?;
        let is_named = !fs::is_standard(&self.path) && !self.path.starts_with("/dev/fd");
        let Some(found) = self.path.metadata().ok().filter(|found| found.is_file() && is_named)
        else {
            return Ok(self.held.set(bytes).err());
        };
        let (stamp, path) = ((found.len(), found.modified().ok()), self.path.display());
        let same = *self.stamp.get_or_init(|| stamp) == stamp;
        ensure!(same, "{path} changed while it was being read; run the command again");
        Ok(Some(bytes))
    }

    /// The members that the pattern names. Without one, the matrices; or all, if there are none.
    fn choose(&self, members: &[Member]) -> Result<Vec<(Option<usize>, String)>> {
        let any = |test: &dyn Fn(&Member) -> bool| members.iter().any(test);
        let wanted: Box<dyn Fn(&Member) -> bool> = match &self.pattern {
            Some(name) if any(&|member| member.name == *name) => {
                Box::new(move |member| member.name == *name)
            }
            Some(pattern) => {
                let refusal = format!("{pattern:?} is neither an array's name nor a glob");
                let glob = glob::Pattern::new(pattern).context(refusal)?;
                Box::new(move |member| glob.matches(&member.name))
            }
            None if any(&|it| it.dimensions == 2) => Box::new(|it| it.dimensions == 2),
            None => Box::new(|_| true),
        };
        let chosen = members.iter().enumerate().filter(|(_, member)| wanted(member));
        let chosen: Vec<_> =
            chosen.map(|(index, member)| (Some(index), member.name.clone())).collect();
        let pattern = self.pattern.as_deref().unwrap_or("*");
        let names = some_of(members.iter().map(|member| &member.name));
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
