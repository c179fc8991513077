//! Cutting vectors into clusters of like direction and nearly equal size, by k-means with a cap.
//!
//! Directions and centroids are rounded to whole numbers first. Their products are then exact in
//! floats, in whatever order they are added, so every machine finds the same clusters.

use super::vectors::{Vectors, direction, nearest, normalise};
use crate::field::Seed;
use crate::{Progress, parallel};

/// The length of a rounded direction. Sums of products stay below 2²⁴.
const GRID: f64 = 2047.0;
/// No cluster has more than this many times the mean size. Every one is padded to the largest.
const SLACK: f64 = 1.1;
/// The centroids are learnt from this many vectors for each, in this many rounds.
const SAMPLE: usize = 128;
const ROUNDS: usize = 12;
/// So often, all the vectors without a cluster compete for the places that are left.
const CONTESTS: usize = 2;
/// Vectors that one thread scores at a time, and that are scored before any is placed.
const BLOCK: usize = 256;
const BATCH: usize = 8 * BLOCK;

pub struct Cluster {
    /// Its vectors' rows, in order.
    pub rows: Vec<usize>,
    pub centroid: Vec<i16>,
}

struct Model<'a> {
    vectors: &'a dyn Vectors,
    width: usize,
    centroids: Vec<f32>,
    progress: &'a dyn Progress,
}

/// About √count clusters, none of them empty. With `by_length`, a centroid is as much shorter as its
/// vectors are, so that it foretells their dot products.
pub fn find(vectors: &dyn Vectors, by_length: bool, progress: &dyn Progress) -> Vec<Cluster> {
    let (count, width) = vectors.shape();
    let wanted = count.isqrt();
    let mut sample = random_rows(count, count.min(SAMPLE * wanted));

    // Start from some of the vectors, and move the centroids to suit the sample.
    let mut model = Model { vectors, width, centroids: Vec::new(), progress };
    model.centroids = model.directions(&sample[..wanted]);
    sample.sort_unstable();
    progress.stage("clustering", ROUNDS * sample.len() + count);
    for _ in 0..ROUNDS {
        model.move_centroids(&sample);
    }

    // Place all the vectors.
    let all: Vec<usize> = (0..count).collect();
    let mut groups = model.assign(&all);
    groups.retain(|rows| !rows.is_empty());
    for rows in &mut groups {
        rows.sort_unstable();
    }

    let means = parallel::map(groups.iter(), |rows| model.mean(rows));
    let longest = means.iter().map(|mean| mean.length).fold(f64::MIN_POSITIVE, f64::max);
    let cluster = |(rows, mean): (Vec<usize>, Mean)| {
        let length = if by_length { GRID * (mean.length / longest) } else { GRID };
        Cluster { rows, centroid: on_grid(&mean.direction, length).map(|x| x as i16).collect() }
    };
    groups.into_iter().zip(means).map(cluster).collect()
}

/// So many distinct rows below `count`, the same on every run.
fn random_rows(count: usize, wanted: usize) -> Vec<usize> {
    let mut random = Seed::insecure(0).stream(0);
    let mut rows: Vec<usize> = (0..count).collect();
    for place in 0..wanted {
        let step = u64::from_le_bytes(random.bytes()) % (count - place) as u64;
        rows.swap(place, place + step as usize);
    }
    rows.truncate(wanted);
    rows.shrink_to_fit();
    rows
}

fn on_grid(direction: &[f64], length: f64) -> impl Iterator<Item = f32> {
    direction.iter().map(move |x| nearest(x * length) as f32)
}

/// The mean of some vectors' directions, at length 1, and the mean of their lengths.
struct Mean {
    direction: Vec<f64>,
    length: f64,
}

/// The cluster with room that a vector scores best with.
#[derive(Clone, Copy)]
struct Wish {
    row: usize,
    cluster: usize,
    /// By how much it beats the next.
    lead: f32,
}

