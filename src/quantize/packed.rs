//! A matrix of machine numbers in any type and layout, which is read where it lies.

use std::borrow::Cow;

use bytemuck::{Pod, bytes_of_mut, pod_read_unaligned};
use half::{bf16, f16};

use super::number::Number;
use super::{ArrayError, Values};
use crate::Result;

/// The type of a [`Packed`] matrix's entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are Rust's")]
pub enum Element {
    /// A byte, which counts as 1 unless it is 0.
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
    /// Its name in NumPy, such as `float32`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bool => "bool",
            Self::I8 => "int8",
            Self::I16 => "int16",
            Self::I32 => "int32",
            Self::I64 => "int64",
            Self::U8 => "uint8",
            Self::U16 => "uint16",
            Self::U32 => "uint32",
            Self::U64 => "uint64",
            Self::F16 => "float16",
            Self::Bf16 => "bfloat16",
            Self::F32 => "float32",
            Self::F64 => "float64",
        }
    }

    /// The bytes of one entry.
    pub fn size(self) -> usize {
        match self {
            Self::Bool | Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 | Self::F16 | Self::Bf16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }
}

/// Where a matrix's entries lie among some bytes, and how each is written. They need no alignment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packing {
    /// The type of every entry.
    pub element: Element,
    /// Whether an entry starts with its most significant byte.
    pub big_endian: bool,
    /// The position of the first row's first entry.
    pub start: usize,
    /// The bytes from an entry to the one below it.
    pub row_step: isize,
    /// The bytes from an entry to the one on its right.
    pub col_step: isize,
}

impl Packing {
    /// Little-endian rows of `cols` entries, end to end from the first byte on.
    pub fn by_rows(element: Element, cols: usize) -> Self {
        let col_step = element.size().cast_signed();
        let row_step = col_step.saturating_mul(cols.cast_signed());
        Self { element, big_endian: false, start: 0, row_step, col_step }
    }
}

/// A matrix in borrowed bytes, such as a mapped file or a NumPy array. It may be larger than memory.
///
/// ```
/// use privmul::{Element, Packed, Packing};
///
/// // Signed bytes, column by column.
/// let packing = Packing { row_step: 1, col_step: 2, ..Packing::by_rows(Element::I8, 3) };
/// let packed = Packed::new(2, 3, &[1, 4, 2, 5, 3, 0xfa], packing)?;
/// assert!(packed.unpacked() == vec![1_i64, 2, 3, 4, 5, -6].into());
/// # Ok::<(), privmul::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq)]
pub struct Packed<'a> {
    rows: usize,
    cols: usize,
    bytes: &'a [u8],
    packing: Packing,
}

impl<'a> Packed<'a> {
    /// Refuses an empty matrix, and one with an entry outside `bytes`.
    pub fn new(rows: usize, cols: usize, bytes: &'a [u8], packing: Packing) -> Result<Self> {
        if rows.checked_mul(cols).is_none_or(|len| len == 0) {
            return Err(ArrayError::Shape.into());
        }
        let mut lowest = packing.start as i128;
        let mut end = lowest + packing.element.size() as i128;
        for (count, step) in [(rows, packing.row_step), (cols, packing.col_step)] {
            let reach = (count as i128 - 1) * step as i128;
            lowest = lowest.saturating_add(reach.min(0));
            end = end.saturating_add(reach.max(0));
        }
        if lowest < 0 || end > bytes.len() as i128 {
            return Err(ArrayError::OutsideBytes.into());
        }
        Ok(Self { rows, cols, bytes, packing })
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    /// The entries row by row, in the narrowest type that holds them all. They are copied unless they
    /// lie so already.
    pub fn unpacked(&self) -> Values<'a> {
        match self.packing.element {
            Element::F32 => Values::Single(self.borrowed_or_copied()),
            Element::F64 => Values::Real(self.borrowed_or_copied()),
            Element::I64 => Values::Integer(self.borrowed_or_copied()),
            Element::F16 | Element::Bf16 => self.copied::<f32>().into(),
            // Beyond the range of `i64`, an entry is read as a negative number.
            Element::U64 => match self.borrowed_or_copied::<i64>() {
                signed if signed.iter().all(|&entry| entry >= 0) => Values::Integer(signed),
                _ => self.copied::<i128>().into(),
            },
            _ => self.copied::<i64>().into(),
        }
    }

