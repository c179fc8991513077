//! Answering a stream of queries, perhaps for as long as a connection lasts.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use super::{Holdings, Job, Refusal, ServeError, Server, Task, Unanswered};
use crate::strategy::Strategy;
use crate::wire::{FrameKind, FrameReader, Head, Header, Id, QueryHeader, UNNAMED, v1};
use crate::{Error, Result};

/// What the program that keeps a server open adds to [`Server::serve_with`].
pub trait StreamHooks {
    /// Hears why a query was passed over.
    fn skipped(&mut self, error: Error);

    /// The shards and tables to answer the next query from, if they may have changed.
    fn holdings(&mut self) -> Option<Holdings> {
        None
    }

    /// Whether the client seems to be waiting, with no further query on its way.
    fn is_idle(&self) -> bool {
        false
    }

    /// Hears of a frame as soon as its head has arrived, as [`StreamHooks::served`] would if the work
    /// were cancelled then. A program that may end before the frame is served can log that.
    fn arrived(&mut self, _if_cancelled: &Served) {}

    /// Hears what became of each frame.
    fn served(&mut self, _served: &Served) {}
}

/// Hooks that only hear of queries that are passed over.
struct OnSkip<F>(F);

impl<F: Fn(Error)> StreamHooks for OnSkip<F> {
    fn skipped(&mut self, error: Error) {
        self.0(error);
    }
}

/// What became of one frame of a stream, for a log. It holds no secret of the client's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Served {
    /// What it asked for, if it was a query.
    pub query: Option<QuerySummary>,
    /// Its size, unless its head could not be read.
    pub query_bytes: Option<usize>,
    /// The size of its response, or 0 without one.
    pub response_bytes: usize,
    /// The time from its head's arrival to the end of its response.
    pub time: Duration,
    /// Why it was not answered, if it was not.
    pub refusal: Option<Refusal>,
    /// Whether it was past a limit that it would meet with fewer rows or picks.
    pub would_fit_if_smaller: bool,
}

/// What a query shows to its server.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QuerySummary {
    /// The version of the library that it is for.
    pub library: Id,
    /// If that is a part of an index in a [`ShardFolder`](crate::ShardFolder): the index's id, and
    /// the part's name.
    pub index: Option<(Id, &'static str)>,
    /// The same for the left-hand library of a stored factor.
    pub left_library: Option<Id>,
    /// The number of the server that it is for, from 1.
    pub server: usize,
    /// How it asks.
    pub strategy: Strategy,
    /// The rows of the left factor, with any that the hidden check adds.
    pub rows: usize,
    /// Its slots.
    pub slots: usize,
}

impl QuerySummary {
    fn new(query: &QueryHeader) -> Self {
        Self {
            library: query.library,
            index: None,
            left_library: query.left_library,
            server: query.server,
            strategy: query.spec.scheme.strategy,
            rows: query.spec.shape.rows,
            slots: query.spec.slot_count(),
        }
    }
}

impl Served {
    /// The same frame at the end of its request, whose refusal holds unless it has its own.
    #[cfg(all(feature = "http", unix))]
    pub(crate) fn ended(self, time: Duration, refusal: Option<Refusal>) -> Self {
        let refusal = self.refusal.or(refusal);
        let response_bytes = if refusal.is_some() { 0 } else { self.response_bytes };
        Self { time, refusal, response_bytes, ..self }
    }

    /// Adds which index the query is for, if it is for a part of one that is held.
    pub(crate) fn among(mut self, holdings: &Holdings) -> Self {
        if let Some(query) = &mut self.query {
            query.index = holdings.index_part(query.library).map(|part| (part.index, part.name));
        }
        self
    }

    pub(crate) fn new(head: Option<&Head>, time: Duration, refusal: Option<Refusal>) -> Self {
        let mut served = Self {
            query: None,
            query_bytes: head.map(Head::frame_len),
            response_bytes: 0,
            time,
            refusal,
            would_fit_if_smaller: false,
        };
        if let Some(head @ Head { header: Header::Query(query), field, .. }) = head {
            if let Some(Refusal::OverLimit { limit, most, .. }) = served.refusal {
                let least = limit.least_demand(head, query);
                served.would_fit_if_smaller = least.is_some_and(|least| least <= most);
            }
            served.query = Some(QuerySummary::new(query));
            if served.refusal.is_none() {
                let response = Head::new(*field, Header::Response(query.response()), 0);
                served.response_bytes = response.map_or(0, |head| head.frame_len());
            }
        }
        served
    }
}

/// What has become of a stream's queries so far.
#[derive(Default)]
struct Tally {
    /// The servers whose queries have been answered.
    answered_servers: BTreeSet<usize>,
    /// The servers that queries were for, of which nothing is held.
    other_servers: BTreeSet<usize>,
    /// The latest other reason for passing over a query. It is the error if nothing is answered.
    obstacle: Option<Error>,
    /// The same, until it is reported: when something else happens, or the client is found waiting.
    unreported: Option<Error>,
}

