//! `privmul audit`

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::audit::audit;
use crate::cli::CommandError;
use crate::cli::console::{Console, print};
use crate::display::counted;
use crate::wire::json::outlined;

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
/// there are enough of them. The status is 4 if there is a fault.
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
    pub fn run(self, console: &Console) -> Result<()> {
        let report = audit(&self.files, self.ticket.as_deref(), self.library.as_deref(), console)?;
        console.finish();
        let printed = print(if self.json { outlined(&report) } else { report.to_string().into() });
        if report.faults() > 0 {
            bail!(CommandError::Contradiction(format!(
                "the audit found {}; the report names the files",
                counted(report.faults(), "fault")
            )));
        }
        printed
    }
}
