//! `privmul run`

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use crate::Options;
use crate::cli::process::{Clock, ask_servers, local_servers, read_server_list};
use crate::cli::{Asking, CommandError, Console, Decoding, values};
use crate::display::counted;

const EXAMPLES: &str = r"Examples:
  # servers.txt has lines such as: 3 ssh clinic-c
  privmul run --servers servers.txt --library lib --pick logistic \
    --matrix patients.csv -o scores.csv

  # Survive a liar, give up after a minute, and keep a report
  privmul run --servers servers.txt --library lib --pick 1 --matrix a.npy \
    --liars 1 --timeout 60 --report r.json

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
    /// Accepted as decode takes it; run always decodes from the fastest
    #[arg(long, hide = true)]
    fastest: bool,
    #[command(flatten)]
    asking: Asking,
    #[command(flatten)]
    decoding: Decoding,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let defaults = Options::default().check(true).detect_only(self.decoding.detect_only);
        let (started, inquiry) = (Instant::now(), self.asking.open(defaults)?);
        let mut delivery = self.decoding.delivery(console)?;
        let server_list = match &self.servers {
            Some(path) => read_server_list(path, inquiry.right.library.servers(), console)?,
            None => local_servers(&inquiry, console)?,
        };
        let (queries, wanted) = within(self.timeout, console, || inquiry.queries(console))?;
        delivery.suit(queries.ticket())?;
        let (listed, needed) = (server_list.len(), queries.ticket().quorum());
        if let Some(path) = self.servers.as_ref().filter(|_| listed < needed) {
            let (path, more, listed) = (path.display(), needed - listed, counted(listed, "server"));
            let lack = format!("{path} lists {listed}, but {needed} responses are needed");
            bail!(CommandError::TooFew(format!("{lack}; add {more} more")));
        }

        if listed < wanted {
            console.warn(&format!(
                "only {listed} servers are listed, and surviving the --liars and --stragglers \
                 takes {wanted}"
            ));
        }
        ask_servers(queries, server_list, Clock { started, timeout: self.timeout }, &delivery)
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
