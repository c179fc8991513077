//! Reading files, FIFOs and standard input at once.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;

use anyhow::{Result, anyhow};

use crate::cli::console::Console;
use crate::cli::delivery::{Delivery, open_ticket};
use crate::cli::render::describe;
use crate::cli::{CommandError, fs};
use crate::client::{Arrival, ResponseSet, Ticket, read_responses};
use crate::progress::Progress;

/// A reader needs little stack, and there may be thousands.
const READER_STACK: usize = 256 << 10;

/// The ticket, opened when it is first asked for: in a pipe it may not be written before then.
struct LateTicket {
    path: PathBuf,
    opened: OnceLock<Result<Ticket, String>>,
}

impl LateTicket {
    fn get(&self) -> Result<&Ticket> {
        let opened =
            self.opened.get_or_init(|| open_ticket(&self.path).map_err(|error| describe(&error)));
        opened.as_ref().map_err(|message| anyhow!("{message}"))
    }
}

/// What arrived and from which input; `None` says that the ticket cannot be opened.
type Event = Option<(usize, Arrival)>;

/// Reads the responses and delivers the outcome. With `fastest` it ends once enough agree.
pub fn gather(
    ticket: &Path,
    inputs: &[PathBuf],
    fastest: bool,
    detect_only: bool,
    delivery: &Delivery,
    console: &Console,
) -> Result<()> {
    let ticket = Arc::new(LateTicket { path: ticket.into(), opened: OnceLock::new() });
    let events = start_readers(&ticket, inputs)?;
    // An input that is missing or empty is no sign that the ticket is there yet.
    let mut early = Vec::new();
    while ticket.opened.get().is_none() {
        let Ok(event) = events.recv() else { break };
        early.push(event);
    }
    let mut collected = ResponseSet::new(ticket.get()?, detect_only);
    let admit = |collected: &mut ResponseSet, event: Event| {
        event.is_some_and(|(index, arrival)| {
            collected.admit(index, &fs::name_of(&inputs[index]), arrival, console)
        })
    };
    console.stage(
        "receiving",
        if fastest { collected.ticket.quorum() } else { collected.ticket.code.servers() },
    );
    for event in early.into_iter().chain(&events) {
        if !admit(&mut collected, event) || !fastest {
            continue;
        }
        // Where liars are expected, whatever else is in hand takes part too.
        for event in
            events.try_iter().take(if collected.ticket.liars > 0 { inputs.len() } else { 0 })
        {
            admit(&mut collected, event);
        }
        match collected.verdict() {
            Err(CommandError::TooFew(_)) => {}
            Err(_) if !detect_only => {}
            verdict => return delivery.deliver(&collected, verdict, (), console),
        }
    }
    console.stage("checking", 0);
    delivery.deliver(&collected, collected.verdict(), (), console)
}

/// One thread takes the regular files in order. Anything else may hang, and gets its own as far
/// as descriptors allow; such a thread is never waited for, and ends with the process.
fn start_readers(ticket: &Arc<LateTicket>, inputs: &[PathBuf]) -> Result<Receiver<Event>> {
    let (sender, receiver) = mpsc::sync_channel(1);
    let may_hang = |(_, path): &(usize, PathBuf)| {
        fs::is_standard(path) || path.metadata().is_ok_and(|found| !found.is_file())
    };
    let (streams, regular): (Vec<_>, Vec<_>) =
        inputs.iter().cloned().enumerate().partition(may_hang);
    let threads = streams.len().min(fs::make_room_for(streams.len()));
    let [streams, regular] =
        [streams, regular].map(|group| Arc::new(Mutex::new(group.into_iter())));
    for queue in std::iter::repeat_n(streams, threads).chain([regular]) {
        let (ticket, sender) = (ticket.clone(), sender.clone());
        let queue = std::iter::from_fn(move || queue.lock().ok()?.next());
        let read_all = move || queue.for_each(|(index, path)| read(index, &path, &ticket, &sender));
        thread::Builder::new().stack_size(READER_STACK).spawn(read_all)?;
    }
    Ok(receiver)
}

fn read(index: usize, path: &Path, ticket: &LateTicket, sender: &SyncSender<Event>) {
    let emit = |arrival: Arrival| sender.send(Some((index, arrival))).is_ok();
    let ticket = || ticket.get().inspect_err(|_| drop(sender.send(None))).ok();
    match fs::frames(path) {
        Ok(reader) => read_responses(reader, ticket, emit),
        Err(error) => drop(emit(Err(error.to_string()))),
    }
}
