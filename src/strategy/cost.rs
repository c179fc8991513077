//! What each strategy and split costs, and which to choose. Only public sizes go in.

use serde::Serialize;

use super::{Problem, QuerySpec, Role, Scheme, Setting, Shape, Slots, Strategy};

/// A multiply-add of `combine` waits for memory, and takes as long as this many of `multiply`.
const STREAMING: f64 = 6.0;
/// Further slots fold what the first has brought into the cache.
const CACHED: f64 = 2.0;
/// Drawing one mask element takes as long as this many multiply-adds of `multiply`.
const DRAWING: f64 = 90.0;

/// The resources that an estimate of time assumes.
#[derive(Clone, Copy, Debug, Serialize)]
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
    pub encode: u128,
    /// One server's work.
    pub serve: u128,
    pub decode: u128,
    /// The share of `serve` that is a matrix product.
    #[serde(skip)]
    pub product: u128,
    #[serde(skip)]
    mask_elements: u128,
    /// The share of `serve` that folds for slots after the first.
    #[serde(skip)]
    cached: u128,
}

/// A product of sizes. It saturates, so that a limit can refuse a hostile query.
pub(super) fn times(factors: &[usize]) -> u128 {
    factors.iter().fold(1, |product, &factor| product.saturating_mul(factor as u128))
}

impl Cost {
    pub fn new(spec: &QuerySpec, servers: usize) -> Self {
        let (scheme, (rows, inner), (height, cols)) =
            (&spec.scheme, spec.share_shape(), spec.response_shape());
        let [mut encode, mut mask_elements, mut folding, mut cached, mut product] = [0_u128; 5];
        let (mut storage, slots) = (spec.shard_elements(), spec.slot_count());
        for part in spec.parts() {
            let blocks = if part.role.is_share() { part.secret.len() } else { 0 };
            encode += times(&[servers, part.total_len(), part.mask_count() + blocks]);
            mask_elements += times(&[part.total_len(), part.mask_count()]);
            let folded = match part.role {
                Role::Selectors => times(&[part.len(), inner, cols]),
                Role::LeftSelectors => times(&[part.len(), rows, inner]),
                Role::PairSelectors => times(&[part.len(), rows, cols]),
                Role::Share | Role::Shares => 0,
            };
            storage = if part.role == Role::PairSelectors { folded } else { storage };
            folding = folding.saturating_add(folded.saturating_mul(part.instances as u128));
            let passes = if part.role == Role::Selectors { spec.slots.stride } else { 1 };
            cached = cached.saturating_add(
                folded.saturating_mul(part.instances.saturating_sub(passes) as u128),
            );
            if part.role.is_share() || part.role.is_left_factor() {
                product = times(&[slots, part.copies(), rows, inner, cols]);
            }
        }
        if scheme.setting.problem == Problem::Own
            && scheme.anchor_count() > 0
            && scheme.setting.inner_bands() > 1
        {
            encode += times(&[spec.slots.left_factors, scheme.rounds(), rows, spec.shape.inner]);
        }
        let download = times(&[scheme.threshold(), slots, height, cols]);
        let (upload, serve) =
            (times(&[servers, spec.query_len()]), folding.saturating_add(product));
        let decode = download.saturating_mul(times(&scheme.product_grid()));
        Self { storage, upload, download, encode, serve, decode, product, mask_elements, cached }
    }

    /// With a hidden check of `checks` secrets, whose rows or slots the spec includes. Each server
    /// gets `copies` queries of that spec.
    pub fn with_check(spec: &QuerySpec, servers: usize, checks: usize, copies: usize) -> Self {
        let (mut cost, Shape { rows, inner, .. }) = (Self::new(spec, servers), spec.shape);
        if spec.scheme.setting.problem == Problem::Own {
            cost.encode += times(&[spec.slots.left_factors, checks, rows - checks, inner]);
            cost.decode += cost.download * times(&[checks, spec.scheme.split[0]]);
            return cost;
        }
        // Each further selection is decoded, and compared with the picks' own.
        let picks = copies * spec.slots.selections - checks;
        let each = cost.decode / spec.slots.selections as u128;
        cost.decode = each.saturating_mul((picks + checks * (1 + picks)) as u128);
        let Self { upload, download, encode, serve, product, mask_elements, .. } = &mut cost;
        for count in [upload, download, encode, serve, product, mask_elements] {
            *count = count.saturating_mul(copies as u128);
        }
        cost
    }

    /// The time of the paper's Remark 1, (U + D)/s₁ + (C_A + C_s + C_d)/s₂, with each kind of work
    /// at its own rate.
    pub fn seconds(&self, resources: Resources, element_bytes: usize) -> f64 {
        let streamed =
            (self.encode + (self.serve - self.product - self.cached) + self.decode) as f64;
        let work = self.product as f64
            + STREAMING * streamed
            + CACHED * self.cached as f64
            + DRAWING * self.mask_elements as f64;
        element_bytes as f64 * (self.upload + self.download) as f64 / resources.bandwidth
            + work / resources.speed
    }
}

/// Every split of a strategy whose threshold is at most `most`, with the best exponents.
pub fn feasible(strategy: Strategy, setting: Setting, most: usize) -> Vec<Scheme> {
    // A threshold grows with either side of the split, so the first miss ends each search.
    let fitting = |split| {
        Scheme::new(strategy, setting, split, None).ok().filter(|scheme| scheme.threshold() <= most)
    };
    let with_rows = |row_bands| {
        (1..).map_while(|col_bands| fitting([row_bands, col_bands])).collect::<Vec<_>>()
    };
    (1..).map(with_rows).take_while(|schemes| !schemes.is_empty()).flatten().collect()
}

