//! The servers as one session, and the words for what happens in it.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::{Result, bail};
use privmul::errors::SessionError;
use privmul::session::{Activity, ServerRecord, Session, SessionOptions, Totals};
use privmul::{ErrorKind, Problem, Progress, Queries, Ticket, Verdict};

use super::log::describe_failure;
use super::server_list::Way;
use super::transport::{ProcessTransport, Remains};
use super::{Log, ServerList};
use crate::cli::render::{bytes, with_remedy};
use crate::cli::{CommandError, Console, Rejects, fs};
use crate::display::{counted, joined};

pub struct Servers<'a> {
    session: Session,
    options: SessionOptions,
    /// What messages call the list, unless the shards are served here.
    name: Option<String>,
    /// Of the servers that are commands.
    remains: BTreeMap<usize, Remains>,
    count: usize,
    pub rejects: Rejects,
    console: &'a Console,
}

impl<'a> Servers<'a> {
    pub fn new(list: ServerList, options: SessionOptions, console: &'a Console) -> Self {
        // Each command takes three descriptors; where the limit stays low, some wait their turn.
        let count = list.ways.len();
        fs::make_room_for(3 * count);
        let mut session = Session::new(options);
        let mut remains = BTreeMap::new();
        for (server, way) in list.ways {
            match way {
                Way::Url(remote) => session.add_server(server, remote.transport()),
                Way::Command(command) => {
                    let left_behind = Remains::default();
                    remains.insert(server, left_behind.clone());
                    session.add_server(server, ProcessTransport::new(command, count, left_behind));
                }
            }
        }
        let rejects = Rejects::default();
        Self { session, options, name: list.name, remains, count, rejects, console }
    }

    /// Refuses fewer servers than the `quorum` of responses, and warns of fewer than it takes to
    /// survive the faults.
    pub fn require(&self, quorum: usize, servers_needed: usize) -> Result<()> {
        let listed = self.count;
        if let Some(name) = &self.name
            && listed < quorum
        {
            bail!(CommandError::TooFew(format!(
                "{name} lists {}, but {quorum} responses are needed; add {} more",
                counted(listed, "server"),
                quorum - listed
            )));
        }
        if listed < servers_needed {
            self.console.warn(&format!(
                "only {listed} servers are listed, and surviving the --liars and --stragglers \
                 takes {servers_needed}"
            ));
        }
        Ok(())
    }

    /// The verdict, or why the servers gave none. The outer error is the client's own. The timeout
    /// counts from `since`.
    pub fn ask(
        &mut self,
        queries: Queries,
        since: Instant,
    ) -> Result<Result<Verdict<'static>, CommandError>> {
        let Self { session, options, remains, count, rejects, console, .. } = self;
        *rejects = Rejects::default();
        let ticket = queries.ticket();
        let hint = hint_of_hidden_check(ticket);
        // Where there are many queries, progress is counted in those.
        let shows_servers = !options.keep_open;
        if shows_servers {
            let awaited = if options.wait_for_all { *count } else { ticket.awaited() };
            console.counting("responses", awaited);
        }

        let mut observe = |server: usize, activity: &Activity| {
            // No warning now: the server's log tells the reason, with its status and last words.
            if let Activity::Failed(failure) = activity {
                let reason = describe_failure(failure, remains.contains_key(&server));
                rejects.add(server, &format!("server {server}"), &reason);
            } else if let Activity::Answered = activity {
                rejects.0.remove(&server);
            }
            if let Activity::Silent(time) = activity {
                console.warn(&format!(
                    "server {server} has been silent for {} s, and is still waited for; --timeout \
                     sets a limit",
                    time.as_secs()
                ));
            }
            if shows_servers {
                show(server, activity, remains.get(&server), console);
            }
        };
        let error = match session.ask_with(queries, since, &mut observe) {
            Ok(verdict) => return Ok(Ok(verdict)),
            Err(error) => error,
        };

        let failure = match error.kind() {
            ErrorKind::Session(SessionError::NoVerdict { cause, timed_out }) => {
                let before = match timed_out {
                    Some(timeout) => format!("timed out after {timeout:?} (see --timeout): "),
                    None => String::new(),
                };
                self.rejects.failure(cause.clone(), &before, &self.account(hint))
            }
            ErrorKind::Session(_) => CommandError::TooFew(with_remedy(&error)),
            _ => return Err(error.into()),
        };
        Ok(Err(failure))
    }

    /// A line for each server, and `hint` if one of them refused the query without a word. One that
    /// gives its reason knows better what would help.
    fn account(&self, hint: Option<String>) -> String {
        let mut account = format!("\n  {}", joined(self.logs(), "\n  "));
        let is_silent_refusal = |record: &ServerRecord| {
            let remains = self.remains.get(&record.server);
            record.refusal.is_some() && remains.is_some_and(|left| left.last_line().is_none())
        };
        if let Some(hint) = hint
            && self.session.records().iter().any(is_silent_refusal)
        {
            account += &format!("\n  {hint}");
        }
        account
    }

    fn log(&self, record: &ServerRecord) -> Log {
        Log::new(record, self.remains.get(&record.server))
    }

    /// Each server's log, in order.
    pub fn logs(&self) -> Vec<Log> {
        self.session.records().iter().map(|record| self.log(record)).collect()
    }

    /// Ends the commands that have failed since this was last called, and warns of them.
    pub fn warn_of_failures(&mut self) {
        for mut record in self.session.take_failures() {
            // An earlier lie has had its own warning.
            record.has_lied = false;
            self.console.warn(&self.log(&record).to_string());
        }
    }

    /// Whether the last query failed in a way that another version of its library might not.
    pub fn may_be_outdated(&self) -> bool {
        self.session.may_be_outdated()
    }

    pub fn totals(&self) -> &Totals {
        self.session.totals()
    }

    /// Ends every command.
    pub fn close(&mut self) {
        self.session.close();
    }
}

/// What to do if the hidden check has made a query too large for a server.
fn hint_of_hidden_check(ticket: &Ticket) -> Option<String> {
    // A server holds each frame to its limits by itself.
    if ticket.checks() == 0 || ticket.frames() > 1 {
        return None;
    }
    let unit = if ticket.problem() == Problem::Own { "row" } else { "pick" };
    Some(format!(
        "if a server's limit on size or work refused the query: the hidden check adds {}; send \
         fewer {unit}s, or give --no-check and do without it",
        counted(ticket.checks(), unit)
    ))
}

/// Shows what a server is doing, on its line of the progress display.
fn show(server: usize, activity: &Activity, remains: Option<&Remains>, console: &Console) {
    let state = match activity {
        Activity::Asked => "started".to_owned(),
        Activity::Sent(count) => format!("{} sent", bytes(*count as f64)),
        Activity::Computing => "computing".to_owned(),
        Activity::Received(count) => format!("{} received", bytes(*count as f64)),
        Activity::Answered => {
            console.advance(1);
            "answered".to_owned()
        }
        Activity::Failed(failure) => {
            let described = || describe_failure(failure, remains.is_some());
            format!("failed: {}", remains.and_then(Remains::last_line).unwrap_or_else(described))
        }
        _ => return,
    };
    console.server(server, &state);
}
