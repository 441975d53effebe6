//! The params that an input may override for its own turn.

use chat::ToolChoice;
use chat::{ChatTemplate, Ending, Message, RenderRequest};
use grammar::{Grammar, GrammarError};
use llama::Sampling;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value, json};

use crate::nodes::{NodeError, params};

const DEFAULT_MAX_TOKENS: u32 = 256;
const GRAMMAR_KEYS: [&str; 3] = ["grammar", "json_schema", "response_format"];

/// Params for one turn, as an input spells them.
pub type Overrides = Map<String, Value>;

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct TurnParams {
    /// The most tokens in a reply; -1 is as many as fit. Alias: `max_completion_tokens`.
    #[schemars(schema_with = "count_or_unlimited")]
    #[serde(deserialize_with = "unlimited_if_negative")]
    pub max_tokens: u32,
    #[serde(flatten)]
    pub sampling: Sampling,
    /// Literal strings that end a reply, and are not emitted. In reasoning and calls only tags count.
    pub stop: Stops,
    /// Passed to the template.
    pub enable_thinking: bool,
    /// More variables for the template.
    pub template_kwargs: Map<String, Value>,
    /// Passed to the template if it is set. `"none"` turns thinking off.
    pub reasoning_effort: Option<String>,
    /// Reasoning is closed after so many tokens; -1 is no limit. Alias: `thinking_budget_tokens`.
    #[schemars(range(min = -1))]
    pub reasoning_budget: i64,
    /// Emit a `logprobs` frame for each token.
    pub logprobs: bool,
    /// How many of the likeliest tokens each such frame lists. Above 0, it implies `logprobs`.
    #[schemars(range(max = 20))]
    pub top_logprobs: u32,
    /// Whether a reply may, must or must not call a tool.
    pub tool_choice: ToolChoice,
    /// Allow several calls in one reply.
    pub parallel_tool_calls: bool,
    /// A GBNF grammar for the whole reply. It replaces the tool grammar.
    pub grammar: Option<String>,
    /// A JSON Schema for the whole reply. It replaces the tool grammar. As a string of JSON, it
    /// keeps the order of its keys.
    pub json_schema: Option<Value>,
    /// OpenAI's form of `json_schema`. With declared tools, the reply is a call or that JSON.
    pub response_format: Option<ResponseFormat>,
}

fn count_or_unlimited(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"anyOf": [{"type": "integer", "minimum": 0}, {"const": -1}]})
}

fn unlimited_if_negative<'de, D: Deserializer<'de>>(input: D) -> Result<u32, D::Error> {
    Ok(u32::try_from(i64::deserialize(input)?).unwrap_or(u32::MAX))
}

impl Default for TurnParams {
    fn default() -> Self {
        Self {
            max_tokens: DEFAULT_MAX_TOKENS,
            sampling: Sampling::default(),
            stop: Stops::Several(Vec::new()),
            enable_thinking: false,
            template_kwargs: Map::new(),
            reasoning_effort: None,
            reasoning_budget: -1,
            logprobs: false,
            top_logprobs: 0,
            tool_choice: ToolChoice::Auto,
            parallel_tool_calls: true,
            grammar: None,
            json_schema: None,
            response_format: None,
        }
    }
}

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Stops {
    One(Stop),
    Several(#[schemars(length(max = 256))] Vec<Stop>),
}

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(transparent)]
pub struct Stop(#[schemars(length(min = 1, max = 4096))] String);

impl Stops {
    pub fn texts(&self) -> impl Iterator<Item = &String> {
        let stops = match self {
            Self::One(stop) => std::slice::from_ref(stop),
            Self::Several(stops) => stops,
        };
        stops.iter().map(|stop| &stop.0)
    }
}

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
pub struct ResponseFormat {
    /// What the reply must be.
    r#type: ResponseType,
    /// With the type `json_schema`: `{"schema": …}`.
    json_schema: Option<Map<String, Value>>,
    /// The schema itself, as llama-server also takes it.
    schema: Option<Value>,
}

#[derive(Debug, Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum ResponseType {
    Text,
    JsonObject,
    JsonSchema,
}

