//! A search's hits as a line of JSON.

use anyhow::Result;
use privmul::search::{Found, Hit};
use serde::Serialize;
use serde_json::value::RawValue;

#[derive(Serialize)]
struct Line<'a> {
    query: usize,
    hits: &'a [ShownHit],
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a str>,
}

#[derive(Default, Serialize)]
pub struct ShownHit {
    row: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    score: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    document: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    record: Option<String>,
    /// The very bytes of a record that is not UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    record_hex: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    truncated: bool,
}

impl ShownHit {
    fn with_record(mut self, record: Option<Vec<u8>>, is_document: bool) -> Self {
        let Some(bytes) = record else { return self };
        let text = String::from_utf8_lossy(&bytes);
        if is_document {
            // In sound JSON these can only be white space, which must not end the line.
            self.document = RawValue::from_string(text.replace(['\n', '\r', '\t'], " ")).ok();
        }
        if self.document.is_none() {
            self.record_hex = str::from_utf8(&bytes).is_err().then(|| hex::encode(&bytes));
            self.record = Some(text.into_owned());
        }
        self
    }
}

impl From<Hit> for ShownHit {
    fn from(hit: Hit) -> Self {
        let Hit { index, score, id, record, is_truncated, is_document, .. } = hit;
        let shown = Self {
            row: index + 1,
            id,
            score: Some(score),
            truncated: is_truncated,
            ..Self::default()
        };
        shown.with_record(record, is_document)
    }
}

impl From<Found> for ShownHit {
    fn from(found: Found) -> Self {
        let Found { index, id, record, is_truncated, is_document, .. } = found;
        let shown = Self { row: index + 1, id, truncated: is_truncated, ..Self::default() };
        shown.with_record(record, is_document)
    }
}

/// The line for the query with this number, from 1.
pub fn hits_line(query: usize, hits: &[ShownHit]) -> Result<String> {
    as_text(&Line { query, hits, error: None })
}

/// The same for one that could not be asked.
pub fn error_line(query: usize, error: &str) -> Result<String> {
    as_text(&Line { query, hits: &[], error: Some(error) })
}

fn as_text(line: &Line) -> Result<String> {
    // JSON escapes only the control codes below the space, but a terminal obeys later ones too.
    let mut text = String::new();
    for character in serde_json::to_string(line)?.chars() {
        if character.is_control() {
            text += "\\u00";
            let digits = [u32::from(character) / 16, u32::from(character) % 16];
            text.extend(digits.into_iter().filter_map(|digit| char::from_digit(digit, 16)));
        } else {
            text.push(character);
        }
    }
    Ok(text + "\n")
}
