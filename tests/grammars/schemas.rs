use super::*;

#[test]
fn a_schema_admits_its_values_and_no_others() {
    let list = json!({"properties": {"next": {"$ref": "#"}}});
    let wrapped = json!({"allOf": [{"$ref": "#/$defs/n"}], "$defs": {"n": {"type": "integer"}}});
    for (schema, good, bad) in [
        (
            json!({"pattern": r"^\d{3}-\w+\.x$"}),
            r#""123-a_.x""#,
            r#""12a-a.x""#,
        ),
        (json!({"pattern": r"[\d\-+]+|no"}), r#""1-+""#, r#""yes""#),
        (json!({"pattern": "^.[^a]$"}), r#""bb""#, r#""""""#),
        (json!({"pattern": "^(a*)*$"}), r#""aa""#, r#""b""#),
        (json!({"items": true, "maxItems": 1}), "[null]", "[1,2]"),
        (
            json!({"type": "integer", "minimum": 3, "maximum": 12}),
            "12",
            "13",
        ),
        (list, r#"{"next":{"next":{}}}"#, r#"{"next":1}"#),
        (wrapped, "5", "{}"),
    ] {
        let spec = schema_grammar(&schema).unwrap();
        assert!(matches(&spec, good), "{schema} refuses {good}");
        assert!(!matches(&spec, bad), "{schema} admits {bad}");
    }
}

/// Forty definitions, each of which `link` makes from a reference to the next.
fn chain(link: fn(Value) -> Value) -> Value {
    let reference = |level| json!({"$ref": format!("#/$defs/{level}")});
    let links = (0..40).map(|level| (level.to_string(), link(reference(level + 1))));
    let mut definitions = Map::from_iter(links);
    definitions.insert("40".into(), json!({"type": "string"}));
    json!({"$ref": "#/$defs/0", "$defs": definitions})
}

#[test]
fn a_bad_schema_is_an_error_that_names_the_cause() {
    let deep = (0..100).fold(json!({}), |inner, _| json!({"items": inner}));
    let wide = Map::from_iter((0..5000).map(|key| (key.to_string(), json!({}))));
    let inlined = chain(|next| {
        let both = json!({"allOf": [next, {}]});
        json!({"properties": {"a": both, "b": both}})
    });
    for (schema, cause) in [
        (json!("text"), "expected an object"),
        (json!({"type": "text"}), "unrecognized type text"),
        (json!({"type": ["object", "object"]}), "not valid"),
        (json!({"enum": []}), "enum"),
        (json!({"$ref": "#/nowhere"}), "nowhere"),
        (json!({"$ref": "other.json"}), "same document"),
        (json!({"$ref": "#"}), "cycle"),
        (json!({"anyOf": [{"$ref": "#"}, {"$ref": "#"}]}), "cycle"),
        (json!({"pattern": "^(a$"}), "unbalanced"),
        (json!({"pattern": "^a{5,2}$"}), "at most 2"),
        (json!({"pattern": "(".repeat(100_000)}), "the limit is 2000"),
        (
            json!({"minLength": 5, "maxLength": 2}),
            "minLength 5 is above",
        ),
        (json!({"minLength": 1_000_000}), "the limit is 2000"),
        (json!({"properties": wide}), "5000 optional properties"),
        (deep, "nested more than 64"),
        (chain(|next| json!({"anyOf": [next, next]})), "expands"),
        (inlined, "expands"),
    ] {
        let error = schema_grammar(&schema).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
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
        json!(1e30),
    ];
    for low in &bounds {
        for high in &bounds {
            for (least, most) in [
                ("minimum", "maximum"),
                ("exclusiveMinimum", "exclusiveMaximum"),
            ] {
                let schema = json!({"type": "integer", least: low, most: high});
                let spans_one = low.as_f64() < Some(1.0) && high.as_f64() > Some(1.0);
                let admits_one = schema_grammar(&schema).is_ok_and(|spec| matches(&spec, "1"));
                assert_eq!(admits_one, spans_one, "{schema}");
            }
        }
    }
}
