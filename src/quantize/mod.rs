//! Real numbers and integers to and from the field, with bounds.
//!
//! A *line* is a row of a left factor or a column of a right one: what one entry of a product is
//! the dot product of. Every method here keeps those dot products within ±(p−1)/2, or refuses.

mod array;
mod balance;
mod dequantize;
mod find;
mod integer;
mod labels;
mod limbs;
mod lines;
mod number;
mod packed;
mod real;
pub mod records;
mod reordered;
#[cfg(test)]
mod tests;
mod transpose;

pub(crate) use array::for_any_type;
pub use array::{Array, ArrayError, Decoded, Values, largest};
pub use balance::{Balance, Profile};
pub use dequantize::{Dequantizer, Numbers, restore};
pub use labels::Labels;
pub use limbs::{Limbs, Precision};
pub use packed::{Element, Packed, Packing};
pub use real::{SUM_SLACK, Scale};
pub use reordered::Reordered;

use crate::Error;
use crate::field::{Field, Matrix};
use crate::reed_solomon::Side;
use lines::Lines;
use real::TAME;

/// A user's matrix, read row by row.
pub trait Entries: Sync {
    fn shape(&self) -> (usize, usize);
    fn reals(&self, row: usize, out: &mut [f64]);
    /// Only called when every entry is an integer.
    fn integers(&self, row: usize, out: &mut [i128]);
}

/// What the entries of a library or a product are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NumberKind {
    /// Residues, whose products wrap around the modulus.
    Modular,
    /// Integers, whose products are exact.
    Integer,
    /// Real numbers, whose products come with an error bound.
    Real,
    /// Records, which are not numbers.
    Bytes,
}

/// A matrix in the field with what is known of it, or why it cannot be there.
type Encoded = Result<(Matrix, Scaling), Error>;

/// How one matrix enters the field. With `keep_unused`, the columns of a left factor that meet only
/// zeros are kept, so that it can be restored.
#[derive(Clone, Copy)]
pub enum Method<'a> {
    Modular,
    Integer,
    Real { balance: Option<&'a Balance>, budget: Budget, keep_unused: bool },
}

/// The Euclidean norms that a line of reals may not pass.
#[derive(Clone, Copy)]
pub struct Budget {
    /// For each limb, so that no product wraps in the field.
    limb: f64,
    /// For its limbs together, so that no product passes `JOINED_LIMIT`.
    whole: f64,
}

/// The limbs of a product are put together in 128-bit integers.
const JOINED_LIMIT: f64 = i128::MAX as f64;

/// What is known of a matrix in the field. It is as secret as the matrix.
#[derive(Clone, Default, PartialEq)]
pub struct Scaling {
    /// For reals, the scale of each line, or `None` where it adds nothing to a product.
    pub scales: Vec<Option<Scale>>,
    /// This matrix's own balance, where it does not use the library's.
    pub balance: Option<Balance>,
    /// A bound on the Euclidean norm of a line as it is stored, its limbs put together.
    pub norm: f64,
    /// A bound on the Euclidean norm of what rounding took from a scaled line.
    pub rounding: f64,
    /// For integers, the largest magnitude, sum of magnitudes and Euclidean norm in any limb of
    /// any line. Each is cut off at p, which is as bad as any larger number.
    pub largest: u64,
    pub sum: u64,
    pub length: u64,
}

impl Scaling {
    /// The scaling of a single line that is as hard to multiply as any line of these matrices.
    pub fn worst<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        all.into_iter().fold(Self::default(), |worst, other| Self {
            scales: vec![worst.scales.iter().chain(&other.scales).flatten().min().copied()],
            balance: None,
            norm: worst.norm.max(other.norm),
            rounding: worst.rounding.max(other.rounding),
            largest: worst.largest.max(other.largest),
            sum: worst.sum.max(other.sum),
            length: worst.length.max(other.length),
        })
    }
}

/// Numbers that the field cannot carry.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum QuantizeError {
    #[error("the integer at row {row}, column {col} is too large for the prime {prime}")]
    Entry { row: usize, col: usize, prime: u64 },
    #[error(
        "entries of the product may reach {reach:.3e}, and this library's products are exact only \
         up to ±{limit}"
    )]
    Overflow { reach: f64, limit: u64 },
    #[error(
        "entries of the product may reach {reach:.3e}, more than this library's double precision \
         keeps exact"
    )]
    BeyondLimbs { reach: f64 },
    #[error("the product is beyond the range of float64")]
    BeyondReals,
    #[error("the prime {prime} leaves real numbers too few digits in sums of {terms} terms")]
    TooFewDigits { prime: u64, terms: usize },
    #[error(
        "double precision cannot fit these numbers, in sums of {terms} terms, to the prime {prime}"
    )]
    TooManyLimbs { prime: u64, terms: usize },
}

/// The way that the numbers of one library, and all that multiply them, sit in the field.
#[derive(Clone, Copy)]
pub struct Quantizer {
    pub field: Field,
    pub limbs: Limbs,
}

impl Quantizer {
    /// The norm that both factors keep under when both are real: by Cauchy–Schwarz, no dot
    /// product then passes (p−1)/2.
    pub fn even_budget(self) -> Budget {
        Budget { limb: self.even_length(), whole: f64::INFINITY }
    }

    pub fn even_length(self) -> f64 {
        self.field.half().isqrt() as f64
    }

    /// What is left for a real factor that may meet any of these integer matrices.
    pub fn budget_beside<'a>(self, integers: impl Iterator<Item = &'a Scaling>) -> Budget {
        let (length, norm) = integers.fold((1, 1.0), |(length, norm), other| {
            (other.length.max(length), other.norm.max(norm))
        });
        Budget { limb: (self.field.half() / length) as f64, whole: JOINED_LIMIT / 2.0 / norm }
    }

    /// The matrix in the field, with each line replaced by its limbs, lowest first.
    pub fn encode(self, side: Side, method: Method, entries: &dyn Entries) -> Encoded {
        self.encode_above(side, method, entries, 0)
    }

    /// The same with `spare` lines of zeros after them, for a left factor.
    pub fn encode_above(
        self,
        side: Side,
        method: Method,
        entries: &dyn Entries,
        spare: usize,
    ) -> Encoded {
        let lines = Lines { spare, ..Lines::new(side, entries.shape()) };
        match method {
            Method::Modular => {
                Ok((integer::residues(self.field, lines, entries)?, Scaling::default()))
            }
            Method::Integer => integer::encode(self, lines, entries),
            Method::Real { balance, budget, keep_unused } => {
                real::Real { quantizer: self, lines, entries }.encode(balance, budget, keep_unused)
            }
        }
    }
}
