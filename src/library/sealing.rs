//! The manifest of a secret library: sealed in its files, and in memory locked or unlocked.
//!
//! A locked [`Library`] knows only its sizes, as if it held residues in matrices named 1, 2 and so on.
//! That is enough to serve, audit and repair it. An unlocked one knows all, and is still written sealed.

use std::sync::Arc;

use super::{Entry, Library, Part};
use crate::Result;
use crate::quantize::{Labels, Scaling};
use crate::reed_solomon::Side;
use crate::secret::{Lock, Pad, SecretError, SecretKey, VersionKeys};
use crate::wire::{FormatError, Id, MAX_ANNEX_BYTES, codec, latest, require, within};

/// The room that a sealed manifest has at least: in all, for each matrix, and for each row and column
/// of a matrix that has scales. Most libraries of the same sizes then have the same length.
const BASE_ROOM: usize = 16 << 10;
const ROOM_A_MATRIX: usize = 160;
const ROOM_A_LINE: usize = 8;

/// A manifest, encrypted.
#[derive(PartialEq)]
pub struct Seal {
    lock: Lock,
    ciphertext: Vec<u8>,
}

impl Library {
    /// Whether its servers cannot read it.
    pub fn is_secret(&self) -> bool {
        self.seal.is_some() || self.keys.is_some()
    }

    /// Whether it is secret and has not been given its key, so that it shows only its sizes.
    pub fn is_locked(&self) -> bool {
        self.seal.is_some() && self.keys.is_none()
    }

