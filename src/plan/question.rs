//! What is to be planned for.

use crate::field::{DEFAULT_PRIME, Field};
use crate::quantize::records::elements_for;
use crate::strategy::Shape;
use crate::{Degrees, Library, Options, Precision};

/// The servers and the sizes to plan for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Question {
    /// N.
    pub servers: usize,
    /// K.
    pub k: usize,
    /// n, which divides K.
    pub column_bands: usize,
    /// The collusion levels and the faults. A strategy or a split in these narrows the list.
    pub options: Options,
    /// Exponents for [`Strategy::Compact`](crate::Strategy), which is then priced with these alone.
    pub degrees: Option<Degrees>,
    /// A limit on the threshold, below what the servers allow.
    pub threshold: Option<usize>,
    pub(super) shape: Shape,
    /// How many picks are fetched, if they are not multiplied.
    pub(super) fetched: Option<usize>,
    /// The size of the hidden check depends on it.
    pub(super) field: Field,
}

impl Question {
    /// For the client's own `rows`×`inner` matrix times one of `matrices` that are `inner`×`cols`.
    pub fn new(servers: usize, k: usize, [rows, inner, cols]: [usize; 3], matrices: usize) -> Self {
        Self {
            servers,
            k,
            column_bands: 1,
            options: Options::default(),
            degrees: None,
            threshold: None,
            fetched: None,
            shape: Shape { rows, inner, cols, matrices, left_matrices: 0 },
            field: Field::new(DEFAULT_PRIME).expect("it is a prime"),
        }
    }

    /// For a stored library, times `rows` rows or else a matrix of the left-hand library `left`.
    pub fn for_library(library: &Library, rows: usize, left: Option<&Library>) -> Self {
        Self {
            servers: library.servers(),
            k: library.k(),
            column_bands: library.column_bands(),
            options: Options::default(),
            degrees: None,
            threshold: None,
            fetched: None,
            shape: library.query_shape(rows, left),
            field: library.code.field(),
        }
    }

    /// For fetching one of so many records, the longest of which has so many bytes.
    pub fn for_records(
        servers: usize,
        k: usize,
        records: usize,
        bytes: usize,
        precision: Precision,
    ) -> Self {
        let field = precision.field(&[]).expect("each has its prime");
        let cols = elements_for(field, bytes).div_ceil(k.max(1)).max(1);
        Self { field, ..Self::new(servers, k, [1, k, cols], records) }.fetch(1)
    }

    /// For retrieving so many picks themselves, with no left factor.
    #[must_use]
    pub fn fetch(mut self, picks: usize) -> Self {
        self.fetched = Some(picks.max(1));
        self
    }

    /// For a library that will be stored with this precision. Double precision counts as two limbs.
    #[must_use]
    pub fn precision(mut self, precision: Precision) -> Self {
        let limbs = if precision == Precision::Double { 2 } else { 1 };
        self.shape.rows = self.shape.rows.saturating_mul(limbs);
        self.shape.cols = self.shape.cols.saturating_mul(limbs);
        self.field = precision.field(&[]).expect("each has its prime");
        self
    }

    /// For a left factor that is one of so many stored matrices, and not the client's own.
    #[must_use]
    pub fn left_matrices(mut self, count: usize) -> Self {
        self.shape.left_matrices = count;
        self
    }
}
