//! `privmul restore`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::cli::Console;
use crate::cli::fs::{Access, Destination, OrExplain, Output, claim_input};
use crate::cli::matrix_io::{self, Format};
use crate::cli::render::bound;
use crate::cli::shard_files::{open_shards, recover};
use crate::display::counted;
use crate::library::MANIFEST_FILE;
use crate::{Item, Library, Progress};

const EXAMPLES: &str = "\
Examples:
  # Any two shards of a library stored with -k 2
  privmul restore server-3.shard server-7.shard -o restored

  # As NumPy files, getting past whatever shards are bad
  privmul restore lib/*.shard --format npy -o restored";

/// Rebuild a library's matrices and manifest from its shards
///
/// It takes as many sound shards as store's -k gave. Writes DIR/NAME.csv for each matrix, or DIR/NAME for each record, and
/// DIR/library.json. Integers come back exactly, and reals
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
    pub fn run(&self, console: &Console) -> Result<()> {
        let (folder, frames) = (&self.output, open_shards(&self.shards, console));
        let recovery = recover(&frames, self.library.as_deref(), console)?;
        let count = recovery.library().names().len();
        std::fs::create_dir_all(folder).or_explain("write", folder)?;
        // A manifest that is there already may be the one that was given. No record may replace it.
        let place = folder.join(MANIFEST_FILE);
        let describes_it =
            |found: Vec<u8>| Library::from_json(&found).is_ok_and(|it| it == *recovery.library());
        let is_there = place.is_file() && std::fs::read(&place).is_ok_and(describes_it);
        if is_there {
            claim_input(&place)?;
        }
        let mut staged = Vec::new();
        let mut stage = |name: &str, write: &dyn Fn(&mut dyn Write) -> Result<()>| {
            let path = folder.join(name);
            let mut pending = Destination::claim(&path)?.open(Access::Durable, count)?;
            write(&mut pending)?;
            ensure!(
                self.force || !pending.would_replace()?,
                "{} exists with other content; give --force to replace it, or another folder",
                path.display()
            );
            staged.push(pending);
            anyhow::Ok(())
        };
        console.stage("restoring", count);
        let (mut worst, mut has_manifests_name) = (0.0_f64, false);
        for (index, name) in recovery.library().names().enumerate() {
            let item = recovery.item(index)?;
            // A record may have the manifest's name.
            let name = self.format.file_name(name, recovery.library());
            has_manifests_name |= name == MANIFEST_FILE;
            stage(&name, &|out| {
                matrix_io::write_item(&item, self.format, out).with_context(|| name.clone())
            })?;
            if let Item::Matrix(matrix) = item {
                worst = worst.max(matrix.error_bound());
            }
            console.advance(1);
        }
        if has_manifests_name {
            console.warn(&format!(
                "a record is named {MANIFEST_FILE}, so the manifest is not written"
            ));
        } else if !is_there {
            stage(MANIFEST_FILE, &|out| Ok(out.write_all(&recovery.library().to_json())?))?;
        }
        Output::commit_all(staged)?;
        if recovery.library().index.is_some() {
            console.warn(
                "this is a search index, so these are its clusters as scaled integers, without \
                 the records; repair rebuilds its shards whole",
            );
        }
        let accuracy = match worst {
            0.0 => "exactly".to_owned(),
            _ => format!("every entry within {} of the original", bound(worst)),
        };
        let matrices = counted(count, recovery.library().noun());
        console.note(&format!("restored {matrices} to {}, {accuracy}", folder.display()));
        Ok(())
    }
}
