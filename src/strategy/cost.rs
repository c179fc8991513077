//! What each strategy and split costs, and which to choose. Only public sizes go in.

use serde::Serialize;

use super::{Problem, QuerySpec, Role, Scheme, Setting, Shape, Strategy};

/// A multiply-add of `combine` waits for memory, and takes as long as this many of `multiply`.
const STREAMING: f64 = 6.0;
/// Further slots fold what the first has brought into the cache.
const CACHED: f64 = 2.0;
/// Drawing one mask element takes as long as this many multiply-adds of `multiply`.
const DRAWING: f64 = 90.0;

/// The resources that an estimate of time assumes.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Resources {
    /// Bytes a second on the client's link: s₁.
    pub bandwidth: f64,
    /// Multiply-adds a second in a matrix product, on the client and on each server: s₂.
    pub speed: f64,
}

/// Exact counts for this implementation: sizes in field elements, work in multiply-adds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Cost {
    /// What one server keeps.
    pub storage: u128,
    /// The queries to all N servers, selectors included.
    pub upload: u128,
    /// P responses.
    pub download: u128,
    /// The client's work to make the queries.
    pub encode: u128,
    /// One server's work.
    pub serve: u128,
    /// The client's work to get the product from the responses.
    pub decode: u128,
    /// The share of `serve` that is a matrix product.
    #[serde(skip)]
    pub product: u128,
    /// The random elements that the client draws.
    #[serde(skip)]
    mask_elements: u128,
    /// The share of `serve` that folds for slots after the first.
    #[serde(skip)]
    cached: u128,
}

/// A product of sizes. It saturates, so that a limit can refuse a hostile query.
pub(super) fn saturating_product(factors: &[usize]) -> u128 {
    factors.iter().fold(1, |product, &factor| product.saturating_mul(factor as u128))
}

impl Cost {
    /// The cost of one query to each of `servers`.
    pub(crate) fn new(spec: &QuerySpec, servers: usize) -> Self {
        let scheme = &spec.scheme;
        let slots = spec.slot_count();
        let (share_rows, inner) = spec.share_shape();
        let (response_rows, cols) = spec.response_shape();

        let mut storage = spec.shard_elements();
        let mut encode: u128 = 0;
        let mut mask_elements: u128 = 0;
        let mut folding: u128 = 0;
        let mut cached: u128 = 0;
        let mut product: u128 = 0;
        for part in spec.parts() {
            // The client draws the masks, and evaluates each polynomial at each server's point.
            let blocks = if part.role.is_share() { part.secret.len() } else { 0 };
            encode += saturating_product(&[servers, part.total_len(), part.mask_count() + blocks]);
            mask_elements += saturating_product(&[part.total_len(), part.mask_count()]);

            // A server folds one stored block for each selector.
            let folded = match part.role {
                Role::Selectors => saturating_product(&[part.len(), inner, cols]),
                Role::LeftSelectors => saturating_product(&[part.len(), share_rows, inner]),
                Role::PairSelectors => saturating_product(&[part.len(), share_rows, cols]),
                Role::Share | Role::Shares => 0,
            };
            folding = folding.saturating_add(folded.saturating_mul(part.instances as u128));

            // Only the first fold of each block waits for memory.
            let first_passes = if part.role == Role::Selectors { spec.slots.stride } else { 1 };
            let further_passes = part.instances.saturating_sub(first_passes);
            cached = cached.saturating_add(folded.saturating_mul(further_passes as u128));

            // A server that folds a table keeps that, and not its shards.
            if part.role == Role::PairSelectors {
                storage = folded;
            }
            if part.role.is_share() || part.role.is_left_factor() {
                product = saturating_product(&[slots, part.copies(), share_rows, inner, cols]);
            }
        }

        // With anchors, the client first mixes the bands of its own matrix for each round.
        let mixes_bands = scheme.setting.problem == Problem::Own
            && scheme.anchor_count() > 0
            && scheme.setting.inner_bands() > 1;
        if mixes_bands {
            let shares = [spec.slots.left_factors, scheme.rounds(), share_rows, spec.shape.inner];
            encode += saturating_product(&shares);
        }

        let upload = saturating_product(&[servers, spec.query_len()]);
        let download = saturating_product(&[scheme.threshold(), slots, response_rows, cols]);
        let serve = folding.saturating_add(product);
        let decode = download.saturating_mul(saturating_product(&scheme.product_grid()));
        Self { storage, upload, download, encode, serve, decode, product, mask_elements, cached }
    }

