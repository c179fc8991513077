//! A query's side of the arithmetic: its limbs, the clusters that it probes, and its scores.

use super::Metric;
use super::dense::dot;
use super::vectors::{as_integers, normalise};
use crate::Precision;
use crate::library::index::{Cluster, Space};
use crate::quantize::SUM_SLACK;

/// The most clusters that are picked from one subset.
const MOST_PICKS: usize = 3;
/// For the sake of several picks from each subset, the probes are rounded up by at most one in so many.
const ONE_MORE_IN: usize = 16;
/// For the dot product, so much of a cluster's radius counts towards its promise.
const RADIUS_SHARE: f64 = 0.1;
/// No entry of a query is taken to lie further from the vectors than this, so that squares stay finite.
const FURTHEST: f64 = 1e100;
/// The length of a query in a version 2 index whose library splits numbers into limbs itself.
pub const PAGED_DOUBLE_LENGTH: f64 = (1 << 30) as f64;

/// How the clusters that are scored are chosen: so many picks from each of so many subsets.
#[derive(Clone, Copy)]
pub struct Probes {
    pub subsets: usize,
    pub picks: usize,
}

impl Probes {
    /// For at least so many of the clusters, or all. Several picks from a subset find nearer clusters,
    /// but make a server fold each of them as often.
    pub fn new(wanted: usize, clusters: usize, has_several_picks: bool) -> Self {
        let wanted = wanted.clamp(1, clusters);
        let may_pick = |picks: &usize| {
            let extra = wanted.next_multiple_of(*picks) - wanted;
            has_several_picks && 2 * wanted <= clusters && extra <= wanted / ONE_MORE_IN
        };
        let picks = (2..=MOST_PICKS).rfind(may_pick).unwrap_or(1);
        Self { subsets: wanted.div_ceil(picks), picks }
    }

    pub fn count(self) -> usize {
        self.subsets * self.picks
    }

    /// The most promising clusters of each subset: first the best of each, then the next, and so on.
    /// Those that may match come before all others.
    pub fn choose(self, promise: &[f64], may_match: &[bool]) -> Vec<usize> {
        let mut chosen = vec![0; self.count()];
        for subset in 0..self.subsets {
            let mut members: Vec<usize> = (subset..promise.len()).step_by(self.subsets).collect();
            members.sort_by(|&a, &b| {
                may_match[b].cmp(&may_match[a]).then(promise[b].total_cmp(&promise[a]))
            });
            for (rank, &cluster) in members[..self.picks].iter().enumerate() {
                chosen[rank * self.subsets + subset] = cluster;
            }
        }
        chosen
    }
}

/// What all queries need of an index's clusters.
pub struct Scorer {
    metric: Metric,
    /// For each cluster: for the cosine its centroid's length, and for `l2` half its square.
    sizes: Vec<f64>,
}

/// One query.
pub struct Probe {
    metric: Metric,
    /// What it is multiplied as: its direction; or by distance, itself less the mean.
    pub aim: Vec<f64>,
    /// The aim is about the sum of these, each over its divisor.
    pub limbs: Vec<(Vec<i64>, f64)>,
    length: f64,
    /// What a key lacks of the score, over the scale.
    constant: f64,
    /// The aim's product with each centroid.
    pub with_centroids: Vec<f64>,
    /// For each cluster, how likely it is to hold the best vectors, by any rising measure.
    pub promise: Vec<f64>,
}

impl Scorer {
    pub fn new(space: &Space, metric: Metric) -> Self {
        let size_of = |cluster: &Cluster| {
            let mut centroid = space.centroid(cluster);
            if metric == Metric::L2 {
                return dot(&centroid, &centroid) / 2.0;
            }
            for (entry, mean) in centroid.iter_mut().zip(&space.mean) {
                *entry += mean;
            }
            // In version 2 the centroids have their lengths already.
            if space.holds_residuals { normalise(&mut centroid).max(1e-300) } else { 1.0 }
        };
        Self { metric, sizes: space.clusters.iter().map(size_of).collect() }
    }

