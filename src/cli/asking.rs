//! From the flags of `query` and `run` to the library's queries.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};

use super::matrix_io::Partner;
use super::options::even_out_levels;
use super::{Console, Input, LibraryFile, Protection, ReadingFlags, Source, fs, values};
use crate::client::LeftKind;
use crate::display::counted;
use crate::quantize::NumberKind;
use crate::reed_solomon::Side;
use crate::strategy::{Problem, Scheme};
use crate::{Degrees, Error, ErrorKind, Guarantee, Library, Options, Progress, Queries, Request};

#[derive(clap::Args)]
pub struct Asking {
    /// The library's folder, or its library.json
    #[arg(long, value_name = "DIR")]
    library: PathBuf,
    /// The matrix to multiply by: its name, or its number from 1. May be repeated
    #[arg(long, value_name = "WHICH", required_unless_present = "pick_file")]
    pick: Vec<String>,
    /// Read the picks from this file, one a line, so that they do not show in the process list
    #[arg(long, value_name = "FILE", conflicts_with = "pick")]
    pick_file: Option<PathBuf>,
    /// Your secret matrix: a file, -, or ARCHIVE:ARRAY
    #[arg(long, required_unless_present_any = ["left_library", "fetch"])]
    #[arg(conflicts_with_all = ["left_library", "left_choice"])]
    matrix: Option<PathBuf>,
    /// Multiply by nothing: retrieve the picked matrix or record itself
    #[arg(long, conflicts_with_all = ["matrix", "left_library", "left_choice", "by_position", "ReadingFlags"])]
    fetch: bool,
    /// Take the left factor from this library, stored with --left-of
    #[arg(long, value_name = "LIBRARY", requires = "left_choice", conflicts_with = "ReadingFlags")]
    left_library: Option<PathBuf>,
    /// The left factor: its name, or its number from 1
    #[arg(long, value_name = "WHICH", requires = "left_library", group = "left_choice")]
    left_pick: Option<String>,
    /// Read the left pick from this file
    #[arg(long, value_name = "FILE", requires = "left_library", group = "left_choice")]
    left_pick_file: Option<PathBuf>,
    /// Match columns to rows by position, even where both have names
    #[arg(long)]
    by_position: bool,
    #[command(flatten)]
    protection: Protection,
    /// Take the masks and the check's secrets from this device or pipe, such as /dev/hwrng, and not
    /// from ChaCha20
    #[arg(long, value_name = "FILE", conflicts_with_all = ["masks", "insecure_seed"])]
    #[arg(help_heading = "Privacy and faults")]
    random_source: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadingFlags,

    /// Your own exponents for compact, for the left factor and then the right: where each band
    /// starts, and last the mask, as in 0,7,11/0,2,4
    #[arg(long, value_name = "LEFT,…/RIGHT,…", value_parser = values::degrees)]
    #[arg(help_heading = "Work by hand")]
    degrees: Option<Degrees>,
    /// Take the masks from a case file, or from its `masks` object. Not private
    #[arg(long, value_name = "FILE", conflicts_with = "insecure_seed")]
    #[arg(help_heading = "Work by hand")]
    masks: Option<PathBuf>,
    /// Derive the masks, the id and the tokens from a number. Not private
    #[arg(long, value_name = "NUMBER", help_heading = "Work by hand")]
    insecure_seed: Option<u64>,
}

/// The flags with their libraries opened.
pub struct Inquiry<'a> {
    flags: &'a Asking,
    options: Options,
    pub right: LibraryFile,
    pub left: Option<LibraryFile>,
}

impl Asking {
    /// `defaults` has what the command settles, or its own flags.
    pub fn open(&self, defaults: Options) -> Result<Inquiry<'_>> {
        let problem = match (&self.matrix, self.fetch) {
            (Some(_), _) => Problem::Own,
            (_, true) => Problem::Fetch,
            _ => Problem::Stored,
        };
        let options = self.protection.options(problem, self.degrees.as_ref(), defaults)?;
        let right = LibraryFile::open_side(&self.library, Side::Right)?;
        let left =
            self.left_library.as_deref().map(|path| LibraryFile::open_side(path, Side::Left));
        Ok(Inquiry { options, right, left: left.transpose()?, flags: self })
    }
}

