//! Ids, tokens and digests: raw bytes in a frame, hexadecimal strings in JSON.

use std::fmt;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Names a library or a query, or is a server's token.
pub type Id = Hex<1>;
/// BLAKE3 of a shard's elements.
pub type Digest = Hex<2>;

/// So many words of 16 bytes. It has no `Debug`, since a token is a secret.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hex<const WORDS: usize>(pub [[u8; 16]; WORDS]);

impl<const WORDS: usize> Default for Hex<WORDS> {
    fn default() -> Self {
        Self([[0; 16]; WORDS])
    }
}

impl From<blake3::Hash> for Digest {
    fn from(hash: blake3::Hash) -> Self {
        Self(bytemuck::cast(*hash.as_bytes()))
    }
}

impl<const WORDS: usize> fmt::Display for Hex<WORDS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0.as_flattened()))
    }
}

// In binary, an id goes as little-endian 128-bit numbers: the same bytes, and far less code.
impl<const WORDS: usize> Serialize for Hex<WORDS>
where
    [u128; WORDS]: Serialize,
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            self.0.map(u128::from_le_bytes).serialize(serializer)
        }
    }
}

impl<'de, const WORDS: usize> Deserialize<'de> for Hex<WORDS>
where
    [u128; WORDS]: Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Ok(Self(<[u128; WORDS]>::deserialize(deserializer)?.map(u128::to_le_bytes)));
        }
        let (text, mut id) = (String::deserialize(deserializer)?, Self::default());
        let refusal = |_| D::Error::custom(format!("expected {} hexadecimal digits", 32 * WORDS));
        hex::decode_to_slice(text, id.0.as_flattened_mut()).map(|()| id).map_err(refusal)
    }
}
