//! Masking the matrix and the picks, stripe by stripe: the paper's equations (19), (20) and (44).

use std::ops::Range;

use crate::field::{Matrix, Seed};
use crate::kernel::{Kernel, pieces};
use crate::reed_solomon::power;
use crate::strategy::{Part, QuerySpec, Role};

/// The coefficients of one stripe have about this many elements, so that they stay in L2.
const STRIPE_ELEMENTS: usize = 1 << 17;
const SHORTEST_STRIPE: usize = 1 << 11;

/// What the servers must not learn.
#[derive(Clone, Copy)]
pub struct Secrets<'a> {
    /// What is shared of the client's own matrix, if it has one: for each left factor, and perhaps
    /// for each round.
    pub matrices: &'a [Matrix],
    /// An index into the left-hand library, if there is one.
    pub left_pick: Option<usize>,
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
    /// Which stream of the seed its masks are drawn from. No two stripes of a query have the same.
    number: u64,
    part: usize,
    instance: usize,
    /// The place in the slot's subset of the matrix that this share is for; 0 outside `wide`.
    copy: usize,
    pub range: Range<usize>,
}

/// Room for the coefficients of a stripe.
#[derive(Default)]
pub struct Scratch {
    terms: Vec<Vec<u64>>,
}

/// The coefficients of a stripe's polynomials: the masks, then any blocks of the matrix.
pub struct Coefficients<'a> {
    stripe: &'a Stripe,
    terms: Vec<&'a [u64]>,
}

/// By round and part, one server's point less the round's anchor, raised to the exponents: the
/// masks', then the secret's.
pub struct Powers {
    by_round: Vec<Vec<Vec<u64>>>,
}

impl<'a> Encoder<'a> {
    pub fn new(kernel: Kernel, spec: &'a QuerySpec, secret: Secrets<'a>, masks: &'a Masks) -> Self {
        Self { kernel, spec, parts: spec.parts(), secret, masks }
    }

    /// The stripes, in the order of a query's elements. They depend on the spec alone.
    pub fn stripes(&self) -> impl Iterator<Item = Stripe> {
        let of_part = |(index, part): (usize, &Part)| {
            let copies = part.copies();
            let terms = part.secret.len() + part.mask_count();
            let len = (STRIPE_ELEMENTS / terms).next_multiple_of(64).max(SHORTEST_STRIPE);
            let ranges = pieces(part.len() / copies, len);
            (0..part.instances * copies).flat_map(move |array| {
                ranges.clone().map(move |range| Stripe {
                    number: 0,
                    part: index,
                    instance: array / copies,
                    copy: array % copies,
                    range,
                })
            })
        };
        let unnumbered = self.parts.iter().enumerate().flat_map(of_part);
        unnumbered.zip(0..).map(|(stripe, number)| Stripe { number, ..stripe })
    }

    pub fn powers(&self, point: u64, anchors: &[u64]) -> Powers {
        let field = self.kernel.field;
        let mut by_round = Vec::new();
        for round in 0..self.spec.scheme.rounds() {
            let anchor = anchors.get(round).copied().unwrap_or(0);
            let base = field.sub(point, anchor);
            let of_part = |part: &Part| {
                let exponents = part.masks.clone().chain(part.secret.iter().copied());
                exponents.map(|exponent| power(field, base, exponent)).collect()
            };
            by_round.push(self.parts.iter().map(of_part).collect());
        }
        Powers { by_round }
    }

