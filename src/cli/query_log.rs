//! `serve-compute --log`: a line of JSON for each query.
//!
//! A line has only numbers, a library's id in hexadecimal, and fixed words. So nothing that a
//! client sends can end a line or add a key.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::SystemTime;

use privmul::{Id, Refusal, Served, Strategy};
use serde::Serialize;

use super::fs::{self, OrExplain};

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
    outcome: &'static str,
}

pub struct QueryLog<'a>(&'a Path);

impl<'a> QueryLog<'a> {
    /// Refuses a shard, and a file that cannot be written or that the command reads.
    pub fn open(path: &'a Path) -> io::Result<Self> {
        fs::check_output(path)?;
        fs::refuse_shard(path)?;
        let log = Self(path);
        log.file()?;
        fs::claim_input(path)?;
        Ok(log)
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

    pub fn add(&self, served: &Served) -> io::Result<()> {
        let query = served.query.as_ref();
        let line = Line {
            time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as f64 / 1e3,
            library: query.map(|query| query.library),
            left_library: query.and_then(|query| query.left_library),
            server: query.map(|query| query.server),
            strategy: query.map(|query| query.strategy),
            rows: query.map(|query| query.rows),
            slots: query.map(|query| query.slots),
            query_bytes: served.query_bytes,
            response_bytes: served.response_bytes,
            seconds: served.time.as_micros() as f64 / 1e6,
            outcome: served.refusal.as_ref().map_or("answered", Refusal::outcome),
        };
        let mut bytes = serde_json::to_vec(&line)?;
        bytes.push(b'\n');
        // One write keeps the lines of servers that share the file apart.
        self.file()?.write_all(&bytes).or_explain("write", self.0)
    }
}
