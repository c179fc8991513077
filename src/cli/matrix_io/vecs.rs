//! `.fvecs` and `.bvecs`, the formats of nearest-neighbour benchmarks: each vector is its length,
//! as a 32-bit integer, and then so many 32-bit reals or bytes.

use anyhow::{Result, anyhow, bail, ensure};
use privmul::{Array, Element, Packed, Packing};

use super::ReadOptions;
use super::array::PackedArray;

/// No text starts with so small a 32-bit number.
const LONGEST_VECTOR: usize = 1 << 16;
const HEAD: usize = size_of::<u32>();

pub(super) const IVECS: &str =
    "this is an .ivecs file, which is not supported; save the matrix as .npy";

pub(super) struct Vecs<'a> {
    bytes: &'a [u8],
    length: usize,
    /// The bytes of one entry.
    size: usize,
}

impl<'a> Vecs<'a> {
    /// The formats have no magic number, but all their vectors start alike.
    pub fn recognise(bytes: &'a [u8]) -> Option<Self> {
        let head = bytes.first_chunk::<HEAD>()?;
        let length = Some(u32::from_le_bytes(*head) as usize)
            .filter(|length| (1..=LONGEST_VECTOR).contains(length))?;
        // Every third start of a short byte vector can be that of a real one, but not the reverse.
        [1, 4].into_iter().map(|size| Self { bytes, length, size }).find(|vecs| {
            let mut vectors = bytes.chunks(vecs.stride()).filter(|vector| vector.len() >= HEAD);
            (bytes.len() == vecs.stride() || vectors.clone().count() > 1)
                && vectors.all(|vector| vector.starts_with(head))
        })
    }

    /// Why a file that has one of these formats' names is not recognised, if one vector is the cause.
    pub fn fault_by_name(bytes: &'a [u8], name: &str) -> Option<anyhow::Error> {
        let name = name.to_lowercase();
        let name = name.strip_suffix(".gz").unwrap_or(&name);
        let (_, size) =
            [(".bvecs", 1), (".fvecs", 4)].into_iter().find(|(end, _)| name.ends_with(end))?;
        let length_of = |vector: &[u8]| Some(u32::from_le_bytes(*vector.first_chunk()?) as usize);
        let length = length_of(bytes).filter(|length| (1..=LONGEST_VECTOR).contains(length))?;
        let lengths = bytes.chunks(Self { bytes, length, size }.stride()).filter_map(length_of);
        let (other, number) = lengths.zip(1_usize..).find(|&(other, _)| other != length)?;
        Some(anyhow!(
            "vector {number} declares the length {other}, and the first has {length}; copy the file \
             again, or save vectors of one length"
        ))
    }

    fn stride(&self) -> usize {
        HEAD + self.length * self.size
    }

    fn element_and_format(&self) -> (Element, &'static str) {
        if self.size == 1 { (Element::U8, ".bvecs") } else { (Element::F32, ".fvecs") }
    }

    pub fn rows(&self) -> Result<Packed<'a>> {
        let (element, format) = self.element_and_format();
        let vectors = self.bytes.chunks_exact(self.stride());
        ensure!(
            vectors.remainder().is_empty(),
            "the {format} file ends within a vector; copy it again"
        );
        // Integers of up to 23 bits would pass for reals below 10⁻³⁸.
        let words = || {
            vectors
                .clone()
                .flat_map(|vector| vector[HEAD..].as_chunks().0)
                .map(|&word| i32::from_le_bytes(word))
        };
        if self.size == 4
            && words().all(|word| word.unsigned_abs() < 1 << 23)
            && words().any(|word| word != 0)
        {
            bail!(IVECS);
        }
        let packing = Packing {
            start: HEAD,
            row_step: self.stride().cast_signed(),
            ..Packing::by_rows(element, self.length)
        };
        Ok(Packed::new(vectors.len(), self.length, self.bytes, packing)?)
    }

    pub fn read(&self, options: &ReadOptions) -> Result<(Array<'static>, String)> {
        let (element, format) = self.element_and_format();
        let shape = <[usize; 2]>::from(self.rows()?.shape());
        let data = self
            .bytes
            .chunks(self.stride())
            .map(|vector| &vector[HEAD..])
            .collect::<Vec<_>>()
            .concat();
        let packed = PackedArray { element, shape: &shape, big_endian: false, column_major: false };
        let (table, element) = packed.read(&data, options)?;
        Ok((table.into_owned(), format!("{format} of {element}")))
    }
}
