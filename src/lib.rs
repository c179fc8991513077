//! Private matrix multiplication from Reed–Solomon coded storage.
//!
//! A public library of matrices is coded into one shard for each server. A client multiplies its
//! secret matrix by the library matrix of its choice. Colluding servers, up to a stated number,
//! learn nothing of the matrix or the choice. They do see its number of rows.
//!
//! ```
//! use privmul::{Array, Message, Options, Query, Response, Server, Store, StoreOptions};
//!
//! // Eight servers, any two of which hold the whole library.
//! let models = [
//!     ("identity", Array::from_rows(&[[1.0, 0.0], [0.0, 1.0]])?),
//!     ("weights", Array::from_rows(&[[2.0, -0.5], [0.0, 3.0]])?),
//! ];
//! let (library, shards) = Store::new(StoreOptions::new(8, 2))?.in_memory(&models)?;
//!
//! let secret = Array::from_rows(&[[5.0, -7.0]])?;
//! let pick = library.find("weights").unwrap();
//! let queries = library.request(pick, Options::default().collude(1).check(true)).own(&secret)?;
//!
//! // Each server gets its own query, as bytes. One never answers.
//! let mut responses = queries.ticket().responses();
//! for (shard, query) in shards.into_iter().zip(queries.to_vec()?).skip(1) {
//!     let received = Query::from_bytes(&query.to_bytes())?;
//!     let answer = Server::new([shard]).answer(&received)?.to_bytes();
//!     responses.add(Response::from_bytes(&answer)?)?;
//! }
//!
//! let verdict = responses.verdict()?;
//! assert_eq!(verdict.product()?.array().to_rows(), [[10.0, -23.5]]);
//! assert_eq!(verdict.proof_against(), 1);
//! # Ok::<(), privmul::Error>(())
//! ```
//!
//! | to do this | start with | the command |
//! |---|---|---|
//! | Code matrices into shards | [`Store`], [`LibraryFolder`] | `store` |
//! | Make a library's next version | [`Update`] | `update` |
//! | Hide a library from its servers | [`SecretKey`], [`Library::unlock`] | `generate key`, `--key` |
//! | Make queries | [`Library::request`] | `query` |
//! | Answer them | [`Server`], [`ShardFolder`], [`Precompute`] | `serve-compute`, `precompute` |
//! | Spread one server over machines | [`Slice`], [`Merger`], [`Team`] | `--slice`, `merge`, `--mpi` |
//! | Ask many servers, and wait for enough | [`session`] | `run` |
//! | Serve behind a URL, and ask such servers | `http` | `serve-compute --listen`, `--server` |
//! | Get the product | [`Ticket::responses`] | `decode` |
//! | Rebuild matrices or a shard | [`Recovery`] | `restore`, `repair` |
//! | Search vectors privately | [`search`] | `index`, `search` |
//! | Check files offline | [`audit`] | `audit` |
//! | Compare strategies | [`plan`] | `plan` |
//! | Work a small case | [`explain`] | `explain` |
//! | Turn messages into JSON and back | [`inspect`] | `inspect`, `pack` |
//! | Try it on small integers | [`Library::store`] | |
//!
//! Every [`Message`] has the bytes of the command's file. Picks are indices from 0. Servers are
//! numbered from 1, as in those files. The default features are `cli`, which builds the command, and `http`;
//! turn them off to use the rest of the library alone.

pub mod audit;
mod cancel;
mod client;
mod display;
mod error;
pub mod explain;
mod field;
#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(all(feature = "http", unix))]
pub mod http;
pub mod inspect;
mod integers;
mod kernel;
mod library;
pub mod names;
mod pace;
mod parallel;
pub mod plan;
mod progress;
mod quantize;
mod reed_solomon;
pub mod search;
mod secret;
mod server;
pub mod session;
mod strategy;
#[cfg(feature = "cli")]
mod value_enums;
mod wire;

