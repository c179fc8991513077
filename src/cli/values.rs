//! Parsers for the values of flags.

use std::ops::RangeInclusive;
use std::sync::LazyLock;
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::{PossibleValue, PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use privmul::{Degrees, FAST_PRIMES, MAX_DIMENSION, MAX_SERVERS, Problem, Strategy};

pub fn count(range: RangeInclusive<usize>) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(*range.start() as u64..=*range.end() as u64)
}

/// The value of `--strategy`.
#[derive(Clone, Copy)]
pub enum StrategyChoice {
    Fixed(Strategy),
    Auto,
}

impl ValueEnum for StrategyChoice {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<StrategyChoice>> = LazyLock::new(|| {
            let fixed = Strategy::ALL.iter().copied().map(StrategyChoice::Fixed);
            fixed.chain([StrategyChoice::Auto]).collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::Fixed(strategy) => PossibleValue::new(strategy.name()).help(strategy.summary()),
            Self::Auto => PossibleValue::new("auto")
                .help("The least estimated time, with the best split unless --split gives one"),
        })
    }
}

/// Offers `auto`, and only the strategies that support this problem.
pub fn strategy_for(problem: Problem) -> impl TypedValueParser<Value = StrategyChoice> {
    let suits = |choice: &&StrategyChoice| match choice {
        StrategyChoice::Fixed(strategy) => strategy.supports(problem),
        StrategyChoice::Auto => true,
    };
    let choices = StrategyChoice::value_variants().iter().filter(suits);
    PossibleValuesParser::new(choices.filter_map(ValueEnum::to_possible_value))
        .try_map(|name| StrategyChoice::from_str(&name, false))
}

/// A number of clusters to score.
pub fn probes(text: &str) -> Result<usize, &'static str> {
    if text == "all" {
        return Ok(usize::MAX);
    }
    text.parse().ok().filter(|&count| count > 0).ok_or("give a number from 1, or all")
}

/// A number of servers, at least one.
pub fn servers() -> RangedU64ValueParser<usize> {
    count(1..=MAX_SERVERS)
}

fn numbers(text: &str, separators: &[char], range: RangeInclusive<usize>) -> Option<Vec<usize>> {
    text.split(separators)
        .map(|number| number.trim().parse().ok().filter(|number| range.contains(number)))
        .collect()
}

fn sides<const COUNT: usize>(text: &str, most: usize) -> Option<[usize; COUNT]> {
    numbers(text, &['x', 'X', '×'], 1..=most)?.try_into().ok()
}

/// The primes whose product is the modulus.
#[derive(Clone, Default)]
pub struct Primes(pub Vec<u64>);

pub fn primes(text: &str) -> Result<Primes, &'static str> {
    let listed = || text.split(',').map(|prime| prime.trim().parse().ok()).collect();
    let primes = if text == "fast" { Some(FAST_PRIMES.to_vec()) } else { listed() };
    primes.map(Primes).ok_or("expected a prime, several with commas between them, or fast")
}

/// The value of `--split`.
#[derive(Clone, Copy)]
pub enum Split {
    Fixed([usize; 2]),
    Auto,
}

pub fn split(text: &str) -> Result<Split, &'static str> {
    let split =
        if text == "auto" { Some(Split::Auto) } else { sides(text, MAX_SERVERS).map(Split::Fixed) };
    split.ok_or("expected two counts as in 2x3, or auto")
}

pub fn shape(text: &str) -> Result<[usize; 3], &'static str> {
    sides(text, MAX_DIMENSION).ok_or("expected three sizes from 1 to 2^32, as in 64x384x1536")
}

pub fn degrees(text: &str) -> Result<Degrees, String> {
    let list = |text| numbers(text, &[','], 0..=MAX_SERVERS).filter(|list| list.len() > 1);
    let parsed = text
        .split_once('/')
        .and_then(|(left, right)| Some(Degrees { left: list(left)?, right: list(right)? }));
    parsed.ok_or(format!(
        "expected two lists of two or more exponents from 0 to {MAX_SERVERS}, as in 0,7,11/0,2,4"
    ))
}

/// A number of bytes, as in 0, 500 or 64k.
pub fn size(text: &str) -> Result<usize, &'static str> {
    if text == "0" { Ok(0) } else { quantity(text).map(|bytes| bytes as usize) }
}

/// A number from 1 up with an optional prefix and unit: 1e9, 125M, 16GiB, 10Gbit/s. Bits become
/// bytes.
pub fn quantity(text: &str) -> Result<f64, &'static str> {
    let text = text.trim_end_matches("/s");
    let (text, unit) =
        text.strip_suffix("bit").map_or((text.trim_end_matches('B'), 1.0), |text| (text, 0.125));
    let (text, base) = text.strip_suffix('i').map_or((text, 1000f64), |text| (text, 1024.0));
    let power = text
        .chars()
        .last()
        .and_then(|last| "KMGTP".find(last.to_ascii_uppercase()))
        .map_or(0, |index| index + 1);
    let number = text[..text.len() - power.min(1)].trim().parse::<f64>().ok();
    let value = number
        .map(|number| number * base.powi(power as i32) * unit)
        .filter(|value| (1.0..1e30).contains(value));
    value.ok_or(
        "expected a number from 1 up, with an optional K, M, G, T or P (Ki, Mi, … for powers of \
         1024)",
    )
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a positive number of seconds")
}

pub fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[byte] if !byte.is_ascii_alphanumeric() && !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one punctuation character, tab or space"),
    }
}

pub fn decimal(text: &str) -> Result<u8, &'static str> {
    if let &[mark @ (b'.' | b',')] = text.as_bytes() { Ok(mark) } else { Err("expected . or ,") }
}

#[cfg(test)]
mod tests {
    #[test]
    fn quantities_take_prefixes_and_units() {
        let parsed = ["1e9", "125M", "2KiB", "10Gbit/s", "3 kB/s"]
            .map(|text| super::quantity(text).unwrap());
        assert_eq!(parsed, [1e9, 1.25e8, 2048.0, 1.25e9, 3e3]);
        assert!(
            ["", "0", "-1", "M", "inf", "nan", "1é"]
                .iter()
                .all(|text| super::quantity(text).is_err())
        );
    }
}
