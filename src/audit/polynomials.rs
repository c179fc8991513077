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
            let non_zero = range.zip(&stripe).filter(|(_, value)| **value != 0);
            non_zero.for_each(|(index, &value)| found(index, value));
        }
    }

    fn is_consistent(&self) -> bool {
        let (mut consistent, checks) = (true, &self.solution.checks);
        checks.iter().for_each(|weights| self.non_zero(weights, |_, _| consistent = false));
        consistent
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
    let (spec, count, mut masks) = (&group.header().spec, group.members.len(), Vec::new());
    let queries: Vec<_> =
        group.members.iter().map(|(_, frame)| spec.cut(frame.elements())).collect();
    for (index, part) in spec.parts().iter().enumerate() {
        let (name, mut evidence) =
            (format!("{}, `{}`", group.name, part.role.key()), Evidence::default());
        let values = Vec::from_iter(queries.iter().map(|query| query[index].1));
        for round in 0..spec.scheme.rounds() {
            examine(group, part, round, &values, &mut evidence, &mut masks);
        }
        // With gaps between the exponents, enough points may still give too few equations.
        let lack = |needed: usize, what: &str| match counted(count, "query") {
            at_hand if count < needed => {
                format!("with {at_hand} at hand; it takes at least {needed} to determine {what}")
            }
            at_hand => format!(
                "the points of these {at_hand} do not determine {what}; give another server's query"
            ),
        };
        let is_share = part.role.is_share();
        let unknowns = part.mask_count() + if is_share { part.secret.len() } else { 1 };
        let mut check = report.check("polynomials").about(&name).blaming(group.files());
        if evidence.is_faulty {
            check.add(Fault, "the values do not lie on polynomials of the declared form");
        } else if evidence.is_untested {
            check.add(
                Unchecked,
                lack(unknowns + usize::from(is_share || count >= unknowns), "the form"),
            );
        } else {
            check.add(Passed, "the values lie on polynomials of the declared form");
        }
        tell_exposure(group, part, evidence.leaks, !evidence.is_unsolved, report);
        if evidence.is_unsolved {
            report.check("masks").about(&name).add(Unchecked, lack(unknowns, "the masks"));
        }
    }
    samples.add(group, group.members[0].1.head.field, masks);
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
    let (header, kernel) = (group.header(), Kernel::new(group.members[0].1.head.field));
    let (spec, anchor) = (&header.spec, header.anchors.get(round).copied().unwrap_or(0));
    let points =
        Vec::from_iter(group.members.iter().map(|(it, _)| kernel.field.sub(it.point, anchor)));
    let solve = |secret: &[i64]| {
        Solution::new(
            kernel.field,
            &points,
            &Vec::from_iter(part.masks.clone().chain(secret.iter().copied())),
        )
    };
    let width = if part.role.is_share() { part.secret.len() } else { 1 };
    let solutions = Vec::from_iter(part.secret.chunks(width).map(solve));
    // Where the masks cancel, only the picked matrix's share or selectors are left.
    let free = solve(&[]).checks;
    let is_solved = solutions.iter().all(|it| it.coefficients.iter().all(Option::is_some));
    evidence.leaks |= !free.is_empty();
    evidence.is_unsolved |= !is_solved;

    for instance in (round..part.instances).step_by(spec.scheme.rounds()) {
        let family = |(column, solution)| {
            let own = values.iter().map(|all| &all[instance * part.len()..][..part.len()]);
            let own = own.map(|all| match solutions.len() {
                1 => Cow::Borrowed(all),
                columns => all.iter().skip(column).step_by(columns).copied().collect(),
            });
            Family { kernel, solution, values: own.collect() }
        };
        let (families, slot) = (
            Vec::from_iter(solutions.iter().enumerate().map(family)),
            spec.first_slot(part, instance),
        );
        let single = match part.role {
            Role::LeftSelectors => picks_one(part, &families, &free, Some(1)),
            _ if slot / spec.scheme.rounds() >= group.single_selections => None,
            _ => picks_one(part, &families, &free, group.multiple),
        };
        evidence.is_faulty |= !families.iter().all(Family::is_consistent) || single == Some(false);
        evidence.is_untested |= single.is_none() && solutions.iter().any(|it| it.checks.is_empty());
        for mask in (0..part.mask_count()).filter(|_| is_solved) {
            let element = |at: usize| {
                let family = &families[at % families.len()];
                let values: Vec<u64> =
                    family.values.iter().map(|values| values[at / families.len()]).collect();
                let weights = family.solution.coefficients[mask].as_deref().unwrap_or_default();
                kernel.field.dot(weights, &values)
            };
            let place =
                if spec.has_slots() { format!(" in slot {}", slot + 1) } else { String::new() };
            let name = format!("mask {} of {}, `{}`{place}", mask + 1, group.name, part.role.key());
            masks.push(Mask::sample(name, part, element));
        }
    }
}

/// Whether the part singles out one library matrix, with this `multiple` or else any,
/// where the values can tell.
fn picks_one(
    part: &Part,
    families: &[Family],
    free: &[Vec<u64>],
    multiple: Option<u64>,
) -> Option<bool> {
    let mut picks = BTreeSet::new();
    match part.role {
        Role::Share => return None,
        Role::Shares => {
            let share = part.len() / part.dimensions[0];
            free.iter().for_each(|weights| {
                families[0].non_zero(weights, |index, _| picks.extend([(index / share, 1)]))
            });
            // Only a pick can be ruled out so; the shape of the one share left needs more queries.
            return (picks.len() > 1).then_some(false);
        }
        Role::Selectors | Role::LeftSelectors | Role::PairSelectors => {}
    }
    for family in families {
        let mut entries = Vec::new();
        family.non_zero(family.solution.coefficients.last()?.as_ref()?, |index, value| {
            entries.push((index, value))
        });
        match entries[..] {
            [] => picks.insert((0, 0)),
            [only] => picks.insert(only),
            _ => return Some(false),
        };
    }
    Some(picks.len() == 1 && picks.iter().all(|&(_, found)| multiple.is_none_or(|it| it == found)))
}

fn tell_exposure(group: &Group, part: &Part, leaks: bool, whole: bool, report: &mut Report) {
    let (secrets, mut partly) = (part.role.secrets(), false);
    for &secret in secrets.iter().filter(|_| leaks) {
        // A pick shows as soon as the masks cancel; a matrix only as far as it is solved for.
        partly |= secret == Secret::Matrix && !whole;
        let all = secret != Secret::Matrix || whole;
        report.reveals.raise(secret, if all { Exposure::All } else { Exposure::Part });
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
