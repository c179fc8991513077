//! The file system and the process: `-`, mapping, files that appear whole, clean-up on a signal.

mod claims;
pub mod cleanup;
#[path = "../../library/folder/files.rs"]
mod files;
mod input;
mod memory;
mod output;
mod pipes;
mod system;

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use privmul::{Error, ErrorKind, FolderHooks};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub use claims::{
    check_output, claim_input, claim_log, is_claimed, release_input, unfinished_outputs,
};
pub use input::{
    Bytes, Input, frames, is_standard, map_whole, name_of, open_generator, read_text,
    refuse_terminal,
};
pub use memory::catch_lack_of_memory;
pub use output::{
    Access, Destination, Output, is_standard_output, refuse_binary, refuse_library_file,
    refuse_shard, standard_stream,
};
pub use pipes::{share_pipe_quota, widen_pipe};
pub use system::{BlockingIo, is_input_idle, wait_for_reader_to_go};

use cleanup::Temporary;

/// Keeps a library's folder from replacing the command's other files, and has it cleaned up on a
/// signal.
pub struct Guard;

impl FolderHooks for Guard {
    fn check_replaceable(&self, path: &Path) -> io::Result<()> {
        check_output(path)
    }

    fn add_temporary(&self, folder: &Path) {
        cleanup::remove_on_signal(folder);
    }

    fn forget_temporary(&self, folder: &Path) {
        cleanup::keep_on_signal(folder);
    }

    fn uninterrupted(&self, step: &mut dyn FnMut()) {
        cleanup::uninterrupted(step);
    }
}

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
    let text = format!(
        "cannot {verb} {}: {}; {}",
        path.display(),
        files::in_plain_words(&error),
        remedy_for(&error)
    );
    io::Error::new(error.kind(), text)
}

/// What to do about a file that cannot be read or written.
pub fn remedy_for(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::NotFound => "check the path",
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
            "check its permissions"
        }
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
            "free some space, or write elsewhere"
        }
        io::ErrorKind::OutOfMemory => "raise the memory limit",
        io::ErrorKind::IsADirectory => "name a file",
        io::ErrorKind::NotADirectory | io::ErrorKind::AlreadyExists => "name a folder",
        _ => "check the file and try again",
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a folder that only its owner can enter, unless it is there already.
pub fn create_secret_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path).or_explain("write", path)
}

/// The entries of a folder that are not hidden, sorted by name.
pub fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    files::list(folder).or_explain("read", folder)
}

/// The same, and beside them the hidden ones.
pub fn list_with_hidden(folder: &Path) -> io::Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let all = files::list_all(folder).or_explain("read", folder)?;
    Ok(all.into_iter().partition(|path| !files::is_hidden(path)))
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
