//! `privmul run`

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::Serialize;

use crate::Options;
use crate::cli::process::{Fleet, Log, ServerOutcome, Waiting, require_enough, server_list};
use crate::cli::{Asking, Console, Decoding, values};

const EXAMPLES: &str = r"Examples:
  # servers.txt has lines such as: 3 ssh clinic-c
  privmul run --servers servers.txt --library lib --pick logistic \
    --matrix patients.csv -o scores.csv

  # Survive a liar, give up after a minute, and keep a report
  privmul run --servers servers.txt --library lib --pick 1 --matrix a.npy \
    --liars 1 --timeout 60 --report r.json

  # Which servers are sound, and how fast?
  privmul run --servers servers.txt --library lib --pick 1 --matrix a.npy \
    --wait-all --timeout 20 -o /dev/null

  # Retrieve a file, and hide which
  privmul run --servers servers.txt --library docs --fetch --pick a.pdf -o a.pdf

  # Try it on this machine, with no privacy
  privmul run --library lib --pick logistic --matrix patients.csv";

/// Do a whole query: ask the servers, and decode
///
/// Starts every server's command, streams it its own query, decodes as soon as enough responses
/// agree, and ends the other commands. No share touches the disk.
///
/// The hidden check is on. It catches any liars within the collusion level, but for a chance of at
/// most 2^-40. Where it fails, further responses are taken; with none left, the status is 4.
///
/// A line of the servers file is a server's number and a shell command that takes the query on
/// standard input and gives the response on standard output. Lines that start with # are comments.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The servers file [default: serve the library's shards here, with no privacy]
    #[arg(long, value_name = "FILE")]
    servers: Option<PathBuf>,
    /// Give up if too few responses agree this long after the start
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    timeout: Option<Duration>,
    /// Hear from every server, up to --timeout, and report on each: a health check
    #[arg(long)]
    wait_all: bool,
    /// Accepted as decode takes it; run always decodes from the fastest
    #[arg(long, hide = true)]
    fastest: bool,
    #[command(flatten)]
    asking: Asking,
    #[command(flatten)]
    decoding: Decoding,
}

/// What `--report` adds.
#[derive(Serialize)]
struct Timings {
    seconds: f64,
    servers: Vec<Log>,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let defaults = Options::default().check(true).detect_only(self.decoding.detect_only);
        let (started, inquiry) = (Instant::now(), self.asking.open(defaults)?);
        let mut delivery = self.decoding.delivery(console)?;
        let list =
            server_list(self.servers.as_deref(), &inquiry.right, inquiry.left.as_ref(), console)?;
        let queries = within(self.timeout, console, || inquiry.queries(console))?;
        let wanted = queries.servers_needed();
        let queries = Arc::new(queries);
        let ticket = queries.ticket();
        delivery.suit(ticket)?;
        require_enough(self.servers.as_deref(), list.len(), [ticket.quorum(), wanted], console)?;

        let waiting = Waiting { timeout: self.timeout, for_all: self.wait_all, keeps_open: false };
        let mut fleet = Fleet::new(list, waiting, console);
        let mut responses = ticket.responses().detect_only(self.decoding.detect_only);
        let verdict = fleet.ask(&queries, &mut responses, started)?;
        let servers = fleet.end(verdict.is_ok());
        for log in servers.iter().filter(|_| verdict.is_ok()) {
            match log.outcome {
                ServerOutcome::Answered if self.wait_all => console.note(&log.to_string()),
                outcome if self.wait_all || outcome == ServerOutcome::Failed => {
                    console.warn(&log.to_string())
                }
                _ => {}
            }
        }
        let verdict = verdict.map_err(|error| fleet.failure(error, ticket, &servers));
        let timings = Timings { seconds: started.elapsed().as_secs_f64(), servers };
        delivery.deliver(ticket, responses.equivocators(), &fleet.rejects, verdict, timings)
    }
}

/// Ends the process if `work` outlasts the timeout, as reading a matrix from a pipe may. It is for
/// work that leaves nothing to clean up.
fn within<T>(timeout: Option<Duration>, console: &Console, work: impl FnOnce() -> T) -> T {
    let Some(timeout) = timeout else { return work() };
    std::thread::scope(|scope| {
        let (_working, done) = mpsc::channel::<()>();
        scope.spawn(move || {
            if done.recv_timeout(timeout) == Err(RecvTimeoutError::Timeout) {
                console.finish();
                let cause = "timed out while reading the matrix, before any server was asked";
                console.error(&format!("{cause}; raise --timeout"));
                std::process::exit(3);
            }
        });
        work()
    })
}
