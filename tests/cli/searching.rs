//! `index` and `search`.

use serde_json::{Value, json};

use crate::sandbox::{Outcome, ROOT, Sandbox, numbers, scattered};

/// 400 vectors around 20 directions, their records, and three queries.
pub fn indexed(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let near = |centre: usize, own: usize, col: usize| {
        (scattered(centre % 20, col) * 2 + scattered(own + 100, col)) as f64 / 700.0
    };
    sandbox.matrix("v.csv", 400, 24, |row, col| near(row, row, col));
    sandbox.matrix("q.csv", 3, 24, |row, col| near(row, row + 1000, col));
    sandbox.write(
        "r.txt",
        (1..=400).map(|row| format!("record {row}{}\n", "!".repeat(row % 50))).collect::<String>(),
    );
    sandbox.ok(&format!("privmul index v.csv --records r.txt {flags} -o idx"));
    sandbox
}

pub fn hits(outcome: &Outcome) -> Vec<Vec<Value>> {
    let of_line = |(line, number): (&str, usize)| {
        let line: Value = serde_json::from_str(line).unwrap();
        assert_eq!(line["query"], number);
        line["hits"].as_array().unwrap().clone()
    };
    outcome.out.lines().zip(1..).map(of_line).collect()
}

/// `wrap` gives each server's line from its usual command.
pub fn list_servers(sandbox: &Sandbox, count: usize, wrap: impl Fn(usize, String) -> String) {
    let line = |server| {
        format!(
            "{server} {}\n",
            wrap(server, format!("privmul serve-compute idx/server-{server}.shard"))
        )
    };
    sandbox.write("servers", (1..=count).map(line).collect::<String>());
}

const SEARCH: &str = "privmul search --library idx --matrix q.csv";

#[test]
fn the_best_rows_come_with_their_scores_and_records_on_every_layout() {
    let layouts = [
        ("-n 2 -k 1", 0.012),
        ("-n 3 -k 1 --metric dot", 0.012),
        ("-n 6 -k 4", 0.012),
        ("-n 6 -k 2 --precision half", 1e-4),
        ("-n 3 -k 1 --precision single", 1e-6),
        ("-n 4 -k 2 --precision double --metric dot", 1e-8),
    ];
    for (flags, tolerance) in layouts {
        let sandbox = indexed(flags);
        let is_dot = flags.contains("dot");
        let [vectors, queries] = ["v.csv", "q.csv"].map(|name| numbers(&sandbox.text(name)));
        let records = sandbox.text("r.txt");
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        for probes in ["all", "8"] {
            let found = hits(&sandbox.ok(&format!("{SEARCH} --top 5 --probes {probes}")));
            assert_eq!(found.iter().map(Vec::len).collect::<Vec<_>>(), [5; 3]);
            for (query, hits) in queries.iter().zip(found) {
                let score = |vector: &Vec<f64>| {
                    dot(query, vector)
                        / if is_dot {
                            1.0
                        } else {
                            (dot(query, query) * dot(vector, vector)).sqrt()
                        }
                };
                let mut sorted: Vec<_> = vectors.iter().map(score).collect();
                sorted.sort_by(|a, b| b.total_cmp(a));
                for (hit, best) in hits.iter().zip(&sorted) {
                    let row = hit["row"].as_u64().unwrap() as usize;
                    let found = hit["score"].as_f64().unwrap();
                    assert!(
                        (found - score(&vectors[row - 1])).abs() < tolerance * sorted[0],
                        "{flags}: {hit}"
                    );
                    assert!(
                        found
                            > if probes == "all" {
                                best - tolerance * sorted[0]
                            } else {
                                sorted[19]
                            },
                        "{flags}: {hit}"
                    );
                    assert_eq!(hit["record"], records.lines().nth(row - 1).unwrap());
                }
            }
        }
    }
}

