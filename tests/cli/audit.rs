//! `audit` on honest files, and on each kind of fault that it claims to find.

use serde_json::{Value, json};

use crate::sandbox::{PRIME, Sandbox};

fn audit(sandbox: &Sandbox, status: i32, files: &str) -> Value {
    let report = sandbox.fails(status, &format!("privmul audit --json {files}")).json();
    assert_eq!(report["ok"], status == 0);
    report
}

/// The distinct results of one check.
fn results(report: &Value, check: &str) -> Vec<String> {
    let findings =
        report["findings"].as_array().unwrap().iter().filter(|finding| finding["check"] == check);
    let results: std::collections::BTreeSet<_> =
        findings.map(|finding| finding["result"].as_str().unwrap().to_owned()).collect();
    results.into_iter().collect()
}

/// The flags for each strategy and problem, and the files that server 1 answers from.
fn strategies() -> (Sandbox, [(&'static str, &'static str); 4]) {
    let sandbox = Sandbox::toy("-n 16 -k 2");
    sandbox.ok("privmul store a.csv first.csv --left-of lib -o left; privmul precompute \
                {left,lib}/server-1.shard -o table");
    let cases = [
        ("--matrix a.csv --split 2x2", "lib/server-1.shard"),
        ("--matrix a.csv --strategy wide --split 2x1 --collude 2", "lib/server-1.shard"),
        ("--left-library left --left-pick a --split 1x2", "{lib,left}/server-1.shard"),
        ("--left-library left --left-pick a --strategy lookup", "table"),
    ];
    (sandbox, cases)
}

#[test]
fn shards_are_judged_with_and_without_a_manifest() {
    let sandbox = Sandbox::toy("-n 4 -k 2");
    assert_eq!(results(&audit(&sandbox, 0, "lib"), "codeword"), ["passed"]);
    let alone = audit(&sandbox, 0, "lib/server-3.shard --library lib");
    assert_eq!(
        (results(&alone, "codeword"), &alone["repairable"]),
        (vec!["unchecked".into()], &json!(false))
    );

    sandbox.shift("lib/server-2.shard", "/blocks/1/0/0", 1);
    sandbox.flip("lib/server-4.shard", 130);
    let report = audit(&sandbox, 4, "lib/*.shard");
    assert_eq!((&report["bad_shards"], &report["repairable"]), (&json!([2, 4]), &json!(true)));
    assert_eq!(audit(&sandbox, 4, "lib/server-[124].shard")["repairable"], false);
    assert!(sandbox.fails(4, "privmul audit lib").out.contains("lib/server-2.shard: forged"));
    sandbox.write("junk", "junk");
    assert_eq!(audit(&sandbox, 4, "junk")["bad_files"], json!(["junk"]));
}

#[test]
fn a_dealer_whose_digests_cover_a_wrong_shard_is_caught_by_the_codeword() {
    let sandbox = Sandbox::toy("-n 4 -k 2");
    sandbox.shift("lib/server-2.shard", "/blocks/0/0/0", 1);
    let digest = blake3::hash(&sandbox.read("lib/server-2.shard")[128..128 + 8 * 12]).to_string();
    sandbox.forge("lib/library.json", "lib/library.json", |manifest| {
        manifest["digests"][1] = digest.into();
    });
    let manifest = sandbox.json("lib/library.json");
    for name in (1..=4).map(|server| format!("lib/server-{server}.shard")) {
        sandbox.forge(&name, &name, |shard| {
            (shard["library"], shard["manifest"]) = (manifest["id"].clone(), manifest.clone());
        });
    }
    assert_eq!(audit(&sandbox, 4, "lib")["bad_shards"], json!([2]));
    assert_eq!(results(&audit(&sandbox, 4, "lib/server-[123].shard"), "codeword"), ["fault"]);
}

#[test]
fn freivalds_tells_an_honest_server_from_a_liar_in_every_strategy() {
    let (sandbox, cases) = strategies();
    for (flags, held) in cases {
        sandbox.ok(&format!(
            "ask --pick 2 {flags}; privmul serve-compute {held} < q/server-1.query > r"
        ));
        assert_eq!(
            results(&audit(&sandbox, 0, &format!("{held} q/server-1.query r")), "honesty"),
            ["passed"]
        );
        sandbox.lie("r");
        assert_eq!(audit(&sandbox, 4, &format!("{held} q/server-1.query r"))["liars"], json!([1]));
        assert_eq!(results(&audit(&sandbox, 0, "q/server-1.query r"), "honesty"), ["unchecked"]);
    }
}

