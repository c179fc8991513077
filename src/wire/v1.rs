//! Format version 1, as `docs/formats.md` gives it.
//!
//! These declarations are the format: the order of their fields and variants fixes the bytes, and
//! their names are the keys in JSON. A library's id is a hash of them. They never change.

use serde::{Deserialize, Serialize};

use super::convert::{convert, frame_header, mirror};
use super::{Digest, FrameKind, Id};
use crate::{quantize, reed_solomon, strategy};

pub const VERSION: u16 = 1;

frame_header!();

mirror! { struct ShardHeader = super::ShardHeader {
    library: Id, server: usize, point: u64, side: Side, k: usize,
    matrices: usize, rows: usize, cols: usize
} lacking { column_bands: 1 } }
mirror! { struct QueryHeader = super::QueryHeader {
    id: Id, token: Id, server: usize, point: u64, servers: usize,
    library: Id, left_library: Option<Id>, masks: MaskSource, #[serde(rename = "form")] spec: Form
} lacking { anchors: Vec::new() } }
mirror! { struct ResponseHeader = super::ResponseHeader {
    id: Id, token: Id, server: usize, rows: usize, cols: usize
} lacking { slot_count: None } }
mirror! { struct TableHeader = super::TableHeader {
    server: usize, left: ShardHeader, right: ShardHeader
} }

mirror! { struct Form = strategy::QuerySpec { scheme: Scheme, shape: Shape } lacking { slots: strategy::Slots::ONE } }
mirror! { struct Scheme = strategy::Scheme {
    strategy: Strategy, setting: Setting, split: [usize; 2], degrees: Option<Degrees>
} }
mirror! { struct Setting = strategy::Setting {
    problem: Problem, k: usize, secrecy: usize, privacy: usize
} lacking { column_bands: 1 } }
mirror! { struct Degrees = strategy::Degrees { left: Vec<usize>, right: Vec<usize> } }
mirror! { struct Shape = strategy::Shape {
    rows: usize, inner: usize, cols: usize, matrices: usize, left_matrices: usize
} }

mirror! { enum Side = reed_solomon::Side { Right, Left } }
mirror! { enum MaskSource = super::MaskSource { Fresh, Given, InsecureSeed } }
mirror! { enum Strategy = strategy::Strategy { Compact, Wide, Lookup } lacking { Lean: Compact } }
mirror! { enum Problem = strategy::Problem { Own, Stored } lacking { Fetch: Own } }
mirror! { enum NumberKind = quantize::NumberKind { Modular, Integer, Real } lacking { Bytes: Modular } }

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

mirror! { struct Readout = quantize::Dequantizer {
    kind: NumberKind, limbs: Limbs, rows: usize, cols: usize,
    row_scales: Vec<Option<i16>>, col_scales: Vec<Option<i16>>, scaled_error: f64
} }
mirror! { struct Limbs = quantize::Limbs { count: usize, bits: u32 } }
mirror! { struct Labels = quantize::Labels {
    rows: Option<Vec<String>>, cols: Option<Vec<String>>, corner: Option<String>
} }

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
    pub matrices: Vec<Entry>,
    pub digests: Vec<Digest>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ManifestTag {
    Manifest,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub name: String,
    pub rows: usize,
    pub cols: usize,
    pub labels: Labels,
    pub order: Option<Vec<usize>>,
    pub scaling: Scaling,
}

mirror! { struct Scaling = quantize::Scaling {
    scales: Vec<Option<i16>>, balance: Option<Vec<Option<i16>>>, norm: f64, rounding: f64,
    largest: u64, sum: u64, length: u64
} }

convert! {
i16 => quantize::Scale: quantize::Scale;
quantize::Scale => i16: |scale| scale.0;
Vec<Option<i16>> => quantize::Balance: quantize::Balance;
quantize::Balance => Vec<Option<i16>>: |balance| balance.0;
}

/// The kinds of frame, which a frame's prefix numbers from 1.
pub const KINDS: [FrameKind; 5] =
    [FrameKind::Shard, FrameKind::Query, FrameKind::Response, FrameKind::Ticket, FrameKind::Table];
