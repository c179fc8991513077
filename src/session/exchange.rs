//! One query's trip to one server and back, as a transport sees it.

use std::fmt;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Sender;

use super::{Activity, Failure};
use crate::client::{authenticate, next_response};
use crate::wire::{Frame, FrameReader, Head, UNNAMED};
use crate::{Queries, Query, Response, Result};

/// Bytes between two reports of progress.
const PROGRESS_STEP: usize = 1 << 20;

/// Which exchange an event belongs to.
#[derive(Clone, Copy)]
pub(super) struct Address {
    pub server: usize,
    /// It changes when the session gives up on a server's exchanges so far.
    pub epoch: usize,
    /// The query's number in the session.
    pub query: usize,
}

pub(super) enum Event {
    Progress(Activity),
    Finished(Result<Response, Failure>),
}

/// The bytes that have gone to and from one server.
#[derive(Default)]
pub(super) struct Traffic {
    pub sent: AtomicUsize,
    pub received: AtomicUsize,
}

/// How an exchange tells its session what happens.
#[derive(Clone)]
pub(super) struct Reporter {
    pub address: Address,
    pub traffic: Arc<Traffic>,
    pub events: Sender<(Address, Event)>,
}

impl Reporter {
    fn tell(&self, event: Event) {
        // Once the session is gone, nobody listens.
        let _ = self.events.send((self.address, event));
    }

    fn count(&self, total: &AtomicUsize, bytes: usize, activity: fn(usize) -> Activity) {
        let before = total.fetch_add(bytes, Relaxed);
        let after = before + bytes;
        if before / PROGRESS_STEP != after / PROGRESS_STEP {
            self.tell(Event::Progress(activity(after)));
        }
    }

    fn count_received(&self, bytes: usize) {
        self.count(&self.traffic.received, bytes, Activity::Received);
    }
}

/// A stream whose bytes are counted.
struct Counted<'a, S>(S, &'a Reporter);

impl<S: Read> Read for Counted<'_, S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(stream, reporter) = self;
        let count = stream.read(buffer)?;
        reporter.count_received(count);
        Ok(count)
    }
}

impl<S: Write> Write for Counted<'_, S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Self(stream, reporter) = self;
        let count = stream.write(bytes)?;
        reporter.count(&reporter.traffic.sent, count, Activity::Sent);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// One server's query, yet to be written. It gives no access to another server's.
#[derive(Clone)]
pub struct Outgoing {
    queries: Arc<Queries>,
    reporter: Reporter,
}

impl Outgoing {
    /// Writes the query as it is made, so that a large one is never whole in memory.
    pub fn write_to(&self, out: impl Write + Send) -> Result<()> {
        let server = self.reporter.address.server;
        self.queries.write([(server, Counted(out, &self.reporter))], &())?;
        self.reporter.tell(Event::Progress(Activity::Computing));
        Ok(())
    }

    /// The bytes that [`Outgoing::write_to`] writes.
    pub fn byte_count(&self) -> usize {
        self.queries.byte_count()
    }

    /// The query in memory.
    pub fn to_query(&self) -> Result<Query> {
        let mut bytes = Vec::new();
        self.write_to(&mut bytes)?;
        Query::in_place(bytes)
    }
}

/// One query for one server, and the place for its response.
///
/// A transport sends [`Exchange::query`], and then finishes the exchange with one of the methods
/// that consume it. Dropping it counts as [`Failure::NoResponse`].
pub struct Exchange {
    outgoing: Outgoing,
    is_finished: bool,
}

impl Exchange {
    pub(super) fn new(queries: Arc<Queries>, reporter: Reporter) -> Self {
        Self { outgoing: Outgoing { queries, reporter }, is_finished: false }
    }

    /// The number of the server, from 1.
    pub fn server(&self) -> usize {
        self.outgoing.reporter.address.server
    }

    /// What the server is to be sent. A clone can be written on another thread, as it must be
    /// where a server starts to answer before it has read all.
    pub fn query(&self) -> &Outgoing {
        &self.outgoing
    }

    /// Reads the response from a stream: exactly the bytes that are due, whatever the server goes
    /// on to write. It says whether they were usable; if not, the stream is out of step.
    pub fn read_response(self, input: impl Read) -> bool {
        let response = self.read_frames(Counted(input, &self.outgoing.reporter));
        let is_usable = response.is_ok();
        self.finish(response);
        is_usable
    }

    /// Hands in a response that is in memory.
    pub fn respond(self, response: Response) {
        let bytes = response.0.iter().map(|frame| frame.head.frame_len()).sum();
        self.outgoing.reporter.count_received(bytes);
        let checked = self.check_frames(&response.0);
        self.finish(checked.map(|()| response));
    }

    /// Ends it with no response: for a [`Failure`], or for any error of the connection.
    pub fn fail(self, failure: impl Into<Failure>) {
        self.finish(Err(failure.into()));
    }

    fn finish(mut self, outcome: Result<Response, Failure>) {
        self.is_finished = true;
        self.outgoing.reporter.tell(Event::Finished(outcome));
    }

    fn frames_due(&self) -> usize {
        self.outgoing.queries.ticket().frames()
    }

    fn read_frames(&self, input: impl Read) -> Result<Response, Failure> {
        let mut reader = FrameReader::new(UNNAMED, input);
        let mut frames = Vec::new();
        for index in 0..self.frames_due() {
            let head = next_response(&mut reader)?.ok_or(Failure::NoResponse)?;
            // This also fixes the size of the rest, before memory is taken for it.
            self.check_head(&head, index)?;
            let frame = reader.body(head)?;
            frame.check()?;
            frames.push(frame);
        }
        Ok(Response(frames))
    }

    fn check_frames(&self, frames: &[Frame]) -> Result<(), Failure> {
        for (index, frame) in frames.iter().enumerate() {
            self.check_head(&frame.head, index)?;
            frame.check()?;
        }
        if frames.len() < self.frames_due() { Err(Failure::NoResponse) } else { Ok(()) }
    }

    /// Refuses any head but that of this server's frame with this index.
    fn check_head(&self, head: &Head, index: usize) -> Result<(), Failure> {
        let place = authenticate(self.outgoing.queries.ticket(), head)?;
        if place.server != self.server() {
            Err(Failure::OtherServer(place.server))
        } else if place.frame != index {
            Err(Failure::OutOfTurn)
        } else {
            Ok(())
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        if !self.is_finished {
            self.outgoing.reporter.tell(Event::Finished(Err(Failure::NoResponse)));
        }
    }
}

impl fmt::Debug for Outgoing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let server = self.reporter.address.server;
        f.debug_struct("Outgoing").field("server", &server).finish_non_exhaustive()
    }
}

impl fmt::Debug for Exchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exchange").field("server", &self.server()).finish_non_exhaustive()
    }
}
