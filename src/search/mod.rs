//! Private search: which stored vectors are nearest to a secret one, and what their records say.
//!
//! An index cuts the vectors into clusters, a matrix each, and lays the rows, ids and records end to
//! end. A search is then three ordinary products. The first multiplies the secret vector by secretly
//! picked clusters, and the others read the addresses of the best scores, and then their records.
//!
//! ```
//! use privmul::search::{Index, IndexOptions, SearchOptions};
//! use privmul::{Array, Error, Server};
//!
//! let vectors = Array::from_rows(&[[1.0, 0.0], [0.6, 0.8], [0.0, 1.0]])?;
//! let records = ["east", "north-east", "north"].map(str::as_bytes);
//! let (index, shards) = Index::in_memory(IndexOptions::new(3, 1), &vectors, Some(&records))?;
//! let servers: Vec<Server> = shards.into_iter().map(Server::new).collect();
//!
//! let secret = Array::from_rows(&[[0.1, 0.9]])?;
//! let hits = index.search(SearchOptions::default())?.run(&secret, |queries| {
//!     let mut responses = queries.ticket().responses();
//!     for (server, query) in servers.iter().zip(queries.to_vec()?) {
//!         responses.add(server.answer(&query)?)?;
//!     }
//!     responses.verdict()?.items()
//! })?;
//! assert_eq!(hits[0][0].index, 2);
//! assert_eq!(hits[0][0].record.as_deref(), Some(&b"north"[..]));
//! # Ok::<(), Error>(())
//! ```
//!
//! A [`Corpus`] may also have documents and ids, for [`Search::with_conditions`], [`Search::look_up`] and
//! [`IndexUpdate`].
//!
//! ```
//! use privmul::search::{Corpus, IndexOptions, SearchOptions};
//! use privmul::session::{InProcess, Session, SessionOptions};
//! use privmul::{Array, Error, Server};
//!
//! let vectors = Array::from_rows(&[[1.0, 0.0], [0.6, 0.8], [0.0, 1.0]])?;
//! let documents = vec![r#"{"id":"e","year":2021}"#, r#"{"id":"ne","year":2024}"#, r#"{"id":"n"}"#];
//! let mut options = IndexOptions::new(3, 1);
//! options.id_field = Some("id".into());
//! options.filter_fields = vec!["year".into()];
//! let (indexed, shards) = Corpus::default().vectors(&vectors).documents(&documents).in_memory(&options)?;
//!
//! let mut session = Session::new(SessionOptions::default());
//! for (server, shards) in (1..).zip(shards) {
//!     session.add_server(server, InProcess::new(Server::new(shards)));
//! }
//! let mut ask = |queries| session.ask(queries)?.items();
//!
//! let search = indexed.index.search(SearchOptions::default())?;
//! let found = search.look_up(&["n", "s"], &mut ask)?;
//! assert!(found[0].as_ref().is_some_and(|found| found.index == 2) && found[1].is_none());
//!
//! let recent = search.with_conditions(&["year>=2022".parse()?])?;
//! let hits = recent.run(&Array::from_rows(&[[0.0, 1.0]])?, &mut ask)?;
//! assert_eq!(hits[0].iter().map(|hit| hit.id.as_deref()).collect::<Vec<_>>(), [Some("ne")]);
//! # Ok::<(), Error>(())
//! ```

// An index is made by `build` or `update`. The vectors are seen in a `frame`, cut into `clusters` and
// rounded to `residuals`, and `write` lays those out beside the `entries`. A search's `rounds` are its
// `scoring`, with a `probe` for each query, and its `reading` of `spans`.
mod asking;
mod build;
mod clusters;
mod conditions;
mod corpus;
mod dense;
mod documents;
mod entries;
mod filters;
mod frame;
mod pages;
mod probe;
mod reading;
mod recall;
mod residuals;
mod rounds;
mod scoring;
mod spans;
mod update;
mod vectors;
mod write;

use std::io::{Read, Write};
use std::sync::Arc;

pub use crate::library::Metric;
pub use crate::library::index::LONGEST_ID;
pub use build::{IndexOptions, Indexed};
pub use conditions::Condition;
pub use corpus::{Corpus, Texts};
pub use documents::{Document, DocumentFault};
pub use reading::Found;
pub use recall::Recall;
pub use rounds::{Hit, Search, SearchOptions};
pub use update::{IndexUpdate, Wear};
pub use vectors::Vectors;
pub use write::LongRecords;

use crate::display::some_of;
use crate::library::{Entry, IndexLayout};
use crate::{Labels, Library, Message, Result};
use probe::Scorer;

