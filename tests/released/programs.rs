//! The generic items and the traits, and the wrappers at work.

use std::path::Path;
use std::sync::Arc;

use llama_cpp_plugin::chat::{Message, ToolCall};
use llama_cpp_plugin::engine::blocks::Blocks;
use llama_cpp_plugin::engine::generator::*;
use llama_cpp_plugin::engine::grammar::{Constraint, GrammarSpec, ToolFormat, ToolFormatRequest};
use llama_cpp_plugin::engine::graph::{GraphNode, GraphWatcher};
use llama_cpp_plugin::engine::native::{
    self, Batch, Context, ContextShape, Guardable, Health, Model, ModelRequest, sys,
};
use llama_cpp_plugin::engine::projector::Projector;
use llama_cpp_plugin::engine::settings::{BackendSettings, ContextSettings};
use llama_cpp_plugin::engine::{self, EngineError, Interrupt, shared};
use llama_cpp_plugin::media::{Media, PixelLayout};
use llama_cpp_plugin::nodes::{NodeError, params};
use llama_cpp_plugin::stream::CallReader;
use serde_json::{Map, Value, json};

fn settings() -> ContextSettings {
    ContextSettings {
        context_size: 512,
        batch_size: 512,
        backend: BackendSettings::default(),
        lora: Vec::new(),
    }
}

fn model(name: &str) -> Arc<Model> {
    let path = test_support::model(name);
    let request = ModelRequest {
        path: path.as_ref(),
        backend: &BackendSettings::default(),
        context_tokens: 512,
        with_mtp_head: false,
    };
    Model::shared(&request).unwrap()
}

fn request(owner: Owner, prompt: &Prompt, goal: Goal) -> Request {
    Request {
        owner,
        prompt: prompt.clone(),
        shared_prefix: 0,
        steering: None,
        goal,
    }
}

fn reply(
    generator: &Generator,
    owner: Owner,
    prompt: &Prompt,
    grammar: &GrammarSpec,
) -> (String, usize) {
    let goal = Goal::Generate(Box::new(Generation {
        sampling: Sampling::default(),
        grammar: Some(grammar.clone()),
        max_tokens: 40,
        taps: None,
        drafting: Drafting {
            n_max: 4,
            n_min: 0,
            p_min: 0.0,
            frugal: false,
        },
    }));
    let job = generator
        .submit(request(owner, prompt, goal), None)
        .unwrap();
    job.promote(&Interrupt::default());
    let mut text = String::new();
    while let Some(Event::Token(token)) = job.next_event().unwrap() {
        text += &generator.model.vocab.text(token);
    }
    (
        text,
        job.progress
            .drafted
            .load(std::sync::atomic::Ordering::Relaxed),
    )
}

