//! Queries with slots: `lean`, several picks, and fetching.

use serde_json::json;

use crate::layouts::records;
use crate::sandbox::{PRODUCT, Sandbox, numbers};

/// Adds one to an element in a response's last slot.
fn lie(sandbox: &Sandbox, name: &str) {
    let last = sandbox.inspect(name)["slots"].as_array().unwrap().len() - 1;
    sandbox.shift(name, &format!("/slots/{last}/values/0/0"), 1);
}

#[test]
fn the_clinic_runs_on_fourteen_servers_with_one_dead_and_one_lying() {
    let sandbox = Sandbox::new();
    sandbox.ok("privmul store $DATA/clinic/models -n 14 -k 10 -o lib");
    sandbox.shift("lib/server-5.shard", "/blocks/2/0/0", 1);
    sandbox.ok("for i in $(seq 14); do echo $i privmul serve-compute lib/server-$i.shard; done | sed 's/^9 .*/9 false/' > servers");
    let run = "privmul run --library lib --servers servers --pick logistic --matrix $DATA/clinic/patients.csv";
    sandbox.fails(1, run).says("needs 30 servers").says("--strategy lean");
    let outcome = sandbox.ok(&format!("{run} --strategy lean --liars 1 --stragglers 1"));
    assert!((numbers(&outcome.out)[0][0] - 20.52785).abs() < 1e-4);
    sandbox.ok("ask --pick logistic --matrix $DATA/clinic/patients.csv --strategy lean --check; serve {1..8} {10..14}");
    sandbox.ok("privmul decode --ticket t r*").says("server 5 lied").prints(&outcome.out);
    sandbox.fails(4, "privmul decode --ticket t r? r1[0-3]").says("fail the hidden check");
}

