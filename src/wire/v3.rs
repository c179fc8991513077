//! Format version 3, as `docs/formats.md` gives it. An index always uses it, and any other file only
//! if version 2 cannot hold it.
//!
//! These declarations are the format, as those of the earlier versions are. What did not change is
//! theirs. After the declarations come the conversions from and to version 2.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::{Map, Value};

use super::json::{JsonError, JsonOnly, one_or_many, parse, spelled_out};
pub use super::v2::{
    Check, Degrees, Entry, Form, Labels, Limbs, ManifestTag, MaskSource, NumberKind, Problem,
    QueryHeader, Readout, ReadoutKind, Record, Scaling, Scheme, Setting, Shape, ShardHeader, Side,
    Slots, Strategy, TableHeader,
};
use super::versions::Versioned;
use super::{Digest, FormatError, Id, codec, v2};

pub const VERSION: u16 = 3;

/// A frame's field, which comes before the header of every kind.
#[derive(Serialize, Deserialize)]
pub struct Arithmetic {
    pub primes: Vec<u64>,
    pub element_bytes: usize,
    /// The bytes that an element takes in this frame: `element_bytes`, or in a shard 1.
    pub stored_bytes: usize,
}

/// A header in JSON. In binary the kind is in the frame's prefix, and the content stands alone.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Header {
    Shard(ShardHeader),
    Query(QueryHeader),
    Response(ResponseHeader),
    Ticket,
    Table(TableHeader),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ResponseHeader {
    pub id: Id,
    pub token: Id,
    pub server: usize,
    pub rows: usize,
    pub cols: usize,
    pub slot_count: Option<usize>,
    /// If it is from one slice of the shard: its number from 1, and how many there are.
    pub slice: Option<[usize; 2]>,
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
    pub stored_bytes: usize,
    pub servers: usize,
    pub k: usize,
    pub column_bands: usize,
    pub points: Vec<u64>,
    pub numbers: NumberKind,
    pub limbs: Limbs,
    pub rows: usize,
    pub cols: usize,
    pub balance: Option<Vec<Option<i16>>>,
    /// The scaling of every matrix, none of which then has its own.
    pub scaling: Option<Scaling>,
    #[serde(with = "brief_entries")]
    pub matrices: Arc<Vec<Entry>>,
    pub records: Vec<Record>,
    pub digests: Vec<Digest>,
    /// The part of an index that these matrices are.
    pub part: Option<PartName>,
    /// The parts before it in a server's file.
    pub parts: Vec<Part>,
    pub model: Option<String>,
    pub index: Option<Index>,
    pub sealed: Option<Sealed>,
    /// Only a manifest that was upgraded has this, and it is written in version 2 again.
    #[serde(skip)]
    pub paged_index: Option<v2::Index>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PartName {
    Records,
    Keys,
    Addresses,
    Clusters,
}

/// A library of so many matrices of residues, all of one shape.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Part {
    pub name: PartName,
    pub matrices: usize,
    pub rows: usize,
    pub cols: usize,
    pub digests: Vec<Digest>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Index {
    pub metric: Metric,
    /// What a 1 stands for in the vectors that `restore` gives.
    pub unit: f64,
    pub features: Option<Vec<String>>,
    pub has_records: bool,
    pub has_documents: bool,
    pub id_field: Option<String>,
    pub vector_field: Option<String>,
    pub count: usize,
    pub next_row: usize,
    pub changes: usize,
    pub longest_id: usize,
    pub longest_record: usize,
    pub max_bytes: usize,
    pub keys: Option<Keys>,
    pub vectors: Option<Vectors>,
    pub filters: Vec<Filter>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Metric {
    Cosine,
    Dot,
    L2,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Precision {
    Quarter,
    Half,
    Single,
    Double,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    pub salt: u32,
    pub buckets: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Vectors {
    pub width: usize,
    pub precision: Precision,
    pub scale: f64,
    pub by_distance: bool,
    pub longest_residual: f64,
    /// A float64 and a float32 for each entry.
    pub mean: Blob,
    pub spreads: Blob,
    /// Four bits for each entry of each cluster.
    pub centroids: Blob,
    /// Each of these has a float32 for each cluster, or is empty where the metric has no use for it.
    pub centroid_scales: Blob,
    pub steps: Blob,
    pub radii: Blob,
    pub tag_offsets: Blob,
    pub tag_steps: Blob,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    pub field: String,
    pub kind: FilterKind,
    pub values: Vec<String>,
    pub run: usize,
    /// For each run of values, a bit for each cluster.
    pub clusters: Blob,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FilterKind {
    String,
    Number,
    Boolean,
}

/// The manifest of a secret library, encrypted. The fields beside it then show only padded sizes.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sealed {
    pub salt: Blob,
    pub key_check: Blob,
    /// How many there are. The manifest lists none.
    pub matrices: usize,
    pub ciphertext: Blob,
}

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
    pub fetched: Option<v2::Manifest>,
    pub check: Option<Check>,
    pub pads: Option<Pads>,
}

/// What it takes, beside the key, to get a secret library's pads off the products.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pads {
    pub salt: Blob,
    pub key_check: Blob,
    pub part: Option<PartName>,
    /// Each one's rows, as elements of the field.
    pub left_factors: Vec<Vec<Vec<u64>>>,
}

/// Bytes, which JSON has in Base64.
pub struct Blob(pub Vec<u8>);

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(&BASE64_STANDARD.encode(&self.0))
        } else {
            serializer.serialize_bytes(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Vec::deserialize(deserializer).map(Self);
        }
        let text = String::deserialize(deserializer)?;
        BASE64_STANDARD.decode(text).map(Self).map_err(de::Error::custom)
    }
}

