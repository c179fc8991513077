//! One server over several machines, each with a slice of the shards.
//!
//! The machine with slice 1 leads. It takes the queries, hands each batch to the others, and answers
//! with the sum. How the bytes travel is a [`Team`]'s business. Every reply also says what its machine
//! holds, so that a version is served only while all have it.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use super::merge::Sum;
use super::{Job, Refusal, Slice, SliceError, SliceResponse, Unanswered};
use crate::wire::{Digest, Frame, FrameReader, Id, codec, latest::Blob};
use crate::{Error, Result};

/// The other machines of a server, as the first reaches them. [`ShardFolder::leading`](crate::ShardFolder::leading)
/// takes one, and each of the others runs [`ShardFolder::follow`](crate::ShardFolder::follow).
///
/// The two calls take turns. They cannot fail: where a machine is lost, end the process.
pub trait Team: Send {
    /// The machines, with the first.
    fn size(&self) -> usize;

    /// Hands an order to each of the others.
    fn broadcast(&mut self, order: &[u8]);

    /// Gives `take` each one's reply, in the order of their slices. Once `is_cancelled` holds, it may tell
    /// them to stop their work; they still reply.
    fn gather(&mut self, is_cancelled: &dyn Fn() -> bool, take: &mut dyn FnMut(&[u8]));
}

/// The frames of each job's query. With none, it only asks what is held.
#[derive(Serialize, Deserialize)]
pub(super) struct Order(pub Vec<Blob>);

#[derive(Serialize, Deserialize)]
pub(super) struct Reply {
    /// The [`fingerprint`] of each shard and table that is not known to be damaged.
    pub held: BTreeSet<Digest>,
    /// For each job, the frames of this slice's answer.
    pub answers: Vec<Result<Blob, Setback>>,
}

/// Why a machine has no answer.
#[derive(Serialize, Deserialize)]
pub(super) struct Setback {
    kind: SetbackKind,
    cause: String,
}

#[derive(Serialize, Deserialize)]
enum SetbackKind {
    NoShard(Id),
    Damaged,
    Cancelled,
    Failed,
}

impl Setback {
    /// `library` is the one that the query is for.
    pub fn new(unanswered: &Unanswered, library: Id) -> Self {
        let kind = match unanswered.refusal {
            Refusal::NoShard { library } => SetbackKind::NoShard(library),
            Refusal::NothingHeld | Refusal::NoTable | Refusal::OtherServer { .. } => {
                SetbackKind::NoShard(library)
            }
            Refusal::DamagedShard => SetbackKind::Damaged,
            Refusal::Cancelled => SetbackKind::Cancelled,
            _ => SetbackKind::Failed,
        };
        Self { kind, cause: unanswered.error.to_string() }
    }

    fn of_slice(self, slice: Slice) -> Unanswered {
        let refusal = match self.kind {
            SetbackKind::NoShard(library) => Refusal::NoShard { library },
            SetbackKind::Damaged => Refusal::DamagedShard,
            SetbackKind::Cancelled => Refusal::Cancelled,
            SetbackKind::Failed => Refusal::Failed,
        };
        Unanswered::new(refusal, SliceError::Unanswered { slice, cause: self.cause })
    }
}

/// Tells a shard or a table from any other. Its head has its library's id and its server.
pub(super) fn fingerprint(frame: &Frame) -> Digest {
    blake3::hash(&frame.head.to_bytes()).into()
}

/// The bytes of a job's response, or why there is none.
type Outcome = Result<Vec<u8>, Unanswered>;

