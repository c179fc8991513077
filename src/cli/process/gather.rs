//! Reading files, FIFOs and standard input at once.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;

use anyhow::{Result, anyhow};

use crate::cli::delivery::open_ticket;
use crate::cli::intake::admit;
use crate::cli::render::{describe, with_remedy};
use crate::cli::{CommandError, Delivery, Rejects, fs};
use crate::client::{Authentic, ResponseError, read_responses};
use crate::{Progress, ResponseSet, Ticket};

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
type Arrival = Option<(usize, Result<Authentic, String>)>;

/// Reads the responses and delivers the outcome. With `fastest` it ends once enough agree.
pub fn gather(
    path: &Path,
    inputs: &[PathBuf],
    fastest: bool,
    mut delivery: Delivery,
) -> Result<()> {
    let console = delivery.console;
    let ticket = Arc::new(LateTicket { path: path.into(), opened: OnceLock::new() });
    let events = start_readers(&ticket, inputs)?;
    // An input that is missing or empty is no sign that the ticket is there yet.
    let mut early = Vec::new();
    while ticket.opened.get().is_none() {
        let Ok(event) = events.recv() else { break };
        early.push(event);
    }
    let (ticket, mut rejects) = (ticket.get()?, Rejects::default());
    delivery.suit(ticket)?;
    let (mut responses, mut early) =
        (ticket.responses().detect_only(delivery.flags.detect_only), early.into_iter());
    // Responses to another query are told of only once one is to this ticket's. If none is, the
    // ticket is at fault.
    let (other_query, mut untold, mut is_right_ticket) =
        (ResponseError::OtherQuery.to_string(), Vec::new(), false);
    let mut receive = |responses: &mut ResponseSet, wait: bool| {
        let later = || if wait { events.recv().ok() } else { events.try_recv().ok() };
        let Some(Some((index, arrival))) = early.next().or_else(later) else { return false };
        let source = fs::name_of(&inputs[index]);
        match arrival {
            Ok(response) => {
                is_right_ticket = true;
                admit(responses, &source, response, console)
            }
            Err(reason) if rejects.add(index, &source, &reason) => {
                let warning = format!("{source}: unusable: {reason}");
                if reason.ends_with(&other_query) {
                    untold.push(warning)
                } else {
                    console.warn(&warning)
                }
            }
            Err(_) => {}
        }
        untold.extract_if(.., |_| is_right_ticket).for_each(|warning| console.warn(&warning));
        true
    };
    console.stage("receiving", if fastest { ticket.awaited() } else { ticket.servers() });
    let verdict = if fastest {
        responses.collect(receive)
    } else {
        while receive(&mut responses, true) {}
        console.stage("checking", 0);
        responses.verdict()
    };
    for server in responses.incomplete().into_iter().filter(|_| verdict.is_err() || !fastest) {
        let (source, count) = (format!("server {server}"), ticket.ids().count());
        let reason = format!("it has not answered all of its {count} queries");
        rejects.add(inputs.len() + server, &source, &reason);
        console.warn(&format!("{source}: unusable: {reason}"));
    }
    let failure = |error| match untold.is_empty() {
        true => rejects.failure(error, "", ""),
        false => CommandError::TooFew(format!(
            "{}: this ticket is for another query than the responses; give the ticket that was written with their queries",
            fs::name_of(path)
        )),
    };
    let verdict = verdict.map_err(failure);
    delivery.deliver(&responses, &rejects, verdict, ())
}

/// One thread takes the regular files in order. Anything else may hang, and gets its own as far
/// as descriptors allow; such a thread is never waited for, and ends with the process.
fn start_readers(ticket: &Arc<LateTicket>, inputs: &[PathBuf]) -> Result<Receiver<Arrival>> {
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

fn read(index: usize, path: &Path, ticket: &LateTicket, sender: &SyncSender<Arrival>) {
    let emit = |arrival| sender.send(Some((index, arrival))).is_ok();
    let ticket = || ticket.get().inspect_err(|_| drop(sender.send(None))).ok();
    match fs::frames(path) {
        Ok(reader) => read_responses(reader, ticket, |arrival| {
            emit(arrival.map_err(|error| with_remedy(&error)))
        }),
        Err(error) => drop(emit(Err(error.to_string()))),
    }
}
