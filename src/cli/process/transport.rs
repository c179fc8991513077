//! The transport to a server that is a command, such as `ssh`.
//!
//! A pipe carries no refusal. So this file, and no other, knows what `serve-compute` prints and
//! with which status it ends. Released servers cannot change, and neither can these words.

use std::io;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use privmul::Refusal;
use privmul::session::{Exchange, Transport};
use rustix::io::Errno;

use super::connection::{Connection, ErrorOutput};

/// A server starts a line with this when it passes over a query, among other times.
const WARNING: &str = "privmul: warning:";
/// Such a line has one of these if it is about a query, and not about a stray file or the log.
const PASSES_OVER: [&str; 6] = [
    "query needs ",
    "it holds queries only for ",
    "no shard left to answer from",
    "damaged: chunk ",
    "damaged: the end of the frame",
    "so it is outside the field",
];
/// It says this before the id of a library that it lacks, when it holds its shard of another.
const LACKS_LIBRARY: &str = "needs its shard of library ";
const ID_DIGITS: usize = 32;
/// Its exit status when it has refused a query.
const REFUSED: i32 = 1;

/// What a server's command has left behind. A clone is the same.
#[derive(Clone, Default)]
pub struct Remains(Arc<Mutex<LastRun>>);

#[derive(Default)]
struct LastRun {
    errors: ErrorOutput,
    exit_status: Option<i32>,
}

impl Remains {
    fn lock(&self) -> MutexGuard<'_, LastRun> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The last line of its error output so far.
    pub fn last_line(&self) -> Option<String> {
        self.lock().errors.last_line()
    }

    /// How it ended, unless it is running or was killed.
    pub fn exit_status(&self) -> Option<i32> {
        self.lock().exit_status
    }
}

pub struct ProcessTransport {
    command: Command,
    /// How many commands run beside each other.
    servers: usize,
    connection: Option<Connection>,
    remains: Remains,
}

impl ProcessTransport {
    pub fn new(command: Command, servers: usize, remains: Remains) -> Self {
        Self { command, servers, connection: None, remains }
    }
}

impl Transport for ProcessTransport {
    fn send(&mut self, exchange: Exchange) -> io::Result<()> {
        if let Some(connection) = &self.connection {
            connection.send(exchange);
            return Ok(());
        }
        let server = exchange.server();
        let connection =
            Connection::start(&mut self.command, self.servers, exchange, has_passed_over)
                .map_err(|error| cannot_start(server, &error))?;
        *self.remains.lock() = LastRun { errors: connection.errors.clone(), exit_status: None };
        self.connection = Some(connection);
        Ok(())
    }

    fn hang_up(&mut self) {
        if let Some(connection) = &mut self.connection {
            connection.hang_up();
        }
    }

    fn stop(&mut self, deadline: Instant) {
        if let Some(connection) = &mut self.connection {
            connection.stop(deadline);
        }
    }

    fn close(&mut self, deadline: Instant) -> Option<Refusal> {
        let exit_status = self.connection.take()?.close(deadline);
        self.remains.lock().exit_status = exit_status;
        if exit_status != Some(REFUSED) {
            return None;
        }
        Some(refusal_in(&self.remains.last_line().unwrap_or_default()))
    }
}

/// A server that has passed over a query waits for the next, and would never answer this one. With
/// its input closed it ends, and so fails at once.
fn has_passed_over(errors: &str) -> bool {
    let mut warnings = errors.lines().filter(|line| line.contains(WARNING));
    warnings.any(|line| PASSES_OVER.iter().any(|words| line.contains(words)))
}

fn cannot_start(server: usize, error: &io::Error) -> io::Error {
    let lacks_descriptors = Errno::from_io_error(error) == Some(Errno::MFILE);
    let kind = if lacks_descriptors { io::ErrorKind::ResourceBusy } else { io::ErrorKind::Other };
    io::Error::new(kind, format!("cannot start server {server}'s command: {error}"))
}

/// The refusal that a server's last line stands for.
fn refusal_in(line: &str) -> Refusal {
    let library = line.split_once(LACKS_LIBRARY).and_then(|(_, rest)| rest.get(..ID_DIGITS));
    match library.map(str::parse) {
        Some(Ok(library)) => Refusal::NoShard { library },
        _ => Refusal::Unexplained,
    }
}
