//! The public description of a library: `library.json`, and the annex of each of its shards.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::sync::Arc;

use super::sealing::Seal;
use super::{IndexLayout, LibraryError, Part};
use crate::Result;
use crate::field::Width;
use crate::quantize::{Balance, Labels, Limbs, NumberKind, Scaling, records};
use crate::reed_solomon::{Code, Side};
use crate::secret::VersionKeys;
use crate::wire::json::{JsonOnly, outlined};
use crate::wire::{
    Digest, FormatError, Head, Header, Id, MAGIC, MAX_ANNEX_BYTES, MAX_MATRICES, Manifest, Message,
    ShardHeader, check_code, check_labels, check_sizes, latest, require, v1, v2, v3, within,
};

/// The name of the manifest in a library's folder.
pub const MANIFEST_FILE: &str = "library.json";
/// The longest name, in bytes; with an extension it still fits a file name.
const MAX_NAME: usize = 240;

/// The name of a server's shard; servers count from 1.
pub fn shard_file(server: usize) -> String {
    format!("server-{server}.shard")
}

/// The inverse of [`shard_file`].
pub fn shard_number(file: &str) -> Option<usize> {
    file.strip_prefix("server-")?.strip_suffix(".shard")?.parse().ok()
}

/// A matrix's name as it is kept: one component of a path, with nothing that steers a terminal.
pub fn safe_name(name: &str) -> String {
    let safe = |c: char| if c.is_control() || c == '/' || c == '\\' { '_' } else { c };
    let fitting = name.char_indices().take_while(|(at, c)| at + c.len_utf8() <= MAX_NAME);
    let name: String = fitting.map(|(_, c)| safe(c)).collect();
    if name.chars().all(|c| c == '.') { "_".repeat(name.len().max(1)) } else { name }
}

/// All that a client needs to know of a stored library: its code, and its matrices' names, shapes,
/// labels and scales. It is public, unless it [is secret](Library::is_secret). As a [`Message`](crate::Message) it is `library.json`.
#[derive(Clone, PartialEq)]
pub struct Library {
    /// A hash of all the other fields, and so, through the digests, of every shard.
    pub(crate) id: Id,
    pub(crate) side: Side,
    /// For a left-hand library, the library that it was made to multiply.
    pub(crate) left_of: Option<Id>,
    pub(crate) code: Code,
    pub(crate) numbers: NumberKind,
    pub(crate) limbs: Limbs,
    /// The shape that every matrix is padded to, before its lines are split into limbs.
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    /// The balance that all the matrices share, if they share one.
    pub(crate) balance: Option<Balance>,
    pub(crate) matrices: Vec<Entry>,
    pub(crate) digests: Vec<Digest>,
    /// What an element takes in a shard.
    pub(crate) stored_width: Width,
    /// What it is of an index, from format version 3 on.
    pub(crate) part: Option<Part>,
    /// The other libraries that the manifest describes: see [`Library::parts`].
    pub(crate) earlier_parts: Arc<[Library]>,
    /// If the parts make up a search index, how it lies in them.
    pub(crate) index: Option<Arc<IndexLayout>>,
    /// For a secret library, its manifest as it is written.
    pub(crate) seal: Option<Arc<Seal>>,
    /// For a secret library that is unlocked, and for each of its parts.
    pub(crate) keys: Option<VersionKeys>,
}

/// A matrix; or a record, as one row with a column for each byte.
#[derive(Clone, PartialEq)]
pub struct Entry {
    pub name: String,
    pub rows: usize,
    pub cols: usize,
    /// In the order of the matrix's own file.
    pub labels: Labels,
    /// Where the inner dimension was reordered to match names: the index in the file, from 0,
    /// of each stored place.
    pub order: Option<Vec<usize>>,
    pub scaling: Scaling,
}

impl Entry {
    pub(crate) fn record(name: String, bytes: usize) -> Self {
        let labels = Labels::default();
        Self { name, rows: 1, cols: bytes, labels, order: None, scaling: Scaling::default() }
    }

    /// Puts one item for each place of the inner dimension from the file's order into the shards'.
    pub(crate) fn in_stored_order<T: Clone>(&self, items: &[T]) -> Vec<T> {
        let reorder = |order: &Vec<usize>| order.iter().map(|&at| items[at].clone()).collect();
        self.order.as_ref().map_or_else(|| items.to_vec(), reorder)
    }
}

impl From<latest::Entry> for Entry {
    fn from(entry: latest::Entry) -> Self {
        let latest::Entry { name, rows, cols, labels, order, scaling } = entry;
        Self { name, rows, cols, labels: labels.into(), order, scaling: scaling.into() }
    }
}

