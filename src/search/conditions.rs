//! Conditions on documents' fields, and the ranks of the values that meet them.

use std::ops::Range;
use std::str::FromStr;

use super::SearchError;
use super::filters::Value;
use crate::Error;
use crate::library::index::Filter;

/// A test of a document's field, as in `year>=2020`, `part=noun,verb` or `draft!=true`.
///
/// Values that are all written as JSON strings, as in `city="Paris, TX","Rome"`, are taken exactly.
/// If one starts with a double quote, all must be written so.
///
/// A missing or null field meets no condition. Strings are ordered by their code points. Its values
/// are secret, so `Debug` does not show it.
#[derive(Clone)]
pub struct Condition {
    field: String,
    operator: Operator,
    /// What the field is compared with. Only `=` and `!=` have several.
    values: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    OneOf,
    NoneOf,
    Below,
    AtMost,
    Above,
    AtLeast,
}

impl Operator {
    fn takes_a_list(self) -> bool {
        matches!(self, Self::OneOf | Self::NoneOf)
    }

    /// What the text after its sign may stand for.
    fn values_in(self, text: &str) -> Result<Vec<String>, SearchError> {
        let is_quoted = |value: &str| value.trim_start().starts_with('"');
        if !self.takes_a_list() {
            if is_quoted(text) {
                let value = serde_json::from_str(text).map_err(|_| SearchError::BadQuotes)?;
                return Ok(vec![value]);
            }
            return Ok(vec![text.trim().to_owned()]);
        }
        if text.split(',').any(is_quoted) {
            return serde_json::from_str(&format!("[{text}]")).map_err(|_| SearchError::BadQuotes);
        }
        // A string may have commas and spaces of its own.
        let readings = text.split(',').chain([text]);
        Ok(readings.flat_map(|reading| [reading, reading.trim()]).map(str::to_owned).collect())
    }
}

/// A sign comes before those that it starts with.
const SIGNS: [(&str, Operator); 7] = [
    ("!=", Operator::NoneOf),
    ("<=", Operator::AtMost),
    (">=", Operator::AtLeast),
    ("==", Operator::OneOf),
    ("=", Operator::OneOf),
    ("<", Operator::Below),
    (">", Operator::Above),
];

impl FromStr for Condition {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let split_at = |(at, _): (usize, char)| {
            let (field, rest) = text.split_at(at);
            let (sign, operator) = SIGNS.into_iter().find(|(sign, _)| rest.starts_with(sign))?;
            Some((field.trim(), operator, &rest[sign.len()..]))
        };
        let parts = text.char_indices().find_map(split_at);
        let (field, operator, values) =
            parts.filter(|(field, ..)| !field.is_empty()).ok_or(SearchError::BadCondition)?;
        let values = operator.values_in(values)?;
        Ok(Self { field: field.to_owned(), operator, values })
    }
}

impl Condition {
    /// The ranks of the values that are equal to this text; or if there is none, the empty range at
    /// its place. There is no place for text of another kind.
    fn ranks_of(filter: &Filter, text: &str) -> Option<Range<usize>> {
        let wanted = Some(Value::of_kind(filter.kind, text)?);
        let start =
            filter.values.partition_point(|value| Value::of_kind(filter.kind, value) < wanted);
        let is_there = filter
            .values
            .get(start)
            .is_some_and(|value| Value::of_kind(filter.kind, value) == wanted);
        Some(start..start + usize::from(is_there))
    }

    pub(super) fn is_mistyped(&self, filter: &Filter) -> bool {
        let is_other = |text: &str| Value::of_kind(filter.kind, text).is_none();
        // A whole list is among its own readings, and is judged by its pieces.
        let is_list = |text: &str| self.operator.takes_a_list() && text.contains(',');
        self.field == filter.field
            && self.values.iter().any(|text| is_other(text) && !is_list(text))
    }

    /// For each of the field's values, whether it meets the condition.
    fn meets(&self, filter: &Filter) -> Vec<bool> {
        let count = filter.values.len();
        let mut meets = vec![self.operator == Operator::NoneOf; count];
        if self.operator.takes_a_list() {
            for text in &self.values {
                meets[Self::ranks_of(filter, text).unwrap_or_default()]
                    .fill(self.operator == Operator::OneOf);
            }
        } else if let Some(equal) = Self::ranks_of(filter, &self.values[0]) {
            let range = match self.operator {
                Operator::Below => 0..equal.start,
                Operator::AtMost => 0..equal.end,
                Operator::Above => equal.end..count,
                _ => equal.start..count,
            };
            meets[range].fill(true);
        }
        meets
    }
}

/// What the conditions ask of one field.
#[derive(Clone)]
pub struct Test {
    /// The index of its filter.
    pub filter: usize,
    meets: Vec<bool>,
}

impl Test {
    /// Adds a condition to the tests, which have one for each field that is named.
    pub fn add(
        tests: &mut Vec<Self>,
        condition: &Condition,
        filters: &[Filter],
    ) -> Result<(), SearchError> {
        let Some(filter) = filters.iter().position(|filter| filter.field == condition.field) else {
            let fields = filters.iter().map(|filter| filter.field.clone()).collect();
            return Err(SearchError::NoSuchField { field: condition.field.clone(), fields });
        };
        let meets = condition.meets(&filters[filter]);
        match tests.iter_mut().find(|test| test.filter == filter) {
            Some(test) => {
                for (so_far, meets) in test.meets.iter_mut().zip(meets) {
                    *so_far &= meets;
                }
            }
            None => tests.push(Self { filter, meets }),
        }
        Ok(())
    }

    /// Any rank may be given: that of a missing value, or whatever a hostile publisher stored.
    pub fn passes(&self, rank: usize) -> bool {
        self.meets.get(rank) == Some(&true)
    }

    /// Clears the flags of the clusters in which no document can pass.
    pub fn rule_out(&self, filter: &Filter, may_match: &mut [bool]) {
        let mut occurs = vec![0_u8; may_match.len().div_ceil(8)];
        for (run, bits) in self.meets.chunks(filter.run).zip(filter.clusters.chunks(occurs.len())) {
            let mask = if run.contains(&true) { u8::MAX } else { 0 };
            for (so_far, bits) in occurs.iter_mut().zip(bits) {
                *so_far |= bits & mask;
            }
        }
        for (cluster, may_match) in may_match.iter_mut().enumerate() {
            *may_match &= occurs[cluster / 8] >> (cluster % 8) & 1 == 1;
        }
    }
}
