//! `privmul serve-compute`

use std::path::PathBuf;

use anyhow::{Result, bail};
use privmul::{Error, Holdings, Limit, Served, Server, ShardFolder, Slice, StreamHooks};

use crate::cli::fs::{self, Access, Output};
use crate::cli::in_flight::InFlight;
use crate::cli::listening::ListenFlags;
use crate::cli::query_log::QueryLog;
use crate::cli::render::{remedy, with_remedy};
use crate::cli::shard_files::warn_of_file;
use crate::cli::values::quantity;
use crate::cli::{Console, usage};

const EXAMPLES: &str = r"Examples:
  # One server answers its query
  privmul serve-compute lib/server-3.shard < q/server-3.query > 3.response

  # With two libraries, give both of the server's shards
  privmul serve-compute lib/server-3.shard wards-lib/server-3.shard \
    --query q/server-3.query -o 3.response

  # Every version in a folder, over HTTP, for a proxy that adds TLS
  privmul serve-compute /srv/privmul --listen 127.0.0.1:8080 --log queries.log

  # The same over four machines, each of which keeps a quarter in memory
  mpirun --host a,b,c,d --bind-to none privmul serve-compute /srv/privmul \
    --mpi --listen 127.0.0.1:8080";

/// Answer queries from a server's shards
///
/// Reads a stream of queries, and answers each one that the shards suffice for as soon as it has
/// arrived. It fails if it can answer none, and stops at a query that is malformed or past a limit.
///
/// A folder gives every file in it that is named *.shard or *.table. Before each query, files that
/// are new or have changed are opened, and those that have left a folder are dropped.
///
/// With --listen it answers HTTP requests instead, and prints its URL when it is ready. Queries that
/// wait together share a pass over the shard. SIGTERM or Ctrl-C ends it once the accepted queries
/// are answered, and a second one at once.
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
    /// Answer over plain HTTP at this address; port 0 takes a free one
    #[arg(long, value_name = "HOST:PORT", conflicts_with_all = ["query", "output"])]
    listen: Option<String>,
    /// Answer from only this one of M equal runs of each shard; merge adds the M answers up
    #[arg(long, value_name = "I/M", conflicts_with = "mpi")]
    slice: Option<Slice>,
    /// Under mpirun, be one server: each rank reads a slice, and rank 0 takes the queries
    #[arg(long)]
    mpi: bool,
    /// Append a line of JSON for each query: its time, library, sizes and outcome
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    listening: ListenFlags,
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
    /// The most bytes in a query [default: 16Gi, or 64Mi with --listen]
    #[arg(long, value_name = "BYTES", value_parser = quantity)]
    max_query_bytes: Option<f64>,
    /// The most bytes of values in a response [default: 16Gi, or 64Mi with --listen]
    #[arg(long, value_name = "BYTES", value_parser = quantity)]
    max_response_bytes: Option<f64>,
    /// The most multiply-adds [default: 100T, or 100G with --listen]
    #[arg(long, value_name = "COUNT", value_parser = quantity)]
    max_work: Option<f64>,
}

/// The limits whose defaults are higher for a pipe, whose client is known.
const PIPE_LIMITS: [(Limit, u128); 3] = [
    (Limit::QueryBytes, 16 << 30),
    (Limit::ResponseBytes, 16 << 30),
    (Limit::Work, 100_000_000_000_000),
];

impl LimitFlags {
    /// All that have a value. `defaults` are for those that have none of their own.
    fn to_vec(&self, defaults: &[(Limit, u128)]) -> Vec<(Limit, u128)> {
        let flags = [
            (Limit::HeaderBytes, Some(self.max_header_bytes)),
            (Limit::Dimension, Some(self.max_dimension)),
            (Limit::Servers, Some(self.max_servers)),
            (Limit::QueryBytes, self.max_query_bytes),
            (Limit::ResponseBytes, self.max_response_bytes),
            (Limit::Work, self.max_work),
        ];
        let with_value = |(limit, value): (Limit, Option<f64>)| match value {
            Some(most) => Some((limit, most as u128)),
            None => defaults.iter().copied().find(|(listed, _)| *listed == limit),
        };
        flags.into_iter().filter_map(with_value).collect()
    }
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        if self.mpi && !cfg!(feature = "mpi") {
            return usage(
                "this privmul was built without MPI; install libopenmpi-dev and libclang-dev, and then \
                 run `cargo install --path . --features mpi` in its source",
            );
        }
        // What `mpirun` gives a rank as its standard output looks like a terminal, wherever it leads.
        if self.listen.is_none() && !self.mpi {
            fs::refuse_binary(&self.output)?;
        }
        if self.log.as_deref().is_some_and(fs::is_standard) {
            return usage("--log takes a file; for standard error, give /dev/stderr");
        }
        let warn = |problem| warn_of_file(&problem, console);
        let shards = ShardFolder::open_with(&self.shards, fs::frames, warn)?;
        #[cfg(feature = "mpi")]
        if self.mpi {
            return crate::cli::mpi::run(shards, console, |shards| self.serve(shards, console));
        }
        match self.slice {
            Some(slice) => self.serve(shards.with_slice(slice), console),
            None => self.serve(shards, console),
        }
    }

    fn serve(&self, shards: ShardFolder, console: &Console) -> Result<()> {
        match &self.listen {
            Some(address) => {
                let log = self.open_log(console)?;
                self.listening.serve(address, shards, &self.limits.to_vec(&[]), log, console)
            }
            // On a thread of the pool, a parallel step costs no hand-over.
            None => rayon::scope(|_| self.serve_stream(shards, console)),
        }
    }

    fn open_log(&self, console: &Console) -> Result<Option<QueryLog>> {
        let Some(path) = &self.log else { return Ok(None) };
        let log = QueryLog::new(path)?;
        log.tell_of(log.check(), console);
        Ok(Some(log))
    }

    fn serve_stream(&self, shards: ShardFolder, console: &Console) -> Result<()> {
        let mut server = Server::new([]).with_progress(console);
        for (limit, most) in self.limits.to_vec(&PIPE_LIMITS) {
            server = server.with_limit(limit, most);
        }
        let queries = fs::frames(&self.query)?;
        let mut out = Output::create(&self.output, Access::Secret)?;
        let mut hooks = Hooks {
            shards,
            in_flight: InFlight::new(self.open_log(console)?),
            would_fit_if_smaller: false,
            reads_stdin: fs::is_standard(&self.query),
            console,
        };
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

/// What the command does around each query.
struct Hooks<'a> {
    shards: ShardFolder,
    in_flight: InFlight,
    /// Of the latest query.
    would_fit_if_smaller: bool,
    reads_stdin: bool,
    console: &'a Console,
}

impl StreamHooks for Hooks<'_> {
    fn skipped(&mut self, error: Error) {
        self.console.warn(&with_remedy(&error));
    }

    fn holdings(&mut self) -> Option<Holdings> {
        for problem in self.shards.refresh() {
            warn_of_file(&problem, self.console);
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
        self.in_flight.end(served, self.console);
    }
}
