//! Every artifact as one JSON object, and back to the same bytes.

mod arrays;
mod pack;

use std::io::{self, Read, Write};

use serde::Serialize;
use serde_json::Value;

pub use crate::wire::json::outlined;
pub(crate) use arrays::Arrays;
pub use arrays::ElementArray;
pub use pack::{from_json, from_value};

use crate::wire::versions::Stored;
use crate::wire::{FormatError, Frame, FrameReader, Head, Header, Manifest, UNNAMED, latest};
use crate::{Library, Result, SecretKey, Ticket};

/// Reads the manifest, or each frame, of a stream, and writes one line of JSON for each.
pub fn to_json(input: impl Read, mut out: impl Write) -> Result<()> {
    for_each(FrameReader::new(UNNAMED, input), true, |artifact| artifact.write_line(&mut out))
}

/// Checks the manifest, or each frame, of an input, and passes it to `each`. Unless it is
/// `with_values`, a frame comes without its elements.
pub fn for_each(
    reader: FrameReader,
    with_values: bool,
    each: impl FnMut(&Artifact) -> Result<()>,
) -> Result<()> {
    for_each_with_key(reader, with_values, None, each)
}

/// The same, but a key shows what a secret library's manifest has sealed. Elements keep their pads.
pub fn for_each_with_key(
    mut reader: FrameReader,
    with_values: bool,
    key: Option<&SecretKey>,
    mut each: impl FnMut(&Artifact) -> Result<()>,
) -> Result<()> {
    if let Some(text) = reader.json()? {
        let library = Library::from_json(&text).map_err(|error| reader.error(error))?;
        let manifest = shown(library, key).map_err(|error| reader.error(error))?;
        let fields = Fields::Manifest(Box::new(manifest));
        return each(&Artifact { fields, arrays: Arrays(Vec::new()) });
    }
    let mut is_empty = true;
    while let Some(frame) = reader.frame()? {
        each(&Artifact::new(&frame, with_values, key)?)?;
        is_empty = false;
    }
    if is_empty { Err(reader.error(FormatError::Empty)) } else { Ok(()) }
}

/// A manifest or a frame that has passed its checks. It serialises as its JSON object.
#[derive(Serialize)]
pub struct Artifact<'a> {
    #[serde(flatten)]
    fields: Fields,
    #[serde(flatten)]
    arrays: Arrays<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Fields {
    Manifest(Box<Manifest>),
    Frame(Box<FrameFields>),
}

/// All of a frame but its elements.
#[derive(Serialize)]
struct FrameFields {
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

impl<'a> Artifact<'a> {
    pub(crate) fn new(
        frame: &'a Frame,
        with_values: bool,
        key: Option<&SecretKey>,
    ) -> Result<Self> {
        frame.check().map_err(|error| frame.error(error))?;
        let Head { version, ref header, .. } = frame.head;
        let mut fields = FrameFields {
            header: Stored::at_least(version, header.clone().into()),
            version,
            arithmetic: Some(Stored::at_least(version, frame.head.arithmetic())),
            threshold: None,
            ticket: None,
            manifest: None,
        };
        match header {
            Header::Ticket => {
                let ticket = Ticket::from_frame(frame)?;
                fields.arithmetic = None;
                fields.threshold = Some(ticket.threshold());
                fields.ticket = Some(Stored::lowest(ticket.to_latest()));
            }
            Header::Shard(_) => {
                fields.manifest =
                    Some(manifest_in(frame, key).map_err(|error| frame.error(error))?);
            }
            _ => {}
        }
        let arrays = if with_values { Arrays::of(frame) } else { Arrays(Vec::new()) };
        Ok(Self { fields: Fields::Frame(Box::new(fields)), arrays })
    }

    /// Its JSON object without the arrays.
    pub fn fields(&self) -> Value {
        serde_json::to_value(&self.fields).expect("plain data always serialises")
    }

    /// The arrays that its elements make up, slot by slot.
    pub fn arrays(&self) -> &[ElementArray<'a>] {
        &self.arrays.0
    }

    /// Writes its JSON object on one line.
    pub fn write_line(&self, mut out: impl Write) -> Result<()> {
        serde_json::to_writer(&mut out, self).map_err(io::Error::from)?;
        Ok(writeln!(out)?)
    }
}

/// A shard's manifest is shown even if it no longer matches its id: that is for an audit.
fn manifest_in(shard: &Frame, key: Option<&SecretKey>) -> Result<Manifest> {
    let library = Library::from_wire(Manifest::from_annex(shard.annex()?)?)?;
    // An index's earlier parts have nothing sealed.
    let key = key.filter(|_| library.part.is_none() || library.is_index());
    shown(library, key)
}

fn shown(library: Library, key: Option<&SecretKey>) -> Result<Manifest> {
    match key {
        Some(key) => Ok(Manifest::at_least(latest::VERSION, library.unlock(key)?.open_manifest())),
        None => Ok(library.to_wire()),
    }
}
