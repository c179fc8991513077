//! Each response against its shard and its query.

use std::collections::BTreeSet;

use super::{Audit, Fault, Passed, Report, Unchecked};
use crate::field::{Random, Seed};
use crate::wire::{Frame, Id, ResponseHeader};
use crate::{Cancel, Holdings, Progress, Result};

/// What Freivalds' check has settled.
#[derive(Default)]
pub struct Proofs {
    /// The query and the server of each honest response.
    pub honest: BTreeSet<(Id, usize)>,
    pub lies: Vec<Frame>,
}

/// Checks responses one after another.
struct Checker<'a> {
    queries: &'a [Frame],
    holdings: Holdings,
    /// The files with responses. A liar may have written all of such a file, so whatever else is
    /// in it could put the blame on an honest server.
    doubtful_files: BTreeSet<&'a String>,
    /// The servers that have a shard or a table in one of those.
    doubtful_servers: BTreeSet<usize>,
    random: Random,
    progress: &'a dyn Progress,
    proofs: Proofs,
}

/// Freivalds' check of each response whose query and shards are at hand.
pub fn check_work(audit: &Audit, report: &mut Report, progress: &dyn Progress) -> Result<Proofs> {
    let doubtful_files: BTreeSet<&String> =
        audit.responses.iter().map(|frame| &frame.input).collect();
    // A bad shard would put the blame on an honest server.
    let stored = audit.shards.iter().chain(&audit.tables);
    let sound = stored.filter(|frame| !report.bad_files.contains(&frame.input));
    let (doubtful, trusted): (Vec<Frame>, Vec<Frame>) =
        sound.cloned().partition(|frame| doubtful_files.contains(&frame.input));

    let mut checker = Checker {
        queries: &audit.queries,
        doubtful_servers: doubtful.iter().filter_map(Frame::server).collect(),
        holdings: Holdings::new(trusted.into_iter().chain(doubtful)),
        doubtful_files,
        random: Seed::fresh()?.stream(0),
        progress,
        proofs: Proofs::default(),
    };
    for frame in &audit.responses {
        if let Some(header) = frame.response() {
            checker.check(frame, header, report)?;
        }
    }
    Ok(checker.proofs)
}

impl<'a> Checker<'a> {
    fn is_doubtful(&self, frame: &Frame) -> bool {
        self.doubtful_files.contains(&frame.input)
    }

    /// The queries at hand that a response claims to answer, with those that can be trusted first.
    fn queries_for(&self, response: &ResponseHeader) -> Vec<&'a Frame> {
        let is_answered = |query: &&Frame| {
            query.id() == Some(response.id) && query.server() == Some(response.server)
        };
        let mut queries: Vec<&Frame> = self.queries.iter().filter(is_answered).collect();
        queries.sort_by_key(|query| self.is_doubtful(query));
        queries
    }

    fn check(&mut self, frame: &Frame, header: &ResponseHeader, report: &mut Report) -> Result<()> {
        let server = header.server;
        let mut check = report.check("honesty").of_file(&frame.input);
        let queries = self.queries_for(header);
        let Some(&query) = queries.first() else {
            let detail = format!("the query that it answers for server {server} is not at hand");
            check.add(Unchecked, detail);
            return Ok(());
        };
        let is_as_asked = query.query().is_some_and(|asked| asked.response() == *header);
        if !is_as_asked || query.head.field != frame.head.field {
            let detail = "it lacks the token or the shape that";
            check.add(Fault, format!("{detail} server {server}'s query calls for"));
            return Ok(());
        }
        let Ok(task) = self.holdings.task(query) else {
            let lacking = format!("what server {server} answers it from");
            check.add(Unchecked, format!("no sound copy of {lacking} is at hand"));
            return Ok(());
        };

        let is_honest = task.compute(self.progress, &Cancel::default(), |work| {
            work.vouches_for(frame.elements(), &mut self.random)
        })?;
        let conflicts = |other: &&Frame| {
            !self.is_doubtful(other)
                && (other.query() != query.query() || other.elements() != query.elements())
        };
        let is_in_doubt = self.is_doubtful(query)
            || queries.iter().any(conflicts)
            || self.doubtful_servers.contains(&server);

        let doubt =
            "but a liar may have supplied that or the shard; give them in files of their own";
        if is_in_doubt && is_honest {
            check.add(Unchecked, format!("it answers a query at hand, {doubt}"));
        } else if is_in_doubt {
            check.add(Fault, format!("it does not answer the query at hand, {doubt}"));
        } else if is_honest {
            let caveat = "a lie passes Freivalds' check with a chance below 2^-40";
            check.add(Passed, format!("server {server} answered honestly; {caveat}"));
            self.proofs.honest.insert((header.id, server));
        } else {
            check.add(Fault, format!("server {server} lied; this is not the answer to its query"));
            report.liars.insert(server);
            self.proofs.lies.push(frame.clone());
        }
        Ok(())
    }
}
