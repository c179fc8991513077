//! Spans of bytes in a part of an index, as "Reading a span of bytes" in `docs/protocol.md` gives it.
//!
//! The bytes lie end to end in the rows of a part's matrices. A left factor with a single 1 in each
//! of its rows then reads any of them, as an ordinary checked product.

use std::io::{Seek, Write};

use super::SearchError;
use super::asking::{Ask, Asking};
use crate::client::LeftFactor;
use crate::field::{Field, Matrix};
use crate::library::Part;
use crate::plan::Round;
use crate::quantize::records;
use crate::reed_solomon::Code;
use crate::secret::VersionKeys;
use crate::wire::within;
use crate::{Array, Error, Item, Library, Progress, Recovery, Result, ShardWriter};

/// A row has a multiple of so many elements, and so of 60 bytes.
const COLUMN_STEP: usize = 32;
const BYTES_A_STEP: usize = 60;
/// No matrix has many more elements, since one is held in memory while it is written.
const LARGEST_MATRIX: usize = 1 << 20;
/// The rows that the hidden check is taken to add, when a part's shape is chosen.
const USUAL_CHECKS: usize = 3;
/// One link of one read may move no more elements.
const LARGEST_READ: usize = 1 << 26;

/// What is read of a part.
#[derive(Clone, Copy)]
pub enum Span {
    /// So many bytes, which never cross from one row into the next.
    Aligned(usize),
    /// So many bytes from anywhere. They cross into the next matrix only if they start with their own.
    Unaligned(usize),
}

impl Span {
    fn len(self) -> usize {
        let (Self::Aligned(len) | Self::Unaligned(len)) = self;
        len
    }

    /// The most rows that it touches.
    fn rows(self, row_bytes: usize) -> usize {
        match self {
            Self::Aligned(_) => 1,
            Self::Unaligned(len) => len.div_ceil(row_bytes) + 1,
        }
    }
}

/// The shape of a part's matrices.
#[derive(Clone, Copy)]
pub struct Grid {
    rows: usize,
    cols: usize,
}

impl Grid {
    fn of(part: &Library) -> Self {
        Self { rows: part.rows, cols: part.cols }
    }

    /// The shape in which so many bytes are read with the least traffic. `row_bytes` fixes the size of a
    /// row, which is a multiple of 60.
    pub fn choose(bytes: usize, span: Span, row_bytes: Option<usize>, code: &Code) -> Self {
        // Too few servers for anything but `wide`, which sends a left factor for every matrix.
        let is_wide = code.servers() < code.k + 2;
        let priced = |steps: usize| {
            let cols = steps * COLUMN_STEP;
            let all_rows = bytes.div_ceil(steps * BYTES_A_STEP).max(1);
            let read_rows = span.rows(steps * BYTES_A_STEP);
            let left_rows = read_rows + USUAL_CHECKS;
            // A matrix holds several spans, so that little is lost at its end.
            let best = if is_wide { all_rows } else { (all_rows / left_rows).isqrt() };
            let rows = best.min(LARGEST_MATRIX / cols).max(4 * read_rows).min(all_rows);
            let matrices = all_rows.div_ceil(rows);
            let sent = if is_wide { left_rows * all_rows } else { matrices + left_rows * rows };
            (sent + left_rows * cols, Self { rows: all_rows.div_ceil(matrices), cols })
        };
        let choices = match row_bytes {
            Some(bytes) => bytes / BYTES_A_STEP..=bytes / BYTES_A_STEP,
            None => 1..=LARGEST_MATRIX / COLUMN_STEP,
        };
        let (_, grid) =
            choices.map(priced).min_by_key(|&(cost, _)| cost).expect("there is a choice");
        grid
    }

    pub fn row_bytes(self) -> usize {
        self.cols / COLUMN_STEP * BYTES_A_STEP
    }

    pub fn matrix_bytes(self) -> usize {
        self.rows * self.row_bytes()
    }

    /// Where a span of this length starts, if the one before it ends at `end`.
    pub fn place_after(self, end: usize, len: usize) -> usize {
        let room = self.matrix_bytes() - end % self.matrix_bytes();
        if len <= room { end } else { end.next_multiple_of(self.matrix_bytes()) }
    }
}

/// A part that is yet to be written.
pub struct PartPlan<'a> {
    pub part: Part,
    pub grid: Grid,
    pub bytes: usize,
    /// Puts the bytes from a position on into a buffer of zeros.
    pub fill: &'a dyn Fn(usize, &mut [u8]),
}

impl PartPlan<'_> {
    /// Writes all its matrices. The caller finishes the writer.
    pub fn write<'p, W: Write + Seek + Send>(
        &self,
        code: &Code,
        version: Option<&VersionKeys>,
        outputs: Vec<W>,
        progress: &'p dyn Progress,
    ) -> Result<ShardWriter<'p, W>> {
        let Grid { rows, cols } = self.grid;
        let count = self.bytes.div_ceil(self.grid.matrix_bytes()).max(1);
        let library = Library::new_part(self.part, code.clone(), vec![(rows, cols); count]);
        let mut writer =
            ShardWriter::of_part(library.with_keys(version.cloned()), outputs, progress)?;
        let mut bytes = vec![0; self.grid.matrix_bytes()];
        let mut matrix = Matrix::zeros(rows, cols)?;
        for index in 0..count {
            bytes.fill(0);
            (self.fill)(index * bytes.len(), &mut bytes);
            records::pack(code.field(), &bytes, &mut matrix.data);
            writer.append(matrix.view())?;
        }
        Ok(writer)
    }
}

