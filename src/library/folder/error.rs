//! Why a library's folder cannot be written or served.

use std::io;
use std::path::PathBuf;

use super::files::in_plain_words;

/// Why a library cannot be put into a folder, or its shards be served from one.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum FolderError {
    #[error("{} holds a library already", folder.display())]
    HoldsLibrary { folder: PathBuf },
    #[error("{} holds no file named *.shard or *.table", folder.display())]
    NoShards { folder: PathBuf },
    /// A folder has the name of the manifest or of a shard.
    #[error("{} is a folder", path.display())]
    NotAFile { path: PathBuf },
    #[error("another store is writing to {}", folder.display())]
    Busy { folder: PathBuf },
    /// The caller's hooks would not let this file be replaced or removed.
    #[error("{cause}")]
    Protected { path: PathBuf, cause: io::Error },
    #[error("cannot read {}: {}", path.display(), in_plain_words(cause))]
    Read { path: PathBuf, cause: io::Error },
    #[error("cannot write {}: {}", path.display(), in_plain_words(cause))]
    Write { path: PathBuf, cause: io::Error },
    /// Moving the files failed halfway, and so did moving them back. Some are left in `old_files`,
    /// which the next library that is written to the folder clears away.
    #[error("cannot write {}: {}", folder.display(), in_plain_words(cause))]
    NotUndone { folder: PathBuf, cause: io::Error, old_files: PathBuf },
}

impl FolderError {
    /// Wraps it for a place where only an `io::Error` can pass. [`crate::Error`] unwraps it again.
    pub(crate) fn into_io(self) -> io::Error {
        let kind = match &self {
            Self::Read { cause, .. } | Self::Write { cause, .. } => cause.kind(),
            _ => io::ErrorKind::Other,
        };
        io::Error::new(kind, self)
    }
}
