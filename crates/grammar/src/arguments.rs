//! The grammar of a tool's arguments, in each notation that models use.

use std::collections::HashMap;
use std::fmt::Write;

use serde_json::{Value, json};

use super::GrammarError;
use super::compose::{literal, through, with_prefix};
use super::schema::{self, SchemaConverter, UNSAFE_IN_STRING, listed};

/// Required arguments may come in any order, which takes a rule for each subset of them.
const MAX_UNORDERED: usize = 5;
const GEMMA_QUOTE: &str = "<|\"|>";
const ANY_TYPE: [&str; 6] = ["string", "number", "boolean", "null", "array", "object"];

type Result<T> = std::result::Result<T, GrammarError>;

#[derive(Clone, Copy, PartialEq)]
pub enum Notation {
    /// A string stands bare between tags, and any other value is JSON.
    Tagged {
        /// GBNF around `KEY`.
        key: &'static str,
        before_text: &'static str,
        before_json: &'static str,
        /// The text that ends a value.
        close: &'static str,
    },
    /// `key="text", other=True`.
    Python,
    /// `key:<|"|>text<|"|>,other:{inner:1}`.
    Gemma,
    /// One JSON object, brackets included.
    Json,
}

/// Each method gives a GBNF expression, and keeps the rules that it needs.
pub struct Writer {
    notation: Notation,
    converter: SchemaConverter,
    rules: String,
    rule_count: usize,
    /// The current tool's schema, which `$ref`s point into.
    root: Value,
    /// The rules of the `$ref`s met so far, and of the empty schema. These may recurse.
    named: HashMap<String, String>,
}

impl Writer {
    pub fn new(notation: Notation, converter: SchemaConverter) -> Self {
        Self {
            notation,
            converter,
            rules: String::new(),
            rule_count: 0,
            root: Value::Null,
            named: HashMap::new(),
        }
    }

    /// `parameters` must have been through [`schema::prepared`], which bounds this walk.
    pub fn arguments(&mut self, parameters: &Value) -> Result<String> {
        self.root = parameters.clone();
        self.named.clear();
        match self.notation {
            Notation::Json => self.converted(parameters.clone(), str::to_owned),
            _ => self.argument_lists(parameters),
        }
    }

    pub fn finish(self) -> String {
        let free_text = match self.notation {
            Notation::Tagged { close, .. } => through("free-text", close),
            Notation::Gemma => through("free-text", GEMMA_QUOTE),
            Notation::Python | Notation::Json => String::new(),
        };
        self.rules + &free_text
    }

    fn new_name(&mut self) -> String {
        self.rule_count += 1;
        format!("part{}", self.rule_count)
    }

    fn define(&mut self, name: &str, body: &str) {
        let _ = writeln!(self.rules, "{name} ::= ({body})");
    }

    fn rule(&mut self, body: &str) -> String {
        let name = self.new_name();
        self.define(&name, body);
        name
    }

    fn target(&self, schema: &Value) -> Option<Value> {
        let pointer = schema["$ref"].as_str()?.strip_prefix('#')?;
        self.root.pointer(pointer).cloned()
    }

    fn argument_lists(&mut self, schema: &Value) -> Result<String> {
        if let Some(target) = self.target(schema) {
            return self.argument_lists(&target);
        }
        match choices(schema) {
            [_, ..] if schema["properties"].is_null() => {
                let lists = choices(schema).iter().map(|each| self.argument_lists(each));
                Ok(either(lists.collect::<Result<_>>()?))
            }
            _ => self.members(schema),
        }
    }

    /// `allOf` as the converter reads it: one schema with the keywords and properties of all.
    fn merged(&self, schema: &Value) -> Value {
        let mut whole = match self.target(schema) {
            Some(target) => self.merged(&target),
            None => schema.as_object().cloned().unwrap_or_default().into(),
        };
        let parts = whole
            .as_object_mut()
            .and_then(|all| all.shift_remove("allOf"));
        for part in listed(&parts.unwrap_or_default()) {
            let Value::Object(keywords) = self.merged(part) else {
                continue;
            };
            for (keyword, value) in keywords {
                match (&mut whole[&keyword], value) {
                    (Value::Object(known), Value::Object(more)) => known.extend(more),
                    (Value::Array(known), Value::Array(more)) if keyword == "enum" => {
                        known.retain(|value| more.contains(value));
                    }
                    (Value::Array(known), Value::Array(more)) if keyword == "required" => {
                        known.extend(more);
                    }
                    (known, value) => *known = value,
                }
            }
        }
        whole
    }

