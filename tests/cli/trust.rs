//! What is claimed of privacy, honesty and accuracy, where it is easy to claim too much.

use serde_json::json;

use crate::sandbox::{PRIME, PRODUCT, Sandbox, numbers};

#[test]
fn where_one_pick_tells_the_other_both_get_the_higher_level() {
    let sandbox = Sandbox::new();
    for (name, rights, lefts) in [
        ("width", ["1\n2\n", "1\n2\n3\n"], ["1,2\n", "1,2,3\n"]),
        ("names", ["f,y\na,1\nb,2\n", "f,y\nc,1\nd,2\n"], ["a,b\n1,2\n", "c,d\n1,2\n"]),
        ("names", ["f,y\na,1\nb,2\n", "f,y\nb,1\na,2\n"], ["a,b\n1,2\n", "b,a\n1,2\n"]),
        ("large", ["1\n", "1000000000\n"], ["1\n", "1000000000\n"]),
    ] {
        for index in 0..2 {
            sandbox.write(&format!("b/{index}.csv"), rights[index]);
            sandbox.write(&format!("a/{index}.csv"), lefts[index]);
        }
        sandbox.ok("privmul store b -n 5 -k 1 -o lib --force; privmul store a --left-of lib -o left --force");
        for (levels, raised, key) in [
            ("--privacy 2", "--left-privacy", "secrecy"),
            ("--left-privacy 2", "--privacy", "privacy"),
        ] {
            let outcome =
                sandbox.ok(&format!("ask --pick 0 --left-library left --left-pick 0 {levels}"));
            outcome
                .says(&format!("raised {raised} from 1 to 2"))
                .says(name)
                .says("from any 2 colluding");
            assert_eq!(sandbox.inspect("q/server-1.query")["form"]["scheme"]["setting"][key], 2);
            sandbox.ok("privmul audit q/server-1.query lib left");
            sandbox.forge("q/server-1.query", "lower", |query| {
                query["form"]["scheme"]["setting"][key] = 1.into();
            });
            assert!(
                sandbox
                    .fails(4, "privmul audit lower lib left")
                    .out
                    .contains("2 servers could tell")
            );
        }
    }
    sandbox.write("b/1.csv", "1\n2\n");
    sandbox
        .ok("privmul store b -n 5 -k 1 -o lib --force; ask --pick 0 --matrix a/0.csv --secrecy 2")
        .says("raised --privacy");
}

#[test]
fn a_matrix_that_fits_only_some_picks_lowers_the_guarantee() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo 1 > small.csv; echo 1000000000 > large.csv; privmul store small.csv large.csv -n 4 -k 1 -o lib");
    let ask =
        |matrix: &str| sandbox.ok(&format!("ask --pick small --matrix {matrix}.csv --privacy 2"));
    ask("large").says("and the pick are hidden from any 1 server").says("give --collude 2");
    let form = sandbox.inspect("q/server-1.query")["form"].clone();
    ask("small").says("the pick from any 2 colluding servers");
    assert_eq!(sandbox.inspect("q/server-1.query")["form"], form);
}

