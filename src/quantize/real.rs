//! Real numbers into the field: balance the inner dimension, scale each line, round.

use crate::parallel;
use libm::{ilogb, scalbn};

use super::{Balance, Budget, Encoded, Entries, Lines, QuantizeError, Quantizer, Scaling};
use crate::Error;
use crate::field::Matrix;
use crate::reed_solomon::Side;

/// Covers the rounding in a norm of up to 2³² terms, and in the few operations around it.
pub const SUM_SLACK: f64 = 1.0 + 1.0 / (1u64 << 18) as f64;
/// Sixteen units of roundoff: more than reading, scaling and unscaling a number can lose.
pub const FLOAT_SLACK: f64 = 1.0 / (1u64 << 49) as f64;
/// No scaled number is larger, so adding `ROUNDER` rounds it to an integer in the low bits.
const LARGEST: f64 = (1u64 << 50) as f64;
const ROUNDER: f64 = (3u64 << 51) as f64;
/// A line scaled to less than this is noise.
const SMALLEST_NORM: f64 = 64.0;
/// Two powers of two within this exponent multiply without leaving the normal range.
pub const TAME: i32 = 500;

/// The factor (1 + s mod 8 / 8)·2^⌊s/8⌋. Eighths waste at most a ninth of a budget, and still
/// keep small integers and binary fractions exact.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scale(pub i16);

impl Scale {
    pub fn mantissa(self) -> f64 {
        1.0 + f64::from(self.0 & 7) / 8.0
    }

    pub fn exponent(self) -> i32 {
        i32::from(self.0 >> 3)
    }

    /// The largest scale that is at most `ratio`·2^`exponent`.
    fn below(ratio: f64, exponent: i32) -> Self {
        let eighths = (scalbn(ratio, 3 - ilogb(ratio)) as i32) - 8;
        Self((8 * (ilogb(ratio) + exponent) + eighths) as i16)
    }

    /// The scale that a line without one is stored with.
    pub fn least(scales: &[Option<Self>]) -> Self {
        scales.iter().flatten().copied().min().unwrap_or_default()
    }
}

/// The power of two for each place in a line; `None` stands for a factor of zero.
pub fn shifts(side: Side, balance: Option<&Balance>, inner: usize) -> Vec<Option<i32>> {
    let sign = if side == Side::Left { 1 } else { -1 };
    let shift = |place: usize| match balance {
        Some(balance) => balance.0[place].map(|exponent| sign * i32::from(exponent)),
        None => Some(0),
    };
    (0..inner).map(shift).collect()
}

pub struct Real<'a> {
    pub quantizer: Quantizer,
    pub lines: Lines,
    pub entries: &'a dyn Entries,
}

/// Reads rows with each entry multiplied by its place's shift and its line's scale.
struct Reader<'a> {
    real: &'a Real<'a>,
    shifts: &'a [Option<i32>],
    scales: &'a [Scale],
    /// The same factors by row and by column, when all their products are normal floats.
    plain: Option<(Vec<f64>, Vec<f64>)>,
}

impl<'a> Reader<'a> {
    fn new(real: &'a Real, shifts: &'a [Option<i32>], scales: &'a [Scale]) -> Self {
        let mut exponents =
            shifts.iter().flatten().copied().chain(scales.iter().map(|scale| scale.exponent()));
        let plain = exponents.all(|exponent| exponent.abs() <= TAME).then(|| {
            let places =
                shifts.iter().map(|shift| shift.map_or(0.0, |shift| scalbn(1.0, shift))).collect();
            let lines =
                scales.iter().map(|scale| scalbn(scale.mantissa(), scale.exponent())).collect();
            if real.lines.side == Side::Left { (lines, places) } else { (places, lines) }
        });
        Self { real, shifts, scales, plain }
    }

    fn read(&self, row: usize, values: &mut [f64]) {
        self.real.entries.reals(row, values);
        if let Some((by_row, by_col)) = &self.plain {
            let by_row = by_row[row];
            for (value, by_col) in values.iter_mut().zip(by_col) {
                *value *= by_row * by_col;
            }
            return;
        }
        for (col, value) in values.iter_mut().enumerate() {
            let (line, place) = self.real.lines.orient((row, col));
            let scale = self.scales[line];
            *value = self.shifts[place]
                .map_or(0.0, |shift| scalbn(*value, shift + scale.exponent()) * scale.mantissa());
        }
    }
}

impl Quantizer {
    /// The norm that a line of `inner` reals is scaled to, at most.
    fn target(self, budget: Budget, inner: usize) -> Result<f64, QuantizeError> {
        // Rounding adds at most √n/2 to a line's norm, and cutting off low limbs as much again.
        let added = (inner as f64).sqrt();
        let top = (budget.limb / SUM_SLACK - added) / SUM_SLACK;
        if top.min(budget.whole) < SMALLEST_NORM.max(2.0 * added) {
            return Err(QuantizeError::TooFewDigits { prime: self.field.modulus(), terms: inner });
        }
        Ok((top * self.limbs.weight(self.limbs.count - 1)).min(budget.whole).min(LARGEST))
    }

    /// A bound on the norm of such a line once it is rounded.
    pub fn largest_norm(self, budget: Budget, inner: usize) -> Result<f64, QuantizeError> {
        Ok(self.target(budget, inner)? * SUM_SLACK + (inner as f64).sqrt())
    }
}

