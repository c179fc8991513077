//! Making an index: two libraries, written one after the other into the same files.

use std::io::{Cursor, Seek, Write};

use super::clusters::{self, Cluster};
use super::pages::{self, Records};
use super::vectors::{direction, longest, rounded};
use super::{Index, SearchError, Vectors};
use crate::library::{IndexLayout, Metric, page_name};
use crate::quantize::ArrayError;
use crate::wire::{FrameKind, FrameReader, UNNAMED, within};
use crate::{
    Array, Library, Precision, Progress, Result, Shard, SharedBuffer, Store, StoreOptions,
};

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
}

impl IndexOptions {
    /// The defaults for `servers` shards, any `k` of which restore the index.
    pub fn new(servers: usize, k: usize) -> Self {
        Self { servers, k, metric: Metric::default(), precision: Precision::Quarter }
    }

    /// Starts the library of the clusters.
    fn store<'a>(&self) -> Result<Store<'a>> {
        let mut options = StoreOptions::new(self.servers, self.k);
        options.precision = self.precision;
        // With K bands of columns, the K slots of `lean` together give no more than the scores.
        options.column_bands = self.k;
        Store::new(options)
    }
}

/// The length that the longest vector is scaled to. A query gets as much, so that no score wraps around.
pub fn stored_length(precision: Precision) -> Result<f64> {
    Ok(match precision {
        Precision::Double => f64::from(1 << 30),
        _ => precision.field(&[])?.half().isqrt() as f64,
    })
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
        Self::build_from(options, vectors, records, outputs, progress)
    }

    /// The same in memory. Each server gets two shards.
    pub fn in_memory(
        options: IndexOptions,
        vectors: &Array,
        records: Option<&[&[u8]]>,
    ) -> Result<(Self, Vec<Vec<Shard>>)> {
        let outputs = vec![Cursor::new(Vec::new()); options.servers];
        let (index, files) = Self::build(options, vectors, records, outputs, &())?;
        let shards = files.into_iter().map(|file| Self::shards_in(file.into_inner()));
        Ok((index, shards.collect::<Result<_>>()?))
    }

    /// The same in a folder, whole or not at all, for vectors in any form. It also gives the size of
    /// a server's file, in bytes.
    #[cfg(unix)]
    pub fn in_folder(
        options: IndexOptions,
        vectors: &dyn Vectors,
        records: Option<&[&[u8]]>,
        folder: &crate::LibraryFolder,
    ) -> Result<(Self, u64)> {
        folder.check()?;
        // This refuses an absurd number of servers before a file is made for each.
        options.store()?;
        let mut staged = folder.stage(options.servers)?;
        let (index, _) =
            Self::build_from(options, vectors, records, staged.shards(), folder.progress)?;
        let shard_bytes = staged.commit(index.library())?;
        Ok((index, shard_bytes))
    }

    /// The two shards in a server's file, used where they lie, for [`Server::new`](crate::Server::new).
    pub fn shards_in(file: impl SharedBuffer) -> Result<Vec<Shard>> {
        let mut reader = FrameReader::in_place(UNNAMED, file);
        let pages = reader.expect(FrameKind::Shard)?;
        let clusters = reader.expect(FrameKind::Shard)?;
        Ok(vec![Shard(pages), Shard(clusters)])
    }

    fn build_from<W: Write + Seek + Send>(
        options: IndexOptions,
        vectors: &dyn Vectors,
        records: Records,
        outputs: Vec<W>,
        progress: &dyn Progress,
    ) -> Result<(Self, Vec<W>)> {
        let store = options.store()?;
        check_shapes(vectors, records)?;
        progress.stage("reading", 0);
        let scale = Scale {
            metric: options.metric,
            longest: longest(vectors)?.max(f64::MIN_POSITIVE),
            stored_length: stored_length(options.precision)?,
        };
        let clusters = clusters::find(vectors, options.metric == Metric::Dot, progress);

        let rows: Vec<usize> = clusters.iter().flat_map(|cluster| &cluster.rows).copied().collect();
        let (page_bytes, page_starts) = pages::lay_out(&rows, records);
        let layout = IndexLayout {
            metric: options.metric,
            unit: scale.unit(),
            features: vectors.features().map(<[String]>::to_vec),
            centroids: clusters.iter().map(|cluster| cluster.centroid.clone()).collect(),
            has_records: records.is_some(),
            page_bytes,
            page_starts,
        };

        let page_store = Store::new(StoreOptions::for_records(options.servers, options.k))?;
        let (pages, outputs) =
            write_pages(page_store.with_progress(progress), &layout, &rows, records, outputs)?;
        let store = store.with_progress(progress).with_index(layout, pages);
        let (library, outputs) = write_clusters(store, &clusters, vectors, scale, outputs)?;
        Ok((Self::new(library)?, outputs))
    }
}

