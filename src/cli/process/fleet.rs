//! `run`: a whole query in one command, with each server behind a command of its own.

use std::collections::{BTreeMap, VecDeque};
use std::process::Command;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::io::Errno;
use serde::Serialize;

use super::{Arrival, Event, Link, Log, ServerList, ServerOutcome};
use crate::cli::intake::admit;
use crate::cli::{Console, Delivery, Rejects, fs};
use crate::display::{counted, joined};
use crate::{Progress, Queries, ResponseSet};

/// How long a command that was asked to end may take before it is killed.
const GRACE: Duration = Duration::from_millis(100);

/// When the command started, and how long it may take.
#[derive(Clone, Copy)]
pub struct Clock {
    pub started: Instant,
    pub timeout: Option<Duration>,
}

/// What `--report` adds.
#[derive(Serialize)]
struct Timings {
    seconds: f64,
    servers: Vec<Log>,
}

/// The commands: those not started yet, those running, and those that are over.
struct Fleet<'a> {
    queries: Arc<Queries>,
    waiting: VecDeque<(usize, Command)>,
    running: BTreeMap<usize, Link>,
    over: Vec<Log>,
    sender: Sender<Event>,
    events: Receiver<Event>,
    deadline: Option<Instant>,
    timed_out: bool,
    rejects: Rejects,
    console: &'a Console,
}

/// Sends each server its query, takes responses until enough agree, and delivers the outcome.
pub fn ask_servers(queries: Queries, list: ServerList, clock: Clock, to: &Delivery) -> Result<()> {
    let (Clock { started, timeout }, console) = (clock, to.console);
    // Each command takes three descriptors; where the limit stays low, some wait their turn.
    fs::make_room_for(3 * list.len());
    let (queries, (sender, events)) = (Arc::new(queries), mpsc::channel());
    let mut fleet = Fleet {
        queries: queries.clone(),
        waiting: list.into(),
        running: BTreeMap::new(),
        over: Vec::new(),
        sender,
        events,
        deadline: timeout.and_then(|timeout| started.checked_add(timeout)),
        timed_out: false,
        rejects: Rejects::default(),
        console,
    };
    console.stage("responses", queries.ticket().awaited());
    let (mut responses, mut started_all) = (queries.ticket().responses(), Ok(()));
    responses = responses.detect_only(to.flags.detect_only);
    let verdict = responses.collect(|responses, wait| {
        if started_all.is_ok() {
            started_all = fleet.start_waiting();
        }
        started_all.is_ok() && fleet.receive(responses, wait)
    });
    started_all?;
    let mut servers = fleet.end(verdict.is_ok());

    let liars = responses.known_liars(verdict.as_ref().ok());
    for log in &mut servers {
        if liars.contains(&log.server) {
            log.outcome = ServerOutcome::Lied;
        } else if log.outcome == ServerOutcome::Failed && verdict.is_ok() {
            console.warn(&log.to_string());
        }
    }
    let late = timeout.filter(|_| fleet.timed_out);
    let late = late.map(|timeout| format!("timed out after {timeout:?} (see --timeout): "));
    let (late, mut logs) = (late.unwrap_or_default(), format!("\n  {}", joined(&servers, "\n  ")));
    let check = queries.ticket().check.as_ref().filter(|check| check.queries.is_empty());
    if let Some(check) = check.filter(|_| servers.iter().any(Log::has_refused)) {
        let unit = if queries.ticket().is_own() { "row" } else { "pick" };
        logs += &format!(
            "\n  if a server's limit on size or work refused the query: the hidden check adds {}; \
             send fewer {unit}s, or give --no-check and do without it",
            counted(check.secrets.len(), unit)
        );
    }
    let verdict = verdict.map_err(|error| fleet.rejects.failure(error, &late, &logs));
    let timings = Timings { seconds: started.elapsed().as_secs_f64(), servers };
    to.deliver(&responses, &fleet.rejects, verdict, timings)
}

impl Fleet<'_> {
    /// Handles the next event, for [`ResponseSet::collect`].
    fn receive(&mut self, responses: &mut ResponseSet, wait: bool) -> bool {
        if self.running.values().all(Link::is_settled) && self.waiting.is_empty() {
            return false;
        }
        let left = self.deadline.map_or(Duration::MAX, |deadline| deadline - Instant::now());
        match self.events.recv_timeout(if wait { left } else { Duration::ZERO }) {
            Ok(Event::State(server, state)) if !left.is_zero() => {
                if self.running.get(&server).is_some_and(|link| !link.is_settled()) {
                    self.console.server(server, &state);
                }
            }
            Ok(Event::Done(server, arrival)) if !left.is_zero() => {
                self.settle(server, arrival, responses)
            }
            _ => {
                self.timed_out |= wait;
                return false;
            }
        }
        true
    }

    fn settle(&mut self, server: usize, arrival: Arrival, responses: &mut ResponseSet) {
        let link = self.running.get_mut(&server).expect("a link is kept until it is done");
        link.settle(arrival.as_ref().err().cloned());
        self.console.server(server, if arrival.is_ok() { "answered" } else { "failed" });
        if !self.waiting.is_empty() {
            let link = self.running.remove(&server);
            self.over.extend(link.map(|link| link.close(Instant::now() + GRACE)));
        }
        let source = format!("server {server}");
        match arrival {
            Ok(all) => all.into_iter().for_each(|it| admit(responses, &source, it, self.console)),
            // No warning now: the server's log tells the reason, with its status and last words.
            Err(reason) => _ = self.rejects.add(server, &source, &reason),
        }
    }

    fn start_waiting(&mut self) -> Result<()> {
        while let Some((server, command)) = self.waiting.front_mut() {
            let link = Link::start(*server, command, &self.queries, &self.sender);
            let errno = link.as_ref().err().and_then(Errno::from_io_error);
            if errno == Some(Errno::MFILE) && !self.running.is_empty() {
                break;
            }
            let link = link.with_context(|| format!("cannot start server {server}'s command"))?;
            self.running.insert(*server, link);
            self.console.server(*server, "started");
            self.waiting.pop_front();
        }
        Ok(())
    }

    /// Ends every command, and gives each server's log in order.
    fn end(&mut self, succeeded: bool) -> Vec<Log> {
        // A command that has failed gets a moment to leave its status and last words.
        let patience = Instant::now() + if succeeded { Duration::ZERO } else { GRACE };
        self.running.values_mut().for_each(|link| link.ask_to_end(patience));
        let deadline = Instant::now() + GRACE;
        let ended = std::mem::take(&mut self.running).into_values().map(|it| it.close(deadline));
        let unstarted = self.waiting.iter().map(|it| Log::new(it.0, ServerOutcome::NotStarted));
        let mut logs = Vec::from_iter(self.over.drain(..).chain(ended).chain(unstarted));
        logs.sort_by_key(|log| log.server);
        logs
    }
}