/// What the first machine knows of the others.
pub(crate) struct Leader {
    pub slice: Slice,
    team: Mutex<Box<dyn Team>>,
    /// What each of the others held when it last replied.
    held: Mutex<Vec<BTreeSet<Digest>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Leader {
    pub fn new(team: Box<dyn Team>) -> Result<Self> {
        let slice = Slice::new(1, team.size())?;
        let leader = Self { slice, team: Mutex::new(team), held: Mutex::default() };
        leader.call_roll();
        Ok(leader)
    }

    /// The numbers of the slices whose machines lack a sound copy of any of these.
    pub fn lacking(&self, frames: &[Frame]) -> Vec<usize> {
        let wanted: BTreeSet<Digest> = frames.iter().map(fingerprint).collect();
        let held = lock(&self.held);
        let lacking = (2..).zip(held.iter()).filter(|(_, held)| !wanted.is_subset(held));
        lacking.map(|(number, _)| number).collect()
    }

    /// Asks the others what they hold, unless they are at work and will soon say so anyway.
    pub fn call_roll(&self) {
        if let Ok(mut team) = self.team.try_lock() {
            team.broadcast(&codec::encode(&Order(Vec::new())));
            self.gather(&mut **team, &|| false, &mut []);
        }
    }

    /// Each job's whole response. `answer_own` gives those of the first slice.
    pub fn answer(&self, jobs: &[Job], answer_own: impl FnOnce() -> Vec<Outcome>) -> Vec<Outcome> {
        let mut team = lock(&self.team);
        let order = Order(jobs.iter().map(|job| Blob(job.query_bytes())).collect());
        team.broadcast(&codec::encode(&order));
        drop(order);

        // Whatever happens here, the others' replies must be taken before the next order.
        let own = catch_unwind(AssertUnwindSafe(answer_own)).unwrap_or_else(|panic| {
            self.gather(&mut **team, &|| true, &mut []);
            resume_unwind(panic)
        });
        let begin =
            |outcome: Outcome| Ok(parts_in(self.slice, outcome?)?.iter().map(Sum::new).collect());
        let mut sums: Vec<Result<Vec<Sum>, Unanswered>> = own.into_iter().map(begin).collect();
        self.gather(&mut **team, &|| jobs.iter().all(Job::is_cancelled), &mut sums);

        let finish = |sums: Result<Vec<Sum>, Unanswered>| {
            let mut bytes = Vec::new();
            for sum in sums? {
                sum.write_to(&mut bytes).map_err(failed)?;
            }
            Ok(bytes)
        };
        sums.into_iter().map(finish).collect()
    }

    /// Adds each reply to the jobs' sums. A sum that misses one is refused when it is written.
    fn gather(
        &self,
        team: &mut dyn Team,
        is_cancelled: &dyn Fn() -> bool,
        sums: &mut [Result<Vec<Sum>, Unanswered>],
    ) {
        let mut held_by_each = Vec::new();
        let mut slices = (2..).map_while(|number| Slice::new(number, self.slice.count()).ok());
        team.gather(is_cancelled, &mut |bytes| {
            let Some(slice) = slices.next() else { return };
            let nothing = |_| Reply { held: BTreeSet::new(), answers: Vec::new() };
            let Reply { held, answers } = codec::decode(bytes).unwrap_or_else(nothing);
            held_by_each.push(held);

            for (of_job, answer) in sums.iter_mut().zip(answers) {
                let Ok(frames) = of_job else { continue };
                if let Err(unanswered) = add_answer(frames, slice, answer) {
                    *of_job = Err(unanswered);
                }
            }
        });
        *lock(&self.held) = held_by_each;
    }
}

fn add_answer(
    sums: &mut [Sum],
    slice: Slice,
    answer: Result<Blob, Setback>,
) -> Result<(), Unanswered> {
    let Blob(bytes) = answer.map_err(|setback| setback.of_slice(slice))?;
    for (sum, part) in sums.iter_mut().zip(parts_in(slice, bytes)?) {
        sum.add(&part).map_err(failed)?;
    }
    Ok(())
}

fn parts_in(slice: Slice, bytes: Vec<u8>) -> Result<Vec<SliceResponse>, Unanswered> {
    let mut reader = FrameReader::in_place(&format!("slice {slice}"), bytes);
    let parts = std::iter::from_fn(|| SliceResponse::read(&mut reader).transpose());
    parts.collect::<Result<_>>().map_err(failed)
}

fn failed(error: Error) -> Unanswered {
    Unanswered::new(Refusal::Failed, error)
}
