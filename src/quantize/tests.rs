//! The bounds, held against exact arithmetic.

use num_bigint::BigInt;

use super::balance::Profile;
use super::dequantize::{Dequantizer, Numbers, restore};
use super::*;
use crate::field::{DEFAULT_PRIME, Random, Seed};
use crate::kernel::Kernel;
use crate::reed_solomon::Side;
use crate::{Error, ErrorKind};

struct Dense(usize, usize, Vec<f64>);

impl Entries for Dense {
    fn shape(&self) -> (usize, usize) {
        (self.0, self.1)
    }
    fn reals(&self, row: usize, out: &mut [f64]) {
        out.copy_from_slice(&self.2[row * self.1..][..self.1]);
    }
    fn integers(&self, row: usize, out: &mut [i128]) {
        for (out, &value) in out.iter_mut().zip(&self.2[row * self.1..]) {
            *out = value as i128;
        }
    }
}

fn dense(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Dense {
    Dense(rows, cols, (0..rows * cols).map(|index| entry(index / cols, index % cols)).collect())
}

fn gaussian(random: &mut Random) -> f64 {
    let [u, v] = [(); 2].map(|()| random.within(1..=1 << 50) as f64 / (1u64 << 50) as f64);
    (-2.0 * u.ln()).sqrt() * (std::f64::consts::TAU * v).cos()
}

fn quantizer(prime: u64, double: bool, inner: usize, largest: Option<u128>) -> Quantizer {
    let field = Field::new(prime).unwrap();
    Quantizer {
        field,
        limbs: if double { Limbs::double(field, inner, largest).unwrap() } else { Limbs::ONE },
    }
}

/// The product as the protocol gives it; `kinds` are those of the left factor and the library.
fn product(
    quantizer: Quantizer,
    kinds: [NumberKind; 2],
    a: &Dense,
    b: &Dense,
) -> Result<(Numbers, f64), Error> {
    let balance = (kinds[1] == NumberKind::Real).then(|| Profile::of(b).balance());
    let method = |kind, budget| match kind {
        NumberKind::Real => Method::Real { balance: balance.as_ref(), budget, keep_unused: false },
        _ => Method::Integer,
    };
    let (right, of_b) =
        quantizer.encode(Side::Right, method(kinds[1], quantizer.even_budget()), b)?;
    let budget = if kinds[1] == NumberKind::Real {
        quantizer.even_budget()
    } else {
        quantizer.budget_beside([&of_b].into_iter())
    };
    let (left, of_a) = quantizer.encode(Side::Left, method(kinds[0], budget), a)?;
    let dequantizer = Dequantizer::new(quantizer, kinds[0], (a.0, b.1), [&of_a, &of_b])?;
    let product = Kernel::new(quantizer.field).multiply(left.view(), right.view())?;
    let numbers = dequantizer
        .read(quantizer.field, |row, out| out.copy_from_slice(product.view().row(row)))?;
    Ok((numbers, dequantizer.error_bound()))
}

fn reals(numbers: Numbers) -> Vec<f64> {
    let Numbers::Real(values) = numbers else { panic!("not real") };
    values.to_vec()
}

fn integers(quantizer: Quantizer, a: &Dense, b: &Dense) -> Result<Vec<i128>, Error> {
    Ok(match product(quantizer, [NumberKind::Integer; 2], a, b)?.0 {
        Numbers::Integer(values) => values.iter().map(|&value| value.into()).collect(),
        Numbers::Wide(values) => values.to_vec(),
        Numbers::Real(_) => panic!("not integer"),
    })
}

/// A float times 2¹⁰⁷⁴, which is an integer.
fn exact(value: f64) -> BigInt {
    let exponent = value.to_bits() >> 52 & 0x7ff;
    let fraction = value.to_bits() & ((1 << 52) - 1);
    let size = if exponent == 0 {
        BigInt::from(fraction)
    } else {
        BigInt::from(fraction | 1 << 52) << (exponent - 1)
    };
    if value < 0.0 { -size } else { size }
}

/// Entries of mixed signs and sizes, up to the ends of the range of floats, with zeros.
fn awkward(random: &mut Random, rows: usize, cols: usize) -> Dense {
    let base = [1.0, 1.0, 1e-320, 1e-150, 1e150, 1e290][random.within(0..=5)];
    let spread = random.within(0..=2) * 6;
    let style = random.within(0..=3);
    let zero_row = random.within(0..=2 * rows);
    dense(rows, cols, |row, _| match style {
        _ if row == zero_row || random.within(0..=9) == 0 => 0.0,
        0 => base,
        1 => -base,
        _ => base * gaussian(random) * 10f64.powi(random.within(0..=spread) as i32),
    })
}

#[test]
fn the_error_bound_holds_against_exact_arithmetic() {
    let mut random = Seed::insecure(1).stream(0);
    let mut refused = 0;
    for round in 0..2000 {
        let [rows, inner, cols] = [3, 20, 3].map(|most| random.within(1..=most));
        let prime = [DEFAULT_PRIME, (1 << 31) - 1, (1 << 63) - 25][round % 3];
        let a = awkward(&mut random, rows, inner);
        let mut b = awkward(&mut random, inner, cols);
        let kind = if round % 5 == 0 { NumberKind::Integer } else { NumberKind::Real };
        if kind == NumberKind::Integer {
            b = dense(inner, cols, |_, _| (gaussian(&mut random) * 1e4).round());
        }
        let quantizer = quantizer(
            prime,
            round % 2 == 0,
            inner,
            (kind == NumberKind::Integer).then_some(1 << 20),
        );
        let (values, bound) = match product(quantizer, [NumberKind::Real, kind], &a, &b) {
            Ok((numbers, bound)) => (reals(numbers), bound),
            Err(error) => {
                let largest =
                    |matrix: &Dense| matrix.2.iter().fold(0.0, |most, value| value.abs().max(most));
                assert!(
                    matches!(error.kind(), ErrorKind::Quantize(QuantizeError::BeyondReals))
                        && largest(&a) * largest(&b) > 1e300,
                    "{error}"
                );
                refused += 1;
                continue;
            }
        };
        for (index, &value) in values.iter().enumerate() {
            let term = |k: usize| {
                exact(a.2[index / cols * inner + k]) * exact(b.2[k * cols + index % cols])
            };
            let error: BigInt = (0..inner).map(term).sum::<BigInt>() - (exact(value) << 1074);
            assert!(error.magnitude() <= (exact(bound) << 1074u32).magnitude(), "round {round}");
        }
    }
    assert!((1..400).contains(&refused), "{refused}");
}

#[test]
fn restored_reals_are_within_their_bound_even_where_they_meet_zeros() {
    let mut random = Seed::insecure(2).stream(0);
    for round in 0..600 {
        let a = awkward(&mut random, 3, 5);
        let b = awkward(&mut random, 5, 2);
        let quantizer = quantizer(DEFAULT_PRIME, round % 2 == 0, 5, None);
        let balance = Profile::of(&b).balance();
        for (side, matrix) in [(Side::Left, &a), (Side::Right, &b)] {
            let method = Method::Real {
                balance: Some(&balance),
                budget: quantizer.even_budget(),
                keep_unused: side == Side::Left,
            };
            let (stored, scaling) = quantizer.encode(side, method, matrix).unwrap();
            let balance = scaling.balance.as_ref().or(Some(&balance));
            let (numbers, bound) =
                restore(quantizer, (NumberKind::Real, side), &scaling, balance, &stored);
            let errors = reals(numbers)
                .into_iter()
                .zip(&matrix.2)
                .map(|(found, value)| (found - value).abs());
            assert!(errors.fold(0.0, f64::max) <= bound, "round {round}");
        }
    }
}

#[test]
fn gaussian_products_meet_the_stated_accuracy_with_mirrored_scales_too() {
    let mut random = Seed::insecure(3).stream(0);
    for (inner, decades) in [(30, 0.0), (4096, 0.0), (30, 6.0), (4096, 6.0)] {
        let size = |k: usize| 10f64.powf(decades * (2.0 * k as f64 / (inner - 1) as f64 - 1.0));
        let a = dense(30, inner, |_, k| gaussian(&mut random) * size(k));
        let b = dense(inner, 20, |k, _| gaussian(&mut random) / size(k));
        for (double, tolerance) in [(false, 1e-5), (true, 1e-10)] {
            let found = reals(
                product(
                    quantizer(DEFAULT_PRIME, double, inner, None),
                    [NumberKind::Real; 2],
                    &a,
                    &b,
                )
                .unwrap()
                .0,
            );
            for col in 0..20 {
                let expected = |row: usize| {
                    (0..inner).map(|k| a.2[row * inner + k] * b.2[k * 20 + col]).sum::<f64>()
                };
                let largest = (0..30).map(|row| expected(row).abs()).fold(0.0, f64::max);
                assert!((0..30).all(
                    |row| (found[row * 20 + col] - expected(row)).abs() <= tolerance * largest
                ));
            }
        }
    }
}

#[test]
fn binary_fractions_stay_exact() {
    let a = Dense(1, 2, vec![1.5, -2.25]);
    let b = Dense(2, 1, vec![3.0, 0.5]);
    assert_eq!(
        reals(
            product(quantizer(DEFAULT_PRIME, false, 2, None), [NumberKind::Real; 2], &a, &b)
                .unwrap()
                .0
        ),
        [3.375]
    );
}

#[test]
fn integers_are_exact_at_the_limit_and_refused_one_past_it() {
    let quantizer = quantizer(DEFAULT_PRIME, false, 2, None);
    let half = quantizer.field.half() as f64;
    for (x, y) in [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)] {
        let with = |last: f64| {
            integers(
                quantizer,
                &Dense(1, 2, vec![x * (half - 5.0), x * last]),
                &Dense(2, 1, vec![y, y]),
            )
        };
        assert_eq!(with(5.0).unwrap(), [(x * y * half) as i128]);
        let refusal = with(6.0).unwrap_err();
        assert!(matches!(refusal.kind(), ErrorKind::Quantize(QuantizeError::Overflow { .. })));
    }
    let past = integers(quantizer, &Dense(1, 1, vec![half + 1.0]), &Dense(1, 1, vec![1.0]));
    assert!(matches!(
        past.unwrap_err().kind(),
        ErrorKind::Quantize(QuantizeError::Entry { row: 1, col: 1, .. })
    ));
}

