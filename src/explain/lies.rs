//! How the liars of a worked case are located: the paper's Remark 2.

use super::run::Run;
use crate::reed_solomon::{Locator, power};

/// The search for the wrong values among the first entries of all the responses.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LiarSteps {
    /// For each server.
    pub servers: Vec<Suspect>,
    /// For j = 0, 1 and so on, the sum of each server's weight, its point to the power j, and its value.
    pub syndromes: Vec<u64>,
    /// The coefficients of the polynomial whose roots are the liars' points, from the highest.
    pub locator: Vec<u64>,
}

/// One server's numbers in that search.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Suspect {
    /// What it added to its value, which the client does not know.
    pub error: u64,
    /// The first entry of its response, times its point to the power K where responses are lifted.
    pub value: u64,
    /// One over the product of its point's differences from the others.
    pub weight: u64,
    /// The locator at its point, which is 0 just for a liar.
    pub locator_value: u64,
}

impl LiarSteps {
    /// `None` if no server lies.
    pub(super) fn new(run: &Run) -> Option<Self> {
        if run.servers.iter().all(|server| server.error == 0) {
            return None;
        }
        let ticket = &run.ticket;
        let field = ticket.code.field();
        let points = &ticket.code.points;
        let mut values = Vec::new();
        for (server, &point) in run.servers.iter().zip(points) {
            let lift = power(field, point, ticket.spec.scheme.lift() as i64);
            values.push(field.mul(server.response.elements()[0], lift));
        }

        let locator = Locator::new(field, points, &values, ticket.threshold());
        let suspect = |index: usize| Suspect {
            error: run.servers[index].error,
            value: values[index],
            weight: locator.weights[index],
            locator_value: locator.at(points[index]),
        };
        let servers = (0..points.len()).map(suspect).collect();
        Some(Self { servers, syndromes: locator.syndromes, locator: locator.coefficients })
    }
}
