//! Fitting a query to its servers, from public sizes alone.

use super::check::{searchable, secrets_needed};
use super::{Options, Split};
use crate::Result;
use crate::display::counted;
use crate::field::Field;
use crate::reed_solomon::Code;
use crate::strategy::cost::{self, Cost};
use crate::strategy::{Degrees, Problem, QuerySpec, Scheme, Setting, Shape, Slots, Strategy};
use crate::wire::framing;

/// What each server is asked to do.
#[derive(Clone)]
pub struct Workload {
    /// It includes the hidden check's rows or slots.
    pub spec: QuerySpec,
    /// The hidden check's secrets: c.
    pub checks: usize,
    /// The frames of that spec that each server gets.
    pub frames: usize,
}

impl Workload {
    pub fn cost(&self, servers: usize) -> Cost {
        Cost::with_check(&self.spec, servers, self.checks, self.frames)
    }
}

/// All that is public of a query, but for its scheme and its check.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub shape: Shape,
    pub slots: Slots,
    pub servers: usize,
    pub field: Field,
}

impl Sizes {
    pub fn workload(self, scheme: Scheme, checks: usize) -> Workload {
        let mut spec = QuerySpec { scheme, shape: self.shape, slots: self.slots };
        let frames = if spec.scheme.setting.problem == Problem::Own {
            spec.shape.rows += checks;
            1
        } else {
            framing::add_selections(&mut spec, self.field, checks)
        };
        Workload { spec, checks, frames }
    }
}

/// A query that needs more servers than its library has.
#[derive(Debug, thiserror::Error)]
#[error("this query needs {}{}, and the library has {servers}",
    counted(*needed, "server"), self.reserve())]
#[non_exhaustive]
pub struct TooFewServers {
    /// The library's servers.
    pub servers: usize,
    /// The servers that it would take.
    pub needed: usize,
    /// Of those, the responses that determine the product.
    pub threshold: usize,
    /// Of those, the ones kept in reserve for stragglers. The rest are for liars.
    pub stragglers: usize,
    /// Changes, each of which is enough to make the query fit.
    pub alternatives: Vec<Alternative>,
}

impl TooFewServers {
    fn reserve(&self) -> String {
        let Self { threshold, stragglers, .. } = self;
        let liars = self.needed - threshold - stragglers;
        if liars + stragglers == 0 {
            return String::new();
        }
        format!(" ({threshold} responses, {liars} for liars, {stragglers} for stragglers)")
    }
}

/// A change that makes a query fit its servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it")]
pub enum Alternative {
    DefaultDegrees,
    Check,
    Split { rows: usize, cols: usize },
    Strategy { strategy: Strategy, without_split: bool },
    Collude { servers: usize },
    Faults { liars: usize, stragglers: usize },
    StoreAgain { servers: usize, or_smaller_k: bool, and_larger_prime: bool },
}

impl Options {
    /// The liars that a product must be proof against.
    pub(crate) fn liars_to_prove(&self) -> usize {
        // Without the hidden check, noticing anything takes a spare response.
        if self.detect_only && !self.check { self.liars.max(1) } else { self.liars }
    }

    /// The servers that a scheme needs: P + 2E + X, as in the paper's Remark 2, or P + E + X where
    /// liars need only be noticed or the hidden check can single them out.
    pub(crate) fn servers_needed(&self, scheme: &Scheme) -> usize {
        let threshold = scheme.threshold();
        let liars = self.liars_to_prove();
        let are_caught = self.check
            && liars <= scheme.check_level()
            && searchable(threshold + liars, threshold) == threshold + liars;
        let for_liars = if self.detect_only || are_caught { liars } else { 2 * liars };
        threshold + self.stragglers + for_liars
    }

    /// The fewest responses that can give a product, as [`Ticket::quorum`](super::Ticket::quorum).
    pub(crate) fn responses_needed(&self, scheme: &Scheme) -> usize {
        let liars = self.liars_to_prove();
        let are_caught = self.check && liars <= scheme.check_level();
        scheme.threshold() + if are_caught { 0 } else { liars }
    }

    /// How many agreeing responses are waited for: P + E, wherever the servers can be sure to give
    /// so many. They are proof against E liars whatever those know.
    pub(super) fn awaited(&self, scheme: &Scheme, servers: usize) -> usize {
        let correcting = self.check(false).detect_only(false);
        if self.detect_only || correcting.servers_needed(scheme) <= servers {
            scheme.threshold() + self.liars_to_prove()
        } else {
            scheme.threshold()
        }
    }

    /// Every split of a strategy that fits so many servers.
    pub(crate) fn feasible(
        &self,
        strategy: Strategy,
        setting: Setting,
        servers: usize,
    ) -> Vec<Scheme> {
        let mut schemes = cost::feasible(strategy, setting, servers);
        schemes.retain(|scheme| self.servers_needed(scheme) <= servers);
        schemes
    }

    pub(crate) fn workload(&self, scheme: Scheme, sizes: Sizes) -> Workload {
        let checks = if self.check {
            secrets_needed(sizes.field, sizes.servers, scheme.threshold())
        } else {
            0
        };
        sizes.workload(scheme, checks)
    }

