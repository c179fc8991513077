//! One server of a session: its connection, and what has been learnt of it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::exchange::Traffic;
use super::{Exchange, Failure, Outcome, ServerRecord, Transport};
use crate::Refusal;
use crate::pace::Pace;

/// How long a server that was asked to stop is waited for.
pub const GRACE: Duration = Duration::from_millis(100);
/// A stream that is this many queries behind is not sent the next until it answers one.
const MOST_BEHIND: usize = 16;
/// How long a server that failed is left alone, while the others suffice.
const LEFT_ALONE_FOR: Duration = Duration::from_secs(10);
/// A server that has worked, and now cannot be reached, may be restarting. If it is needed, it is
/// tried again after each of these pauses.
const RETRY_PAUSES: [Duration; 3] =
    [Duration::from_millis(50), Duration::from_millis(200), Duration::from_millis(800)];
/// A new stream that is silent for this long may be waiting for the end of its input.
pub const FIRST_ANSWER_WITHIN: Duration = Duration::from_secs(1);

/// Whether a stream answers only once its input has ended, as `curl` does.
#[derive(Clone, Copy, PartialEq)]
enum InputEnd {
    Unknown,
    /// It answered once, this long after it was asked, and after its input was ended.
    Suspected(Duration),
    Needed,
    NotNeeded,
}

/// What is known of the present connection.
#[derive(Default)]
pub struct Connection {
    pub is_open: bool,
    /// Whether it has been told that no further query will come.
    pub has_hung_up: bool,
    /// Whether any query has been answered on it.
    pub has_answered: bool,
    /// Its queries that are unanswered.
    pub behind: usize,
}

pub struct Member {
    pub transport: Box<dyn Transport>,
    pub connection: Connection,
    /// Events of any other epoch are from exchanges that have been given up.
    pub epoch: usize,
    /// When it was sent the present query, or else the last.
    pub asked_at: Instant,
    pub traffic: Arc<Traffic>,
    pub record: ServerRecord,
    /// If it has failed: from when on it may be sent the present query again, if at all.
    pub retry_from: Option<Instant>,
    /// The pauses that it has been given in the present query.
    retries: usize,
    /// Whether the user has heard that the present query is waiting for it.
    pub is_known_silent: bool,
    /// The longest that an answer has taken, if it has ever given one.
    pub longest_answer: Option<Duration>,
    /// The connections that were replaced for their silence since its last answer.
    pub silent_connections: u32,
    input_end: InputEnd,
    pace: Pace,
    /// The bytes of `traffic` that `pace` has heard of.
    paced_bytes: usize,
}

impl Member {
    pub fn new(server: usize, transport: Box<dyn Transport>, epoch: usize) -> Self {
        Self {
            transport,
            connection: Connection::default(),
            epoch,
            asked_at: Instant::now(),
            traffic: Arc::default(),
            record: ServerRecord { server, ..ServerRecord::default() },
            retry_from: None,
            retries: 0,
            is_known_silent: false,
            longest_answer: None,
            silent_connections: 0,
            input_end: InputEnd::Unknown,
            pace: Pace::new(),
            paced_bytes: 0,
        }
    }

    /// Whether nothing more is expected of it for the present query, unless it is tried again.
    pub fn is_settled(&self) -> bool {
        matches!(self.record.outcome, Outcome::Answered | Outcome::Failed)
    }

    pub fn has_failed(&self) -> bool {
        self.record.outcome == Outcome::Failed
    }

    /// Whether its failure is only that it asked to be tried later.
    pub fn is_busy(&self) -> bool {
        matches!(self.record.refusal, Some(Refusal::Busy { .. }))
    }

    /// Whether it lacks the present query, and can take it now.
    pub fn is_due(&self) -> bool {
        let takes_more = self.transport.is_stream() && !self.connection.has_hung_up;
        let most_behind = if takes_more { MOST_BEHIND } else { 1 };
        self.record.outcome == Outcome::NotAsked && self.connection.behind < most_behind
    }

    pub fn record(&self) -> ServerRecord {
        ServerRecord {
            bytes_sent: self.traffic.sent.load(Relaxed),
            bytes_received: self.traffic.received.load(Relaxed),
            ..self.record.clone()
        }
    }

    /// Readies it for a new query. With `spares_failed`, one that has failed lately is asked only if
    /// the others turn out not to suffice.
    pub fn begin_query(&mut self, spares_failed: bool) {
        let now = Instant::now();
        self.retries = 0;
        self.is_known_silent = false;
        if self.is_busy() {
            if self.retry_from.is_some_and(|from| from > now) {
                return;
            }
        } else if spares_failed && self.has_failed() && self.asked_at.elapsed() <= LEFT_ALONE_FOR {
            self.retry_from = Some(now);
            return;
        }
        self.reset();
    }

