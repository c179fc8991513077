//! Sizing for the caches, and fetching into them ahead of need.

use super::driver::LANES;
#[cfg(target_arch = "x86_64")]
use super::driver::ROWS;

/// Words in a packed block of the right factor: half of an L2 of 1 or 2 MiB.
pub fn block_words() -> usize {
    #[cfg(target_arch = "x86_64")]
    {
        // Asked once, since a virtual machine traps the instruction. The top half is L2 in KiB.
        static LARGE_L2: std::sync::LazyLock<bool> =
            std::sync::LazyLock::new(|| std::arch::x86_64::__cpuid(0x8000_0006).ecx >> 16 >= 2048);
        if *LARGE_L2 {
            return 1 << 17;
        }
    }
    1 << 16
}

/// The words from the first cache line's start on.
pub fn aligned(words: &mut [u64]) -> &mut [u64] {
    let skipped = words.as_ptr().addr().wrapping_neg() / 8 % LANES;
    &mut words[skipped..]
}

/// The address of a cache line that will be needed soon.
#[derive(Clone, Copy)]
pub struct Hint(usize);

impl Hint {
    /// Starts loading the line into L2.
    #[inline(always)]
    pub fn fetch(self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 has this instruction, and no address makes it fault.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(std::ptr::without_provenance(self.0));
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = self.0;
    }
}

/// Adds a hint for each cache line of `words`.
#[inline(always)]
pub fn hint(words: &[u64], hints: &mut Vec<Hint>) {
    let start = words.as_ptr().addr();
    hints.extend((0..words.len().div_ceil(LANES)).map(|line| Hint(start + 8 * LANES * line)));
}

/// The loop of a vector micro-kernel: calls `step` with the next `SPAN` words of each line and as
/// many rows of the panel, while it draws the panel into L1 and the `hints` into L2.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn each_step<const SPAN: usize, const COLS: usize>(
    lines: [&[u64]; ROWS],
    panel: &[u64],
    hints: &[Hint],
    mut step: impl FnMut([&[u64; SPAN]; ROWS], &[[u64; COLS]; SPAN]),
) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    /// Rows between two hints. Any denser, and they would hold up the panel on its way from L2.
    const RUN: usize = 4;
    /// How far ahead the panel is fetched, in words.
    const AHEAD: usize = 256;

    let [a, b, c, d] = lines.map(|line| line.as_chunks::<RUN>().0);
    let runs = a.iter().zip(b).zip(c).zip(d).zip(panel.as_chunks::<COLS>().0.as_chunks::<RUN>().0);
    for (index, ((((a, b), c), d), rows)) in runs.enumerate() {
        if let Some(hint) = hints.get(index) {
            hint.fetch();
        }
        for (at, rows) in rows.as_chunks::<SPAN>().0.iter().enumerate() {
            for words in rows.as_flattened().chunks(LANES) {
                // SAFETY: every x86-64 has this instruction, and no address makes it fault.
                unsafe { _mm_prefetch::<_MM_HINT_T0>(words.as_ptr().wrapping_add(AHEAD).cast()) };
            }
            step(
                [
                    &a.as_chunks().0[at],
                    &b.as_chunks().0[at],
                    &c.as_chunks().0[at],
                    &d.as_chunks().0[at],
                ],
                rows,
            );
        }
    }
}
