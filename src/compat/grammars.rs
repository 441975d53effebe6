//! `engine::grammar` of release 0.1.

#![deprecated(note = "internal to the plugin; use `nodes` and `Factory`")]

use chat::Dialect;
use grammar::{Grammar, GrammarError, Token};
use llama::{TokenTexts, sys};
use serde_json::{Map, Value};

type Result<T> = std::result::Result<T, GrammarError>;

#[derive(Clone, Debug, PartialEq)]
pub struct GrammarSpec(pub(super) Grammar);

impl GrammarSpec {
    pub fn gbnf(source: &str) -> Result<Self> {
        Grammar::gbnf(source).map(Self)
    }

    pub fn json_schema(schema: &Value) -> Result<Self> {
        Grammar::json_schema(schema, llama::convert_schema).map(Self)
    }

    pub fn after_reasoning(&self, closing_tag: &str) -> Result<Self> {
        self.0.after_reasoning(closing_tag).map(Self)
    }
}

pub struct Constraint(grammar::Constraint<TokenTexts>);

impl Constraint {
    /// # Safety
    /// `vocab` must outlive the result.
    pub unsafe fn new(vocab: *const sys::llama_vocab, spec: &GrammarSpec) -> Result<Self> {
        // SAFETY: the caller vouches for `vocab`.
        grammar::Constraint::new(unsafe { TokenTexts::new(vocab) }, &spec.0).map(Self)
    }

    pub fn allows(&mut self, token: Token) -> Result<bool> {
        self.0.allows(token)
    }

    pub fn mask(&mut self, candidates: &mut [sys::llama_token_data]) -> Result<()> {
        self.0
            .mask(candidates.iter_mut().map(|it| (it.id, &mut it.logit)))
    }

    pub fn accept(&mut self, token: Token) -> Result<()> {
        self.0.accept(token)
    }

    pub fn forced_text(&self) -> String {
        self.0.forced_text()
    }
}

pub struct ToolFormatRequest<'a> {
    pub template: Option<&'a str>,
    /// The template's own, as [`Dialect::name`] gives it. Any other gets llama.cpp's grammar.
    pub dialect: &'a str,
    pub bos: &'a str,
    pub eos: &'a str,
    pub tools: &'a [Value],
    pub required: bool,
    pub parallel: bool,
    pub enable_thinking: bool,
    pub kwargs: &'a Map<String, Value>,
}

pub struct ToolFormat {
    format: llama::ToolFormat,
    grammar: Option<GrammarSpec>,
}

impl ToolFormat {
    pub fn new(request: &ToolFormatRequest) -> Result<Self> {
        let dialect = Dialect::detect(request.template);
        let is_asked_for = |syntax: &grammar::CallSyntax| {
            dialect.name() == request.dialect || matches!(syntax, grammar::CallSyntax::BareJson)
        };
        let format = llama::ToolFormat::new(&llama::ToolFormatRequest {
            template: request.template,
            syntax: dialect.call_syntax().filter(is_asked_for),
            bos: request.bos,
            eos: request.eos,
            tools: request.tools,
            required: request.required,
            parallel: request.parallel,
            enable_thinking: request.enable_thinking,
            kwargs: request.kwargs,
        })?;
        let grammar = format.calls.grammar().cloned().map(GrammarSpec);
        Ok(Self { format, grammar })
    }

    pub fn grammar(&self) -> Option<&GrammarSpec> {
        self.grammar.as_ref()
    }

    pub fn name(&self) -> &str {
        self.format.calls.name()
    }

    pub fn read_calls(&self, text: &str) -> Option<Vec<(String, Value)>> {
        self.format.read_calls(text)
    }

    pub fn call_openers(&self) -> &[String] {
        self.format.calls.call_openers()
    }

    pub fn reasoning_tags(&self) -> Option<(&str, &str)> {
        self.format.calls.reasoning_tags()
    }

    pub fn markup(&self) -> &[String] {
        self.format.calls.markup()
    }
}
