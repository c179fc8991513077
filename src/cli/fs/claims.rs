//! The files that this command reads and writes, by device and inode.
//!
//! Opening an input claims it, and so does opening an output. Whichever comes second is refused, so
//! no command has to remember to protect its inputs.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use privmul::SecretKey;
use privmul::errors::SecretError;
use rustix::fs::Access;

use super::{OrExplain, folder_of, is_standard, name_of};

/// A regular file's device and inode; or those of a folder, with the name of a place in it.
type Identity = (u64, u64, Option<OsString>);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standard {
    Output,
    Error,
}

enum Claim {
    Input,
    /// Its name, and which standard stream it is, if any.
    Output(PathBuf, Option<Standard>),
}

struct Claims {
    files: BTreeMap<Identity, Claim>,
    /// The pipes, sockets and devices that are read, each with whether it gives the masks.
    streams: BTreeMap<(u64, u64), bool>,
    unfinished_outputs: usize,
}

fn claims() -> MutexGuard<'static, Claims> {
    static CLAIMS: Mutex<Claims> = Mutex::new(Claims {
        files: BTreeMap::new(),
        streams: BTreeMap::new(),
        unfinished_outputs: 0,
    });
    CLAIMS.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Clone, Copy, PartialEq)]
enum Use {
    Reading,
    Writing,
}

fn metadata(path: &Path, usage: Use) -> io::Result<fs::Metadata> {
    let behind = |fd: BorrowedFd| File::from(fd.try_clone_to_owned()?).metadata();
    match (is_standard(path), usage) {
        (true, Use::Reading) => behind(io::stdin().as_fd()),
        (true, Use::Writing) => behind(io::stdout().as_fd()),
        (false, _) => fs::metadata(path),
    }
}

/// What a path may be known by. Pipes and devices have no identity, since writing to one destroys
/// nothing. An empty input has only its place: after `decode r/* > r/out`, the shell has emptied it.
fn identities(path: &Path, usage: Use) -> Vec<Identity> {
    let found = metadata(path, usage);
    let file = found.as_ref().ok().filter(|found| found.is_file());
    let has_place = !is_standard(path) && (file.is_some() || found.is_err());
    let folder = has_place.then(|| fs::metadata(folder_of(path)).ok()).flatten();
    let place = folder.map(|folder| {
        (folder.dev(), folder.ino(), Some(path.file_name().unwrap_or_default().into()))
    });
    let file = file.filter(|file| usage == Use::Writing || file.len() > 0);
    file.map(|file| (file.dev(), file.ino(), None)).into_iter().chain(place).collect()
}

fn clash(output: &Path) -> io::Error {
    let name = if is_standard(output) { Path::new("standard output") } else { output };
    io::Error::other(format!(
        "{} is named as an output and as another of this command's files; choose another name for \
         the output",
        name.display()
    ))
}

/// Refuses to take the masks from a stream that gives something else too.
pub(super) fn claim_generator(path: &Path) -> io::Result<()> {
    claim_stream(path, true)
}

fn claim_stream(path: &Path, gives_masks: bool) -> io::Result<()> {
    let Ok(found) = metadata(path, Use::Reading) else { return Ok(()) };
    if found.is_file() || found.is_dir() {
        return Ok(());
    }
    let first_use = *claims().streams.entry((found.dev(), found.ino())).or_insert(gives_masks);
    if first_use != gives_masks {
        return Err(io::Error::other(format!(
            "{} is both --random-source and another input, so the masks would not be random; give \
             each its own stream",
            name_of(path)
        )));
    }
    Ok(())
}

/// Protects an input, which need not exist yet. Opening it does this too.
pub fn claim_input(path: &Path) -> io::Result<()> {
    claim_stream(path, false)?;
    for identity in identities(path, Use::Reading) {
        if let Claim::Output(name, _) = claims().files.entry(identity).or_insert(Claim::Input) {
            return Err(clash(name));
        }
    }
    Ok(())
}

/// Protects a file that is added to, and refuses one that the command uses otherwise.
pub fn claim_log(path: &Path) -> io::Result<()> {
    if is_claimed(path) {
        return Err(clash(path));
    }
    refuse_key(path)?;
    claim_input(path)
}

fn refuse_key(path: &Path) -> io::Result<()> {
    if SecretKey::is_in_file(path) {
        let cause = SecretError::WouldReplaceKey { path: path.into() };
        return Err(io::Error::other(format!("{cause}; choose another name for the output")));
    }
    Ok(())
}

/// Whether the command has opened this file so far.
pub fn is_claimed(path: &Path) -> bool {
    identities(path, Use::Writing).iter().any(|identity| claims().files.contains_key(identity))
}

/// Lets an output replace an input, where that is the command's purpose.
pub fn release_input(path: &Path) {
    let target = fs::canonicalize(path).unwrap_or(path.into());
    for identity in [path, &target].map(|name| identities(name, Use::Reading)).concat() {
        claims().files.remove(&identity);
    }
}

/// Refuses to replace or remove a file that this command uses, a key, or one that is read-only.
pub fn check_output(path: &Path) -> io::Result<()> {
    check(path, None)
}

fn check(path: &Path, stream: Option<Standard>) -> io::Result<()> {
    let is_taken = |identity: &Identity| match claims().files.get(identity) {
        // The two standard streams share a file after `2>&1`.
        Some(Claim::Output(_, Some(other))) => stream.is_none_or(|own| own == *other),
        other => other.is_some(),
    };
    if identities(path, Use::Writing).iter().any(is_taken) {
        return Err(clash(path));
    }
    // A rename would need no permission on the file itself.
    let Some(found) = fs::metadata(path).ok().filter(|found| found.is_file() && !is_standard(path))
    else {
        return Ok(());
    };
    refuse_key(path)?;
    let may_write =
        !found.permissions().readonly() && rustix::fs::access(path, Access::WRITE_OK).is_ok();
    may_write.then_some(()).ok_or(io::ErrorKind::PermissionDenied.into()).or_explain("write", path)
}

pub(super) fn claim_output(path: &Path, stream: Option<Standard>) -> io::Result<()> {
    check(path, stream)?;
    let identities = identities(path, Use::Writing);
    let mut claims = claims();
    let claim = || Claim::Output(path.into(), stream);
    claims.files.extend(identities.into_iter().map(|identity| (identity, claim())));
    claims.unfinished_outputs += 1;
    Ok(())
}

pub(super) fn finish_outputs(count: usize) {
    claims().unfinished_outputs -= count;
}

/// The outputs that were claimed, and are not yet whole and in place.
pub fn unfinished_outputs() -> usize {
    claims().unfinished_outputs
}
