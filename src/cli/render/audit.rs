//! An audit's report as text for people: the verdict, the faults, and then the rest.

use privmul::audit::{Exposure, Finding, NextStep, Outcome, Report};

use super::remedies::remedy;
use super::text::printable;
use crate::display::{counted, joined, some_of};

/// Adds to each finding the flag that would take it further, or the remedy for its error.
pub fn add_next_steps(report: &mut Report) {
    for finding in &mut report.findings {
        let step = match &finding.next_step {
            Some(NextStep::GiveTicket) => Some("give --ticket".to_owned()),
            Some(NextStep::GiveManifest) => Some("give --library".to_owned()),
            Some(NextStep::Mend(error)) => remedy(error.kind()),
            _ => None,
        };
        if let Some(step) = step {
            finding.detail += &format!("; {step}");
        }
    }
}

fn advice(step: &NextStep) -> Option<&'static str> {
    Some(match step {
        NextStep::GiveAllFiles => "audit all servers' queries, responses and shards with --ticket",
        NextStep::RepairShard => {
            "rebuild the shard: privmul repair SOUND-SHARD... --server NUMBER -o SHARD"
        }
        NextStep::DropServer => "decode without that server, and have its operator audit its shard",
        NextStep::FindWhoChangedIt => "find out who could write to that file",
        NextStep::QueryAgain => "make the query again, and find out who could write to its files",
        NextStep::UseFreshMasks => {
            "take the secrets for known to the servers; make queries with random masks only"
        }
        _ => return None,
    })
}

/// With `is_whole` every finding has a line, and otherwise only each fault.
pub fn report_text(report: &Report, is_whole: bool) -> String {
    let is_fault = |finding: &&Finding| finding.result == Outcome::Fault;
    let (faults, others): (Vec<&Finding>, Vec<&Finding>) =
        report.findings.iter().partition(is_fault);
    let rest = if is_whole { others.into_iter().map(line_of).collect() } else { summary(report) };
    let paragraphs = [vec![verdict(report)], fault_lines(&faults), rest];
    let paragraphs = paragraphs.iter().filter(|lines| !lines.is_empty());
    joined(paragraphs.map(|lines| lines.join("\n")), "\n\n") + "\n"
}

fn verdict(report: &Report) -> String {
    let passed = counted(report.count(Outcome::Passed), "check");
    let unchecked = report.count(Outcome::Unchecked);
    let tally = format!("{passed} passed, {unchecked} not possible with these files");
    if report.ok {
        return format!("No fault found: {tally}.");
    }
    format!("Found {}: {tally}.", counted(report.count(Outcome::Fault), "fault"))
}

fn line(label: &str, check: &str, detail: &str) -> String {
    format!("{label:<10} {check:<12} {}", printable(detail).replace('\n', " "))
}

fn line_of(finding: &Finding) -> String {
    let label = match finding.result {
        Outcome::Passed => "passed",
        Outcome::Fault => "FAULT",
        Outcome::Unchecked => "unchecked",
        _ => "note",
    };
    line(label, finding.check, &finding.detail)
}

/// Each fault with its files, and then each piece of advice once.
fn fault_lines(faults: &[&Finding]) -> Vec<String> {
    let mut lines = Vec::new();
    let mut all_advice = Vec::new();
    for fault in faults {
        lines.push(line_of(fault));
        if !fault.files.iter().all(|file| fault.detail.contains(file)) {
            lines.push(line("", "", &format!("in {}", some_of(fault.files.iter()))));
        }
        let advice = fault.next_step.as_ref().and_then(advice);
        all_advice.extend(advice.filter(|advice| !all_advice.contains(advice)));
    }
    lines.extend(all_advice.into_iter().map(|advice| format!("{:<10} {advice}", "to do")));
    lines
}

/// The findings with one outcome, by their check, in the order of the report.
fn by_check(report: &Report, outcome: Outcome) -> Vec<Vec<&Finding>> {
    let mut groups: Vec<Vec<&Finding>> = Vec::new();
    for finding in report.findings.iter().filter(|finding| finding.result == outcome) {
        match groups.iter_mut().find(|group| group[0].check == finding.check) {
            Some(group) => group.push(finding),
            None => groups.push(vec![finding]),
        }
    }
    groups
}

/// What is no fault, in a few lines.
fn summary(report: &Report) -> Vec<String> {
    let mut lines = Vec::new();
    let passed = by_check(report, Outcome::Passed);
    if !passed.is_empty() {
        let faults = by_check(report, Outcome::Fault);
        let has_fault = |check: &str| faults.iter().any(|group| group[0].check == check);
        let name = |group: &Vec<&Finding>| match group.len() {
            count if has_fault(group[0].check) => {
                format!("{} ({})", group[0].check, counted(count, "other"))
            }
            1 => group[0].check.to_owned(),
            count => format!("{} ({count})", group[0].check),
        };
        lines.push(format!("{:<10} {}", "passed", joined(passed.iter().map(name), ", ")));
    }

    let notes = by_check(report, Outcome::Note);
    let other_notes = notes.into_iter().filter(|group| group[0].check != "exposure");
    for group in by_check(report, Outcome::Unchecked).into_iter().chain(other_notes) {
        let mut line = line_of(group[0]);
        if group.len() > 1 {
            line += &format!(" (and {} more: see --all)", group.len() - 1);
        }
        lines.push(line);
    }
    lines.extend(exposure(report));
    lines
}

/// One line for all that the files give away.
fn exposure(report: &Report) -> Option<String> {
    let reveals = report.reveals();
    // Responses alone do not show whether the left factor was the client's own or a stored one.
    let left = match (reveals.matrix, reveals.left_pick) {
        (matrix, Exposure::Nothing) => (matrix, "the matrix"),
        (Exposure::Nothing, pick) => (pick, "the left pick"),
        (matrix, pick) => (matrix.max(pick), "the left factor"),
    };
    // What is revealed whole comes first, so that "part of" covers only what follows it.
    let mut secrets = [left, (reveals.pick, "the pick")];
    secrets.sort_by_key(|&(exposure, _)| std::cmp::Reverse(exposure));
    let mut revealed = Vec::new();
    for (exposure, secret) in secrets {
        match exposure {
            Exposure::Nothing => {}
            Exposure::All => revealed.push(secret.to_owned()),
            _ => revealed.push(format!("part of {secret}")),
        }
    }
    if revealed.is_empty() {
        return None;
    }
    let detail = format!("these files can reveal {}; keep them secret", revealed.join(" and "));
    Some(line("note", "exposure", &detail))
}
