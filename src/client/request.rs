//! From picks and a left factor to a query. Every query is built here.

use std::io::Read;
use std::sync::{Arc, Mutex};

use super::{
    Guarantee, HiddenCheck, LeftFactor, Masking, Options, Pairing, Queries, Readout, Sizes, Ticket,
    Workload,
};
use crate::Result;
use crate::field::Seed;
use crate::library::{Library, LibraryError};
use crate::quantize::Array;
use crate::reed_solomon::Side;
use crate::strategy::{Degrees, Problem, Scheme, Slots};
use crate::wire::framing::Framing;
use crate::wire::{Id, MaskSource, check_spec};

/// A query that lacks only its left factor. [`Library::request`] makes one.
#[derive(Clone)]
#[must_use]
pub struct Request<'a> {
    library: &'a Library,
    picks: Vec<usize>,
    options: Options,
    degrees: Option<Degrees>,
    by_position: bool,
    pub(crate) masking: Masking,
    /// Whether to keep the collusion levels as they are, even where one secret tells the other.
    pub(crate) keeps_levels: bool,
}

/// What is public of a query's left factor.
#[derive(Clone, Copy)]
pub enum LeftKind<'a> {
    Own { rows: usize },
    Stored(&'a Library),
    Nothing,
}

impl<'a> LeftKind<'a> {
    pub fn problem(self) -> Problem {
        match self {
            Self::Own { .. } => Problem::Own,
            Self::Stored(_) => Problem::Stored,
            Self::Nothing => Problem::Fetch,
        }
    }

    pub fn library(self) -> Option<&'a Library> {
        if let Self::Stored(library) = self { Some(library) } else { None }
    }
}