impl Scaling {
    /// What a matrix has in place of a scaling of its own.
    pub const BLANK: Self = Self {
        scales: Vec::new(),
        balance: None,
        norm: 0.0,
        rounding: 0.0,
        largest: 0,
        sum: 0,
        length: 0,
    };

    pub fn is_blank(&self) -> bool {
        codec::encode(self) == codec::encode(&Self::BLANK)
    }
}

/// In JSON, a matrix leaves out the keys in which it has nothing.
mod brief_entries {
    use super::*;

    #[derive(Serialize, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct BriefEntry {
        name: String,
        rows: usize,
        cols: usize,
        #[serde(skip_serializing_if = "Option::is_none")]
        labels: Option<Labels>,
        #[serde(skip_serializing_if = "Option::is_none")]
        order: Option<Vec<usize>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        scaling: Option<Scaling>,
    }

    pub fn serialize<S: Serializer>(entries: &[Entry], serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return entries.serialize(serializer);
        }
        let no_labels = codec::encode(&Labels::default());
        serializer.collect_seq(entries.iter().cloned().map(|entry| BriefEntry {
            name: entry.name,
            rows: entry.rows,
            cols: entry.cols,
            labels: Some(entry.labels).filter(|labels| codec::encode(labels) != no_labels),
            order: entry.order,
            scaling: Some(entry.scaling).filter(|scaling| !scaling.is_blank()),
        }))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Arc<Vec<Entry>>, D::Error> {
        if !from.is_human_readable() {
            return Arc::deserialize(from);
        }
        let in_full = |brief: BriefEntry| Entry {
            name: brief.name,
            rows: brief.rows,
            cols: brief.cols,
            labels: brief.labels.unwrap_or_default(),
            order: brief.order,
            scaling: brief.scaling.unwrap_or(Scaling::BLANK),
        };
        Ok(Arc::new(Vec::deserialize(from)?.into_iter().map(in_full).collect()))
    }
}

impl Versioned for Arithmetic {
    const VERSION: u16 = VERSION;
    type Previous = v2::Arithmetic;

    fn upgrade(old: v2::Arithmetic) -> Self {
        let v2::Arithmetic { primes, element_bytes } = old;
        Self { primes, element_bytes, stored_bytes: element_bytes }
    }

    fn downgrade(&self) -> Option<v2::Arithmetic> {
        (self.stored_bytes == self.element_bytes).then(|| self.of_field())
    }

    fn serialize_json<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        spelled_out(self).serialize(serializer)
    }
}

impl Arithmetic {
    fn of_field(&self) -> v2::Arithmetic {
        v2::Arithmetic { primes: self.primes.clone(), element_bytes: self.element_bytes }
    }

    /// The bytes that start a header of this version.
    pub fn encode_start(&self, version: u16) -> Vec<u8> {
        if version < VERSION { self.of_field().encode_start(version) } else { codec::encode(self) }
    }

    /// Reads the start of a header, and gives the rest. `modulus` is that of the frame's prefix.
    pub fn decode_start(
        version: u16,
        modulus: u64,
        header: &[u8],
    ) -> Result<(Self, &[u8]), FormatError> {
        if version < VERSION {
            let (old, rest) = v2::Arithmetic::decode_start(version, modulus, header)?;
            return Ok((Self::upgrade(old), rest));
        }
        codec::decode_start(header)
    }

    /// Removes its keys from a frame's JSON.
    pub fn take_from(version: u16, object: &mut Map<String, Value>) -> Result<Self, JsonError> {
        let mut arithmetic = Self::upgrade(v2::Arithmetic::take_from(version, object)?);
        if version >= VERSION
            && let Some(stored_bytes) = object.remove("stored_bytes")
        {
            arithmetic.stored_bytes = parse(stored_bytes)?;
        }
        Ok(arithmetic)
    }
}

impl Versioned for Header {
    const VERSION: u16 = VERSION;
    type Previous = v2::Header;

