//! From a pick and a left factor to a query. Every query is built here.

use std::io::Read;
use std::sync::{Arc, Mutex};

use super::{
    Guarantee, HiddenCheck, LeftFactor, Masking, Options, Pairing, Queries, Ticket, Workload,
};
use crate::Result;
use crate::field::Seed;
use crate::library::Library;
use crate::quantize::Array;
use crate::reed_solomon::Side;
use crate::strategy::{Degrees, Problem, Scheme};
use crate::wire::{Hex, MaskSource};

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

    /// Takes every mask, and the hidden check's secrets, from this generator and not from ChaCha20.
    /// Its bytes must be uniform and never be used again. The masks are then held in memory.
    pub fn random_source(self, source: impl Read + Send + 'static) -> Self {
        Self { masking: Masking::Source(Arc::new(Mutex::new(source))), ..self }
    }

    /// Derives the masks, the id and the tokens from a number. Such a query hides nothing, has no
    /// hidden check, and is proof against no liar.
    pub fn insecure_seed(self, number: u64) -> Self {
        Self { masking: Masking::InsecureSeed(number), ..self }
    }

    /// Takes the masks from a case file, or its `masks` object. Such a query hides nothing, and
    /// has no hidden check.
    pub fn insecure_masks(self, json: &[u8]) -> Self {
        Self { masking: Masking::Json(json.to_vec()), ..self }
    }

    /// The queries that multiply the client's own secret matrix by the pick.
    pub fn own(&self, matrix: &Array) -> Result<Queries> {
        let work = self.workload(None, matrix.shape().0)?;
        let factor = self.pairing()?.own(matrix, &work)?;
        self.build(work, None, factor)
    }

    /// The queries that multiply the matrix `left_pick` of a left-hand library by the pick.
    pub fn stored(&self, left: &Library, left_pick: usize) -> Result<Queries> {
        let work = self.workload(Some(left), 0)?;
        self.library.accept_left(left)?;
        self.build(work, Some(left), self.pairing()?.stored(left, left_pick)?)
    }

    /// The options as they take effect.
    pub(crate) fn options(&self, left: Option<&Library>) -> Options {
        let mut options = self.options;
        if !self.keeps_levels {
            options.even_out_levels(self.library, Problem::with_left(left), left);
        }
        options.check &= !matches!(self.masking, Masking::InsecureSeed(_) | Masking::Json(_));
        options.split = options.split.filter(|it| self.degrees.is_none() || it.is_fixed());
        options
    }

    /// Refuses options that do not fit the servers. It needs no left factor, which may be large.
    pub(crate) fn scheme(&self, left: Option<&Library>) -> Result<Scheme> {
        self.library.require_side(Side::Right)?;
        let (options, problem) = (self.options(left), Problem::with_left(left));
        options.fitting_scheme(problem, &self.library.code, self.degrees.as_ref())
    }

    /// What the servers are asked to do, for the client's own `rows` or for a left-hand library.
    pub(crate) fn workload(&self, left: Option<&Library>, rows: usize) -> Result<Workload> {
        let (scheme, shape) = (self.scheme(left)?, self.library.query_shape(rows, left));
        Ok(match &self.masking {
            Masking::Given(_, secrets) => Workload::new(scheme, shape, secrets.len()),
            _ => self.options(left).choose(scheme, shape, &self.library.code),
        })
    }

    fn pairing(&self) -> Result<Pairing<'_>> {
        let Self { library, pick, by_position, .. } = *self;
        Ok(Pairing { library, picked: library.entry(pick)?, by_position })
    }

    fn build(&self, work: Workload, left: Option<&Library>, factor: LeftFactor) -> Result<Queries> {
        let (Self { library, pick, masking, .. }, options) = (self, self.options(left));
        let (Workload { spec, checks }, field, source) =
            (work, library.code.field(), masking.source());
        let LeftFactor { mut matrix, dequantizer, labels, .. } = factor;
        // The id and the tokens take the last stream of their seed, and masks the first ones.
        let naming = if let Masking::InsecureSeed(number) = *masking {
            Seed::insecure(number)
        } else {
            Seed::fresh()?
        };
        let mut naming = naming.stream(u64::MAX);
        let mut new_id = || Hex([naming.bytes()]);
        let id = new_id();
        let token = |server| match source {
            MaskSource::InsecureSeed => Ticket::guessable_token(id, server),
            _ => new_id(),
        };
        let tokens = (1..=library.servers()).map(token).collect();

        let (len, further) =
            if left.is_some() { (1, checks) } else { (spec.shape.rows - checks, 0) };
        let check = HiddenCheck {
            secrets: masking.secrets(field, checks, len)?,
            queries: (0..further).map(|_| new_id()).collect(),
            awaited: options.awaited(&spec.scheme, library.servers()),
        };
        let check = (checks > 0).then_some(check);
        if let (Some(check), Some(matrix)) = (&check, &mut matrix) {
            check.fill_rows(library.code.kernel, matrix)?;
        }
        let masks = (0..=further).map(|_| masking.masks(field, &spec)).collect::<Result<_>>()?;
        let guarantee = match source {
            MaskSource::Fresh => Guarantee::new(&spec, library, left, factor.fits_every_pick),
            _ => Guarantee { secrecy: 0, privacy: 0 },
        };
        let ticket = Ticket {
            id,
            code: library.code.clone(),
            library: library.id,
            left_library: left.map(|left| left.id),
            pick: pick + 1,
            left_pick: factor.pick.map(|pick| pick + 1),
            spec,
            liars: options.liars_to_prove(),
            tokens,
            dequantizer,
            labels,
            check,
        };
        let queries = Queries { ticket, guarantee, matrix, masks, source };
        // Whatever the format cannot hold is refused now, before anything is sent.
        queries.head(id, 1).map(|_| queries)
    }
}
