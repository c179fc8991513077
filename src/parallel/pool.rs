//! Which threads do the work: those of the caller's pool, or else of rayon's global one.
//!
//! A child of `fork` has none of its parent's threads, and would wait for them for ever. So it gets a
//! pool of its own.

use std::sync::OnceLock;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// A process that has needed threads. Its memory has those of its ancestors that did before it.
struct Generation {
    process: u32,
    /// The first generation uses the global pool instead.
    pool: Option<ThreadPool>,
    next: OnceLock<Box<Generation>>,
}

/// The pool for this thread's work, unless rayon finds the right one by itself.
fn pool_after_fork() -> Option<&'static ThreadPool> {
    static FIRST: OnceLock<Generation> = OnceLock::new();
    if rayon::current_thread_index().is_some() {
        return None;
    }
    let process = std::process::id();
    let mut generation =
        FIRST.get_or_init(|| Generation { process, pool: None, next: OnceLock::new() });
    while generation.process != process {
        generation = generation.next.get_or_init(|| {
            // The global pool fails in the same way.
            let pool = ThreadPoolBuilder::new().build().expect("threads can be started");
            Box::new(Generation { process, pool: Some(pool), next: OnceLock::new() })
        });
    }
    generation.pool.as_ref()
}

/// How many threads share the work.
pub fn threads() -> usize {
    pool_after_fork().map_or_else(rayon::current_num_threads, ThreadPool::current_num_threads)
}

/// Does the work on one of those threads, where a parallel step costs no hand-over.
pub fn in_pool<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    match pool_after_fork() {
        Some(pool) => pool.install(work),
        None => rayon::scope(|_| work()),
    }
}

/// Does both, side by side if a thread is free.
pub fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let both = || rayon::join(first, second);
    match pool_after_fork() {
        Some(pool) => pool.install(both),
        None => both(),
    }
}
