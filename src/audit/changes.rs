//! Which of a query's files were changed, where the others single them out.
//!
//! The checks on one element's values give zero for sound files. If only one value is wrong, they
//! give its error times that file's weights in the checks.

use std::collections::BTreeMap;

use super::Group;
use super::polynomials::{Family, families, solutions};
use crate::field::Field;
use crate::kernel::Kernel;
use crate::wire::Frame;

/// By its index in the group, each changed file as the others say that it should be. It is `None` if
/// some inconsistency cannot be laid to a single file.
pub fn restored_files(group: &Group) -> Option<BTreeMap<usize, Frame>> {
    let field = group.field();
    let spec = &group.header().spec;
    let rounds = spec.scheme.rounds();
    let mut restored: BTreeMap<usize, Vec<u64>> = BTreeMap::new();
    let mut part_start = 0;
    for (index, part) in spec.parts().iter().enumerate() {
        let values = group.values_of_part(index);
        let by_round: Vec<_> = (0..rounds).map(|round| solutions(group, part, round)).collect();
        for instance in 0..part.instances {
            let solutions = &by_round[instance % rounds];
            let families = families(Kernel::new(field), solutions, &values, part, instance);
            let start = part_start + instance * part.len();
            for (column, family) in families.iter().enumerate() {
                for element in family.inconsistent_elements() {
                    let (member, error) = only_error(family, element)?;
                    let (_, frame) = group.members[member];
                    let all = restored.entry(member).or_insert_with(|| frame.elements().to_vec());
                    let value = &mut all[start + element * families.len() + column];
                    *value = field.sub(*value, error);
                }
            }
        }
        part_start += part.total_len();
    }

    let mut frames = BTreeMap::new();
    for (member, elements) in restored {
        let (_, frame) = group.members[member];
        frames.insert(member, frame.with_elements(&elements).ok()?);
    }
    Some(frames)
}

/// The one file whose value alone can explain an inconsistent element, and how far off it is.
fn only_error(family: &Family, element: usize) -> Option<(usize, u64)> {
    let field = family.kernel.field;
    let checks = &family.solution.checks;
    let values: Vec<u64> = family.values.iter().map(|values| values[element]).collect();
    let syndrome: Vec<u64> = checks.iter().map(|weights| field.dot(weights, &values)).collect();

    let error_of = |member: usize| {
        let mut error = 0;
        for prime in field.parts() {
            let pairs = checks.iter().map(|weights| weights[member]).zip(syndrome.iter().copied());
            let residue = ratio(prime, pairs)?;
            error = field.add(error, field.mul(residue, field.unit_of(prime)));
        }
        Some((member, error))
    };
    let mut suspects = (0..values.len()).filter_map(error_of);
    let first = suspects.next()?;
    suspects.next().is_none().then_some(first)
}

/// The number that takes the first of each pair to the second, modulo a prime.
fn ratio(prime: Field, pairs: impl Iterator<Item = (u64, u64)> + Clone) -> Option<u64> {
    let mut pairs = pairs.map(|(from, to)| (from % prime.modulus(), to % prime.modulus()));
    let (pivot_from, pivot_to) = pairs.clone().find(|&(from, _)| from != 0).unwrap_or((1, 0));
    if !pairs.all(|(from, to)| prime.mul(from, pivot_to) == prime.mul(to, pivot_from)) {
        return None;
    }
    Some(prime.mul(pivot_to, prime.inv(pivot_from)))
}
