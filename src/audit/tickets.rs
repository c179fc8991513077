//! Queries and responses against their ticket.

use super::honesty::Proofs;
use super::queries::query_name;
use super::{Audit, Check, Fault, NextStep, Note, Passed, Report, Unchecked};
use crate::ResponseSet;
use crate::client::Authentic;
use crate::display::{self, counted};
use crate::wire::{Frame, Id};

/// Whether the queries and responses are a ticket's, and whether the responses agree.
pub fn check_with_tickets(audit: Audit, proofs: &Proofs, report: &mut Report) {
    let Audit { tickets, queries, mut responses, .. } = audit;
    for ticket in &tickets {
        let (name, is_own) = (query_name(ticket.id), |id: Id| ticket.ids().any(|own| own == id));
        let detail = "its ticket is at hand, which names the picks and holds the scales of the \
                      matrix's rows";
        report.check("exposure").about(&name).add(Note, detail);
        report.reveals.raise_for_ticket(&ticket.spec);
        for (frame, query) in queries.iter().filter_map(|frame| Some((frame, frame.query()?))) {
            let same = ticket.response_header(query.server, query.id) == Some(query.response())
                && (&ticket.spec, ticket.library, ticket.code.points[query.server - 1])
                    == (&query.spec, query.library, query.point);
            if is_own(query.id)
                && !(same
                    && (ticket.left_library, &ticket.anchors)
                        == (query.left_library, &query.anchors))
            {
                let detail = "it is not the query that the ticket describes";
                report.check("ticket").of_file(&frame.input).add(Fault, detail);
            }
        }
        let own = |frame: &mut Frame| frame.response().is_some_and(|header| is_own(header.id));
        let (mut set, mut sources) = (ticket.responses(), Vec::new());
        for frame in responses.extract_if(.., own) {
            let is_lie = |lie: &Frame| {
                lie.response() == frame.response() && lie.elements() == frame.elements()
            };
            match Authentic::new(ticket, frame.clone()) {
                // Proven lies have been reported, and could only steer the blame to an honest server.
                Ok(_) if proofs.lies.iter().any(is_lie) => {}
                Ok(response) => {
                    _ = (sources.push((response.server, frame.input)), set.admit(response))
                }
                Err(reason) => _ = report.check("ticket").of_file(&frame.input).add(Fault, reason),
            }
        }
        judge_agreement(&set, &sources, proofs, report.check("agreement").about(&name));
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
fn judge_agreement(
    responses: &ResponseSet,
    sources: &[(usize, String)],
    proofs: &Proofs,
    mut check: Check,
) {
    let (ticket, verdict) = (responses.ticket, responses.verdict());
    let (mut liars, equivocators) =
        (responses.known_liars(verdict.as_ref().ok()), responses.known_liars(None));
    let is_honest = |server: &usize| {
        !equivocators.contains(server)
            && ticket.ids().all(|id| proofs.honest.contains(&(id, *server)))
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
            let level = counted(verdict.proof_against(), "liar");
            check.add(
                Passed,
                format!(
                    "{agreeing} pass the hidden check, which makes them proof against {level} \
                     but for a chance of at most 2^-40"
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
            check.add(Fault, &problem).next_step = Some(NextStep::Mend(problem.clone().into()));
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
        check.blaming(files.map(|(_, file)| file)).add(Fault, detail);
    }
}
