//! Asking several servers for documents at once, and waiting for none of them for ever.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use super::Remote;
use super::remote::Document;
use crate::cancel::Cancelled;
use crate::session::{Failure, HOPELESS};
use crate::{Cancel, Refusal};

/// Bytes a second that a document must come at, beside the time that any request has.
const SLOWEST_RATE: usize = 1 << 18;

type Answer = (usize, Result<Document, Failure>);

/// Requests to several servers, each on a thread. They end soon after this is dropped.
pub struct Requests {
    sender: Sender<Answer>,
    answers: Receiver<Answer>,
    /// By their servers' numbers.
    outstanding: BTreeMap<usize, Outstanding>,
    deadline: Option<Instant>,
    /// Stops the threads.
    cancel: Cancel,
    /// The caller's switch, which ends the waiting.
    interruption: Cancel,
    /// What each server has said, in words.
    pub accounts: BTreeMap<usize, String>,
}

struct Outstanding {
    remote: Remote,
    started: Instant,
    deadline: Instant,
}

impl Requests {
    /// With a `timeout`, that is how long all of them together may take.
    pub fn new(timeout: Option<Duration>, interruption: Cancel) -> Self {
        let (sender, answers) = mpsc::channel();
        Self {
            sender,
            answers,
            outstanding: BTreeMap::new(),
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            cancel: Cancel::default(),
            interruption,
            accounts: BTreeMap::new(),
        }
    }

    /// Asks for a document of at most `most` bytes.
    pub fn start(
        &mut self,
        server: usize,
        remote: &Remote,
        route: String,
        most: usize,
    ) -> io::Result<()> {
        let started = Instant::now();
        let usual_time = HOPELESS + Duration::from_secs((most / SLOWEST_RATE) as u64);
        let deadline = self.deadline.unwrap_or(started + usual_time);
        self.outstanding.insert(server, Outstanding { remote: remote.clone(), started, deadline });
        self.accounts.insert(server, Failure::TimedOut.to_string());

        let remote = remote.clone();
        let sender = self.sender.clone();
        let cancel = self.cancel.clone();
        thread::Builder::new().spawn(move || {
            let answer = with_retries(deadline, &cancel, || remote.get(&route, most, &cancel));
            // Nobody listens once the matter is settled.
            let _ = sender.send((server, answer));
        })?;
        Ok(())
    }

    pub fn outstanding(&self) -> usize {
        self.outstanding.len()
    }

    /// The next answer or failure, unless none is outstanding, or none comes by `until`.
    pub fn next(&mut self, until: Option<Instant>) -> Result<Option<Answer>, Cancelled> {
        while let Some((&server, first)) =
            self.outstanding.iter().min_by_key(|(_, one)| one.deadline)
        {
            self.interruption.check()?;
            let end = until.map_or(first.deadline, |until| until.min(first.deadline));
            let wait = end.saturating_duration_since(Instant::now());
            match self.answers.recv_timeout(wait.min(Cancel::TICK)) {
                Ok(answer) if self.outstanding.contains_key(&answer.0) => {
                    self.outstanding.remove(&answer.0);
                    return Ok(Some(answer));
                }
                // It is from a request that has been given up.
                Ok(_) => {}
                Err(_) if wait > Cancel::TICK => {}
                Err(_) if end < first.deadline => break,
                Err(_) => {
                    // A trickle could keep its thread reading for ever.
                    first.remote.disconnect();
                    let failure = Failure::Silent(first.started.elapsed());
                    self.outstanding.remove(&server);
                    return Ok(Some((server, Err(failure))));
                }
            }
        }
        Ok(None)
    }

    pub fn into_accounts(mut self) -> Vec<(usize, String)> {
        std::mem::take(&mut self.accounts).into_iter().collect()
    }
}

impl Drop for Requests {
    fn drop(&mut self) {
        self.cancel.cancel();
    }
}

/// Tries again when a busy server says to, and once more where a connection fails, since one that
/// was kept open may just have been closed.
fn with_retries(
    until: Instant,
    cancel: &Cancel,
    request: impl Fn() -> Result<Document, Failure>,
) -> Result<Document, Failure> {
    const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
    let mut has_reconnected = false;
    loop {
        let answer = request();
        let pause = match &answer {
            Err(Failure::Refused(Refusal::Busy { retry_after })) => {
                SHORTEST_PAUSE.max(*retry_after)
            }
            Err(Failure::Unreachable(_)) if !has_reconnected => {
                has_reconnected = true;
                SHORTEST_PAUSE
            }
            _ => return answer,
        };
        if pause > until.saturating_duration_since(Instant::now()) {
            return answer;
        }
        thread::sleep(pause);
        if cancel.is_cancelled() {
            return answer;
        }
    }
}
