//! The responses in hand, and the rule for when they are enough.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use super::authenticate::read_responses;
use super::{Authentic, Ticket, Verdict, VerdictError};
use crate::wire::{Frame, FrameReader, Response, UNNAMED};
use crate::{Error, Result};

/// What became of a usable response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admission {
    /// It is the first from its server.
    New,
    /// Its server has sent the same before, and it counts once.
    Duplicate,
    /// Its server has sent another before. So that server is a liar, and neither counts.
    Conflict,
    /// Its server had been found to send conflicting responses.
    Ignored,
}

/// The responses to one query that have arrived so far. [`Ticket::responses`] makes one.
pub struct ResponseSet<'t> {
    pub(crate) ticket: &'t Ticket,
    pub(super) detect_only: bool,
    pub(super) by_server: BTreeMap<usize, Frame>,
    /// Servers that sent two different responses.
    pub(super) equivocators: BTreeSet<usize>,
    /// Whether the verdict may have changed since [`ResponseSet::collect`] last asked for it.
    has_news: bool,
}

impl Ticket {
    /// An empty set, to which responses can be added in any order.
    pub fn responses(&self) -> ResponseSet<'_> {
        let (by_server, equivocators) = (BTreeMap::new(), BTreeSet::new());
        ResponseSet { ticket: self, detect_only: false, by_server, equivocators, has_news: false }
    }
}

impl<'t> ResponseSet<'t> {
    /// Corrects nothing, so that any disagreement is an error. That is proof against more liars.
    #[must_use]
    pub fn detect_only(self, detect_only: bool) -> Self {
        Self { detect_only, ..self }
    }

    /// Adds a response. One that is damaged, or not this query's, is refused and does no harm.
    pub fn add(&mut self, response: Response) -> Result<Admission> {
        Ok(self.admit(Authentic::new(self.ticket, response.0)?))
    }

    /// Adds every response in a stream. `unusable` hears of whatever else the stream holds.
    pub fn read_from(&mut self, input: impl Read, mut unusable: impl FnMut(Error)) {
        let (reader, ticket) = (FrameReader::new(UNNAMED, input), Some(self.ticket));
        let take = |arrival: Result<Authentic>| {
            arrival.map_or_else(&mut unusable, |response| _ = self.admit(response));
            true
        };
        read_responses(reader, || ticket, take);
    }

    /// The servers that are known to have lied, whether or not there is a product.
    pub(crate) fn known_liars(&self, verdict: Option<&Verdict>) -> Vec<usize> {
        verdict.map_or(self.equivocators.iter().copied().collect(), |found| found.liars().to_vec())
    }

    pub(crate) fn admit(&mut self, Authentic { server, frame }: Authentic) -> Admission {
        let admission = match self.by_server.get(&server) {
            _ if self.equivocators.contains(&server) => return Admission::Ignored,
            Some(first) if first.elements() == frame.elements() => return Admission::Duplicate,
            Some(_) => {
                self.by_server.remove(&server);
                self.equivocators.insert(server);
                Admission::Conflict
            }
            None => {
                self.by_server.insert(server, frame);
                Admission::New
            }
        };
        self.has_news = true;
        admission
    }

    /// Takes responses as they arrive, until enough agree or no more will come.
    ///
    /// `receive` adds whatever arrives next. Its second argument says whether to wait for that.
    /// It returns false if nothing has arrived, or after waiting, if nothing ever will.
    pub fn collect(
        &mut self,
        mut receive: impl FnMut(&mut Self, bool) -> bool,
    ) -> Result<Verdict<'t>, VerdictError> {
        let mut verdict = self.verdict();
        let is_open = |verdict: &Result<Verdict, VerdictError>, detect_only: bool| {
            verdict.as_ref().is_err_and(|error| !(detect_only && error.is_contradiction()))
        };
        while is_open(&verdict, self.detect_only) && receive(self, true) {
            // Where liars are expected, whatever else has arrived takes part too. There is a bound,
            // since a flood would never let up.
            let in_hand = if self.ticket.liars > 0 { 8 * self.ticket.servers() } else { 0 };
            (0..in_hand).take_while(|_| receive(self, false)).for_each(drop);
            if std::mem::take(&mut self.has_news) {
                verdict = self.verdict();
            }
        }
        verdict
    }
}
