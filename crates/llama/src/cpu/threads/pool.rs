//! The threads that compute a graph together with the thread that asked for it.

use std::cell::Cell;
use std::ffi::c_void;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::Duration;

use parking_lot::Mutex;

use super::barrier::{Barrier, Member};
use crate::os::cores::QueueClock;

/// Enough for the pause in which a tap is read. Sampling takes longer, and then the node's thread
/// needs a core.
const SPINS_BETWEEN_GRAPHS: usize = 1000;

/// What every thread of a graph runs.
#[derive(Clone, Copy)]
pub struct Task {
    pub function: unsafe extern "C-unwind" fn(*mut c_void),
    pub data: *mut c_void,
}

// SAFETY: ggml makes `data` to be shared by the threads of a graph.
unsafe impl Send for Task {}

#[derive(Default)]
struct Mailbox {
    has_task: AtomicBool,
    clock: OnceLock<QueueClock>,
}

pub struct Team {
    pub barrier: Barrier,
    /// With the thread that waits for its end.
    task: Mutex<Option<(Task, Thread)>>,
    mailboxes: Vec<Mailbox>,
    unfinished: AtomicUsize,
    is_closed: AtomicBool,
}

thread_local! {
    /// Set while this thread runs a task, which its team outlives.
    static MEMBERSHIP: Cell<Option<(*const Team, Member)>> = const { Cell::new(None) };
}

/// Gives the team whose task this thread is running, if there is one.
pub fn with_team<T>(work: impl FnOnce(&Team, &mut Member) -> T) -> Option<T> {
    let (team, mut member) = MEMBERSHIP.get()?;
    // SAFETY: `Team::join` borrows the team for as long as the pointer is set.
    let result = work(unsafe { &*team }, &mut member);
    MEMBERSHIP.set(Some((team, member)));
    Some(result)
}

impl Team {
    /// How long each worker has waited for a core since the last call.
    pub fn queued(&self) -> impl Iterator<Item = Duration> {
        let clocks = self.mailboxes.iter().filter_map(|it| it.clock.get());
        clocks.map(QueueClock::lap)
    }

    /// # Safety
    /// As for [`Pool::run`].
    unsafe fn join(&self, index: usize, task: Task) {
        struct Leave;
        impl Drop for Leave {
            fn drop(&mut self) {
                with_team(|team, member| team.barrier.leave(member));
                MEMBERSHIP.set(None);
            }
        }

        MEMBERSHIP.set(Some((self, Member::new(index))));
        let _leave = Leave;
        // SAFETY: the caller vouches for the task.
        unsafe { (task.function)(task.data) };
    }

    fn serve(&self, index: usize) {
        let mailbox = &self.mailboxes[index - 1];
        mailbox.clock.get_or_init(QueueClock::of_this_thread);
        let mut spins = 0;
        while !self.is_closed.load(SeqCst) {
            if mailbox.has_task.swap(false, SeqCst) {
                let (task, leader) = self.task.lock().clone().expect("it is set before the flag");
                // SAFETY: `Pool::run` does not return until this thread has counted itself off.
                unsafe { self.join(index, task) };
                spins = 0;
                if self.unfinished.fetch_sub(1, SeqCst) == 1 {
                    leader.unpark();
                }
            } else if spins < SPINS_BETWEEN_GRAPHS && self.barrier.may_spin(&Member::new(index)) {
                spins += 1;
                std::hint::spin_loop();
            } else {
                std::thread::park();
            }
        }
    }
}

/// Dropping it ends the workers, apart from those that are stuck in a graph that failed.
pub struct Pool {
    pub team: Arc<Team>,
    workers: Vec<Thread>,
    /// The size that was asked for. The system may have refused some of the threads.
    pub capacity: usize,
}

impl Pool {
    pub fn new(capacity: usize) -> Self {
        let team = Arc::new(Team {
            barrier: Barrier::new(capacity),
            task: Mutex::default(),
            mailboxes: (1..capacity).map(|_| Mailbox::default()).collect(),
            unfinished: 0.into(),
            is_closed: false.into(),
        });
        let spawn = |index| {
            let team = team.clone();
            let worker = engine::spawn("llama-worker", move || team.serve(index));
            Some(worker.ok()?.thread().clone())
        };
        Self {
            workers: (1..capacity).map_while(spawn).collect(),
            team,
            capacity,
        }
    }

    /// Runs the task on this thread and on up to `threads - 1` workers.
    ///
    /// # Safety
    /// The task must be safe to run on several threads at once. If it unwinds, the pool must be
    /// dropped.
    pub unsafe fn run(&mut self, threads: usize, task: Task) {
        let team = &*self.team;
        let workers = &self.workers[..self.workers.len().min(threads.saturating_sub(1))];
        team.barrier.resize(workers.len() + 1);
        team.unfinished.store(workers.len(), SeqCst);
        *team.task.lock() = Some((task, std::thread::current()));
        for (worker, mailbox) in workers.iter().zip(&team.mailboxes) {
            mailbox.has_task.store(true, SeqCst);
            worker.unpark();
        }
        // SAFETY: the caller vouches for the task.
        unsafe { team.join(0, task) };
        let is_done = || team.unfinished.load(SeqCst) == 0;
        if !team.barrier.spin(&Member::new(0), is_done) {
            while !is_done() {
                std::thread::park();
            }
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.team.is_closed.store(true, SeqCst);
        self.workers.iter().for_each(Thread::unpark);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Adds up a bit for each thread, and checks after a barrier that all are there.
    unsafe extern "C-unwind" fn roll_call(data: *mut c_void) {
        // SAFETY: the test passes a counter that outlives the task.
        let present = unsafe { &*data.cast::<AtomicUsize>() };
        with_team(|team, member| {
            present.fetch_add(1 << member.index, SeqCst);
            team.barrier.wait(member);
            assert_eq!(present.load(SeqCst), (1 << team.barrier.size()) - 1);
        });
    }

    #[test]
    fn each_graph_gets_the_threads_that_it_asks_for() {
        let (mut pool, mut random) = (Pool::new(5), fastrand::Rng::with_seed(1));
        for _ in 0..2000 {
            let (threads, present) = (random.usize(1..=6), AtomicUsize::new(0));
            pool.team.barrier.set_limit(random.usize(1..=6));
            let task = Task {
                function: roll_call,
                data: (&raw const present).cast_mut().cast(),
            };
            // SAFETY: the task only counts.
            unsafe { pool.run(threads, task) };
            assert_eq!(present.into_inner(), (1 << threads.min(5)) - 1);
        }
    }
}
