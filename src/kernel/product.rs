//! A matrix product: the choice of method, and its sharing between threads.

use super::cache::aligned;
use super::driver::Job;
use super::isa::for_tiles;
use super::plane::Tiles;
use super::planes::{DEEPEST, Planes, residues};
use super::small::Small;
use super::{Isa, Kernel, Workspace, pieces};
use crate::field::{Matrix, OutOfMemory, View, Word};
use crate::parallel;

/// Products with fewer multiply-adds stay on one thread.
const PARALLEL_FROM: usize = 1 << 22;
/// No task has more rows or columns, which bounds its planes' memory.
const LONGEST_SIDE: usize = 4096;
/// Up to this many rows, no packing of the right factor can pay.
const THIN_ROWS: usize = 3;
/// Packing it as whole words pays from this many.
pub const WHOLE_WORDS_FROM: usize = 8;
/// Columns of a product without packing that one thread takes at a time.
const THIN_COLS: usize = 1024;
/// Bytes of the right factor that stay in L2 while each row of such a product meets them.
const THIN_BYTES: usize = 1 << 18;

impl Kernel {
    /// `out` += `a`·`b`, on all threads where that pays. `out` is `a.rows`×`b.cols`.
    pub fn multiply_add(self, a: View, b: View, out: &mut [u64]) -> Result<(), OutOfMemory> {
        assert!(a.cols == b.rows && out.len() == a.rows * b.cols);
        if out.is_empty() || a.cols == 0 {
            return Ok(());
        }
        let is_small = out.len().saturating_mul(a.cols) < PARALLEL_FROM;
        let threads = if is_small { 1 } else { rayon::current_num_threads() };
        let planes = (a.rows > THIN_ROWS).then(|| Planes::new(self.field, a.cols));
        let planes = planes.filter(|planes| self.planes_pay::<u64>(planes, a));
        // Whole words take as long as four passes over planes, but cost less to pack.
        let is_slower = |planes: &Planes| planes.passes() > 4 || a.rows < 64 * planes.count();
        if a.rows >= WHOLE_WORDS_FROM
            && planes.as_ref().is_none_or(is_slower)
            && (Job { kernel: self, a, b, levels: None }).try_multiply_add(out)?
        {
            return Ok(());
        }
        let [height, width] = match planes {
            Some(_) => task_shape([a.rows, b.cols], threads),
            None => [a.rows, THIN_COLS],
        };
        let across = b.cols.div_ceil(width);
        let mut tasks = Vec::from_iter((0..a.rows.div_ceil(height) * across).map(|_| Vec::new()));
        for (index, row) in out.chunks_mut(b.cols).enumerate() {
            let tasks = &mut tasks[index / height * across..];
            tasks.iter_mut().zip(row.chunks_mut(width)).for_each(|(task, piece)| task.push(piece));
        }
        parallel::try_with_scratch(tasks.iter_mut().enumerate(), |workspace, (index, out)| {
            let (a, b) = (
                a.block((index / across, 0), (height, a.cols)),
                b.block((0, index % across), (b.rows, width)),
            );
            self.multiply_rows(a, b, out, workspace)
        })
    }

    pub fn multiply(self, a: View, b: View) -> Result<Matrix, OutOfMemory> {
        let mut product = Matrix::zeros(a.rows, b.cols)?;
        self.multiply_add(a, b, &mut product.data)?;
        Ok(product)
    }

