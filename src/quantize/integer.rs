//! Integers and residues into the field, unchanged.

use crate::parallel;

use super::{Encoded, Entries, Lines, QuantizeError, Quantizer, SUM_SLACK, Scaling};
use crate::field::{Field, Matrix, OutOfMemory};

pub fn residues(field: Field, lines: Lines, entries: &dyn Entries) -> Result<Matrix, OutOfMemory> {
    let mut matrix = lines.stacked(1)?;
    let tasks = lines.tasks().zip(matrix.data.chunks_mut(lines.task_rows() * lines.cols));
    parallel::each(tasks, |(rows, out)| {
        let mut values = vec![0; lines.cols];
        for (row, out) in rows.zip(out.chunks_mut(lines.cols)) {
            entries.integers(row, &mut values);
            for (out, &value) in out.iter_mut().zip(&values) {
                *out = field.residue(value);
            }
        }
    });
    Ok(matrix)
}

pub fn encode(quantizer: Quantizer, lines: Lines, entries: &dyn Entries) -> Encoded {
    let Quantizer { field, limbs } = quantizer;
    let mut matrix = lines.stacked(limbs.count)?;
    let width = lines.cols * limbs.count;
    let tasks = lines.tasks().zip(matrix.data.chunks_mut(lines.task_rows() * width));
    parallel::try_each(tasks, |(rows, out)| {
        let mut values = vec![0; lines.cols];
        for (row, out) in rows.zip(out.chunks_mut(width)) {
            entries.integers(row, &mut values);
            for (col, &value) in values.iter().enumerate() {
                let mut fits = true;
                limbs.split(value, |index, limb| {
                    fits &= limb.unsigned_abs() <= field.half().into();
                    out[lines.slot(limbs.count, col, index)] = field.lift(limb as i64);
                });
                if !fits {
                    let row = row + 1;
                    let col = col + 1;
                    let prime = field.modulus();
                    return Err(QuantizeError::Entry { row, col, prime });
                }
            }
        }
        Ok(())
    })?;
    let scaling = measure(quantizer, Lines::new(lines.side, (matrix.rows, matrix.cols)), &matrix);
    Ok((matrix, scaling))
}

#[derive(Clone, Copy, Default)]
struct Size {
    largest: u64,
    sum: u64,
    squares: f64,
}

/// The sizes of the lines of a matrix whose limbs are already stacked.
fn measure(Quantizer { field, limbs }: Quantizer, lines: Lines, matrix: &Matrix) -> Scaling {
    let of_entry = |residue: u64| {
        let size = field.signed(residue).unsigned_abs();
        Size { largest: size, sum: size, squares: size as f64 * size as f64 }
    };
    let merge = |a: Size, b: Size| Size {
        largest: a.largest.max(b.largest),
        sum: a.sum.saturating_add(b.sum),
        squares: a.squares + b.squares,
    };
    let tasks = parallel::map(lines.tasks(), |rows| {
        let mut totals = Vec::new();
        for row in rows {
            lines.tally(&mut totals, matrix.view().row(row), of_entry, merge);
        }
        totals
    });
    let mut scaling = Scaling::default();
    for line in lines.gather(tasks, merge).chunks(limbs.count) {
        let mut norm = 0.0;
        for (index, limb) in line.iter().enumerate() {
            let length = limb.squares.sqrt() * SUM_SLACK;
            norm += length * limbs.weight(index);
            scaling.largest = scaling.largest.max(limb.largest);
            scaling.sum = scaling.sum.max(limb.sum.min(field.modulus()));
            scaling.length =
                scaling.length.max((length.ceil() as u64).min(limb.sum).min(field.modulus()));
        }
        scaling.norm = scaling.norm.max(norm);
    }
    scaling
}
