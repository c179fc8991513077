//! The file system and the process: `-`, mapping, files that appear whole, clean-up on a signal.

mod appender;
mod claims;
pub mod cleanup;
mod input;
mod output;
mod staging;
mod system;

use std::fs::{DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub use appender::Appender;
pub use claims::{check_output, claim_input, is_claimed, release_input, unfinished_outputs};
pub use input::{
    Bytes, Input, frames, is_standard, name_of, open_frames, open_generator, read_text,
    refuse_terminal,
};
pub use output::{Access, Destination, Output, is_standard_output, refuse_binary, refuse_shard};
pub use staging::Staging;
pub use system::{Patient, is_input_idle};

use crate::{Error, ErrorKind};
use cleanup::Temporary;

/// Adds the file and a remedy to an error, and keeps its kind.
pub trait OrExplain {
    fn or_explain(self, verb: &str, path: &Path) -> Self;
}

impl<T> OrExplain for io::Result<T> {
    fn or_explain(self, verb: &str, path: &Path) -> Self {
        self.map_err(|error| explain(verb, path, error))
    }
}

fn explain(verb: &str, path: &Path, error: io::Error) -> io::Error {
    let remedy = match error.kind() {
        io::ErrorKind::NotFound => "check the path",
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            "check its permissions"
        }
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
            "free some space, or write elsewhere"
        }
        io::ErrorKind::IsADirectory => "name a file",
        io::ErrorKind::NotADirectory | io::ErrorKind::AlreadyExists => "name a folder",
        _ => "check the file and try again",
    };
    let cause = error.to_string();
    let cause = cause.split(" (os error").next().unwrap_or_default().to_lowercase();
    io::Error::new(error.kind(), format!("cannot {verb} {}: {cause}; {remedy}", path.display()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes the names in a folder, and its own name, outlast a loss of power. Some file systems cannot
/// sync a folder; the files are in place all the same, so that is no failure.
fn sync_folder(folder: &Path) {
    for folder in [folder, &folder.join("..")] {
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
    }
}

/// Lets a pipe hold 1 MiB, which spares both ends most of their context switches.
pub fn widen_pipe(pipe: impl std::os::fd::AsFd) {
    // Anything but a pipe refuses, and works as it is.
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(pipe, 1 << 20);
    #[cfg(not(target_os = "linux"))]
    let _ = pipe;
}

/// Makes a folder that only its owner can enter, unless it is there already.
pub fn create_secret_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path).or_explain("write", path)
}

/// The entries of a folder that are not hidden, sorted by name.
pub fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = folder.read_dir().and_then(|entries| entries.collect::<io::Result<Vec<_>>>());
    let visible = entries.or_explain("read", folder)?.into_iter();
    let visible = visible.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<PathBuf> = visible.map(|entry| entry.path()).collect();
    paths.sort_unstable_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    Ok(paths)
}

/// Whether the reader of an output has gone, which is no fault of ours.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        let wrapped = cause.downcast_ref().and_then(|error: &Error| match error.kind() {
            ErrorKind::Io(error) => Some(error),
            _ => None,
        });
        cause.downcast_ref().or(wrapped).map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe)
    })
}

/// Raises the limit on open files towards `wanted` more, and returns how many more can be had.
pub fn make_room_for(wanted: usize) -> usize {
    /// For the standard streams, the ticket, the outputs and the like.
    const RESERVE: u64 = 24;
    let limit = getrlimit(Resource::Nofile);
    let most = limit.maximum.unwrap_or(u64::MAX);
    let raised = limit.current.map(|current| current.max(wanted as u64 + RESERVE).min(most));
    let now = setrlimit(Resource::Nofile, Rlimit { current: raised, ..limit })
        .map_or(limit.current, |()| raised);
    now.map_or(wanted, |now| now.saturating_sub(RESERVE).max(1) as usize)
}
