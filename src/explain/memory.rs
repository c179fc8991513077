//! The whole protocol on matrices in memory, for worked examples, tests and the Rust API.

use crate::client::Decoder;
use crate::error::Error;
use crate::field::{Matrix, OutOfMemory};
use crate::reed_solomon::{Code, Evaluations, Side};
use crate::server::{Blocks, StoredBlocks};
use crate::strategy::QuerySpec;

/// One server's blocks of a library.
pub struct Shard {
    pub shape: (usize, usize),
    pub elements: Vec<u64>,
}

/// The least shape that holds each of the matrices.
pub fn padded_shape(matrices: &[Matrix]) -> (usize, usize) {
    matrices
        .iter()
        .fold((0, 0), |(rows, cols), matrix| (rows.max(matrix.rows), cols.max(matrix.cols)))
}

impl Shard {
    /// The shard of a server, counted from 0, with the matrices padded to `padded`.
    pub fn new(
        code: &Code,
        side: Side,
        matrices: &[Matrix],
        padded: (usize, usize),
        server: usize,
    ) -> Result<Self, OutOfMemory> {
        let (shape, mut elements) = (side.block_shape(padded, code.k), Vec::new());
        for matrix in matrices {
            elements.extend_from_slice(&code.encode(side, matrix.view(), shape, server)?.data);
        }
        Ok(Self { shape, elements })
    }

    pub fn blocks(&self) -> Blocks<'_> {
        Blocks::trusted(self.shape, &self.elements)
    }
}

/// All that one server keeps for queries of some form.
pub struct Holdings {
    pub right: Shard,
    pub left: Option<Shard>,
    table: Option<Shard>,
}

impl Holdings {
    pub fn new(
        code: &Code,
        spec: &QuerySpec,
        right: &[Matrix],
        left: &[Matrix],
        server: usize,
    ) -> Result<Self, Error> {
        let shape = spec.shape;
        let right = Shard::new(code, Side::Right, right, (shape.inner, shape.cols), server)?;
        let stored = (!left.is_empty())
            .then(|| Shard::new(code, Side::Left, left, (shape.rows, shape.inner), server));
        let left = stored.transpose()?;
        let mut table = None;
        if let (true, Some(left)) = (spec.needs_table(), &left) {
            let mut elements = Vec::new();
            for (a, b) in
                (0..shape.left_matrices).flat_map(|a| (0..shape.matrices).map(move |b| (a, b)))
            {
                let product =
                    code.kernel.multiply(left.blocks().block(a)?, right.blocks().block(b)?)?;
                elements.extend_from_slice(&product.data);
            }
            table = Some(Shard { shape: (shape.rows, shape.cols), elements });
        }
        Ok(Self { right, left, table })
    }

    pub fn holdings(&self) -> StoredBlocks<'_> {
        match &self.table {
            Some(table) => StoredBlocks::Table(table.blocks()),
            None => StoredBlocks::Shards {
                right: self.right.blocks(),
                left: self.left.as_ref().map(Shard::blocks),
            },
        }
    }
}

/// The `rows`×`cols` product, from responses that agree.
pub fn product(
    code: &Code,
    spec: &QuerySpec,
    words: &[Evaluations],
    (rows, cols): (usize, usize),
) -> Result<Matrix, OutOfMemory> {
    let (decoder, mut product) =
        (Decoder::new(code.kernel, spec, words.to_vec()), Matrix::zeros(rows, cols)?);
    for (index, row) in product.data.chunks_mut(cols).enumerate() {
        decoder.row(index, row);
    }
    Ok(product)
}
