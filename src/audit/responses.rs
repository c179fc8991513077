//! Responses: each against its shard and query, and all against a ticket.

use std::collections::{BTreeMap, BTreeSet};

use super::queries::query_name;
use super::{Audit, Check, Exposure, Fault, NextStep, Note, Passed, Report, Unchecked};
use crate::client::Authentic;
use crate::display::{self, counted};
use crate::field::{Seed, View};
use crate::strategy::{Problem, QuerySpec, Secret};
use crate::wire::{Frame, Id, QueryHeader};
use crate::{ErrorKind, Guarantee, Library, Progress, ResponseSet, Result, Server};

/// What Freivalds' check has settled.
#[derive(Default)]
pub struct Proofs {
    /// The query and the server of each honest response.
    honest: BTreeSet<(Id, usize)>,
    lies: Vec<Frame>,
}

/// Freivalds' check of each response whose query and shards are at hand.
pub fn check_work(audit: &Audit, report: &mut Report, progress: &dyn Progress) -> Result<Proofs> {
    let mut proofs = Proofs::default();
    // A bad shard would put the blame on an honest server. So would whatever came in a file with
    // responses, since a liar may have written all of that file.
    let from_servers = BTreeSet::from_iter(audit.responses.iter().map(|frame| &frame.input));
    let is_doubtful = |frame: &Frame| from_servers.contains(&frame.input);
    let mut held = [&audit.shards[..], &audit.tables].concat();
    held.retain(|frame| !report.bad_files.contains(&frame.input));
    let (trusted, doubtful): (Vec<Frame>, Vec<Frame>) =
        held.into_iter().partition(|it| !is_doubtful(it));
    let checker = Server::from_frames([&trusted[..], &doubtful].concat()).with_progress(progress);
    let mut random = Seed::fresh()?.stream(0);
    for (frame, response) in audit.responses.iter().filter_map(|it| Some((it, it.response()?))) {
        let (server, mut check) = (response.server, report.check("honesty").of_file(&frame.input));
        let queries = audit.queries.iter().filter_map(|frame| Some((frame.query()?, frame)));
        let mut asked =
            Vec::from_iter(queries.filter(|(it, _)| (it.id, it.server) == (response.id, server)));
        asked.sort_by_key(|(_, frame)| is_doubtful(frame));
        let Some(&(header, query)) = asked.first() else {
            let detail = format!("the query that it answers for server {server} is not at hand");
            check.add(Unchecked, detail);
            continue;
        };
        if header.response() != *response || query.head.field != frame.head.field {
            let detail = "it lacks the token or the shape that";
            check.add(Fault, format!("{detail} server {server}'s query calls for"));
            continue;
        }
        let conflicts = |&(other, frame): &(&QueryHeader, &Frame)| {
            !is_doubtful(frame) && (other, frame.elements()) != (header, query.elements())
        };
        let values = View::new(response.rows, response.cols, frame.elements());
        let honest = checker.compute(query, |work| work.vouches_for(values, &mut random));
        if honest.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Serve(_))) {
            let lacking = format!("what server {server} answers it from");
            check.add(Unchecked, format!("no sound copy of {lacking} is at hand"));
        } else if is_doubtful(query)
            || asked.iter().any(conflicts)
            || doubtful.iter().any(|it| it.server() == Some(server))
        {
            let doubt =
                "but a liar may have supplied that or the shard; give them in files of their own";
            match honest? {
                true => check.add(Unchecked, format!("it answers a query at hand, {doubt}")),
                false => check.add(Fault, format!("it does not answer the query at hand, {doubt}")),
            };
        } else if honest? {
            let caveat = "a lie passes Freivalds' check with a chance below 2^-40";
            check.add(Passed, format!("server {server} answered honestly; {caveat}"));
            proofs.honest.insert((response.id, server));
        } else {
            check.add(Fault, format!("server {server} lied; this is not the answer to its query"));
            report.liars.insert(server);
            proofs.lies.push(frame.clone());
        }
    }
    Ok(proofs)
}

