//! Writing an index's parts, one after the other into the same files. `index` and `update` both end here.

use std::io::{Seek, Write};

use super::dense::dot;
use super::entries::{ADDRESS_BYTES, BUCKET_BYTES, HEAD_BYTES, KeyTable, Shelf, address_bytes};
use super::filters::Column;
use super::residuals::Rounded;
use super::spans::{Grid, PartPlan, Span};
use super::{Index, Metric};
use crate::field::Matrix;
use crate::kernel::pieces;
use crate::library::index::{Cluster, Space, code_for_bytes};
use crate::library::{IndexLayout, Part};
use crate::quantize::{SUM_SLACK, Scaling};
use crate::reed_solomon::Code;
use crate::secret::VersionKeys;
use crate::{Library, Progress, Result, ShardWriter, parallel};

/// Entries of clusters that are rounded at a time, on all threads.
const BATCH_ELEMENTS: usize = 1 << 20;
/// A record is far longer than the rest if it has so many times the bytes of 99 in 100, and at least
/// so many bytes.
const FAR_LONGER: usize = 8;
const NEVER_FAR: usize = 4096;

/// A few records that are far longer than the rest.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LongRecords {
    /// How many they are.
    pub count: usize,
    /// The bytes in the longest of them.
    pub longest: usize,
    /// The bytes in the longest of the rest.
    pub longest_of_rest: usize,
}

impl LongRecords {
    fn of(shelf: &Shelf) -> Self {
        let mut lengths: Vec<u32> =
            (0..shelf.count).map(|index| shelf.record(index).len() as u32).collect();
        let rank = (shelf.count - 1).saturating_sub((shelf.count / 100).max(1));
        let (_, &mut usual, _) = lengths.select_nth_unstable(rank);
        let most = (FAR_LONGER * usual as usize).max(NEVER_FAR);
        let lengths = lengths.iter().map(|&len| len as usize);
        Self {
            count: lengths.clone().filter(|&len| len > most).count(),
            longest: lengths.clone().max().unwrap_or(0),
            longest_of_rest: lengths.filter(|&len| len <= most).max().unwrap_or(0),
        }
    }
}

/// All that an index is written from.
pub struct Contents<'a> {
    /// That of the clusters.
    pub code: Code,
    /// For a secret index.
    pub version: Option<VersionKeys>,
    /// It lacks what follows from the entries, and each cluster's step.
    pub layout: IndexLayout,
    pub shelf: Shelf<'a>,
    pub keys: Option<KeyTable>,
    pub columns: Vec<Column>,
    /// Each cluster's entries, by their indices on the shelf.
    pub members: &'a [Vec<u32>],
    /// Rounds the cluster with this index.
    pub round: &'a (dyn Fn(usize) -> Result<Rounded> + Sync),
}

