//! Bytes that wait in a nameless file, so that they may be more than memory holds.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::cli::fs::{Bytes, OrExplain, map_whole};

pub struct Spool {
    file: BufWriter<File>,
    folder: PathBuf,
    len: usize,
}

impl Spool {
    /// It lies on the disk of `output`, since the system's temporary folder is often in memory.
    pub fn beside(output: &Path) -> io::Result<Self> {
        let folder = output.ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new("."));
        let file = tempfile::tempfile_in(folder).or_explain("write in", folder)?;
        Ok(Self { file: BufWriter::with_capacity(1 << 20, file), folder: folder.into(), len: 0 })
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
