//! Sharing a loop between threads. They take its items in order, each under a lock, so an item
//! should be a sizeable piece of work.
//!
//! Every parallel loop comes here, so rayon's generic code is compiled once and not for each.

mod pool;

use std::convert::Infallible;
use std::iter::Enumerate;
use std::sync::{Mutex, PoisonError};

pub use pool::{in_pool, join, threads};

/// What the threads of one loop share.
struct Queue<I, E> {
    items: Enumerate<I>,
    /// Of the items that have failed so far, the index and the error of the first.
    failure: Option<(usize, E)>,
}

impl<I: Iterator, E> Queue<I, E> {
    /// The next item with its index, unless one has failed.
    fn take_item(&mut self) -> Option<(usize, I::Item)> {
        if self.failure.is_some() {
            return None;
        }
        self.items.next()
    }

    fn record_failure(&mut self, index: usize, error: E) {
        let is_first = self.failure.as_ref().is_none_or(|(other, _)| index < *other);
        if is_first {
            self.failure = Some((index, error));
        }
    }
}

/// Gives the error of the first item that fails. Each thread has a scratch value of its own.
pub fn try_with_scratch<T, S: Default, E: Send>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(&mut S, T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let (_, most_items) = items.size_hint();
    let threads = threads().min(most_items.unwrap_or(usize::MAX));

    let queue = Mutex::new(Queue { items: items.enumerate(), failure: None });
    let lock = || queue.lock().unwrap_or_else(PoisonError::into_inner);
    // The lock is released when this returns, and so before the work on the item.
    let take_item = || lock().take_item();
    run_on(threads, &|| {
        let mut scratch = S::default();
        while let Some((index, item)) = take_item() {
            if let Err(error) = work(&mut scratch, item) {
                lock().record_failure(index, error);
                break;
            }
        }
    });

    match lock().failure.take() {
        Some((_, error)) => Err(error),
        None => Ok(()),
    }
}

/// Gives the error of the first item that fails.
pub fn try_each<T, E: Send>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    try_with_scratch(items, |(), item| work(item))
}

pub fn each<T>(items: impl Iterator<Item = T> + Send, work: impl Fn(T) + Sync) {
    let Ok(()) = try_each::<_, Infallible>(items, |item| {
        work(item);
        Ok(())
    });
}

/// The results, in the order of the items.
pub fn map<T: Send, R: Send>(
    items: impl Iterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    // Each place holds first an item, and then its result.
    let mut places: Vec<(Option<T>, Option<R>)> = items.map(|item| (Some(item), None)).collect();
    each(places.iter_mut(), |(item, result)| *result = item.take().map(&work));
    places.into_iter().filter_map(|(_, result)| result).collect()
}

/// Calls `work` once for each of so many threads, and at least once.
fn run_on(threads: usize, work: &(dyn Fn() + Sync)) {
    if threads <= 1 {
        work();
    } else {
        let half = threads / 2;
        join(|| run_on(half, work), || run_on(threads - half, work));
    }
}