    /// The members of an object, without brackets.
    fn members(&mut self, schema: &Value) -> Result<String> {
        let schema = self.merged(schema);
        let (mut required, mut optional) = (Vec::new(), Vec::new());
        for (key, property) in schema["properties"].as_object().into_iter().flatten() {
            let member = self.member(&literal(key), property)?;
            if listed(&schema["required"]).contains(&json!(key)) {
                required.push(member)
            } else {
                optional.push(member)
            }
        }
        let others = match &schema["additionalProperties"] {
            Value::Null if schema["properties"].is_null() => Some(json!({})),
            Value::Bool(true) => Some(json!({})),
            other => other.is_object().then(|| other.clone()),
        };
        if let Some(other) = others {
            optional.push(self.member("[A-Za-z0-9_.-]{1,64}", &other)?);
        }

        let comma = match self.notation {
            Notation::Tagged { .. } => "",
            _ => r#""," " "?"#,
        };
        let optional = (!optional.is_empty()).then(|| self.rule(&either(optional)));
        let (lead, tail) = match &optional {
            Some(any) => (format!("({any} {comma})*"), format!("({comma} {any})*")),
            None => Default::default(),
        };
        if required.is_empty() {
            return Ok(optional.map_or_else(String::new, |any| format!("({any} {tail})?")));
        }
        let between = format!("{comma} {lead}");
        let required = self.in_any_order(&required, &between, &mut HashMap::new());
        Ok(format!("{lead} {required} {tail}"))
    }

    fn in_any_order(
        &mut self,
        members: &[String],
        between: &str,
        known: &mut HashMap<Vec<String>, String>,
    ) -> String {
        if members.len() == 1 || members.len() > MAX_UNORDERED {
            return members.join(&format!(" {between} "));
        }
        if let Some(rule) = known.get(members) {
            return rule.clone();
        }
        let starting_with = |first: usize| {
            let rest = [&members[..first], &members[first + 1..]].concat();
            let rest = self.in_any_order(&rest, between, known);
            format!("{} {between} {rest}", members[first])
        };
        let orders = either((0..members.len()).map(starting_with).collect());
        let rule = self.rule(&orders);
        known.insert(members.to_vec(), rule.clone());
        rule
    }

