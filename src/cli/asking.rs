//! From the flags of `query` and `run` to the library's queries.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use privmul::explain::{self, Difference};
use privmul::{
    Caveat, Degrees, Error, ErrorKind, Guarantee, Library, Options, Problem, Progress, Queries,
    Request, Side, Ticket, names,
};

use super::matrix_io::Partner;
use super::options::even_out_levels;
use super::{Console, Input, KeyFlag, LibraryFile, Protection, ReadingFlags, Source, fs, values};
use crate::display::{counted, joined};

#[derive(clap::Args)]
pub struct QueryFlags {
    /// The library's folder, or its library.json
    #[arg(long, value_name = "DIR", required = true)]
    pub library: Option<PathBuf>,
    #[command(flatten)]
    pub key: KeyFlag,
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
pub struct QuerySetup<'a> {
    flags: &'a QueryFlags,
    options: Options,
    pub right: LibraryFile,
    pub left: Option<LibraryFile>,
    /// Whether one machine will get every server's query, so that nothing is hidden from it.
    pub is_served_here: bool,
    /// The names of the picks, the left pick and the matrix. Each is read once, though it may be
    /// asked of several versions of the library.
    picked: OnceCell<Vec<String>>,
    left_pick: OnceCell<usize>,
    matrix: OnceCell<Source>,
}

impl QueryFlags {
    /// `defaults` has what the command settles, or its own flags.
    pub fn options(&self, defaults: Options) -> Result<Options> {
        self.protection.options(self.problem(), self.degrees.as_ref(), defaults)
    }

    /// Opens the library that `--library` names.
    pub fn open(&self, options: Options, console: &Console) -> Result<QuerySetup<'_>> {
        let path = self.library.as_deref().context("no --library is given")?;
        let right = LibraryFile::open_side(path, Side::Right)?.unlock(self.key.read(console)?)?;
        self.with_library(right, options)
    }

    pub fn with_library(&self, right: LibraryFile, options: Options) -> Result<QuerySetup<'_>> {
        let left = match &self.left_library {
            Some(path) => Some(LibraryFile::open_side(path, Side::Left)?),
            None => None,
        };
        Ok(QuerySetup {
            flags: self,
            options,
            right,
            left,
            is_served_here: false,
            picked: OnceCell::new(),
            left_pick: OnceCell::new(),
            matrix: OnceCell::new(),
        })
    }

    /// The responses that the query takes with this library, if it can be made.
    pub fn responses_needed(&self, library: &Library, options: Options) -> Option<usize> {
        let request = library.request(0, options).degrees(self.degrees.clone());
        request.responses_needed(self.problem(), None).ok()
    }

    fn problem(&self) -> Problem {
        if self.matrix.is_some() {
            Problem::Own
        } else if self.fetch {
            Problem::Fetch
        } else {
            Problem::Stored
        }
    }

    /// Names the file that is at fault: that of the masks or the randomness, or else `factor`.
    fn blame(&self, error: Error, factor: &str) -> Error {
        let culprit = match error.kind() {
            ErrorKind::Json(_) => self.masks.as_deref(),
            ErrorKind::NoRandomness(_) => self.random_source.as_deref(),
            _ => None,
        };
        match culprit {
            Some(path) => error.about(&fs::name_of(path)),
            None => error.about(factor),
        }
    }
}

