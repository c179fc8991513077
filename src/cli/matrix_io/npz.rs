//! NumPy's `.npz` format: a zip archive of `.npy` files, compressed or not.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use privmul::Array;
use zip::{CompressionMethod, ZipArchive};

use super::array::check_expansion;
use super::npy::NpyHeader;

use super::{Member, ReadOptions, foreign};

const DAMAGED: &str = "cannot unpack the .npz archive; copy it again, or save it with numpy.savez";

pub(super) fn is_zip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06")
}

pub(super) struct Npz<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    /// Each member's index among the archive's files, not all of which need be arrays.
    files: Vec<usize>,
    pub members: Vec<Member>,
}

impl<'a> Npz<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let mut zip = ZipArchive::new(Cursor::new(bytes)).context(DAMAGED)?;
        let mut files = Vec::new();
        let mut members = Vec::new();
        let mut others = Vec::new();
        let mut names_a_format = false;
        for index in 0..zip.len() {
            let packed = zip.by_index_raw(index).context(DAMAGED)?;
            let path = String::from_utf8_lossy(packed.name_raw()).into_owned();
            // macOS keeps each file's attributes in a twin.
            let is_twin = path.starts_with("__MACOSX/");
            let Some(name) = path.strip_suffix(".npy").filter(|_| !is_twin) else {
                others.push(path);
                continue;
            };
            refuse_packing(packed.compression(), packed.encrypted())?;
            drop(packed);

            let mut file = zip.by_index(index).context(DAMAGED)?;
            // An unreadable array may be a matrix. It is refused when it is wanted, and only then.
            let header = NpyHeader::read(&mut file).ok();
            names_a_format |= name == "format"
                && header.as_ref().is_some_and(|header| header.descr.ends_with('3'));
            files.push(index);
            members.push(Member {
                name: name.to_owned(),
                dimensions: header.map_or(2, |header| header.shape.len()),
            });
        }
        if members.is_empty() {
            for path in &others {
                foreign::refuse_zip_entry(path)?;
            }
        }
        ensure!(
            !members.is_empty(),
            "this zip archive holds no NumPy arrays; unpack it and name the files inside"
        );
        let holds = |name: &str| members.iter().any(|member| member.name == name);
        // SciPy's `format` is three letters, such as `csr`.
        let has_places = ["indices", "row", "coords", "offsets"].into_iter().any(holds);
        if names_a_format && has_places && holds("shape") && holds("data") {
            bail!(
                "this is a SciPy sparse matrix, which is not supported as .npz; save it with \
                 scipy.io.mmwrite, or save its .toarray() with numpy.save"
            );
        }
        Ok(Npz { zip, files, members })
    }

    pub fn read(&mut self, member: usize, options: &ReadOptions) -> Result<(Array<'a>, String)> {
        let mut file = self.zip.by_index(self.files[member]).context(DAMAGED)?;
        let header = NpyHeader::read(&mut file)?;
        let array = header.array()?;
        let (rows, cols) = array.matrix_shape()?;
        if file.compression() != CompressionMethod::Stored {
            check_expansion(rows, cols)?;
        }
        // Asking for one byte more reaches the checksum, or shows that there is too much data.
        // The buffer grows as bytes arrive, whatever size the archive declares.
        let most = (array.byte_length() as u64).saturating_add(1);
        let mut data = Vec::new();
        file.take(most).read_to_end(&mut data).context(DAMAGED)?;
        let (table, element) = array.read(&data, options)?;
        Ok((table.into_owned(), format!(".npz array of {element}")))
    }
}

/// Refuses an array that was put into the archive in a way that NumPy itself never does.
fn refuse_packing(method: CompressionMethod, is_encrypted: bool) -> Result<()> {
    let packing = match method {
        _ if is_encrypted => "encrypted",
        CompressionMethod::STORE | CompressionMethod::DEFLATE => return Ok(()),
        CompressionMethod::BZIP2 => "compressed with bzip2",
        CompressionMethod::LZMA => "compressed with LZMA",
        _ => "compressed by another method than deflate",
    };
    bail!(
        "the .npz archive is {packing}, which is not supported; unpack it, or save it with \
         numpy.savez_compressed"
    )
}
