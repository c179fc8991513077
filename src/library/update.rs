//! The next version of a library, from its shards and the changes alone.
//!
//! A matrix that stays keeps its stored integers and its scales, so nothing is rounded twice. New
//! ones are scanned and written as by a [`Store`], but must suit what the library has settled.

use std::collections::BTreeMap;
use std::io::{Seek, Write};

use super::store::shares_balance;
use super::{BalanceChoice, Entry, Library, LibraryError, Recovery, ShardWriter, Store, safe_name};
use crate::quantize::{Array, Balance, Limbs, NumberKind, Profile, records};
use crate::reed_solomon::Side;
use crate::secret::VersionKeys;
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
    /// Starts on a library of right-hand factors, or of records. The next version of a secret one has
    /// the same key, and new pads.
    pub fn new(old: &'a Recovery<'a>) -> Result<Self> {
        let library = old.library();
        library.require_side(Side::Right)?;
        library.require_unlocked()?;
        if library.index.is_some() {
            return Err(UpdateError::IsIndex.into());
        }
        let mut store = Store::empty(library.code.clone(), library.numbers);
        store.key = library.owner_key().cloned();
        Self::with(old, store)
    }

    /// Starts on a library of left-hand factors, whose next version is for `right`. With no further
    /// change, it just follows that library to a new version.
    pub fn left_of(old: &'a Recovery<'a>, right: &'a Library) -> Result<Self> {
        let store = Store::left_of(right)?;
        let left = old.library();
        left.require_side(Side::Left)?;
        let is_alike = left.code.field() == right.code.field()
            && left.k() == right.k()
            && left.limbs == right.limbs
            && left.numbers == right.kind_of_left(left.numbers != NumberKind::Real);
        if !is_alike {
            return Err(UpdateError::OtherCode.into());
        }
        Self::with(old, store)
    }

    fn with(old: &'a Recovery<'a>, mut store: Store<'a>) -> Result<Self> {
        old.check()?;
        let library = old.library();
        for entry in &library.matrices {
            store.seen.conventions.adopt(entry, library.side);
        }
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
        let place = self.place_to_add(name)?;
        self.scan(name, matrix)?;
        self.put_last_scanned(place);
        Ok(())
    }

    /// Takes note of a matrix that takes the place of the one with its name.
    pub fn replace(&mut self, name: &str, matrix: &Array) -> Result<()> {
        let place = self.place_to_replace(name)?;
        self.scan(name, matrix)?;
        self.put_last_scanned(place);
        Ok(())
    }

    /// As [`Update::add`], for a record of `len` bytes.
    pub fn add_record(&mut self, name: &str, len: usize) -> Result<()> {
        let place = self.place_to_add(name)?;
        self.store.scan_record(name, len)?;
        self.put_last_scanned(place);
        Ok(())
    }

    /// As [`Update::replace`], for a record of `len` bytes.
    pub fn replace_record(&mut self, name: &str, len: usize) -> Result<()> {
        let place = self.place_to_replace(name)?;
        self.store.scan_record(name, len)?;
        self.put_last_scanned(place);
        Ok(())
    }

    /// The place after the last, unless the library has this name and keeps it.
    fn place_to_add(&self, name: &str) -> Result<usize, UpdateError> {
        let name = safe_name(name);
        match self.indices.get(name.as_str()) {
            Some(&index) if self.places[index].is_some() => Err(UpdateError::Present { name }),
            _ => Ok(self.places.len()),
        }
    }

    fn place_to_replace(&self, name: &str) -> Result<usize, UpdateError> {
        let name = safe_name(name);
        match self.indices.get(name.as_str()) {
            Some(&index) if self.places[index].is_some() => Ok(index),
            Some(_) => Err(UpdateError::Removed { name }),
            None => Err(UpdateError::Absent { name }),
        }
    }

    fn put_last_scanned(&mut self, place: usize) {
        let origin = Some(Origin::New(self.store.library.matrices.len() - 1));
        match self.places.get_mut(place) {
            Some(old) => *old = origin,
            None => self.places.push(origin),
        }
    }

    fn scan(&mut self, name: &str, matrix: &Array) -> Result<()> {
        let old = self.old.library();
        if old.numbers == NumberKind::Integer && !matrix.is_integer() {
            return Err(UpdateError::Fractions.into());
        }
        if old.limbs.count > 1 && old.side == Side::Right && !fits_limbs(old, matrix)? {
            return Err(UpdateError::OtherLimbs.into());
        }
        self.store.scan(name, matrix)
    }

    /// Ends the first pass. `outputs` get the shards, in the order of the servers.
    pub fn start_writing<W: Write + Seek + Send>(
        mut self,
        outputs: Vec<W>,
    ) -> Result<ShardWriter<'a, W>> {
        let old = self.old.library();
        let has_balance = old.side == Side::Right && old.numbers == NumberKind::Real;
        let new_at_risk = if has_balance { self.settle_balance()? } else { None };

        // Put the old entries that stay and the new ones in their order.
        let origins: Vec<Origin> = self.places.iter().flatten().copied().collect();
        let Store { mut library, right, key, progress, .. } = self.store;
        let new = std::mem::take(&mut library.matrices);
        library.numbers = old.numbers;
        library.limbs = old.limbs;
        for &origin in &origins {
            let entry = match origin {
                Origin::New(index) => new[index].clone(),
                Origin::Old(index) => kept(old, index, &library, right)?,
            };
            library.matrices.push(entry);
        }
        fit_shape(&mut library, right)?;

        let at_risk = new_at_risk
            .and_then(|index| origins.iter().position(|&origin| origin == Origin::New(index)));
        let old_index = |origin: &Origin| match *origin {
            Origin::Old(index) => Some(index),
            Origin::New(_) => None,
        };
        let keys = key.as_ref().map(VersionKeys::fresh).transpose()?;
        let writer = ShardWriter::new(library.with_keys(keys), right, at_risk, outputs, progress)?;
        Ok(writer.keeping(self.old, origins.iter().map(old_index).collect()))
    }

    /// Gives the library and its new matrices their balances, and finds a new one that the library's
    /// would cost its accuracy.
    fn settle_balance(&mut self) -> Result<Option<usize>> {
        let Store { library, seen, balance: choice, .. } = &mut self.store;
        let Some(mut shared) = self.old.library().balance.clone() else {
            if *choice == Some(BalanceChoice::Shared) {
                return Err(UpdateError::OwnBalances.into());
            }
            library.set_balances(None, &seen.profiles);
            return Ok(None);
        };

        for profile in &seen.profiles {
            profile.extend(&mut shared);
        }
        let of_library = Profile::like(&shared);
        let at_risk = seen.profiles.iter().position(|profile| !profile.tolerates(&of_library));
        let is_shared = shares_balance(*choice, at_risk);
        library.set_balances(is_shared.then_some(shared), &seen.profiles);
        Ok(at_risk)
    }
}

