//! Queries and responses against their ticket.

use super::honesty::Proofs;
use super::queries::query_name;
use super::{Audit, Check, Fault, NextStep, Note, Passed, Report, Unchecked};
use crate::client::authenticate;
use crate::display::{self, counted};
use crate::wire::{Frame, QueryHeader};
use crate::{Response, ResponseSet, Ticket};

/// Whether the queries and responses are a ticket's, and whether the responses agree.
pub fn check_with_tickets(audit: Audit, proofs: &Proofs, report: &mut Report) {
    let Audit { tickets, queries, mut responses, .. } = audit;
    for ticket in &tickets {
        let detail = "its ticket was given, which names the picks and holds the scales of the \
                      matrix's rows";
        report.check("exposure").about(&query_name(ticket.id())).add(Note, detail);
        report.reveals.raise_for_ticket(&ticket.spec);

        for frame in queries.iter().filter(|frame| belongs_to(ticket, frame)) {
            if !frame.query().is_some_and(|query| describes(ticket, query)) {
                let detail = "it is not the query that the ticket describes";
                report.check("ticket").of_file(&frame.input).add(Fault, detail);
            }
        }
        let own = responses.extract_if(.., |frame| belongs_to(ticket, frame)).collect();
        check_responses(ticket, own, proofs, report);
    }

    if !tickets.is_empty() {
        for frame in &responses {
            let detail = "it answers another query than the ticket's";
            report.check("ticket").of_file(&frame.input).add(Fault, detail);
        }
    } else if responses.len() > 1 {
        let detail = "whether the responses agree with each other";
        report.check("agreement").add(Unchecked, detail).next_step = Some(NextStep::GiveTicket);
    }
}

/// Whether a query or a response has one of the ticket's ids.
fn belongs_to(ticket: &Ticket, frame: &Frame) -> bool {
    frame.id().is_some_and(|id| ticket.framing.ids().contains(&id))
}

fn describes(ticket: &Ticket, query: &QueryHeader) -> bool {
    ticket.response_header(query.server, query.id) == Some(query.response())
        && ticket.code.points[query.server - 1] == query.point
        && ticket.spec == query.spec
        && ticket.anchors == query.anchors
        && ticket.library == query.library
        && ticket.left_library == query.left_library
}

/// Checks each response against the ticket, and then all of them against each other.
fn check_responses(ticket: &Ticket, frames: Vec<Frame>, proofs: &Proofs, report: &mut Report) {
    let mut responses = ticket.responses();
    let mut sources = Vec::new();
    for frame in frames {
        let server = match authenticate(ticket, &frame.head) {
            Ok(place) => place.server,
            Err(reason) => {
                report.check("ticket").of_file(&frame.input).add(Fault, reason);
                continue;
            }
        };
        // Responses that are known to be wrong have been reported, and could only steer the blame to an honest server.
        let is_same = |wrong: &Frame| {
            wrong.response() == frame.response() && wrong.elements() == frame.elements()
        };
        if !proofs.wrong.iter().any(is_same) {
            sources.push((server, frame.input.clone()));
            responses.add(Response(vec![frame])).expect("it is authentic, and has been checked");
        }
    }
    let check = report.check("agreement").about(&query_name(ticket.id()));
    judge_agreement(&responses, &sources, proofs, check);
}

/// `sources` has the server and the file of each response.
fn judge_agreement(
    responses: &ResponseSet,
    sources: &[(usize, String)],
    proofs: &Proofs,
    mut check: Check,
) {
    let ticket = responses.ticket();
    let verdict = responses.verdict();
    let equivocators = responses.equivocators();
    let mut liars = verdict.as_ref().map_or(equivocators.clone(), |found| found.liars().to_vec());
    let is_honest = |server: &usize| {
        !equivocators.contains(server)
            && ticket.framing.ids().iter().all(|&id| proofs.honest.contains(&(id, *server)))
    };
    match verdict {
        Ok(_) if liars.iter().any(is_honest) => {
            let detail = "a correction would blame an honest server, so more servers lied than \
                          these responses can correct, and `decode` may be misled";
            check.add(Fault, detail);
            liars = equivocators.clone();
        }
        Ok(verdict) if verdict.has_unnamed_liars() => {
            check.add(Fault, "some servers lied, but the responses do not show which");
        }
        Ok(verdict) if verdict.is_checked() => {
            let agreeing = counted(verdict.used().len(), "response");
            let level = counted(verdict.proof_against(), "server");
            check.add(
                Passed,
                format!(
                    "{agreeing} pass the hidden check: they are right unless more than {level} \
                     lied, except with probability 2^-40"
                ),
            );
        }
        Ok(_) if ticket.has_guessable_tokens() => {
            check.add(Unchecked, "with an insecure seed, any server can answer for the others");
        }
        Ok(verdict) if verdict.proof_against() > 0 => {
            let agreeing = counted(verdict.used().len(), "response");
            check.add(Passed, format!("{agreeing} lie on one polynomial"));
        }
        Err(problem) if problem.is_contradiction() => {
            check.add(Fault, &problem).next_step = Some(NextStep::GiveAllFiles);
        }
        _ => {
            let needed =
                ticket.quorum().max(ticket.threshold() + usize::from(ticket.check.is_none()));
            check.add(Unchecked, format!("it takes {needed} responses"));
        }
    }
    if !liars.is_empty() {
        let files = sources.iter().filter(|(server, _)| liars.contains(server));
        check.report.liars.extend(&liars);
        let detail = format!("{} lied", display::servers(&liars));
        let mut check = check.blaming(files.map(|(_, file)| file));
        check.add(Fault, detail).next_step = Some(NextStep::DropServer);
    }
}