#[test]
fn queries_must_lie_on_their_polynomials_in_every_strategy() {
    let (sandbox, cases) = strategies();
    for ((flags, _), pointer) in cases.into_iter().zip([
        "/share/0/1",
        "/shares/1/0/0",
        "/left_selectors/1/0",
        "/selectors/0/0",
    ]) {
        sandbox.ok(&format!("ask --pick 2 {flags}"));
        let report = audit(&sandbox, 0, "q --library lib");
        assert!(
            results(&report, "polynomials") == ["passed"]
                && results(&report, "masks").contains(&"passed".into()),
            "{report}"
        );
        assert_eq!(results(&audit(&sandbox, 0, "q/server-1.query"), "polynomials"), ["unchecked"]);
        sandbox.shift("q/server-5.query", pointer, 1);
        assert!(results(&audit(&sandbox, 4, "q"), "polynomials").contains(&"fault".into()));
    }
}

#[test]
fn the_report_says_what_the_files_reveal() {
    let sandbox = Sandbox::answered(9, 2, "--secrecy 2");
    let reveals = |files: &str| {
        let report = audit(&sandbox, 0, &format!("q/server-[{files}].query"));
        [&report["reveals"]["matrix"], &report["reveals"]["pick"]]
            .map(|value| value.as_str().unwrap().to_owned())
    };
    assert_eq!(reveals("1"), ["nothing", "nothing"]);
    assert_eq!(reveals("12"), ["nothing", "all"]);
    assert_eq!(reveals("123"), ["part", "all"]);
    assert_eq!(reveals("1234"), ["all", "all"]);
}

#[test]
fn bad_masks_are_found_even_when_declared_fresh() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let disguised = |flags: &str, folder: &str, id: &str| {
        sandbox.ok(&format!("ask --matrix a.csv {flags}; mkdir {folder}"));
        assert_eq!(results(&audit(&sandbox, 4, "q/server-1.query"), "mask source"), ["fault"]);
        for name in ["server-1.query", "server-2.query"] {
            sandbox.forge(&format!("q/{name}"), &format!("{folder}/{name}"), |query| {
                (query["masks"], query["id"]) = ("fresh".into(), id.repeat(32).into());
            });
        }
    };
    sandbox.write(
        "zero.json",
        json!({"share": [[[0, 0, 0], [0, 0, 0]]], "selectors": [[[PRIME - 5]], [[987654321]]]})
            .to_string(),
    );
    disguised("--pick 1 --masks zero.json", "zero", "0");
    disguised("--pick 1 --insecure-seed 7", "one", "1");
    disguised("--pick 2 --insecure-seed 7", "two", "2");
    assert!(sandbox.fails(4, "privmul audit zero").out.contains("`share` is zero"));
    audit(&sandbox, 0, "one");
    assert!(
        sandbox.fails(4, "privmul audit one two").out.contains("repeats mask 1 of query 11111111")
    );
}

#[test]
fn short_masks_in_a_tiny_field_are_not_blamed_for_chance() {
    let sandbox = Sandbox::new();
    sandbox.write("zero.json", json!({"share": [[[0]]], "selectors": [[[0]]]}).to_string());
    sandbox.ok("echo 3 > b.csv; privmul store b.csv -n 3 -k 1 --prime 7 --modular -o lib; ask \
                --pick 1 --matrix b.csv --masks zero.json");
    assert_eq!(results(&audit(&sandbox, 4, "q"), "masks"), ["unchecked"]);
}

