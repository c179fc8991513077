//! Every artifact as one JSON object, and back to the same bytes.

use std::io::{self, Write};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::ser::{SerializeMap, SerializeSeq};
use serde::{Serialize, Serializer};
use serde_json::ser::Formatter;
use serde_json::{Map, Value};

use super::error::FormatError;
use super::frame::Frame;
use super::{Convert, Head, Header, VERSION, codec, v1, write_frame};
use crate::client::Ticket;
use crate::field::Field;
use crate::library::Library;

/// The arrays that a frame's elements make up, in order: each one's key and dimensions.
pub fn arrays(header: &Header) -> Vec<(&'static str, Vec<usize>)> {
    match header {
        Header::Shard(shard) => vec![("blocks", vec![shard.matrices, shard.rows, shard.cols])],
        Header::Query(query) => {
            query.spec.parts().into_iter().map(|part| (part.role.key(), part.dimensions)).collect()
        }
        Header::Response(response) => vec![("values", vec![response.rows, response.cols])],
        Header::Ticket => vec![],
        Header::Table(table) => {
            vec![(
                "products",
                vec![table.left.matrices, table.right.matrices, table.left.rows, table.right.cols],
            )]
        }
    }
}

/// Elements as nested lists.
pub struct Nested<'a>(pub &'a [usize], pub &'a [u64]);

impl Serialize for Nested<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self([len, inner @ ..], elements) = *self else {
            return serializer.serialize_u64(self.1[0]);
        };
        let mut list = serializer.serialize_seq(Some(*len))?;
        for part in elements.chunks(elements.len() / len) {
            list.serialize_element(&Nested(inner, part))?;
        }
        list.end()
    }
}

/// Appends nested lists of exactly these dimensions to `elements`; `key` names them in errors.
pub fn flatten(
    field: Field,
    key: &str,
    dimensions: &[usize],
    value: &Value,
    elements: &mut Vec<u64>,
) -> Result<()> {
    let [len, inner @ ..] = dimensions else {
        // A string carries what jq would round; jq also prints some integers as 1e+15.
        let float = || {
            value
                .as_f64()
                .filter(|x| x.fract() == 0.0 && (0.0..=9e15).contains(x))
                .map(|x| x as u64)
        };
        let element = value.as_u64().or_else(float).or_else(|| value.as_str()?.parse().ok());
        let element = element.filter(|&element| element < field.prime());
        let outside = || {
            anyhow!("{key} is outside the field; give an integer from 0 to {}", field.prime() - 1)
        };
        elements.push(element.ok_or_else(outside)?);
        return Ok(());
    };
    let list = value.as_array().filter(|list| list.len() == *len);
    let list = list.ok_or_else(|| {
        anyhow!("{key} must be a list of {len}; correct it, or the shape that it belongs to")
    })?;
    for (index, item) in list.iter().enumerate() {
        // The path is only spelled out on the way back from an error.
        flatten(field, "", inner, item, elements)
            .map_err(|error| anyhow!("{key}[{index}]{error}"))?;
    }
    Ok(())
}

/// A checked frame, ready to print.
#[derive(Serialize)]
pub struct Described<'a> {
    #[serde(flatten)]
    header: v1::Header,
    version: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    prime: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    threshold: Option<usize>,
    #[serde(flatten)]
    ticket: Option<v1::Ticket>,
    #[serde(skip_serializing_if = "Option::is_none")]
    manifest: Option<v1::Manifest>,
    #[serde(flatten)]
    pub arrays: Arrays<'a>,
}

/// Each array's key, dimensions and elements.
pub struct Arrays<'a>(pub Vec<(&'static str, Vec<usize>, &'a [u64])>);

impl Serialize for Arrays<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for (key, dimensions, elements) in &self.0 {
            map.serialize_entry(key, &Nested(dimensions, elements))?;
        }
        map.end()
    }
}