/// The costs as the paper states them: no padding or selectors, fast polynomial arithmetic, and
/// every O(·) with the constant 1 and logarithms to base 2.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Asymptotic {
    pub storage: f64,
    pub upload: f64,
    pub download: f64,
    pub encode: f64,
    pub serve: f64,
    pub decode: f64,
}

/// The quantities that the paper's cost formulas are made of.
pub struct PaperTerms {
    /// V.
    pub matrices: f64,
    /// The elements in one share for each server, in one server's shards, and in its table.
    pub shares: f64,
    pub shards: f64,
    pub table: f64,
    /// The multiply-adds in one share times one block.
    pub product: f64,
}

/// The paper's Lemma 4: evaluating or interpolating at n points takes log²n·log log n operations
/// for each value. It counts as at least 1.
fn fast_polynomial(points: usize) -> f64 {
    let log = (points as f64).log2();
    (log * log * log.log2()).max(1.0)
}

impl Asymptotic {
    /// Download, encoding and decoding are as in the paper's Theorem 2, for every strategy.
    pub fn new(spec: &QuerySpec, servers: usize) -> Self {
        let QuerySpec { scheme, shape, .. } = spec;
        let [rows, inner, cols, matrices, left_matrices] = sizes(shape);
        let Setting { k, column_bands, .. } = scheme.setting;
        let [row_bands, col_bands, k, column_bands, rounds] =
            [scheme.split[0], scheme.split[1], k, column_bands, scheme.rounds()].map(|n| n as f64);
        let own = f64::from(scheme.setting.problem == Problem::Own);
        let shares = own * servers as f64 * rows * inner * column_bands / (row_bands * k);
        let shards = (left_matrices * rows * inner + matrices * inner * cols) / k;
        let product = rows * inner * cols / (row_bands * k * col_bands);
        let table = left_matrices * matrices * rows * cols;
        let terms = PaperTerms { matrices, shares, shards, table, product };
        let [storage, upload, serve] = scheme.strategy.rules().paper_cost(&terms);
        let [upload, serve, shares] = [upload, serve, shares].map(|each| rounds * each);
        let download = rounds * scheme.threshold() as f64 * rows * cols
            / (row_bands * col_bands * column_bands);
        let decode = download * fast_polynomial(scheme.threshold());
        Self { storage, upload, download, encode: shares * fast_polynomial(servers), serve, decode }
    }

    pub fn communication(&self) -> f64 {
        self.upload + self.download
    }

    pub fn computation(&self) -> f64 {
        self.encode + self.serve + self.decode
    }
}

fn sizes(shape: &Shape) -> [f64; 5] {
    [shape.rows, shape.inner, shape.cols, shape.matrices, shape.left_matrices]
        .map(|size| size as f64)
}

/// The earlier strategy of Li and Hollanti, for S = T = 1, in the letters of the paper's Table II:
/// K = p·n. It runs as `wide` with the split L×1, on a library with n column bands.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Earlier {
    strategy: &'static str,

    runnable: bool,
    pub l: usize,
    pub p: usize,
    pub n: usize,
    pub threshold: usize,
    #[serde(flatten)]
    pub cost: Asymptotic,
}

impl Earlier {
    /// Every L, p and n with a threshold of at most `most`. The sizes and a server's work are exact
    /// counts, and encoding and decoding are the table's.
    pub fn all(shape: Shape, servers: usize, k: usize, most: usize) -> Vec<Self> {
        let price = |l: usize, p: usize| {
            let setting =
                Setting { problem: Problem::Own, k, column_bands: k / p, secrecy: 1, privacy: 1 };
            let scheme =
                Scheme::new(Strategy::Wide, setting, [l, 1], None).expect("it fits the servers");
            let (n, threshold, spec) =
                (k / p, scheme.threshold(), QuerySpec { scheme, shape, slots: Slots::ONE });
            let exact = Cost::new(&spec, servers);
            let [storage, upload, download, serve] =
                [exact.storage, exact.upload, exact.download, exact.serve].map(|it| it as f64);
            let cost =
                Asymptotic { storage, upload, download, serve, ..Asymptotic::new(&spec, servers) };
            Self { strategy: "li-hollanti", runnable: true, l, p, n, threshold, cost }
        };
        let divisors = || (1..=k).filter(|&p| k.is_multiple_of(p));
        (1..most / k).flat_map(|l| divisors().map(move |p| price(l, p))).collect()
    }
}

/// For secrecy 1, 2, …, the largest privacy at which the default strategy needs at most `most`.
pub fn collusion_frontier(setting: Setting, split: [usize; 2], most: usize) -> Vec<usize> {
    let fits = |secrecy: usize, privacy: usize| {
        let setting = Setting { secrecy, privacy, ..setting };
        Scheme::new(Strategy::default(), setting, split, None)
            .is_ok_and(|scheme| scheme.threshold() <= most)
    };
    let levels: Vec<usize> = (1..=most).collect();
    let largest = |&secrecy: &usize| levels.partition_point(|&privacy| fits(secrecy, privacy));
    levels.iter().map(largest).take_while(|&privacy| privacy > 0).collect()
}
