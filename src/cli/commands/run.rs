//! `privmul run`

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::Result;
use privmul::http::Directory;
use privmul::session::SessionOptions;
use privmul::{Library, Options};
use serde::Serialize;

use crate::cli::library_source::{LibrarySource, VersionFlags};
use crate::cli::process::{Log, ServerFlags, ServerOutcome, Servers};
use crate::cli::{Console, Decoding, QueryFlags, values};

const EXAMPLES: &str = r"Examples:
  # The servers give the library's manifest too
  privmul run --server https://a.example --server https://b.example \
    --server https://c.example --pick logistic --matrix patients.csv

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
/// Streams each server its own query, decodes as soon as enough responses agree, and hangs up on the
/// others. No share touches the disk.
///
/// The hidden check is on. It catches any liars within the collusion level, except with
/// probability 2^-40. Where it fails, further responses are taken; with none left, the status is 4.
///
/// A line of the servers file is a server's number, and then its URL or a shell command that takes the
/// query on standard input and gives the response on standard output. Lines that start with # are
/// comments. A URL may have user:password@, for basic authentication.
///
/// Without --library, the servers behind URLs are asked for it. A version counts only if more of them
/// list it than may collude or lie. If they drop it meanwhile, the query is asked of the next.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("library", |arg| {
    let help = "The library's folder, or its library.json [default: ask the servers]";
    arg.required(false).required_unless_present_any(["urls", "servers"]).help(help)
}))]
pub struct Args {
    #[command(flatten)]
    servers: ServerFlags,
    #[command(flatten)]
    version: VersionFlags,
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
    query: QueryFlags,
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
        let started = Instant::now();
        let defaults = Options::default().check(true).detect_only(self.decoding.detect_only);
        let options = self.query.options(defaults)?;
        let responses_needed = |library: &Library| self.query.responses_needed(library, options);
        let mut source = None;
        let mut asked_servers = None;
        let mut setup = if self.query.library.is_some() {
            self.query.open(options, console)?
        } else {
            let list = asked_servers.insert(self.servers.for_any_library(console)?);
            let key = self.query.key.read(console)?;
            let new = LibrarySource::new(&self.version, list, key, options, self.timeout, console)?;
            let file = source.insert(new).first_version(&responses_needed)?;
            list.require_within(&file)?;
            self.query.with_library(file, options)?
        };
        setup.is_served_here = !self.servers.are_given();
        let mut delivery = self.decoding.delivery(console)?;
        let list = match asked_servers {
            Some(list) => list,
            None => self.servers.for_library(&setup.right, setup.left.as_ref(), console)?,
        };

        let mut servers = Servers::new(list, self.session_options(), console);
        let mut versions = 1;
        let (ticket, verdict) = loop {
            let queries = within(self.timeout, console, || setup.queries(console))?;
            let ticket = queries.ticket().clone();
            if versions == 1 {
                delivery.prepare_for(&ticket)?;
            }
            servers.require(ticket.quorum(), queries.servers_needed())?;
            let verdict = servers.ask(queries, started)?;

            let may_move_on = servers.may_be_outdated() && versions < Directory::MOST_VERSIONS;
            let source = source.as_ref().filter(|_| may_move_on);
            match source.and_then(|source| source.next_version(ticket.library(), &responses_needed))
            {
                Some(next) => setup.right = next,
                None => break (ticket, verdict),
            }
            versions += 1;
        };
        let logs = servers.logs();
        // Without a verdict, the error tells of every server.
        if verdict.is_ok() {
            self.tell_of_servers(&logs, console);
        }
        let timings = Timings { seconds: started.elapsed().as_secs_f64(), servers: logs };
        delivery.deliver(&ticket, Vec::new(), &servers.rejects, verdict, timings)
    }

    fn session_options(&self) -> SessionOptions {
        let mut options = SessionOptions::default();
        options.timeout = self.timeout;
        options.wait_for_all = self.wait_all;
        options.detect_only = self.decoding.detect_only;
        options.keep_open = false;
        options
    }

    /// Warns of the servers that failed, and with --wait-all tells of all the others too.
    fn tell_of_servers(&self, logs: &[Log], console: &Console) {
        for log in logs {
            if self.wait_all && log.outcome == ServerOutcome::Answered {
                console.note(&log.to_string());
            } else if self.wait_all || log.outcome == ServerOutcome::Failed {
                console.warn(&log.to_string());
            }
        }
    }
}

/// Ends the process if `work` outlasts the timeout, as reading a matrix from a pipe may. It is for
/// work that leaves nothing to clean up.
fn within<T>(timeout: Option<Duration>, console: &Console, work: impl FnOnce() -> T) -> T {
    let Some(timeout) = timeout else { return work() };
    std::thread::scope(|scope| {
        let (_working, done) = mpsc::channel::<()>();
        // Without a thread, only the servers are held to the timeout.
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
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
