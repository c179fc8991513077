//! From the field back to numbers: products with their error bounds, and restored matrices.

use crate::parallel;
use bytemuck::Pod;
use libm::scalbn;

use super::real::shifts;
use super::{
    Balance, JOINED_LIMIT, Limbs, Lines, NumberKind, QuantizeError, Quantizer, SUM_SLACK, Scale,
    Scaling, TAME,
};
use crate::Result;
use crate::field::{Buffer, Field, Matrix};
use crate::reed_solomon::Side;

/// What underflow can take from a result: the two smallest positive floats.
const UNDERFLOW: f64 = 1e-323;
/// A bound above this share of its column's largest value deserves a warning.
const LARGE_BOUND: f64 = 0.01;
/// With fewer rows than this, one small column says little, and most of them must be small.
const TELLING_ROWS: usize = 4;
/// About this many entries of a product are one thread's task.
const TASK_ENTRIES: usize = 1 << 16;

/// Fills a slice with the start of the row that has this index, in the field.
type RowSource<'a> = dyn Fn(usize, &mut [u64]) + Sync + 'a;

/// The entries of a result, row by row.
pub enum Numbers {
    Integer(Buffer<i64>),
    Wide(Buffer<i128>),
    Real(Buffer<f64>),
}

impl Numbers {
    /// The entries, for a caller that knows their type.
    pub fn entries<T: Pod>(&self) -> &[T] {
        match self {
            Self::Integer(values) => bytemuck::cast_slice(values),
            Self::Wide(values) => bytemuck::cast_slice(values),
            Self::Real(values) => bytemuck::cast_slice(values),
        }
    }
    /// Moves place i of every line to place `order[i]`, in a matrix of `cols` columns.
    pub fn unorder(&mut self, side: Side, cols: usize, order: &[usize]) {
        fn scatter<T: Copy>(values: &mut [T], side: Side, cols: usize, order: &[usize]) {
            let stored = values.to_vec();
            for (index, &value) in stored.iter().enumerate() {
                let row = index / cols;
                let col = index % cols;
                let (row, col) =
                    if side == Side::Left { (row, order[col]) } else { (order[row], col) };
                values[row * cols + col] = value;
            }
        }
        match self {
            Self::Integer(values) => scatter(values, side, cols, order),
            Self::Wide(values) => scatter(values, side, cols, order),
            Self::Real(values) => scatter(values, side, cols, order),
        }
    }
}

/// How to read one product. It is as secret as the factors.
#[derive(Clone, PartialEq)]
pub struct Dequantizer {
    pub kind: NumberKind,
    pub limbs: Limbs,
    pub rows: usize,
    pub cols: usize,
    /// For reals, the scales of A's rows and of B's columns.
    pub row_scales: Vec<Option<Scale>>,
    pub col_scales: Vec<Option<Scale>>,
    /// A bound on the error of any entry before it is unscaled.
    pub scaled_error: f64,
}

impl Dequantizer {
    /// Refuses a product that might not come out right.
    pub fn new(
        Quantizer { field, limbs }: Quantizer,
        kind: NumberKind,
        (rows, cols): (usize, usize),
        [a, b]: [&Scaling; 2],
    ) -> Result<Self> {
        let mut dequantizer = Self {
            kind,
            limbs,
            rows,
            cols,
            row_scales: Vec::new(),
            col_scales: Vec::new(),
            scaled_error: 0.0,
        };
        if limbs.count > 1 && a.norm * b.norm >= JOINED_LIMIT {
            return Err(QuantizeError::BeyondLimbs { reach: a.norm * b.norm }.into());
        } else if kind == NumberKind::Integer {
            // Hölder's inequality three ways, for any limb of a row against any limb of a column.
            let pairs = [(a.largest, b.sum), (a.sum, b.largest), (a.length, b.length)];
            let reaches = pairs.map(|(a, b)| u128::from(a) * u128::from(b));
            let reach = reaches.into_iter().fold(u128::MAX, u128::min);
            let limit = field.half();
            if reach > limit.into() && limbs.count == 1 {
                return Err(QuantizeError::Overflow { reach: reach as f64, limit }.into());
            } else if reach > limit.into() {
                return Err(QuantizeError::BeyondLimbs { reach: a.norm * b.norm }.into());
            }
        } else if kind == NumberKind::Real {
            dequantizer.row_scales = a.scales.clone();
            dequantizer.col_scales =
                if b.scales.is_empty() { vec![Some(Scale(0)); cols] } else { b.scales.clone() };
            // (a+e)·(b+f) − a·b = e·b + a·f + e·f, and Cauchy–Schwarz bounds each term.
            dequantizer.scaled_error =
                (a.rounding * b.norm + a.norm * b.rounding + a.rounding * b.rounding) * SUM_SLACK;
            if !dequantizer.error_bound().is_finite() {
                return Err(QuantizeError::BeyondReals.into());
            }
        }
        Ok(dequantizer)
    }

