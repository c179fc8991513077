//! When an index has been updated so much that indexing afresh would be better.

use crate::search::Index;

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
