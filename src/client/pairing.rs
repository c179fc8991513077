//! The left factor, matched to the picked matrices and brought into the field.

use super::{LeftFactor, Readout, Workload};
use crate::Result;
use crate::field::Matrix;
use crate::library::names::{self, MatchError};
use crate::library::{Entry, Library};
use crate::quantize::{Array, Dequantizer, Entries, Labels, NumberKind, Reordered, Scaling};
use crate::reed_solomon::Side;
use crate::wire::{FormatError, MAX_ANNEX_BYTES, within};

/// The picked matrices, and how a left factor is matched to them.
pub struct Pairing<'a> {
    library: &'a Library,
    picked: Vec<&'a Entry>,
    by_position: bool,
}

/// What comes of matching a left factor to the picks.
pub struct Paired {
    /// The client's own matrix in the field: once for each run of picks that has its own share.
    /// Each has spare rows below it for the hidden check.
    pub matrices: Vec<Matrix>,
    /// How the products get out of the field again.
    pub readout: Readout,
    /// Whether the collusion levels differ, and the numbers are too large for some other pick.
    pub rules_out_a_pick: bool,
}

impl Paired {
    fn with_no_matrix(readout: Readout) -> Self {
        Self { matrices: Vec::new(), readout, rules_out_a_pick: false }
    }
}

/// Who makes sure that a product of integers does not wrap around.
#[derive(Clone, Copy)]
enum SizeCheck {
    EachProduct,
    DoneByCaller,
}

impl<'a> Pairing<'a> {
    pub fn new(library: &'a Library, picks: &[usize], by_position: bool) -> Result<Self> {
        let picked = picks.iter().map(|&pick| library.entry(pick)).collect::<Result<_, _>>()?;
        Ok(Self { library, picked, by_position })
    }

    pub fn pair(&self, left: LeftFactor, work: &Workload) -> Result<Paired> {
        self.check_ticket_size(left)?;
        match left {
            LeftFactor::Own(matrix) => {
                let labels = self.product_labels(matrix.labels());
                self.own(std::slice::from_ref(matrix), labels, work, SizeCheck::EachProduct)
            }
            LeftFactor::OwnBySubsets { matrices, .. } => {
                self.own(matrices, Labels::default(), work, SizeCheck::DoneByCaller)
            }
            LeftFactor::Stored { library, pick } => self.stored(library, pick),
            LeftFactor::Nothing => {
                let picked = self.library.excerpt(&self.picked);
                Ok(Paired::with_no_matrix(Readout::Items(picked.into())))
            }
        }
    }

    /// A ticket may need a scale for each column of the product, and with several picks a label. A
    /// small manifest can declare more columns than a ticket holds, so they are counted first.
    fn check_ticket_size(&self, left: LeftFactor) -> Result<(), FormatError> {
        const SCALE_BYTES: usize = 2;
        const LABEL_BYTES: usize = 8;
        let is_real = match left {
            LeftFactor::Own(matrix) => !matrix.is_integer(),
            LeftFactor::Stored { library, .. } => library.numbers == NumberKind::Real,
            LeftFactor::OwnBySubsets { .. } | LeftFactor::Nothing => return Ok(()),
        };
        let bytes_each = match self.picked.len() {
            1 if is_real => SCALE_BYTES,
            1 => return Ok(()),
            _ => LABEL_BYTES,
        };
        let cols = self.library.cols.saturating_mul(self.picked.len());
        within("the number of the product's columns", cols, MAX_ANNEX_BYTES / bytes_each)
    }

    /// `own` has one matrix for each of the query's left factors, or one for them all.
    fn own(
        &self,
        own: &[Array],
        labels: Labels,
        work: &Workload,
        size_check: SizeCheck,
    ) -> Result<Paired> {
        let library = self.library;
        let runs = self.picked.chunks(work.spec.slots.run());
        let mut fitted = Vec::new();
        for (run, matrix) in runs.clone().zip(own.iter().cycle()) {
            fitted.push(self.fit(matrix, run)?);
        }
        let are_integers = fitted.iter().all(|entries| entries.require_integers().is_ok());
        let kind = library.kind_of_left(are_integers);
        let [secrecy, privacy] = work.spec.levels();

        let mut matrices = Vec::new();
        let mut dequantizers = Vec::new();
        let mut rules_out_a_pick = false;
        for (run, entries) in runs.zip(&fitted) {
            if library.numbers == NumberKind::Modular {
                entries.require_integers()?;
            }
            // The matrix may be scaled to suit the picks only if whoever can read it knows them anyway.
            let partners =
                if secrecy >= privacy { run.to_vec() } else { library.matrices.iter().collect() };
            let method = library.method(kind, library.balance_of(&run[0].scaling), partners);
            let (encoded, scaling) =
                library.quantizer().encode_above(Side::Left, method, entries, work.checks)?;
            matrices.push(encoded);

            if secrecy != privacy && self.overflows_with_some_matrix(kind, &scaling) {
                rules_out_a_pick = true;
            }
            let scaling = match size_check {
                SizeCheck::EachProduct => scaling,
                SizeCheck::DoneByCaller => Scaling::default(),
            };
            let (rows, _) = entries.shape();
            for picked in run {
                dequantizers.push(self.dequantizer(kind, rows, &scaling, picked)?);
            }
        }
        Ok(Paired { matrices, readout: Readout::Products(dequantizers, labels), rules_out_a_pick })
    }

