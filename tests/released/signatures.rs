//! Every public item of release 0.1 (5d38523), from its rustdoc. This file passes if it compiles,
//! and is never changed to make it compile.

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::{CStr, CString, c_char};
use std::fmt::Debug;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use llama_cpp_plugin::engine::native::{Model, NativeError, Token, sys};
use llama_cpp_plugin::engine::{
    EngineError, Interrupt, blocks, grammar, graph, native, projector, settings,
};
use llama_cpp_plugin::{chat, files, media, nodes};
use ndarray::Array2;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Number, Value};

use crate::shapes::any;

#[test]
fn chat() {
    use llama_cpp_plugin::chat::*;
    items! {
        History::from_messages: fn(Vec<Message>) -> History;
        History::messages: fn(&History) -> &[Message];
        History::turn_count: fn(&History) -> usize;
        History::push_user: fn(&mut History, Message);
        History::push_reply: fn(&mut History, Message);
        History::push_result: fn(&mut History, &str, String) -> Result<(), ChatError>;
        History::pending_calls: fn(&History) -> Vec<&ToolCall>;
        History::clear: fn(&mut History);
        History::rollback: fn(&mut History, usize);
        History::drop_oldest: fn(&mut History, usize);
        History::take_last_turn: fn(&mut History) -> Option<Message>;
        History::heard: fn(&mut History, &str);
        Jinja::new: fn(&str) -> Result<Jinja, ChatError>;
        Jinja::source: fn(&Jinja) -> &str;
        Jinja::render_json: fn(&Jinja, &Value) -> Result<String, ChatError>;
        MEDIA_MARKER: &str;
        Message::tool_result: fn(&ToolCall, String) -> Message;
        ChatTemplate::new: fn(Option<&TemplateParam>, &ModelTemplates)
            -> Result<ChatTemplate, ChatError>;
        ChatTemplate::with_kwargs: fn(Option<&TemplateParam>, &ModelTemplates, &Map<String,
            Value>) -> Result<ChatTemplate, ChatError>;
        ChatTemplate::name: fn(&ChatTemplate) -> &str;
        ChatTemplate::supports_tools: fn(&ChatTemplate) -> bool;
        ChatTemplate::stops: fn(&ChatTemplate) -> &[String];
        ChatTemplate::jinja_source: fn(&ChatTemplate, bool) -> Option<&str>;
        ChatTemplate::render: fn(&ChatTemplate, &RenderRequest) -> Result<Prompt, ChatError>;
        TemplateParam::from_file_text: fn(&str) -> Result<TemplateParam, ChatError>;
        builtin_names: fn() -> _;
        ToolSpec::to_openai: fn(&ToolSpec) -> Value;
        Toolbox::new: fn(Vec<ToolSpec>, Option<Vec<String>>) -> Result<Toolbox, ChatError>;
        Toolbox::with_declared: fn(&Toolbox, Vec<ToolSpec>) -> Result<Toolbox, ChatError>;
        Toolbox::register: fn(&mut Toolbox, ToolSpec) -> Result<(), ChatError>;
        Toolbox::enable: fn(&mut Toolbox, &str) -> Result<(), ChatError>;
        Toolbox::disable: fn(&mut Toolbox, &str) -> Result<(), ChatError>;
        Toolbox::set_active: fn(&mut Toolbox, Option<Vec<String>>) -> Result<(), ChatError>;
        Toolbox::declared: fn(&Toolbox) -> &[ToolSpec];
        Toolbox::active: fn(&Toolbox) -> Option<&[String]>;
        Toolbox::offered: fn(&Toolbox, bool) -> Vec<ToolSpec>;
    }
    traits! {
        ChatError: Clone, Eq, Error, PartialEq, Send, Sync;
        History: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync;
        Jinja: Send, Sync;
        Message: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync;
        ToolCall: Clone, Debug, DeserializeOwned, PartialEq, Send, Serialize, Sync;
        ChatTemplate: Send, Sync;
        Ending: Copy, Debug, Eq, PartialEq, Send, Sync;
        ModelTemplates: Clone, Debug, Default, Send, Sync;
        Prompt: Clone, Debug, Default, Eq, PartialEq, Send, Sync;
        RenderRequest: Copy, Send, Sync;
        RoleFormat: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, Send,
            Serialize, Sync;
        RoleTemplate: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, Send,
            Serialize, Sync;
        TemplateParam: Clone, Debug, DeserializeOwned, JsonSchema, PartialEq, Send, Sync;
        ToolChoice: Clone, Debug, Default, DeserializeOwned, Eq, JsonSchema, PartialEq, Send,
            Serialize, Sync;
        ToolKind: Copy, Debug, DeserializeOwned, Eq, JsonSchema, PartialEq, Send, Serialize, Sync;
        ToolSpec: Clone, Debug, DeserializeOwned, JsonSchema, PartialEq, Send, Serialize, Sync;
        Toolbox: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync;
    }
    structs! {
        Message { role: String, content: String, reasoning: Option<String>,
            tool_calls: Vec<ToolCall>, tool_call_id: Option<String>, name: Option<String>,
            media: Vec<String> } [];
        ToolCall { id: String, name: String, arguments: Value } [];
        ModelTemplates { default: Option<String>, tool_use: Option<String>, bos: String,
            eos: String, control_tokens: Vec<String> } [];
        Prompt { text: String, plain: Vec<Range<usize>>, media: Vec<(Range<usize>, String)> } [];
        RenderRequest { messages: &[Message], tools: &[ToolSpec], ending: Ending,
            enable_thinking: bool, kwargs: &Map<String, Value> } [];
        RoleFormat { prefix: String, suffix: String } [];
        RoleTemplate { begin: String, roles: BTreeMap<String, RoleFormat>,
            user_after_system: Option<RoleFormat>, generation: Option<String>,
            stop: Vec<String> } [];
        ToolSpec { name: String, description: String, parameters: Value, kind: ToolKind,
            cancelable: bool } [];
    }
    enums! {
        ChatError { InvalidTemplate { 0: String }, Render { 0: String }, Runaway { 0: String },
            ModelTemplate { 0: Box<ChatError> }, UnknownTemplate { name: String, known: String },
            UnknownRole { 0: String }, NoMessages, CannotContinue { 0: &'static str },
            MarkerCount { markers: usize, items: usize }, InvalidTool { name: String,
            problem: String }, UnknownTool { name: String, known: String },
            UnknownCall { id: String, pending: String } }
        Ending { GenerationPrompt, ContinueLast, Closed }
        TemplateParam { Text { 0: String }, Roles { 0: RoleTemplate }, Pair { default: String,
            tool_use: String } }
        ToolChoice { Auto, None, Required, Named { 0: String } }
        ToolKind { SideEffect, ReturnValue }
    }
}

#[test]
fn engine_blocks() {
    use llama_cpp_plugin::engine::blocks::*;
    items! {
        Blocks::of: fn(&Model) -> Blocks;
        Blocks::note: fn(&mut Blocks, &graph::GraphNode, usize);
        Blocks::is_hookable: fn(&Blocks, usize) -> bool;
        Blocks::hookable: fn(&Blocks) -> _;
        Blocks::hookable_layer: fn(&Blocks, &Model, i32) -> Result<usize, EngineError>;
        Blocks::probe: fn(&mut native::Context) -> Result<Blocks, EngineError>;
        Selection::reached: fn(&mut Selection, &graph::GraphNode) -> Option<usize>;
    }
    traits! {
        Blocks: Clone, Debug, Send, Sync;
        Selection: Send, Sync;
    }
    structs! {
        Blocks { width: usize } [..];
    }
}

#[test]
fn engine_cores() {
    use llama_cpp_plugin::engine::cores::*;
    items! {
        default_threads: fn() -> usize;
        threads_or: fn(Option<u32>, usize) -> usize;
        Turn::keeping_workers: fn(Turn) -> Turn;
        dismiss_workers: fn();
        wait_for_turn: fn(&Arc<native::Health>) -> Turn;
        Urgency::claim: fn(&Arc<native::Health>) -> Urgency;
        Urgency::is_claimed: fn() -> bool;
    }
    traits! {
        Turn: Send, Sync;
        Urgency: Send, Sync;
    }
}

#[test]
fn engine_encoder() {
    use llama_cpp_plugin::engine::encoder::*;
    items! {
        Framed::parts: fn(&Framed, usize) -> Result<_, EngineError>;
        Framer::new: fn(&Arc<Model>, &str) -> Result<Framer, EngineError>;
        Framer::single: fn(&Framer, &str) -> Result<Framed, EngineError>;
        Framer::pair: fn(&Framer, &str, &str) -> Result<Framed, EngineError>;
        check_length: fn(usize, usize) -> Result<(), EngineError>;
        Encoder::shared: fn(&Arc<Model>, &settings::ContextSettings, bool)
            -> Result<Arc<Encoder>, EngineError>;
        Encoder::own_pooling: fn(&Encoder) -> Option<Pooling>;
        Encoder::width_of: fn(&Encoder, Source) -> usize;
        Encoder::encode: fn(&Encoder, Request, &Interrupt)
            -> Result<Option<Vec<Array2<f32>>>, EngineError>;
    }
    traits! {
        Framed: Send, Sync;
        Framer: Send, Sync;
        Pooling: Copy, Debug, PartialEq, Send, Sync;
        Request: Debug, Send, Sync;
        Source: Copy, Debug, PartialEq, Send, Sync;
        Text: Clone, Debug, From<Vec<i32>>, PartialEq, Send, Sync;
        Encoder: Send, Sync;
    }
    structs! {
        Framed { text: Text } [..];
        Request { texts: Vec<Text>, sources: Vec<Source>, pooling: Pooling } [];
        Text { tokens: Vec<Token>, second_segment: Option<usize> } [];
        Encoder { model: Arc<Model>, context_size: usize, reranks: bool,
            blocks: blocks::Blocks } [..];
    }
    enums! {
        Pooling { Mean, First, Last, None }
        Source { Block { 0: usize }, Embedding, Score }
    }
}

#[test]
fn engine_generator() {
    use llama_cpp_plugin::engine::generator::*;
    items! {
        Drafting::draft: fn(&Drafting, &[Token], Vec<Token>, usize, &_, _) -> Vec<Token>;
        Drafting::model_draft_length: fn(&Drafting, usize, &_, _) -> usize;
        Steering::new: fn(Vec<(usize, Vec<f32>)>, bool) -> Option<Arc<Steering>>;
        JobHandle::promote: fn(&JobHandle, &Interrupt);
        JobHandle::next_event: fn(&JobHandle) -> Result<Option<Event>, EngineError>;
        Prompt::push: fn(&mut Prompt, &projector::MediaPart);
        Owner::unique: fn() -> Owner;
        Generator::shared: fn(&Arc<Model>, &settings::ContextSettings, Option<&DrafterRequest>)
            -> Result<Arc<Generator>, EngineError>;
        Generator::hookable_layer: fn(&Generator, i32) -> Result<usize, EngineError>;
        Generator::check_sampling: fn(&Generator, &Sampling, Option<&grammar::GrammarSpec>)
            -> Result<(), EngineError>;
        Generator::submit: fn(&Generator, Request, Option<&Interrupt>)
            -> Result<JobHandle, EngineError>;
        Generator::import: fn(&Generator, Owner, Vec<u64>, Vec<u8>);
        Generator::release: fn(&Generator, Owner);
    }
    traits! {
        Drafting: Copy, Debug, Default, Send, Sync;
        Steering: Debug, Send, Sync;
        TapPlan: Clone, Debug, Send, Sync;
        Event: Send, Sync;
        Finish: Copy, Debug, PartialEq, Send, Sync;
        Generation: Send, Sync;
        Goal: Send, Sync;
        JobHandle: Send;
        Request: Send, Sync;
        DrafterKind: Copy, Debug, PartialEq, Send, Sync;
        DrafterRequest: Clone, Debug, Send, Sync;
        Prompt: Clone, Default, From<Vec<i32>>, Send, Sync;
        Sampling: Clone, Debug, Default, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        Owner: Copy, Debug, PartialEq, Send, Sync;
        Generator: Send, Sync;
    }
    structs! {
        Drafting { n_max: usize, n_min: usize, p_min: f32, frugal: bool } [];
        Steering { whole_prompt: bool } [..];
        TapPlan { blocks: Vec<usize>, every: usize } [];
        Generation { sampling: Sampling, grammar: Option<grammar::GrammarSpec>, max_tokens: usize,
            taps: Option<TapPlan>, drafting: Drafting } [];
        JobHandle { progress: Arc<_> } [..];
        Request { owner: Owner, prompt: Prompt, shared_prefix: usize,
            steering: Option<Arc<Steering>>, goal: Goal } [];
        DrafterRequest { kind: DrafterKind, path: Option<PathBuf>, n_max: usize, p_min: f32 } [];
        Prompt { tokens: Vec<Token> } [..];
        Sampling { temperature: f64, top_p: f64, top_k: u32, min_p: f64, typical_p: f64,
            repeat_penalty: f64, repeat_last_n: i32, presence_penalty: f64,
            frequency_penalty: f64, seed: Number, mirostat: u8, mirostat_tau: f64,
            mirostat_eta: f64, dry_multiplier: f64, dry_base: f64, dry_allowed_length: u32,
            dry_penalty_last_n: i32, dry_sequence_breakers: Vec<String>, xtc_probability: f64,
            xtc_threshold: f64, logit_bias: _, ignore_eos: bool } [];
        Generator { model: Arc<Model>, context_size: usize, slot_count: usize } [..];
    }
    enums! {
        Event { Token { 0: Token }, Tap { block: usize, index: usize, values: Vec<f32> },
            Exported { keys: Vec<u64>, state: Vec<u8> }, Finished { 0: Finish } }
        Finish { Stop, Length }
        Goal { Prefill, Export, Generate { 0: Box<Generation> } }
        DrafterKind { Draft, Mtp, Eagle3 }
    }
}

#[test]
fn engine_grammar() {
    use llama_cpp_plugin::engine::grammar::*;
    items! {
        Constraint::new: unsafe fn(*const sys::llama_vocab, &GrammarSpec)
            -> Result<Constraint, GrammarError>;
        Constraint::allows: fn(&mut Constraint, Token) -> Result<bool, GrammarError>;
        Constraint::mask: fn(&mut Constraint, &mut [sys::llama_token_data])
            -> Result<(), GrammarError>;
        Constraint::accept: fn(&mut Constraint, Token) -> Result<(), GrammarError>;
        Constraint::forced_text: fn(&Constraint) -> String;
        GrammarSpec::gbnf: fn(&str) -> Result<GrammarSpec, GrammarError>;
        GrammarSpec::json_schema: fn(&Value) -> Result<GrammarSpec, GrammarError>;
        GrammarSpec::after_reasoning: fn(&GrammarSpec, &str) -> Result<GrammarSpec, GrammarError>;
        ToolFormat::new: fn(&ToolFormatRequest) -> Result<ToolFormat, GrammarError>;
        ToolFormat::grammar: fn(&ToolFormat) -> Option<&GrammarSpec>;
        ToolFormat::name: fn(&ToolFormat) -> &str;
        ToolFormat::read_calls: fn(&ToolFormat, &str) -> Option<Vec<(String, Value)>>;
        ToolFormat::call_openers: fn(&ToolFormat) -> &[String];
        ToolFormat::reasoning_tags: fn(&ToolFormat) -> Option<(&str, &str)>;
        ToolFormat::markup: fn(&ToolFormat) -> &[String];
    }
    traits! {
        Constraint: Send;
        GrammarError: Clone, Error, From<NativeError>, Send, Sync;
        GrammarSpec: Clone, Debug, PartialEq, Send, Sync;
        ToolFormat: Send, Sync;
        ToolFormatRequest: Send, Sync;
    }
    structs! {
        ToolFormatRequest { template: Option<&str>, dialect: &str, bos: &str, eos: &str,
            tools: &[Value], required: bool, parallel: bool, enable_thinking: bool,
            kwargs: &Map<String, Value> } [];
    }
    enums! {
        GrammarError { Syntax { line: usize, column: usize, problem: String },
            UndefinedRule { 0: String }, LeftRecursion { 0: String }, TooLarge { 0: usize,
            1: usize }, TooAmbiguous, UnknownToken { 0: String }, DeadEnd, Rejected { 0: Token },
            Schema { 0: String }, Tool { 0: String, 1: Box<GrammarError> },
            Native { 0: NativeError } }
    }
}

#[test]
fn engine_graph() {
    use llama_cpp_plugin::engine::graph::*;
    items! {
        GraphNode::new: unsafe fn(*mut sys::ggml_tensor) -> GraphNode;
        GraphNode::tensor: fn(&GraphNode) -> &sys::ggml_tensor;
        GraphNode::name: fn(&GraphNode) -> &[u8];
        GraphNode::block_output: fn(&GraphNode) -> Option<usize>;
        GraphNode::rows_of: fn(&GraphNode, usize) -> Option<usize>;
        GraphNode::read: fn(&GraphNode, usize, &mut [f32]) -> Result<(), NativeError>;
        GraphNode::write: fn(&mut GraphNode, usize, &[f32]) -> Result<(), NativeError>;
        GraphNode::source: fn(&GraphNode, usize) -> Option<GraphNode>;
        GraphNode::add_to_rows: fn(&mut GraphNode, Range<usize>, &[f32]) -> Result<(), NativeError>;
    }
    traits! {
        GraphNode: Sized;
    }
}

#[test]
fn engine_native() {
    use llama_cpp_plugin::engine::native::*;
    items! {
        Device::name: fn(Device) -> String;
        Device::memory: fn(Device) -> (usize, usize);
        cpu_variant: fn() -> Result<&'static str, EngineError>;
        describe_machine: fn() -> Value;
        set_backend_hook: fn(BackendHook);
        Batch::push: fn(&mut Batch, Token, usize, usize, bool) -> usize;
        Batch::row_count: fn(&Batch) -> usize;
        Context::release_cache_pages: fn(&mut Context);
        Context::as_ptr: fn(&Context) -> *mut sys::llama_context;
        Context::has_memory: fn(&Context) -> bool;
        Context::batch_limit: fn(&Context) -> usize;
        Context::recurrent_undo_limit: fn(&Context) -> usize;
        Context::decode: fn(&mut Context, &Batch, Option<&mut dyn graph::GraphWatcher>,
            &dyn Fn() -> bool) -> Result<Decoded, NativeError>;
        Context::logits: fn(&mut Context, usize) -> Result<&[f32], NativeError>;
        Context::forget_from: fn(&mut Context, usize, usize) -> bool;
        Context::forget: fn(&mut Context, usize);
        Context::oldest_position: fn(&Context, usize) -> Option<usize>;
        Context::read_state: fn(&mut Context, usize, StatePart) -> Result<Vec<u8>, NativeError>;
        Context::write_state: fn(&mut Context, usize, StatePart, &[u8]) -> Result<(), NativeError>;
        is_exiting: fn() -> bool;
        stop_calls_at_exit: fn();
        Health::of_rpc: fn() -> Arc<Health>;
        Health::check: fn(&Health) -> Result<(), EngineError>;
        WeightBuffers::note: fn(&mut WeightBuffers, &graph::GraphNode);
        WeightBuffers::move_to_huge_pages: unsafe fn(WeightBuffers);
        available_memory: fn() -> Option<u64>;
        Model::shared: fn(&ModelRequest) -> Result<Arc<Model>, EngineError>;
        Model::as_ptr: fn(&Model) -> *mut sys::llama_model;
        Model::layer_count: fn(&Model) -> usize;
        Model::hidden_size: fn(&Model) -> usize;
        Model::offloaded_layers: fn(&Model) -> usize;
        Model::metadata: fn(&Model, &str) -> Option<String>;
        Model::architecture: fn(&Model) -> String;
        Model::hyperparameter: fn(&Model, &str) -> Option<String>;
        Model::chat_template: fn(&Model, Option<&CStr>) -> Option<String>;
        Model::memory_kind: fn(&Model) -> MemoryKind;
        Model::usable_context: fn(&Model, usize) -> usize;
        Model::resolve_layer: fn(&Model, i32) -> Result<usize, EngineError>;
        Model::most_cache_bytes_per_token: fn(&Model) -> u64;
        Vocab::as_ptr: fn(&Vocab) -> *const sys::llama_vocab;
        Vocab::size: fn(&Vocab) -> usize;
        Vocab::check: fn(&Vocab, i64) -> Result<Token, EngineError>;
        Vocab::bos: fn(&Vocab) -> Option<Token>;
        Vocab::eos: fn(&Vocab) -> Option<Token>;
        Vocab::start_with_bos: fn(&Vocab, &mut Vec<Token>);
        Vocab::infill_tokens: fn(&Vocab) -> Option<[Token; 3]>;
        Vocab::ends_generation: fn(&Vocab, Token) -> bool;
        Vocab::end_tokens: fn(&Vocab) -> &[Token];
        Vocab::suppressed_tokens: fn(&Vocab) -> &[Token];
        Vocab::is_control: fn(&Vocab, Token) -> bool;
        Vocab::control_texts: fn(&Vocab) -> &[String];
        Vocab::piece: fn(&Vocab, Token) -> Result<Vec<u8>, NativeError>;
        Vocab::text: fn(&Vocab, Token) -> String;
        Vocab::tokenize_plain: fn(&Vocab, &str, bool) -> Result<Vec<Token>, NativeError>;
        Vocab::tokenize_marked: fn(&Vocab, &str, &[Range<usize>])
            -> Result<Vec<Token>, NativeError>;
        Vocab::tokenize_continuation: fn(&Vocab, &str) -> Vec<Token>;
        Vocab::detokenize: fn(&Vocab, &[Token]) -> Result<String, NativeError>;
        owned_text: unsafe fn(*const c_char) -> Option<String>;
        c_path: fn(&Path) -> Result<CString, NativeError>;
    }
    traits! {
        Device: Copy, Debug, PartialEq, Send, Sync;
        Batch: Debug, Default, Send, Sync;
        Context: Send;
        ContextShape: Copy, Debug, Send, Sync;
        Decoded: Debug, PartialEq, Send, Sync;
        StatePart: Copy, Debug, Send, Sync;
        NativeError: Clone, Error, Send, Sync;
        Health: Debug, Default, Send, Sync;
        WeightBuffers: Default;
        MemoryKind: Copy, Debug, PartialEq, Send, Sync;
        Model: Send, Sync;
        ModelRequest: Send, Sync;
        Vocab: Sized;
    }
    structs! {
        Batch { tokens: Vec<Token>, positions: Vec<sys::llama_pos>,
            sequences: Vec<sys::llama_seq_id>, outputs: Vec<i8> } [];
        Context { model: Arc<Model> } [..];
        ContextShape { tokens: usize, batch: usize, sequences: usize } [];
        NativeError { 0: String } [];
        Model { vocab: Vocab, path: PathBuf, key: String, devices: Vec<Device>,
            health: Arc<Health> } [..];
        ModelRequest { path: &Path, backend: &settings::BackendSettings, context_tokens: u32,
            with_mtp_head: bool } [];
    }
    enums! {
        Decoded { Done, Aborted }
        StatePart { Whole, Volatile }
        MemoryKind { EveryToken, SlidingWindow { 0: usize }, Recurrent }
    }
}

#[test]
fn engine_projector() {
    use llama_cpp_plugin::engine::projector::*;
    items! {
        MediaChunk::cells: fn(&MediaChunk) -> usize;
        MediaChunk::positions: fn(&MediaChunk) -> usize;
        MediaChunk::id: fn(&MediaChunk) -> u64;
        MediaChunk::is_ready: fn(&MediaChunk) -> bool;
        MediaChunk::start_encoding: fn(&Arc<MediaChunk>, usize) -> Result<(), EngineError>;
        MediaChunk::decode: fn(&MediaChunk, &mut native::Context, usize, usize,
            Option<&mut dyn graph::GraphWatcher>) -> Result<(), EngineError>;
        Projector::shared: fn(&Arc<Model>, &Path, &settings::ContextSettings)
            -> Result<Arc<Projector>, EngineError>;
        Projector::check: fn(&Projector, &media::Media) -> Result<(), EngineError>;
        Projector::split: fn(&Projector, &media::Media) -> Result<Vec<MediaPart>, EngineError>;
    }
    traits! {
        MediaChunk: Send, Sync;
        MediaPart: Clone, Send, Sync;
        Projector: Send, Sync;
    }
    enums! {
        MediaPart { Tokens { 0: Vec<Token> }, Chunk { 0: Arc<MediaChunk> } }
    }
}

#[test]
fn engine_settings() {
    use llama_cpp_plugin::engine::settings::*;
    items! {
        BackendSettings::threads: fn(&BackendSettings) -> usize;
        ContextSettings::key: fn(&ContextSettings) -> String;
    }
    traits! {
        BackendSettings: Clone, Debug, Default, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        GpuOffload: Copy, Debug, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        OffloadMode: Copy, Debug, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        Numa: Copy, Debug, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        NumaStrategy: Copy, Debug, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        CacheType: Copy, Debug, DeserializeOwned, JsonSchema, PartialEq, Send, Serialize, Sync;
        ContextSettings: Clone, Debug, Send, Sync;
    }
    structs! {
        BackendSettings { gpu_offload: GpuOffload, flash_attention: Option<bool>,
            threads: Option<u32>, threads_batch: Option<u32>, numa: Numa, cache_type_k: CacheType,
            cache_type_v: CacheType, use_mmap: bool, use_mlock: bool, parallel: Option<u32>,
            idle_cache_mib: u32, rpc_servers: Vec<String> } [];
        ContextSettings { context_size: usize, batch_size: usize, backend: BackendSettings,
            lora: Vec<(PathBuf, f32)> } [];
    }
    enums! {
        GpuOffload { Mode { 0: OffloadMode }, Count { 0: i32 }, Layers { layers: i32 } }
        OffloadMode { Auto, None, All }
        Numa { Switch { 0: bool }, Strategy { 0: NumaStrategy } }
        NumaStrategy { Disabled, Distribute, Isolate, Numactl }
        CacheType { F32, F16, Bf16, Q8_0, Q5_1, Q5_0, Q4_1, Q4_0, Iq4Nl }
    }
}

#[test]
fn engine_shared() {
    use llama_cpp_plugin::engine::shared::*;
    items! {
        release_unused: fn();
        file_key: fn(&Path) -> String;
    }
}

#[test]
fn engine() {
    use llama_cpp_plugin::engine::*;
    items! {
        Interrupt::raise: fn(&Interrupt);
        Interrupt::is_raised: fn(&Interrupt) -> bool;
    }
    traits! {
        EngineError: Error, From<NativeError>, From<files::FileError>,
            From<grammar::GrammarError>, Send, Sync;
        Interrupt: Clone, Debug, Default, Send, Sync;
    }
    enums! {
        EngineError { File { 0: files::FileError }, Grammar { 0: grammar::GrammarError },
            Backend { 0: String }, Load { path: PathBuf, cause: String },
            RpcServer { server: String, cause: String }, Context { 0: NativeError },
            OutOfMemory { needed_mib: u64, available_mib: u64 }, Unsupported { 0: String },
            NoSuchLayer { layer: i32, count: i64 }, NoSuchToken { token: i64, size: usize },
            TooLong { tokens: usize, limit: usize }, Native { 0: NativeError },
            Lost { 0: String }, Internal { 0: String } }
    }
}

#[test]
fn files() {
    use llama_cpp_plugin::files::*;
    items! {
        expand_home: fn(&str) -> PathBuf;
        inspect_gguf: fn(&Path, GgufRole) -> Result<GgufSummary, FileError>;
        model_fingerprint: fn(&Path) -> Result<String, FileError>;
        resolve_gguf: fn(&str, GgufRole, Option<&str>) -> Result<PathBuf, FileError>;
        resolve_model: fn(&str, Option<&str>) -> Result<PathBuf, FileError>;
        read_conversation: fn(&Path, &str) -> Result<SavedConversation, FileError>;
        write_conversation: fn(&Path, &str, &SavedConversation) -> Result<(), FileError>;
        read_text: fn(&Path) -> Result<String, FileError>;
        read_vectors: fn(&Path) -> Result<Vec<StoredVector>, FileError>;
    }
    traits! {
        FileError: Error, Send, Sync;
        GgufRole: Copy, Debug, Eq, Ord, PartialEq, Send, Sync;
        GgufSummary: Clone, Debug, PartialEq, Send, Sync;
        SavedCache: Clone, Debug, PartialEq, Send, Sync;
        SavedConversation: Clone, Debug, PartialEq, Send, Sync;
        StoredVector: Clone, Debug, PartialEq, Send, Sync;
    }
    structs! {
        GgufSummary { architecture: String, role: GgufRole, shards: Vec<PathBuf>, file_bytes: u64,
            block_count: Option<u64>, embedding_length: Option<u64>,
            context_length: Option<u64> } [];
        SavedCache { engine: String, keys: Vec<u64>, state: Vec<u8> } [];
        SavedConversation { conversation: Value, cache: Option<SavedCache> } [];
        StoredVector { layer: Option<usize>, values: Vec<f32> } [];
    }
    enums! {
        FileError { Missing { 0: PathBuf }, Read { path: PathBuf, cause: std::io::Error },
            Write { path: PathBuf, cause: std::io::Error }, Unusable { path: PathBuf,
            fault: String }, Checksum { file: String, found: String, wanted: String },
            Malformed { what: &'static str, value: String, rule: &'static str },
            Hub { reference: String, cause: String }, NotSaved { name: String, folder: PathBuf } }
        GgufRole { Model, Projector, Adapter, ControlVector }
    }
}

#[test]
fn media() {
    use llama_cpp_plugin::media::*;
    items! {
        PixelLayout::check: fn(PixelLayout, usize, u32, u32) -> Result<(), MediaError>;
        Media::from_encoded: fn(&[u8]) -> Result<Media, MediaError>;
        Media::from_data_url: fn(&str) -> Result<Media, MediaError>;
        Media::from_base64: fn(&str) -> Result<Media, MediaError>;
        Media::from_pixels: fn(&[u8], u32, u32, PixelLayout) -> Result<Media, MediaError>;
        Media::from_samples: fn(&[f32], u32, u32) -> Result<Media, MediaError>;
        Media::resampled: fn(Media, u32) -> Result<Media, MediaError>;
        Media::bytes: fn(&Media) -> usize;
        Media::id: fn(&Media) -> String;
    }
    traits! {
        MediaError: Clone, Error, PartialEq, Send, Sync;
        PixelLayout: Copy, Debug, Eq, PartialEq, Send, Sync;
        Media: Clone, Debug, PartialEq, Send, Sync;
    }
    enums! {
        MediaError { Empty { 0: &'static str }, Unsupported { 0: &'static str },
            Broken { what: &'static str, cause: String }, Limit { what: &'static str, value: u64,
            allowed: RangeInclusive<u64> }, NotDataUrl { 0: String } }
        PixelLayout { Rgb24, Rgba32, Yuv420p, Nv12 }
        Media { Image { width: u32, height: u32, rgb: Vec<u8> }, Audio { sample_rate: u32,
            samples: Vec<f32> } }
    }
}

#[test]
fn nodes_frames() {
    use llama_cpp_plugin::nodes::frames::*;
    items! {
        SPOKEN_CHANNEL: &str;
        SENTINEL: &str;
        MOST_TEXT_BYTES: usize;
        Input::from_text: fn(String) -> Result<Input, nodes::NodeError>;
        Input::from_json: fn(Value) -> Result<Input, nodes::NodeError>;
        Input::with_text_commands: fn(Input) -> Input;
        Input::refuse: fn(&Input, &str) -> nodes::NodeError;
        Command::argument: fn(&Command, &str) -> Option<&Value>;
        Command::text: fn(&Command, &str) -> Result<&str, nodes::NodeError>;
        Command::lacks: fn(&Command, &str, &str) -> nodes::NodeError;
        Output::send: fn(&mut Output, Frame) -> bool;
        Output::json: fn(&mut Output, Value) -> bool;
        Output::error: fn(&mut Output, &nodes::NodeError) -> bool;
    }
    traits! {
        Input: Send;
        Command: Send, Sync;
        MediaKind: Copy, Debug, PartialEq, Send, Sync;
        MediaFrame: Send;
        Frame: Clone, Debug, Send, Sync;
    }
    structs! {
        Command { name: String, payload: Map<String, Value> } [];
        MediaFrame { kind: MediaKind, decode: Box<dyn FnOnce()
            -> Result<media::Media, media::MediaError> + Send> } [];
        Output { deliver: &mut dyn FnMut(Frame) -> bool, interrupt: Interrupt } [];
    }
    enums! {
        Input { Text { 0: String }, Json { 0: Map<String, Value> }, Command { 0: Command },
            Tensor { 0: nodes::tensor::Tensor }, Media { 0: MediaFrame } }
        MediaKind { Image, Video, Audio }
        Frame { Text { channel: String, text: String }, Json { 0: Value },
            Tensor { 0: nodes::tensor::Tensor, 1: nodes::tensor::TensorFormat }, EndOfText }
    }
}

#[test]
fn nodes_params() {
    use llama_cpp_plugin::nodes::params::*;
    items! {
        abridged: fn(&Value) -> String;
        allowed: fn(&Value) -> String;
        ALIASES: [(&str, &str); 5];
        normalized: fn(Value, &Value) -> Result<Map<String, Value>, nodes::NodeError>;
    }
}

#[test]
fn nodes_tensor() {
    use llama_cpp_plugin::nodes::tensor::*;
    items! {
        Tensor::vector: fn(Vec<f32>, Value) -> Tensor;
        Tensor::from_bytes: fn(&[u8], &str, Vec<usize>, Value) -> Result<Tensor, nodes::NodeError>;
        Tensor::from_json: fn(Map<String, Value>) -> Result<Tensor, nodes::NodeError>;
        Tensor::to_bytes: fn(&Tensor) -> Vec<u8>;
        Tensor::to_json: fn(&Tensor) -> Value;
    }
    traits! {
        TensorFormat: Copy, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, Send,
            Serialize, Sync;
        Tensor: Clone, Debug, DeserializeOwned, Send, Sync;
    }
    structs! {
        Tensor { shape: Vec<usize>, values: Vec<f32>, metadata: Value } [];
    }
    enums! {
        TensorFormat { Tensor, Numpy, Json }
    }
}

#[test]
fn nodes() {
    use llama_cpp_plugin::nodes::*;
    items! {
        NodeError::too_large: fn(&str, usize, usize) -> NodeError;
        NodeError::about: fn(NodeError, &str) -> NodeError;
    }
    traits! {
        ActivationNode: Node, Send;
        EmbeddingNode: Node, Send, Sync;
        NodeError: Clone, Error, From<EngineError>, From<NativeError>, From<chat::ChatError>,
            From<files::FileError>, From<grammar::GrammarError>, From<media::MediaError>, Send,
            Sync;
        GenerationNode: Node, Send;
        SteerNode: Node, Send;
    }
    structs! {
        NodeError { code: &'static str, message: String } [];
    }
}

#[test]
fn stream() {
    use llama_cpp_plugin::stream::*;
    items! {
        Dialect::detect: fn(Option<&str>) -> Dialect;
        Dialect::with_markers: fn(Dialect, &[String], Option<(&str, &str)>, &[String]) -> Dialect;
        Dialect::name: fn(&Dialect) -> &str;
        open_reasoning: fn(&str) -> Option<&'static str>;
        Event::append_to: fn(Event, &mut Vec<Event>);
        ForgeryFilter::push: fn(&mut ForgeryFilter, &str) -> String;
        ForgeryFilter::finish: fn(&mut ForgeryFilter) -> String;
        ReplyParser::new: fn(ReplyConfig) -> ReplyParser;
        ReplyParser::push: fn(&mut ReplyParser, &[u8], bool) -> Vec<Event>;
        ReplyParser::finish: fn(&mut ReplyParser, bool) -> Vec<Event>;
        SentenceChunker::push: fn(&mut SentenceChunker, &str) -> Vec<String>;
        SentenceChunker::finish: fn(&mut SentenceChunker) -> Option<String>;
    }
    traits! {
        Dialect: Clone, Debug, Default, Send, Sync;
        Event: Clone, Debug, PartialEq, Send, Sync;
        ForgeryFilter: Default, Send, Sync;
        DeclaredTool: Clone, Debug, Send, Sync;
        ReplyConfig: Default, Send;
        ReplyParser: Send;
        SentenceChunker: Default, Send, Sync;
    }
    structs! {
        DeclaredTool { name: String, parameters: Value } [];
        ReplyConfig { stops: Vec<String>, tools: Vec<DeclaredTool>, prompt_tail: String,
            continued: String, dialect: Dialect, reader: Option<Box<dyn CallReader>> } [];
    }
    enums! {
        Event { Text { 0: String }, Reasoning { 0: String }, Say { 0: String },
            Call { name: String, arguments: Value }, UndeclaredCall { name: String }, Stopped }
    }
}
