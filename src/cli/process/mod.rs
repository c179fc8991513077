//! Other processes and their pipes: the servers' commands, and the inputs of `decode`.

mod fleet;
mod gather;
mod link;
mod log;
mod server_list;
mod session;

pub use fleet::{Fleet, Waiting};
pub use gather::gather;
pub use log::{Log, ServerOutcome};
pub use server_list::{require_enough, server_list};
pub use session::{Session, Totals};

use link::{Arrival, Event, Events, Link, LinkId};
use server_list::ServerList;
