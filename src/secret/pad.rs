//! The uniform matrix R that hides one matrix of a secret library.

use std::ops::BitAndAssign;

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};

use super::VersionKeys;
use crate::Result;
use crate::field::{Field, Matrix, View, Width, Word};
use crate::kernel::{Kernel, WHOLE_WORDS_FROM, Workspace, pieces};
use crate::wire::within;

/// With no more elements, a pad stays far within the 256 GiB of a stream.
const MOST_ELEMENTS: usize = 1 << 32;
/// A slab of about so many bytes is multiplied while it is still in the cache.
const SLAB_BYTES: usize = 1 << 17;
/// A tall left factor needs at least these rows at a time for full speed.
const DEEP_SLAB: usize = 512;
/// Words that are looked over together, for one that is no element.
const RUN: usize = 256;

trait PadWord: Word + BitAndAssign {}
impl<W: Word + BitAndAssign> PadWord for W {}

/// Gives a pad's elements once, row by row.
///
/// Element i is word i of a ChaCha20 stream, cut to the modulus's bits. Where that is too large, the
/// next word of a second stream takes its place, until one fits.
pub struct Pad {
    words: ChaCha20,
    spare_words: ChaCha20,
    kernel: Kernel,
    rows: usize,
    cols: usize,
}

impl Pad {
    /// That of the matrix with this index in this part. `shape` is padded, with all its limbs.
    pub fn new(
        keys: &VersionKeys,
        part: u32,
        matrix: usize,
        kernel: Kernel,
        (rows, cols): (usize, usize),
    ) -> Result<Self> {
        within("the size of a secret matrix", rows.saturating_mul(cols), MOST_ELEMENTS)?;
        let key = keys.for_pads();
        let stream = |purpose: u32| {
            let nonce: [u8; 12] =
                bytemuck::cast([part, matrix as u32, purpose].map(u32::to_le_bytes));
            ChaCha20::new((&*key).into(), &nonce.into())
        };
        Ok(Self { words: stream(0), spare_words: stream(1), kernel, rows, cols })
    }

    /// Subtracts the start of a row of a pad, or of a product with one.
    pub fn take_off(field: Field, entries: &mut [u64], pad_row: &[u64]) {
        for (entry, &hiding) in entries.iter_mut().zip(pad_row) {
            *entry = field.sub(*entry, hiding);
        }
    }

    /// All of it.
    pub fn into_matrix(mut self) -> Result<Matrix> {
        let mut matrix = Matrix::zeros(self.rows, self.cols)?;
        self.fill_whole(&mut matrix.data);
        Ok(matrix)
    }

    /// `left` times as many of its first rows as `left` has columns.
    pub fn into_product(mut self, left: View) -> Result<Matrix> {
        let mut product = Matrix::zeros(left.rows, self.cols)?;
        match self.kernel.field.width() {
            _ if left.rows >= WHOLE_WORDS_FROM => self.multiply_tall(left, &mut product)?,
            Width::Byte | Width::Quarter => self.multiply_thin::<u16>(left, &mut product)?,
            Width::Half => self.multiply_thin::<u32>(left, &mut product)?,
            Width::Whole => self.multiply_thin::<u64>(left, &mut product)?,
        }
        Ok(product)
    }

    /// On all threads.
    fn multiply_tall(&mut self, left: View, product: &mut Matrix) -> Result<()> {
        let mut slab = Matrix::zeros(DEEP_SLAB.min(left.cols), self.cols)?;
        for span in pieces(left.cols, DEEP_SLAB) {
            let slab = &mut slab.data[..span.len() * self.cols];
            self.fill_whole(slab);
            let right = View::new(span.len(), self.cols, slab);
            self.kernel.multiply_add(left.window(0..left.rows, span), right, &mut product.data)?;
        }
        Ok(())
    }

