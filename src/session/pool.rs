//! The servers of a session: who has been asked what, and who is waited for.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use super::exchange::{Address, Event, Reporter};
use super::member::{GRACE, Member};
use super::silence::Patience;
use super::{Activity, Exchange, Failure, Outcome, ServerRecord, SessionOptions, Transport};
use crate::client::VerdictError;
use crate::{Cancel, Queries, Response, ResponseSet, Verdict};

/// How often the servers are looked over, for silence and for those that can be tried again.
const TICK: Duration = Duration::from_millis(25);
/// Without a timeout, no server is tried again later than this into a query.
const RETRYING_FOR: Duration = Duration::from_secs(60);
/// A query that takes this long, and twice as long as the last, asks the servers that had failed too.
const SLOW_QUERY: Duration = Duration::from_secs(1);

type Observer<'a> = &'a mut dyn FnMut(usize, &Activity);

pub struct ServerPool {
    members: BTreeMap<usize, Member>,
    options: SessionOptions,
    sender: Sender<(Address, Event)>,
    events: Receiver<(Address, Event)>,
    /// The number of the present query, when it began, and when its time is up.
    query: usize,
    began: Instant,
    deadline: Option<Instant>,
    has_timed_out: bool,
    /// When the servers are next looked over.
    next_tick: Instant,
    /// How long the last query took.
    last_time: Duration,
    /// Whether the last query got a verdict. If not, no server is left alone in the next.
    had_verdict: bool,
    pub cancel: Cancel,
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
            began: Instant::now(),
            deadline: None,
            has_timed_out: false,
            next_tick: Instant::now(),
            last_time: Duration::ZERO,
            had_verdict: false,
            cancel: Cancel::default(),
        }
    }

    pub fn add(&mut self, server: usize, transport: Box<dyn Transport>) {
        let epoch = self.members.get(&server).map_or(0, |replaced| replaced.epoch + 1);
        self.members.insert(server, Member::new(server, transport, epoch));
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
        let patience = Patience::new(self.options, queries.work());
        let mut responses = queries.responses().detect_only(self.options.detect_only);

        // Any event may free a descriptor or call for a new connection, so each step sends first.
        let mut sent = Ok(());
        let mut step = |responses: &mut ResponseSet, wait: bool| {
            if self.cancel.is_cancelled() {
                return false;
            }
            if sent.is_ok() {
                sent = self.send_to_unasked(queries, observe);
            }
            sent.is_ok() && self.receive(responses, wait, &patience, observe)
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
        self.began = Instant::now();
        self.deadline = self.options.timeout.and_then(|timeout| since.checked_add(timeout));
        self.has_timed_out = false;
        // The first look also finds those that have been silent since an earlier query.
        self.next_tick = self.began;
        for member in self.members.values_mut() {
            member.begin_query(self.had_verdict && !self.options.wait_for_all);
        }
    }

    fn end_query(&mut self, verdict: Option<&Verdict>) {
        self.had_verdict = verdict.is_some();
        self.last_time = self.began.elapsed();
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
        let due = self.members.values().filter(|member| member.is_due());
        let due: Vec<usize> = due.map(|member| member.record.server).collect();
        for server in due {
            while let Err(error) = self.send(server, queries) {
                let is_any_connected =
                    self.members.values().any(|member| member.connection.is_open);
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
        member.close_if_used_up();
        let address = Address { server, epoch: member.epoch, query };
        let reporter = Reporter { address, traffic: member.traffic.clone(), events };
        member.send(Exchange::new(queries.clone(), reporter), !keep_open)
    }

    /// Closes the connection of a server that is done with this query, if there is one.
    fn close_an_idle_connection(&mut self) -> bool {
        let mut members = self.members.values_mut();
        let Some(idle) = members.find(|member| member.connection.is_open && member.is_settled())
        else {
            return false;
        };
        idle.hang_up();
        idle.close(Instant::now() + GRACE);
        true
    }

    /// Handles the next event, or looks the servers over, for [`ResponseSet::collect`].
    fn receive(
        &mut self,
        responses: &mut ResponseSet,
        wait: bool,
        patience: &Patience,
        observe: Observer,
    ) -> bool {
        if self.members.values().all(Member::is_settled) {
            return wait && self.wait_for_a_retry(responses);
        }
        let now = Instant::now();
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.has_timed_out |= wait;
            return false;
        }

        let until = self.deadline.map_or(self.next_tick, |deadline| deadline.min(self.next_tick));
        let time_left = if wait { until.saturating_duration_since(now) } else { Duration::ZERO };
        let Ok((address, event)) = self.events.recv_timeout(time_left) else {
            if wait {
                self.look_over(responses.ticket().quorum(), patience, observe);
            }
            return wait;
        };
        let member = self.member(address.server);
        if address.epoch != member.epoch {
            return true;
        }
        let activity = match event {
            Event::Progress(_) if member.is_settled() => None,
            Event::Progress(activity) => Some(activity),
            Event::Finished(Ok(response)) => self.take_response(address, response, responses),
            Event::Finished(Err(failure)) => self.take_failure(address, failure),
        };
        if let Some(activity) = activity {
            observe(address.server, &activity);
        }
        true
    }

    /// Deals with silence, and tries failed servers again if the others may not do.
    fn look_over(&mut self, quorum: usize, patience: &Patience, observe: Observer) {
        self.next_tick = Instant::now() + TICK;
        for (&server, member) in &mut self.members {
            if let Some(activity) = patience.watch(member) {
                observe(server, &activity);
            }
        }

        // A server may admit only so many clients at once. If each kept its place on one server
        // while it waited for another, none might get through.
        let elapsed = self.began.elapsed();
        if self.members.values().any(|member| patience.is_kept_waiting_by(member, elapsed)) {
            for member in self.members.values_mut() {
                if member.is_settled() && member.transport.is_stream() {
                    member.hang_up();
                }
            }
        }

        let unfailed = self.members.values().filter(|member| !member.has_failed()).count();
        let is_slow = elapsed >= SLOW_QUERY.max(2 * self.last_time);
        if unfailed < quorum || is_slow {
            self.retry_those_that_are_ready(quorum);
        }
    }

    /// When a failed server can next be tried again, if there is time for that, and enough servers
    /// are left for it to be of use.
    fn next_retry(&self, quorum: usize) -> Option<Instant> {
        let end = self.deadline.unwrap_or(self.began + RETRYING_FOR);
        let retry_of = |member: &Member| member.retry_from.filter(|&from| from < end);
        let is_hopeful = |member: &&Member| !member.has_failed() || retry_of(member).is_some();
        let hopeful = self.members.values().filter(is_hopeful).count();
        self.members.values().filter_map(retry_of).min().filter(|_| hopeful >= quorum)
    }

    fn retry_those_that_are_ready(&mut self, quorum: usize) {
        if self.next_retry(quorum).is_none() {
            return;
        }
        let now = Instant::now();
        for member in self.members.values_mut() {
            if member.retry_from.is_some_and(|from| from <= now) {
                member.reset();
            }
        }
    }

    /// For when every server has answered or failed. It says whether one is now to be asked again.
    fn wait_for_a_retry(&mut self, responses: &ResponseSet) -> bool {
        let quorum = responses.ticket().quorum();
        let Some(next) = self.next_retry(quorum) else { return false };
        if responses.verdict().is_ok() {
            return false;
        }
        self.cancel.sleep_until(next);
        self.retry_those_that_are_ready(quorum);
        true
    }

    fn take_response(
        &mut self,
        address: Address,
        response: Response,
        responses: &mut ResponseSet,
    ) -> Option<Activity> {
        let is_to_present_query = address.query == self.query;
        let member = self.member(address.server);
        member.note_answer();
        if !is_to_present_query {
            return None;
        }
        member.record.outcome = Outcome::Answered;
        member.record.time = member.asked_at.elapsed();
        responses.add(response).expect("its exchange has checked it");
        Some(Activity::Answered)
    }

    fn take_failure(&mut self, address: Address, failure: Failure) -> Option<Activity> {
        let is_of_earlier_query = address.query != self.query;
        let member = self.member(address.server);
        if member.record.outcome == Outcome::Answered {
            // It has answered the present query, and failed an earlier one that nobody waits for.
            member.connection.behind -= 1;
            return None;
        }
        // A connection that has worked may just have run out. The same query goes to a new one.
        if member.connection.has_answered && !matches!(failure, Failure::Refused(_)) {
            member.reconnect();
            return None;
        }
        member.fail(failure.clone(), is_of_earlier_query);
        Some(Activity::Failed(failure))
    }

    pub fn take_failures(&mut self) -> Vec<ServerRecord> {
        let mut records = Vec::new();
        for member in self.members.values_mut() {
            if member.has_failed() && !member.is_busy() && member.connection.is_open {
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
            self.members.values_mut().filter(|member| member.connection.is_open).collect();
        for member in &mut connected {
            member.hang_up();
        }
        for member in &mut connected {
            let patience = if keep_open && has_succeeded {
                // It may still have to read its last query.
                5 * GRACE
            } else if member.has_failed() && (wait_for_all || !has_succeeded) {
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
