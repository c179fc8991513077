//! Getting a library's manifest from its servers, of which some may lie.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use super::listing::Listing;
use super::vote::{Candidate, Vote};
use super::{HttpError, LIBRARIES_ROUTE, Remote, cache};
use crate::session::{Failure, RETRYING_FOR};
use crate::{Cancel, Id, Library, Message, Options, Refusal, Result};

const LONGEST_LISTING: usize = 1 << 20;
const LONGEST_MANIFEST: usize = 1 << 28;
/// A manifest that has not come by then is asked of one more server too.
const NEXT_SERVER_AFTER: Duration = Duration::from_secs(2);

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
    timeout: Option<Duration>,
    cache: Option<PathBuf>,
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
    /// With no server yet, and no cache. `options` are those of the queries to come.
    pub fn new(options: Options) -> Self {
        Self {
            remotes: BTreeMap::new(),
            others: 0,
            distrusted: options.secrecy.max(options.privacy).max(options.liars),
            name: None,
            timeout: None,
            cache: None,
        }
    }

    /// Counts only what the servers list under this name.
    #[must_use]
    pub fn named(self, name: Option<String>) -> Self {
        Self { name, ..self }
    }

    /// Gives each vote, and each fetch of a manifest, no longer than this.
    #[must_use]
    pub fn with_timeout(self, timeout: Option<Duration>) -> Self {
        Self { timeout, ..self }
    }

    /// Keeps manifests in this folder, and looks there first.
    #[must_use]
    pub fn with_cache(self, cache: Option<PathBuf>) -> Self {
        Self { cache, ..self }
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
        let needed = self.distrusted.saturating_add(1);
        if self.remotes.len() < needed {
            return Err(HttpError::TooFewUrls { urls: self.remotes.len(), needed }.into());
        }
        let mut requests = Requests::new(self.timeout);
        for (&server, remote) in &self.remotes {
            requests.start(server, remote, LIBRARIES_ROUTE.to_owned(), LONGEST_LISTING)?;
        }

        let mut vote = Vote::new(self.distrusted, self.name.as_deref());
        let mut election = Election { directory: self, responses_needed, fetched: BTreeMap::new() };
        while let Some((server, answer)) = requests.next(None) {
            let account = match answer.map(|bytes| serde_json::from_slice::<Listing>(&bytes)) {
                Ok(Ok(listing)) => vote.add(server, listing.libraries),
                Ok(Err(_)) => "its answer is not a list of libraries".to_owned(),
                Err(failure) => failure.to_string(),
            };
            requests.accounts.insert(server, account);

            // A slow server is not waited for, once the others have settled the matter.
            if !vote.may_need_a_name(requests.outstanding)
                && let Some(best) = vote.candidates().first().filter(|best| best.is_current)
                && election.is_held_by_enough(best) != Some(false)
            {
                return election.take(best);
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

    /// The version with this id, from the cache or from any server. It takes no vote.
    pub fn fetch(&self, id: Id) -> Result<Choice> {
        self.fetch_from(id, &self.remotes.keys().copied().collect())
    }

    fn fetch_from(&self, id: Id, holders: &BTreeSet<usize>) -> Result<Choice> {
        if let Some(library) = self.cache.as_deref().and_then(|folder| cache::load(folder, id)) {
            return Ok(Choice { library, passed_over: None, cache_error: None });
        }

        let mut requests = Requests::new(self.timeout);
        let mut unasked = holders.iter();
        while !requests.is_out_of_time() {
            if let Some(&server) = unasked.next() {
                let route = format!("{LIBRARIES_ROUTE}/{id}");
                requests.start(server, &self.remotes[&server], route, LONGEST_MANIFEST)?;
            } else if requests.outstanding == 0 {
                break;
            }
            let wait = NEXT_SERVER_AFTER.min(self.timeout.unwrap_or(Duration::MAX) / 4);
            let Some((server, answer)) = requests.next(Some(wait)) else { continue };
            let account = match answer.map(|bytes| Library::from_bytes(&bytes)) {
                Ok(Ok(library)) if library.id() == id => {
                    let kept = self.cache.as_deref().map(|folder| cache::keep(folder, &library));
                    let cache_error = kept.and_then(Result::err);
                    return Ok(Choice { library, passed_over: None, cache_error });
                }
                Ok(Ok(other)) => format!("it gave the manifest of library {}", other.id()),
                Ok(Err(error)) => format!("{:.200}", error.to_string()),
                Err(failure) => failure.to_string(),
            };
            requests.accounts.insert(server, account);
        }
        Err(HttpError::NoManifest { library: id, accounts: requests.into_accounts() }.into())
    }
}

/// The weighing of a vote's candidates, which takes their manifests.
struct Election<'a> {
    directory: &'a Directory,
    responses_needed: &'a dyn Fn(&Library) -> Option<usize>,
    fetched: BTreeMap<Id, Choice>,
}

impl Election<'_> {
    fn take(&mut self, candidate: &Candidate) -> Result<Choice> {
        match self.fetched.remove(&candidate.id) {
            Some(choice) => Ok(choice),
            None => self.directory.fetch_from(candidate.id, &candidate.holders),
        }
    }

    /// `None` if no query can be made of it.
    fn is_held_by_enough(&mut self, candidate: &Candidate) -> Option<bool> {
        let Ok(choice) = self.take(candidate) else { return Some(false) };
        let needed = (self.responses_needed)(&choice.library);
        self.fetched.insert(candidate.id, choice);
        Some(candidate.holders.len() + self.directory.others >= needed?)
    }

    /// If no version is held by enough servers, it takes the best all the same. The query then finds
    /// out which of them fail, and why. It also takes the best if that suits no query, since an older
    /// one would hide the fault.
    fn decide(mut self, candidates: &[Candidate]) -> Result<Choice> {
        let (best, rest) = candidates.split_first().expect("there is one at least");
        let mut chosen = best;
        if self.is_held_by_enough(best) == Some(false) {
            chosen =
                rest.iter().find(|one| self.is_held_by_enough(one) == Some(true)).unwrap_or(best);
        }
        let mut choice = self.take(chosen)?;
        choice.passed_over = (best.is_current && !chosen.is_current).then_some(best.id);
        Ok(choice)
    }
}

