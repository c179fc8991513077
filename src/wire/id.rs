//! Ids, tokens and digests: raw bytes in a frame, hexadecimal strings in JSON.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::FormatError;
use super::error::malformed;

/// Names a version of a library, or a query. As text it is 32 hexadecimal digits.
///
/// A server's token is an id too, and is secret, so `Debug` shows no digits.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id([u8; 16]);

impl Id {
    pub(crate) fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    pub(crate) fn to_bytes(self) -> [u8; 16] {
        self.0
    }

    /// The sum of the id, as a little-endian number, and `offset`.
    pub(crate) fn wrapping_add(self, offset: u128) -> Self {
        Self(u128::from_le_bytes(self.0).wrapping_add(offset).to_le_bytes())
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Id").finish_non_exhaustive()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for Id {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        from_hex(text).map(Self).map_err(malformed)
    }
}

// In binary, ids and digests go as little-endian 128-bit numbers: the same bytes as an array's, in
// far less machine code.
impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            u128::from_le_bytes(self.0).serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            let text = String::deserialize(deserializer)?;
            from_hex(&text).map(Self).map_err(de::Error::custom)
        } else {
            Ok(Self(u128::deserialize(deserializer)?.to_le_bytes()))
        }
    }
}

/// BLAKE3 of a shard's elements.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Digest([u8; 32]);

impl From<blake3::Hash> for Digest {
    fn from(hash: blake3::Hash) -> Self {
        Self(hash.into())
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            let halves: [[u8; 16]; 2] = bytemuck::cast(self.0);
            halves.map(u128::from_le_bytes).serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            let text = String::deserialize(deserializer)?;
            from_hex(&text).map(Self).map_err(de::Error::custom)
        } else {
            let halves = <[u128; 2]>::deserialize(deserializer)?;
            Ok(Self(bytemuck::cast(halves.map(u128::to_le_bytes))))
        }
    }
}

fn from_hex<const BYTES: usize>(text: &str) -> Result<[u8; BYTES], String> {
    let mut bytes = [0; BYTES];
    match hex::decode_to_slice(text, &mut bytes) {
        Ok(()) => Ok(bytes),
        Err(_) => Err(format!("expected {} hexadecimal digits", 2 * BYTES)),
    }
}

#[cfg(test)]
mod tests {
    use super::Id;

    const TEXT: &str = "000102030405060708090a0b0c0d0e0f";

    #[test]
    fn an_id_is_read_from_its_text() {
        let id: Id = TEXT.parse().unwrap();
        assert_eq!(id.to_string(), TEXT);
        assert_eq!(serde_json::to_value(id).unwrap(), TEXT);
        assert!(TEXT[2..].parse::<Id>().is_err());
        assert!(TEXT.replace('f', "g").parse::<Id>().is_err());
    }

    #[test]
    fn debug_shows_no_digits() {
        let token: Id = TEXT.parse().unwrap();
        assert_eq!(format!("{token:?}"), "Id { .. }");
    }
}