impl<'a> Described<'a> {
    pub fn new(body: &'a Frame, with_values: bool) -> Result<Self, FormatError> {
        body.check()?;
        let header = &body.head.header;
        let ticket = (*header == Header::Ticket).then(|| Ticket::from_frame(body)).transpose()?;
        let mut manifest = None;
        if let Header::Shard(_) = header {
            // Shown even if it no longer matches its id: that is for `audit` to judge.
            manifest = Some(Library::from_wire(codec::decode(body.annex()?)?)?.to_wire());
        }
        let mut rest = body.elements();
        let take = |(key, dimensions): (&'static str, Vec<usize>)| {
            let elements = rest.split_off(..dimensions.iter().product())?;
            with_values.then_some((key, dimensions, elements))
        };
        Ok(Self {
            header: header.clone().convert(),
            version: VERSION,
            prime: ticket.is_none().then_some(body.head.field.prime()),
            threshold: ticket.as_ref().map(|ticket| ticket.spec.scheme.threshold()),
            ticket: ticket.as_ref().map(Ticket::to_wire),
            manifest,
            arrays: Arrays(arrays(header).into_iter().filter_map(take).collect()),
        })
    }
}

/// The bytes of the artifact that one object describes, with its checksums computed.
pub fn pack(value: Value) -> Result<Vec<u8>> {
    let Value::Object(mut object) = value else {
        bail!("expected an object as `privmul inspect --json` prints it")
    };
    match object.get("version") {
        Some(version) if *version != VERSION => {
            return Err(version.as_u64().map_or(anyhow!("`version` must be {VERSION}"), |other| {
                FormatError::Version(other).into()
            }));
        }
        _ if object.get("kind").is_some_and(|kind| kind == "manifest") => {
            let mut manifest: v1::Manifest = parse(object)?;
            manifest.seal();
            return Ok(outlined(&manifest));
        }
        _ => object.remove("version"),
    };
    if object.get("kind").is_some_and(|kind| kind == "ticket") {
        let threshold = object.remove("threshold");
        object.remove("kind");
        let ticket = Ticket::from_wire(parse(object)?)?;
        let (frame, actual) = (ticket.to_frame()?, ticket.spec.scheme.threshold());
        ensure!(
            threshold.is_none_or(|given| given == actual),
            "`threshold` follows from `form`, which gives {actual}; change `form`, or drop the key"
        );
        return Ok(frame);
    }
    let prime = object
        .remove("prime")
        .and_then(|prime| prime.as_u64())
        .context("`prime` is missing; give the field's prime")?;
    let manifest = object
        .remove("manifest")
        .map(serde_json::from_value::<v1::Manifest>)
        .transpose()
        .context("`manifest`")?;
    let annex = manifest.map(|manifest| codec::encode(&manifest)).unwrap_or_default();
    let keys = ["blocks", "products", "values", "share", "shares", "selectors", "left_selectors"];
    let mut data: Map<String, Value> =
        keys.into_iter().filter_map(|key| object.remove_entry(key)).collect();
    let head = Head::new(Field::new(prime)?, parse::<v1::Header>(object)?.convert(), annex.len())?;
    ensure!(
        !annex.is_empty() || !matches!(head.header, Header::Shard(_)),
        "`manifest` is missing; keep the one that `inspect --json` prints"
    );
    let (mut elements, mut frame) = (Vec::new(), Vec::new());
    for (key, dimensions) in arrays(&head.header) {
        let array = data.remove(key).with_context(|| {
            format!("`{key}` is missing; run `inspect --json` without --no-values")
        })?;
        flatten(head.field, key, &dimensions, &array, &mut elements)?;
    }
    if let Some(key) = data.keys().next() {
        bail!("`{key}` does not belong in this {}; remove it", head.header.kind());
    }
    write_frame(&mut frame, &head, &elements, &annex)?;
    Ok(frame)
}

fn parse<T: serde::de::DeserializeOwned>(object: Map<String, Value>) -> Result<T> {
    serde_json::from_value(object.into())
        .map_err(|error| anyhow!("{error}; compare with what `privmul inspect --json` prints"))
}

/// JSON with a line for each field, and for each object in a list.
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
