//! Queries that arrive together, and are answered together or not at all.

use std::time::Duration;

use super::stream::is_passed_over;
use super::{Job, Limit, Refusal, Served, Server, Unanswered};
use crate::wire::{FrameReader, Head, Header};

/// The most frames in one request. A query has a few at most, and each costs time to judge.
const MOST_FRAMES: u128 = 1024;
/// The limits that hold for the sum over a request's frames.
const SUMMED: [Limit; 3] = [Limit::QueryBytes, Limit::ResponseBytes, Limit::Work];

/// A request that can be answered.
pub struct Accepted {
    pub job: Job,
    /// The bytes that it takes to answer it, beside the request's own.
    pub memory: u128,
}

impl Server<'_> {
    /// The lowest limit that is set on this.
    pub(crate) fn limit(&self, limit: Limit) -> Option<u128> {
        self.limits.iter().filter(|(set, _)| *set == limit).map(|&(_, most)| most).min()
    }

    /// Reads all the frames of a request. As in a stream, it passes over those that its shards do
    /// not suit, if it can answer another. `log` gets an entry for each frame, with a refusal where
    /// that is the frame's own.
    pub(crate) fn accept(
        &self,
        mut reader: FrameReader,
        log: &mut Vec<Served>,
    ) -> Result<Accepted, Refusal> {
        let mut tasks = Vec::new();
        let mut heads = Vec::new();
        // Why frames were passed over. A missing shard says more than a query for another server.
        let mut obstacle = None;
        while let Some(head) = reader.head().transpose() {
            let found = log.len() as u128 + 1;
            let job = match &head {
                _ if found > MOST_FRAMES => {
                    Err(Refusal::OverLimit { limit: Limit::Frames, found, most: MOST_FRAMES })
                }
                Ok(head) => self.read_job(&mut reader, head).map_err(|why| why.refusal),
                Err(error) => Err(Unanswered::bad_query(error.clone()).refusal),
            };
            let served =
                Served::new(head.as_ref().ok(), Duration::ZERO, job.as_ref().err().cloned());
            log.push(served.among(&self.holdings));
            match job {
                Ok(job) => {
                    tasks.extend(job.tasks);
                    heads.extend(head);
                }
                Err(refusal) if !is_passed_over(&refusal) => return Err(refusal),
                Err(refusal) => {
                    if matches!(obstacle, None | Some(Refusal::OtherServer { .. })) {
                        obstacle = Some(refusal);
                    }
                }
            }
        }

        if tasks.is_empty() {
            return Err(obstacle.unwrap_or(Refusal::Malformed));
        }
        for limit in SUMMED {
            let found = total_demand(limit, &heads);
            if let Some(most) = self.limit(limit).filter(|&most| found > most) {
                return Err(Refusal::OverLimit { limit, found, most });
            }
        }
        Ok(Accepted { job: Job::new(tasks), memory: total_demand(Limit::Memory, &heads) })
    }
}

fn total_demand(limit: Limit, heads: &[Head]) -> u128 {
    let demand = |head: &Head| match &head.header {
        Header::Query(query) => limit.demand(head, query),
        _ => 0,
    };
    heads.iter().map(demand).fold(0, u128::saturating_add)
}
