//! Storing a library, which takes two passes over its matrices and holds one at a time.
//!
//! The first pass, here, learns the shapes and the kind of numbers, and so settles how all the
//! matrices are stored. The second is in [`ShardWriter`].

use std::collections::hash_map::Entry::Vacant;
use std::collections::{HashMap, HashSet};
use std::io::{Cursor, Seek, Write};

use super::manifest::safe_name;
use super::{Conventions, Entry, Library, LibraryError, ShardWriter};
use crate::quantize::{Array, Balance, Limbs, NumberKind, Precision, Profile, Scaling, records};
use crate::reed_solomon::{Code, Side};
use crate::secret::{SecretError, SecretKey, VersionKeys};
use crate::wire::{Digest, Id, Shard};
use crate::{Progress, Result};

/// How the rows of real matrices are evened out before they are rounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BalanceChoice {
    /// One balance for the library, which a left-hand library needs.
    Shared,
    /// One for each matrix, for matrices whose rows differ widely in scale.
    Each,
}

/// Without a choice, a library has one balance unless that would cost some matrix its accuracy.
pub(super) fn shares_balance(choice: Option<BalanceChoice>, at_risk: Option<usize>) -> bool {
    match choice {
        Some(choice) => choice == BalanceChoice::Shared,
        None => at_risk.is_none(),
    }
}

/// How a right-hand library is stored.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoreOptions {
    /// The number of servers: N.
    pub servers: usize,
    /// The number of shards that restore the library: K.
    pub k: usize,
    /// n: so many of a matrix's K blocks lie side by side. It divides K.
    pub column_bands: usize,
    /// The arithmetic is modulo their product, which is below 2⁶³. Each is above N. Without any,
    /// the precision chooses one; [`FAST_PRIMES`](crate::FAST_PRIMES) are another choice.
    pub primes: Vec<u64>,
    /// Whether the library holds records of bytes, and not matrices.
    pub records: bool,
    /// Each server's point; by default 1 to N.
    pub points: Option<Vec<u64>>,
    /// Whether entries are residues, and products are taken modulo the prime.
    pub modular: bool,
    /// How many digits products keep.
    pub precision: Precision,
    /// By default the balance is shared, unless that would cost a matrix its accuracy.
    pub balance: Option<BalanceChoice>,
    /// With a key the library is secret: its shards and manifest show only its padded sizes.
    pub key: Option<SecretKey>,
}

impl StoreOptions {
    /// The defaults for `servers` shards, any `k` of which restore the library.
    pub fn new(servers: usize, k: usize) -> Self {
        Self {
            servers,
            k,
            column_bands: 1,
            primes: Vec::new(),
            records: false,
            points: None,
            modular: false,
            precision: Precision::default(),
            balance: None,
            key: None,
        }
    }

    /// The same for records of bytes, which take the least room in [`Precision::Quarter`].
    pub fn for_records(servers: usize, k: usize) -> Self {
        Self { records: true, precision: Precision::Quarter, ..Self::new(servers, k) }
    }

    /// The code, as yet with one band of columns.
    fn code(&self) -> Result<Code> {
        let field = self.precision.field(&self.primes)?;
        let Some(points) = &self.points else {
            return Ok(Code::standard(field, self.servers, self.k)?);
        };
        if points.len() != self.servers {
            let error = LibraryError::PointCount { points: points.len(), servers: self.servers };
            return Err(error.into());
        }
        Ok(Code::new(field, points.clone(), self.k)?)
    }

    /// What the library holds. Integers become reals if some matrix turns out to have fractions.
    fn numbers(&self) -> Result<NumberKind, LibraryError> {
        if !self.records {
            return Ok(if self.modular { NumberKind::Modular } else { NumberKind::Integer });
        }
        let suit_records = !self.modular
            && self.column_bands == 1
            && self.balance.is_none()
            && self.precision != Precision::Double;
        if suit_records { Ok(NumberKind::Bytes) } else { Err(LibraryError::RecordOptions) }
    }
}

/// A library that is being stored.
///
/// For matrices that fit in memory, call [`Store::in_memory`]. Otherwise give each matrix to
/// [`Store::scan`], and then each again to the [`ShardWriter`] from [`Store::start_writing`].
/// Records of bytes have methods of their own beside those.
pub struct Store<'a> {
    /// All that is known so far.
    pub(super) library: Library,
    /// The library that a left-hand one is stored for.
    pub(super) right: Option<&'a Library>,
    precision: Precision,
    pub(super) balance: Option<BalanceChoice>,
    pub(super) key: Option<SecretKey>,
    pub(super) seen: Seen,
    pub(super) progress: &'a dyn Progress,
}

/// What the first pass learns, beyond the manifest.
#[derive(Default)]
pub(super) struct Seen {
    /// The numbers of rows in the right-hand library, for a left-hand one.
    inner_sizes: HashSet<usize>,
    pub conventions: Conventions,
    indices: HashMap<String, usize>,
    pub profiles: Vec<Profile>,
    has_fractions: bool,
}

