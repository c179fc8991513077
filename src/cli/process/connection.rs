//! One server's command, with a thread on each of its three pipes.

use std::io::{self, Read, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::{Log, ServerOutcome};

use crate::cli::fs::cleanup::ProcessGroup;
use crate::cli::fs::widen_pipe;
use crate::cli::render::{bytes, printable};
use crate::client::{Place, authenticate, next_response};
use crate::wire::{FrameReader, UNNAMED};
use crate::{Error, Queries, Response, Ticket};

const STACK: usize = 256 << 10;
/// The end of a command's error output that is kept.
const LAST_WORDS: usize = 1024;
/// Past this much error output it is read slowly, so that a flood holds up only its own server.
const CHATTY_FROM: usize = 1 << 20;
/// Bytes between two reports of progress.
const PROGRESS_STEP: usize = 1 << 20;

/// A server's response to each of the ticket's queries, or why one is missing.
pub type Arrival = Result<Response, String>;

/// Which server's command something came from, and which start of that command.
#[derive(Clone, Copy, PartialEq)]
pub struct LinkId {
    pub server: usize,
    pub start: usize,
}

pub enum Event {
    /// What the server is doing, for people.
    State(String),
    /// The outcome of the oldest query that it had not answered.
    Done(Arrival),
    /// `serve-compute` has warned, as it does when it passes over a query.
    Warned,
}

pub type Events = Sender<(LinkId, Event)>;

#[derive(Default)]
struct Traffic {
    sent: AtomicUsize,
    received: AtomicUsize,
    last_words: Mutex<Vec<u8>>,
}

pub struct Link {
    pub id: LinkId,
    group: ProcessGroup,
    /// To the threads that write queries and read responses, as long as more may be asked.
    queues: Option<[Sender<Arc<Queries>>; 2]>,
    traffic: Arc<Traffic>,
    listener: JoinHandle<()>,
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
    pub fn start(id: LinkId, command: &mut Command, events: &Events) -> io::Result<Self> {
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
        // Once the verdict is in, nobody listens; so failing to send an event is no error.
        let context = || {
            let events = events.clone();
            (traffic.clone(), move |event| _ = events.send((id, event)))
        };

        let ((counts, tell), (to_writer, queue)) = (context(), mpsc::channel::<Arc<Queries>>());
        thread().spawn(move || {
            let mut input = Counted(input, |count| report("sent", &counts.sent, count, &tell));
            // A server that stops reading shows as a missing response.
            while queue
                .recv()
                .is_ok_and(|queries| queries.write([(id.server, &mut input)], &()).is_ok())
            {
                tell(Event::State("computing".to_owned()));
            }
        })?;
        let ((counts, tell), (to_reader, queue)) = (context(), mpsc::channel::<Arc<Queries>>());
        thread().spawn(move || {
            let mut output =
                Counted(output, |count| report("received", &counts.received, count, &tell));
            for queries in queue {
                let arrival = receive(id.server, &mut output, queries.ticket());
                let has_failed = arrival.is_err();
                tell(Event::Done(arrival));
                if has_failed {
                    break;
                }
            }
        })?;
        let (kept, tell) = context();
        let listener = thread().spawn(move || listen(errors, &kept.last_words, tell))?;
        Ok(Self { id, group, queues: Some([to_writer, to_reader]), traffic, listener })
    }

    /// Whether more may be asked.
    pub fn is_open(&self) -> bool {
        self.queues.is_some()
    }

    pub fn ask(&self, queries: &Arc<Queries>) {
        // A thread that has gone has told why, or the other will.
        self.queues.iter().flatten().for_each(|queue| _ = queue.send(queries.clone()));
    }

    /// Closes the command's input after the queries that it was asked.
    pub fn hang_up(&mut self) {
        self.queues = None;
    }

    /// The command may end by itself until `patience` runs out.
    pub fn ask_to_end(&mut self, patience: Instant) {
        self.hang_up();
        self.group.wait_until(patience);
        self.group.ask_to_end();
    }

    /// The last line of its error output so far.
    pub fn last_line(&self) -> Option<String> {
        let words = self.traffic.last_words.lock().unwrap_or_else(PoisonError::into_inner);
        String::from_utf8_lossy(&words)
            .lines()
            .map(str::trim)
            .rfind(|line| !line.is_empty())
            .map(printable)
    }

    /// Kills whatever is left of the command at `deadline`, and adds what it did to `log`.
    pub fn close(mut self, deadline: Instant, log: &mut Log) {
        let status =
            self.group.wait_until(deadline).filter(|_| log.outcome != ServerOutcome::Stopped);
        self.group.kill();
        while !self.listener.is_finished() && Instant::now() < deadline {
            thread::sleep(Duration::from_micros(100));
        }
        log.bytes_sent += self.traffic.sent.load(Relaxed);
        log.bytes_received += self.traffic.received.load(Relaxed);
        (log.exit_status, log.last_error_line) =
            (status.and_then(|status| status.code()), self.last_line());
    }
}

fn report(verb: &str, total: &AtomicUsize, count: usize, tell: impl Fn(Event)) {
    let before = total.fetch_add(count, Relaxed);
    if before / PROGRESS_STEP != (before + count) / PROGRESS_STEP {
        tell(Event::State(format!("{} {verb}", bytes((before + count) as f64))));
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
            Place { server: other, .. } if other != server => {
                Err(format!("its command gave server {other}'s response"))
            }
            Place { frame, .. } if frame != due => {
                Err("its command answered out of turn".to_owned())
            }
            _ => reader
                .body(head)
                .and_then(|frame| Ok(frame.check().map(|()| frame)?))
                .map_err(cause),
        }
    };
    (0..ticket.frames()).map(&mut one).collect::<Result<_, _>>().map(Response)
}

fn listen(mut errors: impl Read, last_words: &Mutex<Vec<u8>>, tell: impl Fn(Event)) {
    let (mut buffer, mut total, mut has_warned) = (vec![0; 1 << 16], 0, false);
    while let Ok(count @ 1..) = errors.read(&mut buffer) {
        let mut kept = last_words.lock().unwrap_or_else(PoisonError::into_inner);
        kept.extend(&buffer[count.saturating_sub(LAST_WORDS)..count]);
        let surplus = kept.len().saturating_sub(LAST_WORDS);
        kept.drain(..surplus);
        if !has_warned && memchr::memmem::find(&kept, b"privmul: warning:").is_some() {
            has_warned = true;
            tell(Event::Warned);
        }
        drop(kept);
        total += count;
        if total > CHATTY_FROM {
            thread::sleep(Duration::from_millis(5));
        }
    }
}
