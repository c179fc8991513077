//! What happened at one server, for messages and for `--report`.

use std::fmt;

use privmul::session::{Failure, Outcome, ServerRecord};
use serde::Serialize;

use super::transport::Remains;
use crate::cli::render::bytes;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ServerOutcome {
    Answered,
    Lied,
    Failed,
    /// It was still at work when the verdict came, or the time ran out.
    Stopped,
    #[serde(rename = "not started")]
    NotStarted,
}

/// The bytes and `starts` are of all the queries that it was sent, and the rest is of the last.
#[derive(Clone, Serialize)]
pub struct Log {
    pub server: usize,
    pub outcome: ServerOutcome,
    pub problem: Option<String>,
    /// From its being asked to its response, its failure, or its being stopped.
    pub seconds: f64,
    pub bytes_sent: usize,
    pub bytes_received: usize,
    /// How often its command was started.
    pub starts: usize,
    pub exit_status: Option<i32>,
    pub last_error_line: Option<String>,
}

impl Log {
    pub(super) fn new(record: &ServerRecord, remains: &Remains) -> Self {
        let outcome = match record.outcome {
            _ if record.has_lied => ServerOutcome::Lied,
            Outcome::Answered => ServerOutcome::Answered,
            Outcome::Failed => ServerOutcome::Failed,
            Outcome::Pending => ServerOutcome::Stopped,
            _ => ServerOutcome::NotStarted,
        };
        Self {
            server: record.server,
            outcome,
            problem: record.failure.as_ref().map(describe_failure),
            seconds: record.time.as_secs_f64(),
            bytes_sent: record.bytes_sent,
            bytes_received: record.bytes_received,
            starts: record.connections,
            // The status of a command that was stopped says nothing of its server.
            exit_status: remains.exit_status().filter(|_| record.outcome != Outcome::Pending),
            last_error_line: remains.last_line(),
        }
    }
}

pub(super) fn describe_failure(failure: &Failure) -> String {
    match failure {
        Failure::NoResponse => "its command ended without a response".to_owned(),
        Failure::OtherServer(other) => format!("its command gave server {other}'s response"),
        Failure::OutOfTurn => "its command answered out of turn".to_owned(),
        Failure::TimedOut => "it gave no response within --timeout".to_owned(),
        other => other.to_string(),
    }
}

impl fmt::Display for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sent = bytes(self.bytes_sent as f64);
        let received = bytes(self.bytes_received as f64);
        let outcome = match self.outcome {
            ServerOutcome::Answered => "answered",
            ServerOutcome::Lied => "lied",
            ServerOutcome::Failed => "failed",
            ServerOutcome::Stopped => "no response yet",
            ServerOutcome::NotStarted => "not started",
        };
        let Self { server, seconds, .. } = self;
        write!(f, "server {server}: {outcome} after {seconds:.2} s")?;
        write!(f, " ({sent} sent, {received} received)")?;
        if let Some(problem) = &self.problem {
            write!(f, ": {problem}")?;
        }
        if let Some(status) = self.exit_status.filter(|&status| status != 0) {
            write!(f, "; exit status {status}")?;
        }
        if let Some(line) = &self.last_error_line {
            write!(f, "; it said: {line}")?;
        }
        Ok(())
    }
}
