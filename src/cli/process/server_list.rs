//! Which command or URL stands for each server.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use privmul::http::{Directory, Remote, RemoteOptions, ServerUrl};
use privmul::{MAX_SERVERS, Options, shard_file};

use crate::cli::{Console, LibraryFile, fs, usage};
use crate::display::counted;

#[derive(clap::Args)]
pub struct ServerFlags {
    /// A server's URL. Repeat it for each, in the order of their numbers
    #[arg(long = "server", value_name = "URL", conflicts_with = "servers")]
    urls: Vec<String>,
    /// A file of numbered URLs and commands [default: serve the shards here, with no privacy]
    #[arg(long, value_name = "FILE")]
    servers: Option<PathBuf>,
    /// Allow http:// to other machines, though whoever reads the links sees every share
    #[arg(long)]
    allow_plain_http: bool,
}

/// How a server is reached.
pub enum Way {
    Command(Command),
    Url(Box<Remote>),
}

pub struct ServerList {
    /// What messages call the list, unless the shards are served here.
    pub name: Option<String>,
    /// By the servers' numbers.
    pub ways: BTreeMap<usize, Way>,
}

impl ServerFlags {
    /// Whether any server is named, so that the shards are not served here.
    pub fn are_given(&self) -> bool {
        self.servers.is_some() || !self.urls.is_empty()
    }

    /// The servers of a library that is at hand. Unless some are named, they run on this machine.
    pub fn for_library(
        &self,
        right: &LibraryFile,
        left: Option<&LibraryFile>,
        console: &Console,
    ) -> Result<ServerList> {
        if !self.are_given() {
            return Ok(ServerList { name: None, ways: local_commands(right, left, console)? });
        }
        let list = self.read(right.library.servers(), console)?;
        list.require_within(right)?;
        Ok(list)
    }

    /// The servers of a library that they will be asked for.
    pub fn for_any_library(&self, console: &Console) -> Result<ServerList> {
        self.read(MAX_SERVERS, console)
    }

    /// `most` is the highest number that a line may have.
    fn read(&self, most: usize, console: &Console) -> Result<ServerList> {
        let mut options = RemoteOptions::default();
        options.allow_plain_http = self.allow_plain_http;
        let list = match &self.servers {
            Some(path) => read_file(path, most, options)?,
            None => {
                let mut ways = BTreeMap::new();
                for (server, url) in (1..).zip(&self.urls) {
                    let way = url_way(url, options).with_context(|| format!("server {server}"))?;
                    ways.insert(server, way);
                }
                ServerList { name: Some("--server".to_owned()), ways }
            }
        };
        // This refuses a repeated URL.
        list.directory(Options::default())?;
        list.warn_of_shared_places(console);
        Ok(list)
    }
}

impl ServerList {
    pub fn has_urls(&self) -> bool {
        self.ways.values().any(|way| matches!(way, Way::Url(_)))
    }

    /// The servers as a source of manifests, for queries with these options.
    pub fn directory(&self, options: Options) -> Result<Directory> {
        let mut directory = Directory::new(options);
        for (&server, way) in &self.ways {
            match way {
                Way::Url(remote) => directory.add_server(server, Remote::clone(remote))?,
                Way::Command(_) => directory.add_server_without_url(),
            }
        }
        Ok(directory)
    }

    /// Refuses a server that the library does not have.
    pub fn require_within(&self, file: &LibraryFile) -> Result<()> {
        let servers = file.library.servers();
        let highest = self.ways.keys().max().copied().unwrap_or(0);
        ensure!(
            highest <= servers,
            "{} names a server {highest}, but {} has only {}; name each by its shard's number",
            self.name.as_deref().unwrap_or_default(),
            file.path.display(),
            counted(servers, "server")
        );
        Ok(())
    }

    fn warn_of_shared_places(&self, console: &Console) {
        let places = self.ways.values().map(|way| match way {
            Way::Url(remote) => vec![remote.url().machine()],
            Way::Command(shell) => {
                place_of(shell.get_args().last().and_then(|line| line.to_str()).unwrap_or_default())
            }
        });
        let repeats = self.ways.len() - places.collect::<HashSet<_>>().len();
        if repeats > 0 {
            console.warn(&format!(
                "{} repeats a command or a host {}: whatever runs it sees all those queries, as \
                 colluding servers would",
                self.name.as_deref().unwrap_or_default(),
                counted(repeats, "time")
            ));
        }
    }
}

fn url_way(text: &str, options: RemoteOptions) -> Result<Way> {
    Ok(Way::Url(Box::new(Remote::new(text.trim().parse()?, options)?)))
}

/// Reads a servers file. Its commands are the only text that ever reaches a shell.
fn read_file(path: &Path, most: usize, options: RemoteOptions) -> Result<ServerList> {
    if ServerUrl::is_meant(&path.to_string_lossy()) {
        return usage("--servers takes a file; give each URL with --server");
    }
    let text = fs::read_text(path)?;
    let name = path.display();
    let mut ways = BTreeMap::new();
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let Some((server, rest)) = parse_line(line, most) else {
            bail!(
                "{name}, line {number}: expected a server's number from 1 to {most}, then its \
                 command or URL; write it as `3 ssh clinic-c` or `3 https://c.example`"
            );
        };
        let way = if looks_like_a_url(rest) {
            let before_comment = rest.split([' ', '\t']).take_while(|word| !word.starts_with('#'));
            let url = before_comment.collect::<Vec<_>>().join(" ");
            url_way(&url, options).with_context(|| format!("{name}, line {number}"))?
        } else {
            let mut shell = Command::new("/bin/sh");
            shell.arg("-c").arg(rest);
            Way::Command(shell)
        };
        ensure!(
            ways.insert(server, way).is_none(),
            "{name}, line {number}: server {server} is listed twice; keep one line for it"
        );
    }
    Ok(ServerList { name: Some(name.to_string()), ways })
}

/// A mistyped URL must not reach the shell, which would print its password.
fn looks_like_a_url(line: &str) -> bool {
    let word = line.split_whitespace().next().unwrap_or_default();
    let Some((start, rest)) = word.split_once(':') else { return false };
    let is_path_or_setting = start.contains(['/', '=']);
    !is_path_or_setting && (rest.starts_with('/') || rest.contains('@'))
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

/// A line's number, from 1 to `servers`, and its command or URL.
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
) -> Result<BTreeMap<usize, Way>> {
    let servers = right.library.servers();
    ensure!(
        (1..=servers).any(|server| right.beside(&shard_file(server)).exists()),
        "there is no shard such as {} to serve here; name the servers with --server or --servers",
        right.beside(&shard_file(1)).display()
    );
    console.warn("without --servers every shard is served here, and one machine gives no privacy");

    let program = std::env::current_exe()?;
    let threads = rayon::current_num_threads().div_ceil(servers).to_string();
    let mut commands = BTreeMap::new();
    for server in 1..=servers {
        let mut command = Command::new(&program);
        command.args(["--threads", &threads, "serve-compute", "--"]);
        for file in local_files(server, right, left) {
            fs::claim_input(&file)?;
            command.arg(file);
        }
        commands.insert(server, Way::Command(command));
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
