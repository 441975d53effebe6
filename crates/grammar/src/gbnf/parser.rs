//! Reads GBNF, llama.cpp's notation for grammars.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use super::analysis;
use super::rules::{Position, Rule, RuleId, Rules, Symbol, UNBOUNDED};
use crate::GrammarError;

const MAX_BYTES: usize = 4 << 20;
/// These two are llama.cpp's limits, so that a grammar that works here works there.
const MAX_NESTING: usize = 256;
const MAX_REQUIRED_REPEATS: u64 = 2000;

type Result<T> = std::result::Result<T, GrammarError>;

pub fn parse(source: &str, root: &str) -> Result<Rules> {
    if source.len() > MAX_BYTES {
        return Err(GrammarError::TooLarge(source.len(), MAX_BYTES));
    }
    let mut parser = Parser {
        source,
        rest: source.trim_start_matches('\u{feff}'),
        rules: Rules::default(),
        ids: HashMap::new(),
    };
    parser.rules.root = parser.rule_id(root);
    parser.skip_space(true);
    while !parser.rest.is_empty() {
        parser.definition()?;
    }
    analysis::check(parser.rules)
}

struct Parser<'a> {
    source: &'a str,
    rest: &'a str,
    rules: Rules,
    ids: HashMap<&'a str, RuleId>,
}

/// Symbols, and how often their nested repetitions make one part come at the least.
struct Item {
    symbols: Vec<Symbol>,
    repeats: u64,
}

impl<'a> Parser<'a> {
    fn fail<T>(&self, problem: impl Into<String>) -> Result<T> {
        let read = &self.source[..self.source.len() - self.rest.len()];
        let line = read.rsplit('\n').next().unwrap_or_default();
        Err(GrammarError::Syntax {
            line: read.matches('\n').count() + 1,
            column: line.chars().count() + 1,
            problem: problem.into(),
        })
    }

