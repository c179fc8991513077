//! Which libraries a folder's files hold, and which version of each is the current one.

use std::cmp::Reverse;
use std::path::Path;
use std::sync::Arc;

use super::ShardFolder;
use crate::wire::Frame;
use crate::{Id, Library, Side, shard_file};

/// A version of a library that a server holds a shard of.
#[derive(Clone)]
pub struct HeldLibrary {
    pub id: Id,
    pub server: usize,
    pub side: Side,
    /// The text of `library.json`.
    pub manifest: Arc<[u8]>,
    /// Its shard of each part.
    shards: Vec<Frame>,
}

/// A held library, with the place that it has among the others.
pub struct CatalogEntry {
    pub library: HeldLibrary,
    /// The name of its folder.
    pub name: String,
    pub is_current: bool,
}

impl HeldLibrary {
    /// The libraries in one file. An index's earlier parts are not libraries of their own.
    fn in_file(frames: &[Frame]) -> Vec<Self> {
        let mut held: Vec<Self> = Vec::new();
        for frame in frames.iter().rev() {
            let is_part = |library: &Self| library.shards.iter().any(|own| own.is_clone_of(frame));
            if !held.iter().any(is_part) {
                held.extend(Self::ending_with(frame, frames));
            }
        }
        held
    }

    /// The library whose manifest this shard has, if `frames` have all its parts.
    fn ending_with(frame: &Frame, frames: &[Frame]) -> Option<Self> {
        let server = frame.shard()?.server;
        let library = Library::from_annex(frame.annex().ok()?).ok()?;
        if library.is_earlier_part() && (library.part.is_some() || frames.len() > 1) {
            return None;
        }
        let shard_of = |part: &Library| {
            let header = part.shard_header(server)?;
            frames.iter().find(|frame| frame.shard() == Some(&header)).cloned()
        };
        Some(Self {
            id: library.id(),
            server,
            side: library.side(),
            shards: library.parts().map(shard_of).collect::<Option<_>>()?,
            manifest: library.to_json().into(),
        })
    }

    /// Whether a part of it has been found damaged.
    fn is_damaged(&self) -> bool {
        self.shards.iter().any(Frame::is_damaged)
    }
}

impl ShardFolder {
    /// Whether it holds a shard or a table that is not known to be damaged.
    pub(crate) fn can_answer(&self) -> bool {
        self.call_roll();
        self.files()
            .any(|(_, file)| !file.frames.is_empty() && !file.frames.iter().any(Frame::is_damaged))
    }

    /// The libraries that it can answer for.
    ///
    /// Of one server's versions in a folder, the current one is that in `server-I.shard`. Without
    /// such a file it is the one that was written last.
    pub(crate) fn catalog(&self) -> Vec<CatalogEntry> {
        self.call_roll();
        let mut copies = Vec::new();
        for (path, file) in self.files() {
            for library in file.libraries.get_or_init(|| HeldLibrary::in_file(&file.frames)) {
                let has_usual_name = path.ends_with(shard_file(library.server));
                let rank = (!file.is_replaced, has_usual_name, file.modified());
                copies.push((rank, path.parent().unwrap_or(path), library));
            }
        }
        copies.sort_by_key(|&(rank, ..)| Reverse(rank));

        let mut entries: Vec<CatalogEntry> = Vec::new();
        for &(_, folder, library) in &copies {
            let current = copies.iter().find(|(_, other_folder, other)| {
                *other_folder == folder
                    && other.server == library.server
                    && other.side == library.side
            });
            let is_current = current.is_some_and(|(.., current)| current.id == library.id);
            let name = name_of_folder(folder);
            let is_listed = entries.iter().any(|entry| {
                entry.library.id == library.id
                    && entry.library.server == library.server
                    && entry.name == name
            });
            if !is_listed && !library.is_damaged() {
                entries.push(CatalogEntry { library: library.clone(), name, is_current });
            }
        }
        entries
    }
}

/// What clients call the libraries in a folder.
fn name_of_folder(folder: &Path) -> String {
    let name = match folder.file_name() {
        Some(name) => Some(name.to_owned()),
        // It is a path such as `.`, or none at all.
        None => {
            folder.join(".").canonicalize().ok().and_then(|full| full.file_name().map(Into::into))
        }
    };
    name.unwrap_or_default().to_string_lossy().into_owned()
}
