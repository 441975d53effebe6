//! Tries dialects on a template's own replies.

use grammar::{CallRules, Constraint, Grammar, Layout, Schema, Tokens};

use super::calls;
use super::markup::{Markup, named_reasoning_tags};
use super::samples::{self, NAMES, Render, Sample, Samples, TEXT, THOUGHT, VALUES};
use crate::reply::pattern::{Pattern, atoms, is_space};
use crate::reply::{DeclaredTool, Dialect, Event, ReplyConfig, ReplyParser};

#[derive(Clone)]
pub struct Findings {
    pub dialect: Dialect,
    /// False if calls must be asked for as `<tool_call>`, in the system prompt.
    pub reads_calls: bool,
    /// False if the template writes reasoning that would be spoken.
    pub reads_reasoning: bool,
}

/// `calls` is how many of them the template writes in one message: 0, 1, or 2 for several.
pub fn probe(source: &str, render: Render, lists_tools: bool, calls: usize) -> Findings {
    let tools = samples::tools();
    let samples = Samples {
        render,
        tools: if lists_tools { &tools } else { &[] },
    };
    let (text, reasoned) = (samples.text(), samples.reasoned_text());
    let mut dialect = Dialect::detect(Some(source)).with_markup(named_reasoning_tags(source), &[]);
    let reads_text = |dialect: &Dialect| {
        text.iter()
            .chain(&reasoned)
            .all(|it| reads_text(dialect, it))
    };
    if !reads_text(&dialect) {
        let markup = Markup::learn(text.as_ref(), reasoned.as_ref());
        dialect = dialect.with_markup(markup.reasoning, &markup.silent);
    }
    let reads_reasoning = reads_text(&dialect);

    let written = (calls > 0).then(|| samples.calls(calls)).flatten();
    let own = match &written {
        Some(sample) => fit_calls(&dialect, sample, text.as_ref()),
        // A family's code knows the calls that its template cannot write.
        None => dialect.own_layout().is_some().then(|| dialect.clone()),
    };
    let reads_calls = own.is_some();
    let dialect = own.unwrap_or_else(|| dialect.with_layout(None));
    let with_calls = [written, samples.reasoned_call()].into_iter().flatten();
    let leads: Vec<_> = with_calls.flat_map(|it| leads(&dialect, &it)).collect();
    Findings {
        dialect: dialect.with_leads(&leads, lists_tools),
        reads_calls,
        reads_reasoning,
    }
}

/// The dialect with a reader and a grammar that both take the sample.
fn fit_calls(dialect: &Dialect, sample: &Sample, text: Option<&Sample>) -> Option<Dialect> {
    let plain = text.map_or(TEXT, |it| &it.reply);
    let closing_tags = Vec::from_iter(dialect.reasoning().iter().map(|(_, close)| close.clone()));
    let shape = calls::learn(&sample.reply, plain, &closing_tags);
    let mut layouts = Vec::from_iter(shape.as_ref().map(|it| it.layout()));
    let mut dialect = dialect.clone();
    if reads_calls(&dialect, sample) {
        layouts.splice(..0, dialect.own_layout().cloned());
    } else {
        dialect = Some(dialect.with_shape(shape?)).filter(|it| reads_calls(it, sample))?;
    }
    let layout = layouts.into_iter().find(|it| binds(it, sample))?;
    Some((dialect.with_layout(Some(layout))).with_indents(sample.indents()))
}

fn read(dialect: &Dialect, tail: &str, reply: &str) -> Vec<Event> {
    let declared = samples::tools().map(|tool| DeclaredTool {
        name: tool.name,
        parameters: tool.parameters,
    });
    let mut parser = ReplyParser::new(ReplyConfig {
        tools: declared.into(),
        prompt_tail: tail.to_owned(),
        dialect: dialect.clone().strict(),
        ..ReplyConfig::default()
    });
    let mut events = Vec::new();
    for event in [parser.push(reply.as_bytes(), false), parser.finish(false)].concat() {
        event.append_to(&mut events);
    }
    events
}

fn reads_text(dialect: &Dialect, sample: &Sample) -> bool {
    let end = sample.reply.find(TEXT).map_or(0, |at| at + TEXT.len());
    read(dialect, &sample.tail, &sample.reply[..end])
        .iter()
        .all(|event| match event {
            Event::Text(text) => text.trim() == TEXT,
            // Some templates leave it to the text to close the reasoning.
            Event::Reasoning(text) => !(text.contains(TEXT) && text.contains(THOUGHT)),
            _ => false,
        })
}

/// The end of the turn follows the calls, and may be read as text.
fn reads_calls(dialect: &Dialect, sample: &Sample) -> bool {
    let call = |name: &&str| Event::Call {
        name: (*name).into(),
        arguments: samples::arguments(),
    };
    let names = NAMES.iter().filter(|name| sample.reply.contains(**name));
    let expected: Vec<_> = names.map(call).collect();
    let mut events = read(dialect, &sample.tail, &sample.reply);
    events.retain(|it| !matches!(it, Event::Text(text) if is_space(text)));
    !expected.is_empty() && events.starts_with(&expected)
}

/// Whether the grammar takes the sample up to its last value, and refuses a wrong one.
fn binds(layout: &Layout, sample: &Sample) -> bool {
    let tools = samples::tools();
    let check = || {
        let schema = Schema::new(&tools[0].parameters).ok()?;
        let syntax = grammar::CallSyntax {
            layouts: vec![layout.clone()],
            indents: sample.indents(),
            ..Default::default()
        };
        let rules = CallRules {
            parallel: true,
            ..CallRules::default()
        };
        let (grammar, _) =
            Grammar::tool_calls(&NAMES.map(|it| (it, &schema)), &syntax, rules).ok()?;
        let mut constraint = Constraint::new(Tokens::of_bytes(), &grammar).ok()?;
        let end = sample.reply.rfind(VALUES[2])? + VALUES[2].len();
        Some(constraint.accept_bytes(&sample.reply[..end]) && !constraint.accept_bytes("x"))
    };
    check().unwrap_or(false)
}

/// The markup before the calls: from the prompt on, and from the end of the reasoning on.
fn leads(dialect: &Dialect, sample: &Sample) -> Vec<String> {
    let mut before = sample.reply.split(NAMES[0]).next().unwrap_or_default();
    for trigger in dialect.own_layout().iter().flat_map(|it| &it.triggers) {
        let word = trigger
            .word
            .split("{name}")
            .next()
            .filter(|it| !it.is_empty());
        before = word
            .and_then(|word| before.rsplit_once(word))
            .map_or(before, |it| it.0);
    }
    let closed = dialect
        .reasoning()
        .iter()
        .filter_map(|(_, close)| before.split_once(close));
    // The prompt may have written the tags already.
    let last_gap = &before[before.trim_end().len()..];
    let leads = closed.map(|(_, after)| after).chain([before, last_gap]);
    let leads = leads.filter(|lead| !lead.is_empty() && !lead.contains(THOUGHT));
    leads
        .map(|lead| Pattern::new(&atoms(lead)).regex())
        .collect()
}
