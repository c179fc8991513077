//! The client's side: making queries, collecting responses, and the verdict on them.

mod authenticate;
mod decoder;
mod encoder;
mod guarantee;
mod left_factor;
pub mod masks;
mod options;
mod queries;
mod request;
mod responses;
#[cfg(test)]
pub mod tests;
mod ticket;
mod verdict;

pub use authenticate::{Authentic, ResponseError, authenticate, read_responses};
pub use encoder::GivenMasks;
pub use guarantee::{Dependence, Guarantee};
pub use options::{Alternative, Options, Split, TooFewServers};
pub use queries::Queries;
pub use request::{Masking, Request};
pub use responses::{Admission, ResponseSet};
pub use ticket::Ticket;
pub use verdict::{Verdict, VerdictError};

use decoder::Decoder;
use encoder::{Encoder, Left, Masks, Scratch, Secrets, Stripe};
use left_factor::{LeftFactor, Pairing};
