//! Every file of `testdata/inputs` gives what `expected.json` says.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use privmul::Values;
use serde_json::{Value, json};

use super::super::ReadOptions;
use super::assert_refused;
use crate::cli::matrix_io::document::Document;

#[test]
fn every_input_gives_what_is_expected() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata/inputs");
    let expected = fs::read(folder.join("expected.json")).unwrap();
    let expected: BTreeMap<String, Value> = serde_json::from_slice(&expected).unwrap();
    assert_eq!(expected.len(), 21);

    for (entry, outcome) in &expected {
        let (file, name) = entry.split_once(':').unwrap_or((entry, ""));
        let bytes = fs::read(folder.join(file)).unwrap();
        if let Some(reason) = outcome["refused"].as_str() {
            let reason =
                reason.replace(": name both flags", "; say which with --header or --no-header");
            assert_refused(&bytes, &reason);
            continue;
        }
        let mut document = Document::open(&bytes).unwrap();
        let member = document
            .members()
            .map_or(0, |members| members.iter().position(|member| member.name == name).unwrap());
        let (table, _) = document.read(member, &ReadOptions::default()).unwrap();
        let matrix: Vec<Value> = match table.values() {
            Values::Single(all) => all.chunks(table.cols()).map(|row| json!(row)).collect(),
            Values::Real(all) => all.chunks(table.cols()).map(|row| json!(row)).collect(),
            Values::Integer(all) => all.chunks(table.cols()).map(|row| json!(row)).collect(),
            _ => panic!("{entry} fits 64 bits"),
        };
        assert_eq!(json!(matrix), outcome["matrix"], "{entry}");
    }
}