    /// Whether a left factor is too large for the field to hold its product with some matrix of
    /// the library.
    fn overflows_with_some_matrix(&self, kind: NumberKind, scaling: &Scaling) -> bool {
        // Reals are scaled to fit whichever integers they meet.
        if kind != self.library.numbers {
            return false;
        }
        let worst = Scaling::worst([scaling]);
        let overflows = |other: &Entry| self.dequantizer(kind, 1, &worst, other).is_err();
        self.library.matrices.iter().any(overflows)
    }

    /// The columns of `matrix` that meet the stored rows of a run's matrices, which are alike but
    /// perhaps in their number of rows.
    fn fit<'m>(&self, matrix: &'m Array, run: &[&'m Entry]) -> Result<Reordered<'m>> {
        let first = run[0];
        let chosen = self.columns_for(matrix, first)?;
        for other in run.iter().filter(|other| other.rows != first.rows) {
            self.columns_for(matrix, other)?;
        }

        Ok(match chosen {
            Some(chosen) => matrix.columns(Some(first.in_stored_order(&chosen))),
            None => matrix.entries(Side::Left, first.order.as_deref()),
        })
    }

    /// The column of `matrix` that meets each row of a picked one, unless they meet by position.
    fn columns_for(
        &self,
        matrix: &Array,
        picked: &Entry,
    ) -> Result<Option<names::Columns>, MatchError> {
        if self.by_position {
            picked.require_width(matrix.labels(), matrix.shape())?;
            return Ok(None);
        }
        picked.columns_of(matrix)
    }

    fn stored(&self, left: &Library, pick: usize) -> Result<Paired> {
        let entry = left.entry(pick)?;
        let mut dequantizers = Vec::new();
        for picked in &self.picked {
            let order = if self.by_position {
                picked.require_width(&entry.labels, (entry.rows, entry.cols))?;
                None
            } else {
                picked.stored_columns_of(entry)?
            };
            if stored_order(picked, order) != entry.order {
                return Err(MatchError::StoredOrder.into());
            }
            dequantizers.push(self.dequantizer(
                left.numbers,
                entry.rows,
                &entry.scaling,
                picked,
            )?);
        }
        let labels = self.product_labels(&entry.labels);
        Ok(Paired::with_no_matrix(Readout::Products(dequantizers, labels)))
    }

    fn dequantizer(
        &self,
        kind: NumberKind,
        rows: usize,
        left: &Scaling,
        picked: &Entry,
    ) -> Result<Dequantizer> {
        let shape = (rows, picked.cols);
        Dequantizer::new(self.library.quantizer(), kind, shape, [left, &picked.scaling])
    }

    /// With several picks a column is `NAME:label`, or `NAME:number` where it has no label.
    fn product_labels(&self, left: &Labels) -> Labels {
        if let [only] = self.picked[..] {
            return Labels { cols: only.labels.cols.clone(), ..left.clone() };
        }
        let mut cols = Vec::new();
        for entry in &self.picked {
            for col in 0..entry.cols {
                cols.push(match &entry.labels.cols {
                    Some(labels) => format!("{}:{}", entry.name, labels[col]),
                    None => format!("{}:{}", entry.name, col + 1),
                });
            }
        }
        Labels { cols: Some(cols), ..left.clone() }
    }
}

/// The column that meets each stored row of the picked matrix, given the one that meets each row of
/// its file. `None` is the columns' own order.
fn stored_order(picked: &Entry, order: Option<Vec<usize>>) -> Option<Vec<usize>> {
    let Some(order) = order else { return picked.order.clone() };
    Some(picked.in_stored_order(&order)).filter(|order| !order.is_sorted())
}
