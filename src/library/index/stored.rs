//! An index as format version 3 stores it.
//!
//! Its publisher may be hostile. So all that a search relies on is checked here, before any query.

use super::{
    Cluster, Entries, Filter, FilterKind, IndexLayout, Keys, LONGEST_ID, MOST_FILTER_VALUES,
    Metric, Part, Space, code_for_bytes,
};
use crate::Library;
use crate::quantize::{Precision, records};
use crate::wire::latest::{self, Blob};
use crate::wire::{FormatError, malformed, require, within};

/// The most matrices in a part that holds bytes, and the most rows or columns in each.
const MOST_MATRICES: usize = 1 << 18;
const LONGEST_SIDE: usize = 1 << 20;
/// The most entries in a vector.
const WIDEST: usize = 1 << 24;

/// Converts an enum to and from the format's, which has the same variants.
macro_rules! same_variants {
    ($own:ident, $stored:ty: $($variant:ident),*) => {
        impl From<$own> for $stored {
            fn from(own: $own) -> Self {
                match own { $($own::$variant => Self::$variant),* }
            }
        }

        impl From<$stored> for $own {
            fn from(stored: $stored) -> Self {
                match stored { $(<$stored>::$variant => Self::$variant),* }
            }
        }
    };
}
same_variants!(Metric, latest::Metric: Cosine, Dot, L2);
same_variants!(Precision, latest::Precision: Quarter, Half, Single, Double);
same_variants!(FilterKind, latest::FilterKind: String, Number, Boolean);

impl From<latest::PartName> for Part {
    fn from(stored: latest::PartName) -> Self {
        match stored {
            latest::PartName::Records => Self::Records,
            latest::PartName::Keys => Self::Keys,
            latest::PartName::Addresses => Self::Addresses,
            latest::PartName::Clusters => Self::Clusters,
        }
    }
}

impl Part {
    /// Pages have no name in a file.
    pub fn stored(self) -> Option<latest::PartName> {
        match self {
            Self::Pages => None,
            Self::Records => Some(latest::PartName::Records),
            Self::Keys => Some(latest::PartName::Keys),
            Self::Addresses => Some(latest::PartName::Addresses),
            Self::Clusters => Some(latest::PartName::Clusters),
        }
    }
}

impl Library {
    /// The earlier parts as a manifest lists them.
    pub(in crate::library) fn stored_parts(&self) -> Vec<latest::Part> {
        let stored = |part: &Self| {
            Some(latest::Part {
                name: part.part?.stored()?,
                matrices: part.matrices.len(),
                rows: part.rows,
                cols: part.cols,
                digests: part.digests.clone(),
            })
        };
        self.earlier_parts.iter().filter_map(stored).collect()
    }

    /// The index as a manifest stores it, unless it is of version 2. [`Library::read_index`] is its
    /// inverse.
    pub(in crate::library) fn stored_index(&self) -> Option<latest::Index> {
        let layout = self.index.as_deref().filter(|layout| layout.pages.is_none())?;
        let entries = layout.entries.clone();
        let stored_filter = |filter: Filter| latest::Filter {
            field: filter.field,
            kind: filter.kind.into(),
            values: filter.values,
            run: filter.run,
            clusters: Blob(filter.clusters),
        };
        Some(latest::Index {
            metric: layout.metric.into(),
            unit: layout.unit,
            features: layout.features.clone(),
            has_records: entries.has_records,
            has_documents: entries.has_documents,
            id_field: entries.id_field,
            vector_field: entries.vector_field,
            count: entries.count,
            next_row: entries.next_row,
            changes: entries.changes,
            longest_id: entries.longest_id,
            longest_record: entries.longest_record,
            max_bytes: entries.max_bytes,
            keys: entries.keys.map(|Keys { salt, buckets }| latest::Keys { salt, buckets }),
            vectors: layout.space.as_ref().map(|space| stored_space(space, layout.metric)),
            filters: layout.filters.iter().cloned().map(stored_filter).collect(),
        })
    }

