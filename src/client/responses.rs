//! The responses in hand, and the rule for when they are enough.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use super::{Incoming, Place, Ticket, TicketRef, Verdict, VerdictError, authenticate};
use crate::wire::{Frame, FrameReader, Response, UNNAMED};
use crate::{Error, Result};

/// What became of a usable response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admission {
    /// It is the first from its server to its query.
    New,
    /// Its server has sent the same before, and it counts once.
    Duplicate,
    /// Its server has sent another before. So that server is a liar, and neither counts.
    Conflict,
    /// Its server had been found to send conflicting responses.
    Ignored,
}

/// The responses to one query that have arrived so far. [`Ticket::responses`] makes one that
/// borrows the ticket, and [`Queries::responses`](crate::Queries::responses) one that shares it.
pub struct ResponseSet<'t> {
    pub(super) ticket: TicketRef<'t>,
    pub(super) detect_only: bool,
    /// By server, and then by the frame's index.
    by_server: BTreeMap<usize, BTreeMap<usize, Frame>>,
    /// Servers that sent two different responses.
    equivocators: BTreeSet<usize>,
    /// Whether the verdict may have changed since [`ResponseSet::collect`] last asked for it.
    has_news: bool,
}

impl Ticket {
    /// An empty set, to which responses can be added in any order.
    pub fn responses(&self) -> ResponseSet<'_> {
        ResponseSet::new(TicketRef::Borrowed(self))
    }
}

impl<'t> ResponseSet<'t> {
    pub(super) fn new(ticket: TicketRef<'t>) -> Self {
        Self {
            ticket,
            detect_only: false,
            by_server: BTreeMap::new(),
            equivocators: BTreeSet::new(),
            has_news: false,
        }
    }

    /// Corrects nothing, so that any disagreement is an error. That is proof against more liars.
    #[must_use]
    pub fn detect_only(self, detect_only: bool) -> Self {
        Self { detect_only, ..self }
    }

    /// The ticket of the query that they answer.
    pub fn ticket(&self) -> &Ticket {
        &self.ticket
    }

    /// Adds a response. One that is damaged, or not this query's, is refused and does no harm.
    pub fn add(&mut self, response: Response) -> Result<Admission> {
        let mut places = Vec::new();
        for frame in &response.0 {
            places.push(authenticate(&self.ticket, &frame.head)?);
            frame.check()?;
        }

        let mut admission = Admission::Duplicate;
        for (place, frame) in places.into_iter().zip(response.0) {
            match self.add_frame(place, frame) {
                Admission::Duplicate => {}
                Admission::New => admission = Admission::New,
                of_a_liar => return Ok(of_a_liar),
            }
        }
        Ok(admission)
    }

    fn add_frame(&mut self, place: Place, frame: Frame) -> Admission {
        if self.equivocators.contains(&place.server) {
            return Admission::Ignored;
        }
        let frames = self.by_server.entry(place.server).or_default();
        let Some(first) = frames.get(&place.frame) else {
            frames.insert(place.frame, frame);
            self.has_news = true;
            return Admission::New;
        };
        if first.elements() == frame.elements() {
            return Admission::Duplicate;
        }
        self.by_server.remove(&place.server);
        self.equivocators.insert(place.server);
        self.has_news = true;
        Admission::Conflict
    }

    /// Adds every response in a stream. `unusable` hears of whatever else the stream holds.
    pub fn read_from(&mut self, input: impl Read, mut unusable: impl FnMut(Error)) {
        let incoming = match Incoming::wait(FrameReader::new(UNNAMED, input)) {
            Ok(incoming) => incoming,
            Err(error) => return unusable(error),
        };
        let ticket = self.ticket.clone();
        for arrival in incoming.responses(&ticket) {
            if let Err(error) = arrival.and_then(|response| self.add(response)) {
                unusable(error);
            }
        }
    }

    /// Whether a server's whole response is in the set.
    pub fn has(&self, server: usize) -> bool {
        self.by_server.get(&server).is_some_and(|frames| frames.len() == self.ticket.frames())
    }

    /// The servers whose responses lack some of their [frames](Ticket::frames), and do not count.
    pub fn incomplete(&self) -> Vec<usize> {
        self.by_server.keys().copied().filter(|&server| !self.has(server)).collect()
    }

    /// The servers that sent two different responses. They lied, whether or not there is a verdict.
    pub fn equivocators(&self) -> Vec<usize> {
        self.equivocators.iter().copied().collect()
    }

    /// The frames of each whole response, by server.
    pub(super) fn complete(&self) -> BTreeMap<usize, Vec<Frame>> {
        let whole = self.by_server.iter().filter(|&(&server, _)| self.has(server));
        whole.map(|(&server, frames)| (server, frames.values().cloned().collect())).collect()
    }

    /// Takes responses as they arrive, until enough agree or no more will come.
    ///
    /// `receive` adds whatever arrives next. Its second argument says whether to wait for that.
    /// It returns false if nothing has arrived, or after waiting, if nothing ever will.
    pub fn collect(
        &mut self,
        mut receive: impl FnMut(&mut Self, bool) -> bool,
    ) -> Result<Verdict<'t>, VerdictError> {
        // Where liars are looked for, whatever else has arrived takes part too. There is a bound,
        // since a flood would never let up.
        let looks_for_liars = self.ticket.liars > 0 || self.ticket.check.is_some();
        let most_extra =
            if looks_for_liars { 8 * self.ticket.servers() * self.ticket.frames() } else { 0 };

        let mut verdict = self.verdict();
        while self.wants_more(&verdict) && receive(self, true) {
            for _ in 0..most_extra {
                if !receive(self, false) {
                    break;
                }
            }
            if std::mem::take(&mut self.has_news) {
                verdict = self.verdict();
            }
        }
        verdict
    }

    /// Whether further responses are worth waiting for.
    fn wants_more(&self, verdict: &Result<Verdict, VerdictError>) -> bool {
        match verdict {
            Ok(verdict) => verdict.used().len() < self.ticket.awaited,
            Err(error) => !(self.detect_only && error.is_contradiction()),
        }
    }
}
