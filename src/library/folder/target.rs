//! The folder that a library is written to, and which of its files may be replaced.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use super::{FolderError, StagedLibrary, files};
use crate::library::{MANIFEST_FILE, shard_number};
use crate::secret::{SecretError, SecretKey};
use crate::{Array, Library, Progress, Result, Store, Update};

/// What a program may add to the writing of a folder. By default each method adds nothing.
///
/// The library installs no signal handler. A program that has one learns here what to remove, and
/// when to wait. Without one, a process that is killed leaves a hidden folder, which the next library
/// that is written there clears away.
pub trait FolderHooks: Sync {
    /// Refuses a path whose file, if there is one, must not be replaced or removed: an input, say.
    fn check_replaceable(&self, _path: &Path) -> io::Result<()> {
        Ok(())
    }

    /// From now on this folder should be removed, with all in it, if the process ends early.
    fn add_temporary(&self, _folder: &Path) {}

    /// Takes back [`FolderHooks::add_temporary`]: the folder is gone, or must stay.
    fn forget_temporary(&self, _folder: &Path) {}

    /// Calls `step` once, and lets no clean-up start before it returns. It calls no other hook.
    fn uninterrupted(&self, step: &mut dyn FnMut()) {
        step();
    }
}

/// Adds nothing.
impl FolderHooks for () {}

/// A folder that a library's manifest and shards are written to, whole or not at all.
///
/// It is made if need be. Files in it that are no part of a library are left alone, and read-only
/// ones are never replaced.
///
/// ```no_run
/// use privmul::{Array, LibraryFolder, Store, StoreOptions};
///
/// let models = [("weights", Array::from_rows(&[[2.0, -0.5], [0.0, 3.0]])?)];
/// let store = Store::new(StoreOptions::new(8, 2))?;
/// let library = LibraryFolder::new("lib").store(store, &models)?;
/// # Ok::<(), privmul::Error>(())
/// ```
///
/// For matrices that are not all in memory at once, see [`LibraryFolder::stage`].
#[derive(Clone)]
pub struct LibraryFolder<'a> {
    pub(super) path: PathBuf,
    may_replace: bool,
    pub(super) hooks: &'a dyn FolderHooks,
    pub(crate) progress: &'a dyn Progress,
}

