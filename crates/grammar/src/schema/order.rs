//! The order of keys, which the host loses by sorting every object.

use serde_json::{Map, Value};

use super::keywords::{LISTS, MAPS, ORDER, SINGLE, listed};

/// Records the order of each object's properties, in a schema that came as a string of JSON.
pub fn keep_order(schema: &mut Value) {
    for_each_part(schema, &mut |keywords| {
        if let Some(Value::Object(properties)) = keywords.get("properties") {
            let order = properties.keys().cloned().collect();
            keywords.entry(ORDER).or_insert(order);
        }
    });
}

/// The schema as a model should read it. One that was sorted gets the order that people write:
/// `type` first, and the properties as `required` lists them.
pub fn for_prompt(schema: &Value) -> Value {
    let (mut schema, mut is_sorted) = (schema.clone(), true);
    for_each_part(&mut schema, &mut |keywords| {
        let properties = keywords.get("properties").and_then(Value::as_object);
        is_sorted &=
            keywords.keys().is_sorted() && properties.is_none_or(|it| it.keys().is_sorted());
    });
    for_each_part(&mut schema, &mut |keywords| {
        let guess = keywords.get("required").filter(|_| is_sorted).cloned();
        let order = keywords.shift_remove(ORDER).or(guess).unwrap_or_default();
        if let Some(Value::Object(properties)) = keywords.get_mut("properties") {
            move_first(properties, listed(&order).iter().filter_map(Value::as_str));
        }
        move_first(keywords, is_sorted.then_some("type"));
    });
    schema
}

fn move_first<'a>(map: &mut Map<String, Value>, keys: impl IntoIterator<Item = &'a str>) {
    let entry = |key: &str| Some((key.to_owned(), map.get(key)?.clone()));
    let mut ordered: Map<_, _> = keys.into_iter().filter_map(entry).collect();
    // A key that is there already keeps its place.
    ordered.extend(std::mem::take(map));
    *map = ordered;
}

fn for_each_part(schema: &mut Value, visit: &mut dyn FnMut(&mut Map<String, Value>)) {
    let Value::Object(keywords) = schema else {
        return;
    };
    visit(keywords);
    for (keyword, value) in keywords {
        let keyword = keyword.as_str();
        let is_map = MAPS.contains(&keyword) || ["$defs", "definitions"].contains(&keyword);
        match value {
            Value::Object(map) if is_map => {
                map.values_mut().for_each(|it| for_each_part(it, visit))
            }
            _ if !SINGLE.contains(&keyword) && !LISTS.contains(&keyword) => {}
            Value::Array(parts) => parts.iter_mut().for_each(|it| for_each_part(it, visit)),
            part => for_each_part(part, visit),
        }
    }
}
