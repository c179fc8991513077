//! Responses: each against its shard and query, and all against a ticket.

use super::queries::query_name;
use super::{Audit, Check, Fault, NextStep, Note, Passed, Report, Unchecked};
use crate::client::Authentic;
use crate::display::{self, counted};
use crate::field::{Seed, View};
use crate::wire::Frame;
use crate::{ErrorKind, Progress, ResponseSet, Result, Server};

/// Freivalds' check of each response whose query and shards are at hand.
pub fn check_work(audit: &Audit, report: &mut Report, progress: &dyn Progress) -> Result<()> {
    // A bad shard would put the blame on an honest server.
    let mut held = [&audit.shards[..], &audit.tables].concat();
    held.retain(|frame| !report.bad_files.contains(&frame.input));
    let checker = Server::from_frames(held).with_progress(progress);
    let mut random = Seed::fresh()?.stream(0);
    for (frame, response) in audit.responses.iter().filter_map(|it| Some((it, it.response()?))) {
        let (server, mut check) = (response.server, report.check("honesty").of_file(&frame.input));
        let mut queries = audit.queries.iter().filter_map(|frame| Some((frame.query()?, frame)));
        let asked = queries.find(|(query, _)| (query.id, query.server) == (response.id, server));
        let Some((header, query)) = asked else {
            let detail = format!("the query that it answers for server {server} is not at hand");
            check.add(Unchecked, detail);
            continue;
        };
        if header.response() != *response || query.head.field != frame.head.field {
            let detail = "it lacks the token or the shape that";
            check.add(Fault, format!("{detail} server {server}'s query calls for"));
            continue;
        }
        let values = View::new(response.rows, response.cols, frame.elements());
        let honest = checker.compute(query, |work| work.vouches_for(values, &mut random));
        if honest.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Serve(_))) {
            let lacking = format!("what server {server} answers it from");
            check.add(Unchecked, format!("no sound copy of {lacking} is at hand"));
        } else if honest? {
            let caveat = "a lie passes Freivalds' check with a chance below 2^-40";
            check.add(Passed, format!("server {server} answered honestly; {caveat}"));
        } else {
            check.add(Fault, format!("server {server} lied; this is not the answer to its query"));
            report.liars.insert(server);
        }
    }
    Ok(())
}

/// Whether the queries and responses are a ticket's, and whether the responses agree.
pub fn check_with_tickets(audit: Audit, report: &mut Report) {
    let Audit { tickets, queries, mut responses, .. } = audit;
    for ticket in &tickets {
        let name = query_name(ticket.id);
        let detail = "its ticket is at hand, which names the picks and holds the scales of the \
                      matrix's rows";
        report.check("exposure").about(&name).add(Note, detail);
        report.reveals.raise_for_ticket(ticket.left_pick.is_some());
        for (frame, query) in queries.iter().filter_map(|frame| Some((frame, frame.query()?))) {
            let same = ticket.response_header(query.server, query.id) == Some(query.response())
                && (&ticket.spec, ticket.library, ticket.code.points[query.server - 1])
                    == (&query.spec, query.library, query.point);
            if query.id == ticket.id && !same {
                let detail = "it is not the query that the ticket describes";
                report.check("ticket").of_file(&frame.input).add(Fault, detail);
            }
        }
        let own = |frame: &mut Frame| frame.response().is_some_and(|header| header.id == ticket.id);
        let (mut set, mut sources) = (ticket.responses(), Vec::new());
        for frame in responses.extract_if(.., own) {
            match Authentic::new(ticket, frame.clone()) {
                Ok(response) => {
                    _ = (sources.push((response.server, frame.input)), set.admit(response))
                }
                Err(reason) => _ = report.check("ticket").of_file(&frame.input).add(Fault, reason),
            }
        }
        judge_agreement(&set, &sources, report.check("agreement").about(&name));
    }
    for frame in responses.iter().filter(|_| !tickets.is_empty()) {
        let detail = "it answers another query than the ticket's";
        report.check("ticket").of_file(&frame.input).add(Fault, detail);
    }
    if tickets.is_empty() && responses.len() > 1 {
        let detail = "whether the responses agree with each other";
        report.check("agreement").add(Unchecked, detail).next_step = Some(NextStep::GiveTicket);
    }
}

/// `sources` has the server and the file of each response.
fn judge_agreement(responses: &ResponseSet, sources: &[(usize, String)], mut check: Check) {
    let (ticket, verdict) = (responses.ticket, responses.verdict());
    let liars = responses.known_liars(verdict.as_ref().ok());
    match verdict {
        Ok(verdict) if verdict.proof_against() > 0 => {
            let agreeing = counted(verdict.used().len(), "response");
            check.add(Passed, format!("{agreeing} lie on one polynomial"));
        }
        Err(problem) if problem.is_contradiction() => {
            check.add(Fault, &problem).next_step = Some(NextStep::Mend(problem.clone().into()));
        }
        _ => {
            let needed = ticket.quorum().max(ticket.threshold() + 1);
            check.add(Unchecked, format!("it takes {needed} responses"));
        }
    }
    if !liars.is_empty() {
        let files = sources.iter().filter(|(server, _)| liars.contains(server));
        check.report.liars.extend(&liars);
        let detail = format!("{} lied", display::servers(&liars));
        check.blaming(files.map(|(_, file)| file)).add(Fault, detail);
    }
}
