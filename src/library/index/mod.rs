//! What a manifest says of a search index.
//!
//! An index has several parts, each of which is coded as a library of its own. The last is the
//! manifest's own matrices. `space` says how vectors lie in the clusters, `stored` reads and writes
//! format version 3, and `paged` version 2.

mod paged;
mod space;
mod stored;

use std::sync::Arc;

pub use paged::Pages;
pub use space::{Cluster, Space, Tags};

use super::{Entry, Library};
use crate::field::Width;
use crate::quantize::{Labels, Limbs, NumberKind, Precision, Scaling};
use crate::reed_solomon::{Code, Side};
use crate::wire::{Digest, Id};

/// The most bytes in an id.
pub const LONGEST_ID: usize = 4096;
/// The most distinct values of a field that conditions may test.
pub const MOST_FILTER_VALUES: usize = 60_000;

/// How a vector's nearness to a query is scored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// The cosine of their angle; 0 for a stored vector of zeros.
    #[default]
    Cosine,
    /// Their dot product.
    Dot,
    /// The Euclidean distance between them, of which less is nearer.
    L2,
}

/// One of the libraries that make up an index. They lie in a server's file in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// Only in version 2, in place of the next three.
    Pages,
    /// Each entry's row, id and record, end to end.
    Records,
    /// For each id, where its entry starts.
    Keys,
    /// The same for each vector.
    Addresses,
    Clusters,
}

impl Part {
    /// What tells its pads from those of the other parts. It is 0 for a library that is no index.
    pub fn pad_number(part: Option<Self>) -> u32 {
        match part {
            None | Some(Self::Pages) => 0,
            Some(Self::Records) => 1,
            Some(Self::Keys) => 2,
            Some(Self::Addresses) => 3,
            Some(Self::Clusters) => 4,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Pages => "pages",
            Self::Records => "records",
            Self::Keys => "keys",
            Self::Addresses => "addresses",
            Self::Clusters => "clusters",
        }
    }
}

/// How an index's vectors and records are arranged in its parts.
#[derive(Clone, PartialEq)]
pub struct IndexLayout {
    pub metric: Metric,
    pub model: Option<String>,
    /// What a 1 stands for in the vectors that are restored.
    pub unit: f64,
    /// The names of a vector's entries.
    pub features: Option<Vec<String>>,
    /// An index of ids alone has none.
    pub space: Option<Space>,
    pub entries: Entries,
    pub filters: Vec<Filter>,
    /// Where the rows and records are in version 2.
    pub pages: Option<Pages>,
}

/// What is public of the rows, ids and records.
#[derive(Clone, Default, PartialEq)]
pub struct Entries {
    pub count: usize,
    /// The index of the next row that is added. Those of removed rows are never used again.
    pub next_row: usize,
    /// How many have been added, replaced or removed since the clusters were found.
    pub changes: usize,
    pub has_records: bool,
    /// Whether the records are JSON objects, and the fields that gave the ids and the vectors.
    pub has_documents: bool,
    pub id_field: Option<String>,
    pub vector_field: Option<String>,
    /// In bytes.
    pub longest_id: usize,
    pub longest_record: usize,
    /// How much of a record is read by default.
    pub max_bytes: usize,
    /// If there are ids, how they are hashed.
    pub keys: Option<Keys>,
}

impl Entries {
    /// Where the ids came from no field, an update's documents have theirs in `id`.
    pub fn id_field_of_updates(&self) -> &str {
        self.id_field.as_deref().unwrap_or("id")
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Keys {
    pub salt: u32,
    pub buckets: usize,
}

/// A field that conditions may test. Each vector is stored with the rank of its value.
#[derive(Clone, PartialEq)]
pub struct Filter {
    pub field: String,
    pub kind: FilterKind,
    /// In order. The rank after the last stands for a missing value.
    pub values: Vec<String>,
    /// So many values in a row share their bits in `clusters`.
    pub run: usize,
    /// For each run, a bit for each cluster in which one of its values occurs, in whole bytes.
    pub clusters: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilterKind {
    String,
    Number,
    Boolean,
}

impl Library {
    /// A part that has matrices of these shapes, and is yet to be written.
    pub(crate) fn new_part(part: Part, code: Code, shapes: Vec<(usize, usize)>) -> Self {
        let is_clusters = part == Part::Clusters;
        let prefix = if is_clusters { "cluster" } else { part.name() };
        let entry = |(&(rows, cols), number): (&(usize, usize), usize)| Entry {
            name: format!("{prefix}-{number}"),
            rows,
            cols,
            labels: Labels::default(),
            order: None,
            scaling: Scaling::default(),
        };
        let is_in_bytes = is_clusters && code.k == 1 && code.field().width() == Width::Quarter;
        Self {
            id: Id::default(),
            side: Side::Right,
            left_of: None,
            numbers: if is_clusters { NumberKind::Integer } else { NumberKind::Modular },
            limbs: Limbs::ONE,
            rows: shapes.iter().map(|&(rows, _)| rows).max().unwrap_or(0),
            cols: shapes.iter().map(|&(_, cols)| cols).max().unwrap_or(0),
            balance: None,
            matrices: shapes.iter().zip(1..).map(entry).collect(),
            digests: vec![Digest::default(); code.servers()],
            stored_width: if is_in_bytes { Width::Byte } else { code.field().width() },
            part: Some(part),
            earlier_parts: [].into(),
            index: None,
            seal: None,
            keys: None,
            code,
        }
    }

    /// Makes it the last part of an index.
    pub(crate) fn set_index(&mut self, layout: IndexLayout, earlier_parts: Vec<Self>) {
        self.index = Some(Arc::new(layout));
        self.earlier_parts = earlier_parts.into();
    }

    /// What it is of an index, if it is a part of one.
    pub(crate) fn part_name(&self) -> Option<Part> {
        match self.part {
            None if self.index.is_some() => Some(Part::Clusters),
            None if self.looks_like_pages() => Some(Part::Pages),
            named => named,
        }
    }

    /// Whether it is a part of an index that others must follow.
    pub(crate) fn is_earlier_part(&self) -> bool {
        !self.is_index() && self.part_name().is_some()
    }

    pub(crate) fn find_part(&self, part: Part) -> Option<&Self> {
        self.parts().find(|library| library.part_name() == Some(part))
    }
}

/// The code of the parts that hold bytes, for an index whose servers have this code.
pub fn code_for_bytes(like: &Code) -> crate::Result<Code> {
    let field = Precision::Quarter.field(&[])?;
    // With K bands of columns, the K slots of `lean` together give no more than what is read.
    Ok(Code::new(field, like.points.clone(), like.k)?.with_column_bands(like.k)?)
}
