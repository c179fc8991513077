//! `privmul repair`

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::console::Console;
use crate::cli::values;
use crate::library::Shards;

const EXAMPLES: &str = "\
Examples:
  # Server 5 lost its shard
  privmul repair server-1.shard server-2.shard --server 5 -o server-5.shard

  # Mend a damaged shard in place
  privmul repair lib/*.shard --server 3 -o lib/server-3.shard";

/// Rebuild one shard, byte for byte, from any K others
///
/// Damaged and forged shards are named, and passed over as far as the others allow. The new shard
/// is checked against the manifest's digest before it appears.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Shards of one library, or folders of them
    #[arg(value_name = "SHARD", required = true)]
    shards: Vec<PathBuf>,
    /// The server whose shard is wanted
    #[arg(long, value_name = "I", value_parser = values::servers())]
    server: usize,
    /// Write the shard here
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Trust this manifest, not the copy that most of the shards hold
    #[arg(long)]
    library: Option<PathBuf>,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        Shards { paths: &self.shards, library: self.library.as_deref() }.repair(
            self.server,
            &self.output,
            console,
        )
    }
}
