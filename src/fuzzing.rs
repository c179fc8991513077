//! What the targets in `fuzz/` run: each reader on arbitrary bytes, and what must then hold.
//!
//! Random bytes almost never have a right checksum or id, so these repair them first.

#[cfg(fuzzing)]
pub use crate::cli::fuzzing::{case, table};

use crate::Library;
use crate::inspect::Artifact;
use crate::wire::json::outlined;
use crate::wire::{FrameReader, Manifest};

/// Whatever frame is accepted must come back from its JSON as the same bytes.
fn round_trip(bytes: &[u8]) {
    let readers =
        [FrameReader::in_place("input", bytes.to_vec()), FrameReader::new("input", bytes)];
    for mut reader in readers {
        if let Ok(Some(body)) = reader.frame()
            && let Ok(described) = Artifact::new(&body, true)
        {
            let json = serde_json::to_vec(&described).expect("JSON");
            assert!(
                crate::inspect::from_json(&json).expect("packs") == bytes[..body.head.frame_len()]
            );
        }
        let mut patience = usize::MAX;
        while reader.find_frame(&mut patience).expect("memory") {
            let _ = reader.frame();
        }
    }
}

/// The frame reader.
pub fn frame(bytes: &[u8]) {
    round_trip(bytes);
    let mut bytes = bytes.to_vec();
    if reseal(&mut bytes).is_some() {
        round_trip(&bytes);
    }
}

/// Sets the checksums of a frame with at most one chunk.
fn reseal(bytes: &mut [u8]) -> Option<()> {
    let number =
        |at: usize| Some(u32::from_le_bytes(bytes.get(at..at + 4)?.try_into().ok()?) as usize);
    let (header, elements, annex) = (number(12)?, number(24)?, number(32)?);
    let mut sum = |start: usize, at: usize| {
        let checksum = crc32fast::hash(bytes.get(start..at)?).to_le_bytes();
        bytes.get_mut(at..at + 4).map(|place| place.copy_from_slice(&checksum))
    };
    let head = (44 + header).next_multiple_of(64);
    let tail = head + 8 * elements + 4 * elements.min(1);
    sum(0, head - 4)?;
    sum(head, head + 8 * elements).filter(|()| elements > 0);
    sum(tail, (tail + annex + 4).next_multiple_of(64) - 4)
}

/// The manifest's two readers: an accepted manifest is usable, and survives both forms.
pub fn manifest(bytes: &[u8]) {
    let sealed = Manifest::from_json(bytes).ok().map(|mut manifest| {
        manifest.seal();
        outlined(&manifest)
    });
    let read = [Library::from_json(bytes), Library::from_annex(bytes)].into_iter();
    for manifest in read.chain(sealed.as_deref().map(Library::from_json)).flatten() {
        assert!(manifest.shard_header(manifest.code.servers()).is_some());
        assert!(Library::from_json(&manifest.to_json()).is_ok_and(|again| again == manifest));
        assert!(Library::from_annex(&manifest.to_annex()).is_ok_and(|again| again == manifest));
    }
}

/// The JSON reader of `pack`.
pub fn json(bytes: &[u8]) {
    if let Ok(frame) = crate::inspect::from_json(bytes) {
        round_trip(&frame);
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    /// The content of every file in a folder of `testdata`, and in the folders within it.
    fn files_in(folder: &Path) -> Vec<Vec<u8>> {
        let mut files = Vec::new();
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata").join(folder);
        for entry in folder.read_dir().unwrap() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                files.extend(files_in(&path));
            } else {
                files.push(fs::read(path).unwrap());
            }
        }
        files
    }

    /// Keeps the targets compiling and their assertions true between runs of the fuzzer.
    #[test]
    fn every_target_holds_on_its_seeds_and_on_past_findings() {
        let files = files_in(Path::new(""));
        assert!(files.len() > 90);
        for bytes in files {
            super::frame(&bytes);
            super::manifest(&bytes);
            super::json(&bytes);
        }
    }
}
