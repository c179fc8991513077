//! The arithmetic of a response, and checking such a response cheaply.

use super::{Blocks, Fold};
use crate::Error;
use crate::field::{Buffer, Matrix, Random, View};
use crate::kernel::{Kernel, pieces};
use crate::reed_solomon::Side;
use crate::strategy::{QuerySpec, Role};

/// The folded right factor is made in slabs of rows, of between these numbers of elements. A slab
/// as deep as the left factor is tall keeps the product at full speed.
const SLAB_ELEMENTS: [usize; 2] = [1 << 18, 1 << 24];
const SHALLOWEST_SLAB: usize = 512;

/// What a server answers from: its shards, or a table of the products of all pairs of their blocks.
/// The shapes must be the ones that the query's spec states.
#[derive(Clone, Copy)]
pub enum StoredBlocks<'a> {
    Shards { right: Blocks<'a>, left: Option<Blocks<'a>> },
    Table(Blocks<'a>),
}

/// One server's work on one query.
pub struct Computation<'a> {
    pub kernel: Kernel,
    pub stored: StoredBlocks<'a>,
    pub spec: &'a QuerySpec,
    pub query: &'a [u64],
}

impl Computation<'_> {
    /// The left factor times the folded shard, as in the paper's equation (25), or whatever else
    /// the query's parts call for.
    pub fn respond(&self) -> Result<Matrix, Error> {
        self.product(None)
    }

    /// Freivalds' check: an honest response C = A·B has R·C = (R·A)·B for a thin random R. It
    /// costs one pass over the shards, and passes a wrong response with a chance below 2⁻⁴⁰.
    pub fn vouches_for(&self, response: View, random: &mut Random) -> Result<bool, Error> {
        let field = self.kernel.field;
        let mut probe = Matrix::zeros(field.checks_for_certainty(1.0), response.rows)?;
        random.fill(field, &mut probe.data);
        Ok(*self.product(Some(probe.view()))?.data == *self.times(probe.view(), response)?.data)
    }

    /// The right factor folded whole, as `compact` multiplies by it.
    pub fn folded_right(&self) -> Result<Option<Matrix>, Error> {
        match (self.stored, &self.spec.cut(self.query)[..]) {
            (StoredBlocks::Shards { right, .. }, [_, (_, selectors)]) => {
                whole(&self.fold(right, Side::Right, selectors)).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The left factor that a left-hand shard folds to.
    pub fn folded_left(&self) -> Result<Option<Matrix>, Error> {
        let StoredBlocks::Shards { left: Some(left), .. } = self.stored else { return Ok(None) };
        whole(&self.fold(left, Side::Left, self.spec.cut(self.query)[0].1)).map(Some)
    }

    /// The response, or `probe` times the response.
    fn product(&self, probe: Option<View>) -> Result<Matrix, Error> {
        let parts = self.spec.cut(self.query);
        let (first, elements) = &parts[0];
        let right = match self.stored {
            StoredBlocks::Shards { right, .. } => right,
            StoredBlocks::Table(table) => {
                let response = whole(&self.fold(table, Side::Right, elements))?;
                let probed = probe.map(|probe| self.times(probe, response.view()));
                return probed.unwrap_or(Ok(response));
            }
        };
        let (rows, inner) = self.spec.share_shape();
        let mut out =
            Matrix::zeros(probe.map_or(rows, |probe| probe.rows), self.spec.response_shape().1)?;
        let folded = self.folded_left()?;
        let lefts = folded.as_ref().map_or(*elements, |folded| &folded.data);
        for (index, left) in lefts.chunks(rows * inner).enumerate() {
            let left = View::new(rows, inner, left);
            let probed = probe.map(|probe| self.times(probe, left)).transpose()?;
            let left = probed.as_ref().map_or(left, Matrix::view);
            if first.role == Role::Shares {
                self.kernel.multiply_add(
                    left,
                    right.block(index, &mut Vec::new())?,
                    &mut out.data,
                )?;
            } else {
                self.multiply_by_fold(left, &self.fold(right, Side::Right, parts[1].1), &mut out)?;
            }
        }
        Ok(out)
    }

    fn multiply_by_fold(&self, left: View, right: &Fold, out: &mut Matrix) -> Result<(), Error> {
        let (inner, cols) = right.shape();
        let [least, most] = SLAB_ELEMENTS.map(|elements| elements.div_ceil(cols));
        let depth = left.rows.max(SHALLOWEST_SLAB).clamp(least, most);
        let depth = inner.div_ceil(inner.div_ceil(depth));
        let mut slab = Buffer::zeros(depth * cols)?;
        for span in pieces(inner, depth) {
            let slab = &mut slab[..span.len() * cols];
            right.fill(span.start * cols, slab)?;
            let slab = View::new(span.len(), cols, slab);
            self.kernel.multiply_add(left.window(0..left.rows, span), slab, &mut out.data)?;
        }
        Ok(())
    }

    fn fold<'a>(&self, blocks: Blocks<'a>, side: Side, weights: &'a [u64]) -> Fold<'a> {
        Fold { kernel: self.kernel, blocks, side, bands: weights.len() / blocks.count(), weights }
    }

    fn times(&self, a: View, b: View) -> Result<Matrix, Error> {
        Ok(self.kernel.multiply(a, b)?)
    }
}

fn whole(fold: &Fold) -> Result<Matrix, Error> {
    let (rows, cols) = fold.shape();
    let mut sum = Matrix::zeros(rows, cols)?;
    fold.fill(0, &mut sum.data)?;
    Ok(sum)
}
