//! The clusters of an index's next version.
//!
//! A new vector goes into its nearest cluster, unless that cluster's step does not suit it or it has
//! grown too large. Those that are left get new clusters.

use super::IndexUpdate;
use super::merging::Merged;
use crate::cancel::map_until_cancelled;
use crate::library::Part;
use crate::library::index::Space;
use crate::search::dense::{dot, products};
use crate::search::entries::{ADDRESS_BYTES, read_address};
use crate::search::frame::Frame;
use crate::search::residuals::{Centre, Members, Rounded, distance_term, round_into};
use crate::search::vectors::normalise;
use crate::search::{DocumentFault, Metric, spans};
use crate::{Progress, Result};

/// A cluster may grow to this many times the mean size. Every one is padded to the largest.
const MOST_GROWTH: f64 = 1.5;
/// No new vector may be longer than this many times the index's scale, so that its squares fit the
/// manifest's floats.
const LONGEST_NEW: f64 = 1e15;
const BLOCK: usize = 256;

/// Where a cluster's vectors come from.
pub enum Source {
    /// The old cluster with this index: these of its columns, and then these new rows.
    Old {
        index: usize,
        columns: Vec<usize>,
        joining: Vec<u32>,
    },
    New(Vec<u32>),
}

impl IndexUpdate<'_> {
    fn frame<'s>(&'s self, space: &'s Space) -> Option<Frame<'s>> {
        Some(Frame { vectors: self.new?.vectors?, metric: self.layout.metric, space })
    }

    /// Sets the next version's centroids, and gives each cluster's source and entries.
    pub(super) fn place(
        &self,
        space: &mut Space,
        merged: &Merged,
        progress: &dyn Progress,
    ) -> Result<Vec<(Source, Vec<u32>)>> {
        let (addresses, _) = spans::recover(self.old, Part::Addresses)?;
        let mut addresses = addresses.chunks_exact(ADDRESS_BYTES).map(read_address);
        let mut staying: Vec<(Vec<usize>, Vec<u32>)> = Vec::new();
        for cluster in &self.old.library().matrices {
            let columns = addresses.by_ref().take(cluster.cols).enumerate();
            staying.push(
                columns
                    .filter_map(|(col, position)| Some((col, *merged.kept.get(&position)?)))
                    .unzip(),
            );
        }

        let mean_size = merged.rows.len() as f64 / staying.len() as f64;
        let most = self.old.library().cols.max((MOST_GROWTH * mean_size) as usize);
        let mut joining = vec![Vec::new(); staying.len()];
        let mut new_clusters = Vec::new();
        let mut new_groups = Vec::new();
        if let Some(frame) = self.frame(space) {
            let mut left = Vec::new();
            for (row, home) in (0..).zip(homes(frame, progress)?) {
                match home.filter(|&home| staying[home].0.len() + joining[home].len() < most) {
                    Some(home) => joining[home].push(row),
                    None => left.push(row),
                }
            }
            if !left.is_empty() {
                new_groups =
                    frame.cluster(&left, (most as f64 / MOST_GROWTH).max(1.0), progress)?;
                let centres = Centre::of_each(frame, &new_groups, progress)?;
                new_clusters.extend(centres.iter().map(|centre| centre.to_cluster(&space.spreads)));
            }
        }

        let on_shelf = |rows: &[u32]| -> Vec<u32> {
            rows.iter().map(|row| merged.kept.len() as u32 + row).collect()
        };
        let mut placed = Vec::new();
        let old_clusters = std::mem::take(&mut space.clusters);
        for (index, (((columns, mut members), joining), cluster)) in
            staying.into_iter().zip(joining).zip(old_clusters).enumerate()
        {
            members.extend(on_shelf(&joining));
            if !members.is_empty() {
                space.clusters.push(cluster);
                placed.push((Source::Old { index, columns, joining }, members));
            }
        }
        space.clusters.extend(new_clusters);
        placed.extend(
            new_groups.into_iter().map(|rows| (Source::New(rows.clone()), on_shelf(&rows))),
        );
        Ok(placed)
    }

    pub(super) fn round(&self, space: &Space, index: usize, source: &Source) -> Result<Rounded> {
        let cluster = space.clusters[index].clone();
        let read = |rows: &[u32]| self.frame(space).map(|frame| Members::read(frame, rows));
        let (old_index, columns, joining) = match source {
            Source::New(rows) => {
                return Ok(read(rows).expect("there are new vectors").round(space, cluster));
            }
            Source::Old { index, columns, joining } => (*index, columns, joining),
        };

        let stored = self.old.matrix_of_part(Part::Clusters, old_index)?;
        let old_residuals = space.residuals_in(&stored);
        let mut rounded = Rounded { cluster, residuals: Vec::new(), are_zero: Vec::new() };
        for &col in columns {
            let residual = &old_residuals[col * space.width..][..space.width];
            rounded.residuals.extend(residual);
            // Only a tag for the distance tells a vector of zeros, and only that needs to know.
            let mut is_zero = false;
            if space.by_distance {
                let digit = |row: usize| stored.view().row(space.tag_row(0) + row)[col] as f64;
                let tag = space.tags().base as f64 * digit(0) + digit(1);
                let term = f64::from(rounded.cluster.tag_offset)
                    + tag * f64::from(rounded.cluster.tag_step);
                let vector = space.decode(&rounded.cluster, residual);
                is_zero = term < distance_term(self.layout.metric, &vector, true) + 0.25;
            }
            rounded.are_zero.push(is_zero);
        }
        if let Some(Members { vectors, are_zero }) = read(joining) {
            for vector in vectors.chunks(space.width) {
                rounded.residuals.extend(
                    round_into(space, &rounded.cluster, vector).expect("it was found to fit"),
                );
            }
            rounded.are_zero.extend(are_zero);
        }
        Ok(rounded)
    }
}