    /// The library as its owner and clients use it. Its bytes as a [`Message`](crate::Message) stay
    /// sealed.
    ///
    /// A key refuses a library that is not secret, since anyone could have put that in its place. `None`
    /// refuses one that is locked.
    ///
    /// ```
    /// use privmul::{Array, Library, Message, Options, SecretKey, Store, StoreOptions};
    ///
    /// let key = SecretKey::generate()?;
    /// let mut options = StoreOptions::new(3, 1);
    /// options.key = Some(key.clone());
    /// let models = [("weights", Array::from_rows(&[[2.0, -1.0], [0.0, 3.0]])?)];
    /// let (library, shards) = Store::new(options)?.in_memory(&models)?;
    ///
    /// let locked = Library::from_bytes(&library.to_bytes())?;
    /// assert_eq!(locked.find("weights"), None);
    /// let library = locked.unlock(&key)?;
    /// let queries = library.request(0, Options::default()).own(&Array::from_rows(&[[5.0, -7.0]])?)?;
    /// let mut responses = queries.responses();
    /// for (shard, query) in shards.iter().zip(queries.to_vec()?) {
    ///     responses.add(shard.answer(&query)?)?;
    /// }
    /// assert_eq!(responses.verdict()?.product()?.array().to_rows(), [[10.0, -26.0]]);
    /// # Ok::<(), privmul::Error>(())
    /// ```
    pub fn unlock<'k>(self, key: impl Into<Option<&'k SecretKey>>) -> Result<Self> {
        let Some(key) = key.into() else {
            self.require_unlocked()?;
            return Ok(self);
        };
        let seal = self.seal.clone().ok_or(SecretError::NotSealed)?;
        let keys = VersionKeys::open(key, &seal.lock)?;
        let bytes = keys.unseal(&seal.ciphertext, &self.clear_fields(&seal.lock))?;
        let (manifest, _zeros): (latest::Manifest, _) = codec::decode_start(&bytes)?;
        let is_plain = manifest.sealed.is_none() && manifest.left_of.is_none();
        let library = Self::from_latest(manifest)?;
        library.require_distinct_names()?;

        // Only a holder of the key can have sealed another library than the clear fields describe.
        let is_same = library.side == Side::Right
            && library.clear_fields(&seal.lock) == self.clear_fields(&seal.lock);
        require(is_plain && is_same, "the sealed manifest does not match its sizes")?;
        let with_keys = |part: &Self| Self { keys: Some(keys.clone()), ..part.clone() };
        let earlier_parts = library.earlier_parts.iter().map(with_keys).collect();
        Ok(Self { id: self.id, seal: Some(seal), keys: Some(keys), earlier_parts, ..library })
    }

    pub(crate) fn require_unlocked(&self) -> Result<(), SecretError> {
        if self.is_locked() { Err(SecretError::NeedsKey) } else { Ok(()) }
    }

    /// The key of its later versions.
    pub(crate) fn owner_key(&self) -> Option<&SecretKey> {
        self.keys.as_ref().map(|keys| &keys.owner)
    }

    /// For one that is yet to be written. A pad fills the whole of an element.
    pub(crate) fn with_keys(mut self, keys: Option<VersionKeys>) -> Self {
        if keys.is_some() {
            self.stored_width = self.code.field().width();
        }
        Self { keys, ..self }
    }

    /// The pad of the matrix with this index, if it is secret.
    pub(crate) fn pad(&self, index: usize) -> Result<Option<Pad>> {
        self.require_unlocked()?;
        let Some(keys) = &self.keys else { return Ok(None) };
        let shape = self.code.whole_blocks(self.stacked((self.rows, self.cols)));
        Pad::new(keys, Part::pad_number(self.part), index, self.code.kernel, shape).map(Some)
    }

    /// Seals a secret manifest that is complete but for its id. An index's earlier parts have nothing
    /// but sizes to hide, and stay as they are.
    pub(super) fn seal_if_secret(&mut self) -> Result<()> {
        let is_last_part = self.part.is_none() || self.index.is_some();
        let Some(keys) = self.keys.as_ref().filter(|_| is_last_part) else { return Ok(()) };
        let mut bytes = codec::encode(&self.open_manifest());
        let mut room = self.usual_room();
        while room < bytes.len() {
            room *= 2;
        }
        within("the size of a sealed manifest", room, MAX_ANNEX_BYTES)?;
        bytes.resize(room, 0);

        let ciphertext = keys.seal(&bytes, &self.clear_fields(&keys.lock));
        self.seal = Some(Arc::new(Seal { lock: keys.lock.clone(), ciphertext }));
        Ok(())
    }

    /// It follows from the clear sizes, and from whether the library holds records.
    fn usual_room(&self) -> usize {
        let (rows, cols) = self.stacked((self.rows, self.cols));
        let (for_all, for_each) = match self.part {
            // A mean and a spread for each entry, and four bits of each centroid.
            Some(Part::Clusters) => (2 * ROOM_A_LINE * rows, rows / 2),
            Some(_) => (0, 0),
            None if self.holds_records() => (0, 0),
            None => (0, ROOM_A_LINE * (rows + cols)),
        };
        BASE_ROOM + for_all + self.matrices.len() * (ROOM_A_MATRIX + for_each)
    }

    /// What the seal authenticates: all of the manifest but its id and the ciphertext.
    fn clear_fields(&self, lock: &Lock) -> Vec<u8> {
        let empty = Seal { lock: lock.clone(), ciphertext: Vec::new() };
        codec::encode(&latest::Manifest { id: Id::default(), ..self.sealed_manifest(&empty) })
    }

    /// The manifest as files have it. It is the same whether or not the library is locked.
    pub(super) fn sealed_manifest(&self, seal: &Seal) -> latest::Manifest {
        let (salt, key_check) = seal.lock.to_wire();
        let ciphertext = latest::Blob(seal.ciphertext.clone());
        let sealed = latest::Sealed { salt, key_check, matrices: self.matrices.len(), ciphertext };
        latest::Manifest { sealed: Some(sealed), ..self.manifest_of_sizes() }
    }

    /// Reads a manifest that is sealed, and checks all but its id.
    pub(super) fn locked(mut manifest: latest::Manifest) -> Result<Self, FormatError> {
        let as_read = codec::encode(&manifest);
        let sealed = manifest.sealed.take().expect("only such a manifest is locked");
        let seal = Seal {
            lock: Lock::from_wire(&sealed.salt, &sealed.key_check)?,
            ciphertext: sealed.ciphertext.0,
        };
        // So a short manifest cannot claim the memory of many matrices.
        require(
            sealed.matrices <= seal.ciphertext.len() / ROOM_A_MATRIX,
            "the sealed manifest is too short for its matrices",
        )?;

        let entry = |number: usize| Entry {
            name: number.to_string(),
            rows: manifest.rows,
            cols: manifest.cols,
            labels: Labels::default(),
            order: None,
            scaling: Scaling::default(),
        };
        manifest.matrices = Arc::new((1..=sealed.matrices).map(entry).map(Into::into).collect());
        let part = manifest.part.take().map(Part::from);
        let parts = std::mem::take(&mut manifest.parts);
        let mut library = Self::from_latest(manifest)?;

        let names: Vec<Part> = parts.iter().map(|part| part.name.into()).chain(part).collect();
        let is_in_order = names.is_sorted_by(|a, b| a < b) && part.is_some() != parts.is_empty();
        require(is_in_order, "the index does not match its parts")?;
        let earlier_parts = parts.into_iter().map(|part| library.part_of(part));
        library.earlier_parts = earlier_parts.collect::<Result<_, _>>()?;
        library.part = part;

        let is_only_sizes = codec::encode(&library.sealed_manifest(&seal)) == as_read;
        require(is_only_sizes, "a sealed manifest shows more than its sizes")?;
        Ok(Self { seal: Some(Arc::new(seal)), ..library })
    }
}
