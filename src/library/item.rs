//! What a library holds, read back out of the field: by `restore`, or by a private fetch.

use super::{Entry, Library};
use crate::field::Matrix;
use crate::quantize::{self, Decoded, records};

/// One thing that a library holds.
#[non_exhaustive]
pub enum Item {
    /// A matrix: exact if it held integers, and else within a bound.
    Matrix(Decoded),
    /// The bytes of a record.
    Record(Vec<u8>),
}

impl Library {
    /// The shape that an entry has in the field, before it is padded. A record is laid out in K
    /// rows of the library's full width.
    pub(crate) fn stored_shape(&self, entry: &Entry) -> (usize, usize) {
        if self.holds_records() {
            (self.rows, self.cols)
        } else {
            self.stacked((entry.rows, entry.cols))
        }
    }

    /// Reads an entry off a matrix of its stored shape. No values can make this fail.
    pub(crate) fn item(&self, entry: &Entry, stored: &Matrix) -> Item {
        if self.holds_records() {
            return Item::Record(records::unpack(self.code.field(), &stored.data, entry.cols));
        }
        let kind = (self.numbers, self.side);
        let balance = self.balance_of(&entry.scaling);
        let (mut numbers, error_bound) =
            quantize::restore(self.quantizer(), kind, &entry.scaling, balance, stored);
        if let Some(order) = &entry.order {
            numbers.unorder(self.side, entry.cols, order);
        }
        let shape = (entry.rows, entry.cols);
        let labels = entry.labels.clone();
        Item::Matrix(Decoded { numbers, shape, labels, error_bound, is_doubtful: false })
    }

    /// The share of a shard that is padding, from 0 to 1.
    pub fn padding(&self) -> f64 {
        let used_by = |entry: &Entry| {
            if self.holds_records() {
                return records::elements_for(self.code.field(), entry.cols) as f64;
            }
            let (rows, cols) = self.stored_shape(entry);
            rows as f64 * cols as f64
        };
        let used: f64 = self.matrices.iter().map(used_by).sum();
        let (rows, cols) = self.block_shape();
        let sizes = [self.matrices.len(), self.k(), rows, cols];
        let all: f64 = sizes.iter().map(|&size| size as f64).product();
        1.0 - used / all
    }
}
