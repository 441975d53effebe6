//! What the engines of the process have to do, so that each can give way to more urgent work.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize, Ordering};

use engine::{Health, Need};
use parking_lot::Mutex;

use crate::os::exit::is_exiting;

static NEXT_CLAIM: AtomicU64 = AtomicU64::new(0);
static CLAIMS: Mutex<Vec<Claim>> = Mutex::new(Vec::new());
/// The greatest [`Need`] in each lane.
static NEEDS: [AtomicU8; 2] = [const { AtomicU8::new(Need::None as u8) }; 2];
/// The threads that wait for a lease, and not to work ahead.
pub static URGENT_WAITERS: AtomicUsize = AtomicUsize::new(0);

/// Work ahead that holds the cores must then not pause.
pub fn is_somebody_waiting() -> bool {
    URGENT_WAITERS.load(Ordering::Relaxed) > 0 || Urgency::is_claimed() || is_exiting()
}

/// What an engine computes on. Engines give way only to those of their own lane.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Lane {
    #[default]
    Cores,
    /// Every layer is on a GPU or an RPC server.
    Devices,
}

struct Claim {
    id: u64,
    lane: Lane,
    need: Need,
    health: Arc<Health>,
}

impl Lane {
    pub fn claim(self, health: &Arc<Health>) -> Urgency {
        self.claim_for(Need::Urgent, health)
    }

    /// For [`Need::Background`], only replies that are seconds ahead of their listeners give way.
    pub(crate) fn claim_for(self, need: Need, health: &Arc<Health>) -> Urgency {
        let id = NEXT_CLAIM.fetch_add(1, Ordering::Relaxed);
        let claim = Claim {
            id,
            lane: self,
            need,
            health: health.clone(),
        };
        change_claims(|claims| claims.push(claim));
        Urgency(id)
    }

    pub fn is_claimed(self) -> bool {
        self.has_work(Need::Urgent)
    }

    pub(crate) fn has_work(self, at_least: Need) -> bool {
        NEEDS[self as usize].load(Ordering::Relaxed) >= at_least as u8
    }
}

/// Held by an engine while a user waits for it. Background work gives way.
pub struct Urgency(u64);

impl Urgency {
    pub fn claim(health: &Arc<Health>) -> Self {
        Lane::Cores.claim(health)
    }

    pub fn is_claimed() -> bool {
        Lane::Cores.is_claimed()
    }
}

impl Drop for Urgency {
    fn drop(&mut self) {
        change_claims(|claims| claims.retain(|claim| claim.id != self.0));
    }
}

fn change_claims(change: impl FnOnce(&mut Vec<Claim>)) {
    let mut claims = CLAIMS.lock();
    change(&mut claims);
    for lane in [Lane::Cores, Lane::Devices] {
        let needs = claims.iter().filter(|it| it.lane == lane).map(|it| it.need);
        NEEDS[lane as usize].store(needs.max().unwrap_or(Need::None) as u8, Ordering::Relaxed);
    }
}

pub fn release_if_lost() {
    change_claims(|claims| claims.retain(|claim| claim.health.check().is_ok()));
}
