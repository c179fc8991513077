//! A product modulo any number, from products modulo small ones: its residue *planes*.
//!
//! Where the modulus is small, or is a product of small primes, the planes are modulo those.
//! Otherwise they are modulo enough other primes to fix the product as an exact integer. Either way
//! the Chinese remainder theorem gives it as a weighted sum of the planes.

use std::cell::Cell;

use bytemuck::cast_slice;

use super::isa::for_tiles;
use super::{Isa, Kernel};

use super::plane::{Packed, Plane, Rows, Tiles, spare_len};
use super::small::Small;
use crate::field::{Buffer, Field, OutOfMemory, View, Word};

/// The largest primes below 2¹³. Eleven cover any sum of `DEEPEST` products of 63-bit residues.
const OTHER_PRIMES: [u64; 11] = [8191, 8179, 8171, 8167, 8161, 8147, 8123, 8117, 8111, 8101, 8093];
/// The greatest depth of one product.
pub const DEEPEST: usize = 4096;
/// The planes' product is above the exact sum by at least this part of itself.
const MARGIN: f64 = 1.0 / 1024.0;

/// A thread keeps room for no more residues than this between products.
const KEPT_RESIDUES: usize = 1 << 20;

/// The planes for one modulus and depth.
pub struct Planes {
    smalls: Vec<Small>,
    /// For each plane, the integer that is 1 modulo it and 0 modulo the others, in the field.
    /// Where there are `fractions`, −M and −2¹⁶·M follow, for the planes' product M.
    weights: Vec<u64>,
    /// Those integers over M, if the field's modulus is not M. The sum of the planes under them
    /// tells how many times M must be taken off.
    fractions: Vec<f64>,
}

/// Memory for a run of products on one thread. What is small stays with the thread afterwards, since
/// fresh pages would cost a small product more than its arithmetic.
pub struct Workspace {
    pub(super) room: Room,
    planes: Option<(Field, usize, Planes)>,
}

#[derive(Default)]
pub(super) struct Room {
    residues: Option<Buffer<u16>>,
    packed: Packed,
    pub narrowed: Vec<u16>,
}

thread_local!(static KEPT: Cell<Room> = Cell::default());

impl Default for Workspace {
    fn default() -> Self {
        Self { room: KEPT.take(), planes: None }
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        self.room.residues.take_if(|residues| residues.len() > KEPT_RESIDUES);
        KEPT.set(std::mem::take(&mut self.room));
    }
}

impl Planes {
    pub fn new(field: Field, depth: usize) -> Self {
        let largest = depth.min(DEEPEST) as f64 * (field.modulus() as f64).powi(2);
        let covers = |count: &usize| {
            OTHER_PRIMES[..*count].iter().map(|&it| it as f64).product::<f64>() * (1.0 - MARGIN)
                > largest
        };
        let others = &OTHER_PRIMES[..(1..).find(covers).expect("the last count covers all")];
        let own = if field.modulus() < 1 << 16 { vec![field.modulus()] } else { field.primes() };
        let are_own = own.iter().all(|&it| it < 1 << 16)
            && passes(own.iter().map(|&it| Small::new(it))) <= others.len();
        let moduli = if are_own { &own } else { others };
        let product_without = |left_out: u64, field: Field| {
            let factors = moduli.iter().filter(|&&it| it != left_out);
            factors.fold(1, |all, &it| field.reduce(u128::from(all) * u128::from(it)))
        };
        let inverse = |modulus: u64| match moduli.len() {
            1 => 1,
            _ => {
                let part = Field::new(modulus).expect("each of several is a prime");
                part.inv(product_without(modulus, part))
            }
        };
        let unit = |&it: &u64| {
            field.reduce(u128::from(inverse(it)) * u128::from(product_without(it, field)))
        };
        let (mut weights, mut fractions) = (Vec::from_iter(moduli.iter().map(unit)), Vec::new());
        if !are_own {
            let negated = field.sub(0, product_without(0, field));
            weights.extend([negated, field.reduce(u128::from(negated) << 16)]);
            fractions.extend(moduli.iter().map(|&it| inverse(it) as f64 / it as f64));
        }
        Self { smalls: moduli.iter().map(|&it| Small::new(it)).collect(), weights, fractions }
    }

    #[cfg(test)]
    pub fn moduli(&self) -> impl Iterator<Item = u64> {
        self.smalls.iter().map(|small| small.modulus.into())
    }

    pub fn count(&self) -> usize {
        self.smalls.len()
    }

    /// How many 16-bit multiply-adds make one in the field.
    pub fn passes(&self) -> usize {
        passes(self.smalls.iter().copied())
    }

