//! `plan`: every way to run a query, priced, with a recommendation.

mod chart;
mod figures;
mod text;

use anyhow::{Result, bail};
use serde::Serialize;

pub use figures::Picture;

use super::query::{Choice, Split};
use crate::scheme::cost::{self, Asymptotic, Cost, Earlier, Resources};
use crate::scheme::{MAX_SERVERS, Problem, QuerySpec, Scheme, Setting, Shape, Strategy};

/// A way to run the query that fits the servers.
#[derive(Clone, Serialize)]
pub struct Priced {
    strategy: Strategy,
    split: [usize; 2],
    threshold: usize,
    /// Servers beyond the threshold and the reserve for liars and stragglers.
    spare: usize,
    #[serde(flatten)]
    cost: Cost,
    seconds: f64,
    /// The same costs by the paper's formulas.
    paper: Asymptotic,
}

#[derive(Serialize)]
struct Model {
    strategy: &'static str,
    /// Always false: privmul prices this strategy, and cannot run it.
    runnable: bool,
    #[serde(flatten)]
    earlier: Earlier,
}

#[derive(Serialize)]
pub struct Plan {
    servers: usize,
    #[serde(flatten)]
    setting: Setting,
    liars: usize,
    stragglers: usize,
    shape: Shape,
    #[serde(flatten)]
    resources: Resources,
    /// The fewest servers with which some strategy would work.
    least_servers: usize,
    options: Vec<Priced>,
    recommended: Option<Priced>,
    models: Vec<Model>,
    /// For one split of `compact`, the largest privacy at secrecy 1, 2, … within the threshold.
    collusion: Frontier,
}

#[derive(Serialize)]
struct Frontier {
    split: [usize; 2],
    threshold: usize,
    largest_privacy: Vec<usize>,
}

pub struct Question {
    pub servers: usize,
    pub k: usize,
    pub shape: Shape,
    pub choice: Choice,
    /// List only this strategy.
    pub strategy: Option<Strategy>,
    /// A limit on the threshold, below what the servers allow.
    pub threshold: Option<usize>,
}

impl Plan {
    pub fn new(question: &Question) -> Result<Self> {
        let Question { servers, k, shape, ref choice, .. } = *question;
        let problem = if shape.left_matrices > 0 { Problem::Stored } else { Problem::Own };
        let (setting, reserve) = (choice.setting(problem, k), choice.reserve());
        let other = if problem == Problem::Own { Strategy::Wide } else { Strategy::Lookup };
        let strategies =
            question.strategy.map_or(vec![Strategy::Compact, other], |strategy| vec![strategy]);
        let split = if let Split::Fixed(split) = choice.split { Some(split) } else { None };

        let (simplest, refusals): (Vec<_>, Vec<_>) = strategies
            .iter()
            .map(|&strategy| Scheme::new(strategy, setting, split.unwrap_or([1, 1]), None))
            .partition(Result::is_ok);
        let Some(least) = simplest.iter().flatten().map(Scheme::threshold).min() else {
            bail!(refusals.into_iter().find_map(Result::err).expect("a strategy was tried"));
        };
        let most = servers.saturating_sub(reserve).min(question.threshold.unwrap_or(MAX_SERVERS));
        let schemes =
            strategies.iter().flat_map(|&strategy| cost::feasible(strategy, setting, most));
        let forms: Vec<QuerySpec> = schemes
            .filter(|scheme| split.is_none_or(|split| scheme.split == split))
            .map(|scheme| QuerySpec { scheme, shape })
            .collect();
        let price = |form: &QuerySpec| {
            let (cost, Scheme { strategy, split, .. }, threshold) =
                (Cost::new(form, servers), form.scheme.clone(), form.scheme.threshold());
            let (seconds, paper) = (cost.seconds(choice.resources), Asymptotic::new(form, servers));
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
                largest_privacy: cost::collusion_frontier(Strategy::Compact, setting, split, most),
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
