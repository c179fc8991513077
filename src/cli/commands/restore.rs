//! `privmul restore`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use privmul::{Item, Library, MANIFEST_FILE, Message, Progress};

use crate::cli::fs::{Access, Destination, OrExplain, Output, claim_input, create_secret_folder};
use crate::cli::matrix_io::{self, Format};
use crate::cli::render::{bound, noun};
use crate::cli::shard_files::{open_shards, recover};
use crate::cli::{Console, KeyFlag};
use crate::display::counted;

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
    #[command(flatten)]
    key: KeyFlag,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        let folder = &self.output;
        let key = self.key.read(console)?;
        let shards = open_shards(&self.shards, console);
        let recovery = recover(&shards, self.library.as_deref(), console)?.unlock(key)?;
        let library = recovery.library();
        let count = library.names().len();
        if library.is_secret() {
            create_secret_folder(folder)?;
        } else {
            std::fs::create_dir_all(folder).or_explain("write", folder)?;
        }
        let has_manifest = self.claim_manifest_in_place(library)?;

        console.stage("restoring", count);
        let mut staged = Vec::new();
        let mut error_bound = 0.0_f64;
        let mut is_manifest_name_taken = false;
        for (index, name) in library.names().enumerate() {
            let item = recovery.item(index)?;
            let file = self.format.file_name(name, library);
            is_manifest_name_taken |= file == MANIFEST_FILE;
            staged.push(self.stage(&file, count, |out| {
                matrix_io::write_item(&item, self.format, out).with_context(|| file.clone())
            })?);
            if let Item::Matrix(matrix) = item {
                error_bound = error_bound.max(matrix.error_bound());
            }
            console.advance(1);
        }
        if is_manifest_name_taken {
            console.warn(&format!(
                "a record is named {MANIFEST_FILE}, so the manifest is not written"
            ));
        } else if !has_manifest {
            staged.push(self.stage(MANIFEST_FILE, count, |out| Ok(library.write_to(out)?))?);
        }
        Output::commit_all(staged)?;
        self.tell(library, error_bound, console);
        Ok(())
    }

    /// Whether the folder has this library's manifest already. That may be the one that was given,
    /// so no record may replace it.
    fn claim_manifest_in_place(&self, library: &Library) -> Result<bool> {
        let path = self.output.join(MANIFEST_FILE);
        let describes_it = |bytes: Vec<u8>| {
            Library::from_bytes(&bytes).is_ok_and(|found| found.id() == library.id())
        };
        let is_there = path.is_file() && std::fs::read(&path).is_ok_and(describes_it);
        if is_there {
            claim_input(&path)?;
        }
        Ok(is_there)
    }

    /// Writes one of `set_size` files of the folder. It is not yet in its place.
    fn stage(
        &self,
        name: &str,
        set_size: usize,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<Output> {
        let path = self.output.join(name);
        let access = if self.key.is_given() { Access::Secret } else { Access::Durable };
        let mut output = Destination::claim(&path)?.open(access, set_size)?;
        write(&mut output)?;
        ensure!(
            self.force || !output.would_replace()?,
            "{} exists with other content; give --force to replace it, or another folder",
            path.display()
        );
        Ok(output)
    }

    fn tell(&self, library: &Library, error_bound: f64, console: &Console) {
        if library.is_index() {
            console.warn(
                "this is a search index, so these are its vectors by cluster, as scaled integers, \
                 without the records; repair rebuilds its shards whole",
            );
        }
        let accuracy = if error_bound == 0.0 {
            "exactly".to_owned()
        } else {
            format!("every entry within {} of the original", bound(error_bound))
        };
        let matrices = counted(library.names().len(), noun(library));
        console.note(&format!("restored {matrices} to {}, {accuracy}", self.output.display()));
    }
}
