//! The left factor, matched to the picked matrices and brought into the field.

use std::borrow::Cow;

use super::Workload;
use crate::Result;
use crate::field::Matrix;
use crate::library::names::{self, MatchError};
use crate::library::{Entry, Library};
use crate::quantize::{Array, Dequantizer, Labels, NumberKind, Scaling};
use crate::reed_solomon::Side;

#[derive(Default)]
pub struct LeftFactor {
    /// The client's own matrix in the field: once for each run of picks that has its own share.
    pub matrices: Vec<Matrix>,
    /// Or else an index into a left-hand library.
    pub pick: Option<usize>,
    /// One for each pick.
    pub dequantizers: Vec<Dequantizer>,
    /// The labels of the products, side by side.
    pub labels: Labels,
    /// Whether the collusion levels differ, and the numbers are too large for some other pick.
    pub rules_out_a_pick: bool,
}

/// The picked matrices, and how a left factor is matched to them.
pub struct Pairing<'a> {
    pub library: &'a Library,
    pub picked: Vec<&'a Entry>,
    pub by_position: bool,
}

/// The columns of a matrix that meet a pick, and the one among them for each stored row.
type Fitted<'a> = (Cow<'a, Array<'a>>, Option<Vec<usize>>);

impl Pairing<'_> {
    /// `own` has one matrix for each of the query's left factors, or one for them all. Each gets
    /// spare rows below it for the hidden check.
    pub fn own(&self, own: &[&Array], work: &Workload) -> Result<LeftFactor> {
        let (library, runs) = (self.library, self.picked.chunks(work.spec.slots.run()));
        let fitted: Vec<Fitted> = runs
            .clone()
            .zip(own.iter().cycle())
            .map(|(run, it)| self.fit(it, run))
            .collect::<Result<_>>()?;
        let kind = library.kind_of_left(fitted.iter().all(|(matrix, _)| matrix.is_integer()));
        let [secrecy, privacy] = work.spec.levels();
        let mut factor = LeftFactor::default();
        for (run, (matrix, order)) in runs.zip(&fitted) {
            if library.numbers == NumberKind::Modular {
                matrix.require_integers()?;
            }
            // The matrix may be scaled to suit the picks only if whoever can read it knows them anyway.
            let partners =
                if secrecy >= privacy { run.to_vec() } else { Vec::from_iter(&library.matrices) };
            let method = library.method(kind, library.balance_of(&run[0].scaling), partners);
            let entries = matrix.entries(Side::Left, order.as_deref());
            let (encoded, scaling) =
                library.quantizer().encode_above(Side::Left, method, &entries, work.checks)?;
            let worst = Scaling::worst([&scaling]);
            let overflows = |other: &Entry| self.dequantizer(kind, 1, &worst, other).is_err();
            // Reals are scaled to fit whichever integers they meet.
            factor.rules_out_a_pick |= secrecy != privacy
                && kind == library.numbers
                && library.matrices.iter().any(overflows);
            for picked in run {
                factor.dequantizers.push(self.dequantizer(kind, matrix.rows, &scaling, picked)?);
            }
            factor.matrices.push(encoded);
        }
        Ok(factor)
    }

    /// The matrices of a run are alike but perhaps in their number of rows.
    fn fit<'m>(&self, matrix: &'m Array, run: &[&Entry]) -> Result<Fitted<'m>> {
        let columns_for = |picked: &Entry| match self.by_position {
            true => picked.require_width(matrix.labels(), matrix.shape()).map(|()| None),
            false => picked.columns_of(matrix),
        };
        let chosen = columns_for(run[0])?;
        run.iter()
            .filter(|it| it.rows != run[0].rows)
            .try_for_each(|it| columns_for(it).map(drop))?;
        // Another order needs no copy. Columns that are left out must not count for anything.
        let order = chosen.as_ref().and_then(|chosen| names::as_permutation(chosen, matrix.cols));
        let narrowed =
            chosen.filter(|_| order.is_none()).map(|chosen| matrix.with_columns(&chosen));
        Ok((narrowed.map_or(Cow::Borrowed(matrix), Cow::Owned), stored_order(run[0], order)))
    }

    pub fn stored(&self, left: &Library, pick: usize) -> Result<LeftFactor> {
        let entry = left.entry(pick)?;
        let dequantizer = |picked: &&Entry| {
            let order = match self.by_position {
                true => {
                    picked.require_width(&entry.labels, (entry.rows, entry.cols)).map(|()| None)?
                }
                false => picked.stored_columns_of(entry)?,
            };
            if stored_order(picked, order) != entry.order {
                return Err(MatchError::StoredOrder.into());
            }
            self.dequantizer(left.numbers, entry.rows, &entry.scaling, picked)
        };
        let dequantizers = self.picked.iter().map(dequantizer).collect::<Result<_>>()?;
        Ok(LeftFactor {
            pick: Some(pick),
            dequantizers,
            labels: self.labels(&entry.labels),
            ..LeftFactor::default()
        })
    }

    fn dequantizer(
        &self,
        kind: NumberKind,
        rows: usize,
        left: &Scaling,
        picked: &Entry,
    ) -> Result<Dequantizer> {
        Dequantizer::new(
            self.library.quantizer(),
            kind,
            (rows, picked.cols),
            [left, &picked.scaling],
        )
    }

    /// With several picks a column is `NAME:label`, or `NAME:number` where it has no label.
    pub fn labels(&self, left: &Labels) -> Labels {
        let prefixed = |entry: &&Entry| {
            let label = |col: usize| {
                entry.labels.cols.as_ref().map_or((col + 1).to_string(), |all| all[col].clone())
            };
            Vec::from_iter((0..entry.cols).map(|col| format!("{}:{}", entry.name, label(col))))
        };
        let cols = match self.picked[..] {
            [only] => only.labels.cols.clone(),
            _ => Some(self.picked.iter().flat_map(prefixed).collect()),
        };
        Labels { cols, ..left.clone() }
    }
}

/// The column that meets each stored row of the picked matrix, given the one that meets each row of
/// its file. `None` is the columns' own order.
fn stored_order(picked: &Entry, order: Option<Vec<usize>>) -> Option<Vec<usize>> {
    let Some(order) = order else { return picked.order.clone() };
    Some(picked.in_stored_order(&order)).filter(|order| !order.is_sorted())
}
