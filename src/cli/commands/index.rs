//! `privmul index`

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::render::bytes;
use crate::cli::{Console, Input, LibraryFolder, ReadingFlags, Source, fs, usage, values};
use crate::display::counted;
use crate::reed_solomon::Side;
use crate::search::{Index, IndexOptions, Metric, SearchError, SearchOptions};
use crate::{ErrorKind, Precision, Progress};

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
pub struct Args {
    /// A matrix with one vector a row, in any format that store reads
    embeddings: PathBuf,
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The number of servers
    #[arg(short = 'n', value_name = "N", value_parser = values::servers())]
    servers: usize,
    /// The number of shards that restore the index
    #[arg(short, value_name = "K", value_parser = values::servers())]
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
        let Self { servers, k, metric, precision, .. } = *self;
        if fs::is_standard(&self.output) {
            return usage("an index is several files; give -o a folder");
        } else if self
            .records
            .iter()
            .chain([&self.embeddings])
            .filter(|it| fs::is_standard(it))
            .count()
            > 1
        {
            return usage(
                "the vectors and the records cannot share standard input; name a file for one",
            );
        }
        let folder = LibraryFolder { path: &self.output, force: self.force, console };
        folder.files_to_replace()?;
        console.stage("reading", 0);
        let text = self.records.as_deref().map(Input::map).transpose()?;
        let records = text.as_deref().map(lines);
        let options = IndexOptions { metric, precision, ..IndexOptions::new(servers, k) };
        let source = Source::new(&self.embeddings)?;
        let (index, size) = source.read_rows(
            &self.reading.options(Side::Left, None),
            console,
            |vectors, labels, origin| {
                if labels.rows.is_some() && records.is_none() {
                    console.warn(&format!("hits will have only row numbers; for the row labels of {origin}, give them one a line in --records"));
                }
                let (staging, shards) = folder.stage(servers)?;
                let built = Index::build_from(
                    options,
                    (vectors, labels.cols.clone()),
                    records.as_deref(),
                    shards,
                    console,
                );
                let (index, mut shards) =
                    built.map_err(|error| match (error.kind(), &self.records) {
                        (ErrorKind::Search(SearchError::RecordCount { .. }), Some(path)) => {
                            error.about(&format!("{} and {origin}", fs::name_of(path)))
                        }
                        (ErrorKind::Array(_), _) => error.about(origin),
                        _ => error,
                    })?;
                folder.commit(staging, index.library(), &mut shards)?;
                Ok((index, shards[0].position()))
            },
        )?;
        console.note(&format!(
            "indexed {} in {} in {}: {} of {}; a client needs only library.json, of {}",
            counted(index.shape().0, "vector"),
            counted(index.library().names().len(), "cluster"),
            self.output.display(),
            counted(servers, "shard"),
            bytes(size as f64),
            bytes(index.library().to_json().len() as f64)
        ));
        if precision == Precision::Quarter && index.shape().1 > WIDEST_QUARTER {
            console.warn(
                "vectors this wide keep fewer than two digits of a score; give --precision half",
            );
        }
        if let Err(ErrorKind::TooFewServers(few)) =
            index.search(SearchOptions::default()).as_ref().map_err(|error| error.kind())
        {
            console.warn(&format!(
                "no search can run on it: with K = {k}, one takes {} servers",
                few.needed
            ));
        }
        Ok(())
    }
}

/// The lines of any bytes, without their ends or a byte order mark.
fn lines(text: &[u8]) -> Vec<&[u8]> {
    let lines = text
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(text)
        .split_inclusive(|&byte| byte == b'\n');
    lines
        .map(|line| line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line))
        .collect()
}
