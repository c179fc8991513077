//! Other processes and their pipes: the servers' commands, and the inputs of `decode`.

mod connection;
#[path = "../../session/pool.rs"]
mod fleet;
mod gather;
mod log;
mod server_list;
mod servers;

pub use fleet::{Fleet, Waiting};
pub use gather::gather;
pub use log::{Log, ServerOutcome};
pub use server_list::{require_enough, server_list};
pub use servers::{Session, Totals};

use connection::{Arrival, Event, Events, Link, LinkId};
use server_list::ServerList;