impl Inquiry<'_> {
    /// Reads the left factor, makes the queries, and says what they hide. It also gives the servers
    /// that it takes to survive the liars and stragglers.
    pub fn queries(&self, console: &Console) -> Result<(Queries, usize)> {
        let Self { flags, right, left, .. } = self;
        let picks =
            which(&flags.pick, &flags.pick_file)?.into_iter().map(|it| right.pick(&it, console));
        let picks: Vec<usize> = picks.collect::<Result<_>>()?;
        let kind = match left {
            Some(left) => LeftKind::Stored(&left.library),
            None if flags.fetch => LeftKind::Nothing,
            None => LeftKind::Own { rows: 1 },
        };
        let request = self.request(&picks, kind, console)?;
        // Refuse what cannot fit before a large matrix is read.
        right.blame(request.scheme(kind))?;
        let blame = |error: Error, factor: String| {
            let culprit = match error.kind() {
                ErrorKind::Json(_) => flags.masks.as_deref(),
                ErrorKind::NoRandomness(_) => flags.random_source.as_deref(),
                _ => None,
            };
            error.about(&culprit.map_or(factor, fs::name_of))
        };
        let queries = if let Some(left) = left {
            left.blame(right.library.accept_left(&left.library))?;
            let pick = match &which(flags.left_pick.as_slice(), &flags.left_pick_file)?[..] {
                [only] => left.pick(only, console)?,
                all => bail!(
                    "--left-pick-file has {}; write one name or number",
                    counted(all.len(), "pick")
                ),
            };
            let name =
                format!("{}, matrix {}", left.path.display(), left.library.matrices[pick].name);
            request.stored(&left.library, pick).map_err(|error| blame(error, name))?
        } else if flags.fetch {
            request.fetch().map_err(|error| blame(error, right.path.display().to_string()))?
        } else {
            console.stage("reading", 0);
            let source = Source::new(flags.matrix.as_ref().expect("clap requires a left factor"))?;
            let picked = Vec::from_iter(
                picks
                    .iter()
                    .map(|&pick| &right.library.matrices[pick])
                    .filter(|_| !flags.by_position),
            );
            let options = flags.reading.options(Side::Left, Partner::for_all(&picked));
            source.read_one(&options, |mut matrix| {
                if options.partner.is_none() {
                    Partner::describe_each(&picked, &mut matrix)?;
                }
                matrix.tell(console);
                Ok(request.own(&matrix.array).map_err(|error| blame(error, matrix.origin))?)
            })?
        };
        warn_of_uneven_levels(&queries, &right.library, console);
        console.note(&statement(&queries));
        let scheme = &queries.ticket().spec.scheme;
        if self.options.is_auto && scheme.needs_table() {
            console.warn(&format!(
                "only {} fits these servers, so each needs its table from `privmul precompute`",
                scheme.strategy
            ));
        }
        let needed = request.options(kind).servers_needed(scheme);
        Ok((queries, needed))
    }

    fn request(&self, picks: &[usize], left: LeftKind, console: &Console) -> Result<Request<'_>> {
        let (Self { flags, right, .. }, mut options) = (self, self.options);
        even_out_levels(&mut options, &right.library, left.problem(), left.library(), console);
        let request = right.library.request_several(picks, options);
        let request = request.degrees(flags.degrees.clone()).by_position(flags.by_position);
        let unchecked = if options.check { ", and has no hidden check" } else { "" };
        let warn =
            |cause: &str| console.warn(&format!("{cause}: this query is not private{unchecked}"));
        Ok(if let Some(path) = &flags.masks {
            warn("--masks replaces the random masks");
            request.insecure_masks(&Input::read(path)?)
        } else if let Some(number) = flags.insecure_seed {
            warn("--insecure-seed makes the masks predictable");
            request.insecure_seed(number)
        } else if let Some(path) = &flags.random_source {
            request.random_source(fs::open_generator(path)?)
        } else {
            request
        })
    }
}

