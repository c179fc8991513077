//! Whether a library has enough servers for any query at all.

use crate::strategy::{Problem, Scheme};
use crate::{Library, Options, Strategy};

/// Why no query can run on a library, even at the lowest collusion level and with no faults.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Shortage {
    /// Whether its matrices can at least be fetched.
    pub can_fetch: bool,
    /// The servers that the default strategy would take.
    pub usual_servers: usize,
    /// Another strategy that would take fewer, with their number.
    pub leaner: Option<(Strategy, usize)>,
    /// Whether the prime would have to be larger too.
    pub needs_larger_prime: bool,
}

impl Shortage {
    /// `None` if a client can multiply its own matrix by the library's, or fetch its records.
    pub fn of(library: &Library) -> Option<Self> {
        let problem = if library.holds_records() { Problem::Fetch } else { Problem::Own };
        if can_run(library, problem) {
            return None;
        }
        let schemes = simplest_schemes(library, problem);
        let usual = schemes.first()?;
        let leanest = schemes.iter().min_by_key(|scheme| scheme.threshold())?;
        let is_another = leanest.strategy != usual.strategy;
        Some(Self {
            can_fetch: can_run(library, Problem::Fetch),
            usual_servers: usual.threshold(),
            leaner: is_another.then(|| (leanest.strategy, leanest.threshold())),
            needs_larger_prime: leanest.anchors(&library.code).is_err(),
        })
    }
}

/// Each strategy with no split, the default first.
fn simplest_schemes(library: &Library, problem: Problem) -> Vec<Scheme> {
    let setting = Options::default().setting(problem, [library.k(), library.column_bands()]);
    let strategies = Strategy::supporting(problem);
    strategies.filter_map(|strategy| Scheme::new(strategy, setting, [1, 1], None).ok()).collect()
}

fn can_run(library: &Library, problem: Problem) -> bool {
    let fits = |scheme: &Scheme| {
        scheme.threshold() <= library.servers() && scheme.anchors(&library.code).is_ok()
    };
    simplest_schemes(library, problem).iter().any(fits)
}
