//! The price of one of the queries that make up a search.

use serde::Serialize;

use super::Cost;
use crate::client::{LeftFactor, Workload};
use crate::server::TILE_SIDE;
use crate::wire::MAX_SLOTS;
use crate::{Library, Request, Result, Strategy};

/// About what a frame has beside its elements.
const HEAD_BYTES: u128 = 320;
/// A pass for several queries moves no more elements to and from one server, and takes no more
/// multiply-adds. Both are well within what a server allows strangers by default.
const PASS_ELEMENTS: u128 = 1 << 22;
const PASS_WORK: u128 = 40_000_000_000;

/// One query to each server. [`Search::rounds`](crate::search::Search::rounds) gives a search's.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Round {
    /// What it reads of the index: `clusters`, `addresses`, `keys`, `records`, or in version 2 `pages`.
    pub part: &'static str,
    /// How many of those it picks.
    pub picks: usize,
    /// How the servers are asked.
    pub strategy: Strategy,
    /// The responses that determine the result.
    pub threshold: usize,
    /// The fewest that can give it, with any that must confirm it.
    #[serde(skip)]
    pub(crate) responses_needed: usize,
    /// The bytes of one field element.
    pub element_bytes: usize,
    /// Its exact costs.
    #[serde(flatten)]
    pub cost: Cost,
    /// The bytes of a server's shard of that part.
    #[serde(skip)]
    pub stored_bytes: u128,
    /// The bytes that are sent to all the servers and come back from them, with an estimate for the heads.
    pub bytes: u128,
    /// The slots that each server answers.
    #[serde(skip)]
    slots: usize,
    /// Its estimated time.
    pub seconds: f64,
}

impl Round {
    pub(crate) fn new(part: &'static str, request: &Request, left: LeftFactor) -> Result<Self> {
        let plan = request.plan(left)?;
        let scheme = &plan.workload.spec.scheme;
        let code = &request.library.code;
        let element_bytes = code.field().element_bytes();
        let cost = plan.workload.cost(code.servers());
        let Workload { spec, frames, .. } = &plan.workload;
        let frame_bytes = |elements: usize| HEAD_BYTES + elements as u128 * element_bytes as u128;
        let exchange = frame_bytes(spec.query_len()) + frame_bytes(spec.response_len());
        Ok(Self {
            stored_bytes: cost.storage * request.library.stored_width.bytes() as u128,
            bytes: (code.servers() * frames) as u128 * exchange,
            slots: spec.slot_count(),
            part,
            picks: request.picks.len(),
            strategy: scheme.strategy,
            threshold: scheme.threshold(),
            responses_needed: plan.options.responses_needed(scheme),
            element_bytes,
            cost,
            seconds: cost.seconds(plan.options.resources, element_bytes),
        })
    }

    /// How many such queries of this library can be asked as one. It is at least 1.
    pub(crate) fn copies_in_a_pass(&self, library: &Library) -> usize {
        let elements = self.bytes / (library.servers() * self.element_bytes) as u128;
        // Many slots on small matrices count for more with a server, as in `Limit::Work`.
        let (rows, cols) = library.block_shape();
        let work = self.cost.serve * (TILE_SIDE.div_ceil(rows) * TILE_SIDE.div_ceil(cols)) as u128;
        let by_size = (PASS_ELEMENTS / elements).min(PASS_WORK / work.max(1));
        (MAX_SLOTS / self.slots).min(by_size as usize).max(1)
    }
}
