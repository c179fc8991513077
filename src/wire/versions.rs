//! Manifests and tickets in whichever version holds them. The program works with the latest, and
//! each is written in the lowest.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use super::error::require;
use super::json::{JsonOnly, spelled_out};
use super::{Convert, FormatError, Id, codec, v1, v2};
use crate::quantize::NumberKind;
use crate::strategy::QuerySpec;

/// Whether a value comes back unchanged from a version's type `V`.
pub(super) fn fits<V: Convert<T>, T: Convert<V> + Clone + PartialEq>(value: &T) -> bool {
    Convert::<T>::convert(Convert::<V>::convert(value.clone())) == *value
}

/// The same content as another version's type, by way of the program's own type `T`.
fn recast<T: Convert<B>, B>(value: impl Convert<T>) -> B {
    value.convert().convert()
}

/// Builds a struct from the listed fields of another, and then from further fields.
macro_rules! moved {
    ($($type:ident)::+: $from:ident.{$($field:ident),*}, $($further:tt)*) => {
        $($type)::+ { $($field: $from.$field,)* $($further)* }
    };
}

pub enum Versioned<A, B> {
    V1(A),
    V2(B),
}

pub type Manifest = Versioned<v1::Manifest, v2::Manifest>;
pub type Ticket = Versioned<v1::Ticket, v2::Ticket>;

impl<A: Serialize, B: Serialize> Versioned<A, B> {
    pub fn version(&self) -> u16 {
        if matches!(self, Self::V1(_)) { v1::VERSION } else { v2::VERSION }
    }

    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::V1(content) => codec::encode(content),
            Self::V2(content) => codec::encode(content),
        }
    }
}

impl<A: for<'a> Deserialize<'a>, B: for<'a> Deserialize<'a>> Versioned<A, B> {
    pub fn decode(version: u16, bytes: &[u8]) -> Result<Self, FormatError> {
        match version {
            v1::VERSION => codec::decode(bytes).map(Self::V1),
            v2::VERSION => codec::decode(bytes).map(Self::V2),
            _ => Err(FormatError::Version(version.into())),
        }
    }

    pub fn from_value(version: u16, value: Value) -> serde_json::Result<Self> {
        match version {
            v1::VERSION => serde_json::from_value(value).map(Self::V1),
            _ => serde_json::from_value(value).map(Self::V2),
        }
    }
}

/// As JSON.
impl<A: Serialize, B: Serialize> Serialize for Versioned<A, B> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::V1(content) => content.serialize(serializer),
            Self::V2(content) => spelled_out(content).serialize(serializer),
        }
    }
}

impl Manifest {
    pub fn lowest(it: v2::Manifest) -> Self {
        let is_plain = (it.primes.len(), it.element_bytes, it.column_bands) == (1, 8, 1);
        if !is_plain || it.index.is_some() || matches!(it.numbers, v2::NumberKind::Bytes) {
            return Self::V2(it);
        }
        Self::V1(moved!(v1::Manifest:
            it.{kind, id, side, left_of, servers, k, points, limbs, rows, cols, balance, matrices, digests},
            version: v1::VERSION, prime: it.primes[0], numbers: recast::<NumberKind, _>(it.numbers)))
    }

    /// Refuses one that a lower version could hold, since its id would change when it is written.
    pub fn latest(self) -> Result<v2::Manifest, FormatError> {
        match self {
            Self::V1(it) if it.version == v1::VERSION => Ok(moved!(v2::Manifest:
                it.{kind, id, side, left_of, servers, k, points, limbs, rows, cols, balance, matrices, digests},
                version: v2::VERSION, primes: vec![it.prime], modulus: JsonOnly, element_bytes: 8,
                column_bands: 1, numbers: recast::<NumberKind, _>(it.numbers), records: Vec::new(), index: None)),
            Self::V1(v1::Manifest { version, .. }) => Err(FormatError::Version(version.into())),
            Self::V2(it) => {
                require(
                    it.version == v2::VERSION && it.primes.is_sorted(),
                    "the version or the order of the primes is wrong",
                )?;
                match Self::lowest(it) {
                    Self::V2(it) => Ok(it),
                    Self::V1(_) => {
                        Err(super::malformed("it says version 2, and belongs in version 1"))
                    }
                }
            }
        }
    }

    /// Reads a shard's copy, whose version follows the four bytes of its kind.
    pub fn from_annex(bytes: &[u8]) -> Result<Self, FormatError> {
        let is_second = bytes.get(4..6) == Some(&v2::VERSION.to_le_bytes());
        Self::decode(if is_second { v2::VERSION } else { v1::VERSION }, bytes)
    }

    pub fn from_json(bytes: &[u8]) -> Result<Self, FormatError> {
        #[derive(Deserialize)]
        struct Start {
            version: u64,
        }
        let flawed = |error: serde_json::Error| FormatError::Manifest(error.to_string());
        // A later version fails here at its first new key.
        serde_json::from_slice(bytes).map(Self::V1).or_else(|first| {
            serde_json::from_slice(bytes).map(Self::V2).map_err(|second| {
                match serde_json::from_slice(bytes) {
                    Ok(Start { version: 2 }) => flawed(second),
                    Ok(Start { version: 1 }) | Err(_) => flawed(first),
                    Ok(Start { version }) => FormatError::Version(version),
                }
            })
        })
    }

    fn id(&mut self) -> &mut Id {
        match self {
            Self::V1(manifest) => &mut manifest.id,
            Self::V2(manifest) => &mut manifest.id,
        }
    }

    /// Sets the id, which is a hash of all the other fields. Gives the old id and the new.
    pub fn seal(&mut self) -> [Id; 2] {
        let (old, bytes) = (std::mem::take(self.id()), self.encode());
        blake3::Hasher::new().update(&bytes).finalize_xof().fill(&mut self.id().0[0]);
        [old, *self.id()]
    }
}

impl Ticket {
    /// `spec` is the ticket's form.
    pub fn lowest(mut it: v2::Ticket, spec: &QuerySpec) -> Self {
        let is_plain = (it.primes.len(), it.element_bytes, it.readouts.len()) == (1, 8, 1);
        if !is_plain || it.check.is_some() || !fits::<v1::Form, _>(spec) {
            return Self::V2(it);
        }
        Self::V1(
            moved!(v1::Ticket: it.{id, library, left_library, left_pick, liars, points, tokens, labels},
            prime: it.primes[0], pick: it.picks[0], form: spec.clone().convert(), readout: it.readouts.remove(0)),
        )
    }

    pub fn latest(self) -> v2::Ticket {
        match self {
            Self::V1(it) => {
                moved!(v2::Ticket: it.{id, library, left_library, left_pick, liars, points, tokens, labels},
                primes: vec![it.prime], modulus: JsonOnly, element_bytes: 8, picks: vec![it.pick],
                form: recast::<QuerySpec, _>(it.form), readouts: vec![it.readout], fetched: None, check: None)
            }
            Self::V2(ticket) => ticket,
        }
    }
}
