//! Cuts an encode into short leases on the cores, so that engines get their steps in between.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use engine::{Health, Need};

use crate::cpu::threads::{self, Lease, Policy, Urgency};
use crate::os::exit::is_exiting;

/// About a decode step of a small model.
const LEASE_LENGTH: Duration = Duration::from_millis(20);
pub const POLL_INTERVAL: Duration = Duration::from_millis(5);

thread_local! {
    static ENCODE: RefCell<Option<Encode>> = const { RefCell::new(None) };
}

struct Encode {
    lease: Option<(Lease, Instant)>,
    /// With whether somebody waited for the media when it was made.
    claim: Option<(Urgency, bool)>,
    health: Arc<Health>,
    policy: Policy,
    should_stop: Box<dyn Fn() -> bool>,
    has_stopped: bool,
}

impl Encode {
    fn renew_claim(&mut self) {
        let is_awaited = !self.policy.yields();
        if self
            .claim
            .as_ref()
            .is_none_or(|claim| claim.1 != is_awaited)
        {
            let need = if is_awaited {
                Need::Urgent
            } else {
                Need::Background
            };
            self.claim = Some((self.policy.lane.claim_for(need, &self.health), is_awaited));
        }
    }

    /// False once the encode is to stop.
    fn keep_lease(&mut self) -> bool {
        self.lease
            .take_if(|(_, since)| since.elapsed() >= LEASE_LENGTH);
        loop {
            self.has_stopped |= is_exiting() || (self.should_stop)();
            self.renew_claim();
            if self.lease.is_some() {
                threads::adapt();
            } else if !self.has_stopped && self.policy.yields() && self.policy.lane.is_claimed() {
                std::thread::sleep(POLL_INTERVAL);
                continue;
            } else {
                let lease = threads::lease(&self.health, self.policy.clone());
                self.lease = Some((lease, Instant::now()));
            }
            return !self.has_stopped;
        }
    }
}

/// Runs `encode` in leases. `None` if `should_stop` cut it short.
pub fn in_leases<T>(
    health: &Arc<Health>,
    policy: Policy,
    should_stop: impl Fn() -> bool + 'static,
    encode: impl FnOnce() -> T,
) -> Option<T> {
    struct GiveBack;
    impl Drop for GiveBack {
        fn drop(&mut self) {
            ENCODE.take();
        }
    }

    let _give_back = GiveBack;
    ENCODE.set(Some(Encode {
        lease: None,
        claim: None,
        health: health.clone(),
        policy,
        should_stop: Box::new(should_stop),
        has_stopped: false,
    }));
    let output = keep_lease().then(encode)?;
    (!ENCODE.take()?.has_stopped).then_some(output)
}

/// False once this thread's encode is to stop.
pub fn keep_lease() -> bool {
    ENCODE.with_borrow_mut(|encode| encode.as_mut().is_none_or(Encode::keep_lease))
}
