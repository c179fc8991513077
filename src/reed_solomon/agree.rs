//! Whether long vectors lie on one polynomial, and which of them do not.
//!
//! Every element is checked, so no lie escapes by chance in however small a field. Only a
//! position that fails goes through the costly search for wrong values.

use super::locate::locate_errors;
use super::{Interpolator, power};
use crate::field::Elements;
use crate::kernel::Kernel;
use crate::parallel;

/// Elements of all the servers together that are checked at a time, within L2.
const STRIPE_ELEMENTS: usize = 1 << 16;

/// One server's values of many polynomials: a response or a shard.
#[derive(Clone, Copy)]
pub struct Evaluations<'a> {
    pub point: u64,
    pub values: Elements<'a>,
}

/// Evaluations that lie on polynomials of `dimension` coefficients, once each is multiplied by its
/// point to the power `lift`.
#[derive(Clone, Copy)]
pub struct Codeword {
    pub kernel: Kernel,
    pub dimension: usize,
    pub lift: usize,
}

/// One thread's room for checking a stripe.
#[derive(Default)]
struct Scratch {
    predicted: Vec<u64>,
    actual: Vec<u64>,
}

impl Codeword {
    /// The indices, in order, of at most `tolerated` servers without which the rest form such a
    /// codeword. The set is unique if `tolerated` is at most half the servers beyond `dimension`.
    pub fn find_wrong(self, servers: &[Evaluations], tolerated: usize) -> Option<Vec<usize>> {
        let mut kept: Vec<usize> = (0..servers.len()).collect();
        let mut wrong = Vec::new();
        // Leaving servers out cannot spoil the positions that have passed already.
        let mut position = 0;
        loop {
            let remaining: Vec<Evaluations> = kept.iter().map(|&index| servers[index]).collect();
            let Some(disagreement) = self.first_disagreement(&remaining, position) else {
                wrong.sort_unstable();
                return Some(wrong);
            };
            position = disagreement;

            // From the last, so that each removal leaves the earlier indices as they are.
            for index in self.wrong_at(&remaining, position)?.into_iter().rev() {
                wrong.push(kept.remove(index));
            }
            if wrong.len() > tolerated {
                return None;
            }
        }
    }

    /// The indices, in order, of the servers whose values at one position are wrong, if they are
    /// few enough to locate.
    fn wrong_at(self, servers: &[Evaluations], position: usize) -> Option<Vec<usize>> {
        let field = self.kernel.field;
        let lifted = |server: &Evaluations| {
            field.mul(server.values.get(position), field.pow(server.point, self.lift as u64))
        };
        let points: Vec<u64> = servers.iter().map(|server| server.point).collect();
        let values: Vec<u64> = servers.iter().map(lifted).collect();
        locate_errors(field, &points, &values, self.dimension)
    }

    /// A position, in the first stripe from `from` on that has one, where the values of the first
    /// `dimension` servers fail to predict another's.
    fn first_disagreement(self, servers: &[Evaluations], from: usize) -> Option<usize> {
        let (base, rest) = servers.split_at(self.dimension);
        let len = rest.first()?.values.len();
        let base_points = base.iter().map(|server| server.point).collect();
        let interpolator = Interpolator::new(self.kernel.field, base_points);
        let predictors: Vec<Vec<u64>> =
            rest.iter().map(|server| self.predictor(&interpolator, server.point)).collect();
        let stripe_len = (STRIPE_ELEMENTS / self.dimension).next_multiple_of(256);

        // Its error is the position of a disagreement.
        let check_stripe = |scratch: &mut Scratch, stripe: usize| {
            let range = stripe * stripe_len..len.min((stripe + 1) * stripe_len);
            let mut rooms = vec![Vec::new(); self.dimension];
            let inputs: Vec<&[u64]> = base
                .iter()
                .zip(&mut rooms)
                .map(|(server, room)| server.values.slice(range.clone()).widened(room))
                .collect();

            let predicted = &mut scratch.predicted;
            predicted.resize(range.len(), 0);
            for (server, weights) in rest.iter().zip(&predictors) {
                self.kernel.combine(weights, &inputs, predicted);
                let actual = server.values.slice(range.clone()).widened(&mut scratch.actual);
                if predicted.as_slice() != actual {
                    let agreeing = predicted.iter().zip(actual).take_while(|(a, b)| a == b).count();
                    return Err(range.start + agreeing);
                }
            }
            Ok(())
        };
        let stripes = from / stripe_len..len.div_ceil(stripe_len);
        parallel::try_with_scratch(stripes, check_stripe).err()
    }

    /// The weights that turn the values at the interpolator's points into the value at `point`.
    /// They take and give values that are not lifted.
    fn predictor(self, interpolator: &Interpolator, point: u64) -> Vec<u64> {
        let field = self.kernel.field;
        let mut weights = interpolator.value_weights(point);
        interpolator.lift(&mut weights, self.lift);
        let lowering = power(field, point, -(self.lift as i64));
        for weight in &mut weights {
            *weight = field.mul(*weight, lowering);
        }
        weights
    }
}
