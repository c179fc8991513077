//! One shard, judged on its own against a manifest.

use std::path::Path;

use crate::display::some_of;
use crate::kernel::{Kernel, pieces};
use crate::library::manifest::{Manifest, shard_number};
use crate::progress::Watcher;
use crate::server::Named;
use crate::wire::{CHUNK, Digest, FormatError, Frame};

/// Chunks that are checked and then hashed while they are in cache.
const GROUP: usize = 16;

/// Something wrong with a file.
pub struct Defect {
    pub file: String,
    pub server: Option<usize>,
    pub problem: String,
}

/// From best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Its elements have the manifest's digest.
    Sound,
    /// Some chunks fail their checksums, so the digest says nothing of the others.
    Damaged,
    /// Valid checksums over other elements than were stored.
    Forged,
}

pub struct CheckedShard<'a> {
    pub frame: &'a Named,
    pub server: usize,
    pub standing: Standing,
    /// Sorted.
    pub bad_chunks: Vec<usize>,
}

impl Defect {
    /// A file that is named for a server is that server's, whatever it holds.
    pub fn new(frame: &Named, problem: String) -> Self {
        let server = named_server(frame).or(frame.shard().map(|shard| shard.server));
        Self { file: frame.name.clone(), server, problem }
    }
}

fn named_server(frame: &Named) -> Option<usize> {
    shard_number(Path::new(&frame.name).file_name()?.to_str()?)
}

/// The shard, unless it is of no use to this library, and all that is wrong with it. `annex` is
/// the manifest as a shard should hold it.
pub fn examine<'a>(
    frame: &'a Named,
    manifest: &Manifest,
    annex: &[u8],
    watcher: &dyn Watcher,
) -> (Option<CheckedShard<'a>>, Vec<String>) {
    let (body, server) = (&frame.body, frame.shard().map_or(0, |shard| shard.server));
    let expected = manifest
        .shard_header(server)
        .filter(|_| body.head.field.prime() == manifest.code.field().prime());
    if expected.is_none() || expected.as_ref() != frame.shard() {
        return (None, vec![format!("it is not a shard of library {}", manifest.id)]);
    }
    let (digest, flaws) = scan(body, watcher);
    let as_stored = digest == manifest.digests[server - 1];
    let standing = match (as_stored, flaws.is_empty()) {
        (true, true) => Standing::Sound,
        (false, true) => Standing::Forged,
        // Only the checksums themselves were hit.
        (true, false) if Kernel::new(body.head.field).holds(body.elements()) => Standing::Sound,
        _ => Standing::Damaged,
    };
    let mut bad_chunks: Vec<usize> = flaws.iter().map(|(index, _)| *index).collect();
    let of_elements = match &flaws[..] {
        [] if as_stored => None,
        [] => Some("forged: its checksums are valid, but not its digest".to_owned()),
        [(_, error)] => Some(error.cause()),
        _ => Some(format!(
            "damaged: chunks {} fail their checks",
            some_of(bad_chunks.iter().map(|index| index + 1))
        )),
    };
    let of_name = named_server(frame)
        .filter(|&named| named != server)
        .map(|_| format!("misplaced: it holds server {server}'s shard"));
    let of_annex = match body.annex() {
        Ok(copy) if copy == annex => None,
        Ok(_) => Some("forged: its copy of the manifest was altered".to_owned()),
        Err(_) => Some("damaged: its copy of the manifest fails its checksum".to_owned()),
    };
    if standing == Standing::Sound {
        bad_chunks.clear();
    }
    let problems = [of_elements, of_name, of_annex].into_iter().flatten().collect();
    (Some(CheckedShard { frame, server, standing, bad_chunks }), problems)
}

/// The digest of the elements, and the chunks that fail their checks, in one pass.
fn scan(body: &Frame, watcher: &dyn Watcher) -> (Digest, Vec<(usize, FormatError)>) {
    let (mut digest, mut flaws) = (blake3::Hasher::new(), Vec::new());
    for chunks in pieces(body.head.chunks(), GROUP) {
        let error = |index: usize| Some((index, body.check_chunk(index).err()?));
        flaws.extend(chunks.clone().filter_map(error));
        let end = body.head.elements.min(chunks.end * CHUNK);
        digest.update(bytemuck::cast_slice(&body.elements()[chunks.start * CHUNK..end]));
        watcher.advance(chunks.len());
    }
    (digest.finalize().into(), flaws)
}
