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
        let of_part = |part: &Part| self.secrets(field, part.mask_count(), part.total_len());
        Ok(match self {
            Self::Fresh => Masks::Drawn(Seed::fresh()?),
            Self::Source(_) => {
                Masks::Given(spec.parts().iter().map(of_part).collect::<Result<_>>()?)
            }
            &Self::InsecureSeed(number) => Masks::Drawn(Seed::insecure(number)),
            Self::Json(json) => Masks::Given(from_json(json, field, spec)?),
            Self::Given(masks, _) => Masks::Given(masks.clone()),
        })
    }

    /// `count` new lists of `len` uniform elements each.
    pub(super) fn secrets(&self, field: Field, count: usize, len: usize) -> Result<Vec<Vec<u64>>> {
        let list = |index: usize| -> Result<Vec<u64>> {
            let mut elements = Vec::new();
            elements.try_reserve_exact(len).map_err(|_| OutOfMemory(8 * len as u128))?;
            elements.resize(len, 0);
            match self {
                Self::Source(source) => {
                    let mut source = source.lock().unwrap_or_else(PoisonError::into_inner);
                    read_elements(&mut *source, field, &mut elements)?
                }
                Self::Given(_, secrets) => elements.copy_from_slice(&secrets[index]),
                _ => Seed::fresh()?.stream(0).fill(field, &mut elements),
            }
            Ok(elements)
        };
        (0..count).map(list).collect()
    }
}

/// Reads a `masks` object, or a case file that has one.
pub fn from_json(bytes: &[u8], field: Field, spec: &QuerySpec) -> Result<GivenMasks, JsonError> {
    let value: Value =
        serde_json::from_slice(bytes).map_err(|error| JsonError::NotMasks(error.to_string()))?;
    from_value(value.get("masks").unwrap_or(&value), field, spec)
}

pub fn from_value(masks: &Value, field: Field, spec: &QuerySpec) -> Result<GivenMasks, JsonError> {
    let of_part = |part: &Part| {
        // Where the file puts the mask's index t among the part's own indices.
        let axis = match part.role {
            Role::Share => 0,
            Role::Shares => 1,
            Role::Selectors | Role::LeftSelectors | Role::PairSelectors => 2,
        };
        let (key, mut dimensions, mut elements) =
            (part.role.key(), part.dimensions.clone(), Vec::new());
        dimensions.insert(axis, part.mask_count());
        for slot in (0..part.instances).map(|instance| spec.first_slot(part, instance)) {
            let (object, path) = match spec.has_slots() {
                true => (&masks["slots"][slot], format!("slots[{slot}].{key}")),
                false => (masks, key.to_owned()),
            };
            let lacking =
                || JsonError::NoMasks { key: path.clone(), dimensions: dimensions.clone() };
            flatten(
                field,
                &format!("masks.{path}"),
                &dimensions,
                object.get(key).ok_or_else(lacking)?,
                &mut elements,
            )?;
        }
        let runs = elements.chunks(part.dimensions[axis..].iter().product());
        let mask = |index: usize| {
            runs.clone().skip(index).step_by(part.mask_count()).flatten().copied().collect()
        };
        Ok((0..part.mask_count()).map(mask).collect())
    };
    spec.parts().iter().map(of_part).collect()
}