#[test]
fn points_and_tickets_are_held_against_the_queries() {
    let sandbox = Sandbox::answered(5, 1, "");
    assert_eq!(results(&audit(&sandbox, 0, "q r? --ticket t"), "agreement"), ["passed"]);
    sandbox.lie("r4");
    assert_eq!(audit(&sandbox, 4, "r? --ticket t")["liars"], json!([4]));
    sandbox.forge("q/server-2.query", "q/server-2.query", |query| query["point"] = 1.into());
    assert_eq!(results(&audit(&sandbox, 4, "q"), "blindness"), ["fault"]);
    assert_eq!(
        results(&audit(&sandbox, 4, "q/server-2.query --library lib"), "blindness"),
        ["fault"]
    );
    assert_eq!(results(&audit(&sandbox, 4, "q/server-2.query --ticket t"), "ticket"), ["fault"]);
}

#[test]
fn a_mask_that_is_bad_in_one_place_is_found() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.matrix("a.csv", 2001, 3, |row, _| row % 7);
    let share: Vec<Vec<u64>> =
        (0..2001).map(|row| (1..=3).map(|col| 3 * row + col).collect()).collect();
    let cases = [
        (
            "compact",
            json!({"share": [share], "selectors": [[[9999]], [[9999]]]}),
            "`selectors` repeats itself",
        ),
        (
            "compact",
            json!({"share": [share], "selectors": [[[9999]], [[0]]]}),
            "`selectors` is zero",
        ),
        ("wide", json!({"shares": [[share], [share]]}), "`shares` repeats itself"),
    ];
    for (strategy, masks, fault) in cases {
        sandbox.write("masks.json", masks.to_string());
        let report = sandbox
            .fails(
                4,
                &format!(
                    "ask --pick 2 --matrix a.csv --strategy {strategy} --masks masks.json; \
                     privmul audit q"
                ),
            )
            .out;
        assert!(report.contains(fault), "{report}");
    }
}

#[test]
fn files_that_are_not_the_given_librarys_are_faults() {
    let sandbox = Sandbox::answered(4, 1, "");
    sandbox.ok("privmul store first.csv -n 4 -k 1 -o other");
    assert_eq!(results(&audit(&sandbox, 4, "q --library other"), "blindness"), ["fault"]);
    assert_eq!(
        audit(&sandbox, 4, "other/library.json --library lib")["bad_files"],
        json!(["other/library.json"])
    );
    sandbox.ok("cp lib/server-2.shard lib/server-3.shard");
    assert_eq!(audit(&sandbox, 4, "lib")["bad_shards"], json!([3]));
    assert!(
        sandbox
            .ok("rm lib/server-3.shard; privmul audit lib")
            .out
            .contains("no shard was given for server 3")
    );
}

#[test]
fn a_query_that_was_changed_afterwards_is_named_and_its_server_is_cleared() {
    let changes = [
        ("", "--matrix a.csv", "/share/0/1"),
        ("--prime fast", "--matrix a.csv --split 1x2", "/selectors/0/1"),
        ("", "--fetch --pick 1", "/slots/3/selectors/1/0"),
    ];
    for (storing, asking, pointer) in changes {
        let sandbox = Sandbox::toy(&format!("-n 10 -k 2 {storing}"));
        sandbox.ok(&format!("ask --pick 2 {asking}; serve $(seq 10)"));
        sandbox.shift("q/server-4.query", pointer, 1);
        for files in ["lib q r* --ticket t", "lib/server-4.shard q r4"] {
            let report = audit(&sandbox, 4, files);
            assert_eq!(report["bad_files"], json!(["q/server-4.query"]), "{report}");
            assert_eq!(report["liars"], json!([]));
            assert_eq!(results(&report, "honesty"), ["passed"]);
        }

        // A server that was sent the changed query is as honest, and one that lies besides is not.
        sandbox.ok("serve 4");
        let report = audit(&sandbox, 4, "lib q r* --ticket t");
        assert_eq!(
            (&report["bad_files"], &report["liars"]),
            (&json!(["q/server-4.query"]), &json!([]))
        );
        sandbox.shift(
            "r4",
            if asking.contains("fetch") { "/slots/0/values/0/0" } else { "/values/0/0" },
            1,
        );
        assert_eq!(audit(&sandbox, 4, "lib q r* --ticket t")["liars"], json!([4]));
    }
}

