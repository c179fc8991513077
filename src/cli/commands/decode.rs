//! `privmul decode`

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::cli::process::gather;
use crate::cli::{CommandError, Console, Decoding, KeyFlag, fs};

const EXAMPLES: &str = "\
Examples:
  # Cross-check all the responses, and write the product
  privmul decode --ticket t *.response -o scores.csv

  # Each row's best class
  privmul decode --ticket t responses/ --top 1

  # See who lied
  privmul decode --ticket t *.response -o scores.npy --report report.json

  # Do not wait for slow servers
  privmul decode --ticket t --fastest fifos/* -o scores.csv";

/// Turn responses into the product
///
/// query says how many responses are needed; any that many give the product, in any order. Each
/// spare response detects one liar, and two spares correct one and name its server. With no spare
/// and no hidden check, nothing is checked.
///
/// A query made with --check also catches as many liars as its collusion level, with no spare; where
/// the check fails, further responses single out the liars. A query made with --liars gives a product
/// only if that many liars could not have changed it.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The ticket that query wrote
    #[arg(long, value_name = "FILE")]
    ticket: PathBuf,
    /// Files, FIFOs or -, each with any number of responses; or folders of .response files
    #[arg(value_name = "RESPONSE", default_value = "-")]
    responses: Vec<PathBuf>,
    /// End as soon as enough responses agree, without waiting for the other inputs
    #[arg(long)]
    fastest: bool,
    #[command(flatten)]
    key: KeyFlag,
    #[command(flatten)]
    decoding: Decoding,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let inputs = claim_responses(self.responses, console)?;
        fs::claim_input(&self.ticket)?;
        let key = self.key.read(console)?.cloned();
        let delivery = self.decoding.delivery(console)?;
        gather(&self.ticket, key, &inputs, self.fastest, delivery)
    }
}

/// Claims the inputs, with each folder's responses in its place. A folder that has none is passed
/// over with a warning, as a file would be.
fn claim_responses(paths: Vec<PathBuf>, console: &Console) -> Result<Vec<PathBuf>> {
    let mut inputs = Vec::new();
    let mut lacks = Vec::new();
    for path in paths {
        fs::refuse_terminal(&path)?;
        if !path.is_dir() {
            inputs.push(path);
            continue;
        }
        let mut found = fs::list(&path)?;
        found.retain(|path| path.extension().is_some_and(|extension| extension == "response"));
        if found.is_empty() {
            lacks.push(format!("{} holds no .response file", path.display()));
        }
        inputs.extend(found);
    }
    let too_few = || format!("{}; name the responses themselves", lacks.join(", and "));
    ensure!(!inputs.is_empty(), CommandError::TooFew(too_few()));
    // Some may never be opened, or not exist yet.
    for path in &inputs {
        fs::claim_input(path)?;
    }
    for lack in &lacks {
        console.warn(lack);
    }
    Ok(inputs)
}
