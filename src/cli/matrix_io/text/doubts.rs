//! Signs that a table which can be read was meant another way. Each names the flag that settles it.

use std::collections::HashSet;

use super::super::labels::{is_identifier, may_be_identifier};
use super::super::number::boolean;
use super::super::wording::{as_argument, excerpt};
use super::super::{ReadOptions, Vector};
use super::cell::{Cell, CellKind, kind};
use super::header::commented_names;
use super::layout::Layout;
use super::named_header::ways_to_split;

pub(super) fn doubts(layout: &Layout, options: &ReadOptions) -> Vec<String> {
    let mut doubts = Vec::new();
    doubts.extend(skipped_header(layout, options).or_else(|| second_header(layout)));
    if !layout.is_named {
        doubts.extend(decimal_commas(layout, options).or_else(|| identifiers(layout, options)));
        doubts.extend(category_as_labels(layout, options));
        doubts.extend(booleans_as_values(layout, options));
    }
    doubts
}

/// A comment or title just above the values, with a word for each column.
fn skipped_header(layout: &Layout, options: &ReadOptions) -> Option<String> {
    let row = &layout.body()[0];
    let top = &layout.top;
    let title = layout.sample.rows[..top.first].last().map(|above| (above.line, above.source()));
    let (number, line) = row.comment.map(|line| (row.line - 1, line)).or(title)?;
    let is_name = |cell: &Cell| kind(cell.text) == CellKind::Word && !cell.text.ends_with(':');
    let fits = |names: &Vec<Cell>| {
        [top.width, layout.columns.len()].contains(&names.len()) && names.iter().all(is_name)
    };
    let ways = ways_to_split(line.trim_start_matches(['#', ' ']));
    let remedy = match commented_names(row, top.width, true) {
        Some(_) => "give --header if it is, and --no-header if not",
        None => "if it is, write it as the rows are written, and if not, give --no-header",
    };
    (top.names.is_none() && options.header.is_none() && ways.iter().any(fits))
        .then(|| format!("line {number} may be a header; {remedy}"))
}

/// pandas writes a header row for each level of its columns, and a level may be numbers.
fn second_header(layout: &Layout) -> Option<String> {
    let ([row, below @ ..], names) = (layout.body(), layout.top.names.as_ref()?) else {
        return None;
    };
    let places = || layout.columns.iter().map(|at| at - layout.sample.margin);
    let lacks_label = layout.label.is_some_and(|at| {
        let column = layout.column(at);
        column.texts().map(str::is_empty).eq((0..=below.len()).map(|index| index == 0))
    });
    let repeats = names.windows(2).any(|pair| pair[0].text == pair[1].text);
    let is_above_reals = || places().any(|at| below.iter().all(|row| row.is_real(at)));
    let are_whole = || places().all(|at| row.integer(at).is_some());
    (!below.is_empty() && (lacks_label || repeats && are_whole() && is_above_reals())).then(|| {
        let line = row.line;
        let above = row.line - 1;
        format!(
            "line {line} is read as values; if it is a second header, give --skip-lines {above} \
             --header"
        )
    })
}

/// One column with decimal commas looks like two columns of integers.
fn decimal_commas(layout: &Layout, options: &ReadOptions) -> Option<String> {
    let is_bare_pair =
        layout.names.len() == 2 && layout.columns == [0, 1] && layout.top.names.is_none();
    let is_open = options.decimal.is_none() && options.delimiter.is_none();
    if !is_bare_pair || !is_open || layout.body()[0].start.delimiter != b',' {
        return None;
    }
    let whole = layout.column(0);
    let fraction = layout.column(1);
    let are_long = || {
        let is_long = |(whole, digits): (&str, &str)| {
            digits.len() >= whole.len() + 2 && !digits.ends_with('0')
        };
        whole.body.len() > 2 && whole.texts().zip(fraction.texts()).all(is_long)
    };
    let is_likely = whole.is_integral()
        && fraction.texts().all(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))
        && (fraction.texts().any(has_leading_zero)
            || whole.texts().any(|text| text == "-0")
            || are_long());
    is_likely.then(|| {
        "the commas are read as delimiters; if they are decimal marks, give --decimal ,".into()
    })
}

fn has_leading_zero(text: &str) -> bool {
    text.len() > 1 && text.starts_with('0')
}

