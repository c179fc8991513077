//! Masks that a person wrote down, in the layout of a case file.

use serde_json::Value;

use super::GivenMasks;
use crate::field::Field;
use crate::strategy::{Part, QuerySpec, Role};
use crate::wire::json::{JsonError, flatten};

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
        let lacking = || JsonError::NoMasks { key, dimensions: dimensions.clone() };
        let given = masks.get(key).ok_or_else(lacking)?;
        flatten(field, &format!("masks.{key}"), &dimensions, given, &mut elements)?;
        let runs = elements.chunks(part.dimensions[axis..].iter().product());
        let mask = |index: usize| {
            runs.clone().skip(index).step_by(part.mask_count()).flatten().copied().collect()
        };
        Ok((0..part.mask_count()).map(mask).collect())
    };
    spec.parts().iter().map(of_part).collect()
}
