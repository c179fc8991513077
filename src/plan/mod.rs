//! Every way to run a query, priced, with a recommendation.

mod shortage;

use serde::Serialize;

pub use shortage::Shortage;

use crate::client::{Sizes, Workload};
use crate::field::{DEFAULT_PRIME, Field};
use crate::reed_solomon::{CodeError, MAX_SERVERS};
use crate::strategy::asymptotic::Asymptotic;
use crate::strategy::cost::{self, Cost, Resources};
use crate::strategy::earlier::Earlier;
use crate::strategy::{Problem, Scheme, Setting, Shape, Slots};
use crate::wire::{MAX_DIMENSION, MAX_MATRICES, within};
use crate::{Degrees, Library, Options, Precision, Result, Strategy};

/// A way to run the query that fits the servers.
#[derive(Clone, Serialize)]
pub(crate) struct Priced {
    pub strategy: Strategy,
    pub split: [usize; 2],
    /// The exponents, and which of the paper's families they are, for a strategy that has a choice.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub degrees: Option<Degrees>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub family: Option<usize>,
    pub threshold: usize,
    /// Servers beyond the threshold and the reserve for liars and stragglers.
    pub spare: usize,
    /// The rows or selections that the hidden check adds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checks: Option<usize>,
    #[serde(flatten)]
    pub cost: Cost,
    pub seconds: f64,
    /// The same costs by the paper's formulas.
    pub paper: Asymptotic,
}

/// Every strategy and split that fits. It serialises as the JSON of `privmul plan --json`.
#[derive(Serialize)]
pub struct Plan {
    pub(crate) servers: usize,
    #[serde(flatten)]
    pub(crate) setting: Setting,
    pub(crate) liars: usize,
    pub(crate) stragglers: usize,
    #[serde(skip)]
    pub(crate) least_threshold: usize,
    pub(crate) shape: Shape,
    pub(crate) element_bytes: usize,
    #[serde(skip)]
    has_default_prime: bool,
    #[serde(flatten)]
    pub(crate) resources: Resources,
    /// The fewest servers with which some strategy would work.
    pub(crate) least_servers: usize,
    pub(crate) options: Vec<Priced>,
    pub(crate) recommended: Option<Priced>,
    /// The strategy that needs the fewest servers among those that were not asked for, with that
    /// number, and its options that fit.
    #[serde(skip)]
    pub(crate) unlisted: Option<(Strategy, usize, Vec<Priced>)>,
    pub(crate) models: Vec<Earlier>,
    /// For one split of `compact`, the largest privacy at secrecy 1, 2, … within the threshold.
    pub(crate) collusion: Frontier,
}

#[derive(Serialize)]
pub(crate) struct Frontier {
    pub split: [usize; 2],
    pub threshold: usize,
    pub largest_privacy: Vec<usize>,
}

/// The servers and the sizes to plan for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Question {
    /// N.
    pub servers: usize,
    /// K.
    pub k: usize,
    /// n, which divides K.
    pub column_bands: usize,
    /// The collusion levels and the faults. A strategy or a split in these narrows the list.
    pub options: Options,
    /// Exponents for [`Strategy::Compact`], which is then priced with these alone.
    pub degrees: Option<Degrees>,
    /// A limit on the threshold, below what the servers allow.
    pub threshold: Option<usize>,
    pub(crate) shape: Shape,
    /// The size of the hidden check depends on it.
    pub(crate) field: Field,
}

impl Question {
    /// For the client's own `rows`×`inner` matrix times one of `matrices` that are `inner`×`cols`.
    pub fn new(servers: usize, k: usize, [rows, inner, cols]: [usize; 3], matrices: usize) -> Self {
        let shape = Shape { rows, inner, cols, matrices, left_matrices: 0 };
        let field = Field::new(DEFAULT_PRIME).expect("it is a prime");
        Self {
            servers,
            k,
            column_bands: 1,
            options: Options::default(),
            degrees: None,
            threshold: None,
            shape,
            field,
        }
    }

    /// For a library that will be stored with this precision. Double precision counts as two limbs.
    #[must_use]
    pub fn precision(mut self, precision: Precision) -> Self {
        let limbs = if precision == Precision::Double { 2 } else { 1 };
        [&mut self.shape.rows, &mut self.shape.cols]
            .into_iter()
            .for_each(|len| *len = len.saturating_mul(limbs));
        Self { field: precision.field(&[]).expect("each has its prime"), ..self }
    }

    /// For a stored library, times `rows` rows or else a matrix of the left-hand library `left`.
    pub fn for_library(library: &Library, rows: usize, left: Option<&Library>) -> Self {
        let (servers, k, shape) = (library.servers(), library.k(), library.query_shape(rows, left));
        let (field, column_bands) = (library.code.field(), library.code.column_bands);
        Self {
            servers,
            k,
            column_bands,
            options: Options::default(),
            degrees: None,
            threshold: None,
            shape,
            field,
        }
    }
}

