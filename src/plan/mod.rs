//! Every way to run a query, priced, with a recommendation.

mod question;
mod round;
mod shortage;

use serde::Serialize;

pub use crate::strategy::asymptotic::Asymptotic;
pub use crate::strategy::cost::{Cost, Resources};
pub use crate::strategy::earlier::Earlier;
pub use crate::strategy::{Setting, Shape};
pub use question::Question;
pub use round::Round;
pub use shortage::Shortage;

use crate::client::{Sizes, Workload};
use crate::field::DEFAULT_PRIME;
use crate::reed_solomon::{CodeError, MAX_SERVERS};
use crate::strategy::{Problem, Scheme, SchemeError, Slots, cost};
use crate::wire::{MAX_DIMENSION, MAX_MATRICES, MAX_SLOTS, within};
use crate::{Degrees, Result, Strategy};

/// A way to run the query that fits the servers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Priced {
    /// How the servers are asked.
    pub strategy: Strategy,
    /// The blocks of the product, down and across.
    pub split: [usize; 2],
    /// The exponents, for a strategy that has a choice.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub degrees: Option<Degrees>,
    /// Which of the paper's families they are, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub family: Option<usize>,
    /// The responses that determine the product.
    pub threshold: usize,
    /// Servers beyond the threshold and the reserve for liars and stragglers.
    pub spare: usize,
    /// The rows or selections that the hidden check adds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checks: Option<usize>,
    /// Its exact costs.
    #[serde(flatten)]
    pub cost: Cost,
    /// Its estimated time.
    pub seconds: f64,
    /// The same costs by the paper's formulas.
    pub paper: Asymptotic,
}

/// Every strategy and split that fits. It serialises as the JSON of `privmul plan --json`.
#[derive(Serialize)]
pub struct Plan {
    /// N.
    pub servers: usize,
    /// The problem, the storage and the collusion levels.
    #[serde(flatten)]
    pub setting: Setting,
    /// The liars that are to be survived.
    pub liars: usize,
    /// The slow or dead servers that are to be survived.
    pub stragglers: usize,
    /// The threshold of the option that needs [`Plan::least_servers`].
    #[serde(skip)]
    pub least_threshold: usize,
    /// The sizes of the product.
    pub shape: Shape,
    /// How many picks are fetched, in a fetch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub picks: Option<usize>,
    /// The bytes of one field element.
    pub element_bytes: usize,
    #[serde(skip)]
    has_default_prime: bool,
    /// What the estimates of time assume.
    #[serde(flatten)]
    pub resources: Resources,
    /// The fewest servers with which some strategy would work.
    pub least_servers: usize,
    /// All that fit.
    pub options: Vec<Priced>,
    /// The one with the least estimated time.
    pub recommended: Option<Priced>,
    /// Of the strategies that were not asked for, the one that needs the fewest servers.
    #[serde(skip)]
    pub unlisted: Option<Unlisted>,
    /// The options of the earlier strategy that the paper compares with, where it applies.
    pub models: Vec<Earlier>,
    /// The collusion levels that the servers allow.
    pub collusion: Frontier,
}

/// A strategy that a plan lists only when it is asked to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Unlisted {
    /// Which it is.
    pub strategy: Strategy,
    /// The fewest servers with which it would work.
    pub least_servers: usize,
    /// Its options that fit.
    pub options: Vec<Priced>,
}

/// The collusion levels that one split of `compact` can have within a threshold.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Frontier {
    /// The split.
    pub split: [usize; 2],
    /// The largest threshold that the servers and the question allow.
    pub threshold: usize,
    /// The largest privacy at secrecy 1, 2 and so on.
    pub largest_privacy: Vec<usize>,
}

impl Plan {
    /// Prices every option. If none fits, there is no recommendation.
    pub fn new(question: &Question) -> Result<Self> {
        let Question { servers, shape, field, options, .. } = *question;
        let planner = Planner::new(question)?;
        let setting = planner.setting;
        let (listed, unlisted) = planner.strategies();

        let simplest = planner.simplest_of(&listed)?;
        let least_servers = options.servers_needed(&simplest);
        let reserve = least_servers - simplest.threshold();
        let most_threshold = servers.saturating_sub(reserve).min(planner.threshold_limit);

        let fitting: Vec<Workload> =
            listed.iter().flat_map(|&strategy| planner.fitting(strategy)).collect();
        let unlisted = unlisted.into_iter().filter_map(|strategy| planner.unlisted(strategy));

        // The earlier strategy knows neither collusion nor a second library.
        let is_comparable = setting.problem == Problem::Own && setting.joint_level() == 1;
        let models = if is_comparable {
            Earlier::all(shape, servers, setting.k, most_threshold)
        } else {
            Vec::new()
        };
        let split = planner.split.unwrap_or([1, 1]);
        let largest_privacy = cost::collusion_frontier(setting, split, most_threshold);

        Ok(Self {
            servers,
            setting,
            liars: options.liars,
            stragglers: options.stragglers,
            least_threshold: simplest.threshold(),
            shape,
            picks: question.fetched,
            element_bytes: field.element_bytes(),
            has_default_prime: field.modulus() == DEFAULT_PRIME,
            resources: options.resources,
            least_servers,
            options: fitting.iter().map(|work| planner.price(work)).collect(),
            recommended: options.fastest(&fitting, planner.sizes).map(|work| planner.price(work)),
            unlisted: unlisted.min_by_key(|unlisted| unlisted.least_servers),
            models,
            collusion: Frontier { split, threshold: most_threshold, largest_privacy },
        })
    }

