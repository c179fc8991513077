//! `run` and `search` with servers behind URLs, honest and otherwise.

use std::io::Write;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use serde_json::{Value, json};

use crate::sandbox::{PRODUCT, Sandbox, scattered};
use crate::searching::indexed;
use crate::web::{Listening, Mock, flags, flags_for, response};

const RUN: &str = "privmul run --pick second --matrix a.csv";

fn id_of(sandbox: &Sandbox, library: &str) -> String {
    sandbox.json(&format!("{library}/library.json"))["id"].as_str().unwrap().to_owned()
}

fn listed(id: &str, name: &str, server: usize, current: bool) -> Value {
    json!({"id": id, "name": name, "server": server, "side": "right", "current": current})
}

/// A server that gives this listing, and is otherwise honest.
fn listing(server: &Listening, libraries: Vec<Value>) -> Mock {
    let body = json!({"libraries": libraries}).to_string();
    Mock::before(server, move |request| {
        (request.subject() == "/v1/libraries").then(|| response("200 OK", "", &body))
    })
}

/// The flags for these servers, with another in place of the first.
fn with_first(mock: &Mock, servers: &[Listening]) -> String {
    flags([&mock.url]) + &flags_for(&servers[1..])
}

/// `lib2`, in which `second` is another matrix with another number.
fn make_next_version(sandbox: &Sandbox) {
    sandbox.write("doubled.csv", "2,4\n-6,8\n4,-2\n");
    sandbox.ok("privmul update lib -o lib2 --remove first --replace second=doubled.csv");
}
const NEXT_PRODUCT: &str = "-10,20\n12,4\n";

/// The script that makes `new` the current version of `name` on these servers, and keeps the old one.
fn roll_out(name: &str, new: &str, servers: &str) -> String {
    format!(
        "for i in {servers}; do ln $i/{name}/server-$i.shard $i/{name}/old.shard
         cp {new}/server-$i.shard new; mv new $i/{name}/server-$i.shard; done"
    )
}

#[test]
fn urls_are_all_that_a_client_needs_and_the_manifest_is_fetched_once() {
    let sandbox = indexed("-n 3 -k 1");
    let servers = Listening::all(&sandbox, "idx", 3);
    let mocks: Vec<Mock> = servers.iter().map(|server| Mock::before(server, |_| None)).collect();
    let urls = flags(mocks.iter().map(|mock| &mock.url));
    let expected = sandbox.ok("privmul search --library idx --matrix q.csv").out;
    let fetches = || {
        let requests = mocks.iter().flat_map(Mock::requests);
        requests.filter(|(_, request)| request.subject().starts_with("/v1/libraries/")).count()
    };

    sandbox.ok(&format!("privmul search {urls} --stream < q.csv")).prints(&expected);
    let requests = mocks[1].requests();
    assert!(requests.len() > 6 && requests.iter().all(|(connection, _)| *connection <= 1));
    let fetched = fetches();
    let kept = format!(".cache/privmul/{}.json", id_of(&sandbox, "idx"));
    assert_eq!(sandbox.read(&kept), sandbox.read("idx/library.json"));

    let search = format!("privmul search {urls} --matrix q.csv");
    sandbox.ok(&search).prints(&expected);
    assert_eq!(fetches(), fetched);
    sandbox.flip(&kept, 400);
    sandbox.ok(&search).prints(&expected);
    assert_eq!(sandbox.read(&kept), sandbox.read("idx/library.json"));
    sandbox.ok(&format!("XDG_CACHE_HOME=$PWD/q.csv {search}")).prints(&expected).says("not kept");
}