    /// Whether one from a file can be used without indexing out of bounds.
    pub fn is_valid(&self) -> bool {
        let scaled = (self.row_scales.len(), self.col_scales.len());
        let expected = if self.kind == NumberKind::Real { (self.rows, self.cols) } else { (0, 0) };
        let is_filled = self.rows > 0 && self.cols > 0;
        self.limbs.is_valid() && is_filled && scaled == expected && self.scaled_error >= 0.0
    }

    /// No entry is further than this from the exact product of the numbers as they were read.
    pub fn error_bound(&self) -> f64 {
        self.column_bounds().fold(0.0, f64::max)
    }

    fn column_bounds(&self) -> impl Iterator<Item = f64> {
        let coarsest = self.row_scales.iter().flatten().copied().min();
        let bound =
            move |col: Option<Scale>| Some(unscale(self.scaled_error, coarsest?, col?) + UNDERFLOW);
        self.col_scales.iter().map(move |&col| bound(col).unwrap_or(0.0))
    }

    /// Whether a real `product` has a bound that is large against its values, and not just by the
    /// chance that puts a few entries near zero.
    pub fn is_doubtful(&self, product: &[f64]) -> bool {
        // A product of zeros has no size of its own, so its bound is held against 1.
        let least = if product.iter().all(|&value| value == 0.0) { 1.0 } else { 0.0 };
        let doubtful = |&(col, bound): &(usize, f64)| {
            let mut values = product[col..].iter().step_by(self.cols);
            values.all(|value| LARGE_BOUND * value.abs().max(least) < bound)
        };
        let count = self.column_bounds().enumerate().filter(doubtful).count();
        count > if self.rows >= TELLING_ROWS { 0 } else { self.cols / 2 }
    }

    /// The product, from a function that gives the start of any row of it in the field.
    pub fn read(&self, field: Field, row: impl Fn(usize, &mut [u64]) + Sync) -> Result<Numbers> {
        let limbs = self.limbs;
        let joined = |residues: &[u64], col: usize| {
            let entry = |a: usize, b: usize| residues[(a * self.cols + col) * limbs.count + b];
            limbs.join(|a| limbs.join(|b| field.signed(entry(a, b)).into()))
        };
        Ok(match (self.kind, limbs.count) {
            (NumberKind::Modular | NumberKind::Bytes, _) => {
                Numbers::Integer(self.map(&row, |residues, col| residues[col] as i64)?)
            }
            (NumberKind::Integer, 1) => {
                Numbers::Integer(self.map(&row, |residues, col| field.signed(residues[col]))?)
            }
            (NumberKind::Integer, _) => Numbers::Wide(self.map(&row, joined)?),
            (NumberKind::Real, count) => {
                let unscaler = Unscaler::new(self);
                let product = self.convert(&row, |index, residues, out: &mut [f64]| {
                    let entries = out.iter_mut();
                    if count == 1 {
                        for (out, &residue) in entries.zip(residues) {
                            *out = field.signed(residue) as f64;
                        }
                    } else {
                        for (out, col) in entries.zip(0..) {
                            *out = joined(residues, col) as f64;
                        }
                    }
                    unscaler.apply(index, out);
                })?;
                if unscaler.plain.is_none() && product.iter().any(|value| !value.is_finite()) {
                    return Err(QuantizeError::BeyondReals.into());
                }
                Numbers::Real(product)
            }
        })
    }

    /// The product whose entries `entry` makes from the rows of a row's limbs, and a column.
    fn map<T: Pod + Send>(
        &self,
        row: &RowSource,
        entry: impl Fn(&[u64], usize) -> T + Sync,
    ) -> Result<Buffer<T>> {
        self.convert(row, |_, residues, out| {
            for (col, out) in out.iter_mut().enumerate() {
                *out = entry(residues, col);
            }
        })
    }

