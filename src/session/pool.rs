//! The servers of a session: who has been asked what, and who is waited for.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use super::exchange::{Address, Event, Reporter, Traffic};
use super::{Activity, Exchange, Failure, Outcome, ServerRecord, SessionOptions, Transport};
use crate::client::VerdictError;
use crate::{Queries, Response, ResponseSet, Verdict};

/// How long a server that was asked to stop is waited for.
const GRACE: Duration = Duration::from_millis(100);
/// A server that is this many queries behind is not sent the next until it answers one.
const MOST_BEHIND: usize = 16;
/// How long a server that failed is left alone, while the others suffice.
const RETRY_AFTER: Duration = Duration::from_secs(10);

type Observer<'a> = &'a mut dyn FnMut(usize, &Activity);

/// One server.
struct Member {
    transport: Box<dyn Transport>,
    is_connected: bool,
    /// Events of any other epoch are from exchanges that have been given up.
    epoch: usize,
    /// The queries on this connection that are unanswered.
    behind: usize,
    /// Whether any has been answered on this connection.
    has_answered: bool,
    /// When it was sent the present query, or else the last.
    asked_at: Instant,
    traffic: Arc<Traffic>,
    record: ServerRecord,
}

impl Member {
    /// Whether nothing more is expected of it for the present query.
    fn is_settled(&self) -> bool {
        matches!(self.record.outcome, Outcome::Answered | Outcome::Failed)
    }

    fn give_up_exchanges(&mut self) {
        self.epoch += 1;
        self.behind = 0;
    }

    fn close(&mut self, deadline: Instant) {
        if self.is_connected {
            let refusal = self.transport.close(deadline);
            if self.record.outcome == Outcome::Failed && self.record.refusal.is_none() {
                self.record.refusal = refusal;
            }
        }
        self.give_up_exchanges();
        self.is_connected = false;
        self.has_answered = false;
    }

    /// Makes it due for the next query.
    fn reset(&mut self) {
        if self.record.outcome == Outcome::Failed {
            self.close(Instant::now() + GRACE);
        }
        self.record.outcome = Outcome::NotAsked;
        self.record.failure = None;
        self.record.refusal = None;
    }

    fn fail(&mut self, failure: Failure) {
        self.give_up_exchanges();
        self.transport.hang_up();
        if let Failure::Refused(refusal) = &failure {
            self.record.refusal = Some(refusal.clone());
        }
        self.record.outcome = Outcome::Failed;
        self.record.failure = Some(failure);
        self.record.time = self.asked_at.elapsed();
    }

    fn record(&self) -> ServerRecord {
        ServerRecord {
            bytes_sent: self.traffic.sent.load(Relaxed),
            bytes_received: self.traffic.received.load(Relaxed),
            ..self.record.clone()
        }
    }
}

pub struct ServerPool {
    members: BTreeMap<usize, Member>,
    options: SessionOptions,
    sender: Sender<(Address, Event)>,
    events: Receiver<(Address, Event)>,
    /// The number of the present query, and when its time is up.
    query: usize,
    deadline: Option<Instant>,
    has_timed_out: bool,
    /// Whether the last query got a verdict. If not, no server is left alone in the next.
    had_verdict: bool,
}

impl ServerPool {
    pub fn new(options: SessionOptions) -> Self {
        let (sender, events) = mpsc::channel();
        Self {
            members: BTreeMap::new(),
            options,
            sender,
            events,
            query: 0,
            deadline: None,
            has_timed_out: false,
            had_verdict: false,
        }
    }

    pub fn add(&mut self, server: usize, transport: Box<dyn Transport>) {
        let member = Member {
            transport,
            is_connected: false,
            epoch: self.members.get(&server).map_or(0, |replaced| replaced.epoch + 1),
            behind: 0,
            has_answered: false,
            asked_at: Instant::now(),
            traffic: Arc::default(),
            record: ServerRecord { server, ..ServerRecord::default() },
        };
        self.members.insert(server, member);
    }

