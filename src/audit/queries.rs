//! Queries: what their headers declare, and whether that keeps the servers blind.

use std::collections::{BTreeMap, BTreeSet};

use super::changes::restored_files;
use super::polynomials::Examination;
use super::{Audit, Check, Fault, NextStep, Passed, Report, Samples, Unchecked};
use crate::client::Dependence;
use crate::display::{counted, joined};
use crate::field::Field;
use crate::reed_solomon::Side;
use crate::strategy::Problem;
use crate::wire::{Frame, Id, MaskSource, QueryHeader};
use crate::{Library, Progress};

/// What reports call the query with this id.
pub fn query_name(id: Id) -> String {
    format!("query {}", &id.to_string()[..8])
}

/// What the other files of its query say of one server's.
pub enum Standing {
    /// They would have shown a change to it.
    Confirmed,
    /// They single it out as changed, and give what it should have been.
    Changed { restored: Box<Frame> },
    /// Some file was changed, and it may be this one.
    Suspect,
}

/// By a query's id and server. There is none where the files are too few to tell.
pub type Standings = BTreeMap<(Id, usize), Standing>;

/// One query's files, one for each server at hand.
#[derive(Clone)]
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

    pub fn field(&self) -> Field {
        self.members[0].1.head.field
    }

    pub fn headers(&self) -> impl Iterator<Item = &QueryHeader> {
        self.members.iter().map(|&(header, _)| header)
    }

    pub fn files(&self) -> impl Iterator<Item = &String> {
        self.members.iter().map(|(_, frame)| &frame.input)
    }

    /// Each server's elements of the part with this index.
    pub fn values_of_part(&self, index: usize) -> Vec<&[u64]> {
        let spec = &self.header().spec;
        self.members.iter().map(|(_, frame)| spec.cut(frame.elements())[index].1).collect()
    }

    pub fn check<'r>(&self, report: &'r mut Report, check: &'static str) -> Check<'r> {
        report.check(check).about(&self.name).blaming(self.files())
    }
}

pub fn check(
    audit: &Audit,
    manifests: &[Library],
    report: &mut Report,
    progress: &dyn Progress,
) -> Standings {
    let mut by_id: BTreeMap<Id, Vec<(&QueryHeader, &Frame)>> = BTreeMap::new();
    for frame in &audit.queries {
        if let Some(header) = frame.query() {
            by_id.entry(header.id).or_default().push((header, frame));
        }
    }
    progress.stage("solving", by_id.len());
    let mut samples = Samples::default();
    let mut standings = Standings::new();
    let doubtful_files = audit.files_with_responses();
    for (id, members) in by_id {
        // A server that writes queries into its response's file must not sway the verdict on it.
        let is_doubtful = members.iter().any(|(_, frame)| doubtful_files.contains(&frame.input));
        let groups = separate(id, members, report);
        let are_alike = groups.len() == 1;
        for mut group in groups {
            group.multiple = multiple_in(group.header(), audit);
            group.single_selections = single_selections(group.header(), audit);
            check_source(&group, report);
            check_tokens(&group, report);
            let mut found = Standings::new();
            let has_sound_points = check_points(&group, report);
            if has_sound_points {
                check_blindness(&group, manifests, report);
                found = check_values(&group, &mut samples, report);
            }
            for header in group.headers().filter(|_| !are_alike || !has_sound_points) {
                found.entry((id, header.server)).or_insert(Standing::Suspect);
            }
            if !is_doubtful {
                standings.append(&mut found);
            }
        }
        progress.advance(1);
    }
    samples.judge(report);
    standings
}

/// Checks the polynomials. Files that the others single out are reported, and put right first.
fn check_values(group: &Group, samples: &mut Samples, report: &mut Report) -> Standings {
    let mut examination = Examination::new(group);
    let mut restored = BTreeMap::new();
    if examination.is_faulty() {
        restored = restored_files(group).unwrap_or_default();
    }

    let mut mended = group.clone();
    for (&member, frame) in &restored {
        mended.members[member].1 = frame;
        let others = counted(group.members.len() - 1, "file");
        let detail = format!("changed: it is not what the other {others} of {} imply", group.name);
        let mut check = report.check("polynomials").of_file(&frame.input);
        check.add(Fault, detail).next_step = Some(NextStep::FindWhoChangedIt);
    }
    if !restored.is_empty() {
        examination = Examination::new(&mended);
        mended.name += ", with the changes undone";
    }

    let mut standings = Standings::new();
    for (member, header) in group.headers().enumerate() {
        let standing = match restored.get(&member) {
            _ if examination.is_faulty() => Standing::Suspect,
            Some(frame) => Standing::Changed { restored: frame.clone().into() },
            None if examination.confirms() => Standing::Confirmed,
            None => continue,
        };
        standings.insert((header.id, header.server), standing);
    }
    examination.tell(&mended, samples, report);
    standings
}

fn single_selections(query: &QueryHeader, audit: &Audit) -> usize {
    if query.spec.scheme.setting.problem == Problem::Own {
        return query.spec.slots.selections;
    }
    let ticket = audit.tickets.iter().find(|ticket| ticket.id() == query.id);
    ticket.map_or(1, |ticket| ticket.picks.len())
}

