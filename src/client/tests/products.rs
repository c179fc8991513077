//! Properties of the whole protocol, through the public API.

use std::ops::Range;
use std::sync::Mutex;

use proptest::prelude::{Strategy as Generator, *};
use proptest::test_runner::RngSeed;

use crate::field::{DEFAULT_PRIME, FAST_PRIMES, Field, Matrix, Random, Seed};
use crate::kernel::tests::schoolbook;
use crate::server::compute::{Computation, StoredBlocks};
use crate::server::fold::Blocks;
use crate::strategy::tests::setting;
use crate::strategy::{Problem, Scheme, Setting};
use crate::{
    Array, Degrees, Item, Options, Precision, Precompute, Query, Response, Result, Server, Store,
    StoreOptions, Strategy, Ticket, Verdict,
};

/// The same cases on every run.
fn cases(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    let failure_persistence = None;
    ProptestConfig { cases, rng_seed, failure_persistence, ..Default::default() }
}

/// Every strategy, on each problem that it supports, with each family of exponents.
fn any_scheme() -> impl Generator<Value = Scheme> {
    let choices = (0..Strategy::ALL.len(), [const { 0..3usize }; 3], [const { 1..=3usize }; 5]);
    choices.prop_map(|(strategy, [problem, family, bands], [k, l, m, s, t])| {
        let strategy = Strategy::ALL[strategy];
        let mut problems =
            [Problem::Own, Problem::Stored, Problem::Fetch].into_iter().cycle().skip(problem);
        let problem = problems.find(|&any| strategy.rules().supports(any)).unwrap();
        let plain = setting(problem, k, if problem == Problem::Fetch { t } else { s }, t);
        let banded = Setting { k: k * bands.max(1), column_bands: k, ..plain };
        let setting = if bands > 0 && Scheme::new(strategy, banded, [1, 1], None).is_ok() {
            banded
        } else {
            plain
        };
        let with_split = |split| {
            let own = Degrees::families(setting, split)[family].clone();
            [Some(own), None]
                .into_iter()
                .find_map(|degrees| Scheme::new(strategy, setting, split, degrees).ok())
        };
        [[l, m], [l, 1], [1, 1]].into_iter().find_map(with_split).unwrap()
    })
}

/// Mostly tiny matrices, and now and then some that span several chunks and stripes.
fn any_size() -> impl Generator<Value = usize> {
    prop_oneof![49 => Just(9), 1 => Just(250)]
}

/// The same random bytes on every run.
struct SeededBytes(Random);

impl std::io::Read for SeededBytes {
    fn read(&mut self, bytes: &mut [u8]) -> std::io::Result<usize> {
        bytes.fill_with(|| self.0.bytes::<1>()[0]);
        Ok(bytes.len())
    }
}

struct Trial {
    random: Random,
    ticket: Ticket,
    servers: Vec<Server<'static>>,
    queries: Vec<Query>,
    responses: Vec<Response>,
    expected: Vec<i64>,
}

impl Trial {
    /// Random libraries of unequal shapes up to `largest`, on `spare` more servers than needed.
    fn new(seed: u64, scheme: Scheme, spare: usize, largest: usize) -> Self {
        Self::with_check(seed, scheme, [spare, largest], false)
    }

