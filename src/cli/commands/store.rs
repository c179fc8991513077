//! `privmul store`

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::fs::{self, Appender};
use crate::cli::{
    Console, Inputs, LibraryFile, LibraryFolder, ReadingFlags, storing, usage, values,
};
use crate::quantize::NumberKind;
use crate::reed_solomon::Side;
use crate::{BalanceChoice, Precision, ShardWriter, Store, StoreOptions};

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

  # Residues, for work by hand
  privmul store b1.csv b2.csv -n 4 -k 1 --prime 7 --modular -o toy";

/// Code public matrices into one shard for each server
///
/// Writes DIR/library.json, which is public, and a shard for each server: DIR/server-1.shard and so
/// on. Any K of the shards restore the library, where K is what -k gives, and each holds 1/K of the
/// entries, at 8 bytes each by default. A query at --collude 1 takes 3K servers by default, K + 2 with
/// --strategy lean, and K + 1 to --fetch. The same input always gives the same bytes.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// CSV, .npy and other files, folders of them, -, ARCHIVE:ARRAY, or NAME=MATRIX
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
    reading: ReadingFlags,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        if fs::is_standard(&self.output) {
            return usage("a library is several files; give -o a folder");
        }
        let right = self.left_of.as_deref().map(|path| LibraryFile::open_side(path, Side::Right));
        let right = right.transpose()?;
        let mut store = match &right {
            Some(right) => right.blame(Store::left_of(&right.library))?,
            None => Store::new(self.store_options()?)?,
        };
        let folder = LibraryFolder { path: &self.output, force: self.force, console };
        folder.files_to_replace()?;

        let inputs = match self.bytes {
            true => Inputs::records(&self.matrices)?,
            false => Inputs::matrices(
                &self.matrices,
                storing::read_options(&self.reading, right.as_ref()),
                console,
            )?,
        };
        inputs.scan(&mut store, console)?;

        let (staging, shards) = folder.stage(store.servers())?;
        let mut writer = store.with_progress(console).start_writing(shards)?;
        tell_balance(&writer, console);
        inputs.write(&mut writer)?;
        let (library, mut shards) = writer.finish()?;
        folder.commit(staging, &library, &mut shards)?;
        storing::tell(&library, (&self.output, shards[0].position()), right.as_ref(), console);
        Ok(())
    }

    fn store_options(&self) -> Result<StoreOptions> {
        let Self { column_bands, modular, bytes: records, balance, .. } = *self;
        if modular && self.precision.is_some_and(|it| it.element_bytes() == 8) {
            usage("--modular keeps every residue, and takes --precision only as half or quarter")?
        }
        let (servers, k) = self.servers.zip(self.k).expect("clap requires them without --left-of");
        let points = self.points.clone();
        if let Some(count) = points.as_ref().map(Vec::len).filter(|&count| count != servers) {
            usage(format!("--points has {count} points for {servers} servers; give one for each"))?
        }
        let (usual, primes) =
            (StoreOptions::new(servers, k), self.prime.clone().unwrap_or_default().0);
        let mut narrow = [Precision::Quarter, Precision::Half].into_iter();
        let for_records = narrow.find(|it| records && it.field(&primes).is_ok());
        let precision = self.precision.or(for_records).unwrap_or(usual.precision);
        Ok(StoreOptions {
            column_bands,
            primes,
            records,
            points,
            modular,
            precision,
            balance,
            ..usual
        })
    }
}

fn tell_balance(writer: &ShardWriter<Appender>, console: &Console) {
    let (library, at_risk) = (&writer.library, writer.at_risk_from_shared_balance());
    let cost = at_risk.map(|name| format!("one balance for all could cost {name} its accuracy"));
    match (&library.balance, cost) {
        _ if library.side == Side::Left || library.numbers != NumberKind::Real => {}
        (None, None) => console.note("real numbers, with --balance each"),
        (None, Some(cost)) => {
            console.note(&format!("real numbers, with --balance each, since {cost}"))
        }
        (_, Some(cost)) if library.limbs.count == 1 => {
            console.warn(&format!("{cost}; --precision double would win it back"))
        }
        _ => console.note("real numbers, with --balance shared"),
    }
}
