//! Shards: checksums, digests, the codeword, and whether the set can be repaired.

use super::{Audit, Fault, NextStep, Note, Passed, Report, Unchecked};
use crate::display::some_of;
use crate::library::{Damage, RecoveryError};
use crate::reed_solomon::Side;
use crate::wire::Frame;
use crate::{Library, Progress, Recovery};

/// Audits the shards of each side as one library, and returns every manifest now known.
pub fn check(audit: &Audit, report: &mut Report, progress: &dyn Progress) -> Vec<Library> {
    let mut libraries: Vec<Library> =
        audit.manifests.iter().map(|(_, library)| library.clone()).collect();
    for side in [Side::Right, Side::Left] {
        libraries.extend(check_side(audit, side, report, progress));
    }
    for table in &audit.tables {
        let detail = "its products are taken on trust; `precompute` gives the same bytes again";
        report.check("table").about(&table.input).add(Unchecked, detail);
    }
    let parts: Vec<Library> =
        libraries.iter().flat_map(|library| library.earlier_parts.iter().cloned()).collect();
    libraries.extend(parts);
    libraries
}

/// Returns the shards' own manifest, if that had to stand in for one that was given.
fn check_side(
    audit: &Audit,
    side: Side,
    report: &mut Report,
    progress: &dyn Progress,
) -> Option<Library> {
    let given = first_manifest(audit, side, report);
    let is_of_side = |frame: &&Frame| frame.shard().is_some_and(|shard| shard.side == side);
    let shards: Vec<&Frame> = audit.shards.iter().filter(is_of_side).collect();
    if shards.is_empty() {
        return None;
    }

    let mut check = report.check("manifest").blaming(shards.iter().map(|frame| &frame.input));
    let recovery = match Recovery::from_frames(&shards, given.cloned(), progress) {
        Ok(recovery) => recovery,
        Err(failure) => {
            check.add(Fault, &failure).next_step = Some(NextStep::Mend(failure.clone().into()));
            report.repairable = Some(false);
            return None;
        }
    };
    let stand_in = given.is_none().then(|| recovery.library().clone());
    if let Some(library) = &stand_in {
        let side = if audit.manifests.is_empty() { "" } else { " for this side" };
        let detail = format!("none was given{side}, so the copy in most of the shards stands in");
        check.add(Unchecked, format!("{detail}: library {}", library.id));
    }
    let is_repairable = check_library(&recovery, &shards, report);
    report.repairable = Some(is_repairable && report.repairable.unwrap_or(true));
    stand_in
}

/// The first manifest of a side. Any later one that differs from it is a fault.
fn first_manifest<'a>(audit: &'a Audit, side: Side, report: &mut Report) -> Option<&'a Library> {
    let mut manifests = audit.manifests.iter().filter(|(_, library)| library.side == side);
    let (first_name, first) = manifests.next()?;
    for (name, other) in manifests {
        if other != first {
            let detail = format!("{name} describes another library than {first_name}");
            report.check("manifest").blaming([name]).add(Fault, detail);
        }
    }
    Some(first)
}

/// Returns whether the shards suffice to rebuild the library.
fn check_library(recovery: &Recovery, frames: &[&Frame], report: &mut Report) -> bool {
    let count = frames.len().div_ceil(recovery.library().parts().count());
    let id = recovery.library().id;
    let k = recovery.library().k();
    let sound = recovery.sound();
    let absent = recovery.absent();
    let mut check = report.check("digests");
    if sound > 0 {
        check
            .add(Passed, format!("{sound} of the {count} given match the digests of library {id}"));
    }
    if !absent.is_empty() {
        check.add(Unchecked, format!("no shard was given for server {}", some_of(absent.iter())));
    }
    for defect in recovery.defects() {
        let mut check = report.check("shard").of_file(&defect.input);
        check.add(Fault, &defect.damage).next_step = Some(match defect.damage {
            Damage::OnlyPages => NextStep::GiveManifest,
            _ => NextStep::RepairShard,
        });
        report.bad_shards.extend(defect.server);
    }
    let outcome = recovery.check();
    let mut check = report.check("codeword");
    if sound <= k {
        check.add(Unchecked, format!("it takes more than K = {k} sound shards, not {sound}"));
    } else if outcome.as_ref().is_err_and(RecoveryError::is_contradiction) {
        let detail = "that match their digests do not form one codeword";
        check.add(Fault, format!("the {sound} shards {detail}"));
    } else if recovery.defects().iter().all(|defect| defect.damage != Damage::OffCodeword) {
        check.add(Passed, format!("the {sound} sound shards form one codeword"));
    }
    // One server's sound shard is not meant to be enough.
    if count == 1 && sound == 1 && outcome.is_err() {
        return false;
    }
    let detail = match &outcome {
        Ok(()) => "repairable: these shards are enough for `restore` and `repair`".to_owned(),
        Err(failure) => format!("not repairable from these alone: {failure}"),
    };
    let next_step = outcome.clone().err().map(|failure| NextStep::Mend(failure.into()));
    report.check("repair").add(Note, detail).next_step = next_step;
    outcome.is_ok()
}
