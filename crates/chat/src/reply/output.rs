//! Decides what becomes of the text and the calls that the scanner finds.

use serde_json::{Map, Value};

use super::cursor::Cursor;
use super::event::Event;

const SAY: &str = "say";
pub const SAY_TEXT: &str = "text";

#[derive(Clone, Debug)]
pub struct DeclaredTool {
    pub name: String,
    /// The JSON Schema of the arguments.
    pub parameters: Value,
}

pub struct Call {
    pub name: String,
    pub arguments: Map<String, Value>,
}

#[derive(Default)]
pub struct Output {
    tools: Vec<DeclaredTool>,
    reasoning: bool,
    /// White space next to markup. It is layout, unless it parts two words.
    gap: Option<String>,
    saw_markup: bool,
    /// The last character of text.
    last: Option<char>,
    reasoning_has_begun: bool,
    /// Calls inside reasoning, which count unless the model thinks better of them.
    drafts: Vec<Call>,
    reasoned_past_drafts: bool,
    /// What the call being read has spoken so far.
    pub spoken: String,
    pub call_count: usize,
}

impl Output {
    pub fn new(tools: Vec<DeclaredTool>, may_open_with_markup: bool) -> Self {
        Self {
            tools,
            gap: may_open_with_markup.then(String::new),
            ..Self::default()
        }
    }

    pub fn has_tools(&self) -> bool {
        !self.tools.is_empty()
    }

    pub fn schema(&self, name: &str) -> Option<&Value> {
        let tool = self.tools.iter().find(|tool| tool.name == name);
        tool.map(|tool| &tool.parameters)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.tools.iter().map(|tool| tool.name.as_str())
    }

    pub fn is_reasoning(&self) -> bool {
        self.reasoning
    }

    /// `None` at the start of the text, and right after markup.
    pub fn last_written(&self) -> Option<char> {
        self.last.filter(|_| self.gap.is_none())
    }

    /// Whether the text argument of a call to `name` is spoken as it comes.
    pub fn speaks(&self, name: &str) -> bool {
        name == SAY && !self.reasoning && self.spoken.is_empty() && self.schema(SAY).is_some()
    }

    pub fn markup(&mut self) {
        self.saw_markup = true;
        self.gap.get_or_insert_default();
    }

    pub fn open_reasoning(&mut self) {
        self.reasoning_has_begun &= self.reasoning;
        self.reasoning = true;
    }

    pub fn close_reasoning(&mut self) {
        self.reasoning = false;
        if self.reasoned_past_drafts {
            self.drafts.clear();
        }
    }

    pub fn write(&mut self, cursor: &Cursor, character: char) {
        let is_space = character.is_whitespace();
        if self.reasoning {
            self.reasoned_past_drafts |= !is_space;
            self.reasoning_has_begun |= !is_space;
            if self.reasoning_has_begun {
                cursor.emit(Event::Reasoning(character.into()));
            }
        } else if let Some(gap) = self.gap.as_mut().filter(|_| is_space) {
            gap.push(character);
        } else {
            self.dispatch_drafts(cursor);
            self.close_gap(cursor, self.last.is_some_and(|last| !last.is_whitespace()));
            self.last = Some(character);
            cursor.emit(Event::Text(character.into()));
        }
    }

    pub fn write_all(&mut self, cursor: &Cursor, text: &str) {
        text.chars().for_each(|next| self.write(cursor, next));
    }

    fn close_gap(&mut self, cursor: &Cursor, parts_words: bool) {
        let gap = self.gap.take().filter(|gap| !gap.is_empty());
        if let Some(gap) = gap.filter(|_| parts_words || !self.saw_markup) {
            cursor.emit(Event::Text(gap));
        }
    }

    pub fn call(&mut self, cursor: &Cursor, call: Call) {
        self.call_count += 1;
        self.markup();
        if self.reasoning {
            self.reasoned_past_drafts = false;
            self.drafts.push(call);
            return;
        }
        // The real call takes the place of its drafts.
        self.drafts.retain(|draft| draft.name != call.name);
        let was_spoken = !std::mem::take(&mut self.spoken).is_empty();
        self.dispatch(cursor, call, was_spoken);
        self.dispatch_drafts(cursor);
    }

    /// Ends a broken `say` call with what it has spoken, which cannot be taken back.
    pub fn salvage_speech(&mut self, cursor: &Cursor) -> bool {
        let has_spoken = !self.spoken.is_empty();
        if has_spoken {
            let arguments = Map::from_iter([(SAY_TEXT.into(), self.spoken.clone().into())]);
            let name = SAY.into();
            self.call(cursor, Call { name, arguments });
        }
        has_spoken
    }

    pub fn finish(&mut self, cursor: &Cursor) {
        if cursor.ran_into_cut() {
            self.close_reasoning();
        }
        self.dispatch_drafts(cursor);
        self.close_gap(cursor, false);
    }

    fn dispatch_drafts(&mut self, cursor: &Cursor) {
        for draft in std::mem::take(&mut self.drafts) {
            self.dispatch(cursor, draft, false);
        }
    }

    fn dispatch(&self, cursor: &Cursor, call: Call, was_spoken: bool) {
        let Call {
            name,
            mut arguments,
        } = call;
        if self.schema(&name).is_none() {
            return cursor.emit(Event::UndeclaredCall { name });
        }
        if name == SAY
            && !was_spoken
            && let Some(text) = speech(&arguments)
        {
            arguments.insert(SAY_TEXT.into(), text.clone().into());
            cursor.emit(Event::Say(text));
        }
        let arguments = Value::Object(arguments);
        cursor.emit(Event::Call { name, arguments });
    }
}

/// Small models misname the only argument of `say`, or give it a number.
fn speech(arguments: &Map<String, Value>) -> Option<String> {
    let only = arguments.values().next().filter(|_| arguments.len() == 1);
    match arguments.get(SAY_TEXT).or(only)? {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}
