//! An index's next version, from the shards of this one and the changes.
//!
//! What stays keeps its row and its rounded numbers. A new vector goes into its nearest cluster, unless
//! that cluster's step does not suit it or it has grown too large. Those that are left get new clusters.

use std::collections::{HashMap, HashSet};
use std::io::{Seek, Write};

use super::build::{memory_for, shards_in_each};
use super::corpus::TextList;
use super::dense::products;
use super::documents::ids_in;
use super::entries::{ADDRESS_BYTES, Entry, KeyTable, Shelf, read_address};
use super::filters::Column;
use super::frame::Frame;
use super::residuals::{Centre, Members, Rounded, distance_term, round_into};
use super::vectors::{longest, normalise};
use super::write::Contents;
use super::{Corpus, DocumentFault, Index, Indexed, Metric, SearchError, Texts, spans};
use crate::cancel::map_until_cancelled;
use crate::library::index::Space;
use crate::library::{IndexLayout, Part, UpdateError};
use crate::reed_solomon::Code;
use crate::secret::VersionKeys;
use crate::wire::{require, within};
use crate::{ErrorKind, Progress, Recovery, Result, Shard};

/// A cluster may grow to this many times the mean size. Every one is padded to the largest.
const MOST_GROWTH: f64 = 1.5;
/// No new vector may be longer than this many times the index's scale, so that its squares fit the
/// manifest's floats.
const LONGEST_NEW: f64 = 1e15;
const BLOCK: usize = 256;

/// Changes to an index.
///
/// The new documents, with their vectors if the index has any, are one [`Corpus`]. Its ids are its own,
/// or else in the field that the index's came from. The old rows and records are held in memory.
pub struct IndexUpdate<'a> {
    old: &'a Recovery<'a>,
    layout: &'a IndexLayout,
    code: Code,
    removed: Vec<String>,
    new: Option<Corpus<'a>>,
    replacing: usize,
}

/// The entries of the next version: first those that stay, and then the new ones.
#[derive(Default)]
struct Merged {
    rows: Vec<u32>,
    ids: TextList,
    records: TextList,
    /// The index of each that stays, by its position among the old records.
    kept: HashMap<usize, u32>,
    next_row: usize,
    changes: usize,
}

/// Where a cluster's vectors come from.
enum Source {
    /// The old cluster with this index: these of its columns, and then these new rows.
    Old {
        index: usize,
        columns: Vec<usize>,
        joining: Vec<u32>,
    },
    New(Vec<u32>),
}

impl<'a> IndexUpdate<'a> {
    /// Starts from the shards of an index, as yet with no change. One of format version 2 is refused.
    pub fn new(old: &'a Recovery<'a>) -> Result<Self> {
        old.check()?;
        old.library().require_unlocked()?;
        let layout = old.library().index.as_deref().ok_or(SearchError::NoIndex)?;
        if layout.pages.is_some() {
            return Err(UpdateError::IsIndex.into());
        }
        Ok(Self {
            old,
            layout,
            code: old.library().code.clone(),
            removed: Vec::new(),
            new: None,
            replacing: 0,
        })
    }

    /// Raises the number of servers. The new ones get the least unused points.
    pub fn with_servers(mut self, servers: usize) -> Result<Self> {
        if servers < self.code.servers() {
            return Err(UpdateError::FewerServers { servers: self.code.servers() }.into());
        }
        self.code = self.code.extended(servers)?;
        Ok(self)
    }

    /// Leaves out the entries with these ids. Their rows are never used again.
    #[must_use]
    pub fn removing(mut self, ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.removed.extend(ids.into_iter().map(Into::into));
        self
    }

    /// The first `replacing` rows of `corpus` take the rows of the entries with the same ids. The
    /// others are added, after the last row that was ever used.
    #[must_use]
    pub fn with_documents(self, corpus: Corpus<'a>, replacing: usize) -> Self {
        Self { new: Some(corpus), replacing, ..self }
    }

