use chat::*;

use super::*;

#[test]
fn functions_and_constants() {
    items! {
        ActiveTools::new: fn(&[ToolSpec], &ChatTemplate, &Map<String, Value>) -> Arc<ActiveTools>;
        ActiveTools::shown: fn(&ActiveTools) -> _;
        ActiveTools::declared: fn(&ActiveTools) -> Vec<DeclaredTool>;
        ActiveTools::grammar: fn(&ActiveTools, Vec<String>, grammar::CallSyntax,
            grammar::CallRules) -> Result<Option<grammar::Grammar>, grammar::GrammarError>;
        ActiveTools::check: fn(&ActiveTools, &str, &Value) -> Result<(), String>;
        ChatTemplate::new: fn(Option<&TemplateParam>, &ModelTemplates) -> Result<ChatTemplate,
            ChatError>;
        ChatTemplate::with_kwargs: fn(Option<&TemplateParam>, &ModelTemplates, &Map<String, Value>)
            -> Result<ChatTemplate, ChatError>;
        ChatTemplate::guard_markers: fn(&mut ChatTemplate, &[String], &Map<String, Value>);
        ChatTemplate::dialect: fn(&ChatTemplate, bool) -> &Dialect;
        ChatTemplate::name: fn(&ChatTemplate) -> &str;
        ChatTemplate::supports_tools: fn(&ChatTemplate) -> bool;
        ChatTemplate::stops: fn(&ChatTemplate) -> &[String];
        ChatTemplate::jinja_source: fn(&ChatTemplate, bool) -> Option<&str>;
        ChatTemplate::render: fn(&ChatTemplate, &RenderRequest) -> Result<Prompt, ChatError>;
        Dialect::detect: fn(Option<&str>) -> Dialect;
        Dialect::with_markers: fn(Dialect, &[String], Option<(&str, &str)>, &[String]) -> Dialect;
        Dialect::strict: fn(Dialect) -> Dialect;
        Dialect::name: fn(&Dialect) -> &str;
        Dialect::call_syntax: fn(&Dialect) -> grammar::CallSyntax;
        Dialect::open_reasoning: fn(&Dialect, &str) -> Option<&str>;
        Dialect::markup: fn(&Dialect) -> _;
        Event::append_to: fn(Event, &mut Vec<Event>);
        ForgeryFilter::push: fn(&mut ForgeryFilter, &str) -> String;
        ForgeryFilter::finish: fn(&mut ForgeryFilter) -> String;
        History::from_messages: fn(Vec<Message>) -> History;
        History::messages: fn(&History) -> &[Message];
        History::turn_count: fn(&History) -> usize;
        History::push_user: fn(&mut History, Message);
        History::push_reply: fn(&mut History, Message);
        History::push_result: fn(&mut History, &str, String) -> Result<(), ChatError>;
        History::mark_done: fn(&mut History, &str);
        History::push_calls: fn(&mut History, Vec<ToolCall>);
        History::waiting_calls: fn(&History) -> Vec<&ToolCall>;
        History::has_results_around: fn(&History, &str) -> bool;
        History::with_results_last: fn(&History, &str) -> History;
        History::pending_calls: fn(&History) -> Vec<&ToolCall>;
        History::clear: fn(&mut History);
        History::rollback: fn(&mut History, usize);
        History::drop_oldest: fn(&mut History, usize);
        History::take_last_turn: fn(&mut History) -> Option<Message>;
        History::heard: fn(&mut History, &str);
        History::heard_in_voice: fn(&mut History, &str, Voice);
        Jinja::new: fn(&str) -> Result<Jinja, ChatError>;
        Jinja::source: fn(&Jinja) -> &str;
        Jinja::render_json: fn(&Jinja, &Value) -> Result<String, ChatError>;
        MEDIA_MARKER: &str;
        Message::new: fn(&str, String) -> Message;
        Message::tool_result: fn(&ToolCall, String) -> Message;
        PlainSpeech::push: fn(&mut PlainSpeech, &str) -> Vec<Piece>;
        PlainSpeech::finish: fn(&mut PlainSpeech) -> Vec<Piece>;
        PlainSpeech::is_in_block: fn(&PlainSpeech) -> bool;
        ReplyParser::new: fn(ReplyConfig) -> ReplyParser;
        ReplyParser::push: fn(&mut ReplyParser, &[u8], bool) -> Vec<Event>;
        ReplyParser::finish: fn(&mut ReplyParser, bool) -> Vec<Event>;
        SentenceChunker::push: fn(&mut SentenceChunker, &str) -> Vec<String>;
        SentenceChunker::finish: fn(&mut SentenceChunker) -> Option<String>;
        SentenceChunker::finish_all: fn(&mut SentenceChunker) -> _;
        SentenceChunker::finish_at_pause: fn(&mut SentenceChunker) -> Option<String>;
        TemplateParam::from_file_text: fn(&str) -> Result<TemplateParam, ChatError>;
        ToolCall::new: fn(String, Value) -> ToolCall;
        ToolSpec::to_openai: fn(&ToolSpec) -> Value;
        Toolbox::new: fn(Vec<ToolSpec>, Option<Vec<String>>) -> Result<Toolbox, ChatError>;
        Toolbox::drop_faulty: fn(&mut Vec<ToolSpec>) -> Vec<String>;
        Toolbox::with_declared: fn(&Toolbox, Vec<ToolSpec>) -> Result<Toolbox, ChatError>;
        Toolbox::register: fn(&mut Toolbox, ToolSpec) -> Result<(), ChatError>;
        Toolbox::enable: fn(&mut Toolbox, &str) -> Result<(), ChatError>;
        Toolbox::disable: fn(&mut Toolbox, &str) -> Result<(), ChatError>;
        Toolbox::set_active: fn(&mut Toolbox, Option<Vec<String>>) -> Result<(), ChatError>;
        Toolbox::declared: fn(&Toolbox) -> &[ToolSpec];
        Toolbox::active: fn(&Toolbox) -> Option<&[String]>;
        Toolbox::offered: fn(&Toolbox, bool) -> Vec<ToolSpec>;
        builtin_names: fn() -> _;
        keep_played: fn(&mut String, &mut &str, Voice);
        open_reasoning: fn(&str) -> Option<&'static str>;
    }
}