#[test]
fn urls_mix_with_commands_and_carry_a_large_query_a_fetch_and_two_libraries() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.ok("privmul store a.csv --left-of lib -o left");
    let [first, third] = [1, 3].map(|i| {
        Listening::start(
            &sandbox,
            &format!("lib/server-{i}.shard left/server-{i}.shard --max-query-bytes 3M"),
        )
    });
    let command = "privmul serve-compute lib/server-2.shard left/server-2.shard";
    sandbox.write("servers", format!("3 {}/  # theirs\n2 {command}\n1 {}\n", third.url, first.url));

    sandbox.ok(&format!("{RUN} --servers servers")).prints(PRODUCT);
    let run = "privmul run --servers servers --pick second";
    sandbox.ok(&format!("{run} --fetch")).prints(&sandbox.text("second.csv"));
    sandbox.ok(&format!("{run} --left-library left --left-pick a")).prints(PRODUCT);
    sandbox.matrix("tall.csv", 70_000, 3, scattered);
    sandbox.ok(&format!("{run} --matrix tall.csv | cmp - <(product --pick 2 --matrix tall.csv)"));
    sandbox.fails(3, &format!("{run} --matrix <(cat tall.csv tall.csv)")).says("--max-query-bytes");

    sandbox.write("servers", format!("1 {}\n2 {command}\n", first.url));
    sandbox.fails(1, &format!("{RUN} --servers servers")).says("only 1 has a URL");
    sandbox.write("servers", format!("2 {command}\n"));
    sandbox.fails(2, &format!("{RUN} --servers servers")).says("give --library");
}

#[test]
fn urls_that_would_leak_are_refused_before_any_connection_and_no_password_is_shown() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let mock =
        Mock::start(|_, stream| stream.write_all(&response("401 Unauthorized", "", "")).unwrap());
    let place = mock.url.trim_start_matches("http://");
    let refused = |status, flags: &str| {
        let outcome = sandbox.fails(status, &format!("{RUN} {flags}"));
        assert!(!outcome.err.contains("s3cret"), "{}", outcome.err);
        outcome
    };
    refused(1, "--server http://ann:s3cret@a.invalid").says("--allow-plain-http");
    refused(1, &format!("--server http://{place} --server http://ann:s3cret@{place}/"))
        .says("two shares");
    refused(1, &format!("--server ann:s3cret@{place}")).says("must start with https://");
    refused(1, "--server http://ann:s3cret/x@localhost").says("%2F");
    refused(2, &format!("--servers http://ann:s3cret@{place}")).says("with --server");
    refused(2, &format!("--library http://ann:s3cret@{place}")).says("with --server");
    refused(2, &format!("--server http://{place} http://ann:s3cret@{place}")).says("unexpected");
    for slip in
        ["'http://ann:s3cret@a'", "ann:s3cret@a", "http:/ann:s3cret@a", "htps://ann:s3cret@a"]
    {
        sandbox.write("servers", format!("1 {slip}\n"));
        refused(1, "--library lib --servers servers").says("line 1: it is not a server's URL");
    }
    assert!(mock.requests().is_empty());

    // A proxy is not for plain HTTP.
    let proxy = Mock::start(|_, _| {});
    let urls: String =
        (1..=3).map(|path| format!(" --server http://ann:s3cret@{place}/{path}")).collect();
    let proxied = format!("export {{http,https,all}}_proxy={} no_proxy=; {RUN} {urls}", proxy.url);
    let outcome = sandbox.fails(3, &format!("{proxied} --library lib --report report"));
    assert!(
        !(outcome.says("HTTP 401").says("repeats a command or a host").err
            + &sandbox.text("report"))
            .contains("s3cret")
    );
    assert!(proxy.requests().is_empty());
    for (_, request) in mock.requests() {
        assert_eq!(request.header("authorization"), "Basic YW5uOnMzY3JldA==");
        assert!(request.subject().ends_with("/v1/query") && request.subject().len() == 11);
    }
}