/// Columns of values that seem to identify the rows.
fn identifiers(layout: &Layout, options: &ReadOptions) -> Option<String> {
    let first = layout.columns[0];
    let rows = layout.body().len();
    let beside_reals = layout.columns.len() > 1
        && layout.columns[1..].iter().all(|&at| layout.column(at).is_real());
    let has_names = layout.names[first + 1..].iter().any(|name| !name.is_empty());
    let is_suspect = |&at: &usize| {
        let column = layout.column(at);
        let is_unnamed = column.name == Some("") && has_names && at == first;
        if !column.is_integral() || (at == 0 && options.row_labels.is_some()) {
            return false;
        } else if column.name.is_some_and(may_be_identifier) && 2 * column.distinct() > rows {
            return true;
        } else if at != first {
            return false;
        }
        let is_serial = || {
            // Among a model's weights one long integer stands out; among measurements only many do.
            let long = column.texts().filter(|text| text.len() > 3).count();
            let is_for_library = options.vector == Vector::Column && layout.label.is_none();
            rows > 2 && column.distinct() == rows && (long == rows || is_for_library && long > 0)
        };
        let is_index = matches!(column.name, Some("X" | "X.1" | "level_0" | "level_1"))
            && matches!(column.counts_from(), Some(0 | 1));
        // A second level of pandas' index tells apart the rows that the first does not.
        let is_level = layout.label.map(|at| layout.column(at)).is_some_and(|labels| {
            labels.distinct() < rows
                && labels.texts().zip(column.texts()).collect::<HashSet<_>>().len() == rows
        });
        is_unnamed
            || column.texts().any(has_leading_zero) && (column.name.is_some() || beside_reals)
            || layout.label.is_some() && is_index
            || beside_reals && (is_level || column.name.is_some() && is_serial())
    };
    let suspects: Vec<_> =
        layout.columns.iter().copied().filter(is_suspect).map(|at| layout.title(at)).collect();
    if suspects.is_empty() || suspects.len() == layout.columns.len() {
        let counts_up = rows > 2 && matches!(layout.column(first).counts_from(), Some(0 | 1));
        let is_guessed = layout.label.is_none_or(|at| at > first)
            && options.row_labels.is_none()
            && layout.columns.len() > 1;
        return (counts_up && is_guessed)
            .then(|| "the first column counts up and is read as data".into());
    }
    let name = excerpt(&suspects[0]);
    let all = as_argument(&suspects);
    let as_labels = format!("--id-column {} or ", as_argument(&suspects[..1]));
    let as_labels = if layout.label.is_none() && suspects.len() == 1 { &as_labels } else { "" };
    Some(format!(
        "column {name} is read as values; if it identifies the rows, give {as_labels}--drop {all}, \
         and if not, list the values with --columns"
    ))
}

/// Labels such as `yes` and `no` are more likely a feature that is not written as numbers.
fn category_as_labels(layout: &Layout, options: &ReadOptions) -> Option<String> {
    const ANSWERS: [&str; 10] = ["yes", "no", "y", "n", "t", "f", "m", "male", "female", "ja"];
    let at =
        layout.label.filter(|_| options.row_labels.is_none() && options.selection.id.is_none())?;
    let column = layout.column(at);
    let is_answer = |text: &str| ANSWERS.iter().any(|word| text.eq_ignore_ascii_case(word));
    let repeats =
        column.distinct() < column.body.len() && (at > layout.columns[0] || column.distinct() <= 2);
    let is_feature = column.name.is_some_and(|name| !name.is_empty() && !is_identifier(name))
        && (repeats || column.body.len() > 1 && column.texts().all(is_answer));
    is_feature.then(|| {
        let name = excerpt(&layout.title(at));
        let argument = as_argument(&[layout.title(at)]);
        format!(
            "column {name} is taken for the row labels; write it as 0 and 1 if it is a feature, or \
             give --drop {argument} or --id-column {argument}"
        )
    })
}

/// A table that is grouped by a yes-or-no column has just the rows `False` and `True`.
fn booleans_as_values(layout: &Layout, options: &ReadOptions) -> Option<String> {
    let [first, _, ..] = layout.columns[..] else { return None };
    let column = layout.column(first);
    let is_open = layout.label.is_none() && options.row_labels.is_none() && column.name.is_some();
    (is_open && column.texts().map(boolean).eq([Some(0), Some(1)])).then(|| {
        format!(
            "column {} is read as 0 and 1; say whether it labels the rows with --row-labels or \
             --no-row-labels",
            excerpt(&layout.title(first))
        )
    })
}
