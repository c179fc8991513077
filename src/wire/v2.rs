//! Format version 2, as `docs/formats.md` gives it. A file uses it only if version 1 cannot hold it.
//!
//! These declarations are the format, as those of version 1 are. What did not change is version 1's.
//! After the declarations come the conversions from and to version 1.

use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value};

use super::json::{JsonError, JsonOnly, one_or_many, parse, spelled_out};
pub use super::v1::{
    Degrees, Entry, Labels, Limbs, ManifestTag, MaskSource, NumberKind as ReadoutKind, Readout,
    Scaling, Shape, Side,
};
use super::versions::Versioned;
use super::{Digest, FormatError, Id, codec, v1};

pub const VERSION: u16 = 2;

/// A frame's field, which comes before the header of every kind.
#[derive(Serialize, Deserialize)]
pub struct Arithmetic {
    pub primes: Vec<u64>,
    pub element_bytes: usize,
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

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ShardHeader {
    pub library: Id,
    pub server: usize,
    pub point: u64,
    pub side: Side,
    pub k: usize,
    pub column_bands: usize,
    pub matrices: usize,
    pub rows: usize,
    pub cols: usize,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct QueryHeader {
    pub id: Id,
    pub token: Id,
    pub server: usize,
    pub point: u64,
    pub servers: usize,
    pub library: Id,
    pub left_library: Option<Id>,
    pub masks: MaskSource,
    pub form: Form,
    pub anchors: Vec<u64>,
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
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TableHeader {
    pub server: usize,
    pub left: ShardHeader,
    pub right: ShardHeader,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Form {
    pub scheme: Scheme,
    pub shape: Shape,
    pub slots: Slots,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Slots {
    pub selections: usize,
    pub stride: usize,
    pub left_factors: usize,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scheme {
    pub strategy: Strategy,
    pub setting: Setting,
    pub split: [usize; 2],
    pub degrees: Option<Degrees>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Setting {
    pub problem: Problem,
    pub k: usize,
    pub column_bands: usize,
    pub secrecy: usize,
    pub privacy: usize,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Strategy {
    Compact,
    Wide,
    Lookup,
    Lean,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Problem {
    Own,
    Stored,
    Fetch,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NumberKind {
    Modular,
    Integer,
    Real,
    Bytes,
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
    pub fetched: Option<Manifest>,
    pub check: Option<Check>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Check {
    pub secrets: Vec<Vec<u64>>,
    pub queries: Vec<Id>,
    pub awaited: usize,
}

/// `library.json`, and the annex of each of its shards.
#[derive(Clone, Serialize, Deserialize)]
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
    pub matrices: Arc<Vec<Entry>>,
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

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Record {
    pub name: String,
    pub bytes: usize,
}

/// The slots of every query of version 1.
const ONE_SLOT: Slots = Slots { selections: 1, stride: 1, left_factors: 1 };

/// The one prime of a field that version 1 can hold.
fn plain_prime(primes: &[u64], element_bytes: usize) -> Option<u64> {
    match primes {
        &[prime] if element_bytes == v1::ELEMENT_BYTES => Some(prime),
        _ => None,
    }
}

impl Versioned for Arithmetic {
    const VERSION: u16 = VERSION;
    type Previous = v1::Arithmetic;

    fn upgrade(old: v1::Arithmetic) -> Self {
        Self { primes: vec![old.prime], element_bytes: v1::ELEMENT_BYTES }
    }

    fn downgrade(&self) -> Option<v1::Arithmetic> {
        Some(v1::Arithmetic { prime: plain_prime(&self.primes, self.element_bytes)? })
    }

    fn serialize_json<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        spelled_out(self).serialize(serializer)
    }
}

/// The arithmetic shares its place with a header, and in version 1 takes none of it.
impl Arithmetic {
    /// The bytes that start a header of this version.
    pub fn encode_start(&self, version: u16) -> Vec<u8> {
        if version < VERSION { Vec::new() } else { codec::encode(self) }
    }

    /// Reads the start of a header, and gives the rest. `modulus` is that of the frame's prefix.
    pub fn decode_start(
        version: u16,
        modulus: u64,
        header: &[u8],
    ) -> Result<(Self, &[u8]), FormatError> {
        if version < VERSION {
            return Ok((Self::upgrade(v1::Arithmetic { prime: modulus }), header));
        }
        codec::decode_start(header)
    }

    /// Removes its keys from a frame's JSON. Version 1 ignores those that it does not have.
    pub fn take_from(version: u16, object: &mut Map<String, Value>) -> Result<Self, JsonError> {
        object.remove("modulus");
        let primes = object.remove("primes");
        let element_bytes = object.remove("element_bytes");
        let prime = object.remove("prime").and_then(|prime| prime.as_u64());
        let prime = prime.ok_or_else(|| JsonError::Missing("prime".into()));
        if version < VERSION {
            return Ok(Self::upgrade(v1::Arithmetic { prime: prime? }));
        }

        let primes = match primes {
            Some(primes) => parse(primes)?,
            None => vec![prime?],
        };
        let element_bytes = match element_bytes {
            Some(element_bytes) => parse(element_bytes)?,
            None => v1::ELEMENT_BYTES,
        };
        Ok(Self { primes, element_bytes })
    }
}

impl Versioned for Header {
    const VERSION: u16 = VERSION;
    type Previous = v1::Header;

    fn upgrade(old: v1::Header) -> Self {
        match old {
            v1::Header::Shard(shard) => Self::Shard(ShardHeader::upgrade(shard)),
            v1::Header::Query(query) => Self::Query(QueryHeader::upgrade(query)),
            v1::Header::Response(response) => Self::Response(ResponseHeader::upgrade(response)),
            v1::Header::Ticket => Self::Ticket,
            v1::Header::Table(table) => Self::Table(TableHeader::upgrade(table)),
        }
    }

    fn downgrade(&self) -> Option<v1::Header> {
        match self {
            Self::Shard(shard) => shard.downgrade().map(v1::Header::Shard),
            Self::Query(query) => query.downgrade().map(v1::Header::Query),
            Self::Response(response) => response.downgrade().map(v1::Header::Response),
            Self::Ticket => Some(v1::Header::Ticket),
            Self::Table(table) => table.downgrade().map(v1::Header::Table),
        }
    }
}

impl Versioned for ShardHeader {
    const VERSION: u16 = VERSION;
    type Previous = v1::ShardHeader;

    fn upgrade(old: v1::ShardHeader) -> Self {
        let v1::ShardHeader { library, server, point, side, k, matrices, rows, cols } = old;
        Self { library, server, point, side, k, column_bands: 1, matrices, rows, cols }
    }

    fn downgrade(&self) -> Option<v1::ShardHeader> {
        let Self { library, server, point, side, k, column_bands, matrices, rows, cols } = *self;
        if column_bands != 1 {
            return None;
        }
        Some(v1::ShardHeader { library, server, point, side, k, matrices, rows, cols })
    }
}

impl Versioned for QueryHeader {
    const VERSION: u16 = VERSION;
    type Previous = v1::QueryHeader;

    fn upgrade(old: v1::QueryHeader) -> Self {
        Self {
            id: old.id,
            token: old.token,
            server: old.server,
            point: old.point,
            servers: old.servers,
            library: old.library,
            left_library: old.left_library,
            masks: old.masks,
            form: Form::upgrade(old.form),
            anchors: Vec::new(),
        }
    }

    fn downgrade(&self) -> Option<v1::QueryHeader> {
        if !self.anchors.is_empty() {
            return None;
        }
        Some(v1::QueryHeader {
            id: self.id,
            token: self.token,
            server: self.server,
            point: self.point,
            servers: self.servers,
            library: self.library,
            left_library: self.left_library,
            masks: self.masks,
            form: self.form.downgrade()?,
        })
    }
}

impl Versioned for ResponseHeader {
    const VERSION: u16 = VERSION;
    type Previous = v1::ResponseHeader;

    fn upgrade(old: v1::ResponseHeader) -> Self {
        let v1::ResponseHeader { id, token, server, rows, cols } = old;
        Self { id, token, server, rows, cols, slot_count: None }
    }

    fn downgrade(&self) -> Option<v1::ResponseHeader> {
        let Self { id, token, server, rows, cols, slot_count } = *self;
        if slot_count.is_some() {
            return None;
        }
        Some(v1::ResponseHeader { id, token, server, rows, cols })
    }
}

impl Versioned for TableHeader {
    const VERSION: u16 = VERSION;
    type Previous = v1::TableHeader;

    fn upgrade(old: v1::TableHeader) -> Self {
        Self {
            server: old.server,
            left: ShardHeader::upgrade(old.left),
            right: ShardHeader::upgrade(old.right),
        }
    }

    fn downgrade(&self) -> Option<v1::TableHeader> {
        Some(v1::TableHeader {
            server: self.server,
            left: self.left.downgrade()?,
            right: self.right.downgrade()?,
        })
    }
}

impl Form {
    fn upgrade(old: v1::Form) -> Self {
        let v1::Scheme { strategy, setting, split, degrees } = old.scheme;
        let strategy = match strategy {
            v1::Strategy::Compact => Strategy::Compact,
            v1::Strategy::Wide => Strategy::Wide,
            v1::Strategy::Lookup => Strategy::Lookup,
        };
        let scheme = Scheme { strategy, setting: Setting::upgrade(setting), split, degrees };
        Self { scheme, shape: old.shape, slots: ONE_SLOT }
    }

    fn downgrade(&self) -> Option<v1::Form> {
        if self.slots != ONE_SLOT {
            return None;
        }
        let strategy = match self.scheme.strategy {
            Strategy::Compact => v1::Strategy::Compact,
            Strategy::Wide => v1::Strategy::Wide,
            Strategy::Lookup => v1::Strategy::Lookup,
            Strategy::Lean => return None,
        };
        let scheme = v1::Scheme {
            strategy,
            setting: self.scheme.setting.downgrade()?,
            split: self.scheme.split,
            degrees: self.scheme.degrees.clone(),
        };
        Some(v1::Form { scheme, shape: self.shape })
    }
}

impl Setting {
    fn upgrade(old: v1::Setting) -> Self {
        let v1::Setting { problem, k, secrecy, privacy } = old;
        let problem = match problem {
            v1::Problem::Own => Problem::Own,
            v1::Problem::Stored => Problem::Stored,
        };
        Self { problem, k, column_bands: 1, secrecy, privacy }
    }

    fn downgrade(&self) -> Option<v1::Setting> {
        let Self { problem, k, column_bands, secrecy, privacy } = *self;
        if column_bands != 1 {
            return None;
        }
        let problem = match problem {
            Problem::Own => v1::Problem::Own,
            Problem::Stored => v1::Problem::Stored,
            Problem::Fetch => return None,
        };
        Some(v1::Setting { problem, k, secrecy, privacy })
    }
}

impl Versioned for Ticket {
    const VERSION: u16 = VERSION;
    type Previous = v1::Ticket;

    fn upgrade(old: v1::Ticket) -> Self {
        Self {
            id: old.id,
            primes: vec![old.prime],
            modulus: JsonOnly,
            element_bytes: v1::ELEMENT_BYTES,
            library: old.library,
            left_library: old.left_library,
            picks: vec![old.pick],
            left_pick: old.left_pick,
            form: Form::upgrade(old.form),
            liars: old.liars,
            points: old.points,
            tokens: old.tokens,
            readouts: vec![old.readout],
            labels: old.labels,
            fetched: None,
            check: None,
        }
    }

    fn downgrade(&self) -> Option<v1::Ticket> {
        let &[pick] = self.picks.as_slice() else { return None };
        let [readout] = self.readouts.as_slice() else { return None };
        if self.fetched.is_some() || self.check.is_some() {
            return None;
        }
        Some(v1::Ticket {
            id: self.id,
            prime: plain_prime(&self.primes, self.element_bytes)?,
            library: self.library,
            left_library: self.left_library,
            pick,
            left_pick: self.left_pick,
            form: self.form.downgrade()?,
            liars: self.liars,
            points: self.points.clone(),
            tokens: self.tokens.clone(),
            readout: readout.clone(),
            labels: self.labels.clone(),
        })
    }

    fn serialize_json<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        spelled_out(self).serialize(serializer)
    }
}

impl Versioned for Manifest {
    const VERSION: u16 = VERSION;
    type Previous = v1::Manifest;

    /// `version` stays what the file says, for the reader to check.
    fn upgrade(old: v1::Manifest) -> Self {
        let numbers = match old.numbers {
            v1::NumberKind::Modular => NumberKind::Modular,
            v1::NumberKind::Integer => NumberKind::Integer,
            v1::NumberKind::Real => NumberKind::Real,
        };
        Self {
            kind: old.kind,
            version: old.version,
            id: old.id,
            side: old.side,
            left_of: old.left_of,
            primes: vec![old.prime],
            modulus: JsonOnly,
            element_bytes: v1::ELEMENT_BYTES,
            servers: old.servers,
            k: old.k,
            column_bands: 1,
            points: old.points,
            numbers,
            limbs: old.limbs,
            rows: old.rows,
            cols: old.cols,
            balance: old.balance,
            matrices: old.matrices,
            records: Vec::new(),
            digests: old.digests,
            index: None,
        }
    }

    fn downgrade(&self) -> Option<v1::Manifest> {
        if self.column_bands != 1 || self.index.is_some() {
            return None;
        }
        let numbers = match self.numbers {
            NumberKind::Modular => v1::NumberKind::Modular,
            NumberKind::Integer => v1::NumberKind::Integer,
            NumberKind::Real => v1::NumberKind::Real,
            // Only these libraries have `records`.
            NumberKind::Bytes => return None,
        };
        Some(v1::Manifest {
            kind: self.kind,
            version: v1::VERSION,
            id: self.id,
            side: self.side,
            left_of: self.left_of,
            prime: plain_prime(&self.primes, self.element_bytes)?,
            servers: self.servers,
            k: self.k,
            points: self.points.clone(),
            numbers,
            limbs: self.limbs,
            rows: self.rows,
            cols: self.cols,
            balance: self.balance.clone(),
            matrices: self.matrices.clone(),
            digests: self.digests.clone(),
        })
    }

    fn serialize_json<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        spelled_out(self).serialize(serializer)
    }
}
