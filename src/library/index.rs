//! What a manifest says of a search index.
//!
//! An index has two parts. Its clusters are the manifest's own matrices, and its pages are a
//! library of records before them in each server's file.

use super::{Entry, Library};
use crate::quantize::{Limbs, NumberKind, Precision, records};
use crate::reed_solomon::{Code, Side};
use crate::wire::{FormatError, Id, MAX_DIMENSION, MAX_MATRICES, latest, require, within};

/// How a vector's nearness to a query is scored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// The cosine of their angle; 0 for a vector of zeros.
    #[default]
    Cosine,
    /// Their dot product.
    Dot,
}

/// How an index's vectors and records are arranged in its parts.
#[derive(Clone, PartialEq)]
pub struct IndexLayout {
    pub metric: Metric,
    /// What a stored 1 stands for.
    pub unit: f64,
    /// The names of a vector's entries.
    pub features: Option<Vec<String>>,
    /// For each cluster.
    pub centroids: Vec<Vec<i16>>,
    pub has_records: bool,
    pub page_bytes: usize,
    /// With the clusters' vectors counted in order from 0, the first on each page.
    pub page_starts: Vec<usize>,
}

/// Pages are named by their numbers, from 1.
pub fn page_name(index: usize) -> String {
    (index + 1).to_string()
}

impl Library {
    /// Makes its matrices the clusters of an index.
    pub(crate) fn set_index(&mut self, layout: IndexLayout, pages: Self) {
        self.index = Some(layout.into());
        self.earlier_parts = [pages].into();
    }

    /// If it is an index: the layout, and the part that holds the pages.
    pub(crate) fn as_index(&self) -> Option<(&IndexLayout, &Self)> {
        self.index.as_deref().zip(self.earlier_parts.first())
    }

    /// Whether it is just as the pages of some index would be. Those come first in a server's file,
    /// and nothing in them says that more must follow.
    pub(crate) fn looks_like_pages(&self) -> bool {
        let is_page = |(index, entry): (usize, &Entry)| {
            entry.name == page_name(index) && entry.cols == self.matrices[0].cols
        };
        self.holds_records()
            && Precision::Quarter.field(&[]).is_ok_and(|field| field == self.code.field())
            && self.matrices.iter().enumerate().all(is_page)
    }

    /// The index as a manifest stores it. [`Library::read_index`] is its inverse.
    pub(super) fn stored_index(&self) -> Option<latest::Index> {
        let (layout, pages) = self.as_index()?;
        Some(latest::Index {
            metric: match layout.metric {
                Metric::Cosine => latest::Metric::Cosine,
                Metric::Dot => latest::Metric::Dot,
            },
            unit: layout.unit,
            features: layout.features.clone(),
            centroids: layout.centroids.clone(),
            has_records: layout.has_records,
            page_bytes: layout.page_bytes,
            page_starts: layout.page_starts.clone(),
            page_digests: pages.digests.clone(),
        })
    }

    /// Takes the index from its manifest. After this, no search can index out of bounds.
    pub(super) fn read_index(&mut self, stored: latest::Index) -> Result<(), FormatError> {
        self.check_clusters(&stored)?;
        let pages = self.pages_of(&stored)?;
        let layout = IndexLayout {
            metric: match stored.metric {
                latest::Metric::Cosine => Metric::Cosine,
                latest::Metric::Dot => Metric::Dot,
            },
            unit: stored.unit,
            features: stored.features,
            centroids: stored.centroids,
            has_records: stored.has_records,
            page_bytes: stored.page_bytes,
            page_starts: stored.page_starts,
        };
        self.set_index(layout, pages);
        Ok(())
    }

    fn check_clusters(&self, index: &latest::Index) -> Result<(), FormatError> {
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
    fn pages_of(&self, index: &latest::Index) -> Result<Self, FormatError> {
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
            earlier_parts: [].into(),
            index: None,
            code,
        };
        pages.seal();
        pages.check()?;
        Ok(pages)
    }
}