#[test]
fn responses_are_secret() {
    let sandbox = Sandbox::answered(6, 2, "");
    let reveals = |files: &str| {
        sandbox.ok(&format!("privmul audit --json {files}")).json()["reveals"].clone()
    };
    assert_eq!([&reveals("r?")["matrix"], &reveals("r?")["pick"]], ["all", "all"]);
    assert_eq!(
        reveals("r? q/server-1.query"),
        json!({"matrix": "all", "pick": "all", "left_pick": "nothing"})
    );
    assert_eq!(reveals("r[12] q/server-1.query")["pick"], "part");
    assert_eq!(reveals(&format!("r1 {}", "q/server-2.query ".repeat(6)))["pick"], "part");
    assert_eq!(reveals("r1 q/server-1.query")["pick"], "nothing");
    sandbox
        .ok("umask 0; privmul serve-compute lib/server-1.shard --query q/server-1.query -o one
        privmul inspect --json one | privmul pack -o two; stat -c %a one two")
        .prints("600\n600\n");
}

#[test]
fn a_file_that_is_not_tied_to_the_manifest_is_a_fault() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.ok("privmul store first.csv -n 3 -k 1 -o third; privmul store a.csv --left-of third -o other
        privmul store a.csv --left-of lib -o own; privmul precompute other/server-3.shard third/server-3.shard -o table
        privmul query --library third --pick 1 --matrix a.csv --ticket t -o q");
    for foreign in [
        "other/server-3.shard",
        "other",
        "other/library.json",
        "table",
        "q/server-1.query",
        "t",
        "third/server-3.shard",
    ] {
        sandbox.fails(4, &format!("privmul audit {foreign} --library lib"));
        sandbox.fails(4, &format!("privmul audit {foreign} --library own"));
        sandbox.ok(&format!("privmul audit {foreign} --library third"));
    }
    sandbox.ok("privmul audit {own,lib}/server-3.shard --library lib; privmul audit lib/server-3.shard --library own");
}

#[test]
fn audit_never_blames_a_server_that_it_has_found_honest() {
    let sandbox = Sandbox::answered(8, 2, "");
    for server in [7, 8] {
        sandbox.shift(
            &format!("r{server}"),
            "/values/0/0",
            (1..=5).map(|j| server - j).product::<u64>() % PRIME,
        );
    }
    let liars = |files: &str| {
        sandbox.fails(4, &format!("privmul audit --json --ticket t q r? {files}")).json()["liars"]
            .clone()
    };
    assert_eq!(liars("lib"), json!([7, 8]));
    assert_eq!(liars("lib/server-6.shard"), json!([]));
}

#[test]
fn a_liar_cannot_bring_its_own_evidence_to_an_audit() {
    let sandbox = Sandbox::answered(7, 2, "--check");
    for (from, to) in [("q/server-1.query", "framing.query"), ("r1", "framing")] {
        sandbox.forge(from, to, |frame| frame["server"] = 3.into());
    }
    sandbox.forge("framing.query", "framing.query", |query| query["point"] = 3.into());
    sandbox.ok("cat r1 framing.query framing > planted");
    for files in ["planted r3 q lib --ticket t", "planted r3 lib --ticket t", "planted lib"] {
        let report = sandbox.fails(4, &format!("privmul audit --json {files}")).json();
        assert_eq!(report["liars"], json!([]), "{files}");
    }

    sandbox.ok("cp q/server-1.query easy");
    sandbox.shift("easy", "/share/0/0", 1);
    sandbox.ok("privmul serve-compute lib/server-1.shard < easy | cat easy - > planted");
    assert!(!sandbox.ok("privmul audit planted lib").out.contains("answered honestly"));
    assert_eq!(sandbox.fails(4, "privmul audit --json planted q lib").json()["liars"], json!([1]));
}

#[test]
fn a_neighbour_in_the_library_costs_no_accuracy() {
    let sandbox = Sandbox::new();
    let error = |matrices: &str, exact: f64| {
        let script = format!(
            "privmul store {matrices} -n 5 -k 1 -o lib --force; product --pick 1 --matrix a.csv"
        );
        (numbers(&sandbox.ok(&script).out)[0][0] - exact).abs()
    };
    sandbox.write("sparse.csv", "0.0\n0.3\n0.7\n");
    sandbox.write("dense.csv", "0.4\n0.5\n0.6\n");
    sandbox.write("a.csv", "1700000000.5,1.1,2.3\n");
    assert!(error("sparse.csv dense.csv", 1.94) < 1e-6);
    sandbox.ok("ask --pick 1 --matrix a.csv --privacy 2").says("raised --secrecy");
    sandbox.write("ward.csv", "3.5,1.1,2.3\n");
    let stored = sandbox.ok("privmul store ward.csv --left-of lib -o lib-left; product --pick 1 --left-library lib-left --left-pick 1");
    assert!((numbers(&stored.out)[0][0] - 1.94).abs() < 1e-5);

    sandbox.ok("rm -r lib-left; cp ward.csv a.csv");
    sandbox.write("small.csv", "1\n2\n3\n");
    sandbox.write("huge.csv", "100000000000\n100000000000\n1\n");
    assert!(error("small.csv huge.csv", 12.6) < 1e-12);
    sandbox.ok("ask --pick 1 --matrix a.csv --privacy 2").says("costs smaller ones such as small");
    sandbox.ok("privmul store ward.csv --left-of lib -o left").says("a library of its own");
}

#[test]
fn a_large_integer_beside_a_whole_real_stays_exact() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("printf '1\\n0\\n' > b.csv; privmul store b.csv -n 3 -k 1 --precision double -o lib");
    for (row, exact) in [
        ("9007199254740993,3.0", "9007199254740993\n"),
        ("-9007199254740993.0,3", "-9007199254740993\n"),
        ("9.007199254740993e15,3", "9007199254740993\n"),
        ("9007199254740995,3e0", "9007199254740995\n"),
        ("9007199254740992.0,3", "9007199254740992\n"),
    ] {
        sandbox.write("a.csv", row);
        sandbox.ok("product --pick 1 --matrix a.csv").prints(exact);
    }
    sandbox.ok("privmul store b.csv -n 3 -k 1 --modular --prime 101 -o lib --force; echo 9007199254740993,3.0 > a.csv; product --pick 1 --matrix a.csv")
        .prints(&format!("{}\n", 9007199254740993_u64 % 101));
}

