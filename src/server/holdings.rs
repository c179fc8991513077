//! The shards and tables that a server holds, and answering from them.

use std::path::PathBuf;

use anyhow::{Result, bail};

use super::compute::{Computation, StoredBlocks};
use super::fold::{Blocks, ServeError};
use crate::cli::console::Console;
use crate::cli::fs::open_frames;
use crate::kernel::Kernel;
use crate::progress::Progress;
use crate::reed_solomon::Side;
use crate::wire::{Frame, Header, QueryHeader, ShardHeader};

impl Frame {
    /// Lends the blocks, each chunk of which is checked as it is first used and then counts as a
    /// step of the watcher's.
    pub fn with_blocks<T>(&self, watcher: &Console, work: impl FnOnce(Blocks) -> T) -> T {
        let shape = match &self.head.header {
            Header::Shard(shard) => (shard.rows, shard.cols),
            Header::Table(table) => (table.left.rows, table.right.cols),
            _ => unreachable!("only shards and tables are stocked"),
        };
        let checker = self.checker();
        let check = &|range| match checker(range) {
            Ok(0) => Ok(()),
            Ok(chunks) => {
                watcher.advance(chunks);
                Ok(())
            }
            Err(error) => Err(ServeError::Damaged(format!("{}: {error}", self.input))),
        };
        work(Blocks { shape, elements: self.elements(), check })
    }
}

/// Shards and tables.
pub struct Holdings<'a>(pub Vec<&'a Frame>);

/// Opens a server's files. One that cannot be read is passed over if another can.
pub fn open(paths: &[PathBuf], watcher: &Console) -> Result<Vec<Frame>> {
    let (mut held, mut errors) = (Vec::new(), Vec::new());
    for path in paths {
        match open_frames(path) {
            Ok(frames) => held.extend(frames),
            Err(error) => errors.push(error),
        }
    }
    if let Some(other) =
        held.iter().find(|frame| !matches!(frame.head.header, Header::Shard(_) | Header::Table(_)))
    {
        bail!(
            "{} is a {}, not a shard or a table; give queries on standard input or with --query",
            other.input,
            other.head.header.kind()
        );
    }
    let fatal = if held.is_empty() { errors.pop() } else { None };
    errors.iter().for_each(|error| watcher.warn(&format!("{error:#}")));
    fatal.map_or(Ok(held), Err)
}

/// What one query is answered from.
pub struct Selection<'a> {
    main: &'a Frame,
    left: Option<&'a Frame>,
}

impl<'a> Holdings<'a> {
    /// The files for a query, or what is lacking. `None` means that it is for another server.
    pub fn select(&self, query: &QueryHeader, prime: u64) -> Option<Result<Selection<'a>, String>> {
        let of_server = |header: &Header| match header {
            Header::Shard(shard) => shard.server == query.server,
            Header::Table(table) => table.server == query.server,
            _ => false,
        };
        let held: Vec<&Frame> =
            self.0.iter().copied().filter(|frame| of_server(&frame.head.header)).collect();
        let first = held.first()?;
        let remedy = match (query.spec.needs_table(), first.shard()) {
            (true, _) => "make it, and give it in place of the shards",
            (_, None) => "a table answers only --strategy lookup, so give the shards",
            _ => "give the shards of the libraries that the query was made for",
        };
        let find = |what: &str, test: &dyn Fn(&Header) -> bool| {
            let found = held
                .iter()
                .find(|frame| frame.head.field.prime() == prime && test(&frame.head.header));
            found.copied().ok_or_else(|| {
                format!(
                    "server {}'s {} query needs {what}, and {} is not that; {remedy}",
                    query.server, query.spec.scheme.strategy, first.input
                )
            })
        };
        let shard = |wanted: ShardHeader| {
            let side = if wanted.side == Side::Left { "left-hand library" } else { "library" };
            find(
                &format!("its shard of {side} {}, in the shape that it declares", wanted.library),
                &|header| *header == Header::Shard(wanted.clone()),
            )
        };
        let (right, left) = (query.shard(Side::Right)?, query.shard(Side::Left));
        Some(if query.spec.needs_table() {
            let test = |header: &Header| match header {
                Header::Table(table) => table.right == right && Some(&table.left) == left.as_ref(),
                _ => false,
            };
            find("the table that `privmul precompute` makes of its two shards", &test)
                .map(|main| Selection { main, left: None })
        } else {
            shard(right).and_then(|main| Ok(Selection { main, left: left.map(shard).transpose()? }))
        })
    }
}

impl Selection<'_> {
    /// Lends a server for a query whose elements have been checked.
    pub fn with_server<T>(
        &self,
        header: &QueryHeader,
        query: &Frame,
        watcher: &Console,
        work: impl FnOnce(Computation) -> T,
    ) -> T {
        let chunks = self.main.head.chunks() + self.left.map_or(0, |left| left.head.chunks());
        watcher.stage(&format!("server {}", header.server), chunks);
        let kernel = Kernel::new(query.head.field);
        let work = |holdings: StoredBlocks<'_>| {
            work(Computation { kernel, holdings, spec: &header.spec, query: query.elements() })
        };
        self.main.with_blocks(watcher, |main| match self.left {
            _ if self.main.shard().is_none() => work(StoredBlocks::Table(main)),
            Some(left) => left.with_blocks(watcher, |left| {
                work(StoredBlocks::Shards { right: main, left: Some(left) })
            }),
            None => work(StoredBlocks::Shards { right: main, left: None }),
        })
    }
}
