//! The safetensors format: the length of a JSON header, the header, then the tensors end to end.

use anyhow::{Context, Result, anyhow, bail, ensure};
use privmul::{Array, Element};
use safetensors::Dtype;
use safetensors::tensor::Metadata;

use super::array::PackedArray;
use super::{Member, ReadOptions};

/// The limit that the format sets.
const LONGEST_HEADER: u64 = 100_000_000;

/// The format has no magic number, but no text starts with so small a 64-bit number.
pub(super) fn header_length(bytes: &[u8]) -> Option<usize> {
    let (length, rest) = bytes.split_first_chunk()?;
    let length = u64::from_le_bytes(*length);
    (length <= LONGEST_HEADER && rest.starts_with(b"{")).then_some(length as usize)
}

pub(super) struct Safetensors<'a> {
    /// Parsing it has checked that the tensors tile `0..data_len()` and match their shapes.
    metadata: Metadata,
    data: &'a [u8],
    pub members: Vec<Member>,
}

impl<'a> Safetensors<'a> {
    pub fn open(bytes: &'a [u8], header_length: usize) -> Result<Self> {
        let (header, data) = (bytes[size_of::<u64>()..].split_at_checked(header_length))
            .context("the safetensors header is cut short; copy the file again")?;
        let metadata: Metadata = serde_json::from_slice(header).map_err(|error| {
            let cause: String = error.to_string().chars().take(100).collect();
            anyhow!(
                "the safetensors header is not valid ({}); save the file again",
                cause.escape_debug()
            )
        })?;
        ensure!(
            metadata.data_len() == data.len(),
            "the safetensors header declares {} bytes of data, but {} follow; copy the file again",
            metadata.data_len(),
            data.len()
        );
        let describe = |name: String| {
            let dimensions = metadata.info(&name)?.shape.len();
            Some(Member { name, dimensions })
        };
        let names = metadata.offset_keys();
        let members: Vec<Member> = names.into_iter().filter_map(describe).collect();
        ensure!(!members.is_empty(), "the safetensors file holds no tensors");
        Ok(Safetensors { metadata, data, members })
    }

    pub fn read(&self, member: usize, options: &ReadOptions) -> Result<(Array<'a>, String)> {
        let info = (self.metadata.info(&self.members[member].name))
            .context("the tensor is missing from the header")?;
        let element = match info.dtype {
            Dtype::BOOL => Element::Bool,
            Dtype::I8 => Element::I8,
            Dtype::I16 => Element::I16,
            Dtype::I32 => Element::I32,
            Dtype::I64 => Element::I64,
            Dtype::U8 => Element::U8,
            Dtype::U16 => Element::U16,
            Dtype::U32 => Element::U32,
            Dtype::U64 => Element::U64,
            Dtype::F16 => Element::F16,
            Dtype::BF16 => Element::Bf16,
            Dtype::F32 => Element::F32,
            Dtype::F64 => Element::F64,
            Dtype::C64 => {
                bail!("the tensor holds complex values; save the real and imaginary parts apart")
            }
            other => bail!("{other:?} tensors are not supported; convert to float16 or wider"),
        };
        let array =
            PackedArray { element, shape: &info.shape, big_endian: false, column_major: false };
        let (start, end) = info.data_offsets;
        let (table, element) = array.read(&self.data[start..end], options)?;
        Ok((table, format!("safetensors tensor of {element}")))
    }
}
