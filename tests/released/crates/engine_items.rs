use engine::*;

use super::*;

#[test]
fn functions_and_constants() {
    items! {
        Cell::token: fn(Cell) -> Option<grammar::Token>;
        Demand::need: fn(&Demand) -> Need;
        DraftCost::with_drafter: fn(DraftCost, f32) -> DraftCost;
        Drafting::draft: fn(&Drafting, &[Cell], Vec<grammar::Token>, usize, &HitRate, DraftCost)
            -> Vec<grammar::Token>;
        Drafting::model_draft_length: fn(&Drafting, usize, &HitRate, DraftCost) -> usize;
        EngineError::load: fn(&Path, String) -> EngineError;
        Health::of_rpc: fn() -> Arc<Health>;
        Health::on_devices: fn(Vec<Arc<Health>>) -> Health;
        Health::has_lost_a_device: fn(&Health) -> bool;
        Health::check: fn(&Health) -> Result<(), EngineError>;
        Health::depend_on: fn(&Health) -> Result<(), EngineError>;
        Health::wait_unless_lost: fn(&Health, fn());
        Health::lose: fn(&Health, String);
        HitRate::record: fn(&mut HitRate, usize, usize);
        Interrupt::raise: fn(&Interrupt);
        Interrupt::is_raised: fn(&Interrupt) -> bool;
        JobHandle::promote: fn(&JobHandle, &Interrupt);
        JobHandle::is_idle: fn(&JobHandle) -> bool;
        JobHandle::take_tokens: fn(&JobHandle) -> Vec<grammar::Token>;
        JobHandle::poll_event: fn(&JobHandle) -> Result<Option<Event>, EngineError>;
        JobHandle::next_event: fn(&JobHandle) -> Result<Option<Event>, EngineError>;
        MAX_CHECKPOINTS: usize;
        Owner::unique: fn() -> Owner;
        Prompt::cells: fn(&Prompt) -> &[Cell];
        Prompt::len: fn(&Prompt) -> usize;
        Prompt::is_empty: fn(&Prompt) -> bool;
        Prompt::push_tokens: fn(&mut Prompt, &[grammar::Token]);
        Prompt::push_media: fn(&mut Prompt, Arc<dyn Media>);
        Prompt::pop_token: fn(&mut Prompt);
        Prompt::common_tokens: fn(&Prompt, &Prompt) -> usize;
        Queue::info: fn(&Queue) -> &ModelInfo;
        Queue::submit: fn(&Queue, Request, Option<&Interrupt>) -> Result<JobHandle, EngineError>;
        Queue::import: fn(&Queue, Owner, Vec<u64>, Vec<u8>);
        Queue::release: fn(&Queue, Owner);
        Queue::stop: fn(&Queue);
        Queue::is_hurried: fn(&Queue) -> bool;
        RowCost::GPU: RowCost;
        RowCost::OWN_KERNELS: RowCost;
        RowCost::GGML: RowCost;
        Scheduler::new: fn(Box<dyn Model>, ModelInfo, Arc<dyn Clock>) -> Scheduler;
        Scheduler::queue: fn(&Scheduler) -> &Queue;
        Scheduler::receive: fn(&mut Scheduler, Option<Duration>) -> bool;
        Scheduler::pending: fn(&mut Scheduler) -> Pending;
        Scheduler::step: fn(&mut Scheduler, Priority, &dyn Fn() -> bool);
        Steering::deltas: fn(&Steering) -> &[(usize, Vec<f32>)];
        Steering::key: fn(&Steering) -> u64;
        Steering::new: fn(Vec<(usize, Vec<f32>)>, bool) -> Option<Arc<Steering>>;
        catch_panic: fn(fn() -> u8) -> Result<u8, String>;
        encoding::Job::new: fn(engine::encoding::Request, Vec<ndarray::Array2<f32>>, &Interrupt)
            -> (encoding::Job, engine::encoding::JobHandle);
        encoding::JobHandle::wait: fn(encoding::JobHandle, &Health)
            -> Result<Option<Vec<ndarray::Array2<f32>>>, EngineError>;
        encoding::Pack::last_rows: fn(&encoding::Pack) -> _;
        encoding::Queue::new: fn(engine::encoding::Limits) -> encoding::Queue;
        encoding::Queue::push: fn(&mut encoding::Queue, engine::encoding::Job);
        encoding::Queue::is_empty: fn(&encoding::Queue) -> bool;
        encoding::Queue::pack: fn(&mut encoding::Queue, usize) -> Option<engine::encoding::Pack>;
        encoding::Queue::is_abandoned: fn(&encoding::Queue, &engine::encoding::Pack) -> bool;
        encoding::Queue::complete: fn(&mut encoding::Queue, &engine::encoding::Pack,
            Result<engine::encoding::States, grammar::NativeError>);
        encoding::Request::row_count: fn(&encoding::Request) -> usize;
        fake::Fake::new: fn(engine::fake::Profile) -> fake::Fake;
        fake::Fake::probe: fn(&fake::Fake) -> parking_lot::MutexGuard<engine::fake::Probe>;
        fake::Fake::clock: fn(&fake::Fake) -> Arc<dyn Clock>;
        fake::Fake::model: fn(&fake::Fake) -> Box<dyn Model>;
        fake::Fake::info: fn(&fake::Fake) -> ModelInfo;
        fake::Fake::request: fn(&fake::Fake, Owner, &[grammar::Token], usize) -> Request;
        fake::Fake::reply: fn(&[grammar::Token], usize, fn(usize) -> u64) -> Vec<grammar::Token>;
        fake::Profile::CPU_1B: fake::Profile;
        fake::Profile::GPU_27B: fake::Profile;
        spawn: fn(&str, fn()) -> Result<JoinHandle<()>, EngineError>;
        with_alarm: fn(fn(EngineError), fn() -> u8) -> u8;
    }
}

