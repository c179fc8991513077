//! `restore` and `repair`: the matrices, or one shard, from any K shards.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::Library;
use super::manifest::{MANIFEST_FILE, Manifest};
use super::recover::{Recovery, ShardSet, agreed_manifest};
use crate::cli::fs::{self, Access, Output, Pending};
use crate::cli::matrix_io::{self, Format, table_of};
use crate::display::{self, counted};
use crate::field::{Matrix, View};
use crate::progress::{CommandError, Watcher};
use crate::quantize::{self, Quantizer};
use crate::reed_solomon::Side;
use crate::server::Named;
use crate::wire::{FrameWriter, Head, Header};

/// The shards that a command was given, and a manifest to hold them to.
pub struct Shards<'a> {
    pub paths: &'a [PathBuf],
    pub library: Option<&'a Path>,
}

impl Shards<'_> {
    /// A folder stands for the shards in it. What cannot be read is passed over with a warning.
    fn open(&self, watcher: &dyn Watcher) -> Vec<Named> {
        let is_shard = |path: &PathBuf| path.extension().is_some_and(|found| found == "shard");
        let expand = |path: &PathBuf| {
            fs::list(path)
                .map_or(vec![path.clone()], |all| all.into_iter().filter(is_shard).collect())
        };
        let read = |path: PathBuf| {
            Named::read_all(&path).inspect_err(|error| watcher.warn(&format!("{error:#}"))).ok()
        };
        self.paths.iter().flat_map(expand).filter_map(read).flatten().collect()
    }

    /// Names every bad shard, whether or not the rest suffice.
    fn recover<'a>(
        &self,
        frames: &'a [Named],
        watcher: &dyn Watcher,
    ) -> Result<(Manifest, Recovery<'a>)> {
        let frames: Vec<&Named> = frames.iter().collect();
        let manifest = match self.library {
            Some(path) => Library::open(path)?.manifest,
            None => agreed_manifest(&frames)?,
        };
        let mut survey = ShardSet::new(manifest, &frames, watcher);
        let recovery = survey.recover(watcher);
        survey
            .defects
            .iter()
            .for_each(|defect| watcher.warn(&format!("{}: {}", defect.file, defect.problem)));
        Ok((survey.manifest, recovery?))
    }

    /// Writes the manifest and every matrix into a folder.
    pub fn restore(
        &self,
        folder: &Path,
        format: Format,
        force: bool,
        watcher: &dyn Watcher,
    ) -> Result<()> {
        let frames = self.open(watcher);
        let (manifest, recovery) = self.recover(&frames, watcher)?;
        let quantizer = Quantizer { field: manifest.code.field(), limbs: manifest.limbs };
        std::fs::create_dir_all(folder).map_err(|error| fs::explain("write", folder, error))?;
        let mut staged = Vec::new();
        let mut stage = |name: &str, write: &dyn Fn(&mut dyn Write) -> Result<()>| {
            let path = folder.join(name);
            let mut pending = Pending::create(&path, Access::Public, manifest.matrices.len())?;
            write(&mut pending.file)?;
            ensure!(
                force || !pending.would_replace()?,
                "{} exists with other content; give --force to replace it, or another folder",
                path.display()
            );
            staged.push(pending);
            anyhow::Ok(())
        };
        watcher.stage("restoring", manifest.matrices.len());
        let mut worst: f64 = 0.0;
        for (index, entry) in manifest.matrices.iter().enumerate() {
            let stored = stored_matrix(&manifest, &recovery, index)?;
            let balance = manifest.balance_of(&entry.scaling);
            let (mut numbers, bound) = quantize::restore(
                quantizer,
                (manifest.numbers, manifest.axis()),
                &entry.scaling,
                balance,
                &stored,
            );
            if let Some(order) = &entry.order {
                numbers.unorder(manifest.axis(), entry.cols, order);
            }
            let table = table_of(&numbers, (entry.rows, entry.cols), entry.labels.clone());
            let name = format!("{}.{}", entry.name, format.extension());
            stage(&name, &|out| {
                matrix_io::write(&table, format, out).with_context(|| name.clone())
            })?;
            worst = worst.max(bound);
            watcher.advance(1);
        }
        stage(MANIFEST_FILE, &|out| Ok(out.write_all(&manifest.to_json())?))?;
        staged.into_iter().try_for_each(Pending::commit)?;
        let accuracy = if worst == 0.0 {
            "exactly".to_owned()
        } else {
            format!("every entry within {} of the original", display::bound(worst))
        };
        watcher.note(&format!(
            "restored {} to {}, {accuracy}",
            counted(manifest.matrices.len(), "matrix"),
            folder.display()
        ));
        Ok(())
    }

    /// Writes a server's shard as `store` wrote it.
    pub fn repair(&self, server: usize, output: &Path, watcher: &dyn Watcher) -> Result<()> {
        fs::refuse_binary(output)?;
        let frames = self.open(watcher);
        // A bad copy may be repaired in place, but no other server's shard may be lost.
        let others =
            frames.iter().filter(|frame| frame.shard().is_none_or(|shard| shard.server != server));
        fs::refuse_overwrite(
            output,
            others.map(|frame| Path::new(&frame.name)).chain(self.library),
        )?;
        let (manifest, recovery) = self.recover(&frames, watcher)?;
        let header = manifest.shard_header(server);
        let header = header.with_context(|| {
            format!(
                "the library has no server {server}; give --server from 1 to {}",
                manifest.code.servers()
            )
        })?;
        let annex = manifest.to_annex();
        let head = Head::new(manifest.code.field(), Header::Shard(header), annex.len())?;
        let mut writer = FrameWriter::begin(Output::create(output, Access::Durable)?, &head)?;
        watcher.stage("repairing", head.elements);
        let digest = recovery.shard(server, |stripe| {
            writer.write(stripe).inspect(|()| watcher.advance(stripe.len()))
        })?;
        if digest != manifest.digests[server - 1] {
            bail!(CommandError::Contradiction(format!(
                "the manifest's digest of shard {server} is not that of the other shards' \
                 codeword; store the library again"
            )));
        }
        writer.finish(&annex)?.commit()?;
        watcher.note(&format!("rebuilt server {server}'s shard; it has the manifest's digest"));
        Ok(())
    }
}

/// A matrix in the field as `store` encoded it, without its padding.
fn stored_matrix(manifest: &Manifest, recovery: &Recovery, index: usize) -> Result<Matrix> {
    let (side, k, (height, width)) = (manifest.side, manifest.code.k, manifest.block_shape());
    let exponents: Vec<usize> = (0..k).map(|band| side.exponent(band, k)).collect();
    let mut bands = Matrix::zeros(k * height, width)?;
    let mut outs: Vec<&mut [u64]> = bands.data.chunks_mut(height * width).collect();
    recovery.read(
        |interpolator| interpolator.coefficient_weights(&exponents),
        index * height * width,
        &mut outs,
    );

    let entry = &manifest.matrices[index];
    let (rows, cols) = manifest.stacked((entry.rows, entry.cols));
    let (bands, mut matrix): (View, _) = (bands.view(), Matrix::zeros(rows, cols)?);
    for (row, out) in matrix.data.chunks_mut(cols).enumerate() {
        // Right-hand bands lie one below the other already; left-hand ones go side by side.
        let step = if side == Side::Left { height } else { 0 };
        for (band, out) in out.chunks_mut(width).enumerate() {
            out.copy_from_slice(&bands.row(band * step + row)[..out.len()]);
        }
    }
    Ok(matrix)
}
