//! An index of documents: its ids, its filters, and what a search gives of a document.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, numbers, scattered};
use crate::searching::{hits, list_servers};

pub const LAYOUTS: [(&str, usize); 3] = [("-n 2 -k 1", 2), ("-n 3 -k 1", 3), ("-n 5 -k 3", 5)];
pub const INDEX: &str = "privmul index --documents d.jsonl --vector-field v --id-field id \
                         --filter-field year --filter-field kind --filter-field open";

pub fn vector(number: usize) -> Vec<f64> {
    let entry =
        |col| (scattered(number % 15, col) * 2 + scattered(number + 100, col)) as f64 / 700.0;
    (0..16).map(entry).collect()
}

/// As it is stored. Every tenth has no year.
pub fn document(number: usize) -> Value {
    let kind = ["ant", "bee, or wasp", "cat"][number % 3];
    let mut document = json!({"id": format!("d{number}"), "kind": kind, "open": number.is_multiple_of(4), "text": "é".repeat(number % 40)});
    if !number.is_multiple_of(10) {
        document["year"] = (1995 + number % 31).into();
    }
    document
}

pub fn line(mut document: Value, vector: &[f64]) -> String {
    document["v"] = json!(vector);
    format!("{document}\n")
}

/// 500 documents in `d.jsonl` and `idx`, and three queries in `q.csv`.
pub fn with_documents(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("d.jsonl", (0..500).map(|at| line(document(at), &vector(at))).collect::<String>());
    sandbox.matrix("q.csv", 3, 16, |row, col| vector(row + 1000)[col]);
    sandbox.ok(&format!("{INDEX} {flags} -o idx"));
    sandbox
}

/// What each server was sent and answered, but for what is random.
pub fn view(sandbox: &Sandbox, servers: usize, search: &str) -> String {
    list_servers(sandbox, servers, |server, serve| format!("tee seen-{server} | {serve}"));
    let said = sandbox.ok(&format!("{search} --servers servers --wait-all")).err;
    let hidden = r#"s/"(id|token)":"[0-9a-f]*"//g"#;
    said + &sandbox
        .ok(&format!(
            "wc -c seen-*; cat seen-* | privmul inspect --json --no-values | sed -E '{hidden}'"
        ))
        .out
}

fn cosine(a: &[f64], b: &[f64]) -> f64 {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()
}

#[test]
fn every_id_gives_its_document_and_no_other_id_gives_any() {
    for (flags, _) in LAYOUTS {
        let sandbox = with_documents(flags);
        sandbox.write("ids", (0..600).map(|number| format!("d{number}\r\n")).collect::<String>());
        let found = hits(&sandbox.ok("privmul search --library idx --id-file ids"));
        assert_eq!(found.len(), 600);
        for (number, hits) in found.into_iter().enumerate() {
            let hit = json!({"row": number + 1, "id": format!("d{number}"), "document": document(number)});
            assert_eq!(hits, Vec::from_iter((number < 500).then_some(hit)), "{flags}");
        }
    }
}