impl<'a> LibraryFolder<'a> {
    /// Names the folder. Nothing is read or written yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), may_replace: false, hooks: &(), progress: &() }
    }

    /// Whether a library that the folder holds may be replaced. By default it may not.
    #[must_use]
    pub fn replace(self, may_replace: bool) -> Self {
        Self { may_replace, ..self }
    }

    /// Lets the program protect files, and clean up on a signal.
    #[must_use]
    pub fn with_hooks(self, hooks: &'a dyn FolderHooks) -> Self {
        Self { hooks, ..self }
    }

    /// Reports how far the syncing has come, and the building of an index.
    #[must_use]
    pub fn with_progress(self, progress: &'a dyn Progress) -> Self {
        Self { progress, ..self }
    }

    /// Stores named matrices here.
    pub fn store(
        &self,
        mut store: Store,
        matrices: &[(impl AsRef<str>, Array)],
    ) -> Result<Library> {
        self.check()?;
        store.scan_all(matrices)?;
        let mut staged = self.stage(store.servers())?;
        let (library, _) = store.start_writing(staged.shards())?.finish_with(matrices)?;
        staged.commit(&library)?;
        Ok(library)
    }

    /// Stores named records here.
    pub fn store_records(
        &self,
        mut store: Store,
        records: &[(impl AsRef<str>, impl AsRef<[u8]>)],
    ) -> Result<Library> {
        self.check()?;
        store.scan_all_records(records)?;
        let mut staged = self.stage(store.servers())?;
        let (library, _) = store.start_writing(staged.shards())?.finish_with_records(records)?;
        staged.commit(&library)?;
        Ok(library)
    }

    /// Writes a library's next version here. `matrices` are those that `update` was given to add or
    /// to replace others, in any order.
    pub fn update(&self, update: Update, matrices: &[(impl AsRef<str>, Array)]) -> Result<Library> {
        self.check()?;
        let mut staged = self.stage(update.servers())?;
        let (library, _) = update.start_writing(staged.shards())?.finish_with(matrices)?;
        staged.commit(&library)?;
        Ok(library)
    }

    /// As [`LibraryFolder::update`], for a library of records.
    pub fn update_records(
        &self,
        update: Update,
        records: &[(impl AsRef<str>, impl AsRef<[u8]>)],
    ) -> Result<Library> {
        self.check()?;
        let mut staged = self.stage(update.servers())?;
        let (library, _) = update.start_writing(staged.shards())?.finish_with_records(records)?;
        staged.commit(&library)?;
        Ok(library)
    }

    /// Refuses now, before long work, a folder whose files could not be replaced.
    pub fn check(&self) -> Result<()> {
        self.files_to_replace()?;
        Ok(())
    }

    /// Locks the folder, and makes an empty file for each server's shard in it, out of sight.
    ///
    /// ```no_run
    /// # use privmul::{Array, LibraryFolder, Store, StoreOptions};
    /// # let matrix = Array::from_rows(&[[2.0]])?;
    /// let folder = LibraryFolder::new("lib");
    /// folder.check()?;
    /// let mut store = Store::new(StoreOptions::new(8, 2))?;
    /// store.scan("weights", &matrix)?;
    ///
    /// let mut staged = folder.stage(store.servers())?;
    /// let mut writer = store.start_writing(staged.shards())?;
    /// writer.write(&matrix)?;
    /// let (library, _) = writer.finish()?;
    /// staged.commit(&library)?;
    /// # Ok::<(), privmul::Error>(())
    /// ```
    pub fn stage(&self, servers: usize) -> Result<StagedLibrary<'a>> {
        Ok(StagedLibrary::new(self.clone(), servers)?)
    }

    /// The files of a library that the folder holds already, the manifest first.
    pub(super) fn files_to_replace(&self) -> Result<Vec<String>, FolderError> {
        if !self.path.exists() {
            return Ok(Vec::new());
        }
        let paths = files::list(&self.path)
            .map_err(|cause| FolderError::Read { path: self.path.clone(), cause })?;
        let mut names = Vec::new();
        for path in paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if name != MANIFEST_FILE && shard_number(&name).is_none() {
                continue;
            }
            if path.is_dir() {
                return Err(FolderError::NotAFile { path });
            }
            names.push(name);
        }

        if !names.is_empty() && !self.may_replace {
            return Err(FolderError::HoldsLibrary { folder: self.path.clone() });
        }
        for name in &names {
            self.check_replaceable(self.path.join(name))?;
        }
        names.sort_by_key(|name| name != MANIFEST_FILE);
        Ok(names)
    }

    /// Refuses a file that the hooks protect, a key, or one that is read-only.
    pub(super) fn check_replaceable(&self, path: PathBuf) -> Result<(), FolderError> {
        if let Err(cause) = self.hooks.check_replaceable(&path) {
            return Err(FolderError::Protected { path, cause });
        }
        if SecretKey::is_in_file(&path) {
            let cause = io::Error::other(SecretError::WouldReplaceKey { path: path.clone() });
            return Err(FolderError::Protected { path, cause });
        }
        // A rename would need no permission on the file itself.
        if path.metadata().is_ok_and(|found| found.is_file() && found.permissions().readonly()) {
            return Err(FolderError::Write { path, cause: io::ErrorKind::PermissionDenied.into() });
        }
        Ok(())
    }
}

impl fmt::Debug for LibraryFolder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LibraryFolder")
            .field("path", &self.path)
            .field("may_replace", &self.may_replace)
            .finish_non_exhaustive()
    }
}
