//! The params that declare tools.

use chat::{ToolDeclaration, ToolSpec, Toolbox};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, de};
use serde_json::{Map, Value};

use crate::nodes::{NodeError, params};

const TOOL_KEYS: [&str; 2] = ["tools", "active_tools"];

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct ToolParams {
    /// The tools that the model may call, besides `say` and `show`. As a string of JSON, they keep
    /// the order of their keys.
    #[schemars(with = "Option<ListOrJson>")]
    tools: Option<Tools>,
    /// The names of the tools that are offered. By default all declared ones are, and `say` and
    /// `show` if the template supports tools.
    active_tools: Option<Vec<String>>,
}

#[derive(JsonSchema)]
#[serde(untagged)]
#[allow(dead_code)]
enum ListOrJson {
    List(#[schemars(length(max = 1024))] Vec<ToolSpec>),
    Json(String),
}

#[derive(Debug, Clone, Default)]
struct Tools {
    usable: Vec<ToolSpec>,
    faulty: Vec<String>,
    /// The names of tools, and their fillers.
    fillers: Vec<(String, String)>,
}

impl<'de> Deserialize<'de> for Tools {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let tools = Value::deserialize(input)?;
        let usable = match &tools {
            Value::String(text) => {
                serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text))
            }
            _ => serde_path_to_error::deserialize(&tools),
        };
        let declared: Vec<ToolDeclaration> =
            usable.map_err(|error| de::Error::custom(format!("`tools`: {error}")))?;
        let filler_of = |it: &ToolDeclaration| Some((it.spec.name.clone(), it.filler.clone()?));
        let fillers = declared.iter().filter_map(filler_of).collect();
        let mut usable: Vec<_> = declared.into_iter().map(|it| it.spec).collect();
        if tools.is_string() {
            (usable.iter_mut()).for_each(|tool| grammar::keep_order(&mut tool.parameters));
        }
        let faulty = Toolbox::drop_faulty(&mut usable);
        Ok(Self {
            usable,
            faulty,
            fillers,
        })
    }
}

impl ToolParams {
    pub fn toolbox(&self) -> Result<Toolbox, NodeError> {
        self.clone().applied_to(&Toolbox::default())
    }

    /// Takes the tool params out of `overrides`, and applies them to a copy of `toolbox`.
    pub fn apply(
        overrides: &mut Map<String, Value>,
        toolbox: &Toolbox,
    ) -> Result<Toolbox, NodeError> {
        let own = TOOL_KEYS
            .iter()
            .filter_map(|&key| overrides.shift_remove_entry(key));
        params::parse::<Self>(Value::Object(own.collect()))?.applied_to(toolbox)
    }

    fn applied_to(self, toolbox: &Toolbox) -> Result<Toolbox, NodeError> {
        let (mut toolbox, faulty) = match self.tools {
            Some(tools) => {
                let toolbox = toolbox.with_declared(tools.usable);
                let mut toolbox = toolbox.map_err(NodeError::params)?;
                for (name, filler) in tools.fillers {
                    toolbox.set_filler(&name, filler);
                }
                (toolbox, tools.faulty)
            }
            None => (toolbox.clone(), Vec::new()),
        };
        if let Some(mut names) = self.active_tools {
            names.retain(|name| !faulty.contains(name));
            toolbox.set_active(Some(names)).map_err(NodeError::params)?;
        }
        Ok(toolbox)
    }
}
