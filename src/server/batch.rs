//! Answering jobs together, so that those which read one shard in one way share a pass over it.

use std::sync::Arc;

use super::{Job, Refusal, Task, Unanswered};
use crate::field::Matrix;
use crate::{Cancel, Progress};

/// A task of one of the jobs.
struct Member<'a> {
    task: &'a Task,
    cancel: &'a Cancel,
    outcome: Option<Result<Matrix, Unanswered>>,
}

/// For each job, the bytes of its response, or why there is none.
pub(crate) fn answer(jobs: &[Job], progress: &dyn Progress) -> Vec<Result<Vec<u8>, Unanswered>> {
    let leader_of = |job: &Job| job.leader().map(Arc::as_ptr);
    if !jobs.iter().all(|job| leader_of(job) == leader_of(&jobs[0])) {
        return jobs.chunks(1).flat_map(|job| answer(job, progress)).collect();
    }
    match jobs.first().and_then(Job::leader) {
        Some(leader) => leader.answer(jobs, || answer_here(jobs, progress)),
        None => answer_here(jobs, progress),
    }
}

/// The same from this machine's portion of the shards alone.
fn answer_here(jobs: &[Job], progress: &dyn Progress) -> Vec<Result<Vec<u8>, Unanswered>> {
    let mut members = Vec::new();
    for job in jobs {
        let member = |task| Member { task, cancel: &job.cancel, outcome: None };
        members.extend(job.tasks.iter().map(member));
    }

    let mut passes: Vec<Vec<&mut Member>> = Vec::new();
    for member in &mut members {
        match passes.iter_mut().find(|pass| pass[0].task.can_share_pass_with(member.task)) {
            Some(pass) => pass.push(member),
            None => passes.push(vec![member]),
        }
    }
    for pass in passes {
        answer_in_one_pass(pass, progress);
    }

    let mut members = members.into_iter();
    let own_members = |job: &Job| members.by_ref().take(job.tasks.len()).collect();
    jobs.iter().map(own_members).map(response_of).collect()
}

/// Gives each member its outcome.
fn answer_in_one_pass(mut members: Vec<&mut Member>, progress: &dyn Progress) {
    loop {
        for member in members.extract_if(.., |member| member.cancel.is_cancelled()) {
            member.outcome = Some(Err(Unanswered::cancelled()));
        }
        if members.len() <= 1 {
            break;
        }

        // Once most of the work is for clients that have gone, it pays to start again without them.
        let works: Vec<f64> = members.iter().map(|member| member.task.work as f64).collect();
        let half = works.iter().sum::<f64>() / 2.0;
        let is_mostly_cancelled = || {
            let cancelled = members.iter().zip(&works).filter(|(one, _)| one.cancel.is_cancelled());
            cancelled.map(|(_, work)| work).sum::<f64>() > half
        };
        let tasks: Vec<&Task> = members.iter().map(|member| member.task).collect();
        match Task::answer_together(&tasks, progress, &is_mostly_cancelled) {
            Ok(answers) => {
                for (member, values) in members.into_iter().zip(answers) {
                    member.outcome = Some(Ok(values));
                }
                return;
            }
            Err(Unanswered { refusal: Refusal::Cancelled, .. }) => {}
            Err(damage @ Unanswered { refusal: Refusal::DamagedShard, .. }) => {
                for member in members {
                    member.outcome = Some(Err(damage.clone()));
                }
                return;
            }
            // One of them may be the cause, as by the memory that it takes.
            Err(_) => break,
        }
    }

    for member in members {
        member.outcome = Some(member.task.answer(progress, member.cancel));
    }
}

/// The frames that answer one job's members.
fn response_of(members: Vec<Member>) -> Result<Vec<u8>, Unanswered> {
    let mut bytes = Vec::new();
    for Member { task, outcome, .. } in members {
        let values = outcome.expect("every member was in a pass")?;
        bytes.reserve_exact(task.response_bytes());
        task.write_response(&values, &mut bytes)?;
    }
    Ok(bytes)
}
