//! The command line: one thin file a subcommand. Only this module prints or draws progress.

mod audit;
mod console;
mod decode;
mod explain;
mod generate;
mod inspect;
mod manual;
mod options;
mod pack;
mod plan;
mod precompute;
mod query;
mod repair;
mod restore;
mod run;
mod serve;
mod store;
mod values;

use std::process::ExitCode;

use anyhow::{Result, anyhow};
use clap::{Parser, Subcommand};

use crate::kernel::Isa;
use crate::phase::{CommandError, Watcher};
use console::Console;

const EXAMPLES: &str = r"Examples:
  # Store a library on eight servers, any two of which can restore it
  privmul store models/*.csv -n 8 -k 2 -o lib

  # Multiply a secret matrix by one of its matrices, in one pipe
  privmul query --library lib --pick logistic --matrix patients.csv \
    --ticket t -o - |
    privmul serve-compute lib/*.shard | privmul decode --ticket t

  # The same across real servers
  privmul run --library lib --pick logistic --matrix patients.csv \
    --servers servers.txt";

/// Private matrix multiplication from Reed-Solomon coded storage
///
/// A library of public matrices is coded into one shard for each server. A client multiplies its
/// own secret matrix, or one from a second library, by the library matrix of its choice. Colluding
/// servers, up to a stated number, learn nothing of the matrix or the choice. Slow, dead and lying
/// servers are survived.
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
    Store(store::Args),
    Query(query::Args),
    ServeCompute(serve::Args),
    Decode(decode::Args),
    Run(run::Args),
    Plan(plan::Args),
    Precompute(precompute::Args),
    Restore(restore::Args),
    Repair(repair::Args),
    Audit(audit::Args),
    Inspect(inspect::Args),
    Pack(pack::Args),
    Explain(explain::Args),
    Generate(generate::Args),
}

/// Runs the `privmul` command. This is for the binary, and is no part of the API.
pub fn command_line() -> ExitCode {
    let cli = Cli::parse();
    let console = Console::new(cli.quiet);
    let outcome = execute(cli, &console);
    console.finish();
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    if crate::files::is_closed_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    console.error(&format!("{error:#}"));
    ExitCode::from(match error.downcast_ref() {
        None => 1,
        Some(CommandError::Usage(_)) => 2,
        Some(CommandError::TooFew(_)) => 3,
        Some(CommandError::Contradiction(_)) => 4,
    })
}

fn execute(cli: Cli, console: &Console) -> Result<()> {
    Isa::chosen()?;
    rayon::ThreadPoolBuilder::new().num_threads(cli.threads.unwrap_or(0)).build_global().map_err(
        |error| {
            anyhow!("cannot start threads: {error}; give fewer with --threads, or raise the limits")
        },
    )?;
    match cli.command {
        // On a thread of the pool, a parallel step too small to split costs no hand-over. Commands
        // that wait for threads of their own must leave the pool free for those.
        Command::Store(args) => rayon::scope(|_| args.run(console)),
        Command::Query(args) => rayon::scope(|_| args.run(console)),
        Command::ServeCompute(args) => rayon::scope(|_| args.run(console)),
        Command::Precompute(args) => rayon::scope(|_| args.run(console)),
        Command::Restore(args) => rayon::scope(|_| args.run(console)),
        Command::Repair(args) => rayon::scope(|_| args.run(console)),
        Command::Audit(args) => rayon::scope(|_| args.run(console)),
        Command::Decode(args) => args.run(console),
        Command::Run(args) => args.run(console),
        Command::Plan(args) => args.run(console),
        Command::Inspect(args) => args.run(),
        Command::Pack(args) => args.run(),
        Command::Explain(args) => args.run(),
        Command::Generate(args) => args.run(),
    }
}