#[test]
fn several_picks_come_side_by_side_in_every_strategy_and_audit_passes_them() {
    let sandbox = Sandbox::toy("-n 8 -k 2");
    sandbox.ok("privmul store a.csv --left-of lib -o left; printf '2\\nfirst\\n' > picks
                for i in $(seq 8); do privmul precompute {left,lib}/server-$i.shard -o left/server-$i.table; done");
    let own = "--matrix a.csv";
    let stored = "--left-library left --left-pick a";
    for (left, strategy) in [
        (own, "compact"),
        (own, "wide"),
        (own, "lean"),
        (stored, "compact"),
        (stored, "lookup"),
        (stored, "lean"),
    ] {
        sandbox.ok(&format!(
            "ask --pick-file picks {left} --strategy {strategy} --check
             for i in $(seq 8); do privmul serve-compute {{lib,left}}/server-$i.* < q/server-$i.query > r$i; done
             for file in q/server-1.query r1 t; do privmul inspect --json $file | privmul pack | cmp - $file; done"
        ));
        let report = sandbox.ok("privmul audit --all lib left q r? --ticket t").out;
        assert!(
            report.contains("answered honestly") && report.contains("neither zero nor repeated"),
            "{report}"
        );
        lie(&sandbox, "r3");
        sandbox
            .ok("privmul decode --ticket t r?")
            .prints("second:1,second:2,first:1,first:2,first:3\n-5,10,11,5,18\n6,2,16,2,8\n")
            .says("server 3 lied");
        assert_eq!(
            sandbox.fails(4, "privmul audit lib left q r3 --json").json()["liars"],
            json!([3])
        );
    }
}

#[test]
fn the_number_of_shares_depends_on_the_library_and_not_on_the_picks() {
    let sandbox = Sandbox::new();
    sandbox.write("m/p.csv", ",w\nx,1\ny,10\n");
    sandbox.write("m/q.csv", ",w\nx,2\ny,20\n");
    sandbox.write("a.csv", "note,z,y,x\ntext,3,2,1\n");
    let shares = |picks: &str, product: &str| {
        sandbox
            .ok(&format!(
                "ask {picks} --matrix a.csv; serve 1 2 3; privmul decode --ticket t r? --no-labels"
            ))
            .prints(product);
        let slots = sandbox.inspect("q/server-1.query")["slots"].take();
        slots.as_array().unwrap().iter().filter(|slot| slot.get("share").is_some()).count()
    };
    sandbox.ok("privmul store m -n 3 -k 1 -o lib");
    assert_eq!(shares("--pick p --pick q --pick p", "21,42,21\n"), 1);
    sandbox.write("m/r.csv", ",w\nbias,5\nz,100\n");
    sandbox.ok("privmul store m -n 3 -k 1 -o lib --force");
    assert_eq!(
        [shares("--pick p --pick q", "21,42\n"), shares("--pick r --pick q", "305,42\n")],
        [2, 2]
    );
}

#[test]
fn a_fetched_matrix_is_what_restore_gives() {
    for flags in ["", "--column-bands 2", "--precision double", "--precision half"] {
        let sandbox = Sandbox::new();
        sandbox
            .ok(&format!(
                "privmul store $DATA/clinic/models -n 5 -k 4 {flags} -o lib; privmul restore lib -o out
                 privmul run --library lib --fetch --pick ridge | cmp - out/ridge.csv
                 privmul run --library lib --fetch --pick components --pick 2 -o got; ls got
                 cmp {{got,out}}/components.csv; cmp {{got,out}}/discriminant.csv"
            ))
            .prints("components.csv\ndiscriminant.csv\n")
            .says("privmul: 5 of 5 responses");
    }
}

#[test]
fn any_record_is_fetched_whole_and_a_lie_is_caught() {
    let sandbox = records("-n 5 -k 3");
    sandbox.ok(r#"for file in files/*; do privmul run --library lib --fetch --pick "${file#files/}" | cmp - "$file"; done
                  ls files > picks; ask --fetch --pick-file picks --check; serve 1 2 3 4 5; privmul audit lib q r? --ticket t"#);
    lie(&sandbox, "r2");
    sandbox.fails(4, "privmul decode --ticket t r[1-4] -o got");
    assert!(!sandbox.path("got").exists());
    sandbox.ok("privmul decode --ticket t r? -o got; diff -r files got").says("server 2 lied");
    sandbox.fails(2, "privmul decode --ticket t r?").says("give -o a folder");
    sandbox.fails(1, "echo 1 | ask --pick empty --matrix -").says("give --fetch");
}

#[test]
fn no_values_make_an_unchecked_fetch_fail_or_say_anything_else() {
    let sandbox = records("-n 2 -k 1");
    let told = ["empty", "large.bin"].map(|pick| {
        sandbox.ok(&format!("ask --fetch --pick {pick}; serve 1 2"));
        sandbox.forge("r1", "r1", |response| {
            response["slots"][0]["values"][0].as_array_mut().unwrap().fill(json!(65520));
        });
        let outcome = sandbox.ok("privmul decode --ticket t r1 r2 -o got");
        assert_eq!(sandbox.read("got").len(), sandbox.read(&format!("files/{pick}")).len());
        (outcome.err, sandbox.read("q/server-1.query").len())
    });
    assert_eq!(told[0], told[1]);
}

#[test]
fn a_servers_limits_count_every_slot() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    for limit in ["--max-response-bytes 95", "--max-work 71"] {
        let serve =
            format!("privmul serve-compute lib/server-1.shard {limit} < q/server-1.query > r");
        sandbox.ok(&format!("ask --pick 1 --matrix a.csv; {serve}"));
        sandbox
            .fails(1, &format!("ask --pick 1 --pick 2 --matrix a.csv; {serve}"))
            .says("above the limit");
    }
}

#[test]
fn what_lean_cannot_do_is_refused_with_the_nearest_that_works() {
    for (store, flags, nearest) in [
        (
            "-n 12 -k 4 --column-bands 2",
            "--matrix a.csv --strategy lean",
            "--strategy compact or wide",
        ),
        ("-n 12 -k 4", "--matrix a.csv --strategy lean --split 2x1", "--split 1x1"),
        ("-n 12 -k 4", "--fetch --strategy wide", "drop --strategy"),
        ("-n 6 -k 2 --prime 7 --modular", "--matrix a.csv --strategy lean", "a larger --prime"),
    ] {
        let sandbox = Sandbox::toy(store);
        sandbox.fails(1, &format!("ask --pick 2 {flags}")).says(nearest);
        assert!(!sandbox.path("t").exists() && !sandbox.path("q").exists());
    }
    Sandbox::toy("-n 5 -k 3 --column-bands 3")
        .ok("product --pick 2 --matrix a.csv --strategy lean")
        .prints(PRODUCT);
}

#[test]
fn audit_faults_a_server_on_an_anchor_and_a_mask_that_two_slots_share() {
    let sandbox = Sandbox::toy("-n 4 -k 2");
    sandbox.ok("ask --pick 2 --matrix a.csv --strategy lean");
    sandbox.forge("q/server-1.query", "exposed", |query| query["anchors"][1] = json!(1));
    assert!(sandbox.fails(4, "privmul audit exposed").out.contains("point is an anchor"));
    sandbox.ok("ask --pick 2 --pick 2 --matrix a.csv --strategy lean");
    for server in 1..=4 {
        let name = format!("q/server-{server}.query");
        sandbox.forge(&name, &name, |frame| {
            frame["slots"][2]["selectors"] = frame["slots"][0]["selectors"].clone();
        });
    }
    assert!(sandbox.fails(4, "privmul audit q").out.contains("in slot 3 repeats"));
}

#[test]
fn remedies_allow_for_the_prime_and_for_the_least_k() {
    let sandbox = Sandbox::toy("-n 4 -k 2");
    sandbox.ok("privmul store --bytes a.csv -n 4 -k 2 --prime 5 -o tight").says("a larger --prime");
    let refusal = sandbox.fails(1, "ask --fetch --pick 1 --collude 4");
    assert!(refusal.err.trim_end().ends_with("a library stored with -n 6"), "{}", refusal.err);
    sandbox.ok("privmul store a.csv -n 6 -k 2 --prime 7 --modular -o small");
    sandbox.fails(1, "privmul plan --library small --strategy lean").says("a larger --prime");
    sandbox
        .fails(1, "privmul run --library small --pick 1 --matrix a.csv --stragglers 1")
        .says("-n 7 and a larger --prime");
    sandbox.ok("privmul store --bytes a.csv -n 3 -k 2 --prime fast -o wide");
    sandbox.ok("privmul run --library wide --fetch --pick 1 | cmp - a.csv");
}
