//! The public description of a library: `library.json`, and the annex of each of its shards.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::field::Field;
use crate::quantize::{Axis, Balance, Limbs, NumberKind, Scaling};
use crate::reed_solomon::{Code, Side};
use crate::wire::json::outlined;
use crate::wire::{
    Digest, FormatError, Id, MAGIC, MAX_ANNEX_BYTES, MAX_MATRICES, ShardHeader, VERSION,
    check_sizes, codec, malformed, require, within,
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

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ManifestTag {
    Manifest,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    pub kind: ManifestTag,
    pub version: u16,
    /// A hash of all the other fields, and so, through the digests, of every shard.
    pub id: Id,
    pub side: Side,
    /// For a left-hand library, the library that it was made to multiply.
    pub left_of: Option<Id>,
    pub prime: u64,
    pub servers: usize,
    pub k: usize,
    pub points: Vec<u64>,
    pub numbers: NumberKind,
    pub limbs: Limbs,
    /// The shape that every matrix is padded to, before its lines are split into limbs.
    pub rows: usize,
    pub cols: usize,
    /// The balance that all the matrices share, if they share one.
    pub balance: Option<Balance>,
    pub matrices: Vec<Entry>,
    pub digests: Vec<Digest>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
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

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Labels {
    pub rows: Option<Vec<String>>,
    pub cols: Option<Vec<String>>,
    pub corner: Option<String>,
}

impl Labels {
    /// The labels along the dimension that a product sums over.
    pub fn inner(&self, side: Side) -> Option<&[String]> {
        if side == Side::Right { self.rows.as_deref() } else { self.cols.as_deref() }
    }

    pub fn check(&self, rows: usize, cols: usize) -> Result<(), FormatError> {
        let fits = |labels: &Option<Vec<String>>, len: usize| {
            labels.as_ref().is_none_or(|labels| labels.len() == len)
        };
        require(
            fits(&self.rows, rows) && fits(&self.cols, cols),
            "the labels do not match the shape",
        )?;
        let mut all = self.rows.iter().chain(&self.cols).flatten().chain(&self.corner);
        require(all.all(|label| !label.contains(char::is_control)), "a label holds a control code")
    }
}

impl Manifest {
    /// Whether a file starts as a manifest does, and so is no frame.
    pub fn is_json(bytes: &[u8]) -> bool {
        bytes.trim_ascii_start().starts_with(b"{")
    }

    /// Reads `library.json`, and checks it.
    pub fn from_json(bytes: &[u8]) -> Result<Self, FormatError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        if bytes.starts_with(&MAGIC) {
            return Err(FormatError::NotManifest);
        }
        within("the size of the manifest", bytes.len(), 8 * MAX_ANNEX_BYTES)?;
        let manifest: Self =
            serde_json::from_slice(bytes).map_err(|error| match serde_json::from_slice(bytes) {
                Ok(Versioned { version }) if version != u64::from(VERSION) => {
                    FormatError::Version(version)
                }
                _ => FormatError::Manifest(error.to_string()),
            })?;
        manifest.checked().map_err(|error| match error {
            FormatError::Malformed(cause) => FormatError::Manifest(cause),
            other => other,
        })
    }

    /// One field a line, and one matrix a line.
    pub fn to_json(&self) -> Vec<u8> {
        outlined(self)
    }

    /// Reads a shard's copy, and checks it.
    pub fn from_annex(bytes: &[u8]) -> Result<Self, FormatError> {
        codec::decode::<Self>(bytes)?.checked()
    }

    pub fn to_annex(&self) -> Vec<u8> {
        codec::encode(self)
    }

    /// Sets the id from the other fields.
    pub fn seal(&mut self) {
        self.id = Id::default();
        blake3::Hasher::new().update(&self.to_annex()).finalize_xof().fill(&mut self.id.0);
    }

    fn checked(mut self) -> Result<Self, FormatError> {
        self.check_structure()?;
        let declared = self.id;
        self.seal();
        require(self.id == declared, "the manifest was altered, and no longer matches its id")?;
        Ok(self)
    }

    /// After this, nothing in the manifest can index out of bounds or leave a folder.
    pub fn check_structure(&self) -> Result<(), FormatError> {
        if self.version != VERSION {
            return Err(FormatError::Version(self.version.into()));
        }
        self.code()?;
        require(
            self.points.len() == self.servers && self.digests.len() == self.servers,
            "the points or digests do not match N",
        )?;
        require(
            self.limbs.is_valid() && (self.numbers != NumberKind::Modular || self.limbs.count == 1),
            "the limbs are out of range",
        )?;
        within("the number of matrices", self.matrices.len(), MAX_MATRICES)?;
        check_sizes(self.matrices.len(), self.rows, self.cols)?;
        let fits = |balance: &Option<Balance>, inner: usize| {
            balance.as_ref().is_none_or(|balance| balance.0.len() == inner)
        };
        require(
            fits(&self.balance, self.inner((self.rows, self.cols))),
            "the balance does not match the shape",
        )?;
        let mut names = HashSet::new();
        for Entry { name, rows, cols, labels, order, scaling } in &self.matrices {
            require(
                *name == safe_name(name) && names.insert(name),
                "a matrix's name is repeated, or unsafe as a file's",
            )?;
            require(
                (1..=self.rows).contains(rows) && (1..=self.cols).contains(cols),
                "a matrix does not fit the library's shape",
            )?;
            labels.check(*rows, *cols)?;
            let inner = self.inner((*rows, *cols));
            let scales = if self.numbers == NumberKind::Real { rows + cols - inner } else { 0 };
            let sized = scaling.scales.len() == scales && fits(&scaling.balance, inner);
            let bounds = [scaling.norm, scaling.rounding]
                .iter()
                .all(|bound| (0.0..f64::INFINITY).contains(bound));
            require(sized && bounds, "a matrix's scales do not match it")?;
            if let Some(mut order) = order.clone() {
                order.sort_unstable();
                require(order.into_iter().eq(0..inner), "a matrix's order is not a permutation")?;
            }
        }
        Ok(())
    }

    pub fn code(&self) -> Result<Code, FormatError> {
        Code::new(Field::new(self.prime).map_err(malformed)?, self.points.clone(), self.k)
            .map_err(malformed)
    }

    pub fn axis(&self) -> Axis {
        if self.side == Side::Left { Axis::Rows } else { Axis::Cols }
    }

    /// The dimension of a shape that a product sums over.
    pub fn inner(&self, (rows, cols): (usize, usize)) -> usize {
        if self.side == Side::Left { cols } else { rows }
    }

    /// A shape with its lines split into limbs.
    pub fn stacked(&self, (rows, cols): (usize, usize)) -> (usize, usize) {
        if self.side == Side::Left {
            (rows * self.limbs.count, cols)
        } else {
            (rows, cols * self.limbs.count)
        }
    }

    pub fn block_shape(&self) -> (usize, usize) {
        self.side.block_shape(self.stacked((self.rows, self.cols)), self.k)
    }

    /// The balance that a matrix with this scaling was stored with.
    pub fn balance_of<'a>(&'a self, scaling: &'a Scaling) -> Option<&'a Balance> {
        scaling.balance.as_ref().or(self.balance.as_ref())
    }

    /// The header of a server's shard; servers count from 1.
    pub fn shard_header(&self, server: usize) -> Option<ShardHeader> {
        let (point, (rows, cols)) = (*self.points.get(server.checked_sub(1)?)?, self.block_shape());
        let Self { id: library, side, k, .. } = *self;
        Some(ShardHeader {
            library,
            server,
            point,
            side,
            k,
            matrices: self.matrices.len(),
            rows,
            cols,
        })
    }
}
