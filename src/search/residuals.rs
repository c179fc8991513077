//! Rounding a cluster: its centroid to four bits an entry, and what is left of each vector to integers.

use super::Metric;
use super::dense::dot;
use super::frame::Frame;
use super::vectors::{nearest, normalise, rounded};
use crate::Precision;
use crate::Progress;
use crate::cancel::{Cancelled, map_until_cancelled};
use crate::library::index::{Cluster, Space};

/// The largest entry of a centroid's code.
const LARGEST_CODE: f64 = 7.0;
/// Cutting off a centroid's largest entries can be worth the finer steps. These shares of it are tried.
const CUTS: [f64; 5] = [1.0, 0.85, 0.72, 0.6, 0.5];
/// A vector that joins a cluster later may have a residual this much longer than its first ones.
const LATER_SLACK: f64 = 1.25;
/// It may also lose this share of the usual length, by having its entries cut to fit a byte.
const LATER_LOSS: f64 = 0.004;

/// The length that a cluster's longest residual is scaled to, and the greatest size of an entry.
pub fn residual_bounds(precision: Precision) -> (f64, f64) {
    match precision {
        Precision::Quarter => (550.0, 127.0),
        Precision::Half => (46_340.0, f64::INFINITY),
        Precision::Single => (23_726_566.0, f64::INFINITY),
        _ => (2_147_483_648.0, f64::INFINITY),
    }
}

/// A cluster's vectors, rounded.
pub struct Rounded {
    pub cluster: Cluster,
    /// One after another.
    pub residuals: Vec<i64>,
    /// For each, whether the vector is zero.
    pub are_zero: Vec<bool>,
}

/// A cluster's vectors as the frame reads them.
pub struct Members {
    pub vectors: Vec<f64>,
    pub are_zero: Vec<bool>,
}

impl Members {
    pub fn read(frame: Frame, rows: &[u32]) -> Self {
        let mut vectors = vec![0.0; rows.len() * frame.space.width];
        let places = rows.iter().zip(vectors.chunks_mut(frame.space.width));
        let are_zero = places.map(|(&row, vector)| frame.read(row as usize, vector)).collect();
        Self { vectors, are_zero }
    }

    /// Sets the cluster's step to suit them, and rounds them.
    pub fn round(&self, space: &Space, mut cluster: Cluster) -> Rounded {
        let (usual_length, largest_entry) = residual_bounds(space.precision);
        let centroid = space.centroid(&cluster);
        let mut residuals: Vec<f64> =
            self.vectors.iter().zip(centroid.iter().cycle()).map(|(x, c)| x - c).collect();
        let largest = residuals.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
        let lengths: Vec<f64> = residuals.chunks_mut(space.width).map(normalise).collect();
        let longest = lengths.iter().copied().fold(0.0, f64::max);
        cluster.step = at_least((longest / usual_length).max(largest / largest_entry));

        let mut integers = Vec::with_capacity(residuals.len());
        for (direction, length) in residuals.chunks(space.width).zip(lengths) {
            integers.extend(in_steps(direction, length, &cluster, largest_entry));
        }
        Rounded { cluster, residuals: integers, are_zero: self.are_zero.clone() }
    }
}

/// The least positive float32 that is no smaller.
fn at_least(number: f64) -> f32 {
    let near = number as f32;
    (if f64::from(near) < number { near.next_up() } else { near }).max(f32::MIN_POSITIVE)
}

fn in_steps(
    direction: &[f64],
    length: f64,
    cluster: &Cluster,
    largest_entry: f64,
) -> impl Iterator<Item = i64> + use<> {
    let most = largest_entry as i64;
    rounded(direction, length / f64::from(cluster.step), 0)
        .into_iter()
        .map(move |entry| entry.clamp(-most, most))
}

/// The residual of a vector that is to join a cluster, if that cluster's step suits it.
pub fn round_into(space: &Space, cluster: &Cluster, vector: &[f64]) -> Option<Vec<i64>> {
    let (usual_length, largest_entry) = residual_bounds(space.precision);
    let step = f64::from(cluster.step);
    let mut residual: Vec<f64> =
        vector.iter().zip(space.centroid(cluster)).map(|(x, c)| x - c).collect();
    let lost: f64 =
        residual.iter().map(|x| (x.abs() / step - largest_entry).max(0.0).powi(2)).sum();
    let length = normalise(&mut residual);
    let fits =
        length / step <= LATER_SLACK * usual_length && lost.sqrt() <= LATER_LOSS * usual_length;
    fits.then(|| in_steps(&residual, length, cluster, largest_entry).collect())
}

