//! Recognises a file by its content and hands it to the reader of its format.

use anyhow::{Result, ensure};
use privmul::{Array, Packed};

use super::bin::Bin;
use super::npz::{self, Npz};
use super::safetensors::{self, Safetensors};
use super::vecs::Vecs;
use super::{Member, ReadOptions, Reading, foreign, mtx, npy, text};

/// A file that holds one matrix, or an archive of several.
pub struct Document<'a>(Content<'a>);

enum Content<'a> {
    Text(&'a [u8]),
    Npy(&'a [u8]),
    Npz(Npz<'a>),
    Safetensors(Safetensors<'a>),
    Vecs(Vecs<'a>),
    Bin(Bin<'a>),
}

impl<'a> Document<'a> {
    /// Recognises the format and lists an archive's members, without reading any values.
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        Ok(Document(if bytes.starts_with(npy::MAGIC) {
            Content::Npy(bytes)
        } else if npz::is_zip(bytes) {
            Content::Npz(Npz::open(bytes)?)
        } else if let Some(length) = safetensors::header_length(bytes) {
            // A vector that starts with zeros can look like the start of a header.
            let archive = Safetensors::open(bytes, length).map(Content::Safetensors);
            archive.or_else(|error| Vecs::recognise(bytes).map(Content::Vecs).ok_or(error))?
        } else if let Some(vecs) = Vecs::recognise(bytes) {
            Content::Vecs(vecs)
        } else if let Some(bin) = Bin::by_size(bytes) {
            Content::Bin(bin)
        } else {
            foreign::refuse(bytes)?;
            Content::Text(bytes)
        }))
    }

    /// The same for a file with this name, by which a few formats are known.
    pub fn open_named(bytes: &'a [u8], name: &str) -> Result<Self> {
        match Bin::by_name(bytes, name) {
            Some(Ok(bin)) => Ok(Self(Content::Bin(bin))),
            // The name may be wrong.
            Some(Err(error)) => {
                Self::open(bytes).ok().filter(|other| !other.is_text()).ok_or(error)
            }
            None => match Self::open(bytes) {
                Ok(document) if !document.is_text() => Ok(document),
                unknown => Vecs::fault_by_name(bytes, name).map_or(unknown, Err),
            },
        }
    }

    pub(super) fn is_text(&self) -> bool {
        matches!(self.0, Content::Text(_))
    }

    /// An archive's members, at least one, in the order in which their data is stored.
    pub fn members(&self) -> Option<&[Member]> {
        match &self.0 {
            Content::Npz(archive) => Some(&archive.members),
            Content::Safetensors(archive) => Some(&archive.members),
            Content::Text(_) | Content::Npy(_) | Content::Vecs(_) | Content::Bin(_) => None,
        }
    }

    /// The matrix where it lies, if it is a sound one that can be read so.
    pub(super) fn rows(&self) -> Option<Packed<'a>> {
        match &self.0 {
            &Content::Npy(mut bytes) => {
                npy::NpyHeader::read(&mut bytes).ok()?.array().ok()?.rows(bytes)
            }
            Content::Vecs(vecs) => vecs.rows().ok(),
            Content::Bin(bin) => bin.rows(),
            _ => None,
        }
    }

    /// Reads the matrix, or that member of an archive, and says in one line how it was read.
    pub fn read(&mut self, member: usize, options: &ReadOptions) -> Result<(Array<'a>, Reading)> {
        let mut is_matrix = true;
        if let Some(members) = self.members() {
            let count = members.len();
            ensure!(member < count, "no member {member} among {count}");
            is_matrix = members[member].dimensions == 2;
        }
        // Columns are chosen as the file has them, so transposing must then wait.
        let selection = &options.selection;
        let turns = options.transpose && !options.selection.is_empty();
        let upright = turns.then(|| ReadOptions { transpose: false, ..options.clone() });
        let how = upright.as_ref().unwrap_or(options);
        let whole =
            |(table, format): (Array<'a>, String)| selection.apply(table, Reading::of(format));
        let (mut table, mut reading) = match &mut self.0 {
            Content::Text(bytes) => read_text(bytes, options)?,
            Content::Npy(bytes) => {
                is_matrix = !options.transpose || npy::dimensions(bytes)? == 2;
                whole(npy::read(bytes, how)?)?
            }
            Content::Vecs(vecs) => whole(vecs.read(how)?)?,
            Content::Bin(bin) => whole(bin.read(how)?)?,
            Content::Npz(archive) => whole(archive.read(member, how)?)?,
            Content::Safetensors(archive) => whole(archive.read(member, how)?)?,
        };
        if options.transpose && is_matrix && (turns || matches!(self.0, Content::Text(_))) {
            table = table.transposed();
        }
        let turned = if options.transpose && is_matrix { " after transposing" } else { "" };
        reading.shape = format!("{}×{}{turned}", table.rows(), table.cols());
        Ok((table, reading))
    }
}

fn read_text(bytes: &[u8], options: &ReadOptions) -> Result<(Array<'static>, Reading)> {
    let (content, encoding) = text::decode(bytes)?;
    let (table, mut how) = if mtx::has_banner(&content) {
        let (table, format) = mtx::read(&content)?;
        options.selection.apply(table, Reading::of(format))?
    } else {
        text::read(&content, options)?
    };
    if let Some(encoding) = encoding {
        how.remark(encoding);
    }
    Ok((table, how))
}
