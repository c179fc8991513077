//! A strategy with its parameters, checked.

use serde::Serialize;

use super::{Degrees, QuerySpec, Role, Shape, Slots, Strategy};
use crate::reed_solomon::{Code, MAX_SERVERS};

/// Where the left factor comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Problem {
    /// The client's own secret matrix: the paper's PSMM.
    Own,
    /// A matrix of a second library: the paper's FPMM.
    Stored,
    /// There is none: the picked matrix or record itself is wanted.
    Fetch,
}

/// What the client wants protected, on storage with `k` bands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Setting {
    /// Where the left factor comes from.
    pub problem: Problem,
    /// K: the blocks that a library matrix is cut into.
    pub k: usize,
    /// n: so many of the K blocks of a library matrix lie side by side.
    pub column_bands: usize,
    /// How many servers together must learn nothing of the left factor: S, or T_A if it is stored.
    pub secrecy: usize,
    /// How many servers together must learn nothing of the pick: T.
    pub privacy: usize,
}

impl Setting {
    /// r: the bands that the inner dimension is cut into.
    pub(crate) fn inner_bands(self) -> usize {
        self.k / self.column_bands
    }

    /// For each band of columns, the exponent at which the bands of a left factor, rising from x⁰,
    /// meet their own bands of a stored matrix.
    pub(crate) fn meeting_exponents(self) -> impl Iterator<Item = usize> {
        (1..=self.column_bands).map(move |band| band * self.inner_bands() - 1)
    }

    /// The level of a strategy that hides both factors behind one mask.
    pub(crate) fn joint_level(self) -> usize {
        self.secrecy.max(self.privacy)
    }
}

/// A way to run one query. All of it is public.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scheme {
    pub strategy: Strategy,
    pub setting: Setting,
    /// The bands of A's rows and of B's columns: L and M.
    pub split: [usize; 2],
    /// The exponents, for a strategy that has a choice of them.
    pub degrees: Option<Degrees>,
}

/// Parameters that describe no working scheme.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum SchemeError {
    #[error(
        "K, the collusion levels and the number of blocks in the split must each be from 1 to \
         {MAX_SERVERS}"
    )]
    OutOfRange,
    #[error("the {strategy} strategy {}", why_unsupported(*problem))]
    Unsupported { strategy: Strategy, problem: Problem },
    #[error("the {strategy} strategy cannot make that split")]
    Split { strategy: Strategy, possible: &'static str },
    #[error(
        "the {strategy} strategy cannot {} a library with {column_bands} column bands",
        multiplication(*problem)
    )]
    ColumnBands { strategy: Strategy, problem: Problem, column_bands: usize },
    #[error("the {strategy} strategy would take too long to decode {blocks} blocks")]
    TooManyBlocks { strategy: Strategy, blocks: usize },
    #[error(
        "the {strategy} strategy needs {anchors} points beside the servers' own, and modulo \
         {prime} there are too few"
    )]
    TooFewAnchors { strategy: Strategy, anchors: usize, prime: u64 },
    #[error("exponents belong to the compact strategy, and to it alone")]
    StrayDegrees,
    #[error(
        "a split of {row_bands}x{col_bands} takes one exponent more than that on each side, none \
         above {MAX_SERVERS}"
    )]
    DegreeCount { row_bands: usize, col_bands: usize },
    /// `terms` are the two other terms that meet on the wanted coefficient: each one's band, or
    /// `None` for the mask, and its exponent. Blocks and bands count from 1.
    #[error(
        "the exponents collide: block ({},{}) of the product is the coefficient of x^{wanted}, \
         but {} times {} lands there too",
        block.0, block.1, describe_term('A', terms[0]), describe_term('B', terms[1])
    )]
    Collision { block: (usize, usize), wanted: usize, terms: [(Option<usize>, usize); 2] },
}

fn why_unsupported(problem: Problem) -> &'static str {
    match problem {
        Problem::Fetch => "cannot fetch",
        Problem::Stored => "multiplies your own matrix only",
        Problem::Own => "needs two libraries",
    }
}

fn multiplication(problem: Problem) -> &'static str {
    match problem {
        Problem::Stored => "multiply a stored factor by",
        Problem::Own | Problem::Fetch => "multiply by",
    }
}

fn describe_term(factor: char, (band, exponent): (Option<usize>, usize)) -> String {
    match band {
        Some(band) => format!("x^{exponent} of {factor}'s band {band}"),
        None => format!("x^{exponent} of {factor}'s mask"),
    }
}

