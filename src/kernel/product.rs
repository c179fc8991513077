//! A matrix product: the choice of method, and its sharing between threads.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::cache::aligned;
use super::driver::Job;
use super::isa::for_tiles;
use super::plane::Tiles;
use super::planes::{DEEPEST, Planes, residues};
use super::small::Small;
use super::{Isa, Kernel, NEVER, ShouldStop, Workspace, pieces};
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
/// From this many, packing pays for words of one or two bytes too.
const NARROW_WORDS_PACKED_FROM: usize = 32;

/// A word that a residue below 2¹⁶ can be added to.
pub(super) trait Sum: Word + From<u16> {}
impl<T: Word + From<u16>> Sum for T {}
/// Columns of a product without packing that one thread takes at a time.
const THIN_COLS: usize = 1024;
/// Bytes of the right factor that stay in L2 while each row of such a product meets them.
const THIN_BYTES: usize = 1 << 18;

impl Kernel {
    /// `out` += `a`·`b`, on all threads where that pays. `out` is `a.rows`×`b.cols`.
    pub fn multiply_add(self, a: View, b: View, out: &mut [u64]) -> Result<(), OutOfMemory> {
        self.multiply_on_threads(a, b, out, NEVER)
    }

    /// The same, but it gives up soon after `should_stop` holds. Returns whether it finished; if not,
    /// `out` is of no use.
    pub fn multiply_add_until(
        self,
        a: View,
        b: View,
        out: &mut [u64],
        should_stop: ShouldStop,
    ) -> Result<bool, OutOfMemory> {
        let has_stopped = AtomicBool::new(false);
        self.multiply_on_threads(a, b, out, &|| {
            let stops = should_stop();
            if stops {
                has_stopped.store(true, Relaxed);
            }
            stops
        })?;
        Ok(!has_stopped.into_inner())
    }

    fn multiply_on_threads(
        self,
        a: View,
        b: View,
        out: &mut [u64],
        should_stop: ShouldStop,
    ) -> Result<(), OutOfMemory> {
        assert!(a.cols == b.rows && out.len() == a.rows * b.cols);
        if out.is_empty() || a.cols == 0 {
            return Ok(());
        }
        let is_small = out.len().saturating_mul(a.cols) < PARALLEL_FROM;
        let threads = if is_small { 1 } else { parallel::threads() };

        let planes = self.paying_planes(a);
        // Whole words take as long as four passes over planes, but cost less to pack.
        let is_slower = |planes: &Planes| planes.passes() > 4 || a.rows < 64 * planes.count();
        if a.rows >= WHOLE_WORDS_FROM && planes.as_ref().is_none_or(is_slower) {
            let job = Job { kernel: self, a, b, levels: None, should_stop };
            if job.try_multiply_add(out)? {
                return Ok(());
            }
        }

        // Deal the output out to tasks, each a rectangle that is held as its rows.
        let [height, width] = match planes {
            Some(_) => task_shape(a.rows, b.cols, threads),
            None => [a.rows, THIN_COLS],
        };
        let down = a.rows.div_ceil(height);
        let across = b.cols.div_ceil(width);
        let mut tasks: Vec<Vec<&mut [u64]>> = (0..down * across).map(|_| Vec::new()).collect();
        for (index, row) in out.chunks_mut(b.cols).enumerate() {
            let first_task = index / height * across;
            for (task, piece) in tasks[first_task..].iter_mut().zip(row.chunks_mut(width)) {
                task.push(piece);
            }
        }

        parallel::try_with_scratch(tasks.iter_mut().enumerate(), |workspace, (index, out)| {
            if should_stop() {
                return Ok(());
            }
            let a = a.block((index / across, 0), (height, a.cols));
            let b = b.block((0, index % across), (b.rows, width));
            self.multiply_task(a, b, out, workspace, should_stop)
        })
    }

    /// The planes for multiplying `a` by 64-bit words, if they are faster than combining rows.
    fn paying_planes(self, a: View) -> Option<Planes> {
        if a.rows <= THIN_ROWS {
            return None;
        }
        let planes = Planes::new(self.field, a.cols);
        if self.planes_pay::<u64>(&planes, a) { Some(planes) } else { None }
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
        self.multiply_task(a, b, out, workspace, NEVER)
    }

