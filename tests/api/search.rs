//! Building an index, and searching it.

use privmul::errors::SearchError;
use privmul::search::{Hit, Index, IndexOptions, Metric, SearchOptions};
use privmul::session::{InProcess, Session, SessionOptions};
use privmul::{Array, ErrorKind, Message, Result, Server, Shard};

use super::{lie, scattered};

const VECTORS: usize = 300;
const WIDTH: usize = 12;

fn build(servers: usize, metric: Metric) -> (Index, Vec<Vec<Shard>>) {
    let records: Vec<String> = (0..VECTORS).map(|row| format!("record {row}")).collect();
    let records: Vec<&[u8]> = records.iter().map(String::as_bytes).collect();
    let mut options = IndexOptions::new(servers, 1);
    options.metric = metric;
    Index::in_memory(options, &scattered(1, VECTORS, WIDTH), Some(&records)).unwrap()
}

fn options(top: usize, probes: usize) -> SearchOptions {
    let mut options = SearchOptions::default();
    options.top = top;
    options.probes = probes;
    options
}

fn search(index: &Index, shards: &[Vec<Shard>], vectors: &Array) -> Result<Vec<Vec<Hit>>> {
    let mut session = Session::new(SessionOptions::default());
    for (shards, server) in shards.iter().zip(1..) {
        session.add_server(server, InProcess::new(Server::new(shards.clone())));
    }
    index.search(options(3, usize::MAX))?.run(vectors, |queries| session.ask(queries)?.items())
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[test]
fn with_all_probes_the_hits_are_the_exact_best_with_their_scores_and_records() {
    let stored = scattered(1, VECTORS, WIDTH).to_rows();
    let queries = scattered(2, 5, WIDTH);
    for metric in [Metric::Cosine, Metric::Dot] {
        let (index, shards) = build(3, metric);
        // A client has only the manifest.
        let index = Index::from_bytes(&index.to_bytes()).unwrap();
        assert_eq!(index.shape(), (VECTORS, WIDTH));
        let all_hits = search(&index, &shards, &queries).unwrap();
        assert_eq!(all_hits.len(), 5);

        for (query, hits) in queries.to_rows().iter().zip(all_hits) {
            let score = |vector: &Vec<f64>| match metric {
                Metric::Dot => dot(query, vector),
                _ => dot(query, vector) / (dot(query, query) * dot(vector, vector)).sqrt(),
            };
            let mut best: Vec<f64> = stored.iter().map(score).collect();
            best.sort_by(|a, b| b.total_cmp(a));
            assert_eq!(hits.len(), 3);
            for (hit, exact) in hits.iter().zip(best) {
                assert!((hit.score / exact - 1.0).abs() < 0.03, "{} for {exact}", hit.score);
                assert!((score(&stored[hit.index]) / exact - 1.0).abs() < 0.03);
                assert_eq!(hit.record, Some(format!("record {}", hit.index).into_bytes()));
            }
        }
    }
}

#[test]
fn what_a_server_is_sent_has_the_same_sizes_whatever_is_searched_for() {
    let (index, shards) = build(3, Metric::Cosine);
    let sizes_sent = |vector: &Array| {
        let mut sizes = Vec::new();
        let search = index.search(options(4, 2)).unwrap();
        let searched = search.run(vector, |queries| {
            let mut responses = queries.responses();
            for (shards, query) in shards.iter().zip(queries.to_vec()?) {
                sizes.push(query.to_bytes().len());
                responses.add(Server::new(shards.clone()).answer(&query)?)?;
            }
            responses.verdict()?.items()
        });
        searched.unwrap();
        sizes
    };
    let for_zeros = sizes_sent(&Array::new(1, WIDTH, vec![0.0; WIDTH]).unwrap());
    assert_eq!(for_zeros.len(), 3 * 3);
    for seed in 2..6 {
        assert_eq!(sizes_sent(&scattered(seed, 1, WIDTH)), for_zeros);
    }
}

#[test]
fn a_lie_in_any_round_gives_an_error_and_no_hits() {
    // No server is spare, so a lie can be caught but not corrected.
    let (index, shards) = build(2, Metric::Cosine);
    for lying_round in [1, 2, 3] {
        let mut round = 0;
        let search = index.search(options(3, 2)).unwrap();
        let searched = search.run(&scattered(2, 1, WIDTH), |queries| {
            round += 1;
            let mut responses = queries.responses();
            for (shards, query) in shards.iter().zip(queries.to_vec()?) {
                let honest = Server::new(shards.clone()).answer(&query)?;
                let lies = round == lying_round && query.server() == 1;
                responses.add(if lies { lie(&honest) } else { honest })?;
            }
            responses.verdict()?.items()
        });
        let error = searched.unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Verdict(cause) if cause.is_contradiction()));
        assert_eq!(round, lying_round);
    }
}

#[test]
fn what_does_not_fit_is_refused_with_its_numbers() {
    let (index, shards) = build(3, Metric::Cosine);
    assert!(matches!(
        search(&index, &shards, &scattered(2, 1, 5)).unwrap_err().kind(),
        ErrorKind::Search(SearchError::Width { found: 5, wanted: WIDTH })
    ));

    let mut strict = SearchOptions::default();
    strict.queries = strict.queries.collude(3);
    assert!(matches!(index.search(strict).unwrap_err().kind(), ErrorKind::TooFewServers(_)));

    let one_record: [&[u8]; 1] = [b"alone"];
    let built = Index::in_memory(IndexOptions::new(3, 1), &scattered(1, 4, 2), Some(&one_record));
    assert!(matches!(
        built.unwrap_err().kind(),
        ErrorKind::Search(SearchError::RecordCount { records: 1, vectors: 4 })
    ));
}
