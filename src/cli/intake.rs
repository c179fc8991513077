//! Taking in responses as they arrive, and telling the user of those that do not count.

use std::collections::BTreeMap;

use serde::Serialize;

use super::render::with_remedy;
use super::{CommandError, Console};
use crate::client::{Authentic, VerdictError};
use crate::{Admission, Progress, ResponseSet};

/// Reasons that are kept for one input; a flood of garbage could give any number.
const REASONS_KEPT: usize = 64;

#[derive(Clone, PartialEq, Serialize)]
pub struct Unusable {
    source: String,
    reason: String,
}

/// What was unusable, by the number of its input.
#[derive(Default)]
pub struct Rejects(BTreeMap<usize, Vec<Unusable>>);

impl Rejects {
    /// Lists something unusable, and says whether that is news.
    pub fn add(&mut self, input: usize, source: &str, reason: &str) -> bool {
        let (listed, unusable) = (
            self.0.entry(input).or_default(),
            Unusable { source: source.into(), reason: reason.into() },
        );
        let is_news = listed.len() < REASONS_KEPT && !listed.contains(&unusable);
        listed.extend(is_news.then_some(unusable));
        is_news
    }

    /// In the order of the inputs, however they arrived.
    pub fn all(&self) -> Vec<&Unusable> {
        self.0.values().flatten().collect()
    }

    /// The command's error for responses that give no product, with text before and after it.
    pub fn failure(&self, error: VerdictError, before: &str, after: &str) -> CommandError {
        let text = format!("{before}{}", with_remedy(&error.clone().into()));
        if error.is_contradiction() {
            return CommandError::Contradiction(text + after);
        }
        let whence =
            if self.0.is_empty() { " from other servers" } else { ", or mend what was unusable" };
        CommandError::TooFew(text + whence + after)
    }
}

/// Adds a response to the set, and says so if it is not its server's first.
pub fn admit(responses: &mut ResponseSet, source: &str, response: Authentic, console: &Console) {
    let server = response.server;
    match responses.admit(response) {
        Admission::New => console.advance(1),
        Admission::Duplicate => console.note(&format!(
            "{source}: a duplicate of server {server}'s response, which counts once"
        )),
        Admission::Conflict => console.warn(&format!(
            "{source}: server {server} sent two different responses, so neither counts"
        )),
        Admission::Ignored => {}
    }
}
