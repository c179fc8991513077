//! Storing, asking, answering, decoding and recovering, on arrays and bytes.

use std::io::Cursor;
use std::panic::{RefUnwindSafe, UnwindSafe};

use privmul::errors::{FormatError, QuantizeError, ResponseError, ServeError, VerdictError};
use privmul::{
    Admission, Array, Cancel, Error, ErrorKind, Item, Labels, Library, Limit, Message, Options,
    Precompute, Product, Queries, Query, Recovery, Refusal, Response, Server, Shard, Store,
    StoreOptions, Strategy, Ticket, Update,
};

use crate::{exchange, lie, scattered, times};

fn reals(seed: u64, rows: usize, cols: usize) -> Array<'static> {
    let entries = scattered(seed, rows, cols).to_rows().concat();
    Array::new(rows, cols, entries.iter().map(|entry| entry / 7.0).collect::<Vec<_>>()).unwrap()
}

fn store(servers: usize, matrices: &[(&str, Array)]) -> (Library, Vec<Shard>) {
    Store::new(StoreOptions::new(servers, 2)).unwrap().in_memory(matrices).unwrap()
}

fn each_alone(shards: &[Shard]) -> Vec<Server<'static>> {
    shards.iter().map(|shard| Server::new([shard.clone()])).collect()
}

/// Has server 2 lie, and holds the product to its bound.
fn assert_survives_a_liar(servers: &[Server], queries: &Queries, exact: &[Vec<f64>]) {
    let mut answers = exchange(servers, queries);
    answers[1] = lie(&answers[1]);
    let ticket = Ticket::from_bytes(&queries.ticket().to_bytes()).unwrap();
    let mut responses = ticket.responses();
    for response in answers {
        assert_eq!(responses.add(response).unwrap(), Admission::New);
    }
    let verdict = responses.verdict().unwrap();
    assert_eq!(verdict.liars(), [2]);
    let product = verdict.product().unwrap();
    assert!(product.error_bound() < 0.1);
    assert_eq!(product.array().shape(), (exact.len(), exact[0].len()));
    for (found, exact) in product.array().to_rows().concat().iter().zip(exact.concat()) {
        assert!((found - exact).abs() <= product.error_bound(), "{found} for {exact}");
    }
}

#[test]
fn every_strategy_solves_its_problems_on_reals_and_on_integers() {
    for make in [reals, scattered] {
        let rights = [("first", make(1, 5, 2)), ("second", make(2, 5, 3))];
        let lefts = [("north", make(3, 4, 5)), ("south", make(4, 3, 5))];
        let (library, shards) = store(9, &rights);
        let (left, left_shards) = Store::left_of(&library).unwrap().in_memory(&lefts).unwrap();
        let server = |(left, right): (Shard, Shard)| {
            let table = Precompute::new(&left, &right).unwrap().in_memory().unwrap();
            Server::new([left, right]).with_table(table)
        };
        let servers: Vec<_> = left_shards.into_iter().zip(shards).map(server).collect();
        let exact = times(&lefts[1].1, &rights[1].1);
        let mut solved = Vec::new();
        for &strategy in Strategy::ALL {
            let request = library.request(1, Options::default().strategy(strategy).liars(1));
            for queries in [request.own(&lefts[1].1), request.stored(&left, 1)] {
                solved.push(queries.is_ok());
                if let Ok(queries) = &queries {
                    assert_survives_a_liar(&servers, queries, &exact);
                }
            }
        }
        assert_eq!(solved, [true, true, true, false, false, true, true, true]);
    }
}

/// What the servers' honest responses give for each pick.
fn items(shards: &[Shard], queries: &Queries) -> Vec<Item> {
    let mut responses = queries.ticket().responses();
    for response in exchange(&each_alone(shards), queries) {
        responses.add(response).unwrap();
    }
    responses.verdict().unwrap().items().unwrap()
}

