//! The server's side: answering queries from shards, and making the tables for `lookup`.
//!
//! A [`Server`] resolves a query into a [`Job`]: it applies the `limits`, and finds the shards among
//! its `holdings`. The job then runs `compute`, whose `pass` over a shard multiplies what `fold`
//! makes of it. `stream` does both for each query of a pipe, and `batch` runs many jobs at once.
//! For a server behind a URL, `request` judges a body's queries, and `catalog` lists what is held.
//! A machine may answer from one `slice`; those answers `merge`, or a `team` adds them as it goes.

pub(crate) mod batch;
#[cfg(all(feature = "http", unix))]
mod catalog;
pub mod compute;
pub mod fold;
#[cfg(unix)]
mod folder;
#[cfg(unix)]
mod follower;
mod holdings;
mod index_parts;
mod job;
mod limits;
mod merge;
mod pass;
mod refusal;
#[cfg(all(feature = "http", unix))]
mod request;
mod slice;
mod stream;
mod table;
mod team;

#[cfg(unix)]
pub use folder::{FileProblem, ShardFolder};
pub use holdings::Holdings;
pub use job::Job;
pub use limits::Limit;
pub(crate) use limits::TILE_SIDE;
pub use merge::{Merger, SliceError, SliceResponse};
pub use refusal::{Refusal, Unanswered};
pub use slice::Slice;
pub use stream::{QuerySummary, Served, StreamHooks};
pub use table::Precompute;
pub use team::Team;

use crate::strategy::Strategy;
use crate::wire::{Head, Header, Id, LookupTable, Query, Response, Shard};
use crate::{Progress, Result, Side, display, parallel};
use fold::{Blocks, Fold};
use holdings::{Portion, Sources};
use job::Task;

/// Why a server did not answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum ServeError {
    #[error("{limit} is {found}, above the limit of {most}")]
    OverLimit { limit: Limit, found: u128, most: u128 },
    #[error("this server has no shard left to answer from")]
    NothingHeld,
    #[error("it holds no query")]
    NoQuery,
    /// Here and below, `held` is what one of the server's own inputs is called.
    #[error("it holds queries only for {}, and {held} is not theirs", display::servers(servers))]
    OtherServers { servers: Vec<usize>, held: String },
    #[error(
        "server {server}'s {strategy} query needs its shard of library {library}, in the shape \
         that it declares, and {held} is not that"
    )]
    NoShard { server: usize, strategy: Strategy, library: String, held: String },
    /// The server holds its shard of one of a query's two libraries, and none of the other side.
    #[error(
        "server {server}'s query needs two shards, and the {} one, of library {library}, was not \
         given",
        if *side == Side::Left { "left-hand" } else { "right-hand" }
    )]
    OneSideMissing { server: usize, side: Side, library: Id },
    #[error(
        "server {server}'s {strategy} query needs the table of its two shards, and {held} is not \
         that"
    )]
    NoTable { server: usize, strategy: Strategy, held: String },
    #[error("{left} and {right} are not one server's left-hand and right-hand shard")]
    Unpaired { left: String, right: String },
    #[error("the query was cancelled")]
    Cancelled,
}

/// Answers queries from the shards and tables that it is given.
///
/// A new server has no limits but those of the file format. Set some before it meets strangers.
#[derive(Clone)]
pub struct Server<'a> {
    pub(crate) holdings: Holdings,
    limits: Vec<(Limit, u128)>,
    progress: &'a dyn Progress,
}

impl<'a> Server<'a> {
    /// A server with these shards. A query on two libraries needs its shard of each.
    pub fn new(shards: impl IntoIterator<Item = Shard>) -> Self {
        let holdings = Holdings::new(shards.into_iter().map(|shard| shard.0));
        Self { holdings, limits: Vec::new(), progress: &() }
    }

    /// Adds a table, with which it answers [`Strategy::Lookup`] queries.
    #[must_use]
    pub fn with_table(self, table: LookupTable) -> Self {
        Self { holdings: self.holdings.with(table.0), ..self }
    }

    /// Answers from these shards and tables, in place of those that it had.
    #[must_use]
    pub fn with_holdings(self, holdings: Holdings) -> Self {
        Self { holdings, ..self }
    }

    /// Answers from this slice of its present shards, as if the rest were zero, and reads only that. A
    /// left-hand shard is read whole.
    #[must_use]
    pub fn with_slice(self, slice: Slice) -> Self {
        Self { holdings: self.holdings.with_portion(Portion::Slice(slice)), ..self }
    }

    /// Refuses queries that demand more than `most` of something.
    #[must_use]
    pub fn with_limit(mut self, limit: Limit, most: u128) -> Self {
        self.limits.push((limit, most));
        self
    }

    /// Reports how far each answer has come.
    #[must_use]
    pub fn with_progress(self, progress: &'a dyn Progress) -> Self {
        Self { progress, ..self }
    }

    /// The response to one query.
    pub fn answer(&self, query: &Query) -> Result<Response> {
        Ok(self.answer_all(&[self.job(query)?]).remove(0)?)
    }

    /// Accepts a query if it is sound, within the limits, and for shards that are held. That takes
    /// little time, so a refusal can be given at once and the job be queued.
    pub fn job(&self, query: &Query) -> Result<Job, Unanswered> {
        let mut tasks = Vec::new();
        for frame in &query.0 {
            let sources = self.sources(&frame.head)?;
            tasks.push(Task::new(frame.clone(), sources, &self.holdings)?);
        }
        Ok(Job::new(tasks))
    }

    /// For each job in turn, its response or why there is none. One that fails or is cancelled
    /// spoils no other.
    ///
    /// Jobs that read one shard in the same way share a pass over it, whatever their numbers of rows
    /// and picks. Those with a left-hand shard are answered one by one.
    pub fn answer_all(&self, jobs: &[Job]) -> Vec<Result<Response, Unanswered>> {
        let response = |bytes: Result<Vec<u8>, Unanswered>| {
            Response::in_place(bytes?).map_err(|error| Unanswered::new(Refusal::Failed, error))
        };
        let answers = parallel::in_pool(|| batch::answer(jobs, self.progress));
        answers.into_iter().map(response).collect()
    }

    /// What a query with this head is answered from, if it is within the limits.
    fn sources(&self, head: &Head) -> Result<Sources, Unanswered> {
        let Header::Query(query) = &head.header else { unreachable!("only queries come here") };
        for &(limit, most) in &self.limits {
            let found = limit.demand(head, query);
            if found > most {
                let error = ServeError::OverLimit { limit, found, most };
                return Err(Unanswered::new(Refusal::OverLimit { limit, found, most }, error));
            }
        }
        self.holdings.sources(query, head.field)
    }
}
