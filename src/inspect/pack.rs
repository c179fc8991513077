//! From an artifact's JSON object back to its bytes.

use serde_json::{Map, Value};

use crate::field::{Field, Width};
use crate::wire::json::{self, ArrayPlace, JsonError, flatten, outlined, parse};
use crate::wire::{FrameKind, Head, Manifest, latest, versions, write_frame};
use crate::{Message, Result, Ticket};

type Object = Map<String, Value>;

/// The keys under which a frame of some kind has its elements.
const ARRAY_KEYS: [&str; 8] =
    ["slots", "blocks", "products", "values", "share", "shares", "selectors", "left_selectors"];

/// The bytes of the artifact that one object of [`to_json`](super::to_json) describes, with its
/// checksums computed.
pub fn from_json(object: &[u8]) -> Result<Vec<u8>> {
    from_value(serde_json::from_slice(object).map_err(JsonError::syntax)?)
}

/// The same for an object that has been parsed.
pub fn from_value(object: Value) -> Result<Vec<u8>> {
    let mut object: Object = parse(object)?;
    let version = version_of(&object)?;
    let kind = object.get("kind").and_then(Value::as_str);
    if kind == Some("manifest") {
        let mut manifest = parse_manifest(object)?;
        manifest.settle_id();
        return Ok(outlined(&manifest));
    }
    let is_ticket = kind == Some("ticket");
    object.remove("version");
    if is_ticket { pack_ticket(object, version) } else { pack_frame(object, version) }
}

fn pack_ticket(mut object: Object, version: u16) -> Result<Vec<u8>> {
    let threshold = object.remove("threshold");
    object.remove("kind");
    let ticket = Ticket::from_latest(versions::from_value(version, object.into())?)?;
    if threshold.is_some_and(|given| given != ticket.threshold()) {
        return Err(JsonError::Threshold { actual: ticket.threshold() }.into());
    }
    let mut bytes = Vec::new();
    ticket.write_to(&mut bytes)?;
    Ok(bytes)
}

/// Takes the field, the manifest and the arrays out of the object. What is left is the header.
fn pack_frame(mut object: Object, version: u16) -> Result<Vec<u8>> {
    let arithmetic = latest::Arithmetic::take_from(version, &mut object)?;
    let field = Field::of_primes(&arithmetic.primes, arithmetic.element_bytes)?;
    let annex = match object.remove("manifest") {
        Some(manifest) => parse_manifest(parse(manifest)?)?.encode(),
        None => Vec::new(),
    };
    let arrays: Object =
        ARRAY_KEYS.into_iter().filter_map(|key| object.remove_entry(key)).collect();

    let header: latest::Header = versions::from_value(version, object.into())?;
    let head = Head::new(field, header.into(), annex.len())?;
    let head = head.stored_in(arithmetic.stored_bytes)?.at_least(version);
    if annex.is_empty() && head.header.kind() == FrameKind::Shard {
        return Err(JsonError::Missing("manifest".into()).into());
    }
    let elements = elements_of(&head, arrays)?;
    let mut bytes = Vec::new();
    write_frame(&mut bytes, &head, &elements, &annex)?;
    Ok(bytes)
}

/// The elements of the arrays that a head calls for. There must be no others.
fn elements_of(head: &Head, mut arrays: Object) -> Result<Vec<u64>, JsonError> {
    let places = json::arrays(&head.header);
    let mut slots: Vec<Object> = Vec::new();
    if places.iter().any(|place| place.slot.is_some())
        && let Some(list) = arrays.remove("slots")
    {
        slots = parse(list)?;
    }

    let bound = if head.width == Width::Byte { 256 } else { head.field.modulus() };
    let mut elements = Vec::new();
    for ArrayPlace { slot, key, dimensions } in places {
        let (path, holder) = match slot {
            Some(slot) => (format!("slots[{slot}].{key}"), slots.get_mut(slot)),
            None => (key.to_owned(), Some(&mut arrays)),
        };
        let Some(array) = holder.and_then(|holder| holder.remove(key)) else {
            return Err(JsonError::Missing(path));
        };
        flatten(bound, &path, &dimensions, &array, &mut elements)?;
    }

    let mut left_over = arrays.into_iter().chain(slots.into_iter().flatten());
    match left_over.next() {
        Some((key, _)) => Err(JsonError::Stray { key, kind: head.header.kind() }),
        None => Ok(elements),
    }
}

/// The version that an object states, or else the first.
fn version_of(object: &Object) -> Result<u16> {
    match object.get("version") {
        Some(stated) => Ok(versions::known(parse(stated.clone())?)?),
        None => Ok(versions::FIRST),
    }
}

/// A manifest in the version that it states, unchecked.
fn parse_manifest(object: Object) -> Result<Manifest> {
    let version = version_of(&object)?;
    Ok(Manifest::at_least(version, versions::from_value(version, object.into())?))
}
