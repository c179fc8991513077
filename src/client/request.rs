//! From a pick and a left factor to a query. Every query is built here.

use super::{GivenMasks, Guarantee, LeftFactor, Masks, Options, Pairing, Queries, Ticket, masks};
use crate::Result;
use crate::field::Seed;
use crate::library::Library;
use crate::quantize::Array;
use crate::reed_solomon::Side;
use crate::strategy::{Degrees, Problem, Scheme};
use crate::wire::{Hex, MaskSource};

/// Where a query's masks come from.
#[derive(Clone)]
pub enum Masking {
    /// From a fresh key that the operating system gives. Only these hide anything.
    Fresh,
    InsecureSeed(u64),
    /// From the JSON of a case file, or of its `masks` object.
    Json(Vec<u8>),
    Given(GivenMasks),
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
    pub(crate) masking: Masking,
    /// Whether to keep the collusion levels as they are, even where one secret tells the other.
    pub(crate) keeps_levels: bool,
}

impl Library {
    /// Starts a query for the matrix with the index `pick`, from 0.
    pub fn request(&self, pick: usize, options: Options) -> Request<'_> {
        let (degrees, by_position, masking, keeps_levels) = (None, false, Masking::Fresh, false);
        Request { library: self, pick, options, degrees, by_position, masking, keeps_levels }
    }
}

impl Request<'_> {
    /// Matches columns to rows by position, even where both have names.
    pub fn by_position(self, by_position: bool) -> Self {
        Self { by_position, ..self }
    }

    /// Uses these exponents for [`Strategy::Compact`](crate::Strategy), and so their split.
    pub fn degrees(self, degrees: impl Into<Option<Degrees>>) -> Self {
        Self { degrees: degrees.into(), ..self }
    }

    /// Derives the masks, the id and the tokens from a number. Such a query hides nothing.
    pub fn insecure_seed(self, number: u64) -> Self {
        Self { masking: Masking::InsecureSeed(number), ..self }
    }

    /// Takes the masks from a case file, or its `masks` object. Such a query hides nothing.
    pub fn insecure_masks(self, json: &[u8]) -> Self {
        Self { masking: Masking::Json(json.to_vec()), ..self }
    }

    /// The queries that multiply the client's own secret matrix by the pick.
    pub fn own(&self, matrix: &Array) -> Result<Queries> {
        self.build(self.scheme(Problem::Own)?, None, self.pairing()?.own(matrix)?)
    }

    /// The queries that multiply the matrix `left_pick` of a left-hand library by the pick.
    pub fn stored(&self, left: &Library, left_pick: usize) -> Result<Queries> {
        let scheme = self.scheme(Problem::Stored)?;
        self.library.accept_left(left)?;
        self.build(scheme, Some(left), self.pairing()?.stored(left, left_pick)?)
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

    fn pairing(&self) -> Result<Pairing<'_>> {
        let Self { library, pick, by_position, .. } = *self;
        Ok(Pairing { library, picked: library.entry(pick)?, by_position })
    }

    fn build(&self, scheme: Scheme, left: Option<&Library>, factor: LeftFactor) -> Result<Queries> {
        let Self { library, pick, mut options, .. } = *self;
        options.split = options.split.filter(|_| self.degrees.is_none());
        let shape = library.query_shape(factor.dequantizer.rows, left);
        let spec = options.spec(scheme, shape, library.servers());
        let given =
            |masks| Seed::fresh().map(|seed| (Masks::Given(masks), MaskSource::Given, seed));
        let (masks, source, naming) = match &self.masking {
            Masking::Fresh => (Masks::Drawn(Seed::fresh()?), MaskSource::Fresh, Seed::fresh()?),
            &Masking::InsecureSeed(number) => {
                let seed = Seed::insecure(number);
                (Masks::Drawn(seed.clone()), MaskSource::InsecureSeed, seed)
            }
            Masking::Json(json) => given(masks::from_json(json, library.code.field(), &spec)?)?,
            Masking::Given(masks) => given(masks.clone())?,
        };
        let guarantee = match source {
            MaskSource::Fresh => Guarantee::new(&spec, library),
            _ => Guarantee { secrecy: 0, privacy: 0 },
        };
        // The id and the tokens take the last stream of their seed, and masks the first ones.
        let mut naming = naming.stream(u64::MAX);
        let ticket = Ticket {
            id: Hex([naming.bytes()]),
            code: library.code.clone(),
            library: library.id,
            left_library: left.map(|left| left.id),
            pick: pick + 1,
            left_pick: factor.pick.map(|pick| pick + 1),
            spec,
            liars: options.liars,
            tokens: (0..library.servers()).map(|_| Hex([naming.bytes()])).collect(),
            dequantizer: factor.dequantizer,
            labels: factor.labels,
        };
        let queries = Queries { ticket, guarantee, matrix: factor.matrix, masks, source };
        // Whatever the format cannot hold is refused now, before anything is sent.
        queries.head(1).map(|_| queries)
    }
}
