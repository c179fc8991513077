//! `privmul repair`

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::cli::fs::{self, Access, Output};
use crate::cli::shard_files::{open_shards, recover};
use crate::cli::{Console, values};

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
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { server, output, .. } = &self;
        fs::refuse_binary(output)?;
        let frames = open_shards(&self.shards, console);
        // A bad copy may be repaired in place, but no other server's shard may be lost.
        let others =
            frames.iter().filter(|frame| frame.shard().is_none_or(|shard| shard.server != *server));
        let others = others.map(|frame| Path::new(&frame.input));
        fs::refuse_overwrite(output, others.chain(self.library.as_deref()))?;
        let recovery = recover(&frames, self.library.as_deref(), console)?;
        let mut out = Output::create(output, Access::Durable)?;
        recovery.repair(*server, &mut out)?;
        out.commit()?;
        console.note(&format!("rebuilt server {server}'s shard; it has the manifest's digest"));
        Ok(())
    }
}
