//! The tools of a turn, made ready once for all sessions: as the model is shown them, as a
//! grammar, and as a check on each call.

use std::convert::Infallible;
use std::sync::Arc;

use grammar::{CallRules, CallSyntax, Grammar, GrammarError, Recent, Schema};
use serde_json::{Map, Value, json};

use crate::message::USER;
use crate::{ChatTemplate, DeclaredTool, Ending, Message, RenderRequest, ToolSpec};

const SETS_KEPT: usize = 16;
const GRAMMARS_KEPT: usize = 8;

/// A faulty tool costs a warning. It is left out only if nothing can be made of it.
pub struct ActiveTools {
    tools: Vec<ActiveTool>,
    grammars: Recent<(Vec<String>, CallSyntax, CallRules), Grammar>,
}

struct ActiveTool {
    shown: ToolSpec,
    schema: Schema,
}

impl ActiveTools {
    pub fn new(
        specs: &[ToolSpec],
        template: &ChatTemplate,
        kwargs: &Map<String, Value>,
    ) -> Arc<Self> {
        static RECENT: Recent<String, Arc<ActiveTools>> = Recent::new(SETS_KEPT);
        let key = json!([specs, kwargs, template.jinja_source(true)]).to_string();
        let Ok(tools) = RECENT.get_or_make(key, || {
            let mut tools: Vec<_> = specs.iter().filter_map(ActiveTool::new).collect();
            fit_to_template(&mut tools, template, kwargs);
            let grammars = Recent::new(GRAMMARS_KEPT);
            Ok::<_, Infallible>(Arc::new(Self { tools, grammars }))
        });
        tools
    }

    /// For the prompt.
    pub fn shown(&self) -> impl Iterator<Item = &ToolSpec> {
        self.tools.iter().map(|tool| &tool.shown)
    }

    /// For the reply's parser.
    pub fn declared(&self) -> Vec<DeclaredTool> {
        let declared = |tool: &ActiveTool| DeclaredTool {
            name: tool.shown.name.clone(),
            parameters: tool.schema.cleaned().clone(),
        };
        self.tools.iter().map(declared).collect()
    }

    /// The grammar of calls to the named tools. `None` if there are none.
    pub fn grammar(
        &self,
        names: Vec<String>,
        syntax: CallSyntax,
        rules: CallRules,
    ) -> Result<Option<Grammar>, GrammarError> {
        let chosen = self
            .tools
            .iter()
            .filter(|it| names.contains(&it.shown.name));
        let chosen: Vec<_> = chosen.map(|it| (&*it.shown.name, &it.schema)).collect();
        if chosen.is_empty() {
            return Ok(None);
        }
        let grammar = self
            .grammars
            .get_or_make((names, syntax.clone(), rules), || {
                let (grammar, warnings) = Grammar::tool_calls(&chosen, &syntax, rules)?;
                for warning in warnings {
                    tracing::warn!("{warning}; they are checked, but not bound while decoding");
                }
                Ok(grammar)
            });
        grammar.map(Some)
    }

    /// Says how the arguments break the tool's schema.
    pub fn check(&self, name: &str, arguments: &Value) -> Result<(), String> {
        let tool = self.tools.iter().find(|tool| tool.shown.name == name);
        tool.map_or(Ok(()), |tool| tool.schema.check(arguments))
    }
}

impl ActiveTool {
    fn new(spec: &ToolSpec) -> Option<Self> {
        let name = &spec.name;
        let schema = Schema::new(&spec.parameters)
            .inspect_err(|error| tracing::warn!("the tool `{name}` is left out: {error}"))
            .ok()?;
        for fault in schema.faults() {
            tracing::warn!("in the parameters of the tool `{name}`, {fault}; it binds nothing");
        }
        let shown = spec.clone();
        Some(Self { shown, schema })
    }
}

/// Some templates fail on a schema that their authors did not foresee.
fn fit_to_template(
    tools: &mut Vec<ActiveTool>,
    template: &ChatTemplate,
    kwargs: &Map<String, Value>,
) {
    let render = |tools: &[ToolSpec]| {
        template.render(&RenderRequest {
            messages: &[Message::new(USER, "Hello")],
            tools,
            ending: Ending::GenerationPrompt,
            enable_thinking: false,
            kwargs,
        })
    };
    let all: Vec<_> = tools.iter().map(|tool| tool.shown.clone()).collect();
    let harmless = Vec::from_iter(ToolSpec::known("say"));
    if !template.supports_tools() || render(&all).is_ok() || render(&harmless).is_err() {
        return;
    }
    tools.retain_mut(|ActiveTool { shown, .. }| {
        let Err(error) = render(std::slice::from_ref(shown)) else {
            return true;
        };
        shown.parameters = in_words(&shown.parameters);
        let fits = render(std::slice::from_ref(shown)).is_ok();
        let outcome = if fits {
            "is shown in a simpler form"
        } else {
            "is left out"
        };
        tracing::warn!("the tool `{}` {outcome}: {error}", shown.name);
        fits
    });
}

/// Each argument's schema becomes its description.
fn in_words(parameters: &Value) -> Value {
    let properties = parameters["properties"].as_object().into_iter().flatten();
    let described = properties.map(|(key, schema)| {
        (
            key.clone(),
            json!({"type": "string", "description": format!("JSON Schema: {schema}")}),
        )
    });
    let required = parameters["required"]
        .as_array()
        .cloned()
        .unwrap_or_default();
    json!({"type": "object", "properties": Map::from_iter(described), "required": required})
}
