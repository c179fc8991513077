//! Groups of flags that several subcommands share, and the settings that they resolve to.

use std::path::PathBuf;

use anyhow::Result;
use privmul::search::SearchOptions;
use privmul::{Degrees, Library, MAX_DIMENSION, MAX_SERVERS, Options, Problem, Side};

use super::matrix_io::{Partner, Selection};
use super::values::StrategyChoice;
use super::{Console, Delivery, Destination, Format, ReadOptions, Vector, fs, usage, values};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading matrices")]
pub struct ReadingFlags {
    /// Swap rows and columns, as for weights stored out×in
    #[arg(long)]
    transpose: bool,
    /// The first row holds column labels
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row holds values
    #[arg(long)]
    no_header: bool,
    /// The first column holds row labels
    #[arg(long, conflicts_with = "no_row_labels")]
    row_labels: bool,
    /// The first column holds values
    #[arg(long)]
    no_row_labels: bool,
    /// The character between cells, or tab, or space
    #[arg(long, value_name = "CHAR", value_parser = values::delimiter)]
    delimiter: Option<u8>,
    /// The decimal mark: . or ,
    #[arg(long, value_name = "CHAR", value_parser = values::decimal)]
    decimal: Option<u8>,
    /// Pass over this many lines at the top of a text file
    #[arg(long, value_name = "COUNT", default_value_t = 0, hide_default_value = true)]
    #[arg(value_parser = values::count(0..=1 << 32))]
    skip_lines: usize,
    /// Label the rows with this column: its name, or its number from 1
    #[arg(long, value_name = "NAME", conflicts_with_all = ["row_labels", "no_row_labels"])]
    id_column: Option<String>,
    /// Read only these columns as values, in this order
    #[arg(long, value_name = "NAME,…")]
    columns: Vec<String>,
    /// Leave out these columns, whatever they hold
    #[arg(long, value_name = "NAME,…")]
    drop: Vec<String>,
}

