//! The pieces that JSON files are made of: arrays of elements, and a layout for people.

use std::io::{self, Write};

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::ser::Formatter;
use serde_json::{Map, Value};

use super::{FrameKind, Header, QueryHeader, ResponseHeader, TableHeader};
use crate::field::Elements;
use crate::kernel::pieces;
use crate::strategy::Part;

/// Why JSON does not describe an artifact, or masks.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum JsonError {
    #[error("{0}")]
    Syntax(String),
    #[error("`{0}` is missing")]
    Missing(String),
    #[error("`{key}` does not belong in this {kind}")]
    Stray { key: String, kind: FrameKind },
    #[error("`threshold` follows from `form`, which gives {actual}")]
    Threshold { actual: usize },
    #[error("{path} is outside the field")]
    OutsideField { path: String, prime: u64 },
    #[error("{path} must be a list of {len}")]
    WrongLength { path: String, len: usize },
    #[error("expected a case file or its `masks` object: {0}")]
    NotMasks(String),
    #[error("the masks lack `{key}`")]
    NoMasks { key: String, dimensions: Vec<usize> },
}

impl JsonError {
    pub(crate) fn syntax(error: serde_json::Error) -> Self {
        Self::Syntax(error.to_string())
    }
}

/// Reads a JSON value as one of the program's types.
pub fn parse<T: DeserializeOwned>(value: Value) -> Result<T, JsonError> {
    serde_json::from_value(value).map_err(JsonError::syntax)
}

/// One of the arrays that a frame's elements make up.
pub struct ArrayPlace {
    /// Its slot from 0, in a frame that shows its slots.
    pub slot: Option<usize>,
    pub key: &'static str,
    pub dimensions: Vec<usize>,
}

/// The arrays in the order of the elements. A left factor is in the first slot that uses it.
pub fn arrays(header: &Header) -> Vec<ArrayPlace> {
    let whole = |key, dimensions| vec![ArrayPlace { slot: None, key, dimensions }];
    match header {
        Header::Shard(shard) => whole("blocks", vec![shard.matrices, shard.rows, shard.cols]),
        Header::Query(QueryHeader { spec, .. }) => {
            let of_part = |part: Part| {
                (0..part.instances).map(move |instance| ArrayPlace {
                    slot: spec.has_slots().then(|| spec.first_slot(&part, instance)),
                    key: part.role.key(),
                    dimensions: part.dimensions.clone(),
                })
            };
            spec.parts().into_iter().flat_map(of_part).collect()
        }
        &Header::Response(ResponseHeader { rows, cols, slot_count, .. }) => {
            let of_slot = |slot| ArrayPlace {
                slot: slot_count.and(Some(slot)),
                key: "values",
                dimensions: vec![rows, cols],
            };
            (0..slot_count.unwrap_or(1)).map(of_slot).collect()
        }
        Header::Ticket => vec![],
        Header::Table(TableHeader { left, right, .. }) => {
            whole("products", vec![left.matrices, right.matrices, left.rows, right.cols])
        }
    }
}

/// Elements as nested lists.
pub struct Nested<'a>(pub &'a [usize], pub Elements<'a>);

impl Serialize for Nested<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self([len, inner @ ..], elements) = *self else {
            return serializer.serialize_u64(self.1.get(0));
        };
        let parts = pieces(elements.len(), elements.len() / len);
        serializer.collect_seq(parts.map(|part| Nested(inner, elements.slice(part))))
    }
}

