//! `privmul store`

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::cli::console::Console;
use crate::cli::options::Reading;
use crate::cli::{fs, values};
use crate::field::{DEFAULT_PRIME, Field};
use crate::library::{BalanceChoice, Library, Settings, Store};
use crate::progress::CommandError;
use crate::quantize::Precision;
use crate::reed_solomon::{Code, Side};

const EXAMPLES: &str = "\
Examples:
  # Eight servers, any two of which can restore the library
  privmul store models/*.csv -n 8 -k 2 -o lib

  # Left-hand factors for it
  privmul store wards/ --left-of lib -o wards-lib

  # Some layers of a model, stored as out×in
  privmul store 'model.safetensors:*.weight' --transpose -n 7 -k 2 -o layers

  # Residues, for work by hand
  privmul store b1.csv b2.csv -n 4 -k 1 --prime 7 --modular -o toy";

/// Code a library of public matrices into one shard for each server
///
/// Writes DIR/library.json, which is public, and DIR/server-1.shard to DIR/server-N.shard. Each
/// shard is 1/K of the library, and any K of them restore it. A query needs at least 3K servers,
/// or 2K with --strategy wide. The same input always gives the same bytes.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Files (CSV, .npy, .npz, safetensors, Matrix Market), folders of them, -, or FILE:NAME
    #[arg(value_name = "MATRIX", required = true)]
    matrices: Vec<PathBuf>,
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The number of servers
    #[arg(short = 'n', value_name = "N", required_unless_present = "left_of")]
    #[arg(value_parser = values::servers())]
    servers: Option<usize>,
    /// The number of shards that restore the library
    #[arg(short, value_name = "K", required_unless_present = "left_of")]
    #[arg(value_parser = values::servers())]
    k: Option<usize>,
    /// The field's prime, above N and below 2^63
    #[arg(long, value_name = "P", default_value_t = DEFAULT_PRIME)]
    prime: u64,
    /// Each server's point [default: 1,2,…,N]
    #[arg(long, value_name = "A,B,…", value_delimiter = ',')]
    points: Option<Vec<u64>>,
    /// Take the entries as residues, and give products mod P
    #[arg(long, conflicts_with_all = ["precision", "balance"])]
    modular: bool,
    /// How many digits products keep
    #[arg(long, default_value = "single")]
    precision: Precision,
    /// How the rows of real matrices are evened out [default: shared, unless that costs accuracy]
    #[arg(long)]
    balance: Option<BalanceChoice>,
    /// Store left-hand factors for this library, with its servers and settings
    #[arg(long, value_name = "LIBRARY")]
    #[arg(conflicts_with_all = ["servers", "k", "prime", "points", "modular", "precision", "balance"])]
    left_of: Option<PathBuf>,
    /// Replace a library that the folder holds
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    reading: Reading,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        if fs::is_standard(&self.output) {
            bail!(CommandError::Usage("a library is several files; give -o a folder".into()));
        }
        let settings = match (self.left_of, self.servers.zip(self.k)) {
            (Some(right), _) => {
                Settings::LeftOf(Box::new(Library::open_side(&right, Side::Right)?))
            }
            (None, Some((servers, k))) => {
                let field = Field::new(self.prime)?;
                let code = match self.points {
                    Some(points) if points.len() == servers => Code::new(field, points, k)?,
                    Some(points) => bail!(CommandError::Usage(format!(
                        "--points has {} points for {servers} servers; give one for each",
                        points.len()
                    ))),
                    None => Code::standard(field, servers, k)?,
                };
                Settings::New {
                    code,
                    modular: self.modular,
                    precision: self.precision,
                    balance: self.balance,
                }
            }
            (None, None) => unreachable!("clap requires one of them"),
        };
        let options = self.reading.options(settings.side());
        Store {
            matrices: &self.matrices,
            options,
            settings,
            folder: &self.output,
            force: self.force,
        }
        .run(console)
    }
}
