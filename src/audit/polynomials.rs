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
    solution: Solution,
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

pub fn check(group: &Group, samples: &mut Samples, report: &mut Report) {
    let (spec, kernel) = (&group.header().spec, Kernel::new(group.members[0].1.head.field));
    let points: Vec<u64> = group.members.iter().map(|(header, _)| header.point).collect();
    let queries: Vec<_> =
        group.members.iter().map(|(_, frame)| spec.cut(frame.elements())).collect();
    let mut masks = Vec::new();
    for (index, part) in spec.parts().iter().enumerate() {
        let is_share = part.role.is_share();
        let secrets: Vec<&[i64]> =
            part.secret.chunks(if is_share { part.secret.len() } else { 1 }).collect();
        let family = |(column, secret): (usize, &&[i64])| {
            let exponents: Vec<i64> = part.masks.clone().chain(secret.iter().copied()).collect();
            let values = queries.iter().map(|query| match secrets.len() {
                1 => Cow::Borrowed(query[index].1),
                columns => query[index].1[column..].iter().step_by(columns).copied().collect(),
            });
            let solution = Solution::new(kernel.field, &points, &exponents);
            Family { kernel, solution, values: values.collect() }
        };
        let families: Vec<Family> = secrets.iter().enumerate().map(family).collect();
        let name = format!("{}, `{}`", group.name, part.role.key());
        // With gaps between the exponents, enough points may still give too few equations.
        let lack = |needed: usize, what: &str| match counted(points.len(), "query") {
            at_hand if points.len() < needed => {
                format!("with {at_hand} at hand; it takes at least {needed} to determine {what}")
            }
            at_hand => format!(
                "the points of these {at_hand} do not determine {what}; give another server's query"
            ),
        };
        let unknowns = part.mask_count() + secrets[0].len();

        // Where the masks cancel, only the picked matrix's share or selectors are left.
        let free =
            Solution::new(kernel.field, &points, &part.masks.clone().collect::<Vec<_>>()).checks;
        let multiple = if part.role == Role::LeftSelectors { Some(1) } else { group.multiple };
        let single = picks_one(part, &families, &free, multiple);
        let mut check = report.check("polynomials").about(&name).blaming(group.files());
        if !families.iter().all(Family::is_consistent) || single == Some(false) {
            check.add(Fault, "the values do not lie on polynomials of the declared form");
        } else if single.is_some() || families.iter().all(|it| !it.solution.checks.is_empty()) {
            check.add(Passed, "the values lie on polynomials of the declared form");
        } else {
            check.add(Unchecked, lack(unknowns + usize::from(is_share), "the form"));
        }

        let solved = |family: &Family| family.solution.coefficients.iter().all(Option::is_some);
        let whole = families.iter().all(solved);
        tell_exposure(group, part, !free.is_empty(), whole, report);
        if !whole {
            report.check("masks").about(&name).add(Unchecked, lack(unknowns, "the masks"));
            continue;
        }
        for mask in 0..part.mask_count() {
            let element = |at: usize| {
                let family = &families[at % families.len()];
                let values: Vec<u64> =
                    family.values.iter().map(|values| values[at / families.len()]).collect();
                let weights = family.solution.coefficients[mask].as_deref().unwrap_or_default();
                kernel.field.dot(weights, &values)
            };
            masks.push(Mask::sample(format!("mask {} of {name}", mask + 1), part, element));
        }
    }
    samples.add(group, kernel.field, masks);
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
