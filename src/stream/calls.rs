//! Calls whose arguments are JSON, or close to it.

use serde_json::{Map, Value};

use super::output::{Call, SAY_TEXT};
use super::scanner::Scanner;
use super::value::{Place, Speech, key, object, parse, value};

const NAME_KEYS: [&str; 3] = ["name", "tool_name", "tool"];
const ARGUMENT_KEYS: [&str; 4] = ["arguments", "parameters", "args", "input"];
const DEEPSEEK_SEPARATOR: &str = "<｜tool▁sep｜>";

impl Scanner {
    /// Reads the calls after an opening marker. The closing marker is left to the scanner, so a
    /// call is dispatched as soon as it is complete, and also when that marker never comes.
    pub(super) async fn calls(&mut self) -> Option<()> {
        let fenced = self.open_fence().await;
        let listed = self.cursor.eat_spaced("[").await;
        self.call().await?;
        while let Some(offset) = self.next_call(listed).await {
            self.cursor.advance(offset);
            self.call().await?;
        }
        // Models miscount their closing brackets.
        while self.cursor.eat_spaced("}").await || self.cursor.eat_spaced("]").await {}
        if fenced {
            self.close_fence().await;
        }
        Some(())
    }

    /// The offset of another call in the same block.
    async fn next_call(&mut self, listed: bool) -> Option<usize> {
        let mut offset = self.cursor.past_space(0).await;
        if self.cursor.sees_any_at(offset, &[",", ";"]).await {
            offset = self.cursor.past_space(offset + 1).await;
        }
        let follows = match self.cursor.peek_at(offset).await? {
            '{' => listed || self.sees_envelope(offset).await,
            '<' => self.cursor.sees_at(offset, "<function=").await,
            _ => {
                let end = self.cursor.past_name(offset).await;
                end > offset && (listed || self.cursor.sees_at(end, "(").await)
            }
        };
        (follows || (listed && self.cursor.ran_into_cut())).then_some(offset)
    }

    async fn open_fence(&mut self) -> bool {
        let fenced = self.cursor.eat_spaced("```").await;
        if fenced {
            self.cursor.eat("json").await;
        }
        fenced
    }

    async fn close_fence(&mut self) {
        if !self.cursor.eat_spaced("```").await && self.cursor.ran_into_cut() {
            self.cursor.whole_reply().await;
        }
    }

    async fn call(&mut self) -> Option<()> {
        self.cursor.skip_space().await;
        if self.cursor.sees("{").await {
            return self.envelope().await;
        }
        if self.cursor.eat("<function=").await {
            return self.function().await;
        }
        // Gemma 4.
        self.cursor.eat("call:").await;
        let mut name = self.cursor.name().await?;
        if self.cursor.eat("(").await {
            return self.python_call(name).await;
        }
        if self.cursor.eat(DEEPSEEK_SEPARATOR).await {
            // Before V3.1, the call's type comes first.
            if name == "function" && !self.cursor.sees("{").await {
                name = self.cursor.name().await?;
            }
            return self.arguments_of(name).await;
        }
        if self.cursor.eat("[CALL_ID]").await {
            self.cursor.name().await;
        }
        if self.cursor.eat("[ARGS]").await || self.cursor.sees_spaced(0, &["{"]).await.is_some() {
            return self.arguments_of(name).await;
        }
        self.keys_and_values(name).await
    }

    /// Reads the object of a call whose name is known.
    pub(super) async fn arguments_of(&mut self, name: String) -> Option<()> {
        let fenced = self.open_fence().await;
        self.cursor.skip_space().await;
        let arguments = self.argument_object(&name).await?;
        self.found(Call { name, arguments });
        if fenced {
            self.close_fence().await;
        }
        Some(())
    }

    async fn argument_object(&mut self, name: &str) -> Option<Map<String, Value>> {
        let speech = Speech::when(self.output.speaks(name), &mut self.output.spoken);
        object(&mut self.cursor, speech, 0).await
    }