impl QuerySetup<'_> {
    /// Reads the left factor, makes the queries, and says what they hide.
    pub fn queries(&self, console: &Console) -> Result<Queries> {
        let Self { flags, right, left, .. } = self;
        let picks = self.picks(console)?;
        let request = self.request(&picks, console)?;
        let queries = if let Some(left) = left {
            self.with_stored_factor(&request, left, console)?
        } else if let Some(path) = &flags.matrix {
            self.with_own_matrix(&request, path, &picks, console)?
        } else {
            request.fetch().map_err(|error| flags.blame(error, &right.path.to_string_lossy()))?
        };

        for caveat in queries.caveats() {
            console.warn(&describe_caveat(caveat));
        }
        let ticket = queries.ticket();
        let mut summary = format!("{} ({})", what_is_needed(ticket), form(ticket));
        if !self.is_served_here {
            summary = format!("{}; {summary}", what_is_hidden(ticket, queries.guarantee()));
        }
        console.note(&summary);
        if flags.protection.chooses_strategy() && ticket.needs_table() {
            console.warn(&format!(
                "only {} fits these servers, so each needs its table from `privmul precompute`",
                ticket.strategy()
            ));
        }
        Ok(queries)
    }

    /// In a later version the picks are those with the same names, whatever their numbers are now.
    fn picks(&self, console: &Console) -> Result<Vec<usize>> {
        let Self { flags, right, .. } = self;
        if let Some(names) = self.picked.get() {
            let lost = || format!("{} no longer has the pick; pick again", right.path.display());
            return names.iter().map(|name| right.library.find(name).with_context(lost)).collect();
        }
        let mut picks = Vec::new();
        for which in read_picks(&flags.pick, flags.pick_file.as_deref(), &right.library)? {
            picks.push(right.pick(&which, console)?);
        }
        let names = picks.iter().filter_map(|&pick| right.library.name(pick));
        self.picked.get_or_init(|| names.map(str::to_owned).collect());
        Ok(picks)
    }

    /// A request that fits the servers. What cannot fit is refused before a large matrix is read.
    fn request(&self, picks: &[usize], console: &Console) -> Result<Request<'_>> {
        let Self { flags, right, left, .. } = self;
        let left = left.as_ref().map(|left| &left.library);
        let mut options = self.options;
        even_out_levels(&mut options, &right.library, flags.problem(), left, console);
        let mut request = right
            .library
            .request_several(picks, options)
            .degrees(flags.degrees.clone())
            .by_position(flags.by_position);

        let unchecked = if options.is_checked() { ", and has no hidden check" } else { "" };
        let warn =
            |cause: &str| console.warn(&format!("{cause}: this query is not private{unchecked}"));
        if let Some(path) = &flags.masks {
            warn("--masks replaces the random masks");
            let case = Input::read(path)?;
            request = request.insecure_masks(&case);
            let differences = explain::differences(&case, &request, flags.problem(), left);
            if !differences.is_empty() {
                console.warn(&format!(
                    "{} gives only its masks, and this query differs from the one that `explain` \
                     works; for that one, {}",
                    fs::name_of(path),
                    joined(differences.iter().map(remedy_for_difference), ", and ")
                ));
            }
        } else if let Some(number) = flags.insecure_seed {
            warn("--insecure-seed makes the masks predictable");
            request = request.insecure_seed(number);
        } else if let Some(path) = &flags.random_source {
            request = request.random_source(fs::open_generator(path)?);
        }
        right.blame(request.servers_needed(flags.problem(), left))?;
        Ok(request)
    }

    fn with_stored_factor(
        &self,
        request: &Request,
        left: &LibraryFile,
        console: &Console,
    ) -> Result<Queries> {
        let flags = self.flags;
        left.blame(self.right.library.accept_left(&left.library))?;
        let pick = *read_once(&self.left_pick, || {
            let file = flags.left_pick_file.as_deref();
            let picks = read_picks(flags.left_pick.as_slice(), file, &left.library)?;
            let [which] = &picks[..] else {
                let count = counted(picks.len(), "pick");
                bail!("--left-pick-file has {count}; write one name or number");
            };
            left.pick(which, console)
        })?;
        let name = left.library.name(pick).unwrap_or_default();
        let factor = format!("{}, matrix {name}", left.path.display());
        Ok(request.stored(&left.library, pick).map_err(|error| flags.blame(error, &factor))?)
    }

    fn with_own_matrix(
        &self,
        request: &Request,
        path: &Path,
        picks: &[usize],
        console: &Console,
    ) -> Result<Queries> {
        let flags = self.flags;
        console.stage("reading", 0);
        let source = read_once(&self.matrix, || Source::new(path))?;
        let matched_by_name = if flags.by_position { &[] } else { picks };
        let library = &self.right.library;
        let partner_of = |&pick: &usize| names::Partner::of_pick(library, pick);
        let picked: Vec<names::Partner> = matched_by_name.iter().filter_map(partner_of).collect();
        let partner = names::Partner::for_all(&picked).map(Partner::new);
        let mut options = flags.reading.options(Side::Left, partner);
        if !flags.by_position {
            options.library_names = Some(Partner::names_in(library));
        }
        source.read_one(&options, |mut matrix| {
            if options.partner.is_none() {
                Partner::describe_each(&picked, &mut matrix)?;
            }
            matrix.tell(console);
            Ok(request.own(&matrix.array).map_err(|error| flags.blame(error, &matrix.origin))?)
        })
    }
}

fn read_once<T>(cell: &OnceCell<T>, read: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = read()?;
    Ok(cell.get_or_init(|| value))
}