    /// On the calling thread, in words of the field's own width.
    fn multiply_thin<W: PadWord>(&mut self, left: View, product: &mut Matrix) -> Result<()> {
        let depth = (SLAB_BYTES / size_of::<W>()).div_ceil(self.cols).min(left.cols);
        let mut slab = vec![W::zeroed(); depth * self.cols];
        let mut rows: Vec<&mut [u64]> = product.data.chunks_mut(self.cols).collect();
        let workspace = &mut Workspace::default();
        for span in pieces(left.cols, depth) {
            let slab = &mut slab[..span.len() * self.cols];
            self.fill(slab);
            let right = View::new(span.len(), self.cols, slab);
            self.kernel.multiply_rows(
                left.window(0..left.rows, span),
                right,
                &mut rows,
                workspace,
            )?;
        }
        Ok(())
    }

    /// The next elements, as 64-bit words.
    fn fill_whole(&mut self, out: &mut [u64]) {
        match self.kernel.field.width() {
            Width::Byte | Width::Quarter => self.fill_widened::<u16>(out),
            Width::Half => self.fill_widened::<u32>(out),
            Width::Whole => self.fill_widened::<u64>(out),
        }
    }

    fn fill_widened<W: PadWord>(&mut self, out: &mut [u64]) {
        let mut words = vec![W::zeroed(); (SLAB_BYTES / size_of::<W>()).min(out.len())];
        for out in out.chunks_mut(words.len()) {
            let words = &mut words[..out.len()];
            self.fill(words);
            for (out, &word) in out.iter_mut().zip(&*words) {
                *out = word.into();
            }
        }
    }

    /// The next elements. `W` has the field's own width.
    fn fill<W: PadWord>(&mut self, out: &mut [W]) {
        let field = self.kernel.field;
        let mask = u64::MAX >> (64 - field.bits());
        let mask: W = bytemuck::pod_read_unaligned(&mask.to_le_bytes()[..size_of::<W>()]);
        self.words.write_keystream(bytemuck::cast_slice_mut(out));
        if field.bits() as usize != 8 * size_of::<W>() {
            for word in out.iter_mut() {
                *word &= mask;
            }
        }

        let kernel = self.kernel;
        for run in out.chunks_mut(RUN).filter(|run| !kernel.holds(run)) {
            for word in run {
                while (*word).into() >= field.modulus() {
                    self.spare_words.write_keystream(bytemuck::bytes_of_mut(word));
                    *word &= mask;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SecretKey;
    use crate::field::Seed;

    fn keys() -> VersionKeys {
        VersionKeys::fresh(&SecretKey::generate().unwrap()).unwrap()
    }

    #[test]
    fn a_product_is_that_of_the_whole_pad_however_it_is_sliced() {
        let keys = keys();
        let mut random = Seed::insecure(1).stream(0);
        let narrow = [(&[65521][..], 2), (&[257], 2), (&[251, 241], 2), (&[65537], 4), (&[5], 8)];
        let narrow = narrow.map(|(primes, width)| Field::of_primes(primes, width).unwrap());
        for field in narrow.into_iter().chain(crate::field::tests::edge_fields()) {
            let kernel = Kernel::new(field);
            let pad = || Pad::new(&keys, 1, 2, kernel, (600, 131)).unwrap();
            let whole = pad().into_matrix().unwrap();
            assert!(kernel.holds(&whole.data));
            for rows in [1, 3, WHOLE_WORDS_FROM] {
                let left = random.matrix(field, rows, 599);
                let due =
                    kernel.multiply(left.view(), whole.view().window(0..599, 0..131)).unwrap();
                assert_eq!(*pad().into_product(left.view()).unwrap().data, *due.data);
            }
        }
    }

    #[test]
    fn every_residue_of_the_whole_modulus_is_equally_likely() {
        let kernel = Kernel::new(Field::of_primes(&[3, 7], 2).unwrap());
        let pad = Pad::new(&keys(), 0, 0, kernel, (2100, 100)).unwrap().into_matrix().unwrap();
        for value in 0..21 {
            let count = pad.data.iter().filter(|&&element| element == value).count();
            // Eight standard deviations.
            assert!((9_200..10_800).contains(&count), "{value}: {count}");
        }
    }
}