impl From<Entry> for latest::Entry {
    fn from(entry: Entry) -> Self {
        let Entry { name, rows, cols, labels, order, scaling } = entry;
        Self { name, rows, cols, labels: labels.into(), order, scaling: scaling.into() }
    }
}

impl Message for Library {
    fn read_from(mut input: impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes)?;
        Ok(Self::from_json(&bytes)?)
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self::from_json(bytes)?)
    }

    fn write_to(&self, mut out: impl Write) -> Result<()> {
        Ok(out.write_all(&self.to_json())?)
    }
}

impl Library {
    /// The parts that the manifest describes, each of which is coded as a library of its own. A
    /// server's file has its shard of each, in this order. The last is this library itself, and as
    /// a rule the only one.
    pub(crate) fn parts(&self) -> impl Iterator<Item = &Self> {
        self.earlier_parts.iter().chain([self])
    }

    /// Reads `library.json`, and checks it.
    pub(crate) fn from_json(bytes: &[u8]) -> Result<Self, FormatError> {
        // A manifest that is cut short, or is all zeros after a crash, is still one to be rebuilt.
        let is_other_text =
            bytes.iter().find(|byte| byte.is_ascii_graphic()).is_some_and(|&first| first != b'{');
        if bytes.starts_with(&MAGIC) || is_other_text {
            return Err(FormatError::NotManifest);
        }
        within("the size of the manifest", bytes.len(), 8 * MAX_ANNEX_BYTES)?;
        Self::from_identified(Manifest::from_json(bytes)?).map_err(|error| match error {
            FormatError::Malformed(cause) => FormatError::Manifest(cause),
            other => other,
        })
    }

    /// One field a line, and one matrix a line.
    pub(crate) fn to_json(&self) -> Vec<u8> {
        outlined(&self.to_wire())
    }

    /// Reads a shard's copy, and checks it.
    pub(crate) fn from_annex(bytes: &[u8]) -> Result<Self, FormatError> {
        Self::from_identified(Manifest::from_annex(bytes)?)
    }

    pub(crate) fn to_annex(&self) -> Vec<u8> {
        self.to_wire().encode()
    }

    /// Sets the id from the other fields, and gives the copy that shards hold.
    pub(crate) fn settle_id(&mut self) -> Vec<u8> {
        let mut manifest = self.to_wire();
        self.id = manifest.settle_id();
        manifest.encode()
    }

    pub(crate) fn to_wire(&self) -> Manifest {
        Manifest::lowest(self.to_latest())
    }

    /// The manifest in the latest format version. [`Library::from_latest`] is its inverse.
    pub(crate) fn to_latest(&self) -> latest::Manifest {
        match &self.seal {
            Some(seal) => self.sealed_manifest(seal),
            None => self.open_manifest(),
        }
    }

    /// The same with nothing sealed.
    pub(crate) fn open_manifest(&self) -> latest::Manifest {
        let mut matrices = Vec::new();
        let mut records = Vec::new();
        if self.holds_records() {
            let record =
                |entry: &Entry| latest::Record { name: entry.name.clone(), bytes: entry.cols };
            records.extend(self.matrices.iter().map(record));
        } else {
            matrices.extend(self.matrices.iter().cloned().map(latest::Entry::from));
        }

        // An index's clusters all have one bound.
        let scaling = (self.part == Some(Part::Clusters)).then(|| matrices[0].scaling.clone());
        if scaling.is_some() {
            for entry in &mut matrices {
                entry.scaling = latest::Scaling::BLANK;
            }
        }

        latest::Manifest {
            side: self.side.into(),
            left_of: self.left_of,
            numbers: self.numbers.into(),
            limbs: self.limbs.into(),
            rows: self.rows,
            cols: self.cols,
            balance: self.balance.clone().map(|balance| balance.0),
            scaling,
            matrices: matrices.into(),
            records,
            model: self.index.as_ref().and_then(|layout| layout.model.clone()),
            index: self.stored_index(),
            paged_index: self.stored_paged_index(),
            ..self.manifest_of_sizes()
        }
    }

