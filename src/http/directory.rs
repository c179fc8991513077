//! Getting a library's manifest from its servers, of which some may lie.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::listing::Listing;
use super::remote::Document;
use super::requests::Requests;
use super::vote::{Candidate, Vote};
use super::{HttpError, LIBRARIES_ROUTE, Remote, cache};
use crate::{Cancel, Id, Library, Message, Options, Result, SecretKey};

const LONGEST_LISTING: usize = 1 << 20;
/// Reading a manifest takes many times its size in memory, before its id can be checked. So a longer
/// one is read only if more than t servers give it the same length.
const LONGEST_UNVOUCHED_MANIFEST: usize = 1 << 22;
const LONGEST_MANIFEST: usize = 1 << 28;
/// A manifest that has not come by then is asked of one more server too.
const NEXT_SERVER_AFTER: Duration = Duration::from_secs(1);
/// Once some version will do, slow servers have this long to speak for a better one.
const LATE_LISTINGS_WITHIN: Duration = Duration::from_secs(2);

/// The servers of a library, as a source of its manifest.
///
/// Let t be the greatest of the collusion levels and the liars. Only a version that more than t
/// servers list counts, so at least one honest server holds whichever is chosen.
#[derive(Clone, Debug)]
pub struct Directory {
    remotes: BTreeMap<usize, Remote>,
    /// The servers that cannot be asked, and are taken to hold every version.
    others: usize,
    distrusted: usize,
    name: Option<String>,
    pinned: Option<Id>,
    timeout: Option<Duration>,
    cache: Option<PathBuf>,
    key: Option<SecretKey>,
    cancel: Cancel,
}

/// A library that the servers have given.
#[derive(Debug)]
#[non_exhaustive]
pub struct Choice {
    /// Its manifest, which has been checked against its id.
    pub library: Library,
    /// Another version, which more than t servers call current, but too few hold.
    pub passed_over: Option<Id>,
    /// Why the manifest could not be kept for next time, if it could not.
    pub cache_error: Option<io::Error>,
}

impl Directory {
    /// Ask one query of no more versions than this, however the servers change.
    pub const MOST_VERSIONS: usize = 4;

    /// With no server yet, and no cache. `options` are those of the queries to come.
    pub fn new(options: Options) -> Self {
        Self {
            remotes: BTreeMap::new(),
            others: 0,
            distrusted: options.secrecy.max(options.privacy).max(options.liars),
            name: None,
            pinned: None,
            timeout: None,
            cache: None,
            key: None,
            cancel: Cancel::default(),
        }
    }

    /// Counts only what the servers list under this name.
    #[must_use]
    pub fn named(self, name: Option<String>) -> Self {
        Self { name, ..self }
    }

    /// Takes no vote, and gives this version and no other.
    #[must_use]
    pub fn pinned(self, pinned: Option<Id>) -> Self {
        Self { pinned, ..self }
    }

    /// Gives each vote, and each fetch of a manifest, no longer than this. Otherwise a server has
    /// about half a minute for each.
    #[must_use]
    pub fn with_timeout(self, timeout: Option<Duration>) -> Self {
        Self { timeout, ..self }
    }

    /// Keeps manifests in this folder, and looks there first.
    #[must_use]
    pub fn with_cache(self, cache: Option<PathBuf>) -> Self {
        Self { cache, ..self }
    }

    /// Unlocks the library with this key, and refuses what [`Library::unlock`] does. The cache keeps a
    /// secret manifest sealed.
    #[must_use]
    pub fn with_key(self, key: Option<SecretKey>) -> Self {
        Self { key, ..self }
    }

    /// Lets this switch end the waiting.
    #[must_use]
    pub fn with_cancel(self, cancel: Cancel) -> Self {
        Self { cancel, ..self }
    }

    /// `$XDG_CACHE_HOME/privmul`, or else `~/.cache/privmul`.
    pub fn usual_cache() -> Option<PathBuf> {
        cache::usual_folder()
    }

    /// Adds the server with this number, from 1. It refuses a URL that another number has.
    pub fn add_server(&mut self, number: usize, remote: Remote) -> Result<()> {
        if let Some((&first, _)) =
            self.remotes.iter().find(|(_, other)| other.url().is_same_as(remote.url()))
        {
            let url = remote.url().to_string();
            return Err(HttpError::RepeatedUrl { url, first, second: number }.into());
        }
        self.remotes.insert(number, remote);
        Ok(())
    }

