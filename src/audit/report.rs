//! What an audit found, and what it could not check.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;

use crate::display::{counted, printable};
use crate::strategy::Secret;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Outcome {
    Passed,
    Fault,
    /// The files at hand do not allow this check.
    Unchecked,
    Note,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    result: Outcome,
    detail: String,
    files: Vec<String>,
}

/// How much of a secret the files at hand give away.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Exposure {
    #[default]
    Nothing,
    Part,
    All,
}

#[derive(Default, Serialize)]
pub struct Reveals {
    pub matrix: Exposure,
    pub pick: Exposure,
    pub left_pick: Exposure,
}

impl Reveals {
    /// Notes that at least this much of a secret is given away.
    pub(super) fn raise(&mut self, secret: Secret, exposure: Exposure) {
        let known = match secret {
            Secret::Matrix => &mut self.matrix,
            Secret::LeftPick => &mut self.left_pick,
            Secret::Pick => &mut self.pick,
        };
        *known = exposure.max(*known);
    }
}

#[derive(Default, Serialize)]
pub struct Report {
    ok: bool,
    findings: Vec<Finding>,
    /// The files that some fault names.
    pub(super) bad_files: BTreeSet<String>,
    /// The servers whose shards are damaged or forged.
    pub(super) bad_shards: BTreeSet<usize>,
    /// Whether every library's shards suffice to rebuild it; `None` without shards.
    pub(super) repairable: Option<bool>,
    /// The servers whose responses are wrong.
    pub(super) liars: BTreeSet<usize>,
    pub(super) reveals: Reveals,
}

impl Report {
    fn add(&mut self, check: &'static str, result: Outcome, detail: String, files: Vec<String>) {
        self.findings.push(Finding { check, result, detail, files });
    }

    pub(super) fn passed(&mut self, check: &'static str, detail: String) {
        self.add(check, Outcome::Passed, detail, vec![]);
    }

    pub(super) fn unchecked(&mut self, check: &'static str, detail: String) {
        self.add(check, Outcome::Unchecked, detail, vec![]);
    }

    pub(super) fn note(&mut self, check: &'static str, detail: String) {
        self.add(check, Outcome::Note, detail, vec![]);
    }

    pub(super) fn fault<'a>(
        &mut self,
        check: &'static str,
        detail: String,
        files: impl IntoIterator<Item = &'a String>,
    ) {
        let files: BTreeSet<String> = files.into_iter().map(ToString::to_string).collect();
        self.bad_files.extend(files.iter().cloned());
        self.add(check, Outcome::Fault, detail, files.into_iter().collect());
    }

    pub(super) fn finished(mut self) -> Self {
        self.ok = self.faults() == 0;
        self
    }

    fn count(&self, outcome: Outcome) -> usize {
        self.findings.iter().filter(|finding| finding.result == outcome).count()
    }

    pub fn faults(&self) -> usize {
        self.count(Outcome::Fault)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Finding { check, result, detail, .. } in &self.findings {
            let result = match result {
                Outcome::Passed => "passed",
                Outcome::Fault => "FAULT",
                Outcome::Unchecked => "unchecked",
                Outcome::Note => "note",
            };
            writeln!(f, "{result:<10} {check:<12} {}", printable(detail))?;
        }
        let (passed, faults) =
            (counted(self.count(Outcome::Passed), "check"), counted(self.faults(), "fault"));
        writeln!(
            f,
            "\n{passed} passed, {faults}, {} not possible with these files",
            self.count(Outcome::Unchecked)
        )
    }
}
