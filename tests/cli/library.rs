//! The command and the Rust API exchange the same bytes.

use privmul::{
    Array, Library, Message, Options, Query, Server, Shard, Store, StoreOptions, Ticket,
};

use crate::sandbox::{PRODUCT, Sandbox};

fn secret() -> Array<'static> {
    Array::from_rows(&[[1_i64, 2, 0], [2, 0, 2]]).unwrap()
}

#[test]
fn the_binary_answers_the_librarys_query_and_the_library_decodes_it() {
    let sandbox = Sandbox::toy("-n 7 -k 2");
    let library = Library::from_bytes(&sandbox.read("lib/library.json")).unwrap();
    let queries = library.request(1, Options::default()).own(&secret()).unwrap();
    for query in queries.to_vec().unwrap() {
        sandbox.write(&format!("q/server-{}.query", query.server()), query.to_bytes());
    }
    sandbox.ok("serve 1 2 3 4 5 6 7; cat r? > all");
    let mut responses = queries.ticket().responses();
    responses.read_from(&sandbox.read("all")[..], |error| panic!("{error}"));
    let product = responses.verdict().unwrap().product().unwrap();
    assert_eq!(product.array().to_rows(), [[-5.0, 10.0], [6.0, 2.0]]);

    sandbox.write("t", queries.ticket().to_bytes());
    sandbox.ok("privmul decode --ticket t all").prints(PRODUCT);
}

#[test]
fn every_message_has_the_bytes_of_the_commands_file() {
    let sandbox = Sandbox::answered(7, 2, "--insecure-seed 5");
    let matrices = [
        ("first", Array::from_rows(&[[7_i64, 1, 0], [2, 2, 9], [1, 0, 4]]).unwrap()),
        ("second", Array::from_rows(&[[1_i64, 2], [-3, 4], [2, -1]]).unwrap()),
    ];
    let (library, shards) =
        Store::new(StoreOptions::new(7, 2)).unwrap().in_memory(&matrices).unwrap();
    let queries = library.request(1, Options::default()).insecure_seed(5).own(&secret()).unwrap();
    assert_eq!(library.to_bytes(), sandbox.read("lib/library.json"));
    assert_eq!(queries.ticket().to_bytes(), sandbox.read("t"));
    assert_eq!(Ticket::from_bytes(&sandbox.read("t")).unwrap().threshold(), 6);
    for (shard, query) in shards.iter().zip(queries.to_vec().unwrap()) {
        let server = shard.server();
        let [shard_file, query_file] =
            [format!("lib/server-{server}.shard"), format!("q/server-{server}.query")]
                .map(|name| sandbox.read(&name));
        assert_eq!((shard.to_bytes(), query.to_bytes()), (shard_file.clone(), query_file.clone()));
        let answering = Server::new([Shard::in_place(shard_file).unwrap()]);
        let response = answering.answer(&Query::in_place(query_file).unwrap()).unwrap();
        assert_eq!(response.to_bytes(), sandbox.read(&format!("r{server}")));
    }
}

#[test]
fn explain_and_query_state_the_same_guarantee() {
    let sandbox = Sandbox::toy("-n 7 -k 1");
    sandbox
        .ok("ask --pick 2 --matrix a.csv --strategy wide --secrecy 2 --privacy 1")
        .says("and the pick are hidden from any 2 colluding servers");
    let case = r#"{"prime": 23, "servers": 7, "k": 1, "strategy": "wide", "secrecy": 2,
        "privacy": 1, "library": [[[3]], [[4]]], "pick": 2, "matrix": [[3]]}"#;
    sandbox.write("case.json", case);
    let text = sandbox.ok("privmul explain case.json").out.replace('\n', " ");
    assert!(
        text.contains("A is hidden from any S = 2 of the servers, and θ from any T = 2"),
        "{text}"
    );
}
