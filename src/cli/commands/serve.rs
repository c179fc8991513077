//! `privmul serve-compute`

use std::io;
use std::path::PathBuf;

use anyhow::{Result, bail};
use privmul::{Error, FileProblem, Holdings, Limit, Served, Server, ShardFolder, StreamHooks};

use crate::cli::fs::{self, Access, Output};
use crate::cli::in_flight::InFlight;
use crate::cli::query_log::QueryLog;
use crate::cli::render::{remedy, with_remedy};
use crate::cli::values::quantity;
use crate::cli::{Console, usage};

const EXAMPLES: &str = r"Examples:
  # One server answers its query
  privmul serve-compute lib/server-3.shard < q/server-3.query > 3.response

  # With two libraries, give both of the server's shards
  privmul serve-compute lib/server-3.shard wards-lib/server-3.shard \
    --query q/server-3.query -o 3.response

  # Every version in a folder, for strangers, with a log and lower limits
  privmul serve-compute /srv/privmul --log queries.log --max-query-bytes 64Mi \
    --max-response-bytes 64Mi --max-work 100G";

/// Answer queries from a server's shards
///
/// Reads a stream of queries, and answers each one that the shards suffice for as soon as it has
/// arrived. It fails if it can answer none, and stops at a query that is malformed or past a limit.
///
/// A folder gives every file in it that is named *.shard or *.table. Before each query, files that
/// are new or have changed are opened, and those that have left a folder are dropped.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Shards, tables from precompute, or folders of them
    #[arg(value_name = "SHARD", required = true)]
    shards: Vec<PathBuf>,
    /// Read the queries from here
    #[arg(long, value_name = "FILE", default_value = "-")]
    query: PathBuf,
    /// Write the responses here
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// Append a line of JSON for each query: its time, library, sizes and outcome
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits on one query")]
struct LimitFlags {
    /// The most bytes in a query's header
    #[arg(long, value_name = "BYTES", default_value = "128Ki", value_parser = quantity)]
    max_header_bytes: f64,
    /// The most rows or columns in either factor
    #[arg(long, value_name = "COUNT", default_value = "4Gi", value_parser = quantity)]
    max_dimension: f64,
    /// The most servers that a query may be shared among
    #[arg(long, value_name = "COUNT", default_value = "4096", value_parser = quantity)]
    max_servers: f64,
    /// The most bytes in a query
    #[arg(long, value_name = "BYTES", default_value = "16Gi", value_parser = quantity)]
    max_query_bytes: f64,
    /// The most bytes of values in a response
    #[arg(long, value_name = "BYTES", default_value = "16Gi", value_parser = quantity)]
    max_response_bytes: f64,
    /// The most multiply-adds
    #[arg(long, value_name = "COUNT", default_value = "100T", value_parser = quantity)]
    max_work: f64,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        fs::refuse_binary(&self.output)?;

        if self.log.as_deref().is_some_and(fs::is_standard) {
            return usage("--log takes a file; for standard error, give /dev/stderr");
        }
        let shards =
            ShardFolder::open_with(&self.shards, fs::frames, |problem| warn(&problem, console))?;
        let flags = &self.limits;
        let server = Server::new([])
            .with_progress(console)
            .with_limit(Limit::HeaderBytes, flags.max_header_bytes as u128)
            .with_limit(Limit::Dimension, flags.max_dimension as u128)
            .with_limit(Limit::Servers, flags.max_servers as u128)
            .with_limit(Limit::QueryBytes, flags.max_query_bytes as u128)
            .with_limit(Limit::ResponseBytes, flags.max_response_bytes as u128)
            .with_limit(Limit::Work, flags.max_work as u128);
        let queries = fs::frames(&self.query)?;
        let mut out = Output::create(&self.output, Access::Secret)?;
        let log = self.log.as_deref().map(QueryLog::new).transpose()?;
        let state_of_log = log.as_ref().map_or(Ok(()), QueryLog::check);

        let mut hooks = Hooks {
            shards,
            in_flight: InFlight::new(log),
            is_log_failing: false,
            would_fit_if_smaller: false,
            reads_stdin: fs::is_standard(&self.query),
            console,
        };
        hooks.tell_of_log(state_of_log);
        if fs::is_standard_output(&self.output) {
            hooks.in_flight.stop_without_reader();
        }
        match server.serve_with(queries, &mut out, &mut hooks) {
            Ok(()) => Ok(out.commit()?),
            Err(error) if hooks.would_fit_if_smaller => bail!(
                "{error}; send fewer rows or picks at a time (a hidden check adds some, unless \
                 --no-check); {}",
                remedy(error.kind()).unwrap_or_default()
            ),
            Err(error) => Err(error.into()),
        }
    }
}

fn warn(problem: &FileProblem, console: &Console) {
    let context = if problem.has_changed { "a file changed while it was in use: " } else { "" };
    console.warn(&format!("{context}{}", with_remedy(&problem.error)));
}

/// What the command does around each query.
struct Hooks<'a> {
    shards: ShardFolder,
    in_flight: InFlight,
    is_log_failing: bool,
    /// Of the latest query.
    would_fit_if_smaller: bool,
    reads_stdin: bool,
    console: &'a Console,
}

impl Hooks<'_> {
    /// A log that cannot be written costs no client its answer, and gets one warning until it works.
    fn tell_of_log(&mut self, outcome: io::Result<()>) {
        if let Err(error) = &outcome
            && !self.is_log_failing
        {
            self.console.warn(&format!("{error}; queries are answered, but not logged"));
        }
        self.is_log_failing = outcome.is_err();
    }
}

impl StreamHooks for Hooks<'_> {
    fn skipped(&mut self, error: Error) {
        self.console.warn(&with_remedy(&error));
    }

    fn holdings(&mut self) -> Option<Holdings> {
        for problem in self.shards.refresh() {
            warn(&problem, self.console);
        }
        Some(self.shards.holdings())
    }

    fn is_idle(&self) -> bool {
        self.reads_stdin && fs::is_input_idle()
    }

    fn arrived(&mut self, if_cancelled: &Served) {
        self.in_flight.begin(if_cancelled);
    }

    fn served(&mut self, served: &Served) {
        self.would_fit_if_smaller = served.would_fit_if_smaller;
        let logged = self.in_flight.end(served);
        self.tell_of_log(logged);
    }
}