    /// Adds a server that is reached in another way. It has no vote, and is taken to hold every version.
    pub fn add_server_without_url(&mut self) {
        self.others += 1;
    }

    /// Lets the servers vote. Of the versions that enough of them hold, it prefers one that more than
    /// t call current. `responses_needed` says how many servers a query of a library takes, or `None` if
    /// none can be made of it.
    pub fn choose(&self, responses_needed: &dyn Fn(&Library) -> Option<usize>) -> Result<Choice> {
        if let Some(id) = self.pinned {
            return self.fetch(id);
        }
        let needed = self.distrusted.saturating_add(1);
        if self.remotes.len() < needed {
            return Err(HttpError::TooFewUrls { urls: self.remotes.len(), needed }.into());
        }
        let mut requests = Requests::new(self.timeout, self.cancel.clone());
        for (&server, remote) in &self.remotes {
            requests.start(server, remote, LIBRARIES_ROUTE.to_owned(), LONGEST_LISTING)?;
        }

        let mut vote = Vote::new(self.distrusted, self.name.as_deref());
        let mut election = Election { directory: self, responses_needed, fetched: BTreeMap::new() };
        let mut until = None;
        while let Some((server, answer)) = requests.next(until)? {
            let account = match answer {
                Ok(Document::Whole(bytes)) => match serde_json::from_slice::<Listing>(&bytes) {
                    Ok(listing) => vote.add(server, listing.libraries),
                    Err(_) => "its answer is not a list of libraries".to_owned(),
                },
                Ok(Document::TooLong(_)) => "its list of libraries is too long".to_owned(),
                Err(failure) => failure.to_string(),
            };
            requests.accounts.insert(server, account);
            if vote.may_need_a_name(requests.outstanding()) {
                continue;
            }

            // A slow server is not waited for, once the others have settled the matter.
            match election.winner(&vote.candidates())? {
                Some(winner) if winner.is_current => break,
                Some(_) => {
                    until = until
                        .or(Some(Instant::now() + self.part_of_timeout(LATE_LISTINGS_WITHIN, 4)))
                }
                None => {}
            }
        }

        let candidates = vote.candidates();
        if candidates.is_empty() {
            let accounts = requests.into_accounts();
            return Err(HttpError::NoAgreement { name: self.name.clone(), needed, accounts }.into());
        } else if let Some(names) = vote.names_to_choose_from() {
            return Err(HttpError::SeveralLibraries { names }.into());
        }
        election.decide(&candidates)
    }

    /// Lets the servers vote again, and gives the version that they choose if it is another than
    /// `present`. Call it only when a session [may be outdated](crate::session::Session::may_be_outdated):
    /// servers see which version is asked, so it must never change because of a pick.
    pub fn choose_again(
        &self,
        present: Id,
        responses_needed: &dyn Fn(&Library) -> Option<usize>,
    ) -> Result<Option<Choice>> {
        if self.pinned.is_some() {
            return Ok(None);
        }
        let choice = self.choose(responses_needed)?;
        Ok(Some(choice).filter(|choice| choice.library.id() != present))
    }

    /// The version with this id, from the cache or from any server. It takes no vote.
    pub fn fetch(&self, id: Id) -> Result<Choice> {
        self.unlock(self.fetch_from(id, &self.remotes.keys().copied().collect())?)
    }

    fn unlock(&self, choice: Choice) -> Result<Choice> {
        let name = format!("library {}", choice.library.id());
        let library =
            choice.library.unlock(self.key.as_ref()).map_err(|error| error.about(&name))?;
        Ok(Choice { library, ..choice })
    }