impl<'a> Store<'a> {
    /// Starts a library of right-hand factors.
    pub fn new(options: StoreOptions) -> Result<Self> {
        let code = options.code()?;
        let numbers = options.numbers()?;
        let mut store = Self::empty(code.with_column_bands(options.column_bands)?, numbers);
        store.precision = options.precision;
        store.balance = options.balance;
        store.key = options.key;
        Ok(store)
    }

    /// Starts a library of left-hand factors for `right`, with its servers and settings.
    pub fn left_of(right: &'a Library) -> Result<Self> {
        right.require_side(Side::Right)?;
        if right.is_secret() {
            return Err(SecretError::StoredFactor.into());
        }
        if right.holds_records() {
            return Err(LibraryError::HoldsRecords.into());
        }
        if right.column_bands() > 1 {
            return Err(LibraryError::HasColumnBands { column_bands: right.column_bands() }.into());
        }
        if right.numbers == NumberKind::Real && right.balance.is_none() {
            return Err(LibraryError::NoSharedBalance.into());
        }

        let mut store = Self::empty(right.code.clone(), right.numbers);
        for entry in &right.matrices {
            store.seen.inner_sizes.insert(entry.rows);
            store.seen.conventions.adopt(entry, Side::Right);
        }
        store.library.side = Side::Left;
        store.library.left_of = Some(right.id);
        store.library.cols = right.rows;
        store.library.limbs = right.limbs;
        store.library.balance = right.balance.clone();
        store.right = Some(right);
        Ok(store)
    }

    pub(super) fn empty(code: Code, numbers: NumberKind) -> Self {
        let library = Library {
            id: Id::default(),
            side: Side::Right,
            left_of: None,
            numbers,
            limbs: Limbs::ONE,
            rows: 0,
            cols: 0,
            balance: None,
            matrices: Vec::new(),
            digests: vec![Digest::default(); code.servers()],
            stored_width: code.field().width(),
            part: None,
            earlier_parts: [].into(),
            index: None,
            seal: None,
            keys: None,
            code,
        };
        Self {
            library,
            right: None,
            precision: Precision::Single,
            balance: None,
            key: None,
            seen: Seen::default(),
            progress: &(),
        }
    }

    /// Reports how far the writing has come.
    #[must_use]
    pub fn with_progress(self, progress: &'a dyn Progress) -> Self {
        Self { progress, ..self }
    }

    /// The number of shards that will be written.
    pub fn servers(&self) -> usize {
        self.library.servers()
    }

    /// Stores named matrices, and gives the library with its shards in the order of the servers.
    pub fn in_memory(
        mut self,
        matrices: &[(impl AsRef<str>, Array)],
    ) -> Result<(Library, Vec<Shard>)> {
        self.scan_all(matrices)?;
        let (library, outputs) = self.start_in_memory()?.finish_with(matrices)?;
        Ok((library, shards_in(outputs)?))
    }

    /// The same for named records.
    pub fn records_in_memory(
        mut self,
        records: &[(impl AsRef<str>, impl AsRef<[u8]>)],
    ) -> Result<(Library, Vec<Shard>)> {
        self.scan_all_records(records)?;
        let (library, outputs) = self.start_in_memory()?.finish_with_records(records)?;
        Ok((library, shards_in(outputs)?))
    }

