//! What each kind of frame says about itself, whatever its format version.

use std::fmt;

use super::error::{malformed, require, within};
use super::{FormatError, Id, MAX_ELEMENTS, MAX_MATRICES, MAX_SLOTS, check_sizes};
use crate::field::Field;
use crate::reed_solomon::{MAX_SERVERS, Side};
use crate::strategy::{Problem, QuerySpec, Setting, Slots};

/// In every header, `server` counts from 1.
#[derive(Clone, PartialEq, Eq)]
pub enum Header {
    Shard(ShardHeader),
    Query(QueryHeader),
    Response(ResponseHeader),
    /// A ticket's content is all in the frame's annex.
    Ticket,
    Table(TableHeader),
}

#[derive(Clone, PartialEq, Eq)]
pub struct ShardHeader {
    pub library: Id,
    pub server: usize,
    pub point: u64,
    pub side: Side,
    pub k: usize,
    pub column_bands: usize,
    /// The number of blocks, and the shape of each.
    pub matrices: usize,
    pub rows: usize,
    pub cols: usize,
}

/// A table of pairwise products, described by the two shards that it was made from.
#[derive(Clone, PartialEq, Eq)]
pub struct TableHeader {
    pub server: usize,
    pub left: ShardHeader,
    pub right: ShardHeader,
}

/// Where a query's masks came from. Only `Fresh` ones hide anything.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MaskSource {
    Fresh,
    Given,
    InsecureSeed,
}

/// Nothing here depends on the picks or on the matrix's values.
#[derive(Clone, PartialEq, Eq)]
pub struct QueryHeader {
    pub id: Id,
    pub token: Id,
    pub server: usize,
    pub point: u64,
    pub servers: usize,
    pub library: Id,
    pub left_library: Option<Id>,
    pub masks: MaskSource,
    pub spec: QuerySpec,
    /// The anchor of each round, if the strategy has any. An audit needs them, and a server does not.
    pub anchors: Vec<u64>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct ResponseHeader {
    pub id: Id,
    pub token: Id,
    pub server: usize,
    /// The shape of the answer to one slot.
    pub rows: usize,
    pub cols: usize,
    /// The number of slots, if the query shows its slots; otherwise there is one.
    pub slot_count: Option<usize>,
    /// If it is from one slice of the shard: its number from 1, and how many there are.
    pub slice: Option<[usize; 2]>,
}

/// What a frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub enum FrameKind {
    Shard,
    Query,
    Response,
    Ticket,
    Table,
}

impl fmt::Display for FrameKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl Header {
    pub fn kind(&self) -> FrameKind {
        match self {
            Self::Shard(_) => FrameKind::Shard,
            Self::Query(_) => FrameKind::Query,
            Self::Response(_) => FrameKind::Response,
            Self::Ticket => FrameKind::Ticket,
            Self::Table(_) => FrameKind::Table,
        }
    }

    /// The number of elements that follow a header, once it is found sound and within limits.
    pub fn check(&self, field: Field) -> Result<usize, FormatError> {
        match self {
            Self::Shard(shard) => shard.check(field),
            Self::Query(query) => {
                check_server(query.server, query.servers)?;
                check_point(query.point, field)?;
                let agrees = query.left_library.is_some() == (query.spec.shape.left_matrices > 0);
                require(agrees, "the left library does not match the problem")?;
                check_spec(&query.spec, query.servers)?;
                let are_elements = query.anchors.iter().all(|&anchor| anchor < field.modulus());
                let are_sound =
                    are_elements && query.anchors.len() == query.spec.scheme.anchor_count();
                require(are_sound, "the anchors do not match the strategy")?;
                Ok(query.spec.query_len())
            }
            Self::Response(response) => {
                check_server(response.server, MAX_SERVERS)?;
                within("the number of slots", response.slot_count.unwrap_or(1), MAX_SLOTS)?;
                let is_one_of = |[number, count]: [usize; 2]| (1..=count).contains(&number);
                require(
                    response.slice.is_none_or(is_one_of),
                    "the slice's number is out of range",
                )?;
                check_sizes(response.slot_count.unwrap_or(1), response.rows, response.cols)
            }
            Self::Ticket => Ok(0),
            Self::Table(TableHeader { server, left, right }) => {
                left.check(field)?;
                right.check(field)?;
                let paired = *server == right.server && left.pairs_with(right);
                require(paired, "the table's two shards do not match")?;
                check_sizes(left.matrices * right.matrices, left.rows, right.cols)
            }
        }
    }
}