impl ReadingFlags {
    /// `partner` is the matrix that a left factor will multiply, if names may be matched to it.
    pub fn options(&self, side: Side, partner: Option<Partner>) -> ReadOptions {
        let header = (self.header || self.no_header).then_some(self.header);
        let row_labels = (self.row_labels || self.no_row_labels).then_some(self.row_labels);
        let vector = if side == Side::Left { Vector::Row } else { Vector::Column };
        let Self { delimiter, decimal, transpose, skip_lines, .. } = *self;
        let selection = Selection {
            id: self.id_column.clone(),
            keep: self.columns.clone(),
            drop: self.drop.clone(),
        };
        ReadOptions {
            skip_lines,
            header,
            row_labels,
            delimiter,
            decimal,
            transpose,
            vector,
            selection,
            partner,
            library_names: None,
            are_embeddings: false,
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Privacy and faults")]
pub struct Protection {
    /// How many servers may pool what they see and still learn nothing
    #[arg(long, value_name = "COUNT", default_value_t = 1, value_parser = values::servers())]
    collude: usize,
    /// The same for your own matrix alone [default: as --collude]
    #[arg(long, value_name = "COUNT", value_parser = values::servers())]
    secrecy: Option<usize>,
    /// The same for the pick alone [default: as --collude]
    #[arg(long, value_name = "COUNT", value_parser = values::servers())]
    privacy: Option<usize>,
    /// The same for the left pick alone [default: as --collude]
    #[arg(long, value_name = "COUNT", value_parser = values::servers())]
    left_privacy: Option<usize>,
    /// Survive this many lying servers. Each takes two more servers, or as a rule one if the hidden
    /// check is on and they are within the collusion level
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    #[arg(value_parser = values::count(0..=MAX_SERVERS))]
    liars: usize,
    /// Survive this many slow or dead servers; each takes one more
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    #[arg(value_parser = values::count(0..=MAX_SERVERS))]
    stragglers: usize,

    /// Add the hidden check, which catches liars within the collusion level with no spare server
    /// [default: on in run and search]
    #[arg(long, overrides_with = "no_check")]
    pub check: bool,
    /// Leave out the hidden check
    #[arg(long)]
    no_check: bool,

    /// Cut the product into so many blocks down and across, as in 2x3: less for each server to do,
    /// but more servers needed. auto takes the least estimated time
    #[arg(long, value_name = "ROWSxCOLS|auto", value_parser = values::split, help_heading = "Strategy")]
    split: Option<values::Split>,
    /// How the servers are asked
    #[arg(long, help_heading = "Strategy")]
    strategy: Option<StrategyChoice>,
    /// For estimates of time: bytes a second on the client's link, as in 125M or 1Gbit
    #[arg(long, value_name = "RATE", default_value = "125M")]
    #[arg(value_parser = values::quantity, help_heading = "Strategy")]
    bandwidth: f64,
    /// For estimates of time: multiply-adds a second on each machine
    #[arg(long, value_name = "RATE", default_value = "20G", value_parser = values::quantity)]
    #[arg(help_heading = "Strategy")]
    speed: f64,
}

impl Protection {
    /// The options of a search, with the default numbers of hits and probes.
    pub fn search_options(&self, detect_only: bool) -> Result<SearchOptions> {
        let mut options = SearchOptions::default();
        let defaults = options.queries.detect_only(detect_only);
        options.queries = self.options(Problem::Own, None, defaults)?;
        Ok(options)
    }

    /// `defaults` has what other flags have settled.
    pub fn options(
        &self,
        problem: Problem,
        degrees: Option<&Degrees>,
        defaults: Options,
    ) -> Result<Options> {
        if degrees.is_some() && matches!(self.split, Some(values::Split::Auto)) {
            return usage("--degrees fixes the split; drop it, or --split auto");
        } else if degrees.is_some() && self.chooses_strategy() {
            return usage("--degrees fixes the strategy; drop it, or --strategy auto");
        }
        let mut options = defaults
            .secrecy(self.left_level(problem)?.unwrap_or(self.collude))
            .privacy(self.privacy.unwrap_or(self.collude))
            .liars(self.liars)
            .stragglers(self.stragglers)
            .check(self.check || (defaults.is_checked() && !self.no_check))
            .rates(self.bandwidth, self.speed);
        options = match self.strategy {
            Some(StrategyChoice::Fixed(strategy)) => options.strategy(strategy),
            Some(StrategyChoice::Auto) => options.auto_strategy(self.bandwidth, self.speed),
            None => options,
        };
        Ok(match self.split {
            Some(values::Split::Fixed([rows, cols])) => options.split(rows, cols),
            Some(values::Split::Auto) => options.auto_split(self.bandwidth, self.speed),
            None => options,
        })
    }

    /// Whether the strategy is left to an estimate of its time.
    pub fn chooses_strategy(&self) -> bool {
        matches!(self.strategy, Some(StrategyChoice::Auto))
    }

    /// The left factor's own collusion level, from the flag that suits the problem.
    fn left_level(&self, problem: Problem) -> Result<Option<usize>> {
        match (problem, self.secrecy, self.left_privacy) {
            (Problem::Own, level, None) | (Problem::Stored, None, level) => Ok(level),
            (Problem::Own, ..) => usage(
                "--left-privacy is for a left-hand library; for your own matrix give --secrecy",
            ),
            (Problem::Stored, ..) => usage(
                "--secrecy is for your own matrix; for a left-hand library give --left-privacy",
            ),
            (_, None, None) => Ok(self.privacy),
            _ => usage("--fetch has no left factor to hide; give --privacy or --collude"),
        }
    }
}

/// Raises the lower collusion level where one secret would tell the other, and says so.
pub fn even_out_levels(
    options: &mut Options,
    right: &Library,
    problem: Problem,
    left: Option<&Library>,
    console: &Console,
) {
    let [secrecy, privacy] = options.levels();
    let Some(reason) = options.even_out_levels(right, problem, left) else { return };
    let (flag, leak) = match (problem, secrecy < privacy) {
        (Problem::Own, true) => ("secrecy", "read the share could tell the pick"),
        (_, true) => ("left-privacy", "read the left pick could tell the pick"),
        (_, false) => ("privacy", "read the pick could tell something of the left factor"),
    };
    let from = secrecy.min(privacy);
    let to = secrecy.max(privacy);
    console
        .warn(&format!("raised --{flag} from {from} to {to}: {reason}, so whoever could {leak}"));
}

#[derive(clap::Args)]
#[command(next_help_heading = "The product")]
pub struct Decoding {
    /// Write the product here; a folder, for --fetch with several picks
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    pub output: PathBuf,
    /// The product's format [default: by the extension, or else csv]
    #[arg(long)]
    pub format: Option<Format>,
    /// Give only each row's largest entries, as lines of row,rank,column,value
    #[arg(long, value_name = "COUNT", value_parser = values::count(1..=MAX_DIMENSION))]
    pub top: Option<usize>,
    /// Leave out the row and column labels
    #[arg(long)]
    pub no_labels: bool,
    /// Correct nothing: give status 4 on any sign of a lie
    #[arg(long)]
    pub detect_only: bool,
    /// Write a JSON report: who was used, who lied, what was unusable, and the error bound
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

impl Decoding {
    /// Refuses outputs that cannot work, before any response is waited for.
    pub fn delivery<'a>(&'a self, console: &'a Console) -> Result<Delivery<'a>> {
        let format = self.format.or(Format::of_path(&self.output)).unwrap_or(Format::Csv);
        if self.top.is_some() && format.delimiter().is_none() {
            let extension = format.extension();
            return usage(format!(
                "--top writes a table, which .{extension} cannot hold; write CSV or TSV"
            ));
        } else if format.is_binary() {
            fs::refuse_binary(&self.output)?;
        }
        if self.report.as_deref().is_some_and(fs::is_standard) && fs::is_standard(&self.output) {
            let clash = "the report and the product cannot share standard output";
            return usage(format!("{clash}; name a file for one"));
        }
        // Whether a folder is wanted shows only in the ticket.
        let file = (!self.output.is_dir()).then(|| Destination::claim(&self.output)).transpose()?;
        let report = self.report.as_deref().map(Destination::claim).transpose()?;
        Ok(Delivery { flags: self, format, file, files: Vec::new(), report, console })
    }
}