    /// Calls `each` with every row's index, the rows of its limbs in the field, and its place.
    fn convert<T: Pod + Send>(
        &self,
        row: &RowSource,
        each: impl Fn(usize, &[u64], &mut [T]) + Sync,
    ) -> Result<Buffer<T>> {
        let count = self.limbs.count;
        let mut product = Buffer::zeros(self.rows * self.cols)?;
        let height = (TASK_ENTRIES / self.cols).max(1);
        parallel::each(product.chunks_mut(height * self.cols).enumerate(), |(task, out)| {
            let mut residues = vec![0; count * count * self.cols];
            for (out, index) in out.chunks_mut(self.cols).zip(task * height..) {
                let limbs = residues.chunks_mut(count * self.cols).zip(index * count..);
                for (residues, limb) in limbs {
                    row(limb, residues);
                }
                each(index, &residues, out);
            }
        });
        Ok(product)
    }
}

fn unscale(value: f64, a: Scale, b: Scale) -> f64 {
    scalbn(value / (a.mantissa() * b.mantissa()), -a.exponent() - b.exponent())
}

struct Unscaler<'a> {
    dequantizer: &'a Dequantizer,
    /// The columns' scales as floats, when no quotient can overflow.
    plain: Option<Vec<f64>>,
}

impl<'a> Unscaler<'a> {
    fn new(dequantizer: &'a Dequantizer) -> Self {
        let mut scales = dequantizer.row_scales.iter().chain(&dequantizer.col_scales).flatten();
        let tame = scales.all(|scale| scale.exponent().abs() <= TAME / 2);
        let factors = || dequantizer.col_scales.iter().map(|&scale| factor(scale)).collect();
        Self { dequantizer, plain: tame.then(factors) }
    }

    fn apply(&self, row: usize, values: &mut [f64]) {
        let by_row = self.dequantizer.row_scales[row];
        if let Some(by_col) = &self.plain {
            let by_row = factor(by_row);
            for (value, by_col) in values.iter_mut().zip(by_col) {
                *value /= by_row * by_col;
            }
            return;
        }
        for (value, by_col) in values.iter_mut().zip(&self.dequantizer.col_scales) {
            *value = unscale(*value, by_row.unwrap_or_default(), by_col.unwrap_or_default());
        }
    }
}

fn factor(scale: Option<Scale>) -> f64 {
    scale.map_or(1.0, |scale| scalbn(scale.mantissa(), scale.exponent()))
}

/// The inverse of [`Quantizer::encode`], with a bound on the error of any entry.
pub fn restore(
    Quantizer { field, limbs }: Quantizer,
    (kind, side): (NumberKind, Side),
    scaling: &Scaling,
    balance: Option<&Balance>,
    stored: &Matrix,
) -> (Numbers, f64) {
    let stacked = Lines::new(side, (stored.rows, stored.cols));
    let lines = Lines::new(side, stacked.orient((stacked.count() / limbs.count, stacked.inner())));
    let integers = stored.data.chunks(lines.cols * limbs.count).flat_map(|row| {
        (0..lines.cols).map(move |col| {
            limbs.join(|limb| field.signed(row[lines.slot(limbs.count, col, limb)]).into())
        })
    });
    match kind {
        NumberKind::Modular | NumberKind::Bytes => {
            (Numbers::Integer(bytemuck::cast_slice(&stored.data).to_vec().into()), 0.0)
        }
        NumberKind::Integer => (Numbers::Wide(integers.collect::<Vec<_>>().into()), 0.0),
        NumberKind::Real => {
            let shifts = shifts(side, balance, lines.inner());
            let least = Scale::least(&scaling.scales);
            let undo = |value: f64, scale: Scale, shift: Option<i32>| {
                let value = shift.map_or(0.0, |shift| {
                    scalbn(value / scale.mantissa(), -scale.exponent() - shift)
                });
                value.clamp(f64::MIN, f64::MAX)
            };
            let real = |(index, value): (usize, i128)| {
                let (line, place) = lines.orient((index / lines.cols, index % lines.cols));
                undo(value as f64, scaling.scales[line].unwrap_or(least), shifts[place])
            };
            let worst = scaling.rounding.min(0.5 + scaling.norm * super::real::FLOAT_SLACK);
            let bound = undo(worst, least, shifts.iter().flatten().copied().min()) + UNDERFLOW;
            (Numbers::Real(integers.enumerate().map(real).collect::<Vec<f64>>().into()), bound)
        }
    }
}
