//! Each response against its shard and its query.
//!
//! A response that does not answer its query shows that one of the two is wrong. Its server is named
//! only if nothing at hand points to the query.

use std::collections::{BTreeMap, BTreeSet};

use super::queries::{Standing, Standings};
use super::{Audit, Check, Fault, NextStep, Note, Passed, Report, Unchecked};
use crate::client::authenticate;
use crate::field::{Random, Seed};
use crate::wire::{Frame, Id, ResponseHeader};
use crate::{Cancel, Holdings, Progress, Response, Result, Ticket};

const CERTAINTY: &str = "a lie passes Freivalds' check with probability below 2^-40";

/// What Freivalds' check has settled.
#[derive(Default)]
pub struct Proofs {
    /// The query and the server of each response that is right.
    pub honest: BTreeSet<(Id, usize)>,
    /// The responses that are known to be wrong, by their server's fault or their query's.
    pub wrong: Vec<Frame>,
}

/// A response that is not the answer to the query at hand.
struct Mismatch<'a> {
    response: &'a Frame,
    header: &'a ResponseHeader,
    query: &'a Frame,
}

/// Checks responses one after another.
struct Checker<'a> {
    audit: &'a Audit,
    standings: &'a Standings,
    holdings: Holdings,
    /// The files with responses. A liar may have written all of such a file, so whatever else is
    /// in it could put the blame on an honest server.
    doubtful_files: BTreeSet<&'a String>,
    /// The servers that have a shard or a table in one of those.
    doubtful_servers: BTreeSet<usize>,
    random: Random,
    progress: &'a dyn Progress,
    proofs: Proofs,
    /// By a ticket's id, its [`verified_servers`], once they have been needed.
    verified: BTreeMap<Id, Vec<usize>>,
}

/// Freivalds' check of each response whose query and shards are at hand.
pub fn check_work(
    audit: &Audit,
    standings: &Standings,
    report: &mut Report,
    progress: &dyn Progress,
) -> Result<Proofs> {
    let doubtful_files = audit.files_with_responses();
    // A bad shard would put the blame on an honest server.
    let stored = audit.shards.iter().chain(&audit.tables);
    let sound = stored.filter(|frame| !report.bad_files.contains(&frame.input));
    let (doubtful, trusted): (Vec<Frame>, Vec<Frame>) =
        sound.cloned().partition(|frame| doubtful_files.contains(&frame.input));

    let mut checker = Checker {
        audit,
        standings,
        doubtful_servers: doubtful.iter().filter_map(Frame::server).collect(),
        holdings: Holdings::new(trusted.into_iter().chain(doubtful)),
        doubtful_files,
        random: Seed::fresh()?.stream(0),
        progress,
        proofs: Proofs::default(),
        verified: BTreeMap::new(),
    };
    let mut mismatches = Vec::new();
    for frame in &audit.responses {
        if let Some(header) = frame.response() {
            mismatches.extend(checker.check(frame, header, report)?);
        }
    }
    // These are judged last, since the honest responses bear on them.
    for mismatch in mismatches {
        checker.lay_blame(&mismatch, report)?;
    }
    Ok(checker.proofs)
}

impl<'a> Checker<'a> {
    fn is_doubtful(&self, frame: &Frame) -> bool {
        self.doubtful_files.contains(&frame.input)
    }