impl Contents<'_> {
    /// `outputs` get the servers' files. It also tells of any records that are far longer than the rest.
    pub fn write<W: Write + Seek + Send>(
        mut self,
        outputs: Vec<W>,
        progress: &dyn Progress,
    ) -> Result<(Index, Option<LongRecords>, Vec<W>)> {
        let lengths = LongRecords::of(&self.shelf);
        self.describe_entries(lengths);
        let code = code_for_bytes(&self.code)?;
        let shelf = self.shelf;
        let version = self.version.clone();

        // The records' shape suits the usual ones, whatever is read by default.
        let usual =
            Span::Unaligned(HEAD_BYTES + self.layout.entries.longest_id + lengths.longest_of_rest);
        let grid = Grid::choose(
            (0..shelf.count).map(|index| shelf.entry_len(index)).sum(),
            usual,
            None,
            &code,
        );
        let (positions, bytes) = shelf.positions(grid);
        let fill = |start, buffer: &mut [u8]| shelf.fill(&positions, start, buffer);
        let mut writer = PartPlan { part: Part::Records, grid, bytes, fill: &fill }.write(
            &code,
            version.as_ref(),
            outputs,
            progress,
        )?;

        let mut earlier_parts = Vec::new();
        let mut finish_part = |writer: ShardWriter<W>| {
            let (part, outputs) = writer.finish()?;
            earlier_parts.push(part);
            Result::<_>::Ok(outputs)
        };
        if let Some(table) = &self.keys {
            let bytes = table.keys.buckets * BUCKET_BYTES;
            let grid = Grid::choose(bytes, Span::Aligned(BUCKET_BYTES), Some(BUCKET_BYTES), &code);
            let fill = |start, buffer: &mut [u8]| table.fill(&positions, start, buffer);
            let plan = PartPlan { part: Part::Keys, grid, bytes, fill: &fill };
            writer = plan.write(&code, version.as_ref(), finish_part(writer)?, progress)?;
        }
        if self.layout.space.is_some() {
            let in_order = self.members.concat();
            let bytes = in_order.len() * ADDRESS_BYTES;
            let grid = Grid::choose(bytes, Span::Aligned(ADDRESS_BYTES), None, &code);
            let fill = |start: usize, buffer: &mut [u8]| {
                for (out, &member) in
                    buffer.chunks_mut(ADDRESS_BYTES).zip(&in_order[start / ADDRESS_BYTES..])
                {
                    out.copy_from_slice(&address_bytes(positions[member as usize]));
                }
            };
            let plan = PartPlan { part: Part::Addresses, grid, bytes, fill: &fill };
            writer = plan.write(&code, version.as_ref(), finish_part(writer)?, progress)?;
            writer = self.write_clusters(finish_part(writer)?, progress)?;
        }

        writer.library_mut().set_index(self.layout, earlier_parts);
        let (library, outputs) = writer.finish()?;
        // Whatever a reader would refuse is refused now.
        let library = Library::from_annex(&library.to_annex())?.unlock(library.owner_key())?;
        Ok((Index::new(library)?, Some(lengths).filter(|lengths| lengths.count > 0), outputs))
    }

    fn describe_entries(&mut self, lengths: LongRecords) {
        let shelf = &self.shelf;
        let entries = &mut self.layout.entries;
        entries.count = shelf.count;
        entries.longest_id = (0..shelf.count).map(|index| shelf.id(index).len()).max().unwrap_or(0);
        entries.longest_record = lengths.longest;
        let usual = if entries.has_documents { lengths.longest_of_rest } else { lengths.longest };
        // An update cuts no document that came whole before.
        entries.max_bytes = entries.max_bytes.clamp(usual, lengths.longest);
        entries.keys = self.keys.as_ref().map(|table| table.keys);

        // The filters together take no more of the manifest than the centroids do.
        let width = self.layout.space.as_ref().map_or(0, |space| space.width);
        let bits = 4 * width / self.columns.len().max(1);
        self.layout.filters =
            self.columns.iter().map(|column| column.to_filter(self.members, bits)).collect();
    }

    fn write_clusters<'p, W: Write + Seek + Send>(
        &mut self,
        outputs: Vec<W>,
        progress: &'p dyn Progress,
    ) -> Result<ShardWriter<'p, W>> {
        let mut space = self.layout.space.take().expect("only vectors have clusters");
        let rows = space.tag_row(space.filter_tag(self.columns.len()));
        let shapes = self.members.iter().map(|members| (rows, members.len())).collect();
        let library = Library::new_part(Part::Clusters, self.code.clone(), shapes)
            .with_keys(self.version.clone());
        let batch_size = BATCH_ELEMENTS.div_ceil(library.rows * library.cols);
        let mut writer = ShardWriter::of_part(library, outputs, progress)?;

        let mut bound = Scaling::default();
        let mut longest_residual: f64 = 1.0;
        let mut clusters = Vec::new();
        let encoder =
            Encoder { space: &space, metric: self.layout.metric, columns: &self.columns, rows };
        for batch in pieces(self.members.len(), batch_size) {
            let encode = |index: usize| encoder.encode((self.round)(index)?, &self.members[index]);
            for encoded in parallel::map(batch, encode) {
                let encoded = encoded?;
                writer.append(encoded.matrix.view())?;
                longest_residual = longest_residual.max(encoded.longest_residual);
                bound = Scaling { scales: Vec::new(), ..Scaling::worst([&bound, &encoded.bound]) };
                clusters.push(encoded.cluster);
            }
        }

        for entry in &mut writer.library_mut().matrices {
            entry.scaling = bound.clone();
        }
        space.clusters = clusters;
        space.longest_residual = longest_residual;
        self.layout.space = Some(space);
        Ok(writer)
    }
}

/// Lays rounded clusters out as matrices.
struct Encoder<'a> {
    space: &'a Space,
    metric: Metric,
    columns: &'a [Column],
    rows: usize,
}

struct Encoded {
    cluster: Cluster,
    matrix: Matrix,
    longest_residual: f64,
    /// The sizes of its columns, for anyone who multiplies it as an ordinary matrix.
    bound: Scaling,
}

impl Encoder<'_> {
    fn encode(&self, mut rounded: Rounded, members: &[u32]) -> Result<Encoded> {
        let space = self.space;
        let field = space.field();
        let tags = space.tags();
        let distance_tags =
            if space.by_distance { rounded.distance_tags(space, self.metric) } else { Vec::new() };

        let mut matrix = Matrix::zeros(self.rows, members.len())?;
        let mut longest_residual: f64 = 0.0;
        let mut bound = Scaling::default();
        for (col, (residual, &member)) in
            rounded.residuals.chunks(space.width).zip(members).enumerate()
        {
            let ranks = self.columns.iter().map(|column| column.ranks[member as usize].into());
            let digits = distance_tags
                .get(col)
                .copied()
                .into_iter()
                .chain(ranks)
                .flat_map(|tag| tags.digits(tag));
            let mut column: Vec<i64> =
                residual.iter().map(|entry| entry + space.offset()).collect();
            column.extend(digits.map(|digit| digit as i64));
            for (place, &entry) in matrix.data[col..].iter_mut().step_by(members.len()).zip(&column)
            {
                *place = field.lift(entry);
            }

            longest_residual = longest_residual.max(length_of(residual));
            let sizes = column.iter().map(|entry| entry.unsigned_abs());
            bound.norm = bound.norm.max(length_of(&column));
            bound.largest = sizes.clone().fold(bound.largest, u64::max);
            bound.sum = bound.sum.max(sizes.fold(0, u64::saturating_add).min(field.modulus()));
        }
        bound.length = (bound.norm as u64).min(field.modulus());
        Ok(Encoded { cluster: rounded.cluster, matrix, longest_residual, bound })
    }
}

/// A whole number that is no less than the length.
fn length_of(integers: &[i64]) -> f64 {
    let reals: Vec<f64> = integers.iter().map(|&entry| entry as f64).collect();
    (dot(&reals, &reals).sqrt() * SUM_SLACK).ceil()
}
