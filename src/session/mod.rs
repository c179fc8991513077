//! Asking many servers: sending, waiting, timeouts, reconnecting, and who failed or lied.
//!
//! A [`Session`] knows nothing of sockets or processes. It hands each server's [`Transport`] an
//! [`Exchange`], and goes on as soon as enough of the responses agree.
//!
//! ```
//! use privmul::session::{InProcess, Session, SessionOptions};
//! use privmul::{Array, Options, Server, Store, StoreOptions};
//!
//! let models = [("weights", Array::from_rows(&[[2.0, -0.5], [0.0, 3.0]])?)];
//! let (library, shards) = Store::new(StoreOptions::new(4, 1))?.in_memory(&models)?;
//!
//! let mut session = Session::new(SessionOptions::default());
//! for shard in shards {
//!     session.add_server(shard.server(), InProcess::new(Server::new([shard])));
//! }
//!
//! let secret = Array::from_rows(&[[5.0, -7.0]])?;
//! let verdict = session.ask(library.request(0, Options::default().check(true)).own(&secret)?)?;
//! assert_eq!(verdict.product()?.array().to_rows(), [[10.0, -23.5]]);
//! # Ok::<(), privmul::Error>(())
//! ```
//!
//! `examples/transport.rs` has a transport of its own.

mod exchange;
mod in_process;
mod member;
mod pool;
mod record;
mod silence;

use std::fmt;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use exchange::{Exchange, Outgoing};
pub use in_process::InProcess;
pub use record::{Activity, Failure, Outcome, ServerRecord, Totals};

use crate::client::VerdictError;
use crate::display::counted;
use crate::{Cancel, Id, Queries, Refusal, Result, Ticket, Verdict};
use pool::ServerPool;
#[cfg(all(feature = "http", unix))]
pub(crate) use silence::HOPELESS;

/// The way to one server.
///
/// Only [`Transport::send`] is required. The last three methods end a connection, and are called in the
/// order in which they stand, though `hang_up` and `stop` may be left out. A `send` after `close`
/// connects afresh.
pub trait Transport: Send {
    /// Starts an exchange, and returns without waiting for the server: as a rule a thread of the
    /// transport finishes it. Earlier exchanges may still be under way.
    ///
    /// A server's own failures are for the exchange. An error here is the client's, and ends the
    /// whole query; but after [`io::ErrorKind::ResourceBusy`] the session closes another server's
    /// connection once that is idle, and tries again.
    fn send(&mut self, exchange: Exchange) -> io::Result<()>;

    /// Whether queries go one after another into a stream, such as a pipe, as they do by default.
    /// A stream may be sent several before it answers one. If a new one stays silent, the session
    /// hangs up in case it waits for the end of its input, and may later connect afresh.
    ///
    /// Otherwise each exchange is a request of its own. The session sends one at a time, and without
    /// a timeout gives up on a server that is silent for 30 seconds more than its work can explain.
    fn is_stream(&self) -> bool {
        true
    }

    /// No further exchange will come on this connection. Those under way go on.
    fn hang_up(&mut self) {}

    /// Lets the server finish by itself until `deadline` at most, and then asks it to stop.
    fn stop(&mut self, _deadline: Instant) {}

    /// Ends the connection, and waits for that until `deadline` at most. It gives the server's
    /// reason for refusing a query, where that shows only at the end.
    fn close(&mut self, _deadline: Instant) -> Option<Refusal> {
        None
    }
}

impl<T: Transport + ?Sized> Transport for Box<T> {
    fn send(&mut self, exchange: Exchange) -> io::Result<()> {
        (**self).send(exchange)
    }

    fn is_stream(&self) -> bool {
        (**self).is_stream()
    }

    fn hang_up(&mut self) {
        (**self).hang_up();
    }

    fn stop(&mut self, deadline: Instant) {
        (**self).stop(deadline);
    }

    fn close(&mut self, deadline: Instant) -> Option<Refusal> {
        (**self).close(deadline)
    }
}

/// How a session waits for responses.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SessionOptions {
    /// How long one query may take. By default there is no limit, and busy servers are tried again
    /// for a minute.
    pub timeout: Option<Duration>,
    /// Whether every server is heard before the verdict, up to the timeout. By default it is not.
    pub wait_for_all: bool,
    /// As [`ResponseSet::detect_only`](crate::ResponseSet::detect_only). By default it is off.
    pub detect_only: bool,
    /// Whether connections stay open for further queries, as they do by default.
    pub keep_open: bool,
}

impl Default for SessionOptions {
    fn default() -> Self {
        Self { timeout: None, wait_for_all: false, detect_only: false, keep_open: true }
    }
}

/// Why a session's servers gave no verdict. [`Session::records`] tells what each of them did.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum SessionError {
    #[error("the session has {}, but {needed} responses are needed", counted(*listed, "server"))]
    TooFewListed { listed: usize, needed: usize },
    /// None answered, and most say that they lack this version of the library.
    #[error(
        "the manifest is out of date, or not rolled out yet: {lacking} of {} have no shard of \
         library {library}",
        counted(*listed, "server")
    )]
    LibraryNotHeld { library: Id, lacking: usize, listed: usize },
    /// `timed_out` is the timeout, if it ran out.
    #[error("{}{cause}", timed_out.map(|limit| format!("timed out after {limit:?}: ")).unwrap_or_default())]
    NoVerdict { cause: VerdictError, timed_out: Option<Duration> },
}

