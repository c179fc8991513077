//! How vectors lie in an index's clusters, as "Search" in `docs/protocol.md` gives it.
//!
//! A vector is stored as `scale`·(mean + centroid + step·residual), or for the cosine, its direction
//! is. A cluster's matrix has a column for each vector: the residual, and below it two entries for
//! each of its tags.

use crate::field::{Field, Matrix};
use crate::quantize::Precision;

#[derive(Clone, PartialEq)]
pub struct Space {
    pub width: usize,
    pub precision: Precision,
    pub scale: f64,
    /// Whether vectors are ranked by their distance from the query. Their first tag then has the
    /// part of that which a product cannot give.
    pub by_distance: bool,
    /// No residual is longer.
    pub longest_residual: f64,
    pub mean: Vec<f64>,
    /// For each entry, a factor that the centroids share.
    pub spreads: Vec<f32>,
    pub clusters: Vec<Cluster>,
    /// In version 2 the vectors are stored whole, and the centroids only guide the probes.
    pub holds_residuals: bool,
}

#[derive(Clone, Default, PartialEq)]
pub struct Cluster {
    /// The centroid is these times the spreads, times `centroid_scale`.
    pub codes: Vec<i16>,
    pub centroid_scale: f32,
    /// What a 1 in a residual stands for.
    pub step: f32,
    /// For the dot product, how far its vectors lie from the centroid.
    pub radius: f32,
    /// A tag t for the distance stands for `tag_offset` + t·`tag_step`.
    pub tag_offset: f32,
    pub tag_step: f32,
}

/// Whole numbers that are stored in two entries each, so that one row of a left factor reads them.
#[derive(Clone, Copy)]
pub struct Tags {
    /// A tag is base·high + low.
    pub base: u64,
    modulus: u64,
}

impl Tags {
    pub fn largest(self) -> u64 {
        (self.base * self.base).min(self.modulus) - 1
    }

    pub fn digits(self, tag: u64) -> [u64; 2] {
        [tag / self.base, tag % self.base]
    }

    /// The tag that a row (base, 1) has read, as a number of either sign.
    pub fn read(self, product: f64) -> f64 {
        if product < 0.0 { product + self.modulus as f64 } else { product }
    }
}

impl Space {
    pub fn field(&self) -> Field {
        self.precision.field(&[]).expect("each precision has a prime")
    }

    pub fn tags(&self) -> Tags {
        let base = match self.precision {
            Precision::Quarter => 1 << 8,
            Precision::Half => 1 << 15,
            _ => 1 << 24,
        };
        Tags { base, modulus: self.field().modulus() }
    }

    /// What is added to each entry of a residual, so that at `quarter` it is a byte.
    pub fn offset(&self) -> i64 {
        if self.holds_residuals && self.precision == Precision::Quarter { 128 } else { 0 }
    }

    /// The first row of a tag. That for the distance has the index 0, if there is one.
    pub fn tag_row(&self, index: usize) -> usize {
        self.width + 2 * index
    }

    /// The index of a filter's tag.
    pub fn filter_tag(&self, filter: usize) -> usize {
        usize::from(self.by_distance) + filter
    }

    /// A cluster's centroid, less the mean.
    pub fn centroid(&self, cluster: &Cluster) -> Vec<f64> {
        let scale = f64::from(cluster.centroid_scale);
        let entry = |(&code, &spread): (&i16, &f32)| f64::from(code) * f64::from(spread) * scale;
        cluster.codes.iter().zip(&self.spreads).map(entry).collect()
    }

    /// The residuals in a cluster's matrix, one after another.
    pub fn residuals_in(&self, stored: &Matrix) -> Vec<i64> {
        let field = self.field();
        let mut residuals = vec![0; stored.cols * self.width];
        for (row, entries) in stored.data.chunks(stored.cols).take(self.width).enumerate() {
            for (col, &entry) in entries.iter().enumerate() {
                residuals[col * self.width + row] = field.signed(entry) - self.offset();
            }
        }
        residuals
    }

    /// The vectors that these residuals stand for, less the mean and over the scale.
    pub fn decode(&self, cluster: &Cluster, residuals: &[i64]) -> Vec<f64> {
        let centroid = self.centroid(cluster);
        let step = f64::from(cluster.step);
        let entries = residuals.iter().zip(centroid.iter().cycle());
        entries.map(|(&residual, centre)| centre + step * residual as f64).collect()
    }

    /// A cluster's vectors as whole multiples of `unit`, with a column for each.
    pub fn restore(&self, cluster: usize, stored: &Matrix, unit: f64) -> Vec<i64> {
        let vectors = self.decode(&self.clusters[cluster], &self.residuals_in(stored));
        let mut columns = Vec::with_capacity(vectors.len());
        for (row, mean) in self.mean.iter().enumerate() {
            let entries = vectors[row..].iter().step_by(self.width);
            columns
                .extend(entries.map(|entry| ((mean + entry) * (self.scale / unit)).round() as i64));
        }
        columns
    }
}
