//! Walks a schema, and writes the grammar of its values.

use std::collections::HashMap;

use serde_json::{Map, Value};

use super::collections::{Items, Members};
use super::program::Program;
use super::source::{Part, Source};
use super::style::Style;
use super::{numbers, strings};
use crate::GrammarError;
use crate::layout::{Notation, escape};
use crate::schema::{Conjunction, Schema, SchemaView};
use crate::stack::on_large_stack;

/// Combinations of schemas that one schema's grammar may take, which bounds the time.
const MAX_WORK: usize = 100_000;
/// Values nested deeper are not bound.
const MAX_DEPTH: usize = 128;

type Result<T> = std::result::Result<T, GrammarError>;

/// The grammar of a whole reply in JSON.
pub fn json_program(schema: &Schema) -> Result<Program> {
    on_large_stack(|| {
        let mut source = Source::new(true);
        let root = Writer::new(&mut source, &Notation::Json).value(Style::Json, schema.view())?;
        Program::new(source, &root.ok_or_else(unsatisfiable)?)
    })
}

fn unsatisfiable() -> GrammarError {
    GrammarError::Schema("no value obeys it".into())
}

/// A part is `None` where no value obeys the schema.
pub struct Writer<'a> {
    pub source: &'a mut Source,
    style: Style<'a>,
    /// By the addresses of a value's schemas, and whether it is an argument.
    known: HashMap<(Vec<usize>, bool), Written>,
    work: usize,
    depth: usize,
}

#[derive(Clone, Copy)]
enum Written {
    /// With the rule that stands for it inside itself.
    Begun(Option<Part>),
    Done(Option<Part>),
}

impl<'a> Writer<'a> {
    pub fn new(source: &'a mut Source, notation: &'a Notation) -> Self {
        Self {
            source,
            style: Style::of_arguments(notation),
            known: HashMap::new(),
            work: 0,
            depth: 0,
        }
    }

    pub fn arguments(&mut self, schema: &Schema) -> Result<Part> {
        self.work = 0;
        let forms = self.argument_lists(schema.view(), true);
        if forms.is_err() {
            self.known.clear();
        }
        self.source.choice(forms?).ok_or_else(unsatisfiable)
    }

    pub fn any_arguments(&mut self) -> Part {
        self.work = 0;
        let forms = self.argument_lists(SchemaView::default(), false);
        (self.source.choice(forms.unwrap_or_default())).expect("any object obeys no schema")
    }

    fn argument_lists(&mut self, schema: SchemaView, may_be_empty: bool) -> Result<Vec<Part>> {
        let mut forms = Vec::new();
        for each in self.alternatives(&schema)? {
            // A tool with empty `properties` takes no arguments.
            let is_closed = may_be_empty && each.values("properties").next().is_some();
            if each.types().contains(&"object") {
                let members = self.members(self.style, &each, is_closed)?;
                forms.extend(members.map(|members| match self.style {
                    Style::Json => self.enclosed(Style::Json, ["{", "}"], members),
                    _ => members,
                }));
            }
        }
        Ok(forms)
    }

