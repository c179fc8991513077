//! Packed binary arrays, as `.npy`, `.npz` and safetensors hold them.

use anyhow::{Result, bail, ensure};
use privmul::errors::ArrayError;
use privmul::{Array, Element, ErrorKind, Packed, Packing};

use super::values::real_at;
use super::{ReadOptions, Vector};

/// The most entries that a compressed or sparse file may expand to: 1 GiB of float64. Other files
/// need no limit, since the matrix is never much larger than the file.
const EXPANSION_LIMIT: usize = 1 << 27;

/// Refuses a shape before memory is set aside for it.
pub(super) fn check_expansion(rows: usize, cols: usize) -> Result<()> {
    ensure!(
        rows.saturating_mul(cols) <= EXPANSION_LIMIT,
        "a {rows}×{cols} matrix is beyond the limit of {EXPANSION_LIMIT} entries for compressed \
         and sparse files; save it as an uncompressed .npy file"
    );
    Ok(())
}

/// Refuses a matrix with no entries.
pub(super) fn check_filled(rows: usize, cols: usize) -> Result<()> {
    ensure!(rows > 0 && cols > 0, "the matrix is {rows}×{cols} and has no entries");
    Ok(())
}

/// How to interpret a run of bytes.
pub(super) struct PackedArray<'s> {
    pub element: Element,
    pub shape: &'s [usize],
    pub big_endian: bool,
    pub column_major: bool,
}

impl PackedArray<'_> {
    /// The rows and columns, with a 1-D array as one row.
    pub fn matrix_shape(&self) -> Result<(usize, usize)> {
        let (rows, cols) = match *self.shape {
            [] => (1, 1),
            [length] => (1, length),
            [rows, cols] => (rows, cols),
            _ => bail!(
                "a {}-D array of shape {:?} is not a matrix; reshape it to two dimensions",
                self.shape.len(),
                self.shape
            ),
        };
        check_filled(rows, cols)?;
        Ok((rows, cols))
    }

    /// The bytes that the entries take, or `usize::MAX` if that is more.
    pub fn byte_length(&self) -> usize {
        let size = self.element.size();
        (self.shape.iter()).fold(size, |bytes, &axis| bytes.saturating_mul(axis))
    }

    /// Gives the matrix, oriented as `how` asks, and the name of its element type.
    pub fn read<'a>(&self, data: &'a [u8], how: &ReadOptions) -> Result<(Array<'a>, &'a str)> {
        let (mut rows, mut cols) = self.matrix_shape()?;
        let name = self.element.name();
        let needed = self.byte_length();
        let found = data.len();
        ensure!(
            found >= needed,
            "the file is cut short: {rows}×{cols} {name} values do not fit in its {found} bytes of \
             data; copy or save it again"
        );
        ensure!(
            data.len() == needed,
            "more data follows the {rows}×{cols} {name} array; save one array a file, or several \
             with numpy.savez"
        );
        let is_matrix = self.shape.len() == 2;
        if !is_matrix && how.vector == Vector::Column {
            std::mem::swap(&mut rows, &mut cols);
        }

        // Column-major data is the transpose in row-major order, so two swaps cancel.
        let stored_shape = if self.column_major { (cols, rows) } else { (rows, cols) };
        let stored = self.checked(stored_shape, data)?;
        let swap = self.column_major != (how.transpose && is_matrix);
        Ok((if swap { stored.transposed() } else { stored }, name))
    }

    /// The entries as they lie, unless one is not finite.
    fn checked<'a>(&self, (rows, cols): (usize, usize), data: &'a [u8]) -> Result<Array<'a>> {
        let packed = self.by_rows((rows, cols), data)?;
        let error = match Array::new(rows, cols, packed.unpacked()) {
            Ok(array) => return Ok(array),
            Err(error) => error,
        };
        let ErrorKind::Array(ArrayError::NotFinite { row, col }) = *error.kind() else {
            return Err(error.into());
        };
        let value = real_at(&packed.unpacked(), (row - 1) * cols + col - 1);
        let (row, col) = if self.column_major { (col, row) } else { (row, col) };
        bail!("row {row}, column {col}: {value} is not a finite number; replace it with one")
    }

    /// The matrix where it lies, if it is a sound one.
    pub fn rows<'a>(&self, data: &'a [u8]) -> Option<Packed<'a>> {
        let (rows, cols) = self.matrix_shape().ok()?;
        if data.len() != self.byte_length() {
            return None;
        }
        if self.column_major {
            return self.by_rows((cols, rows), data).ok().map(Packed::transposed);
        }
        self.by_rows((rows, cols), data).ok()
    }

    fn by_rows<'a>(&self, (rows, cols): (usize, usize), data: &'a [u8]) -> Result<Packed<'a>> {
        let packing =
            Packing { big_endian: self.big_endian, ..Packing::by_rows(self.element, cols) };
        Ok(Packed::new(rows, cols, data, packing)?)
    }
}
