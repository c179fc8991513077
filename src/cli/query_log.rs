//! `serve-compute --log`: a line of JSON for each query.
//!
//! A line has only numbers, a library's id in hexadecimal, and fixed words. So nothing that a
//! client sends can end a line or add a key.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use serde::Serialize;

use super::fs::{self, OrExplain};
use crate::server::Outcome;
use crate::strategy::Strategy;
use crate::wire::{Head, Header, Id, QueryHeader};

#[derive(Serialize)]
struct Line {
    /// Seconds since 1970.
    time: f64,
    library: Option<Id>,
    left_library: Option<Id>,
    server: Option<usize>,
    strategy: Option<Strategy>,
    rows: Option<usize>,
    slots: Option<usize>,
    query_bytes: Option<usize>,
    response_bytes: usize,
    seconds: f64,
    outcome: Outcome,
}

pub struct QueryLog<'a>(&'a Path);

impl<'a> QueryLog<'a> {
    /// Refuses a shard, and a file that cannot be written or that the command reads.
    pub fn open(path: &'a Path) -> io::Result<Self> {
        fs::check_output(path)
            .and_then(|()| fs::refuse_shard(path))
            .and_then(|()| Self(path).file())
            .and_then(|_| fs::claim_input(path))
            .map(|()| Self(path))
    }

    /// It is opened for each line, so that it can be rotated at any time.
    fn file(&self) -> io::Result<File> {
        OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(self.0)
            .or_explain("write", self.0)
    }

    pub fn add(&self, head: Option<&Head>, time: Duration, outcome: Outcome) -> io::Result<()> {
        let query = head
            .and_then(|head| if let Header::Query(it) = &head.header { Some(it) } else { None });
        let response = |(head, query): (&Head, &QueryHeader)| {
            Head::new(head.field, Header::Response(query.response()), 0).ok()
        };
        let line = Line {
            time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as f64 / 1e3,
            library: query.map(|it| it.library),
            left_library: query.and_then(|it| it.left_library),
            server: query.map(|it| it.server),
            strategy: query.map(|it| it.spec.scheme.strategy),
            rows: query.map(|it| it.spec.shape.rows),
            slots: query.map(|it| it.spec.slot_count()),
            query_bytes: head.map(Head::frame_len),
            response_bytes: head
                .zip(query)
                .filter(|_| outcome == Outcome::Answered)
                .and_then(response)
                .map_or(0, |it| it.frame_len()),
            seconds: time.as_micros() as f64 / 1e6,
            outcome,
        };
        let mut bytes = serde_json::to_vec(&line)?;
        bytes.push(b'\n');
        // One write keeps the lines of servers that share the file apart.
        self.file()?.write_all(&bytes).or_explain("write", self.0)
    }
}
