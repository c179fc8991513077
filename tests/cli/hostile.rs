//! Artifacts from strangers and liars: cut, flipped, oversized, and with names that bite.

use serde_json::json;

use crate::sandbox::{Outcome, PRIME, PRIVMUL, PRODUCT, Sandbox};

/// Runs `arguments` on `x` as every cut and every one-byte change of `file`: it must fail with a
/// message that names `x`, or give exactly what the whole file gives.
fn mangle(sandbox: &Sandbox, file: &str, arguments: &str) {
    let whole = sandbox.read(file);
    let run = |bytes: &[u8]| {
        sandbox.write("x", bytes);
        Outcome::of(sandbox.command(PRIVMUL).args(arguments.split(' ')))
    };
    let right = run(&whole);
    assert_eq!(right.status, 0, "{}", right.err);
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 1 << (at % 8);
        for outcome in [run(&whole[..at]), run(&flipped)] {
            let refused = [1, 3].contains(&outcome.status)
                && outcome.out.is_empty()
                && (outcome.err.contains(" x:") || outcome.err.contains(" x "));
            assert!(
                refused || (outcome.status, &outcome.out) == (0, &right.out),
                "{file} at {at}: {outcome:?}"
            );
        }
    }
}

#[test]
fn mangled_shards_and_queries() {
    let sandbox = Sandbox::answered(3, 1, "");
    mangle(&sandbox, "lib/server-1.shard", "serve-compute x --query q/server-1.query");
    mangle(&sandbox, "lib/server-1.shard", "repair x lib/server-3.shard --server 2 -o -");
    mangle(&sandbox, "q/server-1.query", "serve-compute lib/server-1.shard --query x");
}

#[test]
fn mangled_responses_and_tickets() {
    let sandbox = Sandbox::answered(4, 1, "");
    mangle(&sandbox, "r1", "decode --ticket t x r2 r3");
    mangle(&sandbox, "r1", "decode --ticket t x r2 r3 r4");
    mangle(&sandbox, "t", "decode --ticket x r1 r2 r3");
}

#[test]
fn mangled_manifests_and_tables() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    mangle(
        &sandbox,
        "lib/library.json",
        "query --library x --pick 2 --matrix a.csv --insecure-seed 1 --ticket t -o -",
    );
    sandbox.ok("privmul store a.csv --left-of lib -o left; privmul precompute \
                {left,lib}/server-1.shard -o table
        ask --pick 2 --left-library left --left-pick 1 --strategy lookup");
    mangle(&sandbox, "table", "serve-compute x --query q/server-1.query");
}

