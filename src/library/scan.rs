//! The first reading of a library's matrices, which settles how all of them are stored.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail, ensure};

use super::Library;
use super::manifest::{Entry, Manifest};
use super::names::{self, Conventions};
use crate::cli::matrix_io::{self, ReadOptions, Source};
use crate::progress::Watcher;
use crate::quantize::{Limbs, NumberKind, Precision, Profile, Scaling};
use crate::reed_solomon::{Code, Side};
use crate::wire::{Digest, Id};

/// After this many, a file's reading is told only if it has caveats or differs from all before.
const READINGS_TOLD: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum BalanceChoice {
    /// One balance for the library, which --left-of needs
    Shared,
    /// One for each matrix, for matrices whose rows differ widely in scale
    Each,
}

pub enum Settings {
    New { code: Code, modular: bool, precision: Precision, balance: Option<BalanceChoice> },
    LeftOf(Box<Library>),
}

impl Settings {
    pub fn side(&self) -> Side {
        if matches!(self, Self::New { .. }) { Side::Right } else { Side::Left }
    }
}

/// The manifest, all but the scales, the digests and the id.
pub fn scan_inputs(
    sources: &[Source],
    options: &ReadOptions,
    settings: &Settings,
    watcher: &dyn Watcher,
) -> Result<Manifest> {
    let (side, mut conventions) = (settings.side(), Conventions::default());
    let (code, modular, right) = match settings {
        Settings::New { code, modular, .. } => (code, *modular, None),
        Settings::LeftOf(right) => {
            (&right.code, right.manifest.numbers == NumberKind::Modular, Some(&right.manifest))
        }
    };
    if let Settings::LeftOf(right) = settings {
        ensure!(
            right.manifest.numbers != NumberKind::Real || right.manifest.balance.is_some(),
            "{} has a balance for each matrix, and a left-hand library needs one for all; store \
             it again with --balance shared (and --precision double to keep its accuracy)",
            right.path.display()
        );
    }
    let right_entries = || right.iter().flat_map(|right| &right.matrices);
    for names in right_entries().filter_map(|entry| names::stored_names(entry, Side::Right)) {
        conventions.order_for(&names);
    }
    let inner_sizes: HashSet<usize> = right_entries().map(|entry| entry.rows).collect();

    watcher.stage("reading", sources.len());
    let (mut matrices, mut profiles, mut integer) = (Vec::new(), Vec::new(), true);
    let (mut origins, mut readings) = (HashMap::new(), HashSet::new());
    for source in sources {
        source.read(options, |matrix| {
            let ((rows, cols), origin) = (matrix.shape, &matrix.origin);
            let manner = matrix.reading.split_once(", ").map(|(_, manner)| manner.to_owned());
            if readings.insert(manner)
                || matrix_io::has_caveats(&matrix.reading)
                || matrices.len() < READINGS_TOLD
            {
                matrix.tell(watcher);
            }
            if let Some(first) = origins.insert(matrix.name.clone(), origin.clone()) {
                bail!(
                    "{first} and {origin} would both be named {:?}; rename one of them",
                    matrix.name
                );
            }
            ensure!(
                side == Side::Right || inner_sizes.contains(&cols),
                "{origin} has {cols} columns, and no matrix of the right-hand library has {cols} \
                 rows; check the file, or --transpose it"
            );
            if modular {
                matrix.require_integers()?;
            }
            integer = integer && (modular || matrix.first_fraction().is_none());
            let order =
                names::names(&matrix.labels, side).and_then(|names| conventions.order_for(names));
            if side == Side::Right && !modular {
                profiles.push(Profile::of(&matrix.entries(side, order.as_deref())));
            }
            matrices.push(Entry {
                name: matrix.name,
                rows,
                cols,
                labels: matrix.labels,
                order,
                scaling: Scaling::default(),
            });
            Ok(())
        })?;
        watcher.advance(1);
    }

    let largest = |len: fn(&Entry) -> usize| matrices.iter().map(len).max().unwrap_or(0);
    let mut manifest = Manifest {
        id: Id::default(),
        side,
        left_of: right.map(|right| right.id),
        code: code.clone(),
        numbers: NumberKind::Modular,
        limbs: right.map_or(Limbs::ONE, |right| right.limbs),
        rows: largest(|entry| entry.rows),
        cols: right.map_or(largest(|entry| entry.cols), |right| right.rows),
        balance: right.and_then(|right| right.balance.clone()),
        matrices,
        digests: vec![Digest::default(); code.points.len()],
    };
    match *settings {
        Settings::LeftOf(ref right) => manifest.numbers = right.kind_of_left(integer),
        Settings::New { modular: true, .. } => {}
        Settings::New { precision, balance, .. } => {
            manifest.numbers = if integer { NumberKind::Integer } else { NumberKind::Real };
            if precision == Precision::Double {
                let largest = profiles.iter().map(Profile::largest).fold(0.0, f64::max);
                manifest.limbs = Limbs::double(
                    code.kernel.field,
                    manifest.rows,
                    integer.then_some(largest as u128),
                )?;
            }
            if !integer {
                settle_balance(&mut manifest, &profiles, balance, watcher);
            }
        }
    }
    Ok(manifest)
}

fn settle_balance(
    manifest: &mut Manifest,
    profiles: &[Profile],
    choice: Option<BalanceChoice>,
    watcher: &dyn Watcher,
) {
    let shared = Profile::shared(profiles.iter());
    let sufferer = profiles.iter().position(|profile| !profile.tolerates(&shared));
    let cost = sufferer.map(|index| {
        format!("one balance for all could cost {} its accuracy", manifest.matrices[index].name)
    });
    if choice == Some(BalanceChoice::Each) || (choice.is_none() && cost.is_some()) {
        for (entry, profile) in manifest.matrices.iter_mut().zip(profiles) {
            entry.scaling.balance = Some(profile.balance());
        }
        let reason = cost.map_or(String::new(), |cost| format!(", since {cost}"));
        return watcher.note(&format!("real numbers, with --balance each{reason}"));
    }
    manifest.balance = Some(shared.balance());
    match cost {
        Some(cost) if manifest.limbs.count == 1 => {
            watcher.warn(&format!("{cost}; --precision double would win it back"))
        }
        _ => watcher.note("real numbers, with --balance shared"),
    }
}
