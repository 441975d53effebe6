//! What the engine does after a failure, so that it stays with the job that caused it.

use super::scheduler::Scheduler;
use crate::engine::EngineError;
use crate::engine::native::{Context, NativeError, guarded, sys};

/// Whether any logit is NaN or infinitely high.
pub fn has_overflowed(logits: &[f32]) -> bool {
    // Without an early exit, this vectorizes.
    !logits
        .iter()
        .fold(true, |fine, &logit| fine & (logit < f32::INFINITY))
}

/// Forgets every sequence, and zeroes the cache's memory.
pub fn erase(context: &mut Context) {
    let _ = unsafe {
        guarded!(sys::llama_memory_clear(
            sys::llama_get_memory(context.as_ptr()),
            true
        ))
    };
}

impl Scheduler {
    /// After a failed batch, its jobs start again from nothing. One that failed alone, or
    /// before, gets the error.
    pub fn blame_suspects(&mut self, error: EngineError) {
        let mut suspects = std::mem::take(&mut self.suspects);
        if suspects.is_empty() {
            suspects.extend(0..self.jobs.len());
        }
        for &index in &suspects {
            if let Some(slot) = self.jobs[index].slot {
                self.cache.clear(slot);
            }
        }
        if let [index] = suspects[..] {
            self.jobs[index].finish(Err(error));
            return;
        }
        for index in suspects {
            self.retry_once(index, || {
                EngineError::Internal(format!("a shared decode failed twice: {error}"))
            });
        }
    }

    /// A job whose logits overflowed gets a second try, because the cause may be what another job
    /// left in the slot.
    pub fn recover_from_overflow(&mut self) {
        let jobs = std::mem::take(&mut self.overflowed);
        if jobs.is_empty() {
            return;
        }
        let slots: Vec<_> = jobs
            .iter()
            .filter_map(|&index| self.jobs[index].slot)
            .collect();
        self.cache.scrub(&slots);
        for index in jobs {
            let cause = "the model's output is not a number; steering or a LoRA may be too strong, \
                         or the model file may be damaged";
            self.retry_once(index, || NativeError(cause.into()).into());
        }
    }

    fn retry_once(&mut self, index: usize, error: impl FnOnce() -> EngineError) {
        let job = &mut self.jobs[index];
        job.failed_batches += 1;
        if job.failed_batches > 1 {
            job.finish(Err(error()));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::super::scheduler::Message;
    use super::super::{
        Drafting, Event, Generation, Generator, Goal, JobHandle, Owner, Request, Sampling,
        Steering, job,
    };
    use crate::engine::native::{Model, ModelRequest, Token};
    use crate::engine::settings::{BackendSettings, ContextSettings};
    use crate::engine::{EngineError, Interrupt};

    fn engine(name: &str, parallel: u32) -> Arc<Generator> {
        let settings = ContextSettings {
            context_size: 256,
            batch_size: 64,
            backend: BackendSettings {
                parallel: Some(parallel),
                threads: Some(1),
                ..BackendSettings::default()
            },
            lora: Vec::new(),
        };
        let model = Model::shared(&ModelRequest {
            path: test_support::model(name).as_ref(),
            backend: &settings.backend,
            context_tokens: 256,
            with_mtp_head: false,
        });
        Generator::shared(&model.unwrap(), &settings, None).unwrap()
    }

    fn request(prompt: std::ops::Range<Token>) -> Request {
        Request {
            owner: Owner::unique(),
            prompt: prompt.collect::<Vec<_>>().into(),
            shared_prefix: 0,
            steering: None,
            goal: Goal::Generate(Box::new(Generation {
                sampling: Sampling {
                    temperature: 0.0,
                    ..Sampling::default()
                },
                grammar: None,
                max_tokens: 100,
                taps: None,
                drafting: Drafting::default(),
            })),
        }
    }

    fn reply(job: &JobHandle) -> Result<Vec<Token>, EngineError> {
        let mut tokens = Vec::new();
        while let Some(Event::Token(token)) = job.next_event()? {
            tokens.push(token);
        }
        Ok(tokens)
    }

    #[test]
    fn a_panic_fails_its_job_and_no_other() {
        let (engine, interrupt) = (engine("tiny-llama", 2), Interrupt::default());
        let submit = || engine.submit(request(40..80), Some(&interrupt)).unwrap();
        let expected = reply(&submit()).unwrap();
        assert_eq!(expected.len(), 100);

        let bystander = submit();
        let (mut broken, handle) = job::create(
            request(80..120),
            Default::default(),
            Some(&interrupt),
            &engine.model,
            &engine.inbox,
        )
        .unwrap();
        // The engine now indexes past the end of the prompt.
        broken.cells.tokens.truncate(1);
        engine.inbox.send(Message::Job(Box::new(broken)));
        let error = reply(&handle).unwrap_err().to_string();
        assert!(
            error.contains("internal error") && error.contains("out of range"),
            "{error}"
        );

        assert_eq!(reply(&bystander).unwrap(), expected);
        assert_eq!(reply(&submit()).unwrap(), expected);
    }

    #[test]
    fn an_overflow_does_not_spoil_the_slot_for_the_next_job() {
        for name in test_support::trial::MEMORY_KINDS {
            let (engine, interrupt) = (engine(name, 1), Interrupt::default());
            let run = |request| reply(&engine.submit(request, Some(&interrupt)).unwrap());
            let expected = run(request(40..50)).unwrap();
            let wild = || Request {
                steering: Steering::new(vec![(0, vec![f32::INFINITY; 128])], true),
                ..request(0..150)
            };

            let error = run(wild()).unwrap_err().to_string();
            assert!(error.contains("not a number"), "{name}: {error}");
            assert_eq!(run(request(40..50)).unwrap(), expected, "{name}");
            // A prefill has no logits, so only the next job notices.
            run(Request {
                goal: Goal::Export,
                ..wild()
            })
            .unwrap();
            assert_eq!(run(request(40..50)).unwrap(), expected, "{name}");
        }
    }
}
