//! Shards: checksums, digests, the codeword, and whether the set can be repaired.

use super::{Audit, NextStep, Report};
use crate::display::some_of;
use crate::library::Damage;
use crate::reed_solomon::Side;
use crate::wire::Frame;
use crate::{Library, Progress, Recovery};

/// Audits the shards of each side as one library, and returns every manifest now known.
pub fn check(audit: &Audit, report: &mut Report, progress: &dyn Progress) -> Vec<Library> {
    let mut manifests: Vec<Library> =
        audit.manifests.iter().map(|(_, manifest)| manifest.clone()).collect();
    for side in [Side::Right, Side::Left] {
        let mut known = audit.manifests.iter().filter(|(_, manifest)| manifest.side == side);
        let given = known.next();
        for ((name, _), (first, _)) in
            known.filter_map(|other| Some((other, given?))).filter(|(a, b)| a.1.id != b.1.id)
        {
            report.fault(
                "manifest",
                format!("{name} describes another library than {first}"),
                [name],
            );
        }
        let of_side = |frame: &&Frame| frame.shard().is_some_and(|shard| shard.side == side);
        let shards: Vec<&Frame> = audit.shards.iter().filter(of_side).collect();
        if shards.is_empty() {
            continue;
        }

        let library = given.map(|(_, library)| library.clone());
        let repairable = match Recovery::from_frames(&shards, library, progress) {
            Ok(recovery) => {
                if given.is_none() {
                    let id = recovery.library().id;
                    report.unchecked(
                        "manifest",
                        format!("none was given, so the copy in most of the shards stands in: library {id}"),
                    );
                    manifests.push(recovery.library().clone());
                }
                check_library(&recovery, shards.len(), report)
            }
            Err(failure) => {
                report.fault(
                    "manifest",
                    failure.to_string(),
                    shards.iter().map(|frame| &frame.input),
                );
                report.then(NextStep::Mend(failure.into()));
                false
            }
        };
        report.repairable = Some(repairable && report.repairable.unwrap_or(true));
    }
    for table in &audit.tables {
        report.unchecked(
            "table",
            format!(
                "{}: its products are taken on trust; `precompute` gives the same bytes again",
                table.input
            ),
        );
    }
    manifests
}

/// Returns whether the shards suffice to rebuild the library.
fn check_library(survey: &Recovery, count: usize, report: &mut Report) -> bool {
    let (k, sound, recovery) = (survey.library().k(), survey.sound(), survey.check());
    if sound > 0 {
        report.passed(
            "digests",
            format!("as library {} was stored: {sound} of {count} at hand", survey.library().id),
        );
    }
    let absent = survey.absent();
    if !absent.is_empty() {
        report.unchecked(
            "digests",
            format!("no shard is at hand for server {}", some_of(absent.iter())),
        );
    }
    for defect in survey.defects() {
        report.fault("shard", format!("{}: {}", defect.input, defect.damage), [&defect.input]);
        report.bad_shards.extend(defect.server);
    }
    match &recovery {
        Err(error) if error.is_contradiction() && sound > k => {
            report.fault(
                "codeword",
                format!("the {sound} shards that match their digests do not form one codeword"),
                [],
            );
        }
        _ if sound <= k => report
            .unchecked("codeword", format!("it takes more than K = {k} sound shards, not {sound}")),
        _ if survey.defects().iter().all(|defect| defect.damage != Damage::OffCodeword) => {
            report.passed("codeword", format!("the {sound} sound shards form one codeword"))
        }
        _ => {}
    }
    report.note(
        "repair",
        match &recovery {
            Ok(_) => "repairable: these shards are enough for `restore` and `repair`".to_owned(),
            Err(failure) => format!("not repairable from these alone: {failure}"),
        },
    );
    recovery.map_err(|failure| report.then(NextStep::Mend(failure.into()))).is_ok()
}