// A fuzz target can link only a library, so that build takes in the command's readers.
#[cfg(fuzzing)]
extern crate self as privmul;
#[cfg(fuzzing)]
#[allow(dead_code, unused_imports, unreachable_patterns)]
mod cli;

pub use cancel::Cancel;
pub use client::{
    Admission, Caveat, Dependence, Guarantee, Incoming, Options, Queries, Request, ResponseSet,
    Ticket, Verdict,
};
pub use error::{Error, ErrorKind, Result};
pub use field::{DEFAULT_PRIME, FAST_PRIMES};
pub use integers::Product;
pub use kernel::kernel_name;
#[cfg(unix)]
pub use library::folder::{FolderHooks, LibraryFolder, StagedLibrary};
pub use library::{
    BalanceChoice, Defect, Item, Library, MANIFEST_FILE, Recovery, ShardWriter, Store,
    StoreOptions, Update, safe_name, shard_file,
};
pub use progress::Progress;
pub use quantize::{
    Array, Decoded, Element, Labels, NumberKind, Packed, Packing, Precision, Values,
};
pub use reed_solomon::{MAX_SERVERS, Side};
pub use secret::SecretKey;
#[cfg(unix)]
pub use server::{FileProblem, ShardFolder};
pub use server::{
    Holdings, Job, Limit, Merger, Precompute, QuerySummary, Refusal, Served, Server, Slice,
    SliceResponse, StreamHooks, Team, Unanswered,
};
pub use strategy::{Degrees, Problem, Strategy};
pub use wire::{
    FrameReader, Id, LookupTable, MAX_DIMENSION, MAX_MATRICES, Message, Query, Response, Shard,
    ShardFile, SharedBuffer,
};

/// The causes that an [`ErrorKind`] wraps, and the types of their fields.
pub mod errors {
    pub use crate::cancel::Cancelled;
    pub use crate::client::{Alternative, ResponseError, TooFewServers, VerdictError};
    pub use crate::explain::case::CaseError;
    pub use crate::field::{FieldError, NoRandomness, OutOfMemory};
    #[cfg(all(feature = "http", unix))]
    pub use crate::http::HttpError;
    pub use crate::kernel::NoSuchKernel;
    #[cfg(unix)]
    pub use crate::library::folder::FolderError;
    pub use crate::library::names::MatchError;
    pub use crate::library::{Damage, LibraryError, RecoveryError, UpdateError};
    pub use crate::quantize::{ArrayError, QuantizeError};
    pub use crate::reed_solomon::CodeError;
    pub use crate::search::{DocumentFault, SearchError};
    pub use crate::secret::SecretError;
    pub use crate::server::{ServeError, SliceError};
    pub use crate::session::SessionError;
    pub use crate::strategy::{Problem, SchemeError};
    pub use crate::wire::json::JsonError;
    pub use crate::wire::{FormatError, FrameKind};
}

/// These types hold secrets or bulk, so `Debug` shows only their names.
macro_rules! opaque_debug {
    ($($name:ident $(<$lifetime:lifetime>)?),*) => {$(
        impl std::fmt::Debug for $name $(<$lifetime>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}
opaque_debug!(
    Library,
    Shard,
    ShardFile,
    LookupTable,
    Query,
    Queries,
    Response,
    Ticket,
    Product,
    Decoded,
    Item,
    Holdings,
    Job,
    SecretKey,
    Merger,
    SliceResponse
);
opaque_debug!(Labels, Array<'_>, Packed<'_>, Values<'_>, Request<'_>, ResponseSet<'_>, Verdict<'_>);
use search::{Condition, Corpus, Document, Found, Hit, Index, IndexUpdate, Search};
opaque_debug!(Condition, Found, Hit, Index, Corpus<'_>, Document<'_>, IndexUpdate<'_>, Search<'_>);
opaque_debug!(Store<'_>, Server<'_>, Precompute<'_>, Recovery<'_>, Update<'_>);
