//! `run`: a whole query in one command, with each server behind a command of its own.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;

use super::link::{Event, Link, Log};
use super::server_list::ServerList;
use crate::cli::console::Console;
use crate::cli::delivery::Delivery;
use crate::cli::{CommandError, fs};
use crate::client::{Prepared, ResponseSet, Verdict};
use crate::display::joined;
use crate::progress::Progress;

/// How long a command that was asked to end may take before it is killed.
const GRACE: Duration = Duration::from_millis(100);

pub struct Run<'a> {
    pub prepared: Prepared,
    pub server_list: ServerList,
    pub started: Instant,
    pub timeout: Option<Duration>,
    pub detect_only: bool,
    pub delivery: Delivery<'a>,
}

/// What `--report` adds.
#[derive(Serialize)]
struct Timings {
    seconds: f64,
    servers: Vec<Log>,
}

/// The commands: those not started yet, those running, and those that are over.
struct Fleet {
    prepared: Arc<Prepared>,
    waiting: VecDeque<(usize, std::process::Command)>,
    running: BTreeMap<usize, Link>,
    over: Vec<Log>,
    sender: Sender<Event>,
}

impl Run<'_> {
    pub fn run(self, console: &Console) -> Result<()> {
        // Each command takes three descriptors; where the limit stays low, some wait their turn.
        fs::make_room_for(3 * self.server_list.len());

        let (prepared, (sender, events)) = (Arc::new(self.prepared), mpsc::channel());
        let mut collected = ResponseSet::new(&prepared.ticket, self.detect_only);
        let mut fleet = Fleet {
            prepared: prepared.clone(),
            waiting: self.server_list.into(),
            running: BTreeMap::new(),
            over: Vec::new(),
            sender,
        };
        let deadline = self.timeout.and_then(|timeout| self.started.checked_add(timeout));
        console.stage("responses", prepared.ticket.quorum());
        let (verdict, timed_out) =
            fleet.collect(&events, &mut collected, deadline, self.detect_only, console)?;
        let mut servers = fleet.end(verdict.is_ok());

        let liars =
            verdict.as_ref().map_or(collected.equivocators(), |verdict| verdict.liars.clone());
        servers
            .iter_mut()
            .filter(|log| liars.contains(&log.server))
            .for_each(|log| log.outcome = "lied");
        let verdict = verdict.map_err(|failure| {
            let late = self.timeout.filter(|_| timed_out).map_or(String::new(), |timeout| {
                format!("timed out after {timeout:?} (see --timeout): ")
            });
            let text = format!("{late}{failure}\n  {}", joined(&servers, "\n  "));
            if let CommandError::TooFew(_) = failure {
                CommandError::TooFew(text)
            } else {
                CommandError::Contradiction(text)
            }
        });
        if verdict.is_ok() {
            servers
                .iter()
                .filter(|log| log.outcome == "failed")
                .for_each(|log| console.warn(&log.to_string()));
        }
        self.delivery.deliver(
            &collected,
            verdict,
            Timings { seconds: self.started.elapsed().as_secs_f64(), servers },
            console,
        )
    }
}

impl Fleet {
    /// Waits until enough responses agree, none can come, or the time is up; says if it was.
    fn collect(
        &mut self,
        events: &Receiver<Event>,
        collected: &mut ResponseSet,
        deadline: Option<Instant>,
        detect_only: bool,
        console: &Console,
    ) -> Result<(Result<Verdict, CommandError>, bool)> {
        let mut verdict = collected.verdict();
        loop {
            self.start_waiting(console)?;
            if self.running.values().all(Link::is_settled) && self.waiting.is_empty() {
                return Ok((verdict, false));
            }
            let left = deadline.map_or(Duration::MAX, |deadline| {
                deadline.saturating_duration_since(Instant::now())
            });
            let first = match events.recv_timeout(left) {
                Ok(event) if !left.is_zero() => event,
                Ok(_) | Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => {
                    return Ok((verdict, true));
                }
            };
            // Where liars are expected, whatever else is in hand takes part too.
            let more =
                events.try_iter().take(if collected.ticket.liars > 0 { usize::MAX } else { 0 });
            let mut changed = false;
            for event in [first].into_iter().chain(more) {
                changed |= self.handle(event, collected, console);
            }
            if changed {
                verdict = collected.verdict();
            }
            if verdict.is_ok()
                || (detect_only && matches!(verdict, Err(CommandError::Contradiction(_))))
            {
                return Ok((verdict, false));
            }
        }
    }

    /// Says whether the verdict may have changed.
    fn handle(&mut self, event: Event, collected: &mut ResponseSet, console: &Console) -> bool {
        let (server, arrival) = match event {
            Event::State(server, state) => {
                if self.running.get(&server).is_some_and(|link| !link.is_settled()) {
                    console.server(server, &state);
                }
                return false;
            }
            Event::Done(server, arrival) => (server, arrival),
        };
        let link = self.running.get_mut(&server).expect("a link is kept until it is done");
        link.settle(arrival.as_ref().err().cloned());
        console.server(server, if arrival.is_ok() { "answered" } else { "failed" });
        if !self.waiting.is_empty() {
            self.over.extend(
                self.running.remove(&server).map(|link| link.close(Instant::now() + GRACE)),
            );
        }
        match arrival {
            Ok(body) => {
                collected.admit(server, &format!("server {server}"), Ok((server, *body)), console)
            }
            // The server's log tells the reason, with its exit status and last words.
            Err(reason) => {
                collected.reject(server, &format!("server {server}"), reason);
                false
            }
        }
    }

    fn start_waiting(&mut self, console: &Console) -> Result<()> {
        while let Some((server, command)) = self.waiting.front_mut() {
            match Link::start(*server, command, &self.prepared, &self.sender) {
                Ok(link) => self.running.insert(*server, link),
                Err(error)
                    if rustix::io::Errno::from_io_error(&error)
                        == Some(rustix::io::Errno::MFILE)
                        && !self.running.is_empty() =>
                {
                    break;
                }
                Err(error) => {
                    return Err(error)
                        .with_context(|| format!("cannot start server {server}'s command"));
                }
            };
            console.server(*server, "started");
            self.waiting.pop_front();
        }
        Ok(())
    }

    /// Ends every command, and gives each server's log in order.
    fn end(mut self, succeeded: bool) -> Vec<Log> {
        // A command that has failed gets a moment to leave its status and last words.
        let patience = Instant::now() + if succeeded { Duration::ZERO } else { GRACE };
        self.running.values_mut().for_each(|link| link.ask_to_end(patience));
        let deadline = Instant::now() + GRACE;
        self.over.extend(self.running.into_values().map(|link| link.close(deadline)));
        self.over.extend(self.waiting.iter().map(|(server, _)| Log::new(*server, "not started")));
        self.over.sort_by_key(|log| log.server);
        self.over
    }
}
