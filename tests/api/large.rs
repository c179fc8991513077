//! The paths that only large shards take.

use privmul::errors::FormatError;
use privmul::{Array, ErrorKind, Message, Options, Server, Shard, Store, StoreOptions, Strategy};

use crate::{exchange, scattered, times};

/// Checks the product with the last matrix, and that damage at the shard's very end is noticed.
fn check(matrices: &[(String, Array)], rows: usize, options: Options, servers: usize) {
    let (library, shards) =
        Store::new(StoreOptions::new(servers, 1)).unwrap().in_memory(matrices).unwrap();
    let pick = matrices.len() - 1;
    let (_, b) = matrices.last().unwrap();
    let a = scattered(0, rows, b.shape().0);
    let queries = library.request(pick, options).own(&a).unwrap();
    let all: Vec<_> = shards.iter().map(|shard| Server::new([shard.clone()])).collect();
    let product = queries.ticket().decode(&exchange(&all, &queries)).unwrap();
    assert_eq!(Array::from_rows(&product.rows).unwrap().to_rows(), times(&a, b));

    let mut bytes = shards[0].to_bytes();
    bytes[8 * matrices.len() * b.shape().0 * b.shape().1] ^= 1;
    let refusal =
        Shard::in_place(bytes).unwrap().answer(&queries.to_vec().unwrap()[0]).unwrap_err();
    assert!(matches!(refusal.kind(), ErrorKind::Format(FormatError::ChunkChecksum { .. })));
}

fn matrices(count: u64, rows: usize, cols: usize) -> Vec<(String, Array<'static>)> {
    (1..=count).map(|seed| (seed.to_string(), scattered(seed, rows, cols))).collect()
}

/// A slab of this width has at most 512 rows, or 874 of half the width; the last is shorter.
#[test]
fn a_deep_matrix_is_folded_in_several_slabs() {
    let library = matrices(2, 1301, 599);
    check(&library, 5, Options::default(), 3);
    check(&library, 1, Options::default().split(1, 2), 5);
}

/// More than 2²¹ stored elements go into one stripe, so its terms are shared between threads.
#[test]
fn many_matrices_are_folded_in_parallel() {
    let library = matrices(301, 91, 93);
    check(&library, 2, Options::default(), 3);
    check(&library, 2, Options::default().split(1, 2), 5);
}

/// The folds of the left-hand shard have more than 2²⁴ elements, and so are made in two strips.
#[test]
fn a_large_left_factor_is_folded_in_strips() {
    let lefts = matrices(1, 2800, 4097);
    let rights = matrices(2, 4097, 2);
    let (library, shards) =
        Store::new(StoreOptions::new(5, 2)).unwrap().in_memory(&rights).unwrap();
    let (left, left_shards) = Store::left_of(&library).unwrap().in_memory(&lefts).unwrap();
    let servers: Vec<_> =
        left_shards.into_iter().zip(shards).map(|pair| Server::new([pair.0, pair.1])).collect();
    let request = library.request(1, Options::default().strategy(Strategy::Lean));
    let queries = request.stored(&left, 0).unwrap();
    let product = queries.ticket().decode(&exchange(&servers, &queries)).unwrap();
    assert_eq!(
        Array::from_rows(&product.rows).unwrap().to_rows(),
        times(&lefts[0].1, &rights[1].1)
    );
}
