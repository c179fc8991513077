//! What happened at one server, for messages and for `--report`.

use std::fmt;

use serde::Serialize;

use crate::cli::render::bytes;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ServerOutcome {
    Answered,
    Lied,
    Failed,
    /// It was still at work when the verdict came, or the time ran out.
    Stopped,
    #[default]
    #[serde(rename = "not started")]
    NotStarted,
}

/// The bytes and `starts` are of all the queries that it was sent, and the rest is of the last.
#[derive(Clone, Default, Serialize)]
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
    /// Whether its command ended as `serve-compute` does when it refuses a query.
    pub fn has_refused(&self) -> bool {
        self.outcome == ServerOutcome::Failed && self.exit_status == Some(1)
    }

    /// Whether it says that it has its own shard of some library, but not of this one. Every release
    /// has said so in these words.
    pub fn lacks(&self, library: impl fmt::Display) -> bool {
        let words = format!("needs its shard of library {library}");
        self.has_refused()
            && self.last_error_line.as_ref().is_some_and(|line| line.contains(&words))
    }
}

impl fmt::Display for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sent, received) = (bytes(self.bytes_sent as f64), bytes(self.bytes_received as f64));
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
        self.problem.iter().try_for_each(|problem| write!(f, ": {problem}"))?;
        let failure = self.exit_status.filter(|&status| status != 0);
        failure.iter().try_for_each(|status| write!(f, "; exit status {status}"))?;
        self.last_error_line.iter().try_for_each(|line| write!(f, "; it said: {line}"))
    }
}