    fn with_check(seed: u64, scheme: Scheme, [spare, largest]: [usize; 2], check: bool) -> Self {
        let mut random = Seed::insecure(seed).stream(0);
        let servers = scheme.threshold() + spare;
        let from = |least: u64| (least..).find(|&p| Field::new(p).is_ok()).unwrap();
        let small = from((servers + scheme.rounds()) as u64);
        let (primes, precision) = [
            (vec![small], Precision::Single),
            (vec![DEFAULT_PRIME], Precision::Single),
            (vec![(1 << 63) - 25], Precision::Single),
            (FAST_PRIMES.to_vec(), Precision::Single),
            (vec![small, from(small + 1)], Precision::Quarter),
            (vec![], Precision::Quarter),
            (vec![], Precision::Half),
        ][random.within(0..=6)]
        .clone();
        let field = precision.field(&primes).unwrap();
        let mut points: Vec<u64> = (1..field.least_prime()).rev().take(servers + 9).collect();
        random.shuffle(&mut points);
        let mut library = |cols: Option<usize>| {
            let any = |_| {
                let [rows, cols] =
                    [None, cols].map(|len| len.unwrap_or_else(|| random.within(1..=largest)));
                random.matrix(field, rows, cols)
            };
            let all = [(); 3].map(any);
            let count = random.within(1..=3);
            (all.into_iter().take(count).collect::<Vec<_>>(), random.within(0..=count - 1))
        };
        let (right, pick) = library(None);
        let (left, left_pick) = library(Some(right[pick].rows));
        let named = |(matrix, name): (&Matrix, usize)| {
            let entries: Vec<i64> = bytemuck::cast_slice(&matrix.data).to_vec();
            (name.to_string(), Array::new(matrix.rows, matrix.cols, entries).unwrap())
        };
        let [lefts, rights] =
            [&left, &right].map(|all| all.iter().zip(1..).map(named).collect::<Vec<_>>());

        let Scheme { strategy, setting, split, degrees } = scheme;
        let points = Some(points[..servers].to_vec());
        let column_bands = setting.column_bands;
        let storing = StoreOptions {
            primes,
            precision,
            points,
            column_bands,
            modular: true,
            ..StoreOptions::new(servers, setting.k)
        };
        let (library, shards) = Store::new(storing).unwrap().in_memory(&rights).unwrap();
        let stored = (setting.problem == Problem::Stored)
            .then(|| Store::left_of(&library).unwrap().in_memory(&lefts).unwrap());
        let fits = |&at: &usize| right[at].rows == right[pick].rows;
        let picks: Vec<_> =
            (0..right.len()).filter(fits).cycle().take(random.within(0..=4).max(2) - 1).collect();
        let options = Options::default().strategy(strategy).split(split[0], split[1]).check(check);
        let request = library
            .request_several(&picks, options.secrecy(setting.secrecy).privacy(setting.privacy));
        let mut request = request.degrees(degrees);
        request = if check {
            request.random_source(SeededBytes(Seed::insecure(seed).stream(1)))
        } else {
            request.insecure_seed(seed)
        };
        request.keeps_levels = true;
        let queries = match setting.problem {
            Problem::Own => request.own(&lefts[left_pick].1).unwrap(),
            Problem::Stored => request.stored(&stored.as_ref().unwrap().0, left_pick).unwrap(),
            Problem::Fetch => request.fetch().unwrap(),
        };
        let ticket = queries.ticket().clone();
        let queries = queries.to_vec().unwrap();
        let mut left_shards = stored.into_iter().flat_map(|(_, shards)| shards);
        let server = |right| match left_shards.next() {
            Some(left) if ticket.spec.scheme.needs_table() => Server::new([])
                .with_table(Precompute::new(&left, &right).unwrap().in_memory().unwrap()),
            left => Server::new(left.into_iter().chain([right])),
        };
        let servers: Vec<_> = shards.into_iter().map(server).collect();
        let answer = |(server, query): (&Server, _)| server.answer(query).unwrap();
        let responses = servers.iter().zip(&queries).map(answer).collect();
        let result = |&pick: &usize| match setting.problem {
            Problem::Fetch => right[pick].data.to_vec(),
            _ => schoolbook(field, left[left_pick].view(), right[pick].view()).data.to_vec(),
        };
        let expected = picks.iter().flat_map(result).map(|entry| entry as i64).collect();
        Self { random, ticket, servers, queries, responses, expected }
    }

    fn with_computation<T>(&self, server: usize, work: impl FnOnce(Computation) -> Result<T>) -> T {
        let task = self.servers[server].holdings.task(&self.queries[server].0[0]).unwrap();
        task.compute(&(), &crate::Cancel::default(), work).unwrap()
    }

    fn wrong(&self) -> Option<Vec<usize>> {
        Some(self.verdict(&self.responses)?.liars().iter().map(|number| number - 1).collect())
    }

