//! `privmul repair`

use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;
use privmul::{FrameReader, Library, MANIFEST_FILE, Message, shard_file};

use crate::cli::fs::{self, Access, Destination, Input};
use crate::cli::shard_files::{open_shards, recover};
use crate::cli::{Console, values};

const EXAMPLES: &str = "\
Examples:
  # Server 5 lost its shard
  privmul repair server-1.shard server-2.shard --server 5 -o server-5.shard

  # Mend a damaged shard in place
  privmul repair lib/*.shard --server 3 -o lib/server-3.shard";

/// Rebuild one shard, byte for byte, from the others
///
/// It takes as many sound shards as store's -k gave. Damaged and forged shards are named, and passed
/// over as far as the others allow. The new shard is checked against the manifest's digest before
/// it appears.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Shards of one library, or folders of them
    #[arg(value_name = "SHARD", required = true)]
    shards: Vec<PathBuf>,
    /// The server whose shard is wanted
    #[arg(long, value_name = "NUMBER", value_parser = values::servers())]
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
        let shards = open_shards(&self.shards, console);
        let is_given = fs::is_claimed(output);
        let recovery = recover(&shards, self.library.as_deref(), console)?;
        allow_in_place(output, *server, is_given)?;
        let mut out = Destination::claim_for_shard(output)?.open(Access::Durable, 1)?;
        recovery.repair(*server, &mut out)?;
        out.commit()?;
        console.note(&format!("rebuilt server {server}'s shard; it has the manifest's digest"));
        Ok(())
    }
}

/// Lets the output replace the file that stands for this server's shard, though the command may have
/// read it. `is_given` says that it is among the shards to rebuild from. A manifest is protected, and
/// so is another server's shard under that server's name.
fn allow_in_place(path: &Path, server: usize, is_given: bool) -> io::Result<()> {
    let is_file = path.is_file() && !fs::is_standard_output(path);
    let Some(Ok(bytes)) = is_file.then(|| Input::peek(path)) else { return Ok(()) };
    if path.ends_with(MANIFEST_FILE) || Library::from_bytes(&bytes).is_ok() {
        return fs::claim_input(path);
    }
    let mut owners = FrameReader::in_place("", bytes).shard_owners();
    let Some(other) = owners.find(|&owner| owner != Some(server)) else {
        fs::release_input(path);
        return Ok(());
    };
    // The file holds something else. As an input it is protected already; otherwise its name decides.
    if is_given {
        return Ok(());
    }
    let target = path.canonicalize().unwrap_or(path.into());
    let is_named_for = |server: usize| target.ends_with(shard_file(server));
    if is_named_for(server) {
        fs::release_input(path);
    }
    if other.is_some_and(is_named_for) { fs::refuse_shard(path) } else { Ok(()) }
}
