//! One machine's run of a shard, as "Slices" in `docs/protocol.md` gives it.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use super::SliceError;

/// One of the equal runs that a shard's rows are cut into. A server that has one answers as if the rest
/// were zero, and a [`Merger`](crate::Merger) adds such answers up.
///
/// As text it is `I/M`, where I counts from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slice {
    number: usize,
    count: usize,
}

/// The same rows of some blocks that follow each other.
#[derive(Clone, Debug, PartialEq)]
pub struct Region {
    pub blocks: Range<usize>,
    pub rows: Range<usize>,
}

impl Slice {
    /// The most slices of one shard.
    pub const MOST: usize = 1 << 16;

    /// The slice with this number, from 1, of so many.
    pub fn new(number: usize, count: usize) -> Result<Self, SliceError> {
        if count > Self::MOST || !(1..=count).contains(&number) {
            return Err(SliceError::OutOfRange);
        }
        Ok(Self { number, count })
    }

    /// Its number, from 1.
    pub fn number(self) -> usize {
        self.number
    }

    /// How many slices the shard has.
    pub fn count(self) -> usize {
        self.count
    }

    /// What it covers of so many blocks with so many rows each.
    ///
    /// Its run may start and end within a block. That makes at most three regions, no two of which have
    /// a row in common.
    pub(super) fn regions(self, blocks: usize, rows: usize) -> Vec<Region> {
        let all_rows = (blocks * rows) as u128;
        let cut_after = |slices: usize| {
            let row = (all_rows * slices as u128 / self.count as u128) as usize;
            (row / rows, row % rows)
        };
        let (first_block, first_row) = cut_after(self.number - 1);
        let (last_block, end_row) = cut_after(self.number);

        let cuts = [0, first_row.min(end_row), first_row.max(end_row), rows];
        let region = |&[start, end]: &[usize; 2]| Region {
            blocks: first_block + usize::from(start < first_row)
                ..last_block + usize::from(start < end_row),
            rows: start..end,
        };
        let regions = cuts.array_windows().map(region);
        regions.filter(|region| !region.blocks.is_empty() && !region.rows.is_empty()).collect()
    }
}

impl fmt::Display for Slice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

impl FromStr for Slice {
    type Err = SliceError;

    fn from_str(text: &str) -> Result<Self, SliceError> {
        let (number, count) = text.split_once('/').ok_or(SliceError::OutOfRange)?;
        let parse = |digits: &str| digits.trim().parse().map_err(|_| SliceError::OutOfRange);
        Self::new(parse(number)?, parse(count)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_are_equal_runs_that_cover_each_row_once() {
        for (blocks, rows) in [(1, 1), (1, 7), (5, 1), (4, 6), (9, 5)] {
            for count in 1..50 {
                let mut covered = Vec::new();
                for number in 1..=count {
                    let mut run = Vec::new();
                    for region in Slice::new(number, count).unwrap().regions(blocks, rows) {
                        for block in region.blocks {
                            run.extend(region.rows.clone().map(|row| block * rows + row));
                        }
                    }
                    run.sort_unstable();
                    assert!(run.len().abs_diff(blocks * rows / count) <= 1);
                    covered.extend(run);
                }
                assert!(covered.into_iter().eq(0..blocks * rows), "{blocks}×{rows} in {count}");
            }
        }
    }
}
