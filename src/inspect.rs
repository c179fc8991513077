//! Every artifact as one JSON object, and back to the same bytes.

use std::io::{self, Read, Write};

use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use crate::field::{Elements, Field};
use crate::wire::json::{self, ArrayPlace, JsonError, Nested, flatten, outlined, spelled_out};
use crate::wire::versions::{self, Manifest, Versioned};
use crate::wire::{
    Convert, FormatError, Frame, FrameKind, FrameReader, Head, Header, UNNAMED, v1, v2, write_frame,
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
        return each(&Described::Manifest(Box::new(library.to_wire())));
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
    Manifest(Box<Manifest>),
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
    header: Versioned<v1::Header, v2::Header>,
    version: u16,
    /// The modulus, and in version 2 the width of an element. A ticket has its own.
    #[serde(flatten)]
    arithmetic: Option<Map<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    threshold: Option<usize>,
    #[serde(flatten)]
    ticket: Option<versions::Ticket>,
    #[serde(skip_serializing_if = "Option::is_none")]
    manifest: Option<Manifest>,
}

pub(crate) struct Arrays<'a>(pub Vec<(ArrayPlace, Elements<'a>)>);

impl<'a> Arrays<'a> {
    pub fn of(frame: &'a Frame) -> Self {
        let mut end = 0;
        let take = |place: ArrayPlace| {
            let start = end;
            end += place.dimensions.iter().product::<usize>();
            (place, frame.stored().slice(start..end))
        };
        let mut all = Vec::from_iter(json::arrays(&frame.head.header).into_iter().map(take));
        all.sort_by_key(|(place, _)| place.slot);
        Self(all)
    }
}

impl Serialize for Arrays<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct Object<'a>(&'a [(ArrayPlace, Elements<'a>)]);
        impl Serialize for Object<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_map(
                    self.0.iter().map(|(place, it)| (place.key, Nested(&place.dimensions, *it))),
                )
            }
        }
        if self.0.first().is_none_or(|(place, _)| place.slot.is_none()) {
            return Object(&self.0).serialize(serializer);
        }
        let slots = self.0.chunk_by(|a, b| a.0.slot == b.0.slot).map(Object);
        serializer.collect_map([("slots", Vec::from_iter(slots))])
    }
}

impl<'a> Described<'a> {
    pub fn new(frame: &'a Frame, with_values: bool) -> Result<Self> {
        frame.check().map_err(|error| frame.error(error))?;
        let header = &frame.head.header;
        let ticket = (*header == Header::Ticket).then(|| Ticket::from_frame(frame)).transpose()?;
        // A shard's manifest is shown even if it no longer matches its id: that is for an audit.
        let library =
            frame.shard().map(|_| Library::from_wire(Manifest::from_annex(frame.annex()?)?));
        let library = library.transpose().map_err(|error| frame.error(error))?;
        let threshold = ticket.as_ref().map(Ticket::threshold);
        let Head { version, field, .. } = frame.head;
        let mut arithmetic =
            spelled_out(&v2::Arithmetic { primes: field.primes(), element_bytes: field.width() });
        arithmetic.retain(|key, _| version > v1::VERSION || key == "prime");
        let fields = Box::new(Fields {
            header: match version {
                v1::VERSION => Versioned::V1(header.clone().convert()),
                _ => Versioned::V2(header.clone().convert()),
            },
            version,
            arithmetic: ticket.is_none().then_some(arithmetic),
            threshold,
            ticket: ticket.as_ref().map(Ticket::to_wire),
            manifest: library.as_ref().map(Library::to_wire),
        });
        let arrays = if with_values { Arrays::of(frame) } else { Arrays(Vec::new()) };
        Ok(Self::Frame { fields, arrays })
    }
}

/// The bytes of the artifact that one object of [`to_json`] describes, with its checksums computed.
pub fn from_json(object: &[u8]) -> Result<Vec<u8>> {
    pack(serde_json::from_slice(object).map_err(syntax)?)
}

