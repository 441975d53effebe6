//! The tools of a conversation, and which of them are on.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};

use super::tool::{SAY, SHOW};
use super::{ChatError, ToolSpec};

const BUILT_IN: [&str; 2] = [SAY, SHOW];
const MAX_TOOLS: usize = 1024;
const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Toolbox {
    declared: Vec<ToolSpec>,
    active: Option<Vec<String>>,
    /// Tools switched on or off while there is no `active` list. They cannot be turned into
    /// such a list, because whether the built-in tools are on by default depends on the template.
    switched: BTreeMap<String, bool>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    fillers: BTreeMap<String, String>,
}

impl Toolbox {
    pub fn new(declared: Vec<ToolSpec>, active: Option<Vec<String>>) -> Result<Self, ChatError> {
        let mut toolbox = Self::default();
        for spec in declared {
            if toolbox.find(&spec.name).is_some() {
                return Err(invalid(&spec, "is declared twice"));
            }
            toolbox.register(spec)?;
        }
        toolbox.set_active(active)?;
        Ok(toolbox)
    }

    /// Takes out each tool that [`Self::new`] would refuse for a fault of its own, with a warning.
    /// Gives the names that are gone.
    pub fn drop_faulty(declared: &mut Vec<ToolSpec>) -> Vec<String> {
        let (mut kept, mut gone) = (HashSet::new(), Vec::new());
        declared.retain(|spec| {
            let fault = check(spec).err().or_else(|| {
                (!kept.insert(spec.name.clone())).then(|| invalid(spec, "is declared twice"))
            });
            if let Some(fault) = &fault {
                tracing::warn!("{fault}; that declaration is left out");
                gone.push(spec.name.clone());
            }
            fault.is_none()
        });
        gone.retain(|name| !kept.contains(name));
        gone
    }

    /// These tools in place of the declared ones. The built-in tools stay as they were switched.
    pub fn with_declared(&self, declared: Vec<ToolSpec>) -> Result<Self, ChatError> {
        let mut toolbox = Self::new(declared, None)?;
        for name in BUILT_IN {
            let listed = (self.active.as_ref()).map(|active| active.iter().any(|it| it == name));
            if let Some(on) = listed.or(self.switched.get(name).copied()) {
                toolbox.switched.entry(name.to_owned()).or_insert(on);
            }
        }
        Ok(toolbox)
    }

    /// With `say` and `show` off, unless they were asked for.
    pub fn without_unasked_built_ins(mut self) -> Self {
        for name in BUILT_IN {
            if self.active.is_none() && self.find(name).is_none() {
                self.switched.entry(name.to_owned()).or_insert(false);
            }
        }
        self
    }

    /// Declares a tool, or replaces the one of that name, and switches it on.
    pub fn register(&mut self, spec: ToolSpec) -> Result<(), ChatError> {
        check(&spec)?;
        let name = spec.name.clone();
        match self.find(&name) {
            Some(index) => self.declared[index] = spec,
            None if self.declared.len() < MAX_TOOLS => self.declared.push(spec),
            None => {
                return Err(invalid(
                    &spec,
                    format!("is past the limit of {MAX_TOOLS} tools"),
                ));
            }
        }
        self.fillers.remove(&name);
        self.enable(&name)
    }

    /// Gives a declared tool the words that are spoken while it runs.
    pub fn set_filler(&mut self, name: &str, filler: String) {
        if self.find(name).is_some() {
            self.fillers.insert(name.to_owned(), filler);
        }
    }

    /// By the names of their tools.
    pub fn fillers(&self) -> &BTreeMap<String, String> {
        &self.fillers
    }

    pub fn enable(&mut self, name: &str) -> Result<(), ChatError> {
        self.switch(name, true)
    }

    pub fn disable(&mut self, name: &str) -> Result<(), ChatError> {
        self.switch(name, false)
    }

    /// Switches on exactly these tools; `None` goes back to the default.
    pub fn set_active(&mut self, names: Option<Vec<String>>) -> Result<(), ChatError> {
        (names.iter().flatten()).try_for_each(|name| self.require(name))?;
        self.active = names;
        self.switched.clear();
        Ok(())
    }

    pub fn declared(&self) -> &[ToolSpec] {
        &self.declared
    }

    /// The explicit list, if one was set. Without one, `offered` alone knows of `disable`.
    pub fn active(&self) -> Option<&[String]> {
        self.active.as_deref()
    }

