//! The servers' commands: asking them all, once or again and again, and taking their responses.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::io::Errno;

use super::{Arrival, Event, Events, Link, LinkId, Log, ServerList, ServerOutcome};
use crate::cli::intake::admit;
use crate::cli::{CommandError, Console, Rejects, fs};
use crate::client::VerdictError;
use crate::display::{counted, joined};
use crate::{Queries, ResponseSet, Ticket, Verdict};

/// How long a command that was asked to end may take before it is killed.
const GRACE: Duration = Duration::from_millis(100);
/// A server that is this many queries behind is not sent the next until it answers one.
const MOST_BEHIND: usize = 16;
/// How long a server that failed is left alone, where there are further queries.
const RETRY_AFTER: Duration = Duration::from_secs(10);

/// How responses are waited for.
#[derive(Clone, Copy)]
pub struct Waiting {
    pub timeout: Option<Duration>,

    /// Whether every server is heard before the verdict.
    pub for_all: bool,
    /// Whether the commands stay open for further queries.
    pub keeps_open: bool,
}

/// One server.
struct Member {
    command: Command,
    link: Option<Link>,
    /// The link's queries that are unanswered, and whether it has answered any.
    behind: usize,
    has_answered: bool,
    /// When it was sent the present query, or else the last.
    asked_at: Instant,
    has_lied: bool,
    /// Its outcome is that of the present query.
    log: Log,
}

pub struct Fleet<'a> {
    members: BTreeMap<usize, Member>,
    sender: Events,
    events: Receiver<(LinkId, Event)>,
    waiting: Waiting,
    deadline: Option<Instant>,
    timed_out: bool,
    pub rejects: Rejects,
    console: &'a Console,
}

impl Member {
    fn is_settled(&self) -> bool {
        !matches!(self.log.outcome, ServerOutcome::NotStarted | ServerOutcome::Stopped)
    }

    fn close(&mut self, deadline: Instant) {
        self.link.take().into_iter().for_each(|link| link.close(deadline, &mut self.log));
        (self.behind, self.has_answered) = (0, false);
    }
}

impl<'a> Fleet<'a> {
    pub fn new(list: ServerList, waiting: Waiting, console: &'a Console) -> Self {
        // Each command takes three descriptors; where the limit stays low, some wait their turn.
        fs::make_room_for(3 * list.len());
        let member = |(server, command)| {
            let (log, asked_at) = (Log { server, ..Log::default() }, Instant::now());
            (
                server,
                Member {
                    command,
                    link: None,
                    behind: 0,
                    has_answered: false,
                    asked_at,
                    has_lied: false,
                    log,
                },
            )
        };
        let (members, (sender, events)) = (list.into_iter().map(member).collect(), mpsc::channel());
        Self {
            members,
            sender,
            events,
            waiting,
            deadline: None,
            timed_out: false,
            rejects: Rejects::default(),
            console,
        }
    }

