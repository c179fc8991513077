//! The shorthands for integer matrices.

use privmul::{Library, Options, Query};

#[test]
fn a_liar_is_corrected_and_strangers_are_left_out() {
    let (library, shards) =
        Library::store(&[vec![vec![1]], vec![vec![2, 3], vec![4, -5]]], 7, 1).unwrap();
    let answers = |queries: &[Query]| -> Vec<_> {
        shards.iter().zip(queries).map(|(shard, query)| shard.answer(query).unwrap()).collect()
    };
    let (ticket, queries) =
        library.query(&[vec![1, 1], vec![0, -2]], 1, Options::default().split(2, 1)).unwrap();
    let mut responses = answers(&queries);
    responses[4] = crate::lie(&responses[4]);
    let product = ticket.decode(&responses).unwrap();
    assert_eq!(
        (product.rows, product.liars, product.proof_against),
        (vec![vec![6, -2], vec![-8, 10]], vec![4], 1)
    );

    let (_, others) = library.query(&[vec![9]], 0, Options::default()).unwrap();
    assert_eq!(
        ticket.decode(&answers(&others)).unwrap_err().to_string(),
        "0 usable responses, but 5 are needed"
    );
    assert!(shards[0].answer(&queries[1]).is_err());
    assert_eq!(format!("{:?}", queries[0]), "Query { .. }");
}

#[test]
fn what_cannot_be_exact_or_private_is_refused() {
    let (library, _) = Library::store(&[vec![vec![1 << 40]]], 3, 1).unwrap();
    assert!(library.query(&[vec![1 << 8]], 0, Options::default()).is_ok());
    for (matrix, pick, collude) in [
        (vec![1 << 9], 0, 1),
        (vec![1], 1, 1),
        (vec![1], 0, 0),
        (vec![1], 0, 2),
        (vec![1, 2], 0, 1),
        (vec![], 0, 1),
    ] {
        assert!(library.query(&[matrix], pick, Options::default().collude(collude)).is_err());
    }
}
