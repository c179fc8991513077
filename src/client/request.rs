//! `query`: a secret and a pick to one query a server, and the ticket that decodes the answers.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::encoder::Masks;
use super::options::Choice;
use super::ticket::Ticket;
use super::{left_factor, masks};
use crate::cli::LibraryFile;
use crate::cli::console::Console;
use crate::cli::fs::Input;
use crate::cli::matrix_io::{ReadOptions, Source};
use crate::display::counted;
use crate::field::{Matrix, Seed};
use crate::reed_solomon::Code;
use crate::strategy::{Problem, QuerySpec, Shape};
use crate::wire::{Hex, MaskSource};

pub enum LeftFactor {
    Matrix(Source, ReadOptions),
    Stored(Box<LibraryFile>, String),
}

/// Where the masks come from.
pub enum Randomness {
    Fresh,
    File(PathBuf),
    InsecureSeed(u64),
}

pub struct Request {
    pub library: LibraryFile,
    pub pick: String,
    pub left: LeftFactor,
    /// Match the inner dimension by position even where both factors name it.
    pub by_position: bool,
    pub choice: Choice,
    pub randomness: Randomness,
}

/// All that is needed to write any server's query. Nothing can be refused after this exists.
pub struct Prepared {
    pub ticket: Ticket,
    pub code: Code,
    pub matrix: Option<Matrix>,
    pub masks: Masks,
    pub source: MaskSource,
}

impl Request {
    /// The files that a query reads.
    pub fn inputs(&self) -> Vec<PathBuf> {
        let left = match &self.left {
            LeftFactor::Matrix(source, _) => &source.path,
            LeftFactor::Stored(library, _) => &library.path,
        };
        let masks = if let Randomness::File(path) = &self.randomness { Some(path) } else { None };
        [&self.library.path, left].into_iter().chain(masks).cloned().collect()
    }

    pub fn prepare(&self, watcher: &Console) -> Result<Prepared> {
        let (manifest, code) = (&self.library.library, self.library.library.code.clone());
        let pick = self.library.pick(&self.pick, watcher)?;
        let mut choice = self.choice.clone();
        let (problem, left_library) = match &self.left {
            LeftFactor::Matrix(..) => (Problem::Own, None),
            LeftFactor::Stored(left, _) => (Problem::Stored, Some(&left.library)),
        };
        if problem == Problem::Own {
            choice.protect_pick(manifest, watcher);
        }
        // Refuse what cannot fit before a large matrix is read.
        let schemes = choice
            .schemes(problem, &code)
            .with_context(|| self.library.path.display().to_string())?;

        let factor = left_factor::read(self, pick, watcher)?;
        let (inner, cols) = manifest.stacked((manifest.rows, manifest.cols));
        let left_matrices = left_library.map_or(0, |left| left.matrices.len());
        let shape = Shape {
            rows: factor.rows,
            inner,
            cols,
            matrices: manifest.matrices.len(),
            left_matrices,
        };
        let spec = choice.spec(schemes, shape, manifest.code.servers());

        let (masks, source, naming) = match &self.randomness {
            Randomness::Fresh => (Masks::Drawn(Seed::fresh()?), MaskSource::Fresh, Seed::fresh()?),
            Randomness::InsecureSeed(number) => {
                watcher
                    .warn("--insecure-seed makes the masks predictable: this query is not private");
                (
                    Masks::Drawn(Seed::insecure(*number)),
                    MaskSource::InsecureSeed,
                    Seed::insecure(*number),
                )
            }
            Randomness::File(path) => {
                watcher.warn("--masks replaces the random masks: this query is not private");
                let masks = masks::from_json(&Input::read(path)?, code.kernel.field, &spec);
                (
                    masks.with_context(|| path.display().to_string())?,
                    MaskSource::Given,
                    Seed::fresh()?,
                )
            }
        };
        watcher.note(&guarantee(
            &spec,
            manifest.code.servers(),
            choice.liars,
            factor.rows / manifest.limbs.count,
            source,
        ));

        // The masks take the streams from 0 upward.
        let mut naming = naming.stream(u64::MAX);
        let ticket = Ticket {
            id: Hex(naming.bytes()),
            code: code.clone(),
            library: manifest.id,
            left_library: left_library.map(|left| left.id),
            pick: pick + 1,
            left_pick: factor.pick.map(|pick| pick + 1),
            spec,
            liars: choice.liars,

            tokens: code.points.iter().map(|_| Hex(naming.bytes())).collect(),
            dequantizer: factor.dequantizer,
            labels: factor.labels,
        };
        let prepared = Prepared { ticket, code, matrix: factor.matrix, masks, source };
        prepared.head(1)?;
        Ok(prepared)
    }
}

/// Who may collude and how many responses are needed, in one line.
fn guarantee(
    spec: &QuerySpec,
    servers: usize,
    liars: usize,
    rows: usize,
    source: MaskSource,
) -> String {
    let (scheme, setting) = (&spec.scheme, spec.scheme.setting);
    let [secrecy, privacy] = spec.levels();
    let left = match setting.problem {
        Problem::Own => format!("the matrix (but for its {})", counted(rows, "row")),
        Problem::Stored => "the left pick".to_owned(),
    };
    let any = |level: usize| {
        if level == 1 {
            "any 1 server".to_owned()
        } else {
            format!("any {level} colluding servers")
        }
    };
    let hidden = match source {
        MaskSource::Fresh if secrecy == privacy => {
            format!("{left} and the pick are hidden from {}", any(privacy))
        }
        MaskSource::Fresh => {
            format!("{left} is hidden from {}, and the pick from {}", any(secrecy), any(privacy))
        }
        _ => "nothing is hidden from a server that knows the masks".to_owned(),
    };
    let (threshold, [row_bands, col_bands]) = (scheme.threshold(), scheme.split);
    let needed = match liars {
        0 => format!("{threshold} of {servers} responses are needed"),
        _ => format!(
            "{} of {servers} responses are needed, and up to {} with {}",
            threshold + liars,
            threshold + 2 * liars,
            counted(liars, "liar")
        ),
    };
    format!("{hidden}; {needed} ({}, split {row_bands}x{col_bands})", scheme.strategy)
}
