//! How one server's query, and its response, are laid out in frames.
//!
//! As a rule each is one frame, with a slot for every selection. But format version 1 has no slots,
//! and every server reads it. So where the hidden check alone would call for slots, each of its
//! selections takes a frame of its own instead, with its own id.

use super::Id;
use crate::field::Field;
use crate::strategy::QuerySpec;

/// The id of every frame but a message's last ends in these bytes. A server copies the id into its
/// response, so a reader of either knows whether another frame belongs to it.
const CONTINUED: &[u8; 6] = b"+more+";

/// Adds `count` selections to a query, and gives the number of frames that it then takes. `spec`
/// describes each of those frames.
pub fn add_selections(spec: &mut QuerySpec, field: Field, count: usize) -> usize {
    let fits_version_1 = !spec.has_slots() && field.is_plain();
    if fits_version_1 {
        return 1 + count;
    }
    spec.slots.selections += count;
    1
}

/// Whether the frame with this id is followed by another of the same message.
pub(super) fn is_continued(id: Id) -> bool {
    id.to_bytes().ends_with(CONTINUED)
}

/// The ids of the frames that each server is sent, in order. There is at least one.
#[derive(Clone)]
pub struct Framing {
    ids: Vec<Id>,
}

impl Framing {
    /// For a new query. `random_id` is called once for each frame.
    pub fn new(frames: usize, mut random_id: impl FnMut() -> Id) -> Self {
        let mut ids = Vec::new();
        for _ in 1..frames {
            let mut bytes = random_id().to_bytes();
            let marker_start = bytes.len() - CONTINUED.len();
            bytes[marker_start..].copy_from_slice(CONTINUED);
            ids.push(Id::from_bytes(bytes));
        }
        ids.push(random_id());
        Self { ids }
    }

    /// As a ticket stores it.
    pub fn from_ids(first: Id, further: &[Id]) -> Self {
        Self { ids: [&[first], further].concat() }
    }

    /// The id of the first frame, which names the whole query.
    pub fn id(&self) -> Id {
        self.ids[0]
    }

    pub fn ids(&self) -> &[Id] {
        &self.ids
    }

    /// The index of the frame with this id.
    pub fn position(&self, id: Id) -> Option<usize> {
        self.ids.iter().position(|&own| own == id)
    }
}
