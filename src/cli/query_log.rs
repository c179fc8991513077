//! `serve-compute --log`: a line of JSON for each query.
//!
//! A line has only numbers, a library's id in hexadecimal, and fixed words. So nothing that a
//! client sends can end a line or add a key.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use privmul::{Id, Refusal, Served, Strategy};
use serde::Serialize;

use super::Console;
use super::fs::{self, BlockingIo, OrExplain};

#[derive(Serialize)]
struct Line {
    /// Seconds since 1970.
    time: f64,
    library: Option<Id>,
    /// Only for an index.
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<&'static str>,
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

pub struct QueryLog {
    path: PathBuf,
    /// Opened anew, a standard stream would write over what else goes there, or not open at all.
    stream: Option<File>,
    is_failing: AtomicBool,
}

impl QueryLog {
    /// Refuses a shard, and a file that the command reads or writes for another purpose.
    pub fn new(path: &Path) -> io::Result<Self> {
        let stream = fs::standard_stream(path)?;
        if stream.is_none() {
            fs::refuse_shard(path)?;
            fs::claim_log(path)?;
        }
        Ok(Self { path: path.to_owned(), stream, is_failing: AtomicBool::new(false) })
    }

    /// Fails if no line could be added now.
    pub fn check(&self) -> io::Result<()> {
        self.file().map(drop)
    }

    /// A log that cannot be written costs no client its answer, and gets one warning until it works.
    pub fn tell_of(&self, outcome: io::Result<()>, console: &Console) {
        let was_failing = self.is_failing.swap(outcome.is_err(), Relaxed);
        if let Err(error) = outcome
            && !was_failing
        {
            console.warn(&format!("{error}; queries are answered, but not logged"));
        }
    }

    /// It is opened for each line, so that it can be rotated at any time.
    fn file(&self) -> io::Result<File> {
        let file = match &self.stream {
            Some(stream) => stream.try_clone(),
            None => OpenOptions::new().append(true).create(true).mode(0o600).open(&self.path),
        };
        file.or_explain("write", &self.path)
    }

    pub fn add(&self, served: &Served) -> io::Result<()> {
        let query = served.query.as_ref();
        let (index, part) = query.and_then(|query| query.index).unzip();
        let line = Line {
            time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as f64 / 1e3,
            library: index.or(query.map(|query| query.library)),
            part,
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
        BlockingIo(self.file()?).write_all(&bytes).or_explain("write", &self.path)
    }
}
