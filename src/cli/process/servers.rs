//! Query after query to servers whose commands stay open, and the totals of them all.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use super::{Fleet, Log, ServerList, Waiting, require_enough};
use crate::cli::{CommandError, Console};
use crate::display::{self, counted};
use crate::{Item, Queries};

pub struct Session<'a> {
    fleet: Fleet<'a>,
    /// The servers file, the servers in it, and how many it takes to survive the faults.
    listing: (Option<&'a Path>, usize, usize),
    detect_only: bool,
    started: Instant,
    totals: Totals,
    console: &'a Console,
}

/// What `--report` writes.
#[derive(Default, Serialize)]
pub struct Totals {
    /// The queries that each server was sent, each of which is one pass over part of its shard.
    passes: usize,
    pub bytes_sent: usize,
    pub bytes_received: usize,
    seconds: f64,
    liars: BTreeSet<usize>,
    hidden_check: bool,
    /// The least of any pass.
    proof_against: usize,
    /// The sum over the passes.
    miss_chance: f64,
    pub error: Option<String>,
    servers: Vec<Log>,
}

impl<'a> Session<'a> {
    pub fn new(
        (file, list): (Option<&'a Path>, ServerList),
        wanted: usize,
        waiting: Waiting,
        detect_only: bool,
        console: &'a Console,
    ) -> Self {
        let (listing, fleet) = ((file, list.len(), wanted), Fleet::new(list, waiting, console));
        Self {
            fleet,
            listing,
            detect_only,
            started: Instant::now(),
            totals: Totals::default(),
            console,
        }
    }

    pub fn ask(&mut self, queries: Queries) -> Result<Vec<Item>> {
        let (queries, totals, console) = (Arc::new(queries), &mut self.totals, self.console);
        let (ticket, (file, listed, wanted)) = (queries.ticket(), self.listing);
        require_enough(
            file,
            listed,
            [ticket.quorum(), if totals.passes == 0 { wanted } else { 0 }],
            console,
        )?;
        let mut responses = ticket.responses().detect_only(self.detect_only);
        let verdict = self.fleet.ask(&queries, &mut responses, Instant::now())?;
        totals.passes += 1;
        let verdict = verdict.map_err(|error| -> CommandError {
            totals.servers = self.fleet.end(false);
            self.fleet.failure(error, ticket, &totals.servers)
        })?;
        self.fleet.take_failures().iter().for_each(|log| console.warn(&log.to_string()));
        let liars = Vec::from_iter(
            verdict.liars().iter().copied().filter(|&liar| totals.liars.insert(liar)),
        );
        if !liars.is_empty() {
            let blame = counted(verdict.liars_proof_against(), "server");
            let doubt = format!(" (if more than {blame} lied, the blame may be misplaced)");
            let doubt =
                if verdict.liars_proof_against() < verdict.proof_against() { &doubt } else { "" };
            console.warn(&format!(
                "{} lied{doubt}; the hits are from the others",
                display::servers(&liars)
            ));
        } else if verdict.has_unnamed_liars() {
            console.warn("some servers lied, but the responses do not show which");
        }
        let proof = verdict.proof_against();
        if proof == 0 && (totals.passes == 1 || totals.proof_against > 0) {
            console.warn("nothing was checked: with --no-check and no spare response, the hits are proof against 0 liars");
        }
        totals.proof_against =
            if totals.passes == 1 { proof } else { proof.min(totals.proof_against) };
        (totals.hidden_check, totals.miss_chance) =
            (verdict.is_checked(), totals.miss_chance + verdict.miss_chance());
        Ok(verdict.items()?)
    }

    /// Ends the commands.
    pub fn end(mut self) -> Totals {
        let seconds = self.started.elapsed().as_secs_f64();
        let servers =
            if self.totals.servers.is_empty() { self.fleet.end(true) } else { self.totals.servers };
        let [bytes_sent, bytes_received] =
            [|log: &Log| log.bytes_sent, |log: &Log| log.bytes_received]
                .map(|bytes| servers.iter().map(bytes).sum());
        Totals { seconds, bytes_sent, bytes_received, servers, ..self.totals }
    }
}

impl Totals {
    /// How far the results can be trusted, unless nothing was checked.
    pub fn assurance(&self) -> Option<String> {
        let chance =
            if self.miss_chance > 0.0 { ", but for a chance of at most 2^-40 a pass" } else { "" };
        let liars = counted(self.proof_against, "server");
        (self.proof_against > 0)
            .then(|| format!("the hits are right unless more than {liars} lied{chance}"))
    }
}