impl Wish {
    fn new(row: usize, scores: &[f32], room: &[usize]) -> Self {
        let mut best = 0;
        let mut first = f32::MIN;
        let mut second = f32::MIN;
        for (cluster, (&score, &room)) in scores.iter().zip(room).enumerate() {
            if score <= second || room == 0 {
                continue;
            }
            if score > first {
                best = cluster;
                second = first;
                first = score;
            } else {
                second = score;
            }
        }
        Self { row, cluster: best, lead: first - second }
    }
}

impl Model<'_> {
    fn directions(&self, rows: &[usize]) -> Vec<f32> {
        let mut vector = vec![0.0; self.width];
        let mut all = Vec::with_capacity(rows.len() * self.width);
        for &row in rows {
            direction(self.vectors, row, &mut vector);
            all.extend(on_grid(&vector, GRID));
        }
        all
    }

    /// One round of k-means. A centroid that no row chooses stays where it is.
    fn move_centroids(&mut self, rows: &[usize]) {
        let groups = self.assign(rows);
        let clusters = groups.iter().zip(self.centroids.chunks(self.width));
        let moved = parallel::map(clusters, |(rows, old)| {
            if rows.is_empty() {
                return old.to_vec();
            }
            on_grid(&self.mean(rows).direction, GRID).collect()
        });
        self.centroids = moved.concat();
    }

    fn mean(&self, rows: &[usize]) -> Mean {
        let mut vector = vec![0.0; self.width];
        let mut sum = vec![0.0; self.width];
        let mut length = 0.0;
        for &row in rows {
            length += direction(self.vectors, row, &mut vector) / rows.len() as f64;
            for (sum, x) in sum.iter_mut().zip(&vector) {
                *sum += x;
            }
        }
        normalise(&mut sum);
        Mean { direction: sum, length: length.min(f64::MAX) }
    }

    /// For each row, its product with each centroid.
    #[allow(unsafe_code)]
    fn scores(&self, rows: &[usize]) -> Vec<f32> {
        let directions = self.directions(rows);
        let count = self.centroids.len() / self.width;
        let mut scores = vec![0.0; rows.len() * count];
        let width = self.width as isize;
        let a = directions.as_ptr();
        let b = self.centroids.as_ptr();
        let c = scores.as_mut_ptr();
        // SAFETY: each of the three vectors has just the entries that its shape and strides reach.
        unsafe {
            matrixmultiply::sgemm(
                rows.len(),
                self.width,
                count,
                1.0,
                a,
                width,
                1,
                b,
                1,
                width,
                0.0,
                c,
                count as isize,
                1,
            );
        };
        scores
    }

    /// The rows of each cluster. Where too many want one, those with most to lose get it.
    fn assign(&self, rows: &[usize]) -> Vec<Vec<usize>> {
        let count = self.centroids.len() / self.width;
        let cap = ((SLACK * rows.len() as f64) as usize / count).max(rows.len().div_ceil(count));
        let mut groups = vec![Vec::new(); count];
        let mut room = vec![cap; count];
        let mut left = rows.to_vec();
        let mut place = |wish: Wish, room: &mut [usize]| {
            room[wish.cluster] -= 1;
            groups[wish.cluster].push(wish.row);
        };
        for contest in 0..CONTESTS {
            let wishes = parallel::map(left.chunks(BLOCK), |rows| -> Vec<Wish> {
                if contest == 0 {
                    self.progress.advance(rows.len());
                }
                let scores = self.scores(rows);
                let scored = rows.iter().zip(scores.chunks(count));
                scored.map(|(&row, scores)| Wish::new(row, scores, &room)).collect()
            });
            let mut wishes = wishes.concat();
            wishes.sort_by(|a, b| b.lead.total_cmp(&a.lead));
            left.clear();
            for wish in wishes {
                if room[wish.cluster] > 0 {
                    place(wish, &mut room);
                } else {
                    left.push(wish.row);
                }
            }
        }
        // The rest take what is left, in turn.
        for batch in left.chunks(BATCH) {
            let scores = parallel::map(batch.chunks(BLOCK), |rows| self.scores(rows)).concat();
            for (&row, scores) in batch.iter().zip(scores.chunks(count)) {
                place(Wish::new(row, scores, &room), &mut room);
            }
        }
        groups
    }
}
