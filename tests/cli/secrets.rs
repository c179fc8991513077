//! Secret libraries: the same results as public ones, and nothing readable without the key.

use std::collections::HashSet;

use serde_json::Value;

use crate::sandbox::{PRODUCT, Sandbox, scattered};
use crate::web::{Listening, flags_for};

/// The toy library, as `lib` with the key `key` and as `public`. There is also a key `other`.
fn toy(flags: &str) -> Sandbox {
    let sandbox = Sandbox::toy(flags);
    sandbox.ok(&format!(
        "mv lib public; privmul generate key -o key; privmul generate key -o other
        privmul store first.csv second.csv {flags} --key key -o lib"
    ));
    sandbox
}

/// Documents in `d.jsonl`, and questions about them in `questions`.
fn write_documents(sandbox: &Sandbox) {
    let mut lines = String::new();
    for row in 0..90 {
        let vector: Vec<i64> = (0..6).map(|col| scattered(row, col)).collect();
        let department = ["crimson", "turquoise"][row % 2];
        lines += &format!(
            "{{\"id\":\"dossier{row}\",\"department\":\"{department}\",\"text\":\"confidential {row}\",\"v\":{vector:?}}}\n"
        );
    }
    sandbox.write("d.jsonl", lines);
    sandbox.write(
        "questions",
        r#"1 2 3 4 5 6
        {"vector": [6, -5, 4, -3, 2, -1], "where": ["department=crimson"]}
        {"id": "dossier7"}
        {"id": "nobody"}"#,
    );
}

const INDEX: &str = "privmul index --documents d.jsonl --vector-field v --id-field id --filter-field department --model minimodel";

#[test]
fn products_and_fetches_are_those_of_a_public_library() {
    let sandbox = Sandbox::new();
    sandbox.matrix("integers.csv", 7, 5, scattered);
    sandbox.matrix("reals.csv", 7, 3, |row, col| scattered(row + 9, col) as f64 / 64.0);
    sandbox.matrix("short.csv", 7, 1, |row, _| row);
    sandbox.matrix("a.csv", 40, 7, |row, col| scattered(col, row) % 3);
    sandbox.ok("privmul generate key -o key; head -n 1 a.csv > row.csv");
    let stores = [
        "integers.csv -k 1",
        "integers.csv -k 2 --precision quarter",
        "reals.csv -k 2 --precision half",
        "reals.csv -k 2 --precision double",
        "integers.csv -k 2 --precision double --column-bands 2",
        "reals.csv -k 3 --prime fast",
        "integers.csv -k 2 --modular --prime 17,19",
    ];
    for store in stores {
        sandbox.ok(&format!(
            r#"privmul store short.csv {store} -n 12 -o public --force
            privmul store short.csv {store} -n 12 -o lib --force --key key
            same() {{
              privmul query --library public --ticket t -o - "$@" | privmul serve-compute public | privmul decode --ticket t > due
              privmul query --library lib --key key --ticket t -o - "$@" | privmul serve-compute lib | privmul decode --ticket t --key key > found
              test -s due; cmp due found
            }}
            for strategy in compact wide lean; do
              same --pick 2 --pick 1 --matrix row.csv --strategy $strategy --check
            done
            same --pick 2 --matrix a.csv
            same --pick 2 --matrix a.csv --strategy wide --split 2x1 --check
            same --pick 2 --fetch --check
            privmul restore public -o r1 --force; privmul restore lib --key key -o r2 --force
            diff -r -x library.json r1 r2"#
        ));
    }
}

