//! `privmul precompute`

use std::path::PathBuf;

use anyhow::Result;
use privmul::{Precompute, Shard};

use crate::cli::Console;
use crate::cli::fs::{self, Access, Output};
use crate::cli::render::bytes;
use crate::display::counted;

const EXAMPLES: &str = r"Examples:
  # Server 3 makes its table, and answers --strategy lookup queries from it
  privmul precompute wards-lib/server-3.shard lib/server-3.shard \
    -o lib/server-3.table
  privmul serve-compute lib/server-3.table < q/server-3.query > 3.response";

/// Make a server's table of products, for --strategy lookup
///
/// The table holds the product of every left-hand block with every right-hand one, so it can be far
/// larger than the shards. Its size is said before the work starts.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The server's shard of the library stored with --left-of
    left_shard: PathBuf,
    /// The same server's shard of the right-hand library
    right_shard: PathBuf,
    /// Write the table here
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        fs::refuse_binary(&self.output)?;

        let left = Shard::from_reader(fs::frames(&self.left_shard)?)?;
        let right = Shard::from_reader(fs::frames(&self.right_shard)?)?;
        let table = Precompute::new(&left, &right)?;
        let size = table.size();
        let (rows, cols) = table.product_shape();
        console.note(&format!(
            "the table will take {} ({size} bytes): {} of {rows}×{cols}",
            bytes(size as f64),
            counted(table.products(), "product")
        ));
        let mut out = Output::create(&self.output, Access::Durable)?;
        table.write_to(&mut out, console)?;
        Ok(out.commit()?)
    }
}
