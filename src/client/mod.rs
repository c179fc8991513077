//! The client's side: making queries, collecting responses, and the verdict on them.
//!
//! One query passes through these files in turn:
//!
//! 1. `request` takes the picks, the `options` and the left factor.
//! 2. `query_plan` settles all that is public, with `workload`: the strategy, the sizes, the slots.
//! 3. `pairing` matches the left factor to the picks, and brings it into the field.
//! 4. `queries` writes each server's query, which `encoder` makes with `masks`. The `ticket` stays.
//! 5. `responses` holds what comes back, once it passes `authenticate`. A session also applies that
//!    to a response's head, before it reads the rest.
//! 6. `verdict` corrects liars and applies the hidden `check`.
//! 7. `decoder` interpolates the product, and `readout` turns it back into the user's numbers. In
//!    between, a secret library's `pads` come off.

mod arrivals;
mod authenticate;
pub mod check;
mod decoder;
mod encoder;
mod guarantee;
pub mod masks;
mod options;
mod pads;
mod pairing;
mod queries;
mod query_plan;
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
pub use guarantee::{Caveat, Dependence, Guarantee};
pub use masks::Masking;
pub use options::Options;
pub use queries::Queries;
pub use query_plan::LeftFactor;
pub use readout::Readout;
pub use request::Request;
pub use responses::{Admission, ResponseSet};
pub use ticket::Ticket;
pub use verdict::{Verdict, VerdictError};
pub use workload::{Alternative, Sizes, TooFewServers, Workload};

use check::HiddenCheck;
use decoder::{Answers, Decoder};
use encoder::{Encoder, Masks, Scratch, Secrets, Stripe};
use options::Split;
use pads::Pads;
use pairing::{Paired, Pairing};
use query_plan::QueryPlan;
use subsets::Finding;
use ticket::TicketRef;
