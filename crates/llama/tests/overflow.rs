//! What a real KV cache keeps of a job whose numbers overflowed.

use std::ops::Range;
use std::sync::Arc;

use engine::{
    EngineError, Generation, Goal, Interrupt, JobEvent, JobRequest, Owner, Steering, Token,
};
use llama::{
    BackendSettings, Blueprint, ContextSettings, DEFAULT_RPC_TIMEOUT, Generator, Kernels, Sampling,
};

fn generator(name: &str) -> Arc<Generator> {
    let settings = ContextSettings {
        context_size: 256,
        batch_size: 64,
        backend: BackendSettings {
            parallel: Some(1),
            threads: Some(1),
            ..BackendSettings::default()
        },
        lora: Vec::new(),
    };
    let blueprint = Blueprint {
        path: test_support::model(name).into(),
        settings,
        kernels: Kernels::Auto,
        rpc_timeout: DEFAULT_RPC_TIMEOUT,
    };
    blueprint.generator(&Default::default()).unwrap()
}

fn greedy(generator: &Generator, prompt: Range<Token>) -> JobRequest {
    let prompt = prompt.collect::<Vec<_>>().into();
    let sampling = Sampling {
        temperature: 0.0,
        ..Sampling::default()
    };
    let goal = Goal::Generate(Generation {
        sampler: generator.sampler(&sampling, None, &prompt, 100).unwrap(),
        max_tokens: 100,
        taps: None,
        drafting: Default::default(),
    });
    JobRequest::new(Owner::unique(), prompt, goal)
}

fn reply(generator: &Generator, request: JobRequest) -> Result<Vec<Token>, EngineError> {
    let job = generator
        .queue
        .enqueue(request, Some(&Interrupt::default()))?;
    let mut tokens = Vec::new();
    while let Some(JobEvent::Token(token)) = job.recv()? {
        tokens.push(token);
    }
    Ok(tokens)
}

#[test]
fn an_overflow_does_not_reach_the_next_job_in_the_slot() {
    for name in test_support::trial::MEMORY_KINDS {
        let generator = generator(name);
        let plain = || reply(&generator, greedy(&generator, 40..50)).unwrap();
        let expected = plain();
        let wild = || {
            let mut request = greedy(&generator, 0..150);
            request.steering = Steering::new(vec![(0, vec![f32::INFINITY; 128])], true);
            request
        };

        let error = reply(&generator, wild()).unwrap_err().to_string();
        assert!(error.contains("not a number"), "{name}: {error}");
        assert_eq!(plain(), expected, "{name}");
        // A prefill has no logits, so only the next job notices.
        let mut prefill = wild();
        prefill.goal = Goal::Export;
        reply(&generator, prefill).unwrap();
        assert_eq!(plain(), expected, "{name}");
    }
}
