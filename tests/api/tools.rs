//! Auditing, planning and worked examples, as data.

use privmul::audit::Audit;
use privmul::explain::{EXAMPLE, WorkedCase};
use privmul::plan::{Plan, Question};
use privmul::{Message, Options, Server, Store, StoreOptions, Strategy};

use crate::{exchange, lie, scattered};

#[test]
fn an_audit_names_the_server_that_lied() {
    let storing = Store::new(StoreOptions::new(3, 1)).unwrap();
    let (library, shards) = storing.in_memory(&[("b", scattered(1, 4, 3))]).unwrap();
    let queries = library.request(0, Options::default()).own(&scattered(2, 2, 4)).unwrap();
    let mut responses = exchange(&vec![Server::new(shards.clone()); 3], &queries);
    responses[2] = lie(&responses[2]);
    let mut audit = Audit::default();
    audit.trust("library", library);
    for (index, query) in queries.to_vec().unwrap().iter().enumerate() {
        audit.add(&format!("shard {index}"), shards[index].to_bytes());
        audit.add(&format!("query {index}"), query.to_bytes());
        audit.add(&format!("response {index}"), responses[index].to_bytes());
    }
    let report = audit.run(&()).unwrap();
    assert!(!report.ok);
    assert_eq!((report.liars, report.bad_files), ([3].into(), ["response 2".to_owned()].into()));
}

#[test]
fn a_plan_recommends_only_what_fits() {
    let plan = |servers| Plan::new(&Question::new(servers, 2, [1, 100, 100], 50)).unwrap();
    assert_eq!(plan(3).recommended(), None);
    assert_eq!(plan(4).recommended(), Some((Strategy::Wide, [1, 1])));
    assert_eq!(plan(6).recommended(), Some((Strategy::Compact, [1, 1])));
}

#[test]
fn the_papers_example_comes_out_as_expected() {
    let worked = WorkedCase::new(EXAMPLE).unwrap();
    let case: serde_json::Value = serde_json::from_slice(EXAMPLE).unwrap();
    assert_eq!(worked.mismatches(), [""; 0]);
    assert_eq!(worked.answers()["product"], case["expect"]["product"]);
}
