//! Waiting on other processes: the commands that stand for servers, and pipes of responses.

mod fleet;
mod gather;
mod link;
mod server_list;

pub use fleet::{Clock, ask_servers};
pub use gather::gather;
pub use server_list::{local_servers, read_server_list};

use link::{Arrival, Event, Link, Log, ServerOutcome};
use server_list::ServerList;
