//! The two parts of a search index. Its clusters are a library, whose manifest also describes the
//! library of its pages. A server's file has its shard of the pages, and then that of the clusters.

use super::{Entry, Library};
use crate::quantize::{Limbs, NumberKind, Precision, records};
use crate::reed_solomon::{Code, Side};
use crate::wire::v2::Index;
use crate::wire::{FormatError, Id, MAX_DIMENSION, MAX_MATRICES, require, within};

/// Pages are named by their numbers, from 1.
pub fn page_name(index: usize) -> String {
    (index + 1).to_string()
}

impl Library {
    /// The library of an index's pages.
    pub(crate) fn pages(&self) -> Option<Self> {
        self.index.as_ref().map(|index| self.pages_of(index).expect("the manifest was checked"))
    }

    fn pages_of(&self, index: &Index) -> Result<Self, FormatError> {
        let field = Precision::Quarter.field(&[]).expect("it has a prime of its own");
        let code = Code::new(field, self.code.points.clone(), self.k())
            .map_err(|error| FormatError::Malformed(error.to_string()))?;
        let mut pages = Self {
            id: Id::default(),
            side: Side::Right,
            left_of: None,
            numbers: NumberKind::Bytes,
            limbs: Limbs::ONE,
            rows: code.k,
            cols: records::elements_for(field, index.page_bytes).div_ceil(code.k),
            balance: None,
            matrices: (0..index.page_starts.len())
                .map(|page| Entry::record(page_name(page), index.page_bytes))
                .collect(),
            digests: index.page_digests.clone(),
            index: None,
            code,
        };
        pages.seal();
        Ok(pages)
    }

    /// After this, no search can index out of bounds.
    pub(super) fn check_index(&self, index: &Index) -> Result<(), FormatError> {
        let is_plain = |entry: &Entry| {
            entry.rows == self.rows && entry.labels.rows.is_none() && entry.order.is_none()
        };
        let are_clusters = (self.side, self.numbers) == (Side::Right, NumberKind::Integer)
            && self.matrices.iter().all(is_plain);
        let are_sized = index.centroids.len() == self.matrices.len()
            && index.centroids.iter().all(|centroid| centroid.len() == self.rows)
            && index.features.as_ref().is_none_or(|names| names.len() == self.rows);
        require(
            are_clusters && are_sized && (0.0..f64::INFINITY).contains(&index.unit),
            "the index does not match its clusters",
        )?;
        within("the size of a page", index.page_bytes, MAX_DIMENSION)?;
        within("the number of pages", index.page_starts.len(), MAX_MATRICES)?;
        let are_ordered = index.page_starts.first() == Some(&0) && index.page_starts.is_sorted();
        require(
            are_ordered && index.page_digests.len() == self.servers(),
            "the index does not match its pages",
        )?;
        self.pages_of(index)?.check()
    }
}
