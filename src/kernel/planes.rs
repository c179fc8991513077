//! A product modulo any number, from products modulo small ones: its residue *planes*.
//!
//! Where the modulus is small, or is a product of small primes, the planes are modulo those.
//! Otherwise they are modulo enough other primes to fix the product as an exact integer. Either way
//! the Chinese remainder theorem gives it as a weighted sum of the planes.

use std::cell::Cell;

use bytemuck::cast_slice;

use super::isa::for_tiles;
use super::plane::{Packed, Plane, Rows, Tiles, spare_len};
use super::small::Small;
use super::{Isa, Kernel, ShouldStop};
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
    planes: PlanesCache,
}

/// The planes that were last asked for, with the field and the depth that they are for.
#[derive(Default)]
struct PlanesCache {
    last: Option<(Field, usize, Planes)>,
}

impl PlanesCache {
    fn get(&mut self, field: Field, depth: usize) -> &Planes {
        if let Some((last_field, last_depth, _)) = &self.last
            && (*last_field != field || *last_depth != depth)
        {
            self.last = None;
        }
        let (_, _, planes) =
            self.last.get_or_insert_with(|| (field, depth, Planes::new(field, depth)));
        planes
    }
}

/// For each element of a row, how many times the planes' product must be taken off, in two halves.
#[derive(Default)]
struct Wraps {
    low: Vec<u16>,
    high: Vec<u16>,
}

#[derive(Default)]
pub(super) struct Room {
    residues: Option<Buffer<u16>>,
    packed: Packed,
    pub narrowed: Vec<u16>,
    #[cfg(target_arch = "x86_64")]
    pub thin: super::thin::ThinRoom,
    #[cfg(target_arch = "x86_64")]
    pub floats: super::floats::FloatRoom,
}

thread_local!(static KEPT: Cell<Room> = Cell::default());

impl Default for Workspace {
    fn default() -> Self {
        Self { room: KEPT.take(), planes: PlanesCache::default() }
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        if self.room.residues.as_ref().is_some_and(|residues| residues.len() > KEPT_RESIDUES) {
            self.room.residues = None;
        }
        KEPT.set(std::mem::take(&mut self.room));
    }
}

impl Planes {
    pub fn new(field: Field, depth: usize) -> Self {
        // The field's own moduli serve if they are small, and take no more passes than others would.
        let others = covering_primes(field, depth);
        let own = if field.modulus() < 1 << 16 { vec![field.modulus()] } else { field.primes() };
        let are_own = own.iter().all(|&modulus| modulus < 1 << 16)
            && passes(own.iter().map(|&modulus| Small::new(modulus))) <= others.len();
        let moduli = if are_own { &own } else { others };

        let mut weights = Vec::new();
        let mut fractions = Vec::new();
        for &modulus in moduli {
            let cofactor = product(field, moduli.iter().filter(|&&other| other != modulus));
            let inverse = inverse_of_cofactor(moduli, modulus);
            weights.push(field.reduce(u128::from(inverse) * u128::from(cofactor)));
            if !are_own {
                fractions.push(inverse as f64 / modulus as f64);
            }
        }
        if !are_own {
            let negated = field.sub(0, product(field, moduli.iter()));
            weights.extend([negated, field.reduce(u128::from(negated) << 16)]);
        }

        let smalls = moduli.iter().map(|&modulus| Small::new(modulus)).collect();
        Self { smalls, weights, fractions }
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
    fn recombine(&self, kernel: Kernel, rows: &[&[u16]], wraps: &mut Wraps, out: &mut [u64]) {
        /// The low bits of this plus x, as a float, are the integer nearest to x.
        const ROUNDER: f64 = (3_u64 << 51) as f64;
        const RUN: usize = 256;

        if self.fractions.is_empty() {
            kernel.combine_add(&self.weights, rows, out);
            return;
        }

        let Wraps { low, high } = wraps;
        low.resize(out.len(), 0);
        high.resize(out.len(), 0);
        kernel.vectorised(
            #[inline(always)]
            || {
                let runs = low.chunks_mut(RUN).zip(high.chunks_mut(RUN));
                for (index, (low, high)) in runs.enumerate() {
                    // The exact product over M lies in [0, 1 − MARGIN), so this rounds down.
                    let mut sums = [MARGIN / 2.0 - 0.5; RUN];
                    for (row, fraction) in rows.iter().zip(&self.fractions) {
                        for (sum, &residue) in sums.iter_mut().zip(&row[index * RUN..]) {
                            *sum += f64::from(residue) * fraction;
                        }
                    }
                    for ((low, high), sum) in low.iter_mut().zip(high).zip(sums) {
                        let count = (sum + ROUNDER).to_bits();
                        *low = count as u16;
                        *high = (count >> 16) as u16;
                    }
                }
            },
        );
        kernel.combine_add(&self.weights, &[rows, &[low, high]].concat(), out);
    }
}

/// The fewest of `OTHER_PRIMES` whose product is above any sum of `depth` products of residues.
fn covering_primes(field: Field, depth: usize) -> &'static [u64] {
    let largest_sum = depth.min(DEEPEST) as f64 * (field.modulus() as f64).powi(2);
    let mut product = 1.0;
    for (index, &prime) in OTHER_PRIMES.iter().enumerate() {
        product *= prime as f64;
        if product * (1.0 - MARGIN) > largest_sum {
            return &OTHER_PRIMES[..=index];
        }
    }
    unreachable!("all the primes together cover any sum")
}

