//! The steps of a worked case, in words and numbers, and in the paper's letters.

mod liars;
mod polynomials;

use privmul::explain::{CheckSteps, Residues, Role, ServerSteps, Steps, WorkedCase};
use privmul::{Guarantee, Problem};

use super::{Math, Page, exponents};
use crate::display::{counted, joined, servers};

pub fn narrate(worked: &WorkedCase, mismatches: &[String]) -> Page {
    let steps = &worked.steps();
    let mut story = Story { steps, page: Page::new(worked.title()) };
    story.setting();
    if let Some(check) = &steps.check {
        story.check_secrets(check);
    }
    story.partition();
    if !steps.anchors.is_empty() {
        story.anchors();
    }
    story.polynomials();
    let outcome = "Nothing else lands on them, so those coefficients give the blocks of C.";
    let degree = story.primed("δ");
    exponents::sums(&steps.exponents, &mut story.page, outcome, &degree);
    story.servers();
    if let Some(liars) = &steps.liars {
        story.liars(liars);
    }
    story.interpolation();
    story.comparison(worked.has_expectations(), mismatches);
    if let Some(check) = &steps.check {
        story.check_outcome(check);
    }
    story.page
}

struct Story<'a> {
    steps: &'a Steps,
    page: Page,
}

/// One server's line of a table: each cell with its heading.
type Cells = Vec<(Math, Math)>;

fn matrix(residues: &Residues) -> Math {
    Math::matrix(residues.cols, &residues.entries)
}

fn matrices(all: &[Residues]) -> Math {
    Math::list(all.iter().map(matrix), ", ")
}

fn equation(name: Math, value: &Residues) -> Math {
    name.then(" = ", matrix(value))
}

/// A column's heading: what a server does, and the letter of what it has then.
fn heading(verb: &str, letter: &str) -> Math {
    Math::words(&format!("{verb} ")).then("", Math::letter(letter))
}

