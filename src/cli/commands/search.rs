//! `privmul search`

use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use privmul::search::{Hit, Index, Search, SearchOptions};
use privmul::session::SessionOptions;
use privmul::{Array, Error, ErrorKind, Library, MAX_DIMENSION, Problem, Progress, Side, names};

use crate::cli::library_source::{LibrarySource, MOST_VERSIONS, VersionFlags};
use crate::cli::matrix_io::Partner;
use crate::cli::process::{ServerFlags, Servers};
use crate::cli::render::{describe, hits_line};
use crate::cli::search_session::SearchSession;
use crate::cli::{
    Access, BlockingIo, Console, Destination, LibraryFile, Output, Protection, ReadingFlags,
    Source, fs, usage, values,
};
use crate::display::counted;

const EXAMPLES: &str = r"Examples:
  # The ten nearest vectors to each row of queries.npy, with their records
  privmul search --server https://a.example --server https://b.example \
    --server https://c.example --matrix queries.npy

  # Answer each line at once, over connections that stay open
  embed | privmul search --library idx --servers servers.txt --stream --top 3

  # Try it on this machine, with no privacy, and score every vector
  privmul search --library idx --matrix queries.csv --probes all";

/// A line of `--stream` may have so many bytes for each number, or in any case so many in all.
const BYTES_A_NUMBER: usize = 256;
const LONGEST_SHORT_LINE: usize = 1 << 20;

const ONE_LEVEL: &str =
    "The higher of --secrecy and --privacy holds for the whole search [default: as --collude]";

/// Find the nearest vectors in an index, privately
///
/// Servers see how many queries there are, and what follows from --top, --probes and the privacy
/// flags. They do not see the queries, which clusters are scored, or which records are read. The hidden
/// check is on, and servers are reached and asked for their index as in run.
///
/// Each query gives one line of JSON: its number as `query`, and `hits`, best first. A hit has its
/// `row` among the indexed vectors from 1, its `score`, and any `record`.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("left_privacy", |arg| arg.hide(true)))]
#[command(mut_arg("strategy", |arg| arg.value_parser(values::strategy_for(Problem::Own))))]
#[command(mut_arg("secrecy", |arg| arg.help(ONE_LEVEL)), mut_arg("privacy", |arg| arg.help(ONE_LEVEL)))]
pub struct Args {
    /// The index's folder, or its library.json [default: ask the servers]
    #[arg(long, value_name = "DIR", required_unless_present_any = ["urls", "servers"])]
    library: Option<PathBuf>,
    /// The queries, one vector a row: a file, -, or ARCHIVE:ARRAY
    #[arg(long, value_name = "QUERIES", required_unless_present = "stream")]
    matrix: Option<PathBuf>,
    /// Read a query from each line of standard input, as numbers, and answer it at once
    #[arg(long, conflicts_with_all = ["matrix", "ReadingFlags"])]
    stream: bool,
    #[command(flatten)]
    servers: ServerFlags,
    #[command(flatten)]
    version: VersionFlags,
    /// The most hits for each query
    #[arg(long, value_name = "COUNT", default_value_t = SearchOptions::default().top)]
    #[arg(value_parser = values::count(1..=MAX_DIMENSION))]
    top: usize,
    /// How many clusters are scored: more find more, and download more
    #[arg(long, value_name = "COUNT|all", default_value_t = SearchOptions::default().probes)]
    #[arg(value_parser = values::probes)]
    probes: usize,
    /// Write the hits here; a file appears only at the end
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// Write a JSON report: the bytes sent and received, and who failed or lied
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Give up if too few responses agree this long after the servers were asked
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    timeout: Option<Duration>,
    #[command(flatten)]
    protection: Protection,
    /// Correct nothing: give status 4 on any sign of a lie
    #[arg(long, help_heading = "Privacy and faults")]
    detect_only: bool,
    /// Take the masks and the check's secrets from this device or pipe, and not from ChaCha20
    #[arg(long, value_name = "FILE", help_heading = "Privacy and faults")]
    random_source: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadingFlags,
}

