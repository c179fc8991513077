//! `.fbin`, `.u8bin` and `.i8bin`, the formats of DiskANN and the billion-scale benchmarks: the numbers
//! of vectors and of their entries, as 32-bit integers, and then the entries.

use anyhow::{Context, Result, ensure};
use privmul::{Array, Element, Packed};

use super::ReadOptions;
use super::array::PackedArray;

const FORMATS: [(&str, Element); 3] =
    [(".fbin", Element::F32), (".u8bin", Element::U8), (".i8bin", Element::I8)];
const HEAD: usize = 2 * size_of::<u32>();

pub(super) struct Bin<'a> {
    format: &'static str,
    element: Element,
    shape: [usize; 2],
    data: &'a [u8],
}

impl<'a> Bin<'a> {
    /// Only a file's name tells signed bytes from unsigned ones.
    pub fn by_name(bytes: &'a [u8], name: &str) -> Option<Result<Self>> {
        let name = name.to_lowercase();
        let name = name.strip_suffix(".gz").unwrap_or(&name);
        let (format, element) = FORMATS.into_iter().find(|(format, _)| name.ends_with(format))?;
        Some(Self::open(bytes, format, element))
    }

    /// Reals are known by the file's size too.
    pub fn by_size(bytes: &'a [u8]) -> Option<Self> {
        let (format, element) = FORMATS[0];
        Self::open(bytes, format, element).ok()
    }

    fn open(bytes: &'a [u8], format: &'static str, element: Element) -> Result<Self> {
        let (head, data) = bytes
            .split_at_checked(HEAD)
            .with_context(|| format!("the {format} file ends within its header; copy it again"))?;
        let (words, _) = head.as_chunks();
        let shape = [words[0], words[1]].map(|word| u32::from_le_bytes(word) as usize);
        let bin = Self { format, element, shape, data };
        let (rows, cols) = bin.packed().matrix_shape()?;
        ensure!(
            bin.packed().byte_length() == data.len(),
            "the {format} file declares {rows} vectors of {cols} entries, which is not what its {} \
             bytes hold; copy it again, or correct the count in its first four bytes",
            bytes.len()
        );
        Ok(bin)
    }

    fn packed(&self) -> PackedArray<'_> {
        let Self { element, shape, .. } = self;
        PackedArray { element: *element, shape, big_endian: false, column_major: false }
    }

    pub fn rows(&self) -> Option<Packed<'a>> {
        self.packed().rows(self.data)
    }

    pub fn read(&self, options: &ReadOptions) -> Result<(Array<'a>, String)> {
        let (table, element) = self.packed().read(self.data, options)?;
        Ok((table, format!("{} of {element}", self.format)))
    }
}
