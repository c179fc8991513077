//! Sizing for the caches, and fetching into them ahead of need.

use bytemuck::Pod;

/// Bytes in a cache line.
const LINE: usize = 64;

/// `len` words of a vector, which grows to hold them from the start of a cache line on.
#[inline(always)]
pub fn aligned<T: Pod>(words: &mut Vec<T>, len: usize) -> &mut [T] {
    words.resize(words.len().max(len + LINE / size_of::<T>()), T::zeroed());
    let skipped = words.as_ptr().addr().wrapping_neg() % LINE / size_of::<T>();
    &mut words[skipped..][..len]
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

/// A hint for each cache line of `words`.
#[inline(always)]
pub fn hints<T>(words: &[T]) -> impl Iterator<Item = Hint> + use<T> {
    let start = words.as_ptr().addr();
    (0..size_of_val(words).div_ceil(LINE)).map(move |line| Hint(start + LINE * line))
}

#[inline(always)]
pub fn fetch_all<T>(words: &[T]) {
    for hint in hints(words) {
        hint.fetch();
    }
}

/// Starts loading into L1 as many lines as `words` has, from so many bytes further on.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub fn fetch_beyond<T>(words: &[T], distance: isize) {
    for Hint(address) in hints(words) {
        let address = address.wrapping_add_signed(distance);
        // SAFETY: every x86-64 has this instruction, and no address makes it fault.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
        }
    }
}

/// Equally long inputs that are read side by side, and those that will be read next. A CPU foresees
/// only a few such streams by itself, and none across a page.
#[derive(Clone, Copy)]
pub struct Streams<'a, W> {
    now: &'a [&'a [W]],
    next: &'a [&'a [W]],
    /// Whether the first two inputs lie end to end in memory.
    are_joined: bool,
}

impl<'a, W> Streams<'a, W> {
    /// How far ahead each is fetched, in words.
    const AHEAD: usize = 2048 / size_of::<W>();

    /// The inputs, `size` at a time.
    pub fn groups(inputs: &'a [&'a [W]], size: usize) -> impl Iterator<Item = Self> {
        assert!(inputs.iter().all(|input| input.len() == inputs[0].len()));
        let next =
            move |index: usize| inputs.get((index + 1) * size..(index + 2) * size).unwrap_or(&[]);
        let are_joined = matches!(inputs, [a, b, ..] if a.as_ptr_range().end == b.as_ptr());
        inputs.chunks(size).enumerate().map(move |(index, now)| Self {
            now,
            next: next(index),
            are_joined,
        })
    }

    /// `RUN` words of each input, from `at` on.
    #[inline(always)]
    pub fn runs<const RUN: usize>(self, at: usize) -> impl Iterator<Item = &'a [W; RUN]> {
        let len = self.now[0].len();
        assert!(at + RUN <= len);

        // Which inputs to fetch from meanwhile, and how many words after their starts.
        let (later, ahead) = match (at + Self::AHEAD.min(len)).checked_sub(len) {
            Some(beyond) if !self.next.is_empty() => (self.next, beyond),
            // Inputs that lie end to end are likely to go on so.
            Some(beyond) if self.are_joined => (self.now, self.now.len() * len + beyond),
            _ => (self.now, at + Self::AHEAD),
        };
        self.now.iter().zip(later).map(
            #[inline(always)]
            move |(input, later)| {
                for line in 0..(RUN * size_of::<W>()).div_ceil(LINE) {
                    Hint(later.as_ptr().addr() + ahead * size_of::<W>() + line * LINE).fetch();
                }
                // SAFETY: every input has `len` words, and the run ends within that.
                unsafe { &*input.as_ptr().add(at).cast() }
            },
        )
    }
}
