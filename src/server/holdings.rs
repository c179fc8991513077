//! The shards and tables that a server holds, and which of them a query is answered from.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::{Blocks, ServeError};
use crate::field::Field;
use crate::reed_solomon::Side;
use crate::wire::{CHUNK, Frame, Header, QueryHeader, ShardHeader, TableHeader};
use crate::{Progress, Result};

/// Frames of shards and tables.
#[derive(Clone)]
pub struct Holdings(pub Vec<Frame>);

/// What one query is answered from: a table or a right-hand shard, and perhaps a left-hand shard.
pub type Selection<'a> = (&'a Frame, Option<&'a Frame>);

impl Holdings {
    pub fn select(&self, query: &QueryHeader, field: Field) -> Result<Selection<'_>, ServeError> {
        let (server, strategy) = (query.server, query.spec.scheme.strategy);
        let own = || self.0.iter().filter(|frame| frame.server() == Some(server));
        let held = own().next().ok_or_else(|| self.not_for(vec![server]))?.input.clone();
        let find = |header| {
            let copies = own().filter(|it| it.head.field == field && it.head.header == header);
            copies.min_by_key(|it| it.is_damaged())
        };
        let right = query.shard(Side::Right).expect("every query has one");
        let left = query.shard(Side::Left);
        if let Some(left) = left.clone().filter(|_| query.spec.scheme.needs_table()) {
            let table = find(Header::Table(TableHeader { server, left, right }));
            return Ok((table.ok_or(ServeError::NoTable { server, strategy, held })?, None));
        }
        let shard = |wanted: ShardHeader| {
            let (library, held) = (wanted.library.to_string(), held.clone());
            let lack = ServeError::NoShard { server, strategy, library, held };
            find(Header::Shard(wanted)).ok_or(lack)
        };
        Ok((shard(right)?, left.map(shard).transpose()?))
    }

    /// The error for queries to these other servers.
    pub(super) fn not_for(&self, servers: Vec<usize>) -> ServeError {
        let for_first =
            |frame: &Frame| ServeError::OtherServers { servers, held: frame.input.clone() };
        self.0.first().map_or(ServeError::NothingHeld, for_first)
    }
}

/// Lends the blocks of a shard or a table. Each chunk is checked when it is first used, and each
/// use of so many elements counts as a step of progress.
pub fn with_blocks<T>(frame: &Frame, progress: &dyn Progress, work: impl FnOnce(Blocks) -> T) -> T {
    let shape = match &frame.head.header {
        Header::Shard(shard) => (shard.rows, shard.cols),
        Header::Table(table) => (table.left.rows, table.right.cols),
        _ => unreachable!("a server holds only shards and tables"),
    };
    let seen = AtomicUsize::new(0);
    let check = &|range: Range<usize>| {
        let (before, len) = (seen.fetch_add(range.len(), Relaxed), range.len());
        frame.check_once(range).map_err(|error| frame.error(error))?;
        if let steps @ 1.. = (before + len) / CHUNK - before / CHUNK {
            progress.advance(steps);
        }
        Ok(())
    };
    work(Blocks { shape, elements: frame.stored(), check })
}
