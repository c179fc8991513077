//! Reading and writing in any format version, for a program that knows only the latest.
//!
//! Each version is a file of plain structs, which knows only the version before it. A reader
//! decodes the version that a file states, and upgrades step by step. A writer goes down while it
//! can, so that each file is in the lowest version that holds it.
//!
//! A new version is a new file, which `wire::latest` then names. It declares the types that change,
//! implements [`Versioned`] for them, and re-exports the others.

use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
use serde_json::Value;

use super::json::{JsonError, parse};
use super::{FormatError, codec, latest, v1};

/// The lowest format version.
pub const FIRST: u16 = v1::VERSION;

/// A header, a manifest or a ticket, as one version lays it out.
pub trait Versioned: Serialize + DeserializeOwned {
    /// The version that brought this layout. It holds until a later one replaces it.
    const VERSION: u16;

    /// The layout that this one replaced.
    type Previous: Versioned;

    /// Loses nothing: [`Versioned::downgrade`] gives `old` back.
    fn upgrade(old: Self::Previous) -> Self;

    /// The same content in the previous layout, if that can hold it.
    fn downgrade(&self) -> Option<Self::Previous>;

    /// Its JSON, where that has other keys than its fields.
    fn serialize_json<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.serialize(serializer)
    }
}

/// A layout of the first version, at which every chain of [`Versioned::Previous`] ends.
pub trait Original: Serialize + DeserializeOwned {}

impl<T: Original> Versioned for T {
    const VERSION: u16 = FIRST;
    type Previous = Self;

    fn upgrade(old: Self) -> Self {
        old
    }

    fn downgrade(&self) -> Option<Self> {
        None
    }
}

/// Refuses a version that this release does not read.
pub fn known(version: u64) -> Result<u16, FormatError> {
    match u16::try_from(version) {
        Ok(version @ FIRST..=latest::VERSION) => Ok(version),
        _ => Err(FormatError::Version(version)),
    }
}

/// Refuses a frame's prefix that only a later release can have written.
pub fn check_prefix(version: u16, is_kind_known: bool) -> Result<(), FormatError> {
    known(version.into())?;
    // The first version gains no kinds, so there an unknown one is damage, and is reported as that.
    if !is_kind_known && version != FIRST {
        return Err(FormatError::Version(version.into()));
    }
    Ok(())
}

/// Whether a file of this version has a layout from before `T`.
fn predates<T: Versioned>(version: u16) -> bool {
    version.max(FIRST) < T::VERSION
}

/// Reads the bytes of a [`known`] version.
pub fn decode<T: Versioned>(version: u16, bytes: &[u8]) -> Result<T, FormatError> {
    if predates::<T>(version) {
        return decode(version, bytes).map(T::upgrade);
    }
    codec::decode(bytes)
}

/// Reads the JSON text of a [`known`] version.
pub fn from_text<T: Versioned>(version: u16, text: &[u8]) -> serde_json::Result<T> {
    if predates::<T>(version) {
        return from_text(version, text).map(T::upgrade);
    }
    serde_json::from_slice(text)
}

/// Reads the JSON object of a [`known`] version.
pub fn from_value<T: Versioned>(version: u16, value: Value) -> Result<T, JsonError> {
    if predates::<T>(version) {
        return from_value(version, value).map(T::upgrade);
    }
    parse(value)
}

/// The lowest version that holds `content`.
pub fn lowest<T: Versioned>(content: &T) -> u16 {
    match content.downgrade() {
        Some(previous) => lowest(&previous),
        None => T::VERSION,
    }
}

/// One step down, if the previous layout holds `content` and version `least` allows it.
fn step_down<T: Versioned>(least: u16, content: &T) -> Option<T::Previous> {
    if predates::<T>(least) { content.downgrade() } else { None }
}

/// The bytes of `content` in the lowest version, from `least` on, that holds it.
pub fn encode<T: Versioned>(least: u16, content: &T) -> Vec<u8> {
    match step_down(least, content) {
        Some(previous) => encode(least, &previous),
        None => codec::encode(content),
    }
}

/// As [`encode`], but in JSON.
fn serialize_json<T: Versioned, S: Serializer>(
    least: u16,
    content: &T,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match step_down(least, content) {
        Some(previous) => serialize_json(least, &previous, serializer),
        None => content.serialize_json(serializer),
    }
}

/// Content in the latest layout, which serialises as the JSON of the version that it is stored in.
pub struct Stored<T> {
    /// It goes no lower than this. For content that was read, this is the version of its file.
    pub least_version: u16,
    pub content: T,
}

impl<T> Stored<T> {
    /// In the lowest version that holds it.
    pub fn lowest(content: T) -> Self {
        Self::at_least(FIRST, content)
    }

    /// In the lowest version, from `least_version` on, that holds it.
    pub fn at_least(least_version: u16, content: T) -> Self {
        Self { least_version, content }
    }
}

impl<T: Versioned> Stored<T> {
    pub fn version(&self) -> u16 {
        lowest(&self.content).max(self.least_version)
    }

    pub fn encode(&self) -> Vec<u8> {
        encode(self.least_version, &self.content)
    }
}

impl<T: Versioned> Serialize for Stored<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_json(self.least_version, &self.content, serializer)
    }
}
