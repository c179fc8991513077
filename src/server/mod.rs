//! The server's side: answering queries from shards, and making the tables for `lookup`.

pub mod compute;
pub mod fold;
mod holdings;
mod limits;
mod table;

use std::collections::BTreeSet;
use std::io::{Read, Write};

pub use holdings::Holdings;
pub use limits::Limit;
pub use table::Precompute;

use crate::kernel::Kernel;
use crate::strategy::Strategy;
use crate::wire::{
    Frame, FrameKind, FrameReader, Head, Header, LookupTable, Query, QueryHeader, Response, Shard,
    UNNAMED, write_frame,
};
use crate::{Error, ErrorKind, Progress, Result, display};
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
        let (Query(query), mut response) = (query, Vec::new());
        query.check().map_err(|error| query.error(error))?;
        self.write_response(query, &mut response)?;
        Response::in_place(response)
    }

    /// Answers each query of a stream as soon as it has arrived, until the stream ends.
    ///
    /// Queries for other servers are passed over. So are those that its shards are wrong or too
    /// damaged for, and `skipped` hears why. It fails if it can answer none, and stops at a query
    /// that is malformed or past a limit.
    pub fn serve(&self, input: impl Read, out: impl Write, skipped: impl Fn(Error)) -> Result<()> {
        self.serve_frames(FrameReader::new(UNNAMED, input), out, skipped)
    }

    pub(crate) fn serve_frames(
        &self,
        mut reader: FrameReader,
        mut out: impl Write,
        skipped: impl Fn(Error),
    ) -> Result<()> {
        let (mut has_answered, mut others) = (false, BTreeSet::<usize>::new());
        // The latest reason for not answering is held back, to be the error if nothing is answered.
        let mut obstacle: Option<Error> = None;
        while let Some(head) = reader.head()? {
            head.expect(FrameKind::Query, &reader.input)?;
            let outcome = match self.select(&head) {
                Ok(_) => {
                    let query = reader.body(head)?;
                    query.check().map_err(|error| query.error(error))?;
                    self.write_response(&query, &mut out)
                }
                Err(error @ ServeError::OverLimit { .. }) => return Err(reader.error(error)),
                Err(lack) => reader.skip(&head).map(|()| Err(reader.error(lack)))?,
            };
            match outcome.as_ref().map_err(|error| (error, error.kind())) {
                Ok(()) => has_answered = true,
                Err((_, ErrorKind::Serve(ServeError::OtherServers { servers, .. }))) => {
                    others.extend(servers)
                }
                Err((error, ErrorKind::Serve(_) | ErrorKind::Format(_))) => {
                    obstacle.replace(error.clone()).into_iter().for_each(&skipped);
                }
                Err((error, _)) => return Err(error.clone()),
            }
            obstacle.take_if(|_| has_answered).into_iter().for_each(&skipped);
        }
        match obstacle {
            _ if has_answered => Ok(()),
            Some(error) => Err(error),
            None if others.is_empty() => Err(reader.error(ServeError::NoQuery)),
            None => Err(reader.error(self.holdings.not_for(Vec::from_iter(others)))),
        }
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
        let response = self.compute(query, |work| work.respond())?;
        let header = Header::Response(query.query().expect("it was just answered").response());
        Ok(write_frame(out, &Head::new(query.head.field, header, 0)?, &response.data, &[])?)
    }
}
