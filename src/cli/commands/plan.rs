//! `privmul plan`

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use privmul::errors::LibraryError;
use privmul::inspect::outlined;
use privmul::plan::{Plan, Question, Round};
use privmul::search::Index;
use privmul::{Degrees, Library, MAX_DIMENSION, MAX_MATRICES, Options, Precision, Problem, Side};
use serde::Serialize;

use crate::cli::fs::{self, Access, Output};
use crate::cli::options::even_out_levels;
use crate::cli::render::{Picture, plan_obstacle, plan_svg, plan_text, search_plan_text};
use crate::cli::{Console, KeyFlag, LibraryFile, Protection, print, usage, values};

const EXAMPLES: &str = r"Examples:
  # Before storing: 20 servers, 50 matrices, two colluders and one straggler
  privmul plan -n 20 -k 2 --shape 1000x4096x4096 --matrices 50 --collude 2 \
    --stragglers 1

  # For a stored library, on a fast link
  privmul plan --library lib --rows 569 --bandwidth 10Gbit

  # Fetching a file, and searching an index
  privmul plan -n 3 -k 2 --matrices 5000 --record-bytes 200K --check
  privmul plan --library idx --search --probes 32

  # Draw the trade-off, and the collusion levels that a threshold allows
  privmul plan -n 100 -k 6 --shape 10000x10000x10000 --matrices 50 \
    --svg costs.svg
  privmul plan -n 100 -k 6 --shape 10000x10000x10000 --matrices 50 \
    --split 3x3 --view collusion --svg levels.svg";

/// Price a product, a fetch or a search, and recommend a strategy
///
/// The table shows the options that no other beats. The recommendation has the least estimated
/// time; query --split auto makes the same estimate. --strategy and --split narrow the list, and
/// --strategy auto adds lean to it. When nothing fits, the status is 1 and the message gives the
/// fewest servers that would.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The number of servers [default: the library's]
    #[arg(short = 'n', long, value_name = "N", required_unless_present = "library")]
    #[arg(value_parser = values::servers())]
    servers: Option<usize>,
    /// The number of shards that restore the library [default: the library's]
    #[arg(short, long = "data-shards", value_name = "K", required_unless_present = "library")]
    #[arg(value_parser = values::servers())]
    k: Option<usize>,
    /// The product's rows, inner size and columns, as in 64x384x1536
    #[arg(long, value_name = "SIZES", required_unless_present_any = ["library", "record_bytes"])]
    #[arg(value_parser = values::shape)]
    shape: Option<[usize; 3]>,
    /// The number of matrices or records in the library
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
    #[command(flatten)]
    key: KeyFlag,
    /// With --library: the rows of the left factor [default: those of --shape, or 1]
    #[arg(long, value_name = "ROWS", requires = "library", conflicts_with = "shape")]
    #[arg(value_parser = values::count(1..=MAX_DIMENSION))]
    rows: Option<usize>,
    /// With --library: take the left factor's sizes from this library
    #[arg(long, value_name = "LIBRARY", requires = "library")]
    #[arg(conflicts_with_all = ["rows", "shape", "left_matrices"])]
    left_library: Option<PathBuf>,
    /// Price a fetch of the picks themselves [default: for a library of records]
    #[arg(long, conflicts_with_all = ["rows", "left_matrices", "left_library", "degrees", "svg"])]
    fetch: bool,
    /// How many picks are fetched at once [default: 1]
    #[arg(long, value_name = "COUNT", value_parser = values::count(1..=MAX_MATRICES))]
    picks: Option<usize>,
    /// Price a fetch from a library of records, the longest of which has so many bytes
    #[arg(long, value_name = "BYTES", value_parser = values::quantity)]
    #[arg(conflicts_with_all = ["library", "shape", "column_bands", "left_matrices", "degrees", "svg"])]
    record_bytes: Option<f64>,
    /// With --library: price one search of that index, with the hidden check unless --no-check
    #[arg(long, requires = "library")]
    #[arg(conflicts_with_all = ["servers", "k", "shape", "rows", "left_matrices", "left_library"])]
    #[arg(conflicts_with_all = ["fetch", "picks", "threshold", "degrees", "paper", "svg"])]
    search: bool,
    /// With --search: the most hits [default: as in search]
    #[arg(long, value_name = "COUNT", requires = "search")]
    #[arg(value_parser = values::count(1..=MAX_DIMENSION))]
    top: Option<usize>,
    /// With --search: the clusters that are scored [default: as in search]
    #[arg(long, value_name = "COUNT|all", requires = "search", value_parser = values::probes)]
    probes: Option<usize>,
    /// Show every cost by the formulas of Zhu, Li and Li's paper, and not as an exact count
    #[arg(long)]
    paper: bool,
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

/// What `--search --json` prints.
#[derive(Serialize)]
struct SearchPlan {
    rounds: Vec<Round>,
}

