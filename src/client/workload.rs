//! Fitting a query to its servers, from public sizes alone.

use super::check::{searchable, secrets_needed};
use super::{Options, Split};
use crate::Result;
use crate::display::counted;
use crate::field::Field;
use crate::reed_solomon::Code;
use crate::strategy::cost::{self, Cost};
use crate::strategy::{Degrees, Problem, QuerySpec, Scheme, Setting, Shape, Slots, Strategy};

/// What each server is asked to do.
#[derive(Clone)]
pub struct Workload {
    /// It includes the hidden check's rows or slots.
    pub spec: QuerySpec,
    /// The hidden check's secrets: c.
    pub checks: usize,
    /// The queries of that spec that each server gets.
    pub copies: usize,
}

impl Workload {
    pub fn cost(&self, servers: usize) -> Cost {
        Cost::with_check(&self.spec, servers, self.checks, self.copies)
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
        let (mut spec, mut copies) =
            (QuerySpec { scheme, shape: self.shape, slots: self.slots }, 1);
        if spec.scheme.setting.problem == Problem::Own {
            spec.shape.rows += checks;
        } else if spec.has_slots() || !self.field.is_plain() {
            spec.slots.selections += checks;
        } else {
            // As queries of their own they fit format version 1, which every server reads.
            copies += checks;
        }
        Workload { spec, checks, copies }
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
        let uses =
            format!(" ({threshold} responses, {liars} for liars, {stragglers} for stragglers)");
        if liars + stragglers > 0 { uses } else { String::new() }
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
        self.liars.max(usize::from(self.detect_only && !self.check))
    }

    /// The servers that a scheme needs: P + 2E + X, as in the paper's Remark 2, or P + E + X where
    /// liars need only be noticed or the hidden check can single them out.
    pub(crate) fn servers_needed(&self, scheme: &Scheme) -> usize {
        let (threshold, liars) = (scheme.threshold(), self.liars_to_prove());
        let is_searchable = || searchable(threshold + liars, threshold) == threshold + liars;
        let are_caught = self.check && liars <= scheme.check_level() && is_searchable();
        threshold + self.stragglers + if self.detect_only || are_caught { liars } else { 2 * liars }
    }

    /// How many agreeing responses are waited for: P + E, wherever the servers can be sure to give
    /// so many. They are proof against E liars whatever those know.
    pub(super) fn awaited(&self, scheme: &Scheme, servers: usize) -> usize {
        let can_wait =
            Self { check: false, detect_only: false, ..*self }.servers_needed(scheme) <= servers;
        scheme.threshold() + if can_wait || self.detect_only { self.liars_to_prove() } else { 0 }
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
        let rank = |work: &Workload| {
            (
                self.is_auto && work.spec.scheme.needs_table(),
                work.cost(sizes.servers).seconds(self.resources, sizes.field.width()),
            )
        };
        let ranked = all.iter().map(|work| (rank(work), work));
        ranked
            .min_by(|(a, _), (b, _)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))
            .map(|(_, work)| work)
    }

    /// The strategies that may be used.
    fn strategies(&self, problem: Problem) -> Vec<Strategy> {
        let usual = Strategy::supporting(problem).take(if self.is_auto { usize::MAX } else { 1 });
        self.strategy.map_or(usual.collect(), |strategy| vec![strategy])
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
        let checked = |strategy| {
            let scheme = Scheme::new(strategy, setting, split, degrees.cloned())?;
            scheme.anchors(code).map(|_| scheme)
        };
        let all = self.strategies(problem).into_iter().map(checked);
        let least =
            all.min_by_key(|it| it.as_ref().map_or(usize::MAX, |it| self.servers_needed(it)));
        let scheme = least.expect("every problem has a strategy")?;
        let (servers, threshold, stragglers) =
            (code.servers(), scheme.threshold(), self.stragglers);
        let needed = self.servers_needed(&scheme);
        if needed <= servers {
            return Ok(scheme);
        }
        let mut alternatives = self.alternatives(&scheme, code);
        let uncoded = Scheme::new(scheme.strategy, self.setting(problem, [1, 1]), split, None);
        alternatives.push(Alternative::StoreAgain {
            servers: needed,
            or_smaller_k: code.k > 1 && uncoded.is_ok_and(|it| self.servers_needed(&it) <= servers),
            and_larger_prime: (needed + scheme.anchor_count().max(1)) as u64
                > code.field().least_prime(),
        });
        Err(TooFewServers { servers, needed, threshold, stragglers, alternatives }.into())
    }

    /// A fitting scheme applied to the sizes; or the fastest one, where the choice was left open.
    pub(super) fn choose(&self, scheme: Scheme, sizes: Sizes, code: &Code) -> Workload {
        if !self.is_auto && !matches!(self.split, Some(Split::Auto)) {
            return self.workload(scheme, sizes);
        }
        let strategies = self.strategies(scheme.setting.problem).into_iter();
        let schemes = strategies.flat_map(|it| self.feasible(it, scheme.setting, sizes.servers));
        let is_allowed = |it: &Scheme| {
            self.fixed_split().is_none_or(|split| it.split == split) && it.anchors(code).is_ok()
        };
        let all = Vec::from_iter(schemes.filter(is_allowed).map(|it| self.workload(it, sizes)));
        self.fastest(&all, sizes).expect("one scheme is known to fit").clone()
    }

    fn alternatives(&self, refused: &Scheme, code: &Code) -> Vec<Alternative> {
        let (&Scheme { strategy, setting, split, .. }, servers) = (refused, code.servers());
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
        let smaller =
            self.feasible(strategy, setting, servers).into_iter().map(|scheme| scheme.split);
        let smaller =
            smaller.filter(|other| other[0] <= split[0] && other[1] <= split[1] && *other != split);
        if let Some([rows, cols]) = smaller.max_by_key(|split| split[0] * split[1]) {
            found.push(Alternative::Split { rows, cols });
        }
        for &other in Strategy::ALL.iter().filter(|&&other| other != strategy) {
            let without_split = !fits(other, setting, split);
            if fits(other, setting, [1, 1]) {
                found.push(Alternative::Strategy { strategy: other, without_split });
            }
        }
        let at_level = |&level: &usize| {
            fits(strategy, Setting { secrecy: level, privacy: level, ..setting }, split)
        };
        let level = (1..setting.joint_level()).take_while(at_level).last();
        found.extend(level.map(|servers| Alternative::Collude { servers }));
        let needs = |liars| Self { liars, stragglers: 0, ..*self }.servers_needed(refused);
        if let Some(liars) = (0..=self.liars).rfind(|&liars| needs(liars) <= servers) {
            found.push(Alternative::Faults { liars, stragglers: servers - needs(liars) });
        }
        found
    }
}