#[test]
fn a_liar_chooses_neither_the_library_nor_its_manifest_nor_its_own_number() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    make_next_version(&sandbox);
    let servers = Listening::all(&sandbox, "lib", 4);
    let [honest, planted] = ["lib", "lib2"].map(|library| id_of(&sandbox, library));
    let run =
        |mock: &Mock| sandbox.sh(&format!("rm -rf .cache; {RUN} {}", with_first(mock, &servers)));

    // It lists its own library, in the name of every server, and under several names.
    let many =
        (1..=4).flat_map(|server| ["lib", "x"].map(|name| listed(&planted, name, server, true)));
    run(&listing(&servers[0], many.collect())).prints(PRODUCT);

    // It gives another manifest, or an altered one, under the right id.
    let altered =
        sandbox.text("lib/library.json").replace("second", "zecond").replace("first", "second");
    for manifest in [sandbox.text("lib2/library.json"), altered] {
        let mock = Mock::before(&servers[0], move |request| {
            request
                .subject()
                .starts_with("/v1/libraries/")
                .then(|| response("200 OK", "", &manifest))
        });
        let pinned = format!("rm -rf .cache; {RUN} --library-id {honest}");
        sandbox
            .fails(3, &format!("{pinned} --server {}", mock.url))
            .says("no server gave the manifest");
        sandbox.ok(&format!("{pinned} {}", with_first(&mock, &servers))).prints(PRODUCT);
    }

    // It claims to be server 2, and still gets only server 1's share.
    let impostor = Mock::before(&servers[1], |_| None);
    sandbox
        .ok(&format!("{RUN} --wait-all {}", with_first(&impostor, &servers)))
        .prints(PRODUCT)
        .says("server 1: failed")
        .says("it holds the shard of server 2");
    let [query] = &impostor.queries()[..] else { panic!("it must get one query") };
    sandbox.write("got", query);
    assert_eq!(sandbox.inspect("got")["server"], 1);

    // Two that agree are not enough against two that may collude.
    let two = flags_for(&servers[..2]) + &flags([&impostor.url]);
    sandbox
        .fails(3, &format!("{RUN} --collude 2 {two}"))
        .says("is listed by 3 servers")
        .says("server 3: it holds");
}

#[test]
fn the_current_version_is_taken_once_enough_servers_hold_it_whatever_a_liar_calls_current() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    make_next_version(&sandbox);
    let servers = Listening::all(&sandbox, "lib", 4);
    let [old, new] = ["lib", "lib2"].map(|library| id_of(&sandbox, library));
    let run = format!("{RUN} {}", flags_for(&servers));

    sandbox.ok(&format!("{}; {run}", roll_out("lib", "lib2", "4"))).prints(PRODUCT);
    sandbox.ok(&format!("{}; {run}", roll_out("lib", "lib2", "3"))).prints(PRODUCT);
    sandbox.ok(&roll_out("lib", "lib2", "2 1"));
    sandbox.ok(&run).prints(NEXT_PRODUCT);
    sandbox.ok(&format!("{run} --library-id {old}")).prints(PRODUCT);

    let liar = listing(&servers[0], vec![listed(&old, "lib", 1, true)]);
    sandbox.ok(&format!("{RUN} {}", with_first(&liar, &servers))).prints(NEXT_PRODUCT);
    // With none to spare it can hold the client back, which then says so.
    let held_back = sandbox.ok(&format!("{RUN} {}", with_first(&liar, &servers[..3])));
    held_back.prints(PRODUCT).says(&format!("library {new} is the current version"));
}

#[test]
fn several_libraries_need_a_name() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    make_next_version(&sandbox);
    let start = |server| {
        Listening::start(&sandbox, &format!("lib/server-{server}.shard lib2/server-{server}.shard"))
    };
    let servers = [1, 2, 3].map(start);
    let run = format!("{RUN} {}", flags_for(&servers));
    sandbox.fails(1, &run).says("several libraries: lib, lib2; choose one with --library-name");
    sandbox.ok(&format!("{run} --library-name lib")).prints(PRODUCT);
    sandbox.fails(3, &format!("{run} --library-name lip")).says("named \"lip\"");

    let renamer = listing(&servers[0], vec![listed(&id_of(&sandbox, "lib"), "lib2", 1, true)]);
    sandbox
        .ok(&format!("{RUN} --library-name lib2 {}", with_first(&renamer, &servers)))
        .prints(NEXT_PRODUCT);
}

#[test]
fn a_run_whose_version_is_retired_starts_again_with_its_pick_by_name_unless_it_is_pinned() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    make_next_version(&sandbox);
    let servers = Listening::all(&sandbox, "lib", 3);
    let watcher = Mock::before(&servers[0], |_| None);
    let urls = with_first(&watcher, &servers);
    // The matrix comes by a pipe, once the client has its manifest and the servers have moved on.
    let late_matrix = "rm -rf .cache; { until ls .cache/privmul/*.json > /dev/null 2>&1; do sleep 0.02; done
        for i in 1 2 3; do cp lib2/server-$i.shard new; mv new $i/lib/server-$i.shard; done; cat a.csv; }";
    let run = format!("{late_matrix} | privmul run --pick 2 --matrix - {urls}");
    sandbox.ok(&run).prints(NEXT_PRODUCT).says("asking again");
    assert_eq!(watcher.queries().len(), 2);

    let old = id_of(&sandbox, "lib");
    sandbox.fails(3, &format!("{RUN} {urls} --library-id {old}")).says("out of date");
    sandbox.fails(3, &format!("{RUN} {urls} --library lib")).says("out of date");
}

