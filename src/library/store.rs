//! `store`: matrix files to a manifest and one shard a server.
//!
//! The inputs are read twice, one at a time: first to learn the shapes and the kind of numbers,
//! then to scale and encode them.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::manifest::{MANIFEST_FILE, shard_file, shard_number};
use super::scan::{Settings, scan_inputs};
use super::shard_writer::ShardWriters;
use crate::cli::fs::{self, Appender, Staging};
use crate::cli::matrix_io::{ReadOptions, Source};
use crate::display::{bytes, counted};
use crate::progress::Watcher;
use crate::quantize::{Method, NumberKind, Quantizer};

pub struct Store<'a> {
    pub matrices: &'a [PathBuf],
    pub options: ReadOptions,
    pub settings: Settings,
    pub folder: &'a Path,
    pub force: bool,
}

impl Store<'_> {
    pub fn run(&self, watcher: &dyn Watcher) -> Result<()> {
        self.files_to_replace()?;
        let sources = Source::all(self.matrices, watcher)?;
        let mut manifest = scan_inputs(&sources, &self.options, &self.settings, watcher)?;
        let staging = Staging::new(self.folder)?;
        let mut shards = ShardWriters::create(&manifest, &staging, self.folder)?;

        let quantizer =
            Quantizer { field: manifest.code.clone().kernel.field, limbs: manifest.limbs };
        let left_method = match &self.settings {
            Settings::LeftOf(right) => {
                Some(right.method_of_left(manifest.numbers, right.manifest.balance.as_ref(), true))
            }
            Settings::New { .. } => None,
        };
        watcher.stage("encoding", shards.stripes());
        let mut index = 0;
        for source in &sources {
            source.read(&self.options, |matrix| {
                let entry = manifest
                    .matrices
                    .get(index)
                    .filter(|entry| (entry.rows, entry.cols) == matrix.shape);
                let entry = entry.with_context(|| {
                    format!(
                        "{} changed while it was being read; run the command again",
                        matrix.origin
                    )
                })?;
                let method = left_method.unwrap_or_else(|| match manifest.numbers {
                    NumberKind::Modular => Method::Modular,
                    NumberKind::Integer => Method::Integer,
                    NumberKind::Real => Method::Real {
                        balance: manifest.balance_of(&entry.scaling),
                        budget: quantizer.even_budget(),
                        keep_unused: false,
                    },
                });
                let encoded = quantizer.encode(
                    manifest.axis(),
                    method,
                    &matrix.entries(manifest.side, entry.order.as_deref()),
                );
                let (stored, mut scaling) = encoded.with_context(|| matrix.origin.clone())?;
                let kept = &mut manifest.matrices[index].scaling;
                scaling.balance = scaling.balance.or(kept.balance.take());
                (*kept, index) = (scaling, index + 1);
                Ok(shards.append(stored.view(), watcher)?)
            })?;
        }
        ensure!(
            index == manifest.matrices.len(),
            "an input changed while it was being read; run the command again"
        );

        watcher.stage("syncing", manifest.code.servers());
        let size = shards.finish(&mut manifest, watcher)?;
        let mut file =
            Appender::create(staging.path(MANIFEST_FILE), self.folder.join(MANIFEST_FILE), 1)?;
        file.write_all(&manifest.to_json())?;
        file.sync()?;
        let new: Vec<String> =
            (1..=manifest.code.servers()).map(shard_file).chain([MANIFEST_FILE.into()]).collect();
        staging.commit(&self.files_to_replace()?, &new)?;
        watcher.note(&format!(
            "stored {} in {}: {} of {}, with the whole library in any {}",
            counted(index, "matrix"),
            self.folder.display(),
            counted(manifest.code.servers(), "shard"),
            bytes(size as f64),
            manifest.code.k,
        ));
        if manifest.code.servers() < 2 * manifest.code.k {
            watcher.warn(&format!(
                "no query can run on it: with K = {}, one takes {} servers, or {} with --strategy \
                 wide",
                manifest.code.k,
                3 * manifest.code.k,
                2 * manifest.code.k
            ));
        }
        Ok(())
    }

    /// The files of a library that the folder holds already, the manifest first.
    fn files_to_replace(&self) -> Result<Vec<String>> {
        if !self.folder.exists() {
            return Ok(Vec::new());
        }
        let mut names = Vec::new();
        for path in fs::list(self.folder)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if name == MANIFEST_FILE || shard_number(&name).is_some() {
                ensure!(
                    !path.is_dir(),
                    "{} is a folder; move it away, or store elsewhere",
                    path.display()
                );
                names.push(name);
            }
        }
        if !names.is_empty() && !self.force {
            bail!(
                "{} holds a library already; give --force to replace it, or another folder",
                self.folder.display()
            );
        }
        if let Settings::LeftOf(right) = &self.settings {
            fs::refuse_overwrite(&self.folder.join(MANIFEST_FILE), [&right.path])?;
        }
        names.sort_by_key(|name| name != MANIFEST_FILE);
        Ok(names)
    }
}
