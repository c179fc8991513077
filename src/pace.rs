//! Telling a link that is slow from one that has stalled.

use std::time::{Duration, Instant};

/// Fewer bytes than this are no sign of life, or a peer could keep a link for ever with a trickle.
const STEP_BYTES: usize = 1 << 16;

/// When a link last made real progress.
#[derive(Clone, Copy)]
pub struct Pace {
    since: Instant,
    /// The bytes that have moved since then.
    moved: usize,
}

impl Pace {
    pub fn new() -> Self {
        Self { since: Instant::now(), moved: 0 }
    }

    pub fn add(&mut self, bytes: usize) {
        self.moved += bytes;
        if self.moved >= STEP_BYTES {
            *self = Self::new();
        }
    }

    /// How long it has been without progress.
    pub fn silence(self) -> Duration {
        self.since.elapsed()
    }
}
