//! `privmul search`

use std::borrow::Cow;
use std::io::{self, BufRead, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::cli::matrix_io::Partner;
use crate::cli::process::{Session, Totals, Waiting, server_list};
use crate::cli::render::{bytes, describe};
use crate::cli::{
    Access, Console, Destination, LibraryFile, Output, Patient, Protection, ReadingFlags, Source,
    fs, usage, values,
};
use crate::display::counted;
use crate::reed_solomon::Side;
use crate::search::{Hit, Index, Search, SearchOptions};
use crate::strategy::Problem;
use crate::wire::MAX_DIMENSION;
use crate::{Array, Error, ErrorKind, Progress};

const EXAMPLES: &str = r"Examples:
  # The ten nearest vectors to each row of queries.npy, with their records
  privmul search --library idx --servers servers.txt --matrix queries.npy

  # Answer each line at once, over connections that stay open
  embed | privmul search --library idx --servers servers.txt --stream --top 3

  # Try it on this machine, with no privacy, and score every vector
  privmul search --library idx --matrix queries.csv --probes all";

const ONE_LEVEL: &str =
    "The higher of --secrecy and --privacy holds for the whole search [default: as --collude]";

/// Find the nearest vectors in an index, privately
///
/// Servers see how many queries there are, and what follows from --top, --probes and the privacy
/// flags. They do not see the queries, which clusters are scored, or which records are read. The hidden
/// check is on, and servers are reached as in run.
///
/// Each query gives one line of JSON: its number as `query`, and `hits`, best first. A hit has its
/// `row` among the indexed vectors from 1, its `score`, and any `record`.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("left_privacy", |arg| arg.hide(true)))]
#[command(mut_arg("strategy", |arg| arg.value_parser(values::strategy_for(Problem::Own))))]
#[command(mut_arg("secrecy", |arg| arg.help(ONE_LEVEL)), mut_arg("privacy", |arg| arg.help(ONE_LEVEL)))]
pub struct Args {
    /// The index's folder, or its library.json
    #[arg(long, value_name = "DIR")]
    library: PathBuf,
    /// The queries, one vector a row: a file, -, or ARCHIVE:ARRAY
    #[arg(long, value_name = "QUERIES", required_unless_present = "stream")]
    matrix: Option<PathBuf>,
    /// Read a query from each line of standard input, as numbers, and answer it at once
    #[arg(long, conflicts_with_all = ["matrix", "ReadingFlags"])]
    stream: bool,
    /// The servers file [default: serve the index's shards here, with no privacy]
    #[arg(long, value_name = "FILE")]
    servers: Option<PathBuf>,
    /// The most hits for each query
    #[arg(long, value_name = "COUNT", default_value_t = SearchOptions::default().top)]
    #[arg(value_parser = values::count(1..=MAX_DIMENSION))]
    top: usize,
    /// How many clusters are scored: more find more, and download more
    #[arg(long, value_name = "COUNT|all", default_value_t = SearchOptions::default().probes)]
    #[arg(value_parser = probes)]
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

fn probes(text: &str) -> Result<usize, &'static str> {
    let count =
        if text == "all" { Some(usize::MAX) } else { text.parse().ok().filter(|&count| count > 0) };
    count.ok_or("give a number from 1, or all")
}

/// One line of the output.
#[derive(Serialize)]
struct Answer<'a> {
    query: usize,
    hits: Vec<ShownHit<'a>>,
}

impl Answer<'_> {
    /// JSON escapes only the control codes below the space, but a terminal obeys later ones too.
    fn line(&self) -> Result<String> {
        let mut line = String::new();
        for c in serde_json::to_string(self)?.chars() {
            match c.is_control() {
                true => line += &format!("\\u{:04x}", u32::from(c)),
                false => line.push(c),
            }
        }
        Ok(line + "\n")
    }
}

#[derive(Serialize)]
struct ShownHit<'a> {
    row: usize,
    score: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    record: Option<Cow<'a, str>>,
    /// The very bytes of a record that is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    record_hex: Option<String>,
}

impl<'a> From<&'a Hit> for ShownHit<'a> {
    fn from(Hit { index, score, record }: &'a Hit) -> Self {
        let record_hex =
            record.as_ref().filter(|bytes| str::from_utf8(bytes).is_err()).map(hex::encode);
        Self {
            row: index + 1,
            score: *score,
            record: record.as_deref().map(String::from_utf8_lossy),
            record_hex,
        }
    }
}

#[derive(Serialize)]
struct Report {
    queries: usize,
    #[serde(flatten)]
    totals: Totals,
}

