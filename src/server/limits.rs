//! What one query may demand of a server.

use std::fmt;

use crate::strategy::cost::Cost;
use crate::strategy::{Problem, Slots};
use crate::wire::{Head, Header, QueryHeader};

/// A demand that a server can limit. Each is checked on a query's head, before the rest is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// Bytes in a query's header.
    HeaderBytes,
    /// Rows or columns of either factor.
    Dimension,
    /// Servers that a query is shared among.
    Servers,
    /// Bytes in a query.
    QueryBytes,
    /// Bytes of values in a response.
    ResponseBytes,
    /// Multiply-adds. With more than 64 slots, a side below 16 counts as 16 or a little more.
    Work,
    /// Bytes of memory that answering a query takes for its own sake. The shards and the working
    /// space of a pass do not count.
    Memory,
    /// Frames in one request over HTTP.
    Frames,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HeaderBytes => "the size of the header",
            Self::Dimension => "a dimension",
            Self::Servers => "the number of servers",
            Self::QueryBytes => "the query's size in bytes",
            Self::ResponseBytes => "the response's size in bytes",
            Self::Memory => "the memory that the query takes, in bytes,",
            Self::Frames => "the number of frames",
            Self::Work => "the number of multiply-adds",
        })
    }
}

impl Limit {
    /// How much of this a query demands.
    pub(super) fn demand(self, head: &Head, query: &QueryHeader) -> u128 {
        let spec = &query.spec;
        let shape = query.spec.shape;
        match self {
            Self::HeaderBytes => head.header_len as u128,
            Self::Dimension => shape.rows.max(shape.inner).max(shape.cols) as u128,
            Self::Servers => query.servers as u128,
            Self::QueryBytes => head.frame_len() as u128,
            Self::ResponseBytes => head.field.element_bytes() as u128 * spec.response_len() as u128,
            Self::Work => work(query),
            Self::Memory => memory(head, query),
            Self::Frames => 1,
        }
    }

    /// How much the same query would demand with one pick, and one row of the client's own.
    pub(super) fn least_demand(self, head: &Head, query: &QueryHeader) -> Option<u128> {
        let mut least = query.clone();
        least.spec.slots = Slots::ONE;
        if least.spec.scheme.setting.problem == Problem::Own {
            least.spec.shape.rows = 1;
        }
        let head = Head::new(head.field, Header::Query(least.clone()), 0).ok()?;
        Some(self.demand(&head, &least))
    }
}

/// A query's elements are widened to words, and copied once more as weights. Its response is worked
/// out in words, and then written as a frame.
fn memory(head: &Head, query: &QueryHeader) -> u128 {
    const WORD: u128 = size_of::<u64>() as u128;
    /// For the records of a frame, beside its header, and of each slot.
    const FOR_A_FRAME: u128 = 4096;
    const FOR_A_SLOT: u128 = 256;
    let spec = &query.spec;
    let for_response =
        (WORD + 1 + head.field.element_bytes() as u128) * spec.response_len() as u128;
    let for_records =
        FOR_A_FRAME + 4 * head.header_len as u128 + FOR_A_SLOT * spec.slot_count() as u128;
    2 * WORD * head.elements as u128 + for_response + for_records
}

/// With many slots, a shorter side of a matrix counts as this long.
pub const TILE_SIDE: usize = 16;

/// The multiply-adds, or as many as take the same time. The kernels gain nothing from a matrix that is
/// smaller than their tiles, which matters once many slots repeat the work.
pub(super) fn work(query: &QueryHeader) -> u128 {
    const FEW_SLOTS: usize = 64;
    let QueryHeader { ref spec, servers, .. } = *query;
    if spec.slot_count() <= FEW_SLOTS {
        return Cost::new(spec, servers).serve;
    }
    let (_, inner) = spec.share_shape();
    let (_, cols) = spec.response_shape();
    let mut padding = TILE_SIDE.div_ceil(cols);
    if spec.scheme.setting.problem != Problem::Fetch {
        padding *= TILE_SIDE.div_ceil(inner);
    }
    Cost::new(spec, servers).serve.saturating_mul(padding as u128)
}
