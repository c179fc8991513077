//! The numbers of a worked case, arranged for a reader. All indices count from 0.

use super::{ExponentTable, LiarSteps};
use crate::Guarantee;
use crate::strategy::{Problem, Role, Strategy};

/// A small matrix of residues.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Residues {
    /// Its number of columns.
    pub cols: usize,
    /// Row by row.
    pub entries: Vec<u64>,
}

/// A polynomial whose coefficients are matrices.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Polynomial {
    /// Which of its family it is, such as a matrix and a band. It has none if it is alone.
    pub indices: Vec<usize>,
    /// Each coefficient with its exponent, from the lowest.
    pub terms: Vec<(Residues, i64)>,
}

/// One part of the query.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QueryPart {
    /// What a server does with it.
    pub role: Role,
    /// The exponents that have a mask.
    pub mask_exponents: Vec<i64>,
    /// For each slot, its polynomials.
    pub slots: Vec<Vec<Polynomial>>,
}

/// What one server holds, gets and makes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerSteps {
    /// Its point.
    pub point: u64,
    /// Its value of each of [`Steps::stored_right`].
    pub shard: Vec<Residues>,
    /// The same for the left-hand library, if there is one.
    pub left_shard: Option<Vec<Residues>>,
    /// The products of all pairs of those, if the strategy needs them.
    pub table: Option<Vec<Residues>>,
    /// For each slot.
    pub slots: Vec<SlotSteps>,
}

/// One server's work on one slot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SlotSteps {
    /// For each part of the query, the values of its polynomials.
    pub received: Vec<Vec<Residues>>,
    /// The weighted sum of its left-hand blocks, if it makes one.
    pub folded_left: Option<Residues>,
    /// The same for the right-hand ones.
    pub folded_right: Option<Residues>,
    /// Its answer.
    pub response: Residues,
}

/// One block of the product.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProductBlock {
    /// Its row and column among the blocks.
    pub place: [usize; 2],
    /// The weight of each response that is used, slot by slot.
    pub weights: Vec<u64>,
    /// That weighted sum.
    pub value: Residues,
}

/// The hidden check.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CheckSteps {
    /// A row for each secret: the rows of U for the client's own matrix, and else one multiple.
    pub secrets: Residues,
    /// The left factor as it is shared.
    pub shared: Residues,
    /// What came back for the check: the rows below the product, or else each multiple of it.
    pub outcomes: Vec<Residues>,
    /// How many liars know nothing of the secrets.
    pub level: usize,
    /// Their lie passes each secret with a chance of one in this.
    pub odds: u64,
    /// How many secrets a real query would take.
    pub secrets_needed: usize,
}

/// All the numbers of a [`WorkedCase`](super::WorkedCase).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Steps {
    /// What the pick is multiplied by.
    pub problem: Problem,
    /// All arithmetic is modulo this.
    pub modulus: u64,
    /// K.
    pub k: usize,
    /// n.
    pub column_bands: usize,
    /// How the servers are asked.
    pub strategy: Strategy,
    /// L and M.
    pub split: [usize; 2],
    /// What would be hidden if the masks were random.
    pub guarantee: Guarantee,

    /// The left-hand library, or the client's matrix alone. A fetch has none.
    pub left: Vec<Residues>,
    /// The index of the left factor among those.
    pub left_pick: usize,
    /// The library.
    pub right: Vec<Residues>,
    /// The index of the pick.
    pub pick: usize,
    /// The hidden check, if there is one.
    pub check: Option<CheckSteps>,

    /// For each of `left`, its blocks row by row. The client's own has the hidden check's rows.
    pub left_blocks: Vec<Vec<Vec<Residues>>>,
    /// The same for each of `right`.
    pub right_blocks: Vec<Vec<Vec<Residues>>>,
    /// The anchor of each slot, in a strategy that has anchors.
    pub anchors: Vec<u64>,
    /// For each anchor, the coefficients of the polynomial that is 1 there and 0 at the others.
    pub anchor_weights: Vec<Vec<u64>>,
    /// What each slot shares of the client's matrix, where that differs between slots.
    pub mixed: Vec<Residues>,

    /// The polynomial of each library matrix, and in `compact` of each of its bands.
    pub stored_right: Vec<Polynomial>,
    /// The same for a left-hand library.
    pub stored_left: Vec<Polynomial>,
    /// The query's polynomials.
    pub parts: Vec<QueryPart>,
    /// Whether the masks are the case's own, and not from a fixed seed.
    pub has_own_masks: bool,
    /// In `compact`, the polynomial that the servers' folded shards lie on: the paper's h.
    pub folded_right: Option<Polynomial>,
    /// The same for their left-hand shards: the paper's f′.
    pub folded_left: Option<Polynomial>,
    /// Why the product decodes.
    pub exponents: ExponentTable,

    /// What a server does with its query, in a sentence or two.
    pub server_work: &'static str,
    /// Each server's numbers.
    pub servers: Vec<ServerSteps>,

    /// How the liars are located, if there are any.
    pub liars: Option<LiarSteps>,
    /// The indices of the P servers whose responses are used.
    pub used: Vec<usize>,
    /// Whether each response is multiplied by its point to the power K before it is interpolated.
    pub is_lifted: bool,
    /// For each slot, the polynomial that the responses lie on.
    pub response_polynomials: Vec<Polynomial>,
    /// The product's blocks, row by row.
    pub product_blocks: Vec<ProductBlock>,
    /// The product.
    pub product: Residues,
}
