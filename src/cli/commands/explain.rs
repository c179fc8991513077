//! `privmul explain`

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use privmul::explain::{EXAMPLE, ExponentTable, FPMM_EXAMPLE, LIAR_EXAMPLE, WorkedCase};

use crate::cli::fs::{self, Access, Input, Output};
use crate::cli::render::{Exhibit, Style, collision, narrate, with_case_remedy};
use crate::cli::{CommandError, print, usage};

const EXAMPLES: &str = r#"Examples:
  # The paper's Example 1; two libraries; and a liar who is located
  privmul explain
  privmul explain --example fpmm
  privmul explain --example liar

  # A case of your own
  echo '{"prime": 7, "servers": 4, "k": 1, "library": [[[3], [6]], [[4], [6]]],
         "pick": 2, "matrix": [[3, 4]]}' | privmul explain -

  # The paper's Table II, and its Figure 3(a)
  privmul explain --paper table-2 --format latex > table.tex
  privmul explain --paper figure-3a --svg figure.svg"#;

/// Work a small example step by step, or print the paper's tables
///
/// Prints the partition, the polynomials, the exponent sums, each server's numbers and the
/// interpolation, all computed by the code that the other commands use. The letters are those of
/// Zhu, Li and Li's paper, with B^(2)[1,3] for a superscript and subscripts, and e~ for a tilde.
///
/// A case file is a JSON object with prime, servers, k, library and pick, and either matrix, or
/// left_library and left_pick, or fetch. It may have title, points, column_bands, strategy, split,
/// privacy, secrecy, left_privacy, degrees, masks, check, lies and expect. If the result differs
/// from expect, the status is 4. For exponents that collide it shows their table of sums, and the
/// status is 1.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A case file, or - [default: the paper's Example 1]
    case: Option<PathBuf>,
    /// Work a built-in case
    #[arg(long, value_name = "NAME", conflicts_with = "case")]
    example: Option<Example>,
    /// Print a table or a figure's points
    #[arg(long, value_name = "WHICH", conflicts_with_all = ["case", "example", "check"])]
    paper: Option<Exhibit>,
    /// With --paper: draw the figure into this file
    #[arg(long, value_name = "FILE", requires = "paper")]
    svg: Option<PathBuf>,
    /// The form of the output
    #[arg(long, default_value = "text")]
    format: Style,
    /// Add the hidden check, unless the case gives its own
    #[arg(long)]
    check: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Example {
    /// The paper's Example 1: your own matrix times a library's
    Psmm,
    /// A matrix of one library times one of another
    Fpmm,
    /// One of five servers lies, and is located
    Liar,
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.paper {
            Some(exhibit) => self.show(exhibit),
            None => self.work_case(),
        }
    }

    fn show(&self, exhibit: Exhibit) -> Result<()> {
        let (page, drawing) = exhibit.show()?;
        match (&self.svg, drawing) {
            (None, _) => print(page.render(self.format)),
            (Some(path), Some(svg)) => Ok(Output::save(path, Access::Public, svg.as_bytes())?),
            (Some(_), None) => usage("a table has no drawing; drop --svg"),
        }
    }

    fn work_case(&self) -> Result<()> {
        let built_in = match self.example {
            None | Some(Example::Psmm) => EXAMPLE,
            Some(Example::Fpmm) => FPMM_EXAMPLE,
            Some(Example::Liar) => LIAR_EXAMPLE,
        };
        let case = self.case.as_deref().map(Input::read).transpose()?;
        let name = self.case.as_deref().map_or("the built-in example".to_owned(), fs::name_of);
        if let Some(table) = case.as_deref().and_then(ExponentTable::of_colliding_case) {
            // The error follows, whether or not anyone reads this.
            let _ = print(collision(&table).render(self.format));
        }
        let worked = WorkedCase::with_check(case.as_deref().unwrap_or(built_in), self.check);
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
