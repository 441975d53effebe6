//! What the schemas of one value say together, with `$ref` and the combinators worked out.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::keywords::{ORDER, listed, type_of};
use super::patterns::{format_pattern, matches, whole_pattern};

/// A combinator that would give more is left to the validator.
const MAX_COMBINATIONS: usize = 256;
/// These bound the walk through a schema that no one has checked.
const MAX_STEPS: usize = 50_000;
const MAX_CHAIN: usize = 130;
const ANY_TYPE: [&str; 6] = ["string", "number", "boolean", "null", "array", "object"];

type Keywords<'a> = Vec<&'a Map<String, Value>>;

/// The schemas that a value must all obey. By default there are none.
#[derive(Clone, Default)]
pub struct SchemaView<'a> {
    root: Option<&'a Value>,
    all: Vec<&'a Value>,
}

impl<'a> SchemaView<'a> {
    pub fn new(root: &'a Value) -> Self {
        Self::of(Some(root), [root])
    }

    fn of(root: Option<&'a Value>, all: impl IntoIterator<Item = &'a Value>) -> Self {
        let binds = |it: &&Value| **it == false || it.as_object().is_some_and(|it| !it.is_empty());
        let (all, mut seen) = (all.into_iter().filter(binds), HashSet::new());
        let all = all
            .filter(|it| seen.insert(std::ptr::from_ref(*it)))
            .collect();
        Self { root, all }
    }

    /// Equal for views of the same schemas.
    pub(crate) fn addresses(&self) -> Vec<usize> {
        let mut addresses =
            Vec::from_iter(self.all.iter().map(|it| std::ptr::from_ref(*it).addr()));
        addresses.sort_unstable();
        addresses
    }

    /// The value obeys one of these.
    pub fn alternatives(&self) -> Vec<Conjunction<'a>> {
        let (mut ways, mut steps) = (vec![Vec::new()], 0);
        for schema in &self.all {
            ways = combined(ways, self.expand(schema, 0, &mut steps));
        }
        let root = self.root;
        ways.into_iter()
            .map(|all| Conjunction { root, all })
            .collect()
    }

    fn expand(&self, schema: &'a Value, depth: usize, steps: &mut usize) -> Vec<Keywords<'a>> {
        *steps += 1;
        let keywords = match schema {
            Value::Bool(false) => return Vec::new(),
            Value::Object(keywords) if depth < MAX_CHAIN && *steps < MAX_STEPS => keywords,
            _ => return vec![Vec::new()],
        };
        let mut ways = vec![vec![keywords]];
        let pointer = schema["$ref"].as_str().and_then(|it| it.strip_prefix('#'));
        let target = self
            .root
            .zip(pointer)
            .and_then(|(root, it)| root.pointer(it));
        for part in target.into_iter().chain(listed(&schema["allOf"])) {
            ways = combined(ways, self.expand(part, depth + 1, steps));
        }
        for choices in ["anyOf", "oneOf"]
            .iter()
            .filter_map(|it| schema[it].as_array())
        {
            let choices = choices
                .iter()
                .flat_map(|it| self.expand(it, depth + 1, steps));
            ways = combined(ways, choices.collect());
        }
        ways
    }
}

fn combined<'a>(first: Vec<Keywords<'a>>, second: Vec<Keywords<'a>>) -> Vec<Keywords<'a>> {
    if first.len() * second.len() > MAX_COMBINATIONS.max(first.len()).max(second.len()) {
        return first;
    }
    let with_each = |one: &Keywords<'a>| {
        let both = second.iter().map(|other| [&one[..], other].concat());
        both.collect::<Vec<_>>()
    };
    first.iter().flat_map(with_each).collect()
}

#[derive(Clone, Copy)]
pub struct Bound {
    pub value: f64,
    pub is_exclusive: bool,
}

/// Keys that no `properties` list.
pub struct OtherKeys<'a> {
    pub pattern: Option<String>,
    pub unless: Vec<String>,
    pub values: SchemaView<'a>,
}

/// Plain keywords that all hold.
pub struct Conjunction<'a> {
    root: Option<&'a Value>,
    all: Keywords<'a>,
}

impl<'a> Conjunction<'a> {
    pub(crate) fn size(&self) -> usize {
        self.all.len()
    }

