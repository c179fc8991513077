//! `plan` against the artifacts that it prices.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, scattered};

fn elements(sandbox: &Sandbox, files: &str) -> usize {
    fn count(value: &Value) -> usize {
        value
            .as_array()
            .map_or(usize::from(value.is_number()), |items| items.iter().map(count).sum())
    }
    let frames = sandbox.ok(&format!("cat {files} | privmul inspect --json")).out;
    let keys = ["blocks", "products", "share", "shares", "selectors", "left_selectors", "values"];
    frames
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .flat_map(|frame: Value| frame["slots"].as_array().cloned().unwrap_or(vec![frame]))
        .map(|frame: Value| keys.map(|key| count(&frame[key])).iter().sum::<usize>())
        .sum()
}

#[test]
fn predicted_sizes_are_those_of_the_real_artifacts() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b1.csv", 7, 5, scattered);
    sandbox.matrix("b2.csv", 4, 3, scattered);
    sandbox.matrix("a.csv", 5, 7, scattered);
    sandbox.ok("privmul store b?.csv -n 15 -k 2 --precision double -o lib; cp a.csv c.csv; \
                privmul store a.csv c.csv --left-of lib -o left
        for i in $(seq 15); do privmul precompute {left,lib}/server-$i.shard -o \
                left/server-$i.table; done");
    for (planned, asked, count) in [
        ("--rows 5", "--matrix a.csv", 13),
        ("--rows 5 --strategy lean", "--matrix a.csv", 1),
        ("--left-library left --strategy lean", "--left-library left --left-pick 2", 1),
        ("--left-library left", "--left-library left --left-pick 2", 6),
    ] {
        let plan = sandbox.ok(&format!("privmul plan --library lib {planned} --json")).json();
        assert_eq!(plan["options"].as_array().unwrap().len(), count);
        for option in plan["options"].as_array().unwrap() {
            let strategy = &option["strategy"];
            let split = &option["split"];
            sandbox
                .ok(&format!(
                    "ask --pick 1 {asked} --strategy {strategy} --split {}x{}
                cat $(ls q/* | head -n {}) | privmul serve-compute lib/*.shard left/server-* > r; \
                     privmul decode --ticket t r",
                    split[0], split[1], option["threshold"]
                ))
                .says("not verified");
            let held = match (strategy == "lookup", asked.contains("left")) {
                (true, _) => "left/server-1.table",
                (_, true) => "{lib,left}/server-1.shard",
                _ => "lib/server-1.shard",
            };
            let real = ["q/*", "r", held].map(|files| elements(&sandbox, files));
            assert_eq!(
                json!(real),
                json!([option["upload"], option["download"], option["storage"]]),
                "{option}"
            );
        }
    }
}

#[test]
fn auto_takes_the_split_that_plan_recommends() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 40, 300, scattered);
    sandbox.ok("privmul store b.csv -n 12 -k 1 -o lib");
    let mut splits = Vec::new();
    for (rows, flags) in
        [(1, ""), (200, ""), (200, "--stragglers 4"), (200, "--bandwidth 1T --speed 1M")]
    {
        sandbox.matrix("a.csv", rows, 40, scattered);
        let plan = sandbox
            .ok(&format!(
                "privmul plan --library lib --rows {rows} --strategy compact {flags} --json"
            ))
            .json();
        sandbox.ok(&format!("ask --pick 1 --matrix a.csv --split auto {flags}"));
        assert_eq!(sandbox.inspect("t")["form"]["scheme"]["split"], plan["recommended"]["split"]);
        splits.push(plan["recommended"]["split"].clone());
    }
    assert!(splits[0] != splits[1] && splits[1] != splits[2], "{splits:?}");
}

#[test]
fn the_earlier_strategy_is_priced_by_the_papers_table() {
    let plan = Sandbox::new()
        .ok("privmul plan -n 50 -k 6 --shape 600x600x600 --matrices 50 --json")
        .json();
    let models = plan["models"].as_array().unwrap();
    assert_eq!(models.len(), 7 * 4);
    let model = models.iter().find(|model| model["l"] == 2 && model["p"] == 3).unwrap();
    let found =
        ["runnable", "threshold", "upload", "download", "serve", "storage"].map(|key| &model[key]);
    assert_eq!(json!(found), json!([true, 18, 1.5e8, 1.62e6, 9e8, 3e6]));
}

#[test]
fn when_nothing_fits_the_least_n_is_given() {
    let sandbox = Sandbox::new();
    let plan =
        |flags: &str| format!("privmul plan -k 3 --shape 9x9x9 --matrices 2 --liars 1 {flags}");
    sandbox.fails(1, &plan("-n 7")).says("the least N that would is 8");
    sandbox.fails(1, &plan("-n 7 --strategy compact")).says("is 11");
    assert!(sandbox.ok(&plan("-n 8")).out.contains("Recommended: --strategy wide --split 1x1"));
}

#[test]
fn wide_needs_only_two_servers_and_precompute_says_its_size() {
    let sandbox = Sandbox::toy("-n 2 -k 1");
    sandbox.fails(1, "ask --pick 2 --matrix a.csv").says("--strategy wide");
    sandbox.ok("product --pick 2 --matrix a.csv --strategy wide").prints(crate::sandbox::PRODUCT);
    let told = sandbox.ok("privmul store a.csv --left-of lib -o left; privmul precompute \
                           {left,lib}/server-1.shard -o table");
    told.says(&format!("({} bytes)", sandbox.read("table").len()));
    sandbox
        .fails(1, "privmul precompute left/server-1.shard lib/server-2.shard -o other")
        .says("one server's");
}

#[test]
fn the_earlier_strategy_runs_with_the_counts_of_its_model() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 7, 5, scattered);
    sandbox.matrix("a.csv", 5, 7, scattered);
    let plan = sandbox.ok("privmul plan -n 13 -k 4 --shape 5x7x5 --matrices 2 --json").json();
    assert_eq!(plan["models"].as_array().unwrap().len(), 6);
    for model in plan["models"].as_array().unwrap() {
        sandbox.ok(&format!(
            "privmul store b.csv c=b.csv -n 13 -k 4 --column-bands {} -o lib --force
             ask --pick 1 --matrix a.csv --strategy wide --split {}x1; rm -f r*; serve $(seq {}); privmul decode --ticket t r*",
            model["n"], model["l"], model["threshold"]
        ));
        let real =
            ["q/*", "r*", "lib/server-1.shard"].map(|files| elements(&sandbox, files) as f64);
        assert_eq!(
            json!(real),
            json!([model["upload"], model["download"], model["storage"]]),
            "{model}"
        );
    }
}

#[test]
fn lean_is_hinted_at_and_auto_takes_what_plan_recommends() {
    let sandbox = Sandbox::toy("-n 9 -k 3");
    let plan = "privmul plan --library lib --rows 2";
    assert!(sandbox.ok(plan).out.contains("There is also --strategy lean, which needs 5 servers"));
    sandbox.fails(1, &format!("{plan} --stragglers 4")).says("--strategy lean");
    sandbox.fails(1, "ask --pick 2 --matrix a.csv --stragglers 4").says("--strategy lean");
    let mut chosen = Vec::new();
    for flags in ["", "--stragglers 4"] {
        let best =
            sandbox.ok(&format!("{plan} --strategy auto {flags} --json")).json()["recommended"]
                .take();
        sandbox
            .ok(&format!("product --pick 2 --matrix a.csv --strategy auto {flags}"))
            .prints(crate::sandbox::PRODUCT);
        let scheme = &sandbox.inspect("t")["form"]["scheme"];
        assert_eq!([&scheme["strategy"], &scheme["split"]], [&best["strategy"], &best["split"]]);
        chosen.push(best["strategy"].clone());
    }
    assert!(chosen[0] != "lean" && chosen[1] == "lean", "{chosen:?}");
    sandbox
        .fails(1, "ask --pick 2 --matrix a.csv --strategy auto --stragglers 5")
        .says("needs 10 servers");
}

#[test]
fn plan_shows_families_and_takes_exponents() {
    let sandbox = Sandbox::new();
    let plan = "privmul plan -n 20 -k 2 --shape 4x4x4 --matrices 2 --collude 2";
    let options =
        sandbox.ok(&format!("{plan} --degrees 0,7,11/0,2,4 --json")).json()["options"].take();
    assert_eq!(
        json!([options[0]["family"], options[0]["threshold"], options[1]]),
        json!([1, 19, null])
    );
    assert!(sandbox.ok(&format!("{plan} --split 2x2")).out.contains("0,2,4/0,6,10"));
    sandbox.fails(1, &format!("{plan} --degrees 0,1/0,2")).says("collide");
}

#[test]
fn the_fast_primes_are_advised_only_for_tall_products_modulo_the_default_prime() {
    let sandbox = Sandbox::new();
    for (flags, is_advised) in [
        ("2048x2048x2048 --matrices 4", true),
        ("1x2048x2048 --matrices 4", false),
        ("2048x2048x2048 --matrices 100000", false),
        ("2048x2048x2048 --matrices 4 --precision quarter", false),
    ] {
        let table = sandbox.ok(&format!("privmul plan -n 3 -k 1 --shape {flags}")).out;
        assert_eq!(table.contains("store --prime fast"), is_advised, "{flags}");
    }
}

#[test]
fn both_tables_of_a_plan_have_one_kind_of_cost() {
    let sandbox = Sandbox::new();
    let plan = "privmul plan -n 100 -k 6 --shape 10000x10000x10000 --matrices 50 --split 2x2";
    // The last cost of compact's row, and of the earlier strategy's with L = 2 and n = 1.
    let decoding =
        "awk '/compact\\*/ { print $(NF-3), $(NF-2) } /^  2 +6 +1 / { print $(NF-1), $NF }'";
    sandbox.ok(&format!("{plan} | {decoding}")).prints("4.30 G\n1.80 G\n");
    sandbox.ok(&format!("{plan} --paper | {decoding}")).prints("77.2 G\n32.2 G\n");
}

#[test]
fn a_fetch_is_priced_with_the_elements_of_its_real_files() {
    let sandbox = Sandbox::new();
    for (name, len) in [("a", 10), ("b", 5000), ("c", 77)] {
        sandbox.write(&format!("files/{name}"), vec![7; len]);
    }
    sandbox.ok("privmul store --bytes files -n 3 -k 2 -o lib; ask --fetch --pick a --pick c --check; serve 1 2 3");
    let elements =
        |file: &str| 3 * u64::from_le_bytes(*sandbox.read(file)[24..].first_chunk().unwrap());
    for library in ["--library lib", "-n 3 -k 2 --matrices 3 --record-bytes 5000"] {
        let plan = sandbox.ok(&format!("privmul plan {library} --picks 2 --check --json")).json();
        assert_eq!(plan["recommended"]["upload"], elements("q/server-1.query"));
        assert_eq!(plan["recommended"]["download"], elements("r1"));
    }
    let matrices = "privmul plan --servers 3 --data-shards 1 --shape 1x4x5 --matrices 2";
    assert_eq!(
        sandbox.ok(&format!("{matrices} --fetch --json")).json()["recommended"]["download"],
        40
    );
    sandbox.fails(2, &format!("{matrices} --picks 2")).says("give --fetch");
}

#[test]
fn a_search_is_priced_with_the_bytes_that_it_moves() {
    let sandbox = Sandbox::new();
    sandbox.matrix("v.csv", 3000, 16, crate::sandbox::scattered);
    sandbox.ok("privmul index v.csv -n 2 -k 1 -o idx");
    let flags = "--library idx --top 20 --probes 9";
    sandbox.ok(&format!("sed -n 1p v.csv | privmul search {flags} --stream --report report"));
    let plan = sandbox.ok(&format!("privmul plan {flags} --search --json")).json();
    for (cost, key) in [("upload", "bytes_sent"), ("download", "bytes_received")] {
        let bytes = |round: &serde_json::Value| {
            round[cost].as_u64().unwrap() * round["element_bytes"].as_u64().unwrap()
        };
        let planned: u64 = plan["rounds"].as_array().unwrap().iter().map(bytes).sum();
        let moved = sandbox.json("report")[key].as_u64().unwrap();
        // Each of the six frames has a head and an end.
        assert!((planned..planned + 6 * 512).contains(&moved), "{planned} and {moved}");
    }
}
