//! The keys and pads of secret libraries, as "Secret libraries" in `docs/protocol.md` gives them.
//!
//! The owner has one `key`. With a fresh salt it gives each `version` of a library its own keys: for
//! the manifest, for the hash of ids, and for the `pad` that is added to each matrix.

mod key;
mod pad;
mod version;

use std::io;
use std::path::PathBuf;

pub use key::SecretKey;
pub use pad::Pad;
pub use version::{DerivedKey, Lock, VersionKeys};

/// Why a key cannot be had, or does not suit a library. No key is in it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum SecretError {
    #[error("the library is secret, and no key was given")]
    NeedsKey,
    #[error("the key is not that of this library")]
    WrongKey,
    #[error("the sealed manifest was changed after it was written")]
    Changed,
    #[error("a key was given, but the library is not sealed, so anyone could have written it")]
    NotSealed,
    #[error("a secret library cannot be multiplied by a stored left factor")]
    StoredFactor,
    #[error("it is not a privmul key")]
    NotAKey,
    #[error("the key itself seems to stand in place of its file's name")]
    KeyAsPath,
    #[error("it is a key, and a public library would show it to everyone")]
    WouldPublishKey,
    #[error("{} is a key, and losing it would lose its libraries", path.display())]
    WouldReplaceKey { path: PathBuf },
    #[error("{} exists, and a key never replaces a file", path.display())]
    Exists { path: PathBuf },
    #[error("cannot {verb} the key {}: {cause}", path.display())]
    KeyFile { verb: &'static str, path: PathBuf, cause: io::Error },
}