    /// Sends each server its query, and adds responses until enough agree. The timeout counts from `since`.
    pub fn ask<'t>(
        &mut self,
        queries: &Arc<Queries>,
        responses: &mut ResponseSet<'t>,
        since: Instant,
    ) -> Result<Result<Verdict<'t>, VerdictError>> {
        self.deadline = self.waiting.timeout.and_then(|timeout| since.checked_add(timeout));
        for member in self.members.values_mut() {
            if member.log.outcome != ServerOutcome::Failed
                || member.asked_at.elapsed() > RETRY_AFTER
            {
                (member.log.outcome, member.log.problem) = (ServerOutcome::NotStarted, None);
            }
        }
        if !self.waiting.keeps_open {
            self.console.counting(
                "responses",
                if self.waiting.for_all { self.members.len() } else { queries.ticket().awaited() },
            );
        }
        let (mut sent, for_all) = (Ok(()), self.waiting.for_all);
        let mut receive = |responses: &mut ResponseSet, wait| {
            if sent.is_ok() {
                sent = self.send(queries);
            }
            sent.is_ok() && self.receive(responses, wait)
        };
        while for_all && receive(responses, true) {}
        let verdict = responses.collect(receive);
        for &server in verdict.iter().flat_map(Verdict::liars) {
            self.members.entry(server).and_modify(|member| member.has_lied = true);
        }
        sent.map(|()| verdict)
    }

    /// Gives the query to the servers that lack it and can take it.
    fn send(&mut self, queries: &Arc<Queries>) -> Result<()> {
        let unasked =
            self.members.iter().filter(|(_, it)| it.log.outcome == ServerOutcome::NotStarted);
        for server in Vec::from_iter(unasked.map(|(&server, _)| server)) {
            while !self.connect(server)? {
                // No descriptor is free. A server that is done with this query gives up its own.
                let Some(idle) =
                    self.members.values_mut().find(|it| it.link.is_some() && it.is_settled())
                else {
                    return Ok(());
                };
                idle.link.iter_mut().for_each(Link::hang_up);
                idle.close(Instant::now() + GRACE);
            }
            let member = self.members.get_mut(&server).expect("it was just listed");
            let Some(link) =
                member.link.as_mut().filter(|link| link.is_open() && member.behind < MOST_BEHIND)
            else {
                continue;
            };
            link.ask(queries);
            if !self.waiting.keeps_open {
                link.hang_up();
                self.console.server(server, "started");
            }
            (member.behind, member.asked_at, member.log.outcome) =
                (member.behind + 1, Instant::now(), ServerOutcome::Stopped);
        }
        Ok(())
    }

    /// Starts a server's command unless it is at work. It says whether there were descriptors for that.
    fn connect(&mut self, server: usize) -> Result<bool> {
        let is_alone = self.members.values().all(|member| member.link.is_none());
        let member = self.members.get_mut(&server).expect("one of the list");
        if member.link.as_ref().is_some_and(|link| link.is_open() || member.behind > 0) {
            return Ok(true);
        }
        member.close(Instant::now() + GRACE);
        match Link::start(
            LinkId { server, start: member.log.starts },
            &mut member.command,
            &self.sender,
        ) {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::MFILE) && !is_alone => {
                return Ok(false);
            }
            link => {
                member.link =
                    Some(link.with_context(|| format!("cannot start server {server}'s command"))?);
                member.log.starts += 1;
            }
        }
        Ok(true)
    }

    /// Handles the next event, for [`ResponseSet::collect`].
    fn receive(&mut self, responses: &mut ResponseSet, wait: bool) -> bool {
        if self.members.values().all(Member::is_settled) {
            return false;
        }
        let left = self.deadline.map_or(Duration::MAX, |deadline| deadline - Instant::now());
        let Some((id, event)) = self
            .events
            .recv_timeout(if wait { left } else { Duration::ZERO })
            .ok()
            .filter(|_| !left.is_zero())
        else {
            self.timed_out |= wait;
            return false;
        };
        let member = self.members.get_mut(&id.server).expect("one of the list");
        let is_shown = !member.is_settled() && !self.waiting.keeps_open;
        match (member.link.as_mut().filter(|link| link.id == id), event) {
            (Some(_), Event::State(state)) if is_shown => self.console.server(id.server, &state),
            // If it has passed over the query, it would wait for the next. So it fails at once.
            (Some(link), Event::Warned) => link.hang_up(),
            (Some(_), Event::Done(arrival)) => self.settle(id.server, arrival, responses),
            _ => {}
        }
        true
    }

    fn settle(&mut self, server: usize, arrival: Arrival, responses: &mut ResponseSet) {
        let (member, source) =
            (self.members.get_mut(&server).expect("one of the list"), format!("server {server}"));
        let is_present = member.behind == 1 && member.log.outcome == ServerOutcome::Stopped;
        let state = match arrival {
            Ok(all) => {
                (member.behind, member.has_answered) = (member.behind - 1, true);
                if !is_present {
                    return;
                }
                member.log.outcome = ServerOutcome::Answered;
                // Where there are many queries, progress is counted in those.
                match self.waiting.keeps_open {
                    true => _ = responses.add(all),
                    false => admit(responses, &source, all, self.console),
                }
                "answered".to_owned()
            }
            // A connection that has worked may just have run out. The same query goes to a new one.
            Err(_) if member.has_answered => {
                member.close(Instant::now());
                return member.log.outcome = ServerOutcome::NotStarted;
            }
            // No warning now: the server's log tells the reason, with its status and last words.
            Err(reason) => {
                self.rejects.add(server, &source, &reason);
                member.link.iter_mut().for_each(Link::hang_up);
                let said = member.link.as_ref().and_then(Link::last_line);
                (member.behind, member.log.outcome, member.log.problem) =
                    (0, ServerOutcome::Failed, Some(reason.clone()));
                format!("failed: {}", said.unwrap_or(reason))
            }
        };
        member.log.seconds = member.asked_at.elapsed().as_secs_f64();
        if !self.waiting.keeps_open {
            self.console.server(server, &state);
        }
    }

    /// Ends the commands that have failed since this was last asked, and gives their logs.
    pub fn take_failures(&mut self) -> Vec<Log> {
        let failed = self
            .members
            .values_mut()
            .filter(|it| it.log.outcome == ServerOutcome::Failed && it.link.is_some());
        let close = |member: &mut Member| {
            member.close(Instant::now() + GRACE);
            member.log.clone()
        };
        failed.map(close).collect()
    }

    /// Ends every command, and gives each server's log in order.
    pub fn end(&mut self, succeeded: bool) -> Vec<Log> {
        let (now, Waiting { for_all, keeps_open, timeout, .. }) = (Instant::now(), self.waiting);
        self.members.values_mut().flat_map(|member| &mut member.link).for_each(Link::hang_up);
        for member in self.members.values_mut() {
            // A command gets a moment to leave its status and last words, or to read its last query.
            let patience = match member.log.outcome {
                _ if keeps_open && succeeded => 5 * GRACE,
                ServerOutcome::Failed if for_all || !succeeded => GRACE,
                _ => Duration::ZERO,
            };
            if member.log.outcome == ServerOutcome::Stopped {
                member.log.seconds = (now - member.asked_at).as_secs_f64();
                member.log.problem = timeout
                    .filter(|_| for_all && self.timed_out)
                    .map(|_| "it gave no response within --timeout".into());
            }
            member.link.iter_mut().for_each(|link| link.ask_to_end(now + patience));
        }
        let deadline = Instant::now() + GRACE;
        let log = |member: &mut Member| {
            member.close(deadline);
            Log {
                outcome: if member.has_lied { ServerOutcome::Lied } else { member.log.outcome },
                ..member.log.clone()
            }
        };
        self.members.values_mut().map(log).collect()
    }

    /// The command's error for responses that gave no verdict, with what happened at each server.
    pub fn failure(&self, error: VerdictError, ticket: &Ticket, logs: &[Log]) -> CommandError {
        let libraries = [Some(ticket.library), ticket.left_library].into_iter().flatten();
        let lacking = |library| (logs.iter().filter(|log| log.lacks(library)).count(), library);
        let has_answers = logs
            .iter()
            .any(|log| matches!(log.outcome, ServerOutcome::Answered | ServerOutcome::Lied));
        if let Some((count, library)) =
            libraries.map(lacking).find(|it| !has_answers && 2 * it.0 > logs.len())
        {
            return CommandError::TooFew(format!(
                "the manifest is out of date, or not rolled out yet: {count} of {} have no shard of library \
                 {library}; get the library.json that they serve",
                counted(logs.len(), "server")
            ));
        }
        let late = self.waiting.timeout.filter(|_| self.timed_out);
        let late = late.map(|timeout| format!("timed out after {timeout:?} (see --timeout): "));
        let mut after = format!("\n  {}", joined(logs, "\n  "));
        let check = ticket.check.as_ref().filter(|_| ticket.frames() == 1);
        if let Some(check) = check.filter(|_| logs.iter().any(Log::has_refused)) {
            let unit = if ticket.is_own() { "row" } else { "pick" };
            after += &format!(
                "\n  if a server's limit on size or work refused the query: the hidden check adds {}; \
                 send fewer {unit}s, or give --no-check and do without it",
                counted(check.secrets.len(), unit)
            );
        }
        self.rejects.failure(error, &late.unwrap_or_default(), &after)
    }
}
