//! A new file that is being written, and will take the place of another name.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Seek, SeekFrom, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::PathBuf;

use super::{Access, OrExplain, system};

/// With more files than this in one set, each is opened only while it is written to.
const MOST_OPEN: usize = 128;

/// One of a set of files that grow side by side, however few descriptors the process may have.
pub struct Appender {
    path: PathBuf,
    /// The name that it will have, and that errors call it by.
    pub(super) name: PathBuf,
    open: Option<File>,
    position: u64,
}

impl Appender {
    pub(super) fn new(file: File, path: PathBuf, name: PathBuf, set_size: usize) -> Self {
        Self { path, name, open: (set_size <= MOST_OPEN).then_some(file), position: 0 }
    }

    fn with_file(&self, action: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let reopen =
            || OpenOptions::new().write(true).custom_flags(libc::O_NOFOLLOW).open(&self.path);
        let outcome = match &self.open {
            Some(file) => action(file),
            None => reopen().and_then(|file| action(&file).and_then(|()| system::close(file))),
        };
        outcome.or_explain("write", &self.name)
    }

    /// The bytes before the place where the next are written.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Closes the file. It takes the owner and the mode of the one that it will replace, as with
    /// `cp`; but a secret stays its writer's alone.
    pub fn finish(&mut self, access: Access) -> io::Result<()> {
        let old =
            fs::metadata(&self.name).ok().filter(|old| old.is_file() && access != Access::Secret);
        self.with_file(|file| {
            if let Some(old) = old {
                // Only root may give a file away, and some file systems have no owners or modes.
                let (user, group) = (Some(old.uid()), Some(old.gid()));
                let _ = fchown(file, user, group).or_else(|_| fchown(file, None, group));
                let _ = file.set_permissions(Permissions::from_mode(old.mode() & 0o777));
            }
            if access == Access::Durable { file.sync_all() } else { Ok(()) }
        })?;
        self.open.take().map_or(Ok(()), system::close).or_explain("write", &self.name)
    }
}

impl Write for Appender {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with_file(|file| file.write_all_at(bytes, self.position))?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Appender {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(position) => position,
            SeekFrom::Current(step) => self.position.saturating_add_signed(step),
            SeekFrom::End(_) => return Err(io::ErrorKind::Unsupported.into()),
        };
        Ok(self.position)
    }
}
