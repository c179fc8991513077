//! Reading files, FIFOs and standard input at once.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SendError, SyncSender};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;

use anyhow::{Context, Result, anyhow};
use privmul::errors::{ResponseError, VerdictError};
use privmul::{Error, ErrorKind, Incoming, Progress, Response, ResponseSet, SecretKey, Ticket};

use crate::cli::delivery::open_ticket;
use crate::cli::intake::admit;
use crate::cli::render::{describe, with_remedy};
use crate::cli::{CommandError, Console, Delivery, Rejects, fs};

/// A reader needs little stack, and there may be thousands.
const READER_STACK: usize = 256 << 10;

/// The ticket, opened when it is first asked for: in a pipe it may not be written before then.
struct LateTicket {
    path: PathBuf,
    key: Option<SecretKey>,
    opened: OnceLock<Result<Ticket, String>>,
}

impl LateTicket {
    fn get(&self) -> Result<&Ticket> {
        let open = || -> Result<Ticket> {
            let unlocked = open_ticket(&self.path)?.unlock(self.key.as_ref());
            unlocked.with_context(|| fs::name_of(&self.path))
        };
        let opened = self.opened.get_or_init(|| open().map_err(|error| describe(&error)));
        opened.as_ref().map_err(|message| anyhow!("{message}"))
    }
}

/// What a reading thread has to tell.
enum Event {
    /// Something has come from the input with this index.
    Arrived { input: usize, response: Result<Response, Error> },
    /// The ticket cannot be opened.
    NoTicket,
}

/// Inputs that are yet to be read, each with its index.
type Queue = Mutex<VecDeque<(usize, PathBuf)>>;

/// Takes in what the reading threads find.
struct Intake<'a> {
    inputs: &'a [PathBuf],
    /// What came before the ticket was opened.
    early: VecDeque<Event>,
    events: Receiver<Event>,
    rejects: Rejects,
    /// Warnings of responses to another query. They are given only once some response is to this
    /// ticket's query. If none is, the ticket is at fault.
    held_back: Vec<String>,
    is_right_ticket: bool,
    console: &'a Console,
}

/// Reads the responses and delivers the outcome. With `fastest` it ends once enough agree.
pub fn gather(
    ticket_path: &Path,
    key: Option<SecretKey>,
    inputs: &[PathBuf],
    fastest: bool,
    mut delivery: Delivery,
) -> Result<()> {
    let console = delivery.console;
    let ticket = Arc::new(LateTicket { path: ticket_path.into(), key, opened: OnceLock::new() });
    let events = start_readers(&ticket, inputs)?;
    // An input that is missing or empty is no sign that the ticket is there yet.
    let mut early = VecDeque::new();
    while ticket.opened.get().is_none() {
        let Ok(event) = events.recv() else { break };
        early.push_back(event);
    }
    let ticket = ticket.get()?;
    delivery.prepare_for(ticket)?;

    let mut intake = Intake {
        inputs,
        early,
        events,
        rejects: Rejects::default(),
        held_back: Vec::new(),
        is_right_ticket: false,
        console,
    };
    let mut responses = ticket.responses().detect_only(delivery.flags.detect_only);
    let verdict = if fastest {
        console.stage("receiving", ticket.awaited());
        responses.collect(|responses, wait| intake.receive(responses, wait))
    } else {
        console.stage("receiving", ticket.servers());
        while intake.receive(&mut responses, true) {}
        console.stage("checking", 0);
        responses.verdict()
    };
    if verdict.is_err() || !fastest {
        intake.reject_incomplete(&responses);
    }
    let verdict = verdict.map_err(|error| intake.failure(error, ticket_path));
    delivery.deliver(ticket, responses.equivocators(), &intake.rejects, verdict, ())
}

