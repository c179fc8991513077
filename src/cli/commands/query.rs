//! `privmul query`

use std::path::PathBuf;

use anyhow::Result;
use privmul::{Message, Options, Progress, Queries};

use crate::cli::fs::{self, Access, Destination, OrExplain, Output};
use crate::cli::{Console, QueryFlags, usage};

const EXAMPLES: &str = r"Examples:
  # Your own matrix, hidden from any single server
  privmul query --library lib --pick logistic --matrix patients.csv \
    --check --ticket t -o q

  # Two stored matrices, with both picks hidden
  privmul query --library lib --pick ridge --left-library wards-lib \
    --left-pick east --check --ticket t -o q

  # Two files of a library stored with --bytes
  privmul query --library docs --fetch --pick a.pdf --pick b.pdf --check \
    --ticket t -o q

  # With a dozen servers: two may collude, one may lie, and the split is chosen
  privmul query --library lib --pick 1 --matrix a.npy --collude 2 --liars 1 \
    --check --split auto --ticket t -o q";

/// Mask a matrix and a pick into one query for each server
///
/// Writes the ticket, which is secret and which decode needs, and then a query for each server:
/// DIR/server-1.query and so on. Send each server its own query and no other: whoever sees more of them than
/// the collusion level may learn the secrets. Every server sees how many rows the matrix has.
///
/// Give --check unless you mean to recompute the shares by hand: without it, exactly enough
/// responses cannot be checked. The strategy defaults to compact, or to lean with --fetch, and the
/// split to 1x1.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Write the ticket here
    #[arg(long, value_name = "FILE")]
    ticket: PathBuf,
    /// The folder for the queries, or - for all of them on standard output
    #[arg(short, long, value_name = "DIR|-")]
    output: PathBuf,
    #[command(flatten)]
    query: QueryFlags,
    /// Keep only as many servers in reserve as it takes to notice --liars, for decode --detect-only
    #[arg(long, help_heading = "Privacy and faults")]
    detect_only: bool,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        if fs::is_standard_output(&self.ticket) {
            return usage("the ticket is secret and is read again later; give --ticket a file");
        }
        fs::refuse_binary(&self.output)?;
        let options = self.query.options(Options::default().detect_only(self.detect_only))?;
        let setup = self.query.open(options, console)?;
        self.save(&setup.queries(console)?, console)
    }

    /// Writes the ticket, and the queries into a folder or, for `-`, to standard output. The ticket
    /// is in place before any query is.
    fn save(&self, queries: &Queries, console: &Console) -> Result<()> {
        let is_stream = fs::is_standard(&self.output);
        if !is_stream {
            fs::create_secret_folder(&self.output)?;
        }
        let mut ticket = Output::create(&self.ticket, Access::Secret)?;
        queries.ticket().write_to(&mut ticket)?;
        console.stage("sharing", queries.ticket().servers() * queries.elements());
        if is_stream {
            self.write_stream(ticket, queries, console)
        } else {
            self.write_folder(ticket, queries, console)
        }
    }

    /// One query after the other.
    fn write_stream(&self, ticket: Output, queries: &Queries, console: &Console) -> Result<()> {
        let mut out = Output::create(&self.output, Access::Secret)?;
        ticket.commit()?;
        for server in 1..=queries.ticket().servers() {
            queries.write([(server, &mut out)], console)?;
        }
        Ok(out.commit()?)
    }

    /// A file for each server, all side by side.
    fn write_folder(&self, ticket: Output, queries: &Queries, console: &Console) -> Result<()> {
        let servers = queries.ticket().servers();
        let path = |server: usize| self.output.join(format!("server-{server}.query"));
        // An earlier query for more servers would otherwise leave some of its shares behind.
        let stale: Vec<PathBuf> =
            (servers + 1..).map(path).take_while(|path| path.is_file()).collect();
        for path in &stale {
            fs::check_output(path)?;
        }

        let open = |server| Destination::claim(&path(server))?.open(Access::Secret, servers);
        let mut outputs: Vec<Output> = (1..=servers).map(open).collect::<Result<_, _>>()?;
        let mut to_commit = Vec::new();
        // A FIFO's reader sees its query at once; a file is seen only when it is committed.
        if outputs.iter().any(Output::is_stream) {
            ticket.commit()?;
        } else {
            to_commit.push(ticket);
        }
        queries.write((1..).zip(&mut outputs), console)?;
        to_commit.extend(outputs);
        Output::commit_all(to_commit)?;

        for path in &stale {
            std::fs::remove_file(path).or_explain("remove", path)?;
        }
        Ok(())
    }
}
