//! Choosing a scheme that fits the servers, from public quantities alone.

use anyhow::{Result, bail};

use super::left_factor::share_follows_pick;
use crate::cli::console::Console;
use crate::display::{counted, joined};
use crate::library::Library;
use crate::reed_solomon::Code;
use crate::strategy::cost::{self, Resources};
use crate::strategy::{Degrees, Problem, QuerySpec, Scheme, Setting, Shape, Strategy};

#[derive(Clone, Copy)]
pub enum Split {
    Fixed([usize; 2]),
    Auto,
}

/// What the user asked of the scheme.
#[derive(Clone)]
pub struct Choice {
    pub secrecy: usize,
    pub privacy: usize,
    pub liars: usize,
    pub stragglers: usize,
    pub strategy: Strategy,
    pub split: Split,
    pub degrees: Option<Degrees>,
    pub resources: Resources,
}

impl Choice {
    pub fn setting(&self, problem: Problem, k: usize) -> Setting {
        Setting { problem, k, secrecy: self.secrecy, privacy: self.privacy }
    }

    /// Hides the client's own matrix as well as the pick, where it would give the pick away.
    pub fn protect_pick(&mut self, manifest: &Library, watcher: &Console) {
        if let Some(reason) = share_follows_pick(manifest).filter(|_| self.privacy > self.secrecy) {
            watcher.warn(&format!(
                "raised --secrecy from {} to {}: {reason}, so whoever could read the share could \
                 tell the pick",
                self.secrecy, self.privacy
            ));
            self.secrecy = self.privacy;
        }
    }

    /// The servers needed beyond the threshold: 2E + X.
    pub fn reserve(&self) -> usize {
        2 * self.liars + self.stragglers
    }

    /// The schemes to choose from; at least one.
    pub fn schemes(&self, problem: Problem, code: &Code) -> Result<Vec<Scheme>> {
        let (setting, servers) = (self.setting(problem, code.k), code.points.len());
        let split = if let Split::Fixed(split) = self.split { split } else { [1, 1] };
        let scheme = Scheme::new(self.strategy, setting, split, self.degrees.clone())?;
        let needed = scheme.threshold() + self.reserve();
        if needed > servers {
            let parts = match self.reserve() {
                0 => String::new(),
                _ => format!(
                    " ({} responses, {} for liars, {} for stragglers)",
                    scheme.threshold(),
                    2 * self.liars,
                    self.stragglers
                ),
            };
            let mut remedies = self.remedies(&scheme, servers);
            remedies.push(format!(
                "a library stored with -n {needed}{}",
                if code.k > 1 { " or a smaller -k" } else { "" }
            ));
            bail!(
                "this query needs {}{parts}, and the library has {servers}; what would fit: {}",
                counted(needed, "server"),
                joined(remedies, "; or ")
            );
        }
        Ok(match self.split {
            Split::Fixed(_) => vec![scheme],
            Split::Auto => cost::feasible(self.strategy, setting, servers - self.reserve()),
        })
    }

    pub fn spec(&self, schemes: Vec<Scheme>, shape: Shape, servers: usize) -> QuerySpec {
        let forms: Vec<QuerySpec> =
            schemes.into_iter().map(|scheme| QuerySpec { scheme, shape }).collect();
        cost::fastest(&forms, servers, self.resources).expect("at least one scheme").clone()
    }

    /// Changes of flags, each of which is enough to make a refused query fit.
    fn remedies(&self, refused: &Scheme, servers: usize) -> Vec<String> {
        let Scheme { strategy, setting, split, .. } = *refused;
        let room = servers.saturating_sub(self.reserve());
        let fits = |strategy, setting, split| {
            Scheme::new(strategy, setting, split, None)
                .is_ok_and(|scheme| scheme.threshold() <= room)
        };
        let mut remedies = Vec::new();
        if self.degrees.is_some() && fits(strategy, setting, split) {
            remedies.push("no --degrees".to_owned());
        }
        let smaller =
            cost::feasible(strategy, setting, room).into_iter().map(|scheme| scheme.split);
        let smaller =
            smaller.filter(|other| other[0] <= split[0] && other[1] <= split[1] && *other != split);
        if let Some([rows, cols]) = smaller.max_by_key(|split| split[0] * split[1]) {
            remedies.push(format!("--split {rows}x{cols}"));
        }
        for other in Strategy::ALL.iter().copied().filter(|&other| other != strategy) {
            if fits(other, setting, split) {
                remedies.push(format!("--strategy {other}"));
            } else if fits(other, setting, [1, 1]) {
                remedies.push(format!("--strategy {other} --split 1x1"));
            }
        }
        let at_level = |&level: &usize| {
            fits(strategy, Setting { secrecy: level, privacy: level, ..setting }, split)
        };
        if let Some(level) = (1..setting.joint_level()).take_while(at_level).last() {
            remedies.push(format!("--collude {level}, with no higher level beside it"));
        }
        if let Some(spare) = servers.checked_sub(refused.threshold()) {
            let liars = self.liars.min(spare / 2);
            remedies.push(format!("--liars {liars} --stragglers {}", spare - 2 * liars));
        }
        remedies
    }
}
