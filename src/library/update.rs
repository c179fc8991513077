//! The next version of a library, from its shards and the changes alone.
//!
//! A matrix that stays keeps its stored integers and its scales, so nothing is rounded twice. New
//! ones are scanned and written as by a [`Store`], but must suit what the library has settled.

use std::collections::BTreeMap;
use std::io::{Seek, Write};

use super::{BalanceChoice, Entry, Library, Recovery, ShardWriter, Store};
use crate::quantize::{Array, Balance, Limbs, NumberKind, Profile, records};
use crate::reed_solomon::Side;
use crate::{Progress, Result};

/// A change that a library cannot take.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum UpdateError {
    #[error("the library has {name:?} already")]
    Present { name: String },
    #[error("the library has no {name:?} to replace")]
    Absent { name: String },
    #[error("{name:?} is both removed and replaced")]
    Removed { name: String },
    #[error("the library has {servers} servers, and an update cannot take any away")]
    FewerServers { servers: usize },
    #[error("it is a search index, whose clusters and pages depend on all its vectors")]
    IsIndex,
    #[error("it has fractions, and the library holds exact integers")]
    Fractions,
    #[error("it has more rows or larger integers than the library's double precision was cut for")]
    OtherLimbs,
    #[error("each matrix has a balance of its own, and one for all would round them again")]
    OwnBalances,
    #[error("{name} would have to be rounded again to suit that right-hand library")]
    Unsuited { name: String },
    #[error("that right-hand library has other servers, or keeps its numbers in another way")]
    OtherCode,
}

/// A library that is being changed.
///
/// Name all the changes. Then [`Update::start_writing`] gives a [`ShardWriter`], which copies what
/// stays, and asks for each new matrix by [`ShardWriter::next_name`].
pub struct Update<'a> {
    old: &'a Recovery<'a>,
    /// It scans the new matrices only.
    store: Store<'a>,
    indices: BTreeMap<&'a str, usize>,
    /// What takes the place of each old matrix, and then what is added.
    places: Vec<Option<Origin>>,
}

/// An index into the old library, or among the new matrices.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Old(usize),
    New(usize),
}

impl<'a> Update<'a> {
    /// Starts on a library of right-hand factors, or of records.
    pub fn new(old: &'a Recovery<'a>) -> Result<Self> {
        let library = old.library();
        library.require_side(Side::Right)?;
        if library.index.is_some() {
            return Err(UpdateError::IsIndex.into());
        }
        Self::with(old, Store::empty(library.code.clone(), library.numbers))
    }

    /// Starts on a library of left-hand factors, whose next version is for `right`. With no further
    /// change, it just follows that library to a new version.
    pub fn left_of(old: &'a Recovery<'a>, right: &'a Library) -> Result<Self> {
        let (left, store) = (old.library(), Store::left_of(right)?);
        left.require_side(Side::Left)?;
        let kind = right.kind_of_left(left.numbers != NumberKind::Real);
        let is_alike = (left.code.field(), left.k(), left.limbs, left.numbers)
            == (right.code.field(), right.k(), right.limbs, kind);
        if !is_alike {
            return Err(UpdateError::OtherCode.into());
        }
        Self::with(old, store)
    }

    fn with(old: &'a Recovery<'a>, mut store: Store<'a>) -> Result<Self> {
        old.check()?;
        let library = old.library();
        library.matrices.iter().for_each(|entry| store.seen.conventions.adopt(entry, library.side));
        let places = (0..library.matrices.len()).map(|index| Some(Origin::Old(index))).collect();
        Ok(Self { old, store, indices: library.names().zip(0..).collect(), places })
    }

    /// Reports how far the writing has come.
    #[must_use]
    pub fn with_progress(self, progress: &'a dyn Progress) -> Self {
        Self { store: self.store.with_progress(progress), ..self }
    }

    /// As [`StoreOptions::balance`](super::StoreOptions::balance).
    #[must_use]
    pub fn with_balance(mut self, balance: Option<BalanceChoice>) -> Self {
        self.store.balance = balance;
        self
    }