impl Tally {
    fn has_answered(&self) -> bool {
        !self.answered_servers.is_empty()
    }

    fn pass_over(&mut self, head: &Head, unanswered: Unanswered, hooks: &mut dyn StreamHooks) {
        let Unanswered { refusal, error } = unanswered;
        if let (Refusal::OtherServer { .. }, Header::Query(query)) = (refusal, &head.header) {
            self.other_servers.insert(query.server);
            // Such a query may come from a client that keeps the connection open. It surely does if
            // this was that server, until its shard was replaced.
            let is_first_of_client = head.version > v1::VERSION && !self.has_answered();
            let was_answered_before = self.answered_servers.contains(&query.server);
            if was_answered_before || (is_first_of_client && hooks.is_idle()) {
                hooks.skipped(error);
            }
            return;
        }
        self.report(hooks);
        self.unreported = Some(error.clone());
        self.obstacle = Some(error);
    }

    fn report(&mut self, hooks: &mut dyn StreamHooks) {
        if let Some(error) = self.unreported.take() {
            hooks.skipped(error);
        }
    }
}

/// Whether the stream goes on after a query that was refused for this reason.
pub(super) fn is_passed_over(refusal: &Refusal) -> bool {
    matches!(
        refusal,
        Refusal::OtherServer { .. }
            | Refusal::NothingHeld
            | Refusal::NoShard { .. }
            | Refusal::NoTable
            | Refusal::DamagedShard
    )
}

impl Server<'_> {
    /// Answers each query of a stream as soon as it has arrived, until the stream ends.
    ///
    /// Queries for other servers are passed over. So are those that its shards are wrong or too
    /// damaged for, and `skipped` hears why. It fails if it can answer none, and stops at a query
    /// that is malformed or past a limit.
    pub fn serve(&self, input: impl Read, out: impl Write, skipped: impl Fn(Error)) -> Result<()> {
        self.serve_with(FrameReader::new(UNNAMED, input), out, &mut OnSkip(skipped))
    }

    /// As [`Server::serve`], for a named input, and with hooks for a log or for shards that change.
    pub fn serve_with(
        &self,
        mut reader: FrameReader,
        mut out: impl Write,
        hooks: &mut dyn StreamHooks,
    ) -> Result<()> {
        let mut server = self.clone();
        let mut tally = Tally::default();
        while let Some(head) = next_head(&mut reader, hooks)? {
            let started = Instant::now();
            let arrived = Served::new(Some(&head), Duration::ZERO, Some(Refusal::Cancelled));
            hooks.arrived(&arrived.among(&server.holdings));
            if let Some(holdings) = hooks.holdings() {
                server.holdings = holdings;
            }
            let job = server.read_job(&mut reader, &head);
            let outcome = job.and_then(|job| job.write_response(&mut out, server.progress));
            let refusal = outcome.as_ref().err().map(|unanswered| unanswered.refusal.clone());
            let served =
                Served::new(Some(&head), started.elapsed(), refusal).among(&server.holdings);
            hooks.served(&served);

            match outcome {
                Ok(()) => tally.answered_servers.extend(served.query.map(|query| query.server)),
                Err(unanswered) if is_passed_over(&unanswered.refusal) => {
                    tally.pass_over(&head, unanswered, hooks);
                }
                Err(unanswered) => return Err(unanswered.error),
            }
            if tally.unreported.is_some() && (tally.has_answered() || hooks.is_idle()) {
                tally.report(hooks);
            }
        }

        if tally.has_answered() {
            Ok(())
        } else if let Some(error) = tally.obstacle {
            Err(error)
        } else if tally.other_servers.is_empty() {
            Err(reader.error(ServeError::NoQuery))
        } else {
            Err(reader.error(server.holdings.not_for(tally.other_servers.into_iter().collect())))
        }
    }

    /// Judges a frame by its head, and takes memory for the rest only if it can be answered.
    pub(super) fn read_job(
        &self,
        reader: &mut FrameReader,
        head: &Head,
    ) -> Result<Job, Unanswered> {
        head.expect(FrameKind::Query, &reader.input).map_err(Unanswered::bad_query)?;
        let sources = match self.sources(head) {
            Ok(sources) => sources,
            Err(Unanswered { refusal, error }) => {
                if is_passed_over(&refusal) {
                    reader.skip(head).map_err(Unanswered::bad_query)?;
                }
                return Err(Unanswered::new(refusal, reader.error(error)));
            }
        };
        let query = reader.body(head.clone()).map_err(Unanswered::bad_query)?;
        Ok(Job::new(vec![Task::new(query, sources, &self.holdings)?]))
    }
}

/// The next head, or `None` at the end. Bytes that are no frame are logged too.
fn next_head(reader: &mut FrameReader, hooks: &mut dyn StreamHooks) -> Result<Option<Head>> {
    reader.head().inspect_err(|error| {
        let refusal = Unanswered::bad_query(error.clone()).refusal;
        hooks.served(&Served::new(None, Duration::ZERO, Some(refusal)));
    })
}
