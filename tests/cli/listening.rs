//! `serve-compute --listen`, as any HTTP client finds it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::json;

use crate::sandbox::{Sandbox, scattered};
use crate::web::{Listening, Message, ask, post, send, wait_until};

#[test]
fn a_body_is_answered_as_standard_input_is() {
    let sandbox = Sandbox::answered(3, 1, "");
    let server = Listening::start(&sandbox, "lib/server-2.shard --log log");
    let [first, second, answer] =
        ["q/server-1.query", "q/server-2.query", "r2"].map(|name| sandbox.read(name));
    assert_eq!(server.post(&second).body, answer);
    assert_eq!(server.post(&[&first[..], &second, &second].concat()).body, answer.repeat(2));

    let chunked = format!(
        "POST /v1/query HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{:x}\r\n",
        second.len()
    );
    assert_eq!(
        ask(&server.url, &[chunked.as_bytes(), &second, b"\r\n0\r\n\r\n"].concat()).body,
        answer
    );

    let outcomes = sandbox.ok("grep -o '\"outcome\":.*' log | sort | uniq -c | tr -s ' '").out;
    assert_eq!(outcomes, " 4 \"outcome\":\"answered\"}\n 1 \"outcome\":\"other_server\"}\n");
    assert_eq!(server.count("answered"), 4.0);
    assert_eq!(server.metric("response_bytes_total"), 4.0 * answer.len() as f64);
    assert_eq!(server.metric("memory_bytes"), 0.0);
}

#[test]
fn a_refusal_is_a_problem_with_its_outcome_and_numbers_and_no_file_name() {
    let sandbox = Sandbox::answered(3, 1, "");
    let query = sandbox.read("q/server-2.query");
    let id = sandbox.json("lib/library.json")["id"].clone();
    sandbox.ok("privmul store first.csv -n 3 -k 1 -o other; cp lib/server-2.shard damaged.shard");
    sandbox.flip("damaged.shard", 130);

    let len = query.len();
    let own = "lib/server-2.shard";
    let too_large =
        json!({"outcome": "over_limit", "limit": "query-bytes", "found": 8 * len, "most": 7 * len});
    let cases = [
        (own.to_owned(), b"hello".to_vec(), 400, json!({"outcome": "malformed"})),
        (own.to_owned(), Vec::new(), 400, json!({"outcome": "malformed"})),
        (own.to_owned(), query[..len - 1].to_vec(), 400, json!({"outcome": "cut"})),
        (own.to_owned(), sandbox.read("r2"), 400, json!({"outcome": "malformed"})),
        (
            "lib/server-3.shard".into(),
            query.clone(),
            404,
            json!({"outcome": "other_server", "server": 3}),
        ),
        (
            "other/server-2.shard".into(),
            query.clone(),
            404,
            json!({"outcome": "no_shard", "library": id}),
        ),
        ("damaged.shard".into(), query.clone(), 500, json!({"outcome": "damaged_shard"})),
        (format!("{own} --max-query-bytes {}", 7 * len), query.repeat(8), 413, too_large),
        (
            format!("{own} --max-work 100"),
            query.repeat(3),
            413,
            json!({"limit": "work", "found": 108}),
        ),
        (
            format!("{own} --max-memory 2K"),
            query.clone(),
            413,
            json!({"limit": "memory", "most": 2000}),
        ),
        (own.to_owned(), query.repeat(1025), 413, json!({"limit": "frames"})),
        // It is read to its end, so that a client which sends all before it reads hears why.
        (own.to_owned(), vec![0; 65 << 20], 413, json!({"limit": "query-bytes", "most": 64 << 20})),
    ];
    for (arguments, body, status, expected) in cases {
        let server = Listening::start(&sandbox, &arguments);
        let answer = server.post(&body);
        let problem = answer.json();
        assert_eq!(answer.subject(), status.to_string(), "{problem}");
        assert_eq!(answer.header("content-type"), "application/problem+json");
        assert_eq!(problem["status"], status);
        assert!(!problem.to_string().contains(".shard"));
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(&problem[key], value, "{problem}");
        }
        // Each frame that was read has a line.
        let frames = match problem["limit"].as_str() {
            Some("work" | "frames") => body.len() / len,
            _ => 1,
        };
        assert_eq!(server.count(problem["outcome"].as_str().unwrap()), frames as f64);
        assert_eq!(server.get("/health").subject(), if status == 500 { "503" } else { "200" });
    }
}

