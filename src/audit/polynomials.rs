//! Queries: whether their values lie on polynomials of the declared form, and what they reveal.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::{Exposure, Fault, Group, Mask, NextStep, Note, Passed, Report, Samples, Unchecked};
use crate::display::counted;
use crate::kernel::{Kernel, pieces};
use crate::reed_solomon::Solution;
use crate::strategy::{Part, Role, Secret};

const STRIPE: usize = 1 << 12;

/// The polynomials of a part that have the same exponents: a share, or one column of selectors.
pub struct Family<'a> {
    pub kernel: Kernel,
    /// The masks' coefficients come first, then the secret's.
    pub solution: &'a Solution,
    /// Each server's values.
    pub values: Vec<Cow<'a, [u64]>>,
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

    /// The elements at which the servers' values lie on no such polynomial.
    pub fn inconsistent_elements(&self) -> Vec<usize> {
        let mut is_inconsistent = vec![false; self.values[0].len()];
        for weights in &self.solution.checks {
            self.non_zero(weights, |index, _| is_inconsistent[index] = true);
        }
        (0..is_inconsistent.len()).filter(|&index| is_inconsistent[index]).collect()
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

/// What the values of a query's files show.
pub struct Examination {
    /// For each part.
    evidence: Vec<Evidence>,
    masks: Vec<Mask>,
}

impl Examination {
    pub fn new(group: &Group) -> Self {
        let spec = &group.header().spec;
        let mut masks = Vec::new();
        let mut all_evidence = Vec::new();
        for (index, part) in spec.parts().iter().enumerate() {
            let values = group.values_of_part(index);
            let mut evidence = Evidence::default();
            for round in 0..spec.scheme.rounds() {
                examine(group, part, round, &values, &mut evidence, &mut masks);
            }
            all_evidence.push(evidence);
        }
        Self { evidence: all_evidence, masks }
    }

    pub fn is_faulty(&self) -> bool {
        self.evidence.iter().any(|evidence| evidence.is_faulty)
    }

    /// Whether a change to one of the files would have shown, and none did.
    pub fn confirms(&self) -> bool {
        self.evidence.iter().all(|evidence| !evidence.is_faulty && !evidence.is_untested)
    }

    pub fn tell(self, group: &Group, samples: &mut Samples, report: &mut Report) {
        for (part, evidence) in group.header().spec.parts().iter().zip(&self.evidence) {
            tell(group, part, evidence, report);
        }
        samples.add(group, group.field(), self.masks);
    }
}

/// Adds the findings on one part.
fn tell(group: &Group, part: &Part, evidence: &Evidence, report: &mut Report) {
    let name = format!("{}, `{}`", group.name, part.role.key());
    let count = group.members.len();
    let is_share = part.role.is_share();
    let unknowns = part.mask_count() + if is_share { part.secret.len() } else { 1 };

    let mut check = report.check("polynomials").about(&name).blaming(group.files());
    if evidence.is_faulty {
        let detail = "the values do not lie on polynomials of the declared form";
        check.add(Fault, detail).next_step = Some(NextStep::QueryAgain);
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
    if count < needed {
        format!("it takes at least {needed} queries to determine {what}, not {count}")
    } else {
        // With gaps between the exponents, enough points may still give too few equations.
        format!(
            "the points of these {count} queries do not determine {what}; give another server's query"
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
    let solutions = solutions(group, part, round);
    // Under these weights the masks cancel, and only the picked matrix's share or selectors are left.
    let unmasking = solve(group, part, round, &[]).checks;
    let is_solved =
        solutions.iter().flat_map(|solution| &solution.coefficients).all(Option::is_some);
    let lacks_checks = solutions.iter().any(|solution| solution.checks.is_empty());
    evidence.leaks |= !unmasking.is_empty();
    evidence.is_unsolved |= !is_solved;

    for instance in (round..part.instances).step_by(spec.scheme.rounds()) {
        let families = families(Kernel::new(field), &solutions, values, part, instance);
        let slot = spec.first_slot(part, instance);
        let is_single = if part.role == Role::LeftSelectors {
            picks_one(part, &families, &unmasking, Some(1))
        } else if slot / spec.scheme.rounds() < group.single_selections {
            picks_one(part, &families, &unmasking, group.multiple)
        } else {
            None
        };
        let is_consistent = families.iter().all(|family| family.inconsistent_elements().is_empty());
        evidence.is_faulty |= is_single == Some(false) || !is_consistent;
        evidence.is_untested |= is_single.is_none() && lacks_checks;
        if is_solved {
            masks.extend(sample_masks(group, part, slot, &families));
        }
    }
}

/// What the points say of a polynomial that has the part's masks, and these exponents beside them.
fn solve(group: &Group, part: &Part, round: usize, secret: &[i64]) -> Solution {
    let field = group.field();
    let anchor = group.header().anchors.get(round).copied().unwrap_or(0);
    let points: Vec<u64> = group.headers().map(|header| field.sub(header.point, anchor)).collect();
    let exponents: Vec<i64> = part.masks.clone().chain(secret.iter().copied()).collect();
    Solution::new(field, &points, &exponents)
}

/// One for each family: for a share, or else for each column of selectors.
pub fn solutions(group: &Group, part: &Part, round: usize) -> Vec<Solution> {
    let secrets_each = if part.role.is_share() { part.secret.len() } else { 1 };
    part.secret.chunks(secrets_each).map(|secret| solve(group, part, round, secret)).collect()
}

/// Deals each server's values of one instance of a part out to the families, in turn.
pub fn families<'a>(
    kernel: Kernel,
    solutions: &'a [Solution],
    values_of_part: &[&'a [u64]],
    part: &Part,
    instance: usize,
) -> Vec<Family<'a>> {
    let of_instance = |all: &&'a [u64]| &all[instance * part.len()..][..part.len()];
    let values: Vec<&[u64]> = values_of_part.iter().map(of_instance).collect();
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
    let detail = format!("{files}: {verdict} {secret}{unless}");
    group.check(report, "exposure").add(Note, detail);
}