impl Library {
    /// Starts a query for the matrix or record with the index `pick`, from 0.
    pub fn request(&self, pick: usize, options: Options) -> Request<'_> {
        self.request_several(&[pick], options)
    }

    /// The same for several, which servers answer in one pass. They see how many there are. The
    /// products come side by side, with the column labels `NAME:label`.
    pub fn request_several(&self, picks: &[usize], options: Options) -> Request<'_> {
        let (degrees, by_position, masking, keeps_levels) = (None, false, Masking::Fresh, false);
        Request {
            library: self,
            picks: picks.to_vec(),
            options,
            degrees,
            by_position,
            masking,
            keeps_levels,
        }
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

    /// The queries that multiply the client's own secret matrix by the picks.
    pub fn own(&self, matrix: &Array) -> Result<Queries> {
        let left = LeftKind::Own { rows: matrix.rows };
        let work = self.workload(left)?;
        let pairing = self.pairing()?;
        let factor = LeftFactor {
            labels: pairing.labels(matrix.labels()),
            ..pairing.own(&[matrix], &work)?
        };
        self.build(work, left, factor)
    }

    /// The queries that multiply each of some matrices, of one shape, by a run of `stride` picks.
    /// Pick i of a run must have an index of i modulo `stride`. For a library that takes one share.
    pub(crate) fn own_by_subsets(&self, matrices: &[&Array], stride: usize) -> Result<Queries> {
        let left = LeftKind::Own { rows: matrices[0].rows };
        assert!(self.picks.iter().enumerate().all(|(at, pick)| pick % stride == at % stride));
        let slots = Slots { selections: self.picks.len(), stride, left_factors: matrices.len() };
        let work = self.workload_of(left, slots)?;
        let factor = self.pairing()?.own(matrices, &work)?;
        self.build(work, left, factor)
    }

    /// The queries that multiply the matrix `left_pick` of a left-hand library by the picks.
    pub fn stored(&self, left: &Library, left_pick: usize) -> Result<Queries> {
        let work = self.workload(LeftKind::Stored(left))?;
        self.library.accept_left(left)?;
        self.build(work, LeftKind::Stored(left), self.pairing()?.stored(left, left_pick)?)
    }

    /// The queries that retrieve the picked matrices or records themselves, for
    /// [`Verdict::items`](crate::Verdict::items). They take [`Strategy::Lean`](crate::Strategy).
    pub fn fetch(&self) -> Result<Queries> {
        self.build(self.workload(LeftKind::Nothing)?, LeftKind::Nothing, LeftFactor::default())
    }

    /// The options as they take effect.
    pub(crate) fn options(&self, left: LeftKind) -> Options {
        let mut options = self.options;
        if let LeftKind::Nothing = left {
            options = options.collude(options.privacy);
        } else if !self.keeps_levels {
            options.even_out_levels(self.library, left.problem(), left.library());
        }
        options.check &= !matches!(self.masking, Masking::InsecureSeed(_) | Masking::Json(_));
        options
    }

    /// Refuses options that do not fit the servers. It needs no left factor, which may be large.
    pub(crate) fn scheme(&self, left: LeftKind) -> Result<Scheme> {
        self.library.require_side(Side::Right)?;
        if self.library.holds_records() && left.problem() != Problem::Fetch {
            return Err(LibraryError::HoldsRecords.into());
        }
        self.options(left).fitting_scheme(left.problem(), &self.library.code, self.degrees.as_ref())
    }

    /// What the servers are asked to do.
    pub(crate) fn workload(&self, left: LeftKind) -> Result<Workload> {
        let selections =
            Some(self.picks.len()).filter(|&count| count > 0).ok_or(LibraryError::NoPicks)?;
        let is_shared =
            selections == 1 || left.problem() != Problem::Own || self.library.takes_one_share();
        self.workload_of(
            left,
            Slots { selections, stride: 1, left_factors: if is_shared { 1 } else { selections } },
        )
    }

    fn workload_of(&self, left: LeftKind, slots: Slots) -> Result<Workload> {
        let (scheme, code) = (self.scheme(left)?, &self.library.code);
        let rows = if let LeftKind::Own { rows } = left { rows } else { 1 };
        let shape = self.library.query_shape(rows, left.library());
        let sizes = Sizes { shape, slots, servers: code.servers(), field: code.field() };
        let work = match (&self.masking, self.options(left)) {
            (Masking::Given(_, secrets), _) => sizes.workload(scheme, secrets.len()),
            (_, options) if self.degrees.is_some() => options.workload(scheme, sizes),
            (_, options) => options.choose(scheme, sizes, code),
        };
        // Whatever the format cannot hold is refused now, before memory is taken for it.
        check_spec(&work.spec, code.servers())?;
        Ok(work)
    }

    fn pairing(&self) -> Result<Pairing<'_>> {
        let Self { library, by_position, .. } = *self;
        let picked =
            self.picks.iter().map(|&pick| library.entry(pick)).collect::<Result<_, _>>()?;
        Ok(Pairing { library, picked, by_position })
    }

    fn build(&self, work: Workload, left: LeftKind, factor: LeftFactor) -> Result<Queries> {
        let (Self { library, picks, masking, .. }, options) = (self, self.options(left));
        let (Workload { spec, checks, frames }, field, source) =
            (work, library.code.field(), masking.source());
        let LeftFactor { mut matrices, dequantizers, labels, .. } = factor;
        // The id and the tokens take the last stream of their seed, and masks the first ones.
        let naming = if let Masking::InsecureSeed(number) = *masking {
            Seed::insecure(number)
        } else {
            Seed::fresh()?
        };
        let mut naming = naming.stream(u64::MAX);
        let mut new_id = || Id::from_bytes(naming.bytes());
        let framing = Framing::new(frames, &mut new_id);
        let token = |server| match source {
            MaskSource::InsecureSeed => Ticket::guessable_token(framing.id(), server),
            _ => new_id(),
        };
        let tokens = (1..=library.servers()).map(token).collect();

        let len =
            if left.problem() == Problem::Own { spec.shape.rows - checks } else { picks.len() };
        let check = HiddenCheck { secrets: masking.secrets(field, checks, len)? };
        let check = (checks > 0).then_some(check);
        if let Some(check) = &check {
            matrices
                .iter_mut()
                .try_for_each(|matrix| check.fill_rows(library.code.kernel, matrix))?;
        }
        let masks = (0..frames).map(|_| masking.masks(field, &spec)).collect::<Result<_>>()?;
        let guarantee = match source {
            MaskSource::Fresh => {
                Guarantee::new(&spec, library, left.library(), !factor.rules_out_a_pick)
            }
            _ => Guarantee { secrecy: 0, privacy: 0 },
        };
        let readout = match left {
            LeftKind::Nothing => Readout::Items(library.excerpt(&self.pairing()?.picked).into()),
            _ => Readout::Products(dequantizers, labels),
        };
        let ticket = Ticket {
            framing,
            awaited: options.awaited(&spec.scheme, library.servers()),
            code: library.code.clone(),
            library: library.id,
            left_library: left.library().map(|left| left.id),
            picks: picks.iter().map(|pick| pick + 1).collect(),
            left_pick: factor.pick.map(|pick| pick + 1),
            anchors: spec.scheme.anchors(&library.code)?,
            spec,
            liars: options.liars_to_prove(),
            tokens,
            readout,
            check,
        };
        Queries::new(ticket, guarantee, matrices, masks, source)
    }
}