/// The product of some integers, in the field.
fn product<'a>(field: Field, factors: impl Iterator<Item = &'a u64>) -> u64 {
    factors.fold(1, |product, &factor| field.reduce(u128::from(product) * u128::from(factor)))
}

/// Modulo one of the moduli, the inverse of the product of all the others.
fn inverse_of_cofactor(moduli: &[u64], modulus: u64) -> u64 {
    if moduli.len() == 1 {
        return 1;
    }
    let part = Field::new(modulus).expect("each of several is a prime");
    part.inv(product(part, moduli.iter().filter(|&&other| other != modulus)))
}

fn passes(smalls: impl Iterator<Item = Small>) -> usize {
    smalls.map(|small| if small.cuts_bytes() { 2 } else { 1 }).sum()
}

impl Workspace {
    pub fn planes(&mut self, field: Field, depth: usize) -> &Planes {
        self.planes.get(field, depth)
    }

    /// Adds a·b to the rows `out`, on the calling thread. It is at most `DEEPEST` deep. If it
    /// stops, it has added nothing.
    pub fn multiply_add<W: Word>(
        &mut self,
        kernel: Kernel,
        a: View,
        b: View<W>,
        levels: Option<u32>,
        out: &mut [&mut [u64]],
        should_stop: ShouldStop,
    ) -> Result<(), OutOfMemory> {
        let planes = self.planes.get(kernel.field, a.cols);

        // Pad each side so that it can be halved at every level.
        let shortest = a.rows.min(a.cols).min(b.cols);
        let levels = levels.unwrap_or(for_tiles!(kernel.isa, isa => isa.levels(shortest)));
        let shape = [a.rows, a.cols, b.cols].map(|side| side.next_multiple_of(1 << levels));
        let [rows, inner, cols] = shape;

        // One buffer holds a plane of each factor, every plane of the product, and Strassen's sums.
        let lens =
            [rows * inner, inner * cols, planes.count() * rows * cols, spare_len(shape, levels)];
        let Room { residues: kept, packed, .. } = &mut self.room;
        let mut room = Buffer::at_least(kept, lens.iter().sum())?;
        let [for_a, for_b, products, spare] =
            lens.map(|len| room.split_off_mut(..len).expect("it has their sum"));

        for (&small, product) in planes.smalls.iter().zip(products.chunks_mut(rows * cols)) {
            let a = residues(kernel, small, a, (rows, inner), for_a);
            let b = residues(kernel, small, b, (inner, cols), for_b);
            let out = Rows { data: product, stride: cols };
            let outcome = for_tiles!(kernel.isa, isa => {
                Plane { isa, small, packed, should_stop }.multiply(a, b, out, levels, spare)
            });
            if outcome.is_err() {
                return Ok(());
            }
        }

        let mut wraps = Wraps::default();
        for (index, out) in out.iter_mut().enumerate() {
            let plane_rows: Vec<&[u16]> = products
                .chunks(rows * cols)
                .map(|plane| &plane[index * cols..][..b.cols])
                .collect();
            planes.recombine(kernel, &plane_rows, &mut wraps, out);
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
    if is_whole && size_of::<W>() == 2 && rows == matrix.rows && cols == matrix.cols {
        return matrix.map(cast_slice);
    }

    let outs = room.chunks_mut(cols);
    kernel.vectorised(
        #[inline(always)]
        move || {
            for (index, out) in outs.enumerate() {
                let (out, padding) = out.split_at_mut(matrix.row(index).len());
                let pairs = out.iter_mut().zip(matrix.row(index));
                if is_whole {
                    for (out, &word) in pairs {
                        *out = word.into() as u16;
                    }
                } else {
                    for (out, &word) in pairs {
                        *out = small.residue(word.into());
                    }
                }
                padding.fill(0);
            }
        },
    );
    View::new(rows, cols, room)
}
