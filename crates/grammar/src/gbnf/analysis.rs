//! Refuses grammars that cannot be matched. Each check is linear, and none recurses.

use super::rules::{RuleId, Rules, Symbol};
use crate::GrammarError;

pub fn check(mut rules: Rules) -> Result<Rules, GrammarError> {
    if let Some(rule) = rules.rules.iter().find(|rule| rule.alternatives.is_empty()) {
        return Err(GrammarError::UndefinedRule(rule.name.clone()));
    }
    let nullable = nullable_rules(&rules);
    if let Some(name) = left_recursive_rule(&rules, &nullable) {
        return Err(GrammarError::LeftRecursion(name.to_owned()));
    }
    rules.matches_empty = nullable[rules.root as usize];
    Ok(rules)
}

fn called_rule(symbol: &Symbol) -> Option<usize> {
    match symbol {
        Symbol::Rule(rule) | Symbol::Repeat { rule, .. } => Some(*rule as usize),
        _ => None,
    }
}

fn is_optional(symbol: &Symbol) -> bool {
    matches!(symbol, Symbol::Repeat { min: 0, .. })
}

/// Which rules match the empty text.
fn nullable_rules(rules: &Rules) -> Vec<bool> {
    // For each alternative: its rule, and how many of its symbols may still need text.
    let mut alternatives = Vec::new();
    let mut callers = vec![Vec::new(); rules.rules.len()];
    let mut found = Vec::new();
    for (id, rule) in rules.rules.iter().enumerate() {
        for &start in &rule.alternatives {
            let mut needed = 0;
            for symbol in rules.sequence(start).filter(|symbol| !is_optional(symbol)) {
                needed += 1;
                if let Some(called) = called_rule(symbol) {
                    callers[called].push(alternatives.len());
                }
            }
            found.extend((needed == 0).then_some(id));
            alternatives.push((id, needed));
        }
    }

    let mut nullable = vec![false; rules.rules.len()];
    while let Some(id) = found.pop() {
        if !std::mem::replace(&mut nullable[id], true) {
            for &caller in &callers[id] {
                let (rule, needed) = &mut alternatives[caller];
                *needed -= 1;
                found.extend((*needed == 0).then_some(*rule));
            }
        }
    }
    nullable
}

/// The rules that a rule may call before it has read anything.
fn first_calls(rules: &Rules, nullable: &[bool], rule: usize) -> Vec<usize> {
    let mut calls = Vec::new();
    for &start in rules.alternatives(rule as RuleId) {
        for symbol in rules.sequence(start) {
            let Some(called) = called_rule(symbol) else {
                break;
            };
            calls.push(called);
            if !nullable[called] && !is_optional(symbol) {
                break;
            }
        }
    }
    calls
}

fn left_recursive_rule<'a>(rules: &'a Rules, nullable: &[bool]) -> Option<&'a str> {
    let mut visited = vec![false; nullable.len()];
    let mut on_path = vec![false; nullable.len()];
    let mut path: Vec<(usize, Vec<usize>)> = Vec::new();
    let mut roots = 0..nullable.len();
    loop {
        let next = match path.last_mut() {
            None => roots.next()?,
            Some((rule, calls)) => match calls.pop() {
                Some(called) => called,
                None => {
                    on_path[*rule] = false;
                    path.pop();
                    continue;
                }
            },
        };
        if on_path[next] {
            let cycle = path.iter().skip_while(|(rule, _)| *rule != next);
            let mut names = cycle.map(|(rule, _)| &*rules.rules[*rule].name);
            return Some(names.find(|name| !name.is_empty()).unwrap_or_default());
        }
        if !std::mem::replace(&mut visited[next], true) {
            on_path[next] = true;
            path.push((next, first_calls(rules, nullable, next)));
        }
    }
}