impl ResponseFormat {
    fn schema(&self) -> Result<Option<Value>, NodeError> {
        let nested = self.json_schema.as_ref().and_then(|it| it.get("schema"));
        match (self.r#type, nested.or(self.schema.as_ref())) {
            (ResponseType::Text, _) => Ok(None),
            (_, Some(schema)) => Ok(Some(schema.clone())),
            (ResponseType::JsonObject, None) => Ok(Some(json!({"type": "object"}))),
            (ResponseType::JsonSchema, None) => Err(NodeError::params(
                "`response_format.json_schema.schema` is missing",
            )),
        }
    }
}

fn schema_grammar(schema: &Value) -> Result<Grammar, GrammarError> {
    let Value::String(text) = schema else {
        return Grammar::json_schema(schema);
    };
    let mut schema = serde_json::from_str(text)
        .map_err(|error| GrammarError::Schema(format!("the string is no JSON: {error}")))?;
    grammar::keep_order(&mut schema);
    Grammar::json_schema(&schema)
}

impl TurnParams {
    /// The template's further variables.
    pub fn kwargs(&self, template: &ChatTemplate) -> Map<String, Value> {
        let mut kwargs = self.template_kwargs.clone();
        let effort = self.reasoning_effort.clone();
        kwargs.extend(effort.map(|it| ("reasoning_effort".to_owned(), it.into())));
        if self.forbids_thinking() {
            kwargs.shift_remove("enable_thinking");
            let greeting = RenderRequest {
                messages: &[Message::new("user", "Hi")],
                tools: &[],
                ending: Ending::GenerationPrompt,
                enable_thinking: false,
                kwargs: &kwargs,
            };
            // Some templates refuse any effort below this.
            if template.render(&greeting).is_err() {
                kwargs["reasoning_effort"] = "low".into();
            }
        }
        kwargs
    }

    pub fn thinks(&self) -> bool {
        self.enable_thinking && !self.forbids_thinking()
    }

    fn forbids_thinking(&self) -> bool {
        self.reasoning_effort.as_deref() == Some("none")
    }

    /// `None` if no `logprobs` frames are wanted.
    pub fn top_logprobs(&self) -> Option<usize> {
        (self.logprobs || self.top_logprobs > 0).then_some(self.top_logprobs as usize)
    }

    /// The grammar that the user asked for.
    pub fn reply_grammar(&self) -> Result<Option<Grammar>, NodeError> {
        let format = self
            .response_format
            .as_ref()
            .map(ResponseFormat::schema)
            .transpose()?;
        let (key, grammar) = match (&self.grammar, &self.json_schema, &format.flatten()) {
            (None, None, None) => return Ok(None),
            (Some(source), None, None) => ("grammar", Grammar::gbnf(source)),
            (None, Some(schema), None) => ("json_schema", schema_grammar(schema)),
            (None, None, Some(schema)) => ("response_format", schema_grammar(schema)),
            _ => {
                let message = "set only one of `grammar`, `json_schema` and `response_format`";
                return Err(NodeError::params(message));
            }
        };
        grammar
            .map(Some)
            .map_err(|error| NodeError::from(error).about(key))
    }

    /// A `null` keeps a param as it is, except that it lifts a grammar.
    pub fn overridden(&self, mut overrides: Map<String, Value>) -> Result<Self, NodeError> {
        let Value::Object(mut merged) = json!(self) else {
            unreachable!("a struct is written as an object");
        };
        if GRAMMAR_KEYS.iter().any(|&key| overrides.contains_key(key)) {
            merged.retain(|key, _| !GRAMMAR_KEYS.contains(&key.as_str()));
        }
        overrides.retain(|_, value| !value.is_null());
        for (alias, name) in params::aliases() {
            if merged.contains_key(name) && overrides.contains_key(alias) {
                merged.remove(name);
            }
        }
        merged.extend(overrides);
        params::parse(merged.into())
    }
}
