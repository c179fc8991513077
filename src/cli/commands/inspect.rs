//! `privmul inspect`

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use privmul::{MANIFEST_FILE, inspect};

use crate::cli::fs::{self, Access, Output};
use crate::cli::render::show_artifact;
use crate::cli::{Console, KeyFlag};

const EXAMPLES: &str = "\
Examples:
  # What is in this file?
  privmul inspect q/server-3.query

  # The numbers that server 3 sees
  privmul inspect --json q/server-3.query | jq '{share, selectors}'

  # The headers of a stream
  cat *.response | privmul inspect --json --no-values";

/// Show a manifest, shard, table, query, response or ticket
///
/// Checks every checksum first. The text form shortens long lists. --json prints one object a line
/// for each frame, with all that pack needs to make it again. Of a secret library it shows only sizes,
/// unless --key opens its manifest.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A file, a library's folder, or -
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Print JSON, with every value
    #[arg(long)]
    json: bool,
    /// Leave out the field elements
    #[arg(long)]
    no_values: bool,
    #[command(flatten)]
    key: KeyFlag,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let key = self.key.read(console)?;
        let mut out = BufWriter::new(Output::create(Path::new("-"), Access::Public)?);
        let path = if self.file.is_dir() { self.file.join(MANIFEST_FILE) } else { self.file };
        let mut shown = 0;
        inspect::for_each_with_key(fs::frames(&path)?, !self.no_values, key, |artifact| {
            if self.json {
                artifact.write_line(&mut out)?;
            } else {
                if shown > 0 {
                    writeln!(out)?;
                }
                show_artifact(artifact, &mut out)?;
            }
            shown += 1;
            Ok(out.flush()?)
        })?;
        Ok(out.into_inner().map_err(|error| error.into_error())?.commit()?)
    }
}
