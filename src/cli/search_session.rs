//! What `search` says of its servers while it runs, and reports at the end.

use std::collections::BTreeSet;
use std::time::Instant;

use anyhow::Result;
use privmul::{Item, Queries, Verdict};
use serde::Serialize;

use super::Console;
use super::delivery::accusation;
use super::process::{Log, Servers};
use super::render::bytes;
use crate::display::counted;

pub struct SearchSession<'a> {
    servers: Servers<'a>,
    /// How many servers it takes to survive the faults.
    wanted: usize,
    /// The liars that the user has been warned of.
    liars: BTreeSet<usize>,
    has_warned_of_no_check: bool,
    started: Instant,
    console: &'a Console,
}

/// What `--report` writes.
#[derive(Serialize)]
pub struct Report {
    queries: usize,
    /// The queries that each server was sent, each of which is one pass over part of its shard.
    passes: usize,
    bytes_sent: usize,
    bytes_received: usize,
    seconds: f64,
    liars: BTreeSet<usize>,
    hidden_check: bool,
    /// The least of any pass.
    proof_against: usize,
    /// The sum over the passes.
    miss_chance: f64,
    error: Option<String>,
    servers: Vec<Log>,
}

impl<'a> SearchSession<'a> {
    pub fn new(servers: Servers<'a>, wanted: usize, console: &'a Console) -> Self {
        Self {
            servers,
            wanted,
            liars: BTreeSet::new(),
            has_warned_of_no_check: false,
            started: Instant::now(),
            console,
        }
    }

    /// One pass of a search.
    pub fn ask(&mut self, queries: Queries) -> Result<Vec<Item>> {
        let is_first = self.servers.totals().queries == 0;
        let wanted = if is_first { self.wanted } else { 0 };
        self.servers.require(queries.ticket().quorum(), wanted)?;
        let verdict = self.servers.ask(queries, Instant::now())??;
        self.servers.warn_of_failures();
        self.warn_of_doubts(&verdict);
        Ok(verdict.items()?)
    }

    /// Whether the last pass failed in a way that another version of the index might not.
    pub fn may_be_outdated(&self) -> bool {
        self.servers.may_be_outdated()
    }

    /// Warns once of each liar, and of hits that nothing vouches for.
    fn warn_of_doubts(&mut self, verdict: &Verdict) {
        let mut new_liars = verdict.liars().to_vec();
        new_liars.retain(|&liar| self.liars.insert(liar));
        if !new_liars.is_empty() {
            let accusation = accusation(&new_liars, verdict);
            self.console.warn(&format!("{accusation}; the hits are from the others"));
        } else if verdict.has_unnamed_liars() {
            self.console.warn("some servers lied, but the responses do not show which");
        }

        if verdict.proof_against() == 0 && !self.has_warned_of_no_check {
            self.has_warned_of_no_check = true;
            self.console.warn(
                "not verified: with --no-check and no spare response, one lying server could have \
                 changed the hits",
            );
        }
    }

    /// Ends the connections. `queries` is the number of vectors that were searched for.
    pub fn end(mut self, queries: usize, error: Option<String>) -> Report {
        let seconds = self.started.elapsed().as_secs_f64();
        self.servers.close();
        let logs = self.servers.logs();
        let totals = self.servers.totals();
        Report {
            queries,
            passes: totals.queries,
            bytes_sent: logs.iter().map(|log| log.bytes_sent).sum(),
            bytes_received: logs.iter().map(|log| log.bytes_received).sum(),
            seconds,
            liars: self.liars,
            hidden_check: totals.is_checked,
            proof_against: totals.proof_against,
            miss_chance: totals.miss_chance,
            error,
            servers: logs,
        }
    }
}

impl Report {
    /// The bytes that were moved, and how far the hits can be trusted.
    pub fn summary(&self) -> String {
        let mut summary = format!(
            "answered {} with {} sent and {} received",
            counted(self.queries, "query"),
            bytes(self.bytes_sent as f64),
            bytes(self.bytes_received as f64)
        );
        if self.proof_against > 0 {
            let liars = counted(self.proof_against, "server");
            summary += &format!("; the hits are right unless more than {liars} lied");
            if self.miss_chance > 0.0 {
                summary += ", except with probability 2^-40 a pass";
            }
        }
        summary
    }
}