#[test]
fn no_server_is_named_while_its_query_may_be_what_was_changed() {
    let sandbox = Sandbox::answered(4, 1, "--secrecy 2");
    sandbox.shift("q/server-4.query", "/share/0/1", 1);
    assert_eq!(audit(&sandbox, 4, "lib q r? --ticket t")["liars"], json!([]));

    let sandbox = Sandbox::answered(5, 1, "");
    sandbox.shift("q/server-4.query", "/share/0/1", 1);
    let report = audit(&sandbox, 4, "lib q/server-4.query r? --ticket t");
    assert_eq!(
        (&report["bad_files"], &report["liars"]),
        (&json!(["q/server-4.query", "r4"]), &json!([]))
    );

    sandbox.ok("ask --pick 2 --matrix a.csv; serve $(seq 5)");
    sandbox.forge("q/server-4.query", "q/server-4.query", |query| {
        query["token"] = "0".repeat(32).into()
    });
    assert_eq!(audit(&sandbox, 4, "lib q r? --ticket t")["bad_files"], json!(["q/server-4.query"]));
}

#[test]
fn the_report_starts_with_the_verdict_and_the_faults_and_can_read_subfolders() {
    let sandbox = Sandbox::answered(8, 2, "");
    sandbox.lie("r4");
    sandbox
        .ok("mkdir -p all/r; mv lib q all; for i in $(seq 8); do mv r$i all/r/$i.response; done");
    sandbox.fails(1, "privmul audit all").says("give --recursive");
    let brief = sandbox.fails(4, "privmul audit -r all --ticket t").out;
    let lines: Vec<&str> = brief.lines().collect();
    assert!(lines[0].starts_with("Found 1 fault") && lines.len() <= 10, "{brief}");
    assert!(lines[2].starts_with("FAULT") && lines[2].contains("all/r/4.response"), "{brief}");
    let whole = sandbox.fails(4, "privmul audit -r all --ticket t --all").out;
    assert_eq!(whole.matches("answered honestly").count(), 7, "{whole}");
}

#[test]
fn an_indexs_shard_that_is_cut_after_its_pages_is_a_fault_without_a_manifest() {
    let sandbox = Sandbox::new();
    sandbox.matrix("v.csv", 50, 4, crate::sandbox::scattered);
    sandbox.ok("privmul index v.csv -n 3 -k 1 -o idx");
    sandbox.ok("privmul inspect --json idx/server-1.shard | sed -n 1p | privmul pack -o cut.shard");
    assert!(sandbox.read("idx/server-1.shard").starts_with(&sandbox.read("cut.shard")));
    assert_eq!(audit(&sandbox, 4, "cut.shard")["bad_files"], json!(["cut.shard"]));
    audit(&sandbox, 0, "idx/server-1.shard");

    sandbox.ok("echo a > 1; echo b > 2; privmul store --bytes 1 2 -n 3 -k 1 -o files");
    audit(&sandbox, 0, "files");
}

#[test]
fn a_server_is_not_named_on_a_query_that_the_hidden_check_or_its_header_speaks_against() {
    let sandbox = Sandbox::answered(3, 1, "--strategy wide --collude 2 --check");
    sandbox.shift("q/server-2.query", "/shares/1/0/0", 1);
    assert_eq!(audit(&sandbox, 4, "lib q r? --ticket t")["liars"], json!([]));
    assert!(
        sandbox.fails(4, "privmul audit lib q r?").out.contains("provided that q/server-2.query")
    );

    let sandbox = Sandbox::answered(8, 2, "");
    sandbox.shift("q/server-4.query", "/share/0/0", 1);
    sandbox.forge("q/server-4.query", "q/server-4.query", |query| query["servers"] = 9.into());
    assert_eq!(audit(&sandbox, 4, "lib q r?")["liars"], json!([]));
}

#[test]
fn a_liar_escapes_neither_under_another_id_nor_by_adding_queries_to_its_response() {
    let sandbox = Sandbox::answered(5, 1, "");
    sandbox.lie("r5");
    sandbox.forge("r5", "renamed", |response| response["id"] = "0".repeat(32).into());
    assert_eq!(audit(&sandbox, 4, "lib q renamed")["bad_files"], json!(["renamed"]));

    sandbox.shift("q/server-1.query", "/share/0/0", 1);
    sandbox.ok("cat q/server-[12].query >> r5");
    assert_eq!(audit(&sandbox, 4, "lib q/server-5.query r5")["liars"], json!([5]));
}
