//! Shards: checksums, digests, the codeword, and whether the set can be repaired.

use super::{Evidence, Report};
use crate::display::some_of;
use crate::library::{Manifest, ShardSet, agreed_manifest};
use crate::progress::{CommandError, Watcher};
use crate::reed_solomon::Side;
use crate::server::Named;

/// Audits the shards of each side as one library, and returns every manifest now known.
pub fn check(evidence: &Evidence, report: &mut Report, watcher: &dyn Watcher) -> Vec<Manifest> {
    let mut manifests: Vec<Manifest> =
        evidence.manifests.iter().map(|(_, manifest)| manifest.clone()).collect();
    for side in [Side::Right, Side::Left] {
        let mut known = evidence.manifests.iter().filter(|(_, manifest)| manifest.side == side);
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
        let of_side = |frame: &&Named| frame.shard().is_some_and(|shard| shard.side == side);
        let shards: Vec<&Named> = evidence.shards.iter().filter(of_side).collect();
        if shards.is_empty() {
            continue;
        }

        let repairable = match given
            .map(|(_, manifest)| manifest.clone())
            .map_or_else(|| agreed_manifest(&shards), Ok)
        {
            Ok(manifest) => {
                if given.is_none() {
                    let id = manifest.id;
                    report.unchecked(
                        "manifest",
                        format!(
                            "none was given, so the copy in most of the shards stands in: library \
                             {id}"
                        ),
                    );
                    manifests.push(manifest.clone());
                }
                check_library(
                    ShardSet::new(manifest, &shards, watcher),
                    shards.len(),
                    report,
                    watcher,
                )
            }
            Err(failure) => {
                report.fault(
                    "manifest",
                    failure.to_string(),
                    shards.iter().map(|frame| &frame.name),
                );
                false
            }
        };
        report.repairable = Some(repairable && report.repairable.unwrap_or(true));
    }
    for table in &evidence.tables {
        report.unchecked(
            "table",
            format!(
                "{}: its products are taken on trust; `precompute` gives the same bytes again",
                table.name
            ),
        );
    }
    manifests
}

/// Returns whether the shards suffice to rebuild the library.
fn check_library(
    mut survey: ShardSet,
    count: usize,
    report: &mut Report,
    watcher: &dyn Watcher,
) -> bool {
    let (k, sound, before) = (survey.code.k, survey.sound(), survey.defects.len());
    let recovery = survey.recover(watcher);
    if sound > 0 {
        report.passed(
            "digests",
            format!("as library {} was stored: {sound} of {count} at hand", survey.manifest.id),
        );
    }
    let absent = survey.absent();
    if !absent.is_empty() {
        report.unchecked(
            "digests",
            format!("no shard is at hand for server {}", some_of(absent.iter())),
        );
    }
    for defect in &survey.defects {
        report.fault("shard", format!("{}: {}", defect.file, defect.problem), [&defect.file]);
        report.bad_shards.extend(defect.server);
    }
    match &recovery {
        Err(CommandError::Contradiction(_)) if sound > k => {
            report.fault(
                "codeword",
                format!("the {sound} shards that match their digests do not form one codeword"),
                [],
            );
        }
        _ if sound <= k => report
            .unchecked("codeword", format!("it takes more than K = {k} sound shards, not {sound}")),
        _ if survey.defects.len() == before => {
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
    recovery.is_ok()
}
