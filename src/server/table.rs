//! A server's table for `lookup`: each of its left-hand blocks times each right-hand one.

use std::io::Write;

use super::job::with_blocks;
use super::{Blocks, ServeError};
use crate::kernel::Kernel;
use crate::wire::{Frame, FrameWriter, Head, Header, LookupTable, Shard, TableHeader};
use crate::{Progress, Result};

/// A [`LookupTable`] that is yet to be made. It can be far larger than the two shards.
pub struct Precompute<'a> {
    left: &'a Frame,
    right: &'a Frame,
    header: TableHeader,
    head: Head,
}

impl<'a> Precompute<'a> {
    /// Takes one server's shard of a left-hand library, and its shard of the right-hand one.
    pub fn new(Shard(left): &'a Shard, Shard(right): &'a Shard) -> Result<Self> {
        let field = right.head.field;
        let header = match (left.shard(), right.shard()) {
            (Some(a), Some(b)) if a.pairs_with(b) && left.head.field == field => {
                TableHeader { server: b.server, left: a.clone(), right: b.clone() }
            }
            _ => {
                let error =
                    ServeError::Unpaired { left: left.input.clone(), right: right.input.clone() };
                return Err(error.into());
            }
        };
        let head = Head::new(field, Header::Table(header.clone()), 0)?;
        Ok(Self { left, right, header, head })
    }

    /// The table's size in bytes.
    pub fn size(&self) -> usize {
        self.head.frame_len()
    }

    /// How many products the table holds.
    pub fn products(&self) -> usize {
        self.header.left.matrices * self.header.right.matrices
    }

    /// The rows and columns of each product.
    pub fn product_shape(&self) -> (usize, usize) {
        (self.header.left.rows, self.header.right.cols)
    }

    /// Writes the table, one product at a time.
    pub fn write_to(&self, out: impl Write, progress: &dyn Progress) -> Result<()> {
        let mut writer = FrameWriter::begin(out, &self.head)?;
        let steps = self.left.head.chunks() + self.right.head.chunks() + self.head.elements;
        progress.stage("multiplying", steps);
        let never = || false;
        with_blocks(self.left, progress, &never, |left| {
            with_blocks(self.right, progress, &never, |right| {
                self.write_products(left, right, &mut writer, progress)
            })
        })?;
        writer.finish(&[])?;
        Ok(())
    }

    fn write_products(
        &self,
        left: Blocks,
        right: Blocks,
        writer: &mut FrameWriter<impl Write>,
        progress: &dyn Progress,
    ) -> Result<()> {
        let kernel = Kernel::new(self.head.field);
        for a in 0..left.count() {
            for b in 0..right.count() {
                let product = kernel.multiply(
                    left.rows(a, 0..left.shape.0, &mut Vec::new())?,
                    right.rows(b, 0..right.shape.0, &mut Vec::new())?,
                )?;
                progress.advance(product.data.len());
                writer.write(&product.data)?;
            }
        }
        Ok(())
    }

    /// Makes the table in memory.
    pub fn in_memory(&self) -> Result<LookupTable> {
        let mut bytes = Vec::new();
        self.write_to(&mut bytes, &())?;
        LookupTable::in_place(bytes)
    }
}
