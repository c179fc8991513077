//! Programs written against each release of the Rust API, which must compile and run for ever.
//!
//! A release adds a module here, and no module is ever edited: if one fails, mend the library.
//! Most of their functions are never called. Each names public items with their exact types, and
//! so compiles only while those stay as they were released.

// The modules cannot be edited to suit a later lint.
#![allow(warnings, clippy::all, clippy::pedantic)]

use std::panic::{RefUnwindSafe, UnwindSafe};

/// Compiles only if the type meets the bounds.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<T: ?Sized + $($bounds)+>() {}
        check::<$type>();
    }};
}

mod format_1;
mod format_2;
mod format_3;
#[cfg(all(feature = "http", unix))]
mod format_3_http;

/// All the auto traits. A change to a private field can take one away.
trait AutoTraits: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}

impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> AutoTraits for T {}
