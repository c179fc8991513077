//! What happened at one server, for messages and for `--report`.

use std::fmt;

use privmul::Refusal;
use privmul::session::{Failure, Outcome, ServerRecord};
use serde::Serialize;

use super::transport::Remains;
use crate::cli::render::{bytes, remedy_for_limit};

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
    /// How often its command was started, or its URL was connected to afresh.
    pub starts: usize,
    pub exit_status: Option<i32>,
    pub last_error_line: Option<String>,
}

impl Log {
    /// Only a command has `remains`.
    pub(super) fn new(record: &ServerRecord, remains: Option<&Remains>) -> Self {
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
            problem: record.failure.as_ref().map(|why| describe_failure(why, remains.is_some())),
            seconds: record.time.as_secs_f64(),
            bytes_sent: record.bytes_sent,
            bytes_received: record.bytes_received,
            starts: record.connections,
            // The status of a command that was stopped says nothing of its server.
            exit_status: remains
                .and_then(Remains::exit_status)
                .filter(|_| record.outcome != Outcome::Pending),
            last_error_line: remains.and_then(Remains::last_line),
        }
    }
}

pub(super) fn describe_failure(failure: &Failure, is_command: bool) -> String {
    let subject = if is_command { "its command" } else { "it" };
    match failure {
        Failure::NoResponse => format!("{subject} ended without a response"),
        Failure::OtherServer(other) => format!("{subject} gave server {other}'s response"),
        Failure::OutOfTurn => format!("{subject} answered out of turn"),
        Failure::Refused(Refusal::OtherServer { held: Some(held) }) => {
            format!("it holds the shard of server {held}; give it that number")
        }
        Failure::Refused(Refusal::OverLimit { limit, .. }) => {
            format!("{failure}; {}", remedy_for_limit(*limit).unwrap_or_default())
        }
        Failure::Silent(_) => format!("{failure}; with --timeout, it is waited for so long"),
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
