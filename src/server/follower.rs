//! The work of a server's machines after the first.

use super::team::{Order, Reply, Setback, fingerprint};
use super::{Job, Server, ShardFolder, Unanswered, batch};
use crate::wire::{FrameReader, Id, Query, codec, latest::Blob};
use crate::{Cancel, Result, parallel};

impl ShardFolder {
    /// The reply to an order that a [`Team`](super::Team) has brought, from the folder's
    /// [slice](ShardFolder::with_slice). [Refresh](ShardFolder::refresh) the folder first. The leader has
    /// applied the limits.
    pub fn follow(&self, order: &[u8], cancel: &Cancel) -> Result<Vec<u8>> {
        let Order(queries) = codec::decode(order)?;
        let server = Server::new([]).with_holdings(self.holdings());

        // Each query's library, and why it has no job if it has none.
        let mut judged: Vec<(Id, Option<Unanswered>)> = Vec::new();
        let mut jobs: Vec<Job> = Vec::new();
        for Blob(bytes) in queries {
            let query = Query(FrameReader::in_place("the leader's order", bytes).frames()?);
            let library = query.0[0].query().map(|header| header.library).unwrap_or_default();
            let accepted = server.job(&query).map(|job| jobs.push(job.with_cancel(cancel.clone())));
            judged.push((library, accepted.err()));
        }

        let mut outcomes = parallel::in_pool(|| batch::answer(&jobs, &())).into_iter();
        let mut answers = Vec::new();
        for (library, refusal) in judged {
            let outcome = refusal.map_or_else(|| outcomes.next().expect("each job has one"), Err);
            answers
                .push(outcome.map(Blob).map_err(|unanswered| Setback::new(&unanswered, library)));
        }
        let frames = self.files().flat_map(|(_, file)| &file.frames);
        let held = frames.filter(|frame| !frame.is_damaged()).map(fingerprint).collect();
        Ok(codec::encode(&Reply { held, answers }))
    }
}
