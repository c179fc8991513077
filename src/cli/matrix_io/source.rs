//! From the files of a MATRIX argument to named matrices.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use privmul::search::Vectors;
use privmul::{Array, Labels};

use super::{Document, Member, ReadOptions, Reading, gzip, text, vecs};
use crate::cli::Console;
use crate::cli::fs::{self, Bytes, Input};
use crate::display::{counted, some_of};

/// One matrix or several, which can be read again and again.
pub struct Source {
    /// What the user calls its one matrix.
    pub(super) name: Option<String>,
    /// At least one. Several are read as one archive.
    pub(super) files: Vec<File>,
    /// The name or glob that chooses among an archive's members.
    pub(super) pattern: Option<String>,
}

pub(super) struct File {
    pub path: PathBuf,
    /// The only members that count, if a checkpoint's index lists them.
    members: Option<BTreeSet<String>>,
    /// The content of a pipe, which gives it only once.
    held: OnceLock<Bytes>,
    /// The size and time of a file at its first reading.
    stamp: OnceLock<(u64, Option<SystemTime>)>,
}

/// One matrix as its file gave it.
pub struct NamedMatrix<'a> {
    pub name: String,
    /// For a member of an archive: its name with the file's before it.
    pub full_name: Option<String>,
    /// What messages call it.
    pub origin: String,
    pub reading: Reading,
    pub array: Array<'a>,
}

/// A matrix that is to be read.
struct Choice {
    /// The index of its file.
    file: usize,
    /// If that is an archive, the index and the name of its member.
    member: Option<(usize, String)>,
}

/// A member of one of a source's archives.
#[derive(Clone, Copy)]
struct Listed<'a> {
    file: usize,
    index: usize,
    member: &'a Member,
}

type Filter<'a> = Box<dyn Fn(&Member) -> bool + 'a>;

/// A function of one matrix.
pub trait Visit<T>: FnMut(NamedMatrix) -> Result<T> {}
impl<T, F: FnMut(NamedMatrix) -> Result<T>> Visit<T> for F {}

impl Source {
    /// What `each` makes of the one matrix that is wanted.
    pub fn read_one<T>(&self, options: &ReadOptions, each: impl Visit<T>) -> Result<T> {
        Ok(self.read_up_to(1, options, each)?.remove(0))
    }

    /// What `each` makes of the matrices, which are held one at a time.
    pub fn read<T>(&self, options: &ReadOptions, each: impl Visit<T>) -> Result<Vec<T>> {
        self.read_up_to(if self.name.is_some() { 1 } else { usize::MAX }, options, each)
    }

    /// What `each` makes of the one matrix, its labels, and what messages call it. A packed
    /// matrix is not brought into memory, and so is not checked for numbers that are not finite.
    pub fn read_rows<T>(
        &self,
        options: &ReadOptions,
        console: &Console,
        each: impl FnOnce(&dyn Vectors, &Labels, &str) -> Result<T>,
    ) -> Result<T> {
        let is_wanted_as_it_lies =
            self.pattern.is_none() && !options.transpose && options.selection.is_empty();
        if let [file] = &self.files[..]
            && is_wanted_as_it_lies
        {
            let fresh = file.open()?;
            let origin = fs::name_of(&file.path);
            let bytes = fresh.as_ref().or(file.held.get()).expect("either read now or held");
            if let Some(rows) =
                Document::open_named(bytes, &origin).ok().and_then(|document| document.rows())
            {
                let (count, width) = rows.shape();
                console.note(&format!("{origin}: {count}×{width}"));
                return each(&rows, &Labels::default(), &origin);
            }
        }
        let mut each = Some(each);
        self.read_one(options, |matrix| {
            matrix.tell(console);
            let each = each.take().expect("there is one matrix");
            each(&matrix.array, matrix.array.labels(), &matrix.origin)
        })
    }

    /// What `each` makes of its text and its file's name, if it is one file of text.
    pub fn with_text<T>(
        &self,
        each: impl FnOnce(&str, &str) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let ([file], None) = (&self.files[..], &self.pattern) else { return Ok(None) };
        let fresh = file.open()?;
        let name = fs::name_of(&file.path);
        let bytes = fresh.as_ref().or(file.held.get()).expect("either read now or held");
        let is_text = Document::open_named(bytes, &name).is_ok_and(|document| document.is_text());
        match is_text.then(|| text::decode(bytes)) {
            Some(Ok((text, _))) => each(&text, &name),
            _ => Ok(None),
        }
    }

