//! The steps of a worked case, in words and numbers.

use super::{Math, Page, exponents};
use crate::Ticket;
use crate::client::check::secrets_needed;
use crate::display::{counted, joined};
use crate::explain::case::Factors;
use crate::explain::{WorkedCase, WorkedServer};
use crate::field::{Matrix, View};
use crate::inspect::Arrays;
use crate::kernel::pieces;
use crate::reed_solomon::{Interpolator, Side};
use crate::strategy::{Part, Problem, Role, Scheme};
use crate::wire::Frame;
use crate::wire::json::ArrayPlace;

pub fn narrate(worked: &WorkedCase, mismatches: &[String]) -> Page {
    let mut steps = Steps { worked, page: Page::new(&worked.title) };
    steps.setting();
    steps.check_secrets();
    steps.partition();
    steps.anchors();
    steps.polynomials();
    let outcome = "Nothing else lands on them, so those coefficients give the blocks of C.";
    exponents::sums(&worked.ticket.spec.scheme, &mut steps.page, outcome);
    steps.servers();
    steps.interpolation(mismatches);
    steps.check_outcome();
    steps.page
}

struct Steps<'a> {
    worked: &'a WorkedCase,
    page: Page,
}

fn whole(matrix: &Matrix) -> Math {
    Math::matrix(matrix.cols, &matrix.data)
}

fn padded(view: View, (rows, cols): (usize, usize)) -> Math {
    Math::matrix(cols, view.flat(cols, 0..rows * cols, &mut Vec::new()))
}

/// The matrices in a frame's array with this key, in its slot if it has slots.
fn blocks(frame: &Frame, key: &str, slot: usize) -> Math {
    let is_wanted =
        |(it, _): &(ArrayPlace, _)| it.key == key && it.slot.is_none_or(|it| it == slot);
    let (ArrayPlace { dimensions, .. }, elements) =
        Arrays::of(frame).0.into_iter().find(is_wanted).expect("a key of its kind");
    let (rows, cols) = (dimensions[dimensions.len() - 2], dimensions[dimensions.len() - 1]);
    let block = |range| Math::matrix(cols, elements.slice(range).widened(&mut Vec::new()));
    Math::list(pieces(elements.len(), rows * cols).map(block), ", ")
}

fn polynomial(name: Math, variable: char, terms: impl IntoIterator<Item = (Math, i64)>) -> Math {
    let mut terms: Vec<_> = terms.into_iter().collect();
    terms.sort_by_key(|(_, exponent)| *exponent);
    let terms =
        terms.into_iter().map(|(coefficient, exponent)| coefficient.term(variable, exponent));
    name.then(&format!("({variable}) = "), Math::list(terms, " + "))
}