    /// Takes the index from its manifest. After this, no search can index out of bounds.
    pub(in crate::library) fn read_index(
        &mut self,
        index: latest::Index,
        parts: Vec<latest::Part>,
        model: Option<String>,
    ) -> Result<(), FormatError> {
        let mut due = vec![Part::Records];
        due.extend(index.keys.as_ref().map(|_| Part::Keys));
        if index.vectors.is_some() {
            due.extend([Part::Addresses, Part::Clusters]);
        }
        let found = parts.iter().map(|part| part.name.into()).chain(self.part);
        require(due.len() > 1 && found.eq(due), "the index does not match its parts")?;
        let parts = parts.into_iter().map(|part| self.part_of(part)).collect::<Result<_, _>>()?;

        let metric = Metric::from(index.metric);
        let clusters = self.matrices.len();
        let filter = |stored: latest::Filter| Filter {
            field: stored.field,
            kind: stored.kind.into(),
            values: stored.values,
            run: stored.run,
            clusters: stored.clusters.0,
        };
        let layout = IndexLayout {
            metric,
            model,
            unit: index.unit,
            features: index.features,
            space: index.vectors.map(|stored| read_space(stored, metric, clusters)).transpose()?,
            entries: Entries {
                count: index.count,
                next_row: index.next_row,
                changes: index.changes,
                has_records: index.has_records,
                has_documents: index.has_documents,
                id_field: index.id_field,
                vector_field: index.vector_field,
                longest_id: index.longest_id,
                longest_record: index.longest_record,
                max_bytes: index.max_bytes,
                keys: index.keys.map(|latest::Keys { salt, buckets }| Keys { salt, buckets }),
            },
            filters: index.filters.into_iter().map(filter).collect(),
            pages: None,
        };
        self.check_last_part(&layout)?;
        self.set_index(layout, parts);
        self.check_entries()
    }

    /// The manifest of an earlier part, which follows from the index's.
    pub(in crate::library) fn part_of(&self, stored: latest::Part) -> Result<Self, FormatError> {
        within("the number of matrices in a part", stored.matrices, MOST_MATRICES)?;
        require(stored.digests.len() == self.servers(), "a part's digests do not match N")?;
        let code = code_for_bytes(&self.code).map_err(malformed)?;
        let shapes = vec![(stored.rows, stored.cols); stored.matrices];
        let mut part = Self::new_part(stored.name.into(), code, shapes);
        part.digests = stored.digests;
        part.check()?;
        part.settle_id();
        Ok(part)
    }

    /// Refuses matrices of its own that differ from those that `index` writes in more than their sizes.
    fn check_last_part(&self, layout: &IndexLayout) -> Result<(), FormatError> {
        let Some(space) = &layout.space else {
            let shapes = vec![(self.rows, self.cols); self.matrices.len()];
            let due =
                Self::new_part(Part::Keys, code_for_bytes(&self.code).map_err(malformed)?, shapes);
            let is_due = Self { id: self.id, digests: self.digests.clone(), ..due } == *self;
            return require(
                is_due && layout.filters.is_empty(),
                "the index does not match its keys",
            );
        };

        let rows = space.tag_row(space.filter_tag(layout.filters.len()));
        let shapes = self.matrices.iter().map(|entry| (rows, entry.cols)).collect();
        let mut due = Self::new_part(Part::Clusters, self.code.clone(), shapes);
        for entry in &mut due.matrices {
            entry.scaling = self.matrices[0].scaling.clone();
        }
        // Secret clusters need whole elements.
        if self.stored_width == self.code.field().width() {
            due.stored_width = self.stored_width;
        }
        let vectors: usize = self.matrices.iter().map(|entry| entry.cols).sum();
        let is_sound = Self { id: self.id, digests: self.digests.clone(), ..due } == *self
            && self.code.field() == space.field()
            && vectors == layout.entries.count
            && layout.features.as_ref().is_none_or(|names| names.len() == space.width)
            && layout.unit > 0.0
            && layout.unit.is_finite();
        require(is_sound, "the index does not match its clusters")?;

        for filter in &layout.filters {
            within("the number of a field's values", filter.values.len(), MOST_FILTER_VALUES)?;
            let runs = filter.values.len().div_ceil(filter.run.max(1));
            let bytes = runs * self.matrices.len().div_ceil(8);
            require(
                filter.run > 0 && filter.clusters.len() == bytes,
                "a filter does not match the clusters",
            )?;
        }
        Ok(())
    }

    fn check_entries(&self) -> Result<(), FormatError> {
        let entries = &self.index.as_ref().expect("it has just been set").entries;
        within("the number of rows", entries.next_row, u32::MAX as usize)?;
        within("the size of an id", entries.longest_id, LONGEST_ID)?;
        within("the size of a record", entries.longest_record, u32::MAX as usize)?;
        let mut is_sound = (1..=entries.next_row).contains(&entries.count)
            && entries.max_bytes <= entries.longest_record;
        for part in self.parts().filter(|part| part.part != Some(Part::Clusters)) {
            within("a side of a part", part.rows.max(part.cols), LONGEST_SIDE)?;
            let rows = part.matrices.len() * part.rows;
            is_sound &= part.cols.is_multiple_of(32);
            is_sound &= match (part.part, entries.keys) {
                (Some(Part::Records), _) => {
                    entries.longest_record <= rows * records::bytes_in(part.code.field(), part.cols)
                }
                (Some(Part::Keys), Some(keys)) => (1..=rows).contains(&keys.buckets),
                _ => true,
            };
        }
        require(is_sound, "the index does not match its records")
    }
}

