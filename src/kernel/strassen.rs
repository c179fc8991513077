//! Strassen's seven products as a table, composed to any depth.
//!
//! The driver forms each sum of blocks while it packs a factor, and adds each product to all its
//! places while the tile is at hand. So no level needs a temporary matrix.

/// A block of a matrix cut into 2^levels × 2^levels blocks, with a sign.
#[derive(Clone, Copy)]
pub struct Term {
    pub at: (usize, usize),
    pub negative: bool,
}

/// Add (Σ `a`)·(Σ `b`) to each block of `c`, with its sign.
pub struct BlockProduct {
    pub a: Vec<Term>,
    pub b: Vec<Term>,
    pub c: Vec<Term>,
}

/// The quadrants of A, B and C in each product, numbered 1 to 4 in reading order, with signs.
const SEVEN: [[&[i8]; 3]; 7] = [
    [&[1, 4], &[1, 4], &[1, 4]],
    [&[3, 4], &[1], &[3, -4]],
    [&[1], &[2, -4], &[2, 4]],
    [&[4], &[3, -1], &[1, 3]],
    [&[1, 2], &[4], &[2, -1]],
    [&[3, -1], &[1, 2], &[4]],
    [&[2, -4], &[3, 4], &[1]],
];

/// The 7^levels products that make up C += A·B.
pub fn products(levels: u32) -> Vec<BlockProduct> {
    let Some(outer_levels) = levels.checked_sub(1) else {
        let whole = || vec![Term { at: (0, 0), negative: false }];
        return vec![BlockProduct { a: whole(), b: whole(), c: whole() }];
    };
    let mut all = Vec::new();
    for outer in products(outer_levels) {
        all.extend(SEVEN.map(|[a, b, c]| BlockProduct {
            a: refine(&outer.a, a),
            b: refine(&outer.b, b),
            c: refine(&outer.c, c),
        }));
    }
    all
}

/// The given quadrants of each term's block, as blocks of the next finer grid.
fn refine(terms: &[Term], quadrants: &[i8]) -> Vec<Term> {
    let mut refined = Vec::new();
    for term in terms {
        let (row, col) = term.at;
        refined.extend(quadrants.iter().map(|&quadrant| {
            let index = usize::from(quadrant.unsigned_abs() - 1);
            Term {
                at: (2 * row + index / 2, 2 * col + index % 2),
                negative: term.negative != (quadrant < 0),
            }
        }));
    }
    refined
}
