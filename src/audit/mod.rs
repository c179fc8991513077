//! `audit`: everything that can be checked offline about the files at hand.

mod masks;
mod polynomials;
mod queries;
mod report;
mod responses;
mod shards;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

pub use report::Report;

use crate::cli::console::Console;
use crate::cli::fs::{self, Bytes, Input};
use crate::cli::{LibraryFile, open_ticket};
use crate::client::Ticket;
use crate::display::counted;
use crate::library::{Library, MANIFEST_FILE};
use crate::wire::{FormatError, Frame, FrameReader, Header, is_json};

/// The files at hand, sorted by kind. All but the shards have passed their checksums.
#[derive(Default)]
struct Evidence {
    /// With the names of their files; the one that `--library` gives is first.
    manifests: Vec<(String, Library)>,
    shards: Vec<Frame>,
    tables: Vec<Frame>,
    queries: Vec<Frame>,
    responses: Vec<Frame>,
    tickets: Vec<Ticket>,
}

pub fn audit(
    paths: &[PathBuf],
    ticket: Option<&Path>,
    library: Option<&Path>,
    watcher: &Console,
) -> Result<Report> {
    let (mut evidence, mut report) = (Evidence::default(), Report::default());
    evidence.manifests.extend(
        library
            .map(LibraryFile::open)
            .transpose()?
            .map(|library| (library.path.display().to_string(), library.library)),
    );
    evidence.tickets.extend(ticket.map(open_ticket).transpose()?);
    for path in paths {
        for path in if path.is_dir() { artifacts_in(path)? } else { vec![path.clone()] } {
            let (name, bytes) = (fs::name_of(&path), Input::open_binary(&path)?.into_bytes()?);
            if let Err(error) = evidence.add(&name, bytes, &mut report) {
                report.fault("format", format!("{name}: {}", error.kind()), [&name]);
            }
        }
    }
    let sound = evidence.tables.len()
        + evidence.queries.len()
        + evidence.responses.len()
        + evidence.tickets.len();
    if sound > 0 {
        report.passed(
            "format",
            format!(
                "{} other than shards: sound headers, checksums and elements",
                counted(sound, "frame")
            ),
        );
    }
    let manifests = shards::check(&evidence, &mut report, watcher);
    responses::check_work(&evidence, &mut report, watcher)?;
    queries::check(&evidence, &manifests, &mut report, watcher);
    responses::check_with_tickets(evidence, &mut report);
    Ok(report.finished())
}

/// The files in a folder that privmul would have named.
fn artifacts_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let known = |path: &PathBuf| {
        let extension = path.extension().unwrap_or_default();
        path.ends_with(MANIFEST_FILE)
            || ["shard", "table", "query", "response"].iter().any(|known| extension == *known)
    };
    let found: Vec<PathBuf> = fs::list(folder)?.into_iter().filter(known).collect();
    if found.is_empty() {
        bail!(
            "{} holds no manifest, shard, table, query or response; name the files themselves",
            folder.display()
        );
    }
    Ok(found)
}

impl Evidence {
    fn add(&mut self, name: &str, bytes: Bytes, report: &mut Report) -> crate::error::Result<()> {
        if bytes.is_empty() {
            return Err(FormatError::Foreign.into());
        } else if is_json(&bytes) {
            self.manifests.push((name.to_owned(), Library::from_json(&bytes)?));
            report.passed("manifest", format!("{name} matches its id"));
            return Ok(());
        }
        let mut reader = FrameReader::in_place(name, bytes);
        while let Some(body) = reader.frame()? {
            let list = match body.head.header {
                Header::Ticket => {
                    self.tickets.push(Ticket::from_frame(&body)?);
                    continue;
                }
                Header::Shard(_) => &mut self.shards,
                Header::Table(_) => body.check().map(|()| &mut self.tables)?,
                Header::Query(_) => body.check().map(|()| &mut self.queries)?,
                Header::Response(_) => body.check().map(|()| &mut self.responses)?,
            };
            list.push(body);
        }
        Ok(())
    }
}
