//! Each response against its shard and its query.

use std::collections::BTreeSet;

use super::{Audit, Fault, Passed, Report, Unchecked};
use crate::field::Seed;
use crate::wire::{Frame, Id, QueryHeader};
use crate::{ErrorKind, Progress, Result, Server};

/// What Freivalds' check has settled.
#[derive(Default)]
pub struct Proofs {
    /// The query and the server of each honest response.
    pub honest: BTreeSet<(Id, usize)>,
    pub lies: Vec<Frame>,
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

        let honest = checker.compute(query, |work| work.vouches_for(frame.elements(), &mut random));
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
