//! Where decoding alone cannot tell who lied: trying each subset of P responses on the hidden check.
//!
//! Each response is first boiled down to a few secret random projections, so that a subset costs
//! little more than its decoding weights.

use std::collections::BTreeSet;

use super::check::weigh_rows;
use super::{Answers, HiddenCheck, Ticket};
use crate::field::{Random, Seed, View};

/// All the projections together miss a difference with a chance below 2 to the minus this.
const PROJECTION_BITS: f64 = 64.0;

/// What the subsets say.
pub enum Finding {
    NonePasses,
    /// Some pass with one product and some with another, so more servers lied than the level.
    Ambiguous,
    /// All that pass give one product. `cleared` has the servers that are in any of them.
    OneProduct {
        first: Vec<usize>,
        cleared: BTreeSet<usize>,
    },
}

/// One random linear function of the padded products, in terms of the responses.
struct Projection {
    /// The weight of each band of columns.
    col_bands: Vec<u64>,
    /// By band of rows, round and server, the function's value if that answer were the band's block.
    values: Vec<Vec<Vec<u64>>>,
}

impl Projection {
    /// `rows` has, for each selection, the weights of its product's rows.
    fn new(ticket: &Ticket, answers: &Answers, rows: &[Vec<u64>], random: &mut Random) -> Self {
        let (kernel, field) = (ticket.code.kernel, ticket.code.field());
        let ([row_bands, col_bands], (height, width)) =
            (ticket.spec.scheme.product_grid(), ticket.spec.response_shape());
        let cols = random.elements(field, width);
        let rounds = ticket.spec.scheme.rounds();
        let value = |band: usize, slots: &[&[u64]]| {
            rows.iter().zip(slots.iter().step_by(rounds)).fold(0, |sum, (weights, values)| {
                let weights = weights.get(band * height..).unwrap_or_default();
                let row = weigh_rows(kernel, weights, View::new(height, width, values));
                field.add(sum, field.dot(&row, &cols))
            })
        };
        let of_round = |band, round: usize| {
            answers.values().map(|slots| value(band, &slots[round..])).collect()
        };
        let of_band = |band| (0..rounds).map(|round| of_round(band, round)).collect();
        Self {
            values: (0..row_bands).map(of_band).collect(),
            col_bands: random.elements(field, col_bands),
        }
    }

    /// Its value on what a subset of the responses decodes to, given that subset's weights.
    fn of(&self, ticket: &Ticket, subset: &[usize], weights: &[Vec<u64>]) -> u64 {
        let field = ticket.code.field();
        let blocks =
            self.values.iter().flat_map(|row| self.col_bands.iter().map(move |it| (row, it)));
        blocks.zip(weights).fold(0, |sum, ((values, &by), weights)| {
            let chosen = Vec::from_iter(
                values.iter().flat_map(|round| subset.iter().map(|&index| round[index])),
            );
            field.add(sum, field.mul(by, field.dot(weights, &chosen)))
        })
    }
}

/// Tries every subset of `answers`, which must be few enough.
pub fn search(ticket: &Ticket, check: &HiddenCheck, answers: &Answers) -> Finding {
    let (field, rows) = (ticket.code.field(), padded_rows(ticket));
    // No coalition without an honest server knows all the tokens.
    let tokens = Vec::from_iter(ticket.tokens.iter().flat_map(|token| token.to_bytes()));
    let mut random = Seed::from_secret(&tokens).stream(0);
    // A projection has three random factors, each of which misses with a chance of 1/p.
    let miss = 1.0 / field.least_prime() as f64;
    let count =
        (PROJECTION_BITS / -(miss * (3.0 - 3.0 * miss + miss * miss)).log2()).ceil() as usize;
    let (mut tests, mut fingerprints) = (Vec::new(), Vec::new());
    for _ in 0..count {
        let zero_if_right = vanishing_rows(ticket, check, &mut random);
        tests.push(Projection::new(ticket, answers, &zero_if_right, &mut random));
        let any_rows = Vec::from_iter(ticket.picks.iter().map(|_| random.elements(field, rows)));
        fingerprints.push(Projection::new(ticket, answers, &any_rows, &mut random));
    }

    let servers = Vec::from_iter(answers.keys().copied());
    let (mut first, mut cleared) = (None, BTreeSet::new());
    for subset in subsets(servers.len(), ticket.threshold()) {
        let members = Vec::from_iter(subset.iter().map(|&index| servers[index]));
        let weights = ticket.decoding_weights(&members);
        let value = |projection: &Projection| projection.of(ticket, &subset, &weights);
        if tests.iter().map(value).all(|value| value == 0) {
            let product = Vec::from_iter(fingerprints.iter().map(value));
            cleared.extend(&members);
            if first.get_or_insert((members, product.clone())).1 != product {
                return Finding::Ambiguous;
            }
        }
    }
    first.map_or(Finding::NonePasses, |(first, _)| Finding::OneProduct { first, cleared })
}

fn padded_rows(ticket: &Ticket) -> usize {
    ticket.spec.response_shape().0 * ticket.spec.scheme.product_grid()[0]
}

/// Random weights for the rows of each selection's product, under which right products add up to zero.
fn vanishing_rows(ticket: &Ticket, check: &HiddenCheck, random: &mut Random) -> Vec<Vec<u64>> {
    let (kernel, field, rows) = (ticket.code.kernel, ticket.code.field(), padded_rows(ticket));
    let mut all = vec![vec![0; rows]; ticket.picks.len()];
    if ticket.is_own() {
        for weights in check.row_weights(field) {
            all.iter_mut().for_each(|sum| {
                kernel.combine_add(&[random.element(field)], &[&weights], &mut sum[..weights.len()])
            });
        }
        return all;
    }
    for multiples in &check.secrets {
        let weights = random.elements(field, rows);
        multiples
            .iter()
            .zip(&mut all)
            .for_each(|(&by, sum)| kernel.combine_add(&[field.sub(0, by)], &[&weights], sum));
        all.push(weights);
    }
    all
}

/// Every way to choose `size` indices below `count`, in lexicographic order.
fn subsets(count: usize, size: usize) -> impl Iterator<Item = Vec<usize>> {
    std::iter::successors(Some(Vec::from_iter(0..size)), move |last| {
        let place = (0..size).rfind(|&place| last[place] < count - size + place)?;
        Some(last[..place].iter().copied().chain(last[place] + 1..).take(size).collect())
    })
}
