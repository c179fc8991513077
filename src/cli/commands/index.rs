//! `privmul index`

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use privmul::search::{Corpus, IndexOptions, Indexed, Metric, SearchError, Texts, Vectors};
use privmul::{Error, ErrorKind, LibraryFolder, Precision, Progress, Side};

use crate::cli::corpus::{
    DocumentList, Documents, Lines, ListTable, SpoolPlace, VectorField, has_json_lines_name,
};
use crate::cli::render::document_remedy;
use crate::cli::{
    Console, KeyFlag, ReadOptions, ReadingFlags, Source, fs, indexing, storing, usage, values,
};

/// Where ids are looked for if no flag says.
const USUAL_ID_FIELD: &str = "id";

const EXAMPLES: &str = r"Examples:
  # Three servers, each with the whole index
  privmul index vectors.npy --records titles.txt -n 3 -k 1 -o idx

  # Documents with ids, their vectors in a field, and a field to filter on
  privmul index --documents papers.jsonl --vector-field embedding \
    --id-field doi --filter-field year -n 3 -k 1 -o idx

  # No vectors: a private key-value store
  privmul index --documents accounts.jsonl --id-field iban -n 3 -k 1 -o idx

  # Six servers, each with a quarter of it
  privmul index vectors.fvecs --metric dot -n 6 -k 4 -o idx";

/// Cluster vectors and code them into shards, for search
///
/// Writes DIR/library.json, which is all that a client needs, and DIR/server-1.shard and so on, which
/// serve-compute answers from. A search at --collude 1 takes 2 servers with -k 1, and otherwise
/// K + 2. The same input always gives the same bytes.
///
/// Documents with ids and no vectors make a private key-value store.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("key", |arg| arg.help(storing::KEY_HELP)))]
#[command(override_usage = "privmul index [OPTIONS] -o <DIR> -n <N> -k <K> [EMBEDDINGS]")]
pub struct Args {
    /// A matrix with one vector a row, in any format that store reads
    #[arg(required_unless_present_any = ["documents", "ids"])]
    embeddings: Option<PathBuf>,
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
    /// JSON Lines: an object for each vector, given with its hit
    #[arg(long, value_name = "FILE", conflicts_with = "records")]
    documents: Option<PathBuf>,
    /// The field of a document that has its vector, in place of EMBEDDINGS; it is not stored
    #[arg(long, value_name = "NAME")]
    vector_field: Option<String>,
    /// The field of a document that has its id
    #[arg(long, value_name = "NAME", conflicts_with = "ids")]
    id_field: Option<String>,
    /// An id on each line, for each vector [default: any row labels]
    #[arg(long, value_name = "FILE")]
    ids: Option<PathBuf>,
    /// A field that search --where may test; repeat for more
    #[arg(long = "filter-field", value_name = "NAME")]
    filter_fields: Vec<String>,
    /// The name of the embedding model, which the manifest tells clients
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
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
    key: KeyFlag,
    #[command(flatten)]
    reading: ReadingFlags,
}

/// What has been read, but for the files of lines.
#[derive(Clone, Copy, Default)]
struct Material<'a> {
    /// With what messages call them.
    vectors: Option<(&'a dyn Vectors, &'a str)>,
    row_labels: Option<&'a [String]>,
    documents: Option<&'a Documents>,
    /// The field with the ids, unless a flag names one.
    id_field: Option<&'a str>,
}

/// EMBEDDINGS that are documents, each with its vector.
struct WithVectors {
    documents: Documents,
    has_other_fields: bool,
    /// The column that `--id-column` names.
    id_field: Option<String>,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        self.check_flags()?;
        let folder = storing::output_folder(&self.output, self.force, console);
        folder.check()?;
        self.key.read_for(&self.output, console)?;