/// A search at work, with the number of queries that it has answered.
struct Answering<'a> {
    search: Search<'a>,
    options: SearchOptions,
    /// Where the index came from, if not from a file.
    source: Option<LibrarySource<'a>>,
    session: SearchSession<'a>,
    out: Output,
    queries: usize,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        let options = self.search_options()?;
        let mut source = None;
        let mut asked_servers = None;
        let file = match &self.library {
            Some(path) => LibraryFile::open(path)?,
            None => {
                let list = asked_servers.insert(self.servers.for_any_library(console)?);
                let new =
                    LibrarySource::new(&self.version, list, options.queries, self.timeout, console);
                let file =
                    source.insert(new?).first_version(&|index| responses_needed(index, options))?;
                list.require_within(&file)?;
                file
            }
        };
        let index = file.blame(Index::new(file.library.clone()))?;
        let mut search = file.blame(index.search(options))?;
        if let Some(path) = &self.random_source {
            search = search.random_source(fs::open_generator(path)?);
        }

        if self.report.as_deref().is_some_and(fs::is_standard) && fs::is_standard(&self.output) {
            return usage(
                "the report and the hits cannot share standard output; name a file for one",
            );
        }
        let list = match asked_servers {
            Some(list) => list,
            None => self.servers.for_library(&file, None, console)?,
        };
        fs::claim_input(self.matrix.as_deref().unwrap_or(Path::new("-")))?;
        let out = Output::create(&self.output, Access::Secret)?;
        let report_file = self.report.as_deref().map(Destination::claim).transpose()?;

        let servers = Servers::new(list, self.session_options(), console);
        let session = SearchSession::new(servers, search.servers_needed()?, console);
        if self.servers.are_given() {
            let [secrecy, privacy] = options.queries.levels();
            console.note(&format!(
                "the queries, the clusters and the records that are read are hidden from any {}",
                counted(secrecy.max(privacy), "server")
            ));
        }

        let mut answering = Answering { search, options, source, session, out, queries: 0 };
        let outcome = match &self.matrix {
            Some(path) => self.answer_matrix(path, &mut answering, console),
            None => answering.answer_lines(console),
        };
        answering.finish(outcome, report_file, console)
    }

    fn search_options(&self) -> Result<SearchOptions> {
        let mut options = self.protection.search_options(self.detect_only)?;
        options.top = self.top;
        options.probes = self.probes;
        Ok(options)
    }

    fn session_options(&self) -> SessionOptions {
        let mut options = SessionOptions::default();
        options.timeout = self.timeout;
        options.detect_only = self.detect_only;
        options
    }

    fn answer_matrix(
        &self,
        path: &Path,
        answering: &mut Answering,
        console: &Console,
    ) -> Result<()> {
        let partner = Some(Partner::new(names::Partner::of_index(answering.search.index())));
        Source::new(path)?.read_one(&self.reading.options(Side::Left, partner), |matrix| {
            matrix.tell(console);
            console.stage("searching", matrix.array.shape().0);
            // Bars and hits on one terminal would overwrite each other.
            if answering.out.is_stream() && io::stdout().is_terminal() {
                console.finish();
            }
            answering.answer(&matrix.array, &matrix.origin, console)
        })
    }
}

/// The responses that a search of this library takes, if one can be made of it.
fn responses_needed(library: &Library, options: SearchOptions) -> Option<usize> {
    let search = Index::new(library.clone()).and_then(|index| index.search(options));
    search.and_then(|search| search.responses_needed()).ok()
}

/// A line's numbers. Two commas or semicolons in a row are a missing one, which would shift the rest.
fn numbers_in(line: &str) -> Result<Vec<f64>> {
    let line = line.replace(['[', ']', '\u{feff}'], " ");
    let mut items = Vec::new();
    for cell in line.trim().split_terminator([',', ';']) {
        match cell.trim() {
            "" => items.push(""),
            cell => items.extend(cell.split_whitespace()),
        }
    }
    let number = |(item, place): (&str, usize)| {
        item.parse().ok().filter(|number: &f64| number.is_finite()).with_context(|| {
            format!("item {place} is not a finite number; write a query's numbers on one line")
        })
    };
    items.into_iter().zip(1..).map(number).collect()
}