#[test]
fn fields() {
    structs! {
        Drafting { n_max: usize, n_min: usize, p_min: f32, adaptive: bool } [];
        Generation { sampler: Box<dyn Sampler>, max_tokens: usize, taps: Option<TapPlan>,
            drafting: Drafting } [];
        HiddenWork { steered: Vec<(Range<usize>, Arc<Steering>)>, taps: Vec<Tap> } [];
        Hints { shared_prefix: usize, turn_starts: Vec<usize>, settled: Option<usize>,
            words_end: Option<usize>, likely_reply: Vec<grammar::Token>,
            has_first_clause: Option<ClauseDetector> } [];
        JobHandle { progress: Arc<Progress> } [..];
        ModelInfo { slots: usize, context_size: usize, batch_size: usize, output_rows: usize,
            memory: MemoryKind, undo_limit: usize, state_copy_cost: f32, is_on_cpu: bool,
            row_cost: RowCost, idle_cache_bytes: usize, checkpoint_bytes: usize,
            end_tokens: Vec<grammar::Token>, health: Arc<Health> } [];
        Progress { cached: AtomicUsize, drafted: AtomicUsize, accepted: AtomicUsize,
            ahead: AtomicUsize } [..];
        Request { owner: Owner, prompt: Prompt, steering: Option<Arc<Steering>>, goal: Goal,
            hints: Hints } [];
        Row { token: grammar::Token, position: usize, slot: usize, is_output: bool } [];
        RowCost { per_row: f32, tile: usize } [];
        Steering { whole_prompt: bool } [..];
        SystemClock {  } [];
        Tap { row: usize, block: usize, values: Vec<f32> } [];
        TapPlan { blocks: Vec<usize>, every: usize } [];
        encoding::Limits { whole_texts: bool, max_texts: usize, max_jobs: usize } [];
        encoding::Pack { rows: Vec<Row>, sources: Vec<engine::encoding::Source>,
            second_segments: Vec<Range<usize>>, is_continued: bool } [..];
        encoding::Request { texts: Vec<engine::encoding::Text>,
            sources: Vec<engine::encoding::Source>, pooling: engine::encoding::Pooling } [];
        encoding::Text { tokens: Vec<grammar::Token>, second_segment: Option<usize> } [];
        fake::Probe { elapsed: Duration, batches: Vec<Vec<Row>>, aborted_batches: usize,
            copies: Vec<usize>, is_memory_short: bool,
            during_decode: Option<Box<dyn FnOnce() + Send>>, failing_token: Option<grammar::Token>,
            panicking_token: Option<grammar::Token> } [];
        fake::Profile { memory: MemoryKind, is_on_cpu: bool, slots: usize, context_size: usize,
            idle_cache_bytes: usize, checkpoint_bytes: usize, cache_bytes_per_token: usize,
            decode_time: (Duration, Duration) } [];
    }
}