/// What responses give away. A response tells no more than its server's query does. But P of them
/// give the product, which with the public library may tell the left factor and the picks.
pub fn tell_exposure(audit: &Audit, manifests: &[Library], report: &mut Report) {
    let mut servers: BTreeMap<Id, BTreeSet<usize>> = BTreeMap::new();
    for response in audit.responses.iter().filter_map(Frame::response) {
        servers.entry(response.id).or_default().insert(response.server);
    }
    for (id, mut seen) in servers {
        let queries =
            Vec::from_iter(audit.queries.iter().filter_map(Frame::query).filter(|it| it.id == id));
        let ticket = audit.tickets.iter().find(|ticket| ticket.ids().any(|own| own == id));
        let spec = queries.first().map(|query| &query.spec).or(ticket.map(|ticket| &ticket.spec));
        seen.extend(queries.iter().map(|query| query.server));
        let seen = seen.len();
        let libraries = queries
            .first()
            .map(|it| (it.library, it.left_library))
            .or(ticket.map(|it| (it.library, it.left_library)));
        let manifest = |id: Option<Id>| manifests.iter().find(|it| Some(it.id) == id);
        let (right, left) =
            libraries.map_or((None, None), |(right, left)| (manifest(Some(right)), manifest(left)));
        let levels_of = |spec: &QuerySpec| {
            let guarantee = right.map(|right| Guarantee::new(spec, right, left, true));
            guarantee.map_or(spec.levels(), |it| [it.secrecy, it.privacy])
        };
        // Without a query or a ticket, the least threshold and level of any scheme must be assumed.
        let (threshold, levels) =
            spec.map_or((2, [1; 2]), |it| (it.scheme.threshold(), levels_of(it)));
        let (exposure, verdict) = match spec {
            _ if seen <= levels[0].min(levels[1]) => continue,
            None => (Exposure::All, "may be enough to give the product, and so to reveal"),
            _ if seen >= threshold => {
                (Exposure::All, "is enough to give the product, and so to reveal")
            }
            _ => (Exposure::Part, "is above the collusion level, and may reveal part of"),
        };
        let problem = spec.map(|spec| spec.scheme.setting.problem);
        for (secret, applies, level) in [
            (Secret::Matrix, problem != Some(Problem::Stored), levels[0]),
            (Secret::LeftPick, problem != Some(Problem::Own), levels[0]),
            (Secret::Pick, true, levels[1]),
        ] {
            report
                .reveals
                .raise(secret, if applies && seen > level { exposure } else { Exposure::Nothing });
        }
        let detail = format!(
            "the responses or queries of {seen} servers are at hand, which {verdict} the secrets; \
             whoever reads a response can also answer for its server"
        );
        report.check("exposure").about(&query_name(id)).add(Note, detail);
    }
}

/// Whether the queries and responses are a ticket's, and whether the responses agree.
pub fn check_with_tickets(audit: Audit, proofs: &Proofs, report: &mut Report) {
    let Audit { tickets, queries, mut responses, .. } = audit;
    for ticket in &tickets {
        let (name, is_own) = (query_name(ticket.id), |id: Id| ticket.ids().any(|own| own == id));
        let detail = "its ticket is at hand, which names the picks and holds the scales of the \
                      matrix's rows";
        report.check("exposure").about(&name).add(Note, detail);
        report.reveals.raise_for_ticket(ticket.left_pick.is_some());
        for (frame, query) in queries.iter().filter_map(|frame| Some((frame, frame.query()?))) {
            let same = ticket.response_header(query.server, query.id) == Some(query.response())
                && (&ticket.spec, ticket.library, ticket.code.points[query.server - 1])
                    == (&query.spec, query.library, query.point);
            if is_own(query.id) && !(same && ticket.left_library == query.left_library) {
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
            check.add(Passed, format!("{agreeing} pass the hidden check, which makes them proof against {level} but for a chance of at most 2^-40"));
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
