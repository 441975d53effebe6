//! What a real KV cache keeps of a job whose numbers overflowed.

use std::ops::Range;
use std::sync::Arc;

use engine::{EngineError, Event, Generation, Goal, Interrupt, Owner, Request, Steering, Token};
use llama::{BackendSettings, ContextSettings, Generator, Model, ModelRequest, Sampling};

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
    let model = Model::shared(&ModelRequest {
        path: test_support::model(name).as_ref(),
        backend: &settings.backend,
        context_tokens: 256,
        with_mtp_head: false,
    });
    Generator::shared(&model.unwrap(), &settings, None).unwrap()
}

fn greedy(generator: &Generator, prompt: Range<Token>) -> Request {
    let prompt = prompt.collect::<Vec<_>>().into();
    let sampling = Sampling {
        temperature: 0.0,
        ..Sampling::default()
    };
    Request {
        owner: Owner::unique(),
        goal: Goal::Generate(Generation {
            sampler: generator.sampler(&sampling, None, &prompt, 100).unwrap(),
            max_tokens: 100,
            taps: None,
            drafting: Default::default(),
        }),
        prompt,
        steering: None,
        hints: Default::default(),
    }
}

fn reply(generator: &Generator, request: Request) -> Result<Vec<Token>, EngineError> {
    let job = generator
        .queue
        .submit(request, Some(&Interrupt::default()))?;
    let mut tokens = Vec::new();
    while let Some(Event::Token(token)) = job.next_event()? {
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
        let wild = || Request {
            steering: Steering::new(vec![(0, vec![f32::INFINITY; 128])], true),
            ..greedy(&generator, 0..150)
        };

        let error = reply(&generator, wild()).unwrap_err().to_string();
        assert!(error.contains("not a number"), "{name}: {error}");
        assert_eq!(plain(), expected, "{name}");
        // A prefill has no logits, so only the next job notices.
        reply(
            &generator,
            Request {
                goal: Goal::Export,
                ..wild()
            },
        )
        .unwrap();
        assert_eq!(plain(), expected, "{name}");
    }
}
