//! `serve-compute` and `precompute`: the work of a server.

mod compute;
mod fold;
mod holdings;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};

pub use compute::{Computation, StoredBlocks, pairwise_products};
pub use fold::{Blocks, ServeError};
pub use holdings::Holdings;

use crate::cli::console::Console;
use crate::cli::fs::{self, Access, Output, open_frames};
use crate::display::{bytes, counted, servers};
use crate::kernel::Kernel;
use crate::progress::Progress;
use crate::strategy::cost::Cost;
use crate::wire::{FrameWriter, Head, Header, QueryHeader, TableHeader, write_frame};

/// What one query may demand. Each is checked on its head, before anything else of it is read.
pub struct Limits {
    pub header_bytes: u128,
    pub dimension: u128,
    pub servers: u128,
    pub query_bytes: u128,
    pub response_bytes: u128,
    /// Multiply-adds.
    pub work: u128,
}

impl Limits {
    fn check(&self, head: &Head, query: &QueryHeader) -> Result<()> {
        let (spec, shape) = (&query.spec, query.spec.shape);
        let demands = [
            (
                "the size of the header",
                head.header_len as u128,
                self.header_bytes,
                "the server's operator sets it with --max-header-bytes",
            ),
            (
                "a dimension",
                shape.rows.max(shape.inner).max(shape.cols) as u128,
                self.dimension,
                "send fewer rows at a time; the server's operator sets it with --max-dimension",
            ),
            (
                "the number of servers",
                query.servers as u128,
                self.servers,
                "the server's operator sets it with --max-servers",
            ),
            (
                "the query's size in bytes",
                head.frame_len() as u128,
                self.query_bytes,
                "send fewer rows at a time; the server's operator sets it with --max-query-bytes",
            ),
            (
                "the response's size in bytes",
                8 * spec.response_len() as u128,
                self.response_bytes,
                "send fewer rows at a time; the server's operator sets it with \
                 --max-response-bytes",
            ),
            (
                "the number of multiply-adds",
                Cost::new(spec, query.servers).serve,
                self.work,
                "send fewer rows at a time; the server's operator sets it with --max-work",
            ),
        ];
        match demands.into_iter().find(|(_, found, limit, _)| found > limit) {
            Some((what, found, limit, remedy)) => {
                bail!("{what} is {found}, above the limit of {limit}; {remedy}")
            }
            None => Ok(()),
        }
    }
}

/// Answers, one by one, each query in the input that the shards suffice for.
pub fn serve(
    shards: &[PathBuf],
    input: &Path,
    output: &Path,
    limits: &Limits,
    watcher: &Console,
) -> Result<()> {
    fs::refuse_binary(output)?;
    fs::refuse_overwrite(output, shards.iter().map(PathBuf::as_path).chain([input]))?;
    let held = holdings::open(shards, watcher)?;
    let (stock, name) = (Holdings(held.iter().collect()), fs::name_of(input));
    let (mut reader, mut out) = (fs::frames(input)?, Output::create(output, Access::Public)?);
    let (mut answered, mut others) = (0usize, Vec::new());
    // The latest reason for not answering: the error if nothing is answered, and else a warning.
    let mut obstacle: Option<anyhow::Error> = None;
    let warn = |error: anyhow::Error| watcher.warn(&format!("{error:#}"));
    let mut hinder = |error: anyhow::Error, answered: usize| {
        if let Some(earlier) = obstacle.replace(error) {
            warn(earlier);
        }
        if let Some(error) = obstacle.take_if(|_| answered > 0) {
            warn(error);
        }
    };
    let named = || name.clone();
    while let Some(head) = reader.head()? {
        let Header::Query(header) = head.header.clone() else {
            bail!(
                "{name} holds a {}, not a query; send a file that `privmul query` wrote",
                head.header.kind()
            );
        };
        limits.check(&head, &header).with_context(named)?;
        let selection = match stock.select(&header, head.field.prime()) {
            Some(Ok(selection)) => selection,
            lacking => {
                reader.skip(&head)?;
                if let Some(Err(lack)) = lacking {
                    hinder(anyhow!("{name}: {lack}"), answered);
                } else if !others.contains(&header.server) {
                    others.push(header.server);
                }
                continue;
            }
        };
        let query = reader
            .body(head)
            .and_then(|query| Ok(query.check().map(|()| query)?))
            .with_context(named)?;
        match selection.with_server(&header, &query, watcher, |server| server.respond()) {
            Ok(response) => {
                let head = Head::new(query.head.field, Header::Response(header.response()), 0)?;
                write_frame(&mut out, &head, &response.data, &[])?;
                answered += 1;
            }
            Err(ServeError::Damaged(cause)) => hinder(anyhow!(cause), answered),
            Err(fault) => return Err(fault).with_context(named),
        }
    }
    match obstacle {
        Some(error) if answered == 0 => return Err(error),
        Some(error) => warn(error),
        None if answered > 0 => {}
        None if others.is_empty() => {
            bail!("{name} holds no query; send one that `privmul query` wrote")
        }
        None => bail!(
            "{name} holds queries only for {}, and {} is not theirs; give each query to its own \
             server's shard",
            servers(&others),
            held[0].input
        ),
    }
    Ok(out.commit()?)
}

/// Writes one server's table of the products of all pairs of its blocks.
pub fn precompute(left: &Path, right: &Path, output: &Path, watcher: &Console) -> Result<()> {
    fs::refuse_binary(output)?;
    fs::refuse_overwrite(output, [left, right])?;
    let (left, right) = (open_frames(left)?.remove(0), open_frames(right)?.remove(0));
    let field = right.head.field;
    let pair = left
        .shard()
        .zip(right.shard())
        .filter(|(a, b)| a.pairs_with(b) && left.head.field == field);
    let Some((a, b)) = pair else {
        bail!(
            "{} and {} are not one server's left-hand and right-hand shard; give the --left-of \
             library's first, then the other's",
            left.input,
            right.input
        );
    };
    let head = Head::new(
        field,
        Header::Table(TableHeader { server: b.server, left: a.clone(), right: b.clone() }),
        0,
    )?;
    let products = counted(a.matrices * b.matrices, "product");
    watcher.note(&format!(
        "the table will take {} ({} bytes): {products} of {}×{}",
        bytes(head.frame_len() as f64),
        head.frame_len(),
        a.rows,
        b.cols
    ));

    let mut writer = FrameWriter::begin(Output::create(output, Access::Durable)?, &head)?;
    watcher.stage("multiplying", left.head.chunks() + right.head.chunks() + head.elements);
    left.with_blocks(watcher, |left| {
        right.with_blocks(watcher, |right| {
            pairwise_products(Kernel::new(field), left, right).try_for_each(|product| {
                let product = product?;
                watcher.advance(product.data.len());
                anyhow::Ok(writer.write(&product.data)?)
            })
        })
    })?;
    Ok(writer.finish(&[])?.commit()?)
}
