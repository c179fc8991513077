//! A search's hits as a line of JSON.

use std::borrow::Cow;

use anyhow::Result;
use privmul::search::Hit;
use serde::Serialize;

#[derive(Serialize)]
struct Line<'a> {
    query: usize,
    hits: Vec<ShownHit<'a>>,
}

#[derive(Serialize)]
struct ShownHit<'a> {
    row: usize,
    score: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    record: Option<Cow<'a, str>>,
    /// The very bytes of a record that is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    record_hex: Option<String>,
}

impl<'a> From<&'a Hit> for ShownHit<'a> {
    fn from(hit: &'a Hit) -> Self {
        let record = hit.record.as_deref();
        Self {
            row: hit.index + 1,
            score: hit.score,
            record: record.map(String::from_utf8_lossy),
            record_hex: record.filter(|bytes| str::from_utf8(bytes).is_err()).map(hex::encode),
        }
    }
}

/// The line for the query with this number, from 1.
pub fn hits_line(query: usize, hits: &[Hit]) -> Result<String> {
    let hits = hits.iter().map(ShownHit::from).collect();
    let json = serde_json::to_string(&Line { query, hits })?;
    // JSON escapes only the control codes below the space, but a terminal obeys later ones too.
    let mut line = String::new();
    for character in json.chars() {
        if character.is_control() {
            line += &format!("\\u{:04x}", u32::from(character));
        } else {
            line.push(character);
        }
    }
    Ok(line + "\n")
}
