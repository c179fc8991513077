//! The server's side: answering queries from shards, and making the tables for `lookup`.

pub mod compute;
pub mod fold;
mod holdings;
mod limits;
mod refusal;
mod stream;
mod table;

use std::io::Write;

pub use holdings::Holdings;
pub use limits::Limit;
pub use refusal::Refusal;
pub use stream::{Keeper, Outcome};
pub use table::Precompute;

use crate::kernel::Kernel;
use crate::strategy::Strategy;
use crate::wire::{
    Frame, Head, Header, LookupTable, Query, QueryHeader, Response, Shard, write_frame,
};
use crate::{ErrorKind, Progress, Result, display};
use compute::{Computation, StoredBlocks};
use fold::{Blocks, Fold};
use holdings::{Selection, with_blocks};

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
    holdings: Holdings,
    limits: Vec<(Limit, u128)>,
    progress: &'a dyn Progress,
}

impl<'a> Server<'a> {
    /// A server with these shards. A query on two libraries needs its shard of each.
    pub fn new(shards: impl IntoIterator<Item = Shard>) -> Self {
        Self::from_frames(shards.into_iter().map(|shard| shard.0).collect())
    }

    /// `frames` are shards and tables.
    pub(crate) fn from_frames(frames: Vec<Frame>) -> Self {
        Self { holdings: Holdings(frames), limits: Vec::new(), progress: &() }
    }

    /// Adds a table, with which it answers [`Strategy::Lookup`] queries.
    #[must_use]
    pub fn with_table(mut self, table: LookupTable) -> Self {
        self.holdings.0.push(table.0);
        self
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
        let mut response = Vec::new();
        for frame in &query.0 {
            frame.check().map_err(|error| frame.error(error))?;
            self.write_response(frame, &mut response)?;
        }
        Response::in_place(response)
    }

    /// What a query is answered from, if it is within the limits.
    fn select<'h>(&self, head: &'h Head) -> Result<(&'h QueryHeader, Selection<'_>), ServeError> {
        let Header::Query(header) = &head.header else { unreachable!("only queries come here") };
        let demands = self.limits.iter().map(|&(it, most)| (it, it.demand(head, header), most));
        if let Some((limit, found, most)) = { demands }.find(|(_, found, most)| found > most) {
            return Err(ServeError::OverLimit { limit, found, most });
        }
        Ok((header, self.holdings.select(header, head.field)?))
    }

    /// Lends the computation for a query whose elements have been checked. Each chunk of a shard
    /// is checked as it is first used.
    pub(crate) fn compute<T, F>(&self, query: &Frame, work: F) -> Result<T>
    where
        F: FnOnce(Computation) -> Result<T>,
    {
        let ((header, (main, left)), progress) = (self.select(&query.head)?, self.progress);
        let (kernel, spec, query) = (Kernel::new(query.head.field), &header.spec, query.elements());
        let chunks = main.head.chunks() + left.map_or(0, |left| left.head.chunks());
        progress.stage(&format!("server {}", header.server), chunks);
        let work = |stored: StoredBlocks| work(Computation { kernel, stored, spec, query });
        with_blocks(main, progress, |right| match left {
            _ if spec.scheme.needs_table() => work(StoredBlocks::Table(right)),
            None => work(StoredBlocks::Shards { right, left: None }),
            Some(left) => with_blocks(left, progress, |left| {
                work(StoredBlocks::Shards { right, left: Some(left) })
            }),
        })
    }

    fn write_response(&self, query: &Frame, out: impl Write) -> Result<()> {
        // Where a shard turns out to be damaged, another copy of it may serve.
        let is_sound = || {
            let selection = self.select(&query.head);
            selection.is_ok_and(|(_, (main, left))| {
                !main.is_damaged() && left.is_none_or(|it| !it.is_damaged())
            })
        };
        let response = loop {
            match self.compute(query, |work| work.respond()) {
                Err(error) if matches!(error.kind(), ErrorKind::Format(_)) && is_sound() => {}
                outcome => break outcome?,
            }
        };
        let header = Header::Response(query.query().expect("it was just answered").response());
        Ok(write_frame(out, &Head::new(query.head.field, header, 0)?, &response.data, &[])?)
    }
}
