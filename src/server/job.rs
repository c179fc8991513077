//! A query that a server has accepted, with the shards that it is answered from.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::compute::{Computation, StoredBlocks, respond_together};
use super::pass::Method;
use super::team::Leader;
use super::{
    Blocks, Holdings, Portion, Refusal, ServeError, Slice, Sources, Unanswered, batch, limits,
};
use crate::field::Matrix;
use crate::kernel::{Kernel, ShouldStop};
use crate::wire::{
    CHUNK, Frame, Head, Header, Message, Query, QueryHeader, ResponseHeader, write_frame,
};
use crate::{Cancel, Error, ErrorKind, Progress, Result};

/// A query that is ready to be answered. [`Server::job`](crate::Server::job) makes one.
///
/// It shares the query and the shards that it needs, and borrows nothing. So it can wait in a queue
/// and cross threads, and it is still answered after its server has let go of those shards.
pub struct Job {
    /// One for each frame of the query.
    pub(super) tasks: Vec<Task>,
    pub(super) cancel: Cancel,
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

    /// Whether its switch has stopped it.
    pub fn is_cancelled(&self) -> bool {
        self.cancel.is_cancelled()
    }

    /// Its multiply-adds, as [`Limit::Work`](super::Limit::Work) counts them.
    pub fn work(&self) -> u128 {
        self.tasks.iter().map(|task| task.work).fold(0, u128::saturating_add)
    }

    /// Whether [`Server::answer_all`](crate::Server::answer_all) would answer both in one pass over
    /// a shard.
    pub fn can_share_pass_with(&self, other: &Self) -> bool {
        let mut tasks = self.tasks.iter().chain(&other.tasks);
        tasks.all(|task| self.tasks[0].can_share_pass_with(task))
    }

    /// The first machine of its server, if that is this one and there are others.
    pub(super) fn leader(&self) -> Option<&Arc<Leader>> {
        self.tasks.first()?.portion.leader()
    }

    pub(super) fn query_bytes(&self) -> Vec<u8> {
        Query(self.tasks.iter().map(|task| task.query.clone()).collect()).to_bytes()
    }

    pub(super) fn write_response(
        &self,
        mut out: impl Write,
        progress: &dyn Progress,
    ) -> Result<(), Unanswered> {
        if self.leader().is_some() {
            let bytes = batch::answer(std::slice::from_ref(self), progress).remove(0)?;
            let written = out.write_all(&bytes).and_then(|()| out.flush());
            return written.map_err(|error| Unanswered::new(Refusal::Failed, error));
        }
        for task in &self.tasks {
            let values = task.answer(progress, &self.cancel)?;
            task.write_response(&values, &mut out)?;
        }
        Ok(())
    }
}

/// The work on one frame of a query.
pub(crate) struct Task {
    /// It has passed its checks.
    query: Frame,
    sources: Sources,
    portion: Portion,
    method: Method,
    /// Its multiply-adds.
    pub(super) work: u128,
}

impl Task {
    /// `sources` are among the `holdings`.
    pub fn new(query: Frame, sources: Sources, holdings: &Holdings) -> Result<Self, Unanswered> {
        // A caller outside the pool would have to wait there, behind queries that are being answered.
        let is_in_pool = rayon::current_thread_index().is_some();
        let checked = if is_in_pool { query.check() } else { query.check_on_this_thread() };
        checked.map_err(|error| Unanswered::bad_query(query.error(error)))?;
        let header = query.query().expect("only queries have sources");
        let method = Method::of(&header.spec);
        let work = limits::work(header);
        Ok(Self { query, sources, portion: holdings.portion.clone(), method, work })
    }

    fn header(&self) -> &QueryHeader {
        self.query.query().expect("only queries have sources")
    }

    /// The one shard or table that it reads, unless it also reads a left-hand shard.
    fn only_source(&self) -> Option<&Frame> {
        match &self.sources {
            Sources::Shards { right: only, left: None } | Sources::Table(only) => Some(only.best()),
            Sources::Shards { .. } => None,
        }
    }

    pub(super) fn can_share_pass_with(&self, other: &Self) -> bool {
        let sources = self.only_source().zip(other.only_source());
        self.method == other.method
            && self.portion.slice() == other.portion.slice()
            && sources.is_some_and(|(own, other)| own.is_clone_of(other))
    }