    /// What servers may know even of a secret library: its code and its sizes. A field that could tell
    /// more is blank here, and is filled in by [`Library::open_manifest`].
    pub(super) fn manifest_of_sizes(&self) -> latest::Manifest {
        let (rows, cols) = self.stacked((self.rows, self.cols));
        latest::Manifest {
            kind: latest::ManifestTag::Manifest,
            version: latest::VERSION,
            id: self.id,
            side: Side::Right.into(),
            left_of: None,
            primes: self.code.field().primes(),
            modulus: JsonOnly,
            element_bytes: self.code.field().element_bytes(),
            stored_bytes: self.stored_width.bytes(),
            servers: self.code.servers(),
            k: self.code.k,
            column_bands: self.code.column_bands,
            points: self.code.points.clone(),
            numbers: NumberKind::Modular.into(),
            limbs: Limbs::ONE.into(),
            rows,
            cols,
            balance: None,
            scaling: None,
            matrices: Arc::default(),
            records: Vec::new(),
            digests: self.digests.clone(),
            part: self.part.and_then(Part::stored),
            parts: self.stored_parts(),
            model: None,
            index: None,
            sealed: None,
            paged_index: None,
        }
    }

    fn from_identified(mut manifest: Manifest) -> Result<Self, FormatError> {
        let declared = manifest.content.id;
        let actual = manifest.settle_id();
        let checked = Self::from_wire(manifest)?;
        require(actual == declared, "the manifest was altered, and no longer matches its id")?;
        Ok(checked)
    }

    /// Checks all but the id.
    pub(crate) fn from_wire(manifest: Manifest) -> Result<Self, FormatError> {
        let read = Self::from_latest(manifest.into_latest()?)?;
        read.require_distinct_names()?;
        Ok(read)
    }

    pub(super) fn require_distinct_names(&self) -> Result<(), FormatError> {
        let mut names = HashSet::new();
        require(self.names().all(|name| names.insert(name)), "a matrix's name is repeated")
    }

    /// Checks all but the id, and that names differ.
    pub(crate) fn from_latest(manifest: latest::Manifest) -> Result<Self, FormatError> {
        if manifest.sealed.is_some() {
            return Self::locked(manifest);
        }
        require(
            manifest.points.len() == manifest.servers && manifest.digests.len() == manifest.servers,
            "the points or digests do not match N",
        )?;
        let field =
            v2::Arithmetic { primes: manifest.primes, element_bytes: manifest.element_bytes };
        let code = check_code(field, manifest.points, manifest.k, manifest.column_bands)?;

        let part = manifest.part.map(Part::from);
        let is_clusters = part == Some(Part::Clusters);
        let stored_width = match manifest.stored_bytes {
            1 if is_clusters => Width::Byte,
            _ => code.field().width(),
        };
        let has_only_common_scaling = |common: &latest::Scaling| {
            let is_small = common.scales.is_empty() && common.balance.is_none();
            is_small && manifest.matrices.iter().all(|entry| entry.scaling.is_blank())
        };
        let is_plain = manifest.parts.is_empty() && manifest.model.is_none() && !is_clusters;
        let is_consistent = manifest.stored_bytes == stored_width.bytes()
            && manifest
                .scaling
                .as_ref()
                .map_or(!is_clusters, |common| is_clusters && has_only_common_scaling(common))
            && (is_plain || manifest.index.is_some());
        require(is_consistent, "it has what only an index's clusters may have, or lacks it")?;

        let numbers = NumberKind::from(manifest.numbers);
        let mut matrices: Vec<Entry> = if numbers == NumberKind::Bytes {
            require(manifest.matrices.is_empty(), "records and matrices are mixed")?;
            let records = manifest.records.into_iter();
            records.map(|record| Entry::record(record.name, record.bytes)).collect()
        } else {
            require(manifest.records.is_empty(), "records and matrices are mixed")?;
            Arc::unwrap_or_clone(manifest.matrices).into_iter().map(Entry::from).collect()
        };

        if let Some(common) = manifest.scaling.map(Scaling::from) {
            for entry in &mut matrices {
                entry.scaling = common.clone();
            }
        }

        let mut library = Self {
            id: manifest.id,
            side: manifest.side.into(),
            left_of: manifest.left_of,
            code,
            numbers,
            limbs: manifest.limbs.into(),
            rows: manifest.rows,
            cols: manifest.cols,
            balance: manifest.balance.map(Balance),
            matrices,
            digests: manifest.digests,
            stored_width,
            part,
            earlier_parts: [].into(),
            index: None,
            seal: None,
            keys: None,
        };
        library.check()?;
        if let Some(index) = manifest.index {
            library.read_index(index, manifest.parts, manifest.model)?;
        } else if let Some(index) = manifest.paged_index {
            library.read_paged_index(index)?;
        }
        Ok(library)
    }

