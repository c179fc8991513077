//! What all the rounds of a search have in common.

use crate::client::Masking;
use crate::{Item, Library, Options, Queries, Request};

/// Sends the queries of one round, and gives the items of the verdict.
pub type Ask<'a, E> = &'a mut dyn FnMut(Queries) -> Result<Vec<Item>, E>;

/// How each round's request is made.
#[derive(Clone)]
pub struct Asking {
    options: Options,
    pub masking: Masking,
}

impl Asking {
    pub fn new(given: Options) -> Self {
        // The vector, the clusters, the conditions and the records each tell something of the others.
        let [secrecy, privacy] = given.levels();
        let mut options = given.collude(secrecy.max(privacy));
        if options.strategy.is_none() && !options.is_auto {
            // With no time counted for work, the fastest strategy is the one that moves the fewest bytes.
            options = options.auto_strategy(options.resources.bandwidth, f64::INFINITY);
        }
        if options.split.is_none() {
            options = options.split(1, 1);
        }
        Self { options, masking: Masking::Fresh }
    }

    pub fn request<'l>(&self, library: &'l Library, picks: &[usize]) -> Request<'l> {
        let mut options = self.options;
        if library.holds_records() {
            // Pages are fetched, which has a strategy of its own.
            options = Options { strategy: None, is_auto: false, split: None, ..options };
        }
        let mut request = library.request_several(picks, options);
        request.masking = self.masking.clone();
        request
    }
}
