//! What a MATRIX argument stands for: a file, `-`, a folder, `FILE:NAME`, `NAME=MATRIX`, or the
//! files of a sharded checkpoint. A path that exists is always taken as it is.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::source::{File, Source};
use crate::cli::Console;
use crate::cli::fs::{self, Input};
use crate::display::some_of;

/// The files that a folder is searched for. The second list counts only where the first finds none,
/// so that a compressed copy beside a file is not stored with it.
const EXTENSIONS: [&[&str]; 2] =
    [&["csv", "tsv", "txt", "npy", "npz", "safetensors", "mtx"], &["gz", "fvecs", "bvecs", "vec"]];

impl Source {
    pub fn new(argument: &Path) -> Result<Self> {
        let (paths, pattern) = locate(argument).unwrap_or((vec![argument.into()], None));
        if let [index] = &paths[..]
            && index.extension().is_some_and(|extension| extension == "json")
            && let Some(files) = shards_of(index)?
        {
            return Ok(Self { name: None, files, pattern });
        }
        Ok(Self::of(paths, pattern))
    }

    fn of(files: Vec<PathBuf>, pattern: Option<String>) -> Self {
        Self { name: None, files: files.into_iter().map(File::new).collect(), pattern }
    }

    /// The sources of `store`'s arguments; a folder gives its matrix files, sorted by name.
    pub fn all(arguments: &[PathBuf], console: &Console) -> Result<Vec<Self>> {
        let mut sources: Vec<Self> = Vec::new();
        for argument in arguments {
            let (name, argument) = split_name(argument);
            if argument.is_dir() {
                let folder = argument.display();
                ensure!(
                    name.is_none(),
                    "{folder} is a folder, and NAME= names one matrix; name a file"
                );
                let paths = matrices_in(argument, console)?.into_iter();
                sources.extend(paths.map(|path| Self::of(vec![path], None)));
                continue;
            }
            let source = Self { name, ..Self::new(argument)? };
            match sources.last_mut().filter(|last| last.continues_in(&source)) {
                Some(last) => last.files.extend(source.files),
                None => sources.push(source),
            }
        }
        Ok(sources)
    }

    /// Whether both are shards of a checkpoint under one pattern, so that not each need match it.
    fn continues_in(&self, next: &Self) -> bool {
        let is_shard = |source: &Self| {
            let path = &source.files[0].path;
            let pattern = source.pattern.as_deref().unwrap_or_default();
            let is_part =
                pattern.contains(['*', '?', '[']) || path.to_string_lossy().contains("-of-");
            source.name.is_none()
                && is_part
                && path.extension().is_some_and(|extension| extension == "safetensors")
        };
        self.pattern.is_some() && self.pattern == next.pattern && is_shard(self) && is_shard(next)
    }
}

/// What stands before and after each such character, from the last.
fn cuts(argument: &Path, separator: u8) -> impl DoubleEndedIterator<Item = (&Path, &Path)> + Clone {
    let bytes = argument.as_os_str().as_bytes();
    let path = |part| Path::new(OsStr::from_bytes(part));
    memchr::memchr_iter(separator, bytes)
        .rev()
        .map(move |at| (path(&bytes[..at]), path(&bytes[at + 1..])))
}

/// The files of an argument and the pattern after them, if there are any such files.
fn locate(argument: &Path) -> Option<(Vec<PathBuf>, Option<String>)> {
    let with_pattern =
        cuts(argument, b':').map(|(file, pattern)| (file, Some(pattern.display().to_string())));
    let mut readings = [(argument, None)].into_iter().chain(with_pattern);
    let plain = readings.clone().find(|(file, _)| file.exists() || fs::is_standard(file));
    plain.map(|(file, pattern)| (vec![file.into()], pattern)).or_else(|| {
        // The shell cannot expand a glob that has a pattern after it.
        readings.find_map(|(glob, pattern)| {
            let glob =
                glob.to_str().filter(|glob| pattern.is_some() || glob.ends_with(".safetensors"))?;
            let files: Vec<_> = glob::glob(glob).ok()?.flatten().collect();
            (!files.is_empty()).then_some((files, pattern))
        })
    })
}

/// Takes `NAME=` off an argument that stands for no file as it is.
pub(super) fn split_name(argument: &Path) -> (Option<String>, &Path) {
    let is_name =
        |name: &Path| !name.as_os_str().is_empty() && !name.as_os_str().as_bytes().contains(&b'/');
    let mut named =
        cuts(argument, b'=').rev().filter(|(name, _)| is_name(name) && locate(argument).is_none());
    let found = named.clone().find(|(_, rest)| locate(rest).is_some()).or_else(|| named.next());
    found.map_or((None, argument), |(name, rest)| (Some(name.display().to_string()), rest))
}

/// The files that a checkpoint's index lists, each with its tensors; `None` if this is other JSON.
fn shards_of(index: &Path) -> Result<Option<Vec<File>>> {
    #[derive(serde::Deserialize)]
    struct Index {
        weight_map: BTreeMap<String, String>,
    }
    // A pipe could not be read again as a matrix.
    let bytes = index.is_file().then(|| Input::read(index)).transpose()?;
    let Some(Index { weight_map }) = bytes.and_then(|json| serde_json::from_slice(&json).ok())
    else {
        return Ok(None);
    };
    let index_name = index.display();
    ensure!(!weight_map.is_empty(), "{index_name} lists no tensors; name the safetensors files");
    let mut tensors_by_file: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for (tensor, file) in weight_map {
        tensors_by_file.entry(file).or_default().insert(tensor);
    }

    let mut files = Vec::new();
    for (name, tensors) in tensors_by_file {
        let is_downward = |step| matches!(step, Component::Normal(_) | Component::CurDir);
        ensure!(
            Path::new(&name).components().all(is_downward),
            "{index_name} lists {name:?}, which is outside its folder; name the safetensors files"
        );
        let path = index.with_file_name(&name);
        ensure!(
            path.is_file(),
            "{index_name} lists {name:?}, which is not beside it; fetch every shard"
        );
        files.push(File::with_members(path, tensors));
    }
    Ok(Some(files))
}

fn matrices_in(folder: &Path, console: &Console) -> Result<Vec<PathBuf>> {
    let has_one_of = |path: &PathBuf, known: &[&str]| {
        known.iter().any(|known| path.extension().unwrap_or_default().eq_ignore_ascii_case(known))
    };
    let (paths, hidden) = fs::list_with_hidden(folder)?;
    let known =
        EXTENSIONS.into_iter().find(|known| paths.iter().any(|path| has_one_of(path, known)));
    let known = known.with_context(|| {
        let folder = folder.display();
        let extensions = EXTENSIONS.concat().join(", .");
        format!("{folder} holds no file that ends in .{extensions}; name the files themselves")
    })?;
    let (wanted, mut others): (Vec<_>, Vec<_>) =
        paths.into_iter().partition(|path| has_one_of(path, known));
    others.extend(hidden.into_iter().filter(|path| has_one_of(path, known)));
    if !others.is_empty() {
        let others = some_of(others.iter().map(|path| path.display()));
        console.note(&format!("not taken for matrices: {others}; name any that should be"));
    }
    Ok(wanted)
}
