//! The matrices or records that go into a library: what each is called, and how it was read.

use std::collections::HashSet;
use std::io::{Seek, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use privmul::errors::LibraryError;
use privmul::{Error, ErrorKind, Progress, ShardWriter, Store, safe_name};

use super::Console;
use super::matrix_io::{NamedMatrix, ReadOptions, Record, Source};
use crate::display::{joined, some_of};

/// After this many, a file's reading is told only if it has caveats or is unlike all before.
const READINGS_TOLD: usize = 12;

/// A matrix that was scanned.
struct Scanned {
    name: String,
    full_name: Option<String>,
    origin: String,
}

/// Files that are read twice: to scan them, and to write them.
pub enum Inputs {
    Matrices(Vec<Source>, Box<ReadOptions>),
    Records(Vec<Record>),
}

impl Inputs {
    pub fn matrices(
        arguments: &[PathBuf],
        options: ReadOptions,
        console: &Console,
    ) -> Result<Self> {
        Ok(Self::Matrices(Source::all(arguments, console)?, options.into()))
    }

    pub fn records(arguments: &[PathBuf], console: &Console) -> Result<Self> {
        Ok(Self::Records(Record::all(arguments, console)?))
    }

    pub fn scan(&self, store: &mut Store, console: &Console) -> Result<()> {
        match self {
            Self::Matrices(sources, options) => scan_matrices(store, sources, options, console),
            Self::Records(records) => {
                for record in records {
                    let len = record.len()?;
                    store.scan_record(&record.name, len).with_context(|| record.origin())?;
                }
                let names: Vec<&str> = records.iter().map(|record| record.name.as_str()).collect();
                tell_of_renaming(&names, console);
                tell_order(&names, console);
                Ok(())
            }
        }
    }

    pub fn write(&self, writer: &mut ShardWriter<impl Write + Seek + Send>) -> Result<()> {
        match self {
            Self::Matrices(sources, options) => {
                for source in sources {
                    source.read(options, |matrix| {
                        writer.write(&matrix.array).context(matrix.origin)
                    })?;
                }
            }
            Self::Records(records) => {
                for record in records {
                    record.read(|bytes| {
                        writer.write_record(bytes).with_context(|| record.origin())
                    })?;
                }
            }
        }
        Ok(())
    }
}

/// Gives every matrix to `store`, and tells how each was read.
fn scan_matrices(
    store: &mut Store,
    sources: &[Source],
    options: &ReadOptions,
    console: &Console,
) -> Result<()> {
    console.stage("reading", sources.len());
    let mut scanned = Vec::new();
    let mut manners = HashSet::new();
    let mut clashes = HashSet::new();
    for source in sources {
        source.read(options, |matrix| {
            let is_new = manners.insert(matrix.reading.manner());
            if is_new || matrix.reading.has_caveats || scanned.len() < READINGS_TOLD {
                matrix.tell(console);
            }
            scan_one(store, matrix, &mut scanned, &mut clashes)
        })?;
        console.advance(1);
    }
    let renamed: Vec<_> =
        scanned.iter().filter(|matrix| matrix.full_name.as_ref() == Some(&matrix.name)).collect();
    if !renamed.is_empty() {
        let names = some_of(renamed.iter().map(|matrix| &matrix.name));
        console.note(&format!("arrays that share a name are named by file and array: {names}; NAME=MATRIX gives another"));
    }
    let names: Vec<&str> = scanned.iter().map(|matrix| matrix.name.as_str()).collect();
    tell_of_renaming(&names, console);
    tell_order(&names, console);
    Ok(())
}

/// Arrays with a name in `clashes`, which several matrices have, get their files' names too.
fn scan_one(
    store: &mut Store,
    matrix: NamedMatrix,
    scanned: &mut Vec<Scanned>,
    clashes: &mut HashSet<String>,
) -> Result<()> {
    let NamedMatrix { mut name, full_name, origin, array, .. } = matrix;
    if let Some(first) = store.find(&name) {
        clashes.insert(name.clone());
        let earlier = &mut scanned[first];
        if let Some(full) = earlier.full_name.clone().filter(|full| store.rename(first, full)) {
            earlier.name = full;
        }
    }
    name = full_name.clone().filter(|_| clashes.contains(&name)).unwrap_or(name);
    let culprit = |error: &Error| match error.kind() {
        ErrorKind::Library(LibraryError::SameName { first, .. }) => {
            format!("{} and {origin}", scanned[*first].origin)
        }
        _ => origin.clone(),
    };
    store.scan(&name, &array).map_err(|error| error.clone().about(&culprit(&error)))?;
    scanned.push(Scanned { name, full_name, origin });
    Ok(())
}

/// Warns of the names that the library cannot keep as they are.
pub fn tell_of_renaming(names: &[impl AsRef<str>], console: &Console) {
    let mut changes = Vec::new();
    for name in names.iter().map(AsRef::as_ref) {
        let kept = safe_name(name);
        if kept != name {
            changes.push(format!("{name} is stored as {kept}"));
        } else if name.contains(char::REPLACEMENT_CHARACTER) {
            changes.push(format!("a name that is not UTF-8 is stored as {kept}"));
        }
    }
    if !changes.is_empty() {
        console.warn(&format!("{}; NAME=FILE gives another name", some_of(changes.iter())));
    }
}

/// Files and arrays come in the order of their letters, in which layer 10 is before layer 2.
fn tell_order(names: &[&str], console: &Console) {
    let is_inverted = |pair: &[&str]| {
        let same = pair[0].bytes().zip(pair[1].bytes()).take_while(|(a, b)| a == b).count();
        let digits = |name: &str| {
            name.as_bytes()[same..].iter().take_while(|byte| byte.is_ascii_digit()).count()
        };
        pair[0] < pair[1] && digits(pair[0]) > digits(pair[1]) && digits(pair[1]) > 0
    };
    if let Some(at) = names.windows(2).position(is_inverted) {
        let shown = (at.saturating_sub(1)..at + 2).map(|at| format!("{} is {}", at + 1, names[at]));
        console.note(&format!(
            "they are numbered in the order of their letters, so {}; pick by name, as in --pick {}",
            joined(shown, ", "),
            names[at + 1]
        ));
    }
}
