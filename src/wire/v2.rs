//! Format version 2, as `docs/formats.md` gives it. A file uses it only if version 1 cannot hold it.
//!
//! These declarations are the format, as those of version 1 are. What did not change is version 1's.

use serde::{Deserialize, Serialize};

use super::convert::{frame_header, mirror};
use super::json::{JsonOnly, one_or_many};
use super::v1::{Degrees, Entry, Labels, Limbs, ManifestTag, MaskSource, Readout, Shape, Side};
use super::{Digest, Id};
use crate::{quantize, strategy};

pub const VERSION: u16 = 2;

/// What comes before the header of every kind.
#[derive(Serialize, Deserialize)]
pub struct Arithmetic {
    pub primes: Vec<u64>,
    pub element_bytes: usize,
}

frame_header!();

mirror! { struct ShardHeader = super::ShardHeader {
    library: Id, server: usize, point: u64, side: Side, k: usize, column_bands: usize,
    matrices: usize, rows: usize, cols: usize
} }
mirror! { struct QueryHeader = super::QueryHeader {
    id: Id, token: Id, server: usize, point: u64, servers: usize,
    library: Id, left_library: Option<Id>, masks: MaskSource, #[serde(rename = "form")] spec: Form,
    anchors: Vec<u64>
} }
mirror! { struct ResponseHeader = super::ResponseHeader {
    id: Id, token: Id, server: usize, rows: usize, cols: usize, slot_count: Option<usize>
} }
mirror! { struct TableHeader = super::TableHeader {
    server: usize, left: ShardHeader, right: ShardHeader
} }

mirror! { struct Form = strategy::QuerySpec { scheme: Scheme, shape: Shape, slots: Slots } }
mirror! { struct Slots = strategy::Slots { selections: usize, stride: usize, left_factors: usize } }
mirror! { struct Scheme = strategy::Scheme {
    strategy: Strategy, setting: Setting, split: [usize; 2], degrees: Option<Degrees>
} }
mirror! { struct Setting = strategy::Setting {
    problem: Problem, k: usize, column_bands: usize, secrecy: usize, privacy: usize
} }

mirror! { enum Strategy = strategy::Strategy { Compact, Wide, Lookup, Lean } }
mirror! { enum Problem = strategy::Problem { Own, Stored, Fetch } }
mirror! { enum NumberKind = quantize::NumberKind { Modular, Integer, Real, Bytes } }

/// The annex of a ticket's frame. Picks count from 1.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ticket {
    pub id: Id,
    #[serde(alias = "prime", deserialize_with = "one_or_many")]
    pub primes: Vec<u64>,
    #[serde(default)]
    pub modulus: JsonOnly,
    pub element_bytes: usize,
    pub library: Id,
    pub left_library: Option<Id>,
    #[serde(alias = "pick", deserialize_with = "one_or_many")]
    pub picks: Vec<usize>,
    pub left_pick: Option<usize>,
    pub form: Form,
    pub liars: usize,
    pub points: Vec<u64>,
    pub tokens: Vec<Id>,
    pub readouts: Vec<Readout>,
    pub labels: Labels,
    /// For a fetch, in place of the readouts: the library with only the picks in it.
    pub fetched: Option<Manifest>,
    pub check: Option<Check>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Check {
    pub secrets: Vec<Vec<u64>>,
    pub queries: Vec<Id>,
    pub awaited: usize,
}

/// `library.json`, and the annex of each of its shards.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    pub kind: ManifestTag,
    pub version: u16,
    pub id: Id,
    pub side: Side,
    pub left_of: Option<Id>,
    #[serde(alias = "prime", deserialize_with = "one_or_many")]
    pub primes: Vec<u64>,
    #[serde(default)]
    pub modulus: JsonOnly,
    pub element_bytes: usize,
    pub servers: usize,
    pub k: usize,
    pub column_bands: usize,
    pub points: Vec<u64>,
    pub numbers: NumberKind,
    pub limbs: Limbs,
    pub rows: usize,
    pub cols: usize,
    pub balance: Option<Vec<Option<i16>>>,
    pub matrices: Vec<Entry>,
    pub records: Vec<Record>,
    pub digests: Vec<Digest>,
    pub index: Option<Index>,
}

/// What a library of clusters needs to be searched. Its pages are a second library, of records.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Index {
    pub metric: Metric,
    /// What a stored 1 stands for.
    pub unit: f64,
    /// The names of a vector's entries.
    pub features: Option<Vec<String>>,
    pub centroids: Vec<Vec<i16>>,
    pub has_records: bool,
    pub page_bytes: usize,
    /// With the clusters' vectors counted in order from 0, the first on each page.
    pub page_starts: Vec<usize>,
    pub page_digests: Vec<Digest>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Metric {
    Cosine,
    Dot,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Record {
    pub name: String,
    pub bytes: usize,
}