impl Steps<'_> {
    fn stored(&self) -> bool {
        self.worked.factors.problem == Problem::Stored
    }

    fn fetches(&self) -> bool {
        self.worked.factors.problem == Problem::Fetch
    }

    /// What a slot's polynomials are in.
    fn variable(&self) -> char {
        if self.worked.ticket.anchors.is_empty() { 'x' } else { 'y' }
    }

    /// Says which slot follows, where there are anchors.
    fn name_slot(&mut self, slot: usize) {
        if let Some(anchor) = self.worked.ticket.anchors.get(slot) {
            self.page.prose(format!("In slot {}, with y = x - {anchor}:", slot + 1));
        }
    }

    fn anchors(&mut self) {
        let WorkedCase { ticket: Ticket { code, anchors, .. }, mixed, .. } = self.worked;
        if anchors.is_empty() {
            return;
        }
        self.page.heading("The anchors");
        self.page.prose(format!(
            "The stored polynomials are read at J = {} points that no server has, in one slot each. \
             They are the first free ones of 0, -1, -2 and so on: {}. The weight w[j,e] is the \
             coefficient of x^e in the polynomial that is 1 at anchor j and 0 at the others. A row \
             below is one j, from e = 0 up.",
            anchors.len(),
            joined(anchors, ", ")
        ));
        let by_exponent = Interpolator::new(code.field(), anchors.clone())
            .coefficient_weights(&Vec::from_iter(0..anchors.len()));
        let weights = Vec::from_iter(
            (0..anchors.len()).flat_map(|slot| by_exponent.iter().map(move |it| it[slot])),
        );
        self.page.formulas([Math::new("w").then(" = ", Math::matrix(anchors.len(), &weights))]);
        if !mixed.is_empty() {
            self.page.prose("Slot j shares the sum of the blocks a[1,k], each times w[j,K-k].");
            self.page.formulas(
                mixed
                    .iter()
                    .enumerate()
                    .map(|(slot, it)| Math::indexed("A'", &[slot]).then(" = ", whole(it))),
            );
        }
    }

    fn left_name(&self, index: usize) -> Math {
        if self.stored() { Math::indexed("A", &[index]) } else { Math::new("A") }
    }

    fn setting(&mut self) {
        let WorkedCase { ticket: Ticket { code, spec, .. }, factors, guarantee, .. } = self.worked;
        let Factors { left, right, picks, .. } = factors;
        let (Scheme { strategy, split: [l, m], .. }, k) = (&spec.scheme, code.k);
        let (prime, n, points) =
            (code.field().modulus(), code.servers(), joined(&code.points, ", "));
        let [secrecy, privacy] =
            [guarantee.secrecy, guarantee.privacy].map(|it| counted(it, "server"));
        self.page.heading("The setting");
        let hidden = match self.fetches() {
            true => format!("The pick is hidden from any {privacy}"),
            false => format!(
                "The left factor is hidden from any {secrecy} and the pick from any {privacy}"
            ),
        };
        self.page.prose(format!(
            "All arithmetic is mod {prime}. There are N = {n} servers, at the points {points}, and \
             any K = {k} of them hold the library. The strategy is {strategy}, with the split \
             L = {l} and M = {m}. {hidden}."
        ));
        let lefts = (0..left.len())
            .filter(|_| !self.fetches())
            .map(|at| self.left_name(at).then(" = ", whole(&left[at])));
        let rights =
            (0..right.len()).map(|at| Math::indexed("B", &[at]).then(" = ", whole(&right[at])));
        let picked = Math::indexed("B", &[picks[1]]);
        let product = if self.fetches() { picked } else { self.left_name(picks[0]).times(picked) };
        let wanted = Math::words("wanted: C").then(" = ", product);
        let lines: Vec<Math> = lefts.chain(rights).chain([wanted]).collect();
        self.page.formulas(lines);
    }

    fn check_secrets(&mut self) {
        let WorkedCase { ticket, left_factor, .. } = self.worked;
        let Some(check) = &ticket.check else { return };
        let secrets = Math::matrix(check.secrets[0].len(), &check.secrets.concat());
        self.page.heading("The hidden check");
        if !ticket.is_own() {
            self.page.prose(
                "For each secret multiple u, the servers are asked once more, with u in place of \
                 the 1 in the pick's selectors. They answer as they do in the steps that are \
                 worked below. A real client takes fresh masks each time.",
            );
            return self.page.formulas([Math::new("u").then(" = ", secrets)]);
        }
        self.page.prose("The client draws a secret U, and shares A with the rows U·A below it.");
        self.page.formulas([
            Math::new("U").then(" = ", secrets),
            Math::words("shared").then(" = ", whole(left_factor)),
        ]);
    }

    fn check_outcome(&mut self) {
        let WorkedCase { ticket, product, padded_product, further_products, .. } = self.worked;
        let Some(check) = &ticket.check else { return };
        let (field, count) = (ticket.code.field(), check.secrets.len());
        self.page.heading("The check's outcome");
        if !ticket.is_own() {
            self.page.prose("Each further answer must give u times C, and does.");
            let outcome = |(u, found): (&Vec<u64>, _)| {
                Math::new(u[0]).times(Math::new("C")).then(" = ", whole(found))
            };
            self.page.formulas(check.secrets.iter().zip(further_products).map(outcome));
        } else {
            self.page.prose("The rows that come back below C must be U times C, and are.");
            let below =
                padded_product.view().window(product.rows..product.rows + count, 0..product.cols);
            let name = Math::new("U").times(Math::new("C"));
            self.page.formulas([name.then(" = ", padded(below, (count, product.cols)))]);
        }
        self.page.prose(format!(
            "Up to {} know nothing of the secrets, so their lie passes each with a chance of 1 in \
             {}. This case has {}; a real query takes {}, which keeps the chance within one in a \
             trillion over all the subsets of responses that may be tried.",
            counted(ticket.check_level(), "lying server"),
            field.least_prime(),
            counted(count, "secret"),
            secrets_needed(field, ticket.servers(), ticket.threshold()),
        ));
    }

    fn partition(&mut self) {
        let (spec, Factors { right, picks, .. }) = (&self.worked.ticket.spec, &self.worked.factors);
        let ([row_bands, col_bands], k) =
            (spec.scheme.product_grid(), spec.scheme.setting.inner_bands());
        let (share, band) = (spec.share_shape(), (spec.share_shape().1, spec.response_shape().1));
        self.page.heading("The partition");
        let (inner, across) =
            if spec.scheme.setting.column_bands > 1 { ("r", "n") } else { ("K", "M") };
        let start = match self.fetches() {
            true => "The picked matrix is cut".to_owned(),
            false => format!(
                "The left factor is cut into L × {inner} = {row_bands} × {k} blocks, and the picked matrix"
            ),
        };
        self.page.prose(format!(
            "{start} into {inner} × {across} = {k} × {col_bands}. Zeros fill them up at the bottom and the right."
        ));
        let factors = [
            ("a", &self.worked.left_factor, (row_bands, k), share),
            ("b", &right[picks[1]], (k, col_bands), band),
        ];
        for (letter, matrix, (rows, cols), shape) in factors.into_iter().skip(self.fetches().into())
        {
            let block = |row, col| {
                Math::indexed(letter, &[row, col])
                    .then(" = ", padded(matrix.view().block((row, col), shape), shape))
            };
            let line = |row| Math::list((0..cols).map(|col| block(row, col)), ",  ");
            self.page.formulas((0..rows).map(line));
        }
    }

    fn polynomials(&mut self) {
        let WorkedCase { ticket: Ticket { spec, .. }, factors, masks, masks_given, .. } =
            self.worked;
        let Factors { left, right, .. } = factors;
        self.page.heading("The polynomials");
        self.page.prose(
            "Each library matrix is cut into K blocks, which are the coefficients of a polynomial. \
             A server stores its value at the server's point.",
        );
        let sides = [("e", Side::Right, right), ("g", Side::Left, left)];
        for (letter, side, library) in sides.into_iter().take(1 + usize::from(self.stored())) {
            let shape = spec.stored(side).1;
            let term = |matrix: &Matrix, (place, exponent)| {
                (padded(matrix.view().block(place, shape), shape), exponent as i64)
            };
            let stored = |(index, matrix)| {
                polynomial(
                    Math::indexed(letter, &[index]),
                    'x',
                    spec.grid(side).blocks().map(|it| term(matrix, it)),
                )
            };
            self.page.formulas(library.iter().enumerate().map(stored));
        }
        for (part, masks) in spec.parts().iter().zip(masks) {
            let what = match part.role {
                Role::Share => "The share f has the blocks of A as coefficients,",
                Role::Shares => {
                    "There is a share f for each library matrix. Only the picked one's has the \
                     blocks of A,"
                }
                Role::LeftSelectors => {
                    "There is a left selector s for each left-hand matrix and band of rows. Only \
                     the picked one's has a term with coefficient 1,"
                }
                Role::PairSelectors => {
                    "There is a selector q for each pair of matrices. Only the picked pair's has a \
                     negative power,"
                }
                Role::Selectors => {
                    "There is a selector q for each library matrix and band of columns. Only the \
                     picked one's has a term with coefficient 1,"
                }
            };
            let powers = joined(part.masks.clone(), ", ");
            self.page.prose(format!(
                "{what} and random masks multiply {} to the power {powers}.",
                self.variable()
            ));
            for slot in 0..spec.scheme.rounds() {
                self.name_slot(slot);
                let lines = self.part_polynomials(part, masks, slot);
                self.page.formulas(lines);
            }
        }
        if !masks_given {
            self.page.prose("The case gives no masks, so these come from a fixed seed.");
        }
    }

    fn part_polynomials(&self, part: &Part, masks: &[Vec<u64>], slot: usize) -> Vec<Math> {
        let (spec, Factors { picks, .. }) = (&self.worked.ticket.spec, &self.worked.factors);
        let (k, share) = (spec.scheme.setting.inner_bands(), spec.share_shape());
        let shared = self.worked.mixed.get(slot).unwrap_or(&self.worked.left_factor);
        let is_share = part.role.is_share();
        let (len, cols) = if is_share { (share.0 * share.1, share.1) } else { (1, 1) };
        let one = |index: usize| {
            let (row, col) = (index / part.dimensions[1], index % part.dimensions[1]);
            let (name, picked) = match part.role {
                Role::Share => (Math::new("f"), true),
                Role::Shares => (Math::indexed("f", &[index]), index == picks[1]),
                Role::LeftSelectors => (Math::indexed("s", &[row, col]), row == picks[0]),
                Role::PairSelectors => (Math::indexed("q", &[row, col]), [row, col] == *picks),
                Role::Selectors => (Math::indexed("q", &[row, col]), row == picks[1]),
            };
            let masks = masks
                .iter()
                .map(|mask| Math::matrix(cols, &mask[slot * part.len() + index * len..][..len]));
            let mut terms: Vec<_> = masks.zip(part.masks.clone()).collect();
            if picked && is_share {
                let block = |at: usize| padded(shared.view().block((at / k, at % k), share), share);
                terms.extend((0..).map(block).zip(part.secret.iter().copied()));
            } else if picked {
                terms.push((Math::new(1), part.secret[index % part.secret.len()]));
            }
            polynomial(name, self.variable(), terms)
        };
        (0..part.len() / len).map(one).collect()
    }

    fn servers(&mut self) {
        let WorkedCase { ticket: Ticket { code, spec, .. }, servers, .. } = self.worked;
        let held = |(index, server): (usize, &WorkedServer)| {
            let mut row = vec![
                ("x", Math::new(code.points[index])),
                ("stores e", blocks(&server.shard, "blocks", 0)),
            ];
            row.extend(
                server.left_shard.as_ref().map(|left| ("stores g", blocks(left, "blocks", 0))),
            );
            row.extend(
                server.table.as_ref().map(|table| ("products", blocks(table, "products", 0))),
            );
            row
        };
        self.page.heading("Each server's numbers");
        self.page.prose("Before any query, a server holds these values.");
        self.by_server(servers.iter().enumerate().map(held).collect());
        let work = spec.scheme.strategy.rules().walkthrough(&spec.scheme).server_work;
        self.page.prose(format!("A server gets the query's polynomials at its point. {work}"));
        for slot in 0..spec.scheme.rounds() {
            let (share, band) =
                (spec.share_shape(), (spec.share_shape().1, spec.response_shape().1));
            let folded = |all: &Matrix, shape| padded(all.view().block((slot, 0), shape), shape);
            let worked = |server: &WorkedServer| {
                let got = |part: &Part| {
                    let name = match part.role {
                        Role::Share | Role::Shares => "gets f",
                        Role::LeftSelectors => "gets s",
                        Role::Selectors | Role::PairSelectors => "gets q",
                    };
                    (name, blocks(&server.query, part.role.key(), slot))
                };
                let mut row = Vec::from_iter(spec.parts().iter().map(got));
                row.extend(
                    server.folded_left.as_ref().map(|all| ("folds g to", folded(all, share))),
                );
                row.extend(
                    server.folded_right.as_ref().map(|all| ("folds e to", folded(all, band))),
                );
                row.push(("responds", blocks(&server.response, "values", slot)));
                row
            };
            self.name_slot(slot);
            self.by_server(servers.iter().map(worked).collect());
        }
    }

    /// A table from each server's cells, with their headings.
    fn by_server(&mut self, rows: Vec<Vec<(&str, Math)>>) {
        let header =
            ["server"].into_iter().chain(rows[0].iter().map(|it| it.0)).map(Math::words).collect();
        let cells = |(row, number): (Vec<(_, Math)>, usize)| {
            [Math::new(number)].into_iter().chain(row.into_iter().map(|it| it.1)).collect()
        };
        self.page.table(header, rows.into_iter().zip(1..).map(cells));
    }

    fn interpolation(&mut self, mismatches: &[String]) {
        let WorkedCase {
            ticket,
            servers,
            weights,
            padded_product,
            product,
            expect,
            coefficients,
            ..
        } = self.worked;
        let (scheme, threshold, shape) =
            (&ticket.spec.scheme, ticket.threshold(), ticket.spec.response_shape());
        let lift = if scheme.lift() > 0 { ", times each point to the power K" } else { "" };
        let comma = if lift.is_empty() { "" } else { "," };
        self.page.heading("The interpolation");
        self.page.prose(format!(
            "Any P = {threshold} responses will do; these are the first. They{lift}{comma} determine all \
             the coefficients of the polynomial h."
        ));
        for (slot, coefficients) in coefficients.iter().enumerate() {
            self.name_slot(slot);
            self.page.formulas([polynomial(
                Math::new("h"),
                self.variable(),
                coefficients.iter().map(whole).zip(0..),
            )]);
        }
        self.page.prose(match ticket.anchors.is_empty() {
            true => format!(
                "Only the wanted ones need be worked out. Each is a weighted sum of the responses, \
                 with the weights from its row of the inverse Vandermonde matrix of their points{lift}."
            ),
            false => "Only each slot's h(0) is needed. A block of C is the sum of those: as they \
                      are where the shares had the weights w, and otherwise each times its w[j,e], \
                      for the exponent e that holds the block. Both steps together are one \
                      weighted sum of the responses, slot by slot."
                .to_owned(),
        });
        let block = |(index, weights): (usize, &Vec<u64>)| {
            let at = (index / scheme.product_grid()[1], index % scheme.product_grid()[1]);
            let of_slot = |slot| {
                servers[..threshold].iter().map(move |it| blocks(&it.response, "values", slot))
            };
            let responses = (0..scheme.rounds()).flat_map(of_slot);
            let terms = responses.zip(weights).map(|(it, weight)| Math::new(weight).times(it));
            Math::indexed("c", &[at.0, at.1])
                .then(" = ", Math::list(terms, " + "))
                .then(" = ", padded(padded_product.view().block(at, shape), shape))
        };
        self.page.formulas(weights.iter().enumerate().map(block));
        self.page.prose("Put together and cut back to size, the blocks give the product.");
        self.page.formulas([Math::new("C").then(" = ", whole(product))]);

        let spare = match servers.len() - threshold {
            0 => "No response is left over to check it with.".to_owned(),
            n => {
                format!("The same polynomial also gives the {} left over.", counted(n, "response"))
            }
        };
        let expected = match (expect, mismatches) {
            (None, _) => String::new(),
            (_, []) => " All that the case expects is as computed.".to_owned(),
            _ => format!(" The case expects something else for: {}.", mismatches.join(", ")),
        };
        self.page.prose(format!("Multiplying directly gives the same. {spare}{expected}"));
    }
}