    /// Adds `a`·`b` to the rows `out`, on the calling thread. `b` may be as a file holds it.
    pub fn multiply_rows<W: Word>(
        self,
        a: View,
        b: View<W>,
        out: &mut [&mut [u64]],
        workspace: &mut Workspace,
    ) -> Result<(), OutOfMemory> {
        // A few rows repay copying small residues into narrow words, which combine much faster.
        if (2..WHOLE_WORDS_FROM).contains(&a.rows) && size_of::<W>() > 2 && self.field.bits() <= 16
        {
            let (small, depth) =
                (Small::new(self.field.modulus()), (THIN_BYTES / 2 / b.cols).max(16));
            let mut words = std::mem::take(&mut workspace.room.narrowed);
            for span in pieces(a.cols, depth) {
                let (wide, room) =
                    (b.window(span.clone(), 0..b.cols), aligned(&mut words, span.len() * b.cols));
                let narrow = residues(self, small, wide, (wide.rows, wide.cols), room);
                self.multiply_rows(a.window(0..a.rows, span), narrow, out, workspace)?;
            }
            workspace.room.narrowed = words;
            return Ok(());
        }
        let depth = a.cols.div_ceil(a.cols.div_ceil(DEEPEST));
        if a.rows > THIN_ROWS && self.planes_pay::<W>(workspace.planes(self.field, depth), a) {
            return pieces(a.cols, depth).try_for_each(|span| {
                let factors = (a.window(0..a.rows, span.clone()), b.window(span, 0..b.cols));
                workspace.multiply_add(self, factors, None, out)
            });
        }
        let depth =
            if a.rows == 1 { DEEPEST } else { (THIN_BYTES / size_of::<W>() / b.cols).max(16) };
        for span in pieces(a.cols, depth) {
            let inputs = Vec::from_iter(span.clone().map(|index| b.row(index)));
            for (index, out) in out.iter_mut().enumerate() {
                self.combine_add(&a.row(index)[span.clone()], &inputs, out);
            }
        }
        Ok(())
    }

    /// Whether planes are faster than combining the right factor's rows once for each row of `a`.
    /// The estimates are of cycles for each element of the right factor.
    fn planes_pay<W: Word>(self, planes: &Planes, a: View) -> bool {
        let (bits, rows) = (self.field.bits(), a.rows as f64);
        let is_own_plane = size_of::<W>() == 2 && planes.count() == 1;
        let (slowness, combining) = match self.isa {
            Isa::Portable => (3.0, if is_own_plane { 0.6 } else { 1.5 }),
            _ if is_own_plane => (1.0, 0.15),
            _ if size_of::<W>() == 4 => (1.0, 0.3),
            #[cfg(target_arch = "x86_64")]
            Isa::Ifma(..) if bits <= 51 => (1.0, 0.3),
            _ if bits <= 32 => (1.0, 0.5),
            _ if bits <= 52 => (1.0, 0.7),
            _ => (1.0, 2.5),
        };
        let splitting = if is_own_plane { 0.0 } else { 1.3 * planes.count() as f64 };
        let padded = a.rows.next_multiple_of(for_tiles!(self.isa, isa => isa.rows())) as f64;
        let multiplying = planes.passes() as f64 * (0.1 + padded / 30.0);
        let recombining = planes.count() as f64 * (0.5 + combining) * rows / a.cols as f64;
        slowness * (splitting + multiplying) + recombining < combining * rows
    }
}

impl Job<'_> {
    /// The product on whole words, if these instructions multiply such words fast. It says whether so.
    pub(super) fn try_multiply_add(self, out: &mut [u64]) -> Result<bool, OutOfMemory> {
        let Kernel { field, isa } = self.kernel;
        let outcome = match isa {
            Isa::Portable => Some(self.run(&super::portable::Scalar(field), out)),
            #[cfg(target_arch = "x86_64")]
            Isa::Ifma(.., isa) => super::ifma::Paired::new(isa, field).map(|it| self.run(&it, out)),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) | Isa::AvxVnni(..) | Isa::Vnni(..) => None,
        };
        outcome.transpose().map(|done| done.is_some())
    }
}

/// The rows and columns of a task: as near to a square as gives each thread an equal share.
fn task_shape(shape: [usize; 2], threads: usize) -> [usize; 2] {
    let mut counts = shape.map(|side| side.div_ceil(LONGEST_SIDE));
    while !(counts[0] * counts[1]).is_multiple_of(threads) && counts[0] * counts[1] < 4 * threads {
        counts[usize::from(shape[1] / counts[1] > shape[0] / counts[0])] += 1;
    }
    [0, 1].map(|side| shape[side].div_ceil(counts[side]).next_multiple_of(32))
}
