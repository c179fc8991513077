//! The hidden check, through `run` and through files.

use serde_json::{Value, json};

use crate::running::{RUN, roster};
use crate::sandbox::{PRIME, PRODUCT, Sandbox};

const STORED: &str = "--left-library lib-left --left-pick a";

/// A command that answers with a wrong first value, and then leaves the file `lied`.
fn liar(server: usize) -> String {
    format!(
        r#"privmul serve-compute lib*/server-{server}.shard lib/server-{server}.table | privmul inspect --json | sed -u '1s/"values":\[\[[0-9]*/"values":[[1/' | privmul pack; touch lied"#
    )
}

/// The toy library with a left-hand one and the tables.
fn both(servers: usize, k: usize) -> Sandbox {
    let sandbox = Sandbox::toy(&format!("-n {servers} -k {k}"));
    sandbox.ok(&format!(
        "privmul store a.csv --left-of lib -o lib-left
        for i in $(seq {servers}); do privmul precompute lib{{-left,}}/server-$i.shard -o lib/server-$i.table; done"
    ));
    sandbox
}

/// Adds `delta(server)` to the first value of each of these servers' responses.
fn steer(sandbox: &Sandbox, servers: &[i64], pointer: &str, delta: impl Fn(i64) -> i64) {
    for &server in servers {
        sandbox.shift(
            &format!("r{server}"),
            pointer,
            delta(server).rem_euclid(PRIME as i64) as u64,
        );
    }
}

fn decode(sandbox: &Sandbox, status: i32, files: &str) -> Value {
    let outcome =
        sandbox.fails(status, &format!("privmul decode --ticket t {files} --report report"));
    outcome.prints(if status == 0 { PRODUCT } else { "" });
    sandbox.json("report")
}

#[test]
fn by_default_a_fast_liar_is_caught_and_named_with_every_strategy() {
    let sandbox = both(8, 2);
    for (flags, threshold) in [
        ("--matrix a.csv".to_owned(), 6),
        ("--matrix a.csv --strategy wide".to_owned(), 4),
        (STORED.to_owned(), 7),
        (format!("{STORED} --strategy lookup"), 5),
    ] {
        let honest = |server| {
            format!(
                "{server} until test -e lied; do sleep 0.01; done; privmul serve-compute lib*/server-{server}.shard lib/server-{server}.table\n"
            )
        };
        let run = format!(
            "rm -f lied out; privmul run --library lib --pick 2 {flags} --servers servers --report report -o out"
        );
        let list =
            |last: usize| format!("1 {}\n{}", liar(1), (2..=last).map(honest).collect::<String>());
        sandbox.write("servers", list(threshold + 1));
        sandbox.ok(&format!("{run}; cat out")).prints(PRODUCT).says("server 1 lied");
        let report = sandbox.json("report");
        assert_eq!(
            [&report["liars"], &report["proof_against"], &report["hidden_check"]],
            [&json!([1]), &json!(1), &json!(true)]
        );

        sandbox.write("servers", list(threshold));
        sandbox.fails(4, &run).says("fail the hidden check");
        assert!(!sandbox.path("out").exists());
        sandbox
            .ok(&format!("{run} --no-check; ! cmp -s out <(printf -- '{PRODUCT}')"))
            .says("not verified");
    }
}

#[test]
fn a_good_default_run_prints_no_warning_and_sends_format_1() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.write("a.csv", "0.5,0.25,1.5\n");
    roster(&sandbox, "true", &["tee got | @", "@", "@"]);
    let outcome = sandbox.ok(RUN).says("more than 1 server lied, except with probability 2^-40");
    assert!(
        !outcome.err.contains("warning") && !outcome.err.contains("if no server lied"),
        "{}",
        outcome.err
    );
    assert_eq!(sandbox.json("report")["miss_chance"], 2_f64.powi(-40));
    let query = sandbox.inspect("got");
    assert_eq!([&query["version"], &query["form"]["shape"]["rows"]], [1, 2]);
    sandbox.ok(&format!("{RUN} --no-check")).says("error bound: if no server lied");
}

#[test]
fn liars_within_the_level_take_one_more_server_each() {
    let sandbox = Sandbox::answered(7, 1, "--check --collude 2 --liars 2");
    sandbox
        .fails(1, "ask --pick 2 --matrix a.csv --collude 2 --liars 2")
        .says("what would fit: --check");
    sandbox.fails(1, "ask --pick 2 --matrix a.csv --check --liars 3").says("needs 9 servers");
    steer(&sandbox, &[2, 5], "/values/1/1", |server| server);
    let report = decode(&sandbox, 0, "r?");
    assert_eq!([&report["liars"], &report["used"]], [&json!([2, 5]), &json!([1, 3, 4, 6, 7])]);
    assert_eq!([&report["proof_against"], &report["liars_proof_against"]], [2, 2]);
    decode(&sandbox, 4, "r[1-6]");
}

