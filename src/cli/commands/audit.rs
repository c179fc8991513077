//! `privmul audit`

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use privmul::MANIFEST_FILE;
use privmul::audit::{Audit, Outcome};
use privmul::inspect::outlined;

use crate::cli::delivery::open_ticket;
use crate::cli::fs::{self, Input};
use crate::cli::render::{add_next_steps, report_text};
use crate::cli::{CommandError, Console, LibraryFile, print};
use crate::display::counted;

const EXAMPLES: &str = "\
Examples:
  # Are the shards sound, and one codeword?
  privmul audit lib

  # On a server: is this the shard that the manifest describes?
  privmul audit server-3.shard --library library.json

  # Did server 3 answer honestly?
  privmul audit lib/server-3.shard q/server-3.query 3.response

  # Are these queries well masked, and what would they reveal together?
  privmul audit q/*.query --library lib --json";

/// Check shards, queries and responses offline
///
/// Makes every check that the files allow, and lists those that they do not. Shards are held to
/// their checksums, their digests and each other. A response is held to its shard and query by
/// Freivalds' check. Queries are held to their declared form, and their masks are solved for where
/// there are enough of them. The status is 4 if there is a fault. With --quiet, one shard that is
/// sound gives no output, as cron wants.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Shards, tables, queries, responses, manifests, or folders of them
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Hold the queries and responses to this ticket
    #[arg(long, value_name = "FILE")]
    ticket: Option<PathBuf>,
    /// Hold the shards and queries to this manifest
    #[arg(long)]
    library: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        let mut audit = Audit::default();
        if let Some(file) = self.library.as_deref().map(LibraryFile::open).transpose()? {
            audit.trust(&file.path.display().to_string(), file.library);
        }
        if let Some(path) = &self.ticket {
            audit.add_ticket(open_ticket(path)?);
        }
        for path in self.files.iter().cloned() {
            for path in if path.is_dir() { artifacts_in(&path)? } else { vec![path] } {
                audit.add(&fs::name_of(&path), Input::open_binary(&path)?.into_bytes()?);
            }
        }
        let is_routine = console.quiet && !self.json && audit.is_of_one_shard();
        let mut report = audit.run(console)?;
        add_next_steps(&mut report);
        console.finish();
        if is_routine && report.ok {
            return Ok(());
        }
        let printed =
            print(if self.json { outlined(&report) } else { report_text(&report).into() });
        if !report.ok {
            bail!(CommandError::Contradiction(format!(
                "the audit found {}; the report names the files",
                counted(report.count(Outcome::Fault), "fault")
            )));
        }
        printed
    }
}

/// The files in a folder that privmul would have named.
fn artifacts_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let known = |path: &PathBuf| {
        let extension = path.extension().unwrap_or_default();
        path.ends_with(MANIFEST_FILE)
            || ["shard", "table", "query", "response"].iter().any(|known| extension == *known)
    };
    let found: Vec<PathBuf> = fs::list(folder)?.into_iter().filter(known).collect();
    ensure!(
        !found.is_empty(),
        "{} holds no manifest, shard, table, query or response; name the files themselves",
        folder.display()
    );
    Ok(found)
}