    fn verdict(&self, responses: &[Response]) -> Option<Verdict<'_>> {
        let mut set = self.ticket.responses();
        for response in responses {
            set.add(response.clone()).unwrap();
        }
        set.verdict().ok()
    }

    fn decodes(&self, responses: &[Response]) -> bool {
        let entries = |item| match item {
            Item::Matrix(matrix) => matrix.numbers.entries::<i64>().to_vec(),
            Item::Record(_) => unreachable!(),
        };
        self.verdict(responses)
            .unwrap()
            .items()
            .unwrap()
            .into_iter()
            .flat_map(entries)
            .eq(self.expected.clone())
    }

    fn spoil(&mut self, server: usize) {
        self.responses[server] = super::altered(&self.responses[server], |values| {
            let position = self.random.within(0..=values.len() - 1);
            values[position] = self.ticket.code.field().add(values[position], 1);
        });
    }

    fn is_vouched_for(&self, server: usize) -> bool {
        let response = self.responses[server].0[0].elements();
        self.with_computation(server, |work| {
            work.vouches_for(response, &mut Seed::insecure(1).stream(0))
        })
    }
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn any_threshold_of_responses_in_any_order_gives_the_product(
        seed: u64, scheme in any_scheme(), spare in 0..4usize, largest in any_size()
    ) {
        let mut trial = Trial::new(seed, scheme, spare, largest);
        prop_assert_eq!(trial.wrong(), Some(vec![]));
        for _ in 0..3 {
            trial.random.shuffle(&mut trial.responses);
            prop_assert!(trial.decodes(&trial.responses[spare..]));
        }
    }

    #[test]
    fn liars_up_to_half_the_spare_responses_are_named_and_one_more_is_noticed(
        seed: u64, scheme in any_scheme(), count in 0..4usize
    ) {
        let mut trial = Trial::new(seed, scheme, 2 * count + 1, 7);
        let mut servers: Vec<_> = (0..trial.responses.len()).collect();
        trial.random.shuffle(&mut servers);
        servers[..count].sort();
        for &server in &servers[..count] {
trial.spoil(server);
}
        prop_assert_eq!(trial.wrong(), Some(servers[..count].to_vec()));
        prop_assert!(trial.decodes(&trial.responses));
        trial.spoil(servers[count]);
        prop_assert_eq!(trial.wrong(), None);
    }

    #[test]
    fn with_the_check_one_spare_response_survives_a_liar_and_none_gives_no_wrong_product(
        seed: u64, scheme in any_scheme(), spare in 0..3usize, largest in any_size()
    ) {
        let mut trial = Trial::with_check(seed, scheme, [spare, largest.min(60)], true);
        prop_assert!(trial.decodes(&trial.responses));
        let spoilt = trial.random.within(0..=trial.responses.len() - 1);
        trial.spoil(spoilt);
        // In a small field a response's weight can be zero, and its lie is then harmless.
        match trial.wrong() {
            None => prop_assert_eq!(spare, 0),
            Some(named) => {
                prop_assert!(trial.decodes(&trial.responses));
                let must_name = spare > 1 || trial.ticket.code.field().least_prime() > 1 << 30;
                prop_assert!(named == [spoilt] || (named.is_empty() && !(must_name && spare > 0)));
            }
        }
    }

    #[test]
    fn freivalds_tells_honest_responses_from_one_wrong_entry(seed: u64, scheme in any_scheme()) {
        let mut trial = Trial::new(seed, scheme, 0, 7);
        prop_assert!(trial.is_vouched_for(0));
        trial.spoil(0);
        prop_assert!(!trial.is_vouched_for(0));
    }

    #[test]
    fn a_server_checks_every_stored_element_that_it_holds(
        seed: u64, scheme in any_scheme(), largest in any_size()
    ) {
        let seen = Trial::new(seed, scheme, 0, largest).with_computation(0, |mut work| {
            let (StoredBlocks::Shards { left: Some(blocks), .. }
            | StoredBlocks::Shards { right: blocks, .. }
            | StoredBlocks::Table(blocks)) = work.stored;
            let seen = Mutex::new(vec![false; blocks.elements.len()]);
            let check = &|range: Range<usize>| {
                seen.lock().unwrap()[range].fill(true);
                Ok(())
            };
            let watched = Blocks { check, ..blocks };
            let stored = match std::mem::replace(&mut work.stored, StoredBlocks::Table(blocks)) {
                StoredBlocks::Shards { right, left: Some(_) } => {
                    StoredBlocks::Shards { right, left: Some(watched) }
                }
                StoredBlocks::Shards { left, .. } => StoredBlocks::Shards { right: watched, left },
                StoredBlocks::Table(_) => StoredBlocks::Table(watched),
            };
            Computation { stored, ..work }.respond()?;
            Ok(seen.into_inner().unwrap())
        });
        prop_assert!(seen.iter().all(|&seen| seen));
    }
}

/// A plain loop, since it also counts how many exponents pass.
#[test]
fn exponents_that_pass_the_lemma_decode() {
    let mut random = Seed::insecure(3).stream(0);
    let mut passed = 0;
    for seed in 0..1500 {
        let [k, l, m, s, t] = [(); 5].map(|()| random.within(1..=2));
        let [left, right] =
            [l, m].map(|bands| (0..=bands).map(|_| random.within(0..=14)).collect());
        let setting = setting([Problem::Own, Problem::Stored][random.within(0..=1)], k, s, t);
        if let Ok(scheme) =
            Scheme::new(Strategy::Compact, setting, [l, m], Some(Degrees { left, right }))
        {
            let trial = Trial::new(seed, scheme, 0, 5);
            assert!(trial.decodes(&trial.responses), "{:?}", trial.ticket.spec);
            passed += 1;
        }
    }
    assert!((100..1400).contains(&passed), "{passed}");
}
