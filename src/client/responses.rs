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
    /// It is the first from its server to its query.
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
    /// By server, and then by the number of the ticket's query that it answers.
    by_server: BTreeMap<usize, BTreeMap<usize, Frame>>,
    /// Servers that sent two different responses.
    equivocators: BTreeSet<usize>,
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

    /// The responses of the servers that have answered each of the ticket's queries.
    pub(super) fn complete(&self) -> BTreeMap<usize, Vec<Frame>> {
        let whole = self.by_server.iter().filter(|(_, it)| it.len() == self.ticket.ids().count());
        whole.map(|(&server, frames)| (server, frames.values().cloned().collect())).collect()
    }

    /// The servers that have answered only some of them, and so do not count.
    pub(crate) fn incomplete(&self) -> Vec<usize> {
        let partial = self.by_server.iter().filter(|(_, it)| it.len() < self.ticket.ids().count());
        partial.map(|(&server, _)| server).collect()
    }

    pub(crate) fn admit(&mut self, Authentic { server, query, frame }: Authentic) -> Admission {
        let admission = match self.by_server.get(&server).and_then(|frames| frames.get(&query)) {
            _ if self.equivocators.contains(&server) => return Admission::Ignored,
            Some(first) if first.elements() == frame.elements() => return Admission::Duplicate,
            Some(_) => {
                self.by_server.remove(&server);
                self.equivocators.insert(server);
                Admission::Conflict
            }
            None => {
                self.by_server.entry(server).or_default().insert(query, frame);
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
        let (ticket, detect_only, mut verdict) = (self.ticket, self.detect_only, self.verdict());
        let is_open = |verdict: &Result<Verdict, VerdictError>| match verdict {
            Ok(verdict) => verdict.used().len() < ticket.awaited(),
            Err(error) => !(detect_only && error.is_contradiction()),
        };
        while is_open(&verdict) && receive(self, true) {
            // Where liars are looked for, whatever else has arrived takes part too. There is a
            // bound, since a flood would never let up.
            let is_wary = ticket.liars > 0 || ticket.check.is_some();
            let in_hand = if is_wary { 8 * ticket.servers() * ticket.ids().count() } else { 0 };
            (0..in_hand).take_while(|_| receive(self, false)).for_each(drop);
            if std::mem::take(&mut self.has_news) {
                verdict = self.verdict();
            }
        }
        verdict
    }
}
