//! Privacy by exhaustion: every mask of a tiny field goes through the production encoder.

use std::collections::HashSet;

use crate::Strategy;
use crate::client::encoder::{Encoder, Masks, Scratch, Secrets};
use crate::field::{DEFAULT_PRIME, Field, Matrix, Seed};
use crate::kernel::Kernel;
use crate::reed_solomon::Code;
use crate::strategy::tests::setting;
use crate::strategy::{Part, Problem, QuerySpec, Scheme, Setting, Shape, Slots};

const PRIME: u64 = 5;

impl Encoder<'_> {
    /// The whole query for the server at `point`.
    pub fn query(&self, point: u64, anchors: &[u64]) -> Vec<u64> {
        let powers = self.powers(point, anchors);
        let mut scratch = Scratch::default();
        let mut query = Vec::new();
        for stripe in self.stripes() {
            self.evaluate(&self.coefficients(&stripe, &mut scratch), &powers, &mut query);
        }
        query
    }
}

/// Every point that is neither zero nor an anchor has a server.
fn servers(spec: &QuerySpec) -> usize {
    PRIME as usize - spec.scheme.rounds()
}

/// For every value of the masks, the query of each server as one number.
fn all_queries(spec: &QuerySpec, secret: Secrets) -> Vec<Vec<u64>> {
    let code = Code::standard(Field::new(PRIME).unwrap(), servers(spec), 1).unwrap();
    let parts = spec.parts();
    let anchors = spec.scheme.anchors(&code).unwrap();
    let digits: usize = parts.iter().map(|part| part.total_len() * part.mask_count()).sum();
    let queries = |mut number: u64| {
        let mut digit = || {
            let digit = number % PRIME;
            number /= PRIME;
            digit
        };
        let mut of_part = |part: &Part| {
            (0..part.mask_count())
                .map(|_| (0..part.total_len()).map(|_| digit()).collect())
                .collect()
        };
        let masks = Masks::Given(parts.iter().map(&mut of_part).collect());
        let encoder = Encoder::new(code.kernel, spec, secret, &masks);
        let query = |&point| {
            encoder.query(point, &anchors).into_iter().fold(0, |all, element| all * PRIME + element)
        };
        code.points.iter().map(query).collect()
    };
    (0..PRIME.pow(digits as u32)).map(queries).collect()
}

/// Every coalition of `level` servers sees the same distribution for both secrets, and some
/// coalition with one more server does not.
fn assert_blind_up_to(level: usize, spec: &QuerySpec, secrets: [Secrets; 2]) {
    let queries = secrets.map(|secret| all_queries(spec, secret));
    let servers = servers(spec);
    let blind = |coalition: u32| {
        let [first, second] = queries.each_ref().map(|all| {
            let members = || (0..servers).filter(|server| coalition >> server & 1 == 1);
            let mut views: Vec<_> = all
                .iter()
                .map(|queries| members().map(|member| queries[member]).collect::<Vec<_>>())
                .collect();
            views.sort_unstable();
            views
        });
        first == second
    };
    let of_size =
        |size: usize| (0..1u32 << servers).filter(move |set| set.count_ones() as usize == size);
    assert!(of_size(level).all(blind), "{level} servers learn something: {spec:?}");
    assert!(!of_size(level + 1).all(blind), "the test cannot tell the secrets apart: {spec:?}");
}

/// One entry a block, and libraries of two matrices.
fn spec(strategy: Strategy, setting: Setting, split: [usize; 2]) -> QuerySpec {
    let left_matrices = if setting.problem == Problem::Stored { 2 } else { 0 };
    let shape = Shape {
        rows: split[0],
        inner: setting.inner_bands(),
        cols: split[1],
        matrices: 2,
        left_matrices,
    };
    QuerySpec {
        scheme: Scheme::new(strategy, setting, split, None).unwrap(),
        shape,
        slots: Slots::ONE,
    }
}

