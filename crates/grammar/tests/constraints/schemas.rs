use grammar::{Grammar, Schema, for_prompt, keep_order};
use serde_json::{Map, Value, json};

use crate::matches;

#[test]
fn a_schema_admits_its_values_and_no_others() {
    let has = |key: &str| json!({"properties": {key: {"type": "integer"}}, "required": [key]});
    let minutes = json!({"minutes": {"type": "integer"}, "until": {"type": "string"}});
    let either = json!([{"required": ["minutes"]}, {"required": ["until"]}]);
    let many = Map::from_iter((0..70).map(|key| (format!("k{key}"), json!({"const": 1}))));
    let tuple =
        json!({"items": [{"type": "integer"}, {"format": "date"}], "additionalItems": false});
    for (schema, good, bad) in [
        (json!({"pattern": r"\S"}), r#""buy milk""#, r#""  ""#),
        (json!({"pattern": "^job"}), r#""job_42""#, r#""a job""#),
        (
            json!({"pattern": r"^\d{3}-\w+\.x$"}),
            r#""123-a_.x""#,
            r#""12a-a.x""#,
        ),
        (json!({"pattern": "^a|b$"}), r#""a\n\"""#, r#""ba""#),
        (json!({"pattern": "^(a*)*$"}), r#""aa""#, r#""b""#),
        (json!({"maxLength": 2}), r#""\u00e9😀""#, r#""abc""#),
        (
            json!({"properties": minutes, "anyOf": either}),
            r#"{"minutes": 5}"#,
            r#"{"minutes": "five"}"#,
        ),
        (
            json!({"properties": minutes, "oneOf": either}),
            r#"{"until": "x"}"#,
            "{}",
        ),
        (json!({"type": "number", "minimum": 0}), "1.2e-06", "-1.99"),
        (json!({"type": "number"}), "-1.2E+06", "01"),
        (
            json!({"type": "number", "minimum": 0, "exclusiveMinimum": true}),
            "0.1",
            "0",
        ),
        (
            json!({"allOf": [{"type": "string"}, {"enum": ["a", 1]}]}),
            r#""a""#,
            "1",
        ),
        (
            json!({"allOf": [{"type": "integer"}, {"minimum": 3}, {"maximum": 12}]}),
            "12",
            "13",
        ),
        (
            json!({"allOf": [has("a"), has("b")]}),
            r#"{"b":1,"a":2}"#,
            r#"{"a":2}"#,
        ),
        (
            json!({"anyOf": [has("a"), has("b")]}),
            r#"{"b":1}"#,
            r#"{"b":1,"b":1}"#,
        ),
        (
            json!({"patternProperties": {"^x_": {"type": "integer"}}}),
            r#"{"x_1":1}"#,
            r#"{"x_1":"a"}"#,
        ),
        (json!({"type": "string", "nullable": true}), "null", "1"),
        (
            json!({"properties": {"a": {"type": "object", "properties": {}}}}),
            r#"{"a":{"b":[1]}}"#,
            r#"{"a":1}"#,
        ),
        (
            json!({"properties": {"a": {"type": "integer"}}, "additionalProperties": true}),
            r#"{"b":"x","a":1}"#,
            r#"{"a":"x"}"#,
        ),
        (json!({"items": true, "maxItems": 1}), "[null]", "[1,2]"),
        (tuple, r#"[1,"2020-01-31"]"#, r#"[1,"2020-04-31"]"#),
        (
            json!({"properties": {"next": {"$ref": "#"}}}),
            r#"{"next":{"next":{}}}"#,
            r#"{"next":1}"#,
        ),
        (
            json!({"$ref": "#n", "$defs": {"a b": {"$anchor": "n", "type": "INTEGER"}}}),
            "5",
            "{}",
        ),
        (
            json!({"$ref": "#/definitions/a%20b", "definitions": {"a b": {"type": "float"}}}),
            "5.5",
            "{}",
        ),
        (
            json!({"const": {"a": [1, "é"], "b": null}}),
            r#"{"b":null,"a":[1.0,"\u00e9"]}"#,
            r#"{"b":null}"#,
        ),
        (
            json!({"properties": many, "required": ["k69"]}),
            r#"{"k68":1,"k69":1,"k0":1}"#,
            r#"{"k68":1}"#,
        ),
    ] {
        let (grammar, checked) = (
            Grammar::json_schema(&schema).unwrap(),
            Schema::new(&schema).unwrap(),
        );
        assert!(matches(&grammar, good), "{schema} refuses {good}");
        assert!(!matches(&grammar, bad), "{schema} admits {bad}");
        assert_eq!(checked.check(&good.parse().unwrap()), Ok(()));
    }
}

#[test]
fn what_no_grammar_binds_is_still_checked() {
    for (schema, bad) in [
        (json!({"uniqueItems": true}), json!([1, 1])),
        (json!({"not": {"const": 1}}), json!(1)),
        (json!({"pattern": "^(?!a)"}), json!("a")),
        (json!({"multipleOf": 0.5}), json!(0.75)),
        (json!({"oneOf": [{"minimum": 1}, {"minimum": 2}]}), json!(3)),
        (json!({"dependencies": {"a": ["b"]}}), json!({"a": 1})),
        (
            json!({"if": {"minimum": 1}, "then": {"minimum": 5}}),
            json!(2),
        ),
        (json!({"minProperties": 1}), json!({})),
    ] {
        assert!(
            matches(&Grammar::json_schema(&schema).unwrap(), &bad.to_string()),
            "{schema}"
        );
        assert!(
            Schema::new(&schema).unwrap().check(&bad).is_err(),
            "{schema}"
        );
    }
}

#[test]
fn keys_come_in_any_order_unless_the_true_one_is_known() {
    let number = json!({"type": "integer"});
    let mut schema = json!({"properties": {"thought": number, "answer": number}, "required": ["answer", "thought"]});
    let admitted = |schema: &Value| {
        let replies = [r#"{"thought":1,"answer":2}"#, r#"{"answer":2,"thought":1}"#];
        replies.map(|reply| matches(&Grammar::json_schema(schema).unwrap(), reply))
    };
    assert_eq!(admitted(&schema), [true, true]);
    let written = schema.to_string();
    keep_order(&mut schema);
    assert_eq!(admitted(&schema), [true, false]);
    assert_eq!(for_prompt(&schema).to_string(), written);
}

#[test]
fn a_prompt_shows_a_sorted_schema_as_people_write_it() {
    let text = json!({"description": "", "type": "string"});
    let sorted = json!({"properties": {"a": text, "b": true, "c": true}, "required": ["c", "b"], "type": "object"});
    assert_eq!(
        for_prompt(&sorted).to_string(),
        r#"{"type":"object","properties":{"c":true,"b":true,"a":{"type":"string","description":""}},"required":["c","b"]}"#
    );
}

#[test]
fn a_faulty_keyword_is_named_and_binds_nothing() {
    let properties = json!({
        "a": {"$ref": "#/nowhere"},
        "b": {"$ref": "https://example.org/b.json"},
        "c": {"pattern": "(", "type": "string"},
        "d": {"type": "text"},
    });
    let schema = Schema::new(&json!({"properties": properties})).unwrap();
    let paths = schema
        .faults()
        .iter()
        .map(|fault| fault.split(' ').next().unwrap());
    assert!(
        paths.eq(["a/$ref", "b/$ref", "c/pattern", "d/type"].map(|it| format!("/properties/{it}")))
    );
    assert_eq!(
        schema.check(&json!({"a": 1, "b": 2, "c": "", "d": []})),
        Ok(())
    );
    assert!(
        schema
            .check(&json!({"c": 1}))
            .unwrap_err()
            .starts_with("/c: ")
    );
}

/// Definitions, each of which `link` makes from a reference to the next.
fn chain(length: usize, link: fn(Value) -> Value) -> Value {
    let reference = |level| json!({"$ref": format!("#/$defs/{level}")});
    let links = (0..length).map(|level| (level.to_string(), link(reference(level + 1))));
    let mut definitions = Map::from_iter(links);
    definitions.insert(length.to_string(), json!({"type": "string"}));
    json!({"$ref": "#/$defs/0", "$defs": definitions})
}

#[test]
fn a_bad_schema_is_an_error_that_names_the_cause() {
    let deep = (0..200).fold(json!({}), |inner, _| json!({"items": inner}));
    let wide = Map::from_iter((0..30_000).map(|key| (key.to_string(), json!({}))));
    for (schema, cause) in [
        (json!("text"), "must be an object"),
        (json!({"type": "text"}), "must be a JSON type"),
        (json!({"enum": []}), "enum"),
        (json!({"$ref": "#/nowhere"}), "nowhere"),
        (
            json!({"$ref": "file:///etc/schema.json"}),
            "not in this schema",
        ),
        (json!({"$ref": "#"}), "cycle"),
        (json!({"anyOf": [{"$ref": "#"}, {"$ref": "#"}]}), "cycle"),
        (json!({"pattern": "^(a$"}), "no regular expression"),
        (json!({"pattern": "(".repeat(100_000)}), "the limit is 2000"),
        (json!({"minLength": 5, "maxLength": 2}), "no value obeys it"),
        (json!({"properties": wide}), "more than 20000 parts"),
        (
            json!({"description": "x".repeat(1 << 20)}),
            "the limit is 1048576",
        ),
        (deep, "nested more than 124"),
        (chain(40, |next| json!({"anyOf": [next, next]})), "expands"),
        (chain(2000, |next| json!({"items": next})), "more than 1000"),
    ] {
        let error = Grammar::json_schema(&schema).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn schemas_at_the_limits_need_no_deep_stack() {
    let wide = Map::from_iter((0..5000).map(|key| (key.to_string(), json!({}))));
    let doubling = chain(
        40,
        |next| json!({"properties": {"a": {"allOf": [next, {}]}, "b": next}}),
    );
    for (schema, reply) in [
        (chain(990, |next| json!({"items": next})), "[[[]]]"),
        (doubling, r#"{"a":{"b":{}}}"#),
        (json!({"properties": wide}), r#"{"4999":1}"#),
        (json!({"prefixItems": vec![true; 10_000]}), "[1,2]"),
        (
            json!({"enum": Vec::from_iter((0..10_000).map(|it| format!("v{it}")))}),
            "\"v9999\"",
        ),
    ] {
        assert!(matches(&Grammar::json_schema(&schema).unwrap(), reply));
    }
}

#[test]
fn extreme_bounds_are_survived() {
    let bounds = [
        json!(i64::MIN),
        json!(-1e30),
        json!(0),
        json!(i64::MAX),
        json!(u64::MAX),
        json!(1e300),
    ];
    for (low, high) in bounds
        .iter()
        .flat_map(|low| bounds.iter().map(move |high| (low, high)))
    {
        for kind in ["integer", "number"] {
            for (least, most) in [
                ("minimum", "maximum"),
                ("exclusiveMinimum", "exclusiveMaximum"),
            ] {
                let schema = json!({"type": kind, least: low, most: high});
                let admits_one = Grammar::json_schema(&schema).is_ok_and(|it| matches(&it, "1"));
                assert_eq!(
                    admits_one,
                    low.as_f64() < Some(1.0) && high.as_f64() > Some(1.0),
                    "{schema}"
                );
            }
        }
    }
}