/// For each new vector its nearest cluster, if that one's step suits it.
fn homes(frame: Frame, progress: &dyn Progress) -> Result<Vec<Option<usize>>> {
    let Frame { vectors, metric, space } = frame;
    // For the cosine, the nearest is the cluster that the vector as a query would probe first.
    let is_by_direction = metric == Metric::Cosine;
    let mut centroids = Vec::new();
    let mut biases = Vec::new();
    for cluster in &space.clusters {
        let mut centroid = space.centroid(cluster);
        if is_by_direction {
            for (entry, mean) in centroid.iter_mut().zip(&space.mean) {
                *entry += mean;
            }
            normalise(&mut centroid);
            biases.push(dot(&centroid, &space.mean));
        } else {
            biases.push(-dot(&centroid, &centroid) / 2.0);
        }
        centroids.extend(centroid);
    }

    let rows: Vec<u32> = (0..vectors.shape().0 as u32).collect();
    let of_block = |rows: &[u32]| -> Vec<Result<Option<usize>>> {
        let members = Members::read(frame, rows);
        let scores = products(&members.vectors, &centroids, space.width);
        let home = |((&row, vector), scores): ((&u32, &[f64]), &[f64])| {
            if vector.iter().any(|entry| entry.abs() > LONGEST_NEW) {
                return Err(DocumentFault::OutOfScale.at(row as usize).into());
            }
            let nearness = |&cluster: &usize| scores[cluster] + biases[cluster];
            let nearest = (0..biases.len()).max_by(|a, b| nearness(a).total_cmp(&nearness(b)));
            Ok(nearest
                .filter(|&cluster| round_into(space, &space.clusters[cluster], vector).is_some()))
        };
        rows.iter()
            .zip(members.vectors.chunks(space.width))
            .zip(scores.chunks(biases.len()))
            .map(home)
            .collect()
    };
    map_until_cancelled(rows.chunks(BLOCK), progress, of_block)?.into_iter().flatten().collect()
}
