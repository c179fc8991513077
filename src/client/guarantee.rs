//! How many colluding servers learn nothing. Queries, audits and worked examples all ask here.

use super::Options;
use crate::library::{Entry, Library, names};
use crate::reed_solomon::Side;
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

/// A way in which the matrix that is shared differs from pick to pick, and so would tell the pick
/// to whoever could read it. The paper's Theorem 1 assumes that there is none.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Dependence {
    #[error("the matrix is padded to suit the picked one")]
    Padding,
    #[error("the matrix is balanced to suit the picked one")]
    Balance,
    #[error("the matrix's columns are ordered to suit the picked one")]
    Order,
}

impl Dependence {
    /// Why the pick is no better hidden than the left factor, where `levels` say that it is. The
    /// answer depends on the library alone, so acting on it shows nothing.
    pub fn find(
        library: &Library,
        problem: Problem,
        [secrecy, privacy]: [usize; 2],
    ) -> Option<Self> {
        let differ = |same: &dyn Fn(&Entry, &Entry) -> bool| {
            library.matrices.windows(2).any(|pair| !same(&pair[0], &pair[1]))
        };
        if problem != Problem::Own || privacy <= secrecy {
            None
        } else if differ(&|a, b| a.rows == b.rows) {
            Some(Self::Padding)
        } else if differ(&|a, b| a.scaling.balance == b.scaling.balance) {
            Some(Self::Balance)
        } else if differ(&|a, b| {
            names::names(&a.labels, Side::Right) == names::names(&b.labels, Side::Right)
        }) {
            Some(Self::Order)
        } else {
            None
        }
    }
}

impl Guarantee {
    /// What a query of this spec hides, given random masks.
    pub(crate) fn new(spec: &QuerySpec, library: &Library) -> Self {
        let levels @ [secrecy, privacy] = spec.levels();
        let dependence = Dependence::find(library, spec.scheme.setting.problem, levels);
        Self { secrecy, privacy: if dependence.is_some() { secrecy } else { privacy } }
    }
}

impl Options {
    /// Hides the client's own matrix as well as the pick, where it would give the pick away, and
    /// says why it would.
    pub(crate) fn protect_pick(
        &mut self,
        library: &Library,
        problem: Problem,
    ) -> Option<Dependence> {
        let dependence = Dependence::find(library, problem, [self.secrecy, self.privacy])?;
        self.secrecy = self.privacy;
        Some(dependence)
    }
}
