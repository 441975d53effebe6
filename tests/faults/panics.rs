//! No input is known to cause a panic, so these tests link the crate and misuse it from inside.

#![allow(deprecated)]

use std::path::Path;

use futures::executor::block_on;
use llama_cpp_plugin::Factory;
use llama_cpp_plugin::engine::generator::{
    Drafting, Event, Generation, Generator, Goal, JobHandle, Owner, Request, Sampling, TapPlan,
};
use llama_cpp_plugin::engine::native::{Model, ModelRequest, Token};
use llama_cpp_plugin::engine::settings::ContextSettings;
use llama_cpp_plugin::engine::{EngineError, Interrupt};
use llama_cpp_plugin::nodes::frames::{Input, Output};
use llama_cpp_plugin::nodes::{Node, NodeError};
use remotemedia_plugin_sdk::{FfiNodeFactory, rmp_serde};
use serde_json::{Value, json};
use test_support::{Frame, Reply, model};

use crate::{assert_error, assert_names, exact};
use test_support::child::{assert_exit_code, run_alone};

/// Counts its calls, and panics at an empty text.
struct Brittle(u32);

impl Node for Brittle {
    const TYPE: &'static str = "Brittle";
    const SPEAKS: bool = true;
    type Params = ();

    fn configure(params: Value) -> Result<(), NodeError> {
        assert!(params.is_null(), "a bug in configure");
        Ok(())
    }

    fn start((): &()) -> Result<Self, NodeError> {
        Ok(Self(0))
    }

    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        self.0 += 1;
        assert!(
            matches!(input, Input::Text(text) if !text.is_empty()),
            "a bug in handle"
        );
        output.json(json!({"kind": "calls", "count": self.0}));
        Ok(())
    }
}

#[test]
fn a_panic_in_a_node_becomes_an_error() {
    let factory = Factory::<Brittle>::default();
    assert_names(
        &factory.create("{}".into()).err().unwrap(),
        "a bug in configure",
    );

    let node = factory.create("null".into()).unwrap();
    let send = |text: &str| {
        let input = rmp_serde::to_vec_named(&Frame::Text(text.into())).unwrap();
        let frames = block_on(node.process_multi(input.into())).unwrap();
        let frames = frames
            .iter()
            .map(|bytes| rmp_serde::from_slice(bytes).unwrap());
        Reply {
            frames: frames.collect(),
        }
    };
    assert_error(&send("").ended(), "internal", "a bug in handle");
    assert_eq!(send("again").one("calls")["count"], 2);
}

fn submit(generator: &Generator, taps: Option<TapPlan>) -> JobHandle {
    let generation = Generation {
        sampling: Sampling {
            temperature: 0.0,
            ..Sampling::default()
        },
        grammar: None,
        max_tokens: 200,
        taps,
        drafting: Drafting::default(),
    };
    let request = Request {
        owner: Owner::unique(),
        prompt: vec![72, 105].into(),
        shared_prefix: 0,
        steering: None,
        goal: Goal::Generate(Box::new(generation)),
    };
    generator
        .submit(request, Some(&Interrupt::default()))
        .unwrap()
}

fn tokens_of(job: &JobHandle) -> Result<Vec<Token>, EngineError> {
    let mut tokens = Vec::new();
    while let Some(Event::Token(token)) = job.next_event()? {
        tokens.push(token);
    }
    Ok(tokens)
}

/// Alone, because the linked crate and the built library would share one llama.cpp.
#[test]
fn a_panic_in_the_engine_fails_one_job() {
    let output = run_alone("panics::a_panic_in_the_engine_fails_one_job", || {
        let settings = ContextSettings {
            context_size: 256,
            batch_size: 64,
            backend: serde_json::from_value(exact(json!({}))["backend"].take()).unwrap(),
            lora: Vec::new(),
        };
        let model = Model::shared(&ModelRequest {
            path: Path::new(&model("tiny-llama")),
            backend: &settings.backend,
            context_tokens: 256,
            with_mtp_head: false,
        });
        let generator = Generator::shared(&model.unwrap(), &settings, None).unwrap();
        let expected = tokens_of(&submit(&generator, None)).unwrap();
        assert_eq!(expected.len(), 200);

        let witness = submit(&generator, None);
        // Nodes check layers first; the engine indexes by them.
        let taps = TapPlan {
            blocks: vec![99],
            every: 1,
        };
        let failure = tokens_of(&submit(&generator, Some(taps))).unwrap_err();
        assert_names(
            &failure.to_string(),
            "internal error in the engine: index out of bounds",
        );
        assert_eq!(tokens_of(&witness).unwrap(), expected);
        assert_eq!(tokens_of(&submit(&generator, None)).unwrap(), expected);
    });
    assert_exit_code(&output, 0);
}
