//! `privmul explain`

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use privmul::explain::{EXAMPLE, ExponentTable, WorkedCase};

use crate::cli::fs::{self, Input};
use crate::cli::render::{Style, collision, narrate, with_case_remedy};
use crate::cli::{CommandError, print};

const EXAMPLES: &str = r#"Examples:
  # The paper's Example 1
  privmul explain

  # A case of your own
  echo '{"prime": 7, "servers": 4, "k": 1, "library": [[[3], [6]], [[4], [6]]],
         "pick": 2, "matrix": [[3, 4]]}' | privmul explain -

  # For a paper
  privmul explain case.json --format latex > case.tex"#;

/// Work a small example step by step
///
/// Prints the partition, the polynomials, the exponent sums, each server's numbers and the
/// interpolation, all computed by the code that the other commands use.
///
/// A case file is a JSON object with prime, servers, k, library and pick, and either matrix, or
/// left_library and left_pick, or fetch. It may have title, points, column_bands, strategy, split, privacy, secrecy,
/// left_privacy, degrees, masks, check and expect. If the result differs from expect, the status
/// is 4. For exponents that collide it shows their table of sums, and the status is 1.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A case file, or - [default: Example 1 of Zhu, Li and Li's paper]
    case: Option<PathBuf>,
    /// The form of the output
    #[arg(long, default_value = "text")]
    format: Style,
    /// Add the hidden check to the case, with one secret, unless the case gives its own
    #[arg(long)]
    check: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let case = self.case.as_deref().map(Input::read).transpose()?;
        let name = self.case.as_deref().map_or("the built-in example".to_owned(), fs::name_of);
        if let Some(table) = case.as_deref().and_then(ExponentTable::of_colliding_case) {
            // The error follows, whether or not anyone reads this.
            let _ = print(collision(&table).render(self.format));
        }
        let worked = WorkedCase::with_check(case.as_deref().unwrap_or(EXAMPLE), self.check);
        let worked = worked.map_err(|error| anyhow!("{name}: {}", with_case_remedy(&error)))?;
        let mismatches = worked.mismatches();
        let printed = print(narrate(&worked, &mismatches).render(self.format));
        if !mismatches.is_empty() {
            let keys = mismatches.join(", ");
            bail!(CommandError::Contradiction(format!(
                "{name}: what it expects for {keys} is not what was computed; correct `expect`, \
                 or the masks"
            )));
        }
        printed
    }
}
