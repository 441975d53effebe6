//! A tool grammar, together with llama.cpp's parser for the same template.

use grammar::{CallSyntax, GrammarError, ToolGrammar, ToolGrammarRequest};
use serde_json::{Map, Value, json};

use super::analysis::{Family, convert_schema};

pub struct ToolFormatRequest<'a> {
    /// `None` if the tools are described in the system prompt, and calls are `<tool_call>` JSON.
    pub template: Option<&'a str>,
    pub syntax: Option<CallSyntax>,
    pub bos: &'a str,
    pub eos: &'a str,
    /// In OpenAI's form.
    pub tools: &'a [Value],
    /// Whether the reply must be a call. Only reasoning may then come before it.
    pub required: bool,
    pub parallel: bool,
    pub enable_thinking: bool,
    pub kwargs: &'a Map<String, Value>,
}

pub struct ToolFormat {
    pub calls: ToolGrammar,
    family: Option<Family>,
}

impl ToolFormat {
    pub fn new(request: &ToolFormatRequest) -> Result<Self, GrammarError> {
        let grammar_request = ToolGrammarRequest {
            tools: request.tools,
            syntax: request.syntax.filter(|_| request.template.is_some()),
            required: request.required,
            parallel: request.parallel,
            enable_thinking: request.enable_thinking,
            converter: convert_schema,
        };
        let mut family = None;
        let calls = ToolGrammar::new(&grammar_request, |tools| {
            family = analyse(request, tools);
            Some(family.as_ref()?.analysis.clone())
        })?;
        Ok(Self { calls, family })
    }

    /// The calls that llama.cpp's parser finds in a whole reply.
    pub fn read_calls(&self, text: &str) -> Option<Vec<(String, Value)>> {
        self.family.as_ref()?.read_calls(text)
    }
}

fn analyse(request: &ToolFormatRequest, tools: Vec<Value>) -> Option<Family> {
    let template = request.template.filter(|source| !source.is_empty())?;
    let inputs = json!({
        "tools": tools,
        "required": request.required,
        "parallel": request.parallel,
        "enable_thinking": request.enable_thinking,
        "kwargs": request.kwargs,
    });
    let key = [template, request.bos, request.eos].map(str::to_owned);
    Family::new(key, &inputs)
        .inspect_err(|error| tracing::info!("llama.cpp has no tool grammar here: {error}"))
        .ok()
}