#[test]
fn fields() {
    structs! {
        DeclaredTool { name: String, parameters: Value } [];
        Message { role: String, content: String, reasoning: Option<String>,
            tool_calls: Vec<ToolCall>, tool_call_id: Option<String>, name: Option<String>,
            media: Vec<String> } [];
        ModelTemplates { default: Option<String>, tool_use: Option<String>, bos: String,
            eos: String, control_tokens: Vec<String> } [];
        Prompt { text: String, plain: Vec<Range<usize>>, media: Vec<(Range<usize>, String)> } [];
        RenderRequest { messages: &[Message], tools: &[ToolSpec], ending: Ending,
            enable_thinking: bool, kwargs: &Map<String, Value> } [];
        ReplyConfig { stops: Vec<String>, tools: Vec<DeclaredTool>, prompt_tail: String,
            continued: String, dialect: Dialect, reader: Option<Box<dyn CallReader>> } [];
        RoleFormat { prefix: String, suffix: String } [];
        RoleTemplate { begin: String, roles: BTreeMap<String, RoleFormat>,
            user_after_system: Option<RoleFormat>, generation: Option<String>,
            stop: Vec<String> } [];
        ToolCall { id: String, name: String, arguments: Value } [];
        ToolSpec { name: String, description: String, parameters: Value, kind: ToolKind,
            cancelable: bool } [];
    }
}

#[test]
fn variants() {
    enums! {
        ChatError { InvalidTemplate { 0: String }, Render { 0: String }, Runaway { 0: String },
            ModelTemplate { 0: Box<ChatError> }, UnknownTemplate { name: String, known: String },
            UnknownRole { 0: String }, NoMessages, CannotContinue { 0: &'static str },
            MarkerCount { markers: usize, items: usize }, InvalidTool { name: String,
            problem: String }, UnknownTool { name: String, known: String },
            UnknownCall { id: String, pending: String } }
        Ending { GenerationPrompt, ContinueLast, Closed }
        Event { Text { 0: String }, Reasoning { 0: String }, Say { 0: String },
            Call { name: String, arguments: Value }, UndeclaredCall { name: String }, Stopped }
        Piece { Spoken { 0: String }, Shown { 0: String } }
        TemplateParam { Text { 0: String }, Roles { 0: RoleTemplate }, Pair { default: String,
            tool_use: String } }
        ToolChoice { Auto, None, Required, Named { 0: String } }
        ToolKind { SideEffect, ReturnValue }
    }
}

#[test]
fn implemented_traits() {
    traits! {
        ActiveTools: Send, Sync;
        ChatError: Clone, Debug, Display, Eq, PartialEq, Send, Sync, std::error::Error;
        ChatTemplate: Send, Sync;
        DeclaredTool: Clone, Debug, Send, Sync;
        Dialect: Clone, Debug, Default, Send, Sync;
        Ending: Clone, Copy, Debug, Eq, PartialEq, Send, Sync;
        Event: Clone, Debug, PartialEq, Send, Sync;
        ForgeryFilter: Default, Send, Sync;
        History: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync;
        Jinja: Send, Sync;
        Message: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync;
        ModelTemplates: Clone, Debug, Default, Send, Sync;
        Piece: Debug, PartialEq, Send, Sync;
        PlainSpeech: Default, Send, Sync;
        Prompt: Clone, Debug, Default, Eq, PartialEq, Send, Sync;
        RenderRequest: Clone, Copy, Send, Sync;
        ReplyConfig: Default, Send;
        ReplyParser: Send;
        RoleFormat: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, Send,
            Serialize, Sync;
        RoleTemplate: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, Send,
            Serialize, Sync;
        SentenceChunker: Default, Send, Sync;
        TemplateParam: Clone, Debug, DeserializeOwned, JsonSchema, PartialEq, Send, Sync,
            TryFrom<Value>;
        ToolCall: Clone, Debug, DeserializeOwned, PartialEq, Send, Serialize, Sync;
        ToolChoice: Clone, Debug, Default, DeserializeOwned, Eq, JsonSchema, PartialEq, Send,
            Serialize, Sync, TryFrom<Value>;
        ToolKind: Clone, Copy, Debug, DeserializeOwned, Eq, JsonSchema, PartialEq, Send, Serialize,
            Sync;
        ToolSpec: Clone, Debug, DeserializeOwned, JsonSchema, PartialEq, Send, Serialize, Sync;
        Toolbox: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync;
    }
}

#[test]
#[allow(dead_code, unused_imports)]
fn traits_and_aliases() {
    {
        struct Own;
        impl CallReader for Own {
            fn read_calls(&self, _: &str) -> Option<Vec<(String, Value)>> {
                any()
            }
        }
    }
    let _ = |value: Voice<'static>| -> &'static dyn Fn(&str) -> String { value };
}