    fn start_in_memory(self) -> Result<ShardWriter<'a, Cursor<Vec<u8>>>> {
        let outputs = vec![Cursor::new(Vec::new()); self.servers()];
        self.start_writing(outputs)
    }

    pub(super) fn scan_all(&mut self, matrices: &[(impl AsRef<str>, Array)]) -> Result<()> {
        for (name, matrix) in matrices {
            let name = name.as_ref();
            self.scan(name, matrix).map_err(|error| error.about(name))?;
        }
        Ok(())
    }

    pub(super) fn scan_all_records(
        &mut self,
        records: &[(impl AsRef<str>, impl AsRef<[u8]>)],
    ) -> Result<()> {
        for (name, bytes) in records {
            let name = name.as_ref();
            self.scan_record(name, bytes.as_ref().len()).map_err(|error| error.about(name))?;
        }
        Ok(())
    }

    /// Takes note of the next record, which has `len` bytes. Its name is kept as a matrix's is.
    pub fn scan_record(&mut self, name: &str, len: usize) -> Result<()> {
        let name = self.unused(name)?;
        let library = &mut self.library;
        if !library.holds_records() {
            return Err(LibraryError::HoldsMatrices.into());
        }
        let width = records::elements_for(library.code.field(), len).div_ceil(library.k());
        library.rows = library.k();
        library.cols = library.cols.max(width).max(1);
        self.push(Entry::record(name, len));
        Ok(())
    }

    /// Takes note of the next matrix. Characters that no file's name can hold become `_`.
    pub fn scan(&mut self, name: &str, matrix: &Array) -> Result<()> {
        let name = self.unused(name)?;
        let (rows, cols) = matrix.shape();
        if self.library.holds_records() {
            return Err(LibraryError::HoldsRecords.into());
        }
        if self.right.is_some() && !self.seen.inner_sizes.contains(&cols) {
            return Err(LibraryError::NoPartner { cols }.into());
        }

        let is_modular = self.library.numbers == NumberKind::Modular;
        if is_modular {
            matrix.require_integers()?;
        } else if !self.seen.has_fractions {
            self.seen.has_fractions = !matrix.is_integer();
        }

        let labels = matrix.labels().clone();
        let inner_labels = labels.inner(self.library.side);
        let order = inner_labels.and_then(|inner| self.seen.conventions.order_for(inner));
        if self.right.is_none() && !is_modular {
            self.seen.profiles.push(Profile::of(&matrix.entries(Side::Right, order.as_deref())));
        }
        self.library.rows = self.library.rows.max(rows);
        self.library.cols = self.library.cols.max(cols);
        self.push(Entry { name, rows, cols, labels, order, scaling: Scaling::default() });
        Ok(())
    }

    /// The name as it will be kept, unless something has it already.
    fn unused(&self, name: &str) -> Result<String, LibraryError> {
        let name = safe_name(name);
        match self.find(&name) {
            Some(first) => Err(LibraryError::SameName { name, first }),
            None => Ok(name),
        }
    }

    fn push(&mut self, entry: Entry) {
        self.seen.indices.insert(entry.name.clone(), self.library.matrices.len());
        self.library.matrices.push(entry);
    }

    /// The index of the scanned matrix with this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.seen.indices.get(&safe_name(name)).copied()
    }

    /// Gives the scanned matrix with this index another name, and says whether it did: the name
    /// must be free.
    pub fn rename(&mut self, index: usize, name: &str) -> bool {
        if index >= self.library.matrices.len() {
            return false;
        }
        let Vacant(place) = self.seen.indices.entry(safe_name(name)) else { return false };
        let old = std::mem::replace(&mut self.library.matrices[index].name, place.key().clone());
        place.insert(index);
        self.seen.indices.remove(&old);
        true
    }

    /// Ends the first pass. `outputs` get the shards, in the order of the servers.
    pub fn start_writing<W: Write + Seek + Send>(
        mut self,
        outputs: Vec<W>,
    ) -> Result<ShardWriter<'a, W>> {
        if self.library.matrices.is_empty() {
            return Err(LibraryError::NoMatrices.into());
        }
        let Seen { profiles, has_fractions, .. } = &self.seen;
        self.library.numbers = self.library.kind_of_left(!has_fractions);

        // Only a right-hand library that is not modular has profiles, and its own limbs and balance.
        let mut at_risk = None;
        if !profiles.is_empty() {
            if self.precision == Precision::Double {
                self.library.limbs = self.double_limbs()?;
            }
            if *has_fractions {
                at_risk = self.settle_balance();
            }
        }
        let keys = self.key.as_ref().map(VersionKeys::fresh).transpose()?;
        ShardWriter::new(self.library.with_keys(keys), self.right, at_risk, outputs, self.progress)
    }

    fn double_limbs(&self) -> Result<Limbs> {
        let largest = self.seen.profiles.iter().map(Profile::largest).fold(0.0, f64::max);
        let largest_integer = (!self.seen.has_fractions).then_some(largest as u128);
        Limbs::double(self.library.code.field(), self.library.rows, largest_integer)
    }

    /// Gives real matrices one balance or one each, and finds a matrix that one for all would cost
    /// its accuracy.
    fn settle_balance(&mut self) -> Option<usize> {
        let profiles = &self.seen.profiles;
        let shared = Profile::shared(profiles.iter());
        let at_risk = profiles.iter().position(|profile| !profile.tolerates(&shared));
        let is_shared = shares_balance(self.balance, at_risk);
        self.library.set_balances(is_shared.then(|| shared.balance()), profiles);
        at_risk
    }
}

impl Library {
    /// Sets the shared balance, if there is one, and what each matrix needs beside it. `profiles`
    /// has one for each matrix.
    pub(super) fn set_balances(&mut self, shared: Option<Balance>, profiles: &[Profile]) {
        for (entry, profile) in self.matrices.iter_mut().zip(profiles) {
            entry.scaling.balance = match &shared {
                Some(shared) => profile.with_own_zeros(shared),
                None => Some(profile.balance()),
            };
        }
        self.balance = shared;
    }
}

fn shards_in(outputs: Vec<Cursor<Vec<u8>>>) -> Result<Vec<Shard>> {
    outputs.into_iter().map(|output| Shard::in_place(output.into_inner())).collect()
}