    fn member(&mut self, key: &str, schema: &Value) -> Result<String> {
        let value = self.value(schema)?;
        Ok(self.rule(&match self.notation {
            Notation::Tagged { key: around, .. } => {
                format!(r#"{} {value} "\n"?"#, around.replace("KEY", key))
            }
            Notation::Python => format!(r#"{key} "=" {value}"#),
            _ => format!(r#"{key} ":" " "? {value}"#),
        }))
    }

    fn value(&mut self, schema: &Value) -> Result<String> {
        let is_empty = *schema == json!({});
        let Some(id) = schema["$ref"].as_str().or(is_empty.then_some("")) else {
            return self.unnamed_value(schema);
        };
        if let Some(name) = self.named.get(id) {
            return Ok(name.clone());
        }
        let name = self.new_name();
        self.named.insert(id.to_owned(), name.clone());
        let body = self.unnamed_value(schema)?;
        self.define(&name, &body);
        Ok(name)
    }

    fn unnamed_value(&mut self, schema: &Value) -> Result<String> {
        let schema = self.merged(schema);
        let constants = schema
            .get("const")
            .map_or(listed(&schema["enum"]), std::slice::from_ref);
        let values: Result<_> = if !constants.is_empty() {
            Ok(constants.iter().map(|value| self.constant(value)).collect())
        } else if let choices @ [_, ..] = choices(&schema) {
            choices.iter().map(|choice| self.value(choice)).collect()
        } else {
            let types = types(&schema).into_iter();
            types.map(|name| self.of_type(name, &schema)).collect()
        };
        Ok(either(values?))
    }

    fn of_type(&mut self, name: &str, schema: &Value) -> Result<String> {
        let mut schema = schema.clone();
        schema["type"] = name.into();
        Ok(match (name, self.notation) {
            ("string", _) => self.string(schema)?,
            ("boolean", _) => either([true, false].map(|it| self.constant(&it.into())).into()),
            ("null", _) => self.constant(&Value::Null),
            ("object", Notation::Gemma) => format!(r#""{{" {} "}}""#, self.members(&schema)?),
            ("array", Notation::Gemma) => format!(r#""[" {} "]""#, self.items(&schema)?),
            _ => {
                let json = self.converted(schema, str::to_owned)?;
                self.as_json(&json)
            }
        })
    }

    fn items(&mut self, schema: &Value) -> Result<String> {
        let items = schema.get("prefixItems").unwrap_or(&schema["items"]);
        if let Value::Array(tuple) = items {
            let values: Result<Vec<_>> = tuple.iter().map(|item| self.value(item)).collect();
            return Ok(values?.join(r#" "," "#));
        }
        let item = self.value(&items.as_object().cloned().unwrap_or_default().into())?;
        let item = self.rule(&item);
        let (least, most) = (schema["minItems"].as_u64(), schema["maxItems"].as_u64());
        let others = |count: u64| count.saturating_sub(1);
        let more = repetitions(least.map(others), most.map(others));
        Ok(match (least, most) {
            (_, Some(0)) => String::new(),
            (Some(1..), _) => format!(r#"{item} ("," " "? {item}){more}"#),
            _ => format!(r#"({item} ("," " "? {item}){more})?"#),
        })
    }

    fn string(&mut self, mut schema: Value) -> Result<String> {
        if let Some(Value::String(pattern)) = schema.get_mut("pattern") {
            // A wildcard must not run over the text that ends the value.
            let ends = if self.notation == Notation::Python {
                "'"
            } else {
                "<"
            };
            *pattern = pattern.replace(UNSAFE_IN_STRING, &format!("{ends}{UNSAFE_IN_STRING}"));
        }
        let has_format = ["date", "time", "date-time", "uuid"]
            .map(Value::from)
            .contains(&schema["format"]);
        if schema["pattern"].is_string() || has_format {
            let text = self.converted(schema, |rules| rules.replace(r#" "\"""#, r#" """#))?;
            return Ok(self.as_text(|_| text.clone()));
        }
        let (least, most) = (schema["minLength"].as_u64(), schema["maxLength"].as_u64());
        let count = repetitions(least, most);
        // Text that starts no closing tag.
        const LETTER: &str = r#"([^<] | "<" [^</|])"#;
        let letter_in = |quote: &str| format!(r"([^{quote}\\] | [\\] [{quote}\\nrt])");
        let start = format!("{LETTER}{{{}}} free-text", least.unwrap_or(0));
        Ok(match (self.notation, most) {
            (Notation::Python, Some(_)) => self.as_text(|quote| letter_in(quote) + &count),
            // Some templates do not escape quotes, so one that ends nothing may stand bare.
            (Notation::Python, None) => self.as_text(|quote| {
                let bare = format!(r#"[{quote}]+ " "? [^{quote}\\,) \n\t\r]"#);
                format!(r"([^{quote}\\] | [\\] . | {bare}){count} [{quote}]*")
            }),
            // A `LETTER` may be two characters.
            (_, Some(most)) if least.unwrap_or(0) <= most / 2 => {
                let half = repetitions(least, Some(most / 2));
                self.as_text(|_| format!("([^<]{count} | {LETTER}{half})"))
            }
            (_, Some(_)) => self.as_text(|_| format!("[^<]{count}")),
            (Notation::Tagged { before_text, .. }, None) => format!("{before_text} {start}"),
            (_, None) => format!("{} {start}", literal(GEMMA_QUOTE)),
        })
    }

    fn constant(&self, value: &Value) -> String {
        match (value, self.notation) {
            (Value::String(text), Notation::Python) => self.as_text(|quote| {
                literal(
                    &text
                        .replace('\\', r"\\")
                        .replace(quote, &format!(r"\{quote}")),
                )
            }),
            (Value::String(text), _) => self.as_text(|_| literal(text)),
            (Value::Bool(true), _) => self.as_json(r#"[tT] "rue""#),
            (Value::Bool(false), _) => self.as_json(r#"[fF] "alse""#),
            (Value::Null, _) => self.as_json(r#"("null" | "None")"#),
            _ => self.as_json(&literal(&value.to_string())),
        }
    }

    /// `body` is given the quote that stands around it, in Python's notation.
    fn as_text(&self, body: impl Fn(&str) -> String) -> String {
        let quoted = |quote| format!("{0} {1} {0}", literal(quote), body(quote));
        match self.notation {
            Notation::Tagged {
                before_text, close, ..
            } => format!("{before_text} {} {}", body(""), literal(close)),
            Notation::Python => either(vec![quoted("\""), quoted("'")]),
            _ => quoted(GEMMA_QUOTE),
        }
    }

    fn as_json(&self, body: &str) -> String {
        match self.notation {
            Notation::Tagged {
                before_json, close, ..
            } => format!("{before_json} {body} {}", literal(close)),
            _ => body.to_owned(),
        }
    }

    /// llama.cpp's grammar for a part of the schema.
    fn converted(&mut self, mut schema: Value, edit: fn(&str) -> String) -> Result<String> {
        for keyword in ["$defs", "definitions"] {
            if let Some(definitions) = self.root.get(keyword) {
                schema[keyword] = definitions.clone();
            }
        }
        let prefix = self.new_name() + "-";
        self.rules += &with_prefix(&edit(&schema::convert(&schema, self.converter)?), &prefix);
        Ok(prefix + "root")
    }
}

fn either(choices: Vec<String>) -> String {
    format!("({})", choices.join(" | "))
}

fn choices(schema: &Value) -> &[Value] {
    listed(schema.get("anyOf").unwrap_or(&schema["oneOf"]))
}

fn repetitions(least: Option<u64>, most: Option<u64>) -> String {
    let most = most.map_or_else(String::new, |most| most.to_string());
    format!("{{{},{most}}}", least.unwrap_or(0))
}

/// The types that a schema names, or else implies.
fn types(schema: &Value) -> Vec<&str> {
    const IMPLIED: [(&str, &[&str]); 3] = [
        ("object", &["properties", "additionalProperties"]),
        ("array", &["items", "prefixItems"]),
        ("string", &["pattern", "minLength", "maxLength"]),
    ];
    if let named @ [_, ..] = listed(&schema["type"]) {
        return named.iter().filter_map(Value::as_str).collect();
    }
    let is_implied = |keywords: &[&str]| keywords.iter().any(|key| schema.get(key).is_some());
    let implied = IMPLIED.iter().find(|(_, keywords)| is_implied(keywords));
    implied.map_or(ANY_TYPE.into(), |(name, _)| vec![name])
}