#[test]
fn the_routes_follow_the_folder() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.ok(
        "privmul update lib -o lib2 --remove first; privmul store a.csv --left-of lib -o left
        privmul index first.csv -n 3 -k 1 -o idx; mkdir models wards vectors
        cp lib/server-1.shard models; cp left/server-1.shard wards; cp idx/server-1.shard vectors",
    );
    let server = Listening::start(&sandbox, "models wards vectors/server-1.shard");
    let id = |library: &str| sandbox.json(&format!("{library}/library.json"))["id"].clone();
    let entry = |library: &str, name: &str, side: &str, current: bool| json!({"id": id(library), "name": name, "server": 1, "side": side, "current": current});
    let require_listed = |expected: &[serde_json::Value]| {
        let listing = server.get("/v1/libraries").json();
        let listed = listing["libraries"].as_array().unwrap();
        assert!(
            listed.len() == expected.len() && expected.iter().all(|one| listed.contains(one)),
            "{listing}"
        );
    };
    let others = [entry("left", "wards", "left", true), entry("idx", "vectors", "right", true)];
    let with = |current: &str, older: &str| {
        [
            &others[..],
            &[entry(current, "models", "right", true), entry(older, "models", "right", false)],
        ]
        .concat()
    };
    let entry_of_lib = entry("lib", "models", "right", true);
    require_listed(&[&others[..], &[entry_of_lib]].concat());

    sandbox.ok("cp lib2/server-1.shard new; mv new models/next.shard");
    require_listed(&with("lib", "lib2"));
    sandbox
        .ok("touch -d yesterday models/server-1.shard; mv models/server-1.shard models/old.shard");
    require_listed(&with("lib2", "lib"));

    for library in ["lib", "lib2", "idx"] {
        let manifest = server.get(&format!("/v1/libraries/{}", id(library).as_str().unwrap()));
        assert_eq!(manifest.body, sandbox.read(&format!("{library}/library.json")));
        assert!(manifest.header("cache-control").contains("immutable"));
    }
    assert_eq!(server.get("/v1/libraries").header("cache-control"), "no-store");
    for path in [&format!("/v1/libraries/{:032}", 0), "/v1/libraries/../../etc/passwd", "/"] {
        assert_eq!(server.get(path).subject(), "404");
    }
    assert_eq!(server.get("/v1/query").header("allow"), "POST");

    let only_models = Listening::start(&sandbox, "models");
    sandbox.ok("rm models/*");
    assert_eq!(only_models.get("/health").subject(), "503");
}

/// `small` and its response `expected`, and `large`, which keeps a server busy for many seconds.
fn with_a_long_query() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 64, 1024, scattered);
    sandbox.matrix("a.csv", 1, 64, scattered);
    sandbox.ok("privmul store $(seq -f 'm%g=b.csv' 64) -n 3 -k 1 -o lib 2> /dev/null
        ask --pick 1 --matrix a.csv; serve 1; mv r1 expected; mv q/server-1.query small
        ask $(yes -- '--pick 1' | head -n 2000) --matrix <(yes -- $(cat a.csv) | head -n 16); mv q/server-1.query large");
    sandbox
}

const SLOW_SERVER: &str = "env PRIVMUL_KERNEL=portable privmul --threads 1 serve-compute lib/server-1.shard \
                           --listen 127.0.0.1:0 --max-response-bytes 1G --log log";