    /// Makes it in memory, and gives each server's shards.
    pub fn in_memory(&self) -> Result<(Indexed, Vec<Vec<Shard>>)> {
        let (indexed, files) = self.write(memory_for(&self.code), &())?;
        Ok((indexed, shards_in_each(files)?))
    }

    /// Makes it in a folder, whole or not at all. It also gives the size of a server's file, in bytes.
    #[cfg(unix)]
    pub fn in_folder(&self, folder: &crate::LibraryFolder) -> Result<(Indexed, u64)> {
        folder.check()?;
        let mut staged = folder.stage(self.code.servers())?;
        let (indexed, _) = self.write(staged.shards(), folder.progress)?;
        let shard_bytes = staged.commit(indexed.index.library())?;
        Ok((indexed, shard_bytes))
    }

    /// Makes it. `outputs` get the servers' files, in order. An error counts documents as `corpus` does.
    pub fn write<W: Write + Seek + Send>(
        &self,
        outputs: Vec<W>,
        progress: &dyn Progress,
    ) -> Result<(Indexed, Vec<W>)> {
        progress.stage("reading", 0);
        let merged = self.merge(progress)?;
        let kept = merged.kept.len();
        let entries = &self.layout.entries;
        let shelf = Shelf {
            count: merged.rows.len(),
            rows: Some(&merged.rows),
            ids: entries.keys.map(|_| &merged.ids as &dyn Texts),
            records: entries.has_records.then_some(&merged.records),
        };
        let of_new = |error| counted_from(error, kept);
        shelf.check().map_err(of_new)?;
        let version = self.old.library().owner_key().map(VersionKeys::fresh).transpose()?;
        let keys = shelf.ids.map(|ids| KeyTable::new(ids, version.as_ref()));
        let keys = keys.transpose().map_err(of_new)?;
        let fields: Vec<String> =
            self.layout.filters.iter().map(|filter| filter.field.clone()).collect();
        let columns = Column::read_all(&fields, &merged.records).map_err(of_new)?;

        let mut layout = self.layout.clone();
        layout.entries.next_row = merged.next_row;
        layout.entries.changes = layout.entries.changes.saturating_add(merged.changes);
        let mut sources = Vec::new();
        let mut members = Vec::new();
        if let Some(space) = &mut layout.space {
            (sources, members) = self.place(space, &merged, progress)?.into_iter().unzip();
        }
        let space = layout.space.clone();
        let round = |index: usize| {
            self.round(space.as_ref().expect("only vectors have clusters"), index, &sources[index])
        };

        let contents = Contents {
            code: self.code.clone(),
            version,
            layout,
            shelf,
            keys,
            columns,
            members: &members,
            round: &round,
        };
        let (index, long_records, outputs) = contents.write(outputs, progress)?;
        Ok((Indexed { index, recall: None, long_records }, outputs))
    }

    /// Refuses new documents that are not like the old, and gives their number and any ids.
    fn check_new(&self, progress: &dyn Progress) -> Result<(usize, Option<TextList>)> {
        let Some(corpus) = &self.new else { return Ok((0, None)) };
        let count = corpus.count()?;
        match (&self.layout.space, corpus.vectors) {
            (Some(space), Some(vectors)) if vectors.shape().1 != space.width => {
                return Err(DocumentFault::Width { found: vectors.shape().1, wanted: space.width }
                    .at(0)
                    .into());
            }
            (Some(_), Some(vectors)) => _ = longest(vectors, progress)?,
            (Some(_), None) => return Err(SearchError::NeedsVectors.into()),
            (None, Some(_)) => return Err(SearchError::NoVectors.into()),
            (None, None) => {}
        }

        let entries = &self.layout.entries;
        let documents = corpus.records.filter(|_| corpus.has_documents);
        let needs_field = entries.keys.is_some() && corpus.ids.is_none();
        if documents.is_none() && (entries.has_documents || needs_field) {
            return Err(SearchError::NoDocuments.into());
        }
        let field = needs_field.then(|| entries.id_field.as_deref().unwrap_or("id"));
        Ok((
            count,
            documents.map(|documents| ids_in(documents, field, progress)).transpose()?.flatten(),
        ))
    }

