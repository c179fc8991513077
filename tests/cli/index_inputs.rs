//! Vectors, documents, records and ids as people save them. In each file of `testdata/search`, the
//! nearest vector to 0,0.2,0.9 is the third.

use serde_json::{Value, json};

use crate::sandbox::Sandbox;
use crate::searching::hits;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("cp $DATA/search/* .");
    sandbox
}

/// The best hit, without its score.
fn best(sandbox: &Sandbox, input: &str, query: &str) -> Value {
    let script = format!(
        "privmul index {input} -n 2 -k 1 -o idx --force; echo {query} | privmul search --library idx --stream"
    );
    let mut hit = hits(&sandbox.ok(&script)).remove(0).remove(0);
    assert!(
        hit.as_object_mut().unwrap().shift_remove("score").unwrap().as_f64() > Some(0.99),
        "{input}"
    );
    hit
}

#[test]
fn each_file_gives_the_third_row() {
    let sandbox = sandbox();
    let with_record = json!({"row": 3, "record": "crème"});
    let with_document =
        json!({"row": 3, "id": "007", "document": {"id": "007", "text": "crème", "year": null}});
    let cases = [
        ("ids-first.csv", json!({"row": 3, "id": "1015"})),
        (
            "list-column.csv",
            json!({"row": 3, "id": "2", "document": {"id": 2, "text": "crème", "tokens": 2, "stars": 5}}),
        ),
        (
            "numpy-list-column.csv",
            json!({"row": 3, "document": {"text": "crème", "tokens": 2, "stars": 5}}),
        ),
        (
            "numpy-list-column.csv --id-column text --drop tokens",
            json!({"row": 3, "id": "crème", "document": {"text": "crème", "stars": 5}}),
        ),
        ("- < postgres-copy.tsv", json!({"row": 3, "id": "3", "document": {"id": 3}})),
        ("vectors.fbin", json!({"row": 3})),
        ("- < vectors.fbin", json!({"row": 3})),
        ("vectors.csv --records records-blank-end.txt", with_record.clone()),
        ("vectors.csv --records records-cr.txt", with_record.clone()),
        ("vectors.csv --records records-utf16.txt", with_record),
        ("vectors.csv --ids records-utf16.txt", json!({"row": 3, "id": "crème"})),
        ("documents.jsonl", with_document.clone()),
        (
            "--documents documents.jsonl --vector-field embedding --id-field id",
            with_document.clone(),
        ),
        (
            "--documents <(gzip < documents.jsonl) --vector-field embedding --id-field id",
            with_document,
        ),
    ];
    for (input, hit) in cases {
        assert_eq!(best(&sandbox, input, "0,0.2,0.9"), hit, "{input}");
    }
    sandbox.ok("privmul index ids-first.csv -n 2 -k 1 -o noted").says("the row labels are the ids");
    sandbox
        .ok("privmul index blank-row.csv -n 2 -k 1 -o blank")
        .says("line 2 is blank, and later rows count without it");
}

#[test]
fn bytes_are_signed_or_not_by_the_files_name() {
    let sandbox = sandbox();
    let entries = [[1_u8, 0, 0], [0, 1, 0], [200, 0, 56], [0, 0, 1]].concat();
    let file = [&4_u32.to_le_bytes()[..], &3_u32.to_le_bytes(), &entries].concat();
    for (name, query) in [("v.u8bin", "200,0,56"), ("v.i8bin", "-1,0,1")] {
        sandbox.write(name, &file);
        assert_eq!(best(&sandbox, name, query), json!({"row": 3}));
    }
    sandbox
        .fails(1, "head -c 50 vectors.fbin > cut.fbin; privmul index cut.fbin -n 2 -k 1 -o new")
        .says("cut.fbin: the .fbin file declares 4 vectors");
}