    /// The one with the least estimated time, and the first on a tie. Where the strategy is chosen
    /// for the user, one that needs tables comes last.
    pub(crate) fn fastest<'a>(&self, all: &'a [Workload], sizes: Sizes) -> Option<&'a Workload> {
        struct Ranked<'a> {
            comes_last: bool,
            seconds: f64,
            work: &'a Workload,
        }
        let ranked = all.iter().map(|work| Ranked {
            comes_last: self.is_auto && work.spec.scheme.needs_table(),
            seconds: work.cost(sizes.servers).seconds(self.resources, sizes.field.element_bytes()),
            work,
        });
        let best = ranked
            .min_by(|a, b| a.comes_last.cmp(&b.comes_last).then(a.seconds.total_cmp(&b.seconds)))?;
        Some(best.work)
    }

    /// The strategies that may be used.
    fn strategies(&self, problem: Problem) -> Vec<Strategy> {
        match self.strategy {
            Some(strategy) => vec![strategy],
            None if self.is_auto => Strategy::supporting(problem).collect(),
            None => Strategy::supporting(problem).take(1).collect(),
        }
    }

    /// A scheme with the split that was asked for, or else with none, if one fits the servers.
    pub(super) fn fitting_scheme(
        &self,
        problem: Problem,
        code: &Code,
        degrees: Option<&Degrees>,
    ) -> Result<Scheme> {
        let split = self.fixed_split().or(degrees.map(Degrees::split)).unwrap_or([1, 1]);
        let setting = self.setting(problem, [code.k, code.column_bands]);
        let scheme_of = |strategy| -> Result<Scheme> {
            let scheme = Scheme::new(strategy, setting, split, degrees.cloned())?;
            scheme.anchors(code)?;
            Ok(scheme)
        };
        let servers_needed = |scheme: &Result<Scheme>| match scheme {
            Ok(scheme) => self.servers_needed(scheme),
            Err(_) => usize::MAX,
        };
        let schemes = self.strategies(problem).into_iter().map(scheme_of);
        let scheme = schemes.min_by_key(servers_needed).expect("every problem has a strategy")?;

        let needed = self.servers_needed(&scheme);
        if needed <= code.servers() {
            return Ok(scheme);
        }
        let error = TooFewServers {
            servers: code.servers(),
            needed,
            threshold: scheme.threshold(),
            stragglers: self.stragglers,
            alternatives: self.alternatives(&scheme, code),
        };
        Err(error.into())
    }

    /// A fitting scheme applied to the sizes; or the fastest one, where the choice was left open.
    pub(super) fn choose(&self, fitting: Scheme, sizes: Sizes, code: &Code) -> Workload {
        if !self.is_auto && !matches!(self.split, Some(Split::Auto)) {
            return self.workload(fitting, sizes);
        }
        let mut candidates = Vec::new();
        for strategy in self.strategies(fitting.setting.problem) {
            for scheme in self.feasible(strategy, fitting.setting, sizes.servers) {
                let has_the_split = self.fixed_split().is_none_or(|split| scheme.split == split);
                if has_the_split && scheme.anchors(code).is_ok() {
                    candidates.push(self.workload(scheme, sizes));
                }
            }
        }
        self.fastest(&candidates, sizes).expect("one scheme is known to fit").clone()
    }

    /// The changes, each of which would let a query that needs too many servers fit.
    fn alternatives(&self, refused: &Scheme, code: &Code) -> Vec<Alternative> {
        let Scheme { strategy, setting, split, .. } = *refused;
        let servers = code.servers();
        let fits = |strategy, setting, split| {
            Scheme::new(strategy, setting, split, None).is_ok_and(|scheme| {
                self.servers_needed(&scheme) <= servers && scheme.anchors(code).is_ok()
            })
        };
        let mut found = Vec::new();

        if self.check(true).servers_needed(refused) <= servers {
            found.push(Alternative::Check);
        }

        // With the default exponents, the refused scheme itself does not fit.
        if fits(strategy, setting, split) {
            found.push(Alternative::DefaultDegrees);
        }

        // The largest of the smaller splits.
        let is_smaller =
            |other: &[usize; 2]| other[0] <= split[0] && other[1] <= split[1] && *other != split;
        let feasible = self.feasible(strategy, setting, servers);
        let smaller = feasible.iter().map(|scheme| scheme.split).filter(is_smaller);
        if let Some([rows, cols]) = smaller.max_by_key(|[rows, cols]| rows * cols) {
            found.push(Alternative::Split { rows, cols });
        }

        for &other in Strategy::ALL {
            if other != strategy && fits(other, setting, [1, 1]) {
                let without_split = !fits(other, setting, split);
                found.push(Alternative::Strategy { strategy: other, without_split });
            }
        }

        // The highest of the lower collusion levels.
        let fits_at = |&level: &usize| {
            fits(strategy, Setting { secrecy: level, privacy: level, ..setting }, split)
        };
        if let Some(level) = (1..setting.joint_level()).take_while(fits_at).last() {
            found.push(Alternative::Collude { servers: level });
        }

        // The most liars that can be survived, and stragglers with the servers that are left.
        let needed_for = |liars| self.liars(liars).stragglers(0).servers_needed(refused);
        if let Some(liars) = (0..=self.liars).rfind(|&liars| needed_for(liars) <= servers) {
            found.push(Alternative::Faults { liars, stragglers: servers - needed_for(liars) });
        }

        found.push(self.storing_again(refused, code));
        found
    }

    /// How the library would have to be stored for a refused scheme to fit.
    fn storing_again(&self, refused: &Scheme, code: &Code) -> Alternative {
        let needed = self.servers_needed(refused);
        let uncoded_setting = self.setting(refused.setting.problem, [1, 1]);
        let uncoded = Scheme::new(refused.strategy, uncoded_setting, refused.split, None);
        let fits_uncoded =
            uncoded.is_ok_and(|scheme| self.servers_needed(&scheme) <= code.servers());
        let points = needed + refused.anchor_count().max(1);
        Alternative::StoreAgain {
            servers: needed,
            or_smaller_k: code.k > 1 && fits_uncoded,
            and_larger_prime: points as u64 > code.field().least_prime(),
        }
    }
}
