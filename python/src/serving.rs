//! A server behind a URL, on threads of this process.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use privmul::http::{self, ListenHooks, ListenOptions, Stopper};
use privmul::{FileProblem, Limit, ShardFolder};
use pyo3::prelude::*;

use crate::fault::{Class, Fault};
use crate::watch::{Concern, Watch, lock};

/// `privmul._serving.Limits`
#[derive(FromPyObject)]
pub struct Limits {
    max_queue: Option<usize>,
    max_connections: Option<usize>,
    max_memory: Option<usize>,
    max_query_bytes: Option<u128>,
    max_response_bytes: Option<u128>,
    max_work: Option<u128>,
}

impl Limits {
    fn options(&self) -> ListenOptions {
        let mut options = ListenOptions::default();
        options.max_queue = self.max_queue.unwrap_or(options.max_queue);
        options.max_connections = self.max_connections.unwrap_or(options.max_connections);
        options.max_memory = self.max_memory.unwrap_or(options.max_memory);
        let limits = [
            (Limit::QueryBytes, self.max_query_bytes),
            (Limit::ResponseBytes, self.max_response_bytes),
            (Limit::Work, self.max_work),
        ];
        for (limit, most) in limits {
            if let Some(most) = most {
                options = options.with_limit(limit, most);
            }
        }
        options
    }
}

/// The words for files that cannot be served from, until Python asks for them.
#[derive(Clone, Default)]
struct Problems(Arc<Mutex<Vec<String>>>);

impl ListenHooks for Problems {
    fn file_problem(&self, problem: &FileProblem) {
        let message = Fault::from(problem.error.clone()).message;
        let mut problems = lock(&self.0);
        if !problems.contains(&message) {
            problems.push(message);
        }
    }
}

/// It serves until it is stopped, also when Python has let go of it.
#[pyclass(frozen, module = "privmul._native")]
pub struct Listener {
    #[pyo3(get)]
    url: String,
    stopper: Stopper,
    thread: Mutex<Option<JoinHandle<privmul::Result<()>>>>,
    problems: Problems,
    /// The process that made it.
    process: u32,
}

impl Drop for Listener {
    /// In a child of `fork` the thread is gone, and even letting go of it would touch freed memory.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(lock(&self.thread).take());
        }
    }
}

#[pymethods]
impl Listener {
    #[new]
    fn new(py: Python, paths: Vec<PathBuf>, address: &str, limits: Limits) -> PyResult<Self> {
        let watch = Watch::default();
        let problems = Problems::default();
        let listener = watch.run(py, || {
            let warn = |problem: FileProblem| {
                watch.warn(Concern::Input, Fault::from(problem.error).message)
            };
            let shards = ShardFolder::open(&paths, warn)?;
            Ok(http::Listener::bind(address, shards, limits.options())?
                .with_hooks(problems.clone()))
        })?;
        let url = listener.url();
        let stopper = listener.stopper();
        let thread = thread::Builder::new().spawn(move || listener.run()).map_err(Fault::from)?;
        Ok(Self {
            url,
            stopper,
            thread: Mutex::new(Some(thread)),
            problems,
            process: std::process::id(),
        })
    }

    /// It finishes the queries that it has accepted.
    fn stop(&self) {
        self.stopper.stop();
    }

    /// It raises, once, whatever ended the server early.
    fn has_ended(&self) -> PyResult<bool> {
        let mut thread = lock(&self.thread);
        match thread.take_if(|thread| thread.is_finished()).map(JoinHandle::join) {
            Some(Ok(Err(error))) => Err(Fault::from(error).into()),
            Some(Err(_)) => {
                Err(Fault::new(Class::Internal, "the server failed; please report it").into())
            }
            _ => Ok(thread.is_none()),
        }
    }

    fn take_problems(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.problems.0))
    }
}
