//! Reed–Solomon storage: what each server keeps of a matrix.

use std::collections::HashSet;
use std::ops::Range;

use super::MAX_SERVERS;
use crate::field::{Field, View};
use crate::kernel::Kernel;

/// Which factor of a product a library's matrices are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// B in the product A·B.
    Right,
    /// A in the product A·B.
    Left,
}

impl Side {
    /// Where a band of the inner dimension lies in the grid of blocks.
    pub(crate) fn place(self, band: usize) -> (usize, usize) {
        match self {
            Self::Right => (band, 0),
            Self::Left => (0, band),
        }
    }
}

/// How a matrix is cut into the K blocks that are the coefficients of its polynomial.
#[derive(Clone, Copy)]
pub struct Grid {
    side: Side,
    /// The blocks down and across.
    pub rows: usize,
    pub cols: usize,
}

impl Grid {
    /// A left-hand matrix is cut into bands of columns. A right-hand one is cut into
    /// `column_bands` of those, and as many bands of rows as make K blocks.
    pub fn new(side: Side, k: usize, column_bands: usize) -> Self {
        let cols = if side == Side::Left { k } else { column_bands };
        Self { side, rows: k / cols, cols }
    }

    pub fn block_shape(self, (rows, cols): (usize, usize)) -> (usize, usize) {
        (rows.div_ceil(self.rows), cols.div_ceil(self.cols))
    }

    /// The row and column of each block in reading order, with its exponent.
    ///
    /// The two sides run in opposite directions, so that matching bands meet at one power of x: the
    /// paper's equations (7) and (31).
    pub fn blocks(self) -> impl Iterator<Item = ((usize, usize), usize)> + Clone {
        (0..self.rows * self.cols).map(move |index| {
            let row = index / self.cols;
            let col = index % self.cols;
            let exponent = match self.side {
                Side::Left => col,
                Side::Right => (col + 1) * self.rows - 1 - row,
            };
            ((row, col), exponent)
        })
    }
}

/// Parameters that make no Reed–Solomon code.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum CodeError {
    #[error("{column_bands} column bands do not divide K = {k}")]
    ColumnBands { column_bands: usize, k: usize },
    #[error("N = {servers} and K = {k}, but storage needs 1 ≤ K ≤ N ≤ {MAX_SERVERS}")]
    Size { servers: usize, k: usize },
    #[error("{servers} servers need a prime above {servers}, and {prime} is not")]
    SmallPrime { servers: usize, prime: u64 },
    #[error("the point {point} is zero, repeated or not below {prime}")]
    Point { point: u64, prime: u64 },
    #[error("modulo the prime {prime}, the point {point} is zero or repeats another")]
    PointModulo { point: u64, prime: u64 },
}

/// An (N, K) code: any `k` of the servers' blocks give a matrix back.
#[derive(Clone, Debug)]
pub struct Code {
    pub kernel: Kernel,
    pub k: usize,
    /// n: of the K blocks of a right-hand matrix, so many lie side by side.
    pub column_bands: usize,
    /// The point α of each server.
    pub points: Vec<u64>,
}

impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        self.field() == other.field()
            && self.k == other.k
            && self.column_bands == other.column_bands
            && self.points == other.points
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
        let servers = points.len();
        if k == 0 || k > servers || servers > MAX_SERVERS {
            return Err(CodeError::Size { servers, k });
        }
        let prime = field.least_prime();
        if servers as u64 >= prime {
            return Err(CodeError::SmallPrime { servers, prime });
        }
        check_points(field, &points)?;
        Ok(Self { kernel: Kernel::new(field), k, column_bands: 1, points })
    }

    /// The same code on more servers. Each new one gets the least point that is free modulo every prime.
    pub fn extended(&self, servers: usize) -> Result<Self, CodeError> {
        let field = self.field();
        // Only to refuse a number of servers that no code in this field can have.
        Self::standard(field, servers, self.k)?;

        let zero_and_points = [&[0], &self.points[..]].concat();
        let added = servers - self.servers();
        let new_points = free_points(field, &zero_and_points, 1..field.modulus(), added);
        let points = [&self.points[..], &new_points].concat();
        Self::new(field, points, self.k)?.with_column_bands(self.column_bands)
    }

    pub fn with_column_bands(self, column_bands: usize) -> Result<Self, CodeError> {
        if column_bands == 0 || !self.k.is_multiple_of(column_bands) {
            return Err(CodeError::ColumnBands { column_bands, k: self.k });
        }
        Ok(Self { column_bands, ..self })
    }

    pub fn grid(&self, side: Side) -> Grid {
        Grid::new(side, self.k, self.column_bands)
    }

    /// A right-hand matrix's shape, rounded up to whole blocks.
    pub fn whole_blocks(&self, shape: (usize, usize)) -> (usize, usize) {
        let grid = self.grid(Side::Right);
        let (rows, cols) = grid.block_shape(shape);
        (rows * grid.rows, cols * grid.cols)
    }

    /// The weight of each block in what a server keeps. Servers count from 0 here.
    pub fn weights(&self, side: Side, server: usize) -> Vec<u64> {
        let power = |(_, exponent)| self.field().pow(self.points[server], exponent as u64);
        self.grid(side).blocks().map(power).collect()
    }

    /// The entries in `range` of each block of a matrix, padded to the library's `block` shape.
    pub fn bands<'a>(
        &self,
        side: Side,
        matrix: View<'a>,
        block: (usize, usize),
        range: Range<usize>,
        scratch: &'a mut Vec<Vec<u64>>,
    ) -> Vec<&'a [u64]> {
        scratch.resize(self.k, Vec::new());
        let (_, width) = block;
        let flat =
            |((place, _), scratch)| matrix.block(place, block).flat(width, range.clone(), scratch);
        self.grid(side).blocks().zip(scratch).map(flat).collect()
    }

    /// The first `count` of 0, −1, −2, … that differ from every server's point and from each other,
    /// modulo each prime; or as many as there are.
    pub fn anchors(&self, count: usize) -> Vec<u64> {
        let field = self.field();
        let candidates = (0..field.modulus()).map(|step| field.sub(0, step));
        free_points(field, &self.points, candidates, count)
    }
}

/// Checks that the points are distinct, non-zero elements, and that they stay so modulo each prime.
fn check_points(field: Field, points: &[u64]) -> Result<(), CodeError> {
    let modulus = field.modulus();
    let mut seen = HashSet::from([0]);
    for &point in points {
        if point >= modulus || !seen.insert(point) {
            return Err(CodeError::Point { point, prime: modulus });
        }
    }

    for prime in field.primes() {
        let mut seen = HashSet::from([0]);
        for &point in points {
            if !seen.insert(point % prime) {
                return Err(CodeError::PointModulo { point, prime });
            }
        }
    }
    Ok(())
}

/// The residues that some points take up, modulo one prime.
struct TakenResidues {
    prime: u64,
    residues: HashSet<u64>,
}

impl TakenResidues {
    fn new(prime: u64, points: &[u64]) -> Self {
        Self { prime, residues: points.iter().map(|point| point % prime).collect() }
    }

    fn is_full(&self) -> bool {
        self.residues.len() as u64 == self.prime
    }

    fn is_free(&self, point: u64) -> bool {
        !self.residues.contains(&(point % self.prime))
    }

    fn insert(&mut self, point: u64) {
        self.residues.insert(point % self.prime);
    }
}

/// The first `count` candidates that differ from the `used` points and from each other, modulo each
/// prime; or as many as there are.
fn free_points(
    field: Field,
    used: &[u64],
    candidates: impl Iterator<Item = u64>,
    count: usize,
) -> Vec<u64> {
    let mut by_prime: Vec<TakenResidues> =
        field.primes().into_iter().map(|prime| TakenResidues::new(prime, used)).collect();
    let mut found = Vec::new();
    for candidate in candidates {
        if found.len() == count || by_prime.iter().any(TakenResidues::is_full) {
            break;
        }
        if by_prime.iter().all(|taken| taken.is_free(candidate)) {
            for taken in &mut by_prime {
                taken.insert(candidate);
            }
            found.push(candidate);
        }
    }
    found
}
