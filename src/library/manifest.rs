//! The public description of a library: `library.json`, and the annex of each of its shards.

use std::collections::HashSet;
use std::io::{Read, Write};

use serde::Deserialize;

use super::LibraryError;
use crate::Result;
use crate::quantize::{Balance, Labels, Limbs, NumberKind, Scaling};
use crate::reed_solomon::{Code, Side};
use crate::wire::convert::{convert, with_fields};
use crate::wire::json::outlined;
use crate::wire::{
    Digest, FormatError, Head, Header, Id, MAGIC, MAX_ANNEX_BYTES, MAX_MATRICES, Message,
    ShardHeader, VERSION, check_code, check_labels, check_sizes, codec, require, v1, within,
};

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
/// labels and scales. It is public. As a [`Message`](crate::Message) it is `library.json`.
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
}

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
    /// Puts one item for each place of the inner dimension from the file's order into the shards'.
    pub(crate) fn in_stored_order<T: Clone>(&self, items: &[T]) -> Vec<T> {
        let reorder = |order: &Vec<usize>| order.iter().map(|&at| items[at].clone()).collect();
        self.order.as_ref().map_or_else(|| items.to_vec(), reorder)
    }
}

convert! {
    v1::Entry => Entry: |it| with_fields!(Entry: it.{name, rows, cols, labels, order, scaling});
    Entry => v1::Entry: |it| with_fields!(v1::Entry: it.{name, rows, cols, labels, order, scaling});
}

impl Message for Library {
    fn read_from(mut input: impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        input.read_to_end(&mut bytes)?;
        Ok(Self::from_json(&bytes)?)
    }

    fn write_to(&self, mut out: impl Write) -> Result<()> {
        Ok(out.write_all(&self.to_json())?)
    }
}

impl Library {
    /// Reads `library.json`, and checks it.
    pub(crate) fn from_json(bytes: &[u8]) -> Result<Self, FormatError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        // A manifest that is cut short, or is all zeros after a crash, is still one to be rebuilt.
        let is_other_text =
            bytes.iter().find(|byte| byte.is_ascii_graphic()).is_some_and(|&first| first != b'{');
        if bytes.starts_with(&MAGIC) || is_other_text {
            return Err(FormatError::NotManifest);
        }
        within("the size of the manifest", bytes.len(), 8 * MAX_ANNEX_BYTES)?;
        let manifest: v1::Manifest =
            serde_json::from_slice(bytes).map_err(|error| match serde_json::from_slice(bytes) {
                Ok(Versioned { version }) if version != u64::from(VERSION) => {
                    FormatError::Version(version)
                }
                _ => FormatError::Manifest(error.to_string()),
            })?;
        Self::from_sealed(manifest).map_err(|error| match error {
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
        Self::from_sealed(codec::decode(bytes)?)
    }

    pub(crate) fn to_annex(&self) -> Vec<u8> {
        codec::encode(&self.to_wire())
    }

    /// Sets the id from the other fields, and gives the copy that shards hold.
    pub(crate) fn seal(&mut self) -> Vec<u8> {
        let mut manifest = self.to_wire();
        manifest.seal();
        self.id = manifest.id;
        codec::encode(&manifest)
    }

    pub(crate) fn to_wire(&self) -> v1::Manifest {
        let (from, code) = (self.clone(), &self.code);
        with_fields!(v1::Manifest:
            from.{id, side, left_of, numbers, limbs, rows, cols, balance, matrices, digests},
            kind: v1::ManifestTag::Manifest, version: v1::VERSION, prime: code.field().modulus(),
            servers: code.servers(), k: code.k, points: from.code.points)
    }

    fn from_sealed(mut manifest: v1::Manifest) -> Result<Self, FormatError> {
        let declared = manifest.id;
        manifest.seal();
        let checked = Self::from_wire(manifest)?;
        require(checked.id == declared, "the manifest was altered, and no longer matches its id")?;
        Ok(checked)
    }

    /// Checks all but the id.
    pub(crate) fn from_wire(manifest: v1::Manifest) -> Result<Self, FormatError> {
        if manifest.version != v1::VERSION {
            return Err(FormatError::Version(manifest.version.into()));
        }
        let counts = [manifest.points.len(), manifest.digests.len()];
        require(counts == [manifest.servers; 2], "the points or digests do not match N")?;
        let read = with_fields!(Self:
            manifest.{id, side, left_of, numbers, limbs, rows, cols, balance, matrices, digests},
            code: check_code(manifest.prime, manifest.points, manifest.k)?);
        read.check().map(|()| read)
    }

    /// After this, nothing in the manifest can index out of bounds or leave a folder.
    fn check(&self) -> Result<(), FormatError> {
        let Self { limbs, numbers, rows, cols, .. } = *self;
        let sound = limbs.is_valid() && (numbers != NumberKind::Modular || limbs.count == 1);
        require(sound, "the limbs are out of range")?;
        within("the number of matrices", self.matrices.len(), MAX_MATRICES)?;
        check_sizes(self.matrices.len(), self.rows, self.cols)?;
        let fits = |balance: &Option<Balance>, inner: usize| {
            balance.as_ref().is_none_or(|balance| balance.0.len() == inner)
        };
        let balanced = fits(&self.balance, self.inner((rows, cols)));
        require(balanced, "the balance does not match the shape")?;
        let mut names = HashSet::new();
        for Entry { name, rows, cols, labels, order, scaling } in &self.matrices {
            let named = *name == safe_name(name) && names.insert(name);
            require(named, "a matrix's name is repeated, or unsafe as a file's")?;
            let inside = (1..=self.rows).contains(rows) && (1..=self.cols).contains(cols);
            require(inside, "a matrix does not fit the library's shape")?;
            check_labels(labels, *rows, *cols)?;
            let inner = self.inner((*rows, *cols));
            let scales = if self.numbers == NumberKind::Real { rows + cols - inner } else { 0 };
            let sized = scaling.scales.len() == scales && fits(&scaling.balance, inner);
            let is_bound = |bound: f64| (0.0..f64::INFINITY).contains(&bound);
            let bounded = is_bound(scaling.norm) && is_bound(scaling.rounding);
            require(sized && bounded, "a matrix's scales do not match it")?;
            if let Some(mut order) = order.clone() {
                order.sort_unstable();
                require(order.into_iter().eq(0..inner), "a matrix's order is not a permutation")?;
            }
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
        self.side.block_shape(self.stacked((self.rows, self.cols)), self.code.k)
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
        Ok(Head::new(self.code.field(), Header::Shard(header), annex_len)?)
    }

    /// The header of a server's shard; servers count from 1.
    pub(crate) fn shard_header(&self, server: usize) -> Option<ShardHeader> {
        let (point, (rows, cols)) =
            (*self.code.points.get(server.checked_sub(1)?)?, self.block_shape());
        let (library, side, k, matrices) = (self.id, self.side, self.code.k, self.matrices.len());
        Some(ShardHeader { library, server, point, side, k, matrices, rows, cols })
    }
}
