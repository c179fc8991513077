//! `store`, and `update` for a library of matrices or records.
//!
//! The package converts one matrix at a time, in each of the two passes.

use std::collections::HashMap;
use std::io::{Cursor, Seek, Write};
use std::path::PathBuf;

use privmul::plan::Shortage;
use privmul::{
    Array, Library, LibraryFolder, Recovery, ShardFile, ShardWriter, Store, StoreOptions, Update,
    safe_name,
};
use pyo3::prelude::*;

use crate::fault::{Fault, Result};
use crate::key::{self, Key};
use crate::library::{Manifest, Pick};
use crate::settings::{BALANCES, Output, PRECISIONS, choice};
use crate::table::Table;
use crate::watch::{Concern, Watch};

/// A name, and a function that gives a table or bytes.
type Named<'py> = (String, Bound<'py, PyAny>);

/// A manifest, and each server's file unless those are in a folder.
pub type Stored = (Manifest, Vec<Vec<u8>>);

enum Content<'a> {
    Matrix(&'a Array<'a>),
    Record(&'a [u8]),
}

/// `privmul._publishing.StoreSettings`
#[derive(FromPyObject)]
pub struct StoreSettings {
    n: usize,
    k: usize,
    records: bool,
    precision: Option<String>,
    balance: Option<String>,
    column_bands: usize,
    primes: Vec<u64>,
    modular: bool,
    key: Option<Key>,
}

impl StoreSettings {
    fn options(&self) -> Result<StoreOptions> {
        let usual = if self.records { StoreOptions::for_records } else { StoreOptions::new };
        let mut options = usual(self.n, self.k);
        if let Some(word) = &self.precision {
            options.precision = choice("precision", word, &PRECISIONS)?;
        }
        if let Some(word) = &self.balance {
            options.balance = Some(choice("balance", word, &BALANCES)?);
        }
        options.column_bands = self.column_bands;
        options.primes = self.primes.clone();
        options.modular = self.modular;
        options.key = key::inner(self.key.clone());
        Ok(options)
    }
}

#[pyfunction]
pub fn store(
    py: Python,
    items: Vec<Named>,
    settings: StoreSettings,
    output: Output,
    on_progress: Option<Py<PyAny>>,
) -> PyResult<Stored> {
    let watch = Watch::new(on_progress);
    let mut store = Store::new(settings.options()?).map_err(Fault::from)?.with_progress(&watch);
    let folder = output.folder(&watch)?;
    for item in &items {
        with_content(item, &watch, |name, content| match content {
            Content::Matrix(matrix) => store.scan(name, matrix),
            Content::Record(bytes) => store.scan_record(name, bytes.len()),
        })?;
    }
    write(py, store.servers(), folder, &items, &watch, Writing::Store(store))
}

/// `privmul._publishing.LibraryChanges`
#[derive(FromPyObject)]
pub struct LibraryChanges<'py> {
    add: Vec<Named<'py>>,
    replace: Vec<Named<'py>>,
    remove: Vec<Pick>,
    n: Option<usize>,
}

#[pyfunction]
pub fn update_library(
    py: Python,
    old: Manifest,
    shards: Vec<PathBuf>,
    changes: LibraryChanges,
    output: Output,
    on_progress: Option<Py<PyAny>>,
) -> PyResult<Stored> {
    let watch = Watch::new(on_progress);
    let folder = output.folder(&watch)?;
    let files = open_shards(&shards, &watch);
    let recovery = watch.run(py, || recover(&files, &old, &watch))?;

    let mut update = Update::new(&recovery).map_err(Fault::from)?.with_progress(&watch);
    if let Some(servers) = changes.n {
        update = update.with_servers(servers).map_err(Fault::from)?;
    }
    for name in old.names_of(changes.remove)? {
        update.remove(old.find(&name)?).map_err(Fault::from)?;
    }
    for item in &changes.replace {
        with_content(item, &watch, |name, content| match content {
            Content::Matrix(matrix) => update.replace(name, matrix),
            Content::Record(bytes) => update.replace_record(name, bytes.len()),
        })?;
    }
    for item in &changes.add {
        with_content(item, &watch, |name, content| match content {
            Content::Matrix(matrix) => update.add(name, matrix),
            Content::Record(bytes) => update.add_record(name, bytes.len()),
        })?;
    }
    let items = [changes.replace, changes.add].concat();
    write(py, update.servers(), folder, &items, &watch, Writing::Update(update))
}