/// Why an index cannot be made, or searched.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum SearchError {
    #[error("there are {records} records for {vectors} vectors")]
    RecordCount { records: usize, vectors: usize },
    #[error("it is a library, and no search index")]
    NoIndex,
    #[error("a query has {found} numbers, and the index's vectors have {wanted}")]
    Width { found: usize, wanted: usize },
    /// `cluster` counts from 1.
    #[error("cluster {cluster} declares numbers that are too large for any score to be exact")]
    ClusterTooLarge { cluster: usize },
    #[error("there are {ids} ids for {rows} rows")]
    IdCount { ids: usize, rows: usize },
    /// `index` counts from 0.
    #[error("document {}: {fault}", index + 1)]
    Document { index: usize, fault: DocumentFault },
    #[error("an index needs at least one row")]
    Empty,
    #[error("there are neither vectors nor ids to find anything by")]
    NothingToFindBy,
    #[error("only documents have fields, and none were given")]
    NoDocuments,
    #[error("the index has only ids, and no vectors")]
    NoVectors,
    #[error("the index has vectors, and the new documents have none")]
    NeedsVectors,
    #[error("the index has no ids")]
    NoIds,
    #[error("the index has no id {id:?}")]
    NoSuchId { id: String },
    #[error("a condition is a field, one of = != < <= > >=, and a value")]
    BadCondition,
    #[error(
        "a condition's values must all be JSON strings if one starts with a double quote, and only \
         = and != take several"
    )]
    BadQuotes,
    #[error(
        "the index has no filter for the field {field:?}{}",
        if fields.is_empty() { String::new() } else { format!(", only for {}", some_of(fields.iter())) }
    )]
    NoSuchField { field: String, fields: Vec<String> },
    #[error("the index's {what} has changed, so a query for the old version does not suit it")]
    OtherSpace { what: &'static str },
    #[error("the items are not those of the query's verdict")]
    OtherItems,
}

/// All that a client needs to search an index. It is public, and grows with the square root of the
/// number of vectors. As a [`Message`] it is the index's `library.json`.
#[derive(Clone)]
pub struct Index {
    /// It has an index's layout and parts. Its own matrices are the clusters, or without vectors the keys.
    library: Arc<Library>,
    scorer: Option<Arc<Scorer>>,
    /// For each cluster, how many vectors are in those before it.
    starts: Arc<[usize]>,
}

impl Index {
    /// The index that a library's manifest describes. A secret one must be [unlocked](Library::unlock).
    pub fn new(library: Library) -> Result<Self> {
        library.require_unlocked()?;
        let layout = library.index.as_deref().ok_or(SearchError::NoIndex)?;
        let scorer = layout.space.as_ref().map(|space| Arc::new(Scorer::new(space, layout.metric)));
        let mut starts = Vec::new();
        let mut vectors = 0;
        for cluster in &library.matrices {
            starts.push(vectors);
            vectors += cluster.cols;
        }
        Ok(Self { library: Arc::new(library), scorer, starts: starts.into() })
    }

    /// Its manifest as that of a library, by which its shards are audited and repaired.
    pub fn library(&self) -> &Library {
        &self.library
    }

    fn layout(&self) -> &IndexLayout {
        self.library.index.as_deref().expect("it was checked to be one")
    }

    fn scorer(&self) -> &Scorer {
        self.scorer.as_deref().expect("only vectors are scored")
    }

    fn starts(&self) -> &[usize] {
        &self.starts
    }

    /// How nearness is scored.
    pub fn metric(&self) -> Metric {
        self.layout().metric
    }

    /// The name of the model that made its vectors, if that was given.
    pub fn model(&self) -> Option<&str> {
        self.layout().model.as_deref()
    }

    /// The names of a vector's entries, if the indexed vectors had column labels.
    pub fn features(&self) -> Option<&[String]> {
        self.layout().features.as_deref()
    }

    /// The number of its rows, and of the entries in each vector, which is 0 without vectors.
    pub fn shape(&self) -> (usize, usize) {
        let layout = self.layout();
        (layout.entries.count, layout.space.as_ref().map_or(0, |space| space.width))
    }

    /// Whether it can be searched by a vector.
    pub fn has_vectors(&self) -> bool {
        self.layout().space.is_some()
    }

    /// Whether its rows can be looked up by their ids.
    pub fn has_ids(&self) -> bool {
        self.layout().entries.keys.is_some()
    }

    /// Whether its rows have records or documents.
    pub fn has_records(&self) -> bool {
        self.layout().entries.has_records
    }

    /// The field in which an update's documents have their ids.
    pub fn id_field(&self) -> &str {
        self.layout().entries.id_field_of_updates()
    }

    /// The fields that a [`Condition`] may test.
    pub fn filter_fields(&self) -> impl Iterator<Item = &str> {
        self.layout().filters.iter().map(|filter| filter.field.as_str())
    }

    /// The distinct values of such a field, in order. Strings have no quotes.
    pub fn filter_values(&self, field: &str) -> Option<&[String]> {
        let filter = self.layout().filters.iter().find(|filter| filter.field == field)?;
        Some(&filter.values)
    }

    /// The field that its documents' vectors were taken from, if they were.
    pub fn vector_field(&self) -> Option<&str> {
        self.layout().entries.vector_field.as_deref()
    }

    /// The bytes that are read of each record by default. That is the longest; but where a few documents
    /// are far longer than the rest, the longest of the rest.
    pub fn max_bytes(&self) -> usize {
        self.layout().entries.max_bytes
    }

    /// What queries are matched to by their column names: a matrix with the features as its rows.
    pub(crate) fn partner(&self) -> Entry {
        let labels = Labels { rows: self.layout().features.clone(), ..Labels::default() };
        Entry { rows: self.shape().1, labels, ..Entry::record("the index".into(), 1) }
    }
}

impl Message for Index {
    fn read_from(input: impl Read) -> Result<Self> {
        Self::new(Library::read_from(input)?)
    }

    fn write_to(&self, out: impl Write) -> Result<()> {
        self.library.write_to(out)
    }
}
