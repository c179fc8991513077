//! Making an index: two libraries, written one after the other into the same files.

use std::io::{Cursor, Seek, Write};

use super::clusters::{self, Cluster};
use super::pages::{self, Records};
use super::vectors::{direction, longest, rounded};
use super::{Index, SearchError};
use crate::library::{IndexLayout, Metric, page_name};
use crate::quantize::Entries;
use crate::reed_solomon::Side;
use crate::wire::{FrameReader, UNNAMED, within};
use crate::{Array, Library, Precision, Progress, Result, Shard, Store, StoreOptions};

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
        let features = vectors.labels().cols.clone();
        Self::build_from(
            options,
            (&vectors.entries(Side::Left, None), features),
            records,
            outputs,
            progress,
        )
    }

    /// The same in memory. Each server gets two shards.
    pub fn in_memory(
        options: IndexOptions,
        vectors: &Array,
        records: Option<&[&[u8]]>,
    ) -> Result<(Self, Vec<Vec<Shard>>)> {
        let outputs = vec![Cursor::new(Vec::new()); options.servers];
        let (index, files) = Self::build(options, vectors, records, outputs, &())?;
        Ok((
            index,
            files
                .into_iter()
                .map(|file| Self::shards_in(file.into_inner()))
                .collect::<Result<_>>()?,
        ))
    }

    /// The two shards in a server's file, used where they lie, for [`Server::new`](crate::Server::new).
    pub fn shards_in(file: impl crate::SharedBuffer) -> Result<Vec<Shard>> {
        let mut reader = FrameReader::in_place(UNNAMED, file);
        (0..2).map(|_| reader.expect(crate::wire::FrameKind::Shard).map(Shard)).collect()
    }

    /// `features` names the vectors' entries.
    pub(crate) fn build_from<W: Write + Seek + Send>(
        IndexOptions { servers, k, metric, precision }: IndexOptions,
        (vectors, features): (&dyn Entries, Option<Vec<String>>),
        records: Records,
        outputs: Vec<W>,
        progress: &dyn Progress,
    ) -> Result<(Self, Vec<W>)> {
        // With K bands of columns, the K slots of `lean` together give no more than the scores.
        let store = Store::new(StoreOptions {
            column_bands: k,
            precision,
            ..StoreOptions::new(servers, k)
        })?;
        let (count, width) = vectors.shape();
        within("the number of vectors", count, u32::MAX as usize)?;
        if let Some(records) = records.map(<[_]>::len).filter(|&records| records != count) {
            return Err(SearchError::RecordCount { records, vectors: count }.into());
        }
        progress.stage("reading", 0);
        let (is_dot, longest) = (metric == Metric::Dot, longest(vectors)?.max(f64::MIN_POSITIVE));
        let clusters = clusters::find(vectors, is_dot, progress);
        let (pages, page_starts, outputs) = write_pages(
            StoreOptions::for_records(servers, k),
            &clusters,
            records,
            outputs,
            progress,
        )?;

        let length = stored_length(precision)?;
        let layout = IndexLayout {
            metric,
            unit: if is_dot { longest } else { 1.0 } / length,
            features,
            centroids: clusters.iter().map(|cluster| cluster.centroid.clone()).collect(),
            has_records: records.is_some(),
            page_bytes: pages.matrices[0].cols,
            page_starts,
        };
        let mut store = store.with_progress(progress).with_index(layout, pages);
        // Of integers within 32 bits, a scan needs only the shape.
        for (number, Cluster { rows, .. }) in (1..).zip(&clusters) {
            store.scan(
                &format!("cluster-{number}"),
                &Array::new(width, rows.len(), vec![0_i64; width * rows.len()])?,
            )?;
        }
        let (mut writer, mut vector) = (store.start_writing(outputs)?, vec![0.0; width]);
        for Cluster { rows, .. } in &clusters {
            let mut columns = vec![0; width * rows.len()];
            for (col, &row) in rows.iter().enumerate() {
                let own = direction(vectors, row, &mut vector);
                let scale = if is_dot { length * (own / longest) } else { length };
                let places = columns[col..].iter_mut().step_by(rows.len());
                places.zip(rounded(&vector, scale, 0)).for_each(|(out, entry)| *out = entry);
            }
            writer.write(&Array::new(width, rows.len(), columns)?)?;
        }
        let (library, outputs) = writer.finish()?;
        Ok((Self::new(library)?, outputs))
    }
}

/// Gives the library of pages, and the first vector on each.
fn write_pages<W: Write + Seek + Send>(
    options: StoreOptions,
    clusters: &[Cluster],
    records: Records,
    outputs: Vec<W>,
    progress: &dyn Progress,
) -> Result<(Library, Vec<usize>, Vec<W>)> {
    let rows = Vec::from_iter(clusters.iter().flat_map(|cluster| &cluster.rows).copied());
    let ((size, starts), mut store) =
        (pages::lay_out(&rows, records), Store::new(options)?.with_progress(progress));
    within("the size of the longest record", size, u32::MAX as usize)?;
    (0..starts.len()).try_for_each(|page| store.scan_record(&page_name(page), size))?;
    let mut writer = store.start_writing(outputs)?;
    for (page, &start) in starts.iter().enumerate() {
        let end = starts.get(page + 1).copied().unwrap_or(rows.len());
        writer.write_record(&pages::write(&rows[start..end], records, size))?;
    }
    let (library, outputs) = writer.finish()?;
    Ok((library, starts, outputs))
}