    /// The tools that the model is told about.
    pub fn offered(&self, template_supports_tools: bool) -> Vec<ToolSpec> {
        let is_on = |name: &str, by_default: bool| match &self.active {
            Some(active) => active.iter().any(|listed| listed == name),
            None => self.switched.get(name).copied().unwrap_or(by_default),
        };
        let built_in = (self.undeclared_built_ins())
            .filter(|name| is_on(name, template_supports_tools))
            .filter_map(ToolSpec::known);
        let declared = self.declared.iter().filter(|spec| is_on(&spec.name, true));
        built_in.chain(declared.cloned()).collect()
    }

    fn switch(&mut self, name: &str, on: bool) -> Result<(), ChatError> {
        self.require(name)?;
        if let Some(active) = &mut self.active {
            active.retain(|listed| listed != name);
            active.extend(on.then(|| name.to_owned()));
        } else {
            self.switched.insert(name.to_owned(), on);
        }
        Ok(())
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.declared.iter().position(|spec| spec.name == name)
    }

    fn undeclared_built_ins(&self) -> impl Iterator<Item = &str> {
        (BUILT_IN.into_iter()).filter(|name| self.find(name).is_none())
    }

    fn require(&self, name: &str) -> Result<(), ChatError> {
        if BUILT_IN.contains(&name) || self.find(name).is_some() {
            return Ok(());
        }
        let declared = self.declared.iter().map(|spec| spec.name.as_str());
        let known: Vec<_> = self.undeclared_built_ins().chain(declared).collect();
        Err(ChatError::UnknownTool {
            name: name.to_owned(),
            known: known.join(", "),
        })
    }
}

/// Most call formats write the name unquoted, so it may hold nothing that looks like syntax.
fn check(spec: &ToolSpec) -> Result<(), ChatError> {
    let is_allowed = |letter: char| letter.is_alphanumeric() || "_-.:/".contains(letter);
    if !(1..=MAX_NAME_BYTES).contains(&spec.name.len()) || !spec.name.chars().all(is_allowed) {
        let problem = format!("needs a name of 1 to {MAX_NAME_BYTES} letters, digits or _-.:/");
        return Err(invalid(spec, problem));
    }
    if let Some(Err(error)) = spec
        .parameters
        .as_str()
        .map(serde_json::from_str::<serde_json::Value>)
    {
        return Err(invalid(
            spec,
            format!("has parameters that are no JSON: {error}"),
        ));
    }
    let kind = spec.parameters["type"].as_str().map(grammar::type_named);
    if !spec.parameters.is_object() || kind.is_some_and(|it| it != Some("object")) {
        return Err(invalid(spec, "needs parameters of \"type\": \"object\""));
    }
    Ok(())
}

fn invalid(spec: &ToolSpec, problem: impl Into<String>) -> ChatError {
    ChatError::InvalidTool {
        name: spec.name.clone(),
        problem: problem.into(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn tool(name: &str) -> ToolSpec {
        serde_json::from_value(json!({"name": name})).unwrap()
    }

    fn offered(toolbox: &Toolbox, supported: bool) -> Vec<String> {
        let tools = toolbox.offered(supported).into_iter();
        tools.map(|spec| spec.name).collect()
    }

    #[test]
    fn built_in_tools_follow_the_template_unless_named() {
        let mut toolbox = Toolbox::new(vec![tool("f"), tool("g")], None).unwrap();
        toolbox.disable("g").unwrap();
        assert_eq!(offered(&toolbox, true), ["say", "show", "f"]);
        assert_eq!(offered(&toolbox, false), ["f"]);
        toolbox.enable("show").unwrap();
        assert_eq!(offered(&toolbox, false), ["show", "f"]);
        toolbox.set_active(Some(vec!["say".into()])).unwrap();
        toolbox.register(tool("h")).unwrap();
        assert_eq!(offered(&toolbox, false), ["say", "h"]);
        toolbox.set_active(Some(Vec::new())).unwrap();
        assert!(offered(&toolbox, true).is_empty());
    }

    #[test]
    fn a_declared_say_replaces_the_built_in_one() {
        let toolbox = Toolbox::new(vec![tool("say")], None).unwrap();
        assert_eq!(offered(&toolbox, true), ["show", "say"]);
    }

    #[test]
    fn a_refused_change_changes_nothing() {
        let mut toolbox = Toolbox::new(vec![tool("f")], None).unwrap();
        let before = toolbox.clone();
        let error = toolbox.set_active(Some(vec!["g".into()])).unwrap_err();
        assert!(error.to_string().contains("say, show, f"));
        assert!(toolbox.register(tool("two words")).is_err());
        assert_eq!(toolbox, before);
        assert!(Toolbox::new(vec![tool("f"), tool("f")], None).is_err());
    }
}
