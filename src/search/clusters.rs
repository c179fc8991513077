//! Cutting vectors into clusters of nearly equal size, by k-means with a cap.
//!
//! The time grows about linearly. The centroids are first learnt in two levels, from samples. They
//! then move to suit all the vectors, each of which tries only the clusters near its own.
//!
//! Points and centroids are rounded to whole numbers first. Their products are then exact in floats, in
//! whatever order they are added, so every machine finds the same clusters.

use super::dense::products;
use super::vectors::{nearest, normalise};
use crate::cancel::{Cancelled, map_until_cancelled};
use crate::field::Seed;
use crate::{Progress, parallel};

/// The greatest length of a rounded point. Sums of products stay below 2²⁴.
const GRID: f64 = 2047.0;
/// Centroids are learnt from this many points for each, in this many rounds.
const SAMPLE: usize = 48;
const ROUNDS: usize = 6;
/// Up to this many clusters are learnt in one level.
const ONE_LEVEL: usize = 64;
/// So often, the centroids move to suit all the points, each of which tries so many clusters.
const REFINEMENTS: usize = 6;
const NEIGHBOURS: usize = 192;
/// So often, the points without a cluster compete for the places that are left near them.
const CONTESTS: usize = 4;
/// Points that one thread scores at a time.
const BLOCK: usize = 256;

/// The steps of progress that each point takes.
pub const STEPS: usize = REFINEMENTS + 2;

/// Vectors as they are clustered.
pub struct Points<'a> {
    /// Fills a buffer with the vector of a row.
    pub read: &'a (dyn Fn(usize, &mut [f64]) + Sync),
    pub width: usize,
    /// The greatest length of any, or `None` if only their directions count.
    pub longest: Option<f64>,
}

impl Points<'_> {
    fn rounded(&self, rows: &[u32]) -> Vec<f32> {
        let mut vector = vec![0.0; self.width];
        let mut all = Vec::with_capacity(rows.len() * self.width);
        for &row in rows {
            (self.read)(row as usize, &mut vector);
            let gain = match self.longest {
                Some(longest) => GRID / longest,
                None => {
                    normalise(&mut vector);
                    GRID
                }
            };
            all.extend(vector.iter().map(|x| nearest(x * gain) as f32));
        }
        all
    }
}

/// About `wanted` clusters of these rows, none of them empty or larger than `cap`.
pub fn find(
    points: &Points,
    rows: &[u32],
    wanted: usize,
    cap: usize,
    progress: &dyn Progress,
) -> Result<Vec<Vec<u32>>, Cancelled> {
    let rounded = |rows: &[u32]| points.rounded(rows);
    let mut model = Model::new(&rounded, points.width, points.longest.is_none(), progress);
    let mut groups = if wanted <= ONE_LEVEL {
        model.learn(rows, wanted)?;
        model.assign_among_all(rows, cap)?
    } else {
        model.learn_in_two_levels(rows, wanted)?
    };
    progress.advance(2 * rows.len());

    for _ in 0..REFINEMENTS {
        model.move_centroids(&groups)?;
        let neighbours = model.neighbours();
        groups = model.assign(groups, &neighbours, cap)?;
        progress.advance(rows.len());
    }
    groups.retain(|rows| !rows.is_empty());
    Ok(groups)
}

/// So many distinct numbers below `count`, the same on every run.
pub fn random_indices(count: usize, wanted: usize) -> Vec<usize> {
    let mut random = Seed::insecure(0).stream(0);
    // Only the places of a shuffle that have changed.
    let mut moved = std::collections::HashMap::new();
    let mut chosen = Vec::new();
    for place in 0..wanted.min(count) {
        let other = place + (u64::from_le_bytes(random.bytes()) % (count - place) as u64) as usize;
        let displaced = moved.get(&place).copied().unwrap_or(place);
        chosen.push(moved.insert(other, displaced).unwrap_or(other));
    }
    chosen
}

/// Gives the rounded points of some rows.
type Rounded<'a> = &'a (dyn Fn(&[u32]) -> Vec<f32> + Sync);

struct Model<'a> {
    rounded: Rounded<'a>,
    width: usize,
    /// Whether centroids are kept at full length.
    is_spherical: bool,
    centroids: Vec<f32>,
    progress: &'a dyn Progress,
}

/// The cluster with room that a point is nearest to.
#[derive(Clone, Copy)]
struct Wish {
    row: u32,
    /// The group that it comes from.
    origin: u32,
    cluster: u32,
    /// By how much it beats the next.
    lead: f32,
}

/// The places in the clusters.
struct Seating {
    groups: Vec<Vec<u32>>,
    cap: usize,
}

