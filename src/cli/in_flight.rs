//! The query that a server is working on, which is given up if its client or the server goes.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use privmul::Served;

use super::Console;
use super::fs::{self, cleanup};
use super::query_log::QueryLog;

/// After its client has gone, a query has this long to end by itself, with its own outcome.
const GRACE: Duration = Duration::from_millis(200);

/// It sees that each query gets exactly one line in the log. A clone is the same.
#[derive(Clone)]
pub struct InFlight(Arc<Mutex<State>>);

struct State {
    log: Option<QueryLog>,
    /// What to log if the present query is given up, and when that query arrived.
    query: Option<(Served, Instant)>,
}

impl InFlight {
    pub fn new(log: Option<QueryLog>) -> Self {
        let has_log = log.is_some();
        let in_flight = Self(Arc::new(Mutex::new(State { log, query: None })));
        if has_log {
            let shared = in_flight.clone();
            cleanup::before_sudden_end(move || shared.give_up());
        }
        in_flight
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self, if_cancelled: &Served) {
        self.lock().query = Some((if_cancelled.clone(), Instant::now()));
    }

    /// Logs what became of a frame.
    pub fn end(&self, served: &Served, console: &Console) {
        let mut state = self.lock();
        state.query = None;
        if let Some(log) = &state.log {
            log.tell_of(log.add(served), console);
        }
    }

    /// Logs the present query as cancelled, for a process that is about to end.
    fn give_up(&self) {
        // The thread that ends the process may itself hold the lock.
        let Ok(mut state) = self.0.try_lock() else { return };
        if let Some((mut served, arrival)) = state.query.take()
            && let Some(log) = state.log.take()
        {
            served.time = arrival.elapsed();
            // There is no time left for a warning.
            let _ = log.add(&served);
        }
    }

    /// Ends the process if it is at work when nobody reads its standard output any more.
    pub fn stop_without_reader(&self) {
        let in_flight = self.clone();
        let watch = move || {
            if fs::wait_for_reader_to_go().is_err() {
                return;
            }
            thread::sleep(GRACE);
            while !in_flight.has_worked_for(GRACE) {
                thread::sleep(GRACE / 4);
            }
            cleanup::clean_up_now();
            // As for any other output whose reader has gone.
            signal_hook::low_level::exit(0);
        };
        // Without a thread, the server notices only when it writes.
        let _ = thread::Builder::new().stack_size(256 << 10).spawn(watch);
    }

    fn has_worked_for(&self, time: Duration) -> bool {
        self.lock().query.as_ref().is_some_and(|(_, arrival)| arrival.elapsed() >= time)
    }
}