    pub fn records(&self) -> Vec<ServerRecord> {
        self.members.values().map(Member::record).collect()
    }

    /// Whether the last query's time ran out.
    pub fn has_timed_out(&self) -> bool {
        self.has_timed_out
    }

    fn member(&mut self, server: usize) -> &mut Member {
        self.members.get_mut(&server).expect("no server is ever removed")
    }

    /// Sends each server its query, and takes responses until enough agree or no more will come.
    /// The outer error is that of a transport that could not send.
    pub fn ask(
        &mut self,
        queries: &Arc<Queries>,
        since: Instant,
        observe: Observer,
    ) -> io::Result<Result<Verdict<'static>, VerdictError>> {
        self.begin_query(since);
        let wait_for_all = self.options.wait_for_all;
        let mut responses = queries.responses().detect_only(self.options.detect_only);

        // Any event may free a descriptor or call for a new connection, so each step sends first.
        let mut sent = Ok(());
        let mut step = |responses: &mut ResponseSet, wait: bool| {
            if sent.is_ok() {
                sent = self.send_to_unasked(queries, observe);
            }
            sent.is_ok() && self.receive(responses, wait, observe)
        };
        if wait_for_all {
            while step(&mut responses, true) {}
        }
        let verdict = responses.collect(step);

        self.end_query(verdict.as_ref().ok());
        sent?;
        Ok(verdict)
    }

    fn begin_query(&mut self, since: Instant) {
        self.query += 1;
        self.deadline = self.options.timeout.and_then(|timeout| since.checked_add(timeout));
        self.has_timed_out = false;
        for member in self.members.values_mut() {
            let is_left_alone = self.had_verdict
                && member.record.outcome == Outcome::Failed
                && member.asked_at.elapsed() <= RETRY_AFTER;
            if !is_left_alone {
                member.reset();
            }
        }
    }

    fn end_query(&mut self, verdict: Option<&Verdict>) {
        self.had_verdict = verdict.is_some();
        for &liar in verdict.map_or(&[][..], Verdict::liars) {
            self.member(liar).record.has_lied = true;
        }
        let was_waited_out = self.options.wait_for_all && self.has_timed_out;
        for member in self.members.values_mut() {
            if member.record.outcome == Outcome::Pending {
                member.record.time = member.asked_at.elapsed();
                member.record.failure = was_waited_out.then_some(Failure::TimedOut);
            }
        }
    }

    /// Gives the query to the servers that lack it and can take it.
    fn send_to_unasked(&mut self, queries: &Arc<Queries>, observe: Observer) -> io::Result<()> {
        let is_due = |member: &&Member| {
            member.record.outcome == Outcome::NotAsked && member.behind < MOST_BEHIND
        };
        let due: Vec<usize> =
            self.members.values().filter(is_due).map(|member| member.record.server).collect();
        for server in due {
            while let Err(error) = self.send(server, queries) {
                let is_any_connected = self.members.values().any(|member| member.is_connected);
                if error.kind() != io::ErrorKind::ResourceBusy || !is_any_connected {
                    return Err(error);
                }
                if !self.close_an_idle_connection() {
                    // The rest wait their turn.
                    return Ok(());
                }
            }
            observe(server, &Activity::Asked);
        }
        Ok(())
    }

    fn send(&mut self, server: usize, queries: &Arc<Queries>) -> io::Result<()> {
        let query = self.query;
        let events = self.sender.clone();
        let keep_open = self.options.keep_open;
        let member = self.member(server);
        let address = Address { server, epoch: member.epoch, query };
        let reporter = Reporter { address, traffic: member.traffic.clone(), events };
        if let Err(error) = member.transport.send(Exchange::new(queries.clone(), reporter)) {
            // The exchange was dropped, which is no failure of the server's.
            member.close(Instant::now());
            return Err(error);
        }

        if !member.is_connected {
            member.is_connected = true;
            member.record.connections += 1;
        }
        if !keep_open {
            member.transport.hang_up();
        }
        member.behind += 1;
        member.asked_at = Instant::now();
        member.record.outcome = Outcome::Pending;
        Ok(())
    }

    /// Closes the connection of a server that is done with this query, if there is one.
    fn close_an_idle_connection(&mut self) -> bool {
        let mut members = self.members.values_mut();
        let Some(idle) = members.find(|member| member.is_connected && member.is_settled()) else {
            return false;
        };
        idle.transport.hang_up();
        idle.close(Instant::now() + GRACE);
        true
    }

    /// Handles the next event, for [`ResponseSet::collect`].
    fn receive(&mut self, responses: &mut ResponseSet, wait: bool, observe: Observer) -> bool {
        if self.members.values().all(Member::is_settled) {
            return false;
        }
        let Some((address, event)) = self.next_event(wait) else {
            self.has_timed_out |= wait;
            return false;
        };
        let member = self.member(address.server);
        if address.epoch != member.epoch {
            return true;
        }
        let activity = match event {
            Event::Progress(_) if member.is_settled() => None,
            Event::Progress(activity) => Some(activity),
            Event::Finished(Ok(response)) => self.take_response(address, response, responses),
            Event::Finished(Err(failure)) => self.take_failure(address.server, failure),
        };
        if let Some(activity) = activity {
            observe(address.server, &activity);
        }
        true
    }

    fn next_event(&self, wait: bool) -> Option<(Address, Event)> {
        let time_left = match self.deadline {
            Some(deadline) => deadline.saturating_duration_since(Instant::now()),
            None => Duration::MAX,
        };
        if time_left.is_zero() {
            None
        } else if wait {
            self.events.recv_timeout(time_left).ok()
        } else {
            self.events.try_recv().ok()
        }
    }

    fn take_response(
        &mut self,
        address: Address,
        response: Response,
        responses: &mut ResponseSet,
    ) -> Option<Activity> {
        let is_to_present_query = address.query == self.query;
        let member = self.member(address.server);
        member.behind -= 1;
        member.has_answered = true;
        if !is_to_present_query {
            return None;
        }
        member.record.outcome = Outcome::Answered;
        member.record.time = member.asked_at.elapsed();
        responses.add(response).expect("its exchange has checked it");
        Some(Activity::Answered)
    }

    fn take_failure(&mut self, server: usize, failure: Failure) -> Option<Activity> {
        let member = self.member(server);
        if member.record.outcome == Outcome::Answered {
            // It has answered the present query, and failed an earlier one that nobody waits for.
            member.behind -= 1;
            return None;
        }
        // A connection that has worked may just have run out. The same query goes to a new one.
        if member.has_answered && !matches!(failure, Failure::Refused(_)) {
            member.close(Instant::now());
            member.record.outcome = Outcome::NotAsked;
            return None;
        }
        member.fail(failure.clone());
        Some(Activity::Failed(failure))
    }

    pub fn take_failures(&mut self) -> Vec<ServerRecord> {
        let mut records = Vec::new();
        for member in self.members.values_mut() {
            if member.record.outcome == Outcome::Failed && member.is_connected {
                member.close(Instant::now() + GRACE);
                records.push(member.record());
            }
        }
        records
    }

    /// Ends every connection. `has_succeeded` says whether the last query had a verdict.
    pub fn disconnect(&mut self, has_succeeded: bool) {
        let now = Instant::now();
        let SessionOptions { wait_for_all, keep_open, .. } = self.options;
        let mut connected: Vec<&mut Member> =
            self.members.values_mut().filter(|member| member.is_connected).collect();
        for member in &mut connected {
            member.transport.hang_up();
        }
        for member in &mut connected {
            let has_failed = member.record.outcome == Outcome::Failed;
            let patience = if keep_open && has_succeeded {
                // It may still have to read its last query.
                5 * GRACE
            } else if has_failed && (wait_for_all || !has_succeeded) {
                // Its reason will be wanted.
                GRACE
            } else {
                Duration::ZERO
            };
            member.transport.stop(now + patience);
        }
        let deadline = Instant::now() + GRACE;
        for member in connected {
            member.close(deadline);
        }
    }
}
