//! What a session knows of each server, and of all its queries together.

use std::time::Duration;

use crate::{Error, Refusal, Verdict};

/// Why a server gave no usable response.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// It said that it would not answer.
    #[error("{0}")]
    Refused(Refusal),
    /// Its connection ended first.
    #[error("it gave no response")]
    NoResponse,
    /// No connection to it could be made or kept, for this reason.
    #[error("{0}")]
    Unreachable(String),
    /// It said something that is neither a response nor a refusal, as this describes.
    #[error("{0}")]
    Unexpected(String),
    /// It said nothing for this long.
    #[error("it was silent for {} s", .0.as_secs())]
    Silent(Duration),
    /// It gave the response of the server with this number.
    #[error("it gave server {0}'s response")]
    OtherServer(usize),
    /// It gave the frames of its response in the wrong order.
    #[error("it answered out of turn")]
    OutOfTurn,
    /// What it gave is not a sound response to the query, or its connection broke.
    #[error("{}", .0.kind())]
    Unusable(Error),
    /// It was waited for until the timeout.
    #[error("it gave no response in time")]
    TimedOut,
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Unusable(error.into())
    }
}

/// What became of the last query at one server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It was not sent the query.
    #[default]
    NotAsked,
    /// It was still at work when the verdict came, or the time ran out.
    Pending,
    /// Its response came, and had the right form. Only a verdict tells whether it was true.
    Answered,
    /// It gave no usable response.
    Failed,
}

/// What has happened at one server.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ServerRecord {
    /// Its number, from 1.
    pub server: usize,
    /// What became of the last query.
    pub outcome: Outcome,
    /// What went wrong with the last query.
    pub failure: Option<Failure>,
    /// Its own reason, if it refused the last query. That is only its word.
    pub refusal: Option<Refusal>,
    /// From its last being asked to its response, its failure, or the end of the wait.
    pub time: Duration,
    /// Whether any verdict has named it as a liar.
    pub has_lied: bool,
    /// Of all its queries.
    pub bytes_sent: usize,
    /// Of all its responses.
    pub bytes_received: usize,
    /// How often it has been connected to.
    pub connections: usize,
}

/// What a server is doing with the present query.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Activity {
    /// Its transport has taken the query.
    Asked,
    /// It has been sent so many bytes in the session. This is told once for each MiB.
    Sent(usize),
    /// It has been sent a whole query.
    Computing,
    /// So many bytes have come from it in the session. This is told once for each MiB.
    Received(usize),
    /// It has been silent for this long, and is still waited for. This is told once for a query.
    Silent(Duration),
    /// Its response has come.
    Answered,
    /// It gives no usable response.
    Failed(Failure),
}

/// How far all of a session's verdicts together can be trusted.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Totals {
    /// The queries that the servers were asked, with or without a verdict.
    pub queries: usize,
    /// Those with a verdict.
    pub verdicts: usize,
    /// Whether every verdict passed a hidden check. It is false without a verdict.
    pub is_checked: bool,
    /// The least [`Verdict::proof_against`] of any, or 0 without a verdict.
    pub proof_against: usize,
    /// The sum of their [`Verdict::miss_chance`].
    pub miss_chance: f64,
}

impl Totals {
    pub(super) fn add(&mut self, verdict: Option<&Verdict>) {
        self.queries += 1;
        let Some(verdict) = verdict else { return };
        if self.verdicts == 0 {
            self.is_checked = verdict.is_checked();
            self.proof_against = verdict.proof_against();
        } else {
            self.is_checked &= verdict.is_checked();
            self.proof_against = self.proof_against.min(verdict.proof_against());
        }
        self.verdicts += 1;
        self.miss_chance += verdict.miss_chance();
    }
}
