//! `privmul search`

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use privmul::search::{Condition, Index, SearchError, SearchOptions, Texts};
use privmul::session::SessionOptions;
use privmul::{Error, MAX_DIMENSION, Problem, Progress, Side, names};

use crate::cli::answering::Answering;
use crate::cli::corpus::Lines;
use crate::cli::library_source::{LibrarySource, VersionFlags};
use crate::cli::matrix_io::Partner;
use crate::cli::process::{ServerFlags, Servers};
use crate::cli::questions::Question;
use crate::cli::render::with_remedy;
use crate::cli::search_session::SearchSession;
use crate::cli::{
    Access, Console, Destination, KeyFlag, LibraryFile, Output, Protection, ReadingFlags, Source,
    fs, indexing, usage, values,
};
use crate::display::counted;

const EXAMPLES: &str = r"Examples:
  # The ten nearest vectors to each row of queries.npy, with their records
  privmul search --server https://a.example --server https://b.example \
    --server https://c.example --matrix queries.npy

  # Answer each line at once, over connections that stay open
  embed | privmul search --library idx --servers servers.txt --stream --top 3

  # Only among some documents, and a lookup by id
  privmul search --library idx --matrix queries.npy --where 'year>=2020'
  privmul search --library idx --id a17

  # Try it on this machine, with no privacy, and score every vector
  privmul search --library idx --matrix queries.csv --probes all";

const ONE_LEVEL: &str =
    "The higher of --secrecy and --privacy holds for the whole search [default: as --collude]";

/// Find the nearest vectors in an index, or an id, privately
///
/// Servers see how many searches and lookups there are, how many fields are tested, and what follows
/// from --top, --probes, --max-bytes and the privacy flags. They do not see the queries, the ids, the
/// conditions, or what was found. The hidden check is on, and servers are reached and asked for their
/// index as in run.
///
/// Each query gives one line of JSON: its number as `query`, and `hits`, best first. A hit has its
/// `row` among the indexed vectors from 1, its `score`, and any `id`, and `record` or `document`.
/// One that was cut has `truncated`. A lookup has one hit, with no score, or none.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("left_privacy", |arg| arg.hide(true)))]
#[command(mut_arg("strategy", |arg| arg.value_parser(values::strategy_for(Problem::Own))))]
#[command(mut_arg("secrecy", |arg| arg.help(ONE_LEVEL)), mut_arg("privacy", |arg| arg.help(ONE_LEVEL)))]
pub struct Args {
    /// The index's folder, or its library.json [default: ask the servers]
    #[arg(long, value_name = "DIR", required_unless_present_any = ["urls", "servers"])]
    library: Option<PathBuf>,
    #[command(flatten)]
    key: KeyFlag,
    /// The queries, one vector a row: a file, -, or ARCHIVE:ARRAY
    #[arg(long, value_name = "QUERIES", required_unless_present_any = ["stream", "ids", "id_file"])]
    matrix: Option<PathBuf>,
    /// Answer each line of standard input at once
    ///
    /// A line is a vector's numbers, or a JSON object with "vector" and any "where", or with "id".
    #[arg(long, conflicts_with_all = ["matrix", "ReadingFlags"])]
    stream: bool,
    /// With --stream: give a bad line its error in the output, and status 1 only at the end
    #[arg(long)]
    keep_going: bool,
    /// Look up the document with this id; repeat for more
    #[arg(long = "id", value_name = "ID", allow_negative_numbers = true)]
    #[arg(conflicts_with_all = ["matrix", "stream", "conditions"])]
    ids: Vec<String>,
    /// Look up the id on each line of this file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["matrix", "stream", "conditions"])]
    id_file: Option<PathBuf>,
    /// Only hits that meet it, as in 'year>=2020'; repeat for more
    ///
    /// FIELD=A, FIELD=A,B for either, or !=, <, <=, >, >=. The field must be one of the index's
    /// filter fields. A missing or null field meets no condition. Strings in double quotes are
    /// taken exactly, commas too.
    #[arg(long = "where", value_name = "CONDITION")]
    conditions: Vec<String>,
    /// The bytes that are read of each hit's record; a longer one is cut [default: as index said]
    #[arg(long, value_name = "BYTES", value_parser = values::size)]
    max_bytes: Option<usize>,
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
    /// Hear from every server in each round, up to --timeout, and so name every liar
    #[arg(long)]
    wait_all: bool,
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

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        let options = self.search_options()?;
        let conditions = self.conditions()?;
        let key = self.key.read(console)?;
        let mut source = None;
        let mut asked_servers = None;
        let file = match &self.library {
            Some(path) => LibraryFile::open(path)?.unlock(key)?,
            None => {
                let list = asked_servers.insert(self.servers.for_any_library(console)?);
                let new = LibrarySource::new(
                    &self.version,
                    list,
                    key,
                    options.queries,
                    self.timeout,
                    console,
                );
                let file =
                    source.insert(new?).first_version(&|index| options.responses_needed(index))?;
                list.require_within(&file)?;
                file
            }
        };
        let index = file.blame(Index::new(file.library.clone()))?;
        file.blame(self.check_kind(&index))?;
        let mut search = file
            .blame(index.search(options).and_then(|search| search.with_conditions(&conditions)))?;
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
        let ids = self.ids()?;
        if ids.is_none() {
            fs::claim_input(self.matrix.as_deref().unwrap_or(Path::new("-")))?;
        }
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

