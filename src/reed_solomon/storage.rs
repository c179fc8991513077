//! Reed–Solomon storage: what each server keeps of a matrix.

use std::collections::HashSet;
use std::ops::Range;

use super::MAX_SERVERS;
use crate::field::{Field, NotPrime, View};
use crate::kernel::Kernel;

/// Which factor of a product a library's matrices are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Right,
    Left,
}

impl Side {
    /// The shape of a stored block: the inner dimension is cut into `k` bands.
    pub fn block_shape(self, (rows, cols): (usize, usize), k: usize) -> (usize, usize) {
        match self {
            Self::Right => (rows.div_ceil(k), cols),
            Self::Left => (rows, cols.div_ceil(k)),
        }
    }

    /// Where a band lies in the grid of blocks.
    pub fn place(self, band: usize) -> (usize, usize) {
        match self {
            Self::Right => (band, 0),
            Self::Left => (0, band),
        }
    }

    /// The two sides run in opposite directions, so that matching bands meet at x^(K−1): the
    /// paper's equations (7) and (31).
    pub fn exponent(self, band: usize, k: usize) -> usize {
        match self {
            Self::Right => k - 1 - band,
            Self::Left => band,
        }
    }
}

/// Parameters that make no Reed–Solomon code.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum CodeError {
    #[error("{0} is not a prime below 2^63")]
    NotPrime(u64),
    #[error("N = {servers} and K = {k}, but storage needs 1 ≤ K ≤ N ≤ {MAX_SERVERS}")]
    Size { servers: usize, k: usize },
    #[error("{servers} servers need a prime above {servers}, and {prime} is not")]
    SmallPrime { servers: usize, prime: u64 },
    #[error("the point {point} is zero, repeated or not below the prime {prime}")]
    Point { point: u64, prime: u64 },
}

impl From<NotPrime> for CodeError {
    fn from(NotPrime(number): NotPrime) -> Self {
        Self::NotPrime(number)
    }
}

/// An (N, K) code: any `k` of the servers' blocks give a matrix back.
#[derive(Clone, Debug)]
pub struct Code {
    pub kernel: Kernel,
    pub k: usize,
    /// The point α of each server.
    pub points: Vec<u64>,
}

impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        (self.field(), self.k, &self.points) == (other.field(), other.k, &other.points)
    }
}

impl Code {
    pub fn field(&self) -> Field {
        self.kernel.field
    }

    /// N.
    pub fn servers(&self) -> usize {
        self.points.len()
    }
    /// The code whose points are 1…N.
    pub fn standard(field: Field, servers: usize, k: usize) -> Result<Self, CodeError> {
        if servers > MAX_SERVERS {
            return Err(CodeError::Size { servers, k });
        }
        Self::new(field, (1..=servers as u64).collect(), k)
    }

    pub fn new(field: Field, points: Vec<u64>, k: usize) -> Result<Self, CodeError> {
        let (servers, prime) = (points.len(), field.modulus());
        if k == 0 || k > servers || servers > MAX_SERVERS {
            return Err(CodeError::Size { servers, k });
        }
        if servers as u64 >= prime {
            return Err(CodeError::SmallPrime { servers, prime });
        }
        let mut seen = HashSet::new();
        match points.iter().find(|&&point| !(1..prime).contains(&point) || !seen.insert(point)) {
            Some(&point) => Err(CodeError::Point { point, prime }),
            None => Ok(Self { kernel: Kernel::new(field), k, points }),
        }
    }

    /// The weight of each band in the block of a server, counted from 0.
    pub fn weights(&self, side: Side, server: usize) -> Vec<u64> {
        let power =
            |band| self.kernel.field.pow(self.points[server], side.exponent(band, self.k) as u64);
        (0..self.k).map(power).collect()
    }

    /// The entries in `range` of each band of a matrix, padded to the library's `block` shape.
    pub fn bands<'a>(
        &self,
        side: Side,
        matrix: View<'a>,
        block: (usize, usize),
        range: Range<usize>,
        scratch: &'a mut Vec<Vec<u64>>,
    ) -> Vec<&'a [u64]> {
        scratch.resize(self.k, Vec::new());
        let flat = |(band, scratch)| {
            matrix.block(side.place(band), block).flat(block.1, range.clone(), scratch)
        };
        scratch.iter_mut().enumerate().map(flat).collect()
    }
}
