//! The servers as one session, and as the source of their library.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use privmul::http::{Choice, Directory, Remote, RemoteOptions};
use privmul::search::SearchOptions;
use privmul::session::{Outcome, Session, SessionOptions};
use privmul::{Cancel, Library, Options, Problem, Queries, Verdict};
use pyo3::prelude::*;

use crate::fault::{Class, Fault, Result};
use crate::key::{self, Key};
use crate::library::Manifest;
use crate::phases::warn_of_doubts;
use crate::settings::Protection;
use crate::watch::{Concern, Watch};

/// `privmul._client.Settings`
#[derive(FromPyObject)]
pub struct Settings {
    /// By their servers' numbers.
    urls: BTreeMap<usize, String>,
    protection: Protection,
    key: Option<Key>,
    library_id: Option<String>,
    library_name: Option<String>,
    /// Whether the user gave the manifest, so that no other version is taken.
    is_pinned: bool,
    timeout: Option<f64>,
    wait_all: bool,
    allow_plain_http: bool,
}

/// A server's number and URL, why it last failed, whether it has lied, and the bytes sent and received.
pub type Report = (usize, String, Option<String>, bool, usize, usize);

pub struct Servers {
    pub manifest: Manifest,
    pub options: Options,
    session: Session,
    directory: Directory,
    /// Without their passwords.
    urls: BTreeMap<usize, String>,
    /// Of those that have not answered since.
    failures: BTreeMap<usize, String>,
    /// Whether the last query failed in a way that another version might not.
    may_be_outdated: bool,
}

impl Servers {
    pub fn new(settings: Settings, manifest: Option<Manifest>, watch: &Watch) -> Result<Self> {
        let options = settings.protection.options()?;
        let mut session_options = SessionOptions::default();
        session_options.timeout = settings.timeout.map(Duration::from_secs_f64);
        session_options.wait_for_all = settings.wait_all;
        let mut remote_options = RemoteOptions::default();
        remote_options.allow_plain_http = settings.allow_plain_http;

        let given_id =
            manifest.as_ref().filter(|_| settings.is_pinned).map(|given| given.library().id());
        let named_id = settings.library_id.map(|text| text.parse()).transpose().map_err(|_| {
            Fault::new(Class::Input, "library_id is not an id; pass its 32 hexadecimal digits")
        })?;
        let mut directory = Directory::new(options)
            .named(settings.library_name)
            .pinned(given_id.or(named_id))
            .with_key(key::inner(settings.key))
            .with_timeout(session_options.timeout)
            .with_cache(Directory::usual_cache())
            .with_cancel(watch.cancel.clone());

        let mut session = Session::new(session_options);
        let mut urls = BTreeMap::new();
        let mut machines = HashSet::new();
        for (&server, text) in &settings.urls {
            let remote = text.trim().parse().and_then(|url| Remote::new(url, remote_options));
            let remote = remote.map_err(|error| error.about(&format!("server {server}")))?;
            urls.insert(server, remote.url().to_string());
            machines.insert(remote.url().machine().to_owned());
            session.add_server(server, remote.transport());
            directory.add_server(server, remote)?;
        }
        // A client's further connections have the manifest of its first.
        if machines.len() < urls.len() && (manifest.is_none() || settings.is_pinned) {
            let message = "some servers share a host, which sees all their queries, as colluding servers would";
            watch.warn(Concern::Privacy, message);
        }

        let manifest = match manifest {
            Some(manifest) => manifest,
            None => {
                accept(directory.choose(&|library| responses_needed(library, options))?, watch)?
            }
        };
        let failures = BTreeMap::new();
        Ok(Self { manifest, options, session, directory, urls, failures, may_be_outdated: false })
    }

    pub fn set_cancel(&mut self, cancel: &Cancel) {
        self.session.set_cancel(cancel.clone());
    }

    pub fn search_options(&self) -> SearchOptions {
        search_options(self.options)
    }

    pub fn reports(&self) -> Vec<Report> {
        let mut reports = Vec::new();
        for record in self.session.records() {
            let server = record.server;
            let url = self.urls[&server].clone();
            let failure = self.failures.get(&server).cloned();
            reports.push((
                server,
                url,
                failure,
                record.has_lied,
                record.bytes_sent,
                record.bytes_received,
            ));
        }
        reports
    }

    /// One query, with a warning for each server that has begun to fail, or that lied.
    pub fn ask(&mut self, queries: Queries, watch: &Watch) -> Result<Verdict<'static>> {
        let wanted = queries.servers_needed();
        if (queries.ticket().quorum()..wanted).contains(&self.urls.len()) {
            let message = format!(
                "surviving the liars and stragglers takes {wanted} servers; pass more URLs"
            );
            watch.warn(Concern::Server, message);
        }
        let asked = self.session.ask(queries);
        self.may_be_outdated = self.session.may_be_outdated();

        let mut accounts = Vec::new();
        for record in self.session.records() {
            let server = record.server;
            if let Some(failure) = record.failure.map(|failure| failure.to_string()) {
                if self.failures.insert(server, failure.clone()).is_none() && asked.is_ok() {
                    watch.warn(Concern::Server, format!("server {server} failed: {failure}"));
                }
                accounts.push((server, failure));
            } else if record.outcome == Outcome::Answered {
                self.failures.remove(&server);
            } else if record.outcome == Outcome::Pending {
                accounts.push((server, "it has not answered".to_owned()));
            }
        }
        let verdict = asked.map_err(|error| Fault::from(error).with_accounts(&accounts))?;
        warn_of_doubts(&verdict, watch);
        Ok(verdict)
    }

    /// Where the servers have moved on to another version, `work` is called again with that.
    pub fn in_any_version<T>(
        &mut self,
        watch: &Watch,
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut versions = 1;
        loop {
            self.may_be_outdated = false;
            let outcome = work(self);
            let may_move_on = self.may_be_outdated && versions < Directory::MOST_VERSIONS;
            if outcome.is_ok() || !may_move_on || !self.move_on(watch)? {
                return outcome;
            }
            versions += 1;
        }
    }

    /// Whether the servers now choose another version.
    fn move_on(&mut self, watch: &Watch) -> Result<bool> {
        let directory = self.directory.clone().with_cancel(watch.cancel.clone());
        let needed = |library: &Library| responses_needed(library, self.options);
        let Some(choice) = directory.choose_again(self.manifest.library().id(), &needed)? else {
            return Ok(false);
        };
        let next = accept(choice, watch)?;
        if let Ok(index) = self.manifest.index() {
            // This refuses an index whose vectors mean something else.
            index.search(self.search_options())?.of_version(next.index()?)?;
        }
        self.manifest = next;
        Ok(true)
    }
}

fn search_options(queries: Options) -> SearchOptions {
    let mut options = SearchOptions::default();
    options.queries = queries;
    options
}

/// For the usual query of such a library.
fn responses_needed(library: &Library, options: Options) -> Option<usize> {
    if library.is_index() {
        return search_options(options).responses_needed(library);
    }
    let needed_for = |problem| library.request(0, options).responses_needed(problem, None).ok();
    needed_for(Problem::Own).or_else(|| needed_for(Problem::Fetch))
}

fn accept(choice: Choice, watch: &Watch) -> Result<Manifest> {
    if let Some(current) = choice.passed_over {
        let message = format!(
            "library {current} is the current version, but too few servers list it, so an older one \
             is used; library_id insists on a version"
        );
        watch.warn(Concern::Server, message);
    }
    Manifest::new(choice.library)
}