        if ids.is_none() {
            indexing::tell_of_options(&search, options, console);
        }

        let mut answering =
            Answering { search, options, source, session, out, queries: 0, bad_lines: 0, console };
        let outcome = match (ids, &self.matrix) {
            (Some(ids), _) => answering.answer(&Question::Lookup(ids), "the lookup"),
            (None, Some(path)) => self.answer_matrix(path, &mut answering, console),
            (None, None) => answering.answer_lines(self.keep_going),
        };
        answering.finish(outcome, report_file)
    }

    /// They are parsed here, since clap would print one that is wrong, and they are secret.
    fn conditions(&self) -> Result<Vec<Condition>> {
        let parsed = self.conditions.iter().map(|text| text.parse()).collect::<Result<_, Error>>();
        parsed.or_else(|error| usage(format!("--where: {}", with_remedy(&error))))
    }

    fn looks_up(&self) -> bool {
        !self.ids.is_empty() || self.id_file.is_some()
    }

    /// Refuses an index that has nothing to answer with.
    fn check_kind(&self, index: &Index) -> Result<(), Error> {
        if self.looks_up() && !index.has_ids() {
            return Err(SearchError::NoIds.into());
        } else if self.matrix.is_some() && !index.has_vectors() {
            return Err(SearchError::NoVectors.into());
        }
        Ok(())
    }

    /// Those of `--id` and then those of `--id-file`, if either is given.
    fn ids(&self) -> Result<Option<Vec<String>>> {
        let mut ids = self.ids.clone();
        if let Some(path) = &self.id_file {
            let lines = Lines::read(path, None)?;
            for index in 0..lines.count() {
                let id = str::from_utf8(lines.text(index)).ok().with_context(|| {
                    format!(
                        "{}, line {}: it is not UTF-8; save it as that",
                        fs::name_of(path),
                        index + 1
                    )
                })?;
                ids.push(id.to_owned());
            }
        }
        Ok(self.looks_up().then_some(ids))
    }

    fn search_options(&self) -> Result<SearchOptions> {
        let mut options = self.protection.search_options(self.detect_only)?;
        options.top = self.top;
        options.probes = self.probes;
        options.max_bytes = self.max_bytes;
        Ok(options)
    }

    fn session_options(&self) -> SessionOptions {
        let mut options = SessionOptions::default();
        options.timeout = self.timeout;
        options.wait_for_all = self.wait_all;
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
            answering.answer(&Question::Nearest(matrix.array, Vec::new()), &matrix.origin)
        })
    }
}