    /// The same as a slice where that takes no copy, and otherwise as it is.
    pub(super) fn in_place(self) -> Values<'a> {
        let borrowed = match self.packing.element {
            Element::F32 => self.as_slice::<f32>().map(Values::from),
            Element::F64 => self.as_slice::<f64>().map(Values::from),
            Element::I64 => self.as_slice::<i64>().map(Values::from),
            _ => None,
        };
        borrowed.unwrap_or(Values::Packed(self))
    }

    pub(super) fn holds_reals(&self) -> bool {
        matches!(self.packing.element, Element::F16 | Element::Bf16 | Element::F32 | Element::F64)
    }

    pub(super) fn row(self, row: usize) -> Self {
        assert!(row < self.rows);
        let packing = Packing { start: self.position(row, 0), ..self.packing };
        Self { rows: 1, packing, ..self }
    }

    /// The same bytes, with rows and columns swapped.
    #[must_use]
    pub fn transposed(self) -> Self {
        let Packing { row_step, col_step, .. } = self.packing;
        let packing = Packing { row_step: col_step, col_step: row_step, ..self.packing };
        Self { rows: self.cols, cols: self.rows, packing, ..self }
    }

    /// `N` must have the size of an entry.
    fn borrowed_or_copied<N: Number>(&self) -> Cow<'a, [N]> {
        match self.as_slice() {
            Some(entries) => Cow::Borrowed(entries),
            None => Cow::Owned(self.copied()),
        }
    }

    /// The entries, if they lie as a slice of this type would.
    fn as_slice<N: Number>(&self) -> Option<&'a [N]> {
        let Packing { start, row_step, .. } = self.packing;
        let row_bytes = self.cols * size_of::<N>();
        let rows_are_joined = self.rows == 1 || row_step == row_bytes.cast_signed();
        if !self.has_plain_rows() || !rows_are_joined {
            return None;
        }
        bytemuck::try_cast_slice(&self.bytes[start..][..self.rows * row_bytes]).ok()
    }

    fn copied<N: Number>(&self) -> Vec<N> {
        let mut entries = vec![N::zeroed(); self.rows * self.cols];
        for (row, out) in entries.chunks_mut(self.cols).enumerate() {
            self.read_row(row, out);
        }
        entries
    }

    fn is_byte_swapped(&self) -> bool {
        self.packing.big_endian != cfg!(target_endian = "big")
    }

    /// Whether a row's entries lie end to end, in this machine's byte order.
    fn has_plain_rows(&self) -> bool {
        let Packing { element, col_step, .. } = self.packing;
        let are_joined = self.cols == 1 || col_step == element.size().cast_signed();
        are_joined && !self.is_byte_swapped()
    }

    /// Where an entry starts among the bytes.
    fn position(&self, row: usize, col: usize) -> usize {
        let Packing { start, row_step, col_step, .. } = self.packing;
        start.wrapping_add_signed(row.cast_signed() * row_step + col.cast_signed() * col_step)
    }

    /// Fills `out`, which is as long as a row, with the row that has this index.
    pub(crate) fn read_row<N: Number>(&self, row: usize, out: &mut [N]) {
        assert!(row < self.rows && out.len() == self.cols);
        match self.packing.element {
            Element::Bool => self.convert_row(row, out, |x: u8| N::of_signed((x != 0).into())),
            Element::I8 => self.convert_row(row, out, |x: i8| N::of_signed(x.into())),
            Element::I16 => self.convert_row(row, out, |x: i16| N::of_signed(x.into())),
            Element::I32 => self.convert_row(row, out, |x: i32| N::of_signed(x.into())),
            Element::I64 => self.convert_row(row, out, N::of_signed),
            Element::U8 => self.convert_row(row, out, |x: u8| N::of_signed(x.into())),
            Element::U16 => self.convert_row(row, out, |x: u16| N::of_signed(x.into())),
            Element::U32 => self.convert_row(row, out, |x: u32| N::of_signed(x.into())),
            Element::U64 => self.convert_row(row, out, |x: u64| N::of_wide(x.into())),
            Element::F16 => self.convert_row(row, out, |x| N::of_real(f16::from_bits(x).into())),
            Element::Bf16 => self.convert_row(row, out, |x| N::of_real(bf16::from_bits(x).into())),
            Element::F32 => self.convert_row(row, out, |x: f32| N::of_real(x.into())),
            Element::F64 => self.convert_row(row, out, N::of_real),
        }
    }

    fn convert_row<Stored: Pod, N>(
        &self,
        row: usize,
        out: &mut [N],
        convert: impl Fn(Stored) -> N,
    ) {
        let size = size_of::<Stored>();
        // This loop is vectorised.
        if self.has_plain_rows() {
            let entries = self.bytes[self.position(row, 0)..].chunks_exact(size);
            for (out, entry) in out.iter_mut().zip(entries) {
                *out = convert(pod_read_unaligned(entry));
            }
            return;
        }
        for (col, out) in out.iter_mut().enumerate() {
            let mut entry = pod_read_unaligned(&self.bytes[self.position(row, col)..][..size]);
            if self.is_byte_swapped() {
                bytes_of_mut(&mut entry).reverse();
            }
            *out = convert(entry);
        }
    }
}
