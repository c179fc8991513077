//! The columns that `--id-column`, `--columns` and `--drop` choose.

use anyhow::{Result, bail, ensure};
use privmul::names::{Found, find_all};
use privmul::{Array, Labels, Values};

use super::Reading;
use super::text::split_list;
use super::values::for_any_type;
use crate::display::{counted, some_of};

/// Columns as the user wrote them: by name, or else by number from 1. An item of a list is one
/// name, or several with commas between them.
#[derive(Clone, Default)]
pub struct Selection {
    pub id: Option<String>,
    pub keep: Vec<String>,
    pub drop: Vec<String>,
}

/// The same as indices.
pub(super) struct Selected {
    pub id: Option<usize>,
    /// The columns of values in their order, if the user listed them.
    pub values: Option<Vec<usize>>,
    pub dropped: Vec<usize>,
}

impl Selection {
    pub(super) fn is_empty(&self) -> bool {
        self.id.is_none() && self.keep.is_empty() && self.drop.is_empty()
    }

    /// All that may be names in the header.
    pub(super) fn names(&self) -> Vec<String> {
        let lists = self.keep.iter().chain(&self.drop);
        let all =
            lists.clone().flat_map(|list| split_list(list)).chain(lists.chain(&self.id).cloned());
        all.filter(|name| name.parse::<usize>().is_err()).collect()
    }

    /// `names` has one for each column, which is empty where the file gives none.
    pub(super) fn resolve(&self, names: &[String]) -> Result<Selected> {
        let list = |flag: &str, lists: &[String]| {
            let items = lists.iter().flat_map(|list| match find_all(&[list], names)[0] {
                Found::Missing => split_list(list),
                _ => vec![list.clone()],
            });
            find(flag, &items.collect::<Vec<_>>(), names)
        };
        let mut values = list("--columns", &self.keep)?;
        let dropped = list("--drop", &self.drop)?;
        values.retain(|at| !dropped.contains(at));
        let id = find("--id-column", self.id.as_slice(), names)?.pop();
        Ok(Selected { id, values: (!self.keep.is_empty()).then_some(values), dropped })
    }

    /// Of columns with these names: those that are wanted, and the one with the rows' labels.
    pub fn kept_and_id(&self, names: &[String]) -> Result<(Vec<usize>, Option<usize>)> {
        let Selected { id, values, dropped } = self.resolve(names)?;
        let is_listed = |at: &usize| values.as_ref().is_none_or(|values| values.contains(at));
        let is_kept = |at: &usize| Some(*at) == id || is_listed(at) && !dropped.contains(at);
        Ok(((0..names.len()).filter(is_kept).collect(), id))
    }

    /// For the formats that are read whole.
    pub(super) fn apply<'a>(
        &self,
        array: Array<'a>,
        reading: Reading,
    ) -> Result<(Array<'a>, Reading)> {
        if self.is_empty() {
            return Ok((array, reading));
        }
        let cols = array.cols();
        let names = array.labels().cols.clone().unwrap_or(vec![String::new(); cols]);
        let Selected { id, values, dropped } = self.resolve(&names)?;
        let others = || (0..cols).filter(|&at| Some(at) != id);
        let values = values.unwrap_or(others().filter(|at| !dropped.contains(at)).collect());
        ensure!(!values.is_empty(), NOTHING_LEFT);

        let chosen: Vec<Option<usize>> = values.iter().copied().map(Some).collect();
        let mut narrowed = array.select_columns(&chosen)?;
        if let Some(id) = id {
            let ids = for_any_type!(array.values(), all => {
                all[id..].iter().step_by(cols).map(ToString::to_string).collect()
            });
            let labels = Labels { rows: Some(ids), ..narrowed.labels().clone() };
            narrowed = narrowed.with_labels(labels)?;
        }
        let left_out = titles(others().filter(|at| !values.contains(at)), &names);
        Ok((narrowed, Reading { left_out, ..reading }))
    }
}

pub(super) const NOTHING_LEFT: &str =
    "no column of values is left; check --columns, --drop and --id-column";

/// What messages and flags call these columns.
pub(super) fn titles(columns: impl Iterator<Item = usize>, names: &[String]) -> Vec<String> {
    columns.map(|at| title(at, names)).collect()
}

/// A column's name if that finds it again, and otherwise its number.
pub(super) fn title(at: usize, names: &[String]) -> String {
    let name = &names[at];
    let is_unique =
        || names.len() > 1 << 10 || names.iter().filter(|other| *other == name).count() == 1;
    if !name.is_empty() && is_unique() { name.clone() } else { (at + 1).to_string() }
}

fn find(flag: &str, wanted: &[String], names: &[String]) -> Result<Vec<usize>> {
    let place = |(name, found): (&String, Found)| {
        let number = name.parse().ok().filter(|number| (1..=names.len()).contains(number));
        match (found, number) {
            (Found::At(at), _) => Ok(at),
            (Found::Missing, Some(number)) => Ok(number - 1),
            (Found::Ambiguous, _) => bail!(
                "{flag}: {name:?} is given twice, or fits several columns; give it once, or as a \
                 column's number from 1"
            ),
            _ if names.iter().all(String::is_empty) => bail!(
                "{flag} names {name:?}, but the file has {} and no header; give a number from 1",
                counted(names.len(), "column")
            ),
            _ => bail!(
                "{flag} names {name:?}, which is no column; the columns are {}",
                some_of(titles(0..names.len(), names).iter())
            ),
        }
    };
    wanted.iter().zip(find_all(wanted, names)).map(place).collect()
}
