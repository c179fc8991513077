//! Seeded property tests of the whole protocol in memory.

use crate::client::encoder::{Encoder, Left, Masks, Secrets};
use crate::explain::memory::{Holdings, padded_shape, product};
use crate::field::{DEFAULT_PRIME, Field, Matrix, Random, Seed};
use crate::kernel::tests::schoolbook;
use crate::reed_solomon::{Code, Evaluations, find_wrong};
use crate::server::{Blocks, Computation, StoredBlocks};
use crate::strategy::tests::setting;
use crate::strategy::{Degrees, Problem, QuerySpec, Scheme, Shape, Strategy};

struct Trial {
    code: Code,
    spec: QuerySpec,
    stocks: Vec<Holdings>,
    queries: Vec<Vec<u64>>,
    responses: Vec<Matrix>,
    expected: Matrix,
}

fn any_scheme(random: &mut Random) -> Scheme {
    let [k, l, m, s, t] = [(); 5].map(|()| random.within(1..=3));
    let (strategy, problem, split) = [
        (Strategy::Compact, Problem::Own, [l, m]),
        (Strategy::Compact, Problem::Stored, [l, m]),
        (Strategy::Wide, Problem::Own, [l, 1]),
        (Strategy::Lookup, Problem::Stored, [1, 1]),
    ][random.within(0..=3)];
    let setting = setting(problem, k, s, t);
    let family = Degrees::families(setting, split)[random.within(0..=2)].clone();
    Scheme::new(strategy, setting, split, (strategy == Strategy::Compact).then_some(family))
        .unwrap()
}

impl Trial {
    /// Random libraries of unequal shapes up to `largest`, on `spare` more servers than needed.
    fn new(random: &mut Random, scheme: Scheme, spare: usize, largest: usize) -> Self {
        let servers = scheme.threshold() + spare;
        let least = [servers as u64 + 1, DEFAULT_PRIME, (1 << 63) - 25][random.within(0..=2)];
        let field = (least..).find_map(|p| Field::new(p).ok()).unwrap();
        let mut points: Vec<u64> = (1..field.prime()).rev().take(servers + 9).collect();
        random.shuffle(&mut points);
        let code = Code::new(field, points[..servers].to_vec(), scheme.setting.k).unwrap();

        let any = |random: &mut Random, rows: Option<usize>, cols: Option<usize>| {
            let [rows, cols] =
                [rows, cols].map(|len| len.unwrap_or_else(|| random.within(1..=largest)));
            random.matrix(field, rows, cols)
        };
        let right: Vec<_> = (0..random.within(1..=3)).map(|_| any(random, None, None)).collect();
        let pick = random.within(0..=right.len() - 1);
        let stored = scheme.setting.problem == Problem::Stored;
        let count = if stored { random.within(1..=3) } else { 1 };
        let left: Vec<_> = (0..count).map(|_| any(random, None, Some(right[pick].rows))).collect();
        let left_pick = random.within(0..=count - 1);
        let library = if stored { &left[..] } else { &[] };

        let (inner, cols) = padded_shape(&right);
        let rows = padded_shape(&left).0;
        let shape =
            Shape { rows, inner, cols, matrices: right.len(), left_matrices: library.len() };
        let spec = QuerySpec { scheme, shape };
        let secret = Secrets {
            left: if stored { Left::Pick(left_pick) } else { Left::Matrix(left[0].view()) },
            pick,
        };
        let masks = Masks::Drawn(Seed::insecure(random.element(field)));
        let encoder = Encoder::new(code.kernel, &spec, secret, &masks);
        let queries = code.points.iter().map(|&point| encoder.query(point)).collect();
        let stocks = (0..servers)
            .map(|server| Holdings::new(&code, &spec, &right, library, server).unwrap())
            .collect();
        let expected = schoolbook(field, left[left_pick].view(), right[pick].view());
        let mut trial = Self { code, spec, stocks, queries, responses: vec![], expected };
        trial.responses =
            (0..servers).map(|server| trial.server(server).respond().unwrap()).collect();
        trial
    }

