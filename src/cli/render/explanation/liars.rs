//! How the liars of a worked case are located.

use privmul::explain::{LiarSteps, Suspect};

use super::{Math, Story};
use crate::display::{joined, servers};

impl Story<'_> {
    pub(super) fn liars(&mut self, liars: &LiarSteps) {
        let steps = self.steps;
        let numbered = || (1..).zip(&liars.servers);
        let lies = numbered().filter(|(_, server)| server.error != 0);
        let lies = lies.map(|(number, server)| format!("server {number} added {}", server.error));
        let lifted = if steps.is_lifted { ", times α to the power K" } else { "" };
        self.page.heading("Locating the liars");
        self.page.prose(format!(
            "Call the first entry of a response y{lifted}. The client does not know that {} to its \
             own. Right ones lie on a polynomial with P = {} coefficients, so as the paper's Remark 2 \
             says, each liar can be located with two more responses.",
            joined(lies, " and "),
            steps.used.len()
        ));

        self.page.prose(
            "Give each server a weight u: 1 over the product of its point's differences from the \
             other points. For each j below N - P, the sum of all u·α^j·y is the syndrome s[j]. \
             Right responses make each syndrome 0, so only the lies are left in them.",
        );
        self.suspects(liars, &["y", "u"], |server| vec![server.value, server.weight]);
        self.page.formulas(
            (0..)
                .zip(&liars.syndromes)
                .map(|(power, &sum)| self.syndrome(liars, power, sum))
                .collect::<Vec<_>>(),
        );

        if let [_, constant] = liars.locator[..] {
            let root = steps.modulus - constant;
            self.page.prose(format!(
                "With one liar, each syndrome is the one before it times the liar's α. So that is \
                 s[1]/s[0] = {root}. The locator Λ, whose root it is, is x - {root}."
            ));
        } else {
            self.page.prose(
                "Each lie adds to the syndromes a sequence whose ratio is its liar's α. So they \
                 satisfy a recurrence, which Berlekamp and Massey's algorithm finds. Its \
                 coefficients are those of the locator Λ, whose roots are the liars' points.",
            );
        }
        let terms = (0..).zip(liars.locator.iter().rev());
        let terms = terms.map(|(power, coefficient)| Math::new(coefficient).term('x', power));
        self.page.formulas([Math::letter("Λ").then("(x) = ", Math::list(terms, " + "))]);
        self.suspects(liars, &["Λ(α)"], |server| vec![server.locator_value]);

        let roots = numbered().filter(|(_, server)| server.locator_value == 0);
        let found: Vec<usize> = roots.map(|(number, _)| number).collect();
        self.page.prose(format!("So {} lied, and the client uses the others.", servers(&found)));
    }

    /// A table of each server's point, and of its numbers under these letters.
    fn suspects(&mut self, liars: &LiarSteps, letters: &[&str], numbers: fn(&Suspect) -> Vec<u64>) {
        let mut lines = Vec::new();
        for (server, suspect) in self.steps.servers.iter().zip(&liars.servers) {
            let mut cells = vec![(Math::letter("α"), Math::new(server.point))];
            let values = numbers(suspect).into_iter().map(Math::new);
            cells.extend(letters.iter().map(|letter| Math::letter(letter)).zip(values));
            lines.push(cells);
        }
        self.table(lines);
    }

    fn syndrome(&self, liars: &LiarSteps, power: i64, sum: u64) -> Math {
        let mut terms = Vec::new();
        for (server, suspect) in self.steps.servers.iter().zip(&liars.servers) {
            let mut term = Math::new(suspect.weight);
            if power > 0 {
                term = term.times(Math::new(server.point).power(power));
            }
            terms.push(term.times(Math::new(suspect.value)));
        }
        let name = Math::new("s").subscript(power);
        name.then(" = ", Math::list(terms, " + ")).then(" = ", Math::new(sum))
    }
}