impl Plan {
    /// Prices every option. If none fits, there is no recommendation.
    pub fn new(question: &Question) -> Result<Self> {
        let Question { servers, k, column_bands, shape, field, ref options, .. } = *question;
        within("the number of servers", servers, MAX_SERVERS)?;
        within("the number of matrices", shape.matrices.max(shape.left_matrices), MAX_MATRICES)?;
        within("a dimension", shape.rows.max(shape.inner).max(shape.cols), 8 * MAX_DIMENSION)?;
        if !k.is_multiple_of(column_bands) {
            return Err(CodeError::ColumnBands { column_bands, k }.into());
        }
        let problem = if shape.left_matrices > 0 { Problem::Stored } else { Problem::Own };
        let setting = options.setting(problem, [k, column_bands]);
        let (sizes, degrees) =
            (Sizes { shape, slots: Slots::ONE, servers, field }, &question.degrees);
        let is_listed = |it: &Strategy| options.is_auto || it.rules().is_planned_by_default();
        let (strategies, unlisted): (Vec<_>, Vec<_>) =
            match options.strategy.or(degrees.as_ref().map(|_| Strategy::default())) {
                Some(strategy) => (vec![strategy], Vec::new()),
                None => Strategy::supporting(problem).partition(is_listed),
            };
        let split = options.fixed_split().or(degrees.as_ref().map(Degrees::split));

        let simplest = |&strategy: &Strategy| {
            Scheme::new(strategy, setting, split.unwrap_or([1, 1]), degrees.clone())
        };
        let needs = |scheme: Scheme| (options.servers_needed(&scheme), scheme.threshold());
        let least = strategies.iter().map(|strategy| simplest(strategy).map(needs));
        let least = least.min_by_key(|found| found.as_ref().map_or(usize::MAX, |it| it.0));
        let (least_servers, least_threshold) = least.expect("a strategy was tried")?;
        let limit = question.threshold.unwrap_or(MAX_SERVERS);
        let most = servers.saturating_sub(least_servers - least_threshold).min(limit);
        let fitting = |strategy: &Strategy| {
            let schemes = match split {
                Some(_) => Vec::from_iter(simplest(strategy)),
                None => options.feasible(*strategy, setting, servers),
            };
            let fits = |it: &Scheme| {
                let has_anchors = it.anchor_count() == 0
                    || (servers + it.anchor_count()) as u64 <= field.least_prime();
                it.threshold() <= limit && options.servers_needed(it) <= servers && has_anchors
            };
            Vec::from_iter(schemes.into_iter().filter(fits).map(|it| options.workload(it, sizes)))
        };
        let all = Vec::from_iter(strategies.iter().flat_map(fitting));
        let price = |work: &Workload| {
            let (scheme, cost) = (&work.spec.scheme, work.cost(servers));
            let paper = Asymptotic::new(scheme, shape, servers);
            let (Scheme { strategy, split, .. }, threshold) = (scheme, scheme.threshold());
            let (spare, checks) =
                (servers - options.servers_needed(scheme), options.check.then_some(work.checks));
            let (strategy, split, seconds) =
                (*strategy, *split, cost.seconds(options.resources, field.element_bytes()));
            let (degrees, family) =
                (scheme.degrees.clone(), scheme.degrees.as_ref().and_then(|it| it.family(setting)));
            Priced {
                strategy,
                split,
                degrees,
                family,
                threshold,
                spare,
                checks,
                cost,
                seconds,
                paper,
            }
        };
        let other = |it: &Strategy| {
            Some((*it, needs(simplest(it).ok()?).0, fitting(it).iter().map(price).collect()))
        };
        // The earlier strategy knows neither collusion nor a second library.
        let comparable = problem == Problem::Own && setting.joint_level() == 1;
        let earlier = if comparable { Earlier::all(shape, servers, k, most) } else { Vec::new() };
        let split = split.unwrap_or([1, 1]);
        let largest_privacy = cost::collusion_frontier(setting, split, most);
        Ok(Self {
            servers,
            setting,
            liars: options.liars,
            stragglers: options.stragglers,
            least_threshold,
            shape,
            element_bytes: field.element_bytes(),
            has_default_prime: field.modulus() == DEFAULT_PRIME,
            resources: options.resources,
            least_servers,
            options: all.iter().map(price).collect(),
            recommended: options.fastest(&all, sizes).map(price),
            unlisted: unlisted.iter().filter_map(other).min_by_key(|it| it.1),
            models: earlier,
            collusion: Frontier { split, threshold: most, largest_privacy },
        })
    }

    /// Whether [`FAST_PRIMES`](crate::FAST_PRIMES) would speed up most of a server's work. They do so
    /// only for a product with enough rows to repay cutting its factors into planes.
    pub(crate) fn suits_fast_primes(&self) -> bool {
        const TALL: usize = 256;
        self.has_default_prime
            && self.recommended.as_ref().is_some_and(|Priced { split, cost, .. }| {
                self.shape.rows / split[0] >= TALL && cost.product >= cost.serve / 2
            })
    }

    /// The strategy and the split with the least estimated time, if any fits.
    pub fn recommended(&self) -> Option<(Strategy, [usize; 2])> {
        self.recommended.as_ref().map(|best| (best.strategy, best.split))
    }
}
