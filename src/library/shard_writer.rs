//! Writing all the shards side by side, a stripe at a time.

use std::io;
use std::path::Path;

use anyhow::Result;
use rayon::prelude::*;

use super::manifest::{Manifest, shard_file};
use crate::cli::fs::{Appender, Staging};
use crate::field::View;
use crate::kernel::pieces;
use crate::progress::Watcher;
use crate::reed_solomon::{Code, Side};
use crate::wire::{FrameWriter, Head, Header};

/// Elements of one server's shard that are made, hashed and written at a time, unless that would
/// bring all the servers' buffers above `ALL_BUFFERS`.
const STRIPE: usize = 1 << 15;
const ALL_BUFFERS: usize = 1 << 21;

pub struct ShardWriters {
    code: Code,
    side: Side,
    block: (usize, usize),
    matrices: usize,
    stripe: usize,
    shards: Vec<ShardWriter>,
    scratch: Vec<Vec<u64>>,
}

struct ShardWriter {
    weights: Vec<u64>,
    buffer: Vec<u64>,
    digest: blake3::Hasher,
    writer: FrameWriter<Appender>,
}

impl ShardWriter {
    fn flush(&mut self) -> io::Result<()> {
        self.digest.update(bytemuck::cast_slice(&self.buffer));
        self.writer.write(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

impl ShardWriters {
    /// The heads are written again at the end, when the library's id is known.
    pub fn create(manifest: &Manifest, staging: &Staging, folder: &Path) -> Result<Self> {
        let code = manifest.code.clone();
        let create = |server: usize| {
            let name = shard_file(server);
            let file =
                Appender::create(staging.path(&name), folder.join(&name), manifest.code.servers())?;
            let writer = FrameWriter::begin(file, &head(manifest, &code, server, 0)?)?;
            let weights = code.weights(manifest.side, server - 1);
            Ok(ShardWriter { weights, buffer: Vec::new(), digest: blake3::Hasher::new(), writer })
        };
        Ok(Self {
            shards: (1..=manifest.code.servers()).map(create).collect::<Result<_>>()?,
            side: manifest.side,
            block: manifest.block_shape(),
            matrices: manifest.matrices.len(),
            stripe: STRIPE.min((ALL_BUFFERS / manifest.code.servers()).next_power_of_two()),
            scratch: Vec::new(),
            code,
        })
    }

    /// The steps that a watcher hears of.
    pub fn stripes(&self) -> usize {
        self.matrices * (self.block.0 * self.block.1).div_ceil(self.stripe)
    }

    pub fn append(&mut self, matrix: View, watcher: &dyn Watcher) -> io::Result<()> {
        for range in pieces(self.block.0 * self.block.1, self.stripe) {
            let len = range.len();
            let bands = self.code.bands(self.side, matrix, self.block, range, &mut self.scratch);
            // Tiny blocks are not worth waking other threads for.
            let shards = self.shards.par_iter_mut().with_min_len((STRIPE / 8).div_ceil(len));
            shards.try_for_each(|shard| {
                let start = shard.buffer.len();
                shard.buffer.resize(start + len, 0);
                self.code.kernel.combine_add(&shard.weights, &bands, &mut shard.buffer[start..]);
                if shard.buffer.len() >= self.stripe { shard.flush() } else { Ok(()) }
            })?;
            watcher.advance(1);
        }
        Ok(())
    }

    /// Completes the manifest, ends and syncs the shards, and returns the size of each.
    pub fn finish(mut self, manifest: &mut Manifest, watcher: &dyn Watcher) -> Result<usize> {
        self.shards.par_iter_mut().try_for_each(ShardWriter::flush)?;
        manifest.digests = self.shards.iter().map(|shard| shard.digest.finalize().into()).collect();
        let annex = manifest.seal();
        let end = |(index, shard): (usize, ShardWriter)| {
            let file = shard.writer.finish(&annex)?;
            file.overwrite_start(&head(manifest, &self.code, index + 1, annex.len())?.to_bytes())?;
            Ok(file)
        };
        // All are written before any is synced, so that the disk can take them in one go.
        let files: Vec<Appender> =
            self.shards.into_par_iter().enumerate().map(end).collect::<Result<_>>()?;
        files.par_iter().try_for_each(|file| file.sync().inspect(|()| watcher.advance(1)))?;
        Ok(head(manifest, &self.code, 1, annex.len())?.frame_len())
    }
}

fn head(manifest: &Manifest, code: &Code, server: usize, annex_len: usize) -> Result<Head> {
    let header = manifest.shard_header(server).expect("a server of this library");
    Ok(Head::new(code.kernel.field, Header::Shard(header), annex_len)?)
}
