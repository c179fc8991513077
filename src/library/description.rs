//! What a library's manifest tells its users.

use super::{Library, LibraryError, safe_name};
use crate::field::Width;
use crate::quantize::{Labels, NumberKind, Precision};
use crate::reed_solomon::Side;
use crate::wire::Id;

impl Library {
    /// A hash of the manifest and, through its digests, of every shard. Each version has its own.
    pub fn id(&self) -> Id {
        self.id
    }

    /// Whether its matrices are the left-hand or the right-hand factors of products.
    pub fn side(&self) -> Side {
        self.side
    }

    /// For a left-hand library, the right-hand one that it was stored for.
    pub fn left_of(&self) -> Option<Id> {
        self.left_of
    }

    /// The kind of numbers that it holds.
    pub fn numbers(&self) -> NumberKind {
        self.numbers
    }

    /// Whether it holds records of bytes, which can be fetched but not multiplied.
    pub fn holds_records(&self) -> bool {
        self.numbers == NumberKind::Bytes
    }

    /// Whether it is the manifest of a search [`Index`](crate::search::Index).
    pub fn is_index(&self) -> bool {
        // One that is locked shows only its parts.
        self.index.is_some() || !self.earlier_parts.is_empty()
    }

    /// The number of servers: N.
    pub fn servers(&self) -> usize {
        self.code.servers()
    }

    /// The number of shards that restore the library: K.
    pub fn k(&self) -> usize {
        self.code.k
    }

    /// How many of a matrix's K blocks lie side by side: n.
    pub fn column_bands(&self) -> usize {
        self.code.column_bands
    }

    /// The primes whose product is the modulus of its arithmetic.
    pub fn primes(&self) -> Vec<u64> {
        self.code.field().primes()
    }

    /// How many digits its products keep.
    pub fn precision(&self) -> Precision {
        if let Some(space) = self.index.as_ref().and_then(|layout| layout.space.as_ref()) {
            return space.precision;
        }
        match self.code.field().width() {
            _ if self.limbs.count > 1 => Precision::Double,
            Width::Byte | Width::Quarter => Precision::Quarter,
            Width::Half => Precision::Half,
            Width::Whole => Precision::Single,
        }
    }

    /// Whether it holds real matrices that all have one balance.
    pub fn has_shared_balance(&self) -> bool {
        self.balance.is_some()
    }

    /// The names of the matrices, in the order of their indices.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.matrices.iter().map(|entry| entry.name.as_str())
    }

    /// The index, from 0, of the matrix with this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        let name = safe_name(name);
        self.names().position(|stored| stored == name)
    }

    /// The name of the matrix with this index, from 0.
    pub fn name(&self, index: usize) -> Option<&str> {
        self.matrices.get(index).map(|entry| entry.name.as_str())
    }

    /// The rows and columns of the matrix with this index, from 0. A record is one row, with a column
    /// for each byte.
    pub fn shape(&self, index: usize) -> Option<(usize, usize)> {
        self.matrices.get(index).map(|entry| (entry.rows, entry.cols))
    }

    /// The labels of the matrix with this index, from 0, in the order in which it was given.
    pub fn labels(&self, index: usize) -> Option<&Labels> {
        self.matrices.get(index).map(|entry| &entry.labels)
    }

    /// The rows and columns that every matrix is padded to, so that servers cannot tell them apart.
    pub fn padded_shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    /// How many blocks each matrix is cut into, down and across. There are K in all.
    pub fn blocks(&self) -> (usize, usize) {
        let grid = self.code.grid(self.side);
        (grid.rows, grid.cols)
    }

    /// Refuses a library of the other side.
    pub fn require_side(&self, side: Side) -> Result<(), LibraryError> {
        if self.side == side {
            return Ok(());
        }
        match self.side {
            Side::Left => Err(LibraryError::IsLeft),
            Side::Right => Err(LibraryError::IsRight),
        }
    }

    /// Refuses a left-hand library whose numbers were not made to meet this one's.
    pub fn accept_left(&self, left: &Self) -> Result<(), LibraryError> {
        left.require_side(Side::Left)?;
        let has_same_code =
            left.code == self.code && left.limbs == self.limbs && left.cols == self.rows;
        // Integers and residues are stored as they are, so they suit any library of their kind.
        let is_unscaled = left.numbers == self.numbers && left.numbers != NumberKind::Real;
        let is_suited = has_same_code && (left.left_of == Some(self.id) || is_unscaled);
        if is_suited { Ok(()) } else { Err(LibraryError::OtherPartner) }
    }

    /// Among integer matrices, one whose products with reals lose three digits or more where those
    /// reals must suit every matrix. That is so in a left-hand library, or with less secrecy than
    /// privacy.
    pub fn dwarfed_matrix(&self) -> Option<&str> {
        let nonzero = self.matrices.iter().filter(|entry| entry.scaling.length > 0);
        let smallest = nonzero.clone().min_by_key(|entry| entry.scaling.length)?;
        let largest = nonzero.map(|entry| entry.scaling.length).max()?;
        // Below this, a real factor keeps at least as many digits as it does beside reals.
        let is_harmful = largest as f64 > self.quantizer().even_length();
        (is_harmful && largest / 1000 >= smallest.scaling.length).then_some(&smallest.name)
    }
}
