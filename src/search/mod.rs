//! Private search: which stored vectors are nearest to a secret one, and what their records say.
//!
//! [`Index::build`] cuts the vectors into clusters, a matrix each, and packs their row numbers and
//! records into pages. A search is then two ordinary queries. The first multiplies the secret vector
//! by secretly picked clusters, and the second fetches the pages of the best scores.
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

mod build;
mod clusters;
mod pages;
mod rounds;
mod vectors;

use std::io::{Read, Write};
use std::sync::Arc;

pub use crate::library::Metric;
pub use build::IndexOptions;
pub use rounds::{Hit, Search, SearchOptions};
pub use vectors::Vectors;

use crate::library::IndexLayout;
use crate::{Library, Message, Result};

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
    /// `what` is `model`, `width` or `metric`.
    #[error("the index's {what} has changed, so a query for the old version does not suit it")]
    OtherSpace { what: &'static str },
    #[error("the items are not those of the query's verdict")]
    OtherItems,
}

/// All that a client needs to search an index. It is public, and grows with the square root of the
/// number of vectors. As a [`Message`] it is the index's `library.json`.
#[derive(Clone)]
pub struct Index {
    /// It has an index's layout and parts. Its own matrices are the clusters.
    library: Arc<Library>,
}

impl Index {
    /// The index whose clusters a library holds.
    pub fn new(clusters: Library) -> Result<Self> {
        if !clusters.is_index() {
            return Err(SearchError::NoIndex.into());
        }
        Ok(Self { library: Arc::new(clusters) })
    }

    /// The library of its clusters, by which its shards are audited and repaired.
    pub fn library(&self) -> &Library {
        &self.library
    }

    fn layout(&self) -> &IndexLayout {
        self.library.as_index().expect("it was checked to be one").0
    }

    fn pages(&self) -> &Library {
        self.library.as_index().expect("it was checked to be one").1
    }

    /// How nearness is scored.
    pub fn metric(&self) -> Metric {
        self.layout().metric
    }

    /// The names of a vector's entries, if the indexed vectors had column labels.
    pub fn features(&self) -> Option<&[String]> {
        self.layout().features.as_deref()
    }

    /// The number of its vectors, and of the entries in each.
    pub fn shape(&self) -> (usize, usize) {
        let vectors = self.library.matrices.iter().map(|cluster| cluster.cols).sum();
        (vectors, self.library.rows)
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