    /// Whether an object that is surely a call starts `offset` bytes ahead.
    pub(super) async fn sees_envelope(&mut self, offset: usize) -> bool {
        let typed = ["{", "\"type\"", ":", "\"function\""];
        if self.cursor.sees_spaced(offset, &typed).await.is_some() {
            return true;
        }
        let named = ["{", "\"name\"", ":", "\""];
        if let Some(start) = self.cursor.sees_spaced(offset, &named).await {
            let end = self.cursor.past_name(start).await;
            let is_declared = self.output.schema(self.cursor.seen(start, end)).is_some();
            let endings: [&[&str]; 3] = [
                &["\"", ",", "\"parameters\""],
                &["\"", ",", "\"arguments\""],
                &["\"", "}"],
            ];
            for ending in &endings[..2 + usize::from(is_declared)] {
                if self.cursor.sees_spaced(end, ending).await.is_some() {
                    return true;
                }
            }
        }
        self.cursor.ran_into_limit()
    }

    /// `{"name": …, "arguments": {…}}`, with its keys in any order.
    async fn envelope(&mut self) -> Option<()> {
        self.cursor.expect("{").await?;
        let mut members = Map::new();
        loop {
            let key = key(&mut self.cursor).await?;
            let name = envelope_name(&members).unwrap_or_default().to_owned();
            let holds_arguments = ARGUMENT_KEYS.contains(&&*key) && self.cursor.sees("{").await;
            let member = if holds_arguments {
                Value::Object(self.argument_object(&name).await?)
            } else {
                value(&mut self.cursor, Speech::none(), Place::Json, 0).await?
            };
            members.insert(key, member);

            let has_comma = self.cursor.eat_spaced(",").await;
            self.cursor.skip_space().await;
            if self.cursor.eat("}").await {
                break;
            }
            if !has_comma {
                // Only the last brace is missing.
                let ends = matches!(self.cursor.peek().await, None | Some('<'));
                (holds_arguments && ends && !self.cursor.ran_into_cut()).then_some(())?;
                break;
            }
        }
        self.found(call_in(members)?);
        Some(())
    }

    /// `name(key="value", …)`, from behind the parenthesis.
    async fn python_call(&mut self, name: String) -> Option<()> {
        // Llama 3 calls its built-in tools as `name.call(…)`.
        let name = name.strip_suffix(".call").unwrap_or(&name).to_owned();
        let mut arguments = Map::new();
        loop {
            self.cursor.skip_space().await;
            if self.cursor.eat(")").await {
                break;
            }
            let end = self.cursor.past_name(0).await;
            let key = if let Some(offset) = self.cursor.sees_spaced(end, &["="]).await {
                let key = self.cursor.seen(0, end).to_owned();
                self.cursor.advance(offset);
                key
            } else {
                let properties = self.output.schema(&name)?.get("properties")?.as_object()?;
                properties.keys().nth(arguments.len())?.clone()
            };
            let speaks = key == SAY_TEXT && self.output.speaks(&name);
            let speech = Speech::when(speaks, &mut self.output.spoken);
            let argument = value(&mut self.cursor, speech, Place::PythonCall, 0).await?;
            arguments.insert(key, argument);
            if !self.cursor.eat_spaced(",").await {
                self.cursor.eat_spaced(")").await.then_some(())?;
                break;
            }
        }
        self.found(Call { name, arguments });
        Some(())
    }
}

fn envelope_name(members: &Map<String, Value>) -> Option<&str> {
    let mut names = NAME_KEYS.iter().filter_map(|key| members.get(*key));
    names.find_map(Value::as_str)
}

fn call_in(mut members: Map<String, Value>) -> Option<Call> {
    // OpenAI's shape has the call one level down.
    if envelope_name(&members).is_none() {
        members = members.get("function")?.as_object()?.clone();
    }
    let name = envelope_name(&members).filter(|name| !name.is_empty())?;
    let name = name.to_owned();
    let arguments = match ARGUMENT_KEYS.iter().find_map(|key| members.remove(*key)) {
        Some(Value::Object(arguments)) => arguments,
        Some(Value::Null) => Map::new(),
        Some(Value::String(text)) if text.trim().is_empty() => Map::new(),
        Some(Value::String(text)) => parse(&text)?.as_object()?.clone(),
        Some(_) => return None,
        // The arguments stand beside the name.
        None => {
            members.retain(|key, value| {
                let names_call = NAME_KEYS.contains(&&**key) && *value == *name;
                !(names_call || (key == "type" && *value == "function"))
            });
            members
        }
    };
    Some(Call { name, arguments })
}
