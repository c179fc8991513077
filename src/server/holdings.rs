//! The shards and tables that a server holds, and which of them a query is answered from.

use super::{Blocks, Computation, ServeError, StoredBlocks};
use crate::field::Field;
use crate::kernel::Kernel;
use crate::reed_solomon::Side;
use crate::wire::{Frame, Header, QueryHeader, ShardHeader, TableHeader};
use crate::{Progress, Result};

/// Frames of shards and tables.
#[derive(Clone)]
pub struct Holdings(pub Vec<Frame>);

/// What one query is answered from.
pub enum Selection<'a> {
    Shards { right: &'a Frame, left: Option<&'a Frame> },
    Table(&'a Frame),
}

impl Holdings {
    pub fn select(&self, query: &QueryHeader, field: Field) -> Result<Selection<'_>, ServeError> {
        let (server, strategy) = (query.server, query.spec.scheme.strategy);
        let own = || self.0.iter().filter(|frame| frame.server() == Some(server));
        let first = own().next().ok_or_else(|| self.not_for(vec![server]))?;
        let find = |header: Header| {
            own().find(|frame| frame.head.field == field && frame.head.header == header)
        };
        let (right, left) =
            (query.shard(Side::Right).expect("every query has one"), query.shard(Side::Left));
        if let Some(left) = left.clone().filter(|_| query.spec.needs_table()) {
            let table =
                find(Header::Table(TableHeader { server, left, right })).map(Selection::Table);
            return table.ok_or_else(|| ServeError::NoTable {
                server,
                strategy,
                held: first.input.clone(),
            });
        }
        let shard = |wanted: ShardHeader| {
            find(Header::Shard(wanted.clone())).ok_or_else(|| ServeError::NoShard {
                server,
                strategy,
                is_left: wanted.side == Side::Left,
                library: wanted.library.to_string(),
                held: first.input.clone(),
                holds_table: first.shard().is_none(),
            })
        };
        Ok(Selection::Shards { right: shard(right)?, left: left.map(shard).transpose()? })
    }

    /// The error for queries to these other servers.
    pub(super) fn not_for(&self, servers: Vec<usize>) -> ServeError {
        let held = self.0.first().map_or("this server's data", |frame| &frame.input).to_owned();
        ServeError::OtherServers { servers, held }
    }
}

impl Selection<'_> {
    /// Lends the computation for a query whose elements have been checked.
    pub fn compute<T>(
        &self,
        header: &QueryHeader,
        query: &Frame,
        progress: &dyn Progress,
        work: impl FnOnce(Computation) -> T,
    ) -> T {
        let (kernel, spec, query) = (Kernel::new(query.head.field), &header.spec, query.elements());
        let work = |stored: StoredBlocks| work(Computation { kernel, stored, spec, query });
        let (main, left) = match *self {
            Self::Shards { right, left } => (right, left),
            Self::Table(table) => (table, None),
        };
        let chunks = main.head.chunks() + left.map_or(0, |left| left.head.chunks());
        progress.stage(&format!("server {}", header.server), chunks);
        with_blocks(main, progress, |main| match (self, left) {
            (Self::Table(_), _) => work(StoredBlocks::Table(main)),
            (_, None) => work(StoredBlocks::Shards { right: main, left: None }),
            (_, Some(left)) => with_blocks(left, progress, |left| {
                work(StoredBlocks::Shards { right: main, left: Some(left) })
            }),
        })
    }
}

/// Lends the blocks of a shard or a table. Each chunk is checked as it is first used, and then
/// counts as a step of progress.
pub fn with_blocks<T>(frame: &Frame, progress: &dyn Progress, work: impl FnOnce(Blocks) -> T) -> T {
    let shape = match &frame.head.header {
        Header::Shard(shard) => (shard.rows, shard.cols),
        Header::Table(table) => (table.left.rows, table.right.cols),
        _ => unreachable!("a server holds only shards and tables"),
    };
    let checker = frame.checker();
    let check = &|range| {
        let new_chunks = checker(range).map_err(|error| frame.error(error))?;
        if new_chunks > 0 {
            progress.advance(new_chunks);
        }
        Ok(())
    };
    work(Blocks { shape, elements: frame.elements(), check })
}
