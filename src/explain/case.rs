//! A case file: a small library, a query, and perhaps the masks and the answers to expect.

use std::collections::BTreeMap;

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
    #[error(
        "`lies` needs a single prime, and for servers from 1 to {servers} numbers that are not 0"
    )]
    Lies { servers: usize },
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
    /// By server, from 1, what it adds to the first entry of its response.
    #[serde(default)]
    lies: BTreeMap<usize, i64>,
    pub expect: Option<Map<String, Value>>,
}

/// A case's matrices in the field.
pub(super) struct Factors {
    pub problem: Problem,
    /// The left-hand library, or the client's matrix alone. A fetch has the identity matrix.
    pub left: Vec<Matrix>,
    pub right: Vec<Matrix>,
    /// Indices into those, from 0.
    pub left_pick: usize,
    pub pick: usize,
}

impl Factors {
    /// The left factor.
    pub fn own(&self) -> &Matrix {
        &self.left[self.left_pick]
    }

    pub fn picked(&self) -> &Matrix {
        &self.right[self.pick]
    }
}

impl Case {
    pub fn from_json(json: &[u8]) -> Result<Self, CaseError> {
        serde_json::from_slice(json).map_err(|error| CaseError::Syntax(error.to_string()))
    }

    pub fn options(&self) -> Options {
        let secrecy = if self.matrix.is_some() { self.secrecy } else { self.left_privacy };
        let [rows, cols] = self.split.unwrap_or([1, 1]);
        let options = Options { strategy: self.strategy, ..Options::default() }.split(rows, cols);
        options.secrecy(secrecy.unwrap_or(1)).privacy(self.privacy.unwrap_or(1))
    }

    /// The scheme with the case's own exponents, if they collide.
    pub fn colliding_scheme(&self) -> Option<Scheme> {
        let options = self.options();
        let problem = if self.matrix.is_some() { Problem::Own } else { Problem::Stored };
        let scheme = Scheme {
            strategy: self.strategy.unwrap_or_default(),
            setting: options.setting(problem, [self.k, self.column_bands.unwrap_or(1)]),
            split: options.fixed_split()?,
            degrees: self.degrees.clone(),
        };
        matches!(scheme.check(), Err(SchemeError::Collision { .. })).then_some(scheme)
    }

    /// The numbers in one secret of the hidden check.
    fn secret_len(&self) -> usize {
        self.matrix.as_ref().map_or(1, Vec::len)
    }

    /// Gives it a hidden check with one secret, unless it has its own. Its masks and expectations
    /// are then for another query.
    pub fn add_check(&mut self) {
        if self.check.is_none() {
            self.check = Some(vec![(2..).take(self.secret_len()).collect()]);
            self.masks = None;
            self.expect = None;
        }
    }

    /// The secrets of the hidden check, if it has one.
    pub fn check_secrets(&self, field: Field) -> Result<Vec<Vec<u64>>, CaseError> {
        let len = self.secret_len();
        let secrets = self.check.as_deref().unwrap_or_default();
        if secrets.iter().any(|secret| secret.len() != len) {
            return Err(CaseError::Check { len });
        }
        Ok(residues(field, secrets))
    }

    /// For each server, what it adds to the first entry of its response.
    pub fn errors(&self, field: Field, threshold: usize) -> Result<Vec<u64>, CaseError> {
        let servers = self.servers;
        let mut errors = vec![0; servers];
        for (&server, &error) in &self.lies {
            let error = field.residue(error.into());
            if self.prime.len() > 1 || !(1..=servers).contains(&server) || error == 0 {
                return Err(CaseError::Lies { servers });
            }
            errors[server - 1] = error;
        }
        let needed = threshold + 2 * self.lies.len();
        if servers < needed {
            return Err(CaseError::TooFewServers { needed, servers });
        }
        Ok(errors)
    }

    pub fn factors(&self, field: Field) -> Result<Factors, CaseError> {
        let (problem, left, left_number) = match (&self.matrix, &self.left_library, self.left_pick)
        {
            (None, None, None) if self.fetch => (Problem::Fetch, vec![self.identity()?], 1),
            _ if self.fetch => return Err(CaseError::LeftFactor),
            (Some(matrix), None, None) => {
                (Problem::Own, matrices(field, "matrix", std::slice::from_ref(matrix))?, 1)
            }
            (None, Some(library), Some(number)) => {
                (Problem::Stored, matrices(field, "left_library", library)?, number)
            }
            _ => return Err(CaseError::LeftFactor),
        };
        let right = matrices(field, "library", &self.library)?;
        let left_pick = index_of("left_pick", left_number, left.len())?;
        let pick = index_of("pick", self.pick, right.len())?;

        let (_, widest_left) = padded_shape(&left);
        let (tallest_right, _) = padded_shape(&right);
        if left[left_pick].cols != right[pick].rows || widest_left > tallest_right {
            return Err(CaseError::Mismatch);
        }
        Ok(Factors { problem, left, right, left_pick, pick })
    }

    /// The left factor that leaves the picked matrix as it is.
    fn identity(&self) -> Result<Matrix, CaseError> {
        let rows = self.library.get(self.pick.wrapping_sub(1)).map_or(1, Vec::len);
        limit((rows * rows) as u128)?;
        let entries = (0..rows * rows).map(|at| u64::from(at % (rows + 1) == 0));
        Ok(Matrix::new(rows, rows, entries.collect()))
    }
}

fn residues(field: Field, rows: &[Vec<i64>]) -> Vec<Vec<u64>> {
    let of_row = |row: &Vec<i64>| row.iter().map(|&entry| field.residue(entry.into())).collect();
    rows.iter().map(of_row).collect()
}

/// The matrices under a key of the case.
fn matrices(field: Field, key: &'static str, all: &[Rows]) -> Result<Vec<Matrix>, CaseError> {
    let matrix = |rows: &Rows| Matrix::from_rows(&residues(field, rows));
    all.iter().map(|rows| matrix(rows).ok_or(CaseError::Ragged { key })).collect()
}

/// The index of the pick with this number, from 1, among so many matrices.
fn index_of(key: &'static str, pick: usize, matrices: usize) -> Result<usize, CaseError> {
    if (1..=matrices).contains(&pick) {
        Ok(pick - 1)
    } else {
        Err(CaseError::Pick { key, pick, matrices })
    }
}

pub(super) fn limit(numbers: u128) -> Result<(), CaseError> {
    if numbers > MOST_NUMBERS { Err(CaseError::TooLarge { numbers }) } else { Ok(()) }
}

/// The least shape that holds each of the matrices.
pub(super) fn padded_shape(matrices: &[Matrix]) -> (usize, usize) {
    let rows = matrices.iter().map(|matrix| matrix.rows).max().unwrap_or(0);
    let cols = matrices.iter().map(|matrix| matrix.cols).max().unwrap_or(0);
    (rows, cols)
}
