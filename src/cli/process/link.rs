//! One server's command, with a thread on each of its three pipes.

use std::fmt;
use std::io::{self, Read, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::cli::fs::cleanup::ProcessGroup;
use crate::cli::fs::widen_pipe;
use crate::cli::render::{bytes, printable};
use crate::client::{Authentic, authenticate, next_response};
use crate::wire::{FrameReader, UNNAMED};
use crate::{Error, Queries, Ticket};

const STACK: usize = 256 << 10;
/// The end of a command's error output that is kept.
const LAST_WORDS: usize = 1024;
/// Past this much error output it is read slowly, so that a flood holds up only its own server.
const CHATTY_FROM: usize = 1 << 20;
/// Bytes between two reports of progress.
const PROGRESS_STEP: usize = 1 << 20;

/// A server's response to each of the ticket's queries, or why one is missing.
pub type Arrival = Result<Vec<Authentic>, String>;

pub enum Event {
    State(usize, String),
    Done(usize, Arrival),
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ServerOutcome {
    Answered,
    Lied,
    Failed,
    /// It was still at work when the verdict came, or the time ran out.
    #[default]
    Stopped,
    #[serde(rename = "not started")]
    NotStarted,
}

/// What happened at one server.
#[derive(Default, Serialize)]
pub struct Log {
    pub server: usize,
    pub outcome: ServerOutcome,
    problem: Option<String>,
    /// From the command's start to its response, its failure, or its being stopped.
    seconds: f64,
    bytes_sent: usize,
    bytes_received: usize,
    exit_status: Option<i32>,
    last_error_line: Option<String>,
}

impl Log {
    pub fn new(server: usize, outcome: ServerOutcome) -> Self {
        Self { server, outcome, ..Self::default() }
    }

    /// Whether its command ended as `serve-compute` does when it refuses a query.
    pub fn has_refused(&self) -> bool {
        self.outcome == ServerOutcome::Failed && self.exit_status == Some(1)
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

#[derive(Default)]
struct Traffic {
    sent: AtomicUsize,
    received: AtomicUsize,
    last_words: Mutex<Vec<u8>>,
}

pub struct Link {
    group: ProcessGroup,
    started: Instant,
    traffic: Arc<Traffic>,
    listener: JoinHandle<()>,
    log: Log,
}

/// A pipe that reports the bytes that pass through it.
struct Counted<P, F>(P, F);

impl<P: Read, F: Fn(usize)> Read for Counted<P, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1(count))
    }
}

impl<P: Write, F: Fn(usize)> Write for Counted<P, F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&count| self.1(count))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Link {
    pub fn start(
        server: usize,
        command: &mut Command,
        queries: &Arc<Queries>,
        events: &Sender<Event>,
    ) -> io::Result<Self> {
        let started = Instant::now();
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut group = ProcessGroup::spawn(command)?;
        let (Some(input), Some(output), Some(errors)) =
            (group.0.stdin.take(), group.0.stdout.take(), group.0.stderr.take())
        else {
            unreachable!("all three were piped");
        };
        widen_pipe(&input);
        widen_pipe(&output);
        let traffic = Arc::new(Traffic::default());
        let thread = || thread::Builder::new().stack_size(STACK);
        let context = || (queries.clone(), traffic.clone(), events.clone());

        // Once the verdict is in, nobody listens; so failing to send an event is no error.
        let (query, counts, sender) = context();
        thread().spawn(move || {
            let input =
                Counted(input, |count| report(server, "sent", &counts.sent, count, &sender));
            // A server that stops reading shows as a missing response.
            if query.write([(server, input)], &()).is_ok() {
                let _ = sender.send(Event::State(server, "has its query".to_owned()));
            }
        })?;
        let (query, counts, sender) = context();
        thread().spawn(move || {
            let count = |count| report(server, "received", &counts.received, count, &sender);
            let arrival = receive(server, Counted(output, count), query.ticket());
            let _ = sender.send(Event::Done(server, arrival));
        })?;
        let kept = traffic.clone();
        let listener = thread().spawn(move || listen(errors, &kept.last_words))?;
        let log = Log::new(server, ServerOutcome::Stopped);
        Ok(Self { group, started, traffic, listener, log })
    }

