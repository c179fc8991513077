//! `update` for an index.

use serde_json::{Value, json};

use crate::lookups_and_filters::{LAYOUTS, document, line, vector, with_documents};
use crate::sandbox::{Sandbox, scattered};
use crate::searching::hits;

fn ask(sandbox: &Sandbox, index: &str, questions: &[Value]) -> Vec<Vec<Value>> {
    sandbox.write(
        "questions",
        questions.iter().map(|question| format!("{question}\n")).collect::<String>(),
    );
    hits(
        &sandbox.ok(&format!(
            "privmul search --library {index} --stream --probes all --top 3 < questions"
        )),
    )
}

#[test]
fn documents_are_added_replaced_and_removed_from_any_k_shards() {
    for (flags, servers) in LAYOUTS {
        let sandbox = with_documents(flags);
        let kept = [json!({"vector": vector(100)}), json!({"id": "d100"})];
        let before = ask(&sandbox, "idx", &kept);
        let changed = json!({"id": "d5", "kind": "aardvark", "year": 1066});
        sandbox.write("changed.jsonl", line(changed.clone(), &vector(2000)));
        sandbox.write(
            "new.jsonl",
            (500..530).map(|at| line(document(at), &vector(at))).collect::<String>(),
        );
        sandbox.ok(&format!(
            "rm d.jsonl idx/server-1.shard; gzip new.jsonl
             privmul update idx -o next --add new.jsonl.gz --replace changed.jsonl --remove d7 d499 -n {}
             privmul audit next",
            servers + 1
        ));

        let after = ask(&sandbox, "next", &kept);
        assert_eq!((&after[0][0]["id"], &after[1]), (&before[0][0]["id"], &before[1]));
        let score = |hits: &[Value]| hits[0]["score"].as_f64().unwrap();
        assert!((score(&after[0]) - score(&before[0])).abs() < 1e-4);
        let found = ask(
            &sandbox,
            "next",
            &[
                json!({"id": "d7"}),
                json!({"vector": vector(7)}),
                json!({"vector": vector(2000)}),
                json!({"vector": vector(1), "where": ["year<1900", "kind<ant"]}),
                json!({"vector": vector(529)}),
            ],
        );
        assert!(found[0].is_empty() && found[1].iter().all(|hit| hit["id"] != "d7"));
        assert_eq!(json!([found[2][0]["row"], found[2][0]["document"]]), json!([6, changed]));
        assert_eq!(json!([found[3].len(), found[3][0]["id"]]), json!([1, "d5"]));
        assert_eq!(
            json!([found[4][0]["row"], found[4][0]["document"]]),
            json!([530, document(529)])
        );
    }
}

#[test]
fn a_removed_rows_number_is_never_used_again() {
    let sandbox = with_documents("-n 3 -k 1");
    sandbox.ok("tail -n 1 d.jsonl > last.jsonl
                privmul update idx -o less --remove d499; privmul update less -o more --add last.jsonl");
    assert_eq!(ask(&sandbox, "more", &[json!({"id": "d499"})])[0][0]["row"], 501);
}

#[test]
fn much_change_brings_the_advice_to_index_afresh() {
    let sandbox = with_documents("-n 3 -k 1");
    sandbox.write(
        "new.jsonl",
        (500..900).map(|at| line(document(at), &vector(at))).collect::<String>(),
    );
    sandbox.ok("privmul update idx -o much --add new.jsonl").says("afresh");
    assert!(!sandbox.ok("privmul update idx -o little --remove d1").err.contains("afresh"));
}

#[test]
fn a_change_that_does_not_suit_the_index_is_refused_with_its_line() {
    let sandbox = with_documents("-n 3 -k 1");
    let new = line(document(500), &vector(500));
    let cases = [
        ("--add", line(document(3), &vector(3)), "line 2: the index already has the id \"d3\""),
        ("--add", new.clone(), "line 2: its id \"d500\" is repeated (see c.jsonl, line 1)"),
        ("--add", line(document(501), &[1.0, 2.0]), "line 2: its vector has 2 numbers"),
        ("--add", format!("{}\n", document(501)), "line 2: it has no vector"),
        (
            "--add",
            line(json!({"id": "x", "year": "MM"}), &vector(1)),
            "line 2: its field \"year\" is a string",
        ),
        ("--replace", new.clone(), "line 1: the index has no id \"d500\""),
    ];
    for (flag, second, cause) in cases {
        sandbox.write("c.jsonl", new.clone() + &second);
        sandbox
            .fails(1, &format!("privmul update idx -o next {flag} c.jsonl"))
            .says(&format!("c.jsonl, {cause}"));
    }
    sandbox.fails(1, "privmul update idx -o next --remove d1 d600").says("no id \"d600\"");
    sandbox
        .fails(1, "privmul update idx -o next --remove $(seq -f d%g 0 499)")
        .says("at least one");
    assert!(!sandbox.path("next").exists());
}

#[test]
fn new_vectors_keep_their_digits_also_beside_far_ones() {
    let noise = |number: usize| -> Vec<f64> {
        let size = if number >= 525 { 1000.0 } else { 1.0 };
        (0..8).map(|col| size * scattered(number, col) as f64 / 300.0).collect()
    };
    let lines = |numbers: std::ops::Range<usize>| -> String {
        numbers.map(|number| line(json!({"id": number}), &noise(number))).collect()
    };
    let sandbox = Sandbox::new();
    sandbox.write("old.jsonl", lines(0..500));
    sandbox.write("new.jsonl", lines(500..550));
    sandbox.ok("privmul index old.jsonl --metric l2 -n 3 -k 1 -o idx; privmul update idx -o next --add new.jsonl");
    let query = vec![0.5; 8];
    let found = hits(&sandbox.ok("echo .5 .5 .5 .5 .5 .5 .5 .5 | privmul search --library next --stream --probes all --top 550"));
    assert_eq!(found[0].len(), 550);
    for hit in &found[0] {
        let stored = noise(hit["row"].as_u64().unwrap() as usize - 1);
        let distance = stored.iter().zip(&query).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        assert!(
            (hit["score"].as_f64().unwrap() / distance - 1.0).abs() < 0.02,
            "{hit} for {distance}"
        );
    }
}

#[test]
fn a_document_that_came_whole_still_does_when_its_like_are_removed() {
    let sandbox = Sandbox::new();
    let document = |number: usize| json!({"id": number, "text": "x".repeat(if number < 5 { 5000 } else { 5 })});
    sandbox.write(
        "d.jsonl",
        (0..200).map(|number| format!("{}\n", document(number))).collect::<String>(),
    );
    sandbox.ok("privmul index --documents d.jsonl -n 3 -k 1 -o idx; privmul update idx -o next --remove 0 1 2 3");
    assert_eq!(ask(&sandbox, "next", &[json!({"id": 4})])[0][0]["document"], document(4));
}
