//! `plan`: every way to run a query, priced, with a recommendation.

use anyhow::{Result, bail};
use serde::Serialize;

use crate::client::Options;
use crate::reed_solomon::MAX_SERVERS;
use crate::strategy::cost::{self, Asymptotic, Cost, Earlier, Resources};
use crate::strategy::{Problem, QuerySpec, Scheme, Setting, Shape, Strategy};

/// A way to run the query that fits the servers.
#[derive(Clone, Serialize)]
pub struct Priced {
    pub strategy: Strategy,
    pub split: [usize; 2],
    pub threshold: usize,
    /// Servers beyond the threshold and the reserve for liars and stragglers.
    pub spare: usize,
    #[serde(flatten)]
    pub cost: Cost,
    pub seconds: f64,
    /// The same costs by the paper's formulas.
    pub paper: Asymptotic,
}

#[derive(Serialize)]
pub struct Model {
    pub strategy: &'static str,
    /// Always false: privmul prices this strategy, and cannot run it.
    pub runnable: bool,
    #[serde(flatten)]
    pub earlier: Earlier,
}

#[derive(Serialize)]
pub struct Plan {
    pub servers: usize,
    #[serde(flatten)]
    pub setting: Setting,
    pub liars: usize,
    pub stragglers: usize,
    pub shape: Shape,
    #[serde(flatten)]
    pub resources: Resources,
    /// The fewest servers with which some strategy would work.
    pub least_servers: usize,
    pub options: Vec<Priced>,
    pub recommended: Option<Priced>,
    pub models: Vec<Model>,
    /// For one split of `compact`, the largest privacy at secrecy 1, 2, … within the threshold.
    pub collusion: Frontier,
}

#[derive(Serialize)]
pub struct Frontier {
    pub split: [usize; 2],
    pub threshold: usize,
    pub largest_privacy: Vec<usize>,
}

pub struct Question {
    pub servers: usize,
    pub k: usize,
    pub shape: Shape,
    /// A strategy or a split in these narrows the list.
    pub choice: Options,
    /// A limit on the threshold, below what the servers allow.
    pub threshold: Option<usize>,
}

impl Plan {
    pub fn new(question: &Question) -> Result<Self> {
        let Question { servers, k, shape, ref choice, .. } = *question;
        let problem = if shape.left_matrices > 0 { Problem::Stored } else { Problem::Own };
        let (setting, reserve) = (choice.setting(problem, k), choice.reserve());
        let supported = Strategy::ALL.iter().copied().filter(|any| any.rules().supports(problem));
        let strategies = choice.strategy.map_or(supported.collect(), |strategy| vec![strategy]);
        let split = choice.fixed_split();

        let (simplest, refusals): (Vec<_>, Vec<_>) = strategies
            .iter()
            .map(|&strategy| Scheme::new(strategy, setting, split.unwrap_or([1, 1]), None))
            .partition(Result::is_ok);
        let Some(least) = simplest.iter().flatten().map(Scheme::threshold).min() else {
            bail!(crate::error::Error::from(
                refusals.into_iter().find_map(Result::err).expect("a strategy was tried")
            ));
        };
        let most = servers.saturating_sub(reserve).min(question.threshold.unwrap_or(MAX_SERVERS));
        let schemes =
            strategies.iter().flat_map(|&strategy| cost::feasible(strategy, setting, most));
        let forms: Vec<QuerySpec> = schemes
            .filter(|scheme| split.is_none_or(|split| scheme.split == split))
            .map(|scheme| QuerySpec { scheme, shape })
            .collect();
        let price = |spec: &QuerySpec| {
            let (cost, Scheme { strategy, split, .. }, threshold) =
                (Cost::new(spec, servers), spec.scheme.clone(), spec.scheme.threshold());
            let (seconds, paper) = (cost.seconds(choice.resources), Asymptotic::new(spec, servers));
            Priced {
                strategy,
                split,
                threshold,
                spare: servers - threshold - reserve,
                cost,
                seconds,
                paper,
            }
        };
        // The earlier strategy knows neither collusion nor a second library.
        let comparable = problem == Problem::Own && setting.joint_level() == 1;
        let earlier = if comparable { Earlier::all(&shape, servers, k, most) } else { Vec::new() };
        let split = split.unwrap_or([1, 1]);
        Ok(Self {
            servers,
            setting,
            liars: choice.liars,
            stragglers: choice.stragglers,
            shape,
            resources: choice.resources,
            least_servers: least + reserve,
            options: forms.iter().map(price).collect(),
            recommended: cost::fastest(&forms, servers, choice.resources).map(price),
            models: earlier
                .into_iter()
                .map(|earlier| Model { strategy: "li-hollanti", runnable: false, earlier })
                .collect(),
            collusion: Frontier {
                split,
                threshold: most,
                largest_privacy: cost::collusion_frontier(
                    Strategy::default(),
                    setting,
                    split,
                    most,
                ),
            },
        })
    }

    /// Why there is nothing to choose from, if there is not.
    pub fn obstacle(&self) -> Option<String> {
        let remedy = match self.least_servers > self.servers {
            true => format!(
                "the least N that would is {}; add servers, or lower K, the collusion levels, \
                 --liars or --stragglers",
                self.least_servers
            ),
            false => format!(
                "the least threshold is {}; raise --threshold",
                self.least_servers - 2 * self.liars - self.stragglers
            ),
        };
        self.options.is_empty().then(|| format!("nothing fits N = {}: {remedy}", self.servers))
    }
}