/// A client's connections to the servers of a library, for one query or for many in turn.
pub struct Session {
    pool: ServerPool,
    options: SessionOptions,
    totals: Totals,
    may_be_outdated: bool,
}

impl Session {
    /// A session with no server yet.
    pub fn new(options: SessionOptions) -> Self {
        Self {
            pool: ServerPool::new(options),
            options,
            totals: Totals::default(),
            may_be_outdated: false,
        }
    }

    /// Adds the server with this number, from 1, in place of any that had it. Nothing is sent yet.
    ///
    /// The number decides which share the transport gets, so take it from the user and never from
    /// the server: one that chose its own number could collect several shares.
    pub fn add_server(&mut self, number: usize, transport: impl Transport + 'static) {
        self.pool.add(number, Box::new(transport));
    }

    /// Lets this switch stop the queries from now on, which then fail with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    pub fn set_cancel(&mut self, cancel: Cancel) {
        self.pool.cancel = cancel;
    }

    /// Sends each server its query, and waits until enough responses agree.
    ///
    /// Without a verdict, the error is a [`SessionError`], and every connection is closed. The
    /// session can still be asked again.
    pub fn ask(&mut self, queries: Queries) -> Result<Verdict<'static>> {
        self.ask_with(queries, Instant::now(), &mut |_, _| {})
    }

    /// As [`Session::ask`]. The timeout counts from `since`, and `observe` hears what each server,
    /// by its number, is doing.
    pub fn ask_with(
        &mut self,
        queries: Queries,
        since: Instant,
        observe: &mut dyn FnMut(usize, &Activity),
    ) -> Result<Verdict<'static>> {
        let queries = Arc::new(queries);
        let ticket = queries.ticket();
        self.may_be_outdated = false;
        self.check_servers(ticket)?;

        let asked = self.pool.ask(&queries, since, observe);
        let has_verdict = matches!(asked, Ok(Ok(_)));
        if !has_verdict || !self.options.keep_open {
            self.pool.disconnect(has_verdict);
        }
        let verdict = asked?;
        self.pool.cancel.check()?;
        self.totals.add(verdict.as_ref().ok());
        // A failed check may depend on the pick, and so must never lead to another version.
        let has_too_few = matches!(verdict, Err(VerdictError::TooFew { .. }));
        let lacks_shard =
            |record: &ServerRecord| matches!(record.refusal, Some(Refusal::NoShard { .. }));
        self.may_be_outdated = has_too_few && self.records().iter().any(lacks_shard);
        Ok(verdict.map_err(|cause| self.diagnose(cause, ticket))?)
    }

    /// Refuses a query that these servers cannot answer, before any share of it is sent.
    fn check_servers(&self, ticket: &Ticket) -> Result<()> {
        let records = self.records();
        let servers = ticket.servers();
        if let Some(stray) = records.iter().find(|record| !(1..=servers).contains(&record.server)) {
            let server = stray.server;
            return Err(crate::errors::LibraryError::NoSuchServer { server, servers }.into());
        }
        let needed = ticket.quorum();
        if records.len() < needed {
            return Err(SessionError::TooFewListed { listed: records.len(), needed }.into());
        }
        Ok(())
    }

    /// The likeliest reason why there is no verdict.
    fn diagnose(&self, cause: VerdictError, ticket: &Ticket) -> SessionError {
        let records = self.records();
        let listed = records.len();
        let has_answers = records.iter().any(|record| record.outcome == Outcome::Answered);
        for library in [Some(ticket.library()), ticket.left_library()].into_iter().flatten() {
            let lack = Some(Refusal::NoShard { library });
            let lacking = records.iter().filter(|record| record.refusal == lack).count();
            if !has_answers && 2 * lacking > listed {
                return SessionError::LibraryNotHeld { library, lacking, listed };
            }
        }
        let timed_out = self.options.timeout.filter(|_| self.pool.has_timed_out());
        SessionError::NoVerdict { cause, timed_out }
    }

    /// Whether the last query had too few responses, and some server said that it lacks the library.
    /// It may then be time for another version.
    pub fn may_be_outdated(&self) -> bool {
        self.may_be_outdated
    }

    /// What has happened at each server, in the order of their numbers.
    pub fn records(&self) -> Vec<ServerRecord> {
        self.pool.records()
    }

    /// What all the queries so far add up to.
    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Closes the connections that have failed since this was last asked, and gives those servers'
    /// records.
    pub fn take_failures(&mut self) -> Vec<ServerRecord> {
        self.pool.take_failures()
    }

    /// Closes every connection in good order. Dropping the session just drops its transports.
    pub fn close(&mut self) {
        self.pool.disconnect(true);
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("options", &self.options).finish_non_exhaustive()
    }
}
