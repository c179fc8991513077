//! The transport to a server in this process.

use std::io;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Instant;

use super::{Exchange, Failure, Transport};
use crate::{Cancel, Refusal, Response, Server};

/// A [`Server`] on a thread of this process. Whoever runs every server sees everything, so it is
/// for tests and trials, and for a party that is one of its own servers.
#[derive(Debug)]
pub struct InProcess {
    server: Server<'static>,
    worker: Option<Worker>,
}

/// A thread that answers exchanges in turn, until this is dropped.
#[derive(Debug)]
struct Worker {
    exchanges: Sender<Exchange>,
    cancel: Cancel,
}

impl InProcess {
    /// The thread starts with the first query.
    pub fn new(server: Server<'static>) -> Self {
        Self { server, worker: None }
    }
}

impl Transport for InProcess {
    fn send(&mut self, exchange: Exchange) -> io::Result<()> {
        let worker = match &mut self.worker {
            Some(worker) => worker,
            none => none.insert(Worker::start(self.server.clone())?),
        };
        // If the thread has died, the exchange is dropped, and so fails.
        let _ = worker.exchanges.send(exchange);
        Ok(())
    }

    fn close(&mut self, _deadline: Instant) -> Option<Refusal> {
        self.worker = None;
        None
    }
}

impl Worker {
    fn start(server: Server<'static>) -> io::Result<Self> {
        let (exchanges, queue) = mpsc::channel::<Exchange>();
        let cancel = Cancel::default();
        let worker = Self { exchanges, cancel: cancel.clone() };
        thread::Builder::new().spawn(move || {
            for exchange in queue.iter().take_while(|_| !cancel.is_cancelled()) {
                match answer(&server, &exchange, &cancel) {
                    Ok(response) => exchange.respond(response),
                    Err(failure) => exchange.fail(failure),
                }
            }
        })?;
        Ok(worker)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.cancel.cancel();
    }
}

fn answer(server: &Server, exchange: &Exchange, cancel: &Cancel) -> Result<Response, Failure> {
    let query = exchange.query().to_query()?;
    let job = server.job(&query).map(|job| job.with_cancel(cancel.clone()));
    let answered = job.and_then(|job| server.answer_all(&[job]).remove(0));
    answered.map_err(|unanswered| Failure::Refused(unanswered.refusal))
}