    /// Whether [`FAST_PRIMES`](crate::FAST_PRIMES) would speed up most of a server's work. They do so
    /// only for a product with enough rows to repay cutting its factors into planes.
    pub fn suits_fast_primes(&self) -> bool {
        const TALL: usize = 256;
        let Some(Priced { split: [row_bands, _], cost, .. }) = &self.recommended else {
            return false;
        };
        self.has_default_prime
            && self.shape.rows / row_bands >= TALL
            && cost.product >= cost.serve / 2
    }

    /// The strategy and the split with the least estimated time, if any fits.
    pub fn recommended(&self) -> Option<(Strategy, [usize; 2])> {
        self.recommended.as_ref().map(|best| (best.strategy, best.split))
    }
}

/// A question that is within the limits, with what follows from it.
struct Planner<'a> {
    question: &'a Question,
    setting: Setting,
    sizes: Sizes,
    /// The split, if the question fixes it.
    split: Option<[usize; 2]>,
    threshold_limit: usize,
}

impl<'a> Planner<'a> {
    fn new(question: &'a Question) -> Result<Self> {
        let Question { servers, k, column_bands, shape, field, options, .. } = *question;
        within("the number of servers", servers, MAX_SERVERS)?;
        within("the number of matrices", shape.matrices.max(shape.left_matrices), MAX_MATRICES)?;
        within("a dimension", shape.rows.max(shape.inner).max(shape.cols), 8 * MAX_DIMENSION)?;
        if !k.is_multiple_of(column_bands) {
            return Err(CodeError::ColumnBands { column_bands, k }.into());
        }
        let problem = match question.fetched {
            Some(_) => Problem::Fetch,
            None if shape.left_matrices > 0 => Problem::Stored,
            None => Problem::Own,
        };
        let mut setting = options.setting(problem, [k, column_bands]);
        if problem == Problem::Fetch {
            setting.secrecy = setting.privacy;
        }
        let selections = question.fetched.unwrap_or(1);
        within("the number of slots", selections.saturating_mul(k), MAX_SLOTS)?;
        Ok(Self {
            question,
            setting,
            sizes: Sizes { shape, slots: Slots { selections, ..Slots::ONE }, servers, field },
            split: options.fixed_split().or(question.degrees.as_ref().map(Degrees::split)),
            threshold_limit: question.threshold.unwrap_or(MAX_SERVERS),
        })
    }

    /// The strategies that are listed, and those that could have been.
    fn strategies(&self) -> (Vec<Strategy>, Vec<Strategy>) {
        let Question { options, degrees, .. } = self.question;
        if options.strategy.is_some() || degrees.is_some() {
            return (vec![options.strategy.unwrap_or_default()], Vec::new());
        }
        let lists_all = options.is_auto || self.setting.problem == Problem::Fetch;
        let is_listed = |strategy: &Strategy| lists_all || strategy.rules().is_planned_by_default();
        Strategy::supporting(self.setting.problem).partition(is_listed)
    }

    /// A strategy with the question's split, or else with none.
    fn simplest(&self, strategy: Strategy) -> Result<Scheme, SchemeError> {
        let split = self.split.unwrap_or([1, 1]);
        Scheme::new(strategy, self.setting, split, self.question.degrees.clone())
    }

    /// The simplest scheme of these strategies that needs the fewest servers.
    fn simplest_of(&self, strategies: &[Strategy]) -> Result<Scheme, SchemeError> {
        let servers_needed = |scheme: &Result<Scheme, SchemeError>| match scheme {
            Ok(scheme) => self.question.options.servers_needed(scheme),
            Err(_) => usize::MAX,
        };
        let schemes = strategies.iter().map(|&strategy| self.simplest(strategy));
        schemes.min_by_key(servers_needed).expect("some strategy is always listed")
    }

    /// Each way to use a strategy that fits.
    fn fitting(&self, strategy: Strategy) -> Vec<Workload> {
        let Question { options, servers, .. } = self.question;
        let mut schemes = match self.split {
            Some(_) => self.simplest(strategy).into_iter().collect(),
            None => options.feasible(strategy, self.setting, *servers),
        };
        schemes.retain(|scheme| self.fits(scheme));
        schemes.into_iter().map(|scheme| options.workload(scheme, self.sizes)).collect()
    }

    fn fits(&self, scheme: &Scheme) -> bool {
        let Question { options, servers, field, .. } = *self.question;
        let anchors = scheme.anchor_count();
        let has_room_for_anchors =
            anchors == 0 || (servers + anchors) as u64 <= field.least_prime();
        scheme.threshold() <= self.threshold_limit
            && options.servers_needed(scheme) <= servers
            && has_room_for_anchors
    }

    fn price(&self, work: &Workload) -> Priced {
        let Question { options, servers, shape, field, .. } = *self.question;
        let scheme = &work.spec.scheme;
        let cost = work.cost(servers);
        Priced {
            strategy: scheme.strategy,
            split: scheme.split,
            degrees: scheme.degrees.clone(),
            family: scheme.degrees.as_ref().and_then(|degrees| degrees.family(self.setting)),
            threshold: scheme.threshold(),
            spare: servers - options.servers_needed(scheme),
            checks: options.check.then_some(work.checks),
            cost,
            seconds: cost.seconds(options.resources, field.element_bytes()),
            paper: Asymptotic::new(scheme, shape, servers),
        }
    }

    fn unlisted(&self, strategy: Strategy) -> Option<Unlisted> {
        let simplest = self.simplest(strategy).ok()?;
        Some(Unlisted {
            strategy,
            least_servers: self.question.options.servers_needed(&simplest),
            options: self.fitting(strategy).iter().map(|work| self.price(work)).collect(),
        })
    }
}
