//! A server's table for `lookup`: each of its left-hand blocks times each right-hand one.

use std::io::Write;

use super::ServeError;
use super::holdings::with_blocks;
use crate::kernel::Kernel;
use crate::wire::{Frame, FrameWriter, Head, Header, LookupTable, Shard, TableHeader};
use crate::{Progress, Result};

/// A [`LookupTable`] that is yet to be made. It can be far larger than the two shards.
pub struct Precompute<'a> {
    shards: [&'a Frame; 2],
    pub(crate) header: TableHeader,
    head: Head,
}

impl<'a> Precompute<'a> {
    /// Takes one server's shard of a left-hand library, and its shard of the right-hand one.
    pub fn new(Shard(left): &'a Shard, Shard(right): &'a Shard) -> Result<Self> {
        let field = right.head.field;
        let pair = left.shard().zip(right.shard());
        let Some((a, b)) = pair.filter(|(a, b)| a.pairs_with(b) && left.head.field == field) else {
            let (left, right) = (left.input.clone(), right.input.clone());
            return Err(ServeError::Unpaired { left, right }.into());
        };
        let header = TableHeader { server: b.server, left: a.clone(), right: b.clone() };
        let head = Head::new(field, Header::Table(header.clone()), 0)?;
        Ok(Self { shards: [left, right], header, head })
    }

    /// The table's size in bytes.
    pub fn size(&self) -> usize {
        self.head.frame_len()
    }

    /// Writes the table, one product at a time.
    pub fn write_to(&self, out: impl Write, progress: &dyn Progress) -> Result<()> {
        let ([left, right], kernel) = (self.shards, Kernel::new(self.head.field));
        let mut writer = FrameWriter::begin(out, &self.head)?;
        progress
            .stage("multiplying", left.head.chunks() + right.head.chunks() + self.head.elements);
        with_blocks(left, progress, |left| {
            with_blocks(right, progress, |right| {
                let mut pairs =
                    (0..left.count()).flat_map(|a| (0..right.count()).map(move |b| (a, b)));
                pairs.try_for_each(|(a, b)| -> Result<()> {
                    let product = kernel.multiply(
                        left.rows(a, 0..left.shape.0, &mut Vec::new())?,
                        right.rows(b, 0..right.shape.0, &mut Vec::new())?,
                    )?;
                    progress.advance(product.data.len());
                    Ok(writer.write(&product.data)?)
                })
            })
        })?;
        Ok(writer.finish(&[]).map(drop)?)
    }

    /// Makes the table in memory.
    pub fn in_memory(&self) -> Result<LookupTable> {
        let mut bytes = Vec::new();
        self.write_to(&mut bytes, &())?;
        LookupTable::in_place(bytes)
    }
}
