//! A grammar in the form that the automaton walks.

use std::ops::RangeInclusive;

/// An index into `Rules::symbols`.
pub type Position = u32;
/// An index into `Rules::rules`.
pub type RuleId = u32;

pub const UNBOUNDED: u32 = u32::MAX;

#[derive(Clone, Debug, PartialEq)]
pub enum Symbol {
    Char(u32),
    /// Sorted ranges of code points that do not overlap.
    Class(Box<[RangeInclusive<u32>]>),
    /// The token that `Rules::tokens` names at this index, or any other.
    Token {
        index: usize,
        negated: bool,
    },
    Rule(RuleId),
    Repeat {
        rule: RuleId,
        min: u32,
        max: u32,
    },
    /// Closes an alternative.
    End,
}

impl Symbol {
    /// Whether the symbol takes any of these code points.
    pub fn overlaps(&self, low: u32, high: u32) -> bool {
        match self {
            Self::Char(code) => (low..=high).contains(code),
            Self::Class(ranges) => {
                let first = ranges.partition_point(|range| *range.end() < low);
                ranges
                    .get(first)
                    .is_some_and(|range| *range.start() <= high)
            }
            _ => false,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rule {
    /// Empty for a group in parentheses.
    pub name: String,
    pub alternatives: Vec<Position>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules {
    pub symbols: Vec<Symbol>,
    pub rules: Vec<Rule>,
    /// As the grammar spells them: `<think>` or `<[42]>`.
    pub tokens: Vec<String>,
    pub root: RuleId,
    pub matches_empty: bool,
}

impl Rules {
    pub fn symbol(&self, position: Position) -> &Symbol {
        &self.symbols[position as usize]
    }

    pub fn alternatives(&self, rule: RuleId) -> &[Position] {
        &self.rules[rule as usize].alternatives
    }

    pub fn sequence(&self, start: Position) -> impl Iterator<Item = &Symbol> {
        let rest = self.symbols[start as usize..].iter();
        rest.take_while(|symbol| **symbol != Symbol::End)
    }
}
