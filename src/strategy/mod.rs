//! The ways to ask servers for a product: one file each, and the rules that each must state.
//!
//! To add a strategy, write a file that implements [`Rules`], and add a line to `strategies!`
//! below. It also needs a name in a new format version. No other module asks which strategy it
//! has: they work from the [`Part`]s of a query.

pub mod asymptotic;
mod compact;
pub mod cost;
mod degrees;
pub mod earlier;
mod lean;
mod lookup;
mod scheme;
mod spec;
#[cfg(test)]
pub mod tests;
mod wide;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use degrees::Degrees;
pub use scheme::{Problem, Scheme, SchemeError, Setting};
pub use spec::{Part, QuerySpec, Role, Secret, Shape, Slots};

use crate::field::Field;
use asymptotic::{PaperCost, PaperTerms};

/// Makes the enum, the list and the dispatch from one table, so that none can miss a strategy.
macro_rules! strategies {
    ($($(#[$attribute:meta])* $variant:ident = $name:literal in $file:ident,)*) => {
        /// How the servers are asked for a product.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Strategy {
            $($(#[$attribute])* #[serde(rename = $name)] $variant,)*
        }

        impl Strategy {
            /// Every strategy, with the default first.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in files and on the command line.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub(crate) fn rules(self) -> &'static dyn Rules {
                match self { $(Self::$variant => &$file::$variant,)* }
            }
        }
    };
}

strategies! {
    /// The paper's strategy, for a client's own matrix or a stored one.
    #[default]
    Compact = "compact" in compact,
    /// Needs fewer servers, but sends a share for every library matrix.
    Wide = "wide" in wide,
    /// Retrieves a product of two stored matrices from tables that the servers made beforehand.
    Lookup = "lookup" in lookup,
    /// Needs the fewest servers, and can fetch; but each server does about K times as much.
    Lean = "lean" in lean,
}

impl Strategy {
    /// One line on when to choose it.
    pub fn summary(self) -> &'static str {
        self.rules().summary()
    }

    /// Whether it can work with this kind of left factor.
    pub fn supports(self, problem: Problem) -> bool {
        self.rules().supports(problem)
    }

    /// Those that can solve a problem, with its default first.
    pub(crate) fn supporting(problem: Problem) -> impl Iterator<Item = Self> {
        Self::ALL.iter().copied().filter(move |strategy| strategy.supports(problem))
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// All that differs between strategies. No method has a default, so a new strategy does not
/// compile until it has answered each question for itself.
pub trait Rules {
    /// One line on when to choose it.
    fn summary(&self) -> &'static str;

    /// Whether it can work with this kind of left factor.
    fn supports(&self, problem: Problem) -> bool;

    /// Whether a plan lists it without being asked to.
    fn is_planned_by_default(&self) -> bool;

    /// Refuses a split or exponents with which the product would not decode.
    fn check(&self, scheme: &Scheme) -> Result<(), SchemeError>;

    /// The exponents to use when none are given, if the strategy has a choice of them.
    fn best_degrees(&self, setting: Setting, split: [usize; 2]) -> Option<Degrees>;

    /// J: the anchors at which it reads the stored polynomials, in one slot each. A strategy that
    /// reads coefficients has none, and one slot.
    fn anchor_count(&self, setting: Setting) -> usize;

    /// For each anchor, the weights with which the bands of the client's matrix are added up to be
    /// shared in its slot. Without any, the matrix is shared as it is.
    fn mixing_weights(
        &self,
        setting: Setting,
        field: Field,
        anchors: &[u64],
    ) -> Option<Vec<Vec<u64>>>;

    /// The polynomials of one slot, in the order of a query's elements. They say what a server
    /// computes, and their masks say how many servers stay blind: see [`QuerySpec::levels`].
    fn parts(&self, spec: &QuerySpec) -> Vec<Part>;

    /// The number of responses that determine the product: P.
    fn threshold(&self, scheme: &Scheme) -> usize;

    /// Honest responses lie on a polynomial of degree below P, once each is multiplied by this
    /// power of its server's point.
    fn lift(&self, scheme: &Scheme) -> usize;

    /// For each block of the product, row by row, the weights of the responses from P `points`: for
    /// the first anchor's slot, then the second's, and so on.
    fn decoding_weights(
        &self,
        scheme: &Scheme,
        field: Field,
        points: &[u64],
        anchors: &[u64],
    ) -> Vec<Vec<u64>>;

    /// Storage, and for one slot the upload and one server's work, by the paper's formulas.
    fn paper_cost(&self, terms: &PaperTerms) -> PaperCost;

    /// How a worked example presents the strategy.
    fn walkthrough(&self, scheme: &Scheme) -> Walkthrough;
}

/// The consecutive exponents that one band, or the mask, takes up in a polynomial.
#[derive(Clone, Copy)]
pub struct ExponentRun {
    /// The band, from 0, or `None` for the mask.
    pub band: Option<usize>,
    pub first: usize,
    pub last: usize,
}

impl ExponentRun {
    fn of_band(band: usize, first: usize, len: usize) -> Self {
        Self { band: Some(band), first, last: first + len - 1 }
    }

    fn of_mask(first: usize, len: usize) -> Self {
        Self { band: None, first, last: first + len - 1 }
    }
}

/// A response as the product of two polynomials, for someone who follows it by hand.
pub struct Walkthrough {
    /// The exponents of the left and of the right polynomial.
    pub runs: [Vec<ExponentRun>; 2],
    /// The sums of exponents whose coefficients are the blocks of the product.
    pub wanted: Vec<usize>,
    /// What the two polynomials are.
    pub polynomials: &'static str,
    /// What a server does with its query.
    pub server_work: &'static str,
}
