//! The requests that wait for their turn, and the thread that answers them.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::sync::oneshot;

use super::BUSY;
use super::memory::{Reservation, Reserved};
use super::metrics::Metrics;
use crate::server::batch;
use crate::{Job, Refusal, parallel};

type Outcome = Result<Reserved, Refusal>;

/// A request that has been accepted.
struct Entry {
    job: Job,
    reservation: Reservation,
    reply: oneshot::Sender<Outcome>,
}

pub struct Queue {
    most_waiting: usize,
    /// Jobs join a pass only up to this many multiply-adds, so that none waits much longer for the
    /// others in it than one job may take.
    most_work: u128,
    state: Mutex<State>,
    has_news: Condvar,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Entry>,
    is_working: bool,
    is_closed: bool,
}

impl Queue {
    pub fn new(most_waiting: usize, most_work: Option<u128>) -> Self {
        let most_work = most_work.unwrap_or(u128::MAX);
        Self { most_waiting, most_work, state: Mutex::default(), has_news: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn len(&self) -> usize {
        self.lock().waiting.len()
    }

    pub fn require_room(&self) -> Result<(), Refusal> {
        self.require_room_in(&self.lock())
    }

    fn require_room_in(&self, state: &State) -> Result<(), Refusal> {
        // While nothing is being answered, the first request does not have to wait.
        let places = self.most_waiting.saturating_add(usize::from(!state.is_working));
        if state.waiting.len() < places { Ok(()) } else { Err(BUSY) }
    }

    /// Adds a job, and gives the place where its outcome will be.
    pub fn add(
        &self,
        job: Job,
        reservation: Reservation,
    ) -> Result<oneshot::Receiver<Outcome>, Refusal> {
        let (reply, outcome) = oneshot::channel();
        let mut state = self.lock();
        self.require_room_in(&state)?;
        state.waiting.push_back(Entry { job, reservation, reply });
        self.has_news.notify_one();
        Ok(outcome)
    }

    /// Frees the places and the memory of jobs that have been cancelled.
    pub fn drop_cancelled(&self) {
        self.lock().waiting.retain(|entry| !entry.job.is_cancelled());
    }

    /// Makes [`Queue::work`] return once nothing waits.
    pub fn close(&self) {
        self.lock().is_closed = true;
        self.has_news.notify_one();
    }

    /// Answers the jobs, until the queue is closed.
    pub fn work(&self, metrics: &Metrics) {
        while let Some(entries) = self.next_pass() {
            let started = Instant::now();
            let (jobs, places): (Vec<_>, Vec<_>) = entries
                .into_iter()
                .map(|entry| (entry.job, (entry.reservation, entry.reply)))
                .unzip();
            let outcomes = answer(&jobs);
            metrics.count_pass(jobs.len(), started.elapsed());
            drop(jobs);
            // A client may ask again as soon as it has its response, and must then find room.
            self.lock().is_working = false;
            for (outcome, (reservation, reply)) in outcomes.into_iter().zip(places) {
                // A client that has gone needs no reply.
                let _ = reply.send(outcome.map(|bytes| Reserved::new(bytes, reservation)));
            }
        }
    }

    /// The job that has waited longest, with those that can share its pass.
    fn next_pass(&self) -> Option<Vec<Entry>> {
        let is_idle = |state: &mut State| state.waiting.is_empty() && !state.is_closed;
        let woken = self.has_news.wait_while(self.lock(), is_idle);
        let mut state = woken.unwrap_or_else(PoisonError::into_inner);

        let mut pass = vec![state.waiting.pop_front()?];
        let mut work = pass[0].job.work();
        for entry in std::mem::take(&mut state.waiting) {
            let with_it = work.saturating_add(entry.job.work());
            if pass[0].job.can_share_pass_with(&entry.job) && with_it <= self.most_work {
                work = with_it;
                pass.push(entry);
            } else {
                state.waiting.push_back(entry);
            }
        }
        state.is_working = true;
        Some(pass)
    }
}

/// Should a query ever make the arithmetic panic, only that query fails.
fn answer(jobs: &[Job]) -> Vec<Result<Vec<u8>, Refusal>> {
    let in_pool = || parallel::in_pool(|| batch::answer(jobs, &()));
    match catch_unwind(AssertUnwindSafe(in_pool)) {
        Ok(outcomes) => {
            outcomes.into_iter().map(|outcome| outcome.map_err(|why| why.refusal)).collect()
        }
        Err(_) if jobs.len() == 1 => vec![Err(Refusal::Failed)],
        Err(_) => jobs.chunks(1).flat_map(answer).collect(),
    }
}
