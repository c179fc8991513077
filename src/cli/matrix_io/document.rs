//! Recognises a file by its content and hands it to the reader of its format.

use anyhow::{Result, ensure};

use super::npz::{self, Npz};
use super::safetensors::{self, Safetensors};
use super::{Member, ReadOptions, Reading, foreign, mtx, npy, text};
use crate::Array;

/// A file that holds one matrix, or an archive of several.
pub struct Document<'a>(Content<'a>);

enum Content<'a> {
    Text(&'a [u8]),
    Npy(&'a [u8]),
    Npz(Npz<'a>),
    Safetensors(Safetensors<'a>),
}

impl<'a> Document<'a> {
    /// Recognises the format and lists an archive's members, without reading any values.
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        Ok(Document(if bytes.starts_with(npy::MAGIC) {
            Content::Npy(bytes)
        } else if npz::is_zip(bytes) {
            Content::Npz(Npz::open(bytes)?)
        } else if let Some(length) = safetensors::header_length(bytes) {
            Content::Safetensors(Safetensors::open(bytes, length)?)
        } else {
            foreign::refuse(bytes)?;
            Content::Text(bytes)
        }))
    }

    /// An archive's members, at least one, in the order in which their data is stored.
    pub fn members(&self) -> Option<&[Member]> {
        match &self.0 {
            Content::Npz(archive) => Some(&archive.members),
            Content::Safetensors(archive) => Some(&archive.members),
            Content::Text(_) | Content::Npy(_) => None,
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
        let of_format = |(table, format): (Array<'a>, String)| (table, Reading::of(format));
        let (table, reading) = match &mut self.0 {
            Content::Text(bytes) => read_text(bytes, options)?,
            Content::Npy(bytes) => {
                is_matrix = !options.transpose || npy::dimensions(bytes)? == 2;
                of_format(npy::read(bytes, options)?)
            }
            Content::Npz(archive) => of_format(archive.read(member, options)?),
            Content::Safetensors(archive) => of_format(archive.read(member, options)?),
        };
        let turned = if options.transpose && is_matrix { " after transposing" } else { "" };
        let shape = format!("{}×{}{turned}", table.rows, table.cols);
        Ok((table, Reading { shape, ..reading }))
    }
}

fn read_text(bytes: &[u8], options: &ReadOptions) -> Result<(Array<'static>, Reading)> {
    let (content, encoding) = text::decode(bytes)?;
    let (mut table, mut how) = match mtx::has_banner(&content) {
        true => mtx::read(&content).map(|(table, format)| (table, Reading::of(format)))?,
        false => text::read(&content, options)?,
    };
    if let Some(encoding) = encoding {
        how.remark(encoding);
    }
    if options.transpose {
        table = table.transposed();
    }
    Ok((table, how))
}
