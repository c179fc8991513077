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

/// A way in which one secret tells something of the other, so that the lower of the two collusion
/// levels holds for both. The paper's Theorems 1 and 3 assume that there is none.
#[derive(Clone, Copy, Debug, thiserror::Error)]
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

/// Whether the matrices of a library differ in something.
fn differ<'a, T: PartialEq>(library: &'a Library, key: impl Fn(&'a Entry) -> T) -> bool {
    library.matrices.windows(2).any(|pair| key(&pair[0]) != key(&pair[1]))
}

impl Dependence {
    /// Why the higher of two `levels` does not hold. The answer depends on the libraries alone, so
    /// acting on it shows nothing. Without the left-hand library of a stored factor, it may miss.
    pub fn find(
        right: &Library,
        problem: Problem,
        left: Option<&Library>,
        [secrecy, privacy]: [usize; 2],
    ) -> Option<Self> {
        if secrecy == privacy {
            return None;
        }
        let either = |test: &dyn Fn(&Library) -> bool| left.into_iter().chain([right]).any(test);
        let widths_differ = either(&|it| differ(it, |entry| it.inner((entry.rows, entry.cols))));
        // Labels that only count up matter too: they are matched by name to others of their kind.
        let names_differ =
            either(&|it| differ(it, |entry| entry.labels.inner(it.side).map(BTreeSet::from_iter)));
        // By position, two stored matrices meet only if their places were reordered alike.
        let orders_differ =
            problem == Problem::Stored && either(&|it| differ(it, |entry| &entry.order));
        let may_overflow = |left: &Library| {
            let [a, b] =
                [left, right].map(|it| Scaling::worst(it.matrices.iter().map(|it| &it.scaling)));
            Dequantizer::new(right.quantizer(), left.numbers, (1, 1), [&a, &b]).is_err()
        };
        let reasons: &[(bool, Self)] = match problem {
            // Whoever can read the share sees how the matrix was fitted to the pick.
            Problem::Own if secrecy < privacy => &[
                (widths_differ, Self::Padding),
                (differ(right, |entry| &entry.scaling.balance), Self::Balance),
                (differ(right, |entry| &entry.labels.rows), Self::Order),
            ],
            _ => &[
                (widths_differ, Self::Width),
                (names_differ || orders_differ, Self::Names),
                (left.is_some_and(may_overflow), Self::Range),
            ],
        };
        reasons.iter().find(|(holds, _)| *holds).map(|&(_, reason)| reason)
    }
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
        let levels @ [secrecy, privacy] = spec.levels();
        let dependence = Dependence::find(right, spec.scheme.setting.problem, left, levels);
        match dependence.is_none() && fits_every_pick {
            true => Self { secrecy, privacy },
            false => Self { secrecy: secrecy.min(privacy), privacy: secrecy.min(privacy) },
        }
    }
}

impl Options {
    /// Raises the lower collusion level to the higher where one secret would tell the other, and
    /// says why it would.
    pub(crate) fn even_out_levels(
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
