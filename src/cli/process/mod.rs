//! Other processes and their pipes: the servers' commands and URLs, and the inputs of `decode`.

mod connection;
mod gather;
mod log;
mod server_list;
mod servers;
mod transport;

pub use gather::gather;
pub use log::{Log, ServerOutcome};
pub use server_list::{ServerFlags, ServerList};
pub use servers::Servers;
