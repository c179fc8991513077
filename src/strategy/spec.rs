//! What is public about a query: its parts, their sizes and the exponents of their polynomials.

use std::ops::Range;

use serde::Serialize;

use super::cost::saturating_product;
use super::{Problem, Scheme};
use crate::reed_solomon::{Grid, Side};

/// The sizes of a product, with each library padded to its largest shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Shape {
    /// λ: the rows of the left factor.
    pub rows: usize,
    /// ω: its columns, and the rows of a library matrix.
    pub inner: usize,
    /// γ: the columns of a library matrix.
    pub cols: usize,
    /// V: the size of the right-hand library.
    pub matrices: usize,
    /// R: the size of the left-hand library, or 0 without one.
    pub left_matrices: usize,
}

/// How a query's slots are made up. A server answers them all in one pass over its shard.
///
/// A *selection* is one hidden choice of matrix, and takes a slot for each of the scheme's rounds.
/// The slots are numbered by selection, and then by round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slots {
    pub selections: usize,
    /// G: selection s chooses among the matrices whose index is s modulo this.
    pub stride: usize,
    /// The selections fall into so many equal runs, each of which has one left factor.
    pub left_factors: usize,
}

impl Slots {
    pub const ONE: Self = Self { selections: 1, stride: 1, left_factors: 1 };

    /// The selections that have one left factor.
    pub fn run(self) -> usize {
        self.selections / self.left_factors
    }
}

/// Something that a query hides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Secret {
    Matrix,
    LeftPick,
    Pick,
}

/// What a server does with a part of its query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Weights that fold the right-hand shard into one block.
    Selectors,
    /// Weights that fold the left-hand shard into one block.
    LeftSelectors,
    /// Weights that fold a table of the products of all pairs of blocks.
    PairSelectors,
    /// The masked left factor, which multiplies the folded shard.
    Share,
    /// One masked left factor for each library matrix, which multiplies that matrix's block.
    Shares,
}

impl Role {
    /// The part's key in JSON.
    pub fn key(self) -> &'static str {
        match self {
            Self::Selectors | Self::PairSelectors => "selectors",
            Self::LeftSelectors => "left_selectors",
            Self::Share => "share",
            Self::Shares => "shares",
        }
    }

    /// The secrets that the part would show without its masks.
    pub(crate) fn secrets(self) -> &'static [Secret] {
        match self {
            Self::Selectors => &[Secret::Pick],
            Self::LeftSelectors => &[Secret::LeftPick],
            Self::PairSelectors => &[Secret::LeftPick, Secret::Pick],
            Self::Share => &[Secret::Matrix],
            Self::Shares => &[Secret::Matrix, Secret::Pick],
        }
    }

    /// Whether the part makes a left factor, which several slots may use.
    pub(crate) fn is_left_factor(self) -> bool {
        matches!(self, Self::Share | Self::LeftSelectors)
    }

    /// Whether the part holds blocks of the client's matrix.
    pub(crate) fn is_share(self) -> bool {
        self.secrets().contains(&Secret::Matrix)
    }
}

/// An array of polynomials that a server gets the values of.
#[derive(Clone, Debug)]
pub struct Part {
    pub role: Role,
    pub dimensions: Vec<usize>,
    /// The exponents that carry the secret. In a share there is one for each block of A, row by
    /// row. In selectors there is one for each column, which no other column uses.
    pub secret: Vec<i64>,
    /// The exponents of the masks. Being consecutive, they hide the secret from as many servers
    /// as there are of them, at any distinct non-zero points: the paper's Lemma 3.
    pub masks: Range<i64>,
    /// How many such arrays a query has, each with masks of its own: one for each slot, or for each
    /// left factor and round.
    pub instances: usize,
}

impl Part {
    pub fn new(role: Role, dimensions: Vec<usize>, secret: Vec<i64>, masks: Range<i64>) -> Self {
        Self { role, dimensions, secret, masks, instances: 1 }
    }

    /// The elements of all its instances. Saturates, like [`Part::len`].
    pub fn total_len(&self) -> usize {
        self.len().saturating_mul(self.instances)
    }

    /// The number of shares in the part, or 1 for selectors.
    pub fn copies(&self) -> usize {
        if self.role == Role::Shares { self.dimensions[0] } else { 1 }
    }

    /// The elements of one instance. Saturates, so that a limit can refuse a hostile size.
    pub fn len(&self) -> usize {
        self.dimensions.iter().fold(1, |len, &dimension| len.saturating_mul(dimension))
    }

    /// The masks in each polynomial, and so the servers that it hides its secret from.
    pub fn mask_count(&self) -> usize {
        (self.masks.end - self.masks.start) as usize
    }
}

/// A checked scheme applied to a shape: all that a server may know of a query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QuerySpec {
    pub scheme: Scheme,
    pub shape: Shape,
    pub slots: Slots,
}