    /// Adds one row of the product to `out`, given that row of each plane.
    fn recombine(
        &self,
        kernel: Kernel,
        rows: &[&[u16]],
        wraps: &mut [Vec<u16>; 2],
        out: &mut [u64],
    ) {
        if self.fractions.is_empty() {
            return kernel.combine_add(&self.weights, rows, out);
        }
        /// The low bits of this plus x, as a float, are the integer nearest to x.
        const ROUNDER: f64 = (3_u64 << 51) as f64;
        const RUN: usize = 256;
        let [low, high] = wraps;
        low.resize(out.len(), 0);
        high.resize(out.len(), 0);
        kernel.vectorised(
            #[inline(always)]
            || {
                for (index, (low, high)) in
                    low.chunks_mut(RUN).zip(high.chunks_mut(RUN)).enumerate()
                {
                    // The exact product over M lies in [0, 1 − MARGIN), so this rounds down.
                    let mut sums = [MARGIN / 2.0 - 0.5; RUN];
                    for (row, fraction) in rows.iter().zip(&self.fractions) {
                        for (sum, &residue) in sums.iter_mut().zip(&row[index * RUN..]) {
                            *sum += f64::from(residue) * fraction;
                        }
                    }
                    for ((low, high), sum) in low.iter_mut().zip(high).zip(sums) {
                        let count = (sum + ROUNDER).to_bits();
                        (*low, *high) = (count as u16, (count >> 16) as u16);
                    }
                }
            },
        );
        kernel.combine_add(&self.weights, &[rows, &[low, high]].concat(), out);
    }
}

fn passes(smalls: impl Iterator<Item = Small>) -> usize {
    smalls.map(|small| 1 + usize::from(small.cuts_bytes())).sum()
}

impl Workspace {
    pub fn planes(&mut self, field: Field, depth: usize) -> &Planes {
        self.planes.take_if(|kept| (kept.0, kept.1) != (field, depth));
        &self.planes.get_or_insert_with(|| (field, depth, Planes::new(field, depth))).2
    }

    /// Adds a·b to the rows `out`, on the calling thread. It is at most `DEEPEST` deep.
    pub fn multiply_add<W: Word>(
        &mut self,
        kernel: Kernel,
        (a, b): (View, View<W>),
        levels: Option<u32>,
        out: &mut [&mut [u64]],
    ) -> Result<(), OutOfMemory> {
        self.planes(kernel.field, a.cols);
        let planes = &self.planes.as_ref().expect("they were just made").2;
        let levels = levels
            .unwrap_or(for_tiles!(kernel.isa, isa => isa.levels(a.rows.min(a.cols).min(b.cols))));
        let shape @ [rows, inner, cols] =
            [a.rows, a.cols, b.cols].map(|side| side.next_multiple_of(1 << levels));
        let lens =
            [rows * inner, inner * cols, planes.count() * rows * cols, spare_len(shape, levels)];
        let total = lens.iter().sum();
        let Room { residues: place, packed, .. } = &mut self.room;
        let kept = place.take().filter(|kept| kept.len() >= total);
        let mut room = &mut **place.insert(kept.map_or_else(|| Buffer::zeros(total), Ok)?);
        let [for_a, for_b, products, spare] =
            lens.map(|len| room.split_off_mut(..len).expect("it has their sum"));
        for (&small, product) in planes.smalls.iter().zip(products.chunks_mut(rows * cols)) {
            let a = residues(kernel, small, a, (rows, inner), for_a);
            let b = residues(kernel, small, b, (inner, cols), for_b);
            let out = Rows { data: product, stride: cols };
            for_tiles!(kernel.isa, isa => Plane { isa, small, packed }.multiply(a, b, out, levels, spare));
        }
        let mut wraps = Default::default();
        for (index, out) in out.iter_mut().enumerate() {
            let row = products.chunks(rows * cols).map(|plane| &plane[index * cols..][..b.cols]);
            planes.recombine(kernel, &Vec::from_iter(row), &mut wraps, out);
        }
        Ok(())
    }
}

/// One plane of a matrix, padded to a shape. It is made in `room`, unless it is the matrix itself.
pub fn residues<'a, W: Word>(
    kernel: Kernel,
    small: Small,
    matrix: View<'a, W>,
    (rows, cols): (usize, usize),
    room: &'a mut [u16],
) -> View<'a, u16> {
    let is_whole = u64::from(small.modulus) == kernel.field.modulus();
    if is_whole && size_of::<W>() == 2 && (rows, cols) == (matrix.rows, matrix.cols) {
        return matrix.map(cast_slice);
    }
    let outs = room.chunks_mut(cols);
    kernel.vectorised(
        #[inline(always)]
        move || {
            for (index, out) in outs.enumerate() {
                let (out, padding) = out.split_at_mut(matrix.row(index).len());
                let pairs = out.iter_mut().zip(matrix.row(index));
                match is_whole {
                    true => {
                        for (out, &word) in pairs {
                            *out = word.into() as u16
                        }
                    }
                    false => {
                        for (out, &word) in pairs {
                            *out = small.residue(word.into())
                        }
                    }
                }
                padding.fill(0);
            }
        },
    );
    View::new(rows, cols, room)
}
