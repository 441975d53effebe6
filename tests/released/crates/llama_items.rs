use llama::*;

use super::*;

#[test]
fn functions_and_constants() {
    items! {
        BackendSettings::threads: fn(&BackendSettings) -> usize;
        BackendSettings::has_fixed_threads: fn(&BackendSettings) -> bool;
        Batch::push: fn(&mut Batch, grammar::Token, usize, usize, bool) -> usize;
        Batch::row_count: fn(&Batch) -> usize;
        Batch::with_raw: fn(&Batch, fn(llama::sys::llama_batch) -> u8) -> u8;
        Blocks::of: fn(&Model) -> Blocks;
        Blocks::probe: fn(&mut Context) -> Result<Blocks, engine::EngineError>;
        Blocks::note: fn(&mut Blocks, &GraphNode, usize);
        Blocks::is_hookable: fn(&Blocks, usize) -> bool;
        Blocks::hookable: fn(&Blocks) -> _;
        Blocks::hookable_layer: fn(&Blocks, &Model, i32) -> Result<usize, engine::EngineError>;
        Blocks::select: fn(&Blocks, Vec<usize>) -> Selection;
        Blueprint::generator: fn(&Blueprint, &Companions) -> Result<Arc<Generator>,
            engine::EngineError>;
        Blueprint::encoder: fn(&Blueprint, bool) -> Result<Arc<Encoder>, engine::EngineError>;
        Blueprint::settings_for: fn(&Blueprint, &Model) -> ContextSettings;
        Context::release_cache_pages: fn(&mut Context);
        Context::as_ptr: fn(&Context) -> *mut llama::sys::llama_context;
        Context::has_memory: fn(&Context) -> bool;
        Context::batch_limit: fn(&Context) -> usize;
        Context::recurrent_undo_limit: fn(&Context) -> usize;
        Context::decode: fn(&mut Context, &Batch, Option<&mut dyn GraphWatcher>, &dyn Fn() -> bool)
            -> Result<engine::Decoded, grammar::NativeError>;
        Context::with_hooks: fn(&mut Context, Option<&mut dyn GraphWatcher>, &dyn Fn() -> bool,
            fn(*mut llama::sys::llama_context) -> u8) -> u8;
        Context::logits: fn(&mut Context, usize) -> Result<&[f32], grammar::NativeError>;
        Context::forget_from: fn(&mut Context, usize, usize) -> bool;
        Context::forget: fn(&mut Context, usize);
        Context::oldest_position: fn(&Context, usize) -> Option<usize>;
        Context::read_state: fn(&mut Context, usize, engine::StatePart) -> Result<Vec<u8>,
            grammar::NativeError>;
        Context::write_state: fn(&mut Context, usize, engine::StatePart, &[u8]) -> Result<(),
            grammar::NativeError>;
        Context::new: fn(Arc<Model>, &ContextSettings, ContextShape,
            fn(&mut llama::sys::llama_context_params)) -> Result<Context, engine::EngineError>;
        ContextSettings::key: fn(&ContextSettings) -> String;
        DEFAULT_RPC_TIMEOUT: Duration;
        Device::name: fn(Device) -> String;
        Device::memory: fn(Device) -> (usize, usize);
        Encoder::shared: fn(&Arc<Model>, &ContextSettings, bool) -> Result<Arc<Encoder>,
            engine::EngineError>;
        Encoder::own_pooling: fn(&Encoder) -> Option<engine::encoding::Pooling>;
        Encoder::width_of: fn(&Encoder, engine::encoding::Source) -> usize;
        Encoder::encode: fn(&Encoder, engine::encoding::Request, &engine::Interrupt)
            -> Result<Option<Vec<ndarray::Array2<f32>>>, engine::EngineError>;
        Forecast::add_generator: fn(&mut Forecast, &Blueprint, &Companions) -> Result<MemoryPlan,
            engine::EngineError>;
        Forecast::add_encoder: fn(&mut Forecast, &Blueprint, bool) -> Result<MemoryPlan,
            engine::EngineError>;
        Framed::parts: fn(&Framed, usize) -> _;
        Framer::new: fn(&Arc<Model>, &str) -> Result<Framer, engine::EngineError>;
        Framer::single: fn(&Framer, &str) -> Result<Framed, engine::EngineError>;
        Framer::pair: fn(&Framer, &str, &str) -> Result<Framed, engine::EngineError>;
        Generator::shared: fn(&Arc<Model>, &ContextSettings, Option<&DrafterRequest>)
            -> Result<Arc<Generator>, engine::EngineError>;
        Generator::hookable_layer: fn(&Generator, i32) -> Result<usize, engine::EngineError>;
        Generator::sampler: fn(&Generator, &Sampling, Option<&grammar::Grammar>, &engine::Prompt,
            usize) -> Result<Box<dyn engine::Sampler>, engine::EngineError>;
        Generator::check_sampling: fn(&Generator, &Sampling, Option<&grammar::Grammar>)
            -> Result<(), engine::EngineError>;
        GraphNode::new: unsafe fn(*mut llama::sys::ggml_tensor) -> GraphNode;
        GraphNode::tensor: fn(&GraphNode) -> &llama::sys::ggml_tensor;
        GraphNode::name: fn(&GraphNode) -> &[u8];
        GraphNode::block_output: fn(&GraphNode) -> Option<usize>;
        GraphNode::rows_of: fn(&GraphNode, usize) -> Option<usize>;
        GraphNode::read: fn(&GraphNode, usize, &mut [f32]) -> Result<(), grammar::NativeError>;
        GraphNode::write: fn(&mut GraphNode, usize, &[f32]) -> Result<(), grammar::NativeError>;
        GraphNode::source: fn(&GraphNode, usize) -> Option<GraphNode>;
        GraphNode::add_to_rows: fn(&mut GraphNode, Range<usize>, &[f32]) -> Result<(),
            grammar::NativeError>;
        Kernels::name: fn(Kernels) -> &'static str;
        MediaChunk::cells: fn(&MediaChunk) -> usize;
        MediaChunk::positions: fn(&MediaChunk) -> usize;
        MediaChunk::id: fn(&MediaChunk) -> u64;
        MediaChunk::is_ready: fn(&MediaChunk) -> bool;
        MediaChunk::start_encoding: fn(&Arc<MediaChunk>, usize) -> Result<(), engine::EngineError>;
        MediaChunk::decode: fn(&MediaChunk, &mut Context, usize, usize,
            Option<&mut dyn GraphWatcher>) -> Result<(), engine::EngineError>;
        MediaPart::append_to: fn(&MediaPart, &mut engine::Prompt);
        Model::most_cache_bytes_per_token: fn(&Model) -> u64;
        Model::as_ptr: fn(&Model) -> *mut llama::sys::llama_model;
        Model::layer_count: fn(&Model) -> usize;
        Model::hidden_size: fn(&Model) -> usize;
        Model::offloaded_layers: fn(&Model) -> usize;
        Model::metadata: fn(&Model, &str) -> Option<String>;
        Model::architecture: fn(&Model) -> String;
        Model::hyperparameter: fn(&Model, &str) -> Option<String>;
        Model::cache_format: fn() -> (&'static str, u32);
        Model::chat_template: fn(&Model, Option<&CStr>) -> Option<String>;
        Model::memory_kind: fn(&Model) -> engine::MemoryKind;
        Model::usable_context: fn(&Model, usize) -> usize;
        Model::resolve_layer: fn(&Model, i32) -> Result<usize, engine::EngineError>;
        Model::max_kv_bytes_per_token: fn(&Model) -> u64;
        Model::shared: fn(&ModelRequest) -> Result<Arc<Model>, engine::EngineError>;
        Model::shared_with: fn(&ModelRequest, Kernels) -> Result<Arc<Model>, engine::EngineError>;
        Projector::shared: fn(&Arc<Model>, &Path, &ContextSettings) -> Result<Arc<Projector>,
            engine::EngineError>;
        Projector::check: fn(&Projector, &files::media::Media) -> Result<(), engine::EngineError>;
        Projector::split: fn(&Projector, &files::media::Media) -> Result<Vec<MediaPart>,
            engine::EngineError>;
        Projector::split_within: fn(&Projector, &files::media::Media, ImageLimits)
            -> Result<Vec<MediaPart>, engine::EngineError>;
        Sampling::seeded: fn(&Sampling, u64) -> Sampling;
        Sampling::random_seed: fn() -> u64;
        Selection::reached: fn(&mut Selection, &GraphNode) -> Option<usize>;
        Vocab::from_raw: unsafe fn(*const llama::sys::llama_vocab) -> Vocab;
        Vocab::for_grammars: fn(&Vocab) -> Result<Arc<grammar::Tokens>, grammar::GrammarError>;
        Vocab::as_ptr: fn(&Vocab) -> *const llama::sys::llama_vocab;
        Vocab::size: fn(&Vocab) -> usize;
        Vocab::check: fn(&Vocab, i64) -> Result<grammar::Token, engine::EngineError>;
        Vocab::bos: fn(&Vocab) -> Option<grammar::Token>;
        Vocab::eos: fn(&Vocab) -> Option<grammar::Token>;
        Vocab::start_with_bos: fn(&Vocab, &mut Vec<grammar::Token>);
        Vocab::infill_tokens: fn(&Vocab) -> Option<[grammar::Token; 3]>;
        Vocab::ends_generation: fn(&Vocab, grammar::Token) -> bool;
        Vocab::end_tokens: fn(&Vocab) -> &[grammar::Token];
        Vocab::suppressed_tokens: fn(&Vocab) -> &[grammar::Token];
        Vocab::is_control: fn(&Vocab, grammar::Token) -> bool;
    }
    items! {
        Vocab::control_texts: fn(&Vocab) -> &[String];
        Vocab::marker_texts: fn(&Vocab) -> &[String];
        Vocab::piece: fn(&Vocab, grammar::Token) -> Result<Vec<u8>, grammar::NativeError>;
        Vocab::text: fn(&Vocab, grammar::Token) -> String;
        Vocab::tokenize_plain: fn(&Vocab, &str, bool) -> Result<Vec<grammar::Token>,
            grammar::NativeError>;
        Vocab::tokenize_marked: fn(&Vocab, &str, &[Range<usize>]) -> Result<Vec<grammar::Token>,
            grammar::NativeError>;
        Vocab::tokenize_continuation: fn(&Vocab, &str) -> Vec<grammar::Token>;
        Vocab::detokenize: fn(&Vocab, &[grammar::Token]) -> Result<String, grammar::NativeError>;
        WeightBuffers::note: fn(&mut WeightBuffers, &GraphNode);
        WeightBuffers::move_to_huge_pages: unsafe fn(WeightBuffers);
        available_memory: fn() -> Option<u64>;
        c_path: fn(&Path) -> Result<CString, grammar::NativeError>;
        check_length: fn(usize, usize) -> Result<(), engine::EngineError>;
        cores::Turn::keeping_workers: fn(cores::Turn) -> cores::Turn;
        cores::Urgency::claim: fn(&Arc<engine::Health>) -> cores::Urgency;
        cores::Urgency::is_claimed: fn() -> bool;
        cores::default_threads: fn() -> usize;
        cores::threads_or: fn(Option<u32>, usize) -> usize;
        cores::urgent_threads: fn() -> usize;
        cores::wait_for_turn: fn(&Arc<engine::Health>) -> llama::cores::Turn;
        cpu_variant: fn() -> Result<&'static str, engine::EngineError>;
        describe_machine: fn() -> Value;
        is_exiting: fn() -> bool;
        owned_text: unsafe fn(*const c_char) -> Option<String>;
        set_backend_hook: fn(BackendHook);
        shared::file_key: fn(&Path) -> String;
        shared::get_or_build: fn(&str, fn() -> Result<u8, engine::EngineError>) -> Result<Arc<u8>,
            engine::EngineError>;
        shared::release_unused: fn();
        stop_calls_at_exit: fn();
        with_logged_cause: fn(fn() -> Result<Option<u8>, grammar::NativeError>) -> Result<u8,
            grammar::NativeError>;
    }
}

#[test]
fn fields() {
    structs! {
        BackendSettings { gpu_offload: GpuOffload, flash_attention: Option<bool>,
            threads: Option<u32>, threads_batch: Option<u32>, numa: Numa, cache_type_k: CacheType,
            cache_type_v: CacheType, use_mmap: bool, use_mlock: bool, parallel: Option<u32>,
            idle_cache_mib: u32, rpc_servers: Vec<String> } [];
        Batch { tokens: Vec<grammar::Token>, positions: Vec<llama::sys::llama_pos>,
            sequences: Vec<llama::sys::llama_seq_id>, outputs: Vec<i8> } [];
        Blocks { width: usize } [..];
        Blueprint { path: PathBuf, settings: ContextSettings, kernels: Kernels,
            rpc_timeout: Duration } [];
        Companions { drafter: Option<DrafterRequest>, projector: Option<PathBuf> } [];
        Context { model: Arc<Model> } [..];
        ContextSettings { context_size: usize, batch_size: usize, backend: BackendSettings,
            lora: Vec<(PathBuf, f32)> } [];
        ContextShape { tokens: usize, batch: usize, sequences: usize } [];
        DrafterRequest { kind: DrafterKind, path: Option<PathBuf>, n_max: usize, p_min: f32 } [];
        Encoder { model: Arc<Model>, context_size: usize, reranks: bool, blocks: Blocks,
            memory: MemoryPlan } [..];
        Framed { text: engine::encoding::Text } [..];
        Generator { model: Arc<Model>, queue: engine::Queue, memory: MemoryPlan } [..];
        ImageLimits { tokens: usize, batch: usize } [];
        MemoryPlan { gpu_layers: usize, parallel: Option<usize> } [..];
        Model { vocab: Vocab, path: PathBuf, key: String, devices: Vec<Device>,
            health: Arc<engine::Health>, kernels: Kernels } [..];
        ModelRequest { path: &Path, backend: &BackendSettings, context_tokens: u32,
            with_mtp_head: bool } [];
        Sampling { temperature: f64, top_p: f64, top_k: u32, min_p: f64, typical_p: f64,
            repeat_penalty: f64, repeat_last_n: i32, presence_penalty: f64, frequency_penalty: f64,
            seed: serde_json::Number, mirostat: u8, mirostat_tau: f64, mirostat_eta: f64,
            dry_multiplier: f64, dry_base: f64, dry_allowed_length: u32, dry_penalty_last_n: i32,
            dry_sequence_breakers: Vec<String>, xtc_probability: f64, xtc_threshold: f64,
            logit_bias: _, ignore_eos: bool } [];
    }
}

#[test]
fn variants() {
    enums! {
        CacheType { F32, F16, Bf16, Q8_0, Q5_1, Q5_0, Q4_1, Q4_0, Iq4Nl }
        DrafterKind { Draft, Mtp, Eagle3 }
        GpuOffload { Mode { 0: OffloadMode }, Count { 0: i32 }, Layers { layers: i32 } }
        Kernels { Auto, Ggml }
        MediaPart { Tokens { 0: Vec<grammar::Token> }, Chunk { 0: Arc<MediaChunk> } }
        Numa { Switch { 0: bool }, Strategy { 0: NumaStrategy } }
        NumaStrategy { Disabled, Distribute, Isolate, Numactl }
        OffloadMode { Auto, None, All }
    }
}

#[test]
fn implemented_traits() {
    traits! {
        BackendSettings: Clone, Debug, Default, DeserializeOwned, JsonSchema, Send, Serialize,
            Sync;
        Batch: Debug, Default, From<&'static [engine::Row]>, Send, Sync;
        Blocks: Clone, Debug, Send, Sync;
        Blueprint: Send, Sync;
        CacheType: Clone, Copy, Debug, DeserializeOwned, JsonSchema, PartialEq, Send, Serialize,
            Sync;
        Companions: Clone, Debug, Default, Send, Sync;
        Context: Send;
        ContextSettings: Clone, Debug, Send, Sync;
        ContextShape: Clone, Copy, Debug, Send, Sync;
        Device: Clone, Copy, Debug, PartialEq, Send, Sync;
        DrafterKind: Clone, Copy, Debug, PartialEq, Send, Sync;
        DrafterRequest: Clone, Debug, Send, Sync;
        Encoder: Send, Sync;
        Forecast: Default, Send, Sync;
        Framed: Send, Sync;
        Framer: Send, Sync;
        Generator: Send, Sync;
        GpuOffload: Clone, Copy, Debug, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        ImageLimits: Clone, Copy, Debug, Send, Sync;
        Kernels: Clone, Copy, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, Send,
            Serialize, Sync;
        MediaChunk: Send, Sync, engine::Media;
        MediaPart: Clone, Send, Sync;
        MemoryPlan: Clone, Send, Serialize, Sync;
        Model: Send, Sync;
        ModelRequest: Send, Sync;
        Numa: Clone, Copy, Debug, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        NumaStrategy: Clone, Copy, Debug, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        OffloadMode: Clone, Copy, Debug, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        Projector: Send, Sync;
        Sampling: Clone, Debug, Default, DeserializeOwned, JsonSchema, Send, Serialize, Sync;
        Selection: Send, Sync;
        Vocab: grammar::Vocabulary;
        WeightBuffers: Default;
        cores::Turn: Send, Sync;
        cores::Urgency: Send, Sync;
    }
}

#[test]
#[allow(dead_code, unused_imports)]
fn traits_and_aliases() {
    use llama::{GraphNode as _, Guardable as _, sys as _};
    let _ = |value: BackendHook| -> unsafe extern "C" fn() -> *const c_char { value };
    {
        struct Own;
        impl GraphWatcher for Own {
            fn wants(&mut self, _: &GraphNode) -> bool {
                any()
            }
            fn computed(&mut self, _: &mut GraphNode) -> bool {
                any()
            }
        }
    }
}