impl Answering<'_> {
    fn answer_lines(&mut self, console: &Console) -> Result<()> {
        console.finish();
        let (_, width) = self.search.index().shape();
        let longest = width.saturating_mul(BYTES_A_NUMBER).max(LONGEST_SHORT_LINE);
        let mut input = io::BufReader::new(BlockingIo(io::stdin()));
        for number in 1.. {
            let mut line = Vec::new();
            if input.by_ref().take(longest as u64 + 1).read_until(b'\n', &mut line)? == 0 {
                break;
            }
            let origin = format!("standard input, line {number}");
            ensure!(
                line.len() <= longest,
                "{origin}: it is longer than the limit of {longest} bytes; write one query of {} on \
                 each line",
                counted(width, "number")
            );
            let vector = numbers_in(&String::from_utf8_lossy(&line)).context(origin.clone())?;
            if !vector.is_empty() {
                self.answer(&Array::new(1, vector.len(), vector)?, &origin, console)?;
            }
        }
        Ok(())
    }

    /// Where the servers have moved on to another version, the unanswered rows are asked of that.
    fn answer(&mut self, vectors: &Array, origin: &str, console: &Console) -> Result<()> {
        let before = self.queries;
        let mut versions = 1;
        loop {
            let first = self.queries - before;
            let Err(error) = self.answer_from(vectors, first, origin, console) else {
                return Ok(());
            };
            versions = if self.queries - before > first { 1 } else { versions + 1 };
            let may_move_on = self.session.may_be_outdated() && versions <= MOST_VERSIONS;
            let Some(source) = self.source.as_ref().filter(|_| may_move_on) else {
                return Err(error);
            };

            let present = self.search.index().library().id();
            let next = source.next_version(present, &|index| responses_needed(index, self.options));
            let Some(file) = next else { return Err(error) };
            let index = file.blame(Index::new(file.library.clone()))?;
            self.search = file.blame(self.search.of_version(&index))?;
        }
    }

    /// Answers the rows from the index `first` on.
    fn answer_from(
        &mut self,
        vectors: &Array,
        first: usize,
        origin: &str,
        console: &Console,
    ) -> Result<()> {
        let Self { search, session, out, queries, .. } = self;
        let mut write = |batch: Vec<Vec<Hit>>| {
            let mut lines = String::new();
            for hits in &batch {
                *queries += 1;
                lines += &hits_line(*queries, hits)?;
            }
            console.advance(batch.len());
            out.write_all(lines.as_bytes())?;
            Ok(out.flush()?)
        };
        let searched =
            search.run_each(vectors, first, &mut |queries| session.ask(queries), &mut write);
        searched.map_err(|error| match error.downcast_ref().map(Error::kind) {
            Some(ErrorKind::Search(_) | ErrorKind::Match(_)) => error.context(origin.to_owned()),
            _ => error,
        })
    }

    /// Ends the connections, and puts in place the hits if all went well, and the report
    /// either way.
    fn finish(
        self,
        outcome: Result<()>,
        report_file: Option<Destination>,
        console: &Console,
    ) -> Result<()> {
        // A reader that takes only the first lines has not made the report any less true.
        let error = outcome.err().filter(|error| !fs::is_closed_pipe(error));
        let report = self.session.end(self.queries, error.as_ref().map(describe));
        let mut outputs = Vec::new();
        if error.is_none() {
            console.note(&report.summary());
            outputs.push(self.out);
        }
        if let Some(destination) = report_file {
            let mut output = destination.open(Access::Secret, 1)?;
            output.write_all((serde_json::to_string_pretty(&report)? + "\n").as_bytes())?;
            outputs.push(output);
        }
        let committed = Output::commit_all(outputs);
        match error {
            Some(error) => Err(error),
            None => Ok(committed?),
        }
    }
}
