//! The polynomials of a worked case: those that are stored, those that are sent, and their folds.

use privmul::explain::{Exponent, Polynomial, QueryPart, Residues, Role, Term};

use super::{Math, Story, equation, exponents, matrix};
use crate::display::joined;

fn numeric_terms(variable: char, polynomial: &Polynomial) -> Math {
    let term =
        |(coefficient, exponent): &(Residues, i64)| matrix(coefficient).term(variable, *exponent);
    Math::list(polynomial.terms.iter().map(term), " + ")
}

/// "name(x) = …", with each coefficient's numbers.
pub(super) fn with_numbers(name: Math, variable: char, polynomial: &Polynomial) -> Math {
    name.then(&format!("({variable}) = "), numeric_terms(variable, polynomial))
}

/// The same, with these terms in letters before the numbers.
fn with_letters(
    name: Math,
    terms: impl IntoIterator<Item = Math>,
    polynomial: &Polynomial,
) -> Math {
    name.then("(x) = ", Math::list(terms, " + ")).then(" = ", numeric_terms('x', polynomial))
}

/// What `compact` calls the mask with this index in one of a part's polynomials.
fn mask_name(part: &QueryPart, polynomial: &Polynomial, mask: usize) -> Math {
    let letter = match part.role {
        Role::Share => return Math::indexed("Z^A", &[mask]),
        Role::LeftSelectors => "z~",
        _ => "z",
    };
    name_in_family(letter, &[&polynomial.indices[..], &[mask]].concat())
}

/// A selector's terms, with its masks by name.
fn selector_terms(part: &QueryPart, selector: &Polynomial) -> Vec<Math> {
    let term = |&(_, exponent): &(Residues, i64)| {
        let coefficient = match part.mask_exponents.iter().position(|&own| own == exponent) {
            Some(mask) => mask_name(part, selector, mask),
            None => Math::new(1),
        };
        coefficient.term('x', exponent)
    };
    selector.terms.iter().map(term).collect()
}

/// A letter with the library matrix above it, and any band below it.
fn name_in_family(letter: &str, indices: &[usize]) -> Math {
    match indices {
        [] => Math::letter(letter),
        [matrix, rest @ ..] => Math::letter(letter).of_matrix(*matrix).at(rest),
    }
}

fn coefficient_at(polynomial: &Polynomial, exponent: i64) -> Option<&Residues> {
    polynomial.terms.iter().find(|(_, own)| *own == exponent).map(|(coefficient, _)| coefficient)
}

/// The start of a sentence on what a part's polynomials hold.
fn introduction(role: Role) -> &'static str {
    match role {
        Role::Share => "The share f has the blocks of A as coefficients,",
        Role::Shares => {
            "There is a share f for each library matrix. Only the picked one's has the blocks of A,"
        }
        Role::LeftSelectors => {
            "There is a left selector q~ for each left-hand matrix and band of rows. Only the \
             picked one's has a term without a mask,"
        }
        Role::PairSelectors => {
            "There is a selector q for each pair of matrices. Only the picked pair's has a \
             negative power,"
        }
        _ => {
            "There is a selector q for each library matrix and band of columns. Only the picked \
             one's has a term without a mask,"
        }
    }
}

/// One of the two factors of a product, in `compact`.
struct Factor<'a> {
    /// "A" or "B".
    letter: &'static str,
    is_left: bool,
    /// What the picked matrix is called.
    picked: Math,
    exponents: &'a [Exponent],
}

impl<'a> Story<'a> {
    pub(super) fn polynomials(&mut self) {
        let steps = self.steps;
        self.page.heading("The polynomials");
        self.stored_polynomials();
        for part in &steps.parts {
            self.query_part(part);
        }
        if !steps.has_own_masks {
            self.page.prose("The case gives no masks, so these come from a fixed seed.");
        }
        if let Some(folded) = &steps.folded_left {
            self.fold(&self.left_factor(), folded, &steps.parts[0]);
        }
        if let Some(folded) = &steps.folded_right {
            self.fold(&self.right_factor(), folded, &steps.parts[1]);
        }
    }

    fn is_compact(&self) -> bool {
        self.steps.folded_right.is_some()
    }