    pub(crate) fn values(&self, keyword: &str) -> impl Iterator<Item = &'a Value> {
        self.all.iter().filter_map(move |it| it.get(keyword))
    }

    /// Those that it names, or else the one that its keywords are about. `number` takes in `integer`.
    pub fn types(&self) -> Vec<&'static str> {
        const IMPLIED: [(&str, &[&str]); 3] = [
            (
                "object",
                &[
                    "properties",
                    "patternProperties",
                    "additionalProperties",
                    "required",
                ],
            ),
            ("array", &["items", "prefixItems"]),
            ("string", &["pattern", "format", "minLength", "maxLength"]),
        ];
        let has = |keyword: &&str| self.values(keyword).next().is_some();
        let implied = IMPLIED
            .iter()
            .find(|(_, keywords)| keywords.iter().any(has));
        if let Some((name, _)) = implied.filter(|_| !has(&"type")) {
            return vec![name];
        }
        let integer = (!self.allows_type("number")).then_some("integer");
        let names = ANY_TYPE.into_iter().chain(integer);
        names.filter(|name| self.allows_type(name)).collect()
    }

    fn allows_type(&self, name: &str) -> bool {
        let covers = |named: &Value| named == name || (named == "number" && name == "integer");
        self.values("type").all(|it| listed(it).iter().any(covers))
    }

    /// The values that it lists, if it lists any, without those that break its type or its bounds.
    pub fn constants(&self) -> Option<Vec<&'a Value>> {
        let consts = self.values("const").map(std::slice::from_ref);
        let mut lists = consts.chain(self.values("enum").map(listed));
        let mut values: Vec<_> = lists.next()?.iter().filter(|it| self.admits(it)).collect();
        let key = |value: &Value| {
            value
                .as_f64()
                .map_or(value.to_string(), |it| it.to_string())
        };
        for list in lists {
            let list: HashSet<_> = list.iter().map(key).collect();
            values.retain(|value| list.contains(&key(value)));
        }
        Some(values)
    }

    /// By its type and its bounds, and not by what it holds.
    pub fn may_hold(&self, value: &Value) -> bool {
        let is_alike = |it: &&Value| type_of(it) == type_of(value);
        let kind = type_of(value);
        match self.constants() {
            Some(constants) => constants.iter().any(is_alike),
            None => {
                let covers = |name: &&str| *name == kind || (*name, kind) == ("number", "integer");
                self.types().iter().any(covers) && self.admits(value)
            }
        }
    }

    fn admits(&self, value: &Value) -> bool {
        let is_past = |bound: Option<Bound>, margin: fn(f64, f64) -> f64| {
            let margin = (bound.zip(value.as_f64())).map(|(it, own)| (it, margin(own, it.value)));
            margin.is_some_and(|(it, margin)| margin < 0.0 || (margin == 0.0 && it.is_exclusive))
        };
        let fits_length = |text: &str| {
            let (least, most) = self.counts("minLength", "maxLength");
            (least..=most.unwrap_or(u64::MAX)).contains(&(text.chars().count() as u64))
        };
        self.allows_type(type_of(value))
            && !is_past(self.lower_bound(), |own, low| own - low)
            && !is_past(self.upper_bound(), |own, high| high - own)
            && value.as_str().is_none_or(fits_length)
    }

    pub(crate) fn lower_bound(&self) -> Option<Bound> {
        self.tightest(["minimum", "exclusiveMinimum"], 1.0)
    }

    pub(crate) fn upper_bound(&self) -> Option<Bound> {
        self.tightest(["maximum", "exclusiveMaximum"], -1.0)
    }

    /// Of equal bounds the last wins, and so the exclusive one.
    fn tightest(&self, keywords: [&str; 2], inwards: f64) -> Option<Bound> {
        let bounds = keywords
            .into_iter()
            .zip([false, true])
            .flat_map(|(keyword, is_exclusive)| {
                let values = self.values(keyword).filter_map(Value::as_f64);
                values.map(move |value| Bound {
                    value,
                    is_exclusive,
                })
            });
        bounds.max_by(|a, b| (a.value * inwards + 0.0).total_cmp(&(b.value * inwards + 0.0)))
    }

    pub(crate) fn counts(&self, least: &str, most: &str) -> (u64, Option<u64>) {
        let counts = |keyword| self.values(keyword).filter_map(Value::as_u64);
        (counts(least).max().unwrap_or(0), counts(most).min())
    }

    /// Each for the whole string.
    pub(crate) fn patterns(&self) -> Vec<String> {
        let texts = |keyword| self.values(keyword).filter_map(Value::as_str);
        let formats = texts("format").filter_map(format_pattern);
        texts("pattern")
            .filter_map(whole_pattern)
            .chain(formats)
            .collect()
    }

    pub(crate) fn has_order(&self) -> bool {
        self.values(ORDER).next().is_some()
    }

    /// Each key that it names, and whether it is required. The required ones come first.
    pub fn keys(&self) -> Vec<(&'a str, bool)> {
        let names = |keyword| {
            self.values(keyword)
                .flat_map(listed)
                .filter_map(Value::as_str)
        };
        let required: HashSet<_> = names("required").collect();
        let properties = self.values("properties").filter_map(Value::as_object);
        let declared: Vec<_> = properties.flat_map(Map::keys).map(String::as_str).collect();
        let mut unseen: HashSet<_> = declared.iter().chain(&required).copied().collect();
        let keys = names(ORDER).chain(declared).chain(names("required"));
        let keys = keys.filter(|key| unseen.remove(key));
        let mut keys: Vec<_> = keys.map(|key| (key, required.contains(key))).collect();
        keys.sort_by_key(|(_, is_required)| !is_required);
        keys
    }

    pub fn property(&self, key: &str) -> SchemaView<'a> {
        let mut all = Vec::new();
        for keywords in &self.all {
            let count = all.len();
            all.extend(keywords.get("properties").and_then(|it| it.get(key)));
            let mut is_sure = true;
            for (pattern, schema) in by_pattern(keywords) {
                let is_match = matches(pattern, key);
                is_sure &= is_match.is_some();
                all.extend((is_match == Some(true)).then_some(schema));
            }
            let is_additional = is_sure && all.len() == count;
            all.extend(
                keywords
                    .get("additionalProperties")
                    .filter(|_| is_additional),
            );
        }
        SchemaView::of(self.root, all)
    }

    /// An object that declares keys takes no others, unless it says so.
    pub(crate) fn other_keys(&self, is_closed: bool) -> Vec<OtherKeys<'a>> {
        let (mut others, mut patterns) = (Vec::new(), Vec::new());
        for (pattern, schema) in self.all.iter().flat_map(|it| by_pattern(it)) {
            let without_patterns = self.all.iter().filter(|it| by_pattern(it).next().is_none());
            let additional = without_patterns.filter_map(|it| it.get("additionalProperties"));
            others.push(OtherKeys {
                pattern: whole_pattern(pattern),
                unless: Vec::new(),
                values: SchemaView::of(self.root, additional.chain([schema])),
            });
            patterns.extend(whole_pattern(pattern));
        }
        let has_keys = |it: &Value| it.as_object().is_some_and(|it| !it.is_empty());
        let is_closed = is_closed || !others.is_empty() || self.values("properties").any(has_keys);
        if !is_closed || self.values("additionalProperties").next().is_some() {
            others.push(OtherKeys {
                pattern: None,
                unless: patterns,
                values: SchemaView::of(self.root, self.values("additionalProperties")),
            });
        }
        others
    }

    /// How many items have a schema of their own.
    pub(crate) fn listed_items(&self) -> usize {
        self.values("prefixItems")
            .map(|it| listed(it).len())
            .max()
            .unwrap_or(0)
    }

    pub fn item(&self, index: usize) -> SchemaView<'a> {
        let own = |keywords: &&'a Map<String, Value>| {
            let listed = keywords.get("prefixItems").and_then(|it| it.get(index));
            listed.or(keywords.get("items"))
        };
        SchemaView::of(self.root, self.all.iter().filter_map(own))
    }
}

fn by_pattern(keywords: &Map<String, Value>) -> impl Iterator<Item = (&String, &Value)> {
    let schemas = keywords.get("patternProperties").and_then(Value::as_object);
    schemas.into_iter().flatten()
}
