//! Every artifact as one JSON object, and back to the same bytes.

use std::io::{self, Read, Write};

use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use crate::field::Field;
use crate::reed_solomon::CodeError;
use crate::wire::json::{self, JsonError, Nested, flatten, outlined};
use crate::wire::{
    Convert, FormatError, Frame, FrameKind, FrameReader, Head, Header, UNNAMED, VERSION, codec, v1,
    v2, write_frame,
};
use crate::{Library, Message, Result, Ticket};

/// Reads the manifest, or each frame, of a stream, and writes one line of JSON for each.
pub fn to_json(input: impl Read, mut out: impl Write) -> Result<()> {
    describe_all(FrameReader::new(UNNAMED, input), true, |artifact| write_line(artifact, &mut out))
}

pub(crate) fn write_line(artifact: &Described, mut out: impl Write) -> Result<()> {
    serde_json::to_writer(&mut out, artifact).map_err(io::Error::from)?;
    Ok(writeln!(out)?)
}

/// Checks the manifest, or each frame, of an input, and passes it to `each`.
pub(crate) fn describe_all(
    mut reader: FrameReader,
    with_values: bool,
    mut each: impl FnMut(&Described) -> Result<()>,
) -> Result<()> {
    if let Some(text) = reader.json()? {
        let library = Library::from_json(&text).map_err(|error| reader.error(error))?;
        return each(&Described::Manifest(library.to_wire()));
    }
    let mut outcome = Err(reader.error(FormatError::Empty));
    while let Some(frame) = reader.frame()? {
        outcome = Ok(each(&Described::new(&frame, with_values)?)?);
    }
    outcome
}

/// A checked artifact, ready to serialise.
#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum Described<'a> {
    Manifest(v1::Manifest),
    Frame {
        #[serde(flatten)]
        fields: Box<Fields>,
        #[serde(flatten)]
        arrays: Arrays<'a>,
    },
}

/// All of a frame but its elements.
#[derive(Serialize)]
pub(crate) struct Fields {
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
    check: Option<v2::Check>,
    #[serde(skip_serializing_if = "Option::is_none")]
    manifest: Option<v1::Manifest>,
}

/// An array's key, dimensions and elements.
pub(crate) type NamedArray<'a> = (&'static str, Vec<usize>, &'a [u64]);

pub(crate) struct Arrays<'a>(pub Vec<NamedArray<'a>>);

impl<'a> Arrays<'a> {
    pub fn of(frame: &'a Frame) -> Self {
        let mut rest = frame.elements();
        let take = |(key, dimensions): (&'static str, Vec<usize>)| {
            let elements = rest.split_off(..dimensions.iter().product());
            (key, dimensions, elements.expect("a frame has the elements of its header"))
        };
        Self(json::arrays(&frame.head.header).into_iter().map(take).collect())
    }
}

impl Serialize for Arrays<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let nested = self.0.iter().map(|(key, sizes, elements)| (key, Nested(sizes, elements)));
        serializer.collect_map(nested)
    }
}

impl<'a> Described<'a> {
    pub fn new(frame: &'a Frame, with_values: bool) -> Result<Self> {
        frame.check().map_err(|error| frame.error(error))?;
        let header = &frame.head.header;
        let ticket = (*header == Header::Ticket).then(|| Ticket::from_frame(frame)).transpose()?;
        // A shard's manifest is shown even if it no longer matches its id: that is for an audit.
        let library = frame.shard().map(|_| Library::from_wire(codec::decode(frame.annex()?)?));
        let library = library.transpose().map_err(|error| frame.error(error))?;
        let threshold = ticket.as_ref().map(Ticket::threshold);
        let (ticket, check) = ticket.as_ref().map(Ticket::to_wire).unzip();
        let fields = Box::new(Fields {
            header: header.clone().convert(),
            version: frame.head.version,
            prime: ticket.is_none().then_some(frame.head.field.modulus()),
            threshold,
            ticket,
            check: check.flatten(),
            manifest: library.as_ref().map(Library::to_wire),
        });
        let arrays = if with_values { Arrays::of(frame) } else { Arrays(Vec::new()) };
        Ok(Self::Frame { fields, arrays })
    }
}

/// The bytes of the artifact that one object of [`to_json`] describes, with its checksums computed.
pub fn from_json(object: &[u8]) -> Result<Vec<u8>> {
    pack(serde_json::from_slice(object).map_err(|error| JsonError::Syntax(error.to_string()))?)
}

pub(crate) fn pack(value: Value) -> Result<Vec<u8>> {
    let mut object: Map<String, Value> = parse(value)?;
    let is_ticket = object.get("kind").is_some_and(|kind| kind == "ticket");
    let newest = if is_ticket { v2::VERSION } else { VERSION };
    match object.get("version").cloned().map(parse).transpose()? {
        Some(version) if !(1..=newest.into()).contains(&version) => {
            Err(FormatError::Version(version))?
        }
        _ if object.get("kind").is_some_and(|kind| kind == "manifest") => {
            let mut manifest: v1::Manifest = parse(object)?;
            manifest.seal();
            return Ok(outlined(&manifest));
        }
        _ => object.remove("version"),
    };
    let mut frame = Vec::new();
    if is_ticket {
        let check = object.remove("check").map(parse).transpose()?;
        let threshold = object.remove("threshold");
        object.remove("kind");
        let ticket = Ticket::from_wire((parse(object)?, check))?;
        if threshold.is_some_and(|given| given != ticket.threshold()) {
            return Err(JsonError::Threshold { actual: ticket.threshold() }.into());
        }
        return ticket.write_to(&mut frame).map(|()| frame);
    }
    let prime = object.remove("prime").and_then(|prime| prime.as_u64());
    let field = Field::new(prime.ok_or(JsonError::Missing("prime"))?).map_err(CodeError::from)?;
    let manifest = object.remove("manifest").map(parse::<v1::Manifest>).transpose()?;
    let annex = manifest.map(|manifest| codec::encode(&manifest)).unwrap_or_default();
    let keys = ["blocks", "products", "values", "share", "shares", "selectors", "left_selectors"];
    let mut data: Map<String, Value> =
        keys.into_iter().filter_map(|key| object.remove_entry(key)).collect();
    let head = Head::new(field, parse::<v1::Header>(object)?.convert(), annex.len())?;
    let (kind, mut elements) = (head.header.kind(), Vec::new());
    if annex.is_empty() && kind == FrameKind::Shard {
        return Err(JsonError::Missing("manifest").into());
    }
    for (key, dimensions) in json::arrays(&head.header) {
        let array = data.remove(key).ok_or(JsonError::Missing(key))?;
        flatten(field, key, &dimensions, &array, &mut elements)?;
    }
    if let Some((key, _)) = data.into_iter().next() {
        return Err(JsonError::Stray { key, kind }.into());
    }
    write_frame(&mut frame, &head, &elements, &annex)?;
    Ok(frame)
}

fn parse<T: DeserializeOwned>(value: impl Into<Value>) -> Result<T, JsonError> {
    serde_json::from_value(value.into()).map_err(|error| JsonError::Syntax(error.to_string()))
}