    fn read_up_to<T, F>(&self, most: usize, options: &ReadOptions, mut each: F) -> Result<Vec<T>>
    where
        F: FnMut(NamedMatrix) -> Result<T>,
    {
        let contents: Vec<_> = self.files.iter().map(File::open).collect::<Result<_>>()?;
        let mut documents = Vec::new();
        for (file, fresh) in self.files.iter().zip(&contents) {
            let bytes = fresh.as_ref().or(file.held.get()).expect("either read now or held");
            let name = fs::name_of(&file.path);
            documents.push(Document::open_named(bytes, &name).context(name)?);
        }
        let (chosen, mut caveats) = self.choose(&documents, most)?;
        let mut made = Vec::new();
        for Choice { file, member } in chosen {
            let path = &self.files[file].path;
            let (index, array_name) = member.unzip();
            let origin = match &array_name {
                Some(name) => format!("{}:{name}", fs::name_of(path)),
                None => fs::name_of(path),
            };
            let read = documents[file].read(index.unwrap_or(0), options);
            let (mut array, mut reading) = read.with_context(|| origin.clone())?;
            for caveat in caveats.drain(..) {
                reading.caveat(caveat);
            }
            if let Some(partner) = &options.partner {
                let context = format!("{origin} ({reading})");
                array = partner.fit(array, &mut reading).context(context)?;
            }

            let (name, full_name) = match (&self.name, array_name) {
                (Some(given), _) => (given.clone(), None),
                (None, Some(own)) => (own.clone(), Some(format!("{}.{own}", stem(path)))),
                (None, None) => (stem(path), None),
            };
            made.push(each(NamedMatrix { name, full_name, origin, reading, array })?);
        }
        Ok(made)
    }

    /// The matrices to read, and what the user may not have expected of that choice.
    fn choose(&self, documents: &[Document], most: usize) -> Result<(Vec<Choice>, Vec<String>)> {
        let paths: Vec<String> = self.files.iter().map(|file| fs::name_of(&file.path)).collect();
        let mut listed = Vec::new();
        let mut unlisted = Vec::new();
        for (file, document) in documents.iter().enumerate() {
            let Some(members) = document.members() else {
                ensure!(
                    self.pattern.is_none() && documents.len() == 1,
                    "{} holds one matrix, not named arrays; drop what follows the colon",
                    paths[file]
                );
                return Ok((vec![Choice { file: 0, member: None }], Vec::new()));
            };
            self.files[file].require_members(members)?;
            for (index, member) in members.iter().enumerate() {
                if self.files[file].counts(member) {
                    listed.push(Listed { file, index, member });
                } else {
                    unlisted.push(member);
                }
            }
        }

        let files = some_of(paths.iter());
        let all: Vec<&Member> = listed.iter().map(|one| one.member).collect();
        let is_wanted = self.filter(&all).with_context(|| files.clone())?;
        listed.retain(|one| is_wanted(one.member));
        ensure!(
            !listed.is_empty(),
            "{files}: no array matches {:?}; name one of: {}",
            self.pattern.as_deref().unwrap_or("*"),
            some_of(all.iter().map(|member| &member.name))
        );
        let argument = if paths.len() == 1 { &files } else { "FILE" };
        ensure!(
            listed.len() <= most,
            "{files} holds several matrices; give {argument}:NAME with one of: {}",
            some_of(listed.iter().map(|one| &one.member.name))
        );

        let choice = |one: &Listed| Choice {
            file: one.file,
            member: Some((one.index, one.member.name.clone())),
        };
        let mut caveats: Vec<String> =
            self.caveat(&listed, all.len(), &paths).into_iter().collect();
        unlisted.retain(|member| is_wanted(member));
        if !unlisted.is_empty() {
            let names = some_of(unlisted.iter().map(|member| &member.name));
            caveats.push(format!("skipped what the index does not list there: {names}"));
        }
        Ok((listed.iter().map(choice).collect(), caveats))
    }

