//! The two heavy steps, `multiply` and `combine`, and the choice of instructions for them.
//!
//! Every kernel takes and gives residues in 0…p−1, so all of them agree bit for bit.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
mod cache;
mod driver;
#[cfg(target_arch = "x86_64")]
mod ifma;
#[cfg(target_arch = "x86_64")]
mod limbs;
mod portable;
mod strassen;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::LazyLock;

use driver::Job;
pub use driver::pieces;

use crate::field::{Elements, Field, Matrix, OutOfMemory, View, Word};
use crate::parallel;

/// Up to this many rows, packing the right factor would cost more than it saves.
const THIN_ROWS: usize = 3;
/// Columns of such a thin product that one thread takes at a time.
const THIN_COLS: usize = 1024;

/// An instruction set that this CPU has. The payloads can only be made by detecting it.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Ifma(ifma::Ifma),
}

/// `PRIVMUL_KERNEL` names a kernel that cannot run here.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "PRIVMUL_KERNEL is {wanted:?}, but this CPU runs only {available}; name one of those, or \
     unset it"
)]
pub struct NoSuchKernel {
    wanted: String,
    available: String,
}

impl Isa {
    /// What this CPU runs, fastest first.
    pub fn available() -> Vec<Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            ifma::Ifma::detect().map(Self::Ifma),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Self::Avx2),
            Some(Self::Portable),
        ];
        candidates.into_iter().flatten().collect()
    }

    /// The one that `PRIVMUL_KERNEL` names, or else the fastest.
    pub fn chosen() -> Result<Self, NoSuchKernel> {
        static CHOSEN: LazyLock<Result<Isa, NoSuchKernel>> = LazyLock::new(|| {
            let wanted = std::env::var_os("PRIVMUL_KERNEL").unwrap_or_default();
            let all = Isa::available();
            let found = all.iter().find(|isa| wanted.is_empty() || wanted == isa.name());
            found.copied().ok_or_else(|| NoSuchKernel {
                wanted: wanted.to_string_lossy().into_owned(),
                available: all.iter().map(|isa| isa.name()).collect::<Vec<_>>().join(", "),
            })
        });
        CHOSEN.clone()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Ifma(_) => "ifma",
        }
    }
}

/// A field together with the instructions that compute in it.
#[derive(Clone, Copy, Debug)]
pub struct Kernel {
    pub field: Field,
    pub isa: Isa,
}

impl Kernel {
    /// The chosen kernel. The command line refuses a bad choice before it comes to this; for
    /// other callers it means the portable kernel.
    pub fn new(field: Field) -> Self {
        Self { field, isa: Isa::chosen().unwrap_or(Isa::Portable) }
    }

    /// Runs `work` with the compiler free to vectorise it. Mark the closure `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        match self.isa {
            Isa::Portable => work(),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(isa) => isa.vectorised(work),
            #[cfg(target_arch = "x86_64")]
            Isa::Ifma(isa) => isa.vectorised(work),
        }
    }

    /// Whether every word is an element of the field.
    pub fn holds<W: Word>(self, words: &[W]) -> bool {
        let largest = self.field.modulus() - 1;
        self.vectorised(
            #[inline(always)]
            || match W::as_wide(words) {
                // A word is too large if it, or its distance below the largest, has the top bit.
                Some(words) => {
                    words.iter().fold(0, |signs, &it| signs | it | largest.wrapping_sub(it)) >> 63
                        == 0
                }
                None => {
                    words.iter().fold(W::zeroed(), |most, &word| most.max(word)).into() <= largest
                }
            },
        )
    }

    /// `out` = Σ `weights[i]`·`inputs[i]`, for inputs as files hold them.
    pub fn combine_stored(self, weights: &[u64], inputs: &[Elements], out: &mut [u64]) {
        let mut scratch = vec![Vec::new(); inputs.len()];
        let widened =
            inputs.iter().zip(&mut scratch).map(|(input, scratch)| input.widened(scratch));
        self.combine(weights, &Vec::from_iter(widened), out);
    }

    /// `out` = Σ `weights[i]`·`inputs[i]`, on the calling thread.
    pub fn combine(self, weights: &[u64], inputs: &[&[u64]], out: &mut [u64]) {
        out.fill(0);
        self.combine_add(weights, inputs, out);
    }

    /// `out` += Σ `weights[i]`·`inputs[i]`, on the calling thread.
    pub fn combine_add(self, weights: &[u64], inputs: &[&[u64]], out: &mut [u64]) {
        assert_eq!(weights.len(), inputs.len());
        assert!(inputs.iter().all(|input| input.len() == out.len()));
        let field = self.field;
        // Vectors take what they can, and the portable code finishes.
        let done = match self.isa {
            Isa::Portable => 0,
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(isa) => isa.combine_add(field, weights, inputs, out),
            #[cfg(target_arch = "x86_64")]
            Isa::Ifma(isa) => isa.combine_add(field, weights, inputs, out),
        };
        portable::combine_add(field, weights, inputs, out, done);
    }

    /// Adds to each of `outs` the rows of `inputs`, under its own `weights`. It runs on the calling
    /// thread, and is for inputs that fit the cache.
    pub fn fold<W: Word>(self, weights: &[&[u64]], inputs: View<W>, outs: &mut [&mut [u64]]) {
        let mut scratch = vec![Vec::new(); inputs.rows];
        let rows = scratch
            .iter_mut()
            .enumerate()
            .map(|(row, room)| W::elements(inputs.row(row)).widened(room));
        let rows = Vec::from_iter(rows);
        weights.iter().zip(outs).for_each(|(weights, out)| self.combine_add(weights, &rows, out));
    }

    /// `out` += `a`·`b`, on all threads where that pays. `out` is `a.rows`×`b.cols`.
    pub fn multiply_add(self, a: View, b: View, out: &mut [u64]) -> Result<(), OutOfMemory> {
        assert!(a.cols == b.rows && out.len() == a.rows * b.cols);
        if out.is_empty() {
            return Ok(());
        }
        if a.rows <= THIN_ROWS {
            for (index, row) in out.chunks_mut(b.cols).enumerate() {
                parallel::each(row.chunks_mut(THIN_COLS).enumerate(), |(piece, out)| {
                    let part = |k: usize| &b.row(k)[piece * THIN_COLS..][..out.len()];
                    let inputs: Vec<&[u64]> = (0..b.rows).map(part).collect();
                    self.combine_add(a.row(index), &inputs, out);
                });
            }
            return Ok(());
        }
        Job { kernel: self, a, b, levels: None }.multiply_add(out)
    }

    pub fn multiply(self, a: View, b: View) -> Result<Matrix, OutOfMemory> {
        let mut product = Matrix::zeros(a.rows, b.cols)?;
        self.multiply_add(a, b, &mut product.data)?;
        Ok(product)
    }
}

impl Job<'_> {
    /// The blocked product, on the micro-kernel that suits the instructions and the prime.
    fn multiply_add(self, out: &mut [u64]) -> Result<(), OutOfMemory> {
        let Kernel { field, isa } = self.kernel;
        match isa {
            Isa::Portable => self.run(&portable::Scalar(field), out),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(isa) => self.run(&limbs::LimbKernel::new(isa, field), out),
            #[cfg(target_arch = "x86_64")]
            Isa::Ifma(isa) => match ifma::Paired::new(isa, field) {
                Some(paired) => self.run(&paired, out),
                None => self.run(&limbs::LimbKernel::new(isa, field), out),
            },
        }
    }
}