#[test]
fn a_frame_of_another_kind_is_refused_before_its_header_is_parsed() {
    let sandbox = Sandbox::answered(3, 1, "");
    // A server number that no reader would accept, under a right checksum.
    let mut query = sandbox.read("q/server-1.query");
    let end =
        (44 + u32::from_le_bytes(query[12..16].try_into().unwrap()) as usize).next_multiple_of(64);
    query[72..80].fill(0xff);
    let checksum = crc32fast::hash(&query[..end - 4]);
    query[end - 4..end].copy_from_slice(&checksum.to_le_bytes());
    sandbox.write("bad", query);
    sandbox.fails(1, "privmul inspect bad").says("the server's number");
    sandbox.ok("privmul decode --ticket t bad r?").says("it is a query, not a response");
}

#[test]
fn an_insecure_seed_is_proof_against_no_liar() {
    let sandbox = Sandbox::answered(5, 1, "--insecure-seed 18446744073709551615 --liars 1");
    sandbox.ok("privmul decode --ticket t r? --report report").says("not verified");
    let report = sandbox.json("report");
    assert_eq!([&report["proof_against"], &report["cross_checked"]], [&json!(0), &json!(false)]);
    assert_eq!(sandbox.inspect("t")["version"], 1);
}

#[test]
fn a_large_bound_is_pointed_out_only_where_it_helps() {
    let sandbox = Sandbox::new();
    for (a, b, warns) in [
        ("0.1,-0.1\n", "0.3\n0.3\n", false),
        ("0.1,-0.1\n", "0.3,0.5,0.2\n0.3,0.1,0.9\n", false),
        ("1000000000.1,0.001\n", "0,0,1.5\n1.5,1.1,0\n", true),
        (&"1000000000.1,0.001\n".repeat(4), "0,1.1,1.5\n1.5,0,0\n", true),
    ] {
        sandbox.write("a.csv", a);
        sandbox.write("b.csv", b);
        let outcome = sandbox
            .ok("privmul store b.csv -n 3 -k 1 -o lib --force; product --pick 1 --matrix a.csv");
        assert_eq!(
            outcome.err.contains("the error bound is large"),
            warns,
            "{a}{b}{}",
            outcome.err
        );
    }
}

#[test]
fn no_privacy_is_claimed_of_one_machine_and_one_host_on_two_lines_gets_a_warning() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    let run = "privmul run --library lib --pick 2 --matrix a.csv";
    let said = sandbox.ok(run).says("no privacy").err;
    assert!(!said.contains("hidden from"), "{said}");

    sandbox.write("ssh", "#!/bin/sh\nexec privmul serve-compute lib\n");
    sandbox.ok("chmod +x ssh");
    for (second, is_repeated) in [
        ("./ssh  -T\ta", true),
        ("./ssh -i key -p22 bob@a serve two", true),
        ("./ssh -T -i a b", false),
    ] {
        sandbox.write("servers", format!("1 ./ssh -T a\n2 {second}\n3 ./ssh c\n"));
        let said = sandbox.ok(&format!("{run} --servers servers")).says("hidden from").err;
        assert_eq!(said.contains("repeats a command or a host"), is_repeated, "{second}");
    }
}

#[test]
fn liars_who_touch_only_the_padding_do_not_withhold_the_product() {
    let sandbox = Sandbox::toy("-n 9 -k 1");
    // Two rows and one for the check make two bands of two rows, and so the last row is padding.
    sandbox.ok(
        "ask --pick 2 --matrix a.csv --check --split 2x1 --collude 2 --liars 2; serve $(seq 9)",
    );
    let ticket = sandbox.inspect("t");
    assert_eq!(ticket["threshold"], 7);

    // From the points 1 to 7, the first band's weights are 7, −21 and so on. So these errors cancel
    // there, and are left only in the second band, where their row is padding.
    sandbox.shift("r1", "/values/1/0", 3);
    sandbox.shift("r2", "/values/1/0", 1);
    sandbox.ok("privmul decode --ticket t r?").prints(PRODUCT).says("servers 1, 2 lied");
}

#[test]
fn sizes_that_a_manifest_only_declares_are_refused_by_name() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.forge("lib/library.json", "lib/library.json", |manifest| {
        manifest["cols"] = json!(1_u64 << 32);
        manifest["matrices"][1]["cols"] = json!(1_u64 << 32);
    });
    sandbox.write("real.csv", "0.5,1,2\n");
    for flags in ["--matrix real.csv", "--matrix a.csv --pick 1"] {
        sandbox
            .fails(1, &format!("ulimit -v 2000000; ask --pick 2 {flags}"))
            .says("above the limit of");
    }
}

#[test]
fn a_lack_of_memory_is_an_error_that_leaves_no_litter() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.forge("lib/library.json", "lib/library.json", |manifest| {
        manifest["cols"] = json!(1 << 25);
        manifest["matrices"][1]["cols"] = json!(1 << 25);
    });
    let run =
        "privmul --threads 1 run --library lib --pick 1 --pick 2 --matrix a.csv -o out/product.csv";
    sandbox
        .fails(1, &format!("mkdir out; ulimit -v 400000; {run}"))
        .says("not enough memory within `ulimit -v 400000`");
    sandbox.ok("ls -A out").prints("");
}