impl Seating {
    fn has_room(&self, cluster: u32) -> bool {
        self.groups[cluster as usize].len() < self.cap
    }

    fn open(&self, clusters: impl Iterator<Item = u32>) -> Vec<u32> {
        clusters.filter(|&cluster| self.has_room(cluster)).collect()
    }
}

impl<'a> Model<'a> {
    fn new(
        rounded: Rounded<'a>,
        width: usize,
        is_spherical: bool,
        progress: &'a dyn Progress,
    ) -> Self {
        Self { rounded, width, is_spherical, centroids: Vec::new(), progress }
    }

    fn count(&self) -> usize {
        self.centroids.len() / self.width
    }

    /// Sets the centroids from a sample of the rows, which is held in memory meanwhile.
    fn learn(&mut self, rows: &[u32], wanted: usize) -> Result<(), Cancelled> {
        let width = self.width;
        let sample: Vec<u32> =
            random_indices(rows.len(), SAMPLE * wanted).into_iter().map(|at| rows[at]).collect();
        let held = parallel::map(sample.chunks(BLOCK), self.rounded).concat();
        let from_memory = |places: &[u32]| {
            let points: Vec<&[f32]> =
                places.iter().map(|&place| &held[place as usize * width..][..width]).collect();
            points.concat()
        };

        let mut model = Model::new(&from_memory, width, self.is_spherical, self.progress);
        model.centroids = held[..wanted * width].to_vec();
        let places: Vec<u32> = (0..sample.len() as u32).collect();
        for _ in 0..ROUNDS {
            let groups = model.assign_among_all(&places, with_slack(places.len(), wanted))?;
            model.move_centroids(&groups)?;
        }
        self.centroids = model.centroids;
        Ok(())
    }

    /// Cuts the rows into about √`wanted` regions, and each of those into its share of the clusters.
    /// It gives the rows of each cluster.
    fn learn_in_two_levels(
        &mut self,
        rows: &[u32],
        wanted: usize,
    ) -> Result<Vec<Vec<u32>>, Cancelled> {
        self.learn(rows, wanted.isqrt())?;
        let regions = self.assign_among_all(rows, with_slack(rows.len(), self.count()))?;

        let mut centroids = Vec::new();
        let mut groups = Vec::new();
        let mut rows_so_far = 0;
        for region in regions.iter().filter(|region| !region.is_empty()) {
            rows_so_far += region.len();
            let due = (wanted * rows_so_far).div_ceil(rows.len());
            let share = due.saturating_sub(groups.len()).clamp(1, region.len());
            self.learn(region, share)?;
            groups.extend(self.assign_among_all(region, with_slack(region.len(), share))?);
            centroids.append(&mut self.centroids);
        }
        self.centroids = centroids;
        Ok(groups)
    }

    /// A centroid without a point stays where it is.
    fn move_centroids(&mut self, groups: &[Vec<u32>]) -> Result<(), Cancelled> {
        let with_centroids = groups.iter().zip(self.centroids.chunks(self.width));
        let moved = map_until_cancelled(with_centroids, self.progress, |(rows, old)| {
            if rows.is_empty() { old.to_vec() } else { self.mean(rows) }
        })?;
        self.centroids = moved.concat();
        Ok(())
    }

    fn mean(&self, rows: &[u32]) -> Vec<f32> {
        let mut sum = vec![0.0; self.width];
        for block in rows.chunks(BLOCK) {
            for point in (self.rounded)(block).chunks(self.width) {
                for (sum, &x) in sum.iter_mut().zip(point) {
                    *sum += f64::from(x);
                }
            }
        }
        let mut gain = 1.0 / rows.len() as f64;
        if self.is_spherical {
            normalise(&mut sum);
            gain = GRID;
        }
        sum.iter().map(|x| nearest(x * gain) as f32).collect()
    }

    /// For each point, a score for each of these clusters, which is higher for a nearer one.
    fn scores(&self, points: &[f32], clusters: &[u32]) -> Vec<f32> {
        let centroids: Vec<&[f32]> = clusters
            .iter()
            .map(|&cluster| &self.centroids[cluster as usize * self.width..][..self.width])
            .collect();
        let mut scores = products(points, &centroids.concat(), self.width);
        if !self.is_spherical {
            let squares: Vec<f32> =
                centroids.iter().map(|centroid| centroid.iter().map(|x| x * x).sum()).collect();
            for scores in scores.chunks_mut(clusters.len()) {
                for (score, square) in scores.iter_mut().zip(&squares) {
                    *score = 2.0 * *score - square;
                }
            }
        }
        scores
    }

