//! Privacy by exhaustion: every mask of a tiny field goes through the production encoder.

use std::collections::HashSet;

use crate::Strategy;
use crate::client::encoder::{Encoder, Left, Masks, Scratch, Secrets};
use crate::field::{DEFAULT_PRIME, Field, Matrix, Seed};
use crate::kernel::Kernel;
use crate::strategy::tests::setting;
use crate::strategy::{Part, Problem, QuerySpec, Scheme, Setting, Shape};

const PRIME: u64 = 5;
const SERVERS: usize = 4;

impl Encoder<'_> {
    /// The whole query for the server at `point`.
    pub fn query(&self, point: u64) -> Vec<u64> {
        let (powers, mut scratch, mut query) = (self.powers(point), Scratch::default(), Vec::new());
        for stripe in self.stripes() {
            self.evaluate(&self.coefficients(&stripe, &mut scratch), &powers, &mut query);
        }
        query
    }
}

/// For every value of the masks, the query of each server.
fn all_queries(spec: &QuerySpec, secret: Secrets) -> Vec<Vec<Vec<u64>>> {
    let kernel = Kernel::new(Field::new(PRIME).unwrap());
    let parts = spec.parts();
    let digits: usize = parts.iter().map(|part| part.len() * part.mask_count()).sum();
    let queries = |mut number: u64| {
        let mut digit = || {
            let digit = number % PRIME;
            number /= PRIME;
            digit
        };
        let mut of_part = |part: &Part| {
            (0..part.mask_count()).map(|_| (0..part.len()).map(|_| digit()).collect()).collect()
        };
        let masks = Masks::Given(parts.iter().map(&mut of_part).collect());
        let encoder = Encoder::new(kernel, spec, secret, &masks);
        (1..=SERVERS as u64).map(|point| encoder.query(point)).collect()
    };
    (0..PRIME.pow(digits as u32)).map(queries).collect()
}

/// Every coalition of `level` servers sees the same distribution for both secrets, and some
/// coalition with one more server does not.
fn assert_blind_up_to(level: usize, spec: &QuerySpec, secrets: [Secrets; 2]) {
    let queries = secrets.map(|secret| all_queries(spec, secret));
    let blind = |coalition: u32| {
        let [first, second] = queries.each_ref().map(|all| {
            let members = || (0..SERVERS).filter(|server| coalition >> server & 1 == 1);
            let view = |queries: &Vec<Vec<u64>>| -> Vec<u64> {
                members().flat_map(|server| queries[server].iter().copied()).collect()
            };
            let mut views: Vec<_> = all.iter().map(view).collect();
            views.sort_unstable();
            views
        });
        first == second
    };
    let of_size =
        |size: usize| (0..1u32 << SERVERS).filter(move |set| set.count_ones() as usize == size);
    assert!(of_size(level).all(blind), "{level} servers learn something: {spec:?}");
    assert!(!of_size(level + 1).all(blind), "the test cannot tell the secrets apart: {spec:?}");
}

/// One entry a block, and libraries of two matrices.
fn spec(strategy: Strategy, setting: Setting, split: [usize; 2]) -> QuerySpec {
    let left_matrices = if setting.problem == Problem::Stored { 2 } else { 0 };
    let shape =
        Shape { rows: split[0], inner: setting.k, cols: split[1], matrices: 2, left_matrices };
    QuerySpec { scheme: Scheme::new(strategy, setting, split, None).unwrap(), shape }
}

fn check_own_matrix(spec: &QuerySpec, secrecy: usize, privacy: usize) {
    let Shape { rows, inner, .. } = spec.shape;
    let [a, b] = [[1, 0, 0, 0], [3, 4, 1, 2]]
        .map(|values| Matrix::new(rows, inner, values[..rows * inner].to_vec()));
    let secret =
        |matrix, pick| Secrets { left: Left::Matrix(Matrix::view(matrix)), pick, multiple: 1 };
    assert_blind_up_to(secrecy, spec, [secret(&a, 0), secret(&b, 0)]);
    assert_blind_up_to(privacy, spec, [secret(&a, 0), secret(&a, 1)]);
    assert_blind_up_to(secrecy.min(privacy), spec, [secret(&a, 0), secret(&b, 1)]);
}

fn check_stored_matrix(spec: &QuerySpec, secrecy: usize, privacy: usize) {
    let secret = |left, pick| Secrets { left: Left::Pick(left), pick, multiple: 1 };
    assert_blind_up_to(secrecy, spec, [secret(0, 0), secret(1, 0)]);
    assert_blind_up_to(privacy, spec, [secret(0, 0), secret(0, 1)]);
    assert_blind_up_to(secrecy.min(privacy), spec, [secret(0, 0), secret(1, 1)]);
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
    assert_blind_up_to(
        2,
        &spec,
        [0, 1].map(|left| Secrets { left: Left::Pick(left), pick: 0, multiple: 1 }),
    );
}

#[test]
fn drawn_masks_never_repeat_across_stripes_parts_or_terms() {
    let kernel = Kernel::new(Field::new(DEFAULT_PRIME).unwrap());
    let zero = Matrix::zeros(300, 400).unwrap();
    for strategy in [Strategy::Compact, Strategy::Wide] {
        let mut spec = spec(strategy, setting(Problem::Own, 1, 2, 2), [1, 1]);
        (spec.shape.rows, spec.shape.inner) = (zero.rows, zero.cols);
        let masks = Masks::Drawn(Seed::insecure(7));
        let secrets = Secrets { left: Left::Matrix(zero.view()), pick: 0, multiple: 1 };
        let encoder = Encoder::new(kernel, &spec, secrets, &masks);
        // At ±1 a zero matrix leaves the sum and the difference of the two masks.
        let values = [1, DEFAULT_PRIME - 1].map(|point| encoder.query(point)).concat();
        assert_eq!(values.iter().collect::<HashSet<_>>().len(), 2 * spec.query_len());
    }
}
