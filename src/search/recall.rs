//! How many of the true hits a search of a new index finds, for some of its own vectors as queries.

use std::sync::{Mutex, PoisonError};

use super::SearchOptions;
use super::clusters::random_indices;
use super::dense::products;
use super::frame::Frame;
use super::probe::{Probe, Probes, Scorer};
use super::residuals::{Members, Rounded, distance_term};

const QUERIES: usize = 100;

/// The share of the exact top ten that a search found, for a sample of the indexed vectors as queries.
/// None counts as a hit for itself.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Recall {
    /// The size of the sample.
    pub queries: usize,
    /// With the default probes.
    pub usual: f64,
    /// With every cluster probed, so that only rounding loses hits.
    pub with_all_probes: f64,
}

impl Recall {
    /// Whether a higher precision is called for.
    pub fn is_lost_to_rounding(&self) -> bool {
        self.with_all_probes < 0.95
    }

    /// Whether more than the default probes are called for.
    pub fn needs_more_probes(&self) -> bool {
        self.usual < 0.8
    }
}

/// A vector's key as a search would have it, and its exact one.
#[derive(Clone, Copy)]
struct Keys {
    found: f64,
    exact: f64,
    row: u32,
}

/// The best so far, by the exact keys, by the rounded ones, and by those in the probed clusters.
#[derive(Clone, Default)]
struct Leaders {
    exact: Vec<Keys>,
    rounded: Vec<Keys>,
    probed: Vec<Keys>,
}

/// It is shown each cluster as that is rounded, on any thread.
pub struct RecallTrial<'a> {
    frame: Frame<'a>,
    top: usize,
    /// Each query's row and probe, and the clusters that it would score.
    queries: Vec<(usize, Probe, Vec<usize>)>,
    aims: Vec<f64>,
    rounded_aims: Vec<f64>,
    leaders: Mutex<Vec<Leaders>>,
}

impl<'a> RecallTrial<'a> {
    pub fn new(frame: Frame<'a>, has_several_picks: bool) -> Self {
        let Frame { vectors, metric, space } = frame;
        let (count, width) = vectors.shape();
        let SearchOptions { top, probes, .. } = SearchOptions::default();
        let probes = Probes::new(probes, space.clusters.len(), has_several_picks);
        let scorer = Scorer::new(space, metric);
        let everywhere = vec![true; space.clusters.len()];

        let mut queries = Vec::new();
        let mut aims = Vec::new();
        let mut rounded_aims = Vec::new();
        for row in random_indices(count, QUERIES) {
            let mut vector = vec![0.0; width];
            vectors.read(row, &mut vector);
            let probe = scorer.probe(space, vector);
            if probe.has_scores() {
                let entry = |at: usize| {
                    probe.limbs.iter().map(|(limb, divisor)| limb[at] as f64 / divisor).sum::<f64>()
                };
                rounded_aims.extend((0..width).map(entry));
                aims.extend(&probe.aim);
                let probed = probes.choose(&probe.promise, &everywhere);
                queries.push((row, probe, probed));
            }
        }
        let leaders = Mutex::new(vec![Leaders::default(); queries.len()]);
        Self { frame, top: top.min(count - 1), queries, aims, rounded_aims, leaders }
    }

    pub fn add(&self, cluster: usize, rows: &[u32], members: &Members, rounded: &Rounded) {
        let Frame { metric, space, .. } = self.frame;
        let terms_of = |vectors: &[f64]| -> Vec<f64> {
            let term = |(vector, &is_zero)| {
                if space.by_distance { distance_term(metric, vector, is_zero) } else { 0.0 }
            };
            vectors.chunks(space.width).zip(&members.are_zero).map(term).collect()
        };
        let exact_terms = terms_of(&members.vectors);
        let rounded_terms = terms_of(&space.decode(&rounded.cluster, &rounded.residuals));
        let step = f64::from(rounded.cluster.step);
        let residuals: Vec<f64> =
            rounded.residuals.iter().map(|&entry| entry as f64 * step).collect();
        let exact = products(&self.aims, &members.vectors, space.width);
        let found = products(&self.rounded_aims, &residuals, space.width);

        let mut all_leaders = self.leaders.lock().unwrap_or_else(PoisonError::into_inner);
        for (query, ((own_row, probe, probed), leaders)) in
            self.queries.iter().zip(&mut *all_leaders).enumerate()
        {
            let is_probed = probed.contains(&cluster);
            for (at, &row) in rows.iter().enumerate().filter(|(_, row)| **row as usize != *own_row)
            {
                let place = query * rows.len() + at;
                let found = probe.with_centroids[cluster] + found[place] + rounded_terms[at];
                let keys = Keys { found, exact: exact[place] + exact_terms[at], row };
                self.offer(&mut leaders.exact, Keys { found: keys.exact, ..keys });
                self.offer(&mut leaders.rounded, keys);
                if is_probed {
                    self.offer(&mut leaders.probed, keys);
                }
            }
        }
    }

    /// Keeps the best in order, and of equal ones the earlier row.
    fn offer(&self, best: &mut Vec<Keys>, keys: Keys) {
        let beats = |other: &Keys| {
            keys.found > other.found || (keys.found == other.found && keys.row < other.row)
        };
        if best.len() < self.top || best.last().is_some_and(beats) {
            best.insert(best.partition_point(|other| !beats(other)), keys);
            best.truncate(self.top);
        }
    }

    /// There is none without a query that has some other vector to find.
    pub fn finish(self) -> Option<Recall> {
        let all_leaders = self.leaders.into_inner().unwrap_or_else(PoisonError::into_inner);
        let wanted = all_leaders.len() * self.top;
        let share = |found: fn(&Leaders) -> &[Keys]| {
            let right_of = |leaders: &Leaders| {
                // Any of several that tie for the last place will do.
                let last = leaders.exact[self.top - 1].exact;
                found(leaders).iter().filter(|keys| keys.exact >= last - 1e-12 * last.abs()).count()
            };
            all_leaders.iter().map(right_of).sum::<usize>() as f64 / wanted as f64
        };
        (wanted > 0).then(|| Recall {
            queries: all_leaders.len(),
            usual: share(|leaders| &leaders.probed),
            with_all_probes: share(|leaders| &leaders.rounded),
        })
    }
}
