//! Which command stands for each server.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, bail, ensure};
use privmul::shard_file;

use crate::cli::{Console, LibraryFile, fs};
use crate::display::counted;

pub struct ServerList {
    /// The servers file, unless the shards are served here.
    pub file: Option<PathBuf>,
    pub commands: Commands,
}

/// Each server's command, by its number.
type Commands = BTreeMap<usize, Command>;

/// The commands of a servers file, or without one, servers on this machine.
pub fn server_list(
    file: Option<&Path>,
    right: &LibraryFile,
    left: Option<&LibraryFile>,
    console: &Console,
) -> Result<ServerList> {
    let commands = match file {
        Some(path) => read_commands(path, right.library.servers(), console)?,
        None => local_commands(right, left, console)?,
    };
    Ok(ServerList { file: file.map(Path::to_owned), commands })
}

/// Reads a servers file. Its lines are the only text that ever reaches a shell.
fn read_commands(path: &Path, servers: usize, console: &Console) -> Result<Commands> {
    let text = fs::read_text(path)?;
    let name = path.display();
    let mut lines = BTreeMap::new();
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let Some((server, command)) = parse_line(line, servers) else {
            bail!(
                "{name}, line {number}: expected a server's number from 1 to {servers}, then its \
                 command; write it as `3 ssh clinic-c`"
            );
        };
        ensure!(
            lines.insert(server, command).is_none(),
            "{name}, line {number}: server {server} is listed twice; keep one line for it"
        );
    }

    let distinct: HashSet<Vec<&str>> = lines.values().map(|line| place_of(line)).collect();
    let repeats = lines.len() - distinct.len();
    if repeats > 0 {
        console.warn(&format!(
            "{name} repeats a command or a host on {}: whatever runs it sees all those queries, as \
             colluding servers would",
            counted(repeats, "line")
        ));
    }

    let mut commands = Commands::new();
    for (server, line) in lines {
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(line);
        commands.insert(server, command);
    }
    Ok(commands)
}

/// What tells where a command runs: the host of a plain `ssh` command, and otherwise all its words.
fn place_of(command: &str) -> Vec<&str> {
    /// The options of `ssh` that take a value.
    const WITH_VALUE: &str = "BbcDEeFIiJLlmOoPpQRSWw";
    let all: Vec<&str> = command.split_whitespace().collect();
    let mut words = all.iter().copied();
    if words.next().and_then(|program| program.rsplit('/').next()) != Some("ssh") {
        return all;
    }
    while let Some(word) = words.next() {
        let Some(letters) = word.strip_prefix('-') else {
            return word.rsplit('@').take(1).collect();
        };
        let first_with_value = letters.find(|letter| WITH_VALUE.contains(letter));
        if first_with_value.is_some_and(|at| at + 1 == letters.len()) {
            words.next();
        }
    }
    all
}

/// A line's number, from 1 to `servers`, and its command.
fn parse_line(line: &str, servers: usize) -> Option<(usize, &str)> {
    let (number, command) = line.split_once(char::is_whitespace)?;
    let server = number.parse().ok().filter(|server| (1..=servers).contains(server))?;
    Some((server, command.trim()))
}

/// This program as every server, on the files beside the manifests. No shell is involved.
fn local_commands(
    right: &LibraryFile,
    left: Option<&LibraryFile>,
    console: &Console,
) -> Result<Commands> {
    let servers = right.library.servers();
    ensure!(
        (1..=servers).any(|server| right.beside(&shard_file(server)).exists()),
        "there is no shard such as {} to serve here; name the servers' commands with --servers",
        right.beside(&shard_file(1)).display()
    );
    console.warn("without --servers every shard is served here, and one machine gives no privacy");

    let program = std::env::current_exe()?;
    let threads = rayon::current_num_threads().div_ceil(servers).to_string();
    let mut commands = Commands::new();
    for server in 1..=servers {
        let mut command = Command::new(&program);
        command.args(["--threads", &threads, "serve-compute", "--"]);
        for file in local_files(server, right, left) {
            fs::claim_input(&file)?;
            command.arg(file);
        }
        commands.insert(server, command);
    }
    Ok(commands)
}

/// A server's shards beside the manifests, and with two libraries any table that is there.
fn local_files(server: usize, right: &LibraryFile, left: Option<&LibraryFile>) -> Vec<PathBuf> {
    let mut files = vec![right.beside(&shard_file(server))];
    if let Some(left) = left {
        files.push(left.beside(&shard_file(server)));
        let tables = [right, left].map(|library| library.beside(&format!("server-{server}.table")));
        files.extend(tables.into_iter().filter(|table| table.exists()));
    }
    files
}