/// A search at work, with the number of queries that it has answered.
struct Answering<'a> {
    search: Search<'a>,
    session: Session<'a>,
    out: Output,
    queries: usize,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        let (mut options, file) = (SearchOptions::default(), LibraryFile::open(&self.library)?);
        let index = file.blame(Index::new(file.library.clone()))?;
        options.queries = self.protection.options(
            Problem::Own,
            None,
            options.queries.detect_only(self.detect_only),
        )?;
        let mut search = file.blame(index.search(SearchOptions {
            top: self.top,
            probes: self.probes,
            ..options
        }))?;
        if let Some(path) = &self.random_source {
            search = search.random_source(fs::open_generator(path)?);
        }
        if self.report.as_deref().is_some_and(fs::is_standard) && fs::is_standard(&self.output) {
            return usage(
                "the report and the hits cannot share standard output; name a file for one",
            );
        }
        let list = server_list(self.servers.as_deref(), &file, None, console)?;
        fs::claim_input(self.matrix.as_deref().unwrap_or(Path::new("-")))?;
        let (out, report) = (
            Output::create(&self.output, Access::Secret)?,
            self.report.as_deref().map(Destination::claim).transpose()?,
        );
        let waiting = Waiting { timeout: self.timeout, for_all: false, keeps_open: true };
        let session = Session::new(
            (self.servers.as_deref(), list),
            search.servers_needed()?,
            waiting,
            self.detect_only,
            console,
        );
        let [secrecy, privacy] = options.queries.levels();
        let level = secrecy.max(privacy);
        console.note(&format!(
            "the queries, the clusters and the records that are read are hidden from any {}",
            counted(level, "server")
        ));

        let mut answering = Answering { search, session, out, queries: 0 };
        let outcome = match &self.matrix {
            Some(path) => self.answer_matrix(path, &mut answering, console),
            None => answering.answer_lines(console),
        };
        let Answering { session, out, queries, .. } = answering;
        // A reader that takes only the first lines has not made the report any less true.
        let outcome =
            outcome.or_else(|error| if fs::is_closed_pipe(&error) { Ok(()) } else { Err(error) });
        let mut totals = session.end();
        totals.error = outcome.as_ref().err().map(describe);
        if outcome.is_ok() {
            let [sent, received] =
                [totals.bytes_sent, totals.bytes_received].map(|count| bytes(count as f64));
            let assurance = totals.assurance().map(|text| format!("; {text}")).unwrap_or_default();
            console.note(&format!(
                "answered {} with {sent} sent and {received} received{assurance}",
                counted(queries, "query")
            ));
        }
        let mut outputs = Vec::from_iter(outcome.is_ok().then_some(out));
        if let Some(report) = report {
            let text = serde_json::to_string_pretty(&Report { queries, totals })? + "\n";
            outputs.push_mut(report.open(Access::Secret, 1)?).write_all(text.as_bytes())?;
        }
        outcome.and(Output::commit_all(outputs).map_err(Into::into))
    }

    fn answer_matrix(
        &self,
        path: &Path,
        answering: &mut Answering,
        console: &Console,
    ) -> Result<()> {
        let partner = Partner::for_all(&[&answering.search.partner()]);
        Source::new(path)?.read_one(&self.reading.options(Side::Left, partner), |matrix| {
            matrix.tell(console);
            console.stage("searching", matrix.array.shape().0);
            // Bars and hits on one terminal would overwrite each other.
            if answering.out.is_stream() && io::IsTerminal::is_terminal(&io::stdout()) {
                console.finish();
            }
            answering.answer(&matrix.array, &matrix.origin, console)
        })
    }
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
        for (line, number) in io::BufReader::new(Patient(io::stdin())).split(b'\n').zip(1..) {
            let (line, origin) = (line?, format!("standard input, line {number}"));
            let vector = numbers_in(&String::from_utf8_lossy(&line)).context(origin.clone())?;
            if !vector.is_empty() {
                self.answer(&Array::new(1, vector.len(), vector)?, &origin, console)?;
            }
        }
        Ok(())
    }

    fn answer(&mut self, vectors: &Array, origin: &str, console: &Console) -> Result<()> {
        let Self { search, session, out, queries } = self;
        let mut write = |batch: Vec<Vec<Hit>>| {
            let mut lines = String::new();
            for hits in &batch {
                *queries += 1;
                let hits = hits.iter().map(ShownHit::from).collect();
                lines += &Answer { query: *queries, hits }.line()?;
            }
            console.advance(batch.len());
            Ok(out.write_all(lines.as_bytes()).and_then(|()| out.flush())?)
        };
        search.run_each(vectors, &mut |queries| session.ask(queries), &mut write).map_err(|error| {
            match error.downcast_ref().map(Error::kind) {
                Some(ErrorKind::Search(_) | ErrorKind::Match(_)) => {
                    error.context(origin.to_owned())
                }
                _ => error,
            }
        })
    }
}
