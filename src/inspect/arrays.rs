//! A frame's elements as named arrays.

use serde::{Serialize, Serializer};

use crate::field::Elements;
use crate::wire::Frame;
use crate::wire::json::{self, ArrayPlace, Nested};

/// One of the arrays that a frame's elements make up, such as a query's `share`.
pub struct ElementArray<'a> {
    /// Its slot from 0, in a frame that shows its slots.
    pub slot: Option<usize>,
    /// Its key in JSON.
    pub key: &'static str,
    /// Its sizes, of which there are two or more. The last two are those of its matrices.
    pub dimensions: Vec<usize>,
    elements: Elements<'a>,
}

impl ElementArray<'_> {
    /// The number of its elements.
    pub fn count(&self) -> usize {
        self.elements.len()
    }

    /// The element with this index, with the last dimension running fastest.
    ///
    /// # Panics
    ///
    /// If the index is not below [`ElementArray::count`].
    pub fn get(&self, index: usize) -> u64 {
        self.elements.get(index)
    }

    /// The rows and columns of each of its matrices.
    pub fn matrix_shape(&self) -> (usize, usize) {
        let [.., rows, cols] = self.dimensions[..] else { unreachable!("it has two or more") };
        (rows, cols)
    }
}

/// All of a frame's arrays, slot by slot. They serialise as the keys of one object.
pub(crate) struct Arrays<'a>(pub Vec<ElementArray<'a>>);

impl<'a> Arrays<'a> {
    pub fn of(frame: &'a Frame) -> Self {
        let mut arrays = Vec::new();
        let mut start = 0;
        for ArrayPlace { slot, key, dimensions } in json::arrays(&frame.head.header) {
            let end = start + dimensions.iter().product::<usize>();
            let elements = frame.stored().slice(start..end);
            arrays.push(ElementArray { slot, key, dimensions, elements });
            start = end;
        }
        arrays.sort_by_key(|array| array.slot);
        Self(arrays)
    }
}

impl Serialize for Arrays<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let has_slots = self.0.first().is_some_and(|array| array.slot.is_some());
        if !has_slots {
            return Object(&self.0).serialize(serializer);
        }
        let slots: Vec<Object> = self.0.chunk_by(|a, b| a.slot == b.slot).map(Object).collect();
        serializer.collect_map([("slots", slots)])
    }
}

/// The arrays of one slot.
struct Object<'a>(&'a [ElementArray<'a>]);

impl Serialize for Object<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let entries =
            self.0.iter().map(|array| (array.key, Nested(&array.dimensions, array.elements)));
        serializer.collect_map(entries)
    }
}