    /// The same, but a product on planes may stop part way.
    fn multiply_task<W: Word>(
        self,
        a: View,
        b: View<W>,
        out: &mut [&mut [u64]],
        workspace: &mut Workspace,
        should_stop: ShouldStop,
    ) -> Result<(), OutOfMemory> {
        // A few rows repay copying small residues into narrow words, which combine much faster.
        let has_few_rows = (2..WHOLE_WORDS_FROM).contains(&a.rows);
        if has_few_rows && size_of::<W>() > 2 && self.field.bits() <= 16 {
            return self.multiply_narrowed(a, b, out, workspace);
        }

        if self.try_multiply_thin(a, b, out, workspace) {
            return Ok(());
        }

        let spans = a.cols.div_ceil(DEEPEST);
        let depth = a.cols.div_ceil(spans);
        if a.rows > THIN_ROWS && self.planes_pay::<W>(workspace.planes(self.field, depth), a) {
            for span in pieces(a.cols, depth) {
                let a = a.window(0..a.rows, span.clone());
                let b = b.window(span, 0..b.cols);
                workspace.multiply_add(self, a, b, None, out, should_stop)?;
            }
        } else if !self.try_multiply_in_floats(a, b, out, workspace) {
            self.combine_rows(a, b, out);
        }
        Ok(())
    }

    /// Whether so many rows of a product are best kept in words of 2 bytes.
    pub fn keeps_narrow(self, rows: usize) -> bool {
        self.field.bits() <= 16 && rows < NARROW_WORDS_PACKED_FROM
    }

    /// [`Kernel::multiply_rows`] into such words.
    pub fn multiply_narrow_rows<W: Word>(
        self,
        a: View,
        b: View<W>,
        out: &mut [&mut [u16]],
        workspace: &mut Workspace,
    ) -> Result<(), OutOfMemory> {
        if self.try_multiply_thin(a, b, out, workspace) {
            return Ok(());
        }
        let mut wide: Vec<u64> = out.concat().into_iter().map(u64::from).collect();
        let mut rows: Vec<&mut [u64]> = wide.chunks_mut(b.cols).collect();
        self.multiply_rows(a, b, &mut rows, workspace)?;
        for (out, &sum) in out.iter_mut().flat_map(|row| row.iter_mut()).zip(&wide) {
            *out = sum as u16;
        }
        Ok(())
    }