fn stored_space(space: &Space, metric: Metric) -> latest::Vectors {
    let each = |is_used: bool, number: fn(&Cluster) -> f32| {
        let used = space.clusters.iter().filter(|_| is_used);
        Blob(used.flat_map(|cluster| number(cluster).to_le_bytes()).collect())
    };
    let nibble = |code: i16| (code + 8) as u8;
    let pairs = space.clusters.iter().flat_map(|cluster| cluster.codes.chunks(2));
    let centroids =
        pairs.map(|pair| nibble(pair[0]) | nibble(pair.get(1).copied().unwrap_or(0)) << 4);
    latest::Vectors {
        width: space.width,
        precision: space.precision.into(),
        scale: space.scale,
        by_distance: space.by_distance,
        longest_residual: space.longest_residual,
        mean: Blob(space.mean.iter().flat_map(|entry| entry.to_le_bytes()).collect()),
        spreads: Blob(space.spreads.iter().flat_map(|entry| entry.to_le_bytes()).collect()),
        centroids: Blob(centroids.collect()),
        centroid_scales: each(true, |cluster| cluster.centroid_scale),
        steps: each(true, |cluster| cluster.step),
        radii: each(metric == Metric::Dot, |cluster| cluster.radius),
        tag_offsets: each(space.by_distance, |cluster| cluster.tag_offset),
        tag_steps: each(space.by_distance, |cluster| cluster.tag_step),
    }
}

const MISMATCH: &str = "the index's vectors do not match its clusters";

/// So many finite numbers; or if they are not used, zeros for an empty blob.
fn floats(Blob(bytes): &Blob, count: usize, is_used: bool) -> Result<Vec<f32>, FormatError> {
    require(bytes.len() == if is_used { 4 * count } else { 0 }, MISMATCH)?;
    let mut numbers: Vec<f32> =
        bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
    require(numbers.iter().all(|number| number.is_finite()), MISMATCH)?;
    numbers.resize(count, 0.0);
    Ok(numbers)
}

fn read_space(stored: latest::Vectors, metric: Metric, count: usize) -> Result<Space, FormatError> {
    let latest::Vectors { width, by_distance, .. } = stored;
    within("the width of a vector", width, WIDEST)?;
    let centroid_bytes = width.div_ceil(2);
    let is_sized = width > 0
        && stored.mean.0.len() == 8 * width
        && stored.centroids.0.len() == count * centroid_bytes;
    let suits_metric = metric == Metric::Cosine || by_distance == (metric == Metric::L2);
    require(is_sized && suits_metric, MISMATCH)?;

    let centroid_scales = floats(&stored.centroid_scales, count, true)?;
    let steps = floats(&stored.steps, count, true)?;
    let radii = floats(&stored.radii, count, metric == Metric::Dot)?;
    let tag_offsets = floats(&stored.tag_offsets, count, by_distance)?;
    let tag_steps = floats(&stored.tag_steps, count, by_distance)?;
    let mut clusters = Vec::new();
    for (index, bytes) in stored.centroids.0.chunks(centroid_bytes).enumerate() {
        let nibbles = bytes.iter().flat_map(|byte| [byte & 15, byte >> 4]);
        let mut codes: Vec<i16> = nibbles.map(|nibble| i16::from(nibble) - 8).collect();
        require(codes.drain(width..).all(|spare| spare == 0), MISMATCH)?;
        clusters.push(Cluster {
            codes,
            centroid_scale: centroid_scales[index],
            step: steps[index],
            radius: radii[index],
            tag_offset: tag_offsets[index],
            tag_step: tag_steps[index],
        });
    }

    let space = Space {
        width,
        precision: stored.precision.into(),
        scale: stored.scale,
        by_distance,
        longest_residual: stored.longest_residual,
        mean: stored.mean.0.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect(),
        spreads: floats(&stored.spreads, width, true)?,
        clusters,
        holds_residuals: true,
    };
    let is_bounded = space.mean.iter().all(|entry| entry.abs() <= 2.0)
        && (f64::MIN_POSITIVE..f64::INFINITY).contains(&space.scale)
        && (1.0..=space.field().half() as f64).contains(&space.longest_residual);
    require(is_bounded, MISMATCH)?;
    Ok(space)
}
