//! Queries: what their headers declare, and whether that keeps the servers blind.

use std::collections::{BTreeMap, BTreeSet};

use super::{Audit, Exposure, NextStep, Report, Samples, polynomials};
use crate::client::Dependence;
use crate::display::{counted, joined};
use crate::reed_solomon::Side;
use crate::strategy::Secret;
use crate::wire::{Frame, Id, MaskSource, QueryHeader};
use crate::{Library, Progress};

/// One query's files, one for each server at hand.
pub struct Group<'a> {
    /// What reports call the query.
    pub name: String,
    pub members: Vec<(&'a QueryHeader, &'a Frame)>,
}

impl Group<'_> {
    pub fn header(&self) -> &QueryHeader {
        self.members[0].0
    }

    pub fn files(&self) -> impl Iterator<Item = &String> {
        self.members.iter().map(|(_, frame)| &frame.input)
    }

    pub fn fault(&self, report: &mut Report, check: &'static str, problem: &str) {
        report.fault(check, format!("{}: {problem}", self.name), self.files());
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
        for group in separate(id, members, report) {
            check_source(&group, report);
            if check_blindness(&group, manifests, report) {
                polynomials::check(&group, &mut samples, report);
            }
        }
        progress.advance(1);
    }
    samples.judge(report);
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
        let mut name = format!("query {}", &id.to_string()[..8]);
        if let Some(first) = groups.first() {
            let problem = format!(
                "{} has the id of {name}, but another form, or other values for its server",
                frame.input
            );
            report.fault("headers", problem, first.files().take(1).chain([&frame.input]));
            name += &format!(" (as in {})", frame.input);
        }
        groups.push(Group { name, members: vec![member] });
    }
    groups
}

fn check_source(group: &Group, report: &mut Report) {
    let flag = match group.header().masks {
        MaskSource::Fresh => {
            return report.passed("mask source", format!("{} declares fresh masks", group.name));
        }
        MaskSource::Given => "given masks",
        MaskSource::InsecureSeed => "an insecure seed",
    };
    group.fault(
        report,
        "mask source",
        &format!("it was made with {flag}, so whoever knows the masks can read any one file"),
    );
    let is_stored = group.header().left_library.is_some();
    report.reveals.raise(if is_stored { Secret::LeftPick } else { Secret::Matrix }, Exposure::Part);
    report.reveals.raise(Secret::Pick, Exposure::All);
}

/// A coalition is blind when its rows of mask powers are independent. For consecutive exponents
/// they are a Vandermonde matrix times a diagonal one, so distinct non-zero points are all it
/// takes. Reading a header has checked the exponents and refused a zero point.
///
/// Returns whether the points are distinct.
fn check_blindness(group: &Group, manifests: &[Library], report: &mut Report) -> bool {
    let (header, name, count) = (group.header(), &group.name, group.members.len());
    let distinct = |key: &dyn Fn(&QueryHeader) -> (u64, Id)| {
        group.members.iter().map(|(header, _)| key(header)).collect::<BTreeSet<_>>().len() == count
    };
    if !distinct(&|header| (0, header.token)) {
        group.fault(
            report,
            "headers",
            "two servers have the same token, so one can speak for the other",
        );
    }
    if !distinct(&|header| (header.point, header.id)) {
        group.fault(report, "blindness", "two servers have the same point");
        return false;
    }
    let manifest = manifests.iter().find(|manifest| manifest.id == header.library);
    let (setting, field) = (header.spec.scheme.setting, group.members[0].1.head.field);
    let differs = |manifest: &Library| {
        let stray = |(header, _): &(&QueryHeader, _)| {
            header.shard(Side::Right) != manifest.shard_header(header.server)
        };
        (manifest.code.field().prime(), manifest.code.servers()) != (field.prime(), header.servers)
            || group.members.iter().any(stray)
    };
    let dependence = manifest
        .and_then(|library| Dependence::find(library, setting.problem, header.spec.levels()));
    let other = manifests.iter().find(|other| other.side == Side::Right && manifest.is_none());
    if let Some(other) = other {
        group.fault(
            report,
            "blindness",
            &format!("it is for library {}, not for {}", header.library, other.id),
        );
    } else if manifest.is_some_and(differs) {
        group.fault(report, "blindness", "its points or shapes are not those of its library");
    } else if let Some(reason) = dependence {
        group.fault(
            report,
            "blindness",
            &format!("{reason}, so {} servers could tell the pick", setting.secrecy + 1),
        );
    } else {
        let levels = header.spec.parts().into_iter().map(|part| {
            format!("`{}` from any {}", part.role.key(), counted(part.mask_count(), "server"))
        });
        report.passed(
            "blindness",
            format!(
                "{name}: its exponents decode, and with its points they hide {}",
                joined(levels, " and ")
            ),
        );
    }
    if manifest.or(other).is_none() && count < header.servers {
        report.unchecked(
            "blindness",
            format!(
                "{name}: the points of the other {}",
                counted(header.servers - count, "server")
            ),
        );
        report.then(NextStep::GiveManifest);
    }
    true
}
