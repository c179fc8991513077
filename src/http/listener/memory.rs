//! The memory that all queries and responses share.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::BUSY;
use crate::{Limit, Refusal};

pub struct Budget {
    most: usize,
    used: AtomicUsize,
}

/// One request's part of the budget, which goes back when this is dropped.
pub struct Reservation {
    budget: Arc<Budget>,
    bytes: usize,
}

impl Budget {
    pub fn new(most: usize) -> Arc<Self> {
        Arc::new(Self { most, used: AtomicUsize::new(0) })
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    /// Refuses what would not fit even if nothing else were there.
    pub fn require_room_for(&self, bytes: u128) -> Result<usize, Refusal> {
        let most = self.most as u128;
        if bytes > most {
            return Err(Refusal::OverLimit { limit: Limit::Memory, found: bytes, most });
        }
        Ok(bytes as usize)
    }
}

impl Reservation {
    pub fn empty(budget: &Arc<Budget>) -> Self {
        Self { budget: budget.clone(), bytes: 0 }
    }

    pub fn grow_by(&mut self, bytes: u128) -> Result<(), Refusal> {
        let total = self.budget.require_room_for(bytes.saturating_add(self.bytes as u128))?;
        let more = total - self.bytes;
        let fitting = |used: usize| used.checked_add(more).filter(|&sum| sum <= self.budget.most);
        self.budget.used.fetch_update(Relaxed, Relaxed, fitting).map_err(|_| BUSY)?;
        self.bytes = total;
        Ok(())
    }

    pub fn shrink_to(&mut self, bytes: usize) {
        let surplus = self.bytes.saturating_sub(bytes);
        self.budget.used.fetch_sub(surplus, Relaxed);
        self.bytes -= surplus;
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

/// A response, which counts against the budget until its last byte has been sent.
pub struct Reserved {
    bytes: Vec<u8>,
    _reservation: Reservation,
}

impl Reserved {
    pub fn new(bytes: Vec<u8>, mut reservation: Reservation) -> Self {
        reservation.shrink_to(bytes.capacity());
        Self { bytes, _reservation: reservation }
    }
}

impl AsRef<[u8]> for Reserved {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
