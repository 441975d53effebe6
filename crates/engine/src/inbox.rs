//! Messages to the scheduler's thread, and the flags that reach it in the middle of a decode.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::Owner;
use crate::job::Job;

pub enum Message {
    Job(Box<Job>),
    Import {
        owner: Owner,
        keys: Vec<u64>,
        state: Vec<u8>,
    },
    Release(Owner),
    Stop,
}

#[derive(Default)]
struct Mail {
    messages: Vec<Message>,
    /// A message has come, or some job's state has changed.
    has_news: bool,
}

#[derive(Default)]
pub struct Inbox {
    mail: Mutex<Mail>,
    arrived: Condvar,
    /// The cells that the running background step will leave in its slot.
    background_keys: Mutex<Vec<u64>>,
    preempted: AtomicBool,
    /// Somebody waits for the running background step to end.
    is_hurried: AtomicBool,
}

impl Inbox {
    pub fn send(&self, message: Message) {
        let mut mail = self.mail.lock();
        let messages = &mut mail.messages;
        // A flood of partials must not pile up during a long step.
        if messages.len() == messages.capacity() {
            messages.retain(|it| !matches!(it, Message::Job(job) if job.progress.is_cancelled()));
            messages.reserve(messages.len());
        }
        messages.push(message);
        mail.has_news = true;
        self.arrived.notify_one();
    }

    /// Some job's state has changed.
    pub fn wake(&self) {
        self.mail.lock().has_news = true;
        self.arrived.notify_one();
    }

    pub fn hurry(&self) {
        self.is_hurried.store(true, Ordering::SeqCst);
    }

    pub fn is_hurried(&self) -> bool {
        self.is_hurried.load(Ordering::SeqCst)
    }

    pub fn preempt_unless_useful_to(&self, keys: &[u64]) {
        let background = self.background_keys.lock();
        if !keys.starts_with(&background) {
            self.preempted.store(true, Ordering::Relaxed);
        }
    }

    /// False if a message came too early to preempt the step, which then must not start.
    pub fn begin_background(&self, keys: &[u64]) -> bool {
        let mut background = self.background_keys.lock();
        keys.clone_into(&mut background);
        self.preempted.store(false, Ordering::Relaxed);
        !self.mail.lock().has_news
    }

    pub fn is_preempted(&self) -> bool {
        self.preempted.load(Ordering::Relaxed)
    }

    /// Waits for news, for ever if there is no `timeout`.
    pub fn take(&self, timeout: Option<Duration>) -> Vec<Message> {
        let mut mail = self.mail.lock();
        match timeout {
            _ if mail.has_news => {}
            Some(Duration::ZERO) => {}
            Some(timeout) => drop(self.arrived.wait_for(&mut mail, timeout)),
            None => self.arrived.wait(&mut mail),
        }
        self.is_hurried.store(false, Ordering::SeqCst);
        std::mem::take(&mut *mail).messages
    }
}
