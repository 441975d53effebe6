//! Cuts an encode into short turns on the cores, so that engines get their steps in between.

use std::cell::RefCell;
use std::ffi::c_void;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::engine::cores::{self, Turn};
use crate::engine::native::{Health, is_exiting, sys};

/// About a decode step of a small model.
const TURN_LENGTH: Duration = Duration::from_millis(20);

thread_local! {
    static HELD: RefCell<Option<Held>> = const { RefCell::new(None) };
}

struct Held {
    turn: Turn,
    since: Instant,
    health: Arc<Health>,
}

fn hold(health: Arc<Health>) {
    let turn = cores::wait_for_turn(&health);
    HELD.set(Some(Held {
        turn,
        since: Instant::now(),
        health,
    }));
}

/// While it lives, this thread computes in turns.
pub struct Turns(());

impl Turns {
    pub fn take(health: &Arc<Health>) -> Self {
        hold(health.clone());
        Self(())
    }
}

impl Drop for Turns {
    fn drop(&mut self) {
        HELD.take();
    }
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
    let expired =
        HELD.with_borrow_mut(|held| held.take_if(|held| held.since.elapsed() >= TURN_LENGTH));
    if let Some(Held { turn, health, .. }) = expired {
        drop(turn);
        hold(health);
    }
    !is_exiting()
}
