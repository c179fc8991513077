//! Making an index.

use std::io::{Cursor, Seek, Write};

use super::documents::ids_in;
use super::entries::{KeyTable, Shelf};
use super::filters::Column;
use super::frame::Frame;
use super::recall::RecallTrial;
use super::residuals::{Centre, Members, residual_bounds};
use super::write::Contents;
use super::{Corpus, Index, LongRecords, Recall, SearchError, Texts, Vectors};
use crate::library::index::{Entries, Space};
use crate::library::{IndexLayout, Metric};
use crate::quantize::ArrayError;
use crate::reed_solomon::Code;
use crate::secret::{SecretKey, VersionKeys};
use crate::wire::{FrameKind, FrameReader, UNNAMED, within};
use crate::{Array, Precision, Progress, Result, Shard, SharedBuffer};

/// A smaller cluster would take more of the manifest than it saves a search.
const SMALLEST_CLUSTER: f64 = 16.0;

/// How an index is made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IndexOptions {
    /// The number of servers: N.
    pub servers: usize,
    /// The number of shards that restore the index: K.
    pub k: usize,
    /// By default the cosine.
    pub metric: Metric,
    /// How many digits scores keep; by default [`Precision::Quarter`].
    pub precision: Precision,
    /// The field of each document that has its id, unless the corpus has ids of its own.
    pub id_field: Option<String>,
    /// The field that the documents' vectors were taken from. It is kept for updates to come.
    pub vector_field: Option<String>,
    /// The fields of the documents that a [`Condition`](super::Condition) may test.
    pub filter_fields: Vec<String>,
    /// The name of the model that made the vectors, so that clients know how to embed their queries.
    pub model: Option<String>,
    /// With a key the index is secret: its shards and manifest show only its padded sizes. It then has
    /// other bytes each time.
    pub key: Option<SecretKey>,
}

impl IndexOptions {
    /// The defaults for `servers` shards, any `k` of which restore the index.
    pub fn new(servers: usize, k: usize) -> Self {
        Self {
            servers,
            k,
            metric: Metric::default(),
            precision: Precision::Quarter,
            id_field: None,
            vector_field: None,
            filter_fields: Vec::new(),
            model: None,
            key: None,
        }
    }

    /// That of the clusters.
    fn code(&self) -> Result<Code> {
        // With K bands of columns, the K slots of `lean` together give no more than the scores.
        Ok(Code::standard(self.precision.field(&[])?, self.servers, self.k)?
            .with_column_bands(self.k)?)
    }
}

/// An index that has just been written, and what its publisher should know of it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Indexed {
    /// What clients need.
    pub index: Index,
    /// There is none for an update, or without two vectors.
    pub recall: Option<Recall>,
    /// Records that are far longer than the rest.
    pub long_records: Option<LongRecords>,
}

impl Index {
    /// Indexes the rows of `vectors`, each with its record if there are `records`. `outputs` get the
    /// servers' files, in order. The same input always gives the same bytes.
    ///
    /// The vectors are read where they lie, so they may be a mapped file larger than memory.
    pub fn build<W: Write + Seek + Send>(
        options: IndexOptions,
        vectors: &Array,
        records: Option<&[&[u8]]>,
        outputs: Vec<W>,
        progress: &dyn Progress,
    ) -> Result<(Self, Vec<W>)> {
        let mut corpus = Corpus::default().vectors(vectors);
        if let Some(records) = &records {
            corpus = corpus.records(records);
        }
        let (indexed, outputs) = corpus.write(&options, outputs, progress)?;
        Ok((indexed.index, outputs))
    }

    /// The same in memory. Each server gets a shard for each of the index's parts.
    pub fn in_memory(
        options: IndexOptions,
        vectors: &Array,
        records: Option<&[&[u8]]>,
    ) -> Result<(Self, Vec<Vec<Shard>>)> {
        let outputs = memory_for(&options.code()?);
        let (index, files) = Self::build(options, vectors, records, outputs, &())?;
        Ok((index, shards_in_each(files)?))
    }

