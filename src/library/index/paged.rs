//! An index as format version 2 stores it.
//!
//! It has two parts. Its clusters hold whole vectors, and its pages are a library of records, with
//! each vector's row and record.

use super::{Cluster, Entries, IndexLayout, Metric, Space};
use crate::library::{Entry, Library};
use crate::quantize::{Limbs, NumberKind, Precision, records};
use crate::reed_solomon::{Code, Side};
use crate::wire::{FormatError, Id, MAX_DIMENSION, MAX_MATRICES, require, v2, within};

#[derive(Clone, PartialEq)]
pub struct Pages {
    pub bytes: usize,
    /// With the clusters' vectors counted in order from 0, the first on each page.
    pub starts: Vec<usize>,
}

/// Pages are named by their numbers, from 1.
fn page_name(index: usize) -> String {
    (index + 1).to_string()
}

impl Library {
    /// Whether it is just as the pages of some index would be. Those come first in a server's file,
    /// and nothing in them says that more must follow.
    pub(super) fn looks_like_pages(&self) -> bool {
        let is_page = |(index, entry): (usize, &Entry)| {
            entry.name == page_name(index) && entry.cols == self.matrices[0].cols
        };
        self.holds_records()
            && Precision::Quarter.field(&[]).is_ok_and(|field| field == self.code.field())
            && self.matrices.iter().enumerate().all(is_page)
    }

    /// The index as a manifest stores it. [`Library::read_paged_index`] is its inverse.
    pub(in crate::library) fn stored_paged_index(&self) -> Option<v2::Index> {
        let layout = self.index.as_deref()?;
        let pages = layout.pages.as_ref()?;
        let clusters = layout.space.iter().flat_map(|space| &space.clusters);
        Some(v2::Index {
            metric: if layout.metric == Metric::Dot { v2::Metric::Dot } else { v2::Metric::Cosine },
            unit: layout.unit,
            features: layout.features.clone(),
            centroids: clusters.map(|cluster| cluster.codes.clone()).collect(),
            has_records: layout.entries.has_records,
            page_bytes: pages.bytes,
            page_starts: pages.starts.clone(),
            page_digests: self.earlier_parts[0].digests.clone(),
        })
    }

    /// Takes the index from its manifest. After this, no search can index out of bounds.
    pub(in crate::library) fn read_paged_index(
        &mut self,
        stored: v2::Index,
    ) -> Result<(), FormatError> {
        self.check_clusters(&stored)?;
        let pages = self.pages_of(&stored)?;
        let cluster =
            |codes| Cluster { codes, centroid_scale: 1.0, step: 1.0, ..Cluster::default() };
        let lengths = self.matrices.iter().map(|cluster| cluster.scaling.length);
        let space = Space {
            width: self.rows,
            precision: self.precision(),
            scale: stored.unit,
            by_distance: false,
            longest_residual: lengths.fold(1, u64::max) as f64,
            mean: vec![0.0; self.rows],
            spreads: vec![1.0; self.rows],
            clusters: stored.centroids.into_iter().map(cluster).collect(),
            holds_residuals: false,
        };
        let count = self.matrices.iter().map(|cluster| cluster.cols).sum();
        let longest_record = if stored.has_records { stored.page_bytes } else { 0 };
        let layout = IndexLayout {
            metric: match stored.metric {
                v2::Metric::Cosine => Metric::Cosine,
                v2::Metric::Dot => Metric::Dot,
            },
            model: None,
            unit: stored.unit,
            features: stored.features,
            space: Some(space),
            entries: Entries {
                count,
                next_row: count,
                has_records: stored.has_records,
                longest_record,
                max_bytes: longest_record,
                ..Entries::default()
            },
            filters: Vec::new(),
            pages: Some(Pages { bytes: stored.page_bytes, starts: stored.page_starts }),
        };
        self.set_index(layout, vec![pages]);
        Ok(())
    }

    fn check_clusters(&self, index: &v2::Index) -> Result<(), FormatError> {
        let is_plain = |entry: &Entry| {
            entry.rows == self.rows && entry.labels.rows.is_none() && entry.order.is_none()
        };
        let are_clusters = self.side == Side::Right
            && self.numbers == NumberKind::Integer
            && self.matrices.iter().all(is_plain);
        let are_sized = index.centroids.len() == self.matrices.len()
            && index.centroids.iter().all(|centroid| centroid.len() == self.rows)
            && index.features.as_ref().is_none_or(|names| names.len() == self.rows);
        let has_unit = (0.0..f64::INFINITY).contains(&index.unit);
        require(are_clusters && are_sized && has_unit, "the index does not match its clusters")
    }

    /// The manifest of the pages, which follows from the index's.
    fn pages_of(&self, index: &v2::Index) -> Result<Self, FormatError> {
        within("the size of a page", index.page_bytes, MAX_DIMENSION)?;
        within("the number of pages", index.page_starts.len(), MAX_MATRICES)?;
        let are_ordered = index.page_starts.first() == Some(&0) && index.page_starts.is_sorted();
        require(
            are_ordered && index.page_digests.len() == self.servers(),
            "the index does not match its pages",
        )?;

        let field = Precision::Quarter.field(&[]).expect("it has a prime of its own");
        let code = Code::new(field, self.code.points.clone(), self.k())
            .map_err(|error| FormatError::Malformed(error.to_string()))?;
        let page = |number| Entry::record(page_name(number), index.page_bytes);
        let mut pages = Self {
            id: Id::default(),
            side: Side::Right,
            left_of: None,
            numbers: NumberKind::Bytes,
            limbs: Limbs::ONE,
            rows: code.k,
            cols: records::elements_for(field, index.page_bytes).div_ceil(code.k),
            balance: None,
            matrices: (0..index.page_starts.len()).map(page).collect(),
            digests: index.page_digests.clone(),
            stored_width: field.width(),
            part: None,
            earlier_parts: [].into(),
            index: None,
            seal: None,
            keys: None,
            code,
        };
        pages.settle_id();
        pages.check()?;
        Ok(pages)
    }
}