pub(crate) fn pack(value: Value) -> Result<Vec<u8>> {
    let mut object: Map<String, Value> = parse(value)?;
    let (version, is) =
        (version_of(&object)?, |kind: &str| object.get("kind").is_some_and(|it| it == kind));
    let is_ticket = is("ticket");
    if is("manifest") {
        let mut manifest = Manifest::from_value(version, object.into()).map_err(syntax)?;
        manifest.seal();
        return Ok(outlined(&manifest));
    }
    object.remove("version");
    let mut frame = Vec::new();
    if is_ticket {
        let threshold = object.remove("threshold");
        object.remove("kind");
        let ticket =
            Ticket::from_wire(Versioned::from_value(version, object.into()).map_err(syntax)?)?;
        if threshold.is_some_and(|given| given != ticket.threshold()) {
            return Err(JsonError::Threshold { actual: ticket.threshold() }.into());
        }
        return ticket.write_to(&mut frame).map(|()| frame);
    }
    let field = take_field(&mut object, version)?;
    let copy = |it: Map<String, Value>| -> Result<Manifest> {
        Ok(Manifest::from_value(version_of(&it)?, it.into()).map_err(syntax)?)
    };
    let manifest = object.remove("manifest").map(parse).transpose()?.map(copy).transpose()?;
    let annex = manifest.as_ref().map(Manifest::encode).unwrap_or_default();
    let keys =
        ["slots", "blocks", "products", "values", "share", "shares", "selectors", "left_selectors"];
    let mut data: Map<String, Value> =
        keys.into_iter().filter_map(|key| object.remove_entry(key)).collect();
    let header = match version {
        v1::VERSION => parse::<v1::Header>(object)?.convert(),
        _ => parse::<v2::Header>(object)?.convert(),
    };
    let head = Head::new(field, header, annex.len())?.at_least(version);
    let (kind, mut elements) = (head.header.kind(), Vec::new());
    if annex.is_empty() && kind == FrameKind::Shard {
        return Err(JsonError::Missing("manifest".into()).into());
    }
    let places = json::arrays(&head.header);
    let slots =
        places.iter().any(|place| place.slot.is_some()).then(|| data.remove("slots")).flatten();
    let mut slots: Vec<Map<String, Value>> = slots.map(parse).transpose()?.unwrap_or_default();
    for ArrayPlace { slot, key, dimensions } in places {
        let path = slot.map_or(key.into(), |slot| format!("slots[{slot}].{key}"));
        let object = slot.map_or(Some(&mut data), |slot| slots.get_mut(slot));
        let array =
            object.and_then(|it| it.remove(key)).ok_or_else(|| JsonError::Missing(path.clone()))?;
        flatten(field, &path, &dimensions, &array, &mut elements)?;
    }
    if let Some((key, _)) = data.into_iter().chain(slots.into_iter().flatten()).next() {
        return Err(JsonError::Stray { key, kind }.into());
    }
    write_frame(&mut frame, &head, &elements, &annex)?;
    Ok(frame)
}

fn version_of(object: &Map<String, Value>) -> Result<u16> {
    match object.get("version").cloned().map(parse).transpose()?.unwrap_or(1) {
        version @ 1..=2 => Ok(version as u16),
        version => Err(FormatError::Version(version).into()),
    }
}

/// Removes the keys that give the field.
fn take_field(object: &mut Map<String, Value>, version: u16) -> Result<Field> {
    let mut newer = |key| object.remove_entry(key).filter(|_| version > v1::VERSION).map(|it| it.1);
    let (_, several, width) = (newer("modulus"), newer("primes"), newer("element_bytes"));
    let one = object.remove("prime").and_then(|prime| Some(vec![prime.as_u64()?]));
    let primes =
        several.map(parse).transpose()?.or(one).ok_or(JsonError::Missing("prime".into()))?;
    Ok(Field::of_primes(&primes, width.map(parse).transpose()?.unwrap_or(8))?)
}

fn syntax(error: serde_json::Error) -> JsonError {
    JsonError::Syntax(error.to_string())
}

fn parse<T: DeserializeOwned>(value: impl Into<Value>) -> Result<T, JsonError> {
    serde_json::from_value(value.into()).map_err(syntax)
}