impl Intake<'_> {
    /// Handles the next arrival, for [`ResponseSet::collect`].
    fn receive(&mut self, responses: &mut ResponseSet, wait: bool) -> bool {
        let event = match self.early.pop_front() {
            Some(event) => Some(event),
            None if wait => self.events.recv().ok(),
            None => self.events.try_recv().ok(),
        };
        let Some(Event::Arrived { input, response }) = event else { return false };
        let source = fs::name_of(&self.inputs[input]);
        match response {
            Ok(response) => {
                self.is_right_ticket = true;
                admit(responses, &source, response, self.console);
            }
            Err(error) => self.reject(input, &source, &error),
        }
        if self.is_right_ticket {
            for warning in self.held_back.drain(..) {
                self.console.warn(&warning);
            }
        }
        true
    }

    fn reject(&mut self, input: usize, source: &str, error: &Error) {
        let reason = with_remedy(error);
        let is_news = self.rejects.add(input, source, &reason);
        if !is_news {
            return;
        }
        let warning = format!("{source}: unusable: {reason}");
        if matches!(error.kind(), ErrorKind::Response(ResponseError::OtherQuery)) {
            self.held_back.push(warning);
        } else {
            self.console.warn(&warning);
        }
    }

    fn reject_incomplete(&mut self, responses: &ResponseSet) {
        let frames = responses.ticket().frames();
        let reason = format!("it has not answered all of its {frames} queries");
        for server in responses.incomplete() {
            let source = format!("server {server}");
            self.rejects.add(self.inputs.len() + server, &source, &reason);
            self.console.warn(&format!("{source}: unusable: {reason}"));
        }
    }

    /// The command's error for responses that give no verdict.
    fn failure(&self, error: VerdictError, ticket_path: &Path) -> CommandError {
        if self.held_back.is_empty() {
            return self.rejects.failure(error, "", "");
        }
        CommandError::TooFew(format!(
            "{}: this ticket is for another query than the responses; give the ticket that was \
             written with their queries",
            fs::name_of(ticket_path)
        ))
    }
}

/// One thread takes the regular files in order. Anything else may hang, and gets its own as far
/// as descriptors allow; such a thread is never waited for, and ends with the process.
fn start_readers(ticket: &Arc<LateTicket>, inputs: &[PathBuf]) -> Result<Receiver<Event>> {
    let may_hang = |(_, path): &(usize, PathBuf)| {
        fs::is_standard(path) || path.metadata().is_ok_and(|found| !found.is_file())
    };
    let (streams, regular): (VecDeque<_>, VecDeque<_>) =
        inputs.iter().cloned().enumerate().partition(may_hang);
    let stream_threads = streams.len().min(fs::make_room_for(streams.len()));
    // A queue for each thread. Those for the streams share one.
    let queues = std::iter::repeat_n(Arc::new(Queue::new(streams)), stream_threads)
        .chain([Arc::new(Queue::new(regular))]);

    let (sender, receiver) = mpsc::sync_channel(1);
    for queue in queues {
        let ticket = ticket.clone();
        let sender = sender.clone();
        thread::Builder::new().stack_size(READER_STACK).spawn(move || {
            while let Some((input, path)) = take_next(&queue) {
                // This fails only once nobody listens, and the other inputs are then of no use.
                if read(input, &path, &ticket, &sender).is_err() {
                    break;
                }
            }
        })?;
    }
    Ok(receiver)
}

fn take_next(queue: &Queue) -> Option<(usize, PathBuf)> {
    queue.lock().ok()?.pop_front()
}

fn read(
    input: usize,
    path: &Path,
    ticket: &LateTicket,
    sender: &SyncSender<Event>,
) -> Result<(), SendError<Event>> {
    let incoming = match fs::frames(path).map_err(Error::from).and_then(Incoming::wait) {
        Ok(incoming) => incoming,
        Err(error) => return sender.send(Event::Arrived { input, response: Err(error) }),
    };
    let Ok(ticket) = ticket.get() else { return sender.send(Event::NoTicket) };
    for response in incoming.responses(ticket) {
        sender.send(Event::Arrived { input, response })?;
    }
    Ok(())
}