    fn merge(&self, progress: &dyn Progress) -> Result<Merged> {
        let entries = &self.layout.entries;
        let (new_count, ids_of_documents) = self.check_new(progress)?;
        let corpus = self.new.unwrap_or_default();
        let new_ids = corpus
            .ids
            .or(ids_of_documents.as_ref().map(|ids| ids as &dyn Texts))
            .filter(|_| entries.keys.is_some());
        if entries.keys.is_none() && (self.replacing > 0 || !self.removed.is_empty()) {
            return Err(SearchError::NoIds.into());
        }
        let (bytes, grid) = spans::recover(self.old, Part::Records)?;
        let old = Entry::all_in(&bytes, grid, entries);
        require(old.len() == entries.count, "the index does not match its records")?;

        let rows: HashMap<&[u8], usize> =
            old.iter().map(|(_, entry)| (entry.id, entry.row)).collect();
        if let Some(id) = self.removed.iter().find(|id| !rows.contains_key(id.as_bytes())) {
            return Err(SearchError::NoSuchId { id: id.clone() }.into());
        }
        let removed: HashSet<&[u8]> = self.removed.iter().map(String::as_bytes).collect();
        let mut leaving = removed.clone();
        let mut merged = Merged {
            next_row: entries.next_row,
            changes: removed.len() + new_count,
            ..Merged::default()
        };
        let mut new_rows = Vec::new();
        for index in 0..new_count {
            let id = new_ids.map(|ids| ids.text(index));
            let text = || String::from_utf8_lossy(id.unwrap_or_default()).into_owned();
            let is_removed = id.is_some_and(|id| removed.contains(id));
            match (index < self.replacing, id.and_then(|id| rows.get(id))) {
                (true, _) if is_removed => {
                    return Err(DocumentFault::Removed { id: text() }.at(index).into());
                }
                (true, None) => return Err(DocumentFault::Absent { id: text() }.at(index).into()),
                (false, Some(_)) if !is_removed => {
                    return Err(DocumentFault::Present { id: text() }.at(index).into());
                }
                (true, Some(&row)) => {
                    leaving.extend(id);
                    new_rows.push(row);
                }
                (false, _) => {
                    new_rows.push(merged.next_row);
                    merged.next_row += 1;
                }
            }
        }
        within("the number of rows", merged.next_row, u32::MAX as usize)?;

        for (position, entry) in old.iter().filter(|(_, entry)| !leaving.contains(entry.id)) {
            merged.kept.insert(*position, merged.rows.len() as u32);
            merged.push(entry.row, entry.id, entry.record);
        }
        for (index, row) in new_rows.into_iter().enumerate() {
            let text_in = |texts: Option<&'_ dyn Texts>| {
                texts.map_or(Vec::new(), |texts| texts.text(index).to_vec())
            };
            merged.push(row, &text_in(new_ids), &text_in(corpus.records));
        }
        if merged.rows.is_empty() {
            return Err(SearchError::Empty.into());
        }
        Ok(merged)
    }

    fn frame<'s>(&'s self, space: &'s Space) -> Option<Frame<'s>> {
        Some(Frame { vectors: self.new?.vectors?, metric: self.layout.metric, space })
    }

    /// Sets the next version's centroids, and gives each cluster's source and entries.
    fn place(
        &self,
        space: &mut Space,
        merged: &Merged,
        progress: &dyn Progress,
    ) -> Result<Vec<(Source, Vec<u32>)>> {
        let (addresses, _) = spans::recover(self.old, Part::Addresses)?;
        let mut addresses = addresses.chunks_exact(ADDRESS_BYTES).map(read_address);
        let mut staying: Vec<(Vec<usize>, Vec<u32>)> = Vec::new();
        for cluster in &self.old.library().matrices {
            let columns = addresses.by_ref().take(cluster.cols).enumerate();
            staying.push(
                columns
                    .filter_map(|(col, position)| Some((col, *merged.kept.get(&position)?)))
                    .unzip(),
            );
        }

        let mean_size = merged.rows.len() as f64 / staying.len() as f64;
        let most = self.old.library().cols.max((MOST_GROWTH * mean_size) as usize);
        let mut joining = vec![Vec::new(); staying.len()];
        let mut new_clusters = Vec::new();
        let mut new_groups = Vec::new();
        if let Some(frame) = self.frame(space) {
            let mut left = Vec::new();
            for (row, home) in (0..).zip(homes(frame, progress)?) {
                match home.filter(|&home| staying[home].0.len() + joining[home].len() < most) {
                    Some(home) => joining[home].push(row),
                    None => left.push(row),
                }
            }
            if !left.is_empty() {
                new_groups =
                    frame.cluster(&left, (most as f64 / MOST_GROWTH).max(1.0), progress)?;
                let centres = Centre::of_each(frame, &new_groups, progress)?;
                new_clusters.extend(centres.iter().map(|centre| centre.to_cluster(&space.spreads)));
            }
        }

        let on_shelf = |rows: &[u32]| -> Vec<u32> {
            rows.iter().map(|row| merged.kept.len() as u32 + row).collect()
        };
        let mut placed = Vec::new();
        let old_clusters = std::mem::take(&mut space.clusters);
        for (index, (((columns, mut members), joining), cluster)) in
            staying.into_iter().zip(joining).zip(old_clusters).enumerate()
        {
            members.extend(on_shelf(&joining));
            if !members.is_empty() {
                space.clusters.push(cluster);
                placed.push((Source::Old { index, columns, joining }, members));
            }
        }
        space.clusters.extend(new_clusters);
        placed.extend(
            new_groups.into_iter().map(|rows| (Source::New(rows.clone()), on_shelf(&rows))),
        );
        Ok(placed)
    }

    fn round(&self, space: &Space, index: usize, source: &Source) -> Result<Rounded> {
        let cluster = space.clusters[index].clone();
        let read = |rows: &[u32]| self.frame(space).map(|frame| Members::read(frame, rows));
        let (old_index, columns, joining) = match source {
            Source::New(rows) => {
                return Ok(read(rows).expect("there are new vectors").round(space, cluster));
            }
            Source::Old { index, columns, joining } => (*index, columns, joining),
        };

        let stored = self.old.matrix_of_part(Part::Clusters, old_index)?;
        let old_residuals = space.residuals_in(&stored);
        let mut rounded = Rounded { cluster, residuals: Vec::new(), are_zero: Vec::new() };
        for &col in columns {
            let residual = &old_residuals[col * space.width..][..space.width];
            rounded.residuals.extend(residual);
            // Only a tag for the distance tells a vector of zeros, and only that needs to know.
            let mut is_zero = false;
            if space.by_distance {
                let digit = |row: usize| stored.view().row(space.tag_row(0) + row)[col] as f64;
                let tag = space.tags().base as f64 * digit(0) + digit(1);
                let term = f64::from(rounded.cluster.tag_offset)
                    + tag * f64::from(rounded.cluster.tag_step);
                let vector = space.decode(&rounded.cluster, residual);
                is_zero = term < distance_term(self.layout.metric, &vector, true) + 0.25;
            }
            rounded.are_zero.push(is_zero);
        }
        if let Some(Members { vectors, are_zero }) = read(joining) {
            for vector in vectors.chunks(space.width) {
                rounded.residuals.extend(
                    round_into(space, &rounded.cluster, vector).expect("it was found to fit"),
                );
            }
            rounded.are_zero.extend(are_zero);
        }
        Ok(rounded)
    }
}

