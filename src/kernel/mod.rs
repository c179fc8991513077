//! The two heavy steps, `multiply` and `combine`, and the choice of instructions for them.
//!
//! Every kernel takes and gives residues in 0…p−1, so all of them agree bit for bit.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx_vnni;
mod cache;
mod driver;
#[cfg(target_arch = "x86_64")]
mod floats;
#[cfg(target_arch = "x86_64")]
mod fma;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod isa;
#[cfg(target_arch = "x86_64")]
mod lanes;
#[cfg(target_arch = "x86_64")]
mod narrow;
mod plane;
mod planes;
mod portable;
mod product;
mod small;
mod strassen;
#[cfg(test)]
pub(crate) mod tests;
#[cfg(target_arch = "x86_64")]
mod thin;
#[cfg(target_arch = "x86_64")]
mod vnni;

use std::ops::Range;

pub use isa::{Isa, NoSuchKernel, kernel_name};
pub use planes::Workspace;
pub use product::WHOLE_WORDS_FROM;

use crate::field::{Elements, Field, Word, for_any_width};
use isa::for_tiles;
use plane::Tiles;

/// 0…`len` in pieces of `size`, the last one shorter.
pub fn pieces(len: usize, size: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..len).step_by(size).map(move |start| start..len.min(start + size))
}

/// Says whether work is no longer wanted.
pub type ShouldStop<'a> = &'a (dyn Fn() -> bool + Sync);

/// For work that is always finished.
const NEVER: ShouldStop = &|| false;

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
        for_tiles!(self.isa, isa => isa.vectorised(work))
    }

    /// Whether every word is an element of the field.
    pub fn holds<W: Word>(self, words: &[W]) -> bool {
        let largest = self.field.modulus() - 1;
        self.vectorised(
            #[inline(always)]
            || match W::as_wide(words) {
                // A word is too large if it, or its distance below the largest, has the top bit.
                Some(words) => {
                    let signs = words
                        .iter()
                        .fold(0, |signs, &word| signs | word | largest.wrapping_sub(word));
                    signs >> 63 == 0
                }
                None => {
                    let most = words.iter().fold(W::zeroed(), |most, &word| most.max(word));
                    most.into() <= largest
                }
            },
        )
    }

    /// `out` = Σ `weights[i]`·`inputs[i]`, for inputs as files hold them.
    pub fn combine_stored(self, weights: &[u64], inputs: &[Elements], out: &mut [u64]) {
        /// The inputs' words, which have the same type as those of `_like`.
        fn of_width<'a, W: Word>(_like: &[W], inputs: &[Elements<'a>]) -> Vec<&'a [W]> {
            inputs.iter().map(|input| bytemuck::cast_slice(input.bytes())).collect()
        }
        for_any_width!(inputs[0], words => self.combine(weights, &of_width(words, inputs), out));
    }

    /// `out` = Σ `weights[i]`·`inputs[i]`, on the calling thread.
    pub fn combine<W: Word>(self, weights: &[u64], inputs: &[&[W]], out: &mut [u64]) {
        out.fill(0);
        self.combine_add(weights, inputs, out);
    }

    /// `out` += Σ `weights[i]`·`inputs[i]`, on the calling thread.
    pub fn combine_add<W: Word>(self, weights: &[u64], inputs: &[&[W]], out: &mut [u64]) {
        assert_eq!(weights.len(), inputs.len());
        assert!(inputs.iter().all(|input| input.len() == out.len()));
        let field = self.field;

        // Vectors take what they can, and the portable code finishes.
        let done = match self.isa {
            Isa::Portable => 0,
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(isa) => narrow::combine_add(isa, field, weights, inputs, out)
                .unwrap_or_else(|| isa.combine_add(field, weights, inputs, out)),
            #[cfg(target_arch = "x86_64")]
            Isa::AvxVnni(isa, vnni) => narrow::combine_add(vnni, field, weights, inputs, out)
                .unwrap_or_else(|| isa.combine_add(field, weights, inputs, out)),
            #[cfg(target_arch = "x86_64")]
            Isa::Vnni(isa, vnni) => narrow::combine_add(vnni, field, weights, inputs, out)
                .unwrap_or_else(|| isa.combine_add(field, weights, inputs, out)),
            #[cfg(target_arch = "x86_64")]
            Isa::Ifma(_, vnni, isa) => vnni
                .and_then(|vnni| narrow::combine_add(vnni, field, weights, inputs, out))
                .unwrap_or_else(|| isa.combine_add(field, weights, inputs, out)),
        };
        portable::combine_add(field, weights, inputs, out, done);
    }
}