fn check_shapes(vectors: &dyn Vectors, records: Records) -> Result<()> {
    let (count, width) = vectors.shape();
    if count == 0 || width == 0 {
        return Err(ArrayError::Shape.into());
    }
    if vectors.features().is_some_and(|names| names.len() != width) {
        return Err(ArrayError::Labels.into());
    }
    within("the number of vectors", count, u32::MAX as usize)?;
    if let Some(records) = records
        && records.len() != count
    {
        return Err(SearchError::RecordCount { records: records.len(), vectors: count }.into());
    }
    Ok(())
}

/// How long the vectors are as integers.
#[derive(Clone, Copy)]
struct Scale {
    metric: Metric,
    /// The length of the longest vector, and what that becomes.
    longest: f64,
    stored_length: f64,
}

impl Scale {
    /// The length that a vector of this length is stored with.
    fn stored(self, length: f64) -> f64 {
        match self.metric {
            Metric::Cosine => self.stored_length,
            Metric::Dot => self.stored_length * (length / self.longest),
        }
    }

    /// What a stored 1 stands for.
    fn unit(self) -> f64 {
        match self.metric {
            Metric::Cosine => 1.0 / self.stored_length,
            Metric::Dot => self.longest / self.stored_length,
        }
    }
}

/// Stores the pages. `rows` has the vectors' rows in the order of the clusters.
fn write_pages<W: Write + Seek + Send>(
    mut store: Store,
    layout: &IndexLayout,
    rows: &[usize],
    records: Records,
    outputs: Vec<W>,
) -> Result<(Library, Vec<W>)> {
    let IndexLayout { page_bytes, page_starts, .. } = layout;
    within("the size of the longest record", *page_bytes, u32::MAX as usize)?;
    for page in 0..page_starts.len() {
        store.scan_record(&page_name(page), *page_bytes)?;
    }
    let mut writer = store.start_writing(outputs)?;
    for (page, &start) in page_starts.iter().enumerate() {
        let end = page_starts.get(page + 1).copied().unwrap_or(rows.len());
        writer.write_record(&pages::write(&rows[start..end], records, *page_bytes))?;
    }
    writer.finish()
}

/// Stores each cluster as a matrix of integers, with a column for each of its vectors.
fn write_clusters<W: Write + Seek + Send>(
    mut store: Store,
    clusters: &[Cluster],
    vectors: &dyn Vectors,
    scale: Scale,
    outputs: Vec<W>,
) -> Result<(Library, Vec<W>)> {
    let (_, width) = vectors.shape();
    // Of integers within 32 bits, a scan needs only the shape.
    for (number, Cluster { rows, .. }) in (1..).zip(clusters) {
        let zeros = Array::new(width, rows.len(), vec![0_i64; width * rows.len()])?;
        store.scan(&format!("cluster-{number}"), &zeros)?;
    }

    let mut writer = store.start_writing(outputs)?;
    let mut vector = vec![0.0; width];
    for Cluster { rows, .. } in clusters {
        let mut matrix = vec![0; width * rows.len()];
        for (col, &row) in rows.iter().enumerate() {
            let length = direction(vectors, row, &mut vector);
            let column = matrix[col..].iter_mut().step_by(rows.len());
            for (place, entry) in column.zip(rounded(&vector, scale.stored(length), 0)) {
                *place = entry;
            }
        }
        writer.write(&Array::new(width, rows.len(), matrix)?)?;
    }
    writer.finish()
}
