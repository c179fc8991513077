//! Putting a library into its folder, whole or not at all.

use std::io::Write;
use std::path::Path;

use crate::parallel;
use anyhow::{Result, ensure};

use super::{Access, Appender, Console, Staging, fs};
use crate::library::{MANIFEST_FILE, shard_file, shard_number};
use crate::{Library, Progress};

pub struct LibraryFolder<'a> {
    pub path: &'a Path,
    /// Whether a library that the folder holds may be replaced.
    pub force: bool,
    pub console: &'a Console,
}

impl LibraryFolder<'_> {
    /// The files of a library that the folder holds already, the manifest first.
    pub fn files_to_replace(&self) -> Result<Vec<String>> {
        if !self.path.exists() {
            return Ok(Vec::new());
        }
        let mut names = Vec::new();
        for path in fs::list(self.path)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if name == MANIFEST_FILE || shard_number(&name).is_some() {
                let shown = path.display();
                ensure!(!path.is_dir(), "{shown} is a folder; move it away, or store elsewhere");
                names.push(name);
            }
        }
        ensure!(
            names.is_empty() || self.force,
            "{} holds a library already; give --force to replace it, or another folder",
            self.path.display()
        );
        names.iter().try_for_each(|name| fs::check_output(&self.path.join(name)))?;
        names.sort_by_key(|name| name != MANIFEST_FILE);
        Ok(names)
    }

    /// Creates an empty file for each server's shard, out of sight.
    pub fn stage(&self, servers: usize) -> Result<(Staging, Vec<Appender>)> {
        let staging = Staging::new(self.path)?;
        let shards = (1..=servers).map(|server| staging.create(&shard_file(server), servers));
        let shards = shards.collect::<Result<_, _>>()?;
        Ok((staging, shards))
    }

    /// Adds the manifest to the finished shards, and puts all in the place of the old library.
    pub fn commit(
        &self,
        staging: Staging,
        library: &Library,
        shards: &mut [Appender],
    ) -> Result<()> {
        let console = self.console;
        // All are written before any is synced, so that the disk can take them in one go.
        console.stage("syncing", shards.len());
        let finish = |shard: &mut Appender| shard.finish(Access::Durable);
        parallel::try_each(shards.iter_mut(), |it| finish(it).inspect(|()| console.advance(1)))?;
        let mut manifest = staging.create(MANIFEST_FILE, 1)?;
        manifest.write_all(&library.to_json())?;
        finish(&mut manifest)?;
        let new: Vec<String> =
            (1..=shards.len()).map(shard_file).chain([MANIFEST_FILE.into()]).collect();
        Ok(staging.commit(&self.files_to_replace()?, &new)?)
    }
}