/// Two lists of selections, which differ in each.
fn picks(spec: &QuerySpec) -> [Vec<Vec<(usize, u64)>>; 2] {
    let Slots { selections, stride, .. } = spec.slots;
    let pick = |at: usize, shift: usize| vec![((at + shift * stride) % spec.shape.matrices, 1)];
    [0, 1].map(|shift| (0..selections).map(|at| pick(at, shift)).collect())
}

fn check_own_matrix(spec: &QuerySpec, secrecy: usize, privacy: usize) {
    let Shape { rows, inner, .. } = spec.shape;
    let [first, second] = picks(spec);
    // Where there are anchors, each slot shares one block of its own.
    let inner = if spec.scheme.anchor_count() > 0 { 1 } else { inner };
    let count = spec.slots.left_factors * spec.scheme.rounds();
    let [a, b] = [[1, 0, 0, 0], [3, 4, 1, 2]].map(|values| {
        (0..count)
            .map(|at| Matrix::new(rows, inner, values[at..][..rows * inner].to_vec()))
            .collect::<Vec<_>>()
    });
    let secret = |matrices, selections| Secrets { matrices, left_pick: None, selections };
    assert_blind_up_to(secrecy, spec, [secret(&a, &first), secret(&b, &first)]);
    assert_blind_up_to(privacy, spec, [secret(&a, &first), secret(&a, &second)]);
    assert_blind_up_to(secrecy.min(privacy), spec, [secret(&a, &first), secret(&b, &second)]);
}

fn check_stored_matrix(spec: &QuerySpec, secrecy: usize, privacy: usize) {
    let [first, second] = picks(spec);
    let secret = |left, selections| Secrets { matrices: &[], left_pick: Some(left), selections };
    assert_blind_up_to(secrecy, spec, [secret(0, &first), secret(1, &first)]);
    assert_blind_up_to(privacy, spec, [secret(0, &first), secret(0, &second)]);
    assert_blind_up_to(secrecy.min(privacy), spec, [secret(0, &first), secret(1, &second)]);
}

fn check_fetch(spec: &QuerySpec, selections: [Vec<Vec<(usize, u64)>>; 2]) {
    let secrets = selections.each_ref().map(|selections| Secrets {
        matrices: &[],
        left_pick: None,
        selections,
    });
    assert_blind_up_to(spec.scheme.setting.privacy, spec, secrets);
}

#[test]
fn compact_hides_the_matrix_and_the_pick() {
    let unsplit = [(1, 1, 1, [1, 1]), (2, 2, 1, [1, 1]), (2, 1, 2, [1, 1])];
    for (k, s, t, split) in unsplit.into_iter().chain([(1, 3, 1, [2, 1]), (2, 1, 1, [2, 2])]) {
        check_own_matrix(&spec(Strategy::Compact, setting(Problem::Own, k, s, t), split), s, t);
    }
}

#[test]
fn compact_hides_both_picks() {
    for (k, s, t, bands) in [(1, 1, 1, 1), (2, 2, 1, 1), (1, 1, 2, 1), (1, 1, 1, 2)] {
        let spec = spec(Strategy::Compact, setting(Problem::Stored, k, s, t), [bands, 1]);
        check_stored_matrix(&spec, s, t);
    }
}

#[test]
fn wide_hides_the_matrix_and_the_pick() {
    for (k, s, t, bands) in [(1, 1, 1, 1), (2, 2, 1, 2), (1, 1, 2, 2)] {
        let spec = spec(Strategy::Wide, setting(Problem::Own, k, s, t), [bands, 1]);
        check_own_matrix(&spec, s.max(t), s.max(t));
    }
}

#[test]
fn lookup_hides_both_picks() {
    for k in [1, 2] {
        let spec = spec(Strategy::Lookup, setting(Problem::Stored, k, 1, 1), [1, 1]);
        check_stored_matrix(&spec, 1, 1);
    }
    // Two masks on four selectors are too many to list, so one library has a single matrix.
    let mut spec = spec(Strategy::Lookup, setting(Problem::Stored, 1, 2, 1), [1, 1]);
    spec.shape.matrices = 1;
    let selections = &[vec![(0, 1)]];
    assert_blind_up_to(
        2,
        &spec,
        [0, 1].map(|left| Secrets { matrices: &[], left_pick: Some(left), selections }),
    );
}

