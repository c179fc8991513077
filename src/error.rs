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

/// Declares [`ErrorKind`], each of whose variants wraps one type of cause and shows its message.
macro_rules! causes {
    ($($variant:ident($cause:ty): $doc:literal,)*) => {
        /// The cause of an [`Error`].
        #[derive(Debug, thiserror::Error)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $(#[doc = $doc] #[error(transparent)] $variant(#[from] $cause),)*
        }
    };
}

causes! {
    Format(FormatError): "Bytes are not a sound manifest, shard, table, query, response or ticket.",
    Field(FieldError): "The primes, or the width of the elements, make no field.",
    Code(CodeError): "The prime, the points, N and K make no Reed–Solomon code.",
    Array(ArrayError): "Numbers do not make a usable matrix.",
    Quantize(QuantizeError): "The field cannot carry the numbers, or their product.",
    Library(LibraryError): "A library cannot be made from these matrices, or used in this way.",
    Update(UpdateError): "A library cannot take this change.",
    Recovery(RecoveryError): "The shards do not suffice to rebuild their library.",
    Match(MatchError): "A left factor's columns do not meet the picked matrix's rows.",
    Scheme(SchemeError): "The strategy, levels, split and exponents make no working scheme.",
    TooFewServers(TooFewServers): "A query needs more servers than its library has.",
    Serve(ServeError): "A server cannot or will not answer.",
    Response(ResponseError): "Something that arrived is not a usable response.",
    Verdict(VerdictError): "The responses give no product.",
    Search(SearchError): "An index cannot be made from this, or searched with it.",
    Json(JsonError): "JSON does not describe an artifact, or masks.",
    Case(CaseError): "A case file cannot be worked.",
    NoRandomness(NoRandomness): "The operating system gave no randomness.",
    OutOfMemory(OutOfMemory): "The system refused memory.",
    Io(io::Error): "Reading or writing failed.",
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
        Self { kind: Arc::new(cause.into()), input: None }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.input.iter().try_for_each(|input| write!(f, "{input}: "))?;
        self.kind.fmt(f)
    }
}

impl std::error::Error for Error {}

// Nothing can change an error, so a panic cannot leave one half changed.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}
