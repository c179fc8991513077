//! Jobs that are answered together.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use privmul::{
    Cancel, Job, Library, Message, Options, Precision, Progress, Queries, Query, Refusal, Server,
    Shard, Store, StoreOptions, Strategy,
};

use super::scattered;

/// Counts the passes over a shard, and can cancel a job once the first has begun.
#[derive(Default)]
struct Passes {
    count: AtomicUsize,
    to_cancel: Cancel,
}

impl Progress for Passes {
    fn stage(&self, _name: &str, _steps: usize) {
        self.count.fetch_add(1, Relaxed);
        self.to_cancel.cancel();
    }

    fn advance(&self, _steps: usize) {}
}

/// A library of residues, and server 1's shard of it.
fn store(k: usize, precision: Precision, cols: usize) -> (Library, Shard) {
    let mut options = StoreOptions::new(12, k);
    options.precision = precision;
    options.modular = true;
    let names = ["a", "bb", "ccc", "dddd", "eeeee"];
    let matrices = names.map(|name| (name, scattered(name.len() as u64, 10, cols)));
    let (library, mut shards) = Store::new(options).unwrap().in_memory(&matrices).unwrap();
    (library, shards.remove(0))
}

fn first(queries: privmul::Result<Queries>) -> Query {
    queries.unwrap().to_vec().unwrap().remove(0)
}

fn own(library: &Library, picks: &[usize], rows: usize, options: Options) -> Query {
    first(library.request_several(picks, options).own(&scattered(rows as u64, rows, 10)))
}

#[test]
fn queries_of_any_rows_and_picks_share_a_pass_and_get_the_bytes_that_they_would_alone() {
    let plain = Options::default();
    let wide = plain.strategy(Strategy::Wide);
    let cases =
        [(1, Precision::Quarter, 300), (2, Precision::Single, 7), (2, Precision::Half, 260)];
    for (k, precision, cols) in cases {
        let (library, shard) = store(k, precision, cols);
        let groups = [
            vec![own(&library, &[0, 1, 2, 3], 1, plain), own(&library, &[4, 4, 2, 0], 2, plain)],
            vec![
                own(&library, &[3], 40, plain),
                own(&library, &[1, 0], 3, plain.check(true)),
                own(&library, &[2], 1, plain.collude(2)),
            ],
            vec![own(&library, &[1], 2, wide), own(&library, &[2, 4], 9, wide)],
            vec![
                first(library.request(1, plain.check(true)).fetch()),
                first(library.request_several(&[4, 0], plain).fetch()),
            ],
        ];
        let alone = Server::new([shard.clone()]);
        let passes_for = |queries: &[Query]| {
            let passes = Passes::default();
            let server = Server::new([shard.clone()]).with_progress(&passes);
            let jobs: Vec<Job> = queries.iter().map(|query| server.job(query).unwrap()).collect();
            for (query, response) in queries.iter().zip(server.answer_all(&jobs)) {
                let mut expected = Vec::new();
                alone.serve(&query.to_bytes()[..], &mut expected, |_| {}).unwrap();
                assert!(response.unwrap().to_bytes() == expected);
            }
            passes.count.load(Relaxed)
        };
        for group in &groups {
            assert_eq!(passes_for(group), 1);
        }
        assert_eq!(passes_for(&groups.concat()), 3);
    }
}

#[test]
fn a_pass_starts_again_without_a_large_job_that_is_cancelled_but_not_for_a_small_one() {
    let (library, shard) = store(1, Precision::Single, 7);
    let [small, large] = [1, 500].map(|rows| own(&library, &[0], rows, Options::default()));
    for (cancelled, kept, expected_passes) in [(&large, &small, 2), (&small, &large, 1)] {
        let passes = Passes::default();
        let server = Server::new([shard.clone()]).with_progress(&passes);
        let doomed = server.job(cancelled).unwrap().with_cancel(passes.to_cancel.clone());
        let outcomes = server.answer_all(&[doomed, server.job(kept).unwrap()]);
        assert_eq!(passes.count.load(Relaxed), expected_passes);
        if expected_passes == 2 {
            assert_eq!(outcomes[0].as_ref().unwrap_err().refusal, Refusal::Cancelled);
        }
        let expected = shard.answer(kept).unwrap().to_bytes();
        assert_eq!(outcomes[1].as_ref().unwrap().to_bytes(), expected);
    }
}

/// Cancels a job once it has read the whole shard.
#[derive(Default)]
struct CancelsAtTheEnd {
    steps_left: AtomicUsize,
    cancel: Cancel,
}

impl Progress for CancelsAtTheEnd {
    fn stage(&self, _name: &str, steps: usize) {
        self.steps_left.store(steps, Relaxed);
    }

    fn advance(&self, steps: usize) {
        if self.steps_left.fetch_sub(steps, Relaxed) <= steps {
            self.cancel.cancel();
        }
    }
}

#[test]
fn a_tall_product_is_cancelled_also_after_its_last_read_of_the_shard() {
    let store = Store::new(StoreOptions::new(3, 1)).unwrap();
    let (library, mut shards) = store.in_memory(&[("b", scattered(1, 256, 256))]).unwrap();
    let queries = library.request(0, Options::default()).own(&scattered(2, 256, 256)).unwrap();
    let progress = CancelsAtTheEnd::default();
    let server = Server::new([shards.remove(0)]).with_progress(&progress);
    let job = server.job(&queries.to_vec().unwrap()[0]).unwrap();
    let outcomes = server.answer_all(&[job.with_cancel(progress.cancel.clone())]);
    assert_eq!(outcomes[0].as_ref().unwrap_err().refusal, Refusal::Cancelled);
}
