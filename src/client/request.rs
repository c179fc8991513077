//! From a pick and a left factor to a query. Every query is built here.

use super::{GivenMasks, Guarantee, LeftFactor, Masks, Options, Pairing, Queries, Ticket, masks};
use crate::Result;
use crate::field::Seed;
use crate::library::Library;
use crate::quantize::Array;
use crate::reed_solomon::Side;
use crate::strategy::{Degrees, Problem, QuerySpec, Scheme};
use crate::wire::{Hex, Id, MaskSource};

/// Where a query's masks come from.
#[derive(Clone, Default)]
#[non_exhaustive]
pub enum Masking {
    /// From a fresh key that the operating system gives. Only these hide anything.
    #[default]
    Fresh,
    /// From a number, as are the query's id and tokens. This is for tests and examples.
    InsecureSeed(u64),
    /// From the JSON of a case file, or of its `masks` object. This is for work by hand.
    Json(Vec<u8>),
}

/// A query that lacks only its left factor. [`Library::request`] makes one.
#[derive(Clone)]
#[must_use]
pub struct Request<'a> {
    library: &'a Library,
    pick: usize,
    options: Options,
    degrees: Option<Degrees>,
    by_position: bool,
    masking: Masking,
    /// Whether to keep the collusion levels as they are, even where one secret tells the other.
    keeps_levels: bool,
}

/// A query that lacks only its masks.
pub struct Unmasked<'a> {
    library: &'a Library,
    left_library: Option<Id>,
    pick: usize,
    liars: usize,
    factor: LeftFactor,
    pub spec: QuerySpec,
}

impl Library {
    /// Starts a query for the matrix with the index `pick`, from 0.
    pub fn request(&self, pick: usize, options: Options) -> Request<'_> {
        let masking = Masking::Fresh;
        Request {
            library: self,
            pick,
            options,
            degrees: None,
            by_position: false,
            masking,
            keeps_levels: false,
        }
    }
}

impl<'a> Request<'a> {
    /// Matches columns to rows by position, even where both have names.
    pub fn by_position(self, by_position: bool) -> Self {
        Self { by_position, ..self }
    }

    /// Uses these exponents for [`Strategy::Compact`], and the split that they imply.
    pub fn degrees(self, degrees: impl Into<Option<Degrees>>) -> Self {
        Self { degrees: degrees.into(), ..self }
    }

    /// Takes the masks from elsewhere than a fresh key.
    pub fn masking(self, masking: Masking) -> Self {
        Self { masking, ..self }
    }

    pub(crate) fn keeping_levels(self) -> Self {
        Self { keeps_levels: true, ..self }
    }

    /// The queries that multiply the client's own secret matrix by the pick.
    pub fn own(self, matrix: &Array) -> Result<Queries> {
        self.unmasked_own(matrix)?.mask(&self.masking)
    }

    /// The queries that multiply the matrix `left_pick` of a left-hand library by the pick.
    pub fn stored(self, left: &Library, left_pick: usize) -> Result<Queries> {
        self.unmasked_stored(left, left_pick)?.mask(&self.masking)
    }

    /// Refuses options that do not fit the servers. It needs no left factor, which may be large.
    pub(crate) fn scheme(&self, problem: Problem) -> Result<Scheme> {
        self.library.require_side(Side::Right)?;
        let mut options = self.options;
        if !self.keeps_levels {
            options.protect_pick(self.library, problem);
        }
        options.fitting_scheme(problem, &self.library.code, self.degrees.as_ref())
    }

    pub(crate) fn unmasked_own(&self, matrix: &Array) -> Result<Unmasked<'a>> {
        self.unmasked(None, |pairing| pairing.own(matrix))
    }

    pub(crate) fn unmasked_stored(&self, left: &Library, left_pick: usize) -> Result<Unmasked<'a>> {
        self.library.accept_left(left)?;
        self.unmasked(Some(left), |pairing| pairing.stored(left, left_pick))
    }

    fn unmasked(
        &self,
        left: Option<&Library>,
        factor: impl FnOnce(Pairing) -> Result<LeftFactor>,
    ) -> Result<Unmasked<'a>> {
        let Self { library, pick, mut options, by_position, .. } = *self;
        let scheme = self.scheme(if left.is_some() { Problem::Stored } else { Problem::Own })?;
        let factor = factor(Pairing { library, picked: library.entry(pick)?, by_position })?;
        options.split = options.split.filter(|_| self.degrees.is_none());
        let shape = library.query_shape(factor.dequantizer.rows, left);
        let spec = options.spec(scheme, shape, library.servers());
        Ok(Unmasked {
            library,
            left_library: left.map(|left| left.id),
            pick,
            liars: options.liars,
            factor,
            spec,
        })
    }
}

impl Unmasked<'_> {
    pub fn mask(self, masking: &Masking) -> Result<Queries> {
        match masking {
            Masking::Fresh => {
                self.finish(Masks::Drawn(Seed::fresh()?), MaskSource::Fresh, Seed::fresh()?)
            }
            &Masking::InsecureSeed(number) => {
                let seed = Seed::insecure(number);
                self.finish(Masks::Drawn(seed.clone()), MaskSource::InsecureSeed, seed)
            }
            Masking::Json(bytes) => {
                let given = masks::from_json(bytes, self.library.code.field(), &self.spec)?;
                self.with_masks(given)
            }
        }
    }

    pub fn with_masks(self, masks: GivenMasks) -> Result<Queries> {
        self.finish(Masks::Given(masks), MaskSource::Given, Seed::fresh()?)
    }

    /// `naming` gives the query's id and the servers' tokens.
    fn finish(self, masks: Masks, source: MaskSource, naming: Seed) -> Result<Queries> {
        let Self { library, left_library, pick, liars, factor, spec } = self;
        let guarantee = match source {
            MaskSource::Fresh => Guarantee::new(&spec, library),
            _ => Guarantee { secrecy: 0, privacy: 0 },
        };
        // Drawn masks take the streams from 0 upward.
        let mut naming = naming.stream(u64::MAX);
        let ticket = Ticket {
            id: Hex(naming.bytes()),
            code: library.code.clone(),
            library: library.id,
            left_library,
            pick: pick + 1,
            left_pick: factor.pick.map(|pick| pick + 1),
            spec,
            liars,
            tokens: (0..library.servers()).map(|_| Hex(naming.bytes())).collect(),
            dequantizer: factor.dequantizer,
            labels: factor.labels,
        };
        let queries = Queries { ticket, guarantee, matrix: factor.matrix, masks, source };
        // Whatever the format cannot hold is refused now, before anything is sent.
        queries.head(1)?;
        Ok(queries)
    }
}