    /// Makes it due for the present query.
    pub fn reset(&mut self) {
        if self.has_failed() && !self.is_busy() {
            self.close(Instant::now() + GRACE);
        }
        self.record.outcome = Outcome::NotAsked;
        self.record.failure = None;
        self.record.refusal = None;
        self.retry_from = None;
    }

    /// Closes a connection that can take no further query.
    pub fn close_if_used_up(&mut self) {
        if self.connection.has_hung_up {
            self.close(Instant::now() + GRACE);
        }
    }

    /// `is_last` says that no further query will follow on this connection.
    pub fn send(&mut self, exchange: Exchange, is_last: bool) -> io::Result<()> {
        if let Err(error) = self.transport.send(exchange) {
            // The exchange was dropped, which is no failure of the server's.
            self.close(Instant::now());
            return Err(error);
        }
        if !self.connection.is_open {
            self.connection.is_open = true;
            self.record.connections += 1;
        }
        if is_last || self.input_end == InputEnd::Needed {
            self.hang_up();
        }
        if self.connection.behind == 0 {
            self.pace = Pace::new();
        }
        self.connection.behind += 1;
        self.asked_at = Instant::now();
        self.record.outcome = Outcome::Pending;
        Ok(())
    }

    /// Takes note of a response, to the present query or to an earlier one.
    pub fn note_answer(&mut self) {
        let time = self.asked_at.elapsed().max(self.pace.silence());
        if !self.connection.has_answered {
            self.input_end = match self.input_end {
                _ if !self.connection.has_hung_up => InputEnd::NotNeeded,
                InputEnd::Unknown => InputEnd::Suspected(time),
                InputEnd::Suspected(_) => InputEnd::Needed,
                known => known,
            };
        }
        self.connection.behind -= 1;
        self.connection.has_answered = true;
        self.longest_answer = self.longest_answer.max(Some(time));
        self.silent_connections = 0;
        self.pace = Pace::new();
    }

    /// `is_of_earlier_query` says that it has not failed the present query itself.
    pub fn fail(&mut self, failure: Failure, is_of_earlier_query: bool) {
        let pause = match &failure {
            Failure::Refused(Refusal::Busy { retry_after }) => {
                Some(RETRY_PAUSES[0].max(*retry_after))
            }
            _ if is_of_earlier_query => Some(Duration::ZERO),
            Failure::NoResponse | Failure::Unreachable(_) if self.longest_answer.is_some() => {
                self.retries += 1;
                RETRY_PAUSES.get(self.retries - 1).copied()
            }
            _ => None,
        };
        self.retry_from = pause.and_then(|pause| Instant::now().checked_add(pause));

        if let Failure::Refused(refusal) = &failure {
            self.record.refusal = Some(refusal.clone());
        }
        self.record.outcome = Outcome::Failed;
        self.record.failure = Some(failure);
        self.record.time = self.asked_at.elapsed();
        self.give_up_exchanges();
        if !self.is_busy() {
            self.hang_up();
        }
    }

    /// How long it has had a query without any progress, if it has one.
    pub fn silence(&mut self) -> Option<Duration> {
        let bytes = self.traffic.sent.load(Relaxed) + self.traffic.received.load(Relaxed);
        self.pace.add(bytes - self.paced_bytes);
        self.paced_bytes = bytes;
        (self.connection.behind > 0).then(|| self.pace.silence())
    }

    /// After how much silence its input is ended, in case that is what it waits for. One that was
    /// only slow the first time gets long enough to show that.
    pub fn patience_for_first_answer(&self) -> Option<Duration> {
        if !self.transport.is_stream() || self.connection.has_answered {
            return None;
        }
        match self.input_end {
            InputEnd::Unknown => Some(FIRST_ANSWER_WITHIN),
            InputEnd::Suspected(time) => Some(2 * time),
            InputEnd::Needed | InputEnd::NotNeeded => None,
        }
    }

    pub fn hang_up(&mut self) {
        if self.connection.is_open && !self.connection.has_hung_up {
            self.connection.has_hung_up = true;
            self.transport.hang_up();
        }
    }

    /// Gives up its connection. It gets the present query again, on a new one.
    pub fn reconnect(&mut self) {
        self.close(Instant::now());
        if !self.is_settled() {
            self.record.outcome = Outcome::NotAsked;
        }
    }

    pub fn close(&mut self, deadline: Instant) {
        if self.connection.is_open {
            let refusal = self.transport.close(deadline);
            if self.has_failed() && self.record.refusal.is_none() {
                self.record.refusal = refusal;
            }
        }
        self.give_up_exchanges();
        self.connection = Connection::default();
    }

    fn give_up_exchanges(&mut self) {
        self.epoch += 1;
        self.connection.behind = 0;
    }
}
