//! Where a request is not the query that a case file describes.

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::strategy::{Problem, Scheme};
use crate::wire::json::one_or_many;
use crate::{Degrees, Library, Request, Strategy};

/// A setting in which a case differs from a request, with the case's value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "they are the case's keys")]
pub enum Difference {
    Primes(Vec<u64>),
    K(usize),
    ColumnBands(usize),
    Points(Vec<u64>),
    Strategy(Strategy),
    Split([usize; 2]),
    Secrecy(usize),
    LeftPrivacy(usize),
    Privacy(usize),
    /// `None` stands for the best of the paper's families.
    Degrees(Option<Degrees>),
    /// From 1.
    Pick(usize),
}

/// The keys of a case that shape its queries. It may have any others.
#[derive(Deserialize)]
struct Settings {
    /// A file without this key is the masks alone.
    #[serde(rename = "masks")]
    _masks: IgnoredAny,
    #[serde(default, alias = "primes", deserialize_with = "one_or_many")]
    prime: Vec<u64>,
    k: Option<usize>,
    column_bands: Option<usize>,
    points: Option<Vec<u64>>,
    strategy: Option<Strategy>,
    split: Option<[usize; 2]>,
    secrecy: Option<usize>,
    left_privacy: Option<usize>,
    privacy: Option<usize>,
    degrees: Option<Degrees>,
    pick: Option<usize>,
}

/// [`Request::insecure_masks`] takes only the masks from a case file. This gives the settings in which
/// the request then differs from the case, so that its queries are not those that are worked.
pub fn differences(
    case: &[u8],
    request: &Request,
    problem: Problem,
    left: Option<&Library>,
) -> Vec<Difference> {
    let Ok(mut settings) = serde_json::from_slice::<Settings>(case) else { return Vec::new() };
    let Ok(scheme) = request.scheme(problem, left) else { return Vec::new() };
    settings.prime.sort_unstable();
    let mut found = settings.of_storage(request.library);
    found.extend(settings.of_scheme(&scheme));
    if let Some(pick) = settings.pick
        && request.picks.iter().map(|index| index + 1).ne([pick])
    {
        found.push(Difference::Pick(pick));
    }
    found
}

impl Settings {
    fn of_storage(&self, library: &Library) -> Vec<Difference> {
        let mut found = Vec::new();
        if !self.prime.is_empty() && self.prime != library.primes() {
            found.push(Difference::Primes(self.prime.clone()));
        }
        found.extend(self.k.filter(|&k| k != library.k()).map(Difference::K));
        let column_bands = self.column_bands.unwrap_or(1);
        if column_bands != library.column_bands() {
            found.push(Difference::ColumnBands(column_bands));
        }
        let own_points = &library.code.points;
        let points = self.points.clone().unwrap_or_else(|| (1..).take(own_points.len()).collect());
        if points.iter().zip(own_points).any(|(wanted, own)| wanted != own) {
            found.push(Difference::Points(points));
        }
        found
    }

    fn of_scheme(&self, scheme: &Scheme) -> Vec<Difference> {
        let setting = scheme.setting;
        let mut found = Vec::new();
        let strategy = self.strategy.unwrap_or_default();
        if strategy != scheme.strategy && setting.problem != Problem::Fetch {
            found.push(Difference::Strategy(strategy));
        }
        let split = self.split.unwrap_or([1, 1]);
        if split != scheme.split {
            found.push(Difference::Split(split));
        }

        let differing =
            |level: Option<usize>, own| Some(level.unwrap_or(1)).filter(|&level| level != own);
        found.extend(match setting.problem {
            Problem::Own => differing(self.secrecy, setting.secrecy).map(Difference::Secrecy),
            Problem::Stored => {
                differing(self.left_privacy, setting.secrecy).map(Difference::LeftPrivacy)
            }
            Problem::Fetch => None,
        });
        found.extend(differing(self.privacy, setting.privacy).map(Difference::Privacy));

        let by_default = Scheme::new(scheme.strategy, setting, scheme.split, None);
        let default_degrees = by_default.ok().and_then(|scheme| scheme.degrees);
        // Other levels or another split would change the default exponents too.
        let are_alike = match &self.degrees {
            Some(_) if found.is_empty() => self.degrees == scheme.degrees,
            Some(_) => self.degrees == scheme.degrees && scheme.degrees != default_degrees,
            None => scheme.degrees == default_degrees,
        };
        if !are_alike {
            found.push(Difference::Degrees(self.degrees.clone()));
        }
        found
    }
}
