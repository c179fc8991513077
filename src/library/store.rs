//! Storing a library, which takes two passes over its matrices and holds one at a time.
//!
//! The first pass, here, learns the shapes and the kind of numbers, and so settles how all the
//! matrices are stored. The second is in [`ShardWriter`].

use std::collections::hash_map::Entry::Vacant;
use std::collections::{HashMap, HashSet};
use std::io::{Cursor, Seek, Write};

use super::manifest::safe_name;
use super::{Conventions, Entry, IndexLayout, Library, LibraryError, ShardWriter};

use crate::quantize::{Array, Limbs, NumberKind, Precision, Profile, Scaling, records};
use crate::reed_solomon::{Code, Side};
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
}

impl StoreOptions {
    /// The defaults for `servers` shards, any `k` of which restore the library.
    pub fn new(servers: usize, k: usize) -> Self {
        let (primes, records, points, modular, precision, balance) = Default::default();
        Self { servers, k, column_bands: 1, primes, records, points, modular, precision, balance }
    }

    /// The same for records of bytes, which take the least room in [`Precision::Quarter`].
    pub fn for_records(servers: usize, k: usize) -> Self {
        Self { records: true, precision: Precision::Quarter, ..Self::new(servers, k) }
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
        let StoreOptions {
            servers,
            k,
            column_bands,
            primes,
            records,
            points,
            modular,
            precision,
            balance,
        } = options;
        let field = precision.field(&primes)?;
        let code = match points {
            Some(points) if points.len() == servers => Code::new(field, points, k)?,
            Some(points) => Err(LibraryError::PointCount { points: points.len(), servers })?,
            None => Code::standard(field, servers, k)?,
        };
        let suits_records =
            column_bands == 1 && balance.is_none() && precision != Precision::Double;
        let numbers = match (records, modular) {
            (true, false) if suits_records => NumberKind::Bytes,
            (true, _) => Err(LibraryError::RecordOptions)?,
            (false, true) => NumberKind::Modular,
            (false, false) => NumberKind::Integer,
        };
        Ok(Self {
            precision,
            balance,
            ..Self::empty(code.with_column_bands(column_bands)?, numbers)
        })
    }

    /// Starts a library of left-hand factors for `right`, with its servers and settings.
    pub fn left_of(right: &'a Library) -> Result<Self> {
        right.require_side(Side::Right)?;
        if right.holds_records() {
            return Err(LibraryError::HoldsRecords.into());
        } else if let column_bands @ 2.. = right.code.column_bands {
            return Err(LibraryError::HasColumnBands { column_bands }.into());
        } else if right.numbers == NumberKind::Real && right.balance.is_none() {
            return Err(LibraryError::NoSharedBalance.into());
        }
        let mut store = Self::empty(right.code.clone(), right.numbers);
        for entry in &right.matrices {
            store.seen.inner_sizes.insert(entry.rows);
            store.seen.conventions.adopt(entry, Side::Right);
        }
        let library = &mut store.library;
        (library.side, library.left_of, library.cols) = (Side::Left, Some(right.id), right.rows);
        (library.limbs, library.balance) = (right.limbs, right.balance.clone());
        Ok(Self { right: Some(right), ..store })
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
            earlier_parts: [].into(),
            index: None,
            code,
        };
        let (precision, seen) = (Precision::Single, Seen::default());
        Self { library, right: None, precision, balance: None, seen, progress: &() }
    }

    /// Reports how far the writing has come.
    #[must_use]
    pub fn with_progress(self, progress: &'a dyn Progress) -> Self {
        Self { progress, ..self }
    }

    /// Makes the matrices the clusters of an index.
    pub(crate) fn with_index(mut self, layout: IndexLayout, pages: Library) -> Self {
        self.library.set_index(layout, pages);
        self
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
        let (name, library) = (self.unused(name)?, &mut self.library);
        if !library.holds_records() {
            return Err(LibraryError::HoldsMatrices.into());
        }
        let width = records::elements_for(library.code.field(), len).div_ceil(library.k());
        (library.rows, library.cols) = (library.k(), library.cols.max(width).max(1));
        self.seen.indices.insert(name.clone(), library.matrices.len());
        library.matrices.push(Entry::record(name, len));
        Ok(())
    }

    fn unused(&self, name: &str) -> Result<String, LibraryError> {
        let name = safe_name(name);
        self.find(&name)
            .map_or(Ok(name.clone()), |first| Err(LibraryError::SameName { name, first }))
    }

    /// Takes note of the next matrix. Characters that no file's name can hold become `_`.
    pub fn scan(&mut self, name: &str, matrix: &Array) -> Result<()> {
        let (name, library, (rows, cols)) = (self.unused(name)?, &mut self.library, matrix.shape());
        if library.holds_records() {
            return Err(LibraryError::HoldsRecords.into());
        } else if self.right.is_some() && !self.seen.inner_sizes.contains(&cols) {
            return Err(LibraryError::NoPartner { cols }.into());
        }
        let is_modular = library.numbers == NumberKind::Modular;
        if is_modular {
            matrix.require_integers()?;
        } else {
            self.seen.has_fractions = self.seen.has_fractions || !matrix.is_integer();
        }
        let labels = matrix.labels().clone();
        let order = labels.inner(library.side).and_then(|it| self.seen.conventions.order_for(it));
        if self.right.is_none() && !is_modular {
            self.seen.profiles.push(Profile::of(&matrix.entries(Side::Right, order.as_deref())));
        }
        self.seen.indices.insert(name.clone(), library.matrices.len());
        (library.rows, library.cols) = (library.rows.max(rows), library.cols.max(cols));
        let scaling = Scaling::default();
        library.matrices.push(Entry { name, rows, cols, labels, order, scaling });
        Ok(())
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
        let library = &mut self.library;
        if library.matrices.is_empty() {
            return Err(LibraryError::NoMatrices.into());
        }
        let Seen { profiles, has_fractions, .. } = &self.seen;
        library.numbers = library.kind_of_left(!has_fractions);
        // Only a right-hand library that is not modular has profiles.
        if self.precision == Precision::Double && !profiles.is_empty() {
            let largest = profiles.iter().map(Profile::largest).fold(0.0, f64::max);
            let largest = (!has_fractions).then_some(largest as u128);
            library.limbs = Limbs::double(library.code.field(), library.rows, largest)?;
        }
        let shared = Profile::shared(profiles.iter());
        let at_risk = profiles.iter().position(|it| *has_fractions && !it.tolerates(&shared));
        match self.balance.map_or(at_risk.is_some(), |choice| choice == BalanceChoice::Each) {
            _ if !has_fractions || profiles.is_empty() => {}
            false => {
                let shared = library.balance.insert(shared.balance());
                for (entry, profile) in library.matrices.iter_mut().zip(profiles) {
                    entry.scaling.balance = profile.with_own_zeros(shared);
                }
            }
            true => {
                for (entry, profile) in library.matrices.iter_mut().zip(profiles) {
                    entry.scaling.balance = Some(profile.balance());
                }
            }
        }
        ShardWriter::new(self.library, self.right, at_risk, outputs, self.progress)
    }
}

fn shards_in(outputs: Vec<Cursor<Vec<u8>>>) -> Result<Vec<Shard>> {
    outputs.into_iter().map(|output| Shard::in_place(output.into_inner())).collect()
}