#[test]
fn a_million_terms_of_one_sign_never_wrap() {
    const INNER: usize = 1_000_000;
    let constant = |x: f64, y: f64| (dense(1, INNER, |_, _| x), dense(INNER, 1, |_, _| y));
    let (a, b) = constant(0.1, -0.7);
    let (found, bound) =
        product(quantizer(DEFAULT_PRIME, false, INNER, None), [NumberKind::Real; 2], &a, &b)
            .unwrap();
    assert!((reals(found)[0] + 70_000.0).abs() <= bound && bound < 7.0);

    let (a, b) = constant(u32::MAX.into(), i32::MIN.into());
    assert!(integers(quantizer(DEFAULT_PRIME, false, INNER, None), &a, &b).is_err());
    let found = integers(quantizer(DEFAULT_PRIME, true, INNER, Some(1 << 31)), &a, &b).unwrap();
    assert_eq!(found, [i128::from(u32::MAX) * i128::from(i32::MIN) * INNER as i128]);
}

#[test]
fn double_precision_is_exact_on_any_32_bit_integers() {
    let mut random = Seed::insecure(4).stream(0);
    for inner in [1, 2, 31, 4096, 1 << 17, (1 << 17) + 1] {
        let mut any = |_, _| {
            [i32::MIN.into(), u32::MAX.into(), random.within(0..=1 << 32) as f64 - 2e9]
                [random.within(0..=2)]
        };
        let a = dense(2, inner, &mut any);
        let b = dense(inner, 1, &mut any);
        let expected = |row: usize| {
            (0..inner).map(|k| a.2[row * inner + k] as i128 * b.2[k] as i128).sum::<i128>()
        };
        let quantizer = quantizer(DEFAULT_PRIME, true, inner, Some(u32::MAX.into()));
        assert_eq!(integers(quantizer, &a, &b).unwrap(), [expected(0), expected(1)]);
    }
}

