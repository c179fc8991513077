//! The hidden check by exhaustion: every secret and every mask of a tiny field goes through the
//! production encoder, servers and verdict.

use std::collections::HashMap;

use super::altered;
use crate::client::check::{searchable, secrets_needed};
use crate::client::{GivenMasks, LeftFactor, Masking};
use crate::field::{DEFAULT_PRIME, Field};
use crate::strategy::Problem;
use crate::{
    Array, Item, Options, Precompute, Query, Response, Server, Store, StoreOptions, Strategy,
    Ticket,
};

const PRIME: u64 = 5;

/// One choice of the secret and the masks, with all that follows from it.
struct World {
    ticket: Ticket,
    /// By server.
    sent: Vec<Query>,
    answers: Vec<Response>,
}

/// The numbers below PRIME^`len`, as lists of digits.
fn all_lists(len: usize) -> impl Iterator<Item = Vec<u64>> + Clone {
    let digits =
        move |number: u64| (0..len as u32).map(|place| number / PRIME.pow(place) % PRIME).collect();
    (0..PRIME.pow(len as u32)).map(digits)
}

/// A 1×1 product on exactly P servers, with a check of one secret.
fn all_worlds(strategy: Strategy, servers: usize, problem: Problem) -> Vec<World> {
    let matrix = |entry: i64| [("only", Array::from_rows(&[[entry]]).unwrap())];
    let storing =
        StoreOptions { primes: vec![PRIME], modular: true, ..StoreOptions::new(servers, 1) };
    let (library, shards) = Store::new(storing).unwrap().in_memory(&matrix(3)).unwrap();
    let (left, left_shards) = Store::left_of(&library).unwrap().in_memory(&matrix(2)).unwrap();
    let server = |(left, right)| {
        let table = Precompute::new(&left, &right).unwrap().in_memory().unwrap();
        Server::new([left, right]).with_table(table)
    };
    let all: Vec<_> = left_shards.into_iter().zip(shards).map(server).collect();
    let [(_, own)] = matrix(2);
    let factor = match problem {
        Problem::Own => LeftFactor::Own(&own),
        Problem::Stored => LeftFactor::Stored { library: &left, pick: 0 },
        Problem::Fetch => LeftFactor::Nothing,
    };
    let mut request = library.request(0, Options::default().strategy(strategy));
    request.masking = Masking::Given(Vec::new(), vec![vec![0]]);
    let plan = request.plan(factor).unwrap();
    let work = &plan.workload;
    let parts = work.spec.parts();
    let queries = work.frames;
    let len = work.spec.query_len();

    let world = |digits: Vec<u64>| {
        let secret = digits[0];
        let mut rest = &digits[1..];
        let mut masks = || -> GivenMasks {
            parts
                .iter()
                .map(|part| vec![rest.split_off(..part.total_len()).unwrap().to_vec()])
                .collect()
        };
        let mut made = plan.queries(&Masking::Given(masks(), vec![vec![secret]])).unwrap();
        for further in &mut made.masks[1..] {
            *further = crate::client::Masks::Given(masks());
        }
        let sent = made.to_vec().unwrap();
        let answer = |(server, query): (&Server, &Query)| server.answer(query).unwrap();
        World {
            ticket: made.ticket().clone(),
            answers: all.iter().zip(&sent).map(answer).collect(),
            sent,
        }
    };
    all_lists(1 + queries * len).map(world).collect()
}

impl World {
    /// Whether a wrong product passes when a server adds `lie` to the two values that it sends.
    fn is_fooled(&self, liar: usize, lie: &[u64]) -> bool {
        let shift = |values: &mut [u64]| {
            for (value, error) in values.iter_mut().zip(lie) {
                *value = (*value + error) % PRIME;
            }
        };
        let mut responses = self.ticket.responses();
        for (server, answer) in self.answers.iter().enumerate() {
            let sent = if server == liar { altered(answer, shift) } else { answer.clone() };
            responses.add(sent).unwrap();
        }
        let right =
            if self.ticket.spec.scheme.setting.problem == Problem::Fetch { 3.0 } else { 1.0 };
        let is_wrong = |item: &Item| matches!(item, Item::Matrix(product) if product.array().to_rows() != [[right]]);
        responses.verdict().is_ok_and(|verdict| is_wrong(&verdict.items().unwrap()[0]))
    }
}

/// The chance of the best strategy: for each view that the coalition can have, the lie that passes
/// most often. Errors add up in the product, so one member's lie reaches all that several could.
fn best_chance(worlds: &[World], coalition: &[usize]) -> f64 {
    let lies: Vec<_> = all_lists(2).collect();
    let mut wins: HashMap<Vec<u64>, Vec<usize>> = HashMap::new();
    for world in worlds {
        let seen = coalition.iter().flat_map(|&server| &world.sent[server].0);
        let view = seen.flat_map(|frame| frame.elements()).copied().collect();
        let counts = wins.entry(view).or_insert(vec![0; lies.len()]);
        for (count, lie) in counts.iter_mut().zip(&lies) {
            *count += usize::from(world.is_fooled(coalition[0], lie));
        }
    }
    wins.values().map(|counts| counts.iter().max().unwrap()).sum::<usize>() as f64
        / worlds.len() as f64
}

#[test]
fn no_lie_within_the_level_beats_the_bound_and_one_more_server_always_wins() {
    for (strategy, servers, problem) in [
        (Strategy::Compact, 3, Problem::Own),
        (Strategy::Wide, 2, Problem::Own),
        (Strategy::Lean, 3, Problem::Own),
        (Strategy::Compact, 3, Problem::Stored),
        (Strategy::Lookup, 2, Problem::Stored),
        (Strategy::Lean, 3, Problem::Stored),
        (Strategy::Lean, 2, Problem::Fetch),
    ] {
        let worlds = all_worlds(strategy, servers, problem);
        for server in 0..servers {
            assert_eq!(best_chance(&worlds, &[server]), 1.0 / PRIME as f64, "{strategy}, {server}");
        }
        assert_eq!(best_chance(&worlds, &[0, 1]), 1.0, "{strategy}");
    }
}

#[test]
fn the_secrets_cover_every_subset_that_may_be_tried() {
    let needed =
        |prime, servers, threshold| secrets_needed(Field::new(prime).unwrap(), servers, threshold);
    // 7^15 > 2^40 > 7^14, and 7^16 > 20·2^40 > 7^15.
    assert_eq!([needed(7, 3, 3), needed(7, 6, 3)], [15, 16]);
    // 924 subsets leave 40 of 50 bits, and 1716 do not.
    assert_eq!([needed(DEFAULT_PRIME, 12, 6), needed(DEFAULT_PRIME, 13, 6)], [1, 2]);
    assert_eq!(needed(DEFAULT_PRIME, 4096, 2000), 2);
    assert_eq!([searchable(8, 6), searchable(100, 40), searchable(4096, 4000)], [8, 42, 4000]);
}
