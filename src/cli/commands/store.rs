//! `privmul store`

use std::path::PathBuf;

use anyhow::Result;
use privmul::{BalanceChoice, Library, NumberKind, Precision, Side, Store, StoreOptions};

use crate::cli::{Console, Inputs, KeyFlag, LibraryFile, ReadingFlags, fs, storing, usage, values};

const EXAMPLES: &str = "\
Examples:
  # Eight servers, any two of which can restore the library
  privmul store models/*.csv -n 8 -k 2 -o lib

  # Left-hand factors for it
  privmul store wards/ --left-of lib -o wards-lib

  # Some layers of a model, stored as out×in
  privmul store 'model.safetensors:*.weight' --transpose -n 7 -k 2 -o layers

  # Under names of your own, without a column of text
  privmul store old=2025.csv new=2026.csv --drop note -n 4 -k 1 -o models

  # Files of any kind, for private retrieval from three servers
  privmul store --bytes papers/ -n 3 -k 2 -o docs

  # Hidden from the servers themselves
  privmul generate key -o models.key
  privmul store models/*.csv -n 8 -k 2 --key models.key -o secret

  # Residues, for work by hand
  privmul store b1.csv b2.csv -n 4 -k 1 --prime 7 --modular -o toy";

/// Code public matrices into one shard for each server
///
/// Writes DIR/library.json, which is public, and a shard for each server: DIR/server-1.shard and so
/// on. Any K of the shards restore the library, where K is what -k gives, and each holds 1/K of the
/// entries, at 8 bytes each by default. A query at --collude 1 takes 3K servers by default, K + 2 with
/// --strategy lean, and K + 1 to --fetch. Without --key, the same input always gives the same bytes.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("key", |arg| arg.help(storing::KEY_HELP)))]
pub struct Args {
    /// CSV, .npy and other files, folders of them, -, ARCHIVE:ARRAY, or NAME=MATRIX
    #[arg(value_name = "MATRIX", required = true)]
    matrices: Vec<PathBuf>,
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The number of servers
    #[arg(short = 'n', long, value_name = "N", required_unless_present = "left_of")]
    #[arg(value_parser = values::servers())]
    servers: Option<usize>,
    /// The number of shards that restore the library
    #[arg(short, long = "data-shards", value_name = "K", required_unless_present = "left_of")]
    #[arg(value_parser = values::servers())]
    k: Option<usize>,
    /// Cut each matrix into this many bands of columns, a divisor of K: responses are that many times
    /// smaller, and shares that many times larger
    #[arg(long, value_name = "COUNT", default_value_t = 1, value_parser = values::servers())]
    column_bands: usize,
    /// The prime to compute modulo, above the number of servers and below 2^63; or several, for their
    /// product. fast is four small ones that suit 16-bit arithmetic [default: 1125899906842597, or
    /// the largest that fits a lower precision]
    #[arg(long, value_name = "PRIME,…|fast", value_parser = values::primes)]
    prime: Option<values::Primes>,
    /// Each server's point [default: 1,2,…,N]
    #[arg(long, value_name = "POINT,…", value_delimiter = ',')]
    points: Option<Vec<u64>>,
    /// Take the entries as residues, and give products modulo the prime
    #[arg(long, conflicts_with = "balance")]
    modular: bool,
    /// Store each file as a record of bytes, for --fetch
    #[arg(long, conflicts_with_all = ["modular", "balance", "column_bands", "ReadingFlags"])]
    bytes: bool,
    /// How many digits products keep [default: single; with --bytes, the least that holds the prime]
    #[arg(long)]
    precision: Option<Precision>,
    /// How the rows of real matrices are evened out [default: shared, unless that costs accuracy]
    #[arg(long)]
    balance: Option<BalanceChoice>,
    /// Store left-hand factors for this library, with its servers and settings
    #[arg(long, value_name = "LIBRARY")]
    #[arg(conflicts_with_all = ["servers", "k", "prime", "points"])]
    #[arg(conflicts_with_all = ["modular", "precision", "balance", "bytes", "column_bands"])]
    left_of: Option<PathBuf>,
    /// Replace a library that the folder holds
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    key: KeyFlag,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        if fs::is_standard(&self.output) {
            return usage("a library is several files; give -o a folder");
        }
        if self.left_of.is_some() && self.key.is_given() {
            return usage(
                "a library of left-hand factors cannot be secret, nor be for one that is; drop --key or --left-of",
            );
        }
        let right = self.left_of.as_deref().map(|path| LibraryFile::open_side(path, Side::Right));
        let right = right.transpose()?;
        let mut store = match &right {
            Some(right) => right.blame(Store::left_of(&right.library))?,
            None => Store::new(self.store_options(console)?)?,
        };
        let folder = storing::output_folder(&self.output, self.force, console);
        folder.check()?;

        let inputs = if self.bytes {
            Inputs::records(&self.matrices, console)?
        } else {
            let options = storing::read_options(&self.reading, right.as_ref());
            Inputs::matrices(&self.matrices, options, console)?
        };
        inputs.scan(&mut store, console)?;

        let mut staged = folder.stage(store.servers())?;
        let mut writer = store.with_progress(console).start_writing(staged.shards())?;
        tell_balance(writer.library(), writer.at_risk_from_shared_balance(), console);
        inputs.write(&mut writer)?;
        let (library, _) = writer.finish()?;
        let shard_bytes = staged.commit(&library)?;
        storing::tell(&library, &self.output, shard_bytes, right.as_ref(), console);
        Ok(())
    }

    fn store_options(&self, console: &Console) -> Result<StoreOptions> {
        let is_wide = matches!(self.precision, Some(Precision::Single | Precision::Double));
        if self.modular && is_wide {
            return usage(
                "--modular keeps every residue, and takes --precision only as half or quarter",
            );
        }
        let (servers, k) = self.servers.zip(self.k).expect("clap requires them without --left-of");
        if let Some(points) = &self.points
            && points.len() != servers
        {
            let count = points.len();
            return usage(format!(
                "--points has {count} points for {servers} servers; give one for each"
            ));
        }

        let mut options = StoreOptions::new(servers, k);
        options.column_bands = self.column_bands;
        options.primes = self.prime.clone().unwrap_or_default().0;
        options.records = self.bytes;
        options.points = self.points.clone();
        options.modular = self.modular;
        options.balance = self.balance;
        options.key = self.key.read_for(&self.output, console)?.cloned();
        if let Some(precision) = self.precision {
            options.precision = precision;
        } else if self.bytes {
            let mut narrow = [Precision::Quarter, Precision::Half].into_iter();
            let narrowest = narrow.find(|precision| precision.holds(&options.primes));
            options.precision = narrowest.unwrap_or_default();
        }
        Ok(options)
    }
}

/// `at_risk` names a matrix that one balance for the whole library could cost its accuracy.
fn tell_balance(library: &Library, at_risk: Option<&str>, console: &Console) {
    if library.side() == Side::Left || library.numbers() != NumberKind::Real {
        return;
    }
    let cost = at_risk.map(|name| format!("one balance for all could cost {name} its accuracy"));
    match (library.has_shared_balance(), cost) {
        (false, None) => console.note("real numbers, with --balance each"),
        (false, Some(cost)) => {
            console.note(&format!("real numbers, with --balance each, since {cost}"));
        }
        (true, Some(cost)) if library.precision() != Precision::Double => {
            console.warn(&format!("{cost}; --precision double would win it back"));
        }
        (true, _) => console.note("real numbers, with --balance shared"),
    }
}