/// Appends nested lists of exactly these dimensions to `elements`, which must be below `bound`; `key` names them in errors.
pub fn flatten(
    bound: u64,
    key: &str,
    dimensions: &[usize],
    value: &Value,
    elements: &mut Vec<u64>,
) -> Result<(), JsonError> {
    let [len, inner @ ..] = dimensions else {
        // A string carries what jq would round; jq also prints some integers as 1e+15.
        let is_whole = |x: &f64| x.fract() == 0.0 && (0.0..=9e15).contains(x);
        let float = || value.as_f64().filter(is_whole).map(|x| x as u64);
        let element = value.as_u64().or_else(float).or_else(|| value.as_str()?.parse().ok());
        let element = element.filter(|&element| element < bound);
        let outside = || JsonError::OutsideField { path: key.into(), prime: bound };
        elements.push(element.ok_or_else(outside)?);
        return Ok(());
    };
    let list = value.as_array().filter(|list| list.len() == *len);
    let list = list.ok_or_else(|| JsonError::WrongLength { path: key.into(), len: *len })?;
    for (index, item) in list.iter().enumerate() {
        // The path is only spelled out on the way back from an error.
        flatten(bound, "", inner, item, elements).map_err(|mut error| {
            if let JsonError::OutsideField { path, .. } | JsonError::WrongLength { path, .. } =
                &mut error
            {
                path.insert_str(0, &format!("{key}[{index}]"));
            }
            error
        })?;
    }
    Ok(())
}

/// A key that JSON has for its readers' sake. It takes no bytes in binary, and is ignored when read.
#[derive(Clone, Default, Serialize)]
pub struct JsonOnly;

impl<'de> Deserialize<'de> for JsonOnly {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            IgnoredAny::deserialize(deserializer).map(|_| Self)
        } else {
            Ok(Self)
        }
    }
}

/// Reads a list, for which JSON may have its one item.
pub fn one_or_many<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Vec<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a whole number, or a list of them")]
    enum Either<T> {
        One(T),
        Many(Vec<T>),
    }
    if !from.is_human_readable() {
        return Vec::deserialize(from);
    }
    Ok(match Either::deserialize(from)? {
        Either::One(item) => vec![item],
        Either::Many(items) => items,
    })
}

/// An object of version 2 with the keys of version 1 where they serve: `prime` and `pick` for lists
/// of one. Several `primes` have their `modulus` beside them.
pub fn spelled_out(object: &impl Serialize) -> Map<String, Value> {
    let Ok(Value::Object(fields)) = serde_json::to_value(object) else {
        unreachable!("it is a struct")
    };
    let mut spelled = Map::new();
    for (key, value) in fields.into_iter().filter(|(key, _)| key != "modulus") {
        match (key.as_str(), value.as_array().map(Vec::as_slice)) {
            ("primes" | "picks", Some([only])) => {
                spelled.extend([(key.trim_end_matches('s').into(), only.clone())]);
            }
            ("primes", Some(primes)) => {
                let modulus = primes.iter().filter_map(Value::as_u64).fold(1, u64::saturating_mul);
                spelled.extend([(key, value), ("modulus".into(), modulus.into())]);
            }
            _ => spelled.extend([(key, value)]),
        }
    }
    spelled
}

/// JSON with a line for each field, and for each object in a list, as a manifest has.
///
/// # Panics
///
/// If the value cannot be written as JSON.
pub fn outlined(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut serializer =
        serde_json::Serializer::with_formatter(&mut bytes, Outline { depth: 0, in_list: false });
    value.serialize(&mut serializer).expect("plain data always serialises");
    bytes.push(b'\n');
    bytes
}

struct Outline {
    /// How many objects are open.
    depth: usize,
    in_list: bool,
}

impl Formatter for Outline {
    fn begin_array_value<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        self.in_list = true;
        out.write_all(if first { b"" } else { b"," })
    }

    fn begin_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.depth += 1;
        out.write_all(if self.depth == 2 && self.in_list { b"\n  {" } else { b"{" })
    }

    fn begin_object_key<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        self.in_list = false;
        out.write_all(if first { b"" } else { b"," })?;
        out.write_all(if self.depth == 1 { b"\n " } else { b"" })
    }

    fn end_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.depth -= 1;
        out.write_all(if self.depth == 0 { b"\n}" } else { b"}" })
    }
}
