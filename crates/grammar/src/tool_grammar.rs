//! The grammar of calls to a set of tools.

use crate::GrammarError;
use crate::lark::{Part, Program, Source, Writer, text_through};
use crate::layout::{CallSyntax, Layout, escape};
use crate::schema::Schema;
use crate::stack::on_large_stack;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CallRules {
    /// The reply must be a call.
    pub required: bool,
    pub parallel: bool,
    /// Reasoning may come before a required call.
    pub may_reason: bool,
}

pub fn program(
    tools: &[(&str, &Schema)],
    syntax: &CallSyntax,
    rules: CallRules,
) -> Result<(Program, Vec<GrammarError>), GrammarError> {
    on_large_stack(|| {
        let mut source = Source::new(syntax.indents);
        let (mut warnings, mut forms) = (Vec::new(), Vec::new());
        let (lead, count) = if rules.required {
            (syntax.lead.as_str(), 1)
        } else {
            ("", usize::MAX)
        };
        for layout in syntax.layouts.iter().take(count) {
            // Each layout meets the same faults.
            warnings.clear();
            let call = any_call(&mut source, layout, tools, &mut warnings);
            let call = call.ok_or_else(|| GrammarError::Schema("there are no tools".into()))?;
            let opening = source.pattern(&format!("({lead})({})", layout.opening));
            let between = layout.between.as_ref().filter(|_| rules.parallel);
            let more = between.map(|between| format!("({} {call})*", source.pattern(between)));
            let (more, closing) = (more.unwrap_or_default(), source.pattern(&layout.closing));
            forms.push(source.rule(&format!("{opening} {call} {more} {closing}")));
        }
        let mut root = source.choice(forms).expect("a syntax has a layout");
        if rules.required && rules.may_reason {
            let block = |(open, close): &(String, String)| {
                source.pattern(&format!("{{gap}}{}{}", escape(open), text_through(close)))
            };
            let blocks = syntax.reasoning.iter().map(block).collect();
            if let Some(thoughts) = source.choice(blocks) {
                let gap = source.pattern("{gap}");
                root = source.rule(&format!("({thoughts} {gap})? {root}"));
            }
        }
        Ok((Program::new(source, &root)?, warnings))
    })
}

fn any_call(
    source: &mut Source,
    layout: &Layout,
    tools: &[(&str, &Schema)],
    warnings: &mut Vec<GrammarError>,
) -> Option<Part> {
    let mut writer = Writer::new(source, &layout.notation);
    let mut calls = Vec::new();
    for &(name, schema) in tools {
        let arguments = writer.arguments(schema).unwrap_or_else(|error| {
            warnings.push(GrammarError::Tool(name.to_owned(), error.into()));
            writer.any_arguments()
        });
        let head = (writer.source).pattern(&layout.head.replace("{name}", &escape(name)));
        calls.push(format!("{head} {arguments}"));
    }
    (!calls.is_empty()).then(|| source.rule(&calls.join("|")))
}