impl Real<'_> {
    pub fn encode(&self, balance: Option<&Balance>, budget: Budget, keep_unused: bool) -> Encoded {
        let inner = self.lines.inner();
        let target = self.quantizer.target(budget, inner)?;
        let mut shifts = shifts(self.lines.side, balance, inner);
        let scales = self.scales(&shifts, target);
        let least = Scale::least(&scales);
        let applied: Vec<Scale> = scales.iter().map(|scale| scale.unwrap_or(least)).collect();
        let mut own_balance = None;
        if keep_unused && shifts.contains(&None) {
            self.place_unused(&mut shifts, &applied, target);
            own_balance =
                Some(Balance(shifts.iter().map(|shift| shift.map(|shift| shift as i16)).collect()));
        }
        let (matrix, lost) = self.round(&Reader::new(self, &shifts, &applied))?;
        let norm = self.quantizer.largest_norm(budget, inner)?;
        let rounding = lost * SUM_SLACK + norm * FLOAT_SLACK;
        Ok((matrix, Scaling { scales, balance: own_balance, norm, rounding, ..Scaling::default() }))
    }

    /// For each line, the largest scale that keeps its norm within `target`.
    fn scales(&self, shifts: &[Option<i32>], target: f64) -> Vec<Option<Scale>> {
        let mut trial = vec![Scale(0); self.lines.count()];
        let mut squares = self.squares(shifts, &trial);
        if !squares.iter().all(|sum| (1e-200..1e200).contains(sum)) {
            // A line is zero, or its squares left the range of floats: bring each near 1 first.
            let tops = self.top_exponents(self.lines, |_, place| shifts[place]);
            trial = tops.iter().map(|top| Scale::below(1.0, -top.unwrap_or(0))).collect();
            squares = self.squares(shifts, &trial);
        }
        let scale = |(sum, trial): (f64, Scale)| {
            (sum > 0.0).then(|| Scale::below(target / sum.sqrt(), trial.exponent()))
        };
        squares.into_iter().zip(trial).map(scale).collect()
    }

    fn squares(&self, shifts: &[Option<i32>], scales: &[Scale]) -> Vec<f64> {
        let reader = Reader::new(self, shifts, scales);
        let tasks = parallel::map(self.lines.tasks(), |rows| {
            let mut values = vec![0.0; self.lines.cols];
            let mut totals = Vec::new();
            for row in rows {
                reader.read(row, &mut values);
                self.lines.tally(&mut totals, &values, |value| value * value, |a, b| a + b);
            }
            totals
        });
        self.lines.gather(tasks, |a, b| a + b)
    }

    /// Along each of `over`, the greatest binary exponent of an entry plus its `shift`, which is
    /// given by line and place. Zeros and entries without a shift do not count.
    fn top_exponents(
        &self,
        over: Lines,
        shift: impl Fn(usize, usize) -> Option<i32> + Sync,
    ) -> Vec<Option<i32>> {
        let tasks = parallel::map(over.tasks(), |rows| {
            let mut values = vec![0.0; over.cols];
            let mut exponents = Vec::new();
            let mut totals = Vec::new();
            for row in rows {
                self.entries.reals(row, &mut values);
                exponents.clear();
                exponents.extend(values.iter().enumerate().map(|(col, &value)| {
                    let (line, place) = self.lines.orient((row, col));
                    shift(line, place).filter(|_| value != 0.0).map(|shift| ilogb(value) + shift)
                }));
                over.tally(&mut totals, &exponents, |exponent| exponent, Option::max);
            }
            totals
        });
        over.gather(tasks, Option::max)
    }

    /// Gives shifts to the columns of a left factor that meet only zeros. They add nothing to a
    /// product and so take none of the budget; each entry need only fit the field.
    fn place_unused(&self, shifts: &mut [Option<i32>], scales: &[Scale], target: f64) {
        let across = Lines { side: Side::Right, ..self.lines };
        let tops = self.top_exponents(across, |line, _| Some(scales[line].exponent()));
        for (shift, top) in shifts.iter_mut().zip(tops) {
            *shift = shift.or(top.map(|top| ilogb(target) - top - 2));
        }
    }

    /// The rounded matrix, and the largest norm of what a line lost.
    fn round(&self, reader: &Reader) -> Result<(Matrix, f64), Error> {
        let Quantizer { field, limbs } = self.quantizer;
        let lines = self.lines;
        let mut matrix = lines.stacked(limbs.count)?;
        let width = lines.cols * limbs.count;
        let nearest =
            |value: f64| (value + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i64;
        let lost = |value: f64| value - (value + ROUNDER - ROUNDER);
        let tasks = lines.tasks().zip(matrix.data.chunks_mut(lines.task_rows() * width));
        let tasks = parallel::map(tasks, |(rows, out)| {
            let mut values = vec![0.0; lines.cols];
            let mut totals = Vec::new();
            for (row, out) in rows.zip(out.chunks_mut(width)) {
                reader.read(row, &mut values);
                lines.tally(&mut totals, &values, |value| lost(value) * lost(value), |a, b| a + b);
                if limbs.count == 1 {
                    for (out, &real) in out.iter_mut().zip(&values) {
                        *out = field.lift(nearest(real));
                    }
                    continue;
                }
                for (col, &value) in values.iter().enumerate() {
                    let put = |index, limb| {
                        out[lines.slot(limbs.count, col, index)] = field.lift(limb as i64);
                    };
                    limbs.split(nearest(value).into(), put);
                }
            }
            totals
        });
        let lost = lines.gather(tasks, |a, b| a + b).into_iter().fold(0.0, f64::max);
        Ok((matrix, lost.sqrt()))
    }
}