    /// After this, nothing in the manifest can index out of bounds or leave a folder.
    pub(super) fn check(&self) -> Result<(), FormatError> {
        let Self { limbs, numbers, rows, cols, .. } = *self;
        let may_have_limbs = matches!(numbers, NumberKind::Integer | NumberKind::Real);
        require(
            limbs.is_valid() && (may_have_limbs || limbs.count == 1),
            "the limbs are out of range",
        )?;
        let has_plain_layout = self.side == Side::Left || self.holds_records();
        require(
            !has_plain_layout || self.code.column_bands == 1,
            "such a library has no column bands",
        )?;
        within("the number of matrices", self.matrices.len(), MAX_MATRICES)?;
        check_sizes(self.matrices.len(), self.rows, self.cols)?;
        let is_balanced = has_len(&self.balance, self.inner((rows, cols)));
        require(is_balanced, "the balance does not match the shape")?;

        let record_room = records::bytes_in(self.code.field(), rows * cols);
        for entry in &self.matrices {
            require(entry.name == safe_name(&entry.name), "a matrix's name is unsafe as a file's")?;
            if self.holds_records() {
                require(entry.cols <= record_room, "a record does not fit the library's shape")?;
            } else {
                self.check_matrix(entry)?;
            }
        }
        Ok(())
    }

    fn check_matrix(&self, entry: &Entry) -> Result<(), FormatError> {
        let Entry { rows, cols, ref labels, ref scaling, .. } = *entry;
        let is_inside = (1..=self.rows).contains(&rows) && (1..=self.cols).contains(&cols);
        require(is_inside, "a matrix does not fit the library's shape")?;
        check_labels(labels, rows, cols)?;

        let inner = self.inner((rows, cols));
        let scales = if self.numbers == NumberKind::Real { rows + cols - inner } else { 0 };
        let is_sized = scaling.scales.len() == scales && has_len(&scaling.balance, inner);
        let is_bound = |bound: f64| (0.0..f64::INFINITY).contains(&bound);
        let is_bounded = is_bound(scaling.norm) && is_bound(scaling.rounding);
        require(is_sized && is_bounded, "a matrix's scales do not match it")?;

        if let Some(mut order) = entry.order.clone() {
            order.sort_unstable();
            require(order.into_iter().eq(0..inner), "a matrix's order is not a permutation")?;
        }
        Ok(())
    }

    /// Shards that are no codeword make the hidden check fail for some picks only. With K = 1 they are
    /// all one copy, and so the digests show it.
    pub(crate) fn require_equal_copies(&self) -> Result<(), LibraryError> {
        if self.k() == 1 && self.digests.iter().any(|digest| *digest != self.digests[0]) {
            return Err(LibraryError::UnequalCopies);
        }
        Ok(())
    }

    /// The dimension of a shape that a product sums over.
    pub(crate) fn inner(&self, (rows, cols): (usize, usize)) -> usize {
        if self.side == Side::Left { cols } else { rows }
    }

    /// A shape with its lines split into limbs.
    pub(crate) fn stacked(&self, (rows, cols): (usize, usize)) -> (usize, usize) {
        let count = self.limbs.count;
        if self.side == Side::Left { (rows * count, cols) } else { (rows, cols * count) }
    }

    pub(crate) fn block_shape(&self) -> (usize, usize) {
        self.code.grid(self.side).block_shape(self.stacked((self.rows, self.cols)))
    }

    /// The balance that a matrix with this scaling was stored with.
    pub(crate) fn balance_of<'a>(&'a self, scaling: &'a Scaling) -> Option<&'a Balance> {
        scaling.balance.as_ref().or(self.balance.as_ref())
    }

    /// The head of a server's shard, given the length of the manifest's copy in it.
    pub(super) fn shard_head(&self, server: usize, annex_len: usize) -> Result<Head> {
        let header = self.shard_header(server);
        let header =
            header.ok_or(LibraryError::NoSuchServer { server, servers: self.servers() })?;
        let least = if self.part.is_some() || self.is_secret() {
            v3::VERSION
        } else if self.holds_records() || self.index.is_some() {
            v2::VERSION
        } else {
            v1::VERSION
        };
        let head = Head::new(self.code.field(), Header::Shard(header), annex_len)?;
        Ok(head.stored_in(self.stored_width.bytes())?.at_least(least))
    }

    /// The header of a server's shard; servers count from 1.
    pub(crate) fn shard_header(&self, server: usize) -> Option<ShardHeader> {
        let (rows, cols) = self.block_shape();
        Some(ShardHeader {
            library: self.id,
            server,
            point: *self.code.points.get(server.checked_sub(1)?)?,
            side: self.side,
            k: self.code.k,
            column_bands: self.code.column_bands,
            matrices: self.matrices.len(),
            rows,
            cols,
        })
    }
}

/// Whether a balance, if there is one, has so many places.
fn has_len(balance: &Option<Balance>, len: usize) -> bool {
    balance.as_ref().is_none_or(|balance| balance.0.len() == len)
}
