//! Masking the matrix and the picks, stripe by stripe: the paper's equations (19), (20) and (44).

use std::ops::Range;

use crate::field::{Matrix, Seed};
use crate::kernel::{Kernel, pieces};
use crate::reed_solomon::power;
use crate::strategy::{Part, QuerySpec, Role};

/// The coefficients of one stripe have about this many elements, so that they stay in L2.
const STRIPE_ELEMENTS: usize = 1 << 17;
const SHORTEST_STRIPE: usize = 1 << 11;

/// The left factor of the product.
#[derive(Clone, Copy)]
pub enum Left<'a> {
    /// What is shared: for each left factor, and perhaps for each round. A fetch has none.
    Matrices(&'a [Matrix]),
    /// An index into the left-hand library, from 0.
    Pick(usize),
}

/// What the servers must not learn.
#[derive(Clone, Copy)]
pub struct Secrets<'a> {
    pub left: Left<'a>,
    /// For each selection, indices into the right-hand library, each with what its selectors hold.
    /// That is 1 for the one pick θ; the hidden check has a secret multiple of every pick.
    pub selections: &'a [Vec<(usize, u64)>],
}

/// By part, then by mask, the elements of all the part's instances in order.
pub type GivenMasks = Vec<Vec<Vec<u64>>>;

pub enum Masks {
    /// Each stripe draws its masks from its own stream of the seed.
    Drawn(Seed),
    Given(GivenMasks),
}

/// Makes every server's query, without ever holding a whole one.
pub struct Encoder<'a> {
    kernel: Kernel,
    spec: &'a QuerySpec,
    parts: Vec<Part>,
    secret: Secrets<'a>,
    masks: &'a Masks,
}

/// A run of a query's elements that lies within one instance of a part, and in `wide` within one share.
pub struct Stripe {
    number: u64,
    part: usize,
    instance: usize,
    /// The place in the slot's subset of the matrix that this share is for; 0 outside `wide`.
    copy: usize,
    pub range: Range<usize>,
}

/// Room for the coefficients of a stripe.
#[derive(Default)]
pub struct Scratch(Vec<Vec<u64>>);

/// The coefficients of a stripe's polynomials: the masks, then any blocks of the matrix.
pub struct Coefficients<'a> {
    stripe: &'a Stripe,
    terms: Vec<&'a [u64]>,
}

/// By round and part, one server's point less the round's anchor, raised to the exponents: the
/// masks', then the secret's.
pub struct Powers(Vec<Vec<Vec<u64>>>);

impl<'a> Encoder<'a> {
    pub fn new(kernel: Kernel, spec: &'a QuerySpec, secret: Secrets<'a>, masks: &'a Masks) -> Self {
        Self { kernel, spec, parts: spec.parts(), secret, masks }
    }

    /// The stripes, in the order of a query's elements. They depend on the spec alone.
    pub fn stripes(&self) -> impl Iterator<Item = Stripe> {
        let of_part = |(index, part): (usize, &Part)| {
            let copies = part.copies();
            let size =
                (STRIPE_ELEMENTS / (part.secret.len() + part.mask_count())).next_multiple_of(64);
            let ranges = pieces(part.len() / copies, size.max(SHORTEST_STRIPE));
            let of_array = move |at: usize| {
                ranges.clone().map(move |range| (index, at / copies, at % copies, range))
            };
            (0..part.instances * copies).flat_map(of_array)
        };
        let places = self.parts.iter().enumerate().flat_map(of_part);
        places.zip(0..).map(|((part, instance, copy, range), number)| Stripe {
            number,
            part,
            instance,
            copy,
            range,
        })
    }

    pub fn powers(&self, point: u64, anchors: &[u64]) -> Powers {
        let field = self.kernel.field;
        let of_round = |round: usize| {
            let base = field.sub(point, anchors.get(round).copied().unwrap_or(0));
            let of_part = |part: &Part| {
                let exponents = part.masks.clone().chain(part.secret.iter().copied());
                exponents.map(|exponent| power(field, base, exponent)).collect()
            };
            self.parts.iter().map(of_part).collect()
        };
        Powers((0..self.spec.scheme.rounds()).map(of_round).collect())
    }

    pub fn coefficients<'s>(
        &'s self,
        stripe: &'s Stripe,
        scratch: &'s mut Scratch,
    ) -> Coefficients<'s> {
        let (part, range) = (&self.parts[stripe.part], &stripe.range);
        let shape = self.spec.share_shape();
        scratch.0.resize(part.mask_count() + part.secret.len(), Vec::new());
        let (for_masks, for_blocks) = scratch.0.split_at_mut(part.mask_count());
        let mut terms: Vec<&[u64]> = Vec::new();
        match self.masks {
            Masks::Drawn(seed) => {
                let mut random = seed.stream(stripe.number);
                for mask in for_masks {
                    mask.resize(range.len(), 0);
                    random.fill(self.kernel.field, mask);
                    terms.push(mask);
                }
            }
            Masks::Given(masks) => {
                let start =
                    stripe.instance * part.len() + stripe.copy * shape.0 * shape.1 + range.start;
                terms.extend(masks[stripe.part].iter().map(|mask| &mask[start..][..range.len()]));
            }
        }
        if let (Role::Share | Role::Shares, Left::Matrices(all)) = (part.role, self.secret.left) {
            let instance = self.spec.left_instance(self.spec.first_slot(part, stripe.instance));
            let has_rounds = all.len() > self.spec.slots.left_factors;
            let matrix = all
                [if has_rounds { instance } else { instance / self.spec.scheme.rounds() }]
            .view();
            let across = self.spec.scheme.setting.inner_bands();
            for (index, scratch) in for_blocks.iter_mut().enumerate() {
                let block = matrix.block((index / across, index % across), shape);
                terms.push(block.flat(shape.1, range.clone(), scratch));
            }
        }
        Coefficients { stripe, terms }
    }

    /// Appends a stripe of the query for the server with these powers.
    pub fn evaluate(&self, coefficients: &Coefficients, powers: &Powers, query: &mut Vec<u64>) {
        let Coefficients { stripe, terms } = coefficients;
        let (part, rounds, stride) =
            (&self.parts[stripe.part], powers.0.len(), self.spec.slots.stride);
        let powers = &powers.0[stripe.instance % rounds][stripe.part];
        let selection =
            &self.secret.selections[self.spec.first_slot(part, stripe.instance) / rounds];
        let start = query.len();
        query.resize(start + stripe.range.len(), 0);
        let out = &mut query[start..];

        // The shares for other matrices take the same steps as the picked one's, with weight 0.
        let present =
            u64::from(part.role != Role::Shares || stripe.copy == selection[0].0 / stride);
        let mut weights = powers[..terms.len()].to_vec();
        weights[part.mask_count()..].iter_mut().for_each(|weight| *weight *= present);
        self.kernel.combine_add(&weights, terms, out);

        let field = self.kernel.field;
        let mut select = |place: usize, multiple: u64| {
            for (index, &power) in (place * part.secret.len()..).zip(&powers[part.mask_count()..]) {
                if stripe.range.contains(&index) {
                    let selector = &mut out[index - stripe.range.start];
                    *selector = field.add(*selector, field.mul(multiple, power));
                }
            }
        };
        let offset = match (part.role, self.secret.left) {
            (Role::Share | Role::Shares, _) => return,
            (Role::LeftSelectors, Left::Pick(left)) => return select(left, 1),
            (Role::PairSelectors, Left::Pick(left)) => left * self.spec.shape.matrices,
            _ => 0,
        };
        selection.iter().for_each(|&(pick, multiple)| select(offset + pick / stride, multiple));
    }
}