#[test]
fn waiting_queries_share_a_pass_a_full_queue_refuses_and_a_hang_up_stops_the_work() {
    let sandbox = with_a_long_query();
    let server = Listening::by(&sandbox, &format!("{SLOW_SERVER} --max-queue 4"));
    let small = post(&sandbox.read("small"));
    let large = send(&server.url, &post(&sandbox.read("large")));
    wait_until(|| server.metric("memory_bytes") > 1e8 && server.metric("queue_length") == 0.0);

    let mut waiting: Vec<_> = (0..4).map(|_| send(&server.url, &small)).collect();
    wait_until(|| server.metric("queue_length") == 4.0);
    let refused = ask(&server.url, &small);
    assert_eq!((refused.subject(), refused.header("retry-after")), ("503", "1"));
    assert_eq!(refused.json()["outcome"], "busy");

    waiting.pop();
    wait_until(|| server.metric("queue_length") == 3.0);
    assert_eq!(server.post(b"junk").subject(), "400");
    drop(large);
    for connection in &mut waiting {
        assert_eq!(Message::read(connection).unwrap().body, sandbox.read("expected"));
    }
    assert_eq!([server.count("cancelled"), server.count("answered")], [2.0, 3.0]);
    assert_eq!(
        [server.metric("pass_queries_count"), server.metric("pass_queries_sum")],
        [2.0, 4.0]
    );
    wait_until(|| server.metric("memory_bytes") == 0.0);
}

#[test]
fn sigterm_finishes_what_was_accepted_and_takes_no_more() {
    let sandbox = with_a_long_query();
    let server = Listening::by(&sandbox, SLOW_SERVER);
    let large = send(&server.url, &post(&sandbox.read("large")));
    wait_until(|| server.metric("memory_bytes") > 1e8 && server.metric("queue_length") == 0.0);
    let mut accepted = send(&server.url, &post(&sandbox.read("small")));
    let mut idle = send(&server.url, b"");
    wait_until(|| server.metric("queue_length") == 1.0);

    server.terminate();
    assert!(Message::read(&mut idle).is_none());
    wait_until(|| TcpStream::connect(server.url.trim_start_matches("http://")).is_err());
    drop(large);
    assert_eq!(Message::read(&mut accepted).unwrap().body, sandbox.read("expected"));
    assert!(server.wait().success());
    assert_eq!(sandbox.text("log").lines().count(), 2);
}

#[test]
fn sigterm_does_not_wait_for_a_head_that_never_ends() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let server = Listening::start(&sandbox, "lib");
    let unfinished = b"POST /v1/query HTTP/1.1\r\nHo";
    let first = send(&server.url, unfinished);
    let mut second = send(&server.url, b"GET /health HTTP/1.1\r\nHost: x\r\n\r\n");
    assert_eq!(Message::read(&mut second).unwrap().subject(), "200");
    second.get_mut().write_all(unfinished).unwrap();
    assert_eq!(server.get("/health").subject(), "200");

    server.terminate();
    for mut connection in [first, second] {
        // A running server would give each of them half a minute.
        connection.get_ref().set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        assert_eq!(connection.read(&mut [0]).unwrap(), 0);
    }
    assert!(server.wait().success());
}

#[test]
fn slow_clients_use_up_no_more_than_the_limits_and_are_given_up() {
    let sandbox = Sandbox::answered(3, 1, "");
    let query = sandbox.read("q/server-1.query");
    let server =
        Listening::start(&sandbox, "lib/server-1.shard --max-memory 1M --max-connections 8");

    // Declaring a size takes no memory. Sending it does.
    let whole = post(&vec![0; 999_000]);
    let mut slow = send(&server.url, &whole[..100]);
    assert_eq!(server.post(&query).subject(), "200");
    slow.get_mut().write_all(&whole[100..whole.len() - 1]).unwrap();
    wait_until(|| server.metric("memory_bytes") == 999_000.0);
    assert_eq!(server.post(&query).json()["outcome"], "busy");

    assert_eq!(Message::read(&mut slow).unwrap().json()["outcome"], "cut");
    assert_eq!(server.post(&query).body, sandbox.read("r1"));

    let idle: Vec<_> = (0..200).map(|_| send(&server.url, b"")).collect();
    let refused = ask(&server.url, b"");
    assert_eq!((refused.subject(), refused.header("retry-after")), ("503", "1"));
    drop(idle);
    wait_until(|| server.get("/health").subject() == "200");
}

#[test]
fn an_address_that_cannot_be_had_is_refused_with_a_remedy() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let server = Listening::start(&sandbox, "lib");
    let listen =
        |address: &str| sandbox.fails(1, &format!("privmul serve-compute lib --listen {address}"));
    listen(server.url.trim_start_matches("http://"))
        .says("address already in use; stop what listens");
    listen("8080").says("cannot listen on 8080").says("as in 127.0.0.1:8080");
    sandbox.fails(2, "privmul serve-compute lib --max-queue 3").says("--listen");
}
