//! `serve-compute --mpi`: the ranks of `mpirun` as one server's machines.
//!
//! MPI waits by spinning. So the ranks first meet at a barrier that they poll between naps, and only then
//! make the calls that block. A rank that dies makes `mpirun` end them all.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use mpi::Threading;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};
use privmul::{Cancel, ShardFolder, Slice, Team};

use super::Console;
use super::fs::cleanup;
use super::shard_files::warn_of_file;

/// A nap is this part of the time that has been waited, within these bounds.
const NAP_FRACTION: u32 = 32;
const SHORTEST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(10);
/// MPI counts the bytes of a message in an `i32`.
const LONGEST_MESSAGE: usize = 1 << 30;
/// In place of an order's length, this ends the other ranks.
const DISMISSAL: u64 = u64::MAX;
/// The tags of messages from one rank to another.
const REPLY: i32 = 1;
const CANCEL: i32 = 2;

/// On rank 0 it calls `serve` with shards that lead the others. Those follow until that has ended.
pub fn run(
    shards: ShardFolder,
    console: &Console,
    serve: impl FnOnce(ShardFolder) -> Result<()>,
) -> Result<()> {
    let started = mpi::initialize_with_threading(Threading::Serialized);
    let (universe, threading) = started.context("MPI has been started already")?;
    ensure!(
        threading >= Threading::Serialized,
        "this MPI cannot be used from threads; use Open MPI"
    );
    let world = universe.world();
    let slice = Slice::new(world.rank() as usize + 1, world.size() as usize)?;
    if slice.number() > 1 {
        let followed = follow(shards.with_slice(slice), console);
        if followed.is_err() {
            // An orderly end would wait for the other ranks.
            std::mem::forget(universe);
        }
        return followed;
    }

    let ranks = Ranks { size: slice.count(), orders: 0 };
    let served = shards.leading(ranks).map_err(Into::into).and_then(serve);
    meet(|| {});
    let mut dismissal = DISMISSAL;
    world.process_at_rank(0).broadcast_into(&mut dismissal);
    served
}

/// Waits until every rank has come here, and calls `meanwhile` between naps.
fn meet(mut meanwhile: impl FnMut()) {
    let world = SimpleCommunicator::world();
    let began = Instant::now();
    let mut barrier = world.immediate_barrier();
    while let Err(unfinished) = barrier.test() {
        barrier = unfinished;
        meanwhile();
        thread::sleep((began.elapsed() / NAP_FRACTION).clamp(SHORTEST_NAP, LONGEST_NAP));
    }
}

/// The other ranks, as rank 0 reaches them.
struct Ranks {
    size: usize,
    /// How many there have been. A cancellation names its order, since it may come late.
    orders: u64,
}

impl Team for Ranks {
    fn size(&self) -> usize {
        self.size
    }

    fn broadcast(&mut self, order: &[u8]) {
        self.orders += 1;
        let world = SimpleCommunicator::world();
        let root = world.process_at_rank(0);
        meet(|| {});
        root.broadcast_into(&mut (order.len() as u64));
        for piece in order.chunks(LONGEST_MESSAGE) {
            root.broadcast_into(&mut piece.to_vec()[..]);
        }
    }

    fn gather(&mut self, is_cancelled: &dyn Fn() -> bool, take: &mut dyn FnMut(&[u8])) {
        let world = SimpleCommunicator::world();
        let others = || (1..world.size()).map(|rank| world.process_at_rank(rank));
        let mut has_cancelled = false;
        meet(|| {
            if !has_cancelled && is_cancelled() {
                has_cancelled = true;
                for other in others() {
                    other.send_with_tag(&self.orders, CANCEL);
                }
            }
        });

        for other in others() {
            let (len, _) = other.receive_with_tag::<u64>(REPLY);
            let mut reply = vec![0_u8; len as usize];
            for piece in reply.chunks_mut(LONGEST_MESSAGE) {
                other.receive_into_with_tag(piece, REPLY);
            }
            take(&reply);
        }
    }
}

/// Replies to each order of rank 0, until it is dismissed.
fn follow(mut shards: ShardFolder, console: &Console) -> Result<()> {
    // `mpirun` passes a signal on to every rank, and rank 0 still needs this one for what it has accepted.
    cleanup::on_request_to_end(|| {});
    let world = SimpleCommunicator::world();
    let root = world.process_at_rank(0);
    for number in 1.. {
        meet(|| {});
        let mut len = 0_u64;
        root.broadcast_into(&mut len);
        if len == DISMISSAL {
            break;
        }
        let mut order = vec![0_u8; len as usize];
        for piece in order.chunks_mut(LONGEST_MESSAGE) {
            root.broadcast_into(piece);
        }

        for problem in shards.refresh() {
            warn_of_file(&problem, console);
        }
        let reply = reply_to(&order, number, &shards)?;
        meet(|| {});
        root.send_with_tag(&(reply.len() as u64), REPLY);
        for piece in reply.chunks(LONGEST_MESSAGE) {
            root.send_with_tag(piece, REPLY);
        }
    }
    Ok(())
}

/// Works on the order with this number, while this thread listens for its cancellation.
fn reply_to(order: &[u8], number: u64, shards: &ShardFolder) -> Result<Vec<u8>> {
    let world = SimpleCommunicator::world();
    let root = world.process_at_rank(0);
    let cancel = &Cancel::default();
    let (sender, reply) = mpsc::channel();
    thread::scope(|scope| {
        thread::Builder::new()
            .spawn_scoped(scope, move || sender.send(shards.follow(order, cancel)))?;
        loop {
            match reply.recv_timeout(LONGEST_NAP) {
                Err(RecvTimeoutError::Timeout) => {}
                ended => return Ok(ended??),
            }
            while root.immediate_probe_with_tag(CANCEL).is_some() {
                let (cancelled, _) = root.receive_with_tag::<u64>(CANCEL);
                if cancelled == number {
                    cancel.cancel();
                }
            }
        }
    })
}
