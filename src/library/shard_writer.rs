//! The second pass of storing: writing all the shards side by side, a stripe at a time.

use std::collections::HashMap;
use std::io::{self, Seek, SeekFrom, Write};

use super::{Item, Library, LibraryError, Recovery, safe_name};
use crate::cancel::Cancelled;
use crate::field::{Matrix, View};
use crate::kernel::{Kernel, pieces};
use crate::quantize::{Array, Method, NumberKind, records};
use crate::secret::{SecretError, SecretKey};
use crate::wire::{FrameWriter, Head};
use crate::{Progress, Result, parallel};

/// Elements of one server's shard that are made, hashed and written at a time, unless that would
/// bring all the servers' buffers above `ALL_BUFFERS`.
const STRIPE: usize = 1 << 15;
const ALL_BUFFERS: usize = 1 << 21;

/// Codes the matrices that a [`Store`](super::Store) has scanned into one shard for each server.
pub struct ShardWriter<'a, W> {
    library: Library,
    /// How the matrices of a left-hand library enter the field.
    left_method: Option<Method<'a>>,
    at_risk: Option<usize>,
    /// In an update, the old library, and the index there of each matrix that stays.
    old: Option<(&'a Recovery<'a>, Vec<Option<usize>>)>,
    written: usize,
    stripe: usize,
    shards: Vec<GrowingShard<W>>,
    scratch: Vec<Vec<u64>>,
    progress: &'a dyn Progress,
}

struct GrowingShard<W> {
    /// The weight of each band at this server's point.
    weights: Vec<u64>,
    buffer: Vec<u64>,
    /// Where the shard starts in its output.
    start: u64,
    writer: FrameWriter<W>,
}

impl<W: Write + Seek> GrowingShard<W> {
    /// The head is written again at the end, when the library's id is known.
    fn begin(mut out: W, library: &Library, server: usize) -> Result<Self> {
        let start = out.stream_position()?;
        let writer = FrameWriter::begin(out, &library.shard_head(server, 0)?)?.with_digest();
        let weights = library.code.weights(library.side, server - 1);
        Ok(Self { weights, buffer: Vec::new(), start, writer })
    }

    /// Adds this server's sum of a stripe of each band.
    fn extend(&mut self, kernel: Kernel, bands: &[&[u64]], len: usize) {
        let start = self.buffer.len();
        self.buffer.resize(start + len, 0);
        kernel.combine_add(&self.weights, bands, &mut self.buffer[start..]);
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.write(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }

    /// Adds the manifest, puts the true head in place, and leaves the output at the shard's end.
    fn finish(self, head: &Head, annex: &[u8]) -> io::Result<W> {
        let mut out = self.writer.finish(annex)?;
        out.seek(SeekFrom::Start(self.start))?;
        out.write_all(&head.to_bytes())?;
        out.seek(SeekFrom::Start(self.start + head.frame_len() as u64))?;
        out.flush()?;
        Ok(out)
    }
}

impl<'a, W: Write + Seek + Send> ShardWriter<'a, W> {
    pub(super) fn new(
        library: Library,
        right: Option<&'a Library>,
        at_risk: Option<usize>,
        outputs: Vec<W>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let servers = library.servers();
        if outputs.len() != servers {
            return Err(LibraryError::OutputCount { outputs: outputs.len(), servers }.into());
        }
        let mut shards = Vec::new();
        for (out, server) in outputs.into_iter().zip(1..) {
            shards.push(GrowingShard::begin(out, &library, server)?);
        }

        let stripe = STRIPE.min((ALL_BUFFERS / servers).next_power_of_two());
        let (rows, cols) = library.block_shape();
        progress.stage("encoding", library.matrices.len() * (rows * cols).div_ceil(stripe));

        let mut left_method = right
            .map(|right| right.method(library.numbers, right.balance.as_ref(), &right.matrices));
        if let Some(Method::Real { keep_unused, .. }) = &mut left_method {
            *keep_unused = true;
        }
        Ok(Self {
            library,
            left_method,
            at_risk,
            old: None,
            written: 0,
            stripe,
            shards,
            scratch: Vec::new(),
            progress,
        })
    }

    /// For a library whose matrices are given as they are in the field, to [`ShardWriter::append`].
    pub(crate) fn of_part(
        library: Library,
        outputs: Vec<W>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        Self::new(library, None, None, outputs, progress)
    }

    /// The manifest, for what is known only once its matrices have been written.
    pub(crate) fn library_mut(&mut self) -> &mut Library {
        &mut self.library
    }

    pub(super) fn keeping(self, old: &'a Recovery<'a>, indices: Vec<Option<usize>>) -> Self {
        Self { old: Some((old, indices)), ..self }
    }

    /// The library as far as it is settled: its names, shapes, kind of numbers and balance. Its id
    /// is not, and it must not be queried.
    pub fn library(&self) -> &Library {
        &self.library
    }

    /// The name of the matrix or record that must be written next, if any is left.
    pub fn next_name(&self) -> Option<&str> {
        let is_new =
            |index: &usize| self.old.as_ref().is_none_or(|(_, indices)| indices[*index].is_none());
        (self.written..self.library.matrices.len())
            .find(is_new)
            .map(|index| self.library.matrices[index].name.as_str())
    }

    /// Writes what stays from the old library, up to the next that is new.
    fn copy_kept(&mut self) -> Result<()> {
        while let Some((old, indices)) = &self.old
            && let Some(&Some(index)) = indices.get(self.written)
        {
            // A record's layout depends on the longest one.
            if old.library().holds_records()
                && let Item::Record(bytes) = old.item(index)?
            {
                self.append_record(&bytes)?;
            } else {
                self.append(old.stored_matrix(index)?.view())?;
            }
        }
        Ok(())
    }

