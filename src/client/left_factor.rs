//! The left factor, matched to the picked matrix and brought into the field.

use anyhow::{Context, Result, anyhow, ensure};

use super::request::{LeftFactor, Request};
use crate::cli::console::Console;
use crate::display::counted;
use crate::error::Error;
use crate::field::Matrix;
use crate::library::{Entry, Library, names};
use crate::progress::Progress;
use crate::quantize::{Array, Axis, Dequantizer, Labels, NumberKind};
use crate::reed_solomon::Side;

pub struct Factor {
    /// The client's own matrix in the field, or else a pick from the left-hand library.
    pub matrix: Option<Matrix>,
    pub pick: Option<usize>,
    /// The rows that the servers see.
    pub rows: usize,
    pub dequantizer: Dequantizer,
    pub labels: Labels,
}

/// Why what is shared would differ from pick to pick, if it would. The paper's proof assumes that
/// it does not. The answer depends on the library alone, so acting on it shows nothing.
pub fn share_follows_pick(manifest: &Library) -> Option<&'static str> {
    let differ = |same: &dyn Fn(&Entry, &Entry) -> bool| {
        manifest.matrices.windows(2).any(|pair| !same(&pair[0], &pair[1]))
    };
    if differ(&|a, b| a.rows == b.rows) {
        Some("the matrix is padded to suit the picked one")
    } else if differ(&|a, b| a.scaling.balance == b.scaling.balance) {
        Some("the matrix is balanced to suit the picked one")
    } else if differ(&|a, b| {
        names::names(&a.labels, Side::Right) == names::names(&b.labels, Side::Right)
    }) {
        Some("the matrix's columns are ordered to suit the picked one")
    } else {
        None
    }
}

pub fn read(request: &Request, pick: usize, watcher: &Console) -> Result<Factor> {
    let pairing = Pairing {
        right: &request.library.library,
        picked: &request.library.library.matrices[pick],
        by_position: request.by_position,
    };
    match &request.left {
        LeftFactor::Stored(left, which) => {
            left.blame(request.library.library.accept_left(&left.library))?;
            let pick = left.pick(which, watcher)?;
            pairing.stored(&left.library, pick).with_context(|| {
                format!("{}, matrix {}", left.path.display(), left.library.matrices[pick].name)
            })
        }
        LeftFactor::Matrix(source, options) => {
            watcher.stage("reading", 0);
            let mut found = None;
            source.read_one(options, |matrix| {
                matrix.tell(watcher);
                if request.library.library.numbers == NumberKind::Modular {
                    matrix
                        .array
                        .require_integers()
                        .map_err(Error::from)
                        .with_context(|| matrix.origin.clone())?;
                }
                found = Some(pairing.own(&matrix.array).with_context(|| matrix.origin.clone())?);
                Ok(())
            })?;
            Ok(found.expect("one matrix was read"))
        }
    }
}

struct Pairing<'a> {
    right: &'a Library,
    picked: &'a Entry,
    by_position: bool,
}

impl Pairing<'_> {
    fn own(&self, matrix: &Array) -> Result<Factor> {
        let (quantizer, (rows, cols)) = (self.right.quantizer(), matrix.shape);
        let order = self.order(names::names(&matrix.labels, Side::Left), cols)?;
        let kind = self.right.kind_of_left(matrix.is_integer());
        let method = self.right.method(kind, self.right.balance_of(&self.picked.scaling), false);
        let (encoded, scaling) =
            quantizer.encode(Axis::Rows, method, &matrix.entries(Axis::Rows, order.as_deref()))?;
        let dequantizer = Dequantizer::new(
            quantizer,
            kind,
            (rows, self.picked.cols),
            [&scaling, &self.picked.scaling],
        )?;
        Ok(Factor {
            rows: encoded.rows,
            matrix: Some(encoded),
            pick: None,
            dequantizer,
            labels: self.labels(&matrix.labels),
        })
    }

    fn stored(&self, left: &Library, pick: usize) -> Result<Factor> {
        let entry = &left.matrices[pick];
        ensure!(
            self.order(names::names(&entry.labels, Side::Left), entry.cols)? == entry.order,
            "its columns are stored in another order than the picked matrix's rows; name both \
             alike, and store them again"
        );
        let shape = (entry.rows, self.picked.cols);
        let dequantizer = Dequantizer::new(
            self.right.quantizer(),
            left.numbers,
            shape,
            [&entry.scaling, &self.picked.scaling],
        )?;
        let rows = left.stacked((left.rows, left.cols)).0;
        Ok(Factor {
            matrix: None,
            pick: Some(pick),
            rows,
            dequantizer,
            labels: self.labels(&entry.labels),
        })
    }

    /// The column of the left factor's file that meets each stored row of the picked matrix.
    fn order(&self, names: Option<&[String]>, cols: usize) -> Result<Option<Vec<usize>>> {
        let rows = self.picked.rows;
        match (names, names::stored_names(self.picked, Side::Right)) {
            (Some(columns), Some(rows)) if !self.by_position => names::order(&rows, columns)
                .map_err(|error| {
                    anyhow!(
                        "{error}; correct the columns, check how the file was read (--row-labels, \
                         --transpose), or give --by-position to ignore the names"
                    )
                }),
            _ => {
                ensure!(
                    cols == rows,
                    "it has {}, and the picked matrix has {}; check the pick, or how the file was \
                     read (--row-labels, --transpose)",
                    counted(cols, "column"),
                    counted(rows, "row")
                );
                Ok(self.picked.order.clone())
            }
        }
    }

    fn labels(&self, left: &Labels) -> Labels {
        Labels {
            rows: left.rows.clone(),
            cols: self.picked.labels.cols.clone(),
            corner: left.corner.clone(),
        }
    }
}
