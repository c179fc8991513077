//! Queries: what their headers declare, and whether that keeps the servers blind.

use std::collections::{BTreeMap, BTreeSet};

use super::{Audit, Check, Fault, NextStep, Passed, Report, Samples, Unchecked, polynomials};
use crate::client::Dependence;
use crate::display::{counted, joined};
use crate::reed_solomon::Side;
use crate::strategy::Problem;
use crate::wire::{Frame, Id, MaskSource, QueryHeader};
use crate::{Library, Progress};

/// What reports call the query with this id.
pub fn query_name(id: Id) -> String {
    format!("query {}", &id.to_string()[..8])
}

/// One query's files, one for each server at hand.
pub struct Group<'a> {
    /// What reports call the query.
    pub name: String,
    pub members: Vec<(&'a QueryHeader, &'a Frame)>,
    /// The first selections each single out one matrix; any others may be the hidden check's.
    pub single_selections: usize,
    /// What their selectors must hold: 1, or in a further query of the hidden check its secret
    /// multiple. That is unknown without the ticket.
    pub multiple: Option<u64>,
}

impl Group<'_> {
    pub fn header(&self) -> &QueryHeader {
        self.members[0].0
    }

    pub fn files(&self) -> impl Iterator<Item = &String> {
        self.members.iter().map(|(_, frame)| &frame.input)
    }

    pub fn check<'r>(&self, report: &'r mut Report, check: &'static str) -> Check<'r> {
        report.check(check).about(&self.name).blaming(self.files())
    }
}

pub fn check(audit: &Audit, manifests: &[Library], report: &mut Report, progress: &dyn Progress) {
    let mut by_id: BTreeMap<Id, Vec<(&QueryHeader, &Frame)>> = BTreeMap::new();
    for frame in &audit.queries {
        if let Some(header) = frame.query() {
            by_id.entry(header.id).or_default().push((header, frame));
        }
    }
    progress.stage("solving", by_id.len());
    let mut samples = Samples::default();
    for (id, members) in by_id {
        for mut group in separate(id, members, report) {
            group.multiple = multiple_in(group.header(), audit);
            group.single_selections = single_selections(group.header(), audit);
            check_source(&group, report);
            if check_blindness(&group, manifests, report) {
                polynomials::check(&group, &mut samples, report);
            }
        }
        progress.advance(1);
    }
    samples.judge(report);
}

fn single_selections(query: &QueryHeader, audit: &Audit) -> usize {
    match audit.tickets.iter().find(|ticket| ticket.id() == query.id) {
        _ if query.spec.scheme.setting.problem == Problem::Own => query.spec.slots.selections,
        ticket => ticket.map_or(1, |ticket| ticket.picks.len()),
    }
}

/// A further query of the hidden check follows the product's query, and has the same token.
fn multiple_in(query: &QueryHeader, audit: &Audit) -> Option<u64> {
    for ticket in &audit.tickets {
        if let Some(index) = ticket.framing.position(query.id) {
            let further = index.checked_sub(1).zip(ticket.check.as_ref());
            return Some(further.map_or(1, |(index, check)| check.secrets[index][0]));
        }
    }
    let first = audit.queries.iter().filter_map(Frame::query).find(|it| it.token == query.token);
    (query.left_library.is_none() || first.is_none_or(|first| first.id == query.id)).then_some(1)
}

/// The files with one id should make one group. Those that cannot are reported, and set apart.
fn separate<'a>(
    id: Id,
    members: Vec<(&'a QueryHeader, &'a Frame)>,
    report: &mut Report,
) -> Vec<Group<'a>> {
    let common = |(header, frame): (&QueryHeader, &Frame)| {
        (frame.head.field, QueryHeader { token: id, server: 0, point: 0, ..header.clone() })
    };
    let mut groups: Vec<Group> = Vec::new();
    for member @ (header, frame) in members {
        let mut known = groups.iter().flat_map(|group| &group.members);
        if known.any(|(other, file)| *other == header && file.elements() == frame.elements()) {
            continue;
        }
        let suits = |group: &&mut Group| {
            common(group.members[0]) == common(member)
                && group.members.iter().all(|(other, _)| other.server != header.server)
        };
        if let Some(group) = groups.iter_mut().find(suits) {
            group.members.push(member);
            continue;
        }
        let (mut name, file) = (query_name(id), &frame.input);
        if let Some(first) = groups.first() {
            let detail = "but another form, or other values for its server";
            let mut check = report.check("headers").blaming(first.files().take(1).chain([file]));
            check.add(Fault, format!("{file} has the id of {name}, {detail}"));
            name += &format!(" (as in {file})");
        }
        groups.push(Group { name, members: vec![member], single_selections: 1, multiple: None });
    }
    groups
}

