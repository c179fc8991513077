//! A packed matrix that is read a row at a time, where it lies, so that it may be larger than memory.

use super::array::{Element, PackedArray};
use crate::Array;
use crate::search::Vectors;

pub struct PackedRows<'a> {
    pub(super) element: Element,
    pub(super) big_endian: bool,
    pub(super) shape: (usize, usize),
    /// Equally long rows, each of which ends with its entries.
    pub(super) data: &'a [u8],
}

impl PackedRows<'_> {
    fn row(&self, index: usize) -> Array<'_> {
        let Self { element, big_endian, shape: (rows, cols), data } = *self;
        let shape = [cols];
        let packed = PackedArray { element, shape: &shape, big_endian, column_major: false };
        let end = (index + 1) * (data.len() / rows);
        Array::unlabelled(1, cols, packed.values(&data[end - packed.byte_length()..end]))
    }
}

impl Vectors for PackedRows<'_> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn read(&self, index: usize, out: &mut [f64]) {
        self.row(index).read(0, out);
    }
}
