//! The table of exponent sums on a page.

use privmul::explain::{Exponent, ExponentSum, ExponentTable, Term};

use super::{Math, Page};
use crate::display::joined;

/// The page for a case whose exponents collide.
pub fn collision(table: &ExponentTable) -> Page {
    let mut page = Page::new("Exponents that collide");
    let outcome = "Other terms land on them too, at the sums that are marked with !.";
    sums(table, &mut page, outcome, "δ");
    page
}

/// Adds the exponents and their table. `outcome` says whether the wanted sums are left alone, and
/// `degree` is what the largest is called.
pub(super) fn sums(table: &ExponentTable, page: &mut Page, outcome: &str, degree: &str) {
    page.heading("The exponent sums");
    if let Some(degrees) = &table.degrees {
        let origin = match table.family {
            Some(family) => format!("the paper's family {family}"),
            None => "the case's own".to_owned(),
        };
        page.prose(format!(
            "The exponents are {origin}. In each list, a band starts at each number but the last, \
             and the mask at the last. As a flag they are --degrees {degrees}."
        ));
        let list = |(name, starts)| Math::new(name).then(" = ", Math::new(joined(starts, ", ")));
        page.formulas([("b", &degrees.left), ("d", &degrees.right)].map(list));
    }
    page.prose(format!(
        "{} The marked sums are wanted: {}. {outcome} The largest sum is {degree} = {}, so P = {} responses \
         determine the polynomial.",
        table.polynomials,
        joined(&table.wanted, ", "),
        table.threshold - 1,
        table.threshold
    ));

    let mut header = vec![Math::new("+")];
    header.extend(labels("B", &table.right, table));
    let mut rows = Vec::new();
    for (label, sums) in labels("A", &table.left, table).into_iter().zip(&table.sums) {
        let mut row = vec![label];
        row.extend(sums.iter().map(cell));
        rows.push(row);
    }
    page.table(header, rows);
}

/// What the coefficient at each exponent is called. `block` names the factor's blocks by their place.
pub(super) fn coefficient_names(
    factor: &str,
    exponents: &[Exponent],
    block: impl Fn(&[usize]) -> Math,
) -> Vec<Math> {
    let mut masks = 0..;
    let name = |exponent: &Exponent| match exponent.term {
        Term::Block(place) => block(&place),
        Term::Mask => Math::indexed(&format!("Z^{factor}"), masks.next().as_slice()),
        Term::Value => Math::words("value"),
        _ => Math::words("rest"),
    };
    exponents.iter().map(name).collect()
}

/// The headings of one factor's rows or columns.
fn labels(factor: &str, exponents: &[Exponent], table: &ExponentTable) -> Vec<Math> {
    let names = coefficient_names(factor, exponents, |place| Math::indexed(factor, place));
    let label = |(name, exponent): (Math, &Exponent)| {
        // Only the paper's own strategy has letters for its masks.
        let is_unnamed = exponent.term == Term::Mask && table.degrees.is_none();
        let name = if is_unnamed { Math::words("mask") } else { name };
        name.then(": ", Math::new(exponent.value))
    };
    names.into_iter().zip(exponents).map(label).collect()
}

fn cell(sum: &ExponentSum) -> Math {
    let value = Math::new(sum.value);
    if sum.collides {
        value.marked().then("!", Math::default())
    } else if sum.is_wanted {
        value.marked()
    } else {
        value
    }
}
