//! Format version 1, as `docs/formats.md` gives it.
//!
//! These declarations are the format: the order of their fields and variants fixes the bytes, and
//! their names are the keys in JSON. A library's id is a hash of them. They never change.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::versions::Original;
use super::{Digest, Id};

pub const VERSION: u16 = 1;

/// The bytes of every element.
pub const ELEMENT_BYTES: usize = 8;

impl Original for Arithmetic {}
impl Original for Header {}
impl Original for ShardHeader {}
impl Original for QueryHeader {}
impl Original for ResponseHeader {}
impl Original for TableHeader {}
impl Original for Ticket {}
impl Original for Manifest {}

/// A frame's field. In binary it is only the modulus in the frame's prefix.
#[derive(Serialize, Deserialize)]
pub struct Arithmetic {
    pub prime: u64,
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
pub struct ShardHeader {
    pub library: Id,
    pub server: usize,
    pub point: u64,
    pub side: Side,
    pub k: usize,
    pub matrices: usize,
    pub rows: usize,
    pub cols: usize,
}

#[derive(Serialize, Deserialize)]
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
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ResponseHeader {
    pub id: Id,
    pub token: Id,
    pub server: usize,
    pub rows: usize,
    pub cols: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TableHeader {
    pub server: usize,
    pub left: ShardHeader,
    pub right: ShardHeader,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Form {
    pub scheme: Scheme,
    pub shape: Shape,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scheme {
    pub strategy: Strategy,
    pub setting: Setting,
    pub split: [usize; 2],
    pub degrees: Option<Degrees>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Setting {
    pub problem: Problem,
    pub k: usize,
    pub secrecy: usize,
    pub privacy: usize,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Degrees {
    pub left: Vec<usize>,
    pub right: Vec<usize>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shape {
    pub rows: usize,
    pub inner: usize,
    pub cols: usize,
    pub matrices: usize,
    pub left_matrices: usize,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    Right,
    Left,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MaskSource {
    Fresh,
    Given,
    InsecureSeed,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Strategy {
    Compact,
    Wide,
    Lookup,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Problem {
    Own,
    Stored,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NumberKind {
    Modular,
    Integer,
    Real,
}

/// The annex of a ticket's frame. Picks count from 1.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ticket {
    pub id: Id,
    pub prime: u64,
    pub library: Id,
    pub left_library: Option<Id>,
    pub pick: usize,
    pub left_pick: Option<usize>,
    pub form: Form,
    pub liars: usize,
    pub points: Vec<u64>,
    pub tokens: Vec<Id>,
    pub readout: Readout,
    pub labels: Labels,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Readout {
    pub kind: NumberKind,
    pub limbs: Limbs,
    pub rows: usize,
    pub cols: usize,
    pub row_scales: Vec<Option<i16>>,
    pub col_scales: Vec<Option<i16>>,
    pub scaled_error: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Limbs {
    pub count: usize,
    pub bits: u32,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Labels {
    pub rows: Option<Vec<String>>,
    pub cols: Option<Vec<String>>,
    pub corner: Option<String>,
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
    pub prime: u64,
    pub servers: usize,
    pub k: usize,
    pub points: Vec<u64>,
    pub numbers: NumberKind,
    pub limbs: Limbs,
    pub rows: usize,
    pub cols: usize,
    pub balance: Option<Vec<Option<i16>>>,
    /// Shared, so that going from one version's layout to another's copies none of them.
    pub matrices: Arc<Vec<Entry>>,
    pub digests: Vec<Digest>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ManifestTag {
    Manifest,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub name: String,
    pub rows: usize,
    pub cols: usize,
    pub labels: Labels,
    pub order: Option<Vec<usize>>,
    pub scaling: Scaling,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scaling {
    pub scales: Vec<Option<i16>>,
    pub balance: Option<Vec<Option<i16>>>,
    pub norm: f64,
    pub rounding: f64,
    pub largest: u64,
    pub sum: u64,
    pub length: u64,
}