#[test]
fn several_picks_are_multiplied_or_fetched_in_one_query() {
    let rights = [("a", scattered(1, 5, 2)), ("b", scattered(2, 5, 3))];
    let a = scattered(3, 4, 5);
    let (library, shards) = store(6, &rights);
    let request = library.request_several(&[1, 0], Options::default().check(true));
    let rows = |item: &Item| match item {
        Item::Matrix(matrix) => matrix.array().to_rows(),
        _ => panic!("not a matrix"),
    };
    let products = items(&shards, &request.own(&a).unwrap());
    assert_eq!(
        products.iter().map(rows).collect::<Vec<_>>(),
        [1, 0].map(|pick| times(&a, &rights[pick].1))
    );
    let fetched = items(&shards, &request.fetch().unwrap());
    assert_eq!(
        fetched.iter().map(rows).collect::<Vec<_>>(),
        [1, 0].map(|pick| rights[pick].1.to_rows())
    );
}

#[test]
fn records_come_back_whole_from_k_plus_one_servers() {
    let records = [("empty", vec![]), ("bytes", (0..=255).collect::<Vec<_>>())];
    let storing = Store::new(StoreOptions::for_records(3, 2)).unwrap();
    let (library, shards) = storing.records_in_memory(&records).unwrap();
    for (pick, (_, bytes)) in records.iter().enumerate() {
        let queries = library.request(pick, Options::default().check(true)).fetch().unwrap();
        assert!(matches!(&items(&shards, &queries)[..], [Item::Record(found)] if found == bytes));
    }
}

#[test]
fn columns_meet_rows_by_name_and_the_product_keeps_the_labels() {
    let names = |names: &[&str]| Some(names.iter().map(|&name| name.to_owned()).collect());
    let labelled = |rows: &[&[i64]], [row_names, col_names]: [&[&str]; 2]| {
        let labels = Labels { rows: names(row_names), cols: names(col_names), corner: None };
        Array::from_rows(rows).unwrap().with_labels(labels).unwrap()
    };
    let model = labelled(&[&[100], &[1]], [&["age", "dose"], &["risk"]]);
    let (library, shards) = store(6, &[("model", model)]);
    let patient = labelled(&[&[2, 3]], [&["p1"], &["dose", "age"]]);
    for (by_position, expected) in [(false, 302.0), (true, 203.0)] {
        let request = library.request(0, Options::default()).by_position(by_position);
        let queries = request.own(&patient).unwrap();
        let mut responses = queries.ticket().responses();
        for response in exchange(&each_alone(&shards), &queries) {
            responses.add(response).unwrap();
        }
        let product = responses.verdict().unwrap().product().unwrap();
        assert_eq!(product.array().to_rows(), [[expected]]);
        assert_eq!(product.array().labels().rows, names(&["p1"]));
        assert_eq!(product.array().labels().cols, names(&["risk"]));
    }
}

#[test]
fn every_phase_streams() {
    let b = scattered(1, 40, 30);
    let a = scattered(2, 6, 40);
    let mut storing = Store::new(StoreOptions::new(7, 2)).unwrap();
    storing.scan("b", &b).unwrap();
    let mut writer = storing.start_writing(vec![Cursor::new(Vec::new()); 7]).unwrap();
    writer.write(&b).unwrap();
    let (library, outputs) = writer.finish().unwrap();
    let shards = outputs.iter().map(|out| Shard::read_from(&out.get_ref()[..]).unwrap());

    let queries = library.request(0, Options::default()).own(&a).unwrap();
    let mut sent = Vec::new();
    for server in 1..=7 {
        queries.write([(server, &mut sent)], &()).unwrap();
    }
    let mut received = b"a banner\n".to_vec();
    Server::new(shards).serve(&sent[..], &mut received, |error| panic!("{error}")).unwrap();
    let mut responses = queries.ticket().responses();
    let mut unusable = Vec::new();
    responses.read_from(&received[..], |error| unusable.push(error));
    assert!(
        matches!(unusable[..], [ref only] if matches!(only.kind(), ErrorKind::Format(FormatError::Foreign)))
    );
    let verdict = responses.verdict().unwrap();
    assert_eq!((verdict.used().len(), verdict.proof_against()), (7, 1));
    assert_eq!(verdict.product().unwrap().array().to_rows(), times(&a, &b));
}