#[test]
fn variants() {
    enums! {
        Cell { Token { 0: grammar::Token }, Media }
        Decoded { Done, Aborted }
        EngineError { File { 0: files::FileError }, Grammar { 0: grammar::GrammarError },
            Backend { 0: String }, Load { path: PathBuf, cause: String },
            RpcServer { server: String, cause: String }, Context { 0: grammar::NativeError },
            OutOfMemory { needed_mib: u64, available_mib: u64 }, Unsupported { 0: String },
            NoSuchLayer { layer: i32, count: i64 }, NoSuchToken { token: i64, size: usize },
            TooLong { tokens: usize, limit: usize }, Native { 0: grammar::NativeError },
            Lost { 0: String }, Internal { 0: String } }
        Event { Token { 0: grammar::Token }, Tap { block: usize, index: usize, values: Vec<f32> },
            Exported { keys: Vec<u64>, state: Vec<u8> }, Finished { 0: Finish } }
        Finish { Stop, Length }
        Goal { Prefill, Export, Generate { 0: Generation } }
        MemoryKind { EveryToken, SlidingWindow { 0: usize }, Recurrent }
        Need { None, Background, Urgent }
        Pending { Work { 0: Priority }, Media, Nothing }
        Priority { Urgent, Background }
        StatePart { Whole, Volatile }
        encoding::Pooling { Mean, First, Last, None }
        encoding::Source { Block { 0: usize }, Embedding, Score }
    }
}

#[test]
fn implemented_traits() {
    traits! {
        Cell: Clone, Copy, Debug, PartialEq, Send, Sync;
        Decoded: Debug, PartialEq, Send, Sync;
        Demand: Default, Send, Sync;
        DraftCost: Clone, Copy, Debug, Send, Sync;
        Drafting: Clone, Copy, Debug, Default, Send, Sync;
        EngineError: Debug, Display, From<files::FileError>, From<grammar::GrammarError>,
            From<grammar::NativeError>, Send, Sync, std::error::Error;
        Event: Send, Sync;
        Finish: Clone, Copy, Debug, PartialEq, Send, Sync;
        Generation: Send;
        Goal: Send;
        Health: Debug, Default, Send, Sync;
        HiddenWork: Default, Send, Sync;
        Hints: Default, Send;
        HitRate: Debug, Default, Send, Sync;
        Interrupt: Clone, Debug, Default, Send, Sync;
        JobHandle: Send;
        MemoryKind: Clone, Copy, Debug, PartialEq, Send, Sync;
        ModelInfo: Clone, Debug, Send, Sync;
        Need: Clone, Copy, Eq, Ord, PartialEq, PartialOrd, Send, Sync;
        Owner: Clone, Copy, Debug, PartialEq, Send, Sync;
        Pending: Clone, Copy, Debug, PartialEq, Send, Sync;
        Priority: Clone, Copy, Debug, PartialEq, Send, Sync;
        Progress: Default, Send, Sync;
        Prompt: Clone, Default, From<Vec<i32>>, Send, Sync;
        Queue: Clone, Send, Sync;
        Request: Send;
        Row: Clone, Copy, Debug, PartialEq, Send, Sync;
        RowCost: Clone, Copy, Debug, Send, Sync;
        Scheduler: Send;
        StatePart: Clone, Copy, Debug, Send, Sync;
        Steering: Debug, Send, Sync;
        SystemClock: Clock, Send, Sync;
        Tap: Send, Sync;
        TapPlan: Clone, Debug, Send, Sync;
        encoding::Job: Send, Sync;
        encoding::JobHandle: Send;
        encoding::Limits: Clone, Copy, Debug, Send, Sync;
        encoding::Pack: Default, Send, Sync;
        encoding::Pooling: Clone, Copy, Debug, PartialEq, Send, Sync;
        encoding::Queue: Send, Sync;
        encoding::Request: Debug, Send, Sync;
        encoding::Source: Clone, Copy, Debug, PartialEq, Send, Sync;
        encoding::Text: Clone, Debug, From<Vec<i32>>, PartialEq, Send, Sync;
        fake::Fake: Clock, Clone, Send, Sync;
        fake::Probe: Default, Send;
        fake::Profile: Clone, Copy, Debug, Send, Sync;
    }
}