fn check_source(group: &Group, report: &mut Report) {
    let source = match group.header().masks {
        MaskSource::Fresh => {
            report.check("mask source").add(Passed, format!("{} declares fresh masks", group.name));
            return;
        }
        MaskSource::Given => "given masks",
        MaskSource::InsecureSeed => "an insecure seed",
    };
    let detail =
        format!("it was made with {source}, so whoever knows the masks can read any one file");
    group.check(report, "mask source").add(Fault, detail);
    report.reveals.raise_for_ticket(&group.header().spec);
}

/// A coalition is blind when its rows of mask powers are independent. For consecutive exponents
/// they are a Vandermonde matrix times a diagonal one, so distinct non-zero points are all it
/// takes. Reading a header has checked the exponents and refused a zero point. In a slot with an
/// anchor, it is the anchor that a point must differ from.
///
/// Returns whether the points are distinct.
fn check_blindness(group: &Group, manifests: &[Library], report: &mut Report) -> bool {
    let (header, count) = (group.header(), group.members.len());
    let distinct = |key: &dyn Fn(&QueryHeader) -> (u64, Id)| {
        group.members.iter().map(|(header, _)| key(header)).collect::<BTreeSet<_>>().len() == count
    };
    if !distinct(&|header| (0, header.token)) {
        let detail = "two servers have the same token, so one can speak for the other";
        group.check(report, "headers").add(Fault, detail);
    }
    let mut check = group.check(report, "blindness");
    let (setting, field) = (header.spec.scheme.setting, group.members[0].1.head.field);
    if !field
        .primes()
        .into_iter()
        .all(|prime| distinct(&|header| (header.point % prime, header.id)))
    {
        check.add(Fault, "two servers have the same point");
        return false;
    }
    let is_exposed = |(member, _): &&(&QueryHeader, _)| {
        header.anchors.iter().any(|&anchor| !field.is_invertible(field.sub(member.point, anchor)))
    };
    if let Some((member, _)) = group.members.iter().find(is_exposed) {
        check.add(
            Fault,
            format!("server {}'s point is an anchor, so it can read the secrets", member.server),
        );
        report.reveals.raise_for_ticket(&header.spec);
        return false;
    }
    let manifest = manifests.iter().find(|manifest| manifest.id == header.library);
    let differs = |manifest: &Library| {
        let stray = |(header, _): &(&QueryHeader, _)| {
            header.shard(Side::Right) != manifest.shard_header(header.server)
        };
        (manifest.code.field(), manifest.code.servers()) != (field, header.servers)
            || manifest.code.anchors(header.anchors.len()) != header.anchors
            || group.members.iter().any(stray)
    };
    let (left, levels) =
        (manifests.iter().find(|it| Some(it.id) == header.left_library), header.spec.levels());
    let dependence = manifest.and_then(|it| Dependence::find(it, setting.problem, left, levels));
    let other = manifests.iter().find(|other| other.side == Side::Right && manifest.is_none());
    if let Some(other) = other {
        check.add(Fault, format!("it is for library {}, not for {}", header.library, other.id));
    } else if manifest.is_some_and(differs) {
        check.add(Fault, "its points or shapes are not those of its library");
    } else if let Some(reason) = dependence {
        let (servers, told) = match levels {
            [secrecy, privacy] if secrecy < privacy => (secrecy + 1, "the pick"),
            [_, privacy] => (privacy + 1, "something of the left factor"),
        };
        check.add(Fault, format!("{reason}, so {servers} servers could tell {told}"));
    } else {
        let levels = header.spec.parts().into_iter().map(|part| {
            format!("`{}` from any {}", part.role.key(), counted(part.mask_count(), "server"))
        });
        let levels = joined(levels, " and ");
        check.add(Passed, format!("its exponents decode, and with its points they hide {levels}"));
    }
    let lacks_manifest = manifest.is_none() || (header.left_library.is_some() && left.is_none());
    if levels[0] != levels[1] && lacks_manifest && dependence.is_none() {
        let detail = "whether one secret tells the other, so that only the lower level holds";
        check.add(Unchecked, detail).next_step = Some(NextStep::GiveManifest);
    }
    if manifest.or(other).is_none() && count < header.servers {
        let detail =
            format!("the points of the other {}", counted(header.servers - count, "server"));
        check.add(Unchecked, detail).next_step = Some(NextStep::GiveManifest);
    }
    true
}