    fn standing(&self, response: &ResponseHeader) -> Option<&'a Standing> {
        self.standings.get(&(response.id, response.server))
    }

    /// The queries at hand that a response claims to answer, with those that can be trusted first.
    fn queries_for(&self, response: &ResponseHeader) -> Vec<&'a Frame> {
        let is_answered = |query: &&Frame| {
            query.id() == Some(response.id) && query.server() == Some(response.server)
        };
        let mut queries: Vec<&Frame> = self.audit.queries.iter().filter(is_answered).collect();
        if queries.is_empty() {
            // Whatever id and number it gives, its token shows whose it is.
            let has_token =
                |query: &&Frame| query.query().is_some_and(|own| own.token == response.token);
            queries.extend(self.audit.queries.iter().filter(has_token));
        }
        queries.sort_by_key(|query| self.is_doubtful(query));
        queries
    }

    /// Whether a response is the answer to a query; `None` without the shards for it.
    fn answers(&mut self, response: &Frame, query: &Frame) -> Result<Option<bool>> {
        let Ok(task) = self.holdings.task(query) else { return Ok(None) };
        let is_answer = task.compute(self.progress, &Cancel::default(), |work| {
            work.vouches_for(response.elements(), &mut self.random)
        })?;
        Ok(Some(is_answer))
    }

    /// Reports on a response, unless it is a mismatch.
    fn check(
        &mut self,
        response: &'a Frame,
        header: &'a ResponseHeader,
        report: &mut Report,
    ) -> Result<Option<Mismatch<'a>>> {
        let server = header.server;
        let mut check = report.check("honesty").of_file(&response.input);
        let queries = self.queries_for(header);
        let Some(&query) = queries.first() else {
            let detail = format!("server {server}'s query was not given, so it cannot be checked");
            check.add(Unchecked, detail);
            return Ok(None);
        };
        let is_as_asked = query.query().is_some_and(|asked| asked.response() == *header);
        if !is_as_asked || query.head.field != response.head.field {
            self.tell_of_other_header(response, query, check);
            return Ok(None);
        }
        let Some(is_answer) = self.answers(response, query)? else {
            let needs_table = query.query().is_some_and(|asked| asked.spec.scheme.needs_table());
            let source = if needs_table { "table" } else { "shard" };
            let lacking = format!("server {server}'s {source} was not given, or is not sound");
            check.add(Unchecked, format!("{lacking}, so its response cannot be checked"));
            return Ok(None);
        };

        let conflicts = |other: &&Frame| {
            !self.is_doubtful(other)
                && (other.query() != query.query() || other.elements() != query.elements())
        };
        let is_in_doubt = self.is_doubtful(query)
            || queries.iter().any(conflicts)
            || self.doubtful_servers.contains(&server);
        let doubt =
            "but a liar may have supplied that or the shard; give them in files of their own";

        if is_in_doubt && is_answer {
            check.add(Unchecked, format!("it answers a query that was given, {doubt}"));
        } else if is_in_doubt {
            check.add(Fault, format!("it does not answer the query that was given, {doubt}"));
        } else if !is_answer {
            return Ok(Some(Mismatch { response, header, query }));
        } else if let Some(Standing::Changed { restored }) = self.standing(header)
            && self.answers(response, restored)? == Some(false)
        {
            check.add(Passed, format!("server {server} answered honestly; {CERTAINTY}"));
            let detail = "it answers the changed query, so `decode` takes it for a lie";
            check.add(Note, detail);
            self.proofs.wrong.push(response.clone());
        } else {
            check.add(Passed, format!("server {server} answered honestly; {CERTAINTY}"));
            self.proofs.honest.insert((header.id, server));
        }
        Ok(None)
    }

    /// For a response whose header is not what its query calls for.
    fn tell_of_other_header(&self, response: &Frame, query: &Frame, mut check: Check) {
        let file = &query.input;
        let mut tickets = self.audit.tickets.iter();
        if tickets.any(|ticket| authenticate(ticket, &response.head).is_ok()) {
            check.add(Unchecked, format!("it fits the ticket, and {file} does not"));
        } else {
            check.add(
                Fault,
                format!("it lacks the id, the token or the shape that {file} calls for"),
            );
        }
    }

    /// Says whether the server is at fault, or the query, or that the files do not tell.
    fn lay_blame(&mut self, mismatch: &Mismatch, report: &mut Report) -> Result<()> {
        let Mismatch { response, header, query } = *mismatch;
        let server = header.server;
        let standing = self.standing(header);
        let mut is_right = false;
        let mut is_unclear = matches!(standing, Some(Standing::Suspect));
        match standing {
            Some(Standing::Confirmed) => {}
            Some(Standing::Changed { restored }) => {
                is_right = self.answers(response, restored)? == Some(true);
            }
            Some(Standing::Suspect) | None => {
                if let Some(is_proven) = self.agrees_with_the_others(header) {
                    is_right = is_proven;
                    is_unclear = true;
                }
                if is_right {
                    let detail = "changed: its server's right response is not the answer to it";
                    let mut check = report.check("honesty").of_file(&query.input);
                    check.add(Fault, detail).next_step = Some(NextStep::FindWhoChangedIt);
                }
            }
        }

        let mut check = report.check("honesty").of_file(&response.input);
        if is_right {
            let detail = format!("server {server} answered honestly, before its query was changed");
            check.add(Passed, format!("{detail}; {CERTAINTY}"));
            self.proofs.honest.insert((header.id, server));
        } else if is_unclear {
            let detail = format!(
                "it is not the answer to {}: either that file was changed, or server {server} lied",
                query.input
            );
            let mut check = check.blaming([&response.input, &query.input]);
            check.add(Fault, detail).next_step = Some(NextStep::GiveAllFiles);
        } else {
            let mut detail = format!("server {server} lied; this is not the answer to its query");
            if standing.is_none() {
                detail += &format!(", provided that {} is what it was sent", query.input);
            }
            check.add(Fault, detail).next_step = Some(NextStep::DropServer);
            report.liars.insert(server);
            self.proofs.wrong.push(response.clone());
        }
        Ok(())
    }

    /// `None` unless this response is among some that agree with a spare, or pass the hidden check.
    /// Otherwise, whether enough of them are known to be honest to prove this one right.
    fn agrees_with_the_others(&mut self, header: &ResponseHeader) -> Option<bool> {
        let ticket = self.audit.ticket_of(header.id)?;
        let find = || verified_servers(ticket, &self.audit.responses);
        let agreeing = self.verified.entry(ticket.id()).or_insert_with(find);
        if !agreeing.contains(&header.server) {
            return None;
        }
        let is_proven = |server: &&usize| self.proofs.honest.contains(&(header.id, **server));
        Some(agreeing.iter().filter(is_proven).count() >= ticket.threshold())
    }
}

/// The servers whose responses agree with a spare, or pass the hidden check.
fn verified_servers(ticket: &Ticket, frames: &[Frame]) -> Vec<usize> {
    let mut responses = ticket.responses();
    for frame in frames {
        // Those that are not the ticket's are reported with the ticket.
        let _ = responses.add(Response(vec![frame.clone()]));
    }
    let Ok(verdict) = responses.verdict() else { return Vec::new() };
    let agreeing = verdict.used();
    if verdict.is_checked() || agreeing.len() > ticket.threshold() { agreeing } else { Vec::new() }
}
