//! One run of a server's command, with a thread on each of its three pipes.

use std::io::{self, Read};
use std::process::{ChildStderr, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use privmul::session::{Exchange, Outgoing};

use crate::cli::fs::cleanup::ProcessGroup;
use crate::cli::fs::share_pipe_quota;
use crate::cli::render::printable;

const STACK: usize = 256 << 10;
/// The bytes at the end of a command's error output that are kept.
const KEPT_BYTES: usize = 1024;
/// Past this much error output it is read slowly, so that a flood holds up only its own server.
const CHATTY_FROM: usize = 1 << 20;

/// The end of a command's error output. A clone is the same.
#[derive(Clone, Default)]
pub struct ErrorOutput(Arc<Mutex<Vec<u8>>>);

impl ErrorOutput {
    fn lock(&self) -> MutexGuard<'_, Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn append(&self, bytes: &[u8]) {
        let mut kept = self.lock();
        kept.extend(&bytes[bytes.len().saturating_sub(KEPT_BYTES)..]);
        let surplus = kept.len().saturating_sub(KEPT_BYTES);
        kept.drain(..surplus);
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.lock()).into_owned()
    }

    pub fn last_line(&self) -> Option<String> {
        let text = self.text();
        text.lines().map(str::trim).rfind(|line| !line.is_empty()).map(printable)
    }
}

/// What the thread on a command's input does next.
enum Input {
    Write(Outgoing),
    Close,
}

pub struct Connection {
    group: ProcessGroup,
    to_writer: Sender<Input>,
    to_reader: Sender<Exchange>,
    listener: JoinHandle<()>,
    pub errors: ErrorOutput,
}

impl Connection {
    /// Starts one of so many `servers`' commands on its first exchange. Once the end of its error
    /// output satisfies `is_stuck`, its input is closed after the queries that it has been given.
    pub fn start(
        command: &mut Command,
        servers: usize,
        first: Exchange,
        is_stuck: fn(&str) -> bool,
    ) -> io::Result<Self> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut group = ProcessGroup::spawn(command)?;
        let stdin = group.0.stdin.take().expect("it was piped");
        let stdout = group.0.stdout.take().expect("it was piped");
        let stderr = group.0.stderr.take().expect("it was piped");
        share_pipe_quota(&stdin, 2 * servers);
        share_pipe_quota(&stdout, 2 * servers);

        let (to_writer, inputs) = mpsc::channel();
        let (to_reader, exchanges) = mpsc::channel();
        enqueue(first, &to_writer, &to_reader);
        let thread = || thread::Builder::new().stack_size(STACK);
        thread().spawn(move || write_queries(stdin, &inputs))?;
        thread().spawn(move || read_responses(stdout, &exchanges))?;

        let errors = ErrorOutput::default();
        let kept = errors.clone();
        let closer = to_writer.clone();
        let listener = thread().spawn(move || listen(stderr, &kept, is_stuck, &closer))?;
        Ok(Self { group, to_writer, to_reader, listener, errors })
    }

    pub fn send(&self, exchange: Exchange) {
        enqueue(exchange, &self.to_writer, &self.to_reader);
    }

    /// Closes the command's input after the queries that it has been given.
    pub fn hang_up(&mut self) {
        // If the thread has gone, the input is closed already.
        let _ = self.to_writer.send(Input::Close);
    }

    /// The command may end by itself until `deadline`, and is then asked to.
    pub fn stop(&mut self, deadline: Instant) {
        self.group.wait_until(deadline);
        self.group.ask_to_end();
    }

    /// Kills whatever is left of the command at `deadline`. It gives the exit status, if the command
    /// had ended by itself.
    pub fn close(mut self, deadline: Instant) -> Option<i32> {
        self.hang_up();
        let status = self.group.wait_until(deadline);
        self.group.kill();
        while !self.listener.is_finished() && Instant::now() < deadline {
            thread::sleep(Duration::from_micros(100));
        }
        status?.code()
    }
}

/// A query that is not written shows as a missing response, and an exchange that is not read is
/// dropped, and so fails.
fn enqueue(exchange: Exchange, to_writer: &Sender<Input>, to_reader: &Sender<Exchange>) {
    let _ = to_writer.send(Input::Write(exchange.query().clone()));
    let _ = to_reader.send(exchange);
}

fn write_queries(mut stdin: ChildStdin, inputs: &Receiver<Input>) {
    while let Ok(Input::Write(query)) = inputs.recv() {
        if query.write_to(&mut stdin).is_err() {
            break;
        }
    }
}

fn read_responses(mut stdout: ChildStdout, exchanges: &Receiver<Exchange>) {
    for exchange in exchanges {
        let is_in_step = exchange.read_response(&mut stdout);
        if !is_in_step {
            break;
        }
    }
}

fn listen(
    mut stderr: ChildStderr,
    kept: &ErrorOutput,
    is_stuck: fn(&str) -> bool,
    input: &Sender<Input>,
) {
    let mut buffer = vec![0; 1 << 16];
    let mut total = 0;
    let mut has_closed = false;
    while let Ok(count @ 1..) = stderr.read(&mut buffer) {
        kept.append(&buffer[..count]);
        if !has_closed && is_stuck(&kept.text()) {
            has_closed = true;
            let _ = input.send(Input::Close);
        }
        total += count;
        if total > CHATTY_FROM {
            thread::sleep(Duration::from_millis(5));
        }
    }
}
