//! Which versions of a library the servers' listings vouch for.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::listing::Listed;
use crate::display::counted;
use crate::{Id, Side};

/// The listings that have come in so far.
pub struct Vote<'a> {
    /// So many servers may lie, or pool what they see: t. Only what more of them say counts.
    distrusted: usize,
    /// If the user has named a library, only listings under that name count.
    name: Option<&'a str>,
    /// What counts of each server's listing.
    listings: BTreeMap<usize, Vec<Listed>>,
}

/// A version that more than t servers list.
pub struct Candidate {
    pub id: Id,
    pub holders: BTreeSet<usize>,
    /// Whether more than t servers call it current.
    pub is_current: bool,
}

impl<'a> Vote<'a> {
    pub fn new(distrusted: usize, name: Option<&'a str>) -> Self {
        Self { distrusted, name, listings: BTreeMap::new() }
    }

    /// Takes the listing of the server with this number, and says in words what counts of it.
    pub fn add(&mut self, server: usize, mut listing: Vec<Listed>) -> String {
        if let Some(other) = listing.first().map(|listed| listed.server)
            && listing.iter().all(|listed| listed.server != server)
        {
            return format!("it holds the shard of server {other}; give it that number");
        }
        listing.retain(|listed| listed.server == server && Side::from(listed.side) == Side::Right);
        let first_name = listing.first().map(|listed| listed.name.clone());
        listing.retain(|listed| self.name.is_none_or(|name| listed.name == name));

        let account = match (&listing[..], first_name) {
            ([], None) => "it lists no right-hand library".to_owned(),
            ([], Some(name)) => format!("it lists only other names, such as {name:.40?}"),
            ([only], _) => format!("it lists {}", only.id),
            (several, _) => format!("it lists {}", counted(several.len(), "version")),
        };
        self.listings.insert(server, listing);
        account
    }

    /// How many servers offer several libraries.
    fn offering_several(&self) -> usize {
        let has_several =
            |listing: &&Vec<Listed>| listing.iter().any(|one| one.name != listing[0].name);
        self.listings.values().filter(has_several).count()
    }

    /// The names to choose from, if more than t servers each offer several libraries.
    pub fn names_to_choose_from(&self) -> Option<Vec<String>> {
        if self.offering_several() <= self.distrusted {
            return None;
        }
        let mut offering: BTreeMap<&str, BTreeSet<usize>> = BTreeMap::new();
        for listed in self.listings.values().flatten() {
            offering.entry(&listed.name).or_default().insert(listed.server);
        }
        offering.retain(|_, servers| servers.len() > self.distrusted);
        Some(offering.into_keys().map(str::to_owned).collect())
    }

    /// Whether so many further listings could still show that the user has to name a library.
    pub fn may_need_a_name(&self, outstanding: usize) -> bool {
        let several = self.offering_several();
        several > 0 && several + outstanding > self.distrusted
    }

    /// The best first: by the servers that call it current if those are more than t, and then by
    /// those that hold it.
    pub fn candidates(&self) -> Vec<Candidate> {
        let mut holders: BTreeMap<Id, BTreeSet<usize>> = BTreeMap::new();
        let mut backers: BTreeMap<Id, BTreeSet<usize>> = BTreeMap::new();
        for listed in self.listings.values().flatten() {
            holders.entry(listed.id).or_default().insert(listed.server);
            if listed.current {
                backers.entry(listed.id).or_default().insert(listed.server);
            }
        }
        holders.retain(|_, servers| servers.len() > self.distrusted);
        backers.retain(|_, servers| servers.len() > self.distrusted);

        let candidate =
            |(id, holders)| Candidate { id, holders, is_current: backers.contains_key(&id) };
        let mut candidates: Vec<Candidate> = holders.into_iter().map(candidate).collect();
        let backing = |id| backers.get(&id).map_or(0, BTreeSet::len);
        candidates.sort_by_key(|one| Reverse((backing(one.id), one.holders.len())));
        candidates
    }
}
