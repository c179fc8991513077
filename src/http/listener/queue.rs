//! The requests that wait for their turn, and the thread that answers them.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::BUSY;
use super::memory::{Reservation, Reserved};
use super::metrics::Metrics;
use crate::server::batch;
use crate::{Job, Refusal, parallel};

type Outcome = Result<Reserved, Refusal>;

/// Were a pass to start at the first request of a burst, the others would wait for it to end. So an idle
/// server first waits for a lull in the requests, of this share of the time that its last pass took.
const LULL_SHARE: f64 = 0.02;
const LONGEST_LULL: Duration = Duration::from_millis(1);
/// A shorter sleep would take far longer than it was asked to.
const SHORTEST_LULL: Duration = Duration::from_micros(250);
/// However the requests come, it waits no longer than so many lulls.
const MOST_LULLS: u32 = 8;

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
        let mut lull = Duration::ZERO;
        while let Some(entries) = self.next_pass(lull) {
            let started = Instant::now();
            let (jobs, places): (Vec<_>, Vec<_>) = entries
                .into_iter()
                .map(|entry| (entry.job, (entry.reservation, entry.reply)))
                .unzip();
            let outcomes = answer(&jobs);
            let duration = started.elapsed();
            metrics.count_pass(jobs.len(), duration);
            lull = duration.mul_f64(LULL_SHARE).min(LONGEST_LULL);
            drop(jobs);
            // A client may ask again as soon as it has its response, and must then find room.
            self.lock().is_working = false;
            for (outcome, (reservation, reply)) in outcomes.into_iter().zip(places) {
                // A client that has gone needs no reply.
                let _ = reply.send(outcome.map(|bytes| Reserved::new(bytes, reservation)));
            }
        }
    }

    /// Returns once some job waits, or the queue is closed.
    fn wait_for_jobs(&self, lull: Duration) -> MutexGuard<'_, State> {
        let is_idle = |state: &mut State| state.waiting.is_empty() && !state.is_closed;
        let mut state = self.lock();
        // The jobs of a burst may all be cancelled before it ends.
        while is_idle(&mut state) {
            let woken = self.has_news.wait_while(state, is_idle);
            state = woken.unwrap_or_else(PoisonError::into_inner);
            if lull >= SHORTEST_LULL && !state.is_closed {
                state = self.wait_for_lull(state, lull);
            }
        }
        state
    }

    fn wait_for_lull<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        lull: Duration,
    ) -> MutexGuard<'a, State> {
        let last_start = Instant::now() + (MOST_LULLS - 1) * lull;
        loop {
            let woken = self.has_news.wait_timeout(state, lull);
            let (woken_state, wait) = woken.unwrap_or_else(PoisonError::into_inner);
            state = woken_state;
            if wait.timed_out() || state.is_closed || Instant::now() > last_start {
                return state;
            }
        }
    }

    /// The job that has waited longest, with those that can share its pass.
    fn next_pass(&self, lull: Duration) -> Option<Vec<Entry>> {
        let mut state = self.wait_for_jobs(lull);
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

#[cfg(test)]
mod tests {
    use std::thread;

    use super::super::memory::Budget;
    use super::*;
    use crate::{Array, Options, Server, Store, StoreOptions};

    #[test]
    fn the_requests_of_a_burst_share_an_idle_servers_first_pass() {
        let matrix = Array::from_rows(&[[1.0]]).unwrap();
        let store = Store::new(StoreOptions::new(3, 1)).unwrap();
        let (library, mut shards) = store.in_memory(&[("b", matrix.clone())]).unwrap();
        let queries = library.request(0, Options::default()).own(&matrix).unwrap();
        let query = queries.to_vec().unwrap().remove(0);
        let server = Server::new([shards.remove(0)]);

        // No lull is this long, so only closing the queue ends the burst.
        let lull = Duration::from_secs(3600);
        let queue = Queue::new(10, None);
        let budget = Budget::new(0);
        let pass = thread::scope(|scope| {
            let worker = scope.spawn(|| queue.next_pass(lull));
            for _ in 0..3 {
                thread::sleep(Duration::from_millis(50));
                queue.add(server.job(&query).unwrap(), Reservation::empty(&budget)).unwrap();
            }
            queue.close();
            worker.join().unwrap()
        });
        assert_eq!(pass.unwrap().len(), 3);
        assert!(queue.next_pass(lull).is_none());
    }
}
