//! Seeded random schemas and values, held against the validator.

use fastrand::Rng;
use grammar::{Grammar, Schema};
use serde_json::{Map, Value, json};
use test_support::templates::{self, check_each, is_admitted};

use crate::round_trip;

const KEYS: [&str; 4] = ["a", "b", "né", "x_1"];

/// Of the keywords that are bound while decoding. A value of one type only, since a notation
/// without quotes cannot tell `"1"` from `1`.
fn schema(random: &mut Rng, depth: usize) -> Value {
    let low = random.i64(-20..20);
    match random.usize(..if depth < 2 { 13 } else { 9 }) {
        0 => json!({"type": "string"}),
        1 => json!({"type": "string", "minLength": random.u8(..3), "maxLength": random.u8(3..9)}),
        2 => {
            json!({"type": "string", "pattern": random.choice([r"\S", "^job", r"\d$", "^[a-z ]+$", "k|^j"])})
        }
        3 => {
            json!({"type": "integer", "minimum": low, "exclusiveMaximum": low + random.i64(1..30)})
        }
        4 => {
            json!({"type": "number", random.choice(["minimum", "exclusiveMinimum", "maximum"]).unwrap(): low / 10})
        }
        5 => json!({"type": "boolean"}),
        6 => {
            json!({"allOf": [{"type": "integer"}, {"enum": [3, "job_42", 12, 2.5]}, {"maximum": low + 23}]})
        }
        7 => json!({"enum": ["buy milk", "it's é"]}),
        8 => json!({"type": "integer", "multipleOf": 3}),
        9 => {
            json!({"type": "array", "items": schema(random, depth + 1), "maxItems": random.u8(1..4)})
        }
        10 => {
            json!({"type": "array", "prefixItems": [schema(random, 2), schema(random, 2)], "items": false, "minItems": 1})
        }
        11 => {
            json!({"type": "object", "patternProperties": {"^x_|a": schema(random, depth + 1)}, "additionalProperties": false})
        }
        _ => object(random, depth + 1),
    }
}

fn object(random: &mut Rng, depth: usize) -> Value {
    let properties = Map::from_iter(KEYS.map(|key| (key.to_owned(), schema(random, depth))));
    let mut some = || {
        json!(
            KEYS.iter()
                .filter(|_| random.u8(..4) == 0)
                .collect::<Vec<_>>()
        )
    };
    let choices = json!([{"required": some()}, {"required": some()}]);
    json!({"type": "object", "properties": properties, "required": some(), "anyOf": choices, "additionalProperties": false})
}

/// Of the schema's type, and as often as not within its bounds.
fn value(random: &mut Rng, schema: &Value) -> Value {
    match schema["type"].as_str() {
        Some("object") => {
            let mut keys = KEYS;
            random.shuffle(&mut keys);
            let own = |key| {
                schema["properties"]
                    .get(key)
                    .unwrap_or(&schema["patternProperties"]["^x_|a"])
            };
            let member = |key| {
                random
                    .bool()
                    .then(|| (String::from(key), value(random, own(key))))
            };
            Map::from_iter(keys.into_iter().filter_map(member)).into()
        }
        Some("array") => {
            let own = |index: usize| schema["prefixItems"].get(index).unwrap_or(&schema["items"]);
            (0..random.usize(..4))
                .map(|index| value(random, own(index)))
                .collect()
        }
        Some("integer") => random.i64(-22..22).into(),
        Some("number") => random
            .choice([-1.99, 0.0, 1.2e-6, -3e-7, 0.5, 2.0, 1234.5])
            .into(),
        Some("boolean") => random.bool().into(),
        _ if schema["allOf"].is_array() => random.choice([3, 12, 4]).into(),
        _ => random
            .choice(["buy milk", "job_42", "it's é", "j", "a <b> 7"])
            .into(),
    }
}

#[test]
fn a_json_reply_can_be_any_valid_value_and_no_other() {
    let (mut random, mut counts) = (Rng::with_seed(1), [0; 2]);
    for _ in 0..300 {
        let schema = schema(&mut random, 0);
        let (grammar, validator) = (
            Grammar::json_schema(&schema).unwrap(),
            Schema::new(&schema).unwrap(),
        );
        for _ in 0..12 {
            let value = value(&mut random, &schema);
            let is_valid = validator.check(&value).is_ok();
            counts[usize::from(is_valid)] += 1;
            for text in [value.to_string(), format!("{value:#}")] {
                assert_eq!(
                    is_admitted(&grammar, &text),
                    is_valid,
                    "{text} for {schema}"
                );
            }
        }
    }
    assert!(counts.iter().all(|&count| count > 1000), "{counts:?}");
}

#[test]
fn in_each_form_a_call_can_have_any_valid_arguments_and_no_others() {
    check_each(templates::of_each_form(), |template| {
        let (mut random, mut valid) = (Rng::with_seed(template.source.len() as u64), 0);
        for _ in 0..25 {
            let schema = object(&mut random, 0);
            let turn = template.with_tools(&json!([{"name": "f", "parameters": schema}]));
            for _ in 0..16 {
                let arguments = value(&mut random, &schema);
                let is_valid = turn.tools.check("f", &arguments).is_ok();
                valid += usize::from(is_valid);
                match round_trip(&turn, "f", &arguments) {
                    Err(failure) if is_valid => return Err(format!("{failure} for {schema}")),
                    Ok(()) if !is_valid => {
                        return Err(format!("{arguments} is admitted by {schema}"));
                    }
                    _ => {}
                }
            }
        }
        (valid > 15)
            .then_some(())
            .ok_or(format!("only {valid} values were valid"))
    });
}
