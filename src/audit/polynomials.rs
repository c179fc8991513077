//! Queries: whether their values lie on polynomials of the declared form, and what they reveal.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::{Exposure, Fault, Group, Mask, Note, Passed, Report, Samples, Unchecked};
use crate::display::counted;
use crate::kernel::{Kernel, pieces};
use crate::reed_solomon::Solution;
use crate::strategy::{Part, Role, Secret};

const STRIPE: usize = 1 << 12;

/// The polynomials of a part that have the same exponents: a share, or one column of selectors.
struct Family<'a> {
    kernel: Kernel,
    /// The masks' coefficients come first, then the secret's.
    solution: &'a Solution,
    /// Each server's values.
    values: Vec<Cow<'a, [u64]>>,
}

impl Family<'_> {
    /// Calls `found` with the index and value of each non-zero element of a combination.
    fn non_zero(&self, weights: &[u64], mut found: impl FnMut(usize, u64)) {
        let mut stripe = vec![0; STRIPE];
        for range in pieces(self.values[0].len(), STRIPE) {
            let inputs: Vec<&[u64]> =
                self.values.iter().map(|values| &values[range.clone()]).collect();
            self.kernel.combine(weights, &inputs, &mut stripe[..range.len()]);
            for (index, &value) in range.zip(&stripe) {
                if value != 0 {
                    found(index, value);
                }
            }
        }
    }

    fn is_consistent(&self) -> bool {
        let mut is_consistent = true;
        for weights in &self.solution.checks {
            self.non_zero(weights, |_, _| is_consistent = false);
        }
        is_consistent
    }

    /// One element of the coefficient with this index, which must have been solved for.
    fn coefficient(&self, index: usize, element: usize) -> u64 {
        let values: Vec<u64> = self.values.iter().map(|values| values[element]).collect();
        let weights = self.solution.coefficients[index].as_deref().unwrap_or_default();
        self.kernel.field.dot(weights, &values)
    }
}

/// What the values of all a part's instances show.
#[derive(Default)]
struct Evidence {
    is_faulty: bool,
    /// Whether some instance has too few values to be tested.
    is_untested: bool,
    /// Whether in some instance the masks can be cancelled.
    leaks: bool,
    is_unsolved: bool,
}

pub fn check(group: &Group, samples: &mut Samples, report: &mut Report) {
    let spec = &group.header().spec;
    let queries: Vec<_> =
        group.members.iter().map(|(_, frame)| spec.cut(frame.elements())).collect();
    let mut masks = Vec::new();
    for (index, part) in spec.parts().iter().enumerate() {
        let values: Vec<&[u64]> = queries.iter().map(|query| query[index].1).collect();
        let mut evidence = Evidence::default();
        for round in 0..spec.scheme.rounds() {
            examine(group, part, round, &values, &mut evidence, &mut masks);
        }
        tell(group, part, &evidence, report);
    }
    samples.add(group, group.field(), masks);
}

/// Adds the findings on one part.
fn tell(group: &Group, part: &Part, evidence: &Evidence, report: &mut Report) {
    let name = format!("{}, `{}`", group.name, part.role.key());
    let count = group.members.len();
    let is_share = part.role.is_share();
    let unknowns = part.mask_count() + if is_share { part.secret.len() } else { 1 };

    let mut check = report.check("polynomials").about(&name).blaming(group.files());
    if evidence.is_faulty {
        check.add(Fault, "the values do not lie on polynomials of the declared form");
    } else if evidence.is_untested {
        let needed = unknowns + usize::from(is_share || count >= unknowns);
        check.add(Unchecked, too_few(count, needed, "the form"));
    } else {
        check.add(Passed, "the values lie on polynomials of the declared form");
    }
    tell_exposure(group, part, evidence.leaks, !evidence.is_unsolved, report);
    if evidence.is_unsolved {
        report.check("masks").about(&name).add(Unchecked, too_few(count, unknowns, "the masks"));
    }
}

/// Why `count` queries do not determine something that takes at least `needed`.
fn too_few(count: usize, needed: usize, what: &str) -> String {
    let at_hand = counted(count, "query");
    if count < needed {
        format!("with {at_hand} at hand; it takes at least {needed} to determine {what}")
    } else {
        // With gaps between the exponents, enough points may still give too few equations.
        format!(
            "the points of these {at_hand} do not determine {what}; give another server's query"
        )
    }
}

