//! How many colluding servers learn nothing. Queries, audits and worked examples all ask here.

use std::collections::BTreeSet;

use super::Options;
use crate::library::{Entry, Library};
use crate::quantize::{Dequantizer, Scaling};
use crate::strategy::{Problem, QuerySpec};

/// The largest coalitions of servers that learn nothing from a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Guarantee {
    /// Any so many learn nothing of the left factor, but for the number of its rows.
    pub secrecy: usize,
    /// Any so many learn nothing of the pick.
    pub privacy: usize,
}

/// A price that a query pays because its two collusion levels differ. With `higher_level` for both,
/// it would not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the variants' docs name their fields")]
pub enum Caveat {
    /// The left factor's numbers are too large for some other picks. So each secret tells something
    /// of the other, and the lower level holds for both.
    RulesOutPicks { higher_level: usize },
    /// The left factor is scaled for the library's largest integers, which costs smaller ones,
    /// such as `matrix`, their accuracy.
    CostsAccuracy { higher_level: usize, matrix: String },
}

/// A way in which one secret tells something of the other, so that the lower of the two collusion
/// levels holds for both. The paper's Theorems 1 and 3 assume that there is none.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Dependence {
    #[error("the matrix is padded to suit the picked one")]
    Padding,
    #[error("the matrix is balanced to suit the picked one")]
    Balance,
    #[error("the matrix's columns are ordered to suit the picked one")]
    Order,
    #[error("a left factor's width fits only some picks")]
    Width,
    #[error("a left factor's column names fit only some picks")]
    Names,
    #[error("a left factor's numbers may be too large for some picks")]
    Range,
}

impl Dependence {
    /// Why the higher of two `levels` does not hold. The answer depends on the libraries alone, so
    /// acting on it shows nothing. Without the left-hand library of a stored factor, it may miss.
    pub(crate) fn find(
        right: &Library,
        problem: Problem,
        left: Option<&Library>,
        [secrecy, privacy]: [usize; 2],
    ) -> Option<Self> {
        if secrecy == privacy {
            None
        } else if problem == Problem::Own && secrecy < privacy {
            Self::in_the_share(right)
        } else {
            Self::in_what_fits(right, problem, left)
        }
    }

    /// Whoever can read the share of a client's matrix sees how it was fitted to the pick.
    fn in_the_share(right: &Library) -> Option<Self> {
        if widths_differ(right) {
            Some(Self::Padding)
        } else if differ(right, |entry| &entry.scaling.balance) {
            Some(Self::Balance)
        } else if differ(right, |entry| &entry.labels.rows) {
            Some(Self::Order)
        } else {
            None
        }
    }

    /// Whoever knows one factor can rule out whatever does not fit it.
    fn in_what_fits(right: &Library, problem: Problem, left: Option<&Library>) -> Option<Self> {
        let in_either = |test: fn(&Library) -> bool| test(right) || left.is_some_and(test);
        // By position, two stored matrices meet only if their places were reordered alike.
        let order_matters = problem == Problem::Stored && in_either(orders_differ);
        if in_either(widths_differ) {
            Some(Self::Width)
        } else if in_either(names_differ) || order_matters {
            Some(Self::Names)
        } else if left.is_some_and(|left| may_overflow(left, right)) {
            Some(Self::Range)
        } else {
            None
        }
    }
}

/// Whether the matrices of a library differ in something.
fn differ<'a, T: PartialEq>(library: &'a Library, key: impl Fn(&'a Entry) -> T) -> bool {
    library.matrices.windows(2).any(|pair| key(&pair[0]) != key(&pair[1]))
}

fn widths_differ(library: &Library) -> bool {
    differ(library, |entry| library.inner((entry.rows, entry.cols)))
}

/// Labels that only count up matter too: they are matched by name to others of their kind.
fn names_differ(library: &Library) -> bool {
    differ(library, |entry| {
        let names = entry.labels.inner(library.side)?;
        Some(names.iter().collect::<BTreeSet<_>>())
    })
}

fn orders_differ(library: &Library) -> bool {
    differ(library, |entry| &entry.order)
}

/// Whether the product of some two matrices may be too large for the field.
fn may_overflow(left: &Library, right: &Library) -> bool {
    let worst =
        |library: &Library| Scaling::worst(library.matrices.iter().map(|entry| &entry.scaling));
    let scalings = [&worst(left), &worst(right)];
    Dequantizer::new(right.quantizer(), left.numbers, (1, 1), scalings).is_err()
}

impl Guarantee {
    /// What a query of this spec hides, given random masks. `fits_every_pick` says whether the left
    /// factor's numbers would have been accepted with any pick.
    pub(crate) fn new(
        spec: &QuerySpec,
        right: &Library,
        left: Option<&Library>,
        fits_every_pick: bool,
    ) -> Self {
        let [secrecy, privacy] = spec.levels();
        let problem = spec.scheme.setting.problem;
        let dependence = Dependence::find(right, problem, left, [secrecy, privacy]);
        if dependence.is_none() && fits_every_pick {
            return Self { secrecy, privacy };
        }
        let lower = secrecy.min(privacy);
        Self { secrecy: lower, privacy: lower }
    }
}

impl Options {
    /// Raises the lower collusion level to the higher where one secret would tell the other, and
    /// says why it would. Every request does this by itself; call it to learn of it beforehand.
    pub fn even_out_levels(
        &mut self,
        right: &Library,
        problem: Problem,
        left: Option<&Library>,
    ) -> Option<Dependence> {
        let dependence = Dependence::find(right, problem, left, [self.secrecy, self.privacy])?;
        *self = self.collude(self.secrecy.max(self.privacy));
        Some(dependence)
    }
}