/// Whether a matrix can be cut into a library's limbs. With more terms or larger ones than they were
/// made for, their products could wrap around.
fn fits_limbs(library: &Library, matrix: &Array) -> Result<bool> {
    let Limbs { count, bits } = library.limbs;
    if Limbs::double(library.code.field(), matrix.rows, None)?.bits < bits {
        return Ok(false);
    }
    if library.numbers != NumberKind::Integer {
        return Ok(true);
    }
    let largest = Profile::of(&matrix.entries(Side::Right, None)).largest() as u128;
    Ok(largest.max(1).ilog2() + 3 <= count as u32 * bits)
}

/// Gives a library the least shape that holds its entries, and cuts its balance to that.
fn fit_shape(library: &mut Library, right: Option<&Library>) -> Result<(), LibraryError> {
    let entries = library.matrices.iter();
    let rows = entries.clone().map(|entry| entry.rows).max().ok_or(LibraryError::NoMatrices)?;
    let cols = entries.map(|entry| entry.cols).max().ok_or(LibraryError::NoMatrices)?;
    if library.holds_records() {
        let elements = records::elements_for(library.code.field(), cols);
        library.rows = library.k();
        library.cols = elements.div_ceil(library.k()).max(1);
    } else {
        library.rows = rows;
        library.cols = right.map_or(cols, |right| right.rows);
    }
    let inner = library.inner((library.rows, library.cols));
    if let Some(balance) = &mut library.balance {
        balance.0.truncate(inner);
    }
    Ok(())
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
