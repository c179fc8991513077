//! What the targets in `fuzz/` run: each reader on arbitrary bytes, and what must then hold.
//!
//! Random bytes almost never have a right checksum or id, so these repair them first.

#[cfg(fuzzing)]
pub use crate::cli::fuzzing::{case, table};

use std::ops::Range;

use crate::Library;
use crate::inspect::Artifact;
use crate::kernel::pieces;
use crate::wire::json::outlined;
use crate::wire::{CHUNK, FrameReader, Manifest};

/// Whatever frame is accepted must come back from its JSON as the same bytes.
fn round_trip(bytes: &[u8]) {
    let readers =
        [FrameReader::in_place("input", bytes.to_vec()), FrameReader::new("input", bytes)];
    for mut reader in readers {
        if let Ok(Some(frame)) = reader.frame()
            && let Ok(artifact) = Artifact::new(&frame, true, None)
        {
            let json = serde_json::to_vec(&artifact).expect("JSON");
            let packed = crate::inspect::from_json(&json).expect("packs");
            assert!(packed == bytes[..frame.head.frame_len()]);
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
    // Even where only the head's checksum can be set, that takes the reader further.
    let _ = reseal(&mut bytes);
    round_trip(&bytes);
}

/// Sets the checksums of the first frame, as far as its head is sound and its bytes are there.
fn reseal(bytes: &mut [u8]) -> Option<()> {
    let header_len = u32::from_le_bytes(*bytes.get(12..)?.first_chunk()?) as usize;
    let head_end = (40 + header_len + 4).next_multiple_of(64);
    set_checksum(bytes, 0..head_end - 4, head_end - 4)?;

    let head = FrameReader::new("input", &*bytes).head().ok()??;
    let body = bytes.get_mut(head_end..head.frame_len())?;
    let elements_end = head.element_bytes();
    let chunks = pieces(elements_end, CHUNK * head.width.bytes());
    for (index, chunk) in chunks.enumerate() {
        set_checksum(body, chunk, elements_end + 4 * index)?;
    }
    set_checksum(body, head.annex_start()..head.body_len() - 4, head.body_len() - 4)
}

/// Writes the checksum of some of the bytes at another place among them.
fn set_checksum(bytes: &mut [u8], covered: Range<usize>, at: usize) -> Option<()> {
    let checksum = crc32fast::hash(bytes.get(covered)?);
    bytes.get_mut(at..at + 4)?.copy_from_slice(&checksum.to_le_bytes());
    Some(())
}

/// The manifest's two readers: an accepted manifest is usable, and survives both forms.
pub fn manifest(bytes: &[u8]) {
    let sealed = Manifest::from_json(bytes).ok().map(|mut manifest| {
        manifest.settle_id();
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
    use std::collections::BTreeSet;
    use std::fs;
    use std::path::Path;

    use crate::FrameReader;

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

    #[test]
    fn resealing_makes_a_changed_frame_sound_in_every_version_and_width() {
        let mut seen = BTreeSet::new();
        for mut bytes in [files_in(Path::new("format-1")), files_in(Path::new("format-2"))].concat()
        {
            let first = |bytes: &[u8]| FrameReader::new("input", bytes).frame();
            let Ok(Some(frame)) = first(&bytes) else { continue };
            let head = &frame.head;
            let start = head.frame_len() - head.body_len();
            let elements = &mut bytes[start..][..head.element_bytes()];
            if elements.iter().all(|&byte| byte == 0) {
                continue;
            }
            elements.fill(0);
            assert!(first(&bytes).unwrap().unwrap().check().is_err());
            super::reseal(&mut bytes).unwrap();
            first(&bytes).unwrap().unwrap().check().unwrap();
            seen.insert((head.version, head.field.element_bytes()));
        }
        assert!(seen.is_superset(&[(1, 8), (2, 8), (2, 2)].into()), "{seen:?}");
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
