//! The servers' commands as one session, and the words for what happens in it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail};
use privmul::errors::SessionError;
use privmul::session::{Activity, ServerRecord, Session, SessionOptions, Totals};
use privmul::{ErrorKind, Problem, Progress, Queries, Ticket, Verdict};

use super::log::describe_failure;
use super::transport::{ProcessTransport, Remains};
use super::{Log, ServerList};
use crate::cli::render::{bytes, with_remedy};
use crate::cli::{CommandError, Console, Rejects, fs};
use crate::display::{counted, joined};

pub struct Servers<'a> {
    session: Session,
    options: SessionOptions,
    /// The servers file, unless the shards are served here.
    file: Option<PathBuf>,
    remains: BTreeMap<usize, Remains>,
    pub rejects: Rejects,
    console: &'a Console,
}

impl<'a> Servers<'a> {
    pub fn new(list: ServerList, options: SessionOptions, console: &'a Console) -> Self {
        // Each command takes three descriptors; where the limit stays low, some wait their turn.
        let count = list.commands.len();
        fs::make_room_for(3 * count);
        let mut session = Session::new(options);
        let mut remains = BTreeMap::new();
        for (server, command) in list.commands {
            let left_behind = Remains::default();
            session.add_server(server, ProcessTransport::new(command, count, left_behind.clone()));
            remains.insert(server, left_behind);
        }
        Self { session, options, file: list.file, remains, rejects: Rejects::default(), console }
    }

    /// Refuses fewer servers than the `quorum` of responses, and warns of fewer than it takes to
    /// survive the faults.
    pub fn require(&self, quorum: usize, servers_needed: usize) -> Result<()> {
        let listed = self.remains.len();
        if let Some(file) = &self.file
            && listed < quorum
        {
            bail!(CommandError::TooFew(format!(
                "{} lists {}, but {quorum} responses are needed; add {} more",
                file.display(),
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
        let Self { session, options, remains, rejects, console, .. } = self;
        let ticket = queries.ticket();
        let hint = hint_of_hidden_check(ticket);
        // Where there are many queries, progress is counted in those.
        let shows_servers = !options.keep_open;
        if shows_servers {
            let awaited = if options.wait_for_all { remains.len() } else { ticket.awaited() };
            console.counting("responses", awaited);
        }

        let mut observe = |server: usize, activity: &Activity| {
            // No warning now: the server's log tells the reason, with its status and last words.
            if let Activity::Failed(failure) = activity {
                rejects.add(server, &format!("server {server}"), &describe_failure(failure));
            }
            if let Activity::Silent(time) = activity {
                console.warn(&format!(
                    "server {server} has been silent for {} s, and is still waited for; --timeout \
                     sets a limit",
                    time.as_secs()
                ));
            }
            if shows_servers {
                show(server, activity, &remains[&server], console);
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
            record.refusal.is_some() && self.remains[&record.server].last_line().is_none()
        };
        if let Some(hint) = hint
            && self.session.records().iter().any(is_silent_refusal)
        {
            account += &format!("\n  {hint}");
        }
        account
    }

    fn log(&self, record: &ServerRecord) -> Log {
        Log::new(record, &self.remains[&record.server])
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
fn show(server: usize, activity: &Activity, remains: &Remains, console: &Console) {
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
            format!("failed: {}", remains.last_line().unwrap_or_else(|| describe_failure(failure)))
        }
        _ => return,
    };
    console.server(server, &state);
}
