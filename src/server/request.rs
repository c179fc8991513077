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
    /// What the log is to say of each of its frames, if all goes well.
    pub frames: Vec<Served>,
    /// The bytes that it takes to answer it, beside the request's own.
    pub memory: u128,
}

/// A request that is being read.
#[derive(Default)]
struct Reading {
    jobs: Vec<Job>,
    heads: Vec<Head>,
    /// Why frames were passed over. A missing shard says more than a query for another server.
    obstacle: Option<Refusal>,
}

impl Server<'_> {
    /// The lowest limit that is set on this.
    pub(crate) fn limit(&self, limit: Limit) -> Option<u128> {
        self.limits.iter().filter(|(set, _)| *set == limit).map(|&(_, most)| most).min()
    }

    /// Reads all the frames of a request. As in a stream, it passes over those that its shards do
    /// not suit, if it can answer another. `log` hears of each frame that is not accepted.
    pub(crate) fn accept(
        &self,
        mut reader: FrameReader,
        log: &dyn Fn(&Served),
    ) -> Result<Accepted, Refusal> {
        let refuse = |head: Option<&Head>, refusal: Refusal| {
            log(&Served::new(head, Duration::ZERO, Some(refusal.clone())));
            refusal
        };
        let mut reading = Reading::default();
        for count in 1.. {
            let head = match reader.head() {
                Ok(Some(head)) => head,
                Ok(None) => break,
                Err(error) => return Err(refuse(None, Unanswered::bad_query(error).refusal)),
            };
            if count > MOST_FRAMES {
                let limit = Limit::Frames;
                return Err(refuse(
                    None,
                    Refusal::OverLimit { limit, found: count, most: MOST_FRAMES },
                ));
            }
            match self.read_job(&mut reader, &head) {
                Ok(job) => {
                    reading.jobs.push(job);
                    reading.heads.push(head);
                }
                Err(Unanswered { refusal, .. }) => {
                    let refusal = refuse(Some(&head), refusal);
                    if !is_passed_over(&refusal) {
                        return Err(refusal);
                    }
                    if matches!(reading.obstacle, None | Some(Refusal::OtherServer { .. })) {
                        reading.obstacle = Some(refusal);
                    }
                }
            }
        }

        let Reading { jobs, heads, obstacle } = reading;
        if jobs.is_empty() {
            return Err(obstacle.unwrap_or_else(|| refuse(None, Refusal::Malformed)));
        }
        for limit in SUMMED {
            let found = total_demand(limit, &heads);
            if let Some(most) = self.limit(limit).filter(|&most| found > most) {
                return Err(refuse(heads.last(), Refusal::OverLimit { limit, found, most }));
            }
        }
        Ok(Accepted {
            job: Job::new(jobs.into_iter().flat_map(|job| job.tasks).collect()),
            frames: heads
                .iter()
                .map(|head| Served::new(Some(head), Duration::ZERO, None))
                .collect(),
            memory: total_demand(Limit::Memory, &heads),
        })
    }
}

fn total_demand(limit: Limit, heads: &[Head]) -> u128 {
    let demand = |head: &Head| match &head.header {
        Header::Query(query) => limit.demand(head, query),
        _ => 0,
    };
    heads.iter().map(demand).fold(0, u128::saturating_add)
}
