//! The public form of a query: its parts, their sizes and the exponents of their polynomials.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Problem, Scheme, Strategy};
use crate::reed_solomon::Side;

/// The sizes of a product, with each library padded to its largest shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shape {
    /// λ, ω and γ: a `rows`×`inner` matrix times an `inner`×`cols` one.
    pub rows: usize,
    pub inner: usize,
    pub cols: usize,
    /// V: the size of the right-hand library.
    pub matrices: usize,
    /// R: the size of the left-hand library, or 0 without one.
    pub left_matrices: usize,
}

/// What a part of a query is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Selectors,
    LeftSelectors,
    Share,
    /// One share for each library matrix, in `wide`.
    Shares,
}

impl Role {
    /// The part's key in JSON.
    pub fn key(self) -> &'static str {
        match self {
            Self::Selectors => "selectors",
            Self::LeftSelectors => "left_selectors",
            Self::Share => "share",
            Self::Shares => "shares",
        }
    }
}

/// An array of polynomials that a server gets the values of.
#[derive(Clone, Debug)]
pub struct Part {
    pub role: Role,
    pub dimensions: Vec<usize>,
    /// The exponents that carry the secret. In a share there is one for each block of A, row by
    /// row. In selectors there is one for each column, which no other column uses.
    pub secret: Vec<i64>,
    /// The exponents of the masks. Being consecutive, they hide the secret from as many servers
    /// as there are of them, at any distinct non-zero points.
    pub masks: Range<i64>,
}

impl Part {
    /// Saturates, so that a limit can refuse a hostile size.
    pub fn len(&self) -> usize {
        self.dimensions.iter().fold(1, |len, &dimension| len.saturating_mul(dimension))
    }

    pub fn mask_count(&self) -> usize {
        (self.masks.end - self.masks.start) as usize
    }
}

/// A checked scheme applied to a shape: all that a server may know of a query.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct QuerySpec {
    pub scheme: Scheme,
    pub shape: Shape,
}

impl QuerySpec {
    pub fn share_shape(&self) -> (usize, usize) {
        (
            self.shape.rows.div_ceil(self.scheme.split[0]),
            self.shape.inner.div_ceil(self.scheme.setting.k),
        )
    }

    pub fn response_shape(&self) -> (usize, usize) {
        (self.share_shape().0, self.shape.cols.div_ceil(self.scheme.split[1]))
    }

    pub fn response_len(&self) -> usize {
        let (rows, cols) = self.response_shape();
        rows.saturating_mul(cols)
    }

    /// The number and the shape of the blocks in the shard of one side.
    pub fn stored(&self, side: Side) -> (usize, (usize, usize)) {
        let Shape { rows, inner, cols, matrices, left_matrices } = self.shape;
        let (count, shape) = match side {
            Side::Right => (matrices, (inner, cols)),
            Side::Left => (left_matrices, (rows, inner)),
        };
        (count, side.block_shape(shape, self.scheme.setting.k))
    }

    /// The parts, in the order of a query's elements.
    pub fn parts(&self) -> Vec<Part> {
        let Scheme { strategy, setting, split: [row_bands, col_bands], ref degrees } = self.scheme;
        let Shape { matrices, left_matrices, .. } = self.shape;
        let (rows, cols) = self.share_shape();
        let part =
            |role: Role, dimensions: &[usize], secret: Vec<i64>, start: usize, level: usize| Part {
                role,
                dimensions: dimensions.to_vec(),
                secret,
                masks: start as i64..(start + level) as i64,
            };
        let Some(degrees) = degrees else {
            let (level, k) = (setting.joint_level(), setting.k as i64);
            return vec![if strategy == Strategy::Wide {
                let blocks = (level as i64..).take(row_bands * setting.k).collect();
                part(Role::Shares, &[matrices, rows, cols], blocks, 0, level)
            } else {
                part(Role::Selectors, &[left_matrices, matrices], vec![-k], 0, level)
            }];
        };
        let runs = |starts: &[usize], len: usize| -> Vec<i64> {
            starts[..starts.len() - 1]
                .iter()
                .flat_map(|&start| (start as i64..).take(len))
                .collect()
        };
        let (left_mask, right_mask) = (degrees.left[row_bands], degrees.right[col_bands]);
        let (role, dimensions, run) = match setting.problem {
            Problem::Own => (Role::Share, [rows, cols], setting.k),
            Problem::Stored => (Role::LeftSelectors, [left_matrices, row_bands], 1),
        };
        vec![
            part(role, &dimensions, runs(&degrees.left, run), left_mask, setting.secrecy),
            part(
                Role::Selectors,
                &[matrices, col_bands],
                runs(&degrees.right, 1),
                right_mask,
                setting.privacy,
            ),
        ]
    }

    /// The elements in one server's query. Saturates, like [`Part::len`].
    pub fn query_len(&self) -> usize {
        self.parts().iter().fold(0, |len, part| len.saturating_add(part.len()))
    }

    /// Cuts a query's elements into its parts.
    pub fn cut<'a>(&self, mut query: &'a [u64]) -> Vec<(Part, &'a [u64])> {
        let take = |part: Part| {
            let elements = query.split_off(..part.len()).expect("a query of this form");
            (part, elements)
        };
        self.parts().into_iter().map(take).collect()
    }
}