#[test]
fn records_are_fetched_and_updated() {
    let sandbox = Sandbox::new();
    // Files that are named so look like an old index's pages.
    sandbox.write("files/1", "the first secret");
    sandbox.write("files/2", "the other secret");
    sandbox.write("longer", "a record that changes the shape of all the others");
    sandbox.ok("privmul generate key -o key
        privmul store --bytes files -n 3 -k 2 --key key -o lib
        grep -q ciphertext lib/library.json
        privmul update lib --key key --add longer --remove '#1' -o next");
    sandbox.ok("privmul run --library lib --key key --fetch --pick 1").prints("the first secret");
    sandbox
        .ok("privmul run --library next --key key --fetch --pick '#1'")
        .prints("the other secret");
}

#[test]
fn searches_lookups_and_updates_are_those_of_a_public_index() {
    let sandbox = Sandbox::new();
    write_documents(&sandbox);
    sandbox.write(
        "new.jsonl",
        r#"{"id":"nobody","department":"crimson","v":[100,200,300,400,500,600]}"#,
    );
    sandbox.ok("privmul generate key -o key");
    for flags in [
        "-n 3 -k 1",
        "-n 2 -k 1 --metric l2",
        "-n 4 -k 2 --precision half",
        "-n 3 -k 1 --precision double",
    ] {
        sandbox.ok(&format!(
            "{INDEX} {flags} -o public --force; {INDEX} {flags} -o lib --key key --force
            privmul update public --add new.jsonl --remove dossier7 -o public2 --force
            privmul update lib --key key --add new.jsonl --remove dossier7 -o lib2 --force
            for version in '' 2; do
              privmul search --library public$version --stream < questions > due
              privmul search --library lib$version --key key --stream < questions | cmp - due
              grep -q confidential due
            done
            privmul restore public2 -o r1 --force; privmul restore lib2 --key key -o r2 --force
            diff -r -x library.json r1 r2"
        ));
    }
}

#[test]
fn without_the_key_it_is_served_audited_and_repaired_and_shows_only_sizes() {
    let sandbox = Sandbox::new();
    write_documents(&sandbox);
    sandbox.ok(&format!(
        "privmul generate key -o key; {INDEX} -n 3 -k 1 --key key -o lib
        privmul audit lib
        privmul repair lib/server-2.shard --server 1 -o rebuilt; cmp rebuilt lib/server-1.shard
        (privmul inspect lib; privmul inspect --json lib/server-1.shard) > shown
        privmul inspect lib --key key | grep minimodel
        privmul inspect --json lib/server-1.shard --key key | grep turquoise"
    ));
    let servers = Listening::all(&sandbox, "lib", 3);
    let listing = servers[0].get("/v1/libraries").json();
    let id = listing["libraries"][0]["id"].as_str().unwrap();
    assert_eq!(
        servers[0].get(&format!("/v1/libraries/{id}")).json(),
        sandbox.json("lib/library.json")
    );
    let search = format!("privmul search {} --id dossier7", flags_for(&servers));
    assert!(sandbox.ok(&format!("{search} --key key")).out.contains("confidential 7"));
    sandbox.fails(
        1,
        "grep -raE 'minimodel|turquoise|dossier|confidential|department|cosine' lib shown .cache/privmul",
    );
}

#[test]
fn a_key_that_does_not_suit_is_refused_before_anything_is_sent() {
    let sandbox = toy("-n 3 -k 1");
    sandbox.ok("for i in 1 2 3; do echo \"$i touch sent\"; done > servers");
    let run = "privmul run --servers servers --pick 2 --matrix a.csv";
    sandbox
        .fails(1, &format!("{run} --library lib"))
        .says("lib/library.json: the library is secret")
        .says("--key");
    sandbox.fails(1, &format!("{run} --library lib --key other")).says("not that of this library");
    sandbox.fails(1, &format!("{run} --library public --key key")).says("not sealed");
    sandbox
        .fails(1, &format!("{run} --library lib --key a.csv"))
        .says("a.csv: it is not a privmul key");
    sandbox
        .fails(1, &format!("{run} --library lib --key missing"))
        .says("cannot read the key missing");

    // `pack` gives each a valid id, so that only the seal can tell.
    let changes: [fn(&mut Value); 5] = [
        |manifest| manifest["cols"] = 2.into(),
        |manifest| manifest["points"][0] = 9.into(),
        |manifest| manifest["digests"] = vec!["00".repeat(32); 3].into(),
        |manifest| manifest["sealed"]["matrices"] = 1.into(),
        |manifest| {
            let text = manifest["sealed"]["ciphertext"].as_str().unwrap();
            manifest["sealed"]["ciphertext"] = format!("AAAAAAAA{}", &text[8..]).into();
        },
    ];
    for change in changes {
        sandbox.forge("lib/library.json", "changed.json", change);
        sandbox.fails(1, &format!("{run} --library changed.json --key key")).says("was changed");
    }
    sandbox.forge("lib/library.json", "changed.json", |manifest| {
        manifest["numbers"] = "integer".into()
    });
    sandbox
        .fails(1, &format!("{run} --library changed.json --key key"))
        .says("more than its sizes");
    assert!(!sandbox.path("sent").exists());

    sandbox.fails(1, "privmul restore lib -o out").says("--key");
    sandbox.fails(1, "privmul update lib --remove 1 -o out").says("--key");
    sandbox.fails(1, "privmul update public --key key --remove 1 -o out").says("not sealed");
    sandbox.fails(1, "privmul store a.csv --left-of lib -o out").says("stored left factor");
    sandbox.ok("privmul store a.csv --left-of public -o left");
    let stored = "ask --key key --pick 1 --left-library left --left-pick 1";
    sandbox.fails(1, &format!("{stored} --strategy lookup")).says("stored left factor");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn decoding_needs_the_key_and_lies_are_caught_as_ever() {
    let sandbox = toy("-n 4 -k 1");
    sandbox.ok("ask --key key --pick second --matrix a.csv --check; serve 1 2 3 4");
    sandbox.fails(1, "privmul decode --ticket t r?").says("t: the library is secret");
    sandbox.fails(1, "privmul decode --ticket t r? --key other").says("not that of this library");
    sandbox.lie("r2");
    sandbox
        .ok("privmul decode --ticket t r? --key <(cat key)")
        .prints(PRODUCT)
        .says("server 2 lied");
    sandbox.fails(4, "privmul decode --ticket t r1 r2 r3 --key key");
}

#[test]
fn servers_cannot_put_a_public_library_in_its_place() {
    let sandbox = toy("-n 3 -k 1");
    let servers = Listening::all(&sandbox, "public", 3);
    let run = format!("privmul run {} --pick 2 --matrix a.csv --key key", flags_for(&servers));
    sandbox.fails(1, &run).says("not sealed");
    assert_eq!(servers[0].count("answered"), 0.0);
}

#[test]
fn a_keys_file_is_private_and_nothing_replaces_it() {
    let sandbox = toy("-n 3 -k 1");
    let key = sandbox.read("key");
    assert_ne!(key, sandbox.read("other"));
    sandbox.ok("umask 0; privmul generate key -o third; stat -c %a third").prints("600\n");
    sandbox.fails(1, "privmul generate key -o key").says("never replaces");
    sandbox.fails(1, "ln -s nowhere link; privmul generate key -o link");
    sandbox.fails(2, "privmul generate key");
    sandbox
        .fails(1, "privmul run --library public --pick 1 --matrix a.csv -o key")
        .says("is a key");
    sandbox.fails(1, "privmul serve-compute public --log key < /dev/null").says("is a key");
    assert_eq!(sandbox.read("key"), key);
    sandbox
        .fails(1, "printf '%300s' >> third; privmul run --library public --pick 1 --fetch -o third")
        .says("is a key");
    sandbox.fails(1, "privmul store --bytes a.csv key -n 2 -k 1 -o out").says("key: it is a key");
    for slip in ["$(cat key)", "$(cut -d: -f2 key)"] {
        let outcome =
            sandbox.fails(1, &format!("privmul inspect lib --key {slip}")).says("its file");
        assert!(!outcome.err.contains(&sandbox.text("key")[30..50]));
    }
    sandbox.ok("chmod 644 key; privmul inspect lib --key key").says("chmod 600 key");
}

/// The elements of each frame in a server's file.
fn elements(sandbox: &Sandbox, file: &str) -> Vec<Vec<u64>> {
    fn flatten(value: &Value, all: &mut Vec<u64>) {
        match value.as_array() {
            Some(items) => items.iter().for_each(|item| flatten(item, all)),
            None => all.push(value.as_u64().unwrap()),
        }
    }
    let mut frames = Vec::new();
    for line in sandbox.ok(&format!("privmul inspect --json {file}")).out.lines() {
        let mut all = Vec::new();
        flatten(&serde_json::from_str::<Value>(line).unwrap()["blocks"], &mut all);
        frames.push(all);
    }
    frames
}

/// What is stored here is mostly zeros, so a pad that was used twice would show as a repeated run.
#[test]
fn no_pad_is_used_twice() {
    let sandbox = Sandbox::new();
    sandbox.matrix("a.csv", 9, 8, |_, _| 0);
    sandbox.matrix("v.csv", 40, 30, |_, col| usize::from(col == 0));
    sandbox.ok("privmul generate key -o key; cp a.csv b.csv; seq 40 > ids
        for name in first second; do
          privmul store a.csv b.csv -n 3 -k 1 --precision double --key key -o limbs-$name
          privmul index v.csv --ids ids -n 3 -k 1 --key key -o index-$name
        done
        privmul update limbs-first --key key --replace b.csv -o limbs-next
        privmul update index-first --key key --remove 40 -o index-next");
    let mut seen = HashSet::new();
    for (kind, frames) in [("limbs", 1), ("index", 4)] {
        for version in ["first", "second", "next"] {
            let parts = elements(&sandbox, &format!("{kind}-{version}/server-1.shard"));
            assert_eq!(parts.len(), frames);
            for run in parts.iter().flat_map(|part| part.windows(5)) {
                assert!(seen.insert(run.to_vec()), "{kind}-{version} repeats {run:?}");
            }
        }
    }
}

#[test]
fn libraries_of_the_same_sizes_look_alike() {
    let sandbox = Sandbox::new();
    sandbox.matrix("a.csv", 30, 40, |_, _| 0);
    sandbox.matrix("b.csv", 2, 1, |_, _| 1);
    sandbox.matrix("reals.csv", 30, 40, |row, col| scattered(row, col) as f64 / 7.0);
    sandbox.write("labelled.csv", "feature,risk\nage,0.5\nintercept,2\n");
    sandbox.ok("privmul generate key -o key
        privmul store a.csv b.csv -n 3 -k 1 --key key -o one
        privmul store a-name-that-is-far-longer=labelled.csv reals.csv -n 3 -k 1 --key key -o two");

    let sizes_of = |library: &str| {
        let mut manifest = sandbox.json(&format!("{library}/library.json"));
        for random in ["/id", "/digests", "/sealed/salt", "/sealed/key_check", "/sealed/ciphertext"]
        {
            let value = manifest.pointer_mut(random).unwrap();
            *value = value.to_string().len().into();
        }
        (manifest, sandbox.read(&format!("{library}/server-2.shard")).len())
    };
    assert_eq!(sizes_of("one"), sizes_of("two"));
    for library in ["one", "two"] {
        let stored = elements(&sandbox, &format!("{library}/server-1.shard")).concat();
        let high = stored.iter().filter(|&&element| element > crate::sandbox::PRIME / 2).count();
        // Of 2,400, within eight standard deviations.
        assert!((1000..1400).contains(&high), "{high}");
    }
}

#[test]
fn documents_that_wait_to_be_indexed_stay_off_the_disk() {
    let sandbox = Sandbox::new();
    write_documents(&sandbox);
    // While it waits for its input, the files that it has open show where the documents would go.
    let open_files = |key: &str| {
        let script = format!(
            "rm -f pipe; mkfifo pipe; {} -n 3 -k 1 -o lib --force {key} &
            exec 3> pipe; readlink /proc/$!/fd/* || true; cat d.jsonl >&3; exec 3>&-; wait $!",
            INDEX.replace("d.jsonl", "pipe")
        );
        let has_no_name = |file: &&str| file.ends_with("(deleted)") && !file.starts_with("/memfd:");
        sandbox.ok(&script).out.lines().filter(has_no_name).count()
    };
    sandbox.ok("privmul generate key -o key");
    assert_eq!([open_files(""), open_files("--key key")], [2, 0]);
}

#[test]
fn a_manifest_of_megabytes_is_sealed_and_opened() {
    let sandbox = Sandbox::new();
    let label = |row: usize| format!("{}{row}", "x".repeat(400));
    let rows: String = (0..4000).map(|row| format!("{},{row}\n", label(row))).collect();
    sandbox.write("labelled.csv", format!("name,value\n{rows}"));
    sandbox.ok("privmul generate key -o key; privmul store labelled.csv -n 3 -k 1 --key key -o lib
        privmul run --library lib --key key --fetch --pick 1 | cmp - labelled.csv");
}
