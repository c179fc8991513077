//! Groups of flags that several subcommands share, and the settings that they resolve to.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::console::Console;
use super::delivery::Delivery;
use super::library_file::LibraryFile;
use super::matrix_io::{Format, ReadOptions, Source, Vector};
use super::{CommandError, values};
use crate::client::{Choice, LeftFactor, Randomness, Request, Split};
use crate::reed_solomon::{MAX_SERVERS, Side};
use crate::strategy::cost::Resources;
use crate::strategy::{Degrees, Strategy};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading matrices")]
pub struct Reading {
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
}

impl Reading {
    pub fn options(&self, side: Side) -> ReadOptions {
        ReadOptions {
            header: (self.header || self.no_header).then_some(self.header),
            row_labels: (self.row_labels || self.no_row_labels).then_some(self.row_labels),
            delimiter: self.delimiter,
            decimal: self.decimal,
            transpose: self.transpose,
            vector: if side == Side::Left { Vector::Row } else { Vector::Column },
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Privacy and faults")]
pub struct Protection {
    /// How many servers may pool what they see and still learn nothing
    #[arg(long, value_name = "C", default_value_t = 1, value_parser = values::servers())]
    collude: usize,
    /// The same for your own matrix alone [default: C]
    #[arg(long, value_name = "S", value_parser = values::servers())]
    secrecy: Option<usize>,
    /// The same for the pick alone [default: C]
    #[arg(long, value_name = "T", value_parser = values::servers())]
    privacy: Option<usize>,
    /// The same for the left pick alone [default: C]
    #[arg(long, value_name = "T_A", value_parser = values::servers())]
    left_privacy: Option<usize>,
    /// Survive this many lying servers; each takes two more servers
    #[arg(long, value_name = "E", default_value_t = 0)]
    #[arg(value_parser = values::count(0..=MAX_SERVERS))]
    liars: usize,
    /// Survive this many slow or dead servers; each takes one more
    #[arg(long, value_name = "X", default_value_t = 0)]
    #[arg(value_parser = values::count(0..=MAX_SERVERS))]
    stragglers: usize,

    /// Cut the product into L×M blocks: less for each server to do, but more servers needed. auto
    /// takes the least estimated time
    #[arg(long, value_name = "LxM|auto", value_parser = values::split, help_heading = "Strategy")]
    pub split: Option<Split>,
    /// How the servers are asked
    #[arg(long, help_heading = "Strategy")]
    pub strategy: Option<Strategy>,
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
    /// `split` applies where the flag is not given.
    pub fn choice(&self, stored: bool, split: Split, degrees: Option<Degrees>) -> Result<Choice> {
        let secrecy = match (stored, self.secrecy, self.left_privacy) {
            (false, level, None) | (true, None, level) => level,
            (false, ..) => bail!(CommandError::Usage(
                "--left-privacy is for a left-hand library; for your own matrix give --secrecy"
                    .into()
            )),
            (true, ..) => bail!(CommandError::Usage(
                "--secrecy is for your own matrix; for a left-hand library give --left-privacy"
                    .into()
            )),
        };
        if degrees.is_some() && matches!(self.split, Some(Split::Auto)) {
            bail!(CommandError::Usage(
                "--degrees fixes the split; drop it, or --split auto".into()
            ));
        }
        let implied = degrees
            .as_ref()
            .map(|degrees| Split::Fixed([degrees.left.len() - 1, degrees.right.len() - 1]));
        Ok(Choice {
            secrecy: secrecy.unwrap_or(self.collude),
            privacy: self.privacy.unwrap_or(self.collude),
            liars: self.liars,
            stragglers: self.stragglers,
            strategy: self.strategy.unwrap_or_default(),
            split: self.split.or(implied).unwrap_or(split),
            degrees,
            resources: Resources { bandwidth: self.bandwidth, speed: self.speed },
        })
    }
}

#[derive(clap::Args)]
pub struct Asking {
    /// The right-hand library: its manifest, or its folder
    #[arg(long)]
    library: PathBuf,
    /// The matrix to multiply by: its name, or its number from 1
    #[arg(long, value_name = "WHICH")]
    pick: String,
    /// Your secret matrix: a file, -, or FILE:NAME inside an archive
    #[arg(long, required_unless_present = "left_library")]
    #[arg(conflicts_with_all = ["left_library", "left_pick"])]
    matrix: Option<PathBuf>,
    /// Take the left factor from this library, stored with --left-of
    #[arg(long, value_name = "LIBRARY", requires = "left_pick", conflicts_with = "Reading")]
    left_library: Option<PathBuf>,
    /// The left factor: its name, or its number from 1
    #[arg(long, value_name = "WHICH", requires = "left_library")]
    left_pick: Option<String>,
    /// Match columns to rows by position, even where both have names
    #[arg(long)]
    by_position: bool,
    #[command(flatten)]
    protection: Protection,
    #[command(flatten)]
    reading: Reading,

    /// Your own exponents for compact: where each band starts, and then the mask
    #[arg(long, value_name = "B,…/D,…", value_parser = values::degrees)]
    #[arg(help_heading = "Work by hand")]
    degrees: Option<Degrees>,
    /// Take the masks from a case file, or from its `masks` object. Not private
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "insecure_seed",
        help_heading = "Work by hand"
    )]
    masks: Option<PathBuf>,
    /// Derive the masks, the id and the tokens from a number. Not private
    #[arg(long, value_name = "N", help_heading = "Work by hand")]
    insecure_seed: Option<u64>,
}

impl Asking {
    pub fn request(self) -> Result<Request> {
        let choice =
            self.protection.choice(self.matrix.is_none(), Split::Fixed([1, 1]), self.degrees)?;
        let library = LibraryFile::open_side(&self.library, Side::Right)?;
        let left = match (self.matrix, self.left_library.zip(self.left_pick)) {
            (Some(matrix), _) => {
                LeftFactor::Matrix(Source::new(&matrix), self.reading.options(Side::Left))
            }
            (None, Some((left, pick))) => {
                LeftFactor::Stored(Box::new(LibraryFile::open_side(&left, Side::Left)?), pick)
            }
            (None, None) => unreachable!("clap requires one of them"),
        };
        let randomness =
            self.masks.map(Randomness::File).or(self.insecure_seed.map(Randomness::InsecureSeed));
        Ok(Request {
            library,
            pick: self.pick,
            left,
            by_position: self.by_position,
            choice,
            randomness: randomness.unwrap_or(Randomness::Fresh),
        })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "The product")]
pub struct Decoding {
    /// Write the product here
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// The product's format [default: by the extension, or else csv]
    #[arg(long)]
    format: Option<Format>,
    /// Leave out the row and column labels
    #[arg(long)]
    no_labels: bool,
    /// Correct nothing: give status 4 on any disagreement
    #[arg(long)]
    pub detect_only: bool,
    /// Write a JSON report: who was used, who lied, what was unusable, and the error bound
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

impl Decoding {
    /// `inputs` are the files that no output may replace.
    pub fn delivery(&self, inputs: &[&Path], console: &Console) -> Result<Delivery<'_>> {
        let format = self.format.or(Format::of_path(&self.output));
        if format.is_none() && self.output.extension().is_some() {
            console.warn(&format!(
                "{} gets CSV, since its extension names no format; see --format",
                self.output.display()
            ));
        }
        let format = format.unwrap_or(Format::Csv);
        let delivery = Delivery {
            output: &self.output,
            format,
            labels: !self.no_labels,
            report: self.report.as_deref(),
        };
        delivery.check(inputs)?;
        Ok(delivery)
    }
}