#[test]
fn liars_who_steer_the_correction_are_caught_and_no_honest_server_is_blamed() {
    // At P = 5, this is another polynomial through the responses of servers 1 to 4.
    let sandbox = Sandbox::answered(7, 1, "--check --collude 2");
    steer(&sandbox, &[6, 7], "/values/0/0", |x| (1..=4).map(|j| x - j).product());
    assert_eq!(decode(&sandbox, 0, "r?")["liars"], json!([6, 7]));

    // This one also leaves the product, its constant term, as it was: it blames servers 4 and 5.
    let sandbox = Sandbox::answered(7, 1, "--check --collude 2");
    steer(&sandbox, &[6, 7], "/values/0/0", |x| (0..=3).map(|j| x - j).product());
    assert_eq!(decode(&sandbox, 0, "r?")["liars"], json!([]));
    sandbox.ok("privmul decode --ticket t r?").says("do not show which");
    sandbox.ok("privmul decode --ticket t r[1-467]").says("the blame may be misplaced");
}

/// Servers 1 and 2 lie with the ticket's secret in hand, as two could work it out at level 1.
fn lie_past_the_check(sandbox: &Sandbox) {
    let u = sandbox.inspect("t")["check"]["secrets"][0][0].as_u64().unwrap();
    for server in ["r1", "r2"] {
        sandbox.shift(server, "/values/0/0", 1);
        sandbox.shift(server, "/values/2/0", u);
    }
}

#[test]
fn liars_beyond_the_level_are_still_corrected_by_spare_responses() {
    let sandbox = Sandbox::answered(7, 1, "--check --liars 2");
    lie_past_the_check(&sandbox);
    for files in ["r?", "r? --fastest"] {
        let report = decode(&sandbox, 0, files);
        assert_eq!(
            [&report["liars"], &report["proof_against"], &report["miss_chance"]],
            [&json!([1, 2]), &json!(2), &json!(0.0)]
        );
    }
    decode(&sandbox, 3, "r[1-4]");
    assert!(
        decode(&sandbox, 4, "r[1-5]")["error"].as_str().unwrap().contains("different products")
    );
}

#[test]
fn a_lie_in_padding_fails_the_check_for_every_pick() {
    let sandbox = Sandbox::toy("-n 3 -k 1 --precision double");
    for pick in [1, 2] {
        sandbox.ok(&format!("ask --pick {pick} --matrix a.csv --check; serve 1 2 3"));
        sandbox.forge("r1", "r1", |response| {
            *response["values"][0].as_array_mut().unwrap().last_mut().unwrap() = 7.into();
        });
        sandbox.fails(4, "privmul decode --ticket t r? -o out.npy").says("fail the hidden check");
    }
}

#[test]
fn detection_reserves_one_server_for_each_liar_and_never_goes_unchecked() {
    let sandbox = Sandbox::toy("-n 4 -k 1");
    roster(&sandbox, "test -e lied", &[&liar(1), "@", "@", "@"]);
    for flags in ["", "--no-check", "--liars 1", "--liars 1 --no-check"] {
        sandbox.fails(4, &format!("rm -f lied; {RUN} --detect-only {flags}")).prints("");
    }
    roster(&sandbox, "true", &["@"; 4]);
    sandbox
        .ok(&format!("{RUN} --detect-only --no-check"))
        .prints(PRODUCT)
        .says("4 responses agree");
    sandbox.ok("ask --pick 2 --matrix a.csv --liars 1 --detect-only");
    sandbox.fails(1, &format!("{RUN} --detect-only --no-check --privacy 2")).says("--check");
}

#[test]
fn a_limit_that_the_checks_row_passes_names_the_flag() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let limited = |server| {
        format!(
            "{server} privmul serve-compute lib/server-{server}.shard --max-response-bytes 48 2> /dev/null\n"
        )
    };
    sandbox.write("servers", (1..=3).map(limited).collect::<String>());
    sandbox.fails(3, RUN).says("--no-check").prints("");
    sandbox.ok(&format!("{RUN} --no-check")).prints(PRODUCT);
}

#[test]
fn plan_counts_what_the_check_adds() {
    let sandbox = both(8, 2);
    for (asked, planned) in [("--matrix a.csv", "--rows 2"), (STORED, "--left-library lib-left")] {
        let plan = sandbox
            .ok(&format!(
                "privmul plan --library lib {planned} --check --strategy compact --split 1x1 --json"
            ))
            .json();
        let count = |files: &str, keys: &[&str]| -> usize {
            let frames = sandbox.ok(&format!("cat {files} | privmul inspect --json")).out;
            let frames = frames.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
            let rows = |frame: Value| {
                keys.iter()
                    .filter_map(|key| frame[key].as_array().cloned())
                    .flatten()
                    .collect::<Vec<_>>()
            };
            frames.flat_map(rows).map(|row| row.as_array().unwrap().len()).sum()
        };
        sandbox.ok(&format!("ask --pick 2 {asked} --check; privmul serve-compute lib*/server-1.shard < q/server-1.query > r1"));
        let best = &plan["recommended"];
        assert_eq!(best["checks"], 1);
        assert_eq!(best["upload"], count("q/*", &["share", "selectors", "left_selectors"]));
        assert_eq!(
            best["download"],
            best["threshold"].as_u64().unwrap() as usize * count("r1", &["values"])
        );
    }
}