impl Merged {
    fn push(&mut self, row: usize, id: &[u8], record: &[u8]) {
        self.rows.push(row as u32);
        self.ids.push(id);
        self.records.push(record);
    }
}

/// For each new vector its nearest cluster, if that one's step suits it.
fn homes(frame: Frame, progress: &dyn Progress) -> Result<Vec<Option<usize>>> {
    let Frame { vectors, metric, space } = frame;
    // For the cosine, the nearest is the cluster that the vector as a query would probe first.
    let is_by_direction = metric == Metric::Cosine;
    let mut centroids = Vec::new();
    let mut biases = Vec::new();
    for cluster in &space.clusters {
        let mut centroid = space.centroid(cluster);
        if is_by_direction {
            for (entry, mean) in centroid.iter_mut().zip(&space.mean) {
                *entry += mean;
            }
            normalise(&mut centroid);
            biases.push(super::dense::dot(&centroid, &space.mean));
        } else {
            biases.push(-super::dense::dot(&centroid, &centroid) / 2.0);
        }
        centroids.extend(centroid);
    }

    let rows: Vec<u32> = (0..vectors.shape().0 as u32).collect();
    let of_block = |rows: &[u32]| -> Vec<Result<Option<usize>>> {
        let members = Members::read(frame, rows);
        let scores = products(&members.vectors, &centroids, space.width);
        let home = |((&row, vector), scores): ((&u32, &[f64]), &[f64])| {
            if vector.iter().any(|entry| entry.abs() > LONGEST_NEW) {
                return Err(DocumentFault::OutOfScale.at(row as usize).into());
            }
            let nearness = |&cluster: &usize| scores[cluster] + biases[cluster];
            let nearest = (0..biases.len()).max_by(|a, b| nearness(a).total_cmp(&nearness(b)));
            Ok(nearest
                .filter(|&cluster| round_into(space, &space.clusters[cluster], vector).is_some()))
        };
        rows.iter()
            .zip(members.vectors.chunks(space.width))
            .zip(scores.chunks(biases.len()))
            .map(home)
            .collect()
    };
    map_until_cancelled(rows.chunks(BLOCK), progress, of_block)?.into_iter().flatten().collect()
}

