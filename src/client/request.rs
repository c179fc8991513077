//! What a client asks for: picks, options and a left factor. Every query starts here.

use std::io::Read;

use super::{LeftFactor, Masking, Options, Queries, QueryPlan, Sizes, Workload};
use crate::Result;
use crate::library::{Library, LibraryError};
use crate::quantize::Array;
use crate::reed_solomon::Side;
use crate::secret::SecretError;
use crate::strategy::{Degrees, Problem, Scheme};
use crate::wire::check_spec;

/// A query that lacks only its left factor. [`Library::request`] makes one.
#[derive(Clone)]
#[must_use]
pub struct Request<'a> {
    pub(crate) library: &'a Library,
    pub(crate) picks: Vec<usize>,
    options: Options,
    degrees: Option<Degrees>,
    by_position: bool,
    pub(crate) masking: Masking,
    /// Whether to keep the collusion levels as they are, even where one secret tells the other.
    pub(crate) keeps_levels: bool,
}

impl Library {
    /// Starts a query for the matrix or record with the index `pick`, from 0.
    pub fn request(&self, pick: usize, options: Options) -> Request<'_> {
        self.request_several(&[pick], options)
    }

    /// The same for several, which servers answer in one pass. They see how many there are. The
    /// products come side by side, with the column labels `NAME:label`.
    pub fn request_several(&self, picks: &[usize], options: Options) -> Request<'_> {
        Request {
            library: self,
            picks: picks.to_vec(),
            options,
            degrees: None,
            by_position: false,
            masking: Masking::Fresh,
            keeps_levels: false,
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
        Self { masking: Masking::from_source(source), ..self }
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
        self.queries(LeftFactor::Own(matrix))
    }

    /// The queries that multiply the matrix `left_pick` of a left-hand library by the picks.
    pub fn stored(&self, left: &Library, left_pick: usize) -> Result<Queries> {
        self.queries(LeftFactor::Stored { library: left, pick: left_pick })
    }

    /// The queries that retrieve the picked matrices or records themselves, for
    /// [`Verdict::items`](crate::Verdict::items). They take [`Strategy::Lean`](crate::Strategy).
    pub fn fetch(&self) -> Result<Queries> {
        self.queries(LeftFactor::Nothing)
    }

    /// How many servers it takes to survive the liars and stragglers, or an error if the library
    /// has too few. `left` is the left-hand library of a stored factor.
    ///
    /// It needs no left factor, so a request can be refused before a large matrix is read.
    pub fn servers_needed(&self, problem: Problem, left: Option<&Library>) -> Result<usize> {
        let options = self.effective_options(problem, left);
        Ok(options.servers_needed(&self.fitting_scheme(options, problem)?))
    }

    /// The fewest responses that can give a product, with the same arguments and errors as
    /// [`Request::servers_needed`]. Where an estimate of time chooses the strategy, it may be more.
    pub fn responses_needed(&self, problem: Problem, left: Option<&Library>) -> Result<usize> {
        let options = self.effective_options(problem, left);
        Ok(options.responses_needed(&self.fitting_scheme(options, problem)?))
    }

    /// The scheme that it takes, unless the choice was left to the estimate of time.
    pub(crate) fn scheme(&self, problem: Problem, left: Option<&Library>) -> Result<Scheme> {
        self.fitting_scheme(self.effective_options(problem, left), problem)
    }

    pub(crate) fn queries(&self, left: LeftFactor) -> Result<Queries> {
        self.plan(left)?.queries(&self.masking)
    }

    /// Settles all that is public of the query.
    pub(crate) fn plan<'a>(&'a self, left: LeftFactor<'a>) -> Result<QueryPlan<'a>> {
        if self.picks.is_empty() {
            return Err(LibraryError::NoPicks.into());
        }
        let options = self.effective_options(left.problem(), left.library());
        let workload = self.workload(options, left)?;
        // Whatever the format cannot hold is refused now, before memory is taken for it.
        check_spec(&workload.spec, self.library.servers())?;
        if let Some(left) = left.library() {
            self.library.accept_left(left)?;
            left.require_equal_copies()?;
        }
        Ok(QueryPlan {
            library: self.library,
            picks: &self.picks,
            left,
            by_position: self.by_position,
            options,
            workload,
        })
    }

    /// The options as they take effect.
    fn effective_options(&self, problem: Problem, left: Option<&Library>) -> Options {
        let mut options = self.options;
        if problem == Problem::Fetch {
            options = options.collude(options.privacy);
        } else if !self.keeps_levels {
            options.even_out_levels(self.library, problem, left);
        }
        if matches!(self.masking, Masking::InsecureSeed(_) | Masking::Json(_)) {
            options.check = false;
        }
        options
    }

    /// Refuses a library of the wrong kind, and options that do not fit its servers.
    fn fitting_scheme(&self, options: Options, problem: Problem) -> Result<Scheme> {
        self.library.require_side(Side::Right)?;
        if self.library.is_secret() && problem == Problem::Stored {
            return Err(SecretError::StoredFactor.into());
        }
        self.library.require_unlocked()?;
        self.library.require_equal_copies()?;
        if self.library.holds_records() && problem != Problem::Fetch {
            return Err(LibraryError::HoldsRecords.into());
        }
        options.fitting_scheme(problem, &self.library.code, self.degrees.as_ref())
    }

    /// What the servers are asked to do.
    fn workload(&self, options: Options, left: LeftFactor) -> Result<Workload> {
        let scheme = self.fitting_scheme(options, left.problem())?;
        let code = &self.library.code;
        let sizes = Sizes {
            shape: self.library.query_shape(left.own_rows(), left.library()),
            slots: left.slots(self.library, &self.picks),
            servers: code.servers(),
            field: code.field(),
        };
        let workload = if let Masking::Given(_, secrets) = &self.masking {
            sizes.workload(scheme, secrets.len())
        } else if self.degrees.is_some() {
            options.workload(scheme, sizes)
        } else {
            options.choose(scheme, sizes, code)
        };
        Ok(workload)
    }
}
