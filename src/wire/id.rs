//! Ids, tokens and digests: raw bytes in a frame, hexadecimal strings in JSON.

use std::fmt;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Names a library or a query, or is a server's token.
pub type Id = Hex<16>;
/// BLAKE3 of a shard's elements.
pub type Digest = Hex<32>;

/// Has no `Debug`, since a token is a secret.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hex<const LEN: usize>(pub [u8; LEN]);

impl<const LEN: usize> Default for Hex<LEN> {
    fn default() -> Self {
        Self([0; LEN])
    }
}

impl From<blake3::Hash> for Digest {
    fn from(hash: blake3::Hash) -> Self {
        Self(hash.into())
    }
}

impl<const LEN: usize> fmt::Display for Hex<LEN> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl<const LEN: usize> Serialize for Hex<LEN>
where
    [u8; LEN]: Serialize,
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            self.0.serialize(serializer)
        }
    }
}

impl<'de, const LEN: usize> Deserialize<'de> for Hex<LEN>
where
    [u8; LEN]: Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Deserialize::deserialize(deserializer).map(Self);
        }
        let mut bytes = [0; LEN];
        let decoded = hex::decode_to_slice(String::deserialize(deserializer)?, &mut bytes);
        let refusal = |_| D::Error::custom(format!("expected {} hexadecimal digits", 2 * LEN));
        decoded.map(|()| Self(bytes)).map_err(refusal)
    }
}