#[test]
fn every_search_looks_the_same_to_a_server() {
    for (flags, servers) in [("-n 2 -k 1", 2), ("-n 3 -k 1", 3), ("-n 6 -k 4", 6)] {
        let sandbox = indexed(flags);
        list_servers(&sandbox, servers, |server, serve| format!("tee seen-{server} | {serve}"));
        sandbox.matrix("zeros.csv", 3, 24, |_, _| 0);
        sandbox.matrix("same.csv", 3, 24, |_, col| if col == 0 { 1e300 } else { 1e-300 });
        let views = ["q", "zeros", "same"].map(|name| {
            // One probe finds fewer than thirty hits.
            sandbox.ok(&format!("privmul search --library idx --matrix {name}.csv --servers servers --top 30 --probes 1"));
            let hidden = r#"s/"(id|token)":"[0-9a-f]*"//g"#;
            sandbox.ok(&format!("wc -c seen-*; cat seen-* | privmul inspect --json --no-values | sed -E '{hidden}'")).out
        });
        assert_eq!(views[0].matches(r#""kind":"query""#).count(), 3 * servers);
        assert!(views.iter().all(|view| *view == views[0]), "{views:?}");
        sandbox.ok("privmul audit seen-* --library idx");
    }
}

#[test]
fn every_round_takes_the_higher_level() {
    let sandbox = indexed("-n 5 -k 1");
    list_servers(&sandbox, 5, |server, serve| format!("tee seen-{server} | {serve}"));
    sandbox.ok(&format!("{SEARCH} --servers servers --secrecy 2")).says("any 2 servers");
    let seen = sandbox.ok("privmul inspect --json --no-values seen-1").out;
    assert_eq!(seen.matches(r#""secrecy":2,"privacy":2"#).count(), 3, "{seen}");
}

#[test]
fn odd_vectors_and_records_work() {
    let sandbox = Sandbox::new();
    sandbox.write("v.csv", "0,0\n1,0\n1,0\n-1,-2\n3,4\n");
    let long = "x".repeat(100_000);
    sandbox.write(
        "r.txt",
        [b"\xef\xbb\xbfzero\r\n\n\xff\xfe\n", long.as_bytes(), b"\n\"last\""].concat(),
    );
    sandbox.write("q.csv", "1,0\n");
    let found = hits(
        &sandbox
            .ok(&format!("privmul index v.csv --records r.txt -n 3 -k 1 -o idx; {SEARCH} --top 9")),
    )
    .remove(0);
    let column = |key: &str| found.iter().map(|hit| hit[key].clone()).collect::<Value>();
    assert_eq!(column("row"), json!([2, 3, 5, 1, 4]));
    assert_eq!(column("record"), json!(["", "\u{fffd}\u{fffd}", "\"last\"", "zero", long]));
    assert_eq!(column("record_hex"), json!([null, "fffe", null, null, null]));

    for (rows, entry) in [(1, 5), (3, 0), (900, 1)] {
        sandbox.matrix("v.csv", rows, 2, |_, _| entry);
        let found = hits(&sandbox.ok(&format!(
            "privmul index v.csv --no-header -n 3 -k 1 -o idx --force; {SEARCH} --top 1000"
        )))
        .remove(0);
        assert!(
            found.iter().map(|hit| hit["row"].as_u64().unwrap()).eq(1..=rows as u64)
                && found[0].get("record").is_none()
        );
        let sizes = sandbox.json("idx/library.json")["cols"].as_u64().unwrap();
        assert!(sizes <= 33, "{sizes}");
    }
}

#[test]
fn the_same_vectors_give_the_same_bytes_from_any_format_on_any_threads() {
    let sandbox = Sandbox::new();
    let entry = |row, col| (scattered(row, col) + 500) as u8;
    sandbox.matrix("v.csv", 700, 6, entry);
    let row = |row| (0..6).map(move |col| entry(row, col));
    sandbox.write(
        "v.bvecs",
        (0..700).flat_map(|at| 6_u32.to_le_bytes().into_iter().chain(row(at))).collect::<Vec<_>>(),
    );
    let reals = |at| row(at).flat_map(|entry| f32::from(entry).to_le_bytes());
    sandbox.write(
        "v.fvecs",
        (0..700)
            .flat_map(|at| 6_u32.to_le_bytes().into_iter().chain(reals(at)))
            .collect::<Vec<_>>(),
    );
    sandbox.ok("privmul store v.csv -n 1 -k 1 -o lib; privmul restore lib --format npy -o .
        privmul --threads 1 index v.csv -n 3 -k 1 -o idx
        for file in v.{bvecs,fvecs,npy}; do privmul --threads 3 index $file -n 3 -k 1 -o again --force; diff -r idx again; done");
}

#[test]
fn queries_meet_the_vectors_by_name() {
    let sandbox = Sandbox::new();
    sandbox.write("v.csv", "warm,wet\n1,0\n0,1\n");
    sandbox.write("q.csv", "wet,warm\n1,0\n");
    assert_eq!(
        hits(&sandbox.ok(&format!("privmul index v.csv -n 3 -k 1 -o idx; {SEARCH}")))[0][0]["row"],
        2
    );
}

#[test]
fn bad_input_is_refused_and_leaves_nothing() {
    let sandbox = indexed("-n 3 -k 1");
    sandbox
        .fails(
            1,
            "sed 1d r.txt > short.txt; privmul index v.csv --records short.txt -n 3 -k 1 -o new",
        )
        .says("short.txt and v.csv: there are 399 records for 400 vectors");
    sandbox.write(
        "nan.fvecs",
        [1_u32.to_le_bytes(), 1_f32.to_le_bytes(), 1_u32.to_le_bytes(), f32::NAN.to_le_bytes()]
            .concat(),
    );
    sandbox.fails(1, "privmul index nan.fvecs -n 3 -k 1 -o new").says("nan.fvecs: row 2, column 1");
    sandbox
        .fails(1, "echo 1,2 > w.csv; privmul search --library idx --matrix w.csv -o new")
        .says("w.csv");
    sandbox
        .fails(1, "(head -1 q.csv; echo 1 x) | privmul search --library idx --stream -o new")
        .says("line 2: item 2");
    for (gap, item) in [("s/,/,,/", 2), ("s/,/; ;/", 2), ("s/^/[,/", 1)] {
        sandbox
            .fails(1, &format!("sed '{gap}' q.csv | privmul search --library idx --stream -o new"))
            .says(&format!("line 1: item {item} "));
    }
    sandbox
        .fails(
            1,
            "privmul store w.csv -n 3 -k 1 -o lib; privmul search --library lib --matrix q.csv",
        )
        .says("no search index");
    sandbox.fails(1, "privmul update idx --remove 1 -o new").says("has no ids");
    sandbox.fails(1, &format!("{SEARCH} --collude 3 -o new")).says("what would fit");
    assert!(!sandbox.path("new").exists());
    sandbox.ok("privmul index v.csv -n 3 -k 2 -o few").says("no search can run on it");
}

#[test]
fn a_stream_is_answered_line_by_line_over_connections_that_stay_open() {
    let sandbox = indexed("-n 3 -k 1");
    // Server 3's connection runs out after each search.
    list_servers(&sandbox, 3, |server, serve| match server {
        3 => format!("echo $$ > pid; exec {serve}"),
        _ => format!("echo >> starts; {serve}"),
    });
    sandbox.ok(&format!(r#"
        coproc privmul search --library idx --servers servers --stream --report report --timeout 60
        exec 5>&${{COPROC[1]}} 6<&${{COPROC[0]}} {{COPROC[1]}}>&-; searching=$COPROC_PID
        for line in $(cat q.csv); do echo "[$line]" >&5; read -r answer <&6; echo "$answer"; kill $(cat pid); done > streamed
        exec 5>&-; wait $searching
        {SEARCH} | cmp - streamed"#));
    let report = sandbox.json("report");
    assert_eq!(
        (sandbox.text("starts").len(), &report["passes"], &report["hidden_check"]),
        (2, &json!(9), &json!(true))
    );
    assert_eq!(report["servers"][0]["starts"], 1);
    assert!(report["servers"][2]["starts"].as_u64() > Some(1));
}

#[test]
fn many_queries_share_passes_and_the_report_counts_every_byte() {
    let sandbox = indexed("-n 2 -k 1");
    list_servers(&sandbox, 2, |server, serve| {
        format!("tee up-{server} | {serve} | tee down-{server}")
    });
    sandbox.ok(&format!("{SEARCH} --servers servers --report report"));
    let report = sandbox.json("report");
    let size = |way: &str| {
        [1, 2].map(|server| sandbox.read(&format!("{way}-{server}")).len()).iter().sum::<usize>()
    };
    assert_eq!(
        json!([
            report["queries"],
            report["passes"],
            report["bytes_sent"],
            report["bytes_received"]
        ]),
        json!([3, 3, size("up"), size("down")])
    );
}

#[test]
fn dead_hung_and_lying_servers_are_survived_or_refused() {
    let sandbox = indexed("-n 6 -k 1");
    let expected = sandbox.ok(SEARCH).out;
    // Server 1 has sound checksums over a wrong shard of the records, the addresses or the clusters.
    for part in [0, 1, 2] {
        let mut parts: Vec<Value> = sandbox
            .ok("privmul inspect --json idx/server-1.shard")
            .out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        let element = &mut parts[part]["blocks"][0][0][0];
        *element = ((element.as_u64().unwrap() + 1) % 256).into();
        sandbox
            .write("forged.json", parts.iter().map(|part| format!("{part}\n")).collect::<String>());
        sandbox.ok("privmul pack forged.json -o forged");
        let line = |server, serve| match server {
            1 => "privmul serve-compute forged".to_owned(),
            2 => "exit 7".to_owned(),
            3 => "sleep 100".to_owned(),
            _ => serve,
        };
        list_servers(&sandbox, 6, line);
        sandbox
            .ok(&format!("{SEARCH} --servers servers --liars 1 --stragglers 2 --timeout 2"))
            .prints(&expected)
            .says("server 2: failed");
        if part == 2 {
            sandbox
                .fails(
                    4,
                    &format!(
                        "sed -i '2,3d; 6d' servers; {SEARCH} --strategy compact --servers servers --report report"
                    ),
                )
                .prints("");
            assert!(sandbox.json("report")["error"].as_str().unwrap().contains("lied"));
        }
    }
    sandbox.ok("privmul index v.csv -n 6 -k 1 -o other");
    list_servers(&sandbox, 6, |_, serve| serve.replace("idx", "other"));
    sandbox.fails(3, &format!("{SEARCH} --servers servers")).says("the manifest is out of date");
    list_servers(&sandbox, 6, |server, _| {
        format!("privmul serve-compute idx/server-{}.shard", server % 6 + 1)
    });
    sandbox.fails(3, &format!("{SEARCH} --servers servers")).says("its own server's shard");
}

#[test]
fn an_index_is_audited_repaired_and_restored_in_all_its_parts() {
    let sandbox = indexed("-n 6 -k 4");
    sandbox.ok(
        "privmul audit idx; privmul -q audit idx/server-2.shard --library idx; cp -r idx whole",
    );
    sandbox.flip("idx/server-2.shard", 300);
    sandbox.ok("privmul inspect --json whole/server-3.shard | sed 1d | privmul pack > idx/server-3.shard; rm idx/library.json");
    for server in [2, 3] {
        sandbox.fails(4, &format!("privmul audit idx/server-{server}.shard --library whole"));
        sandbox.ok(&format!("privmul repair idx --server {server} -o idx/server-{server}.shard"));
    }
    sandbox
        .ok("privmul restore idx -o out; mv out/library.json idx; diff -r idx whole")
        .says("without the records");
}

#[test]
fn wide_vectors_whose_entries_have_one_size_are_scored_without_bias() {
    let sandbox = Sandbox::new();
    for width in [768, 1536, 4096] {
        let sign = |col| if scattered(0, col) < 0 { -1.0 } else { 1.0 };
        let noise = |row, col| (row * scattered(1, col).rem_euclid(101) - row * 50) as f64 / 80.0;
        sandbox.matrix("v.csv", 2, width, |row, col| sign(col) + noise(row as i64, col));
        let vectors = numbers(&sandbox.text("v.csv"));
        let dot = |a: usize, b: usize| {
            vectors[a].iter().zip(&vectors[b]).map(|(a, b)| a * b).sum::<f64>()
        };
        let search = "privmul index v.csv -n 2 -k 1 -o idx --force; privmul search --library idx --matrix v.csv";
        for (query, hits) in hits(&sandbox.ok(search)).iter().enumerate() {
            assert_eq!(hits[0]["row"], query + 1, "{width}");
            let cosine = dot(0, 1) / (dot(0, 0) * dot(1, 1)).sqrt();
            for (hit, exact) in hits.iter().zip([1.0, cosine]) {
                assert!(
                    (hit["score"].as_f64().unwrap() - exact).abs() < 0.015,
                    "{width}: {hit} for {exact}"
                );
            }
        }
    }
}

#[test]
fn huge_dot_products_keep_their_values_and_their_order() {
    let sandbox = Sandbox::new();
    for (size, scores) in
        [("1", [2e300, 1e300]), ("1e-200", [2e100, 1e100]), ("1e200", [f64::MAX; 2])]
    {
        let found = hits(&sandbox.ok(&format!(
            "printf '{size},0\\n0,{size}\\n' | privmul index - -n 2 -k 1 --metric dot --precision double -o idx --force
             echo 1e300 2e300 | privmul search --library idx --stream"
        )));
        for ((hit, row), score) in found[0].iter().zip([2, 1]).zip(scores) {
            assert_eq!(hit["row"], row);
            assert!((hit["score"].as_f64().unwrap() / score - 1.0).abs() < 1e-8, "{hit}");
        }
    }
}

#[test]
fn what_an_index_drops_and_a_search_cannot_use_is_said() {
    let sandbox = Sandbox::new();
    sandbox.write("v.csv", "word,x,y\neast,1,0\neast,0,1\n");
    sandbox.ok("privmul index v.csv -n 3 -k 1 -o idx").says("--records");
    sandbox.matrix("wide.csv", 2, 4097, scattered);
    sandbox.ok("privmul index wide.csv -n 2 -k 1 -o wide").says("--precision half");
    sandbox
        .fails(2, "privmul search --library idx --matrix v.csv --strategy lookup")
        .says("compact, wide, lean, auto");
}

#[test]
fn a_record_puts_no_control_code_on_a_terminal() {
    let sandbox = Sandbox::new();
    let record = "é\u{1b}[2J\u{9b}2J\u{7f}";
    sandbox.write("q.csv", "1,0\n");
    sandbox.write("r.txt", record);
    let found =
        sandbox.ok(&format!("privmul index q.csv --records r.txt -n 3 -k 1 -o idx; {SEARCH}"));
    assert!(!found.out.trim_end().contains(char::is_control), "{:?}", found.out);
    assert_eq!(hits(&found)[0][0]["record"], record);
}

#[test]
fn the_masks_never_share_a_stream_with_an_input() {
    let sandbox = indexed("-n 3 -k 1");
    for input in ["--stream", "--matrix -", "--matrix /dev/stdin"] {
        let search = format!("privmul search --library idx {input} --random-source /dev/stdin");
        sandbox.fails(1, &format!("{search} < <(cat q.csv)")).says("its own stream").prints("");
    }
    let query = "privmul query --library idx --pick 1 --matrix - --random-source - --ticket t -o q";
    sandbox.fails(1, &format!("{query} < <(cat q.csv)")).says("its own stream");
}

#[test]
fn a_streams_line_has_a_limit() {
    let sandbox = indexed("-n 3 -k 1");
    sandbox.write("long", "1,".repeat(600_000));
    sandbox.fails(1, "privmul search --library idx --stream < long").says("limit of 1048576 bytes");
}

#[test]
fn a_stray_file_among_the_shards_costs_no_connection() {
    let sandbox = indexed("-n 3 -k 1");
    sandbox
        .ok("for i in 1 2 3; do mkdir $i; cp idx/server-$i.shard $i; echo junk > $i/x.shard; done");
    list_servers(&sandbox, 3, |server, _| format!("privmul serve-compute {server}"));
    sandbox.ok("privmul search --library idx --servers servers --stream --report report < q.csv");
    for server in sandbox.json("report")["servers"].as_array().unwrap() {
        assert_eq!(server["starts"], 1, "{server}");
    }
}

/// Sends a stream one query, does `between`, and sends another. Both must be answered.
fn two_queries(sandbox: &Sandbox, flags: &str, between: &str) -> Outcome {
    sandbox.sh(&format!(
        "{{ head -n 1 q.csv; until [ -s hits ]; do sleep 0.02; done; {between}; tail -n 1 q.csv; }} |
         timeout 100 privmul search --library idx --servers servers --stream --report report {flags} > hits"
    ))
}

#[test]
fn a_command_that_answers_only_at_the_end_of_its_input_is_started_again() {
    let sandbox = indexed("-n 3 -k 1");
    let buffered = |command: String| format!("cat > held; {command} < held");
    list_servers(
        &sandbox,
        3,
        |server, command| if server == 2 { buffered(command) } else { command },
    );
    assert_eq!(two_queries(&sandbox, "", ":").status, 0);
    assert_eq!(sandbox.text("hits").lines().count(), 2);
    assert!(sandbox.json("report")["servers"][1]["starts"].as_u64() >= Some(2));
}

#[test]
fn a_shard_that_becomes_another_servers_is_an_error_and_no_hang() {
    let sandbox = indexed("-n 3 -k 1");
    sandbox.ok("mkdir srv; cp idx/server-2.shard srv/it.shard");
    list_servers(&sandbox, 3, |_, command| command.replace("idx/server-2.shard", "srv"));
    let outcome = two_queries(&sandbox, "", "cp idx/server-3.shard new; mv new srv/it.shard");
    assert_eq!(outcome.says("server 2: failed").says("is not theirs").status, 3);
}

#[test]
fn clients_that_wait_for_one_server_give_up_their_places_on_the_others() {
    let sandbox = indexed("-n 3 -k 1");
    let limited =
        |server, command| format!("{ROOT}/examples/at-most.sh 1 locks-{server} {command}");
    // Each client is first at one server, and late at the others.
    for client in 1..=3 {
        list_servers(&sandbox, 3, |server, command| {
            format!(
                "sleep {}; {}",
                if server == client { 0.0 } else { 0.3 },
                limited(server, command)
            )
        });
        sandbox.ok(&format!("mv servers servers-{client}"));
    }
    sandbox.ok(&format!(
        "for i in 1 2 3; do {SEARCH} --servers servers-$i > hits-$i & pids[i]=$!; done
         for pid in ${{pids[@]}}; do wait $pid; done; {SEARCH} | cmp - hits-3"
    ));
    let broken =
        "mkdir bin; printf '#!/bin/sh\\nexit 65' > bin/flock; chmod +x bin/flock; PATH=bin:$PATH";
    sandbox.fails(65, &format!("{broken} {}", limited(1, "true".into()))).says("cannot lock");
}
