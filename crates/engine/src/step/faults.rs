//! Keeps a failure with the job that caused it.

use grammar::NativeError;

use crate::EngineError;
use crate::cache::Cache;
use crate::job::Job;

/// Indices into the jobs of the running step.
#[derive(Default)]
pub struct Faults {
    /// The jobs that the running code works on, which an error or a panic is put down to.
    pub active_jobs: Vec<usize>,
    /// The jobs whose logits were not numbers.
    pub overflowed: Vec<usize>,
}

impl Faults {
    /// After a failed batch, its jobs start again from nothing. One that failed alone, or
    /// before, gets the error.
    pub fn fail_active(&mut self, jobs: &mut [Job], cache: &mut Cache, error: EngineError) {
        let mut active = std::mem::take(&mut self.active_jobs);
        if active.is_empty() {
            active.extend(0..jobs.len());
        }
        for slot in active.iter().filter_map(|&index| jobs[index].slot) {
            cache.clear(slot);
        }
        if let [index] = active[..] {
            return jobs[index].finish(Err(error));
        }
        for index in active {
            let error = EngineError::Internal(format!("a shared decode failed twice: {error}"));
            retry_once(&mut jobs[index], error);
        }
    }

    /// A job whose logits overflowed gets a second try, because the cause may be what another job
    /// left in the slot.
    pub fn retry_overflowed(&mut self, jobs: &mut [Job], cache: &mut Cache) {
        if self.overflowed.is_empty() {
            return;
        }
        let slots: Vec<_> = self
            .overflowed
            .iter()
            .filter_map(|&index| jobs[index].slot)
            .collect();
        cache.erase(&slots);
        for index in self.overflowed.drain(..) {
            let cause = "the model's output is not a number; steering or a LoRA may be too strong, \
                         or the model file may be damaged";
            retry_once(&mut jobs[index], NativeError(cause.into()).into());
        }
    }
}

fn retry_once(job: &mut Job, error: EngineError) {
    job.failed_batches += 1;
    if job.failed_batches > 1 {
        job.finish(Err(error));
    }
}
