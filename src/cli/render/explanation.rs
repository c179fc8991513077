//! The steps of a worked case, in words and numbers.

use super::{Math, Page};
use crate::Ticket;
use crate::client::check::secrets_needed;
use crate::display::{counted, joined};
use crate::explain::WorkedCase;
use crate::explain::case::Factors;
use crate::field::{Matrix, View};
use crate::inspect::Arrays;
use crate::kernel::pieces;
use crate::reed_solomon::Side;
use crate::strategy::{ExponentRun, Part, Problem, Role, Scheme, Walkthrough};
use crate::wire::Frame;

pub fn narrate(worked: &WorkedCase, mismatches: &[String]) -> Page {
    let mut steps = Steps { worked, page: Page::new(&worked.title) };
    steps.setting();
    steps.check_secrets();
    steps.partition();
    steps.polynomials();
    steps.exponents();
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

/// The matrices in one of a frame's arrays.
fn blocks(frame: &Frame, array: usize) -> Math {
    let (_, dimensions, elements) = Arrays::of(frame).0.swap_remove(array);
    let (rows, cols) = (dimensions[dimensions.len() - 2], dimensions[dimensions.len() - 1]);
    let block = |range| Math::matrix(cols, elements.slice(range).widened(&mut Vec::new()));
    Math::list(pieces(elements.len(), rows * cols).map(block), ", ")
}

fn polynomial(name: Math, terms: impl IntoIterator<Item = (Math, i64)>) -> Math {
    let mut terms: Vec<_> = terms.into_iter().collect();
    terms.sort_by_key(|(_, exponent)| *exponent);
    let terms = terms.into_iter().map(|(coefficient, exponent)| coefficient.term(exponent));
    name.then("(x) = ", Math::list(terms, " + "))
}

impl Steps<'_> {
    fn stored(&self) -> bool {
        self.worked.factors.problem == Problem::Stored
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
        self.page.prose(format!(
            "All arithmetic is mod {prime}. There are N = {n} servers, at the points {points}, and \
             any K = {k} of them hold the library. The strategy is {strategy}, with the split \
             L = {l} and M = {m}. The left factor is hidden from any {secrecy} and the pick from \
             any {privacy}."
        ));
        let lefts = (0..left.len()).map(|at| self.left_name(at).then(" = ", whole(&left[at])));
        let rights =
            (0..right.len()).map(|at| Math::indexed("B", &[at]).then(" = ", whole(&right[at])));
        let wanted = Math::words("wanted: C")
            .then(" = ", self.left_name(picks[0]).times(Math::indexed("B", &[picks[1]])));
        let lines: Vec<Math> = lefts.chain(rights).chain([wanted]).collect();
        self.page.formulas(lines);
    }

    fn check_secrets(&mut self) {
        let WorkedCase { ticket, left_factor, .. } = self.worked;
        let Some(check) = &ticket.check else { return };
        let secrets = Math::matrix(check.secrets[0].len(), &check.secrets.concat());
        self.page.heading("The hidden check");
        if self.stored() {
            self.page.prose(
                "For each secret multiple u, the servers get a further query, in which the pick's \
                 selectors have u in place of 1. They answer it as they do the query that is worked \
                 below. A real client gives each query fresh masks.",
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
        if self.stored() {
            self.page.prose("Each further query must give u times C, and does.");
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
            field.modulus(),
            counted(count, "secret"),
            secrets_needed(field, ticket.servers(), ticket.threshold()),
        ));
    }

    fn partition(&mut self) {
        let (spec, Factors { right, picks, .. }) = (&self.worked.ticket.spec, &self.worked.factors);
        let ([row_bands, col_bands], k) = (spec.scheme.split, spec.scheme.setting.k);
        let (share, band) = (spec.share_shape(), (spec.share_shape().1, spec.response_shape().1));
        self.page.heading("The partition");
        self.page.prose(format!(
            "The left factor is cut into L × K = {row_bands} × {k} blocks, and the picked matrix \
             into K × M = {k} × {col_bands}. Zeros fill them up at the bottom and the right."
        ));
        for (letter, matrix, (rows, cols), shape) in [
            ("a", &self.worked.left_factor, (row_bands, k), share),
            ("b", &right[picks[1]], (k, col_bands), band),
        ] {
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
            "Each library matrix is cut into K bands, which are the coefficients of a polynomial. \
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
            self.page.prose(format!("{what} and random masks multiply x to the power {powers}."));
            let lines = self.part_polynomials(part, masks);
            self.page.formulas(lines);
        }
        if !masks_given {
            self.page.prose("The case gives no masks, so these come from a fixed seed.");
        }
    }

    fn part_polynomials(&self, part: &Part, masks: &[Vec<u64>]) -> Vec<Math> {
        let (spec, Factors { picks, .. }) = (&self.worked.ticket.spec, &self.worked.factors);
        let (k, share) = (spec.scheme.setting.k, spec.share_shape());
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
            let masks = masks.iter().map(|mask| Math::matrix(cols, &mask[index * len..][..len]));
            let mut terms: Vec<_> = masks.zip(part.masks.clone()).collect();
            if picked && is_share {
                let block = |at: usize| {
                    padded(self.worked.left_factor.view().block((at / k, at % k), share), share)
                };
                terms.extend((0..).map(block).zip(part.secret.iter().copied()));
            } else if picked {
                terms.push((Math::new(1), part.secret[index % part.secret.len()]));
            }
            polynomial(name, terms)
        };
        (0..part.len() / len).map(one).collect()
    }

    fn exponents(&mut self) {
        let scheme = &self.worked.ticket.spec.scheme;
        let Walkthrough { runs: sides, wanted, polynomials: story, .. } =
            scheme.strategy.rules().walkthrough(scheme);
        let (k, threshold) = (scheme.setting.k, scheme.threshold());
        let (sums, largest) = (joined(&wanted, ", "), threshold - 1);
        self.page.heading("The exponent sums");
        self.page.prose(format!(
            "{story} The marked sums are wanted: {sums}. Nothing else lands on them, so those \
             coefficients are the blocks of C. The largest sum is {largest}, so P = {threshold} \
             responses determine the polynomial."
        ));
        let labelled = |runs: &[ExponentRun], name: &dyn Fn(usize, usize) -> Math| {
            let label = |run: ExponentRun, at: usize| {
                let label = run.band.map_or(Math::words("mask"), |band| name(band, at - run.first));
                (at, label.then(": ", Math::new(at)))
            };
            Vec::from_iter(
                runs.iter().flat_map(|&it| (it.first..=it.last).map(move |at| label(it, at))),
            )
        };
        let rows = labelled(&sides[0], &|band, step| Math::indexed("a", &[band, step]));
        let cols = labelled(&sides[1], &|band, step| Math::indexed("b", &[k - 1 - step, band]));
        let cell = |sum: usize| {
            if wanted.contains(&sum) { Math::new(sum).marked() } else { Math::new(sum) }
        };
        let line = |(a, label): (usize, Math)| {
            [label].into_iter().chain(cols.iter().map(|(b, _)| cell(a + b))).collect()
        };
        let header = [Math::new("+")].into_iter().chain(cols.iter().map(|(_, it)| it.clone()));
        self.page.table(header.collect(), rows.into_iter().map(line));
    }

    fn servers(&mut self) {
        let Ticket { code, spec, .. } = &self.worked.ticket;
        let (mut held, mut worked) = (Vec::new(), Vec::new());
        for (index, server) in self.worked.servers.iter().enumerate() {
            let (number, point) = (("server", Math::new(index + 1)), Math::new(code.points[index]));
            let mut row =
                vec![number.clone(), ("x", point), ("stores e", blocks(&server.shard, 0))];
            row.extend(server.left_shard.as_ref().map(|left| ("stores g", blocks(left, 0))));
            row.extend(server.table.as_ref().map(|table| ("products", blocks(table, 0))));
            held.push(row);

            let mut row = vec![number];
            for (array, part) in spec.parts().iter().enumerate() {
                let name = match part.role {
                    Role::Share | Role::Shares => "gets f",
                    Role::LeftSelectors => "gets s",
                    Role::Selectors | Role::PairSelectors => "gets q",
                };
                row.push((name, blocks(&server.query, array)));
            }
            row.extend(server.folded_left.as_ref().map(|folded| ("folds g to", whole(folded))));
            row.extend(server.folded_right.as_ref().map(|folded| ("folds e to", whole(folded))));
            row.push(("responds", blocks(&server.response, 0)));
            worked.push(row);
        }
        let work = spec.scheme.strategy.rules().walkthrough(&spec.scheme).server_work;
        self.page.heading("Each server's numbers");
        for (prose, rows) in [
            ("Before any query, a server holds these values.".to_owned(), held),
            (format!("A server gets the query's polynomials at its point. {work}"), worked),
        ] {
            self.page.prose(prose);
            let header = rows[0].iter().map(|(name, _)| Math::words(name)).collect();
            let cells = |row: Vec<(_, Math)>| row.into_iter().map(|(_, cell)| cell).collect();
            self.page.table(header, rows.into_iter().map(cells));
        }
    }

    fn interpolation(&mut self, mismatches: &[String]) {
        let WorkedCase { ticket, servers, weights, padded_product, product, expect, .. } =
            self.worked;
        let (scheme, threshold, shape) =
            (&ticket.spec.scheme, ticket.threshold(), ticket.spec.response_shape());
        let lift = if scheme.lift() > 0 { ", times each point to the power K" } else { "" };
        self.page.heading("The interpolation");
        self.page.prose(format!(
            "Any P = {threshold} responses will do; these are the first. A wanted coefficient is \
             a weighted sum of them, with the weights from its row of the inverse Vandermonde \
             matrix of their points{lift}."
        ));
        let block = |(index, weights): (usize, &Vec<u64>)| {
            let at = (index / scheme.split[1], index % scheme.split[1]);
            let responses = servers.iter().map(|server| blocks(&server.response, 0));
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
