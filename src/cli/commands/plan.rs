//! `privmul plan`

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};

use crate::cli::fs::{self, Access, Output};
use crate::cli::options::even_out_levels;
use crate::cli::render::Picture;
use crate::cli::{Console, LibraryFile, Protection, print, usage, values};
use crate::plan::{Plan, Question};
use crate::reed_solomon::Side;
use crate::strategy::Problem;
use crate::wire::json::outlined;
use crate::wire::{MAX_DIMENSION, MAX_MATRICES};
use crate::{Degrees, Options, Precision};

const EXAMPLES: &str = r"Examples:
  # Before storing: 20 servers, 50 matrices, two colluders and one straggler
  privmul plan -n 20 -k 2 --shape 1000x4096x4096 --matrices 50 --collude 2 \
    --stragglers 1

  # For a stored library, on a fast link
  privmul plan --library lib --rows 569 --bandwidth 10Gbit

  # Draw the trade-off, and the collusion levels that a threshold allows
  privmul plan -n 100 -k 6 --shape 10000x10000x10000 --matrices 50 \
    --svg costs.svg
  privmul plan -n 100 -k 6 --shape 10000x10000x10000 --matrices 50 \
    --split 3x3 --view collusion --svg levels.svg";

/// Price the strategies that fit, and recommend one
///
/// The table shows the options that no other beats. The recommendation has the least estimated
/// time; query --split auto makes the same estimate. --strategy and --split narrow the list, and
/// --strategy auto adds lean to it. When nothing fits, the status is 1 and the message gives the
/// fewest servers that would.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The number of servers [default: the library's]
    #[arg(short = 'n', value_name = "N", required_unless_present = "library")]
    #[arg(value_parser = values::servers())]
    servers: Option<usize>,
    /// The number of shards that restore the library [default: the library's]
    #[arg(short, value_name = "K", required_unless_present = "library")]
    #[arg(value_parser = values::servers())]
    k: Option<usize>,
    /// The product's rows, inner size and columns, as in 64x384x1536
    #[arg(long, value_name = "SIZES", required_unless_present = "library")]
    #[arg(value_parser = values::shape)]
    shape: Option<[usize; 3]>,
    /// The number of matrices in the library
    #[arg(long, value_name = "COUNT", required_unless_present = "library")]
    #[arg(conflicts_with = "library", value_parser = values::count(1..=MAX_MATRICES))]
    matrices: Option<usize>,
    /// The number of matrices in a left-hand library, if the left factor is stored
    #[arg(long, value_name = "COUNT", value_parser = values::count(1..=MAX_MATRICES))]
    left_matrices: Option<usize>,
    /// The bands of columns that the library is stored with
    #[arg(long, value_name = "COUNT", conflicts_with = "library", value_parser = values::servers())]
    column_bands: Option<usize>,
    /// The precision that the library is stored with
    #[arg(long, conflicts_with = "library")]
    precision: Option<Precision>,
    /// Take the servers and the sizes from this library
    #[arg(long)]
    library: Option<PathBuf>,
    /// With --library: the rows of the left factor [default: those of --shape, or 1]
    #[arg(long, value_name = "ROWS", requires = "library", conflicts_with = "shape")]
    #[arg(value_parser = values::count(1..=MAX_DIMENSION))]
    rows: Option<usize>,
    /// With --library: take the left factor's sizes from this library
    #[arg(long, value_name = "LIBRARY", requires = "library")]
    #[arg(conflicts_with_all = ["rows", "shape", "left_matrices"])]
    left_library: Option<PathBuf>,
    /// Allow no option that needs more responses than this
    #[arg(long, value_name = "COUNT", value_parser = values::servers())]
    threshold: Option<usize>,
    /// Price compact with these exponents, given as to query
    #[arg(long, value_name = "LEFT,…/RIGHT,…", value_parser = values::degrees)]
    degrees: Option<Degrees>,
    /// Print every option as JSON; lean is among them with --strategy auto or lean
    #[arg(long)]
    json: bool,
    /// Draw a picture into this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// What the picture shows
    #[arg(long, default_value = "tradeoff", requires = "svg")]
    view: Picture,
    #[command(flatten)]
    protection: Protection,
    /// Keep only as many servers in reserve as it takes to notice --liars
    #[arg(long, help_heading = "Privacy and faults")]
    detect_only: bool,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        let plan = Plan::new(&self.question(console)?)?;
        let drawn_to_stdout = self.svg.as_deref().is_some_and(fs::is_standard);
        if drawn_to_stdout && self.json {
            return usage("--json and --svg cannot share standard output; give --svg a file");
        }
        if let Some(path) = self.svg.as_ref().filter(|_| plan.obstacle().is_none()) {
            Output::save(path, Access::Public, plan.svg(self.view).as_bytes())?;
        }
        let table = || std::fmt::from_fn(|f| plan.write_table(f)).to_string().into();
        let printed =
            (!drawn_to_stdout).then(|| print(if self.json { outlined(&plan) } else { table() }));
        plan.obstacle().map_or(printed.unwrap_or(Ok(())), |obstacle| bail!(obstacle))
    }

    fn question(&self, console: &Console) -> Result<Question> {
        let stored = self.left_matrices.is_some() || self.left_library.is_some();
        let (problem, degrees) =
            (if stored { Problem::Stored } else { Problem::Own }, self.degrees.clone());
        let defaults = Options::default().detect_only(self.detect_only);
        let mut options = self.protection.options(problem, degrees.as_ref(), defaults)?;
        let shape = self.shape.unwrap_or([self.rows.unwrap_or(1), 0, 0]);
        let mut question = Question::new(0, 0, shape, self.matrices.unwrap_or(0))
            .precision(self.precision.unwrap_or_default());
        question.column_bands = self.column_bands.unwrap_or(1);
        if let Some(path) = &self.library {
            let right = LibraryFile::open_side(path, Side::Right)?.library;
            ensure!(
                !right.holds_records(),
                "{} holds records, which only --strategy lean can fetch; there is nothing to plan",
                path.display()
            );
            let left = self.left_library.as_deref().map(LibraryFile::open).transpose()?;
            left.iter().try_for_each(|left| left.blame(right.accept_left(&left.library)))?;
            let left = left.as_ref().map(|left| &left.library);
            question = Question::for_library(&right, shape[0], left);

            even_out_levels(&mut options, &right, problem, left, console);
        }
        question.shape.left_matrices += self.left_matrices.unwrap_or(0);
        let (servers, k) = (self.servers.unwrap_or(question.servers), self.k.unwrap_or(question.k));
        Ok(Question { servers, k, options, degrees, threshold: self.threshold, ..question })
    }
}
