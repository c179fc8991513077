//! `privmul decode`

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::process::gather;
use crate::cli::{Console, Decoding, fs};

const EXAMPLES: &str = "\
Examples:
  # Cross-check all the responses, and write the product
  privmul decode --ticket t *.response -o scores.csv

  # See who lied
  privmul decode --ticket t *.response -o scores.npy --report report.json

  # Do not wait for slow servers
  privmul decode --ticket t --fastest fifos/* -o scores.csv";

/// Turn responses into the product
///
/// Any P responses give the product, in any order. Of R responses, up to (R-P)/2 wrong ones are
/// corrected and their servers named. With c corrected, the product is right unless more than
/// R-P-c servers lied; with exactly P, nothing can be checked.
///
/// A query made with --check is also proof against as many liars as its collusion level, from any P
/// responses; where the check fails, further responses single out the liars. A query made with
/// --liars E gives a product only if it is proof against E.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The ticket that query wrote
    #[arg(long, value_name = "FILE")]
    ticket: PathBuf,
    /// Files, FIFOs or -, each with any number of responses
    #[arg(value_name = "RESPONSE", default_value = "-")]
    responses: Vec<PathBuf>,
    /// End as soon as enough responses agree, without waiting for the other inputs
    #[arg(long)]
    fastest: bool,
    #[command(flatten)]
    decoding: Decoding,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        // Some may never be opened, or not exist yet.
        self.responses.iter().chain([&self.ticket]).try_for_each(|path| fs::claim_input(path))?;
        let delivery = self.decoding.delivery(console)?;
        gather(&self.ticket, &self.responses, self.fastest, &delivery)
    }
}
