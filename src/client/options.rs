//! What a client asks of a query, and choosing a scheme for it from public sizes alone.

use crate::Result;
use crate::display::counted;
use crate::reed_solomon::{Code, MAX_SERVERS};
use crate::strategy::cost::{self, Resources};
use crate::strategy::{Degrees, Problem, QuerySpec, Scheme, Setting, Shape, Strategy};

#[derive(Clone, Copy, Debug)]
pub enum Split {
    Fixed([usize; 2]),
    Auto,
}

/// How a query is made. The default hides it from any single server, with no split.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub(crate) secrecy: usize,
    pub(crate) privacy: usize,
    pub(crate) liars: usize,
    pub(crate) stragglers: usize,
    pub(crate) strategy: Option<Strategy>,
    pub(crate) split: Option<Split>,
    pub(crate) resources: Resources,
}

impl Default for Options {
    fn default() -> Self {
        let resources = Resources { bandwidth: 125e6, speed: 20e9 };
        let (secrecy, privacy, liars, stragglers) = (1, 1, 0, 0);
        Self { secrecy, privacy, liars, stragglers, strategy: None, split: None, resources }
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
    Split { rows: usize, cols: usize },
    Strategy { strategy: Strategy, without_split: bool },
    Collude { servers: usize },
    Faults { liars: usize, stragglers: usize },
    StoreAgain { servers: usize, or_smaller_k: bool },
}

impl Options {
    /// Hides the left factor and the pick from any `servers` that pool what they see.
    #[must_use]
    pub fn collude(self, servers: usize) -> Self {
        self.secrecy(servers).privacy(servers)
    }

    /// The same for the left factor alone: the client's matrix, or its pick of a stored one.
    #[must_use]
    pub fn secrecy(self, servers: usize) -> Self {
        Self { secrecy: servers, ..self }
    }

    /// The same for the pick alone.
    #[must_use]
    pub fn privacy(self, servers: usize) -> Self {
        Self { privacy: servers, ..self }
    }

    /// Survives this many lying servers. Each takes two more servers.
    #[must_use]
    pub fn liars(self, servers: usize) -> Self {
        Self { liars: servers.min(MAX_SERVERS), ..self }
    }

    /// Survives this many slow or dead servers. Each takes one more server.
    #[must_use]
    pub fn stragglers(self, servers: usize) -> Self {
        Self { stragglers: servers.min(MAX_SERVERS), ..self }
    }

    /// How the servers are asked.
    #[must_use]
    pub fn strategy(self, strategy: Strategy) -> Self {
        Self { strategy: Some(strategy), ..self }
    }

    /// Cuts the product into `rows`×`cols` blocks: less work for each server, but more servers.
    #[must_use]
    pub fn split(self, rows: usize, cols: usize) -> Self {
        Self { split: Some(Split::Fixed([rows, cols])), ..self }
    }

    /// Takes the split with the least estimated time, given the bytes a second on the client's
    /// link and the multiply-adds a second on each machine.
    #[must_use]
    pub fn auto_split(self, bandwidth: f64, speed: f64) -> Self {
        Self { split: Some(Split::Auto), resources: Resources { bandwidth, speed }, ..self }
    }

    pub(crate) fn setting(&self, problem: Problem, k: usize) -> Setting {
        Setting { problem, k, secrecy: self.secrecy, privacy: self.privacy }
    }

    pub(crate) fn fixed_split(&self) -> Option<[usize; 2]> {
        if let Some(Split::Fixed(split)) = self.split { Some(split) } else { None }
    }

    /// The servers needed beyond the threshold: 2E + X, as in the paper's Remark 2.
    pub(crate) fn reserve(&self) -> usize {
        2 * self.liars + self.stragglers
    }

    /// The scheme with the split that was asked for, or else with none, if it fits the servers.
    pub(super) fn fitting_scheme(
        &self,
        problem: Problem,
        code: &Code,
        degrees: Option<&Degrees>,
    ) -> Result<Scheme> {
        let split = self.fixed_split().or(degrees.map(Degrees::split)).unwrap_or([1, 1]);
        let (strategy, setting) =
            (self.strategy.unwrap_or_default(), self.setting(problem, code.k));
        let scheme = Scheme::new(strategy, setting, split, degrees.cloned())?;
        let (servers, threshold, stragglers) =
            (code.servers(), scheme.threshold(), self.stragglers);
        let needed = threshold + self.reserve();
        if needed <= servers {
            return Ok(scheme);
        }
        let mut alternatives = self.alternatives(&scheme, servers);
        alternatives.push(Alternative::StoreAgain { servers: needed, or_smaller_k: code.k > 1 });
        Err(TooFewServers { servers, needed, threshold, stragglers, alternatives }.into())
    }

    /// A fitting scheme, or the fastest split of it where that was asked for, applied to a shape.
    pub(super) fn spec(&self, scheme: Scheme, shape: Shape, servers: usize) -> QuerySpec {
        let Some(Split::Auto) = self.split else { return QuerySpec { scheme, shape } };
        let schemes = cost::feasible(scheme.strategy, scheme.setting, servers - self.reserve());
        let specs: Vec<_> = schemes.into_iter().map(|scheme| QuerySpec { scheme, shape }).collect();
        cost::fastest(&specs, servers, self.resources).expect("one scheme is known to fit").clone()
    }

    fn alternatives(&self, refused: &Scheme, servers: usize) -> Vec<Alternative> {
        let Scheme { strategy, setting, split, .. } = *refused;
        let room = servers.saturating_sub(self.reserve());
        let fits = |strategy, setting, split| {
            Scheme::new(strategy, setting, split, None)
                .is_ok_and(|scheme| scheme.threshold() <= room)
        };
        let mut found = Vec::new();
        // With the default exponents, the refused scheme itself does not fit.
        if fits(strategy, setting, split) {
            found.push(Alternative::DefaultDegrees);
        }
        let smaller =
            cost::feasible(strategy, setting, room).into_iter().map(|scheme| scheme.split);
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
        if let Some(spare) = servers.checked_sub(refused.threshold()) {
            let liars = self.liars.min(spare / 2);
            found.push(Alternative::Faults { liars, stragglers: spare - 2 * liars });
        }
        found
    }
}
