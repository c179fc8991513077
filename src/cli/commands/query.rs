//! `privmul query`

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::cli::console::Console;
use crate::cli::options::Asking;
use crate::cli::{CommandError, fs};

const EXAMPLES: &str = r"Examples:
  # Your own matrix, hidden from any single server
  privmul query --library lib --pick logistic --matrix patients.csv \
    --ticket t -o q

  # Two stored matrices, with both picks hidden
  privmul query --library lib --pick ridge --left-library wards-lib \
    --left-pick east --ticket t -o q

  # With a dozen servers: two may collude, one may lie, and the split is chosen
  privmul query --library lib --pick 1 --matrix a.npy --collude 2 --liars 1 \
    --split auto --ticket t -o q";

/// Mask a matrix and a pick into one query for each server
///
/// Writes the ticket, which is secret and which decode needs, and then DIR/server-1.query to
/// DIR/server-N.query. Send each server its own query and no other: whoever sees more of them than
/// the collusion level may learn the secrets. Every server sees how many rows the matrix has.
///
/// The strategy defaults to compact and the split to 1x1.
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
    asking: Asking,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        if fs::is_standard_output(&self.ticket) {
            bail!(CommandError::Usage(
                "the ticket is secret and is read again later; give --ticket a file".into()
            ));
        }
        fs::refuse_binary(&self.output)?;
        let request = self.asking.request()?;
        request.prepare(console)?.save(&self.ticket, &self.output, &request.inputs(), console)
    }
}