/// Looks at the instances of a part in one round. `values` has each server's elements of the part.
fn examine(
    group: &Group,
    part: &Part,
    round: usize,
    values: &[&[u64]],
    evidence: &mut Evidence,
    masks: &mut Vec<Mask>,
) {
    let field = group.field();
    let spec = &group.header().spec;
    let anchor = group.header().anchors.get(round).copied().unwrap_or(0);
    let points: Vec<u64> = group.headers().map(|header| field.sub(header.point, anchor)).collect();

    // Solve once for each family: for a share, or else for each column of selectors.
    let solve = |secret: &[i64]| {
        let exponents: Vec<i64> = part.masks.clone().chain(secret.iter().copied()).collect();
        Solution::new(field, &points, &exponents)
    };
    let secrets_each = if part.role.is_share() { part.secret.len() } else { 1 };
    let solutions: Vec<Solution> = part.secret.chunks(secrets_each).map(solve).collect();
    // Under these weights the masks cancel, and only the picked matrix's share or selectors are left.
    let unmasking = solve(&[]).checks;
    let is_solved =
        solutions.iter().flat_map(|solution| &solution.coefficients).all(Option::is_some);
    let lacks_checks = solutions.iter().any(|solution| solution.checks.is_empty());
    evidence.leaks |= !unmasking.is_empty();
    evidence.is_unsolved |= !is_solved;

    for instance in (round..part.instances).step_by(spec.scheme.rounds()) {
        let own: Vec<&[u64]> =
            values.iter().map(|all| &all[instance * part.len()..][..part.len()]).collect();
        let families = families(Kernel::new(field), &solutions, &own);
        let slot = spec.first_slot(part, instance);
        let is_single = if part.role == Role::LeftSelectors {
            picks_one(part, &families, &unmasking, Some(1))
        } else if slot / spec.scheme.rounds() < group.single_selections {
            picks_one(part, &families, &unmasking, group.multiple)
        } else {
            None
        };
        evidence.is_faulty |=
            is_single == Some(false) || !families.iter().all(Family::is_consistent);
        evidence.is_untested |= is_single.is_none() && lacks_checks;
        if is_solved {
            masks.extend(sample_masks(group, part, slot, &families));
        }
    }
}

/// Deals each server's values of one instance out to the families, in turn.
fn families<'a>(
    kernel: Kernel,
    solutions: &'a [Solution],
    values: &[&'a [u64]],
) -> Vec<Family<'a>> {
    let count = solutions.len();
    let mut families = Vec::new();
    for (column, solution) in solutions.iter().enumerate() {
        let of_column = |all: &&'a [u64]| match count {
            1 => Cow::Borrowed(*all),
            _ => all.iter().skip(column).step_by(count).copied().collect(),
        };
        families.push(Family { kernel, solution, values: values.iter().map(of_column).collect() });
    }
    families
}

/// Reads each mask of one instance, which has been solved for.
fn sample_masks(group: &Group, part: &Part, slot: usize, families: &[Family]) -> Vec<Mask> {
    let has_slots = group.header().spec.has_slots();
    let place = if has_slots { format!(" in slot {}", slot + 1) } else { String::new() };
    let sample = |mask: usize| {
        let name = format!("mask {} of {}, `{}`{place}", mask + 1, group.name, part.role.key());
        let element =
            |at: usize| families[at % families.len()].coefficient(mask, at / families.len());
        Mask::sample(name, part, element)
    };
    (0..part.mask_count()).map(sample).collect()
}

/// Whether the part singles out one library matrix, with this `multiple` or else any,
/// where the values can tell.
fn picks_one(
    part: &Part,
    families: &[Family],
    unmasking: &[Vec<u64>],
    multiple: Option<u64>,
) -> Option<bool> {
    match part.role {
        Role::Share => None,
        Role::Shares => {
            let share_len = part.len() / part.dimensions[0];
            let mut picks = BTreeSet::new();
            for weights in unmasking {
                families[0].non_zero(weights, |index, _| _ = picks.insert(index / share_len));
            }
            // Only a pick can be ruled out so; the shape of the one share left needs more queries.
            (picks.len() > 1).then_some(false)
        }
        Role::Selectors | Role::LeftSelectors | Role::PairSelectors => {
            selects_one(families, multiple)
        }
    }
}

/// Whether every column of selectors has its secret in the same row, and with the same value.
fn selects_one(families: &[Family], multiple: Option<u64>) -> Option<bool> {
    let mut selected = BTreeSet::new();
    for family in families {
        let weights = family.solution.coefficients.last()?.as_ref()?;
        let mut entries = Vec::new();
        family.non_zero(weights, |row, value| entries.push((row, value)));
        match entries[..] {
            // The hidden check's multiple may be zero.
            [] => selected.insert((0, 0)),
            [only] => selected.insert(only),
            _ => return Some(false),
        };
    }
    let is_due = |&(_, value): &(usize, u64)| multiple.is_none_or(|due| due == value);
    Some(selected.len() == 1 && selected.iter().all(is_due))
}

fn tell_exposure(group: &Group, part: &Part, leaks: bool, whole: bool, report: &mut Report) {
    let secrets = part.role.secrets();
    // A pick shows as soon as the masks cancel; a matrix only as far as it is solved for.
    let partly = secrets.contains(&Secret::Matrix) && !whole;
    if leaks {
        for &secret in secrets {
            let is_part = secret == Secret::Matrix && partly;
            report.reveals.raise(secret, if is_part { Exposure::Part } else { Exposure::All });
        }
    }
    let secret = match secrets {
        [Secret::Matrix] => "the matrix",
        [Secret::LeftPick] => "the left pick",
        [Secret::Pick] => "the pick",
        [Secret::Matrix, ..] => "the matrix and the pick",
        _ => "both picks",
    };
    let verdict = match (leaks, partly) {
        (false, _) => "not enough to reveal anything of",
        (true, true) => "enough to reveal part of",
        (true, false) => "enough to reveal",
    };
    let files = counted(group.members.len(), "file");
    let unless = if leaks { "" } else { ", unless the masks are known" };
    let detail = format!("with {files} at hand, {verdict} {secret}{unless}");
    group.check(report, "exposure").add(Note, detail);
}
