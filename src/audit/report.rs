//! What an audit found, and what it could not check.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::Error;
use crate::strategy::Secret;

/// What came of one check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// Nothing is wrong.
    Passed,
    /// Something is wrong.
    Fault,
    /// The files at hand do not allow this check.
    Unchecked,
    /// No check, but something to know.
    Note,
}

/// One line of a report.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Which check it is, such as `honesty`.
    pub check: &'static str,
    /// What came of it.
    pub result: Outcome,
    /// The same in a sentence.
    pub detail: String,
    /// The files at fault.
    pub files: Vec<String>,
    #[serde(skip)]
    pub(crate) next_step: Option<NextStep>,
}

/// What would take a check further.
#[derive(Debug)]
pub(crate) enum NextStep {
    GiveTicket,
    GiveManifest,
    Mend(Error),
}

/// How much of a secret the files at hand give away.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Exposure {
    #[default]
    Nothing,
    Part,
    All,
}

#[derive(Debug, Default, Serialize)]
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

/// What an audit found. It serialises as the JSON of `privmul audit --json`.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    /// Whether there is no fault.
    pub ok: bool,
    /// Every check, in the order in which it was made.
    pub findings: Vec<Finding>,
    /// The files that some fault names.
    pub bad_files: BTreeSet<String>,
    /// The servers whose shards are damaged or forged.
    pub bad_shards: BTreeSet<usize>,
    /// Whether every library's shards suffice to rebuild it; `None` without shards.
    pub repairable: Option<bool>,
    /// The servers whose responses are wrong.
    pub liars: BTreeSet<usize>,
    pub(super) reveals: Reveals,
}

impl Report {
    fn add(&mut self, check: &'static str, result: Outcome, detail: String, files: Vec<String>) {
        self.findings.push(Finding { check, result, detail, files, next_step: None });
    }

    /// Says what would take the latest finding further.
    pub(super) fn then(&mut self, next_step: NextStep) {
        self.findings.last_mut().expect("a finding was just added").next_step = Some(next_step);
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
        self.ok = self.count(Outcome::Fault) == 0;
        self
    }

    pub(crate) fn count(&self, outcome: Outcome) -> usize {
        self.findings.iter().filter(|finding| finding.result == outcome).count()
    }
}
