//! Taking in responses as they arrive, and telling the user of those that do not count.

use std::collections::BTreeMap;

use privmul::errors::VerdictError;
use privmul::{Admission, Progress, Response, ResponseSet};
use serde::Serialize;

use super::render::with_remedy;
use super::{CommandError, Console};

/// Reasons that are kept for one input; a flood of garbage could give any number.
const REASONS_KEPT: usize = 64;

#[derive(Clone, PartialEq, Serialize)]
pub struct Unusable {
    source: String,
    reason: String,
}

/// What was unusable, by the number of its input.
#[derive(Default)]
pub struct Rejects(pub BTreeMap<usize, Vec<Unusable>>);

impl Rejects {
    /// Lists something unusable, and says whether that is news.
    pub fn add(&mut self, input: usize, source: &str, reason: &str) -> bool {
        let unusable = Unusable { source: source.into(), reason: reason.into() };
        let listed = self.0.entry(input).or_default();
        let is_news = listed.len() < REASONS_KEPT && !listed.contains(&unusable);
        listed.extend(is_news.then_some(unusable));
        is_news
    }

    /// The command's error for responses that give no product, with text before and after it.
    pub fn failure(&self, error: VerdictError, before: &str, after: &str) -> CommandError {
        let text = format!("{before}{}", with_remedy(&error.clone().into()));
        match (error.is_contradiction(), self.0.is_empty()) {
            (true, _) => CommandError::Contradiction(text + after),
            (_, true) => CommandError::TooFew(text + " from other servers" + after),
            (_, false) => CommandError::TooFew(text + ", or mend what was unusable" + after),
        }
    }
}

/// Adds a response that has been checked to the set, and says so if it is not its server's first.
pub fn admit(responses: &mut ResponseSet, source: &str, response: Response, console: &Console) {
    let server = response.server();
    match responses.add(response) {
        Ok(Admission::New) if responses.has(server) => console.advance(1),
        Ok(Admission::Duplicate) => console.note(&format!(
            "{source}: a duplicate of server {server}'s response, which counts once"
        )),
        Ok(Admission::Conflict) => console.warn(&format!(
            "{source}: server {server} sent two different responses, so neither counts"
        )),
        Ok(_) => {}
        Err(error) => console.warn(&format!("{source}: unusable: {}", with_remedy(&error))),
    }
}