    /// Brings a right-hand library to so many servers. The new ones get the least unused points.
    pub fn with_servers(mut self, servers: usize) -> Result<Self> {
        let library = &mut self.store.library;
        library.require_side(Side::Right)?;
        if servers < library.servers() {
            return Err(UpdateError::FewerServers { servers: library.servers() }.into());
        }
        library.code = library.code.extended(servers)?;
        library.digests.resize(servers, Default::default());
        Ok(self)
    }

    /// The number of shards that will be written.
    pub fn servers(&self) -> usize {
        self.store.servers()
    }

    /// Leaves out the matrix or record with this index in the old library. Later ones move up.
    pub fn remove(&mut self, index: usize) -> Result<()> {
        let name = self.old.library().entry(index)?.name.clone();
        match self.places[index].take() {
            Some(Origin::New(_)) => Err(UpdateError::Removed { name }.into()),
            _ => Ok(()),
        }
    }

    /// Takes note of a matrix that goes after the others.
    pub fn add(&mut self, name: &str, matrix: &Array) -> Result<()> {
        self.take(name, false, |update| update.scan(name, matrix))
    }

    /// Takes note of a matrix that takes the place of the one with its name.
    pub fn replace(&mut self, name: &str, matrix: &Array) -> Result<()> {
        self.take(name, true, |update| update.scan(name, matrix))
    }

    /// As [`Update::add`], for a record of `len` bytes.
    pub fn add_record(&mut self, name: &str, len: usize) -> Result<()> {
        self.take(name, false, |update| update.store.scan_record(name, len))
    }

    /// As [`Update::replace`], for a record of `len` bytes.
    pub fn replace_record(&mut self, name: &str, len: usize) -> Result<()> {
        self.take(name, true, |update| update.store.scan_record(name, len))
    }

    fn take(
        &mut self,
        name: &str,
        replaces: bool,
        scan: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let (name, new) =
            (super::safe_name(name), Some(Origin::New(self.store.library.matrices.len())));
        let index = self.indices.get(name.as_str()).copied();
        match (replaces, index.map(|index| (index, self.places[index]))) {
            (true, Some((index, Some(_)))) => scan(self).map(|()| self.places[index] = new),
            (true, Some(_)) => Err(UpdateError::Removed { name }.into()),
            (true, None) => Err(UpdateError::Absent { name }.into()),
            (false, Some((_, Some(_)))) => Err(UpdateError::Present { name }.into()),
            (false, _) => scan(self).map(|()| self.places.push(new)),
        }
    }

    fn scan(&mut self, name: &str, matrix: &Array) -> Result<()> {
        let old = self.old.library();
        if old.numbers == NumberKind::Integer && !matrix.is_integer() {
            return Err(UpdateError::Fractions.into());
        } else if old.limbs.count > 1 && old.side == Side::Right {
            // With more terms or larger ones, products of these limbs could wrap around.
            let largest = || Profile::of(&matrix.entries(Side::Right, None)).largest() as u128;
            let largest = (old.numbers == NumberKind::Integer).then(largest);
            let needed = Limbs::double(old.code.field(), matrix.rows, None)?;
            let reach = old.limbs.count as u32 * old.limbs.bits;
            if needed.bits < old.limbs.bits
                || largest.is_some_and(|it| it.max(1).ilog2() + 3 > reach)
            {
                return Err(UpdateError::OtherLimbs.into());
            }
        }
        self.store.scan(name, matrix)
    }