#[test]
fn a_stream_follows_a_new_version_unless_its_vectors_mean_something_else() {
    let sandbox = indexed("-n 3 -k 1");
    let servers = Listening::all(&sandbox, "idx", 3);
    sandbox.ok(
        "sed s/record/new/ r.txt > new.txt; privmul index v.csv --records new.txt -n 3 -k 1 -o idx2
        privmul index v.csv --metric dot -n 3 -k 1 -o idx3",
    );
    let script = format!(
        "after() {{ until [ $(wc -l < hits) = $1 ]; do sleep 0.02; done
           for i in 1 2 3; do cp $2/server-$i.shard new; mv new $i/idx/server-$i.shard; done; }}
         touch hits; {{ head -n 1 q.csv; after 1 idx2; head -n 1 q.csv; after 2 idx3; head -n 1 q.csv; }} |
         privmul search --stream {} > hits",
        flags_for(&servers)
    );
    sandbox.fails(1, &script).says("the index's metric has changed");
    let hits = sandbox.text("hits");
    let [first, second] = hits.lines().collect::<Vec<_>>()[..] else { panic!("{hits}") };
    assert_eq!(first.replace("\"record ", "\"new ").replace("\"query\":1", "\"query\":2"), second);
}

#[test]
fn servers_that_redirect_stall_or_send_without_end_cost_only_their_own_responses() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    let servers = Listening::all(&sandbox, "lib", 4);
    let target = Mock::start(|_, _| {});
    let location = format!("Location: {}/v1/query\r\n", target.url);
    let redirecting =
        Mock::before(&servers[0], move |_| Some(response("307 Temporary Redirect", &location, "")));
    let cases = [
        (redirecting, "no redirect is followed"),
        (Mock::start(|_, _| {}), "timed out"),
        (Mock::endless(), "server 1: failed"),
        (Mock::before(&servers[0], |_| Some(b"hello\r\n\r\n".to_vec())), "not sound HTTP"),
    ];
    for (mock, reason) in &cases {
        let limited = format!("ulimit -d 1000000; rm -rf .cache; {RUN}");
        let pinned = format!("--library-id {}", id_of(&sandbox, "lib"));
        sandbox.ok(&format!("{limited} {}", with_first(mock, &servers))).prints(PRODUCT);
        sandbox.ok(&format!("{limited} {pinned} {}", with_first(mock, &servers))).prints(PRODUCT);
        let needed = with_first(mock, &servers[..3]);
        sandbox.fails(3, &format!("{RUN} --library lib --timeout 3 {needed}")).says(reason);
    }
    assert!(target.requests().is_empty());
}

#[test]
#[ignore = "waits half a minute"]
fn a_url_that_stays_silent_or_only_trickles_is_given_up_without_a_timeout() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let servers = Listening::all(&sandbox, "lib", 1);
    let silent = Mock::start(|_, _| {});
    let trickling = Mock::start(|_, stream| {
        let mut bytes = &b"HTTP/1.1 500 No\r\nContent-Length: 9000\r\n\r\n"[..];
        while stream.write_all(bytes).is_ok() {
            bytes = b" ";
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
    });
    let run =
        format!("timeout 100 {RUN} {}", flags([&servers[0].url, &silent.url, &trickling.url]));
    let both = sandbox.ok(&format!("{run} --library lib & {run} || echo $?; wait $! || echo $?"));
    assert_eq!(both.prints("3\n3\n").err.matches("it was silent for 3").count(), 4);
}