    fn server(&self, index: usize) -> Computation<'_> {
        let stored = self.stocks[index].holdings();
        Computation {
            kernel: self.code.kernel,
            stored,
            spec: &self.spec,
            query: &self.queries[index],
        }
    }

    fn words(&self) -> Vec<Evaluations<'_>> {
        let pairs = self.code.points.iter().zip(&self.responses);
        pairs.map(|(&point, response)| Evaluations { point, values: &response.data }).collect()
    }

    fn wrong(&self) -> Option<Vec<usize>> {
        let (words, scheme) = (self.words(), &self.spec.scheme);
        let tolerated = (words.len() - scheme.threshold()) / 2;
        find_wrong(self.code.kernel, &words, scheme.threshold(), scheme.lift(), tolerated)
    }

    fn decodes(&self, words: &[Evaluations]) -> bool {
        let shape = (self.expected.rows, self.expected.cols);
        *product(&self.code, &self.spec, words, shape).unwrap().data == *self.expected.data
    }

    fn spoil(&mut self, random: &mut Random, server: usize) {
        let values = &mut self.responses[server].data;
        let position = random.within(0..=values.len() - 1);
        values[position] = self.code.kernel.field.add(values[position], 1);
    }
}

#[test]
fn any_threshold_of_responses_in_any_order_gives_the_product() {
    let mut random = Seed::insecure(2).stream(0);
    for round in 0..400 {
        let scheme = any_scheme(&mut random);
        let trial =
            Trial::new(&mut random, scheme, round % 4, if round % 50 == 0 { 250 } else { 9 });
        assert_eq!(trial.wrong(), Some(vec![]), "{:?}", trial.spec);
        let mut words = trial.words();
        for _ in 0..3 {
            random.shuffle(&mut words);
            assert!(trial.decodes(&words), "{:?}", trial.spec);
        }
    }
}

#[test]
fn exponents_that_pass_the_lemma_decode() {
    let (mut random, mut passed) = (Seed::insecure(3).stream(0), 0);
    for _ in 0..1500 {
        let [k, l, m, s, t] = [(); 5].map(|()| random.within(1..=2));
        let [left, right] =
            [l, m].map(|bands| (0..=bands).map(|_| random.within(0..=14)).collect());
        let setting = setting([Problem::Own, Problem::Stored][random.within(0..=1)], k, s, t);
        if let Ok(scheme) =
            Scheme::new(Strategy::Compact, setting, [l, m], Some(Degrees { left, right }))
        {
            let trial = Trial::new(&mut random, scheme, 0, 5);
            assert!(trial.decodes(&trial.words()), "{:?}", trial.spec);
            passed += 1;
        }
    }
    assert!((100..1400).contains(&passed), "{passed}");
}

#[test]
fn liars_up_to_half_the_spare_responses_are_named_and_one_more_is_noticed() {
    let mut random = Seed::insecure(4).stream(0);
    for round in 0..300 {
        let (scheme, count) = (any_scheme(&mut random), round % 4);
        let mut trial = Trial::new(&mut random, scheme, 2 * count + 1, 7);
        let mut servers = Vec::from_iter(0..trial.responses.len());
        random.shuffle(&mut servers);
        servers[..count].sort();
        for &server in &servers[..count] {
            trial.spoil(&mut random, server);
        }
        assert_eq!(trial.wrong().as_deref(), Some(&servers[..count]));
        trial.spoil(&mut random, servers[count]);
        assert_eq!(trial.wrong(), None);
    }
}

#[test]
fn freivalds_tells_honest_responses_from_one_wrong_entry() {
    let mut random = Seed::insecure(5).stream(0);
    for _ in 0..200 {
        let scheme = any_scheme(&mut random);
        let mut trial = Trial::new(&mut random, scheme, 0, 7);
        assert!(trial.server(0).vouches_for(trial.responses[0].view(), &mut random).unwrap());
        trial.spoil(&mut random, 0);
        assert!(!trial.server(0).vouches_for(trial.responses[0].view(), &mut random).unwrap());
    }
}

#[test]
fn a_server_checks_every_stored_element_that_it_holds() {
    let mut random = Seed::insecure(6).stream(0);
    for round in 0..200 {
        let scheme = any_scheme(&mut random);
        let trial = Trial::new(&mut random, scheme, 0, if round % 40 == 0 { 250 } else { 9 });
        let StoredBlocks::Shards { right, left } = trial.stocks[0].holdings() else { continue };
        let seen = std::sync::Mutex::new(vec![false; left.unwrap_or(right).elements.len()]);
        let check = &|range: std::ops::Range<usize>| {
            seen.lock().unwrap()[range].fill(true);
            Ok(())
        };
        let stored = match left {
            Some(left) => StoredBlocks::Shards { right, left: Some(Blocks { check, ..left }) },
            None => StoredBlocks::Shards { right: Blocks { check, ..right }, left },
        };
        Computation { stored, ..trial.server(0) }.respond().unwrap();
        assert!(seen.lock().unwrap().iter().all(|&seen| seen), "{:?}", trial.spec);
    }
}
