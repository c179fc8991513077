//! Stopping long work from another thread.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::{Progress, parallel};

/// A switch that stops work, from any thread. Its clones are the same switch.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

/// The caller asked for the work to stop. It has left no file behind.
#[derive(Debug, thiserror::Error)]
#[error("the work was cancelled")]
#[non_exhaustive]
pub struct Cancelled;

impl Cancel {
    /// A wait looks at its switch this often.
    pub(crate) const TICK: Duration = Duration::from_millis(25);

    /// Each job that has this switch stops before it reads more of a shard, and is refused with
    /// [`Refusal::Cancelled`](crate::Refusal::Cancelled). A session that has it stops waiting.
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    /// Whether [`Cancel::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub(crate) fn check(&self) -> Result<(), Cancelled> {
        if self.is_cancelled() { Err(Cancelled) } else { Ok(()) }
    }

    /// It returns early once the switch is thrown.
    pub(crate) fn sleep_until(&self, end: Instant) {
        while Instant::now() < end && !self.is_cancelled() {
            std::thread::sleep(end.saturating_duration_since(Instant::now()).min(Self::TICK));
        }
    }
}

impl Cancelled {
    /// An error if the caller who hears of the progress wants the work to stop.
    pub(crate) fn check(progress: &dyn Progress) -> Result<(), Self> {
        if progress.is_cancelled() { Err(Self) } else { Ok(()) }
    }
}

/// As [`parallel::map`], but it takes no further item once the caller wants the work to stop.
pub fn map_until_cancelled<T: Send, R: Send>(
    items: impl Iterator<Item = T>,
    progress: &dyn Progress,
    work: impl Fn(T) -> R + Sync,
) -> Result<Vec<R>, Cancelled> {
    let results = parallel::map(items, |item| Cancelled::check(progress).map(|()| work(item)));
    results.into_iter().collect()
}
