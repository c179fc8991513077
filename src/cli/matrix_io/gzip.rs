//! Files that gzip has compressed, in any of the formats.

use std::io::{self, ErrorKind, Read};

use anyhow::{Result, bail, ensure};
use flate2::GzHeader;
use flate2::bufread::GzDecoder;

use crate::cli::fs::Bytes;

/// The most bytes that a file may expand to: 1 GiB.
const EXPANSION_LIMIT: u64 = 1 << 30;

/// The third byte, which names the method, tells gzip from vectors of 35,615 entries.
pub fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x1f\x8b\x08")
}

/// A file's content, whether or not it is compressed.
pub fn expanded(bytes: Bytes) -> Result<Bytes> {
    if is_gzip(&bytes) { expand(&bytes).map(Bytes::Read) } else { Ok(bytes) }
}

pub(super) fn expand(bytes: &[u8]) -> Result<Vec<u8>> {
    expand_up_to(EXPANSION_LIMIT, bytes)
}

/// A file is any number of members, and then perhaps the zeros that fill a tape's or a disk's block.
pub(super) fn expand_up_to(limit: u64, mut bytes: &[u8]) -> Result<Vec<u8>> {
    let mut content = Vec::new();
    let mut awaits_end_marker = false;
    while bytes.iter().any(|&byte| byte != 0) {
        let mut member = GzDecoder::new(&mut bytes);
        // The buffer grows as bytes arrive, whatever size the file declares.
        let room = limit - content.len() as u64;
        let added = member.by_ref().take(room).read_to_end(&mut content).or_else(explain)?;
        ensure!(
            member.read(&mut [0]).or_else(explain)? == 0,
            "the gzip file expands beyond the limit of {limit} bytes; decompress it first"
        );
        awaits_end_marker = added > 0 && member.header().is_some_and(is_bgzip_block);
    }
    ensure!(
        !awaits_end_marker,
        "the bgzip file is cut short: its end marker is missing; copy it again"
    );
    Ok(content)
}

/// bgzip writes many small members with the extra field `BC`, and an empty one last.
fn is_bgzip_block(header: &GzHeader) -> bool {
    header.extra().is_some_and(|extra| extra.starts_with(b"BC"))
}

fn explain(error: io::Error) -> Result<usize> {
    if error.kind() == ErrorKind::OutOfMemory {
        bail!("the gzip file expands beyond the available memory; raise the memory limit");
    }
    bail!("the gzip file is cut short or damaged; copy it again")
}