impl Scheme {
    /// A checked scheme. Without `degrees`, the strategy chooses its best exponents.
    pub fn new(
        strategy: Strategy,
        setting: Setting,
        split: [usize; 2],
        degrees: Option<Degrees>,
    ) -> Result<Self, SchemeError> {
        let mut scheme = Self { strategy, setting, split, degrees };
        scheme.check_setting()?;

        let rules = strategy.rules();
        if scheme.degrees.is_none()
            && let Some(best) = rules.best_degrees(setting, split)
        {
            // The strategy's own exponents need no check, which would be slow for a large split.
            scheme.degrees = Some(best);
        } else {
            rules.check(&scheme)?;
        }
        Ok(scheme)
    }

    /// Refuses a scheme, read from somewhere, that would not decode.
    pub fn check(&self) -> Result<(), SchemeError> {
        self.check_setting()?;
        self.strategy.rules().check(self)
    }

    /// The checks that are the same for every strategy.
    fn check_setting(&self) -> Result<(), SchemeError> {
        let Self { strategy, setting, split: [row_bands, col_bands], .. } = *self;
        let Setting { problem, k, column_bands, secrecy, privacy } = setting;

        let blocks = row_bands.saturating_mul(col_bands);
        let counts = [k, secrecy, privacy, blocks];
        let are_in_range = counts.iter().all(|count| (1..=MAX_SERVERS).contains(count));
        if !are_in_range || !k.is_multiple_of(column_bands) {
            return Err(SchemeError::OutOfRange);
        }
        if !strategy.rules().supports(problem) {
            return Err(SchemeError::Unsupported { strategy, problem });
        }
        if column_bands > 1 && problem == Problem::Stored {
            return Err(SchemeError::ColumnBands { strategy, problem, column_bands });
        }
        if column_bands > 1 && col_bands > 1 {
            return Err(SchemeError::Split { strategy, possible: "Lx1" });
        }
        Ok(())
    }

    /// The check of a strategy with fixed exponents, which can make only the `possible` splits.
    pub(super) fn check_fixed(
        &self,
        is_split_possible: bool,
        possible: &'static str,
    ) -> Result<(), SchemeError> {
        if !is_split_possible {
            return Err(SchemeError::Split { strategy: self.strategy, possible });
        }
        if self.degrees.is_some() {
            return Err(SchemeError::StrayDegrees);
        }
        Ok(())
    }

    /// See [`Rules::threshold`](super::Rules::threshold).
    pub fn threshold(&self) -> usize {
        self.strategy.rules().threshold(self)
    }

    /// The blocks of the product, down and across.
    pub fn product_grid(&self) -> [usize; 2] {
        let [row_bands, col_bands] = self.split;
        let down = match self.setting.problem {
            Problem::Fetch => self.setting.inner_bands(),
            Problem::Own | Problem::Stored => row_bands,
        };
        let across = col_bands * self.setting.column_bands;
        [down, across]
    }

    /// See [`Rules::anchor_count`](super::Rules::anchor_count).
    pub fn anchor_count(&self) -> usize {
        self.strategy.rules().anchor_count(self.setting)
    }

    /// The slots that one selection takes.
    pub fn rounds(&self) -> usize {
        self.anchor_count().max(1)
    }

    /// The anchors, for servers with the points of this code.
    pub fn anchors(&self, code: &Code) -> Result<Vec<u64>, SchemeError> {
        let needed = self.anchor_count();
        let anchors = code.anchors(needed);
        if anchors.len() != needed {
            return Err(SchemeError::TooFewAnchors {
                strategy: self.strategy,
                anchors: needed,
                prime: code.field().least_prime(),
            });
        }
        Ok(anchors)
    }

    /// The scheme applied to the least sizes, for what does not depend on them.
    fn smallest_spec(&self) -> QuerySpec {
        let shape = Shape { rows: 1, inner: 1, cols: 1, matrices: 1, left_matrices: 1 };
        QuerySpec { scheme: self.clone(), shape, slots: Slots::ONE }
    }

    /// Whether a server answers from a table of products, and not from its shards.
    pub fn needs_table(&self) -> bool {
        self.smallest_spec().parts().iter().any(|part| part.role == Role::PairSelectors)
    }

    /// How many servers together know nothing of the hidden check's secrets. Those travel in the
    /// share of the client's own matrix, or else in the pick's selectors.
    pub fn check_level(&self) -> usize {
        let [secrecy, privacy] = self.smallest_spec().levels();
        if self.setting.problem == Problem::Own { secrecy } else { privacy }
    }

    /// See [`Rules::lift`](super::Rules::lift).
    pub fn lift(&self) -> usize {
        self.strategy.rules().lift(self)
    }
}
