//! Where a query's masks and the hidden check's secrets come from.

use std::io::Read;
use std::sync::{Arc, Mutex, PoisonError};

use serde_json::Value;

use super::{GivenMasks, Masks};
use crate::Result;
use crate::field::{Field, OutOfMemory, Seed, read_elements};
use crate::strategy::{Part, QuerySpec, Role};
use crate::wire::MaskSource;
use crate::wire::json::{JsonError, flatten};

#[derive(Clone)]
pub enum Masking {
    /// From a fresh key that the operating system gives.
    Fresh,
    /// From the user's own generator, byte for byte.
    Source(Arc<Mutex<dyn Read + Send>>),
    InsecureSeed(u64),
    /// From the JSON of a case file, or of its `masks` object.
    Json(Vec<u8>),
    /// For a worked example: the masks of every query, and the check's secrets.
    Given(GivenMasks, Vec<Vec<u64>>),
}

impl Masking {
    pub fn from_source(source: impl Read + Send + 'static) -> Self {
        Self::Source(Arc::new(Mutex::new(source)))
    }

    /// What a query's header declares.
    pub(super) fn source(&self) -> MaskSource {
        match self {
            Self::Fresh | Self::Source(_) => MaskSource::Fresh,
            Self::InsecureSeed(_) => MaskSource::InsecureSeed,
            Self::Json(_) | Self::Given(..) => MaskSource::Given,
        }
    }

    /// The masks of one query. Each call gives new ones, unless they are insecure.
    pub(super) fn masks(&self, field: Field, spec: &QuerySpec) -> Result<Masks> {
        let masks = match self {
            Self::Fresh => Masks::Drawn(Seed::fresh()?),
            Self::Source(_) => {
                let of_part =
                    |part: &Part| self.secrets(field, part.mask_count(), part.total_len());
                Masks::Given(spec.parts().iter().map(of_part).collect::<Result<_>>()?)
            }
            Self::InsecureSeed(number) => Masks::Drawn(Seed::insecure(*number)),
            Self::Json(json) => Masks::Given(from_json(json, field, spec)?),
            Self::Given(masks, _) => Masks::Given(masks.clone()),
        };
        Ok(masks)
    }

    /// `count` new lists of `len` uniform elements each.
    pub(super) fn secrets(&self, field: Field, count: usize, len: usize) -> Result<Vec<Vec<u64>>> {
        let mut lists = Vec::new();
        for index in 0..count {
            let mut elements = Vec::new();
            elements.try_reserve_exact(len).map_err(|_| OutOfMemory(8 * len as u128))?;
            elements.resize(len, 0);
            match self {
                Self::Source(source) => {
                    let mut source = source.lock().unwrap_or_else(PoisonError::into_inner);
                    read_elements(&mut *source, field, &mut elements)?;
                }
                Self::Given(_, secrets) => elements.copy_from_slice(&secrets[index]),
                _ => Seed::fresh()?.stream(0).fill(field, &mut elements),
            }
            lists.push(elements);
        }
        Ok(lists)
    }
}

/// Reads a `masks` object, or a case file that has one.
pub fn from_json(bytes: &[u8], field: Field, spec: &QuerySpec) -> Result<GivenMasks, JsonError> {
    let value: Value =
        serde_json::from_slice(bytes).map_err(|error| JsonError::NotMasks(error.to_string()))?;
    from_value(value.get("masks").unwrap_or(&value), field, spec)
}

pub fn from_value(masks: &Value, field: Field, spec: &QuerySpec) -> Result<GivenMasks, JsonError> {
    spec.parts().iter().map(|part| masks_of_part(masks, field, spec, part)).collect()
}

/// For each of a part's masks, the elements of all the part's instances in order.
fn masks_of_part(
    masks: &Value,
    field: Field,
    spec: &QuerySpec,
    part: &Part,
) -> Result<Vec<Vec<u64>>, JsonError> {
    // Where the file puts the mask's index t among the part's own indices.
    let axis = match part.role {
        Role::Share => 0,
        Role::Shares => 1,
        Role::Selectors | Role::LeftSelectors | Role::PairSelectors => 2,
    };
    let mut dimensions = part.dimensions.clone();
    dimensions.insert(axis, part.mask_count());

    // Read every instance's array, in the file's order.
    let key = part.role.key();
    let mut elements = Vec::new();
    for instance in 0..part.instances {
        let slot = spec.first_slot(part, instance);
        let (object, path) = if spec.has_slots() {
            (&masks["slots"][slot], format!("slots[{slot}].{key}"))
        } else {
            (masks, key.to_owned())
        };
        let Some(array) = object.get(key) else {
            return Err(JsonError::NoMasks { key: path, dimensions });
        };
        flatten(field.modulus(), &format!("masks.{path}"), &dimensions, array, &mut elements)?;
    }

    // The masks take turns, in runs of everything past that axis.
    let run_len = part.dimensions[axis..].iter().product();
    let mut by_mask = vec![Vec::new(); part.mask_count()];
    for (index, run) in elements.chunks(run_len).enumerate() {
        by_mask[index % part.mask_count()].extend_from_slice(run);
    }
    Ok(by_mask)
}
