//! The calls that a template writes are those that its model writes. The grammar must admit them
//! and nothing that breaks the schema, and they must be read back whole.

use std::collections::{BTreeMap, BTreeSet};

use chat::Event;
use grammar::{ByteVocabulary, CallRules, Constraint, Grammar, Notation, Tokens};
use serde_json::{Value, json};
use test_support::templates::{self, Template, check_each, is_admitted};

use crate::call;

fn tools() -> Value {
    let of_type = |name| json!({"type": name, "description": "A value."});
    let parameters = json!({"type": "object", "required": ["days"], "properties": {
        "days": {"type": "integer", "minimum": 1, "maximum": 9, "description": "A value."},
        "detail": of_type("object"),
        "place": of_type("string"),
        "wind": of_type("boolean"),
        "zip": of_type("string"),
    }});
    let tool = |name| json!({"name": name, "description": "A tool.", "parameters": parameters});
    json!([tool("home"), tool("home:lamp"), {"name": "now", "description": "The time."}])
}

fn arguments() -> [Value; 2] {
    let all = json!({
        "days": 3,
        "detail": {"hours": [1, 2.5], "name": "x", "wet": false},
        "place": "Zürich \"Süd\" && it's <b>\n東京 😀",
        "wind": true,
        "zip": "02134",
    });
    [all, json!({"days": 7})]
}

#[test]
fn every_templates_calls_are_admitted_and_read_back_wherever_the_stream_is_cut() {
    check_each(templates::all(), |template| {
        let (turn, [all, few], none) = (template.with_tools(&tools()), arguments(), json!({}));
        for calls in [
            &[("home:lamp", &all), ("home", &few)][..],
            &[("now", &none)],
        ] {
            let written = turn.write(calls);
            // Some formats end the reply after one call.
            let count = 1 + usize::from(written.reply.contains('7'));
            let expected: Vec<_> = calls[..count].iter().map(|it| call(it.0, it.1)).collect();
            let (prompt, bytes) = (&written.prompt, written.reply.as_bytes());
            let halves =
                (0..bytes.len()).map(|cut| turn.read(prompt, [&bytes[..cut], &bytes[cut..]]));
            let mut all = halves.chain([turn.read(prompt, bytes.chunks(1))]);
            if let Some(events) = all.find(|events| *events != expected) {
                return Err(format!("{:?} is read as {events:?}", written.reply));
            }
            if !turn.admits(&written, false) {
                return Err(format!("the grammar refuses {:?}", written.reply));
            }
        }
        Ok(())
    });

    let mut families = BTreeMap::<_, Vec<_>>::new();
    for Template { name, compiled, .. } in templates::all() {
        let family = compiled
            .supports_tools()
            .then(|| compiled.dialect(true).name());
        families
            .entry(family.unwrap_or("(system prompt)").to_owned())
            .or_default()
            .push(name);
    }
    for (family, names) in families {
        println!("{family}: {} ({})", names.len(), names.join(" "));
    }
}

#[test]
fn every_grammar_refuses_a_call_that_breaks_its_schema() {
    check_each(templates::all(), |template| {
        let turn = template.with_tools(&tools());
        for bad in [
            json!({"days": 77}),
            json!({"wind": true}),
            json!({"days": 1, "wind": 3}),
        ] {
            let written = turn.write(&[("home", &bad)]);
            if turn.admits(&written, false) {
                return Err(format!("it admits {:?}", written.reply));
            }
        }
        Ok(())
    });
}

#[test]
fn a_required_call_may_follow_reasoning_and_nothing_else() {
    check_each(
        templates::all().filter(|it| it.compiled.supports_tools()),
        |template| {
            let turn = template.with_tools(&tools());
            let shown: Vec<_> = turn.tools.shown().cloned().collect();
            for may_reason in [false, true] {
                let mut message = templates::calling(&[("home", &json!({"days": 1}))]);
                message["reasoning_content"] =
                    may_reason.then_some("I could say <tool_call>.").into();
                let written = template.write(&shown, message, may_reason);
                let rules = CallRules {
                    required: true,
                    parallel: true,
                    may_reason,
                };
                let grammar = turn.grammar(&written.prompt, rules);
                // A template that cannot write calls is given `<tool_call>` as text.
                let is_own = written.reply.matches("<tool_call>[{").count() == 0
                    || template.source.contains("<tool_call>");
                if is_own && !is_admitted(&grammar, &written.reply)
                    || is_admitted(&grammar, "Hello")
                {
                    return Err(format!(
                        "{:?} after {:?}",
                        written.reply,
                        written.prompt.rsplit("Question").next()
                    ));
                }
            }
            Ok(())
        },
    );
}