fn version_2() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r $DATA/format-2/* .");
    sandbox
}

#[test]
fn mangled_shards_and_queries_of_version_2() {
    let sandbox = version_2();
    mangle(&sandbox, "records/server-1.shard", "serve-compute x --query fetch/server-1.query");
    mangle(&sandbox, "fetch/server-1.query", "serve-compute records/server-1.shard --query x");
    mangle(&sandbox, "picks/server-1.query", "serve-compute primes/server-1.shard --query x");
}

#[test]
fn mangled_responses_tickets_and_manifests_of_version_2() {
    let sandbox = version_2();
    let others = "picks/server-2.response picks/server-3.response";
    mangle(
        &sandbox,
        "picks/server-1.response",
        &format!("decode --ticket picks/ticket x {others}"),
    );
    mangle(&sandbox, "fetch/ticket", "decode --ticket x fetch");
    mangle(&sandbox, "index/library.json", "inspect --json x");
}

#[test]
fn an_unknown_width_is_refused_in_every_kind_of_file() {
    /// In a head of version 2 with one prime.
    const WIDTH: usize = 56;
    let sandbox = version_2();
    for width in [0, 1, 3, 16, 1 << 32 | 2] {
        let refusal = format!("elements of {width} bytes cannot hold");
        for file in ["records/server-1.shard", "fetch/server-1.query", "fetch/server-1.response"] {
            rewrite_head(&sandbox, file, &[(WIDTH, width)]);
            sandbox.fails(1, "privmul inspect x").says(&refusal).prints("");
        }
        let mut ticket = sandbox.inspect("fetch/ticket");
        ticket["element_bytes"] = width.into();
        sandbox.write("x.json", ticket.to_string());
        sandbox.fails(1, "privmul pack x.json -o packed").says(&refusal);

        sandbox.forge("records/library.json", "x.json", |manifest| {
            manifest["element_bytes"] = width.into();
        });
        sandbox.fails(1, "privmul inspect x.json").says(&refusal).prints("");
    }
}

/// Changes a frame's head, and makes its checksum valid again.
fn rewrite_head(sandbox: &Sandbox, from: &str, changes: &[(usize, u64)]) {
    let mut bytes = sandbox.read(from);
    let end = (44 + u32::from_le_bytes(bytes[12..16].try_into().unwrap()) as usize)
        .next_multiple_of(64)
        - 4;
    for &(at, value) in changes {
        bytes[at..at + 8].copy_from_slice(&value.to_le_bytes());
    }
    let checksum = crc32fast::hash(&bytes[..end]);
    bytes[end..end + 4].copy_from_slice(&checksum.to_le_bytes());
    sandbox.write("x", bytes);
}

/// Offsets in a `compact` query with no split, as `docs/formats.md` gives them.
const ELEMENTS: usize = 24;
const SERVERS: usize = 88;
const ROWS: usize = 214;

#[test]
fn demands_past_a_limit_are_refused_within_caps_on_memory_and_time() {
    let sandbox = Sandbox::answered(3, 1, "");
    let serve =
        "ulimit -d 65536 -t 5; cat x | privmul --threads 1 serve-compute lib/server-1.shard";
    let rows = |rows: u64| vec![(ROWS, rows), (ELEMENTS, 3 * rows + 2)];
    let cases = [
        (rows(1 << 33), "a dimension is 8589934592, above the limit"),
        (rows(1 << 31), "--max-query-bytes"),
        (rows(1 << 28), "cut short"),
        (vec![(ELEMENTS, 1 << 40)], "does not match the header"),
        (vec![(SERVERS, 5000)], "the number of servers is 5000"),
        (vec![(8, 0xffff_ffff_0002_0001)], "the size of the header is 4294967295"),
        (vec![(8, 2)], "format version 2 is unknown"),
        (vec![(16, 15)], "15 is not a prime"),
        (vec![(32, 1 << 40)], "above the limit of 0"),
    ];
    for (changes, message) in cases {
        rewrite_head(&sandbox, "q/server-1.query", &changes);
        sandbox.fails(1, serve).says(message).prints("");
    }
    for flag in [
        "header-bytes 100",
        "dimension 2",
        "servers 2",
        "query-bytes 100",
        "response-bytes 47",
        "work 35",
    ] {
        let name = flag.split(' ').next().unwrap();
        sandbox
            .fails(
                1,
                &format!(
                    "privmul serve-compute lib/server-1.shard --max-{flag} < q/server-1.query"
                ),
            )
            .says(&format!("--max-{name}"));
    }
    sandbox.ok("privmul serve-compute lib/server-1.shard --max-response-bytes 48 --max-work 36 < \
                q/server-1.query | cmp - r1");
}

#[test]
fn elements_outside_the_field_are_refused_by_name() {
    let sandbox = Sandbox::answered(4, 1, "");
    let mut bytes = sandbox.read("r1");
    bytes[136..144].copy_from_slice(&PRIME.to_le_bytes());
    let checksum = crc32fast::hash(&bytes[128..176]);
    bytes[176..180].copy_from_slice(&checksum.to_le_bytes());
    sandbox.write("x", bytes);
    sandbox
        .ok("privmul decode --ticket t x r[2-4]")
        .prints(PRODUCT)
        .says("element 2 is not below the prime");

    for (value, message) in [
        (json!(PRIME), "values[0][1] is outside"),
        (json!(-1), "outside"),
        (json!(0.5), "outside"),
        (json!([1]), "outside"),
    ] {
        let mut response = sandbox.inspect("r1");
        response["values"][0][1] = value;
        sandbox.write("x.json", response.to_string());
        sandbox.fails(1, "privmul pack x.json -o packed").says(message);
    }
    assert!(!sandbox.path("packed").exists());
}

#[test]
fn names_cannot_leave_the_folder_or_steer_a_terminal() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    for (pointer, text) in [
        ("name", "../escaped"),
        ("name", "/tmp/escaped"),
        ("name", ".."),
        ("name", "a\u{1b}[2J"),
        ("labels/corner", "\u{9b}2J"),
    ] {
        // The forger gives the manifest its true id, and the shard that manifest.
        sandbox.forge("lib/library.json", "evil.json", |manifest| {
            *manifest.pointer_mut(&format!("/matrices/0/{pointer}")).unwrap() = text.into();
        });
        let manifest = sandbox.json("evil.json");
        sandbox.forge("lib/server-1.shard", "evil.shard", |shard| {
            (shard["library"], shard["manifest"]) = (manifest["id"].clone(), manifest.clone());
        });
        for script in [
            "restore evil.shard -o out/in",
            "inspect evil.shard",
            "inspect evil.json",
            "audit evil.shard",
            "plan --library evil.json",
        ] {
            let outcome = sandbox.sh(&format!("privmul {script}"));
            assert!(
                outcome.status != 0 && !(outcome.out + &outcome.err).contains(['\u{1b}', '\u{9b}']),
                "{script}"
            );
        }
    }
    assert!(!sandbox.path("out").exists());

    sandbox.write("\u{1b}[2J.csv", "x,\"y\u{1b}[2J\"\n5,2\n");
    let outcome = sandbox.ok("privmul store *2J.csv -n 3 -k 1 -o odd; privmul restore \
                              odd/server-1.shard -o out; cat out/_*");
    assert!(!(outcome.out + &outcome.err).contains('\u{1b}'));
}

#[test]
fn a_server_answers_what_it_can_and_fails_if_that_is_nothing() {
    let sandbox = Sandbox::answered(4, 1, "");
    sandbox.ok("cat q/* | privmul serve-compute lib/server-2.shard | cmp - r2");
    sandbox
        .fails(1, "privmul serve-compute lib/server-2.shard < q/server-1.query -o out")
        .says("only for server 1");
    sandbox
        .fails(
            1,
            "privmul store first.csv -n 4 -k 1 -o other; privmul serve-compute other/*.shard < \
             q/server-1.query",
        )
        .says("needs its shard of library");
    sandbox.flip("lib/server-1.shard", 130);
    sandbox
        .ok("product --pick 2 --matrix a.csv")
        .prints(PRODUCT)
        .says("server-1.shard: damaged: chunk 1");
    assert!(!sandbox.path("out").exists());
}
