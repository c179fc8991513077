//! The public Rust API, used as another crate uses it. These tests need no default feature.

mod batches;
mod folders;
mod integers;
mod large;
mod packed;
mod protocol;
mod search;
mod session;
mod tools;

use privmul::{Array, Message, Queries, Query, Response, Server, inspect};

/// An arbitrary but fixed integer matrix, with entries from −500 to 499.
fn scattered(seed: u64, rows: usize, cols: usize) -> Array<'static> {
    let entry = |at: u64| {
        let mixed = (at + 1 + (seed << 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40) as i64 % 1000 - 500
    };
    Array::new(rows, cols, (0..(rows * cols) as u64).map(entry).collect::<Vec<_>>()).unwrap()
}

fn times(a: &Array, b: &Array) -> Vec<Vec<f64>> {
    let cols = b.shape().1;
    let b = b.to_rows();
    let entry = |row: &Vec<f64>, col: usize| row.iter().zip(&b).map(|(a, b)| a * b[col]).sum();
    a.to_rows().iter().map(|row| (0..cols).map(|col| entry(row, col)).collect()).collect()
}

/// Each server's response, with every message passed as bytes.
fn exchange(servers: &[Server], queries: &Queries) -> Vec<Response> {
    let answer = |(server, query): (&Server, Query)| {
        let response = server.answer(&Query::from_bytes(&query.to_bytes()).unwrap()).unwrap();
        Response::from_bytes(&response.to_bytes()).unwrap()
    };
    servers.iter().zip(queries.to_vec().unwrap()).map(answer).collect()
}

/// The response with another first value, and checksums that are valid for it.
fn lie(response: &Response) -> Response {
    let mut json = Vec::new();
    inspect::to_json(&response.to_bytes()[..], &mut json).unwrap();
    let mut json: serde_json::Value = serde_json::from_slice(&json).unwrap();
    let has_slots = json.get("slots").is_some();
    let slot = if has_slots { &mut json["slots"][0] } else { &mut json };
    let value = &mut slot["values"][0][0];
    *value = value.as_u64().unwrap().checked_sub(1).unwrap_or(1).into();
    Response::in_place(inspect::from_json(json.to_string().as_bytes()).unwrap()).unwrap()
}
