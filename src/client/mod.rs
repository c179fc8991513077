//! The client: making queries, collecting responses, and the verdict on them.

mod authenticate;
mod decoder;
mod encoder;
mod left_factor;
pub mod masks;
mod options;
mod queries;
mod request;
mod responses;
#[cfg(test)]
mod tests;
mod ticket;

pub use authenticate::{Arrival, authenticate, read_responses};
pub use decoder::Decoder;
pub use encoder::{Encoder, Left, Masks, Secrets};
pub use left_factor::share_follows_pick;
pub use options::{Choice, Split};
pub use request::{LeftFactor, Prepared, Randomness, Request};
pub use responses::{ResponseSet, Unusable, Verdict};
pub use ticket::Ticket;