/// An error about an entry on the shelf, with its documents counted from the first new one.
fn counted_from(error: SearchError, first_new: usize) -> ErrorKind {
    let SearchError::Document { index, mut fault } = error else { return error.into() };
    match &mut fault {
        DocumentFault::RepeatedId { first, .. } => *first = first.saturating_sub(first_new),
        DocumentFault::MixedTypes { first, .. } => {
            *first = first.and_then(|first| first.checked_sub(first_new))
        }
        _ => {}
    }
    match index.checked_sub(first_new) {
        Some(index) => fault.at(index).into(),
        None => crate::wire::malformed(format!("a stored document is unsound: {fault}")).into(),
    }
}

impl Index {
    /// Why indexing its documents afresh would now be better than further updates, if it would.
    pub fn wear(&self) -> Option<Wear> {
        /// From these shares on it is said.
        const MUCH_CHANGE: f64 = 0.3;
        const MUCH_PADDING: f64 = 0.4;
        let entries = &self.layout().entries;
        self.layout().space.as_ref()?;
        let changed = entries.changes as f64 / entries.count as f64;
        let padding = self.library().padding();
        let is_worn = entries.changes > 0 && (changed >= MUCH_CHANGE || padding >= MUCH_PADDING);
        is_worn.then_some(Wear { changes: entries.changes, padding })
    }
}

/// How far updates have taken an index from the clusters that were found for it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Wear {
    /// The documents that have been added, replaced or removed since then.
    pub changes: usize,
    /// The share of the clusters' matrices that is padding, which every search pays for.
    pub padding: f64,
}