#[test]
fn conditions_give_the_best_of_the_documents_that_meet_them() {
    fn year(document: &Value) -> Option<u64> {
        document["year"].as_u64()
    }
    type Meets = fn(&Value) -> bool;
    let cases: [(&str, Meets); 8] = [
        ("kind=cat", |document| document["kind"] == "cat"),
        ("'kind=bee, or wasp'", |document| document["kind"] == "bee, or wasp"),
        ("kind=ant,cat,dog --where open=true", |document| {
            document["kind"] != "bee, or wasp" && document["open"] == true
        }),
        ("'year>=2020'", |document| year(document) >= Some(2020)),
        ("'year<2000.5' --where 'year>1996'", |document| {
            matches!(year(document), Some(1997..=2000))
        }),
        ("'year!=2001,2002'", |document| !matches!(year(document), None | Some(2001 | 2002))),
        ("'year<=1995' --where 'kind>bee'", |document| {
            year(document) == Some(1995) && document["kind"] != "ant"
        }),
        ("year=1900", |_| false),
    ];
    for (flags, _) in LAYOUTS {
        let sandbox = with_documents(flags);
        let queries = numbers(&sandbox.text("q.csv"));
        for (condition, meets) in cases {
            let search = format!(
                "privmul search --library idx --matrix q.csv --probes all --top 12 --where {condition}"
            );
            for (query, hits) in queries.iter().zip(hits(&sandbox.ok(&search))) {
                let meeting = (0..500).filter(|&number| meets(&document(number)));
                let mut best: Vec<f64> =
                    meeting.map(|number| cosine(query, &vector(number))).collect();
                best.sort_by(|a, b| b.total_cmp(a));
                assert_eq!(hits.len(), best.len().min(12), "{flags} {condition}");
                for (hit, best) in hits.iter().zip(best) {
                    let number = hit["row"].as_u64().unwrap() as usize - 1;
                    assert_eq!(hit["document"], document(number));
                    assert!(meets(&hit["document"]), "{condition}: {hit}");
                    assert!(
                        (cosine(query, &vector(number)) - best).abs() < 0.01,
                        "{condition}: {hit}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_value_in_quotes_matches_only_itself() {
    let sandbox = Sandbox::new();
    let cities = ["Paris", "Paris, TX", "TX", " Rome", "\"Rome\"", "5\" nail"];
    let line_of = |(at, city)| line(json!({"id": city, "city": city}), &vector(at));
    sandbox.write("d.jsonl", cities.into_iter().enumerate().map(line_of).collect::<String>());
    sandbox.matrix("q.csv", 1, 16, |_, col| vector(9)[col]);
    sandbox.ok("privmul index --documents d.jsonl --vector-field v --id-field id \
                --filter-field city -n 3 -k 1 -o idx");
    let cases: [(&str, &[usize]); 7] = [
        ("city=Paris, TX", &[1, 2, 3]),
        (r#"city=5" nail"#, &[6]),
        (r#"city="Paris, TX""#, &[2]),
        (r#"city="Paris", " Rome""#, &[1, 4]),
        (r#"city="\"Rome\"""#, &[5]),
        (r#"city!="Paris, TX""#, &[1, 3, 4, 5, 6]),
        (r#"city<=" Rome""#, &[4]),
    ];
    for (condition, rows) in cases {
        let search = format!("privmul search --library idx --matrix q.csv --where '{condition}'");
        let hits = hits(&sandbox.ok(&search)).remove(0);
        let mut found: Vec<usize> =
            hits.iter().map(|hit| hit["row"].as_u64().unwrap() as usize).collect();
        found.sort_unstable();
        assert_eq!(found, rows, "{condition}");
    }

    let badly_quoted = [
        r#"city="Lima, OH",Oslo"#,
        r#"city!=Oslo, "Lima, OH""#,
        r#"city="Lima, OH"#,
        r#"city<"Lima"#,
        r#"city<"Lima","Oslo""#,
    ];
    for condition in badly_quoted {
        let search = format!("privmul search --library idx --matrix q.csv --where '{condition}'");
        let outcome = sandbox.fails(2, &search).says("JSON strings").prints("");
        assert!(!outcome.err.contains("Lima"), "{condition}");
    }
}

#[test]
fn every_lookup_looks_the_same_to_a_server_and_so_does_every_search_with_as_many_fields() {
    for (flags, servers) in LAYOUTS {
        let sandbox = with_documents(flags);
        let seen =
            |flags: &str| view(&sandbox, servers, &format!("privmul search --library idx {flags}"));
        let lookups = ["d0", "d499", "d39", "missing", "''", &"x".repeat(70_000)]
            .map(|id| seen(&format!("--id {id}")));
        assert_eq!(lookups[0].matches(r#""kind":"query""#).count(), 2 * servers);
        assert!(lookups.iter().all(|lookup| *lookup == lookups[0]), "{lookups:?}");

        let conditions =
            ["kind=cat", "year=1900", "kind=word", "'year>1' --where 'year<3000'", "open=false"];
        let searches = conditions
            .map(|condition| seen(&format!("--matrix q.csv --probes 2 --where {condition}")));
        assert!(searches.iter().all(|search| *search == searches[0]), "{searches:?}");
        sandbox.ok("privmul audit seen-* --library idx");
    }
}

#[test]
fn documents_without_vectors_are_a_key_value_store() {
    let sandbox = Sandbox::new();
    let store =
        "privmul index --documents $DATA/search/documents.jsonl --id-field id -n 2 -k 1 -o idx";
    sandbox.ok(store).says("4 ids").says("--vector-field");
    let found = sandbox.ok("privmul search --library idx --id 9007199254740993 --id 7 --id 007 --id 07 --id 9007199254740992");
    assert!(
        found.out.contains(r#""document":{"id":9007199254740993,"text":"amber""#),
        "{}",
        found.out
    );
    let rows: Vec<Value> = hits(&found)
        .iter()
        .map(|hits| hits.iter().map(|hit| hit["row"].clone()).collect())
        .collect();
    assert_eq!(json!(rows), json!([[1], [4], [3], [], []]));
    sandbox
        .fails(1, "privmul search --library idx --matrix $DATA/search/vectors.csv")
        .says("only ids");
    sandbox.ok("privmul audit idx; privmul plan --library idx --search");
}

#[test]
fn a_long_document_is_cut_unless_more_is_asked_for() {
    let sandbox = with_documents("-n 3 -k 1");
    let long = json!({"id": "long", "text": "0123456789".repeat(30_000)});
    sandbox.write("d.jsonl", sandbox.text("d.jsonl") + &line(long.clone(), &vector(600)));
    sandbox.ok(&format!("{INDEX} -n 3 -k 1 -o idx --force")).says("--max-bytes");
    let look_up = |flags: &str| {
        hits(&sandbox.ok(&format!("privmul search --library idx {flags}"))).remove(0).remove(0)
    };

    let cut = look_up("--id long");
    assert!(
        cut["truncated"] == true && long.to_string().starts_with(cut["record"].as_str().unwrap())
    );
    assert_eq!(
        look_up("--id long --max-bytes 1M"),
        json!({"row": 501, "id": "long", "document": long})
    );
    assert_eq!(look_up("--id d39"), json!({"row": 40, "id": "d39", "document": document(39)}));
    assert_eq!(
        look_up("--id d39 --max-bytes 0"),
        json!({"row": 40, "id": "d39", "record": "", "truncated": true})
    );

    sandbox
        .ok("privmul index --records d.jsonl --ids <(seq 501) -n 3 -k 1 -o idx --force")
        .says("--max-bytes");
    assert!(look_up("--id 501")["record"].as_str().unwrap().len() > 300_000);
}

#[test]
fn a_stream_takes_objects_and_may_go_on_after_bad_lines() {
    let sandbox = with_documents("-n 3 -k 1");
    let v = json!(vector(7));
    let good = [
        json!({"id": "d7"}),
        json!({"vector": v}),
        json!({"vector": v, "where": ["kind=cat", "year>2000"]}),
    ];
    let bad = [
        (json!({"vector": v, "wher": ["kind=cat"]}).to_string(), "another key"),
        (json!({"vector": v, "where": ["colour=red"]}).to_string(), "no filter"),
        (json!({"vector": v, "where": ["kind"]}).to_string(), "a condition is"),
        (json!({"vector": [1, 2]}).to_string(), "2 numbers"),
        (json!({"vector": v, "id": "d7"}).to_string(), "more than an id"),
        ("{\"id\":".to_owned(), "not a JSON object"),
        ("1,".repeat(600_000), "longer than the limit"),
    ];
    let lines = bad.iter().map(|(line, _)| line.clone()).chain(good.iter().map(Value::to_string));
    sandbox.write("lines", lines.map(|line| line + "\n").collect::<String>());
    let search = "privmul search --library idx --stream --top 1 < lines";
    sandbox.fails(1, search).says("line 1").prints("");

    let outcome = sandbox.fails(1, &format!("{search} --keep-going")).says("7 bad lines");
    for (line, (_, cause)) in outcome.out.lines().zip(&bad) {
        let line: Value = serde_json::from_str(line).unwrap();
        assert!(
            line["hits"] == json!([]) && line["error"].as_str().unwrap().contains(cause),
            "{line}"
        );
    }
    let found = hits(&outcome).split_off(bad.len());
    assert_eq!(
        json!([found[0][0]["id"], found[1][0]["id"], found[2][0]["document"]["kind"]]),
        json!(["d7", "d7", "cat"])
    );
}

#[test]
fn a_zero_query_has_no_cosine_and_no_cosine_is_above_one() {
    let sandbox = Sandbox::new();
    sandbox.ok("privmul index $DATA/search/vectors.csv -n 3 -k 1 -o idx");
    let outcome = sandbox
        .fails(1, "privmul search --library idx --stream --keep-going < $DATA/search/queries.txt");
    assert_eq!(hits(&outcome).iter().map(Vec::len).collect::<Vec<_>>(), [4, 4, 0, 0, 4]);
    for hits in hits(&sandbox.ok("privmul search --library idx --matrix $DATA/search/vectors.csv"))
    {
        assert!((0.99..=1.0).contains(&hits[0]["score"].as_f64().unwrap()));
    }
}

#[test]
fn l2_gives_distances_and_the_least_first() {
    let sandbox = Sandbox::new();
    sandbox.write("v.csv", "103,104\n100,101\n90,100\n");
    let found = hits(&sandbox.ok("privmul index v.csv --metric l2 -n 2 -k 1 -o idx; echo 100 100 | privmul search --library idx --stream"));
    for (hit, (row, distance)) in found[0].iter().zip([(2, 1.0), (1, 5.0), (3, 10.0)]) {
        assert!(
            hit["row"] == row && (hit["score"].as_f64().unwrap() - distance).abs() < 0.1,
            "{hit}"
        );
    }
}

#[test]
fn what_may_surprise_in_a_searchs_flags_is_said() {
    let sandbox = with_documents("-n 3 -k 1");
    let search = "privmul search --library idx --matrix q.csv --report report";
    sandbox.ok(&format!("{search} --top 100 --probes 1")).says("more --probes");
    sandbox.ok(&format!("{search} --stragglers 1")).says("a fourth server");
    sandbox.ok(&format!("{search} --where 'year=>2000'")).says("another type");
    sandbox.ok(&format!("{search} --where 'year>2,000'")).says("another type");
    sandbox.write("line", json!({"vector": vector(1), "where": ["year=>2000"]}).to_string());
    sandbox.ok("privmul search --library idx --stream < line").says("line 1 compares \"year\"");
    sandbox.fails(1, &format!("{search} --where colour=red")).says("only for year, kind");
    assert!(!sandbox.fails(2, &format!("{search} --where secret")).err.contains("secret"));

    let bytes = |flags: &str| {
        sandbox.ok(&format!("{search} {flags}"));
        let report = sandbox.json("report");
        report["bytes_sent"].as_u64().unwrap() + report["bytes_received"].as_u64().unwrap()
    };
    assert!(bytes("--no-check") <= bytes(""));
}

#[test]
fn the_log_has_the_indexs_id_and_the_part() {
    let sandbox = with_documents("-n 3 -k 1");
    list_servers(&sandbox, 3, |server, serve| format!("{serve} --log log-{server}"));
    sandbox.ok("(head -n 1 q.csv; echo '{\"id\": 1}') | privmul search --library idx --stream --servers servers");
    let id = sandbox.json("idx/library.json")["id"].clone();
    let logged: Vec<Value> =
        sandbox.text("log-1").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(logged.iter().all(|line| line["library"] == id));
    assert!(logged.iter().map(|line| &line["part"]).eq([
        "clusters",
        "addresses",
        "records",
        "keys",
        "records"
    ]));
}
