//! Answering a stream of queries, perhaps for as long as a connection lasts.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::{Holdings, ServeError, Server};
use crate::wire::{FormatError, Frame, FrameKind, FrameReader, Head, UNNAMED, v1};
use crate::{Error, ErrorKind, Result};

/// Whoever keeps a server open.
pub trait Keeper {
    /// Hears why a query was passed over.
    fn skipped(&self, error: Error);

    /// The shards and tables to answer the next query from, if they may have changed.
    fn frames(&mut self) -> Option<Vec<Frame>> {
        None
    }

    /// Whether the client seems to be waiting, with no further query on its way.
    fn is_idle(&self) -> bool {
        false
    }

    /// Hears what became of each query. Bytes that are no frame have no head.
    fn served(&self, _head: Option<&Head>, _time: Duration, _outcome: Outcome) {}
}

/// What became of a query.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Answered,
    OtherServer,
    NoShard,
    DamagedShard,
    OverLimit,
    /// The stream ended within it, as when a client has its verdict from other servers.
    Cut,
    Malformed,
    /// The connection broke, or memory ran out.
    Failed,
}

impl Outcome {
    fn of(turn: Result<&Turn, &Error>) -> Self {
        let (error, was_skipped) = match turn {
            Ok(Turn::Answered) => return Self::Answered,
            Ok(Turn::Skipped(error)) => (error, true),
            Err(error) => (error, false),
        };
        match error.kind() {
            ErrorKind::Serve(ServeError::OtherServers { .. }) => Self::OtherServer,
            ErrorKind::Serve(ServeError::OverLimit { .. }) => Self::OverLimit,
            ErrorKind::Serve(_) => Self::NoShard,
            ErrorKind::Format(_) if was_skipped => Self::DamagedShard,
            ErrorKind::Format(FormatError::Cut { .. }) => Self::Cut,
            ErrorKind::Format(_) => Self::Malformed,
            _ => Self::Failed,
        }
    }
}

impl<F: Fn(Error)> Keeper for F {
    fn skipped(&self, error: Error) {
        self(error);
    }
}

/// What became of a query that leaves the stream in order.
enum Turn {
    Answered,
    Skipped(Error),
}

impl Server<'_> {
    /// Answers each query of a stream as soon as it has arrived, until the stream ends.
    ///
    /// Queries for other servers are passed over. So are those that its shards are wrong or too
    /// damaged for, and `skipped` hears why. It fails if it can answer none, and stops at a query
    /// that is malformed or past a limit.
    pub fn serve(
        &self,
        input: impl Read,
        out: impl Write,
        mut skipped: impl Fn(Error),
    ) -> Result<()> {
        self.clone().serve_frames(FrameReader::new(UNNAMED, input), out, &mut skipped)
    }

    pub(crate) fn serve_frames(
        mut self,
        mut reader: FrameReader,
        mut out: impl Write,
        keeper: &mut dyn Keeper,
    ) -> Result<()> {
        let (mut has_answered, mut others) = (false, BTreeSet::<usize>::new());
        // The latest reason for not answering is the error if nothing is answered. So it is held
        // back until something else happens, or the client is found waiting.
        let (mut obstacle, mut untold) = (None::<Error>, None::<Error>);
        while let Some(head) = reader
            .head()
            .inspect_err(|error| keeper.served(None, Duration::ZERO, Outcome::of(Err(error))))?
        {
            let started = Instant::now();
            keeper.frames().into_iter().for_each(|frames| self.holdings = Holdings(frames));
            let turn = self.take_turn(&mut reader, &head, &mut out);
            keeper.served(Some(&head), started.elapsed(), Outcome::of(turn.as_ref()));
            match turn? {
                Turn::Answered => has_answered = true,
                Turn::Skipped(error) => match error.kind() {
                    ErrorKind::Serve(ServeError::OtherServers { servers, .. }) => {
                        others.extend(servers);
                        // Such a query may come from a client that keeps the connection open.
                        if head.version > v1::VERSION && !has_answered && keeper.is_idle() {
                            keeper.skipped(error);
                        }
                    }
                    _ => {
                        untold.replace(error.clone()).into_iter().for_each(|it| keeper.skipped(it));
                        obstacle = Some(error);
                    }
                },
            }
            untold
                .take_if(|_| has_answered || keeper.is_idle())
                .into_iter()
                .for_each(|it| keeper.skipped(it));
        }
        match obstacle {
            _ if has_answered => Ok(()),
            Some(error) => Err(error),
            None if others.is_empty() => Err(reader.error(ServeError::NoQuery)),
            None => Err(reader.error(self.holdings.not_for(Vec::from_iter(others)))),
        }
    }

    fn take_turn(&self, reader: &mut FrameReader, head: &Head, out: impl Write) -> Result<Turn> {
        head.expect(FrameKind::Query, &reader.input)?;
        match self.select(head) {
            Err(error @ ServeError::OverLimit { .. }) => return Err(reader.error(error)),
            Err(lack) => return reader.skip(head).map(|()| Turn::Skipped(reader.error(lack))),
            Ok(_) => {}
        }
        let query = reader.body(head.clone())?;
        query.check().map_err(|error| query.error(error))?;
        match self.write_response(&query, out) {
            Err(error) if matches!(error.kind(), ErrorKind::Format(_)) => Ok(Turn::Skipped(error)),
            outcome => outcome.map(|()| Turn::Answered),
        }
    }
}