    fn left_factor(&self) -> Factor<'a> {
        let picked = self.left_name(self.steps.left_pick);
        Factor { letter: "A", is_left: true, picked, exponents: &self.steps.exponents.left }
    }

    fn right_factor(&self) -> Factor<'a> {
        let picked = Math::new("B").of_matrix(self.steps.pick);
        Factor { letter: "B", is_left: false, picked, exponents: &self.steps.exponents.right }
    }

    fn stored_polynomials(&mut self) {
        let steps = self.steps;
        let blocks = if self.is_compact() {
            "A band is a column of a library matrix's blocks. Its K blocks"
        } else {
            "A library matrix's K blocks"
        };
        self.page.prose(format!(
            "{blocks} are the coefficients of a polynomial e, with the top one at the highest power. \
             A server stores its value at the server's point."
        ));
        let lines =
            steps.stored_right.iter().map(|stored| self.stored_line(&self.right_factor(), stored));
        self.page.formulas(lines.collect::<Vec<_>>());
        if !steps.stored_left.is_empty() {
            self.page.prose(
                "A left-hand matrix has a polynomial e~ for a row of blocks, with the first one at the \
                 lowest power.",
            );
            let lines = steps
                .stored_left
                .iter()
                .map(|stored| self.stored_line(&self.left_factor(), stored));
            self.page.formulas(lines.collect::<Vec<_>>());
        }
    }

    /// A stored polynomial in numbers, and before that in letters where it is the paper's.
    fn stored_line(&self, factor: &Factor, stored: &Polynomial) -> Math {
        let name = name_in_family(if factor.is_left { "e~" } else { "e" }, &stored.indices);
        let (&[matrix, band], 1) = (&stored.indices[..], self.steps.column_bands) else {
            return with_numbers(name, 'x', stored);
        };
        let term = |power| self.stored_block(factor, matrix, band, power).term('x', power as i64);
        with_letters(name, (0..self.steps.k).map(term), stored)
    }

    /// The block that a band's stored polynomial has at this power.
    fn stored_block(&self, factor: &Factor, matrix: usize, band: usize, power: usize) -> Math {
        let place = if factor.is_left { [band, power] } else { [self.steps.k - 1 - power, band] };
        Math::new(factor.letter).of_matrix(matrix).at(&place)
    }

    fn query_part(&mut self, part: &QueryPart) {
        let variable = self.variable();
        self.page.prose(format!(
            "{} and random masks multiply {variable} to the power {}.",
            introduction(part.role),
            joined(&part.mask_exponents, ", ")
        ));
        let letter = match part.role {
            Role::Share | Role::Shares => "f",
            Role::LeftSelectors => "q~",
            _ => "q",
        };
        if self.is_compact() {
            self.masks(part);
        }
        for (slot, all) in part.slots.iter().enumerate() {
            self.name_slot(slot);
            let mut lines = Vec::new();
            if self.is_compact() && part.role == Role::Share {
                lines.push(in_letters("f", &self.left_factor()));
            }
            for one in all {
                let name = match part.role {
                    Role::PairSelectors => Math::indexed(letter, &one.indices),
                    _ => name_in_family(letter, &one.indices),
                };
                if self.is_compact() && part.role != Role::Share {
                    lines.push(with_letters(name, selector_terms(part, one), one));
                } else {
                    lines.push(with_numbers(name, variable, one));
                }
            }
            self.page.formulas(lines);
        }
    }

    /// A line for each of a part's polynomials, with its masks by name.
    fn masks(&mut self, part: &QueryPart) {
        let line = |polynomial: &Polynomial| {
            let named = |(mask, &exponent): (usize, &i64)| {
                let name = mask_name(part, polynomial, mask);
                Some(equation(name, coefficient_at(polynomial, exponent)?))
            };
            Math::list(part.mask_exponents.iter().enumerate().filter_map(named), ",  ")
        };
        self.page.formulas(part.slots[0].iter().map(line));
    }

    /// The sum of each selector times its stored polynomial: the paper's h, or f′.
    fn fold(&mut self, factor: &Factor, folded: &Polynomial, selectors: &QueryPart) {
        let (name, q, e) = if factor.is_left { ("f", "q~", "e~") } else { ("h", "q", "e") };
        let name = self.primed(name);
        let letter = factor.letter;
        self.page.prose(format!(
            "The sum of each {q} times its {e} is {name}. It has the picked matrix's blocks. All else \
             falls on its coefficients Z^{letter}, which are the same for every server, and which \
             nobody needs to work out."
        ));

        let mut lines = vec![in_letters(&name, factor)];
        let masks = factor.exponents.iter().filter(|exponent| exponent.term == Term::Mask);
        for (index, exponent) in masks.enumerate() {
            let mut line = Math::indexed(&format!("Z^{letter}"), &[index]);
            // With column bands the blocks lie in a grid, and the sum is no longer the paper's.
            if self.steps.column_bands == 1 {
                line = line.then(" = ", self.interference(factor, selectors, index));
            }
            lines.extend(
                coefficient_at(folded, exponent.value as i64).map(|value| equation(line, value)),
            );
        }
        lines.push(with_numbers(Math::new(&name), 'x', folded));
        self.page.formulas(lines);
    }

    /// The products of a mask and a block that make up the coefficient Z with this index.
    fn interference(&self, factor: &Factor, selectors: &QueryPart, index: usize) -> Math {
        let k = self.steps.k;
        let mut terms = Vec::new();
        for selector in &selectors.slots[0] {
            let [matrix, band] = selector.indices[..] else { continue };
            for mask in 0..selectors.mask_exponents.len() {
                // The exponent of the block in its stored polynomial.
                let Some(power) = index.checked_sub(mask).filter(|&power| power < k) else {
                    continue;
                };
                let block = self.stored_block(factor, matrix, band, power);
                terms.push(mask_name(selectors, selector, mask).times(block));
            }
        }
        Math::list(terms, " + ")
    }
}

/// "name(x) = …", with each coefficient's name.
fn in_letters(name: &str, factor: &Factor) -> Math {
    let block = |place: &[usize]| factor.picked.clone().at(place);
    let names = exponents::coefficient_names(factor.letter, factor.exponents, block);
    let mut terms: Vec<(Math, &Exponent)> = names.into_iter().zip(factor.exponents).collect();
    terms.sort_by_key(|(_, exponent)| exponent.value);
    let terms = terms.into_iter().map(|(name, exponent)| name.term('x', exponent.value as i64));
    Math::new(name).then("(x) = ", Math::list(terms, " + "))
}
