//! Cuts an encode into short turns on the cores, so that engines get their steps in between.

use std::cell::RefCell;
use std::ffi::c_void;
use std::sync::Arc;
use std::time::{Duration, Instant};

use engine::Health;

use crate::cores::{self, Policy, Turn};
use crate::{is_exiting, sys};

/// About a decode step of a small model.
const TURN_LENGTH: Duration = Duration::from_millis(20);
pub const POLL_INTERVAL: Duration = Duration::from_millis(5);

thread_local! {
    static ENCODE: RefCell<Option<Encode>> = const { RefCell::new(None) };
}

struct Encode {
    turn: Option<(Turn, Instant)>,
    health: Arc<Health>,
    policy: Policy,
    should_stop: Box<dyn Fn() -> bool>,
    has_stopped: bool,
}

impl Encode {
    /// False once the encode is to stop.
    fn keep_turn(&mut self) -> bool {
        self.turn
            .take_if(|(_, since)| since.elapsed() >= TURN_LENGTH);
        loop {
            self.has_stopped |= is_exiting() || (self.should_stop)();
            if self.turn.is_some() {
                cores::adapt();
            } else if !self.has_stopped && self.policy.yields() && self.policy.lane.is_claimed() {
                std::thread::sleep(POLL_INTERVAL);
                continue;
            } else {
                let turn = cores::wait_with_policy(&self.health, self.policy.clone());
                self.turn = Some((turn, Instant::now()));
            }
            return !self.has_stopped;
        }
    }
}

/// Runs `encode` in turns. `None` if `should_stop` cut it short.
pub fn in_turns<T>(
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
        turn: None,
        health: health.clone(),
        policy,
        should_stop: Box::new(should_stop),
        has_stopped: false,
    }));
    let output = keep_turn().then(encode)?;
    (!ENCODE.take()?.has_stopped).then_some(output)
}

fn keep_turn() -> bool {
    ENCODE.with_borrow_mut(|encode| encode.as_mut().is_none_or(Encode::keep_turn))
}

/// ggml's callback for each node: pauses after matrix products, where nearly all the time goes.
pub unsafe extern "C" fn share_cores(
    node: *mut sys::ggml_tensor,
    ask: bool,
    _: *mut c_void,
) -> bool {
    if ask {
        // SAFETY: ggml passes a node of the running graph.
        return unsafe { (*node).op } == sys::GGML_OP_MUL_MAT;
    }
    keep_turn()
}
