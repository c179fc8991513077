//! A case file: a small library, a query, and perhaps the masks and the answers to expect.

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::field::{Field, Matrix};
use crate::strategy::{Problem, Scheme, SchemeError};
use crate::wire::json::one_or_many;
use crate::{Degrees, Options, Result, Strategy};

/// More numbers than this, over all servers, make nothing that a person could read.
const MOST_NUMBERS: u128 = 1 << 20;

/// Why a case cannot be worked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum CaseError {
    #[error("not a case file: {0}")]
    Syntax(String),
    #[error("the case needs either `matrix`, or `left_library` and `left_pick`, or `fetch`")]
    LeftFactor,
    #[error("`{key}` has an empty or ragged matrix")]
    Ragged { key: &'static str },
    #[error("`{key}` is {pick}, and its library has {matrices} matrices")]
    Pick { key: &'static str, pick: usize, matrices: usize },
    #[error("a left factor's columns do not match the library's rows")]
    Mismatch,
    #[error("`check` must be a list of lists of length {len}")]
    Check { len: usize },
    #[error("the case needs {needed} servers and has {servers}")]
    TooFewServers { needed: usize, servers: usize },
    #[error("the case would print about {numbers} numbers, above the limit of {MOST_NUMBERS}")]
    TooLarge { numbers: u128 },
    #[error("the protocol and the direct product differ, which is a bug in privmul")]
    WrongProduct,
}

pub(super) type Rows = Vec<Vec<i64>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Case {
    pub title: Option<String>,
    #[serde(alias = "primes", deserialize_with = "one_or_many")]
    pub prime: Vec<u64>,
    pub servers: usize,
    pub k: usize,
    pub column_bands: Option<usize>,
    pub points: Option<Vec<u64>>,
    strategy: Option<Strategy>,
    #[serde(default)]
    fetch: bool,
    split: Option<[usize; 2]>,
    privacy: Option<usize>,
    library: Vec<Rows>,
    pick: usize,
    matrix: Option<Rows>,
    secrecy: Option<usize>,
    left_library: Option<Vec<Rows>>,
    left_pick: Option<usize>,
    left_privacy: Option<usize>,
    pub degrees: Option<Degrees>,
    pub masks: Option<Value>,
    /// The hidden check's secrets: the rows of U, or for each further query its one multiple.
    pub check: Option<Rows>,
    pub expect: Option<Map<String, Value>>,
}

/// A case's matrices in the field.
pub(crate) struct Factors {
    pub problem: Problem,
    /// The left-hand library, or the client's matrix alone. A fetch has the identity matrix.
    pub left: Vec<Matrix>,
    pub right: Vec<Matrix>,
    /// Indices from 0 into `left` and `right`.
    pub picks: [usize; 2],
}

impl Case {
    pub fn options(&self) -> Options {
        let secrecy = if self.matrix.is_some() { self.secrecy } else { self.left_privacy };
        let [rows, cols] = self.split.unwrap_or([1, 1]);
        let options = Options { strategy: self.strategy, ..Options::default() }.split(rows, cols);
        options.secrecy(secrecy.unwrap_or(1)).privacy(self.privacy.unwrap_or(1))
    }

    /// The scheme with the case's own exponents, if they collide.
    pub fn colliding_scheme(&self) -> Option<Scheme> {
        let (options, degrees) = (self.options(), self.degrees.clone());
        let problem = if self.matrix.is_some() { Problem::Own } else { Problem::Stored };
        let setting = options.setting(problem, [self.k, self.column_bands.unwrap_or(1)]);
        let scheme = Scheme {
            strategy: self.strategy.unwrap_or_default(),
            setting,
            split: options.fixed_split()?,
            degrees,
        };
        matches!(scheme.check(), Err(SchemeError::Collision { .. })).then_some(scheme)
    }

    /// The secrets of the case's hidden check. Where one is `wanted` and it has none, it gets one.
    pub fn check_secrets(
        &mut self,
        field: Field,
        wanted: bool,
    ) -> Result<Vec<Vec<u64>>, CaseError> {
        let len = self.matrix.as_ref().map_or(1, Vec::len);
        if wanted && self.check.is_none() {
            (self.masks, self.expect) = (None, None);
            self.check = Some(vec![(2..).take(len).collect()]);
        }
        let secret = |row: &Vec<i64>| {
            let residues = row.iter().map(|&entry| field.residue(entry.into()));
            (row.len() == len).then(|| residues.collect()).ok_or(CaseError::Check { len })
        };
        self.check.iter().flatten().map(secret).collect()
    }

    pub fn factors(&self, field: Field) -> Result<Factors, CaseError> {
        let matrices = |key: &'static str, all: &[Rows]| {
            let residues =
                |row: &Vec<i64>| row.iter().map(|&entry| field.residue(entry.into())).collect();
            let matrix =
                |rows: &Rows| Matrix::from_rows(&rows.iter().map(residues).collect::<Vec<_>>());
            all.iter().map(matrix).collect::<Option<Vec<_>>>().ok_or(CaseError::Ragged { key })
        };
        let (problem, left, left_pick) = match (&self.matrix, &self.left_library, self.left_pick) {
            (None, None, None) if self.fetch => {
                let rows = self.library.get(self.pick.wrapping_sub(1)).map_or(1, Vec::len);
                limit((rows * rows) as u128)?;
                let entries = (0..rows * rows).map(|at| u64::from(at % (rows + 1) == 0));
                (Problem::Fetch, vec![Matrix::new(rows, rows, entries.collect())], 1)
            }
            _ if self.fetch => return Err(CaseError::LeftFactor),
            (Some(matrix), None, None) => {
                (Problem::Own, matrices("matrix", std::slice::from_ref(matrix))?, 1)
            }
            (None, Some(library), Some(pick)) => {
                (Problem::Stored, matrices("left_library", library)?, pick)
            }
            _ => return Err(CaseError::LeftFactor),
        };
        let right = matrices("library", &self.library)?;
        let index = |key, pick: usize, matrices| {
            let index = pick.checked_sub(1).filter(|&index| index < matrices);
            index.ok_or(CaseError::Pick { key, pick, matrices })
        };
        let picks =
            [index("left_pick", left_pick, left.len())?, index("pick", self.pick, right.len())?];
        let factors = Factors { problem, left, right, picks };
        let fits = factors.left[picks[0]].cols == factors.right[picks[1]].rows
            && padded_shape(&factors.left).1 <= padded_shape(&factors.right).0;
        if fits { Ok(factors) } else { Err(CaseError::Mismatch) }
    }
}

pub(super) fn limit(numbers: u128) -> Result<(), CaseError> {
    if numbers > MOST_NUMBERS { Err(CaseError::TooLarge { numbers }) } else { Ok(()) }
}

/// The least shape that holds each of the matrices.
pub(super) fn padded_shape(matrices: &[Matrix]) -> (usize, usize) {
    matrices.iter().fold((0, 0), |(rows, cols), it| (rows.max(it.rows), cols.max(it.cols)))
}
