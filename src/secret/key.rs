//! The owner's key, and its file.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::SecretError;
use crate::Result;
use crate::field::NoRandomness;

const KEY_BYTES: usize = 32;
/// A key's file has this, the key in hexadecimal, and a line's end.
const PREFIX: &[u8] = b"privmul-secret-key-1:";
const LONGEST_FILE: usize = 256;

/// What a secret library is written and read with. Whoever has it can read the whole library, and
/// without it nobody can.
///
/// Its clones share one copy, which is wiped when the last is dropped. Copies that the ciphers leave
/// on the stack or in registers are not.
#[derive(Clone)]
pub struct SecretKey(Arc<Zeroizing<[u8; KEY_BYTES]>>);

impl SecretKey {
    /// A new key, from the operating system.
    pub fn generate() -> Result<Self> {
        Self::filled_by(|bytes| Ok(random_bytes(bytes)?))
    }

    /// The bytes are written only where they stay.
    fn filled_by(fill: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<Self> {
        let mut key = Arc::new(Zeroizing::new([0; KEY_BYTES]));
        fill(&mut **Arc::get_mut(&mut key).expect("it is not shared yet"))?;
        Ok(Self(key))
    }

    /// Reads the text of a key's file.
    pub fn read_from(input: impl Read) -> Result<Self> {
        let text = start_of(input)?;
        let digits = digits_in(&text).ok_or(SecretError::NotAKey)?;
        Self::filled_by(|bytes| {
            hex::decode_to_slice(digits, bytes).map_err(|_| SecretError::NotAKey.into())
        })
    }

    /// Reads a key's file.
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.to_string_lossy();
        let text = File::open(path).and_then(start_of).map_err(|cause| {
            // Whoever gave the key itself in place of its file must not find it in a log.
            let has_digits = name
                .as_bytes()
                .windows(2 * KEY_BYTES)
                .any(|run| run.iter().all(u8::is_ascii_hexdigit));
            if has_digits {
                return SecretError::KeyAsPath;
            }
            SecretError::KeyFile { verb: "read", path: path.into(), cause }
        })?;
        Self::read_from(&text[..]).map_err(|error| error.about(&name))
    }

    /// Writes it to a new file that only its owner can read. It replaces nothing.
    #[cfg(unix)]
    pub fn save(&self, path: &Path) -> Result<()> {
        use std::io::Write;
        use std::os::unix::fs::OpenOptionsExt;

        let cannot_write = |cause: io::Error| match cause.kind() {
            io::ErrorKind::AlreadyExists => SecretError::Exists { path: path.into() },
            _ => SecretError::KeyFile { verb: "write", path: path.into(), cause },
        };
        let mut line = Zeroizing::new([b'\n'; PREFIX.len() + 2 * KEY_BYTES + 1]);
        let (prefix, rest) = line.split_at_mut(PREFIX.len());
        prefix.copy_from_slice(PREFIX);
        hex::encode_to_slice(self.bytes(), &mut rest[..2 * KEY_BYTES]).expect("there is room");

        let mut options = File::options();
        let mut file =
            options.write(true).create_new(true).mode(0o600).open(path).map_err(cannot_write)?;
        if let Err(cause) = file.write_all(&*line).and_then(|()| file.sync_all()) {
            // A part of a key is of no use, and would block the next try.
            let _ = std::fs::remove_file(path);
            return Err(cannot_write(cause).into());
        }
        // Not every file system can sync a folder.
        let _ = File::open(path.with_file_name(".")).and_then(|folder| folder.sync_all());
        Ok(())
    }

    /// Whether a regular file is there and holds a key, so that nothing should replace it.
    pub fn is_in_file(path: &Path) -> bool {
        path.is_file() && File::open(path).and_then(start_of).is_ok_and(|text| Self::is_in(&text))
    }

    /// Whether these are the bytes of a key's file.
    pub(crate) fn is_in(bytes: &[u8]) -> bool {
        digits_in(bytes).is_some()
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &**self.0
    }
}

pub(super) fn random_bytes(bytes: &mut [u8]) -> Result<(), NoRandomness> {
    getrandom::fill(bytes).map_err(|error| NoRandomness::System(error.to_string()))
}

/// As much of an input as a key's file may have. The buffer never moves, so no copy is left unwiped.
fn start_of(mut input: impl Read) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut text = Zeroizing::new(vec![0; LONGEST_FILE]);
    let mut len = 0;
    while len < text.len() {
        match input.read(&mut text[len..]) {
            Ok(0) => break,
            Ok(count) => len += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    text.truncate(len);
    Ok(text)
}

/// An editor may have added a byte-order mark, or spaces.
fn digits_in(text: &[u8]) -> Option<&[u8]> {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).trim_ascii().strip_prefix(PREFIX)
}
