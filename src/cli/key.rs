//! `--key`, which makes a library secret or opens one.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::Result;
use privmul::SecretKey;

use super::{Console, fs, usage};

#[derive(clap::Args)]
pub struct KeyFlag {
    /// The key of a secret library, from generate key
    #[arg(long = "key", id = "key", value_name = "FILE")]
    path: Option<PathBuf>,
    /// It may come from a pipe, and so is read once.
    #[arg(skip)]
    key: OnceLock<SecretKey>,
}

impl KeyFlag {
    pub fn is_given(&self) -> bool {
        self.path.is_some()
    }

    pub fn read(&self, console: &Console) -> Result<Option<&SecretKey>> {
        let Some(path) = &self.path else { return Ok(None) };
        if let Some(key) = self.key.get() {
            return Ok(Some(key));
        }
        if fs::is_standard(path) {
            return usage("--key takes a file; for a key from a program, give --key <(PROGRAM)");
        }
        fs::claim_input(path)?;
        let key = SecretKey::open(path)?;
        let is_shared =
            |found: std::fs::Metadata| found.is_file() && found.permissions().mode() & 0o044 != 0;
        if path.metadata().is_ok_and(is_shared) {
            console
                .warn(&format!("others may read the key {0}; run chmod 600 {0}", path.display()));
        }
        Ok(Some(self.key.get_or_init(|| key)))
    }

    /// The same for a library that is written to `folder`, which will be copied to servers.
    pub fn read_for(&self, folder: &Path, console: &Console) -> Result<Option<&SecretKey>> {
        let places = self
            .path
            .as_ref()
            .and_then(|path| path.canonicalize().ok())
            .zip(folder.canonicalize().ok());
        if places.is_some_and(|(key, folder)| key.starts_with(folder)) {
            console.warn(&format!(
                "the key lies in {}; move it out before that goes to any server",
                folder.display()
            ));
        }
        self.read(console)
    }
}
