//! What a session does about a server that says nothing.

use std::time::Duration;

use super::member::{FIRST_ANSWER_WITHIN, Member};
use super::{Activity, Failure, Outcome, SessionOptions};

/// After this much silence the user is told, and a connection that has worked is replaced.
const SUSPICIOUS: Duration = Duration::from_secs(10);
/// After this much, a server that answers requests has failed, and a new stream is replaced.
pub(crate) const HOPELESS: Duration = Duration::from_secs(30);
/// Multiply-adds a second that even a slow and crowded server does.
const SLOWEST_SPEED: f64 = 1e9;

/// How long the servers may be silent during one query.
pub struct Patience {
    options: SessionOptions,
    /// What the query's work adds to each wait.
    for_work: Duration,
}

impl Patience {
    /// `work` is one server's multiply-adds.
    pub fn new(options: SessionOptions, work: f64) -> Self {
        const A_YEAR: f64 = 3e7;
        Self { options, for_work: Duration::from_secs_f64((work / SLOWEST_SPEED).min(A_YEAR)) }
    }

    /// Acts on a server's silence, if that has gone on too long.
    pub fn watch(&self, member: &mut Member) -> Option<Activity> {
        let silence = member.silence()?;
        let is_awaited = member.record.outcome == Outcome::Pending;
        // Within a timeout, the user has said how long a server may take.
        let has_own_limit = is_awaited && self.options.timeout.is_some();

        if let Some(patience) = member.patience_for_first_answer()
            && silence >= self.within_timeout(patience)
        {
            member.hang_up();
        }

        let slowest = member.longest_answer.unwrap_or_default();
        let suspicious = (SUSPICIOUS + self.for_work).max(4 * slowest);
        let hopeless = suspicious + HOPELESS - SUSPICIOUS;
        if member.connection.has_answered {
            if silence >= suspicious {
                member.reconnect();
            }
            return None;
        }

        if !has_own_limit && !member.transport.is_stream() && silence >= hopeless {
            let failure = Failure::Silent(silence);
            member.fail(failure.clone(), !is_awaited);
            return Some(Activity::Failed(failure));
        }
        // A stream may be slow for good reasons, so each new connection gets twice as long.
        let patience = hopeless.saturating_mul(1 << member.silent_connections.min(16));
        if !has_own_limit && self.options.keep_open && silence >= patience {
            member.silent_connections += 1;
            member.reconnect();
        } else if is_awaited && !has_own_limit && !member.is_known_silent && silence >= suspicious {
            member.is_known_silent = true;
            return Some(Activity::Silent(silence));
        }
        None
    }

    /// Whether a query that has taken so long is held up by this server's letting the client in.
    pub fn is_kept_waiting_by(&self, member: &Member, elapsed: Duration) -> bool {
        let is_new_stream = member.transport.is_stream() && !member.connection.has_answered;
        is_new_stream
            && member.record.outcome == Outcome::Pending
            && elapsed >= FIRST_ANSWER_WITHIN + self.for_work
    }

    /// A wait that leaves most of any timeout for what follows it.
    fn within_timeout(&self, wait: Duration) -> Duration {
        self.options.timeout.map_or(wait, |timeout| wait.min(timeout / 4))
    }
}