    pub fn coefficients<'s>(
        &'s self,
        stripe: &'s Stripe,
        scratch: &'s mut Scratch,
    ) -> Coefficients<'s> {
        let part = &self.parts[stripe.part];
        scratch.terms.resize(part.mask_count() + part.secret.len(), Vec::new());
        let (for_masks, for_blocks) = scratch.terms.split_at_mut(part.mask_count());
        let mut terms = self.masks_of(stripe, for_masks);

        if part.role.is_share() {
            let matrix = self.shared_matrix(stripe).view();
            let shape @ (_, width) = self.spec.share_shape();
            let across = self.spec.scheme.setting.inner_bands();
            for (index, room) in for_blocks.iter_mut().enumerate() {
                let block = matrix.block((index / across, index % across), shape);
                terms.push(block.flat(width, stripe.range.clone(), room));
            }
        }
        Coefficients { stripe, terms }
    }

    /// A stripe of each of its part's masks. `room` has a list for each.
    fn masks_of<'s>(&'s self, stripe: &Stripe, room: &'s mut [Vec<u64>]) -> Vec<&'s [u64]> {
        let len = stripe.range.len();
        match self.masks {
            Masks::Drawn(seed) => {
                let mut random = seed.stream(stripe.number);
                for mask in room.iter_mut() {
                    mask.resize(len, 0);
                    random.fill(self.kernel.field, mask);
                }
                room.iter().map(Vec::as_slice).collect()
            }
            Masks::Given(masks) => {
                let (rows, cols) = self.spec.share_shape();
                let instance_start = stripe.instance * self.parts[stripe.part].len();
                let start = instance_start + stripe.copy * rows * cols + stripe.range.start;
                masks[stripe.part].iter().map(|mask| &mask[start..][..len]).collect()
            }
        }
    }

    /// The matrix that a stripe of a share hides.
    fn shared_matrix(&self, stripe: &Stripe) -> &'a Matrix {
        let matrices = self.secret.matrices;
        let slot = self.spec.first_slot(&self.parts[stripe.part], stripe.instance);
        let instance = self.spec.left_instance(slot);
        let differs_by_round = matrices.len() > self.spec.slots.left_factors;
        if differs_by_round {
            &matrices[instance]
        } else {
            &matrices[instance / self.spec.scheme.rounds()]
        }
    }

    /// Appends a stripe of the query for the server with these powers.
    pub fn evaluate(&self, coefficients: &Coefficients, powers: &Powers, query: &mut Vec<u64>) {
        let Coefficients { stripe, terms } = coefficients;
        let part = &self.parts[stripe.part];
        let rounds = powers.by_round.len();
        let stride = self.spec.slots.stride;
        let powers = &powers.by_round[stripe.instance % rounds][stripe.part];
        let slot = self.spec.first_slot(part, stripe.instance);
        let selection = &self.secret.selections[slot / rounds];

        let start = query.len();
        query.resize(start + stripe.range.len(), 0);
        let out = &mut query[start..];

        // The masks, and in a share the matrix. The shares for other matrices take the same steps
        // as the picked one's, with weight 0.
        let (first_pick, _) = selection[0];
        let is_present = part.role != Role::Shares || stripe.copy == first_pick / stride;
        let mut weights = powers[..terms.len()].to_vec();
        for weight in &mut weights[part.mask_count()..] {
            *weight *= u64::from(is_present);
        }
        self.kernel.combine_add(&weights, terms, out);

        // In selectors, the secret is a power of the point in each column of the selected row.
        let field = self.kernel.field;
        let mut select = |row: usize, multiple: u64| {
            let secret_powers = &powers[part.mask_count()..];
            for (index, &power) in (row * part.secret.len()..).zip(secret_powers) {
                if stripe.range.contains(&index) {
                    let selector = &mut out[index - stripe.range.start];
                    *selector = field.add(*selector, field.mul(multiple, power));
                }
            }
        };
        let first_row = match (part.role, self.secret.left_pick) {
            (Role::Share | Role::Shares, _) => return,
            (Role::LeftSelectors, Some(left)) => return select(left, 1),
            (Role::PairSelectors, Some(left)) => left * self.spec.shape.matrices,
            _ => 0,
        };
        for &(pick, multiple) in selection {
            select(first_row + pick / stride, multiple);
        }
    }
}