#[test]
#[allow(dead_code, unused_imports)]
fn traits_and_aliases() {
    use engine::{NativeError as _, Token as _};
    let _ = |value: ClauseDetector| -> Box<dyn FnMut(grammar::Token) -> bool + Send> { value };
    {
        struct Own;
        impl Clock for Own {
            fn now(&self) -> Instant {
                any()
            }
        }
    }
    {
        struct Own;
        impl Drafter for Own {
            fn relative_cost(&self) -> f32 {
                any()
            }
            fn prefill(&mut self, _: usize, _: &[Cell]) -> bool {
                any()
            }
            fn draft(&mut self, _: usize, _: &[Cell], _: usize, _: usize) -> Vec<grammar::Token> {
                any()
            }
            fn accepted(&mut self, _: usize, _: usize) {
                any()
            }
            fn read_state(&mut self, _: usize) -> Vec<u8> {
                any()
            }
            fn write_state(&mut self, _: usize, _: &[u8]) {
                any()
            }
        }
    }
    {
        struct Own;
        impl Media for Own {
            fn cells(&self) -> usize {
                any()
            }
            fn positions(&self) -> usize {
                any()
            }
            fn id(&self) -> u64 {
                any()
            }
            fn is_ready(&self) -> bool {
                any()
            }
            fn is_encoding(&self) -> bool {
                any()
            }
            fn start_encoding(self: Arc<Self>, _: usize) -> Result<(), EngineError> {
                any()
            }
            fn demand(&self) -> &Demand {
                any()
            }
        }
    }
    {
        struct Own;
        impl Model for Own {
            fn decode(
                &mut self,
                _: &[Row],
                _: &mut HiddenWork,
                _: &dyn Fn() -> bool,
            ) -> Result<Decoded, grammar::NativeError> {
                any()
            }
            fn decode_media(
                &mut self,
                _: &dyn Media,
                _: usize,
                _: usize,
                _: &mut HiddenWork,
            ) -> Result<(), EngineError> {
                any()
            }
            fn logits(&mut self, _: usize) -> Result<&[f32], grammar::NativeError> {
                any()
            }
            fn truncate(&mut self, _: usize, _: usize) -> bool {
                any()
            }
            fn oldest_position(&self, _: usize) -> Option<usize> {
                any()
            }
            fn state_size(&self, _: usize, _: StatePart) -> Result<usize, grammar::NativeError> {
                any()
            }
            fn has_room_for(&self, _: usize) -> bool {
                any()
            }
            fn read_state(
                &mut self,
                _: usize,
                _: StatePart,
            ) -> Result<Vec<u8>, grammar::NativeError> {
                any()
            }
            fn write_state(
                &mut self,
                _: usize,
                _: StatePart,
                _: &[u8],
            ) -> Result<(), grammar::NativeError> {
                any()
            }
            fn erase(&mut self) {
                any()
            }
            fn drafter(&mut self) -> Option<&mut dyn Drafter> {
                any()
            }
        }
    }
    {
        struct Own;
        impl Sampler for Own {
            fn sample(&mut self, _: &[f32]) -> Result<Option<grammar::Token>, EngineError> {
                any()
            }
            fn forced_tokens(&self) -> Vec<grammar::Token> {
                any()
            }
        }
    }
    let _ = |value: encoding::States| -> Vec<(engine::encoding::Source, ndarray::Array2<f32>)> {
        value
    };
}