    fn eat(&mut self, literal: &str) -> bool {
        let rest = self.rest.strip_prefix(literal);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn expect(&mut self, literal: &str) -> Result<()> {
        if self.eat(literal) {
            return Ok(());
        }
        self.fail(format!("expected `{literal}`"))
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|next| !wanted(next));
        let (taken, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn skip_space(&mut self, across_lines: bool) {
        loop {
            self.take_while(|next| matches!(next, ' ' | '\t') || (across_lines && is_break(next)));
            if !self.eat("#") {
                return;
            }
            self.take_while(|next| !is_break(next));
        }
    }

    fn new_rule(&mut self, name: &str, alternatives: Vec<Position>) -> RuleId {
        let name = name.to_owned();
        self.rules.rules.push(Rule { name, alternatives });
        (self.rules.rules.len() - 1) as RuleId
    }

    fn rule_id(&mut self, name: &'a str) -> RuleId {
        if !self.ids.contains_key(name) {
            let id = self.new_rule(name, Vec::new());
            self.ids.insert(name, id);
        }
        self.ids[name]
    }

    fn store(&mut self, symbols: Vec<Symbol>) -> Position {
        let start = self.rules.symbols.len() as Position;
        self.rules.symbols.extend(symbols);
        self.rules.symbols.push(Symbol::End);
        start
    }

    fn definition(&mut self) -> Result<()> {
        let name = self.take_while(is_in_name);
        if name.is_empty() {
            return self.fail("expected the name of a rule");
        }
        let id = self.rule_id(name);
        self.skip_space(false);
        self.expect("::=")?;
        self.skip_space(true);
        self.rules.rules[id as usize].alternatives = self.alternatives(0)?.0;
        if let Some(next) = self.rest.chars().next().filter(|&next| !is_break(next)) {
            return self.fail(format!("unexpected `{next}`"));
        }
        self.skip_space(true);
        Ok(())
    }

    fn alternatives(&mut self, depth: usize) -> Result<(Vec<Position>, u64)> {
        let (mut starts, mut repeats) = (Vec::new(), 1);
        loop {
            let mut sequence = Vec::new();
            while let Some(item) = self.item(depth)? {
                repeats = item.repeats.max(repeats);
                sequence.extend(item.symbols);
            }
            starts.push(self.store(sequence));
            if !self.eat("|") {
                return Ok((starts, repeats));
            }
            self.skip_space(true);
        }
    }

    fn item(&mut self, depth: usize) -> Result<Option<Item>> {
        let mut repeats = 1;
        let mut symbols = if self.eat("\"") {
            self.string()?
        } else if self.eat("[") {
            vec![self.class()?]
        } else if self.eat(".") {
            vec![Symbol::Class([0..=u32::from(char::MAX)].into())]
        } else if self.rest.starts_with(['<', '!']) {
            vec![self.token()?]
        } else if self.rest.starts_with(is_in_name) {
            let name = self.take_while(is_in_name);
            vec![Symbol::Rule(self.rule_id(name))]
        } else if self.eat("(") {
            if depth == MAX_NESTING {
                return self.fail(format!("groups are nested more than {MAX_NESTING} deep"));
            }
            self.skip_space(true);
            let alternatives;
            (alternatives, repeats) = self.alternatives(depth + 1)?;
            self.expect(")")?;
            vec![Symbol::Rule(self.new_rule("", alternatives))]
        } else {
            return Ok(None);
        };

        self.skip_space(depth > 0);
        while let Some((min, max)) = self.bounds()? {
            repeats *= u64::from(min.max(1));
            if repeats > MAX_REQUIRED_REPEATS {
                return self.fail(format!(
                    "{repeats} repetitions are required; the limit is {MAX_REQUIRED_REPEATS}"
                ));
            }
            let start = self.store(symbols);
            let rule = self.new_rule("", vec![start]);
            symbols = vec![Symbol::Repeat { rule, min, max }];
            self.skip_space(depth > 0);
        }
        Ok(Some(Item { symbols, repeats }))
    }

    fn bounds(&mut self) -> Result<Option<(u32, u32)>> {
        for (sign, min, max) in [("*", 0, UNBOUNDED), ("+", 1, UNBOUNDED), ("?", 0, 1)] {
            if self.eat(sign) {
                return Ok(Some((min, max)));
            }
        }
        if !self.eat("{") {
            return Ok(None);
        }
        let Some(min) = self.count() else {
            return self.fail("expected a number");
        };
        let max = if self.eat(",") {
            self.count().unwrap_or(UNBOUNDED)
        } else {
            min
        };
        if max < min {
            return self.fail(format!("at least {min} repetitions, but at most {max}"));
        }
        self.expect("}")?;
        Ok(Some((min, max)))
    }

    fn count(&mut self) -> Option<u32> {
        self.skip_space(true);
        let digits = self.take_while(|next| next.is_ascii_digit());
        self.skip_space(true);
        (!digits.is_empty()).then(|| digits.parse().unwrap_or(UNBOUNDED))
    }

    fn string(&mut self) -> Result<Vec<Symbol>> {
        let mut symbols = Vec::new();
        while !self.eat("\"") {
            symbols.push(Symbol::Char(self.code_point()?));
        }
        Ok(symbols)
    }

    fn class(&mut self) -> Result<Symbol> {
        let negated = self.eat("^");
        let mut ranges = Vec::new();
        while !self.eat("]") {
            let low = self.code_point()?;
            let is_range = !self.rest.starts_with("-]") && self.eat("-");
            let high = if is_range { self.code_point()? } else { low };
            if high < low {
                return self.fail("the range ends before it starts");
            }
            ranges.push(low..=high);
        }
        let outside = complement(ranges);
        let ranges = if negated {
            outside
        } else {
            complement(outside)
        };
        Ok(Symbol::Class(ranges.into()))
    }

    fn token(&mut self) -> Result<Symbol> {
        let negated = self.eat("!");
        self.expect("<")?;
        let name = self.take_while(|next| next != '>');
        self.expect(">")?;
        self.rules.tokens.push(format!("<{name}>"));
        let index = self.rules.tokens.len() - 1;
        Ok(Symbol::Token { index, negated })
    }

    fn next_char(&mut self) -> Result<char> {
        let Some(next) = self.rest.chars().next() else {
            return self.fail("a string or a character class is not closed");
        };
        self.rest = &self.rest[next.len_utf8()..];
        Ok(next)
    }

    fn code_point(&mut self) -> Result<u32> {
        if !self.eat("\\") {
            return self.next_char().map(u32::from);
        }
        let digits = match self.next_char()? {
            'x' => 2,
            'u' => 4,
            'U' => 8,
            't' => return Ok('\t'.into()),
            'r' => return Ok('\r'.into()),
            'n' => return Ok('\n'.into()),
            sign @ ('\\' | '"' | '[' | ']' | '-') => return Ok(sign.into()),
            other => return self.fail(format!("unknown escape `\\{other}`")),
        };
        let mut code = 0;
        for _ in 0..digits {
            let Some(digit) = self.next_char()?.to_digit(16) else {
                return self.fail(format!("expected {digits} hexadecimal digits"));
            };
            code = code * 16 + digit;
        }
        Ok(code.min(char::MAX.into()))
    }
}

fn is_in_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '-' | '_')
}

fn is_break(character: char) -> bool {
    matches!(character, '\r' | '\n')
}

/// The code points that none of `ranges` holds, in order.
fn complement(mut ranges: Vec<RangeInclusive<u32>>) -> Vec<RangeInclusive<u32>> {
    ranges.sort_by_key(|range| *range.start());
    let (mut gaps, mut next) = (Vec::new(), 0);
    for range in ranges {
        if *range.start() > next {
            gaps.push(next..=range.start() - 1);
        }
        next = next.max(range.end() + 1);
    }
    gaps.push(next..=char::MAX.into());
    gaps.retain(|gap| !gap.is_empty());
    gaps
}
