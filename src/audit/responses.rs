//! Responses: each against its shard and query, and all against a ticket.

use super::{Audit, Exposure, NextStep, Report};
use crate::client::Authentic;
use crate::display::{self, counted};
use crate::field::{Seed, View};
use crate::wire::Frame;
use crate::{ErrorKind, Progress, ResponseSet, Result, Server};

/// Freivalds' check of each response whose query and shards are at hand.
pub fn check_work(audit: &Audit, report: &mut Report, progress: &dyn Progress) -> Result<()> {
    // A bad shard would put the blame on an honest server.
    let sound = audit
        .shards
        .iter()
        .chain(&audit.tables)
        .filter(|frame| !report.bad_files.contains(&frame.input));
    let checker = Server::from_frames(sound.cloned().collect()).with_progress(progress);
    let mut random = Seed::fresh()?.stream(0);
    for body @ Frame { input: name, .. } in &audit.responses {
        let Some(response) = body.response() else { continue };
        let mut queries = audit.queries.iter().filter_map(|frame| Some((frame.query()?, frame)));
        let asked =
            queries.find(|(query, _)| (query.id, query.server) == (response.id, response.server));
        let server = response.server;
        let Some((header, query)) = asked else {
            report.unchecked(
                "honesty",
                format!("{name}: the query that it answers for server {server} is not at hand"),
            );
            continue;
        };
        if header.response() != *response || query.head.field != body.head.field {
            report.fault(
                "honesty",
                format!(
                    "{name}: it lacks the token or the shape that server {server}'s query calls \
                     for"
                ),
                [name],
            );
            continue;
        }
        let values = View::new(response.rows, response.cols, body.elements());
        let honest = checker.compute(header, query, |work| work.vouches_for(values, &mut random));
        if honest.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Serve(_))) {
            let lack =
                format!("{name}: no sound copy of what server {server} answers it from is at hand");
            report.unchecked("honesty", lack);
        } else if honest? {
            report.passed(
                "honesty",
                format!(
                    "{name}: server {server} answered honestly; a lie passes Freivalds' check \
                     with a chance below 2^-40"
                ),
            );
        } else {
            report.fault(
                "honesty",
                format!("{name}: server {server} lied; this is not the answer to its query"),
                [name],
            );
            report.liars.insert(server);
        }
    }
    Ok(())
}

/// Whether the queries and responses are a ticket's, and whether the responses agree.
pub fn check_with_tickets(audit: Audit, report: &mut Report) {
    let Audit { tickets, queries, mut responses, .. } = audit;
    for ticket in &tickets {
        let name = format!("query {}", &ticket.id.to_string()[..8]);
        report.note(
            "exposure",
            format!(
                "{name}: its ticket is at hand, which names the picks and holds the scales of the \
                 matrix's rows"
            ),
        );
        report.reveals.pick = Exposure::All;
        match ticket.left_pick {
            Some(_) => report.reveals.left_pick = Exposure::All,
            None => report.reveals.matrix = Exposure::Part.max(report.reveals.matrix),
        }
        for frame in &queries {
            let Some(query) = frame.query() else { continue };
            let same = ticket.response_header(query.server) == Some(query.response())
                && (&ticket.spec, ticket.library, ticket.code.points[query.server - 1])
                    == (&query.spec, query.library, query.point);
            if query.id == ticket.id && !same {
                report.fault(
                    "ticket",
                    format!("{}: it is not the query that the ticket describes", frame.input),
                    [&frame.input],
                );
            }
        }
        let own =
            |frame: &mut Frame| frame.response().is_some_and(|response| response.id == ticket.id);
        let (mut collected, mut sources) = (ticket.responses(), Vec::new());
        for body in responses.extract_if(.., own) {
            let name = body.input.clone();
            match Authentic::new(ticket, body) {
                Ok(response) => {
                    sources.push((response.server, name));
                    collected.admit(response);
                }
                Err(reason) => report.fault("ticket", format!("{name}: {reason}"), [&name]),
            }
        }
        judge_agreement(&collected, &name, &sources, report);
    }
    for Frame { input: name, .. } in responses.iter().filter(|_| !tickets.is_empty()) {
        report.fault(
            "ticket",
            format!("{name}: it answers another query than the ticket's"),
            [name],
        );
    }
    if tickets.is_empty() && responses.len() > 1 {
        report.unchecked("agreement", "whether the responses agree with each other".to_owned());
        report.then(NextStep::GiveTicket);
    }
}

fn judge_agreement(
    collected: &ResponseSet,
    name: &str,
    sources: &[(usize, String)],
    report: &mut Report,
) {
    let threshold = collected.ticket.threshold();
    let mut liars = Vec::from_iter(collected.equivocators.iter().copied());
    match collected.verdict() {
        Ok(verdict) if verdict.proof_against() > 0 => {
            report.passed(
                "agreement",
                format!(
                    "{name}: {} lie on one polynomial",
                    counted(verdict.used().len(), "response")
                ),
            );
            liars = verdict.liars().to_vec();
        }
        Err(problem) if problem.is_contradiction() => {
            report.fault("agreement", format!("{name}: {problem}"), []);
            report.then(NextStep::Mend(problem.into()));
        }
        _ => report.unchecked(
            "agreement",
            format!("{name}: it takes {} responses", collected.ticket.quorum().max(threshold + 1)),
        ),
    }
    if !liars.is_empty() {
        let files =
            sources.iter().filter(|(server, _)| liars.contains(server)).map(|(_, file)| file);
        report.fault("agreement", format!("{name}: {} lied", display::servers(&liars)), files);
        report.liars.extend(liars);
    }
}
