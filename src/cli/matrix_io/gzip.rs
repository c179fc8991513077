//! Files that gzip has compressed, in any of the formats.

use std::io::{ErrorKind, Read};

use anyhow::{Result, bail};
use flate2::bufread::MultiGzDecoder;

/// The most bytes that a file may expand to: 1 GiB.
const EXPANSION_LIMIT: u64 = 1 << 30;

pub(super) fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x1f\x8b")
}

pub(super) fn expand(bytes: &[u8]) -> Result<Vec<u8>> {
    expand_up_to(EXPANSION_LIMIT, bytes)
}

/// The buffer grows as bytes arrive, whatever size the file declares.
pub(super) fn expand_up_to(limit: u64, bytes: &[u8]) -> Result<Vec<u8>> {
    let mut decoder = MultiGzDecoder::new(bytes);
    let mut content = Vec::new();
    let outcome =
        decoder.by_ref().take(limit).read_to_end(&mut content).and_then(|_| decoder.read(&mut [0]));
    match outcome {
        Ok(0) => Ok(content),
        Ok(_) => {
            bail!("the gzip file expands beyond the limit of {limit} bytes; decompress it first")
        }
        Err(error) if error.kind() == ErrorKind::OutOfMemory => {
            bail!("the gzip file expands beyond the memory at hand; raise the memory limit")
        }
        Err(_) => bail!("the gzip file is cut short or damaged; copy it again"),
    }
}