/// What cannot be read gets a warning.
pub fn open_shards(paths: &[PathBuf], watch: &Watch) -> Vec<ShardFile> {
    let mut files = Vec::new();
    for path in paths {
        match ShardFile::open(path) {
            Ok(file) => files.push(file),
            Err(error) => watch.warn(Concern::Input, Fault::from(error).message),
        }
    }
    files
}

pub fn recover<'a>(
    files: &'a [ShardFile],
    old: &Manifest,
    watch: &'a Watch,
) -> Result<Recovery<'a>> {
    let recovery = Recovery::from_files(files, Some(old.library().clone()), watch)?;
    for defect in recovery.defects() {
        watch.warn(Concern::Input, format!("{}: {}", defect.input, defect.damage));
    }
    recovery.check()?;
    Ok(recovery)
}

/// Gets an item from the package, and lends it to `work`.
fn with_content(
    (name, source): &Named,
    watch: &Watch,
    work: impl FnOnce(&str, Content) -> privmul::Result<()> + Send,
) -> PyResult<()> {
    let py = source.py();
    let content = source.call0()?;
    let named = |fault: Fault| fault.about(&format!("{name:?}"));
    if let Ok(bytes) = content.extract::<&[u8]>() {
        return watch
            .run(py, || work(name, Content::Record(bytes)).map_err(|error| named(error.into())));
    }
    let table: Table = content.extract()?;
    let lent = table.lend()?;
    watch.run(py, || {
        let matrix = lent.whole().map_err(named)?;
        work(name, Content::Matrix(&matrix)).map_err(|error| named(error.into()))
    })
}

/// A first pass that is complete.
enum Writing<'a> {
    Store(Store<'a>),
    Update(Update<'a>),
}

fn write(
    py: Python,
    servers: usize,
    folder: Option<LibraryFolder>,
    items: &[Named],
    watch: &Watch,
    writing: Writing,
) -> PyResult<Stored> {
    let Some(folder) = folder else {
        let mut files = vec![Cursor::new(Vec::new()); servers];
        let library = write_shards(py, writing, files.iter_mut().collect(), items, watch)?;
        return Ok((Manifest::new(library)?, files.into_iter().map(Cursor::into_inner).collect()));
    };
    let mut staged = folder.stage(servers).map_err(Fault::from)?;
    let library = write_shards(py, writing, staged.shards(), items, watch)?;
    watch.run(py, || Ok(staged.commit(&library)?))?;
    Ok((Manifest::new(library)?, Vec::new()))
}

/// The second pass.
fn write_shards<W: Write + Seek + Send>(
    py: Python,
    writing: Writing,
    outputs: Vec<W>,
    items: &[Named],
    watch: &Watch,
) -> PyResult<Library> {
    let mut writer: ShardWriter<W> = watch.run(py, || match writing {
        Writing::Store(store) => Ok(store.start_writing(outputs)?),
        Writing::Update(update) => Ok(update.start_writing(outputs)?),
    })?;
    let by_name: HashMap<String, &Named> =
        items.iter().map(|item| (safe_name(&item.0), item)).collect();
    while let Some(&item) = writer.next_name().and_then(|name| by_name.get(name)) {
        with_content(item, watch, |_, content| match content {
            Content::Matrix(matrix) => writer.write(matrix),
            Content::Record(bytes) => writer.write_record(bytes),
        })?;
    }
    watch.run(py, || {
        if let Some(name) = writer.at_risk_from_shared_balance()
            && writer.library().has_shared_balance()
        {
            let remedy = "precision=\"double\" would win it back";
            let message = format!("one balance for all could cost {name:?} its accuracy; {remedy}");
            watch.warn(Concern::Accuracy, message);
        }
        let (library, _) = writer.finish()?;
        warn_of_shortage(&library, watch);
        Ok(library)
    })
}

fn warn_of_shortage(library: &Library, watch: &Watch) {
    if let Some(shortage) = Shortage::of(library) {
        let but = if shortage.can_fetch { " except a fetch" } else { "" };
        let needed = shortage.leaner.map_or(shortage.usual_servers, |(_, servers)| servers);
        let message =
            format!("no query can run on it{but}: with k={}, one takes n={needed}", library.k());
        watch.warn(Concern::Input, message);
    }
}