    /// For each cluster, those that are nearest to it, itself among them.
    fn neighbours(&self) -> Vec<Vec<u32>> {
        let all: Vec<u32> = (0..self.count() as u32).collect();
        let of_some = |centroids: &[f32]| -> Vec<Vec<u32>> {
            let nearest = |scores: &[f32]| {
                crate::quantize::largest(scores, NEIGHBOURS)
                    .into_iter()
                    .map(|cluster| cluster as u32)
                    .collect()
            };
            self.scores(centroids, &all).chunks(all.len()).map(nearest).collect()
        };
        parallel::map(self.centroids.chunks(BLOCK * self.width), of_some).concat()
    }

    fn assign_among_all(&self, rows: &[u32], cap: usize) -> Result<Vec<Vec<u32>>, Cancelled> {
        self.assign(vec![rows.to_vec()], &[(0..self.count() as u32).collect()], cap)
    }

    /// The rows of each cluster, in order. Each group of rows tries its own `choices` of clusters.
    /// Where too many want one, those with most to lose get it.
    fn assign(
        &self,
        mut waiting: Vec<Vec<u32>>,
        choices: &[Vec<u32>],
        cap: usize,
    ) -> Result<Vec<Vec<u32>>, Cancelled> {
        let mut seating = Seating { groups: vec![Vec::new(); self.count()], cap };
        let mut homeless = Vec::new();
        for _ in 0..CONTESTS {
            let open: Vec<Vec<u32>> =
                choices.iter().map(|some| seating.open(some.iter().copied())).collect();
            for (rows, _) in waiting.iter_mut().zip(&open).filter(|(_, open)| open.is_empty()) {
                homeless.append(rows);
            }
            let blocks = (0..)
                .zip(&waiting)
                .flat_map(|(origin, rows)| rows.chunks(BLOCK).map(move |rows| (origin, rows)));
            let wishes = map_until_cancelled(blocks, self.progress, |(origin, rows)| {
                self.wishes(rows, origin, &open[origin as usize])
            })?;
            let mut wishes = wishes.concat();
            wishes.sort_unstable_by(|a, b| b.lead.total_cmp(&a.lead).then(a.row.cmp(&b.row)));

            waiting = vec![Vec::new(); choices.len()];
            for Wish { row, origin, cluster, .. } in wishes {
                if seating.has_room(cluster) {
                    seating.groups[cluster as usize].push(row);
                } else {
                    waiting[origin as usize].push(row);
                }
            }
        }

        homeless.extend(waiting.into_iter().flatten());
        self.seat_in_turn(&homeless, &mut seating)?;
        for rows in &mut seating.groups {
            rows.sort_unstable();
        }
        Ok(seating.groups)
    }

    fn wishes(&self, rows: &[u32], origin: u32, clusters: &[u32]) -> Vec<Wish> {
        let wish = |(&row, scores): (&u32, &[f32])| {
            let (best, lead) = best_of(scores.iter().copied().enumerate());
            Wish { row, origin, cluster: clusters[best], lead }
        };
        let scores = self.scores(&(self.rounded)(rows), clusters);
        rows.iter().zip(scores.chunks(clusters.len())).map(wish).collect()
    }

    /// Each takes the nearest of all the clusters that still have room.
    fn seat_in_turn(&self, rows: &[u32], seating: &mut Seating) -> Result<(), Cancelled> {
        for batch in rows.chunks(4 * BLOCK) {
            Cancelled::check(self.progress)?;
            let open = seating.open(0..self.count() as u32);
            let scores = parallel::map(batch.chunks(BLOCK), |rows| {
                self.scores(&(self.rounded)(rows), &open)
            });
            for (&row, scores) in
                batch.iter().zip(scores.iter().flat_map(|block| block.chunks(open.len())))
            {
                let scored = scores.iter().copied().enumerate();
                let (best, _) = best_of(scored.filter(|&(at, _)| seating.has_room(open[at])));
                seating.groups[open[best] as usize].push(row);
            }
        }
        Ok(())
    }
}

/// The place of the highest score, or of the first such, and by how much it beats the next.
fn best_of(scores: impl Iterator<Item = (usize, f32)>) -> (usize, f32) {
    let mut best = 0;
    let mut first = f32::MIN;
    let mut second = f32::MIN;
    for (place, score) in scores {
        if score > first {
            best = place;
            second = first;
            first = score;
        } else if score > second {
            second = score;
        }
    }
    (best, first - second)
}

/// The most points in one of so many clusters: 1.1 times the mean. Every one is padded to the largest.
pub fn with_slack(points: usize, clusters: usize) -> usize {
    (points * 11 / (10 * clusters)).max(points.div_ceil(clusters))
}
