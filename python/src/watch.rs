//! Long work: without the GIL, with its progress and warnings, and stopped by Ctrl-C.
//!
//! Python runs signal handlers only on its main thread, and only when asked. So the work gets a thread
//! of its own, while the caller's waits for it and asks.

use std::any::Any;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use privmul::{Cancel, Progress};
use pyo3::prelude::*;

use crate::fault::{Class, Fault, Result};

const TICK: Duration = Duration::from_millis(50);
/// As much as a program's main thread has.
const STACK_BYTES: usize = 8 << 20;

/// Each is named as its class in `privmul.errors`, less `Warning`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Concern {
    Server,
    Privacy,
    Accuracy,
    Input,
}

#[derive(Clone, Default)]
struct Stage {
    name: String,
    done: usize,
    steps: usize,
}

/// What one call from Python hears of its work.
#[derive(Default)]
pub struct Watch {
    /// It is called with a stage's name, the steps that are done, and all of them.
    on_progress: Option<Py<PyAny>>,
    stage: Mutex<Option<Stage>>,
    warnings: Mutex<Vec<(Concern, String)>>,
    pub cancel: Cancel,
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Watch {
    pub fn new(on_progress: Option<Py<PyAny>>) -> Self {
        Self { on_progress, ..Self::default() }
    }

    /// The warning is given once the work has succeeded, and only once.
    pub fn warn(&self, concern: Concern, message: impl Into<String>) {
        let warning = (concern, message.into());
        let mut warnings = lock(&self.warnings);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// For work that stops only between its steps. Nobody sees this fault.
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled() {
            return Err(Fault::new(Class::Internal, "the work was cancelled"));
        }
        Ok(())
    }

    /// An exception from a signal's handler or from `on_progress` cancels the work, and is raised
    /// once that has cleaned up.
    pub fn run<T: Send>(&self, py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
        let (is_working, has_ended) = mpsc::channel::<()>();
        let outcome = thread::scope(|scope| {
            let builder = thread::Builder::new().stack_size(STACK_BYTES);
            let worker = builder.spawn_scoped(scope, move || {
                let _is_working = is_working;
                work()
            });
            let worker = worker.map_err(Fault::from)?;
            let waited = self.wait(py, has_ended);
            if waited.is_err() {
                self.cancel.cancel();
            }
            let outcome = py.detach(|| worker.join());
            waited.map(|()| outcome.unwrap_or_else(|panic| Err(fault_of_panic(&*panic))))
        })??;

        let warnings = std::mem::take(&mut *lock(&self.warnings));
        for (concern, message) in warnings {
            let errors = py.import("privmul.errors")?;
            let class = errors.getattr(format!("{concern:?}Warning"))?;
            errors.call_method1("_warn", (class, message))?;
        }
        Ok(outcome)
    }

    fn wait(&self, py: Python, has_ended: Receiver<()>) -> PyResult<()> {
        let has_ended = Mutex::new(has_ended);
        loop {
            let waited = py.detach(|| lock(&has_ended).recv_timeout(TICK));
            py.check_signals()?;
            let stage = lock(&self.stage).clone();
            if let Some((on_progress, stage)) = self.on_progress.as_ref().zip(stage) {
                on_progress.call1(py, (stage.name, stage.done, stage.steps))?;
            }
            if waited != Err(RecvTimeoutError::Timeout) {
                return Ok(());
            }
        }
    }
}

impl Progress for Watch {
    fn stage(&self, name: &str, steps: usize) {
        *lock(&self.stage) = Some(Stage { name: name.to_owned(), done: 0, steps });
    }

    fn advance(&self, steps: usize) {
        if let Some(stage) = &mut *lock(&self.stage) {
            stage.done += steps;
        }
    }

    fn is_cancelled(&self) -> bool {
        self.cancel.is_cancelled()
    }
}

/// A formatted message might hold a secret, so only a fixed one is passed on.
fn fault_of_panic(panic: &(dyn Any + Send)) -> Fault {
    let cause = panic.downcast_ref::<&str>().copied().unwrap_or("a check of its own failed");
    let remedy = "unless another thread changed an array meanwhile, please report it";
    Fault::new(Class::Internal, format!("privmul has a bug: {cause}; {remedy}"))
}
