//! Whether long vectors lie on one polynomial, and which of them do not.
//!
//! Every element is checked, so no lie escapes by chance in however small a field. Only a
//! position that fails goes through the costly search for wrong values.

use crate::parallel;

use super::locate::locate_errors;
use super::{Interpolator, power};
use crate::field::Elements;
use crate::kernel::Kernel;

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

impl Codeword {
    /// The indices, in order, of at most `tolerated` servers without which the rest form such a
    /// codeword. The set is unique if `tolerated` is at most half the servers beyond `dimension`.
    pub fn find_wrong(self, servers: &[Evaluations], tolerated: usize) -> Option<Vec<usize>> {
        let (Self { dimension, lift, .. }, field) = (self, self.kernel.field);
        let (mut kept, mut wrong) = (Vec::from_iter(0..servers.len()), Vec::new());
        // Leaving servers out cannot spoil the positions that have passed already.
        let mut position = 0;
        loop {
            let others: Vec<Evaluations> = kept.iter().map(|&index| servers[index]).collect();
            let Some(found) = self.first_disagreement(&others, position) else {
                wrong.sort_unstable();
                return Some(wrong);
            };
            position = found;
            let lifted = |server: &Evaluations| {
                field.mul(server.values.get(found), field.pow(server.point, lift as u64))
            };
            let (points, values): (Vec<u64>, Vec<u64>) =
                others.iter().map(|server| (server.point, lifted(server))).unzip();
            for index in locate_errors(field, &points, &values, dimension)?.into_iter().rev() {
                wrong.push(kept.remove(index));
            }
            if wrong.len() > tolerated {
                return None;
            }
        }
    }

    /// A position, in the first stripe from `from` on that has one, where the values of the first
    /// `dimension` servers fail to predict another's.
    fn first_disagreement(self, servers: &[Evaluations], from: usize) -> Option<usize> {
        let (Self { kernel, dimension, lift }, field) = (self, self.kernel.field);
        let (base, rest) = servers.split_at(dimension);
        let len = rest.first()?.values.len();
        let interpolator =
            Interpolator::new(field, base.iter().map(|server| server.point).collect());
        let predictor = |server: &Evaluations| {
            let mut weights = interpolator.value_weights(server.point);
            interpolator.lift(&mut weights, lift);
            let lowered = power(field, server.point, -(lift as i64));
            weights.into_iter().map(|weight| field.mul(weight, lowered)).collect()
        };
        let predictors: Vec<Vec<u64>> = rest.iter().map(predictor).collect();
        let size = (STRIPE_ELEMENTS / dimension).next_multiple_of(256);

        let check = |[predicted, wide]: &mut [Vec<u64>; 2], stripe: usize| {
            let range = stripe * size..len.min((stripe + 1) * size);
            let mut scratch = vec![Vec::new(); dimension];
            let inputs = base.iter().zip(&mut scratch);
            let inputs = Vec::from_iter(
                inputs.map(|(it, room)| it.values.slice(range.clone()).widened(room)),
            );
            predicted.resize(range.len(), 0);
            rest.iter().zip(&predictors).try_for_each(|(server, weights)| {
                kernel.combine(weights, &inputs, predicted);
                let actual = server.values.slice(range.clone()).widened(wide);
                let agreeing = || predicted.iter().zip(actual).take_while(|(a, b)| a == b).count();
                if predicted[..] == *actual { Ok(()) } else { Err(range.start + agreeing()) }
            })
        };
        parallel::try_with_scratch(from / size..len.div_ceil(size), check).err()
    }
}
