//! Vectors as an index sees them: over its scale, and less its mean.

use super::clusters::{self, Points, random_indices};
use super::dense::dot;
use super::vectors::{longest, normalise};
use super::{Metric, Vectors};
use crate::cancel::map_until_cancelled;
use crate::kernel::pieces;
use crate::library::index::Space;
use crate::{Precision, Progress, Result};

/// From this length of their mean on, directions are better told apart by their distances.
const LARGE_MEAN: f64 = 0.5;
/// For the dot product, the vectors of one cluster differ in length by less than this factor.
const BAND_RATIO: f64 = 1.5;
/// For distances, vectors that lie so many times further out or in than most have clusters of their own.
const FAR_OUT: f64 = 4.0;
/// The vectors that tell how far out most of them lie.
const SAMPLE: usize = 1000;
const BLOCK: usize = 1 << 12;

#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub vectors: &'a dyn Vectors,
    pub metric: Metric,
    pub space: &'a Space,
}

impl Frame<'_> {
    /// The space for these vectors, as yet with no cluster. It refuses numbers that are not finite.
    pub fn survey(
        vectors: &dyn Vectors,
        metric: Metric,
        precision: Precision,
        progress: &dyn Progress,
    ) -> Result<Space> {
        let (count, width) = vectors.shape();
        let longest = longest(vectors, progress)?.max(f64::MIN_POSITIVE);
        let mut space = Space {
            width,
            precision,
            scale: if metric == Metric::Cosine { 1.0 } else { longest },
            by_distance: metric == Metric::L2,
            longest_residual: 1.0,
            mean: vec![0.0; width],
            spreads: Vec::new(),
            clusters: Vec::new(),
            holds_residuals: true,
        };
        // The bands of a dot product are far apart in length, so that no mean would suit them all.
        if metric != Metric::Dot {
            let frame = Frame { vectors, metric, space: &space };
            let sums = map_until_cancelled(pieces(count, BLOCK), progress, |rows| frame.sum(rows))?;
            space.mean = (0..width)
                .map(|at| sums.iter().map(|sum| sum[at]).sum::<f64>() / count as f64)
                .collect();
            space.by_distance |= dot(&space.mean, &space.mean) > LARGE_MEAN * LARGE_MEAN;
        }
        Ok(space)
    }

    /// Reads a vector over the scale and less the mean. It says whether the vector is zero.
    pub fn read(&self, row: usize, out: &mut [f64]) -> bool {
        self.vectors.read(row, out);
        let is_zero = out.iter().all(|&x| x == 0.0);
        if self.metric == Metric::Cosine {
            normalise(out);
        }
        for (x, mean) in out.iter_mut().zip(&self.space.mean) {
            *x = *x / self.space.scale - mean;
        }
        is_zero
    }

    pub fn sum(&self, rows: impl Iterator<Item = usize>) -> Vec<f64> {
        let mut vector = vec![0.0; self.space.width];
        let mut sum = vec![0.0; self.space.width];
        for row in rows {
            self.read(row, &mut vector);
            for (sum, x) in sum.iter_mut().zip(&vector) {
                *sum += x;
            }
        }
        sum
    }

    /// Clusters of these rows, with about `size` in each.
    pub fn cluster(
        &self,
        rows: &[u32],
        size: f64,
        progress: &dyn Progress,
    ) -> Result<Vec<Vec<u32>>> {
        let cap = ((1.1 * size) as usize).max(size.ceil() as usize);
        let centred = |row, out: &mut [f64]| _ = self.read(row, out);
        let as_given = |row, out: &mut [f64]| self.vectors.read(row, out);
        progress.stage("clustering", clusters::STEPS * rows.len());

        let mut groups = Vec::new();
        for (rows, longest) in self.bands(rows, progress)? {
            let width = self.space.width;
            let points = if self.space.by_distance {
                Points { read: &centred, width, longest: Some(longest.max(1e-300)) }
            } else {
                Points { read: &as_given, width, longest: None }
            };
            let wanted =
                ((rows.len() as f64 / size).round() as usize).max(rows.len().div_ceil(cap));
            groups.extend(clusters::find(&points, &rows, wanted, cap, progress)?);
        }
        Ok(groups)
    }

    /// The rows in sets of like length, each with its greatest. A cluster's step follows its longest
    /// residual, so a vector must not share one with any that are far longer.
    fn bands(&self, rows: &[u32], progress: &dyn Progress) -> Result<Vec<(Vec<u32>, f64)>> {
        let lengths_of = |rows: &[u32]| -> Vec<f64> {
            let mut vector = vec![0.0; self.space.width];
            let length = |&row: &u32| {
                self.read(row as usize, &mut vector);
                normalise(&mut vector)
            };
            rows.iter().map(length).collect()
        };
        let lengths = map_until_cancelled(rows.chunks(BLOCK), progress, lengths_of)?.concat();
        let mut sample: Vec<f64> =
            random_indices(rows.len(), SAMPLE).into_iter().map(|at| lengths[at]).collect();
        sample.sort_by(f64::total_cmp);
        let median = sample[sample.len() / 2].max(1e-30);
        let usual = sample[sample.len() * 9 / 10].clamp(median, FAR_OUT * median);

        // The middle band lies around the median, so that vectors of one length stay together.
        let steps = |ratio: f64, base: f64| libm::log(ratio) / libm::log(base);
        let band_of = |length: f64| match self.metric {
            Metric::Dot => steps(length.max(1e-30) / median, BAND_RATIO).round() as i32,
            _ if !self.space.by_distance => 0,
            _ if length < median => steps(length.max(1e-30) / median, FAR_OUT) as i32,
            _ => steps((length / usual).max(1.0), FAR_OUT) as i32,
        };
        let mut bands = std::collections::BTreeMap::<i32, (Vec<u32>, f64)>::new();
        for (&row, &length) in rows.iter().zip(&lengths) {
            let (rows, longest) = bands.entry(band_of(length)).or_default();
            rows.push(row);
            *longest = longest.max(length);
        }
        Ok(bands.into_values().collect())
    }
}
