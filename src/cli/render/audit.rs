//! An audit's report as text for people.

use privmul::audit::{Finding, NextStep, Outcome, Report};

use super::remedies::remedy;
use super::text::printable;
use crate::display::counted;

/// Adds to each finding the flags or remedy that would take it further.
pub fn add_next_steps(report: &mut Report) {
    for finding in &mut report.findings {
        let step = finding.next_step.as_ref().and_then(|step| match step {
            NextStep::GiveTicket => Some("give --ticket".to_owned()),
            NextStep::GiveManifest => Some("give --library".to_owned()),
            NextStep::Mend(error) => remedy(error.kind()),
            _ => None,
        });
        finding.detail += &step.map_or(String::new(), |step| format!("; {step}"));
    }
}

pub fn report_text(report: &Report) -> String {
    let line = |Finding { check, result, detail, .. }: &Finding| {
        let result = match result {
            Outcome::Passed => "passed",
            Outcome::Fault => "FAULT",
            Outcome::Unchecked => "unchecked",
            _ => "note",
        };
        format!("{result:<10} {check:<12} {}\n", printable(detail))
    };
    format!(
        "{}\n{} passed, {}, {} not possible with these files\n",
        report.findings.iter().map(line).collect::<String>(),
        counted(report.count(Outcome::Passed), "check"),
        counted(report.count(Outcome::Fault), "fault"),
        report.count(Outcome::Unchecked)
    )
}