    pub(super) fn answer(
        &self,
        progress: &dyn Progress,
        cancel: &Cancel,
    ) -> Result<Matrix, Unanswered> {
        self.on_any_sound_copy(|| self.compute(progress, cancel, |work| work.respond()))
    }

    /// The answers of tasks that can share a pass.
    pub(super) fn answer_together(
        tasks: &[&Self],
        progress: &dyn Progress,
        should_stop: ShouldStop,
    ) -> Result<Vec<Matrix>, Unanswered> {
        let queries: Vec<_> =
            tasks.iter().map(|task| (&task.header().spec, task.query.elements())).collect();
        let first = tasks[0];
        first.on_any_sound_copy(|| {
            let source = first.only_source().expect("only such tasks share a pass");
            first.begin_stage(progress, first.own_chunks(source));
            let kernel = Kernel::new(source.head.field);
            with_blocks(source, progress, should_stop, |blocks| {
                respond_together(
                    kernel,
                    Blocks { slice: first.portion.slice(), ..blocks },
                    &queries,
                )
            })
        })
    }

    /// Where a shard turns out to be damaged, this does the work again with any other copy of it.
    fn on_any_sound_copy<T>(&self, work: impl Fn() -> Result<T>) -> Result<T, Unanswered> {
        loop {
            let error = match work() {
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

    fn response_head(&self) -> Result<Head> {
        let slice = self.portion.slice().map(|slice| [slice.number(), slice.count()]);
        let header = ResponseHeader { slice, ..self.header().response() };
        Ok(Head::new(self.query.head.field, Header::Response(header), 0)?)
    }

    pub(super) fn response_bytes(&self) -> usize {
        self.response_head().map_or(0, |head| head.frame_len())
    }

    pub(super) fn write_response(
        &self,
        values: &Matrix,
        out: impl Write,
    ) -> Result<(), Unanswered> {
        let write = |head| Ok(write_frame(out, &head, &values.data, &[])?);
        self.response_head()
            .and_then(write)
            .map_err(|error| Unanswered::new(Refusal::Failed, error))
    }

    /// About how many it reads of a right-hand shard or a table.
    fn own_chunks(&self, source: &Frame) -> usize {
        source.head.chunks().div_ceil(self.portion.slice().map_or(1, Slice::count))
    }

    fn begin_stage(&self, progress: &dyn Progress, chunks: usize) {
        progress.stage(&format!("server {}", self.header().server), chunks);
    }

    /// Lends the computation, on the best copy of each shard.
    pub fn compute<T>(
        &self,
        progress: &dyn Progress,
        cancel: &Cancel,
        work: impl FnOnce(Computation) -> Result<T>,
    ) -> Result<T> {
        let begin = |chunks| self.begin_stage(progress, chunks);
        let should_stop = &|| cancel.is_cancelled();
        let slice = self.portion.slice();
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
                begin(self.own_chunks(table));
                with_blocks(table, progress, should_stop, |table| {
                    work_on(StoredBlocks::Table(Blocks { slice, ..table }))
                })
            }
            Sources::Shards { right, left: None } => {
                let right = right.best();
                begin(self.own_chunks(right));
                with_blocks(right, progress, should_stop, |right| {
                    work_on(StoredBlocks::Shards { right: Blocks { slice, ..right }, left: None })
                })
            }
            Sources::Shards { right, left: Some(left) } => {
                let right = right.best();
                let left = left.best();
                begin(self.own_chunks(right) + left.head.chunks());
                with_blocks(right, progress, should_stop, |right| {
                    with_blocks(left, progress, should_stop, |left| {
                        work_on(StoredBlocks::Shards {
                            right: Blocks { slice, ..right },
                            left: Some(left),
                        })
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
    should_stop: ShouldStop,
    work: impl FnOnce(Blocks) -> T,
) -> T {
    let shape = match &frame.head.header {
        Header::Shard(shard) => (shard.rows, shard.cols),
        Header::Table(table) => (table.left.rows, table.right.cols),
        _ => unreachable!("a server holds only shards and tables"),
    };
    let used = AtomicUsize::new(0);
    let check = &|range: Range<usize>| {
        if should_stop() {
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
    work(Blocks { shape, elements: frame.stored(), check, slice: None })
}
