//! The table of exponent sums on a page.

use privmul::explain::{Exponent, ExponentSum, ExponentTable, Term};

use super::{Math, Page};
use crate::display::joined;

/// The page for a case whose exponents collide.
pub fn collision(table: &ExponentTable) -> Page {
    let mut page = Page::new("Exponents that collide");
    sums(table, &mut page, "Other terms land on them too, at the sums that are marked with !.");
    page
}

/// Adds the exponents and their table. `outcome` says whether the wanted sums are left alone.
pub(super) fn sums(table: &ExponentTable, page: &mut Page, outcome: &str) {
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
        "{} The marked sums are wanted: {}. {outcome} The largest sum is {}, so P = {} responses \
         determine the polynomial.",
        table.polynomials,
        joined(&table.wanted, ", "),
        table.threshold - 1,
        table.threshold
    ));

    let mut header = vec![Math::new("+")];
    header.extend(table.right.iter().map(|exponent| label("b", exponent)));
    let mut rows = Vec::new();
    for (exponent, sums) in table.left.iter().zip(&table.sums) {
        let mut row = vec![label("a", exponent)];
        row.extend(sums.iter().map(cell));
        rows.push(row);
    }
    page.table(header, rows);
}

/// `letter` names the blocks of the exponent's factor.
fn label(letter: &str, exponent: &Exponent) -> Math {
    let name = match exponent.term {
        Term::Block(place) => Math::indexed(letter, &place),
        Term::Mask => Math::words("mask"),
        Term::Value => Math::words("value"),
        _ => Math::words("rest"),
    };
    name.then(": ", Math::new(exponent.value))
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