impl ShardHeader {
    fn check(&self, field: Field) -> Result<usize, FormatError> {
        check_server(self.server, MAX_SERVERS)?;
        check_point(self.point, field)?;
        within("the number of matrices", self.matrices, MAX_MATRICES)?;
        check_sizes(self.matrices, self.rows, self.cols)
    }

    /// Whether this is a left-hand shard whose blocks multiply those of `right`.
    pub fn pairs_with(&self, right: &Self) -> bool {
        self.side == Side::Left
            && right.side == Side::Right
            && right.column_bands == 1
            && self.server == right.server
            && self.point == right.point
            && self.k == right.k
            && self.cols == right.rows
    }
}

impl QueryHeader {
    /// The header of the shard of one side that this query is answered from.
    pub fn shard(&self, side: Side) -> Option<ShardHeader> {
        let library = if side == Side::Right { self.library } else { self.left_library? };
        let (matrices, (rows, cols)) = self.spec.stored(side);
        let Self { server, point, .. } = *self;
        let Setting { k, column_bands, .. } = self.spec.scheme.setting;
        Some(ShardHeader { library, server, point, side, k, column_bands, matrices, rows, cols })
    }

    /// The header of the answer.
    pub fn response(&self) -> ResponseHeader {
        ResponseHeader::new(self.id, self.token, self.server, &self.spec)
    }
}

impl ResponseHeader {
    pub fn new(id: Id, token: Id, server: usize, spec: &QuerySpec) -> Self {
        let (rows, cols) = spec.response_shape();
        Self {
            id,
            token,
            server,
            rows,
            cols,
            slot_count: spec.has_slots().then(|| spec.slot_count()),
            slice: None,
        }
    }
}

fn check_server(server: usize, servers: usize) -> Result<(), FormatError> {
    within("the number of servers", servers, MAX_SERVERS)?;
    within("the server's number", server, servers)?;
    require(server > 0, "the server's number is 0")
}

fn check_point(point: u64, field: Field) -> Result<(), FormatError> {
    require(
        point < field.modulus() && field.is_invertible(point),
        "the server's point is zero or outside the field",
    )
}

/// After this, no size that the spec derives can overflow.
pub fn check_spec(spec: &QuerySpec, servers: usize) -> Result<(), FormatError> {
    let QuerySpec { scheme, shape, slots: Slots { selections, stride, left_factors } } = spec;
    scheme.check().map_err(malformed)?;
    require(scheme.threshold() <= servers, "the threshold is above the number of servers")?;
    let stored = scheme.setting.problem == Problem::Stored;
    require((shape.left_matrices > 0) == stored, "the left library does not match the problem")?;
    within("the number of matrices", shape.matrices.max(shape.left_matrices), MAX_MATRICES)?;
    check_sizes(shape.matrices, shape.inner, 1)?;
    check_sizes(1, shape.rows, shape.cols)?;
    within("the number of slots", spec.slot_count(), MAX_SLOTS)?;
    let is_own = scheme.setting.problem == Problem::Own;
    let are_even = *selections > 0
        && selections.is_multiple_of(*left_factors)
        && selections.is_multiple_of(*stride);
    let suit = *stride <= shape.matrices && (is_own || (*stride, *left_factors) == (1, 1));
    require(are_even && suit, "the slots do not match the left factors or the library")?;
    within("the number of elements", spec.response_len(), MAX_ELEMENTS)?;
    within("the number of elements", spec.query_len(), MAX_ELEMENTS)
}
