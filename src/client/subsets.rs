//! Where decoding alone cannot tell who lied: trying each subset of P responses on the hidden check.
//!
//! Each response is first boiled down to a few secret random projections, so that a subset costs
//! little more than its decoding weights.

use std::collections::BTreeSet;

use super::check::weigh_rows;
use super::{Answers, HiddenCheck, Ticket};
use crate::field::{Field, Random, Seed, View};

/// All the projections together miss a difference with a probability below 2 to the minus this.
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

/// Tries every subset of `answers`, which must be few enough.
pub fn search(ticket: &Ticket, check: &HiddenCheck, answers: &Answers) -> Finding {
    let field = ticket.code.field();
    // No coalition without an honest server knows all the tokens.
    let tokens: Vec<u8> = ticket.tokens.iter().flat_map(|token| token.to_bytes()).collect();
    let mut random = Seed::from_secret(&tokens).stream(0);

    // A test is zero on a product that passes the check. Fingerprints tell products apart.
    let mut tests = Vec::new();
    let mut fingerprints = Vec::new();
    for _ in 0..projections_needed(field) {
        let zero_if_right = vanishing_rows(ticket, check, &mut random);
        tests.push(Projection::new(ticket, answers, &zero_if_right, &mut random));
        let any_rows: Vec<Vec<u64>> =
            ticket.picks.iter().map(|_| random.elements(field, padded_rows(ticket))).collect();
        fingerprints.push(Projection::new(ticket, answers, &any_rows, &mut random));
    }

    let servers: Vec<usize> = answers.keys().copied().collect();
    let mut first_to_pass: Option<(Vec<usize>, Vec<u64>)> = None;
    let mut cleared = BTreeSet::new();
    for subset in subsets(servers.len(), ticket.threshold()) {
        let members: Vec<usize> = subset.iter().map(|&index| servers[index]).collect();
        let weights = ticket.decoding_weights(&members);
        let value = |projection: &Projection| projection.value(field, &subset, &weights);
        if tests.iter().any(|test| value(test) != 0) {
            continue;
        }
        let product: Vec<u64> = fingerprints.iter().map(value).collect();
        cleared.extend(&members);
        match &first_to_pass {
            None => first_to_pass = Some((members, product)),
            Some((_, first_product)) if *first_product != product => return Finding::Ambiguous,
            Some(_) => {}
        }
    }
    match first_to_pass {
        Some((first, _)) => Finding::OneProduct { first, cleared },
        None => Finding::NonePasses,
    }
}

fn projections_needed(field: Field) -> usize {
    // A projection has three random factors, each of which misses with probability 1/p.
    let one_misses = 1.0 / field.least_prime() as f64;
    let any_misses = one_misses * (3.0 - 3.0 * one_misses + one_misses * one_misses);
    (PROJECTION_BITS / -any_misses.log2()).ceil() as usize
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
        let kernel = ticket.code.kernel;
        let field = ticket.code.field();
        let rounds = ticket.spec.scheme.rounds();
        let [row_bands, col_bands] = ticket.spec.scheme.product_grid();
        let (height, width) = ticket.spec.response_shape();
        let col_weights = random.elements(field, width);

        let value = |band: usize, round: usize, slots: &[&[u64]]| {
            let selections = slots[round..].iter().step_by(rounds);
            let mut sum = 0;
            for (weights, answer) in rows.iter().zip(selections) {
                let weights = weights.get(band * height..).unwrap_or_default();
                let row = weigh_rows(kernel, weights, View::new(height, width, answer));
                sum = field.add(sum, field.dot(&row, &col_weights));
            }
            sum
        };
        let mut values = Vec::new();
        for band in 0..row_bands {
            let by_server =
                |round| answers.values().map(|slots| value(band, round, slots)).collect();
            values.push((0..rounds).map(by_server).collect());
        }
        Self { values, col_bands: random.elements(field, col_bands) }
    }

    /// Its value on what a subset of the responses decodes to, given that subset's weights for each
    /// block of the product.
    fn value(&self, field: Field, subset: &[usize], weights: &[Vec<u64>]) -> u64 {
        let mut sum = 0;
        for (rounds, blocks) in self.values.iter().zip(weights.chunks(self.col_bands.len())) {
            let chosen: Vec<u64> =
                rounds.iter().flat_map(|round| subset.iter().map(|&index| round[index])).collect();
            for (&band_weight, block) in self.col_bands.iter().zip(blocks) {
                sum = field.add(sum, field.mul(band_weight, field.dot(block, &chosen)));
            }
        }
        sum
    }
}

fn padded_rows(ticket: &Ticket) -> usize {
    let (height, _) = ticket.spec.response_shape();
    let [row_bands, _] = ticket.spec.scheme.product_grid();
    height * row_bands
}

/// Random weights for the rows of each selection's product, under which right products add up to zero.
fn vanishing_rows(ticket: &Ticket, check: &HiddenCheck, random: &mut Random) -> Vec<Vec<u64>> {
    let kernel = ticket.code.kernel;
    let field = ticket.code.field();
    let rows = padded_rows(ticket);
    let mut selections = vec![vec![0; rows]; ticket.picks.len()];
    if ticket.is_own() {
        // Any mix of the check's own weights will do, in each product by itself.
        for weights in check.row_weights(field) {
            for sum in &mut selections {
                let multiple = random.element(field);
                kernel.combine_add(&[multiple], &[&weights], &mut sum[..weights.len()]);
            }
        }
        // So will any weights for the rows of padding.
        for sum in &mut selections {
            random.fill(field, &mut sum[ticket.spec.shape.rows..]);
        }
    } else {
        // Whatever weighs a further selection is cancelled by multiples of it on the picks.
        for multiples in &check.secrets {
            let weights = random.elements(field, rows);
            for (&multiple, sum) in multiples.iter().zip(&mut selections) {
                kernel.combine_add(&[field.sub(0, multiple)], &[&weights], sum);
            }
            selections.push(weights);
        }
    }
    selections
}

/// Every way to choose `size` indices below `count`, in lexicographic order.
fn subsets(count: usize, size: usize) -> impl Iterator<Item = Vec<usize>> {
    let first: Vec<usize> = (0..size).collect();
    std::iter::successors(Some(first), move |last| {
        // The last index that can still grow does so, and those after it follow on from it.
        let place = (0..size).rfind(|&place| last[place] < count - size + place)?;
        let kept = last[..place].iter().copied();
        Some(kept.chain(last[place] + 1..).take(size).collect())
    })
}