    /// The shards in a server's file, used where they lie, for [`Server::new`](crate::Server::new).
    pub fn shards_in(file: impl SharedBuffer) -> Result<Vec<Shard>> {
        let mut reader = FrameReader::in_place(UNNAMED, file);
        let mut shards =
            vec![Shard(reader.expect(FrameKind::Shard)?), Shard(reader.expect(FrameKind::Shard)?)];
        while let Some(frame) = reader.frame()? {
            frame.head.expect(FrameKind::Shard, UNNAMED)?;
            shards.push(Shard(frame));
        }
        Ok(shards)
    }
}

pub(super) fn memory_for(code: &Code) -> Vec<Cursor<Vec<u8>>> {
    vec![Cursor::new(Vec::new()); code.servers()]
}

pub(super) fn shards_in_each(files: Vec<Cursor<Vec<u8>>>) -> Result<Vec<Vec<Shard>>> {
    files.into_iter().map(|file| Index::shards_in(file.into_inner())).collect()
}

/// Whether so few servers can only be asked with `wide`, which sends a left factor for each pick of
/// each cluster.
fn needs_wide(code: &Code) -> bool {
    code.servers() < code.k + 2
}

impl Corpus<'_> {
    /// Indexes it in memory, and gives each server's shards.
    pub fn in_memory(&self, options: &IndexOptions) -> Result<(Indexed, Vec<Vec<Shard>>)> {
        let (indexed, files) = self.write(options, memory_for(&options.code()?), &())?;
        Ok((indexed, shards_in_each(files)?))
    }

    /// Indexes it in a folder, whole or not at all. It also gives the size of a server's file, in bytes.
    #[cfg(unix)]
    pub fn in_folder(
        &self,
        options: &IndexOptions,
        folder: &crate::LibraryFolder,
    ) -> Result<(Indexed, u64)> {
        folder.check()?;
        // This refuses an absurd number of servers before a file is made for each.
        options.code()?;
        let mut staged = folder.stage(options.servers)?;
        let (indexed, _) = self.write(options, staged.shards(), folder.progress)?;
        let shard_bytes = staged.commit(indexed.index.library())?;
        Ok((indexed, shard_bytes))
    }

    /// Indexes it. `outputs` get the servers' files, in order. The same input always gives the same bytes.
    pub fn write<W: Write + Seek + Send>(
        &self,
        options: &IndexOptions,
        outputs: Vec<W>,
        progress: &dyn Progress,
    ) -> Result<(Indexed, Vec<W>)> {
        let code = options.code()?;
        let count = self.count()?;
        progress.stage("reading", 0);

        // All that can be wrong with the documents is found before the long work.
        let documents = self.records.filter(|_| self.has_documents);
        let id_field = options.id_field.as_deref().filter(|_| self.ids.is_none());
        let mut fields = options.filter_fields.clone();
        let mut seen = std::collections::HashSet::new();
        fields.retain(|field| seen.insert(field.clone()));
        if documents.is_none() && (id_field.is_some() || !fields.is_empty()) {
            return Err(SearchError::NoDocuments.into());
        } else if self.vectors.is_none() && !fields.is_empty() {
            return Err(SearchError::NoVectors.into());
        }
        let ids_of_documents =
            documents.map(|documents| ids_in(documents, id_field, progress)).transpose()?.flatten();
        let ids = self.ids.or(ids_of_documents.as_ref().map(|ids| ids as &dyn Texts));
        if self.vectors.is_none() && ids.is_none() {
            return Err(SearchError::NothingToFindBy.into());
        }
        let shelf = Shelf { count, rows: None, ids, records: self.records };
        shelf.check()?;
        let version = options.key.as_ref().map(VersionKeys::fresh).transpose()?;
        let keys = ids.map(|ids| KeyTable::new(ids, version.as_ref())).transpose()?;
        let columns =
            documents.map(|documents| Column::read_all(&fields, documents)).transpose()?;

        let (space, members) = match self.vectors {
            Some(vectors) => find_clusters(vectors, options, &code, progress)
                .map(|(space, members)| (Some(space), members))?,
            None => (None, Vec::new()),
        };
        let frame = self.vectors.zip(space.as_ref()).map(|(vectors, space)| Frame {
            vectors,
            metric: options.metric,
            space,
        });
        let trial = frame.map(|frame| RecallTrial::new(frame, !needs_wide(&code)));
        let round = |index: usize| {
            let (frame, trial) = frame.zip(trial.as_ref()).expect("only vectors have clusters");
            let vectors = Members::read(frame, &members[index]);
            let rounded = vectors.round(frame.space, frame.space.clusters[index].clone());
            trial.add(index, &members[index], &vectors, &rounded);
            Ok(rounded)
        };

        let layout = self.layout(options, count, space.clone());
        let columns = columns.unwrap_or_default();
        let contents = Contents {
            code,
            version,
            layout,
            shelf,
            keys,
            columns,
            members: &members,
            round: &round,
        };
        let (index, long_records, outputs) = contents.write(outputs, progress)?;
        Ok((Indexed { index, recall: trial.and_then(RecallTrial::finish), long_records }, outputs))
    }

    /// The number of rows, which all that it has must agree on.
    pub(super) fn count(&self) -> Result<usize> {
        let ids = self.ids.map(Texts::count);
        let records = self.records.map(Texts::count);
        let vectors = self.vectors.map(|vectors| vectors.shape().0);
        let count = vectors.or(records).or(ids).ok_or(SearchError::NothingToFindBy)?;
        if let Some(vectors) = self.vectors {
            let (_, width) = vectors.shape();
            if count == 0 || width == 0 {
                return Err(ArrayError::Shape.into());
            } else if vectors.features().is_some_and(|names| names.len() != width) {
                return Err(ArrayError::Labels.into());
            }
        }
        within("the number of rows", count, u32::MAX as usize)?;
        if let Some(records) = records.filter(|&records| records != count) {
            return Err(SearchError::RecordCount { records, vectors: count }.into());
        } else if let Some(ids) = ids.filter(|&ids| ids != count) {
            return Err(SearchError::IdCount { ids, rows: count }.into());
        } else if count == 0 {
            return Err(SearchError::Empty.into());
        }
        Ok(count)
    }

    fn layout(&self, options: &IndexOptions, count: usize, space: Option<Space>) -> IndexLayout {
        let (usual_length, _) = residual_bounds(options.precision);
        IndexLayout {
            metric: options.metric,
            model: options.model.clone(),
            unit: space.as_ref().map_or(1.0, |space| space.scale / usual_length),
            features: self.vectors.and_then(|vectors| vectors.features()).map(<[String]>::to_vec),
            space,
            entries: Entries {
                next_row: count,
                has_records: self.records.is_some(),
                has_documents: self.has_documents,
                id_field: options.id_field.clone(),
                vector_field: options.vector_field.clone(),
                ..Entries::default()
            },
            filters: Vec::new(),
            pages: None,
        }
    }
}

