//! The price of one of the queries that make up a search.

use serde::Serialize;

use super::Cost;
use crate::client::LeftFactor;
use crate::{Request, Result, Strategy};

/// One query to each server. [`Search::rounds`](crate::search::Search::rounds) gives a search's.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Round {
    /// What it reads of the index: `clusters` or `pages`.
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
        Ok(Self {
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
}
