//! The steps of a worked case, in words and numbers.

use privmul::Problem;
use privmul::explain::{CheckSteps, Polynomial, Residues, Role, ServerSteps, Steps, WorkedCase};

use super::{Math, Page, exponents};
use crate::display::{counted, joined};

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
    exponents::sums(&steps.exponents, &mut story.page, outcome);
    story.servers();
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
type Cells = Vec<(&'static str, Math)>;

fn matrix(residues: &Residues) -> Math {
    Math::matrix(residues.cols, &residues.entries)
}

fn matrices(all: &[Residues]) -> Math {
    Math::list(all.iter().map(matrix), ", ")
}

fn equation(name: Math, value: &Residues) -> Math {
    name.then(" = ", matrix(value))
}

fn polynomial(letter: &str, variable: char, polynomial: &Polynomial) -> Math {
    let name = match &polynomial.indices[..] {
        [] => Math::new(letter),
        indices => Math::indexed(letter, indices),
    };
    let term =
        |(coefficient, exponent): &(Residues, i64)| matrix(coefficient).term(variable, *exponent);
    name.then(&format!("({variable}) = "), Math::list(polynomial.terms.iter().map(term), " + "))
}

/// The letter of a part's polynomials, and the heading of their values.
fn names_of(role: Role) -> (&'static str, &'static str) {
    match role {
        Role::Share | Role::Shares => ("f", "gets f"),
        Role::LeftSelectors => ("s", "gets s"),
        _ => ("q", "gets q"),
    }
}

/// The start of a sentence on what a part's polynomials hold.
fn introduction(role: Role) -> &'static str {
    match role {
        Role::Share => "The share f has the blocks of A as coefficients,",
        Role::Shares => {
            "There is a share f for each library matrix. Only the picked one's has the blocks of A,"
        }
        Role::LeftSelectors => {
            "There is a left selector s for each left-hand matrix and band of rows. Only the \
             picked one's has a term with coefficient 1,"
        }
        Role::PairSelectors => {
            "There is a selector q for each pair of matrices. Only the picked pair's has a \
             negative power,"
        }
        _ => {
            "There is a selector q for each library matrix and band of columns. Only the picked \
             one's has a term with coefficient 1,"
        }
    }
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
            Math::indexed("A", &[index])
        } else {
            Math::new("A")
        }
    }

    fn setting(&mut self) {
        let steps = self.steps;
        let Steps { modulus, k, strategy, split: [l, m], .. } = steps;
        let n = steps.servers.len();
        let points = joined(steps.servers.iter().map(|server| server.point), ", ");
        let secrecy = counted(steps.guarantee.secrecy, "server");
        let privacy = counted(steps.guarantee.privacy, "server");
        let hidden = if self.is_fetch() {
            format!("The pick is hidden from any {privacy}")
        } else {
            format!("The left factor is hidden from any {secrecy} and the pick from any {privacy}")
        };
        self.page.heading("The setting");
        self.page.prose(format!(
            "All arithmetic is mod {modulus}. There are N = {n} servers, at the points {points}, and \
             any K = {k} of them hold the library. The strategy is {strategy}, with the split \
             L = {l} and M = {m}. {hidden}."
        ));

        let mut lines = Vec::new();
        for (index, left) in steps.left.iter().enumerate() {
            lines.push(equation(self.left_name(index), left));
        }
        for (index, right) in steps.right.iter().enumerate() {
            lines.push(equation(Math::indexed("B", &[index]), right));
        }
        let mut product = Math::indexed("B", &[steps.pick]);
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
        let inner_bands = right_blocks.len();
        let start = if self.is_fetch() {
            "The picked matrix is cut".to_owned()
        } else {
            format!(
                "The left factor is cut into L × {inner} = {} × {inner_bands} blocks, and the \
                 picked matrix",
                left_blocks.len()
            )
        };
        self.page.heading("The partition");
        self.page.prose(format!(
            "{start} into {inner} × {across} = {inner_bands} × {}. Zeros fill them up at the \
             bottom and the right.",
            right_blocks[0].len()
        ));
        if !self.is_fetch() {
            self.blocks("a", left_blocks);
        }
        self.blocks("b", right_blocks);
    }

    /// A line for each row of blocks.
    fn blocks(&mut self, letter: &str, blocks: &[Vec<Residues>]) {
        let line = |(row, blocks): (usize, &Vec<Residues>)| {
            let named = |(col, block)| equation(Math::indexed(letter, &[row, col]), block);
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
            self.page.prose("Slot j shares the sum of the blocks a[1,k], each times w[j,K-k].");
            let line = |(slot, mix)| equation(Math::indexed("A'", &[slot]), mix);
            self.page.formulas(mixed.iter().enumerate().map(line));
        }
    }

    fn polynomials(&mut self) {
        let steps = self.steps;
        self.page.heading("The polynomials");
        self.page.prose(
            "Each library matrix is cut into K blocks, which are the coefficients of a polynomial. \
             A server stores its value at the server's point.",
        );
        self.page.formulas(steps.stored_right.iter().map(|stored| polynomial("e", 'x', stored)));
        if !steps.stored_left.is_empty() {
            self.page.formulas(steps.stored_left.iter().map(|stored| polynomial("g", 'x', stored)));
        }

        let variable = self.variable();
        for part in &steps.parts {
            self.page.prose(format!(
                "{} and random masks multiply {variable} to the power {}.",
                introduction(part.role),
                joined(&part.mask_exponents, ", ")
            ));
            let (letter, _) = names_of(part.role);
            for (slot, all) in part.slots.iter().enumerate() {
                self.name_slot(slot);
                self.page.formulas(all.iter().map(|one| polynomial(letter, variable, one)));
            }
        }
        if !steps.has_own_masks {
            self.page.prose("The case gives no masks, so these come from a fixed seed.");
        }
    }

    fn servers(&mut self) {
        let Steps { servers, server_work, .. } = self.steps;
        self.page.heading("Each server's numbers");
        self.page.prose("Before any query, a server holds these values.");
        self.table(servers.iter().map(held_by).collect());
        self.page
            .prose(format!("A server gets the query's polynomials at its point. {server_work}"));
        for slot in 0..servers[0].slots.len() {
            self.name_slot(slot);
            self.table(servers.iter().map(|server| self.work_of(server, slot)).collect());
        }
    }

    fn work_of(&self, server: &ServerSteps, slot: usize) -> Cells {
        let work = &server.slots[slot];
        let mut cells = Cells::new();
        for (part, values) in self.steps.parts.iter().zip(&work.received) {
            let (_, heading) = names_of(part.role);
            cells.push((heading, matrices(values)));
        }
        if let Some(folded) = &work.folded_left {
            cells.push(("folds g to", matrix(folded)));
        }
        if let Some(folded) = &work.folded_right {
            cells.push(("folds e to", matrix(folded)));
        }
        cells.push(("responds", matrix(&work.response)));
        cells
    }

    /// A table with a line for each server.
    fn table(&mut self, lines: Vec<Cells>) {
        let mut header = vec![Math::words("server")];
        header.extend(lines[0].iter().map(|(heading, _)| Math::words(heading)));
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
        self.page.prose(format!(
            "Any P = {threshold} responses will do; these are the first. They{lift}{comma} determine \
             all the coefficients of the polynomial h."
        ));
        for (slot, of_responses) in steps.response_polynomials.iter().enumerate() {
            self.name_slot(slot);
            self.page.formulas([polynomial("h", self.variable(), of_responses)]);
        }

        if steps.anchors.is_empty() {
            self.page.prose(format!(
                "Only the wanted ones need be worked out. Each is a weighted sum of the responses, \
                 with the weights from its row of the inverse Vandermonde matrix of their points{lift}."
            ));
        } else {
            self.page.prose(
                "Only each slot's h(0) is needed. A block of C is the sum of those: as they are \
                 where the shares had the weights w, and otherwise each times its w[j,e], for the \
                 exponent e that holds the block. Both steps together are one weighted sum of the \
                 responses, slot by slot.",
            );
        }
        let mut responses = Vec::new();
        for slot in 0..steps.response_polynomials.len() {
            let first = &steps.servers[..threshold];
            responses.extend(first.iter().map(|server| &server.slots[slot].response));
        }
        let mut lines = Vec::new();
        for block in &steps.product_blocks {
            let weighted = block.weights.iter().zip(&responses);
            let terms =
                weighted.map(|(weight, response)| Math::new(weight).times(matrix(response)));
            let sum = Math::indexed("c", &block.place).then(" = ", Math::list(terms, " + "));
            lines.push(equation(sum, &block.value));
        }
        self.page.formulas(lines);
        self.page.prose("Put together and cut back to size, the blocks give the product.");
        self.page.formulas([equation(Math::new("C"), &steps.product)]);
    }

    /// What else confirms the product.
    fn comparison(&mut self, has_expectations: bool, mismatches: &[String]) {
        let spare = match self.steps.servers.len() - self.steps.exponents.threshold {
            0 => "No response is left over to check it with.".to_owned(),
            count => {
                format!(
                    "The same polynomial also gives the {} left over.",
                    counted(count, "response")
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
            "Up to {} know nothing of the secrets, so their lie passes each with a chance of 1 in \
             {}. This case has {}; a real query takes {}, which keeps the chance within one in a \
             trillion over all the subsets of responses that may be tried.",
            counted(check.level, "lying server"),
            check.odds,
            counted(check.secrets.entries.len() / check.secrets.cols, "secret"),
            check.secrets_needed,
        ));
    }
}

fn held_by(server: &ServerSteps) -> Cells {
    let mut cells = vec![("x", Math::new(server.point)), ("stores e", matrices(&server.shard))];
    if let Some(blocks) = &server.left_shard {
        cells.push(("stores g", matrices(blocks)));
    }
    if let Some(products) = &server.table {
        cells.push(("products", matrices(products)));
    }
    cells
}