    /// Ends the first pass. `outputs` get the shards, in the order of the servers.
    pub fn start_writing<W: Write + Seek + Send>(
        mut self,
        outputs: Vec<W>,
    ) -> Result<ShardWriter<'a, W>> {
        let (old, origins) =
            (self.old.library(), Vec::from_iter(self.places.iter().flatten().copied()));
        let at_risk = if old.side == Side::Right && old.numbers == NumberKind::Real {
            self.settle_balance()?
        } else {
            None
        };
        let Store { mut library, right, progress, .. } = self.store;
        let new = std::mem::take(&mut library.matrices);
        (library.numbers, library.limbs) = (old.numbers, old.limbs);
        for &origin in &origins {
            let entry = match origin {
                Origin::New(index) => new[index].clone(),
                Origin::Old(index) => kept(old, index, &library, right)?,
            };
            library.matrices.push(entry);
        }
        let longest = |side: fn(&Entry) -> usize| {
            library.matrices.iter().map(side).max().ok_or(super::LibraryError::NoMatrices)
        };
        let (rows, cols) = (longest(|it| it.rows)?, longest(|it| it.cols)?);
        (library.rows, library.cols) = match right {
            Some(right) => (rows, right.rows),
            None if old.holds_records() => {
                (old.k(), records::elements_for(old.code.field(), cols).div_ceil(old.k()).max(1))
            }
            None => (rows, cols),
        };
        let inner = library.inner((library.rows, library.cols));
        library.balance.iter_mut().for_each(|balance| balance.0.truncate(inner));
        let at_risk = origins.iter().position(|&origin| Some(origin) == at_risk.map(Origin::New));
        let sources = origins
            .into_iter()
            .map(|it| if let Origin::Old(index) = it { Some(index) } else { None });
        Ok(ShardWriter::new(library, right, at_risk, outputs, progress)?
            .keeping(self.old, sources.collect()))
    }

    /// Gives the library and its new matrices their balances, and finds a new one that the library's
    /// would cost its accuracy.
    fn settle_balance(&mut self) -> Result<Option<usize>> {
        let (Store { library, seen, balance: choice, .. }, old) =
            (&mut self.store, self.old.library());
        let mut shared = old.balance.clone();
        if shared.is_none() && *choice == Some(BalanceChoice::Shared) {
            return Err(UpdateError::OwnBalances.into());
        }
        let at_risk = shared.as_mut().and_then(|shared| {
            seen.profiles.iter().for_each(|profile| profile.extend(shared));
            seen.profiles.iter().position(|profile| !profile.tolerates(&Profile::like(shared)))
        });
        library.balance =
            shared.filter(|_| choice.map_or(at_risk.is_none(), |it| it == BalanceChoice::Shared));
        for (entry, profile) in library.matrices.iter_mut().zip(&seen.profiles) {
            entry.scaling.balance = library
                .balance
                .as_ref()
                .map_or(Some(profile.balance()), |shared| profile.with_own_zeros(shared));
        }
        Ok(at_risk)
    }
}

/// An old entry as the new library has it: with the balance that it was stored with.
fn kept(
    old: &Library,
    index: usize,
    new: &Library,
    right: Option<&Library>,
) -> Result<Entry, UpdateError> {
    let mut entry = old.matrices[index].clone();
    let inner = old.inner((entry.rows, entry.cols));
    if right.is_some_and(|right| !suits(old, &entry, right)) {
        return Err(UpdateError::Unsuited { name: entry.name });
    }
    let own = old.balance_of(&entry.scaling).map(|balance| Balance(balance.0[..inner].to_vec()));
    entry.scaling.balance =
        own.filter(|own| new.balance.as_ref().is_none_or(|shared| !shared.0.starts_with(&own.0)));
    Ok(entry)
}

/// Whether a left factor, as it is stored, gives right products with every matrix of `right`.
fn suits(left: &Library, entry: &Entry, right: &Library) -> bool {
    if entry.cols > right.rows || left.numbers != NumberKind::Real {
        return entry.cols <= right.rows;
    }
    let is_balanced = match (&left.balance, &right.balance) {
        // A column that meets only zeros may have any balance.
        (Some(ours), Some(theirs)) => {
            ours.0.iter().zip(&theirs.0).take(entry.cols).all(|(a, b)| b.is_none() || a == b)
        }
        (ours, theirs) => ours == theirs,
    };
    let allowed = right.quantizer().largest_norm(right.budget(&right.matrices), entry.cols);
    is_balanced && allowed.is_ok_and(|allowed| entry.scaling.norm <= allowed)
}
