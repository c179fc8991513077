//! Format version 2, as `docs/formats.md` gives it. A file uses it only if version 1 cannot hold it.
//!
//! These declarations are the format, as those of version 1 are.

use serde::{Deserialize, Serialize};

use super::{Id, v1};

pub const VERSION: u16 = 2;

/// The annex of a ticket's frame: that of version 1, and then the hidden check.
pub type Ticket = (v1::Ticket, Option<Check>);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Check {
    pub secrets: Vec<Vec<u64>>,
    pub queries: Vec<Id>,
    pub awaited: usize,
}