type Answer = (usize, Result<Vec<u8>, Failure>);

/// Requests to several servers at once, each on a thread. They end soon after this is dropped.
struct Requests {
    sender: Sender<Answer>,
    answers: Receiver<Answer>,
    outstanding: usize,
    deadline: Option<Instant>,
    cancel: Cancel,
    /// What each server has said, in words.
    accounts: BTreeMap<usize, String>,
}

impl Requests {
    fn new(timeout: Option<Duration>) -> Self {
        let (sender, answers) = mpsc::channel();
        Self {
            sender,
            answers,
            outstanding: 0,
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            cancel: Cancel::default(),
            accounts: BTreeMap::new(),
        }
    }

    fn start(
        &mut self,
        server: usize,
        remote: &Remote,
        route: String,
        most: usize,
    ) -> io::Result<()> {
        let remote = remote.clone();
        let sender = self.sender.clone();
        let cancel = self.cancel.clone();
        let retry_until = self.deadline.unwrap_or(Instant::now() + RETRYING_FOR);
        thread::Builder::new().spawn(move || {
            let answer = with_retries(retry_until, &cancel, || remote.get(&route, most, &cancel));
            // Nobody listens once the matter is settled.
            let _ = sender.send((server, answer));
        })?;
        self.outstanding += 1;
        self.accounts.insert(server, Failure::TimedOut.to_string());
        Ok(())
    }

    fn is_out_of_time(&self) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= Instant::now())
    }

    /// The next answer, unless none is outstanding, or none comes in time.
    fn next(&mut self, longest_wait: Option<Duration>) -> Option<Answer> {
        if self.outstanding == 0 {
            return None;
        }
        let time_left = self.deadline.map(|end| end.saturating_duration_since(Instant::now()));
        let wait = time_left.into_iter().chain(longest_wait).min().unwrap_or(Duration::MAX);
        let answer = self.answers.recv_timeout(wait).ok()?;
        self.outstanding -= 1;
        Some(answer)
    }

    fn into_accounts(mut self) -> Vec<(usize, String)> {
        std::mem::take(&mut self.accounts).into_iter().collect()
    }
}

impl Drop for Requests {
    fn drop(&mut self) {
        self.cancel.cancel();
    }
}

/// Tries again when a busy server says to, and once more where a connection fails, since one that
/// was kept open may just have been closed.
fn with_retries(
    until: Instant,
    cancel: &Cancel,
    request: impl Fn() -> Result<Vec<u8>, Failure>,
) -> Result<Vec<u8>, Failure> {
    const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
    let mut has_reconnected = false;
    loop {
        let answer = request();
        let pause = match &answer {
            Err(Failure::Refused(Refusal::Busy { retry_after })) => {
                SHORTEST_PAUSE.max(*retry_after)
            }
            Err(Failure::Unreachable(_)) if !has_reconnected => {
                has_reconnected = true;
                SHORTEST_PAUSE
            }
            _ => return answer,
        };
        if pause > until.saturating_duration_since(Instant::now()) {
            return answer;
        }
        thread::sleep(pause);
        if cancel.is_cancelled() {
            return answer;
        }
    }
}
