//! Every way to run a query, priced, with a recommendation.

use serde::Serialize;

use crate::client::Workload;
use crate::field::{DEFAULT_PRIME, Field};
use crate::reed_solomon::MAX_SERVERS;
use crate::strategy::cost::{self, Asymptotic, Cost, Earlier, Resources};
use crate::strategy::{Problem, QuerySpec, Scheme, Setting, Shape};
use crate::wire::{MAX_DIMENSION, MAX_MATRICES, within};
use crate::{Library, Options, Result, Strategy};

/// A way to run the query that fits the servers.
#[derive(Clone, Serialize)]
pub(crate) struct Priced {
    pub strategy: Strategy,
    pub split: [usize; 2],
    pub threshold: usize,
    /// Servers beyond the threshold and the reserve for liars and stragglers.
    pub spare: usize,
    /// The rows or further queries that the hidden check adds.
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
    #[serde(flatten)]
    pub(crate) resources: Resources,
    /// The fewest servers with which some strategy would work.
    pub(crate) least_servers: usize,
    pub(crate) options: Vec<Priced>,
    pub(crate) recommended: Option<Priced>,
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
            threshold: None,
            shape,
            field,
        }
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
        let problem = if shape.left_matrices > 0 { Problem::Stored } else { Problem::Own };
        let setting = options.setting(problem, [k, column_bands]);
        let supported = Strategy::ALL.iter().copied().filter(|any| any.rules().supports(problem));
        let strategies = options.strategy.map_or(supported.collect(), |strategy| vec![strategy]);
        let split = options.fixed_split();

        let simplest = |&strategy| Scheme::new(strategy, setting, split.unwrap_or([1, 1]), None);
        let needs = |scheme: Scheme| (options.servers_needed(&scheme), scheme.threshold());
        let least = strategies.iter().map(|strategy| simplest(strategy).map(needs));
        let least = least.min_by_key(|found| found.as_ref().map_or(usize::MAX, |it| it.0));
        let (least_servers, least_threshold) = least.expect("a strategy was tried")?;
        let limit = question.threshold.unwrap_or(MAX_SERVERS);
        let most = servers.saturating_sub(least_servers - least_threshold).min(limit);
        let schemes = strategies.iter().flat_map(|&it| options.feasible(it, setting, servers));
        let schemes = schemes
            .filter(|it| it.threshold() <= limit && split.is_none_or(|split| it.split == split));
        let all = Vec::from_iter(schemes.map(|it| options.workload(it, shape, servers, field)));
        let price = |work: &Workload| {
            let (scheme, cost) = (&work.spec.scheme, work.cost(servers));
            let paper = Asymptotic::new(&QuerySpec { scheme: scheme.clone(), shape }, servers);
            let (Scheme { strategy, split, .. }, threshold) = (scheme, scheme.threshold());
            let (spare, checks) =
                (servers - options.servers_needed(scheme), options.check.then_some(work.checks));
            let (strategy, split, seconds) = (*strategy, *split, cost.seconds(options.resources));
            Priced { strategy, split, threshold, spare, checks, cost, seconds, paper }
        };
        // The earlier strategy knows neither collusion nor a second library.
        let comparable = problem == Problem::Own && setting.joint_level() == 1;
        let earlier = if comparable { Earlier::all(&shape, servers, k, most) } else { Vec::new() };
        let split = split.unwrap_or([1, 1]);
        let largest_privacy = cost::collusion_frontier(setting, split, most);
        Ok(Self {
            servers,
            setting,
            liars: options.liars,
            stragglers: options.stragglers,
            least_threshold,
            shape,
            resources: options.resources,
            least_servers,
            options: all.iter().map(price).collect(),
            recommended: options.fastest(&all, servers).map(price),
            models: earlier,
            collusion: Frontier { split, threshold: most, largest_privacy },
        })
    }

    /// The strategy and the split with the least estimated time, if any fits.
    pub fn recommended(&self) -> Option<(Strategy, [usize; 2])> {
        self.recommended.as_ref().map(|best| (best.strategy, best.split))
    }
}