impl QuerySpec {
    /// The slots of all selections. Saturates, like [`Part::len`].
    pub fn slot_count(&self) -> usize {
        self.slots.selections.saturating_mul(self.scheme.rounds())
    }

    /// Whether files show its arrays slot by slot. Otherwise it has one slot, over the whole
    /// library.
    pub fn has_slots(&self) -> bool {
        self.slots != Slots::ONE || self.scheme.anchor_count() > 0
    }

    /// The matrices that one slot chooses among. The last may lie past the library, and is zero.
    pub fn subset_len(&self) -> usize {
        self.shape.matrices.div_ceil(self.slots.stride)
    }

    /// The left factor and round of a slot, as one number.
    pub fn left_instance(&self, slot: usize) -> usize {
        let rounds = self.scheme.rounds();
        let selection = slot / rounds;
        let round = slot % rounds;
        let left_factor = selection / self.slots.run();
        left_factor * rounds + round
    }

    /// The first slot that uses an instance of a part.
    pub fn first_slot(&self, part: &Part, instance: usize) -> usize {
        let rounds = self.scheme.rounds();
        let selections_per_instance = if part.role.is_left_factor() { self.slots.run() } else { 1 };
        let selection = instance / rounds * selections_per_instance;
        let round = instance % rounds;
        selection * rounds + round
    }

    /// The shape of one block of the left factor, and so of a share.
    pub fn share_shape(&self) -> (usize, usize) {
        let [row_bands, _] = self.scheme.split;
        let rows = self.shape.rows.div_ceil(row_bands);
        let cols = self.shape.inner.div_ceil(self.scheme.setting.inner_bands());
        (rows, cols)
    }

    /// The shape of the answer to one slot.
    pub fn response_shape(&self) -> (usize, usize) {
        let (share_rows, inner) = self.share_shape();
        let [_, blocks_across] = self.scheme.product_grid();
        let rows = if self.scheme.setting.problem == Problem::Fetch { inner } else { share_rows };
        let cols = self.shape.cols.div_ceil(blocks_across);
        (rows, cols)
    }

    /// The elements in one server's response. Saturates, like [`Part::len`].
    pub fn response_len(&self) -> usize {
        let (rows, cols) = self.response_shape();
        rows.saturating_mul(cols).saturating_mul(self.slot_count())
    }

    /// The number and the shape of the blocks in the shard of one side.
    pub fn stored(&self, side: Side) -> (usize, (usize, usize)) {
        let Shape { rows, inner, cols, matrices, left_matrices } = self.shape;
        let (count, shape) = match side {
            Side::Right => (matrices, (inner, cols)),
            Side::Left => (left_matrices, (rows, inner)),
        };
        (count, self.grid(side).block_shape(shape))
    }

    /// How a stored matrix of one side is cut into blocks.
    pub fn grid(&self, side: Side) -> Grid {
        Grid::new(side, self.scheme.setting.k, self.scheme.setting.column_bands)
    }

    /// The elements in one server's shards.
    pub fn shard_elements(&self) -> u128 {
        let elements = |side| {
            let (count, (rows, cols)) = self.stored(side);
            saturating_product(&[count, rows, cols])
        };
        elements(Side::Right) + elements(Side::Left)
    }

    /// The parts, in the order of a query's elements.
    pub fn parts(&self) -> Vec<Part> {
        let mut parts = self.scheme.strategy.rules().parts(self);
        for part in &mut parts {
            let per_round = if part.role.is_left_factor() {
                self.slots.left_factors
            } else {
                self.slots.selections
            };
            part.instances = per_round.saturating_mul(self.scheme.rounds());
        }
        parts
    }

    /// How many servers together learn nothing of the left factor, and nothing of the pick: the
    /// paper's Theorems 1 and 3. It is read off the masks, so it may exceed what was asked for.
    pub fn levels(&self) -> [usize; 2] {
        let parts = self.parts();
        let level_of = |secrets: &[Secret]| {
            parts
                .iter()
                .filter(|part| part.role.secrets().iter().any(|held| secrets.contains(held)))
                .map(Part::mask_count)
                .min()
                .unwrap_or(self.scheme.setting.privacy)
        };
        let secrecy = level_of(&[Secret::Matrix, Secret::LeftPick]);
        let privacy = level_of(&[Secret::Pick]);
        [secrecy, privacy]
    }

    /// The elements in one server's query. Saturates, like [`Part::len`].
    pub fn query_len(&self) -> usize {
        self.parts().iter().fold(0, |len, part| len.saturating_add(part.total_len()))
    }

    /// Cuts a query's elements into its parts, each with all its instances.
    pub fn cut<'a>(&self, mut query: &'a [u64]) -> Vec<(Part, &'a [u64])> {
        let parts = self.parts();
        let mut pieces = Vec::with_capacity(parts.len());
        for part in parts {
            let elements = query.split_off(..part.total_len()).expect("a query of this spec");
            pieces.push((part, elements));
        }
        pieces
    }
}