    /// The name of a real matrix that one balance for the whole library could cost its accuracy.
    /// Unless a shared balance was asked for, each matrix then has its own.
    pub fn at_risk_from_shared_balance(&self) -> Option<&str> {
        self.at_risk.map(|index| self.library.matrices[index].name.as_str())
    }

    /// Adds the next matrix, which must be the one that was scanned in its place.
    pub fn write(&mut self, matrix: &Array) -> Result<()> {
        self.copy_kept()?;
        let library = &self.library;
        let entry = library.matrices.get(self.written).filter(|entry| {
            (entry.rows, entry.cols) == matrix.shape()
                && !library.holds_records()
                && (library.numbers == NumberKind::Real || matrix.is_integer())
        });
        let entry = entry.ok_or(LibraryError::Changed)?;
        let own_method =
            || library.method(library.numbers, library.balance_of(&entry.scaling), &[]);
        let method = self.left_method.unwrap_or_else(own_method);
        let side = library.side;
        let entries = matrix.entries(side, entry.order.as_deref());
        let (stored, mut scaling) = library.quantizer().encode(side, method, &entries)?;

        let kept = &mut self.library.matrices[self.written].scaling;
        scaling.balance = scaling.balance.or(kept.balance.take());
        *kept = scaling;
        self.append(stored.view())
    }

    /// Adds the next record, which must be as long as the one that was scanned in its place.
    pub fn write_record(&mut self, bytes: &[u8]) -> Result<()> {
        if SecretKey::is_in(bytes) && !self.library.is_secret() {
            return Err(SecretError::WouldPublishKey.into());
        }
        self.copy_kept()?;
        self.append_record(bytes)
    }

    fn append_record(&mut self, bytes: &[u8]) -> Result<()> {
        let library = &self.library;
        let due_len = library.matrices.get(self.written).map(|entry| entry.cols);
        if !library.holds_records() || due_len != Some(bytes.len()) {
            return Err(LibraryError::Changed.into());
        }
        let mut stored = Matrix::zeros(library.rows, library.cols)?;
        records::pack(library.code.field(), bytes, &mut stored.data);
        self.append(stored.view())
    }

    /// Appends the next matrix, which is in the field. In a secret library it gets its pad first.
    pub(crate) fn append(&mut self, matrix: View) -> Result<()> {
        let Some(pad) = self.library.pad(self.written)? else { return self.append_coded(matrix) };
        let field = self.library.code.field();
        let mut hidden = pad.into_matrix()?;
        for (row, sums) in hidden.data.chunks_mut(hidden.cols).take(matrix.rows).enumerate() {
            for (sum, &entry) in sums.iter_mut().zip(matrix.row(row)) {
                *sum = field.add(*sum, entry);
            }
        }
        self.append_coded(hidden.view())
    }

    /// Appends each server's block of a matrix: the paper's equation (8).
    fn append_coded(&mut self, matrix: View) -> Result<()> {
        let Library { code, side, .. } = &self.library;
        let block @ (rows, cols) = self.library.block_shape();
        for range in pieces(rows * cols, self.stripe) {
            Cancelled::check(self.progress)?;
            let len = range.len();
            let bands = code.bands(*side, matrix, block, range, &mut self.scratch);
            // Tiny blocks are not worth waking other threads for.
            let groups = self.shards.chunks_mut((STRIPE / 8).div_ceil(len));
            parallel::try_each(groups, |group| {
                for shard in group {
                    shard.extend(code.kernel, &bands, len);
                    if shard.buffer.len() >= self.stripe {
                        shard.flush()?;
                    }
                }
                io::Result::Ok(())
            })?;
            self.progress.advance(1);
        }
        self.written += 1;
        Ok(())
    }

    /// Writes each matrix that is due, which it finds by its name, and finishes.
    pub(super) fn finish_with(
        self,
        matrices: &[(impl AsRef<str>, Array)],
    ) -> Result<(Library, Vec<W>)> {
        self.finish_by(matrices, Self::write)
    }

    /// The same for records.
    pub(super) fn finish_with_records(
        self,
        records: &[(impl AsRef<str>, impl AsRef<[u8]>)],
    ) -> Result<(Library, Vec<W>)> {
        self.finish_by(records, |writer, bytes| writer.write_record(bytes.as_ref()))
    }

    fn finish_by<T>(
        mut self,
        items: &[(impl AsRef<str>, T)],
        write: impl Fn(&mut Self, &T) -> Result<()>,
    ) -> Result<(Library, Vec<W>)> {
        let by_name: HashMap<String, _> =
            items.iter().map(|named| (safe_name(named.0.as_ref()), named)).collect();
        while let Some(due) = self.next_name() {
            let (name, item) = by_name.get(due).ok_or(LibraryError::Changed)?;
            write(&mut self, item).map_err(|error| error.about(name.as_ref()))?;
        }
        self.finish()
    }

    /// Completes the shards, and gives the library with the outputs.
    pub fn finish(mut self) -> Result<(Library, Vec<W>)> {
        self.copy_kept()?;
        let mut library = self.library;
        if self.written != library.matrices.len() {
            return Err(LibraryError::Changed.into());
        }
        parallel::try_each(self.shards.iter_mut(), GrowingShard::flush)?;
        library.digests = self.shards.iter().map(|shard| shard.writer.digest()).collect();
        library.seal_if_secret()?;
        let annex = library.settle_id();
        let outputs = parallel::map(self.shards.into_iter().zip(1..), |(shard, server)| {
            Ok(shard.finish(&library.shard_head(server, annex.len())?, &annex)?)
        });
        Ok((library, outputs.into_iter().collect::<Result<_>>()?))
    }
}
