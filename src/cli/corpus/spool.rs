//! Bytes that wait in a nameless file, so that they may be more than memory holds.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use rustix::fs::{MemfdFlags, memfd_create};

use crate::cli::fs::{Bytes, OrExplain, map_whole};

pub struct Spool {
    file: BufWriter<File>,
    folder: PathBuf,
    len: usize,
}

/// Where that file lies.
#[derive(Clone, Copy)]
pub enum SpoolPlace<'a> {
    /// On the disk of this output, since the system's temporary folder is often in memory.
    Beside(&'a Path),
    Memory,
}

impl<'a> SpoolPlace<'a> {
    /// Nothing readable of a secret index may touch the disk that it goes to.
    pub fn for_index(output: &'a Path, is_secret: bool) -> Self {
        if is_secret { Self::Memory } else { Self::Beside(output) }
    }
}

impl Spool {
    pub fn new(place: SpoolPlace) -> io::Result<Self> {
        let (file, folder) = match place {
            SpoolPlace::Beside(output) => {
                let folder =
                    output.ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new("."));
                (tempfile::tempfile_in(folder), folder)
            }
            SpoolPlace::Memory => {
                let file = memfd_create("documents", MemfdFlags::CLOEXEC);
                (file.map(File::from).map_err(io::Error::from), Path::new("memory"))
            }
        };
        let file = BufWriter::with_capacity(1 << 20, file.or_explain("write in", folder)?);
        Ok(Self { file, folder: folder.into(), len: 0 })
    }

    /// Gives the length that it then has.
    pub fn push(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all(bytes).or_explain("write in", &self.folder)?;
        self.len += bytes.len();
        Ok(self.len)
    }

    pub fn into_bytes(mut self) -> io::Result<Bytes> {
        let mapped = self.file.flush().and_then(|()| map_whole(self.file.get_ref()));
        mapped.or_explain("write in", &self.folder)
    }
}
