//! The responses in hand, and the verdict on them.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::authenticate::Arrival;
use super::ticket::Ticket;
use crate::cli::CommandError;
use crate::cli::console::Console;
use crate::display::{self, counted};
use crate::progress::Progress;
use crate::reed_solomon::{Evaluations, find_wrong};
use crate::wire::Frame;

/// Reasons that are kept for one input; a flood of garbage could give any number.
const REASONS_KEPT: usize = 64;
const MORE: &str = "get responses from more servers, or find the liars with `privmul audit`";

#[derive(Clone, PartialEq, Serialize)]
pub struct Unusable {
    pub source: String,
    pub reason: String,
}

/// Server numbers, sorted.
pub struct Verdict {
    /// Those whose responses lie on the one polynomial.
    pub used: Vec<usize>,
    pub liars: Vec<usize>,
}

pub struct ResponseSet<'t> {
    pub ticket: &'t Ticket,
    detect_only: bool,
    responses: BTreeMap<usize, Frame>,
    /// Servers that sent two different responses.
    equivocators: BTreeSet<usize>,
    unusable: BTreeMap<usize, Vec<Unusable>>,
}

impl<'t> ResponseSet<'t> {
    pub fn new(ticket: &'t Ticket, detect_only: bool) -> Self {
        Self {
            ticket,
            detect_only,
            responses: BTreeMap::new(),
            equivocators: BTreeSet::new(),
            unusable: BTreeMap::new(),
        }
    }

    /// Takes in what input number `input` gave, and says whether the verdict may have changed.
    pub fn admit(
        &mut self,
        input: usize,
        source: &str,
        arrival: Arrival,
        watcher: &Console,
    ) -> bool {
        let (server, body) = match arrival {
            Ok(response) => response,
            Err(reason) => {
                let warning = format!("{source}: unusable: {reason}");
                if self.reject(input, source, reason) {
                    watcher.warn(&warning);
                }
                return false;
            }
        };
        match self.responses.get(&server) {
            _ if self.equivocators.contains(&server) => return false,
            Some(first) if first.elements() == body.elements() => {
                watcher.note(&format!(
                    "{source}: a duplicate of server {server}'s response, which counts once"
                ));
                return false;
            }
            Some(_) => {
                watcher.warn(&format!(
                    "{source}: server {server} sent two different responses, so neither counts"
                ));
                self.responses.remove(&server);
                self.equivocators.insert(server);
            }
            None => {
                self.responses.insert(server, body);
                watcher.advance(1);
            }
        }
        true
    }

    /// Lists something unusable, and says whether that is news.
    pub fn reject(&mut self, input: usize, source: &str, reason: String) -> bool {
        let (listed, unusable) =
            (self.unusable.entry(input).or_default(), Unusable { source: source.into(), reason });
        let news = listed.len() < REASONS_KEPT && !listed.contains(&unusable);
        listed.extend(news.then_some(unusable));
        news
    }

    /// In the order of the inputs, however they arrived.
    pub fn unusable(&self) -> Vec<Unusable> {
        self.unusable.values().flatten().cloned().collect()
    }

    pub fn equivocators(&self) -> Vec<usize> {
        self.equivocators.iter().copied().collect()
    }

    pub fn words(&self, servers: &[usize]) -> Vec<Evaluations<'_>> {
        let word = |server: &usize| Evaluations {
            point: self.ticket.code.points[server - 1],
            values: self.responses[server].elements(),
        };
        servers.iter().map(word).collect()
    }

    /// Checks the responses whole, padding included, so that the outcome tells a liar nothing
    /// about which part of its response mattered.
    pub fn verdict(&self) -> Result<Verdict, CommandError> {
        let (scheme, quorum) = (&self.ticket.spec.scheme, self.ticket.quorum());
        let (servers, mut liars): (Vec<usize>, _) =
            (self.responses.keys().copied().collect(), self.equivocators());
        let (count, threshold) = (servers.len(), scheme.threshold());
        let contradiction = |text: String| CommandError::Contradiction(text);
        if self.detect_only && !liars.is_empty() {
            return Err(contradiction(format!(
                "{} sent different responses; drop --detect-only to go on without them",
                display::servers(&liars)
            )));
        } else if count < quorum {
            return Err(CommandError::TooFew(format!(
                "{}, but {quorum} are needed; get {} more{}",
                counted(count, "usable response"),
                quorum - count,
                if self.unusable.is_empty() {
                    " from other servers"
                } else {
                    ", or mend what was unusable"
                }
            )));
        }
        let tolerated = if self.detect_only { 0 } else { (count - threshold) / 2 };
        let kernel = self.ticket.code.kernel;
        let Some(wrong) =
            find_wrong(kernel, &self.words(&servers), threshold, scheme.lift(), tolerated)
        else {
            return Err(contradiction(match self.detect_only {
                true => format!(
                    "the {count} responses disagree, so some server lied; drop --detect-only to \
                     have liars corrected"
                ),
                false if tolerated == 0 => format!(
                    "the {count} responses disagree, and are too few to tell who lied; {MORE}"
                ),
                false => format!(
                    "the {count} responses disagree, and they can correct only {}; {MORE}",
                    counted(tolerated, "liar")
                ),
            }));
        };
        liars.extend(wrong.iter().map(|&index| servers[index]));
        liars.sort_unstable();
        let used: Vec<usize> =
            servers.into_iter().filter(|server| !liars.contains(server)).collect();
        if used.len() < quorum {
            return Err(contradiction(format!(
                "only {} of the {count} responses agree, and a query with --liars {} needs \
                 {quorum}; get responses from more servers",
                used.len(),
                self.ticket.liars
            )));
        }
        Ok(Verdict { used, liars })
    }
}