/// The mean size of a cluster. Larger ones make a search's download longer, and the manifest shorter.
fn cluster_size(count: usize, code: &Code) -> f64 {
    /// From so many vectors on, the manifest is a client's largest download.
    const MANY: usize = 1 << 22;
    let clusters_for_root = if needs_wide(code) {
        1.0
    } else if count < MANY {
        4.0
    } else {
        3.8
    };
    ((count as f64).sqrt() / clusters_for_root).max(SMALLEST_CLUSTER)
}

/// The space with its centroids, and the rows of each cluster.
fn find_clusters(
    vectors: &dyn Vectors,
    options: &IndexOptions,
    code: &Code,
    progress: &dyn Progress,
) -> Result<(Space, Vec<Vec<u32>>)> {
    let (count, _) = vectors.shape();
    let mut space = Frame::survey(vectors, options.metric, options.precision, progress)?;
    let frame = Frame { vectors, metric: options.metric, space: &space };
    let size = cluster_size(count, code);
    let rows: Vec<u32> = (0..count as u32).collect();
    let members = frame.cluster(&rows, size, progress)?;

    let centres = Centre::of_each(frame, &members, progress)?;
    space.spreads = Centre::spreads(&centres);
    space.clusters = centres.iter().map(|centre| centre.to_cluster(&space.spreads)).collect();
    (space.longest_residual, _) = residual_bounds(options.precision);
    Ok((space, members))
}
