//! Other ways to store a library: column bands, narrow elements, several primes, and records.

use serde_json::json;

use crate::sandbox::{PRODUCT, Sandbox, errors, numbers, scattered, times};

const LAYOUTS: [&str; 6] = [
    "--column-bands 2",
    "--precision half",
    "--precision quarter --column-bands 2",
    "--prime fast",
    "--prime fast --precision double",
    "--prime 23,11,13 --precision quarter",
];

#[test]
fn every_layout_is_queried_checked_audited_restored_and_repaired() {
    for layout in LAYOUTS {
        let sandbox = Sandbox::toy(&format!("-n 9 -k 2 {layout}"));
        for strategy in ["compact", "wide --split 2x1"] {
            sandbox.ok(&format!(
                "ask --pick second --matrix a.csv --check --strategy {strategy}; serve $(seq 9)"
            ));
            sandbox.ok("privmul audit lib q r? --ticket t");
            sandbox.lie("r2");
            sandbox.ok("privmul decode --ticket t r[1-7]").prints(PRODUCT).says("server 2 lied");
            sandbox.ok("privmul decode --ticket t r?").prints(PRODUCT).says("server 2 lied");
            assert_eq!(
                sandbox.fails(4, "privmul audit lib q r2 --json").json()["liars"],
                json!([2])
            );
        }
        sandbox.ok("for file in lib/library.json lib/server-1.shard q/server-1.query r1 t; do
                      privmul inspect --json $file | privmul pack | cmp - $file; done
                    privmul repair lib/server-[58].shard --server 3 -o 3.shard; cmp 3.shard lib/server-3.shard");
        sandbox.shift("lib/server-1.shard", "/blocks/1/0/0", 1);
        sandbox
            .ok("privmul restore lib/server-[1-3].shard -o out; cmp first.csv out/first.csv; cmp second.csv out/second.csv")
            .says("forged");
        assert_eq!(sandbox.inspect("lib/server-2.shard")["version"], 2, "{layout}");
    }
}

#[test]
fn a_lie_modulo_one_prime_is_a_lie() {
    let sandbox = Sandbox::toy("-n 7 -k 1 --prime 101,103");
    sandbox.ok("ask --pick second --matrix a.csv; serve $(seq 7)");
    sandbox.shift("r2", "/values/0/0", 101);
    sandbox.shift("r5", "/values/0/0", 103);
    sandbox.ok("privmul decode --ticket t r?").prints(PRODUCT).says("servers 2, 5 lied");
    for name in ["lib/library.json", "r1", "t"] {
        let json = sandbox.inspect(name);
        assert_eq!(
            json!([json["primes"], json["modulus"], json["prime"]]),
            json!([[101, 103], 10403, null])
        );
    }
}

#[test]
fn narrow_elements_take_less_room_and_keep_their_bounds() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 100, 300, |row, col| scattered(row, col) as f64 / 7.0);
    sandbox.matrix("a.csv", 50, 100, |row, col| scattered(col, row) as f64 / 3.0);
    let exact = times(&numbers(&sandbox.text("a.csv")), &numbers(&sandbox.text("b.csv")));
    for (flags, width, tolerance) in
        [("--prime fast", 8, 1e-5), ("--precision half", 4, 1e-3), ("--precision quarter", 2, 0.2)]
    {
        sandbox.ok(&format!("privmul store b.csv -n 3 -k 1 {flags} -o lib --force; ask --pick 1 --matrix a.csv; serve 1 2 3"));
        for (file, elements) in
            [("lib/server-1.shard", 30_000), ("q/server-1.query", 5001), ("r1", 15_000)]
        {
            assert_eq!(sandbox.read(file).len() / elements, width, "{file}");
        }
        let (relative, absolute) = errors(
            &numbers(&sandbox.ok("privmul decode --ticket t r? --report report").out),
            &exact,
        );
        assert!(
            relative < tolerance
                && absolute <= sandbox.json("report")["error_bound"].as_f64().unwrap()
        );
    }
}

#[test]
fn products_of_8_bit_integers_are_exact_in_half() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 60_000, 2, |_, col| [-128, 127][col]);
    sandbox.matrix("a.csv", 1, 60_000, |_, _| -128);
    sandbox
        .ok("privmul store b.csv -n 3 -k 1 --precision half -o lib; product --pick 1 --matrix a.csv")
        .prints("983040000,-975360000\n");
}

#[test]
fn layouts_that_cannot_work_are_refused_before_anything_is_written() {
    let sandbox = Sandbox::toy("-n 9 -k 2 --column-bands 2");
    for (flags, cause) in [
        ("-n 9 -k 4 --column-bands 3", "a divisor of K"),
        ("-n 9 -k 2 --prime 65537 --precision quarter", "cannot hold"),
        ("-n 9 -k 2 --prime fast --precision half", "cannot hold"),
        ("-n 9 -k 2 --prime 101,101", "must differ"),
        ("-n 9 -k 2 --prime 101,7", "7 is not"),
        ("-n 2 -k 2 --prime 101,103 --points 1,102", "modulo the prime 101"),
        ("--left-of lib", "without --column-bands"),
    ] {
        sandbox.fails(1, &format!("privmul store a.csv {flags} -o new")).says(cause);
        assert!(!sandbox.path("new").exists());
    }
    sandbox.fails(1, "ask --pick 2 --matrix a.csv --split 1x2").says("--split Lx1");
}

/// Files of all sizes and bytes in `files/`, stored as the records of `lib`.
pub fn records(store: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, len) in
        [("empty", 0), ("one.txt", 1), ("large.bin", 50_001), ("odd name.csv", 49_000)]
    {
        sandbox.write(
            &format!("files/{name}"),
            (0..len).map(|at| scattered(at, len) as u8).collect::<Vec<_>>(),
        );
    }
    sandbox.write("files/ones", [255; 777]);
    sandbox
        .ok(&format!("privmul store --bytes files {store} -o lib"))
        .says("every record is padded to the 50.0 kB of large.bin");
    sandbox
}

#[test]
fn records_come_back_whole_from_shards_little_larger_than_they() {
    for flags in ["", "--precision single", "--precision half"] {
        let sandbox = records(&format!("-n 5 -k 3 {flags}"));
        sandbox.ok("privmul audit lib; privmul restore lib/server-[245].shard -o out; cmp {out,lib}/library.json
                    rm out/library.json; diff -r files out; privmul inspect --json lib/server-1.shard | privmul pack | cmp - lib/server-1.shard");
        let ratio = sandbox.read("lib/server-1.shard").len() as f64 / (5.0 * 50_001.0 / 3.0);
        assert!(ratio < 1.1 || flags.contains("single"), "{ratio}");
    }
}
