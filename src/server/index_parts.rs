//! Which index a shard is a part of, for logs: only an index's own id is in any manifest.

use crate::wire::Frame;
use crate::{Id, Library};

#[derive(Clone, Copy)]
pub(crate) struct IndexPart {
    /// What queries call it.
    pub id: Id,
    pub index: Id,
    pub name: &'static str,
}

impl IndexPart {
    /// The parts of the index in a file, whose last shard has its manifest.
    pub fn all_in(frames: &[Frame]) -> Vec<Self> {
        let [_, .., last] = frames else { return Vec::new() };
        let manifest = last.annex().ok().and_then(|annex| Library::from_annex(annex).ok());
        let Some(index) = manifest.filter(Library::is_index) else { return Vec::new() };
        let describe = |part: &Library| {
            Some(Self { id: part.id(), index: index.id(), name: part.part_name()?.name() })
        };
        index.parts().filter_map(describe).collect()
    }
}
