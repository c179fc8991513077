//! What it takes of the operating system to replace files safely.
//!
//! The command line compiles this file too, for its other outputs. So it uses nothing else of the
//! crate, and its errors name no path.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io::{self, Seek, SeekFrom, Write};
use std::os::fd::IntoRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

/// With more files than this in one set, each is opened only while it is written to.
const MOST_OPEN: usize = 128;

/// One of a set of new files that grow side by side, however few descriptors the process may have.
pub struct Appender {
    path: PathBuf,
    open: Option<File>,
    position: u64,
}

impl Appender {
    /// `file` is empty, lies at `path`, and is one of `set_size`.
    pub fn new(file: File, path: PathBuf, set_size: usize) -> Self {
        let open = (set_size <= MOST_OPEN).then_some(file);
        Self { path, open, position: 0 }
    }

    fn with_file(&self, action: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        if let Some(file) = &self.open {
            return action(file);
        }
        let file =
            OpenOptions::new().write(true).custom_flags(libc::O_NOFOLLOW).open(&self.path)?;
        action(&file)?;
        close(file)
    }

    /// Closes the file, after syncing it if it must be durable. If there is a file at `replaced`,
    /// this one takes its owner and mode, as with `cp`.
    pub fn finish(&mut self, replaced: Option<&Path>, is_durable: bool) -> io::Result<()> {
        let old = replaced.and_then(|path| fs::metadata(path).ok()).filter(Metadata::is_file);
        self.with_file(|file| {
            if let Some(old) = &old {
                copy_owner_and_mode(old, file);
            }
            if is_durable {
                file.sync_all()?;
            }
            Ok(())
        })?;
        match self.open.take() {
            Some(file) => close(file),
            None => Ok(()),
        }
    }
}

/// Does what it can: only root may give a file away, and some file systems have no owners or modes.
fn copy_owner_and_mode(old: &Metadata, file: &File) {
    if fchown(file, Some(old.uid()), Some(old.gid())).is_err() {
        let _ = fchown(file, None, Some(old.gid()));
    }
    let _ = file.set_permissions(Permissions::from_mode(old.mode() & 0o777));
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

/// Closes a file. A network file system may report a full quota only now.
#[allow(unsafe_code)]
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is owned, and is not used again.
    if unsafe { libc::close(file.into_raw_fd()) } == 0 {
        return Ok(());
    }
    let error = io::Error::last_os_error();
    if error.kind() == io::ErrorKind::Interrupted { Ok(()) } else { Err(error) }
}

/// Makes the names in a folder, and its own name, outlast a loss of power. Some file systems cannot
/// sync a folder; the files are in place all the same, so that is no failure.
pub fn sync_folder(folder: &Path) {
    for folder in [folder, &folder.join("..")] {
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
    }
}

/// The entries of a folder that are not hidden, sorted by name.
pub fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = list_all(folder)?;
    paths.retain(|path| !is_hidden(path));
    Ok(paths)
}

pub fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

/// All the entries of a folder, sorted by name.
pub fn list_all(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in folder.read_dir()? {
        paths.push(entry?.path());
    }
    paths.sort_unstable_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    Ok(paths)
}

/// The system's words for a failure, in lower case and without its number.
pub fn in_plain_words(cause: &io::Error) -> String {
    let text = cause.to_string();
    text.split(" (os error").next().unwrap_or_default().to_lowercase()
}
