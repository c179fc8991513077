//! `index`, and `update` for an index.

use std::io::Cursor;
use std::path::PathBuf;

use privmul::search::{Corpus, IndexOptions, IndexUpdate, Indexed, SearchOptions, Vectors};
use privmul::{ErrorKind, MAX_SERVERS, Packed};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::fault::Result;
use crate::key::{self, Key};
use crate::library::Manifest;
use crate::memory::Memory;
use crate::settings::{METRICS, Output, PRECISIONS, choice};
use crate::storing::{Stored, open_shards, recover};
use crate::watch::{Concern, Watch};

/// `privmul._corpus.Corpus`
#[derive(FromPyObject)]
pub struct Material<'py> {
    vectors: Option<Memory<'py>>,
    features: Option<Vec<String>>,
    ids: Option<Vec<PyBackedBytes>>,
    records: Option<Vec<PyBackedBytes>>,
    documents: Option<Vec<PyBackedBytes>>,
}

/// Vectors whose entries may have names.
struct NamedVectors<'a> {
    packed: Packed<'a>,
    features: Option<&'a [String]>,
}

impl Vectors for NamedVectors<'_> {
    fn shape(&self) -> (usize, usize) {
        self.packed.shape()
    }

    fn read(&self, index: usize, out: &mut [f64]) {
        self.packed.read(index, out);
    }

    fn features(&self) -> Option<&[String]> {
        self.features
    }
}

impl Material<'_> {
    fn vectors(&self) -> PyResult<Option<NamedVectors<'_>>> {
        let Some(memory) = &self.vectors else { return Ok(None) };
        Ok(Some(NamedVectors { packed: memory.lend()?, features: self.features.as_deref() }))
    }

    fn corpus<'a>(&'a self, vectors: Option<&'a NamedVectors>) -> Corpus<'a> {
        let mut corpus = Corpus::default();
        if let Some(vectors) = vectors {
            corpus = corpus.vectors(vectors);
        }
        if let Some(ids) = &self.ids {
            corpus = corpus.ids(ids);
        }
        if let Some(records) = &self.records {
            corpus = corpus.records(records);
        }
        if let Some(documents) = &self.documents {
            corpus = corpus.documents(documents);
        }
        corpus
    }
}

/// `privmul._publishing.IndexSettings`
#[derive(FromPyObject)]
pub struct IndexSettings {
    n: usize,
    k: usize,
    metric: String,
    precision: String,
    id_field: Option<String>,
    vector_field: Option<String>,
    filter_fields: Vec<String>,
    model: Option<String>,
    key: Option<Key>,
}

impl IndexSettings {
    fn options(self) -> Result<IndexOptions> {
        let mut options = IndexOptions::new(self.n, self.k);
        options.metric = choice("metric", &self.metric, &METRICS)?;
        options.precision = choice("precision", &self.precision, &PRECISIONS)?;
        options.id_field = self.id_field;
        options.vector_field = self.vector_field;
        options.filter_fields = self.filter_fields;
        options.model = self.model;
        options.key = key::inner(self.key);
        Ok(options)
    }
}

/// It also gives the recall that the index has measured.
#[pyfunction]
pub fn index(
    py: Python,
    material: Material,
    settings: IndexSettings,
    output: Output,
    on_progress: Option<Py<PyAny>>,
) -> PyResult<(Stored, Option<f64>)> {
    let watch = Watch::new(on_progress);
    let vectors = material.vectors()?;
    let corpus = material.corpus(vectors.as_ref());
    watch.run(py, || {
        let options = settings.options()?;
        let (indexed, files) = match output.folder(&watch)? {
            Some(folder) => (corpus.in_folder(&options, &folder)?.0, Vec::new()),
            None => corpus.write(&options, memory_for(options.servers), &watch)?,
        };
        let recall = indexed.recall.map(|recall| recall.usual);
        Ok((stored(indexed, files, &watch), recall))
    })
}

/// `privmul._publishing.IndexChanges`
#[derive(FromPyObject)]
pub struct IndexChanges<'py> {
    /// First those that replace others.
    new: Option<Material<'py>>,
    replacing: usize,
    remove: Vec<String>,
    n: Option<usize>,
}

#[pyfunction]
pub fn update_index(
    py: Python,
    old: Manifest,
    shards: Vec<PathBuf>,
    changes: IndexChanges,
    output: Output,
    on_progress: Option<Py<PyAny>>,
) -> PyResult<Stored> {
    let watch = Watch::new(on_progress);
    let IndexChanges { new, replacing, remove, n } = changes;
    let vectors = new.as_ref().map(Material::vectors).transpose()?.flatten();
    let corpus = new.as_ref().map(|new| new.corpus(vectors.as_ref()));
    watch.run(py, || {
        let folder = output.folder(&watch)?;
        let files = open_shards(&shards, &watch);
        let recovery = recover(&files, &old, &watch)?;
        let servers = n.unwrap_or(old.library().servers());
        let mut update = IndexUpdate::new(&recovery)?.removing(remove).with_servers(servers)?;
        if let Some(corpus) = corpus {
            update = update.with_documents(corpus, replacing);
        }
        let (indexed, files) = match folder {
            Some(folder) => (update.in_folder(&folder)?.0, Vec::new()),
            None => update.write(memory_for(servers), &watch)?,
        };
        Ok(stored(indexed, files, &watch))
    })
}

/// The library refuses more servers than it gets outputs for.
fn memory_for(servers: usize) -> Vec<Cursor<Vec<u8>>> {
    vec![Cursor::new(Vec::new()); servers.min(MAX_SERVERS)]
}

fn stored(indexed: Indexed, files: Vec<Cursor<Vec<u8>>>, watch: &Watch) -> Stored {
    warn_of_recall(&indexed, watch);
    warn_of_contents(&indexed, watch);
    (indexed.index.into(), files.into_iter().map(Cursor::into_inner).collect())
}

fn warn_of_recall(indexed: &Indexed, watch: &Watch) {
    if let Some(recall) = indexed.recall {
        if recall.is_lost_to_rounding() {
            let recall = recall.with_all_probes;
            let message =
                format!("rounding keeps the recall at {recall:.2}; pass a higher precision");
            watch.warn(Concern::Accuracy, message);
        } else if recall.needs_more_probes() {
            let message =
                format!("the recall is only {:.2}; search with more probes", recall.usual);
            watch.warn(Concern::Accuracy, message);
        }
    }
    if let Some(wear) = indexed.index.wear() {
        let remedy = "indexing the documents afresh would give cheaper or better searches";
        let message = format!("the clusters were found {} changes ago; {remedy}", wear.changes);
        watch.warn(Concern::Accuracy, message);
    }
}

fn warn_of_contents(indexed: &Indexed, watch: &Watch) {
    let index = &indexed.index;
    for field in index.filter_fields() {
        if index.filter_values(field).is_some_and(<[String]>::is_empty) {
            watch.warn(Concern::Input, format!("no document has the filter field {field:?}"));
        }
    }
    if let Some(long) = indexed.long_records {
        let message = format!(
            "a few records are far longer than the rest, with up to {} bytes; a search reads {} of \
             each hit, unless it is passed max_bytes",
            long.longest,
            index.max_bytes()
        );
        watch.warn(Concern::Input, message);
    }
    if let Err(error) = index.search(SearchOptions::default())
        && let ErrorKind::TooFewServers(too_few) = error.kind()
    {
        let k = index.library().k();
        let message =
            format!("no search can run on it: with k={k}, one takes n={}", too_few.needed);
        watch.warn(Concern::Input, message);
    }
}
