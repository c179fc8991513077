//! A packed matrix that is read a row at a time, where it lies, so that it may be larger than memory.

use privmul::search::Vectors;

use super::array::{Element, PackedArray};
use super::values::copy_as_reals;

pub struct PackedRows<'a> {
    pub(super) element: Element,
    pub(super) big_endian: bool,
    pub(super) shape: (usize, usize),
    /// Equally long rows, each of which ends with its entries.
    pub(super) data: &'a [u8],
}

impl Vectors for PackedRows<'_> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn read(&self, index: usize, out: &mut [f64]) {
        let Self { element, big_endian, shape: (rows, cols), data } = *self;
        let packed = PackedArray { element, shape: &[cols], big_endian, column_major: false };
        let end = (index + 1) * (data.len() / rows);
        copy_as_reals(&packed.values(&data[end - packed.byte_length()..end]), out);
    }
}
