//! Every artifact as one JSON object, and back to the same bytes.

use std::io::{self, Read, Write};

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use crate::field::{Elements, Field};
use crate::wire::json::{self, ArrayPlace, JsonError, Nested, flatten, outlined, parse};
use crate::wire::versions::{self, Stored};
use crate::wire::{
    FormatError, Frame, FrameKind, FrameReader, Head, Header, Manifest, UNNAMED, latest,
    write_frame,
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
    header: Stored<latest::Header>,
    version: u16,
    /// The modulus, and in version 2 the width of an element. A ticket has its own.
    #[serde(flatten)]
    arithmetic: Option<Stored<latest::Arithmetic>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    threshold: Option<usize>,
    #[serde(flatten)]
    ticket: Option<Stored<latest::Ticket>>,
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
        let arithmetic = Stored::at_least(version, field.into());
        let fields = Box::new(Fields {
            header: Stored::at_least(version, header.clone().into()),
            version,
            arithmetic: ticket.is_none().then_some(arithmetic),
            threshold,
            ticket: ticket.as_ref().map(|ticket| Stored::lowest(ticket.to_latest())),
            manifest: library.as_ref().map(Library::to_wire),
        });
        let arrays = if with_values { Arrays::of(frame) } else { Arrays(Vec::new()) };
        Ok(Self::Frame { fields, arrays })
    }
}

/// The bytes of the artifact that one object of [`to_json`] describes, with its checksums computed.
pub fn from_json(object: &[u8]) -> Result<Vec<u8>> {
    pack(serde_json::from_slice(object).map_err(JsonError::syntax)?)
}

pub(crate) fn pack(value: Value) -> Result<Vec<u8>> {
    let mut object: Map<String, Value> = parse(value)?;
    let (version, is) =
        (version_of(&object)?, |kind: &str| object.get("kind").is_some_and(|it| it == kind));
    let is_ticket = is("ticket");
    if is("manifest") {
        let mut manifest = parse_manifest(object)?;
        manifest.seal();
        return Ok(outlined(&manifest));
    }
    object.remove("version");
    let mut frame = Vec::new();
    if is_ticket {
        let threshold = object.remove("threshold");
        object.remove("kind");
        let ticket = Ticket::from_latest(versions::from_value(version, object.into())?)?;
        if threshold.is_some_and(|given| given != ticket.threshold()) {
            return Err(JsonError::Threshold { actual: ticket.threshold() }.into());
        }
        return ticket.write_to(&mut frame).map(|()| frame);
    }
    let arithmetic = latest::Arithmetic::take_from(version, &mut object)?;
    let field = Field::of_primes(&arithmetic.primes, arithmetic.element_bytes)?;
    let manifest =
        object.remove("manifest").map(parse).transpose()?.map(parse_manifest).transpose()?;
    let annex = manifest.as_ref().map(Manifest::encode).unwrap_or_default();
    let keys =
        ["slots", "blocks", "products", "values", "share", "shares", "selectors", "left_selectors"];
    let mut data: Map<String, Value> =
        keys.into_iter().filter_map(|key| object.remove_entry(key)).collect();
    let header: latest::Header = versions::from_value(version, object.into())?;
    let head = Head::new(field, header.into(), annex.len())?.at_least(version);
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

/// The version that an object states, or else the first.
fn version_of(object: &Map<String, Value>) -> Result<u16> {
    match object.get("version") {
        Some(stated) => Ok(versions::known(parse(stated.clone())?)?),
        None => Ok(versions::FIRST),
    }
}

/// A manifest in the version that it states, unchecked.
fn parse_manifest(object: Map<String, Value>) -> Result<Manifest> {
    let version = version_of(&object)?;
    Ok(Manifest::at_least(version, versions::from_value(version, object.into())?))
}