/// Copies what belongs to a buffer that starts at `start`, of `bytes` that lie at `position`.
pub fn copy_overlap(buffer: &mut [u8], start: usize, position: usize, bytes: &[u8]) {
    let from = position.max(start);
    let to = (position + bytes.len()).min(start + buffer.len());
    if from < to {
        buffer[from - start..to - start].copy_from_slice(&bytes[from - position..to - position]);
    }
}

fn bytes_of(field: Field, elements: &[u64]) -> Vec<u8> {
    records::unpack(field, elements, elements.len() / COLUMN_STEP * BYTES_A_STEP)
}

/// All the bytes of a part, from its shards, and the shape that they lie in.
pub fn recover(recovery: &Recovery, part: Part) -> Result<(Vec<u8>, Grid)> {
    let library = recovery.library().find_part(part).expect("the index has this part");
    let mut bytes = Vec::new();
    for index in 0..library.matrices.len() {
        bytes.extend(bytes_of(library.code.field(), &recovery.matrix_of_part(part, index)?.data));
    }
    Ok((bytes, Grid::of(library)))
}

/// Reads spans of one length privately. What it sends depends only on how many they are.
pub struct SpanReader<'a> {
    library: &'a Library,
    asking: &'a Asking,
    grid: Grid,
    len: usize,
    /// A span is read as so many links, each of which has so many rows of one matrix.
    links: usize,
    link_rows: usize,
}

impl<'a> SpanReader<'a> {
    pub fn new(library: &'a Library, span: Span, asking: &'a Asking) -> Result<Self> {
        let grid = Grid::of(library);
        let link_rows = span.rows(grid.row_bytes()).min(grid.rows);
        within("the size of one read", link_rows * (grid.rows + grid.cols), LARGEST_READ)?;
        let links = span.len().div_ceil(grid.matrix_bytes());
        Ok(Self { library, asking, grid, len: span.len(), links, link_rows })
    }

    fn round(&self, links: usize) -> Result<Round> {
        let left_factors = vec![self.left_factor(0)?; links];
        let request = self.asking.request(self.library, &vec![0; links]);
        let name = self.library.part_name().map_or("", Part::name);
        Round::new(name, &request, LeftFactor::OwnBySubsets { matrices: &left_factors, stride: 1 })
    }

    fn links_at_once(&self) -> Result<usize> {
        Ok(self.round(1)?.copies_in_a_pass(self.library))
    }

    /// How many spans one pass over the part can read.
    pub fn spans_at_once(&self) -> Result<usize> {
        Ok(self.links_at_once()? / self.links)
    }

    /// The queries that read so many spans.
    pub fn rounds(&self, spans: usize) -> Result<Vec<Round>> {
        let passes = crate::kernel::pieces(spans * self.links, self.links_at_once()?);
        passes.map(|links| self.round(links.len())).collect()
    }

    /// It reads a matrix's rows from the first on. Past the matrix's end it reads nothing.
    fn left_factor(&self, first_row: usize) -> Result<Array<'static>> {
        let rows = self.grid.rows;
        let mut entries = vec![0_i64; self.link_rows * rows];
        for (index, row) in (first_row..rows).take(self.link_rows).enumerate() {
            entries[index * rows + row] = 1;
        }
        Array::new(self.link_rows, rows, entries)
    }

    /// The bytes at each position. Any position gives some bytes, so that one from a hostile
    /// publisher cannot make the client stop.
    pub fn read<E: From<Error>>(
        &self,
        positions: &[usize],
        ask: Ask<E>,
    ) -> Result<Vec<Vec<u8>>, E> {
        let last_matrix = self.library.matrices.len() - 1;
        let matrix_bytes = self.grid.matrix_bytes();
        let row_bytes = self.grid.row_bytes();
        // Each link's matrix, and its first row.
        let mut links = Vec::new();
        for position in positions {
            for link in 0..self.links {
                let first_row = if link == 0 { position % matrix_bytes / row_bytes } else { 0 };
                links.push(((position / matrix_bytes + link).min(last_matrix), first_row));
            }
        }

        let mut bytes = Vec::new();
        for some in links.chunks(self.links_at_once()?) {
            bytes.extend(self.read_links(some, ask)?);
        }
        let cut_out = |(bytes, position): (&[u8], &usize)| {
            let mut span = bytes[position % row_bytes..].to_vec();
            span.resize(self.len, 0);
            span
        };
        Ok(bytes
            .chunks(self.links * self.link_rows * row_bytes)
            .zip(positions)
            .map(cut_out)
            .collect())
    }

    /// The bytes of these links, end to end, from one query.
    fn read_links<E: From<Error>>(
        &self,
        links: &[(usize, usize)],
        ask: Ask<E>,
    ) -> Result<Vec<u8>, E> {
        let picks: Vec<usize> = links.iter().map(|&(matrix, _)| matrix).collect();
        let matrices: Vec<Array> =
            links.iter().map(|&(_, row)| self.left_factor(row)).collect::<Result<_>>()?;
        let left = LeftFactor::OwnBySubsets { matrices: &matrices, stride: 1 };
        let mut items = ask(self.asking.request(self.library, &picks).queries(left)?)?.into_iter();

        let mut bytes = Vec::new();
        for _ in links {
            let is_due = |rows: &crate::Decoded| {
                rows.shape == (self.link_rows, self.grid.cols) && !rows.is_real()
            };
            let rows = match items.next() {
                Some(Item::Matrix(rows)) if is_due(&rows) => rows,
                _ => return Err(Error::from(SearchError::OtherItems).into()),
            };
            let rows = rows.array();
            let entries = (0..self.link_rows).flat_map(|row| rows.row_as_reals(row));
            let elements: Vec<u64> = entries.map(|entry| entry as u64).collect();
            bytes.extend(bytes_of(self.library.code.field(), &elements));
        }
        Ok(bytes)
    }
}