#[test]
fn no_templates_markup_or_reasoning_is_spoken_and_no_thought_starts_the_grammar() {
    const THOUGHT: &str = "I could write <tool_call> but need not.";
    check_each(templates::all(), |template| {
        let turn = template.with_tools(&tools());
        let shown: Vec<_> = turn.tools.shown().cloned().collect();
        for (tools, thinks) in [
            (&[][..], false),
            (&[], true),
            (&shown, false),
            (&shown, true),
        ] {
            let message = json!({"role": "assistant", "content": "It is on.", "reasoning_content": thinks.then_some(THOUGHT)});
            let written = template.write(tools, message, thinks);
            let events = turn.read(&written.prompt, written.reply.as_bytes().chunks(1));
            let is_right = |event: &Event| match event {
                Event::Text(text) => text.trim() == "It is on.",
                Event::Reasoning(text) => text.trim() == THOUGHT,
                _ => false,
            };
            let count = 1 + usize::from(written.reply.contains(THOUGHT));
            if events.len() != count
                || !events.iter().all(is_right)
                || !turn.admits(&written, false)
            {
                return Err(format!("{:?} is read as {events:?}", written.reply));
            }
        }
        Ok(())
    });
}

/// A random reply. Where any text is allowed, it writes a word and then what may end the text.
fn random_reply(grammar: &Grammar, closers: &[String], random: &mut fastrand::Rng) -> String {
    let mut constraint = Constraint::new(Tokens::of_bytes(), grammar).unwrap();
    let (mut reply, mut planned) = (Vec::new(), Vec::new());
    while !constraint.allows(ByteVocabulary::END).unwrap() || (reply.len() < 500 && random.bool()) {
        assert!(reply.len() < 50_000, "{}", String::from_utf8_lossy(&reply));
        let mut logits = [0.0; 257];
        (constraint.mask(&mut logits))
            .unwrap_or_else(|it| panic!("{it}: {}", String::from_utf8_lossy(&reply)));
        let mut allowed: Vec<u8> = (0..=255)
            .filter(|&byte| logits[usize::from(byte)] == 0.0)
            .collect();
        if allowed.len() > 100 {
            allowed.retain(|byte| b"abc ".contains(byte));
            if planned.is_empty() && random.usize(..3) == 0 {
                planned.extend(random.choice(closers).unwrap().bytes().rev());
            }
        }
        let next = planned
            .pop()
            .filter(|&byte| logits[usize::from(byte)] == 0.0);
        planned.truncate(if next.is_some() { usize::MAX } else { 0 });
        let Some(byte) = next.or_else(|| random.choice(allowed)) else {
            break;
        };
        (constraint.accept(byte.into()))
            .unwrap_or_else(|it| panic!("{it}: {}", String::from_utf8_lossy(&reply)));
        reply.push(byte);
    }
    String::from_utf8(reply).unwrap()
}

#[test]
fn whatever_a_grammar_lets_a_model_write_is_read_as_calls_that_obey_their_schema() {
    let tools = json!([{"name": "plan", "description": "Plans.", "parameters": {
        "type": "object",
        "properties": {
            "unit": {"type": "string", "enum": ["°C", "1", "it's"]},
            "zip": {"type": "string", "pattern": r"^\d{3}$"},
            "days": {"$ref": "#/$defs/days"},
            "share": {"type": "number", "exclusiveMinimum": 0, "maximum": 1},
            "note": {"type": "string", "minLength": 5, "maxLength": 6, "nullable": true},
            "text": {"type": "string"},
            "stops": {"type": "array", "minItems": 1, "maxItems": 2, "items": {
                "type": "object",
                "properties": {"at": {"enum": ["a", 2]}, "wait": {"type": "boolean"}},
                "required": ["at"],
            }},
        },
        "required": ["unit", "zip", "days"],
        "$defs": {"days": {"type": "integer", "minimum": 3, "maximum": 12}},
    }}]);
    check_each(templates::of_each_form(), |template| {
        let (turn, mut random) = (template.with_tools(&tools), fastrand::Rng::with_seed(1));
        let dialect = template.compiled.dialect(true);
        let mut prompt = turn.write(&[("plan", &json!({}))]).prompt;
        prompt += dialect.open_reasoning(&prompt).unwrap_or_default();
        let closers = match &dialect.call_syntax().layouts[0].notation {
            Notation::Json => vec!["\"".into()],
            Notation::Python => ["\",", "',", "\")", "')"].map(String::from).into(),
            Notation::BareKeys(close) | Notation::Elements(close) => vec![close.to_string()],
            Notation::Tagged(tags) => vec![tags.padding[1].clone() + &tags.close],
        };
        let rules = CallRules {
            required: true,
            parallel: true,
            may_reason: false,
        };
        let (grammar, mut keys) = (turn.grammar(&prompt, rules), BTreeSet::new());
        for _ in 0..12 {
            let reply = random_reply(&grammar, &closers, &mut random);
            let events = turn.read(&prompt, [reply.as_bytes()]);
            let mut is_good = |event: &Event| match event {
                Event::Call { name, arguments } => {
                    keys.extend(arguments.as_object().unwrap().keys().cloned());
                    turn.tools.check(name, arguments).is_ok()
                }
                _ => false,
            };
            if events.is_empty() || !events.iter().all(&mut is_good) {
                return Err(format!("{reply:?} is read as {events:?}"));
            }
        }
        (keys.len() == 7)
            .then_some(())
            .ok_or(format!("it wrote only {keys:?}"))
    });
}