#[test]
fn a_bad_document_is_refused_with_its_line() {
    let sandbox = sandbox();
    let cases = [
        (r#"{"id": "1", "v": [0, 1]}"#, "its id \"1\" is repeated (see d.jsonl, line 1)"),
        (r#"{"id": 2}"#, "it has no vector"),
        (r#"{"id": 2, "v": [0, null]}"#, "its field \"v\" is not a list"),
        (r#"{"id": 2, "v": [0, 1, 2]}"#, "its vector has 3 numbers"),
        (r#"{"v": [0, 1]}"#, "it has no field \"id\""),
        (r#"{"id": 2.5, "v": [0, 1]}"#, "its id is not a string or an integer"),
        (
            r#"{"id": 2, "v": [0, 1], "year": "2020"}"#,
            "its field \"year\" is a string, and was a number before (see d.jsonl, line 1)",
        ),
        (r#"{"id": 2, "v": [0, 1], "year": [2020]}"#, "its field \"year\" is not a string"),
        (r#"{"id": 2, "v": [0, NaN]}"#, "it is not a JSON object"),
        ("[1, 2]", "it is not a JSON object"),
    ];
    let flags = "--id-field id --filter-field year -n 2 -k 1 -o new";
    for (third, cause) in cases {
        sandbox
            .write("d.jsonl", format!("{{\"id\": 1, \"v\": [1, 0], \"year\": 2020}}\n\n{third}\n"));
        sandbox
            .fails(1, &format!("privmul index --documents d.jsonl --vector-field v {flags}"))
            .says(&format!("d.jsonl, line 3: {cause}"));
    }

    let index = "privmul index -n 2 -k 1 -o new";
    sandbox
        .fails(1, &format!("printf 'a\\nb\\na\\nc' > ids; {index} vectors.csv --ids ids"))
        .says("ids, line 3: its id \"a\" is repeated (see line 1)");
    sandbox
        .fails(1, &format!("{index} blank-row.csv --documents documents.jsonl"))
        .says("documents.jsonl and blank-row.csv: there are 4 records for 3");
    sandbox
        .fails(
            1,
            &format!("gzip < documents.jsonl | head -c 90 > cut.gz; {index} --documents cut.gz"),
        )
        .says("cut.gz");
    sandbox.write("short.csv", "text,v\r\n\"two\r\nlines\",[1 2 3]\r\n\r\nb,[1 ... 3]\r\n");
    sandbox.fails(1, &format!("{index} short.csv")).says("short.csv, line 5: NumPy has shortened");
    assert!(!sandbox.path("new").exists());
}

#[test]
fn ids_and_fields_that_are_not_kept_are_warned_of() {
    let sandbox = sandbox();
    let index = "privmul index -n 2 -k 1 -o idx --force";
    for (second, cause) in [(r#""id": "a", "#, "its id \"a\" is repeated"), ("", "it has no field")]
    {
        sandbox.write(
            "d.jsonl",
            format!("{{\"id\": \"a\", \"v\": [1, 0]}}\n{{{second}\"v\": [0, 1]}}"),
        );
        sandbox.ok(&format!("{index} d.jsonl")).says(&format!("no ids: d.jsonl, line 2: {cause}"));
    }

    sandbox.ok(&format!("{index} ids-first.csv"));
    sandbox.write("bare.jsonl", r#"{"id": 5, "v": [0, 1, 0]}"#);
    assert!(!sandbox.ok("privmul update idx -o bare --add bare.jsonl").err.contains("no records"));
    sandbox.write("more.jsonl", r#"{"id": 5, "text": "new", "v": [0, 1, 0]}"#);
    sandbox.ok("privmul update idx -o more --add more.jsonl").says("the index has no records");
}

#[test]
fn a_gap_leaves_a_column_numbers_and_other_text_is_warned_of() {
    let sandbox = Sandbox::new();
    let table = |odd| format!("y,place,v\n2019,NA,[1 0]\n{odd},NA,[0 1]\n300,NA,[1 1]\n");
    let index = "privmul index t.csv --filter-field y -n 2 -k 1 -o idx --force";
    sandbox.write("t.csv", table("NA"));
    assert!(!sandbox.ok(index).err.contains("as text"));
    let search = "echo 1 1 | privmul search --library idx --stream --where 'y>=2000'";
    let found = hits(&sandbox.ok(search)).remove(0);
    assert_eq!(found.len(), 1);
    assert_eq!(found[0]["document"], json!({"y": 2019, "place": "NA"}));

    sandbox.write("t.csv", table("soon"));
    sandbox.ok(index).says("has the value \"soon\", so < and > compare it as text");
}

#[test]
fn vectors_that_lie_by_columns_are_read_in_place_too() {
    let sandbox = Sandbox::new();
    let [rows, cols] = [40_000, 256];
    let entry = |row: usize, col: usize| (crate::sandbox::scattered(row, col) % 100) as u8;
    let by_rows = (0..rows).flat_map(|row| (0..cols).map(move |col| entry(row, col)));
    let by_columns = (0..cols).flat_map(|col| (0..rows).map(move |row| entry(row, col)));
    for (order, entries) in [("False", by_rows.collect::<Vec<_>>()), ("True", by_columns.collect())]
    {
        let header =
            format!("{{'descr': '|i1', 'fortran_order': {order}, 'shape': ({rows}, {cols})}}");
        let head = [b"\x93NUMPY\x01\0\x76\0", format!("{header:117}\n").as_bytes()].concat();
        sandbox.write("v.npy", [head, entries].concat());
        // As 64-bit integers they would take 82 MB.
        sandbox
            .ok(&format!("ulimit -d 65536; privmul --threads 1 index v.npy -n 2 -k 1 -o {order}"));
    }
    sandbox.ok("cmp False/library.json True/library.json");
}

#[test]
fn a_vector_of_another_length_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("v.bvecs", [[2, 0, 0, 0, 1, 2], [2, 0, 0, 0, 3, 4], [3, 0, 0, 0, 5, 6]].concat());
    sandbox
        .fails(1, "privmul index v.bvecs -n 2 -k 1 -o idx")
        .says("v.bvecs: vector 3 declares the length 3, and the first has 2");
}

#[test]
fn index_tells_its_recall_and_warns_where_it_is_low() {
    let sandbox = Sandbox::new();
    let noise = |row: usize, col: usize| crate::sandbox::scattered(row, col) as f64 / 500.0;
    sandbox.matrix("even.csv", 300, 8, noise);
    let sound = sandbox
        .ok("privmul index even.csv -n 3 -k 1 -o even")
        .says("a search moves")
        .says("its recall");
    assert!(!sound.err.contains("warning"), "{}", sound.err);

    // Only the least digits of these tell them apart, beside entries that make their clusters wide.
    sandbox.matrix("fine.csv", 300, 8, |row, col| {
        if col == 0 { 1000.0 * noise(row, col) } else { noise(row, col) }
    });
    sandbox.ok("privmul index fine.csv -n 3 -k 1 -o fine").says("--precision half");
}