#[test]
fn a_busy_server_is_sent_the_same_bytes_after_the_time_that_it_names() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let servers = Listening::all(&sandbox, "lib", 3);
    let count = AtomicUsize::new(0);
    let busy_at_first = Mock::before(&servers[0], move |_| {
        count
            .fetch_add(1, Relaxed)
            .is_multiple_of(2)
            .then(|| response("503 Busy", "Retry-After: 1\r\n", ""))
    });
    let started = Instant::now();
    sandbox
        .ok(&format!("{RUN} --library lib {}", with_first(&busy_at_first, &servers)))
        .prints(PRODUCT);
    assert!(started.elapsed().as_secs() >= 1);
    let [first, second] = &busy_at_first.queries()[..] else { panic!("it must be asked twice") };
    assert_eq!(first, second);
    sandbox.ok(&format!("{RUN} {}", with_first(&busy_at_first, &servers))).prints(PRODUCT);

    let closed = Mock::before(&servers[0], |_| {
        Some(response("429 No", "Retry-After: 99999999999999999\r\n", ""))
    });
    sandbox
        .fails(3, &format!("{RUN} {}", with_first(&closed, &servers)))
        .says("the server is busy");
}

#[test]
fn a_stream_goes_on_while_each_server_is_restarted_in_turn() {
    let sandbox = indexed("-n 4 -k 1");
    let servers = Listening::all(&sandbox, "idx", 4);
    let script = format!(
        "until [ -e over ]; do head -n 1 q.csv; sleep 0.01; done | privmul search --stream {} > hits",
        flags_for(&servers)
    );
    sandbox.write("hits", "");
    let answered = || sandbox.text("hits").lines().count();
    let wait_for_searches = || {
        let before = answered();
        crate::web::wait_until(|| answered() > before + 3);
    };
    std::thread::scope(|scope| {
        let search = scope.spawn(|| sandbox.sh(&script));
        let mut restarted = Vec::new();
        wait_for_searches();
        for (number, server) in (1..).zip(servers) {
            let address = server.url.replace("http://", "");
            server.terminate();
            assert!(server.wait().success());
            wait_for_searches();
            restarted.push(Listening::at(&sandbox, &address, &format!("{number}/idx")));
        }
        sandbox.write("over", "");
        assert_eq!(search.join().unwrap().says("server 4: failed").status, 0);
    });
}

#[test]
fn servers_that_stall_neither_use_up_the_timeout_nor_force_an_older_version() {
    let sandbox = Sandbox::toy("-n 12 -k 1");
    make_next_version(&sandbox);
    let servers = Listening::all(&sandbox, "lib", 12);
    sandbox.ok(&roll_out("lib", "lib2", "1 2"));
    let hung = Mock::start(|_, _| {});
    let three_and_hung = flags_for(&servers[..3]) + &flags([&hung.url]);
    sandbox.ok(&format!("{RUN} --timeout 20 {three_and_hung}")).prints(PRODUCT);

    sandbox.ok(&roll_out("lib", "lib2", "$(seq 3 12)"));
    let current = format!("/v1/libraries/{}", id_of(&sandbox, "lib2"));
    let stalling = |server| {
        let current = current.clone();
        Mock::before(server, move |request| (request.subject() == current).then(Vec::new))
    };
    let liars: Vec<Mock> = servers[..4].iter().map(stalling).collect();
    let urls = flags(liars.iter().map(|liar| &liar.url)) + &flags_for(&servers[4..]);
    sandbox.ok(&format!("{RUN} --collude 4 --timeout 12 {urls}")).prints(NEXT_PRODUCT);
}

#[test]
fn a_long_manifest_is_read_only_if_enough_servers_give_it_that_length() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    let servers = Listening::all(&sandbox, "lib", 4);
    let padded = |server, spaces: usize| {
        let manifest = sandbox.text("lib/library.json") + &" ".repeat(spaces);
        Mock::before(server, move |request| {
            request
                .subject()
                .starts_with("/v1/libraries/")
                .then(|| response("200 OK", "", &manifest))
        })
    };
    let mocks =
        [padded(&servers[0], 6 << 20), padded(&servers[1], 5 << 20), padded(&servers[2], 5 << 20)];
    let run = format!("{RUN} --library-id {}", id_of(&sandbox, "lib"));
    let urls = |count| flags(mocks.iter().take(count).map(|mock| &mock.url));
    sandbox.fails(3, &format!("{run} {}", urls(2))).says("which 2 servers must agree on");
    sandbox.ok(&format!("{run} {}", urls(3))).prints(PRODUCT);
}