#[test]
fn a_damaged_shard_is_named_and_the_rest_restore_and_repair() {
    let matrix = scattered(1, 9, 4);
    let (library, shards) = store(5, &[("b", matrix.clone())]);
    let mut bytes = shards[0].to_bytes();
    bytes[140] ^= 1;
    let given = [Shard::in_place(bytes).unwrap(), shards[2].clone(), shards[4].clone()];
    let recovery = Recovery::new(&given, None, &()).unwrap();
    assert!(*recovery.library() == library);
    assert_eq!(
        recovery.defects().iter().map(|defect| defect.server).collect::<Vec<_>>(),
        [Some(1)]
    );
    assert_eq!(recovery.restore(0).unwrap().array().to_rows(), matrix.to_rows());
    let mut repaired = Vec::new();
    recovery.repair(1, &mut repaired).unwrap();
    assert_eq!(repaired, shards[0].to_bytes());
    assert!(Recovery::new(&given[..2], None, &()).unwrap().check().is_err());
}

#[test]
fn an_update_from_k_shards_keeps_replaces_adds_and_removes() {
    let [kept, replaced, removed, newer, added] = [1, 2, 3, 4, 5].map(|seed| scattered(seed, 6, 3));
    let (_, shards) =
        store(4, &[("removed", removed), ("kept", kept.clone()), ("replaced", replaced)]);
    let old = Recovery::new(&shards[2..], None, &()).unwrap();
    let mut update = Update::new(&old).unwrap().with_servers(6).unwrap();
    update.remove(0).unwrap();
    update.replace("replaced", &newer).unwrap();
    update.add("added", &added).unwrap();
    let mut writer = update.start_writing(vec![std::io::Cursor::new(Vec::new()); 6]).unwrap();
    while let Some(name) = writer.next_name() {
        writer.write(if name == "added" { &added } else { &newer }).unwrap();
    }
    let (library, files) = writer.finish().unwrap();
    assert_eq!(library.names().collect::<Vec<_>>(), ["kept", "replaced", "added"]);
    let shards: Vec<_> =
        files.into_iter().map(|file| Shard::in_place(file.into_inner()).unwrap()).collect();
    let new = Recovery::new(&shards[4..], Some(library), &()).unwrap();
    for (index, matrix) in [kept, newer, added].iter().enumerate() {
        assert_eq!(new.restore(index).unwrap().array().to_rows(), matrix.to_rows());
    }
}

#[test]
fn a_checked_stored_factor_takes_one_query_and_one_response_for_each_server() {
    let a = scattered(1, 2, 6);
    let b = scattered(2, 6, 3);
    let (library, shards) = store(7, &[("b", b.clone())]);
    let storing = Store::left_of(&library).unwrap();
    let (left, left_shards) = storing.in_memory(&[("a", a.clone())]).unwrap();
    let pairs = left_shards.into_iter().zip(shards);
    let servers: Vec<Server> = pairs.map(|(left, right)| Server::new([left, right])).collect();

    let queries = library.request(0, Options::default().check(true)).stored(&left, 0).unwrap();
    assert_eq!(queries.ticket().frames(), 2);
    assert_eq!(queries.to_vec().unwrap().len(), 7);
    let mut responses = queries.responses();
    let answers = exchange(&servers, &queries);
    drop(queries);
    // Responses that follow each other in a stream are read one whole response at a time.
    let stream: Vec<u8> = answers.iter().flat_map(Message::to_bytes).collect();
    let mut rest = &stream[..];
    for server in 1..=7 {
        responses.add(Response::read_from(&mut rest).unwrap()).unwrap();
        assert!(responses.has(server));
    }
    assert!(rest.is_empty());
    let verdict = responses.verdict().unwrap();
    assert!(verdict.is_checked());
    assert_eq!(verdict.product().unwrap().array().to_rows(), times(&a, &b));
}