        console.stage("reading", 0);
        let (indexed, shard_bytes) =
            self.read(console, &|material| self.build(material, &folder, console))?;
        indexing::tell(&indexed, &self.output, shard_bytes, console);
        indexing::tell_of_search(&indexed, self.precision, console);
        Ok(())
    }

    fn check_flags(&self) -> Result<()> {
        if fs::is_standard(&self.output) {
            return usage("an index is several files; give -o a folder");
        }
        let inputs = [
            ("vectors", &self.embeddings),
            ("records", &self.records),
            ("documents", &self.documents),
            ("ids", &self.ids),
        ];
        let mut piped =
            inputs.iter().filter(|(_, path)| path.as_deref().is_some_and(fs::is_standard));
        if let (Some((first, _)), Some((second, _))) = (piped.next(), piped.next()) {
            return usage(format!(
                "the {first} and the {second} cannot share standard input; name a file for one"
            ));
        }
        Ok(())
    }

    /// What `build` makes of the vectors and the documents, wherever they are.
    fn read<T>(&self, console: &Console, build: &dyn Fn(Material) -> Result<T>) -> Result<T> {
        let Some(path) = &self.embeddings else {
            let Some(path) = &self.documents else { return build(Material::default()) };
            let field = self.vector_field.clone().map_or(VectorField::Nowhere, VectorField::Named);
            let documents = self.read_documents(path, field)?;
            return build(Self::of_documents(&documents, &fs::name_of(path), console));
        };

        let source = Source::new(path)?;
        let reading =
            ReadOptions { are_embeddings: true, ..self.reading.options(Side::Left, None) };
        let own = self.read_with_vectors(path, &source, &reading)?;
        if own.is_none() && self.vector_field.is_some() {
            return usage("the vectors are in EMBEDDINGS or in --vector-field; give only one");
        }
        let read_beside = |path: &Path| self.read_documents(path, VectorField::Nowhere);
        let beside = self.documents.as_deref().map(read_beside).transpose()?;
        let Some(own) = own else {
            return source.read_rows(&reading, console, |vectors, labels, origin| {
                let vectors = Some((vectors, origin));
                let row_labels = labels.rows.as_deref();
                build(Material { vectors, row_labels, documents: beside.as_ref(), id_field: None })
            });
        };

        let name = fs::name_of(path);
        let mut material = Self::of_documents(&own.documents, &name, console);
        if beside.is_some() || self.records.is_some() || !own.has_other_fields {
            material.documents = beside.as_ref();
        } else if self.id_field.is_none() && self.ids.is_none() {
            let usual = || usual_id_field(&own.documents, console);
            material.id_field = own.id_field.as_deref().or_else(usual);
        }
        build(material)
    }

    fn spool_place(&self) -> SpoolPlace<'_> {
        SpoolPlace::for_index(&self.output, self.key.is_given())
    }

    fn read_documents(&self, path: &Path, vector_field: VectorField) -> Result<Documents> {
        let mut list = DocumentList::new(vector_field, self.spool_place())?;
        list.read_json_lines(path)?;
        list.finish()
    }

    /// There are none if EMBEDDINGS is a plain matrix.
    fn read_with_vectors(
        &self,
        path: &Path,
        source: &Source,
        reading: &ReadOptions,
    ) -> Result<Option<WithVectors>> {
        if has_json_lines_name(path) {
            let field = self.vector_field.clone().map_or(VectorField::Unknown, VectorField::Named);
            let documents = self.read_documents(path, field)?;
            return Ok(Some(WithVectors { documents, has_other_fields: true, id_field: None }));
        }
        source.with_text(|text, name| {
            let table = ListTable::recognise(text, reading)
                .map_err(|error| error.context(name.to_owned()))?;
            let Some(table) = table else { return Ok(None) };
            let field = self.vector_field.clone().unwrap_or_else(|| table.vector_field());
            let mut list = DocumentList::new(VectorField::Named(field), self.spool_place())?;
            list.read_table(&table, name)?;
            Ok(Some(WithVectors {
                documents: list.finish()?,
                has_other_fields: !table.has_only_vectors(),
                id_field: table.id_field(),
            }))
        })
    }

    /// Documents with any vectors that they had, from the file with this name.
    fn of_documents<'a>(
        documents: &'a Documents,
        name: &'a str,
        console: &Console,
    ) -> Material<'a> {
        let vectors = documents.vectors();
        if let Some((vectors, field)) = vectors.zip(documents.vector_field.as_ref()) {
            let (rows, cols) = vectors.shape();
            console
                .note(&format!("{name}: {rows}×{cols}, with the vectors in the field {field:?}"));
        } else if let Some(field) = documents.unused_list() {
            console.warn(&format!(
                "{name}: the index will have only ids; if the field {field:?} has the vectors, name \
                 it with --vector-field"
            ));
        }
        let is_keyed = vectors.is_none();
        Material {
            vectors: vectors.map(|vectors| (vectors, name)),
            row_labels: None,
            documents: Some(documents),
            id_field: is_keyed.then_some(USUAL_ID_FIELD),
        }
    }

    fn build(
        &self,
        material: Material,
        folder: &LibraryFolder,
        console: &Console,
    ) -> Result<(Indexed, u64)> {
        let rows = material.vectors.map(|(vectors, _)| vectors.shape().0);
        let rows = rows.or(material.documents.map(Texts::count));
        let ids = self.ids.as_deref().map(|path| Lines::read(path, rows)).transpose()?;
        let rows = rows.or(ids.as_ref().map(Texts::count));
        let records = self.records.as_deref().map(|path| Lines::read(path, rows)).transpose()?;
        let mut options = self.options(material);
        options.key = self.key.read(console)?.cloned();
        let has_ids = ids.is_some() || options.id_field.is_some();
        let labels = material.row_labels.filter(|_| !has_ids);
        let labels = labels.filter(|labels| indexing::can_be_ids(labels, console));

        let mut corpus = Corpus::default();
        if let Some((vectors, _)) = material.vectors {
            corpus = corpus.vectors(vectors);
        }
        if let Some(ids) = &ids {
            corpus = corpus.ids(ids);
        } else if let Some(labels) = &labels {
            corpus = corpus.ids(labels);
        }
        if let Some(documents) = material.documents {
            corpus = corpus.documents(documents);
        } else if let Some(records) = &records {
            corpus = corpus.records(records);
        }
        corpus.in_folder(&options, folder).map_err(|error| self.blame(error, material))
    }

    fn options(&self, material: Material) -> IndexOptions {
        let mut options = IndexOptions::new(self.servers, self.k);
        options.metric = self.metric;
        options.precision = self.precision;
        let usual_id_field = material.id_field.filter(|_| self.ids.is_none());
        options.id_field = self.id_field.as_deref().or(usual_id_field).map(str::to_owned);
        options.vector_field =
            material.documents.and_then(|documents| documents.vector_field.clone());
        options.filter_fields = self.filter_fields.clone();
        options.model = self.model.clone();
        options
    }

    /// Names the files that are at fault, and any line.
    fn blame(&self, error: Error, material: Material) -> anyhow::Error {
        let texts = self.records.as_ref().or(self.documents.as_ref()).map(|path| fs::name_of(path));
        let rows = material.vectors.map(|(_, origin)| origin.to_owned()).or(texts.clone());
        let ids = self.ids.as_deref().map(fs::name_of);
        let culprits = match error.kind() {
            ErrorKind::Search(SearchError::Document { index, fault }) => {
                return match (ids.filter(|_| fault.is_about_the_id()), material.documents) {
                    (Some(name), _) => {
                        let earlier =
                            fault.earlier().map(|first| format!(" (see line {})", first + 1));
                        let remedy = document_remedy(fault);
                        anyhow!(
                            "{name}, line {}: {fault}{}; {remedy}",
                            index + 1,
                            earlier.unwrap_or_default()
                        )
                    }
                    (None, Some(documents)) => documents.blame(error),
                    (None, None) => error.into(),
                };
            }
            ErrorKind::Search(SearchError::RecordCount { .. }) => {
                [texts, ids.filter(|_| material.vectors.is_none()).or(rows)]
            }
            ErrorKind::Search(SearchError::IdCount { .. }) => [ids, rows],
            ErrorKind::Search(SearchError::Empty) => [ids, None],
            ErrorKind::Array(_) => [rows, None],
            _ => return error.into(),
        };
        let culprits: Vec<String> = culprits.into_iter().flatten().collect();
        error.about(&culprits.join(" and ")).into()
    }
}

/// The field that gives the ids without being named, if the documents have it and it can.
fn usual_id_field(documents: &Documents, console: &Console) -> Option<&'static str> {
    if !documents.have_field(|field| field == USUAL_ID_FIELD) {
        return None;
    }
    if let Err(refusal) = documents.require_ids_in(USUAL_ID_FIELD) {
        console.warn(&format!("the index will have no ids: {refusal}"));
        return None;
    }
    Some(USUAL_ID_FIELD)
}
