//! Cutting vectors into clusters of like direction and nearly equal size, by k-means with a cap.
//!
//! Directions and centroids are rounded to whole numbers first. Their products are then exact in
//! floats, in whatever order they are added, so every machine finds the same clusters.

use super::vectors::{Vectors, direction, nearest, normalise};
use crate::field::Seed;
use crate::kernel::pieces;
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
    let ((count, width), mut random) = (vectors.shape(), Seed::insecure(0).stream(0));
    let (wanted, mut all) = (count.isqrt(), Vec::from_iter(0..count));
    let sampled = count.min(SAMPLE * wanted);
    for place in 0..sampled {
        all.swap(
            place,
            place + (u64::from_le_bytes(random.bytes()) % (count - place) as u64) as usize,
        );
    }
    let mut model = Model { vectors, width, centroids: Vec::new(), progress };
    model.centroids = model.directions(&all[..wanted]);
    all[..sampled].sort_unstable();
    progress.stage("clustering", ROUNDS * sampled + count);
    for _ in 0..ROUNDS {
        let groups = model.assign(&all[..sampled]);
        let moved =
            parallel::map(groups.iter().zip(model.centroids.chunks(width)), |(rows, old)| {
                if rows.is_empty() {
                    old.to_vec()
                } else {
                    on_grid(&model.mean(rows).0, GRID).collect()
                }
            });
        model.centroids = moved.concat();
    }
    all.sort_unstable();
    let mut groups = model.assign(&all);
    groups.retain(|rows| !rows.is_empty());
    groups.iter_mut().for_each(|rows| rows.sort_unstable());
    let means = parallel::map(groups.iter(), |rows| model.mean(rows));
    let longest = means.iter().map(|mean| mean.1).fold(f64::MIN_POSITIVE, f64::max);
    let cluster = |(rows, (mean, length)): (Vec<usize>, (Vec<f64>, f64))| {
        let centroid = on_grid(&mean, if by_length { GRID * (length / longest) } else { GRID });
        Cluster { rows, centroid: centroid.map(|x| x as i16).collect() }
    };
    groups.into_iter().zip(means).map(cluster).collect()
}

fn on_grid(direction: &[f64], length: f64) -> impl Iterator<Item = f32> {
    direction.iter().map(move |x| nearest(x * length) as f32)
}

/// The cluster with room that scores best, and by how much it beats the next.
fn best(scores: &[f32], room: &[usize]) -> (usize, f32) {
    let (mut best, [mut first, mut second]) = (0, [f32::MIN; 2]);
    for (cluster, (&score, &room)) in scores.iter().zip(room).enumerate() {
        if score > second && room > 0 {
            (best, first, second) =
                if score > first { (cluster, score, first) } else { (best, first, score) };
        }
    }
    (best, first - second)
}

impl Model<'_> {
    fn directions(&self, rows: &[usize]) -> Vec<f32> {
        let (mut vector, mut all) =
            (vec![0.0; self.width], Vec::with_capacity(rows.len() * self.width));
        for &row in rows {
            direction(self.vectors, row, &mut vector);
            all.extend(on_grid(&vector, GRID));
        }
        all
    }

    /// The direction of the rows' mean direction, and their mean length.
    fn mean(&self, rows: &[usize]) -> (Vec<f64>, f64) {
        let (mut vector, mut sum, mut length) = (vec![0.0; self.width], vec![0.0; self.width], 0.0);
        for &row in rows {
            length += direction(self.vectors, row, &mut vector) / rows.len() as f64;
            sum.iter_mut().zip(&vector).for_each(|(sum, x)| *sum += x);
        }
        normalise(&mut sum);
        (sum, length.min(f64::MAX))
    }

    /// For each row, its product with each centroid.
    #[allow(unsafe_code)]
    fn scores(&self, rows: &[usize]) -> Vec<f32> {
        let (directions, count) = (self.directions(rows), self.centroids.len() / self.width);
        let (mut scores, width) = (vec![0.0; rows.len() * count], self.width as isize);
        let (a, b, c) = (directions.as_ptr(), self.centroids.as_ptr(), scores.as_mut_ptr());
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
            )
        };
        scores
    }

    /// The rows of each cluster. Where too many want one, those with most to lose get it.
    fn assign(&self, rows: &[usize]) -> Vec<Vec<usize>> {
        let count = self.centroids.len() / self.width;
        let cap = ((SLACK * rows.len() as f64) as usize / count).max(rows.len().div_ceil(count));
        let (mut groups, mut room, mut left) =
            (vec![Vec::new(); count], vec![cap; count], rows.to_vec());
        let mut place = |row: usize, cluster: usize, room: &mut [usize]| {
            room[cluster] -= 1;
            groups[cluster].push(row);
        };
        for contest in 0..CONTESTS {
            let wishes = parallel::map(left.chunks(BLOCK), |rows| {
                self.progress.advance(if contest == 0 { rows.len() } else { 0 });
                Vec::from_iter(
                    self.scores(rows)
                        .chunks(count)
                        .map(|scores| best(scores, &room))
                        .zip(rows.iter().copied()),
                )
            });
            let mut wishes = wishes.concat();
            wishes.sort_by(|((_, a), _), ((_, b), _)| b.total_cmp(a));
            left.clear();
            for ((cluster, _), row) in wishes {
                if room[cluster] > 0 { place(row, cluster, &mut room) } else { left.push(row) }
            }
        }
        for batch in pieces(left.len(), BATCH).map(|some| &left[some]) {
            let scores = parallel::map(batch.chunks(BLOCK), |rows| self.scores(rows)).concat();
            for (&row, scores) in batch.iter().zip(scores.chunks(count)) {
                place(row, best(scores, &room).0, &mut room);
            }
        }
        groups
    }
}