impl Story<'_> {
    fn is_fetch(&self) -> bool {
        self.steps.problem == Problem::Fetch
    }

    /// What a slot's polynomials are in.
    fn variable(&self) -> char {
        if self.steps.anchors.is_empty() { 'x' } else { 'y' }
    }

    /// Says which slot follows, where there are anchors.
    fn name_slot(&mut self, slot: usize) {
        if let Some(anchor) = self.steps.anchors.get(slot) {
            self.page.prose(format!("In slot {}, with y = x - {anchor}:", slot + 1));
        }
    }

    fn left_name(&self, index: usize) -> Math {
        if self.steps.problem == Problem::Stored {
            Math::new("A").of_matrix(index)
        } else {
            Math::new("A")
        }
    }

    /// A letter that the paper gives a prime where both factors are stored.
    fn primed(&self, letter: &str) -> String {
        let is_fpmm = self.steps.problem == Problem::Stored && self.steps.folded_left.is_some();
        if is_fpmm { format!("{letter}'") } else { letter.to_owned() }
    }

    fn setting(&mut self) {
        let steps = self.steps;
        let Steps { modulus, k, strategy, split: [l, m], .. } = steps;
        let n = steps.servers.len();
        let points = joined(steps.servers.iter().map(|server| server.point), ", ");
        let Guarantee { secrecy, privacy, .. } = steps.guarantee;
        let pick = steps.pick + 1;
        let matrices = steps.right.len();
        let problem = match steps.problem {
            Problem::Own => format!(
                "This is the paper's PSMM: the client's own A times matrix θ = {pick} of V = \
                 {matrices}. A is hidden from any S = {secrecy} of the servers, and θ from any T = \
                 {privacy}."
            ),
            Problem::Stored => format!(
                "This is the paper's FPMM: matrix θ_A = {} of R = {} times matrix θ_B = {pick} of V = \
                 {matrices}. θ_A is hidden from any T_A = {secrecy} of the servers, and θ_B from any \
                 T_B = {privacy}.",
                steps.left_pick + 1,
                steps.left.len()
            ),
            _ => format!(
                "The client fetches matrix θ = {pick} of V = {matrices}. θ is hidden from any T = \
                 {privacy} of the servers."
            ),
        };
        self.page.heading("The setting");
        self.page.prose(format!(
            "All arithmetic is mod {modulus}. There are N = {n} servers, at the points α = {points}, \
             and any K = {k} of them hold the library. The strategy is {strategy}, with the split \
             L = {l} and M = {m}."
        ));
        self.page.prose(problem);

        let mut lines = Vec::new();
        for (index, left) in steps.left.iter().enumerate() {
            lines.push(equation(self.left_name(index), left));
        }
        for (index, right) in steps.right.iter().enumerate() {
            lines.push(equation(Math::new("B").of_matrix(index), right));
        }
        let mut product = Math::new("B").of_matrix(steps.pick);
        if !self.is_fetch() {
            product = self.left_name(steps.left_pick).times(product);
        }
        lines.push(Math::words("wanted: C").then(" = ", product));
        self.page.formulas(lines);
    }

    fn check_secrets(&mut self, check: &CheckSteps) {
        self.page.heading("The hidden check");
        if self.steps.problem == Problem::Own {
            self.page
                .prose("The client draws a secret U, and shares A with the rows U·A below it.");
            self.page.formulas([
                equation(Math::new("U"), &check.secrets),
                equation(Math::words("shared"), &check.shared),
            ]);
        } else {
            self.page.prose(
                "For each secret multiple u, the servers are asked once more, with u in place of \
                 the 1 in the pick's selectors. They answer as they do in the steps that are \
                 worked below. A real client takes fresh masks each time.",
            );
            self.page.formulas([equation(Math::new("u"), &check.secrets)]);
        }
    }

    fn partition(&mut self) {
        let Steps { left_blocks, right_blocks, column_bands, .. } = self.steps;
        let (inner, across) = if *column_bands > 1 { ("r", "n") } else { ("K", "M") };
        let inner_bands = right_blocks[0].len();
        let start = match left_blocks.first() {
            None => "Each library matrix is cut".to_owned(),
            Some(blocks) => format!(
                "A left factor is cut into L × {inner} = {} × {inner_bands} blocks, and each \
                 library matrix",
                blocks.len()
            ),
        };
        self.page.heading("The partition");
        self.page.prose(format!(
            "{start} into {inner} × {across} = {inner_bands} × {}. Zeros fill them up at the \
             bottom and the right.",
            right_blocks[0][0].len()
        ));
        for (index, blocks) in left_blocks.iter().enumerate() {
            self.blocks(&self.left_name(index), blocks);
        }
        for (index, blocks) in right_blocks.iter().enumerate() {
            self.blocks(&Math::new("B").of_matrix(index), blocks);
        }
    }

    /// A line for each row of a matrix's blocks.
    fn blocks(&mut self, name: &Math, blocks: &[Vec<Residues>]) {
        let line = |(row, blocks): (usize, &Vec<Residues>)| {
            let named = |(col, block)| equation(name.clone().at(&[row, col]), block);
            Math::list(blocks.iter().enumerate().map(named), ",  ")
        };
        self.page.formulas(blocks.iter().enumerate().map(line));
    }

    fn anchors(&mut self) {
        let Steps { anchors, anchor_weights, mixed, .. } = self.steps;
        self.page.heading("The anchors");
        self.page.prose(format!(
            "The stored polynomials are read at J = {} points that no server has, in one slot each. \
             They are the first free ones of 0, -1, -2 and so on: {}. The weight w[j,e] is the \
             coefficient of x^e in the polynomial that is 1 at anchor j and 0 at the others. A row \
             below is one j, from e = 0 up.",
            anchors.len(),
            joined(anchors, ", ")
        ));
        let weights = Math::matrix(anchors.len(), &anchor_weights.concat());
        self.page.formulas([Math::new("w").then(" = ", weights)]);
        if !mixed.is_empty() {
            self.page.prose("Slot j shares the sum of the blocks A[1,k], each times w[j,K-k].");
            let line = |(slot, mix)| equation(Math::indexed("A'", &[slot]), mix);
            self.page.formulas(mixed.iter().enumerate().map(line));
        }
    }

    fn servers(&mut self) {
        let Steps { servers, server_work, .. } = self.steps;
        self.page.heading("Each server's numbers");
        self.page
            .prose("Before any query, a server holds the stored polynomials' values at its point.");
        self.table(servers.iter().map(held_by).collect());
        self.page
            .prose(format!("A server gets the query's polynomials at its point. {server_work}"));
        if self.steps.folded_right.is_some() {
            let [f, h, g] = ["f", "h", "g"].map(|letter| self.primed(letter));
            self.page.prose(format!(
                "So A~ = {f}(α) and B~ = {h}(α), and the response is Y = A~·B~ = {g}(α). Its q and \
                 its e are listed in the same order. Server 1 folds like this:"
            ));
            self.page.formulas(fold_of(&servers[0]));
        }
        for slot in 0..servers[0].slots.len() {
            self.name_slot(slot);
            self.table((0..servers.len()).map(|server| self.work_of(server, slot)).collect());
        }
    }

    fn work_of(&self, server: usize, slot: usize) -> Cells {
        let work = &self.steps.servers[server].slots[slot];
        let mut cells = Cells::new();
        for (part, values) in self.steps.parts.iter().zip(&work.received) {
            let letter = match part.role {
                Role::Share | Role::Shares => "A~",
                Role::LeftSelectors => "q~",
                _ => "q",
            };
            cells.push((heading("gets", letter), matrices(values)));
        }
        if let Some(folded) = &work.folded_left {
            cells.push((heading("folds to", "A~"), matrix(folded)));
        }
        if let Some(folded) = &work.folded_right {
            cells.push((heading("folds to", "B~"), matrix(folded)));
        }
        let mut response = matrix(&work.response);
        let error = self.steps.liars.as_ref().map_or(0, |liars| liars.servers[server].error);
        if slot == 0 && error != 0 {
            response = response.then("", Math::words(&format!(" (a lie: it added {error})")));
        }
        cells.push((heading("responds", "Y"), response));
        cells
    }

    /// A table with a line for each server.
    fn table(&mut self, lines: Vec<Cells>) {
        let mut header = vec![Math::words("server")];
        header.extend(lines[0].iter().map(|(heading, _)| heading.clone()));
        let mut rows = Vec::new();
        for (number, cells) in (1..).zip(lines) {
            let mut row = vec![Math::new(number)];
            row.extend(cells.into_iter().map(|(_, cell)| cell));
            rows.push(row);
        }
        self.page.table(header, rows);
    }

    fn interpolation(&mut self) {
        let steps = self.steps;
        let threshold = steps.exponents.threshold;
        let lift = if steps.is_lifted { ", times each point to the power K" } else { "" };
        let comma = if steps.is_lifted { "," } else { "" };
        self.page.heading("The interpolation");
        let g = self.primed("g");
        let which = match steps.liars {
            Some(_) => format!(
                "are those of {}",
                servers(&steps.used.iter().map(|index| index + 1).collect::<Vec<_>>())
            ),
            None => "are the first".to_owned(),
        };
        self.page.prose(format!(
            "Any P = {threshold} right responses will do; these {which}. They{lift}{comma} determine \
             all the coefficients of the polynomial {g}."
        ));
        for (slot, of_responses) in steps.response_polynomials.iter().enumerate() {
            self.name_slot(slot);
            self.page.formulas([polynomials::with_numbers(
                Math::new(&g),
                self.variable(),
                of_responses,
            )]);
        }

        if steps.anchors.is_empty() {
            self.page.prose(format!(
                "Its coefficient at the power r is {}[r]. Only the wanted ones need be worked out. Each is a weighted sum of the responses, \
                 with the weights from its row of the inverse Vandermonde matrix of their points{lift}.",
                self.primed("G")
            ));
        } else {
            self.page.prose(
                "Only each slot's g(0) is needed. A block of C is the sum of those: as they are \
                 where the shares had the weights w, and otherwise each times its w[j,e], for the \
                 exponent e that holds the block. Both steps together are one weighted sum of the \
                 responses, slot by slot.",
            );
        }
        let mut responses = Vec::new();
        for slot in 0..steps.response_polynomials.len() {
            let response = |&server: &usize| &steps.servers[server].slots[slot].response;
            responses.extend(steps.used.iter().map(response));
        }
        let mut lines = Vec::new();
        for (index, block) in steps.product_blocks.iter().enumerate() {
            let weighted = block.weights.iter().zip(&responses);
            let terms =
                weighted.map(|(weight, response)| Math::new(weight).times(matrix(response)));
            let mut name = Math::indexed("C", &block.place);
            if steps.anchors.is_empty() {
                let coefficient =
                    Math::new(self.primed("G")).subscript(steps.exponents.wanted[index]);
                name = name.then(" = ", coefficient);
            }
            let sum = name.then(" = ", Math::list(terms, " + "));
            lines.push(equation(sum, &block.value));
        }
        self.page.formulas(lines);
        self.page.prose("Put together and cut back to size, the blocks give the product.");
        self.page.formulas([equation(Math::new("C"), &steps.product)]);
    }

    /// What else confirms the product.
    fn comparison(&mut self, has_expectations: bool, mismatches: &[String]) {
        let suspects = self.steps.liars.iter().flat_map(|liars| &liars.servers);
        let liars = suspects.filter(|server| server.error != 0).count();
        let spare = match self.steps.servers.len() - self.steps.used.len() - liars {
            0 => "No response is left over to check it with.".to_owned(),
            count => {
                format!(
                    "The same polynomial also gives the {} left over.",
                    counted(count, if liars == 0 { "response" } else { "right response" })
                )
            }
        };
        let expected = if !has_expectations {
            String::new()
        } else if mismatches.is_empty() {
            " All that the case expects is as computed.".to_owned()
        } else {
            format!(" The case expects something else for: {}.", mismatches.join(", "))
        };
        self.page.prose(format!("Multiplying directly gives the same. {spare}{expected}"));
    }

    fn check_outcome(&mut self, check: &CheckSteps) {
        self.page.heading("The check's outcome");
        let times_c = |factor: Math| factor.times(Math::new("C"));
        if self.steps.problem == Problem::Own {
            self.page.prose("The rows that come back below C must be U times C, and are.");
            self.page.formulas([equation(times_c(Math::new("U")), &check.outcomes[0])]);
        } else {
            self.page.prose("Each further answer must give u times C, and does.");
            let line = |(multiple, outcome)| equation(times_c(Math::new(multiple)), outcome);
            self.page.formulas(check.secrets.entries.iter().zip(&check.outcomes).map(line));
        }
        self.page.prose(format!(
            "Up to {} know nothing of the secrets, so their lie passes each with probability 1/{}. \
             This case has {}; a real query takes {}, which keeps that probability below 2^-40 \
             over all the subsets of responses that may be tried.",
            counted(check.level, "lying server"),
            check.odds,
            counted(check.secrets.entries.len() / check.secrets.cols, "secret"),
            check.secrets_needed,
        ));
    }
}

/// The sum of each of a server's selectors times its stored value.
fn fold_of(server: &ServerSteps) -> Option<Math> {
    let work = &server.slots[0];
    let selectors = work.received.last()?.iter().flat_map(|all| &all.entries);
    let terms = selectors.zip(&server.shard).map(|(q, e)| Math::new(q).times(matrix(e)));
    let sum = Math::letter("B~").then(" = ", Math::list(terms, " + "));
    Some(equation(sum, work.folded_right.as_ref()?))
}

fn held_by(server: &ServerSteps) -> Cells {
    let mut cells = vec![
        (Math::letter("α"), Math::new(server.point)),
        (heading("stores", "e"), matrices(&server.shard)),
    ];
    if let Some(blocks) = &server.left_shard {
        cells.push((heading("stores", "e~"), matrices(blocks)));
    }
    if let Some(products) = &server.table {
        cells.push((Math::words("products"), matrices(products)));
    }
    cells
}