/// Picks, from their file if there is one, and otherwise from their flags. Spaces around a line are
/// dropped, unless they are part of a name in the library.
fn read_picks(given: &[String], file: Option<&Path>, library: &Library) -> Result<Vec<String>> {
    let Some(path) = file else { return Ok(given.to_vec()) };
    let mut picks = Vec::new();
    for line in fs::read_text(path)?.lines() {
        let is_exact = line != line.trim() && library.names().any(|name| name == line);
        let pick = if is_exact { line } else { line.trim() };
        if !pick.is_empty() {
            picks.push(pick.to_owned());
        }
    }
    let name = fs::name_of(path);
    ensure!(!picks.is_empty(), "{name} has 0 picks; write a name or a number on each line");
    Ok(picks)
}

fn remedy_for_difference(difference: &Difference) -> String {
    match difference {
        Difference::Primes(primes) => format!("store with --prime {}", joined(primes, ",")),
        Difference::K(k) => format!("store with -k {k}"),
        Difference::ColumnBands(bands) => format!("store with --column-bands {bands}"),
        Difference::Points(points) => format!("store with --points {}", joined(points, ",")),
        Difference::Strategy(strategy) => format!("give --strategy {strategy}"),
        Difference::Split([rows, cols]) => format!("give --split {rows}x{cols}"),
        Difference::Secrecy(level) => format!("give --secrecy {level}"),
        Difference::LeftPrivacy(level) => format!("give --left-privacy {level}"),
        Difference::Privacy(level) => format!("give --privacy {level}"),
        Difference::Degrees(Some(degrees)) => format!("give --degrees {degrees}"),
        Difference::Degrees(None) => "drop --degrees".to_owned(),
        Difference::Pick(number) => format!("give --pick '#{number}'"),
        other => format!("match its {other:?}"),
    }
}

fn describe_caveat(caveat: &Caveat) -> String {
    let remedy = |level: &usize| format!("give --collude {level}, with no other level beside it");
    match caveat {
        Caveat::RulesOutPicks { higher_level } => format!(
            "the matrix's numbers are too large for some other picks, so each secret tells \
             something of the other, and the lower level holds for both; {}",
            remedy(higher_level)
        ),
        Caveat::CostsAccuracy { higher_level, matrix } => format!(
            "with --secrecy below --privacy the matrix is scaled for the library's largest \
             integers, which costs smaller ones such as {matrix} their accuracy; {}",
            remedy(higher_level)
        ),
        other => format!("{other:?}"),
    }
}

/// Which secrets are hidden from how many servers.
fn what_is_hidden(ticket: &Ticket, guarantee: Guarantee) -> String {
    let Guarantee { secrecy, privacy, .. } = guarantee;
    if secrecy == 0 {
        return "nothing is hidden from a server that knows the masks".to_owned();
    }
    let any = |level: usize| match level {
        1 => "any 1 server".to_owned(),
        _ => format!("any {level} colluding servers"),
    };
    let (pick, verb) = match ticket.picks().len() {
        1 => ("the pick".to_owned(), "is"),
        count => (format!("the picks (except that there are {count})"), "are"),
    };
    let left = match (ticket.problem(), ticket.product_rows()) {
        (Problem::Own, Some(rows)) => {
            format!("the matrix (except that it has {})", counted(rows, "row"))
        }
        (Problem::Stored, _) => "the left pick".to_owned(),
        _ => return format!("{pick} {verb} hidden from {}", any(privacy)),
    };
    if secrecy == privacy {
        format!("{left} and {pick} are hidden from {}", any(privacy))
    } else {
        format!("{left} is hidden from {}, and {pick} from {}", any(secrecy), any(privacy))
    }
}

/// How many responses are needed.
fn what_is_needed(ticket: &Ticket) -> String {
    let mut needed = format!("{} of {} responses are needed", ticket.quorum(), ticket.servers());
    if ticket.liars() > 0 {
        let most = (ticket.quorum() + ticket.liars()).min(ticket.servers());
        needed += &format!(", and up to {most} with {}", counted(ticket.liars(), "liar"));
    }
    needed
}

/// The strategy, the split, and any slots or hidden check.
fn form(ticket: &Ticket) -> String {
    let [row_bands, col_bands] = ticket.split();
    let mut form = format!("{}, split {row_bands}x{col_bands}", ticket.strategy());
    if let Some(slots) = ticket.slots() {
        form += &format!(", {}", counted(slots, "slot"));
    }
    if ticket.checks() > 0 {
        form += ", hidden check";
    }
    form
}
