//! `privmul._native`: the Rust library's public API, as the Python package beside it needs it.
//!
//! The package turns users' objects into plain arrays and bytes, and has the documentation. Each call
//! here lends those to the library on another thread, under a [`watch::Watch`].

mod connection;
mod fault;
mod frame;
mod indexing;
mod key;
mod library;
mod memory;
mod phases;
mod remedies;
mod serving;
mod settings;
mod storing;
mod table;
mod watch;

#[pyo3::pymodule]
mod _native {
    use pyo3::prelude::*;

    use crate::fault::{Class, Fault};

    #[pymodule_export]
    use crate::connection::Connection;
    #[pymodule_export]
    use crate::indexing::{index, update_index};
    #[pymodule_export]
    use crate::key::Key;
    #[pymodule_export]
    use crate::library::Manifest;
    #[pymodule_export]
    use crate::phases::{decode, query, serve_compute};
    #[pymodule_export]
    use crate::serving::Listener;
    #[pymodule_export]
    use crate::storing::{store, update_library};

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        // A panic becomes an exception, and is not printed as well. The hook is this module's alone.
        std::panic::set_hook(Box::new(|_| {}));
        privmul::kernel_name().map_err(|error| Fault::new(Class::Input, error.to_string()))?;
        module.add("VERSION", env!("CARGO_PKG_VERSION"))
    }
}