/// The mean of a cluster's vectors, and how far they lie from it.
pub struct Centre {
    mean: Vec<f64>,
    radius: f64,
}

impl Centre {
    pub fn of_each(
        frame: Frame,
        groups: &[Vec<u32>],
        progress: &dyn Progress,
    ) -> Result<Vec<Self>, Cancelled> {
        map_until_cancelled(groups.iter(), progress, |rows| {
            let sum = frame.sum(rows.iter().map(|&row| row as usize));
            let mean: Vec<f64> = sum.iter().map(|sum| sum / rows.len() as f64).collect();
            let mut radius = 0.0;
            if frame.metric == Metric::Dot {
                for vector in Members::read(frame, rows).vectors.chunks(mean.len()) {
                    let mut residual: Vec<f64> =
                        vector.iter().zip(&mean).map(|(x, mean)| x - mean).collect();
                    radius = normalise(&mut residual).max(radius);
                }
            }
            Self { mean, radius }
        })
    }

    /// For each entry, how large it tends to be in a centroid. None is far below the rest, so that the
    /// centroids of later vectors can be told too.
    pub fn spreads(centres: &[Self]) -> Vec<f32> {
        let mut squares = vec![0.0; centres[0].mean.len()];
        for centre in centres {
            let mut direction = centre.mean.clone();
            normalise(&mut direction);
            for (square, x) in squares.iter_mut().zip(direction) {
                *square += x * x;
            }
        }
        let least = (squares.iter().sum::<f64>() / squares.len() as f64 / 64.0).max(1e-6);
        squares
            .iter()
            .map(|square| (square.max(least) / centres.len() as f64).sqrt() as f32)
            .collect()
    }

    /// A cluster with this centroid, and as yet no step.
    pub fn to_cluster(&self, spreads: &[f32]) -> Cluster {
        let even: Vec<f64> =
            self.mean.iter().zip(spreads).map(|(x, &spread)| x / f64::from(spread)).collect();
        let largest = even.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
        let with_cut = |cut: f64| {
            let centroid_scale = at_least(cut * largest / LARGEST_CODE);
            let scale = f64::from(centroid_scale);
            let codes: Vec<i16> = even
                .iter()
                .map(|x| nearest(x / scale).clamp(-LARGEST_CODE, LARGEST_CODE) as i16)
                .collect();
            let error_of = |((&code, x), &spread): ((&i16, &f64), &f32)| {
                (f64::from(code) * scale - x) * f64::from(spread)
            };
            let errors: Vec<f64> = codes.iter().zip(&even).zip(spreads).map(error_of).collect();
            let cluster =
                Cluster { codes, centroid_scale, radius: self.radius as f32, ..Cluster::default() };
            (dot(&errors, &errors), cluster)
        };
        let (_, cluster) = CUTS
            .into_iter()
            .map(with_cut)
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("there are cuts");
        cluster
    }
}

/// What a vector's tag stands for, given the vector less the mean. With the query less the mean as a,
/// a·vector + this is −½‖a − vector‖² + ½‖a‖²; and for the cosine ½‖direction‖² more.
pub fn distance_term(metric: Metric, centred: &[f64], is_zero: bool) -> f64 {
    let own_length = if metric == Metric::Cosine && !is_zero { 0.5 } else { 0.0 };
    own_length - 0.5 * dot(centred, centred)
}

impl Rounded {
    /// Each vector's tag for the distance. It sets the cluster's offset and step for those.
    pub fn distance_tags(&mut self, space: &Space, metric: Metric) -> Vec<u64> {
        let vectors = space.decode(&self.cluster, &self.residuals);
        let vectors = vectors.chunks(space.width).zip(&self.are_zero);
        let terms: Vec<f64> =
            vectors.map(|(vector, &is_zero)| distance_term(metric, vector, is_zero)).collect();

        let largest_tag = space.tags().largest() as f64;
        let least = terms.iter().copied().fold(f64::INFINITY, f64::min);
        let most = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        self.cluster.tag_offset = (least as f32).next_down();
        let offset = f64::from(self.cluster.tag_offset);
        self.cluster.tag_step = at_least((most - offset) / largest_tag);
        let step = f64::from(self.cluster.tag_step);
        terms.iter().map(|term| ((term - offset) / step).round().min(largest_tag) as u64).collect()
    }
}
