//! From the flags of `query` and `run` to the library's queries.

use std::path::PathBuf;

use anyhow::Result;

use super::options::protect_pick;
use super::{Console, Input, LibraryFile, Protection, ReadingFlags, Source, fs, usage, values};
use crate::client::Split;
use crate::display::counted;
use crate::reed_solomon::Side;
use crate::strategy::{Problem, Scheme};
use crate::{Degrees, Error, ErrorKind, Guarantee, Options, Progress, Queries};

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
    #[arg(long, value_name = "LIBRARY", requires = "left_pick", conflicts_with = "ReadingFlags")]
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
    reading: ReadingFlags,

    /// Your own exponents for compact: where each band starts, and then the mask
    #[arg(long, value_name = "B,…/D,…", value_parser = values::degrees)]
    #[arg(help_heading = "Work by hand")]
    degrees: Option<Degrees>,
    /// Take the masks from a case file, or from its `masks` object. Not private
    #[arg(long, value_name = "FILE", conflicts_with = "insecure_seed")]
    #[arg(help_heading = "Work by hand")]
    masks: Option<PathBuf>,
    /// Derive the masks, the id and the tokens from a number. Not private
    #[arg(long, value_name = "N", help_heading = "Work by hand")]
    insecure_seed: Option<u64>,
}

/// The flags with their libraries opened.
pub struct Inquiry<'a> {
    flags: &'a Asking,
    pub options: Options,
    pub right: LibraryFile,
    pub left: Option<LibraryFile>,
}

impl Asking {
    pub fn open(&self) -> Result<Inquiry<'_>> {
        let options = self.protection.options(self.matrix.is_none())?;
        if self.degrees.is_some() && matches!(options.split, Some(Split::Auto)) {
            return usage("--degrees fixes the split; drop it, or --split auto");
        }
        let right = LibraryFile::open_side(&self.library, Side::Right)?;
        let left =
            self.left_library.as_deref().map(|path| LibraryFile::open_side(path, Side::Left));
        Ok(Inquiry { options, right, left: left.transpose()?, flags: self })
    }
}

impl Inquiry<'_> {
    /// Reads the left factor, makes the queries, and says what they hide.
    pub fn queries(&self, console: &Console) -> Result<Queries> {
        let Self { flags, right, left, .. } = self;
        let (pick, mut options) = (right.pick(&flags.pick, console)?, self.options);
        let problem = if left.is_some() { Problem::Stored } else { Problem::Own };
        protect_pick(&mut options, &right.library, problem, console);
        let request = right.library.request(pick, options);
        let mut request = request.degrees(flags.degrees.clone()).by_position(flags.by_position);
        // Refuse what cannot fit before a large matrix is read.
        right.blame(request.scheme(problem))?;
        if let Some(path) = &flags.masks {
            console.warn("--masks replaces the random masks: this query is not private");
            request = request.insecure_masks(&Input::read(path)?);
        } else if let Some(number) = flags.insecure_seed {
            console.warn("--insecure-seed makes the masks predictable: this query is not private");
            request = request.insecure_seed(number);
        }
        let blame = |error: Error, factor: String| match (error.kind(), &flags.masks) {
            (ErrorKind::Json(_), Some(masks)) => error.about(&fs::name_of(masks)),
            _ => error.about(&factor),
        };
        let queries = if let Some((left, which)) = left.as_ref().zip(flags.left_pick.as_ref()) {
            left.blame(right.library.accept_left(&left.library))?;
            let (pick, path) = (left.pick(which, console)?, left.path.display());
            let name = format!("{path}, matrix {}", left.library.matrices[pick].name);
            request.stored(&left.library, pick).map_err(|error| blame(error, name))?
        } else {
            console.stage("reading", 0);
            let source = Source::new(flags.matrix.as_ref().expect("clap requires a left factor"));
            source.read_one(&flags.reading.options(Side::Left), |matrix| {
                matrix.tell(console);
                Ok(request.own(&matrix.array).map_err(|error| blame(error, matrix.origin))?)
            })?
        };
        console.note(&statement(&queries));
        Ok(queries)
    }
}

/// Who may collude and how many responses are needed, in one line.
fn statement(queries: &Queries) -> String {
    let (ticket, Guarantee { secrecy, privacy }) = (queries.ticket(), queries.guarantee());
    let left = match ticket.left_pick {
        None => format!("the matrix (but for its {})", counted(ticket.dequantizer.rows, "row")),
        Some(_) => "the left pick".to_owned(),
    };
    let any = |level: usize| match level {
        1 => "any 1 server".to_owned(),
        _ => format!("any {level} colluding servers"),
    };
    let hidden = match secrecy {
        0 => "nothing is hidden from a server that knows the masks".to_owned(),
        _ if secrecy == privacy => format!("{left} and the pick are hidden from {}", any(privacy)),
        _ => format!("{left} is hidden from {}, and the pick from {}", any(secrecy), any(privacy)),
    };
    let mut needed = format!("{} of {} responses are needed", ticket.quorum(), ticket.servers());
    if ticket.liars > 0 {
        let most = ticket.quorum() + ticket.liars;
        needed += &format!(", and up to {most} with {}", counted(ticket.liars, "liar"));
    }
    let Scheme { strategy, split: [row_bands, col_bands], .. } = ticket.spec.scheme;
    format!("{hidden}; {needed} ({strategy}, split {row_bands}x{col_bands})")
}
