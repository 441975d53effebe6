//! `engine::grammar` of release 0.1.

#![deprecated(note = "internal to the plugin; use `nodes` and `Factory`")]

use std::cell::RefCell;

use chat::{ChatTemplate, DeclaredTool, Dialect, Ending, Event, Message, ModelTemplates};
use chat::{RenderRequest, ReplyConfig, ReplyParser};
use grammar::{CallRules, Grammar, GrammarError, Schema, Token};
use llama::{Vocab, sys};
use serde_json::{Map, Value};

type Result<T> = std::result::Result<T, GrammarError>;

#[derive(Clone, Debug, PartialEq)]
pub struct GrammarSpec(pub(super) Grammar);

impl GrammarSpec {
    pub fn gbnf(source: &str) -> Result<Self> {
        Grammar::gbnf(source).map(Self)
    }

    pub fn json_schema(schema: &Value) -> Result<Self> {
        Grammar::json_schema(schema).map(Self)
    }

    pub fn after_reasoning(&self, closing_tag: &str) -> Result<Self> {
        if self.0.is_lazy() {
            return Ok(self.clone());
        }
        self.0.after_reasoning(closing_tag).map(Self)
    }
}

pub struct Constraint {
    constraint: RefCell<grammar::Constraint>,
    vocabulary_size: usize,
}

impl Constraint {
    /// # Safety
    /// `vocab` must outlive the result.
    pub unsafe fn new(vocab: *const sys::llama_vocab, spec: &GrammarSpec) -> Result<Self> {
        // SAFETY: the caller vouches for `vocab`.
        let tokens = unsafe { Vocab::from_raw(vocab) }.for_grammars()?;
        Ok(Self {
            vocabulary_size: tokens.size(),
            constraint: grammar::Constraint::new(tokens, &spec.0)?.into(),
        })
    }

    pub fn allows(&mut self, token: Token) -> Result<bool> {
        self.constraint.get_mut().allows(token)
    }

    pub fn mask(&mut self, candidates: &mut [sys::llama_token_data]) -> Result<()> {
        let mut any_allowed = false;
        for candidate in candidates.iter_mut() {
            if self.allows(candidate.id)? {
                any_allowed = true;
            } else {
                candidate.logit = f32::NEG_INFINITY;
            }
        }
        let is_dead_end = !any_allowed && candidates.len() >= self.vocabulary_size;
        if is_dead_end {
            Err(GrammarError::DeadEnd)
        } else {
            Ok(())
        }
    }

    pub fn accept(&mut self, token: Token) -> Result<()> {
        self.constraint.get_mut().accept(token)
    }

    pub fn forced_text(&self) -> String {
        self.constraint.borrow_mut().forced_text()
    }
}

pub struct ToolFormatRequest<'a> {
    pub template: Option<&'a str>,
    /// Not needed any more: the template tells.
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
    grammar: Option<GrammarSpec>,
    follows_template: bool,
    dialect: Dialect,
    tools: Vec<DeclaredTool>,
    prompt: String,
    call_openers: Vec<String>,
    reasoning: Vec<(String, String)>,
    markup: Vec<String>,
}

impl ToolFormat {
    pub fn new(request: &ToolFormatRequest) -> Result<Self> {
        let template = request.template.and_then(|source| {
            let model = ModelTemplates {
                default: Some(source.into()),
                bos: request.bos.into(),
                eos: request.eos.into(),
                ..ModelTemplates::default()
            };
            ChatTemplate::with_kwargs(None, &model, request.kwargs).ok()
        });
        let dialect =
            (template.as_ref()).map_or_else(Dialect::default, |it| it.dialect(true).clone());
        let prompt = template.as_ref().and_then(|template| {
            let request = RenderRequest {
                messages: &[Message::new("user", "Hello")],
                tools: &[],
                ending: Ending::GenerationPrompt,
                enable_thinking: request.enable_thinking,
                kwargs: request.kwargs,
            };
            Some(template.render(&request).ok()?.text)
        });
        let (prompt, syntax) = (prompt.unwrap_or_default(), dialect.call_syntax());

        let schemas = request
            .tools
            .iter()
            .map(named_schema)
            .collect::<Result<Vec<_>>>()?;
        let tools: Vec<_> = schemas
            .iter()
            .map(|(name, schema)| (*name, schema))
            .collect();
        let rules = CallRules {
            required: request.required,
            parallel: request.parallel,
            may_reason: request.enable_thinking,
        };
        let grammar = (!tools.is_empty()).then(|| {
            let (grammar, _) = Grammar::tool_calls(&tools, &syntax, rules)?;
            match dialect.open_reasoning(&prompt) {
                Some(closing) => grammar.after_reasoning(closing),
                None => Ok(grammar),
            }
        });
        let declared = |(name, schema): &(&str, &Schema)| DeclaredTool {
            name: (*name).into(),
            parameters: schema.cleaned().clone(),
        };
        let words = syntax.layouts[0].triggers.iter().map(|it| it.word.clone());
        Ok(Self {
            follows_template: !tools.is_empty() && template.is_some_and(|it| it.supports_tools()),
            grammar: grammar.transpose()?.map(GrammarSpec),
            tools: tools.iter().map(declared).collect(),
            call_openers: words.filter(|word| !word.contains("{name}")).collect(),
            reasoning: syntax.reasoning,
            markup: dialect.markup().map(String::from).collect(),
            dialect,
            prompt,
        })
    }

    pub fn grammar(&self) -> Option<&GrammarSpec> {
        self.grammar.as_ref()
    }

    pub fn name(&self) -> &str {
        if self.follows_template {
            "template"
        } else {
            "tool_call"
        }
    }

    pub fn read_calls(&self, text: &str) -> Option<Vec<(String, Value)>> {
        let mut parser = ReplyParser::new(ReplyConfig {
            tools: self.tools.clone(),
            prompt_tail: self.prompt.clone(),
            dialect: self.dialect.clone(),
            ..ReplyConfig::default()
        });
        let events = [parser.push(text.as_bytes(), false), parser.finish(false)].concat();
        let call = |event| match event {
            Event::Call { name, arguments } => Some((name, arguments)),
            _ => None,
        };
        (self.follows_template).then(|| events.into_iter().filter_map(call).collect())
    }

    pub fn call_openers(&self) -> &[String] {
        &self.call_openers
    }

    pub fn reasoning_tags(&self) -> Option<(&str, &str)> {
        (self.reasoning.first()).map(|(open, close)| (open.as_str(), close.as_str()))
    }

    pub fn markup(&self) -> &[String] {
        &self.markup
    }
}

fn named_schema(tool: &Value) -> Result<(&str, Schema)> {
    let name = tool["function"]["name"].as_str().unwrap_or_default();
    let schema = match &tool["function"]["parameters"] {
        Value::Object(keywords) if !keywords.is_empty() => Schema::new(&keywords.clone().into()),
        _ => Schema::new(&serde_json::json!({"properties": {}})),
    };
    let schema = schema.map_err(|error| GrammarError::Tool(name.to_owned(), error.into()))?;
    Ok((name, schema))
}
