//! Packed binary arrays, as `.npy`, `.npz` and safetensors hold them.

use std::borrow::Cow;

use anyhow::{Result, bail, ensure};
use bytemuck::Pod;
use half::{bf16, f16};
use privmul::errors::ArrayError;
use privmul::{Array, ErrorKind, Values};

use super::rows::PackedRows;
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

#[derive(Clone, Copy)]
pub(super) enum Element {
    Bool,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F16,
    Bf16,
    F32,
    F64,
}

impl Element {
    fn name_and_size(self) -> (&'static str, usize) {
        match self {
            Element::Bool => ("bool", 1),
            Element::I8 => ("int8", 1),
            Element::I16 => ("int16", 2),
            Element::I32 => ("int32", 4),
            Element::I64 => ("int64", 8),
            Element::U8 => ("uint8", 1),
            Element::U16 => ("uint16", 2),
            Element::U32 => ("uint32", 4),
            Element::U64 => ("uint64", 8),
            Element::F16 => ("float16", 2),
            Element::Bf16 => ("bfloat16", 2),
            Element::F32 => ("float32", 4),
            Element::F64 => ("float64", 8),
        }
    }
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
        let (_, size) = self.element.name_and_size();
        (self.shape.iter()).fold(size, |bytes, &axis| bytes.saturating_mul(axis))
    }

    /// Gives the matrix, oriented as `how` asks, and the name of its element type.
    pub fn read<'a>(&self, data: &'a [u8], how: &ReadOptions) -> Result<(Array<'a>, &'a str)> {
        let (mut rows, mut cols) = self.matrix_shape()?;
        let (name, _) = self.element.name_and_size();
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
        let error = match Array::new(rows, cols, self.values(data)) {
            Ok(array) => return Ok(array),
            Err(error) => error,
        };
        let ErrorKind::Array(ArrayError::NotFinite { row, col }) = *error.kind() else {
            return Err(error.into());
        };
        let value = real_at(&self.values(data), (row - 1) * cols + col - 1);
        let (row, col) = if self.column_major { (col, row) } else { (row, col) };
        bail!("row {row}, column {col}: {value} is not a finite number; replace it with one")
    }

    /// Its rows, if it is a sound matrix that lies row by row.
    pub fn rows<'a>(&self, data: &'a [u8]) -> Option<PackedRows<'a>> {
        let shape = self.matrix_shape().ok()?;
        if self.column_major || data.len() != self.byte_length() {
            return None;
        }
        Some(PackedRows { element: self.element, big_endian: self.big_endian, shape, data })
    }

    pub fn values<'a>(&self, data: &'a [u8]) -> Values<'a> {
        match self.element {
            Element::Bool => Values::Integer(self.map(data, |x: u8| i64::from(x != 0))),
            Element::I8 => Values::Integer(self.map::<i8, _>(data, i64::from)),
            Element::I16 => Values::Integer(self.map::<i16, _>(data, i64::from)),
            Element::I32 => Values::Integer(self.map::<i32, _>(data, i64::from)),
            Element::I64 => Values::Integer(self.borrow(data)),
            Element::U8 => Values::Integer(self.map::<u8, _>(data, i64::from)),
            Element::U16 => Values::Integer(self.map::<u16, _>(data, i64::from)),
            Element::U32 => Values::Integer(self.map::<u32, _>(data, i64::from)),
            Element::U64 => match self.borrow::<i64>(data) {
                signed if signed.iter().all(|&x| x >= 0) => Values::Integer(signed),
                _ => Values::Wide(self.map::<u64, _>(data, i128::from)),
            },
            Element::F16 => Values::Single(self.map(data, |x| f16::from_bits(x).to_f32())),
            Element::Bf16 => Values::Single(self.map(data, |x| bf16::from_bits(x).to_f32())),
            Element::F32 => Values::Single(self.borrow(data)),
            Element::F64 => Values::Real(self.borrow(data)),
        }
    }

    fn is_native(&self) -> bool {
        self.big_endian == cfg!(target_endian = "big")
    }

    /// Copies only if the byte order or the alignment forces it.
    fn borrow<'a, T: Pod>(&self, data: &'a [u8]) -> Cow<'a, [T]> {
        match bytemuck::try_cast_slice(data) {
            Ok(values) if self.is_native() => Cow::Borrowed(values),
            _ => self.map(data, |value: T| value),
        }
    }

    fn map<T: Pod, U: Clone>(&self, data: &[u8], convert: impl Fn(T) -> U) -> Cow<'static, [U]> {
        let stored = (data.chunks_exact(size_of::<T>())).map(bytemuck::pod_read_unaligned::<T>);
        if self.is_native() {
            return stored.map(convert).collect();
        }
        let swap = |mut value: T| {
            bytemuck::bytes_of_mut(&mut value).reverse();
            value
        };
        stored.map(swap).map(convert).collect()
    }
}
