//! Which command stands for each server.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::process::Command;

use anyhow::{Result, bail, ensure};

use crate::cli::{CommandError, Console, LibraryFile, fs};
use crate::display::counted;
use crate::library::shard_file;

/// Server numbers with their commands.
pub type ServerList = Vec<(usize, Command)>;

/// The commands of a servers file, or without one, servers on this machine.
pub fn server_list(
    file: Option<&Path>,
    right: &LibraryFile,
    left: Option<&LibraryFile>,
    console: &Console,
) -> Result<ServerList> {
    match file {
        Some(path) => read_server_list(path, right.library.servers(), console),
        None => local_servers(right, left, console),
    }
}

/// Refuses a list with fewer servers than are `needed`, and warns of fewer than survive the faults.
pub fn require_enough(
    file: Option<&Path>,
    listed: usize,
    [needed, wanted]: [usize; 2],
    console: &Console,
) -> Result<()> {
    if let Some(path) = file.filter(|_| listed < needed) {
        let (path, more, listed) = (path.display(), needed - listed, counted(listed, "server"));
        let lack = format!("{path} lists {listed}, but {needed} responses are needed");
        bail!(CommandError::TooFew(format!("{lack}; add {more} more")));
    } else if listed < wanted {
        console.warn(&format!(
            "only {listed} servers are listed, and surviving the --liars and --stragglers takes {wanted}"
        ));
    }
    Ok(())
}

/// Reads a servers file. Its lines are the only text that ever reaches a shell.
fn read_server_list(path: &Path, servers: usize, console: &Console) -> Result<ServerList> {
    let (text, name) = (fs::read_text(path)?, path.display());
    let mut commands = BTreeMap::new();
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let parsed = line
            .split_once(char::is_whitespace)
            .and_then(|(server, command)| Some((server.parse().ok()?, command.trim())));
        let Some((server, command)) = parsed.filter(|(server, _)| (1..=servers).contains(server))
        else {
            bail!(
                "{name}, line {number}: expected a server's number from 1 to {servers}, then its \
                 command; write it as `3 ssh clinic-c`"
            );
        };
        ensure!(
            commands.insert(server, command).is_none(),
            "{name}, line {number}: server {server} is listed twice; keep one line for it"
        );
    }
    let repeats = commands.len() - commands.values().collect::<HashSet<_>>().len();
    if repeats > 0 {
        console.warn(&format!(
            "{name} repeats a command on {}: whatever runs it sees all those queries, as \
             colluding servers would",
            counted(repeats, "line")
        ));
    }
    let shell = |(server, line): (usize, &str)| {
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(line);
        (server, command)
    };
    Ok(commands.into_iter().map(shell).collect())
}

/// This program as every server, on the files beside the manifests. No shell is involved.
fn local_servers(
    right: &LibraryFile,
    left: Option<&LibraryFile>,
    console: &Console,
) -> Result<ServerList> {
    let (first, servers) = (right.beside(&shard_file(1)), right.library.servers());
    ensure!(
        (1..=servers).any(|server| right.beside(&shard_file(server)).exists()),
        "there is no shard such as {} to serve here; name the servers' commands with --servers",
        first.display()
    );
    console.warn("without --servers every shard is served here, and one machine gives no privacy");
    let libraries: Vec<&LibraryFile> = [right].into_iter().chain(left).collect();
    let program = std::env::current_exe()?;
    let threads = rayon::current_num_threads().div_ceil(servers);
    let serve = |server: usize| {
        let mut files: Vec<_> =
            libraries.iter().map(|library| library.beside(&shard_file(server))).collect();
        // The server takes a table only if the query needs one.
        let tables =
            libraries.iter().map(|library| library.beside(&format!("server-{server}.table")));
        files.extend(tables.filter(|table| left.is_some() && table.exists()));
        files.iter().try_for_each(|file| fs::claim_input(file))?;
        let mut command = Command::new(&program);
        command.args(["--threads", &threads.to_string(), "serve-compute", "--"]).args(files);
        Ok((server, command))
    };
    (1..=servers).map(serve).collect()
}
