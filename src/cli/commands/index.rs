//! `privmul index`

use std::path::PathBuf;

use anyhow::Result;
use privmul::search::{Corpus, Index, IndexOptions, Metric, SearchError, SearchOptions};
use privmul::{Error, ErrorKind, Message, Precision, Progress, Side};

use crate::cli::render::bytes;
use crate::cli::{Console, Input, ReadingFlags, Source, fs, storing, usage, values};
use crate::display::counted;

/// Rounding adds about 1% to the score of such a vector with itself, and more to a wider one's.
const WIDEST_QUARTER: usize = 4096;

const EXAMPLES: &str = "\
Examples:
  # Three servers, each with the whole index
  privmul index vectors.npy --records titles.txt -n 3 -k 1 -o idx

  # Six servers, each with a quarter of it
  privmul index vectors.fvecs --metric dot -n 6 -k 4 -o idx";

/// Cluster vectors and code them into shards, for search
///
/// Writes DIR/library.json, which is all that a client needs, and DIR/server-1.shard and so on, which
/// serve-compute answers from. A search at --collude 1 takes 2 servers with -k 1, and otherwise
/// K + 2. The same input always gives the same bytes.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(override_usage = "privmul index [OPTIONS] -o <DIR> -n <N> -k <K> <EMBEDDINGS>")]
pub struct Args {
    /// A matrix with one vector a row, in any format that store reads
    embeddings: PathBuf,
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The number of servers
    #[arg(short = 'n', long, value_name = "N", value_parser = values::servers())]
    servers: usize,
    /// The number of shards that restore the index
    #[arg(short, long = "data-shards", value_name = "K", value_parser = values::servers())]
    k: usize,
    /// A line for each vector, which a search gives with its hit
    #[arg(long, value_name = "FILE")]
    records: Option<PathBuf>,
    /// How nearness is scored
    #[arg(long, default_value = "cosine")]
    metric: Metric,
    /// Digits of a score: quarter keeps about 2, half 4, single 7 and double 9
    #[arg(long, default_value = "quarter", hide_possible_values = true)]
    precision: Precision,
    /// Replace an index or a library that the folder holds
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        if fs::is_standard(&self.output) {
            return usage("an index is several files; give -o a folder");
        }
        if fs::is_standard(&self.embeddings) && self.records.as_deref().is_some_and(fs::is_standard)
        {
            return usage(
                "the vectors and the records cannot share standard input; name a file for one",
            );
        }
        let folder = storing::output_folder(&self.output, self.force, console);
        folder.check()?;

        console.stage("reading", 0);
        let text = self.records.as_deref().map(Input::map).transpose()?;
        let records = text.as_deref().map(lines);
        let mut options = IndexOptions::new(self.servers, self.k);
        options.metric = self.metric;
        options.precision = self.precision;

        let source = Source::new(&self.embeddings)?;
        let reading = self.reading.options(Side::Left, None);
        let (index, shard_bytes) =
            source.read_rows(&reading, console, |vectors, labels, origin| {
                if labels.rows.is_some() && records.is_none() {
                    console.warn(&format!(
                    "hits will have only row numbers; for the row labels of {origin}, give them \
                     one a line in --records"
                ));
                }
                let corpus = Corpus::default().vectors(vectors);
                let corpus = records.as_ref().map_or(corpus, |records| corpus.records(records));
                let built = corpus.in_folder(&options, &folder);
                let built = built.map(|(indexed, shard_bytes)| (indexed.index, shard_bytes));
                Ok(built.map_err(|error| self.blame(error, origin))?)
            })?;
        self.tell(&index, shard_bytes, console);
        Ok(())
    }

    /// Names the files that are at fault. `origin` is that of the vectors.
    fn blame(&self, error: Error, origin: &str) -> Error {
        match (error.kind(), &self.records) {
            (ErrorKind::Search(SearchError::RecordCount { .. }), Some(path)) => {
                error.about(&format!("{} and {origin}", fs::name_of(path)))
            }
            (ErrorKind::Array(_), _) => error.about(origin),
            _ => error,
        }
    }

    /// Says what was written, and what may surprise in it.
    fn tell(&self, index: &Index, shard_bytes: u64, console: &Console) {
        let (vectors, width) = index.shape();
        console.note(&format!(
            "indexed {} in {} in {}: {} of {}; a client needs only library.json, of {}",
            counted(vectors, "vector"),
            counted(index.library().names().len(), "cluster"),
            self.output.display(),
            counted(self.servers, "shard"),
            bytes(shard_bytes as f64),
            bytes(index.to_bytes().len() as f64)
        ));
        if self.precision == Precision::Quarter && width > WIDEST_QUARTER {
            console.warn(
                "vectors this wide keep fewer than two digits of a score; give --precision half",
            );
        }
        if let Err(error) = index.search(SearchOptions::default())
            && let ErrorKind::TooFewServers(too_few) = error.kind()
        {
            console.warn(&format!(
                "no search can run on it: with K = {}, one takes {} servers",
                self.k, too_few.needed
            ));
        }
    }
}

/// The lines of any bytes, without their ends or a byte order mark.
fn lines(text: &[u8]) -> Vec<&[u8]> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    text.split_inclusive(|&byte| byte == b'\n').map(without_line_end).collect()
}

fn without_line_end(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line)
}
