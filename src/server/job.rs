//! A query that a server has accepted, with the shards that it is answered from.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::compute::{Computation, StoredBlocks};
use super::{Blocks, Refusal, ServeError, Sources, Unanswered};
use crate::field::Matrix;
use crate::kernel::Kernel;
use crate::wire::{CHUNK, Frame, Head, Header, QueryHeader, Response, write_frame};
use crate::{Error, ErrorKind, Progress, Result};

/// A switch that stops jobs, from any thread. Its clones are the same switch.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Each job that has this switch stops before it reads more of a shard, and is refused with
    /// [`Refusal::Cancelled`].
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    /// Whether [`Cancel::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// A query that is ready to be answered. [`Server::job`](crate::Server::job) makes one.
///
/// It shares the query and the shards that it needs, and borrows nothing. So it can wait in a queue
/// and cross threads, and it is still answered after its server has let go of those shards.
pub struct Job {
    /// One for each frame of the query.
    tasks: Vec<Task>,
    cancel: Cancel,
}

impl Job {
    pub(super) fn new(tasks: Vec<Task>) -> Self {
        Self { tasks, cancel: Cancel::default() }
    }

    /// Lets this switch stop it.
    #[must_use]
    pub fn with_cancel(self, cancel: Cancel) -> Self {
        Self { cancel, ..self }
    }

    pub(super) fn respond(&self, progress: &dyn Progress) -> Result<Response, Unanswered> {
        let mut bytes = Vec::new();
        self.write_response(&mut bytes, progress)?;
        Response::in_place(bytes).map_err(|error| Unanswered::new(Refusal::Failed, error))
    }

    pub(super) fn write_response(
        &self,
        mut out: impl Write,
        progress: &dyn Progress,
    ) -> Result<(), Unanswered> {
        for task in &self.tasks {
            let values = task.answer(progress, &self.cancel)?;
            let written = task.write_response(&values, &mut out);
            written.map_err(|error| Unanswered::new(Refusal::Failed, error))?;
        }
        Ok(())
    }
}

/// The work on one frame of a query.
pub(crate) struct Task {
    /// It has passed its checks.
    query: Frame,
    sources: Sources,
}

impl Task {
    pub fn new(query: Frame, sources: Sources) -> Result<Self, Unanswered> {
        query.check().map_err(|error| Unanswered::bad_query(query.error(error)))?;
        Ok(Self { query, sources })
    }

    fn header(&self) -> &QueryHeader {
        self.query.query().expect("only queries have sources")
    }

    /// Where a shard turns out to be damaged, this tries any other copy of it.
    fn answer(&self, progress: &dyn Progress, cancel: &Cancel) -> Result<Matrix, Unanswered> {
        loop {
            let error = match self.compute(progress, cancel, |work| work.respond()) {
                Ok(values) => return Ok(values),
                Err(error) => error,
            };
            // The query has passed its checks, so only a shard can fail one.
            let refusal = match error.kind() {
                ErrorKind::Format(_) if self.sources.are_damaged() => Refusal::DamagedShard,
                ErrorKind::Format(_) => continue,
                ErrorKind::Serve(ServeError::Cancelled) => Refusal::Cancelled,
                _ => Refusal::Failed,
            };
            return Err(Unanswered::new(refusal, error));
        }
    }

    fn write_response(&self, values: &Matrix, out: impl Write) -> Result<()> {
        let head = Head::new(self.query.head.field, Header::Response(self.header().response()), 0)?;
        Ok(write_frame(out, &head, &values.data, &[])?)
    }

    /// Lends the computation, on the best copy of each shard.
    pub fn compute<T>(
        &self,
        progress: &dyn Progress,
        cancel: &Cancel,
        work: impl FnOnce(Computation) -> Result<T>,
    ) -> Result<T> {
        let begin = |chunks| progress.stage(&format!("server {}", self.header().server), chunks);
        let work_on = |stored: StoredBlocks| {
            work(Computation {
                kernel: Kernel::new(self.query.head.field),
                stored,
                spec: &self.header().spec,
                query: self.query.elements(),
            })
        };
        match &self.sources {
            Sources::Table(table) => {
                let table = table.best();
                begin(table.head.chunks());
                with_blocks(table, progress, cancel, |table| work_on(StoredBlocks::Table(table)))
            }
            Sources::Shards { right, left: None } => {
                let right = right.best();
                begin(right.head.chunks());
                with_blocks(right, progress, cancel, |right| {
                    work_on(StoredBlocks::Shards { right, left: None })
                })
            }
            Sources::Shards { right, left: Some(left) } => {
                let right = right.best();
                let left = left.best();
                begin(right.head.chunks() + left.head.chunks());
                with_blocks(right, progress, cancel, |right| {
                    with_blocks(left, progress, cancel, |left| {
                        work_on(StoredBlocks::Shards { right, left: Some(left) })
                    })
                })
            }
        }
    }
}

/// Lends the blocks of a shard or a table. Each chunk is checked when it is first used, and each
/// use of so many elements counts as a step of progress.
pub(super) fn with_blocks<T>(
    frame: &Frame,
    progress: &dyn Progress,
    cancel: &Cancel,
    work: impl FnOnce(Blocks) -> T,
) -> T {
    let shape = match &frame.head.header {
        Header::Shard(shard) => (shard.rows, shard.cols),
        Header::Table(table) => (table.left.rows, table.right.cols),
        _ => unreachable!("a server holds only shards and tables"),
    };
    let used = AtomicUsize::new(0);
    let check = &|range: Range<usize>| {
        if cancel.is_cancelled() {
            return Err(Error::from(ServeError::Cancelled));
        }
        let used_before = used.fetch_add(range.len(), Relaxed);
        let steps = (used_before + range.len()) / CHUNK - used_before / CHUNK;
        frame.check_once(range).map_err(|error| frame.error(error))?;
        if steps > 0 {
            progress.advance(steps);
        }
        Ok(())
    };
    work(Blocks { shape, elements: frame.stored(), check })
}
