//! Ending with a message, and no litter, where an allocation is refused.
//!
//! Large buffers are asked for in ways that can fail, and give ordinary errors. For any other, Rust
//! aborts. So the allocator notes each refusal, and a handler of the abort acts on it.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use rustix::process::{Resource, getrlimit};

use super::cleanup;

static WAS_REFUSED: AtomicBool = AtomicBool::new(false);
static IS_ENDING: AtomicBool = AtomicBool::new(false);

/// The system's allocator, with its refusals noted.
struct Allocator;

#[cfg_attr(not(fuzzing), global_allocator)]
static ALLOCATOR: Allocator = Allocator;

fn noted(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        WAS_REFUSED.store(true, Relaxed);
    }
    memory
}

// SAFETY: each call goes to the system's allocator unchanged, and its result comes back unchanged.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        noted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        noted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        noted(unsafe { System.realloc(memory, layout, new_size) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(memory, layout) }
    }
}

/// From now on, an abort for lack of memory ends the command as any other error does.
pub fn catch_lack_of_memory() {
    let handler = on_abort as extern "C" fn(i32);
    // SAFETY: the handler acts only after a refused allocation. Rust then raises the signal itself,
    // from ordinary code and outside the allocator.
    unsafe { libc::signal(libc::SIGABRT, handler as libc::sighandler_t) };
}

extern "C" fn on_abort(_signal: i32) {
    if !WAS_REFUSED.load(Relaxed) {
        return;
    }
    if IS_ENDING.swap(true, Relaxed) {
        // Another thread is cleaning up, or the clean-up itself found no memory.
        std::thread::sleep(std::time::Duration::from_secs(1));
    } else {
        // If this cannot be written, there is nobody to tell.
        let _ = tell_of_limit(&mut io::stderr());
        cleanup::clean_up_now();
    }
    signal_hook::low_level::exit(1);
}

/// It allocates nothing.
fn tell_of_limit(out: &mut impl Write) -> io::Result<()> {
    write!(out, "privmul: error: not enough memory")?;
    for (resource, flag) in [(Resource::As, "-v"), (Resource::Data, "-d")] {
        if let Some(bytes) = getrlimit(resource).current {
            write!(out, " within `ulimit {flag} {}`", bytes / 1024)?;
        }
    }
    writeln!(out, "; use fewer rows or --threads, or raise the memory limit")
}
