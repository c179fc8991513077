//! `privmul audit`

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use privmul::MANIFEST_FILE;
use privmul::audit::{Audit, Outcome};
use privmul::inspect::outlined;

use crate::cli::delivery::open_ticket;
use crate::cli::fs::{self, Input};
use crate::cli::render::{add_next_steps, report_text};
use crate::cli::{CommandError, Console, LibraryFile, print};
use crate::display::{counted, some_of};

const EXAMPLES: &str = "\
Examples:
  # Are the shards sound, and one codeword?
  privmul audit lib

  # On a server: is this the shard that the manifest describes?
  privmul audit server-3.shard --library library.json

  # Did server 3 answer honestly?
  privmul audit lib/server-3.shard q/server-3.query 3.response

  # Everything of one query, in a folder and its subfolders
  privmul audit --recursive evidence --ticket t

  # Are these queries well masked, and what would they reveal together?
  privmul audit q/*.query --library lib --json";

/// Check shards, queries and responses offline
///
/// Makes every check that the files allow. The report has the verdict, each fault with its files,
/// and what could not be checked. Shards are checked against their checksums, their digests and each
/// other. A response is checked against its shard and its query, by Freivalds' check. Queries must
/// have their declared form, and their masks are solved for where there are enough of them. The
/// status is 4 if there is a fault. With --quiet, one shard that is sound gives no output, as cron
/// wants.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Shards, tables, queries, responses, manifests, or folders of them
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Check the queries and responses against this ticket
    #[arg(long, value_name = "FILE")]
    ticket: Option<PathBuf>,
    /// Check the shards and queries against this manifest
    #[arg(long)]
    library: Option<PathBuf>,
    /// Read the folders' subfolders too
    #[arg(short, long)]
    recursive: bool,
    /// List every check, and not only the faults
    #[arg(long)]
    all: bool,
    /// Print the report as JSON, with every check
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
        for named in &self.files {
            for path in self.files_of(named, console)? {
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
        let printed = print(if self.json {
            outlined(&report)
        } else {
            report_text(&report, self.all).into()
        });
        if !report.ok {
            bail!(CommandError::Contradiction(format!(
                "the audit found {}; the report names the files",
                counted(report.count(Outcome::Fault), "fault")
            )));
        }
        printed
    }

    /// A file itself, or the files of a folder that privmul would have named.
    fn files_of(&self, path: &Path, console: &Console) -> Result<Vec<PathBuf>> {
        if !path.is_dir() {
            return Ok(vec![path.to_owned()]);
        }
        let mut files = Vec::new();
        let mut skipped = Vec::new();
        let mut folders = VecDeque::from([path.to_owned()]);
        while let Some(folder) = folders.pop_front() {
            for entry in fs::list(&folder)? {
                if !entry.is_dir() {
                    files.extend(is_artifact(&entry).then_some(entry));
                } else if self.recursive && !entry.is_symlink() {
                    folders.push_back(entry);
                } else {
                    skipped.push(entry);
                }
            }
        }

        let name = path.display();
        let remedy = if self.recursive { "name any that should be" } else { "give --recursive" };
        if !skipped.is_empty() {
            let skipped = some_of(skipped.iter().map(|folder| folder.display()));
            console.note(&format!("these subfolders are not read: {skipped}; {remedy}"));
        }
        ensure!(
            !files.is_empty(),
            "{name} holds no manifest, shard, table, query or response; name the files themselves"
        );
        Ok(files)
    }
}

fn is_artifact(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    path.ends_with(MANIFEST_FILE)
        || ["shard", "table", "query", "response"].iter().any(|known| extension == *known)
}