    /// Notes that the response came, or why it will not.
    pub fn settle(&mut self, problem: Option<String>) {
        self.log.outcome =
            if problem.is_some() { ServerOutcome::Failed } else { ServerOutcome::Answered };
        (self.log.problem, self.log.seconds) = (problem, self.started.elapsed().as_secs_f64());
    }

    pub fn is_settled(&self) -> bool {
        self.log.outcome != ServerOutcome::Stopped
    }

    /// If the command has failed, it may end by itself until `patience` runs out.
    pub fn ask_to_end(&mut self, patience: Instant) {
        if !self.is_settled() {
            self.log.seconds = self.started.elapsed().as_secs_f64();
        } else if self.log.problem.is_some() {
            self.group.wait_until(patience);
        }
        self.group.ask_to_end();
    }

    /// Kills whatever is left of the command at `deadline`.
    pub fn close(mut self, deadline: Instant) -> Log {
        let status = self.group.wait_until(deadline).filter(|_| self.is_settled());
        drop(self.group);
        while !self.listener.is_finished() && Instant::now() < deadline {
            thread::sleep(Duration::from_micros(100));
        }
        let words = self.traffic.last_words.lock().unwrap_or_else(PoisonError::into_inner);
        let words = String::from_utf8_lossy(&words);
        let last_line = words.lines().map(str::trim).rfind(|line| !line.is_empty());
        Log {
            bytes_sent: self.traffic.sent.load(Relaxed),
            bytes_received: self.traffic.received.load(Relaxed),
            exit_status: status.and_then(|status| status.code()),
            last_error_line: last_line.map(printable),
            ..self.log
        }
    }
}

fn report(server: usize, verb: &str, total: &AtomicUsize, count: usize, events: &Sender<Event>) {
    let before = total.fetch_add(count, Relaxed);
    if before / PROGRESS_STEP != (before + count) / PROGRESS_STEP {
        let _ =
            events.send(Event::State(server, format!("{} {verb}", bytes((before + count) as f64))));
    }
}

/// Reads frames of exactly the expected number and size, and no more whatever the command goes on
/// to write.
fn receive(server: usize, output: impl Read, ticket: &Ticket) -> Arrival {
    let (mut reader, cause) =
        (FrameReader::new(UNNAMED, output), |error: Error| error.kind().to_string());
    let mut one = |due: usize| {
        let head = next_response(&mut reader).map_err(cause)?;
        let head = head.ok_or("its command ended without a response")?;
        match authenticate(ticket, &head).map_err(|error| error.to_string())? {
            (other, _) if other != server => {
                Err(format!("its command gave server {other}'s response"))
            }
            (_, query) if query != due => Err("its command answered out of turn".to_owned()),
            _ => reader.body(head).and_then(|frame| Authentic::new(ticket, frame)).map_err(cause),
        }
    };
    (0..ticket.ids().count()).map(&mut one).collect()
}

fn listen(mut errors: impl Read, last_words: &Mutex<Vec<u8>>) {
    let (mut buffer, mut total) = (vec![0; 1 << 16], 0);
    while let Ok(count @ 1..) = errors.read(&mut buffer) {
        let mut kept = last_words.lock().unwrap_or_else(PoisonError::into_inner);
        kept.extend(&buffer[count.saturating_sub(LAST_WORDS)..count]);
        let surplus = kept.len().saturating_sub(LAST_WORDS);
        kept.drain(..surplus);
        drop(kept);
        total += count;
        if total > CHATTY_FROM {
            thread::sleep(Duration::from_millis(5));
        }
    }
}
