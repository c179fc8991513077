//! What a client asks of a query.

use crate::reed_solomon::MAX_SERVERS;
use crate::strategy::cost::Resources;
use crate::strategy::{Problem, Setting, Strategy};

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
    /// Whether the strategy is chosen by its estimated time.
    pub(crate) is_auto: bool,
    pub(crate) split: Option<Split>,
    pub(crate) resources: Resources,
    pub(crate) check: bool,
    pub(crate) detect_only: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            secrecy: 1,
            privacy: 1,
            liars: 0,
            stragglers: 0,
            strategy: None,
            is_auto: false,
            split: None,
            resources: Resources { bandwidth: 125e6, speed: 20e9 },
            check: false,
            detect_only: false,
        }
    }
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

    /// The same for the pick alone. Where one secret would tell the other, the lower level is
    /// raised to the higher; [`Queries::guarantee`](crate::Queries::guarantee) gives the result.
    #[must_use]
    pub fn privacy(self, servers: usize) -> Self {
        Self { privacy: servers, ..self }
    }

    /// Adds the hidden check, which catches any liars within the collusion level from exactly as
    /// many responses as are needed. It costs a row or a few for the client's own matrix, and a
    /// further query or a few for a stored one.
    #[must_use]
    pub fn check(self, check: bool) -> Self {
        Self { check, ..self }
    }

    /// Reserves one server for each liar: enough to notice lies, but not to correct them. Without
    /// the hidden check it reserves at least one. Decode with
    /// [`ResponseSet::detect_only`](crate::ResponseSet::detect_only).
    #[must_use]
    pub fn detect_only(self, detect_only: bool) -> Self {
        Self { detect_only, ..self }
    }

    /// Survives this many lying servers. Each takes two more servers, or one if the hidden check
    /// catches them.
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
        Self { strategy: Some(strategy), is_auto: false, ..self }
    }

    /// Takes the strategy with the least estimated time, and the split too unless one is set. The
    /// rates are as for [`Options::auto_split`]. It takes [`Strategy::Lookup`], whose tables the
    /// servers may lack, only if no other fits.
    #[must_use]
    pub fn auto_strategy(self, bandwidth: f64, speed: f64) -> Self {
        Self { strategy: None, is_auto: true, resources: Resources { bandwidth, speed }, ..self }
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

    /// Sets the rates that estimates of time assume, as for [`Options::auto_split`].
    #[must_use]
    pub fn rates(self, bandwidth: f64, speed: f64) -> Self {
        Self { resources: Resources { bandwidth, speed }, ..self }
    }

    /// The two collusion levels: that of the left factor, and that of the pick.
    pub fn levels(&self) -> [usize; 2] {
        [self.secrecy, self.privacy]
    }

    /// Whether the hidden check is on.
    pub fn is_checked(&self) -> bool {
        self.check
    }

    pub(crate) fn setting(&self, problem: Problem, [k, column_bands]: [usize; 2]) -> Setting {
        Setting { problem, k, column_bands, secrecy: self.secrecy, privacy: self.privacy }
    }

    pub(crate) fn fixed_split(&self) -> Option<[usize; 2]> {
        if let Some(Split::Fixed(split)) = self.split { Some(split) } else { None }
    }
}