    fn fetch_from(&self, id: Id, holders: &BTreeSet<usize>) -> Result<Choice> {
        if let Some(library) = self.cache.as_deref().and_then(|folder| cache::load(folder, id)) {
            return Ok(Choice { library, passed_over: None, cache_error: None });
        }

        let mut requests = Requests::new(self.timeout, self.cancel.clone());
        // Each server to be asked, with the most bytes that are taken from it.
        let mut unasked: VecDeque<(usize, usize)> =
            holders.iter().map(|&server| (server, LONGEST_UNVOUCHED_MANIFEST)).collect();
        let witnesses = self.distrusted.saturating_add(1).min(holders.len());
        let mut by_length: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        loop {
            if let Some((server, most)) = unasked.pop_front() {
                requests.start(
                    server,
                    &self.remotes[&server],
                    format!("{LIBRARIES_ROUTE}/{id}"),
                    most,
                )?;
            } else if requests.outstanding() == 0 {
                return Err(HttpError::NoManifest {
                    library: id,
                    accounts: requests.into_accounts(),
                }
                .into());
            }
            // An honest server is asked within half the timeout, even if all the liars stall first.
            let wait = self.part_of_timeout(NEXT_SERVER_AFTER, 2 * witnesses);
            let Some((server, answer)) = requests.next(Some(Instant::now() + wait))? else {
                continue;
            };
            let account = match answer {
                Ok(Document::Whole(bytes)) => match Library::from_bytes(&bytes) {
                    Ok(library) if library.id() == id => return Ok(self.keep(library)),
                    Ok(other) => format!("it gave the manifest of library {}", other.id()),
                    Err(error) => format!("{:.200}", error.to_string()),
                },
                Ok(Document::TooLong(Some(
                    length @ LONGEST_UNVOUCHED_MANIFEST..=LONGEST_MANIFEST,
                ))) => {
                    let servers = by_length.entry(length).or_default();
                    if !servers.contains(&server) {
                        servers.push(server);
                        match servers.len().cmp(&witnesses) {
                            Ordering::Less => {}
                            Ordering::Equal => {
                                unasked.extend(servers.iter().map(|&one| (one, length)))
                            }
                            Ordering::Greater => unasked.push_back((server, length)),
                        }
                    }
                    format!(
                        "its manifest has {length} bytes, which {witnesses} servers must agree on"
                    )
                }
                Ok(Document::TooLong(_)) => "its manifest is too long".to_owned(),
                Err(failure) => failure.to_string(),
            };
            requests.accounts.insert(server, account);
        }
    }

    fn keep(&self, library: Library) -> Choice {
        let kept = self.cache.as_deref().map(|folder| cache::keep(folder, &library));
        Choice { library, passed_over: None, cache_error: kept.and_then(Result::err) }
    }

    /// `usual`, or less if any timeout would not hold so many of those.
    fn part_of_timeout(&self, usual: Duration, parts: usize) -> Duration {
        self.timeout.map_or(usual, |timeout| usual.min(timeout / parts as u32))
    }
}

/// The weighing of a vote's candidates, which takes their manifests.
struct Election<'a> {
    directory: &'a Directory,
    responses_needed: &'a dyn Fn(&Library) -> Option<usize>,
    /// Each manifest, or why the key does not suit it.
    fetched: BTreeMap<Id, Result<Choice>>,
}

impl Election<'_> {
    fn take(&mut self, candidate: &Candidate) -> Result<Result<Choice>> {
        if let Some(choice) = self.fetched.remove(&candidate.id) {
            return Ok(choice);
        }
        Ok(self.directory.unlock(self.directory.fetch_from(candidate.id, &candidate.holders)?))
    }

    /// `None` if no query can be made of it. A manifest that cannot be had is an error, and no reason
    /// to take another version, since liars could bring that about.
    fn is_held_by_enough(&mut self, candidate: &Candidate) -> Result<Option<bool>> {
        let choice = self.take(candidate)?;
        let needed =
            choice.as_ref().ok().and_then(|choice| (self.responses_needed)(&choice.library));
        self.fetched.insert(candidate.id, choice);
        Ok(needed.map(|needed| candidate.holders.len() + self.directory.others >= needed))
    }

    /// The first candidate that enough servers hold. It is also the best if that suits no query, since
    /// an older one would hide the fault.
    fn winner<'c>(&mut self, candidates: &'c [Candidate]) -> Result<Option<&'c Candidate>> {
        for (rank, candidate) in candidates.iter().enumerate() {
            if self.is_held_by_enough(candidate)?.unwrap_or(rank == 0) {
                return Ok(Some(candidate));
            }
        }
        Ok(None)
    }

    /// If no version is held by enough servers, it takes the best all the same. The query then finds
    /// out which of them fail, and why.
    fn decide(mut self, candidates: &[Candidate]) -> Result<Choice> {
        let best = &candidates[0];
        let chosen = self.winner(candidates)?.unwrap_or(best);
        let mut choice = self.take(chosen)??;
        choice.passed_over = (best.is_current && !chosen.is_current).then_some(best.id);
        Ok(choice)
    }
}