#[test]
fn a_balance_is_shared_only_between_matrices_of_like_rows() {
    let mut random = Seed::insecure(5).stream(0);
    let mut profile =
        |size: fn(usize) -> f64| Profile::of(&dense(40, 8, |k, _| gaussian(&mut random) * size(k)));
    let [plain, huge, zero, sloped] =
        [|_| 1.0, |_| 1e9, |_| 0.0, |k| 2f64.powi(k as i32)].map(&mut profile);
    let shared = Profile::shared([&plain, &huge, &zero].into_iter());
    assert!(plain.tolerates(&shared) && huge.tolerates(&shared) && zero.tolerates(&shared));
    assert!(!plain.tolerates(&Profile::shared([&plain, &sloped].into_iter())));
}

#[test]
fn reals_times_integers_of_any_size_do_not_wrap() {
    for power in 0..=35 {
        let a = Dense(1, 2, vec![1.5, -0.3]);
        let b = Dense(2, 1, vec![10f64.powi(power), 7.0]);
        let quantizer = quantizer(DEFAULT_PRIME, true, 2, Some(b.2[0] as u128));
        let (found, bound) =
            product(quantizer, [NumberKind::Real, NumberKind::Integer], &a, &b).unwrap();
        let expected = 1.5 * b.2[0] - 2.1;
        assert!(
            (reals(found)[0] - expected).abs() <= bound && bound < 0.1 * expected.abs(),
            "1e{power}"
        );
    }
}