    fn upgrade(old: v2::Header) -> Self {
        match old {
            v2::Header::Shard(shard) => Self::Shard(shard),
            v2::Header::Query(query) => Self::Query(query),
            v2::Header::Response(response) => Self::Response(ResponseHeader::upgrade(response)),
            v2::Header::Ticket => Self::Ticket,
            v2::Header::Table(table) => Self::Table(table),
        }
    }

    fn downgrade(&self) -> Option<v2::Header> {
        Some(match self {
            Self::Shard(shard) => v2::Header::Shard(shard.clone()),
            Self::Query(query) => v2::Header::Query(query.clone()),
            Self::Response(response) => v2::Header::Response(response.downgrade()?),
            Self::Ticket => v2::Header::Ticket,
            Self::Table(table) => v2::Header::Table(table.clone()),
        })
    }
}

impl Versioned for ResponseHeader {
    const VERSION: u16 = VERSION;
    type Previous = v2::ResponseHeader;

    fn upgrade(old: v2::ResponseHeader) -> Self {
        let v2::ResponseHeader { id, token, server, rows, cols, slot_count } = old;
        Self { id, token, server, rows, cols, slot_count, slice: None }
    }

    fn downgrade(&self) -> Option<v2::ResponseHeader> {
        let Self { id, token, server, rows, cols, slot_count, slice } = *self;
        slice.is_none().then_some(v2::ResponseHeader { id, token, server, rows, cols, slot_count })
    }
}

impl Versioned for Manifest {
    const VERSION: u16 = VERSION;
    type Previous = v2::Manifest;

    /// `version` stays what the file says, for the reader to check.
    fn upgrade(old: v2::Manifest) -> Self {
        Self {
            kind: old.kind,
            version: old.version,
            id: old.id,
            side: old.side,
            left_of: old.left_of,
            primes: old.primes,
            modulus: JsonOnly,
            element_bytes: old.element_bytes,
            stored_bytes: old.element_bytes,
            servers: old.servers,
            k: old.k,
            column_bands: old.column_bands,
            points: old.points,
            numbers: old.numbers,
            limbs: old.limbs,
            rows: old.rows,
            cols: old.cols,
            balance: old.balance,
            scaling: None,
            matrices: old.matrices,
            records: old.records,
            digests: old.digests,
            part: None,
            parts: Vec::new(),
            model: None,
            index: None,
            sealed: None,
            paged_index: old.index,
        }
    }

    fn downgrade(&self) -> Option<v2::Manifest> {
        let has_nothing_new = self.stored_bytes == self.element_bytes
            && self.scaling.is_none()
            && self.part.is_none()
            && self.parts.is_empty()
            && self.model.is_none()
            && self.index.is_none()
            && self.sealed.is_none();
        has_nothing_new.then(|| v2::Manifest {
            kind: self.kind,
            version: v2::VERSION,
            id: self.id,
            side: self.side,
            left_of: self.left_of,
            primes: self.primes.clone(),
            modulus: JsonOnly,
            element_bytes: self.element_bytes,
            servers: self.servers,
            k: self.k,
            column_bands: self.column_bands,
            points: self.points.clone(),
            numbers: self.numbers,
            limbs: self.limbs,
            rows: self.rows,
            cols: self.cols,
            balance: self.balance.clone(),
            matrices: self.matrices.clone(),
            records: self.records.clone(),
            digests: self.digests.clone(),
            index: self.paged_index.clone(),
        })
    }

    fn serialize_json<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        spelled_out(self).serialize(serializer)
    }
}

impl Versioned for Ticket {
    const VERSION: u16 = VERSION;
    type Previous = v2::Ticket;

    fn upgrade(old: v2::Ticket) -> Self {
        Self {
            id: old.id,
            primes: old.primes,
            element_bytes: old.element_bytes,
            library: old.library,
            left_library: old.left_library,
            picks: old.picks,
            left_pick: old.left_pick,
            form: old.form,
            liars: old.liars,
            points: old.points,
            tokens: old.tokens,
            readouts: old.readouts,
            labels: old.labels,
            fetched: old.fetched,
            check: old.check,
            modulus: JsonOnly,
            pads: None,
        }
    }

    fn downgrade(&self) -> Option<v2::Ticket> {
        self.pads.is_none().then(|| v2::Ticket {
            id: self.id,
            primes: self.primes.clone(),
            element_bytes: self.element_bytes,
            library: self.library,
            left_library: self.left_library,
            picks: self.picks.clone(),
            left_pick: self.left_pick,
            form: self.form.clone(),
            liars: self.liars,
            points: self.points.clone(),
            tokens: self.tokens.clone(),
            readouts: self.readouts.clone(),
            labels: self.labels.clone(),
            fetched: self.fetched.clone(),
            check: self.check.clone(),
            modulus: JsonOnly,
        })
    }

    fn serialize_json<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        spelled_out(self).serialize(serializer)
    }
}