    /// What may surprise in the members that were chosen, of `count` in the files with these names.
    fn caveat(&self, chosen: &[Listed], count: usize, paths: &[String]) -> Option<String> {
        if self.pattern.is_none() && chosen.len() < count {
            let skipped = counted(count - chosen.len(), "array");
            return Some(format!("skipped {skipped} of other than two dimensions"));
        }

        let members = chosen.iter().map(|one| one.member);
        let vectors: Vec<&Member> = members.filter(|member| member.dimensions == 1).collect();
        if self.pattern.is_some() && (1..chosen.len()).contains(&vectors.len()) {
            return Some(format!(
                "the pattern also takes {}, {}; narrow it if they are not wanted",
                counted(vectors.len(), "1-D array"),
                some_of(vectors.iter().map(|member| &member.name))
            ));
        }

        // Most shards of a checkpoint lack any one tensor, but other archives should not.
        let is_unused = |file: usize| chosen.iter().all(|one| one.file != file);
        let unused =
            (0..paths.len()).find(|&file| paths[file].ends_with(".npz") && is_unused(file))?;
        Some(format!("nothing in {} matches", paths[unused]))
    }

    /// Takes the members that the pattern names. Without one, the matrices; or all, if there are none.
    fn filter(&self, members: &[&Member]) -> Result<Filter<'_>> {
        Ok(match &self.pattern {
            Some(name) if members.iter().any(|member| member.name == *name) => {
                Box::new(move |member| member.name == *name)
            }
            Some(pattern) => {
                let refusal = format!("{pattern:?} is neither an array's name nor a glob");
                let glob = glob::Pattern::new(pattern).context(refusal)?;
                Box::new(move |member| glob.matches(&member.name))
            }
            None if members.iter().any(|member| member.dimensions == 2) => {
                Box::new(|member| member.dimensions == 2)
            }
            None => Box::new(|_| true),
        })
    }
}

/// A file's name without its extension, or the two that a compressed file has.
fn stem(path: &Path) -> String {
    let is_gz = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
    let stem = path.file_stem().filter(|_| !fs::is_standard(path));
    let stem = if is_gz { stem.and_then(|plain| Path::new(plain).file_stem()) } else { stem };
    stem.map_or("stdin".into(), |stem| stem.to_string_lossy().into())
}

impl File {
    pub fn new(path: PathBuf) -> Self {
        Self { path, members: None, held: OnceLock::new(), stamp: OnceLock::new() }
    }

    pub fn with_members(path: PathBuf, members: BTreeSet<String>) -> Self {
        Self { members: Some(members), ..Self::new(path) }
    }

    fn counts(&self, member: &Member) -> bool {
        self.members.as_ref().is_none_or(|names| names.contains(&member.name))
    }

    /// Refuses a file that lacks a member that its index lists.
    fn require_members(&self, found: &[Member]) -> Result<()> {
        let found: BTreeSet<&String> = found.iter().map(|member| &member.name).collect();
        for name in self.members.iter().flatten() {
            ensure!(
                found.contains(name),
                "{} lacks the tensor {name:?}, which its index lists; fetch both again",
                fs::name_of(&self.path)
            );
        }
        Ok(())
    }

    /// The content, unless it is held.
    fn open(&self) -> Result<Option<Bytes>> {
        if self.held.get().is_some() {
            return Ok(None);
        }
        let read = if self.stamp.get().is_some() { Input::peek } else { Input::read };
        let name = fs::name_of(&self.path);
        let bytes = gzip::expanded(read(&self.path)?).with_context(|| name.clone())?;
        // Nothing in such a file tells its larger integers from reals.
        let is_ivecs = name.trim_end_matches(".gz").ends_with(".ivecs")
            && vecs::Vecs::recognise(&bytes).is_some();
        ensure!(!is_ivecs, "{name}: {}", vecs::IVECS);
        let is_named = !fs::is_standard(&self.path) && !self.path.starts_with("/dev/fd");
        let Some(found) = self.path.metadata().ok().filter(|found| found.is_file() && is_named)
        else {
            return Ok(self.held.set(bytes).err());
        };
        let stamp = (found.len(), found.modified().ok());
        let same = *self.stamp.get_or_init(|| stamp) == stamp;
        ensure!(same, "{name} changed while it was being read; run the command again");
        Ok(Some(bytes))
    }
}

impl NamedMatrix<'_> {
    /// Says how the file was read. What was skipped or is in doubt is said even under `--quiet`.
    pub fn tell(&self, console: &Console) {
        let line = format!("{}: {}", self.origin, self.reading);
        if self.reading.has_caveats { console.warn(&line) } else { console.note(&line) }
    }
}