/// A further frame of the hidden check follows the product's, and has the same token.
fn multiple_in(query: &QueryHeader, audit: &Audit) -> Option<u64> {
    for ticket in &audit.tickets {
        match (ticket.framing.position(query.id), &ticket.check) {
            (Some(frame @ 1..), Some(check)) => return Some(check.secrets[frame - 1][0]),
            (Some(_), _) => return Some(1),
            (None, _) => {}
        }
    }
    let mut headers = audit.queries.iter().filter_map(Frame::query);
    let first = headers.find(|header| header.token == query.token);
    let is_first = first.is_none_or(|first| first.id == query.id);
    (query.left_library.is_none() || is_first).then_some(1)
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
        let mut name = query_name(id);
        let file = &frame.input;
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
    group.check(report, "mask source").add(Fault, detail).next_step = Some(NextStep::UseFreshMasks);
    report.reveals.raise_for_ticket(&group.header().spec);
}

fn are_distinct<T: Ord>(mut items: impl Iterator<Item = T>) -> bool {
    let mut seen = BTreeSet::new();
    items.all(|item| seen.insert(item))
}

fn check_tokens(group: &Group, report: &mut Report) {
    if !are_distinct(group.headers().map(|header| header.token)) {
        let detail = "two servers have the same token, so one can speak for the other";
        group.check(report, "headers").add(Fault, detail);
    }
}

/// A coalition is blind when its rows of mask powers are independent. For consecutive exponents
/// they are a Vandermonde matrix times a diagonal one, so distinct non-zero points are all it
/// takes. Reading a header has checked the exponents and refused a zero point. In a slot with an
/// anchor, it is the anchor that a point must differ from.
///
/// Returns whether the points are sound.
fn check_points(group: &Group, report: &mut Report) -> bool {
    let field = group.field();
    let differ_modulo =
        |prime: u64| are_distinct(group.headers().map(|header| header.point % prime));
    if !field.primes().into_iter().all(differ_modulo) {
        group.check(report, "blindness").add(Fault, "two servers have the same point");
        return false;
    }

    let is_at_an_anchor = |header: &&QueryHeader| {
        header.anchors.iter().any(|&anchor| !field.is_invertible(field.sub(header.point, anchor)))
    };
    if let Some(QueryHeader { server, spec, .. }) = group.headers().find(is_at_an_anchor) {
        let detail = format!("server {server}'s point is an anchor, so it can read the secrets");
        group.check(report, "blindness").add(Fault, detail);
        report.reveals.raise_for_ticket(spec);
        return false;
    }
    true
}

/// The files that are no queries for this library, by their field, points or shapes.
fn misfits<'g>(group: &'g Group, library: &Library) -> Vec<&'g String> {
    let QueryHeader { servers, anchors, .. } = group.header();
    let has_its_code = library.code.field() == group.field()
        && library.servers() == *servers
        && library.code.anchors(anchors.len()) == *anchors;
    let fits = |header: &QueryHeader| {
        has_its_code && header.shard(Side::Right) == library.shard_header(header.server)
    };
    let members = group.members.iter().filter(|(header, _)| !fits(header));
    members.map(|(_, frame)| &frame.input).collect()
}

/// Says what a query with sound points hides, as far as the manifests at hand can confirm it.
fn check_blindness(group: &Group, manifests: &[Library], report: &mut Report) {
    let header = group.header();
    let levels @ [secrecy, privacy] = header.spec.levels();
    let manifest = |id: Id| manifests.iter().find(|manifest| manifest.id == id);
    let right = manifest(header.library);
    let left = header.left_library.and_then(manifest);
    let problem = header.spec.scheme.setting.problem;
    let dependence = right.and_then(|right| Dependence::find(right, problem, left, levels));
    let any_right = manifests.iter().find(|manifest| manifest.side == Side::Right);

    let misfits = right.map_or(Vec::new(), |right| misfits(group, right));

    let mut check = group.check(report, "blindness");
    if let (None, Some(other)) = (right, any_right) {
        check.add(Fault, format!("it is for library {}, not for {}", header.library, other.id));
    } else if !misfits.is_empty() {
        check = check.blaming(misfits);
        check.add(Fault, "its points or shapes are not those of its library");
    } else if let Some(reason) = dependence {
        let servers = secrecy.min(privacy) + 1;
        let told = if secrecy < privacy { "the pick" } else { "something of the left factor" };
        check.add(Fault, format!("{reason}, so {servers} servers could tell {told}"));
    } else {
        let hidden = header.spec.parts().into_iter().map(|part| {
            format!("`{}` from any {}", part.role.key(), counted(part.mask_count(), "server"))
        });
        let hidden = joined(hidden, " and ");
        check.add(Passed, format!("its exponents decode, and with its points they hide {hidden}"));
    }

    let lacks_manifest = right.is_none() || (header.left_library.is_some() && left.is_none());
    if secrecy != privacy && lacks_manifest && dependence.is_none() {
        let detail = "whether one secret tells the other, so that only the lower level holds";
        check.add(Unchecked, detail).next_step = Some(NextStep::GiveManifest);
    }
    let unseen = header.servers.saturating_sub(group.members.len());
    if right.or(any_right).is_none() && unseen > 0 {
        let detail = format!("the points of the other {}", counted(unseen, "server"));
        check.add(Unchecked, detail).next_step = Some(NextStep::GiveManifest);
    }
}