#[test]
fn audit_inspect_and_explain_know_the_check() {
    let sandbox = both(3, 1);
    for left in ["--matrix a.csv", STORED] {
        sandbox.ok(&format!(
            "ask --pick 2 {left} --check
            for i in 1 2 3; do privmul serve-compute lib*/server-$i.shard < q/server-$i.query > r$i; done
            privmul inspect --json t | privmul pack | cmp - t; privmul audit q lib lib-left r?"
        ));
        assert_eq!(sandbox.inspect("t")["version"], 2);
        assert!(
            sandbox.ok("privmul audit --all q r? --ticket t").out.contains("pass the hidden check")
        );
        sandbox.forge("t", "other", |ticket| ticket["check"]["secrets"][0][0] = 5.into());
        sandbox.fails(4, "privmul audit r? --ticket other");
    }
    sandbox.fails(4, "privmul audit q --ticket other");
    sandbox
        .fails(
            3,
            "privmul decode --ticket t r1 r2 <(privmul inspect --json r3 | sed 1!d | privmul pack)",
        )
        .says("all of its 2 queries");
    sandbox.fails(1, r#"privmul inspect --json t | sed 's/"secrets":\[\[[0-9]*\]\]/"secrets":[]/' | privmul pack > x"#).says("hidden check");

    let case = r#"{"prime": 7, "servers": 3, "k": 1, "library": [[[3]], [[4]]], "pick": 2, "check": [[5]], "#;
    for (left, shown) in [
        (r#""matrix": [[2]]}"#, "U·C = 5"),
        (r#""left_library": [[[2]]], "left_pick": 1}"#, "5·C = 5"),
    ] {
        sandbox.write("case.json", case.to_owned() + left);
        let text = sandbox.ok("privmul explain case.json").out;
        assert!(text.contains(shown), "{text}");
    }
    assert!(sandbox.ok("privmul explain --check").out.contains("The check's outcome"));
}

#[test]
fn a_random_source_gives_every_mask_and_secret() {
    let sandbox = both(3, 1);
    sandbox.ok("head -c 4096 /dev/urandom > bytes");
    for left in ["--matrix a.csv", STORED] {
        let seen = |source: &str| {
            sandbox.ok(&format!("ask --pick 2 {left} --check --random-source {source}"));
            let frames = sandbox.ok("cat q/* | privmul inspect --json").out;
            let frames = frames.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
            let values = frames.flat_map(|slot| {
                ["share", "selectors", "left_selectors"].map(|key| slot[key].clone())
            });
            (values.collect::<Vec<_>>(), sandbox.inspect("t")["check"]["secrets"].clone())
        };
        assert_eq!(seen("<(cat bytes)"), seen("<(cat bytes)"));
        assert_ne!(seen("<(cat bytes)").1, seen("/dev/urandom").1);
        sandbox.ok("privmul audit q lib lib-left");
        sandbox
            .ok(&format!("product --pick 2 {left} --check --random-source /dev/urandom"))
            .prints(PRODUCT);
    }
    sandbox.ok("rm -r q t");
    for (source, message) in [
        ("bytes", "used twice"),
        ("- < bytes", "used twice"),
        ("<(head -c 30 bytes)", "ended"),
        ("/dev/zero", "stuck"),
        ("<(yes ABCDEF)", "stuck"),
        ("<(yes 0123456789abcdefghijklmnopqrstu)", "stuck"),
    ] {
        sandbox
            .fails(1, &format!("ask --pick 2 --matrix a.csv --random-source {source}"))
            .says(message);
    }
    sandbox.ok("test ! -e t -a ! -e q");
}

#[test]
fn picks_can_come_from_files() {
    let sandbox = both(3, 1);
    sandbox.write("pick", "\u{feff}second\r\n\r\n");
    sandbox.ok("product --pick-file pick --matrix a.csv").prints(PRODUCT);
    sandbox
        .ok("product --pick-file <(echo 2) --left-library lib-left --left-pick-file <(echo a)")
        .prints(PRODUCT);
    sandbox.fails(1, "ask --pick-file /dev/null --matrix a.csv").says("has 0 picks");
    sandbox.fails(2, "ask --pick 1 --pick-file pick --matrix a.csv");
}
