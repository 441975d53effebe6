//! The generator's thread: runs the scheduler's steps, each with a lease on the cores.

use std::time::{Duration, Instant};

use engine::{Need, Pending, Priority, Scheduler};

use crate::cpu::threads::{self, Policy};

/// How often waiting work looks whether other engines, or the projector, are done.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

pub fn run(mut scheduler: Scheduler, policy: &Policy) {
    let queue = scheduler.queue().clone();
    let health = queue.info().health.clone();
    let lane = policy.lane;
    let (mut timeout, mut claim) = (None, None);
    while scheduler.receive(timeout) && health.check().is_ok() {
        let pending = scheduler.pending();
        let need = match pending {
            Pending::Work(Priority::Urgent) if !scheduler.can_wait() => Need::Urgent,
            Pending::Work(Priority::Background) => Need::Background,
            _ => Need::None,
        };
        if claim.as_ref().is_none_or(|(claimed, _)| *claimed != need) {
            claim = Some((need, lane.claim_for(need, &health)));
        }
        let gives_way = match need {
            Need::Urgent => false,
            Need::Background => lane.has_work(Need::Urgent),
            Need::None => lane.has_work(Need::Background),
        };
        timeout = match pending {
            Pending::Nothing => None,
            Pending::Media => Some(POLL_INTERVAL),
            Pending::Work(_) if gives_way => Some(POLL_INTERVAL),
            Pending::Work(priority) => {
                let policy = match priority {
                    Priority::Urgent => policy.clone(),
                    Priority::Background => {
                        let (queue, limit) = (queue.clone(), scheduler.patient_until());
                        policy.in_background(move || {
                            !queue.is_hurried() && limit.is_none_or(|it| Instant::now() < it)
                        })
                    }
                };
                let _lease = threads::lease(&health, policy);
                scheduler.step(priority, &|| lane.is_claimed());
                Some(Duration::ZERO)
            }
        };
    }
}
