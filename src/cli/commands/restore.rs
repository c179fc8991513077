//! `privmul restore`

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::console::Console;
use crate::cli::matrix_io::Format;
use crate::library::Shards;

const EXAMPLES: &str = "\
Examples:
  # Any two shards of a library stored with -k 2
  privmul restore server-3.shard server-7.shard -o restored

  # As NumPy files, getting past whatever shards are bad
  privmul restore lib/*.shard --format npy -o restored";

/// Rebuild a library's matrices and manifest from any K shards
///
/// Writes DIR/NAME.csv for each matrix, and DIR/library.json. Integers come back exactly, and reals
/// within the bound that is stated. Damaged and forged shards are named, and passed over as far as
/// the others allow.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Shards of one library, or folders of them
    #[arg(value_name = "SHARD", required = true)]
    shards: Vec<PathBuf>,
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The matrices' format; only csv and tsv carry labels
    #[arg(long, default_value = "csv")]
    format: Format,
    /// Trust this manifest, not the copy that most of the shards hold
    #[arg(long)]
    library: Option<PathBuf>,
    /// Replace files that the folder holds with other content
    #[arg(long)]
    force: bool,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        Shards { paths: &self.shards, library: self.library.as_deref() }.restore(
            &self.output,
            self.format,
            self.force,
            console,
        )
    }
}
