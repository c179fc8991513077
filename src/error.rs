//! The one error type of the public API. Each module has its own enum of causes, which this wraps.
//!
//! A message here gives the cause and its numbers. What to do about it depends on the caller, so
//! the command line adds its flags and remedies in `cli/render/remedies.rs`.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, io};

use crate::errors::*;

/// The result of a step that can be refused.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a step was refused. Its message gives the cause, and [`Error::kind`] gives it as data.
#[derive(Clone, Debug)]
pub struct Error {
    kind: Arc<ErrorKind>,
    input: Option<Arc<str>>,
}

/// The cause of an [`Error`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Bytes are not a sound manifest, shard, table, query, response or ticket.
    #[error(transparent)]
    Format(#[from] FormatError),
    /// The primes, or the width of the elements, make no field.
    #[error(transparent)]
    Field(#[from] FieldError),
    /// The prime, the points, N and K make no Reed–Solomon code.
    #[error(transparent)]
    Code(#[from] CodeError),
    /// Numbers do not make a usable matrix.
    #[error(transparent)]
    Array(#[from] ArrayError),
    /// The field cannot carry the numbers, or their product.
    #[error(transparent)]
    Quantize(#[from] QuantizeError),
    /// A library cannot be made from these matrices, or used in this way.
    #[error(transparent)]
    Library(#[from] LibraryError),
    /// A library's folder cannot be written, or served from.
    #[cfg(unix)]
    #[error(transparent)]
    Folder(#[from] FolderError),
    /// A library cannot take this change.
    #[error(transparent)]
    Update(#[from] UpdateError),
    /// The shards do not suffice to rebuild their library.
    #[error(transparent)]
    Recovery(#[from] RecoveryError),
    /// A left factor's columns do not meet the picked matrix's rows.
    #[error(transparent)]
    Match(#[from] MatchError),
    /// The strategy, levels, split and exponents make no working scheme.
    #[error(transparent)]
    Scheme(#[from] SchemeError),
    /// A query needs more servers than its library has.
    #[error(transparent)]
    TooFewServers(#[from] TooFewServers),
    /// A server cannot or will not answer.
    #[error(transparent)]
    Serve(#[from] ServeError),
    /// Something that arrived is not a usable response.
    #[error(transparent)]
    Response(#[from] ResponseError),
    /// The responses give no product.
    #[error(transparent)]
    Verdict(#[from] VerdictError),
    /// A session's servers gave no verdict.
    #[error(transparent)]
    Session(#[from] SessionError),
    /// A URL cannot be served or used, or its servers gave no library.
    #[cfg(all(feature = "http", unix))]
    #[error(transparent)]
    Http(#[from] HttpError),
    /// An index cannot be made from this, or searched with it.
    #[error(transparent)]
    Search(#[from] SearchError),
    /// JSON does not describe an artifact, or masks.
    #[error(transparent)]
    Json(#[from] JsonError),
    /// A case file cannot be worked.
    #[error(transparent)]
    Case(#[from] CaseError),
    /// The operating system gave no randomness.
    #[error(transparent)]
    NoRandomness(#[from] NoRandomness),
    /// The system refused memory.
    #[error(transparent)]
    OutOfMemory(#[from] OutOfMemory),
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A key cannot be had, or does not suit the library.
    #[error(transparent)]
    Secret(#[from] SecretError),
    /// A server's slices do not make a response.
    #[error(transparent)]
    Slice(#[from] SliceError),
    /// The caller stopped the work.
    #[error(transparent)]
    Cancelled(#[from] Cancelled),
}

impl Error {
    /// The cause, with its numbers.
    pub fn kind(&self) -> &ErrorKind {
        &self.kind
    }

    /// The name of the input that is at fault, where a step had several.
    pub fn input(&self) -> Option<&str> {
        self.input.as_deref()
    }

    /// Names the input that is at fault, in place of any name that the error had.
    ///
    /// The message then starts with `input` and a colon, and [`Error::input`] gives the name back.
    #[must_use]
    pub fn about(self, input: &str) -> Self {
        Self { input: Some(input.into()), ..self }
    }

    /// Drops the input's name and keeps the cause, for a caller that shows the name in its own way.
    #[must_use]
    pub fn unnamed(self) -> Self {
        Self { input: None, ..self }
    }
}

impl<E: Into<ErrorKind>> From<E> for Error {
    fn from(cause: E) -> Self {
        let kind = match cause.into() {
            // A folder's errors pass through writers and readers in this form.
            #[cfg(unix)]
            ErrorKind::Io(error) => error.downcast().map_or_else(ErrorKind::Io, ErrorKind::Folder),
            kind => kind,
        };
        Self { kind: Arc::new(kind), input: None }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(input) = &self.input {
            write!(f, "{input}: ")?;
        }
        self.kind.fmt(f)
    }
}

impl std::error::Error for Error {}

// Nothing can change an error, so a panic cannot leave one half changed.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}
