//! The one bincode configuration: little-endian, fixed-width integers, limited in size.

use bincode::config::{self, Config};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{malformed, require};
use super::{FormatError, MAX_ANNEX_BYTES};

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, config::legacy()).expect("plain data always encodes")
}

/// Decodes all of `bytes`.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, FormatError> {
    let (value, rest) = decode_start(bytes)?;
    require(rest.is_empty(), "bytes are left over after the last field")?;
    Ok(value)
}

/// Decodes the start of `bytes`, and gives the rest. bincode reserves memory for a length before it reads
/// the content, and takes its limit as a constant; so the limit is the least of a few that holds the input.
pub fn decode_start<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8]), FormatError> {
    match bytes.len() {
        ..0x10_0000 => decode_with(bytes, config::legacy().with_limit::<0x10_0000>()),
        0x10_0000..0x200_0000 => decode_with(bytes, config::legacy().with_limit::<0x200_0000>()),
        _ => decode_with(bytes, config::legacy().with_limit::<MAX_ANNEX_BYTES>()),
    }
}

fn decode_with<T: DeserializeOwned>(
    bytes: &[u8],
    config: impl Config,
) -> Result<(T, &[u8]), FormatError> {
    let (value, used) = bincode::serde::decode_from_slice(bytes, config).map_err(malformed)?;
    Ok((value, &bytes[used..]))
}