    /// With a hidden check of `checks` secrets, whose rows or slots the spec includes. Each server
    /// gets `copies` queries of that spec.
    pub(crate) fn with_check(
        spec: &QuerySpec,
        servers: usize,
        checks: usize,
        copies: usize,
    ) -> Self {
        let mut cost = Self::new(spec, servers);
        if spec.scheme.setting.problem == Problem::Own {
            cost.add_check_rows(spec, checks);
        } else {
            cost.add_check_selections(spec, checks, copies);
        }
        cost
    }

    /// The client makes each further row from its matrix, and compares what comes back for it.
    fn add_check_rows(&mut self, spec: &QuerySpec, checks: usize) {
        let Shape { rows, inner, .. } = spec.shape;
        let [row_bands, _] = spec.scheme.split;
        self.encode += saturating_product(&[spec.slots.left_factors, checks, rows - checks, inner]);
        self.decode += self.download * saturating_product(&[checks, row_bands]);
    }

    /// Each further selection is decoded, and compared with the picks' own.
    fn add_check_selections(&mut self, spec: &QuerySpec, checks: usize, copies: usize) {
        let picks = copies * spec.slots.selections - checks;
        let decodings = picks + checks * (1 + picks);
        let one_decoding = self.decode / spec.slots.selections as u128;
        self.decode = one_decoding.saturating_mul(decodings as u128);

        let copies = copies as u128;
        self.upload = self.upload.saturating_mul(copies);
        self.download = self.download.saturating_mul(copies);
        self.encode = self.encode.saturating_mul(copies);
        self.serve = self.serve.saturating_mul(copies);
        self.product = self.product.saturating_mul(copies);
        self.mask_elements = self.mask_elements.saturating_mul(copies);
    }

    /// The time of the paper's Remark 1, (U + D)/s₁ + (C_A + C_s + C_d)/s₂, with each kind of work
    /// at its own rate.
    pub(crate) fn seconds(&self, resources: Resources, element_bytes: usize) -> f64 {
        let uncached_folding = self.serve - self.product - self.cached;
        let streamed = self.encode + uncached_folding + self.decode;
        let work = self.product as f64
            + STREAMING * streamed as f64
            + CACHED * self.cached as f64
            + DRAWING * self.mask_elements as f64;
        let bytes = element_bytes as f64 * (self.upload + self.download) as f64;
        bytes / resources.bandwidth + work / resources.speed
    }
}

/// Every split of a strategy whose threshold is at most `max_threshold`, with the best exponents.
pub fn feasible(strategy: Strategy, setting: Setting, max_threshold: usize) -> Vec<Scheme> {
    // A threshold grows with either side of the split, so the first miss ends each search.
    let mut schemes = Vec::new();
    for row_bands in 1.. {
        let found_before = schemes.len();
        for col_bands in 1.. {
            match Scheme::new(strategy, setting, [row_bands, col_bands], None) {
                Ok(scheme) if scheme.threshold() <= max_threshold => schemes.push(scheme),
                _ => break,
            }
        }
        if schemes.len() == found_before {
            break;
        }
    }
    schemes
}

/// For secrecy 1, 2, …, the largest privacy at which the default strategy needs at most
/// `max_threshold` responses.
pub fn collusion_frontier(setting: Setting, split: [usize; 2], max_threshold: usize) -> Vec<usize> {
    let fits = |secrecy: usize, privacy: usize| {
        let setting = Setting { secrecy, privacy, ..setting };
        Scheme::new(Strategy::default(), setting, split, None)
            .is_ok_and(|scheme| scheme.threshold() <= max_threshold)
    };

    let levels: Vec<usize> = (1..=max_threshold).collect();
    let mut frontier = Vec::new();
    for &secrecy in &levels {
        // The levels count from 1, so the number of them that fit is the largest that does.
        let largest_privacy = levels.partition_point(|&privacy| fits(secrecy, privacy));
        if largest_privacy == 0 {
            break;
        }
        frontier.push(largest_privacy);
    }
    frontier
}