#[test]
fn each_job_of_a_batch_is_answered_or_refused_by_itself() {
    let (library, shards) = store(6, &[("b", scattered(1, 6, 3))]);
    let queries = library.request(0, Options::default()).own(&scattered(2, 2, 6)).unwrap();
    let queries = queries.to_vec().unwrap();
    let mut bytes = shards[1].to_bytes();
    let first_element = 128;
    bytes[first_element] ^= 1;
    let server = Server::new([shards[0].clone(), Shard::in_place(bytes).unwrap()]);
    let expected = server.answer(&queries[0]).unwrap().to_bytes();

    let cancel = Cancel::default();
    let jobs = [
        server.job(&queries[0]).unwrap().with_cancel(cancel.clone()),
        server.job(&queries[1]).unwrap(),
        server.job(&queries[0]).unwrap(),
    ];
    cancel.cancel();
    // A job needs neither its thread nor its server.
    drop(server);
    let outcomes = std::thread::spawn(move || Server::new([]).answer_all(&jobs)).join().unwrap();
    assert_eq!(outcomes[0].as_ref().unwrap_err().refusal, Refusal::Cancelled);
    assert_eq!(outcomes[1].as_ref().unwrap_err().refusal, Refusal::DamagedShard);
    assert_eq!(outcomes[2].as_ref().unwrap().to_bytes(), expected);
}

#[test]
fn a_refusal_has_its_numbers_and_names_no_file() {
    let (library, shards) = store(6, &[("b", scattered(1, 6, 3))]);
    let (_, other_shards) = store(6, &[("b", scattered(3, 6, 3))]);
    let queries = library.request(0, Options::default()).own(&scattered(2, 2, 6)).unwrap();
    let query = queries.to_vec().unwrap().remove(0);
    let refusal = |server: Server| server.job(&query).unwrap_err().refusal;

    assert_eq!(refusal(Server::new([])), Refusal::NothingHeld);
    assert_eq!(refusal(Server::new([shards[3].clone()])), Refusal::OtherServer { held: Some(4) });
    let outdated = Server::new([other_shards[0].clone()]);
    assert_eq!(refusal(outdated), Refusal::NoShard { library: library.id() });
    let strict = Server::new([shards[0].clone()]).with_limit(Limit::Servers, 5);
    assert_eq!(refusal(strict), Refusal::OverLimit { limit: Limit::Servers, found: 6, most: 5 });
}

#[test]
fn errors_carry_their_numbers_and_name_no_flag() {
    let (library, shards) = store(6, &[("b", Array::from_rows(&[[1_i64 << 40]]).unwrap())]);
    let ask = |options, entry: i64| library.request(0, options).own(&Array::from_rows(&[[entry]])?);
    let [queries, others] = [(); 2].map(|()| ask(Options::default(), 1).unwrap());
    let mut responses = queries.ticket().responses();
    let errors = [
        ask(Options::default().collude(2), 1).unwrap_err(),
        ask(Options::default(), 1 << 20).unwrap_err(),
        each_alone(&shards)
            .remove(0)
            .with_limit(Limit::Servers, 5)
            .answer(&queries.to_vec().unwrap()[0])
            .unwrap_err(),
        responses.add(exchange(&each_alone(&shards), &others).remove(0)).unwrap_err(),
        responses.verdict().unwrap_err().into(),
    ];
    assert!(errors.iter().all(|error| !error.to_string().contains("--")), "{errors:?}");
    let [too_few, overflow, limit, stranger, none] = errors.each_ref().map(Error::kind);
    assert!(
        matches!(too_few, ErrorKind::TooFewServers(error) if (error.needed, error.servers) == (8, 6))
    );
    assert!(
        matches!(overflow, ErrorKind::Quantize(QuantizeError::Overflow { reach, .. }) if *reach > 1e18)
    );
    assert!(matches!(limit, ErrorKind::Serve(ServeError::OverLimit { found: 6, most: 5, .. })));
    assert!(matches!(stranger, ErrorKind::Response(ResponseError::OtherQuery)));
    assert!(matches!(none, ErrorKind::Verdict(VerdictError::TooFew { usable: 0, needed: 6 })));
}

/// Programs that send these between threads, or across `catch_unwind`, must keep compiling.
const _: fn() = || {
    fn is_plain_data<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + std::fmt::Debug>() {}
    is_plain_data::<(Library, Shard, Query, Response, Ticket, Product, Options, Error)>();
};
