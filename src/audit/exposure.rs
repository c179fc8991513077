//! What the responses at hand give away.

use std::collections::{BTreeMap, BTreeSet};

use super::queries::query_name;
use super::{Audit, Exposure, Note, Report};
use crate::strategy::{Problem, QuerySpec, Secret};
use crate::wire::{Frame, Id, QueryHeader};
use crate::{Guarantee, Library};

/// What is known of a query from its files or its ticket.
struct Known<'a> {
    spec: &'a QuerySpec,
    /// The collusion levels that hold: of the left factor, and of the pick.
    levels: [usize; 2],
}

/// What responses give away. A response tells no more than its server's query does. But P of them
/// give the product, which with the public library may tell the left factor and the picks.
pub fn tell_exposure(audit: &Audit, manifests: &[Library], report: &mut Report) {
    let mut servers_by_query: BTreeMap<Id, BTreeSet<usize>> = BTreeMap::new();
    for response in audit.responses.iter().filter_map(Frame::response) {
        servers_by_query.entry(response.id).or_default().insert(response.server);
    }
    for (id, mut servers) in servers_by_query {
        servers.extend(queries_with(id, audit).map(|query| query.server));
        tell_of_one(id, servers.len(), what_is_known(id, audit, manifests), report);
    }
}

fn queries_with(id: Id, audit: &Audit) -> impl Iterator<Item = &QueryHeader> {
    audit.queries.iter().filter_map(Frame::query).filter(move |query| query.id == id)
}

fn what_is_known<'a>(id: Id, audit: &'a Audit, manifests: &[Library]) -> Option<Known<'a>> {
    let (spec, right, left) = match queries_with(id, audit).next() {
        Some(query) => (&query.spec, query.library, query.left_library),
        None => {
            let ticket = audit.ticket_of(id)?;
            (&ticket.spec, ticket.library, ticket.left_library)
        }
    };
    let manifest = |id: Id| manifests.iter().find(|manifest| manifest.id == id);
    let Some(right) = manifest(right) else { return Some(Known { spec, levels: spec.levels() }) };
    let guarantee = Guarantee::new(spec, right, left.and_then(manifest), true);
    Some(Known { spec, levels: [guarantee.secrecy, guarantee.privacy] })
}

/// `seen` is the number of servers whose query or response is at hand.
fn tell_of_one(id: Id, seen: usize, known: Option<Known>, report: &mut Report) {
    // Without a query or a ticket, the least level of any scheme must be assumed.
    let [secrecy, privacy] = known.as_ref().map_or([1, 1], |known| known.levels);
    if seen <= secrecy.min(privacy) {
        return;
    }
    let scheme = known.map(|known| &known.spec.scheme);
    let (exposure, verdict) = match scheme {
        None => (Exposure::All, "may be enough to give the product, and so to reveal"),
        Some(scheme) if seen >= scheme.threshold() => {
            (Exposure::All, "is enough to give the product, and so to reveal")
        }
        Some(_) => (Exposure::Part, "is above the collusion level, and may reveal part of"),
    };

    let may_be = |problem| scheme.is_none_or(|scheme| scheme.setting.problem == problem);
    if seen > secrecy && may_be(Problem::Own) {
        report.reveals.raise(Secret::Matrix, exposure);
    }
    if seen > secrecy && may_be(Problem::Stored) {
        report.reveals.raise(Secret::LeftPick, exposure);
    }
    if seen > privacy {
        report.reveals.raise(Secret::Pick, exposure);
    }
    let detail = format!(
        "the responses or queries of {seen} servers were given, which {verdict} the secrets; \
         whoever reads a response can also answer for its server"
    );
    report.check("exposure").about(&query_name(id)).add(Note, detail);
}