/// Picks, from their flags or else from their file.
fn which(given: &[String], file: &Option<PathBuf>) -> Result<Vec<String>> {
    let Some(path) = file else { return Ok(given.to_vec()) };
    let (text, name) = (fs::read_text(path)?, fs::name_of(path));
    let picks = Vec::from_iter(
        text.lines().map(str::trim).filter(|line| !line.is_empty()).map(String::from),
    );
    ensure!(!picks.is_empty(), "{name} has 0 picks; write a name or a number on each line");
    Ok(picks)
}

/// Says what it has cost this query that its two collusion levels differ.
fn warn_of_uneven_levels(queries: &Queries, library: &Library, console: &Console) {
    let (ticket, guarantee) = (queries.ticket(), queries.guarantee());
    let [secrecy, privacy] = ticket.spec.levels();
    let remedy = format!("give --collude {}, with no other level beside it", secrecy.max(privacy));
    if guarantee.secrecy > 0 && [guarantee.secrecy, guarantee.privacy] != [secrecy, privacy] {
        console.warn(&format!(
            "the matrix's numbers are too large for some other picks, so each secret tells \
             something of the other, and the lower level holds for both; {remedy}"
        ));
    }
    let is_own_real = ticket.is_own() && ticket.readout.dequantizers()[0].kind == NumberKind::Real;
    if let Some(name) = library.dwarfed_matrix().filter(|_| is_own_real && secrecy < privacy) {
        console.warn(&format!(
            "with --secrecy below --privacy the matrix is scaled for the library's largest \
             integers, which costs smaller ones such as {name} their accuracy; {remedy}"
        ));
    }
}

/// Who may collude and how many responses are needed, in one line.
fn statement(queries: &Queries) -> String {
    let (ticket, Guarantee { secrecy, privacy }) = (queries.ticket(), queries.guarantee());
    let left = match (ticket.left_pick, ticket.readout.dequantizers().first()) {
        (None, Some(it)) => Some(format!("the matrix (but for its {})", counted(it.rows, "row"))),
        (pick, _) => pick.map(|_| "the left pick".to_owned()),
    };
    let (pick, verb) = match ticket.picks.len() {
        1 => ("the pick".to_owned(), "is"),
        count => (format!("the picks (but that they are {count})"), "are"),
    };
    let any = |level: usize| match level {
        1 => "any 1 server".to_owned(),
        _ => format!("any {level} colluding servers"),
    };
    let hidden = match left {
        _ if secrecy == 0 => "nothing is hidden from a server that knows the masks".to_owned(),
        None => format!("{pick} {verb} hidden from {}", any(privacy)),
        Some(left) if secrecy == privacy => {
            format!("{left} and {pick} are hidden from {}", any(privacy))
        }
        Some(left) => {
            format!("{left} is hidden from {}, and {pick} from {}", any(secrecy), any(privacy))
        }
    };
    let mut needed = format!("{} of {} responses are needed", ticket.quorum(), ticket.servers());
    if ticket.liars > 0 {
        let most = (ticket.quorum() + ticket.liars).min(ticket.servers());
        needed += &format!(", and up to {most} with {}", counted(ticket.liars, "liar"));
    }
    let Scheme { strategy, split: [row_bands, col_bands], .. } = ticket.spec.scheme;
    let check = if ticket.check.is_some() { ", hidden check" } else { "" };
    let slots = if ticket.spec.has_slots() {
        format!(", {}", counted(ticket.spec.slot_count(), "slot"))
    } else {
        String::new()
    };
    format!("{hidden}; {needed} ({strategy}, split {row_bands}x{col_bands}{slots}{check})")
}
