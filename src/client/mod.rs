//! The client's side: making queries, collecting responses, and the verdict on them.

mod arrivals;
mod authenticate;
pub mod check;
mod decoder;
mod encoder;
mod guarantee;

pub mod masks;
mod options;
mod pairing;
mod queries;
mod readout;
mod request;
mod responses;
mod subsets;
#[cfg(test)]
pub mod tests;
mod ticket;
mod verdict;
mod workload;

pub use arrivals::Incoming;
pub use authenticate::{Place, ResponseError, authenticate, next_response};
pub use encoder::GivenMasks;
pub use guarantee::{Dependence, Guarantee};
pub use masks::Masking;
pub use options::{Options, Split};
pub use queries::Queries;
pub use readout::Readout;
pub use request::{LeftKind, Request};
pub use responses::{Admission, ResponseSet};
pub use ticket::Ticket;
pub use verdict::{Verdict, VerdictError};
pub use workload::{Alternative, Sizes, TooFewServers, Workload};

use check::HiddenCheck;
use decoder::{Answers, Decoder};
use encoder::{Encoder, Left, Masks, Scratch, Secrets, Stripe};
use pairing::{LeftFactor, Pairing};
use subsets::Finding;
use ticket::TicketRef;
