//! Every public item of the release that brought format 1, with its signature. Never edit this file.

use std::fmt::Debug;

use privmul::{Error, Library, Options, Product, Query, Response, Shard, Ticket};

use crate::AutoTraits;

#[test]
fn an_integer_product_survives_a_silent_server() -> Result<(), Error> {
    let identity = vec![vec![1, 0], vec![0, 1]];
    let weights = vec![vec![2, -1], vec![0, 3]];
    let (library, shards) = Library::store(&[identity, weights], 8, 2)?;

    let secret = [vec![5, -7]];
    let (ticket, queries) = library.query(&secret, 1, Options::default().collude(1))?;
    assert_eq!(ticket.threshold(), 6);

    let mut responses = Vec::new();
    for (shard, query) in shards.iter().zip(&queries).skip(1) {
        responses.push(shard.answer(query)?);
    }

    let product = ticket.decode(&responses)?;
    assert_eq!(product.rows, [[10, -26]]);
    assert!(product.liars.is_empty());
    assert_eq!(product.proof_against, 1);
    Ok(())
}

fn error() {
    implements!(Error: std::error::Error + AutoTraits + 'static);
}

fn library() {
    implements!(Library: Debug + AutoTraits);

    let _: fn(&[Vec<Vec<i64>>], usize, usize) -> Result<(Library, Vec<Shard>), Error> =
        Library::store;
    let _: fn(&Library, &[Vec<i64>], usize, Options) -> Result<(Ticket, Vec<Query>), Error> =
        Library::query;
}

fn options() {
    implements!(Options: Copy + Debug + Default + AutoTraits);

    let _: fn(Options, usize) -> Options = Options::collude;
    let _: fn(Options, usize, usize) -> Options = Options::split;
}

fn product() {
    implements!(Product: Debug + AutoTraits);

    let _: fn(Product) -> Vec<Vec<i64>> = |value| value.rows;
    let _: fn(Product) -> Vec<usize> = |value| value.liars;
    let _: fn(Product) -> usize = |value| value.proof_against;
}

fn query() {
    implements!(Query: Debug + AutoTraits);
}

fn response() {
    implements!(Response: Debug + AutoTraits);
}

fn shard() {
    implements!(Shard: Debug + AutoTraits);

    let _: fn(&Shard, &Query) -> Result<Response, Error> = Shard::answer;
}

fn ticket() {
    implements!(Ticket: Debug + AutoTraits);

    let _: fn(&Ticket) -> usize = Ticket::threshold;
    let _: fn(&Ticket, &[Response]) -> Result<Product, Error> = Ticket::decode;
}
