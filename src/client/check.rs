//! The hidden check, which catches lies from exactly P responses and needs nothing of the servers.
//!
//! The client adds secret multiples of what it asks for, and accepts only if they come back as the
//! same multiples of the product. Liars within the collusion level know nothing of those secrets,
//! so their error passes each one with a chance of 1/p. `docs/protocol.md` has the argument.

use super::{Decoder, Ticket};
use crate::field::{Field, Matrix, OutOfMemory, View};
use crate::kernel::{Kernel, pieces};

use crate::wire::{FormatError, Id, require};
use crate::{Result, parallel};

/// One search tries at most this many subsets of the responses, and fewer if they are so large that
/// their weights would take more than `MOST_WORK` multiplications.
const MOST_SUBSETS: usize = 1 << 12;
const MOST_WORK: usize = 1 << 28;
/// Elements of a product that are compared at a time.
const STRIPE: usize = 1 << 13;

/// What a ticket keeps for the check.
#[derive(Clone)]
pub struct HiddenCheck {
    /// For the client's own matrix A, the rows of U: the rows U·A are shared below A. Otherwise
    /// each has a multiple of every pick, and a further selection asks for their sum.
    pub secrets: Vec<Vec<u64>>,
    /// Where those selections are queries of their own, and not slots, their ids.
    pub queries: Vec<Id>,
    /// How many agreeing responses are waited for, as long as more may come.
    pub awaited: usize,
}

/// The number of ways to choose `threshold` of the `responses`, which may be infinite.
fn subsets(responses: usize, threshold: usize) -> f64 {
    let left_out = responses.saturating_sub(threshold);
    (1..=left_out).fold(1.0, |count, step| count * (threshold + step) as f64 / step as f64)
}

fn most_subsets(threshold: usize) -> f64 {
    MOST_SUBSETS.min(MOST_WORK / (threshold * threshold)) as f64
}

/// How many of the `responses` a search can take in.
pub fn searchable(responses: usize, threshold: usize) -> usize {
    let is_few = |&count: &usize| subsets(count, threshold) <= most_subsets(threshold);
    (threshold..=responses).take_while(is_few).last().unwrap_or(responses)
}

/// How many secrets the check takes: c.
pub fn secrets_needed(field: Field, servers: usize, threshold: usize) -> usize {
    // Each response can join the set and leave it once. Each such set gets one decoding and one
    // search, and whatever those try is a subset of the servers.
    let tried = 2.0 * servers as f64 * (most_subsets(threshold) + 1.0);
    field.checks_for_certainty(subsets(servers, threshold).min(tried))
}

/// Σ `weights[row]`·row, over as many rows as have a weight.
pub fn weigh_rows(kernel: Kernel, weights: &[u64], matrix: View) -> Vec<u64> {
    let mut sum = vec![0; matrix.cols];
    for rows in pieces(weights.len().min(matrix.rows), 1 << 10) {
        let inputs = Vec::from_iter(rows.clone().map(|row| matrix.row(row)));
        kernel.combine_add(&weights[rows], &inputs, &mut sum);
    }
    sum
}

impl HiddenCheck {
    /// Fills the last rows of the client's matrix, which were left spare, with U times the others.
    pub fn fill_rows(&self, kernel: Kernel, matrix: &mut Matrix) -> Result<(), OutOfMemory> {
        let (count, rows, cols) = (self.secrets.len(), self.secrets[0].len(), matrix.cols);
        let ((own, spare), u) = (matrix.data.split_at_mut(rows * cols), self.secrets.concat());
        kernel.multiply_add(View::new(count, rows, &u), View::new(rows, cols, own), spare)
    }

    /// For each row of U, the weights under which the rows of a right product add up to zero.
    pub fn row_weights(&self, field: Field) -> impl Iterator<Item = Vec<u64>> {
        self.secrets
            .iter()
            .enumerate()
            .map(move |(index, row)| [row, &vec![0; index][..], &[field.sub(0, 1)]].concat())
    }

    /// Whether the product that these responses give passes. It is checked whole, padded columns
    /// included, so the outcome does not depend on the pick.
    pub fn passes(&self, ticket: &Ticket, decoder: &Decoder) -> bool {
        let (kernel, field) = (ticket.code.kernel, ticket.code.field());
        let is_zero = |weights: &[u64], inputs: &[&[u64]]| {
            let mut sum = vec![0; inputs[0].len()];
            kernel.combine_add(weights, inputs, &mut sum);
            sum.iter().all(|&element| element == 0)
        };
        let ([_, col_bands], (height, width)) =
            (ticket.spec.scheme.product_grid(), ticket.spec.response_shape());
        let picks = ticket.picks.len();
        if ticket.is_own() {
            // Weighing the rows of each response first spares decoding the product twice.
            let passes = |weights: &[u64], pick: usize| {
                let pairs = weights
                    .chunks(height)
                    .flat_map(|band| decoder.blocks(pick).map(move |it| (band, it)));
                let sums = parallel::map(pairs, |(band, block)| weigh_rows(kernel, band, block));
                let sums = Vec::from_iter(sums.iter().map(Vec::as_slice));
                (0..col_bands).all(|band| {
                    let weights = decoder.weights[band..].iter().step_by(col_bands).flatten();
                    is_zero(&Vec::from_iter(weights.copied().take(sums.len())), &sums)
                })
            };
            return self
                .row_weights(field)
                .all(|weights| (0..picks).all(|pick| passes(&weights, pick)));
        }
        let is_their_sum = |selection: usize, multiples: &[u64], weights: &[u64]| {
            let factors = multiples.iter().copied().chain([field.sub(0, 1)]);
            let weights = Vec::from_iter(
                factors.flat_map(|by| weights.iter().map(move |&it| field.mul(by, it))),
            );
            let compare = |range: std::ops::Range<usize>| {
                let all = (0..picks).chain([selection]).flat_map(|it| decoder.values(it));
                let inputs = Vec::from_iter(all.map(|values| &values[range.clone()]));
                is_zero(&weights, &inputs).then_some(()).ok_or(())
            };
            parallel::try_each(pieces(height * width, STRIPE), compare).is_ok()
        };
        let mut further = (picks..).zip(&self.secrets);
        further.all(|(selection, u)| {
            decoder.weights.iter().all(|block| is_their_sum(selection, u, block))
        })
    }

    /// Refuses a check, read from a file, that does not suit its ticket.
    pub fn validate(&self, ticket: &Ticket) -> Result<(), FormatError> {
        let (field, servers, threshold) =
            (ticket.code.field(), ticket.servers(), ticket.threshold());
        let count = self.secrets.len();
        let (len, has_room) =
            match ticket.readout.dequantizers().first().filter(|_| ticket.is_own()) {
                Some(it) => (
                    it.rows * it.limbs.count,
                    it.rows * it.limbs.count + count == ticket.spec.shape.rows,
                ),
                None => (ticket.picks.len(), true),
            };
        let suits = |secret: &Vec<u64>| secret.len() == len && ticket.code.kernel.holds(secret);
        let ids = std::collections::BTreeSet::from_iter(ticket.ids());
        let sound = has_room
            && count >= secrets_needed(field, servers, threshold)
            && self.secrets.iter().all(suits)
            && ids.len() == self.queries.len() + 1
            && (threshold..=servers).contains(&self.awaited);
        require(sound, "the hidden check does not match the query")
    }
}
