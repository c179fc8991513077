//! The protocol, with no input or output: storage, exponents, queries, responses, decoding, costs.

mod compact;
pub mod cost;
mod spec;
#[cfg(test)]
pub mod tests;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use compact::{Degrees, ExponentRun};
pub use spec::{Part, QuerySpec, Role, Shape};

/// The most servers of one library.
pub const MAX_SERVERS: usize = 4096;

/// How the servers are asked for a product.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Strategy {
    /// The paper's strategy: one share and a few selectors a server
    #[default]
    Compact,
    /// Fewer servers, but one share for every library matrix; for your own matrix only
    Wide,
    /// Retrieval from tables made by `precompute`; for two libraries only
    Lookup,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Compact => "compact",
            Self::Wide => "wide",
            Self::Lookup => "lookup",
        })
    }
}

/// Where the left factor comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Problem {
    /// The client's secret matrix (the paper's PSMM).
    Own,
    /// A matrix of a second library (the paper's FPMM).
    Stored,
}

/// What the client wants protected, on storage with `k` bands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Setting {
    pub problem: Problem,
    pub k: usize,
    /// How many servers together learn nothing of the left factor: S, or T_A if it is stored.
    pub secrecy: usize,
    /// How many servers together learn nothing of the pick: T.
    pub privacy: usize,
}

impl Setting {
    /// The level of a strategy that hides both factors behind one mask.
    pub fn joint_level(self) -> usize {
        self.secrecy.max(self.privacy)
    }
}

/// A way to run one query. All of it is public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scheme {
    pub strategy: Strategy,
    pub setting: Setting,
    /// The bands of A's rows and of B's columns: L and M.
    pub split: [usize; 2],
    /// The exponents of `compact`; the other strategies have no choice of them.
    pub degrees: Option<Degrees>,
}

/// Parameters that describe no working scheme.
#[derive(Debug, thiserror::Error)]
pub enum SchemeError {
    #[error(
        "K, the collusion levels and the number of blocks in the split must each be from 1 to \
         {MAX_SERVERS}"
    )]
    OutOfRange,
    #[error(
        "the wide strategy multiplies your own matrix only; give --matrix, or another --strategy"
    )]
    WideNeedsOwnMatrix,
    #[error("the lookup strategy needs two libraries; give --left-library, or another --strategy")]
    LookupNeedsLibraries,
    #[error("the {0} strategy cannot make that split; use --split {1}")]
    Split(Strategy, &'static str),
    #[error("exponents belong to the compact strategy, and to it alone; drop --degrees")]
    StrayDegrees,
    #[error(
        "a split of {0}x{1} takes one exponent more than that on each side of the slash, none \
         above {MAX_SERVERS}; correct --degrees or --split"
    )]
    DegreeCount(usize, usize),
    #[error("the exponents collide: {0}; change --degrees, or drop it for exponents that work")]
    Collision(String),
}

impl Scheme {
    /// A checked scheme. Without `degrees`, `compact` takes the family with the least threshold.
    pub fn new(
        strategy: Strategy,
        setting: Setting,
        split: [usize; 2],
        degrees: Option<Degrees>,
    ) -> Result<Self, SchemeError> {
        let mut scheme = Self { strategy, setting, split, degrees };
        scheme.check_ranges()?;
        if strategy == Strategy::Compact && scheme.degrees.is_none() {
            scheme.degrees = Some(Degrees::best(setting, split));
        } else {
            scheme.check()?;
        }
        Ok(scheme)
    }

    /// Whether a scheme that was read from somewhere is one that decodes.
    pub fn check(&self) -> Result<(), SchemeError> {
        self.check_ranges()?;
        match (self.strategy == Strategy::Compact, &self.degrees) {
            (true, Some(degrees)) => degrees.check(self.setting, self.split),
            (false, None) => Ok(()),
            _ => Err(SchemeError::StrayDegrees),
        }
    }

    fn check_ranges(&self) -> Result<(), SchemeError> {
        let Setting { problem, k, secrecy, privacy } = self.setting;
        let [row_bands, col_bands] = self.split;
        let counts = [k, secrecy, privacy, row_bands.saturating_mul(col_bands)];
        if !counts.iter().all(|count| (1..=MAX_SERVERS).contains(count)) {
            return Err(SchemeError::OutOfRange);
        }
        match (self.strategy, problem) {
            (Strategy::Wide, Problem::Stored) => Err(SchemeError::WideNeedsOwnMatrix),
            (Strategy::Lookup, Problem::Own) => Err(SchemeError::LookupNeedsLibraries),
            (Strategy::Wide, _) if col_bands > 1 => Err(SchemeError::Split(Strategy::Wide, "Lx1")),
            (Strategy::Lookup, _) if self.split != [1, 1] => {
                Err(SchemeError::Split(Strategy::Lookup, "1x1"))
            }
            _ => Ok(()),
        }
    }

    /// The number of responses that determine the product: P.
    pub fn threshold(&self) -> usize {
        let (k, level) = (self.setting.k, self.setting.joint_level());
        match (&self.degrees, self.strategy) {
            (Some(degrees), _) => degrees.threshold(self.setting),
            (None, Strategy::Wide) => self.split[0] * k + k + level - 1,
            (None, _) => 3 * k + level - 2,
        }
    }

    /// The coefficient that holds each block of the product, row by row.
    pub fn wanted(&self) -> Vec<usize> {
        let (k, level) = (self.setting.k, self.setting.joint_level());
        match (&self.degrees, self.strategy) {
            (Some(degrees), _) => degrees.wanted(k),
            (None, Strategy::Wide) => {
                (1..=self.split[0]).map(|band| level + band * k - 1).collect()
            }
            (None, _) => vec![k - 1],
        }
    }

    /// The responses lie on a polynomial once each is multiplied by this power of its point.
    pub fn lift(&self) -> usize {
        if self.strategy == Strategy::Lookup { self.setting.k } else { 0 }
    }
}
