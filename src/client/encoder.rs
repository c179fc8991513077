//! Masking the matrix and the picks, stripe by stripe: the paper's equations (19), (20) and (44).

use std::ops::Range;

use crate::field::{Seed, View};
use crate::kernel::{Kernel, pieces};
use crate::reed_solomon::power;
use crate::strategy::{Part, QuerySpec, Role};

/// The coefficients of one stripe have about this many elements, so that they stay in L2.
const STRIPE_ELEMENTS: usize = 1 << 17;
const SHORTEST_STRIPE: usize = 1 << 11;

/// The left factor of the product.
#[derive(Clone, Copy)]
pub enum Left<'a> {
    Matrix(View<'a>),
    /// An index into the left-hand library, from 0.
    Pick(usize),
}

/// What the servers must not learn.
#[derive(Clone, Copy)]
pub struct Secrets<'a> {
    pub left: Left<'a>,
    /// An index into the right-hand library, from 0: θ.
    pub pick: usize,
    /// What the pick's selectors hold: 1, but in a query for the hidden check a secret multiple.
    pub multiple: u64,
}

/// By part, then by mask, the part's elements in order.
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

/// A run of a query's elements that lies within one part, and in `wide` within one share.
pub struct Stripe {
    number: u64,
    part: usize,
    /// The library matrix that this share is for; 0 outside `wide`.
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

/// One server's point, raised to the exponents of each part: the masks', then the secret's.
pub struct Powers(Vec<Vec<u64>>);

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
            (0..copies).flat_map(move |copy| ranges.clone().map(move |range| (index, copy, range)))
        };
        let places = self.parts.iter().enumerate().flat_map(of_part);
        places.zip(0..).map(|((part, copy, range), number)| Stripe { number, part, copy, range })
    }

    pub fn powers(&self, point: u64) -> Powers {
        let of_part = |part: &Part| {
            let exponents = part.masks.clone().chain(part.secret.iter().copied());
            exponents.map(|exponent| power(self.kernel.field, point, exponent)).collect()
        };
        Powers(self.parts.iter().map(of_part).collect())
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
                let start = stripe.copy * shape.0 * shape.1 + range.start;
                terms.extend(masks[stripe.part].iter().map(|mask| &mask[start..][..range.len()]));
            }
        }
        if let (Role::Share | Role::Shares, Left::Matrix(matrix)) = (part.role, self.secret.left) {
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
        let (part, powers) = (&self.parts[stripe.part], &powers.0[stripe.part]);
        let start = query.len();
        query.resize(start + stripe.range.len(), 0);
        let out = &mut query[start..];

        // The shares for other matrices take the same steps as the picked one's, with weight 0.
        let present = u64::from(part.role != Role::Shares || stripe.copy == self.secret.pick);
        let mut weights = powers[..terms.len()].to_vec();
        weights[part.mask_count()..].iter_mut().for_each(|weight| *weight *= present);
        self.kernel.combine_add(&weights, terms, out);

        let picked = match (part.role, self.secret.left) {
            (Role::Share | Role::Shares, _) => return,
            (Role::LeftSelectors, Left::Pick(left)) => left,
            (Role::PairSelectors, Left::Pick(left)) => {
                left * self.spec.shape.matrices + self.secret.pick
            }
            _ => self.secret.pick,
        };
        let field = self.kernel.field;
        let multiple = if part.role == Role::LeftSelectors { 1 } else { self.secret.multiple };
        for (index, &power) in (picked * part.secret.len()..).zip(&powers[part.mask_count()..]) {
            if stripe.range.contains(&index) {
                let selector = &mut out[index - stripe.range.start];
                *selector = field.add(*selector, field.mul(multiple, power));
            }
        }
    }
}
