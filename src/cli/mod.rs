//! The command line: one thin file a subcommand. Only this module prints or draws progress.

mod answering;
mod asking;
mod changes;
mod commands;
pub mod console;
mod corpus;
mod delivery;
pub mod fs;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod help;
mod in_flight;
mod index_update;
mod indexing;
mod inputs;
mod intake;
mod key;
mod library_file;
mod library_source;
mod listening;
pub mod matrix_io;
#[cfg(feature = "mpi")]
mod mpi;
mod options;
mod process;
mod query_log;
mod questions;
pub mod render;
mod search_session;
mod shard_files;
mod storing;
mod values;

use std::process::ExitCode;

use anyhow::{Result, anyhow};
use clap::{Parser, Subcommand};
use privmul::{Error, ErrorKind};

use asking::QueryFlags;
use console::{Console, print};
use delivery::Delivery;
use fs::{Access, BlockingIo, Destination, Input, Output};
use inputs::Inputs;
use intake::{Rejects, Unusable};
use key::KeyFlag;
use library_file::LibraryFile;
use matrix_io::{Format, ReadOptions, Source, Vector};
use options::{Decoding, Protection, ReadingFlags};
use render::describe;

const EXAMPLES: &str = r"Examples:
  # Store a library on eight servers, any two of which can restore it
  privmul store models/*.csv -n 8 -k 2 -o lib

  # Multiply a secret matrix by one of its matrices, in one pipe
  privmul query --library lib --pick logistic --matrix patients.csv \
    --check --ticket t -o - |
    privmul serve-compute lib/*.shard | privmul decode --ticket t

  # The same across real servers
  privmul run --library lib --pick logistic --matrix patients.csv \
    --servers servers.txt";

/// Private matrix multiplication from Reed-Solomon coded storage
///
/// A library of public matrices is coded into one shard for each server. A client multiplies its
/// own secret matrix, or one from a second library, by the library matrix of its choice. Colluding
/// servers, up to a stated number, learn nothing of the matrix or the choice. With spare
/// servers, slow, dead and lying ones are survived.
///
/// Data goes to standard output and all else to standard error. A file named - is standard input
/// or output.
#[derive(Parser)]
#[command(name = "privmul", version, after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print only warnings and errors, and draw no progress
    #[arg(short, long, global = true, help_heading = "Global options")]
    quiet: bool,
    /// Use this many threads [default: one for each core]
    #[arg(long, global = true, value_name = "COUNT", value_parser = values::count(1..=4096))]
    #[arg(help_heading = "Global options")]
    threads: Option<usize>,
}

#[derive(Subcommand)]
enum Command {
    Store(commands::store::Args),
    Update(commands::update::Args),
    Query(commands::query::Args),
    ServeCompute(commands::serve::Args),
    Merge(commands::merge::Args),
    Decode(commands::decode::Args),
    Run(commands::run::Args),
    Index(commands::index::Args),
    Search(commands::search::Args),
    Plan(commands::plan::Args),
    Precompute(commands::precompute::Args),
    Restore(commands::restore::Args),
    Repair(commands::repair::Args),
    Audit(commands::audit::Args),
    Inspect(commands::inspect::Args),
    Pack(commands::pack::Args),
    Explain(commands::explain::Args),
    Generate(commands::generate::Args),
}

pub fn main() -> ExitCode {
    fs::catch_lack_of_memory();
    let cli = help::parse();
    let console = Console::new(cli.quiet);
    let outcome = execute(cli, &console);
    console.finish();
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // A reader may take only the start of an output, as long as no other output is lost by that.
    if fs::is_closed_pipe(&error) && fs::unfinished_outputs() <= 1 {
        return ExitCode::SUCCESS;
    }
    console.error(&describe(&error));
    ExitCode::from(exit_status(&error))
}

/// The command line's own failures that have an exit status other than 1.
#[derive(Debug, thiserror::Error)]
pub enum CommandError {
    /// Flags that do not go together.
    #[error("{0}")]
    Usage(String),
    /// Too few usable responses.
    #[error("{0}")]
    TooFew(String),
    /// Responses contradict each other beyond repair, or an audit found a fault.
    #[error("{0}")]
    Contradiction(String),
}

/// Refuses flags that do not go together.
fn usage<T>(text: impl Into<String>) -> Result<T> {
    Err(CommandError::Usage(text.into()).into())
}

fn exit_status(error: &anyhow::Error) -> u8 {
    match (error.downcast_ref(), error.downcast_ref().map(Error::kind)) {
        (Some(CommandError::Usage(_)), _) => 2,
        (Some(CommandError::TooFew(_)), _) => 3,
        (Some(CommandError::Contradiction(_)), _) => 4,
        (_, Some(ErrorKind::Recovery(error))) => 3 + u8::from(error.is_contradiction()),
        _ => 1,
    }
}

fn execute(cli: Cli, console: &Console) -> Result<()> {
    privmul::kernel_name()?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(cli.threads.unwrap_or(0));
    let remedy = "give fewer with --threads, or raise the limits";
    pool.build_global().map_err(|error| anyhow!("cannot start threads: {error}; {remedy}"))?;
    // On a thread of the pool, a parallel step costs no hand-over. Commands that wait for threads
    // of their own must leave the pool free for those.
    let in_pool = |run: &(dyn Fn() -> Result<()> + Sync)| rayon::scope(|_| run());
    match cli.command {
        Command::Store(args) => in_pool(&|| args.run(console)),
        Command::Update(args) => in_pool(&|| args.run(console)),
        Command::Index(args) => in_pool(&|| args.run(console)),
        Command::Query(args) => in_pool(&|| args.run(console)),
        Command::Precompute(args) => in_pool(&|| args.run(console)),
        Command::Restore(args) => in_pool(&|| args.run(console)),
        Command::Repair(args) => in_pool(&|| args.run(console)),
        Command::Audit(args) => in_pool(&|| args.run(console)),
        Command::ServeCompute(args) => args.run(console),
        Command::Merge(args) => args.run(),
        Command::Decode(args) => args.run(console),
        Command::Run(args) => args.run(console),
        Command::Search(args) => args.run(console),
        Command::Plan(args) => args.run(console),
        Command::Inspect(args) => args.run(console),
        Command::Pack(args) => args.run(),
        Command::Explain(args) => args.run(),
        Command::Generate(args) => args.run(console),
    }
}
