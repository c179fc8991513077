//! One shard, judged on its own against a manifest.

use std::path::Path;

use crate::Progress;
use crate::display::some_of;
use crate::kernel::pieces;
use crate::library::manifest::{Library, shard_number};
use crate::wire::{CHUNK, Digest, FormatError, Frame};

/// Chunks that are checked and then hashed while they are in cache.
const GROUP: usize = 16;

/// Something wrong with a shard.
#[derive(Debug)]
#[non_exhaustive]
pub struct Defect {
    /// What the shard's input is called.
    pub input: String,
    /// The server that it claims to belong to, from 1.
    pub server: Option<usize>,
    /// What is wrong.
    pub damage: Damage,
}

/// The ways in which a shard can be wrong.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum Damage {
    #[error("it is not a shard of library {library}")]
    Foreign { library: String },
    #[error("misplaced: it holds server {server}'s shard")]
    Misplaced { server: usize },
    #[error(transparent)]
    BadChunk(FormatError),
    #[error("damaged: chunks {} fail their checks", some_of(.0.iter()))]
    BadChunks(Vec<usize>),
    #[error("damaged: its copy of the manifest fails its checksum")]
    BadManifest,
    #[error("damaged: it lacks a part of an index's shard")]
    MissingPart,
    #[error(
        "cut short: it has an index's pages and not its clusters, unless it is of a library of \
         files that are named 1, 2 and so on"
    )]
    OnlyPages,
    #[error("forged: its checksums are valid, but not its digest")]
    ForgedElements,
    #[error("forged: its copy of the manifest was altered")]
    ForgedManifest,
    #[error("forged: it is off the codeword that the other shards form")]
    OffCodeword,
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
    pub frame: &'a Frame,
    pub server: usize,
    pub standing: Standing,
    /// Sorted.
    pub bad_chunks: Vec<usize>,
}

impl Defect {
    /// A file that is named for a server is that server's, whatever it holds.
    pub fn new(frame: &Frame, damage: Damage) -> Self {
        let server = named_server(frame).or(frame.shard().map(|shard| shard.server));
        Self { input: frame.input.clone(), server, damage }
    }
}

fn named_server(frame: &Frame) -> Option<usize> {
    shard_number(Path::new(&frame.input).file_name()?.to_str()?)
}

/// The shard, unless it is of no use to this library, and all that is wrong with it. `annex` is
/// the manifest as a shard should hold it.
pub fn examine<'a>(
    frame: &'a Frame,
    library: &Library,
    annex: &[u8],
    progress: &dyn Progress,
) -> (Option<CheckedShard<'a>>, Vec<Damage>) {
    let server = frame.server().unwrap_or(0);
    let expected = library.shard_header(server).filter(|_| {
        frame.head.field == library.code.field() && frame.head.width == library.stored_width
    });
    if expected.is_none() || expected.as_ref() != frame.shard() {
        return (None, vec![Damage::Foreign { library: library.id.to_string() }]);
    }
    let (digest, flaws) = scan(frame, progress);
    let as_stored = digest == library.digests[server - 1];
    let standing = match (as_stored, flaws.is_empty()) {
        (true, true) => Standing::Sound,
        (false, true) => Standing::Forged,
        // Only the checksums themselves were hit.
        (true, false) if frame.holds(frame.stored()) => Standing::Sound,
        _ => Standing::Damaged,
    };
    let mut bad_chunks: Vec<usize> = flaws.iter().map(|(index, _)| *index).collect();
    let of_elements = match &flaws[..] {
        [] if as_stored => None,
        [] => Some(Damage::ForgedElements),
        [(_, error)] => Some(Damage::BadChunk(error.clone())),
        _ => Some(Damage::BadChunks(bad_chunks.iter().map(|index| index + 1).collect())),
    };
    let of_name =
        named_server(frame).filter(|&named| named != server).map(|_| Damage::Misplaced { server });
    let of_annex = match frame.annex() {
        Ok(copy) if copy == annex => None,
        Ok(_) => Some(Damage::ForgedManifest),
        Err(_) => Some(Damage::BadManifest),
    };
    if standing == Standing::Sound {
        bad_chunks.clear();
    }
    let problems = [of_elements, of_name, of_annex].into_iter().flatten().collect();
    (Some(CheckedShard { frame, server, standing, bad_chunks }), problems)
}

/// The digest of the elements, and the chunks that fail their checks, in one pass. If the work is
/// cancelled they mean nothing.
fn scan(frame: &Frame, progress: &dyn Progress) -> (Digest, Vec<(usize, FormatError)>) {
    let mut digest = blake3::Hasher::new();
    let mut flaws = Vec::new();
    for chunks in pieces(frame.head.chunks(), GROUP).take_while(|_| !progress.is_cancelled()) {
        let error = |index: usize| Some((index, frame.check_chunk(index).err()?));
        flaws.extend(chunks.clone().filter_map(error));
        let end = frame.head.elements.min(chunks.end * CHUNK);
        digest.update(frame.stored().slice(chunks.start * CHUNK..end).bytes());
        progress.advance(chunks.len());
    }
    (digest.finalize().into(), flaws)
}
