//! A hostile publisher learns nothing from how a client takes its index.

use serde_json::{Value, json};

use crate::lookups_and_filters::{view, with_documents};
use crate::sandbox::{Sandbox, scattered};
use crate::searching::list_servers;

#[test]
fn an_unsound_manifest_is_refused_before_any_query() {
    let alterations = [
        ("/digests/1", json!("0".repeat(64)), "digests differ"),
        ("/parts/0/digests/2", json!("0".repeat(64)), "digests differ"),
        ("/parts/1/digests/2", json!("0".repeat(64)), "digests differ"),
        ("/parts/2/digests/2", json!("0".repeat(64)), "digests differ"),
        ("/matrices/3/rows", json!(5), "does not match"),
        ("/matrices/3/cols", json!(1), "does not match"),
        ("/index/count", json!(499), "does not match"),
        ("/index/keys/buckets", json!(0), "does not match"),
        ("/index/keys/buckets", json!(1 << 30), "does not match"),
        ("/index/longest_record", json!(1 << 30), "does not match"),
        ("/index/filters/0/run", json!(0), "does not match"),
        ("/index/filters/0/clusters", json!("AA=="), "does not match"),
        ("/index/vectors/steps", json!(""), "do not match"),
        ("/index/vectors/longest_residual", json!(1e9), "do not match"),
    ];
    let sandbox = with_documents("-n 3 -k 1");
    list_servers(&sandbox, 3, |_, _| "touch asked".into());
    for (pointer, value, cause) in alterations {
        let mut manifest = sandbox.json("idx/library.json");
        *manifest.pointer_mut(pointer).unwrap() = value;
        sandbox.write("edited.json", manifest.to_string());
        // `pack` gives it its id, unless it finds the fault itself.
        let search = "privmul pack edited.json -o bad.json && privmul search --library bad.json --servers servers --matrix q.csv";
        sandbox.fails(1, search).says(cause);
    }
    assert!(!sandbox.path("asked").exists());
}

#[test]
fn a_cluster_of_version_2_that_could_overflow_is_refused_before_any_query() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r $DATA/format-2/index idx");
    list_servers(&sandbox, 3, |_, _| "touch asked".into());
    let alterations = [
        ("/matrices/0/scaling/norm", json!(1e300), "cluster 1 declares"),
        ("/matrices/0/scaling/length", json!(1_u64 << 60), "cluster 1 declares"),
        ("/index/page_digests/2", json!("0".repeat(64)), "digests differ"),
    ];
    for (pointer, value, cause) in alterations {
        sandbox.forge("idx/library.json", "bad.json", |manifest| {
            *manifest.pointer_mut(pointer).unwrap() = value
        });
        sandbox
            .fails(1, "privmul search --library bad.json --servers servers --matrix idx/query.csv")
            .says(cause);
    }
    assert!(!sandbox.path("asked").exists());
}

/// Has every server hold this in place of each element of one part. The shards are still a codeword.
fn fill_part(sandbox: &Sandbox, part: usize, element: impl Fn(usize) -> u64) {
    for server in 1..=3 {
        let frames = sandbox.ok(&format!("privmul inspect --json sound/server-{server}.shard")).out;
        let mut frames: Vec<Value> =
            frames.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let blocks = frames[part]["blocks"].as_array_mut().unwrap();
        let rows = blocks.iter_mut().flat_map(|block| block.as_array_mut().unwrap());
        for (at, place) in rows.flat_map(|row| row.as_array_mut().unwrap()).enumerate() {
            *place = element(at).into();
        }
        sandbox.write(
            "forged.json",
            frames.iter().map(|frame| format!("{frame}\n")).collect::<String>(),
        );
        sandbox.ok(&format!(
            "privmul pack forged.json -o forged; mv forged idx/server-{server}.shard"
        ));
    }
}

#[test]
fn whatever_the_parts_hold_every_search_and_lookup_looks_the_same() {
    let sandbox = with_documents("-n 3 -k 1");
    sandbox.ok("cp -r idx sound; head -n 1 q.csv > first.csv; tail -n 1 q.csv > last.csv");
    let seen =
        |flags: &str| view(&sandbox, 3, &format!("privmul --quiet search --library idx {flags}"));
    let search = seen("--matrix first.csv --where kind=cat");
    let lookup = seen("--id d1");
    // The records, the keys, the addresses, and the clusters, whose elements are bytes.
    for (part, modulus) in [(0, 65521), (1, 65521), (2, 65521), (3, 256)] {
        let fillings: [&dyn Fn(usize) -> u64; 3] = [&|_| 0, &|_| modulus.min(32768) - 1, &|at| {
            (scattered(at, part) + 500) as u64 * 65 % modulus
        }];
        for filling in fillings {
            fill_part(&sandbox, part, filling);
            assert_eq!(seen("--matrix last.csv --where 'year>2000'"), search, "part {part}");
            assert_eq!(seen("--id d2"), lookup, "part {part}");
        }
    }
}