#[test]
fn lean_hides_every_secret_in_all_its_slots_together() {
    for (k, s, t) in [(2, 1, 1), (1, 2, 1), (1, 1, 2)] {
        check_own_matrix(&spec(Strategy::Lean, setting(Problem::Own, k, s, t), [1, 1]), s, t);
    }
    for (s, t) in [(2, 1), (1, 2)] {
        check_stored_matrix(&spec(Strategy::Lean, setting(Problem::Stored, 1, s, t), [1, 1]), s, t);
    }
    for (k, t) in [(2, 1), (3, 1), (1, 3)] {
        let spec = spec(Strategy::Lean, setting(Problem::Fetch, k, t, t), [1, 1]);
        check_fetch(&spec, picks(&spec));
    }
}

#[test]
fn column_bands_hide_as_much() {
    for (strategy, k) in [(Strategy::Compact, 6), (Strategy::Wide, 4), (Strategy::Lean, 2)] {
        let setting = Setting { column_bands: 2, ..setting(Problem::Own, k, 1, 1) };
        check_own_matrix(&spec(strategy, setting, [1, 1]), 1, 1);
    }
}

#[test]
fn several_slots_hide_all_their_picks_whether_or_not_they_have_one_share() {
    for strategy in [Strategy::Compact, Strategy::Wide] {
        for (matrices, stride, left_factors) in [(2, 1, 1), (2, 1, 2), (4, 2, 1)] {
            let mut spec = spec(strategy, setting(Problem::Own, 1, 1, 1), [1, 1]);
            spec.shape.matrices = matrices;
            spec.slots = Slots { selections: 2, stride, left_factors };
            check_own_matrix(&spec, 1, 1);
        }
    }
    let mut spec = spec(Strategy::Compact, setting(Problem::Stored, 1, 1, 1), [1, 1]);
    spec.slots.selections = 2;
    check_stored_matrix(&spec, 1, 1);
}

#[test]
fn the_checks_slots_hide_its_multiples_and_the_picks() {
    let mut spec = spec(Strategy::Lean, setting(Problem::Fetch, 1, 1, 1), [1, 1]);
    spec.slots.selections = 3;
    let checked = |[a, b]: [usize; 2], [u, v]: [u64; 2]| {
        vec![vec![(a, 1)], vec![(b, 1)], vec![(a, u), (b, v)]]
    };
    check_fetch(&spec, [checked([0, 1], [2, 3]), checked([0, 1], [0, 4])]);
    check_fetch(&spec, [checked([0, 1], [2, 3]), checked([1, 1], [2, 3])]);
}

#[test]
fn drawn_masks_never_repeat_across_slots_stripes_parts_or_terms() {
    let kernel = Kernel::new(Field::new(DEFAULT_PRIME).unwrap());
    let zeros = [(); 2].map(|()| Matrix::zeros(300, 400).unwrap());
    for strategy in [Strategy::Compact, Strategy::Wide] {
        let mut spec = spec(strategy, setting(Problem::Own, 1, 2, 2), [1, 1]);
        spec.shape.rows = 300;
        spec.shape.inner = 400;
        spec.slots = Slots { selections: 2, stride: 1, left_factors: 2 };
        let masks = Masks::Drawn(Seed::insecure(7));
        let [selections, _] = picks(&spec);
        let secrets = Secrets { matrices: &zeros, left_pick: None, selections: &selections };
        let encoder = Encoder::new(kernel, &spec, secrets, &masks);
        // At ±1 a zero matrix leaves the sum and the difference of the two masks.
        let values = [1, DEFAULT_PRIME - 1].map(|point| encoder.query(point, &[])).concat();
        assert_eq!(values.iter().collect::<HashSet<_>>().len(), 2 * spec.query_len());
    }
}
