//! The `request_id` of an input, which the Json frames and the log lines of its answer repeat.
//!
//! A node has a thread to itself, so the id that is being served is kept by thread, as its span is.

use std::cell::RefCell;
use std::sync::Arc;

use serde_json::{Map, Value};

use super::params::abridged;

const KEY: &str = "request_id";

thread_local!(static CURRENT: RefCell<RequestId> = RefCell::default());

#[derive(Clone, Default, PartialEq)]
pub struct RequestId(Option<Arc<Value>>);

impl RequestId {
    pub fn take_from(input: &mut Map<String, Value>) -> Self {
        Self(
            input
                .shift_remove(KEY)
                .filter(|id| !id.is_null())
                .map(Arc::new),
        )
    }

    pub fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }

    pub fn is_set(&self) -> bool {
        self.0.is_some()
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0.or(other.0))
    }

    /// Runs `work` as part of this request.
    pub fn scope<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(RequestId);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(std::mem::take(&mut self.0));
            }
        }

        let outer = Restore(CURRENT.replace(self.clone()));
        let _span = (self.0.as_ref().filter(|_| *self != outer.0))
            .map(|id| tracing::error_span!("request", request_id = %abridged(id)).entered());
        work()
    }

    /// Adds the current id to an object.
    pub fn stamp(frame: &mut Value) {
        if let (Some(id), Value::Object(frame)) = (Self::current().0, frame) {
            frame.insert(KEY.into(), Value::clone(&id));
        }
    }
}