    pub fn probe(&self, space: &Space, mut vector: Vec<f64>) -> Probe {
        let metric = self.metric;
        let mut length = 1.0;
        if metric == Metric::L2 {
            for x in &mut vector {
                *x = (*x / space.scale).clamp(-FURTHEST, FURTHEST);
            }
        } else {
            length = normalise(&mut vector);
        }
        let with_mean = dot(&vector, &space.mean);
        let mut aim = vector.clone();
        let mut constant = with_mean;
        if space.by_distance {
            for (x, mean) in aim.iter_mut().zip(&space.mean) {
                *x -= mean;
            }
            let own_length = if metric == Metric::Cosine { 0.5 } else { 0.0 };
            constant = own_length - dot(&aim, &aim) / 2.0;
        }

        let with_centroids = products_with_centroids(space, &aim);
        let of_direction;
        let mut guides = &with_centroids;
        if metric == Metric::Cosine && space.by_distance {
            of_direction = products_with_centroids(space, &vector);
            guides = &of_direction;
        }
        let promise_of = |((&guide, size), cluster): ((&f64, &f64), &Cluster)| match metric {
            Metric::Cosine => (with_mean + guide) / size,
            Metric::Dot => guide + RADIUS_SHARE * f64::from(cluster.radius),
            Metric::L2 => guide - size,
        };
        let promise = guides.iter().zip(&self.sizes).zip(&space.clusters).map(promise_of).collect();
        Probe {
            metric,
            limbs: limbs_of(space, aim.clone()),
            aim,
            length,
            constant,
            with_centroids,
            promise,
        }
    }
}

fn products_with_centroids(space: &Space, vector: &[f64]) -> Vec<f64> {
    let spread: Vec<f64> =
        vector.iter().zip(&space.spreads).map(|(x, &spread)| x * f64::from(spread)).collect();
    space
        .clusters
        .iter()
        .map(|cluster| dot(&cluster.codes, &spread) * f64::from(cluster.centroid_scale))
        .collect()
}

/// How many rows of the left factor a query's vector takes.
pub fn limb_count(space: &Space) -> usize {
    let needs_two = matches!(space.precision, Precision::Quarter | Precision::Double);
    if space.holds_residuals && needs_two { 2 } else { 1 }
}

/// Each limb is what rounding left of those before it, at the greatest length at which its product
/// with no residual can wrap around.
fn limbs_of(space: &Space, mut rest: Vec<f64>) -> Vec<(Vec<i64>, f64)> {
    let mut longest =
        (space.field().half() as f64 / space.longest_residual).floor().clamp(1.0, 1e12)
            / SUM_SLACK
            / SUM_SLACK;
    if !space.holds_residuals && space.precision == Precision::Double {
        longest = PAGED_DOUBLE_LENGTH;
    }
    let mut limbs = Vec::new();
    for _ in 0..limb_count(space) {
        let mut direction = rest.clone();
        let length = normalise(&mut direction);
        let (integers, scale) = as_integers(&direction, longest);
        let divisor = if space.holds_residuals { scale / length.max(1e-280) } else { scale };
        for (x, &integer) in rest.iter_mut().zip(&integers) {
            *x -= integer as f64 / divisor;
        }
        limbs.push((integers, divisor));
    }
    limbs
}

impl Probe {
    /// A query of zeros has no cosine with anything.
    pub fn has_scores(&self) -> bool {
        self.metric != Metric::Cosine || self.length > 0.0
    }

    /// The score of a vector with this key. A key is the aim's product with the vector, with any
    /// distance term added, and is higher for a better hit.
    pub fn score(&self, space: &Space, key: f64) -> f64 {
        let score = match self.metric {
            Metric::Cosine => ((key + self.constant) * space.scale).clamp(-1.0, 1.0),
            Metric::Dot => (key + self.constant) * space.scale * self.length,
            Metric::L2 => (-2.0 * (key + self.constant)).max(0.0).sqrt() * space.scale,
        };
        if score.is_nan() { 0.0 } else { score.clamp(f64::MIN, f64::MAX) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn probes_are_rounded_up_a_little_and_every_subset_has_its_picks() {
        let usual = Probes::new(64, 1372, true);
        assert_eq!((usual.subsets, usual.picks), (22, 3));
        for clusters in 1..150 {
            for wanted in 1..=clusters {
                assert_eq!(Probes::new(wanted, clusters, false).count(), wanted);
                let probes = Probes::new(wanted, clusters, true);
                assert!((wanted..=wanted + wanted / ONE_MORE_IN).contains(&probes.count()));
                assert!(clusters / probes.subsets >= probes.picks);
            }
        }
    }
}