    /// [`Kernel::multiply_rows`] for a few rows and narrow words, if these instructions have a kernel
    /// for that. Returns whether it did.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    fn try_multiply_thin<W: Word>(
        self,
        a: View,
        b: View<W>,
        out: &mut [&mut [impl Sum]],
        workspace: &mut Workspace,
    ) -> bool {
        let fewest_rows = match size_of::<W>() {
            1 => 1,
            2 => 2,
            _ => return false,
        };
        if self.field.bits() > 16 || !(fewest_rows..NARROW_WORDS_PACKED_FROM).contains(&a.rows) {
            return false;
        }
        let small = Small::new(self.field.modulus());
        match self.isa {
            Isa::Portable => false,
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(isa) | Isa::Ifma(isa, None, _) => {
                super::thin::multiply_add(isa, small, a, b, out, &mut workspace.room.thin)
            }
            #[cfg(target_arch = "x86_64")]
            Isa::AvxVnni(_, isa) => {
                super::thin::multiply_add(isa, small, a, b, out, &mut workspace.room.thin)
            }
            #[cfg(target_arch = "x86_64")]
            Isa::Vnni(_, isa) | Isa::Ifma(_, Some(isa), _) => {
                super::thin::multiply_add(isa, small, a, b, out, &mut workspace.room.thin)
            }
        }
    }

    /// The same for words of 4 or 8 bytes, if floats multiply them faster than integers do.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    fn try_multiply_in_floats<W: Word>(
        self,
        a: View,
        b: View<W>,
        out: &mut [&mut [u64]],
        workspace: &mut Workspace,
    ) -> bool {
        match self.isa {
            Isa::Portable => false,
            #[cfg(target_arch = "x86_64")]
            Isa::Ifma(..) if size_of::<W>() == 8 => false,
            #[cfg(target_arch = "x86_64")]
            Isa::Vnni(_, isa) | Isa::Ifma(_, Some(isa), _) => {
                super::floats::multiply_add(isa, self.field, a, b, out, &mut workspace.room.floats)
            }
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) | Isa::AvxVnni(..) | Isa::Ifma(_, None, _) => {
                let Some(isa) = super::fma::Fma::detect() else { return false };
                super::floats::multiply_add(isa, self.field, a, b, out, &mut workspace.room.floats)
            }
        }
    }

    /// [`Kernel::multiply_rows`], by way of a copy of each span of `b` in words of 2 bytes.
    fn multiply_narrowed<W: Word>(
        self,
        a: View,
        b: View<W>,
        out: &mut [&mut [u64]],
        workspace: &mut Workspace,
    ) -> Result<(), OutOfMemory> {
        let small = Small::new(self.field.modulus());
        let mut words = std::mem::take(&mut workspace.room.narrowed);
        for span in pieces(a.cols, thin_depth::<u16>(b.cols)) {
            let wide = b.window(span.clone(), 0..b.cols);
            let room = aligned(&mut words, span.len() * b.cols);
            let narrow = residues(self, small, wide, (wide.rows, wide.cols), room);
            self.multiply_rows(a.window(0..a.rows, span), narrow, out, workspace)?;
        }
        workspace.room.narrowed = words;
        Ok(())
    }

    /// [`Kernel::multiply_rows`] without packing: each row of `a` weights the rows of `b`.
    fn combine_rows<W: Word>(self, a: View, b: View<W>, out: &mut [&mut [u64]]) {
        let depth = if a.rows == 1 { DEEPEST } else { thin_depth::<W>(b.cols) };
        for span in pieces(a.cols, depth) {
            let inputs: Vec<&[W]> = span.clone().map(|index| b.row(index)).collect();
            for (index, out) in out.iter_mut().enumerate() {
                self.combine_add(&a.row(index)[span.clone()], &inputs, out);
            }
        }
    }

    /// Whether planes are faster than combining the right factor's rows once for each row of `a`.
    /// The estimates are of cycles for each element of the right factor.
    fn planes_pay<W: Word>(self, planes: &Planes, a: View) -> bool {
        let is_own_plane = size_of::<W>() == 2 && planes.count() == 1;
        let rows = a.rows as f64;
        let slowness = if matches!(self.isa, Isa::Portable) { 3.0 } else { 1.0 };
        let combining = self.combining_cycles::<W>(is_own_plane);

        let splitting = if is_own_plane { 0.0 } else { 1.3 * planes.count() as f64 };
        let padded = a.rows.next_multiple_of(for_tiles!(self.isa, isa => isa.rows())) as f64;
        let multiplying = planes.passes() as f64 * (0.1 + padded / 30.0);
        let recombining = planes.count() as f64 * (0.5 + combining) * rows / a.cols as f64;
        slowness * (splitting + multiplying) + recombining < combining * rows
    }

    /// An estimate of the cycles that `combine_add` takes for each word of its inputs.
    fn combining_cycles<W: Word>(self, is_own_plane: bool) -> f64 {
        if matches!(self.isa, Isa::Portable) {
            return if is_own_plane { 0.6 } else { 1.5 };
        }
        if is_own_plane {
            return 0.15;
        }
        if size_of::<W>() == 4 {
            return 0.3;
        }
        match (self.isa, self.field.bits()) {
            #[cfg(target_arch = "x86_64")]
            (Isa::Ifma(..), ..=51) => 0.3,
            (_, ..=32) => 0.5,
            (_, 33..=52) => 0.7,
            _ => 2.5,
        }
    }
}

impl Job<'_> {
    /// Adds the product on whole words, if these instructions multiply such words fast. Returns
    /// whether it did.
    pub(super) fn try_multiply_add(self, out: &mut [u64]) -> Result<bool, OutOfMemory> {
        let Kernel { field, isa } = self.kernel;
        match isa {
            Isa::Portable => self.run(&super::portable::Scalar { field }, out)?,
            #[cfg(target_arch = "x86_64")]
            Isa::Ifma(.., ifma) => match super::ifma::Paired::new(ifma, field) {
                Some(micro) => self.run(&micro, out)?,
                None => return Ok(false),
            },
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) | Isa::AvxVnni(..) | Isa::Vnni(..) => return Ok(false),
        }
        Ok(true)
    }
}

/// How many rows of the right factor, each of `cols` words, a product without packing takes at a time.
fn thin_depth<W>(cols: usize) -> usize {
    (THIN_BYTES / size_of::<W>() / cols).max(16)
}

/// The rows and columns of a task: as near to a square as gives each thread an equal share.
fn task_shape(rows: usize, cols: usize, threads: usize) -> [usize; 2] {
    let mut down = rows.div_ceil(LONGEST_SIDE);
    let mut across = cols.div_ceil(LONGEST_SIDE);
    while !(down * across).is_multiple_of(threads) && down * across < 4 * threads {
        if cols / across > rows / down {
            across += 1;
        } else {
            down += 1;
        }
    }
    let height = rows.div_ceil(down).next_multiple_of(32);
    let width = cols.div_ceil(across).next_multiple_of(32);
    [height, width]
}
