//! What the responses at hand give away.

use std::collections::{BTreeMap, BTreeSet};

use super::queries::query_name;
use super::{Audit, Exposure, Note, Report};
use crate::strategy::{Problem, QuerySpec, Secret};
use crate::wire::{Frame, Id};
use crate::{Guarantee, Library};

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
        let ticket = audit.tickets.iter().find(|ticket| ticket.framing.ids().contains(&id));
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
            (Secret::Matrix, problem.is_none_or(|it| it == Problem::Own), levels[0]),
            (Secret::LeftPick, problem.is_none_or(|it| it == Problem::Stored), levels[0]),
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
