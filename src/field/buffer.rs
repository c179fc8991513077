//! Storage for long runs of words.

use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

/// From this many bytes on, a buffer is mapped: it is then aligned for vectors, and huge pages
/// spare it most page faults and TLB misses.
const MAPPED_FROM: usize = 1 << 18;
const HUGE_PAGE: usize = 2 << 20;

/// The system refused an allocation whose size the input decides.
#[derive(Debug, thiserror::Error)]
#[error("not enough memory for {0} more bytes")]
#[non_exhaustive]
pub struct OutOfMemory(pub u128);

/// A slice of fixed length that starts as zeros.
pub struct Buffer<T: Pod = u64>(Storage<T>);

enum Storage<T> {
    Heap(Vec<T>),
    /// The buffer is the first `bytes` of the map, which may be longer.
    Mapped {
        map: MmapMut,
        bytes: usize,
    },
}

impl<T: Pod> Buffer<T> {
    pub fn zeros(len: usize) -> Result<Self, OutOfMemory> {
        let refused = || OutOfMemory(len as u128 * size_of::<T>() as u128);
        let bytes = len.checked_mul(size_of::<T>()).ok_or_else(refused)?;
        if bytes < MAPPED_FROM {
            return Ok(vec![T::zeroed(); len].into());
        }

        let unit = if bytes < HUGE_PAGE / 2 { 1 } else { HUGE_PAGE };
        let reserved = bytes.checked_next_multiple_of(unit).ok_or_else(refused)?;
        let map = MmapMut::map_anon(reserved).map_err(|_| refused())?;
        // Only advice: without huge pages the buffer works the same.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self(Storage::Mapped { map, bytes }))
    }

    /// Room for at least `len` words: the `kept` buffer, which is replaced if it is too short.
    pub fn at_least(kept: &mut Option<Self>, len: usize) -> Result<&mut [T], OutOfMemory> {
        // One that is too short is freed before the next is allocated.
        if kept.as_ref().is_some_and(|buffer| buffer.len() < len) {
            *kept = None;
        }
        match kept {
            Some(buffer) => Ok(buffer),
            None => Ok(kept.insert(Self::zeros(len)?)),
        }
    }
}

impl<T: Pod> From<Vec<T>> for Buffer<T> {
    fn from(values: Vec<T>) -> Self {
        Self(Storage::Heap(values))
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Storage::Heap(values) => values,
            Storage::Mapped { map, bytes } => bytemuck::cast_slice(&map[..*bytes]),
        }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Storage::Heap(values) => values,
            Storage::Mapped { map, bytes } => bytemuck::cast_slice_mut(&mut map[..*bytes]),
        }
    }
}