    fn alternatives<'s>(&mut self, schema: &SchemaView<'s>) -> Result<Vec<Conjunction<'s>>> {
        let alternatives = schema.alternatives();
        self.work += 1 + alternatives.iter().map(Conjunction::size).sum::<usize>();
        if self.work > MAX_WORK {
            let problem = format!("its parts combine in more than {MAX_WORK} ways");
            return Err(GrammarError::Schema(problem));
        }
        Ok(alternatives)
    }

    fn value(&mut self, style: Style, mut schema: SchemaView) -> Result<Option<Part>> {
        if self.depth > MAX_DEPTH {
            schema = SchemaView::default();
        }
        let key = (schema.addresses(), style != style.inner());
        match self.known.get_mut(&key) {
            Some(Written::Done(part)) => return Ok(*part),
            Some(Written::Begun(rule)) => {
                return Ok(Some(*rule.get_or_insert_with(|| self.source.reserve())));
            }
            None => self.known.insert(key.clone(), Written::Begun(None)),
        };
        self.depth += 1;
        let forms = self.forms(style, &schema);
        self.depth -= 1;
        let part = self.source.choice(forms?);
        if let Some(Written::Begun(Some(rule))) = self.known.insert(key, Written::Done(part)) {
            // A rule cannot match nothing. The validator refuses what this lets through.
            let body = part.unwrap_or_else(|| self.source.pattern(style.null()));
            self.source.define(rule, &body.to_string());
        }
        Ok(part)
    }

    fn forms(&mut self, style: Style, schema: &SchemaView) -> Result<Vec<Part>> {
        let (mut forms, mut constants) = (Vec::new(), Vec::new());
        for each in self.alternatives(schema)? {
            if let Some(values) = each.constants() {
                constants.extend(values);
                continue;
            }
            for name in each.types() {
                forms.extend(self.of_type(style, name, &each)?);
            }
        }
        forms.extend(self.constants(style, &constants));
        Ok(forms)
    }

    fn of_type(&mut self, style: Style, name: &str, schema: &Conjunction) -> Result<Option<Part>> {
        let inner = style.inner();
        let part = match name {
            "string" => return Ok(strings::string(self.source, style, schema)),
            "integer" | "number" => numbers::number(self.source, schema, name == "integer"),
            "boolean" => {
                let words = [true, false].map(|it| style.boolean(it));
                Some(self.source.pattern(&words.join("|")))
            }
            "null" => Some(self.source.pattern(style.null())),
            "array" => (self.items(inner, schema)?).map(|it| self.enclosed(inner, ["[", "]"], it)),
            _ => {
                (self.members(inner, schema, false)?).map(|it| self.enclosed(inner, ["{", "}"], it))
            }
        };
        Ok(part.map(|part| self.as_other(style, part)))
    }

    fn enclosed(&mut self, style: Style, brackets: [&str; 2], inside: Part) -> Part {
        self.between(style.brackets(brackets), inside)
    }

    fn as_other(&mut self, style: Style, value: Part) -> Part {
        (style.around_other()).map_or(value, |around| self.between(around, value))
    }

    fn between(&mut self, patterns: [String; 2], inside: Part) -> Part {
        let [before, after] = patterns.map(|it| (!it.is_empty()).then(|| self.source.pattern(&it)));
        let parts: Vec<_> = [before, Some(inside), after]
            .into_iter()
            .flatten()
            .collect();
        self.source.sequence(&parts)
    }

    fn members(
        &mut self,
        style: Style,
        schema: &Conjunction,
        is_closed: bool,
    ) -> Result<Option<Part>> {
        let keys = schema.keys();
        self.work += keys.len();
        let mut members = Members {
            // Such a template sorts the keys, and so does its model.
            is_ordered: schema.has_order() && !matches!(style, Style::BareKeys(_)),
            ..Members::default()
        };
        for &(key, is_required) in &keys {
            let value = self.value(style, schema.property(key))?;
            match value.map(|value| self.declared_member(style, key, value)) {
                Some(member) if is_required => members.required.push(member),
                None if is_required => return Ok(None),
                member => members.optional.extend(member),
            }
        }
        for others in schema.other_keys(is_closed) {
            let Some(value) = self.value(style, others.values)? else {
                continue;
            };
            let taken = keys.iter().map(|(key, _)| escape(key)).chain(others.unless);
            let taken = taken.collect::<Vec<_>>().join("|");
            let any_key = self.source.pattern(&style.any_key());
            let mut all = vec![any_key];
            all.extend(others.pattern.map(|it| self.source.pattern(&it)));
            if !taken.is_empty() {
                let taken = self.source.pattern(&taken);
                all.push(self.source.lexeme(&format!("~{taken}")));
            }
            let key = self.source.all(&all);
            members
                .repeated
                .push(self.member(style, key, value, any_key));
        }
        Ok(Some(members.write(self.source, style.separator())))
    }

    fn declared_member(&mut self, style: Style, key: &str, value: Part) -> String {
        if let Style::Elements(_) = style {
            let key = self.source.literal(key);
            return self.member(style, key, value, key);
        }
        let key = self.source.pattern(&style.key(key));
        format!("{key} {value}")
    }

    /// An element's closing tag has its key again.
    fn member(&mut self, style: Style, key: Part, value: Part, key_again: Part) -> String {
        let forms = style
            .around_key()
            .into_iter()
            .map(|around| self.between(around, key));
        let forms = forms.collect();
        let key = self.source.choice(forms).unwrap_or(key);
        let end = matches!(style, Style::Elements(_))
            .then(|| (self.between([String::new(), ">".into()], key_again)).to_string());
        format!("{key} {value} {}", end.unwrap_or_default())
    }

    fn items(&mut self, style: Style, schema: &Conjunction) -> Result<Option<Part>> {
        let (mut prefix, mut rest) = (Vec::new(), None);
        let listed = schema.listed_items();
        for index in 0..=listed {
            let Some(item) = self.value(style, schema.item(index))? else {
                break;
            };
            if index < listed {
                prefix.push(self.item(style, item));
            } else {
                rest = Some(self.item(style, item));
            }
        }
        let (least, most) = schema.counts("minItems", "maxItems");
        let items = Items {
            prefix,
            rest,
            least,
            most,
        };
        Ok(items.write(self.source, style.separator()))
    }

    fn item(&mut self, style: Style, value: Part) -> Part {
        match style {
            Style::Elements(_) => {
                let member = self.declared_member(style, "item", value);
                self.source.rule(&member)
            }
            _ => value,
        }
    }

    fn constants(&mut self, style: Style, values: &[&Value]) -> Option<Part> {
        let (mut texts, mut words, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for value in values {
            match value {
                Value::String(text) => texts.push(text.as_str()),
                Value::Null => words.push(style.null().to_owned()),
                Value::Bool(value) => words.push(style.boolean(*value).to_owned()),
                Value::Number(number) => words.push(numbers::constant(number)),
                Value::Array(items) => others.extend(self.constant_array(style.inner(), items)),
                Value::Object(map) => others.extend(self.constant_object(style.inner(), map)),
            }
        }
        others.extend((!words.is_empty()).then(|| self.source.pattern(&words.join("|"))));
        let mut forms: Vec<_> = others
            .into_iter()
            .map(|it| self.as_other(style, it))
            .collect();
        let texts = (!texts.is_empty()).then(|| strings::constants(style, &texts));
        forms.extend(texts.map(|pattern| self.source.pattern(&pattern)));
        self.source.choice(forms)
    }

    fn constant_array(&mut self, style: Style, values: &[Value]) -> Option<Part> {
        let item = |value| {
            self.constants(style, &[value])
                .map(|it| self.item(style, it))
        };
        let items = Items {
            prefix: values.iter().map(item).collect::<Option<_>>()?,
            rest: None,
            least: values.len() as u64,
            most: None,
        };
        let items = items.write(self.source, style.separator())?;
        Some(self.enclosed(style, ["[", "]"], items))
    }

    fn constant_object(&mut self, style: Style, map: &Map<String, Value>) -> Option<Part> {
        let mut members = Members::default();
        for (key, value) in map {
            let value = self.constants(style, &[value])?;
            members
                .required
                .push(self.declared_member(style, key, value));
        }
        let members = members.write(self.source, style.separator());
        Some(self.enclosed(style, ["{", "}"], members))
    }
}
