//! What an audit found, and what it could not check.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde::Serialize;

use crate::Error;
use crate::strategy::{Problem, QuerySpec, Secret};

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
    /// What would take the check further, if anything would.
    #[serde(skip)]
    pub next_step: Option<NextStep>,
}

/// What would take a check further, or what to do about a fault.
#[derive(Debug)]
#[non_exhaustive]
pub enum NextStep {
    /// The query's ticket.
    GiveTicket,
    /// The library's manifest.
    GiveManifest,
    /// The other servers' queries, responses and shards, and the ticket.
    GiveAllFiles,
    /// Rebuild the shard from sound ones.
    RepairShard,
    /// Do without the server, until its operator has found the cause.
    DropServer,
    /// Find out who could write to the file.
    FindWhoChangedIt,
    /// Make the query afresh.
    QueryAgain,
    /// Take the secrets for known to every server, and use random masks from now on.
    UseFreshMasks,
    /// Whatever mends this error.
    Mend(Error),
}

/// How much of a secret the files at hand give away.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Exposure {
    /// Nothing.
    #[default]
    Nothing,
    /// Perhaps some of it.
    Part,
    /// All of it.
    All,
}

/// What the files at hand give away of each secret.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Reveals {
    /// Of the client's own matrix.
    pub matrix: Exposure,
    /// Of the pick.
    pub pick: Exposure,
    /// Of the pick from a left-hand library.
    pub left_pick: Exposure,
}

impl Reveals {
    /// Notes what a ticket shows at least, as do masks that are known: the picks, and something of
    /// the client's own matrix.
    pub(super) fn raise_for_ticket(&mut self, spec: &QuerySpec) {
        match spec.scheme.setting.problem {
            Problem::Stored => self.raise(Secret::LeftPick, Exposure::All),
            Problem::Own => self.raise(Secret::Matrix, Exposure::Part),
            Problem::Fetch => {}
        }
        self.raise(Secret::Pick, Exposure::All);
    }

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

/// Adds the findings of one check to a report.
pub(super) struct Check<'r> {
    pub report: &'r mut Report,
    check: &'static str,
    /// What each finding starts with, if it is about one file or query.
    subject: String,
    /// The files that a fault is laid to.
    files: BTreeSet<String>,
}

impl Check<'_> {
    pub fn about(self, subject: &str) -> Self {
        Self { subject: format!("{subject}: "), ..self }
    }

    pub fn blaming<'a>(self, files: impl IntoIterator<Item = &'a String>) -> Self {
        Self { files: files.into_iter().cloned().collect(), ..self }
    }

    pub fn of_file(self, file: &String) -> Self {
        self.about(file).blaming([file])
    }

    pub fn add(&mut self, result: Outcome, detail: impl Display) -> &mut Finding {
        let mut files = Vec::new();
        if result == Outcome::Fault {
            files.extend(self.files.iter().cloned());
            self.report.bad_files.extend(files.clone());
        }
        let check = self.check;
        let detail = format!("{}{detail}", self.subject);
        self.report.findings.push_mut(Finding { check, result, detail, files, next_step: None })
    }
}

impl Report {
    pub(super) fn check(&mut self, check: &'static str) -> Check<'_> {
        Check { report: self, check, subject: String::new(), files: BTreeSet::new() }
    }

    pub(super) fn finished(mut self) -> Self {
        self.ok = self.count(Outcome::Fault) == 0;
        self
    }

    /// What the files give away to whoever reads them all.
    pub fn reveals(&self) -> &Reveals {
        &self.reveals
    }

    /// How many findings have this outcome.
    pub fn count(&self, outcome: Outcome) -> usize {
        self.findings.iter().filter(|finding| finding.result == outcome).count()
    }
}