impl Args {
    pub fn run(self, console: &Console) -> Result<()> {
        if let Some(path) = self.library.as_deref().filter(|_| self.search) {
            return self.price_search(path, console);
        }
        let plan = Plan::new(&self.question(console)?)?;
        let is_drawn_to_stdout = self.svg.as_deref().is_some_and(fs::is_standard);
        if is_drawn_to_stdout && self.json {
            return usage("--json and --svg cannot share standard output; give --svg a file");
        }
        let obstacle = plan_obstacle(&plan);
        if let Some(path) = &self.svg
            && obstacle.is_none()
        {
            Output::save(path, Access::Public, plan_svg(&plan, self.view).as_bytes())?;
        }
        let printed = if is_drawn_to_stdout {
            Ok(())
        } else if self.json {
            print(outlined(&plan))
        } else {
            print(plan_text(&plan, self.paper))
        };
        match obstacle {
            Some(obstacle) => bail!(obstacle),
            None => printed,
        }
    }

    fn price_search(&self, path: &Path, console: &Console) -> Result<()> {
        let file = LibraryFile::open(path)?.unlock(self.key.read(console)?)?;
        let index = file.blame(Index::new(file.library.clone()))?;
        let mut options = self.protection.search_options(self.detect_only)?;
        options.top = self.top.unwrap_or(options.top);
        options.probes = self.probes.unwrap_or(options.probes);
        let rounds = file.blame(index.search(options).and_then(|search| search.rounds()))?;
        if self.json {
            print(outlined(&SearchPlan { rounds }))
        } else {
            print(search_plan_text(&rounds))
        }
    }

    fn problem(&self, library: Option<&Library>) -> Problem {
        if self.left_matrices.is_some() || self.left_library.is_some() {
            Problem::Stored
        } else if self.fetch
            || self.record_bytes.is_some()
            || library.is_some_and(Library::holds_records)
        {
            Problem::Fetch
        } else {
            Problem::Own
        }
    }

    fn question(&self, console: &Console) -> Result<Question> {
        let right = self.library.as_deref().map(|path| LibraryFile::open_side(path, Side::Right));
        let key = self.key.read(console)?;
        let right = right.transpose()?.map(|file| file.unlock(key)).transpose()?;
        let problem = self.problem(right.as_ref().map(|file| &file.library));
        let defaults = Options::default().detect_only(self.detect_only);
        let options = self.protection.options(problem, self.degrees.as_ref(), defaults)?;
        let mut question = match &right {
            Some(right) => self.question_of_library(right, problem, options, console)?,
            None => self.question_of_flags(options),
        };
        if problem == Problem::Fetch {
            question = question.fetch(self.picks.unwrap_or(1));
            if self.svg.is_some() {
                return usage("a fetch has only one strategy, and so no picture; drop --svg");
            }
        } else if self.picks.is_some() {
            return usage("--picks is for a fetch; give --fetch, or drop it");
        }
        if let Some(count) = self.left_matrices {
            question = question.left_matrices(count);
        }
        question.servers = self.servers.unwrap_or(question.servers);
        question.k = self.k.unwrap_or(question.k);
        question.degrees = self.degrees.clone();
        question.threshold = self.threshold;
        Ok(question)
    }

    fn question_of_flags(&self, options: Options) -> Question {
        let (Some(servers), Some(k), Some(matrices)) = (self.servers, self.k, self.matrices) else {
            unreachable!("clap requires them without --library");
        };
        let mut question = match (self.shape, self.record_bytes) {
            (Some(shape), _) => Question::new(servers, k, shape, matrices)
                .precision(self.precision.unwrap_or_default()),
            (None, Some(bytes)) => {
                let precision = self.precision.unwrap_or(Precision::Quarter);
                Question::for_records(servers, k, matrices, bytes as usize, precision)
            }
            (None, None) => unreachable!("clap requires one of them without --library"),
        };
        question.column_bands = self.column_bands.unwrap_or(1);
        question.options = options;
        question
    }

    fn question_of_library(
        &self,
        file: &LibraryFile,
        problem: Problem,
        mut options: Options,
        console: &Console,
    ) -> Result<Question> {
        let right = &file.library;
        if right.holds_records() && problem != Problem::Fetch {
            file.blame(Err(LibraryError::HoldsRecords))?
        }
        if right.is_index() {
            console.note(
                "this prices a product with one of the index's clusters; --search prices a search",
            );
        }
        let left = self.left_library.as_deref().map(LibraryFile::open).transpose()?;
        if let Some(left) = &left {
            left.blame(right.accept_left(&left.library))?;
        }
        let left = left.as_ref().map(|left| &left.library);
        even_out_levels(&mut options, right, problem, left, console);

        let rows = self.shape.map(|[rows, _, _]| rows).or(self.rows).unwrap_or(1);
        let mut question = Question::for_library(right, rows, left);
        question.options = options;
        Ok(question)
    }
}