#[test]
fn a_generator_follows_a_grammar_and_takes_an_exported_cache() {
    let model = model("tiny-llama");
    let generator = Generator::shared(&model, &settings(), None).unwrap();
    assert!(Arc::ptr_eq(
        &generator,
        &Generator::shared(&model, &settings(), None).unwrap()
    ));
    assert_eq!(generator.context_size, 512);

    let (owner, prompt) = (Owner::unique(), Prompt::from((40..80).collect::<Vec<_>>()));
    let export = generator.submit(
        request(owner, &prompt, Goal::Export),
        Some(&Interrupt::default()),
    );
    let Some(Event::Exported { keys, state }) = export.unwrap().next_event().unwrap() else {
        panic!("nothing was exported");
    };
    assert_eq!(keys.len(), 40);
    generator.import(owner, keys, state);

    let grammar = GrammarSpec::json_schema(&json!({"const": "a fixed reply"})).unwrap();
    generator
        .check_sampling(&Sampling::default(), Some(&grammar))
        .unwrap();
    let (text, drafted) = reply(&generator, owner, &prompt, &grammar);
    assert_eq!((text.trim(), drafted > 0), (r#""a fixed reply""#, true));
    generator.release(owner);
}

#[test]
fn a_prompt_holds_minus_one_for_each_cell_of_an_image() {
    let model = model("tiny-llama");
    let path = test_support::model("tiny-vision-mmproj");
    let projector = Projector::shared(&model, path.as_ref(), &settings()).unwrap();
    let image = Media::from_pixels(&[9; 64 * 64 * 3], 64, 64, PixelLayout::Rgb24).unwrap();
    let mut prompt = Prompt::from(vec![40, 41]);
    projector
        .split(&image)
        .unwrap()
        .iter()
        .for_each(|part| prompt.push(part));
    prompt.tokens.push(42);
    assert!(prompt.tokens.contains(&-1));

    let generator = Generator::shared(&model, &settings(), None).unwrap();
    let grammar = GrammarSpec::gbnf(r#"root ::= "seen""#).unwrap();
    assert_eq!(
        reply(&generator, Owner::unique(), &prompt, &grammar).0,
        "seen"
    );
}

#[test]
fn a_tool_format_constrains_a_vocabulary() {
    let format = ToolFormat::new(&ToolFormatRequest {
        template: None,
        dialect: "generic",
        bos: "",
        eos: "",
        tools: &[json!({"type": "function", "function": {"name": "lamp", "parameters": {}}})],
        required: true,
        parallel: false,
        enable_thinking: false,
        kwargs: &Map::new(),
    });
    let (format, model) = (format.unwrap(), model("tiny-llama"));
    assert_eq!(format.name(), "tool_call");
    // SAFETY: the model outlives the constraint.
    let constraint = unsafe { Constraint::new(model.vocab.as_ptr(), format.grammar().unwrap()) };
    let mut constraint = constraint.unwrap();
    assert!(constraint.forced_text().starts_with("<tool_call>"));

    let token = |text| {
        *model
            .vocab
            .tokenize_plain(text, false)
            .unwrap()
            .last()
            .unwrap()
    };
    let mut candidates = ["<", "x"].map(|text| sys::llama_token_data {
        id: token(text),
        logit: 0.0,
        p: 0.0,
    });
    constraint.mask(&mut candidates).unwrap();
    assert_eq!(candidates.map(|it| it.logit), [0.0, f32::NEG_INFINITY]);
}

#[test]
fn a_context_shows_its_graph() {
    struct Count(usize);
    impl GraphWatcher for Count {
        fn wants(&mut self, node: &GraphNode) -> bool {
            node.block_output().is_some()
        }

        fn computed(&mut self, _: &mut GraphNode) -> bool {
            self.0 += 1;
            true
        }
    }

    let model = model("tiny-llama");
    let _turn = engine::cores::wait_for_turn(&model.health).keeping_workers();
    let shape = ContextShape {
        tokens: 256,
        batch: 8,
        sequences: 1,
    };
    let mut context = Context::new(model.clone(), &settings(), shape, |params| {
        params.no_perf = true
    })
    .unwrap();
    let _ = Blocks::probe(&mut context).unwrap().select([0]);
    let (mut batch, mut count) = (Batch::default(), Count(0));
    batch.push(40, 0, 0, true);
    let status = context.with_hooks(Some(&mut count), &|| false, |context| {
        let decode: unsafe extern "C" fn(_, _) -> i32 = sys::llama_decode;
        // SAFETY: the context and the batch outlive the call.
        let call = |raw| unsafe { decode.call_guarded((context, raw)) };
        native::with_logged_cause(|| batch.with_raw(call).map(Some))
    });
    assert_eq!((status.unwrap(), count.0), (0, model.layer_count()));
}

#[test]
fn the_generic_functions_take_what_they_took() {
    assert_eq!(Message::new("user", String::from("Hi")).content, "Hi");
    assert_eq!(ToolCall::new("lamp", json!({})).name, "lamp");
    assert_eq!(NodeError::new("own_code", 7).code, "own_code");
    assert_eq!(
        [NodeError::input(1).code, NodeError::params(2).code],
        ["invalid_input", "invalid_params"]
    );
    assert!(
        EngineError::load(Path::new("a"), "cause")
            .to_string()
            .ends_with("a: cause")
    );
    assert_eq!(engine::catch_panic(|| 1), Ok(1));
    engine::spawn("old", || {}).unwrap().join().unwrap();
    Health::default().wait_unless_lost(|| {});
    assert_eq!(native::with_alarm(|_: EngineError| {}, || 2), 2);
    assert_eq!(*shared::get_or_build("number", || Ok(3)).unwrap(), 3);
    assert!(params::schema_of::<Sampling>()["properties"]["top_k"].is_object());
    assert_eq!(
        params::parse::<Sampling>(json!({"top_k": 4}))
            .unwrap()
            .top_k,
        4
    );
    let reader = |_: &str| Some(vec![("f".to_owned(), Value::Null)]);
    assert_eq!(reader.read_calls("").unwrap()[0].0, "f");
}
