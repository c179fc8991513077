//! A manifest as a file has it. It states its own version, and its id is a hash of its bytes.

use serde::Deserialize;

use super::error::{malformed, require};
use super::versions::{self, FIRST, Stored};
use super::{FormatError, Id, latest};

pub type Manifest = Stored<latest::Manifest>;

impl Manifest {
    /// Reads a shard's copy, whose version follows the four bytes of its kind.
    pub fn from_annex(bytes: &[u8]) -> Result<Self, FormatError> {
        let stated = match *bytes {
            [_, _, _, _, low, high, ..] => u16::from_le_bytes([low, high]),
            _ => FIRST,
        };
        // An unknown version is refused here if the bytes do not decode, or else by `into_latest`.
        let version = versions::known(stated.into()).unwrap_or(FIRST);
        Ok(Self::at_least(version, versions::decode(version, bytes)?))
    }

    /// Reads `library.json`.
    pub fn from_json(text: &[u8]) -> Result<Self, FormatError> {
        #[derive(Deserialize)]
        struct Start {
            version: u64,
        }

        // A wrong version fails at its first unknown key, which is quicker than finding `version`.
        let mut errors = Vec::new();
        for version in FIRST..=latest::VERSION {
            match versions::from_text(version, text) {
                Ok(content) => return Ok(Self::at_least(version, content)),
                Err(error) => errors.push(error),
            }
        }

        // The error that helps is that of the version which the text states.
        let stated = match serde_json::from_slice(text) {
            Ok(Start { version }) => versions::known(version)?,
            Err(_) => FIRST,
        };
        Err(FormatError::Manifest(errors[usize::from(stated - FIRST)].to_string()))
    }

    /// Sets the id, which is a hash of all the other fields, and gives it.
    pub fn settle_id(&mut self) -> Id {
        self.content.id = Id::default();
        let mut id = [0; 16];
        blake3::Hasher::new().update(&self.encode()).finalize_xof().fill(&mut id);
        self.content.id = Id::from_bytes(id);
        self.content.id
    }

    /// The content of a manifest that was read. Refuses one that misstates its version, or that a
    /// lower version could hold, since its id would change when it is written.
    pub fn into_latest(self) -> Result<latest::Manifest, FormatError> {
        let Self { least_version: version, content } = self;
        if version == FIRST {
            if content.version != FIRST {
                return Err(FormatError::Version(content.version.into()));
            }
            return Ok(content);
        }

        require(
            content.version == version && content.primes.is_sorted(),
            "the version or the order of the primes is wrong",
        )?;
        let lowest = versions::lowest(&content);
        if lowest < version {
            let cause = format!("it says version {version}, and belongs in version {lowest}");
            return Err(malformed(cause));
        }
        Ok(content)
    }
}
